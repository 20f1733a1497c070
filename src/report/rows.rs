//! Values of variables: the answer to a query, and the match that a rule fired for.

use super::Error;
use crate::syntax::{Diagnostic, Severity};
use crate::value::{Nested, Value};
use serde::de::DeserializeOwned;
use std::sync::Arc;

/// The answer to a query: one row per distinct binding of its variables, sorted.
///
/// ```
/// let mut workspace = metarete::Workspace::new();
/// workspace.load_text("Vertex(Name=s1, temp=71) Vertex(Name=s2, temp=96)")?;
/// let rows = workspace.query("$sensor = Vertex(temp=$temp)")?;
/// for row in &rows {
///     println!("{} is at {}", row["sensor"], row["temp"]);
/// }
/// let pairs: Vec<(String, u8)> = rows.deserialize()?;
/// assert_eq!(pairs[1], ("s2".to_string(), 96));
/// # Ok::<(), metarete::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Rows {
    variables: Arc<[String]>,
    rows: Vec<Vec<Value>>,
    warnings: Vec<Diagnostic>,
    searched: u64,
}

/// One binding. `row["x"]` is the value of `$x`, and panics if the query has no such variable.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    variables: &'a [String],
    values: &'a [Value],
}

/// A [`Row`] that owns its values. `bindings["x"]` is the value of `$x`, and panics if there is no
/// such variable.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Bindings {
    variables: Arc<[String]>,
    values: Vec<Value>,
}

impl Rows {
    /// `failure` is the cause of the first expression that failed, if any did.
    pub(crate) fn new(
        variables: Vec<String>,
        mut rows: Vec<Vec<Value>>,
        failure: Option<String>,
    ) -> Self {
        rows.sort();
        rows.dedup();
        let warning = |cause| {
            Diagnostic::new(Severity::Warning, cause, None).within("some candidates do not match")
        };
        Self {
            variables: variables.into(),
            rows,
            warnings: Vec::from_iter(failure.map(warning)),
            searched: 0,
        }
    }

    pub(crate) fn warning_of(mut self, warning: Option<Diagnostic>) -> Self {
        self.warnings.extend(warning);
        self
    }

    pub(crate) fn after_searching(self, searched: u64) -> Self {
        Self { searched, ..self }
    }

    /// The rows and elements that the query looked at, with those that it read to build an index.
    pub fn rows_searched(&self) -> u64 {
        self.searched
    }

    /// The variables' names without `$`, in order of first occurrence.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    /// The number of rows. A query with no variables has one row if it holds.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether nothing matched.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The row at this position, counted from 0.
    pub fn get(&self, position: usize) -> Option<Row<'_>> {
        Some(Row {
            variables: &self.variables,
            values: self.rows.get(position)?,
        })
    }

    /// The rows, in order.
    pub fn iter(&self) -> RowIter<'_> {
        RowIter {
            variables: &self.variables,
            rows: self.rows.iter(),
        }
    }

    /// The first expression that failed, if any did.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Every row as a value of your own type. See [`Row::deserialize`].
    ///
    /// # Errors
    /// [`Error::Invalid`], with the row and the variable that do not fit.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<Vec<T>, Error> {
        let read = |(position, row): (usize, Row<'_>)| {
            let misfit = |cause| {
                Error::invalid(format!(
                    "row {} does not fit its type: {cause}",
                    position + 1
                ))
            };
            row.to_nested().deserialize_into().map_err(misfit)
        };
        self.iter().enumerate().map(read).collect()
    }
}

impl<'a> Row<'a> {
    /// The value of a variable, named without `$`.
    pub fn get(&self, variable: &str) -> Option<&'a Value> {
        let position = self.variables.iter().position(|name| name == variable)?;
        Some(&self.values[position])
    }

    /// The variables' names without `$`.
    pub fn variables(&self) -> &'a [String] {
        self.variables
    }

    /// The values, in the order of [`Rows::variables`].
    pub fn values(&self) -> &'a [Value] {
        self.values
    }

    /// The row as a value of your own type. A struct or a map takes the variables by name, and a
    /// tuple in order.
    ///
    /// # Errors
    /// [`Error::Invalid`], with the variable that does not fit.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, Error> {
        let misfit = |cause| Error::invalid(format!("the row does not fit its type: {cause}"));
        self.to_nested().deserialize_into().map_err(misfit)
    }

    fn to_nested(self) -> Nested {
        let values = self.values.iter().cloned().map(Nested::Value);
        Nested::Fields(self.variables.iter().cloned().zip(values).collect())
    }
}

impl Bindings {
    pub(crate) fn new(variables: Arc<[String]>, values: Vec<Value>) -> Self {
        debug_assert_eq!(variables.len(), values.len());
        Self { variables, values }
    }

    /// The same bindings as a row of a query would have them.
    pub fn as_row(&self) -> Row<'_> {
        Row {
            variables: &self.variables,
            values: &self.values,
        }
    }

    /// The value of a variable, named without `$`.
    pub fn get(&self, variable: &str) -> Option<&Value> {
        self.as_row().get(variable)
    }

    /// The variables' names without `$`, in order of first occurrence.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    /// The values, in the order of the variables.
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// The bindings as a value of your own type. See [`Row::deserialize`].
    ///
    /// # Errors
    /// [`Error::Invalid`], with the variable that does not fit.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, Error> {
        self.as_row().deserialize()
    }
}

fn value_of<'a>(row: Row<'a>, variable: &str) -> &'a Value {
    row.get(variable)
        .unwrap_or_else(|| panic!("the query has no variable ${variable}"))
}

impl std::ops::Index<&str> for Row<'_> {
    type Output = Value;

    fn index(&self, variable: &str) -> &Value {
        value_of(*self, variable)
    }
}

impl std::ops::Index<&str> for Bindings {
    type Output = Value;

    fn index(&self, variable: &str) -> &Value {
        value_of(self.as_row(), variable)
    }
}

/// An object keyed by variable name.
impl serde::Serialize for Row<'_> {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.variables.iter().zip(self.values))
    }
}

/// An object keyed by variable name.
impl serde::Serialize for Bindings {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.as_row().serialize(out)
    }
}

/// The rows of an answer that is borrowed. [`Rows::iter`] makes one.
#[derive(Clone, Debug)]
pub struct RowIter<'a> {
    variables: &'a [String],
    rows: std::slice::Iter<'a, Vec<Value>>,
}

impl<'a> Iterator for RowIter<'a> {
    type Item = Row<'a>;

    fn next(&mut self) -> Option<Row<'a>> {
        Some(Row {
            variables: self.variables,
            values: self.rows.next()?,
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.rows.size_hint()
    }
}

impl ExactSizeIterator for RowIter<'_> {}

impl<'a> IntoIterator for &'a Rows {
    type Item = Row<'a>;
    type IntoIter = RowIter<'a>;

    fn into_iter(self) -> RowIter<'a> {
        self.iter()
    }
}

/// The rows of an answer that has been given up. `for bindings in rows` makes one.
#[derive(Clone, Debug)]
pub struct IntoRows {
    variables: Arc<[String]>,
    rows: std::vec::IntoIter<Vec<Value>>,
}

impl Iterator for IntoRows {
    type Item = Bindings;

    fn next(&mut self) -> Option<Bindings> {
        let values = self.rows.next()?;
        Some(Bindings::new(self.variables.clone(), values))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.rows.size_hint()
    }
}

impl ExactSizeIterator for IntoRows {}

impl IntoIterator for Rows {
    type Item = Bindings;
    type IntoIter = IntoRows;

    fn into_iter(self) -> IntoRows {
        IntoRows {
            variables: self.variables,
            rows: self.rows.into_iter(),
        }
    }
}
