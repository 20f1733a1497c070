//! Data built in Rust, with no text in between.

use super::view::NAME;
use crate::program::record_arguments;
use crate::report::Error;
use crate::syntax::{Keyword, Term};
use crate::value::{FIELD, INDEX, Nested, Record, Value, deep, nfc};

pub(super) fn term(value: impl Into<Value>) -> Term {
    Term::value(&value.into())
}

/// The long form takes any key.
pub(super) fn attribute(key: &str, value: impl Into<Value>) -> Term {
    Term::call(
        Keyword::Attribute,
        vec![term(nfc(key).as_ref()), term(value)],
    )
}

/// An element to write. Writing one that exists adds to it.
///
/// ```
/// use metarete::Element;
///
/// let line = Element::metavertex().named("line1")
///     .with(Element::vertex().named("s1").set("temp", 71))
///     .with(Element::edge("s1", "s2").named("feeds"));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Element {
    head: Keyword,
    arguments: Vec<Term>,
}

impl Element {
    fn new(head: Keyword) -> Self {
        Self {
            head,
            arguments: Vec::new(),
        }
    }

    fn push(mut self, argument: Term) -> Self {
        self.arguments.push(argument);
        self
    }

    /// A vertex. Without a name, it is new each time it is written.
    pub fn vertex() -> Self {
        Self::new(Keyword::Vertex)
    }

    /// A metavertex.
    pub fn metavertex() -> Self {
        Self::new(Keyword::Metavertex)
    }

    /// A metagraph.
    pub fn metagraph() -> Self {
        Self::new(Keyword::Metagraph)
    }

    /// A directed edge between two names or handles. Given a member, it becomes a metaedge.
    pub fn edge(from: impl Into<Value>, to: impl Into<Value>) -> Self {
        Self::new(Keyword::Edge)
            .push(term(from).keyed("vS"))
            .push(term(to).keyed("vE"))
    }

    /// An undirected edge.
    pub fn undirected_edge(one: impl Into<Value>, other: impl Into<Value>) -> Self {
        Self::edge(one, other).push(term(false).keyed("eo"))
    }

    /// A record as an unnamed vertex with this `_field`, and with a member for each object in it.
    ///
    /// # Errors
    /// [`Error::Invalid`] if it has the key `_field` or `_index`, an inner object under `field`, or a list that
    /// mixes objects with other things.
    pub fn record(field: &str, record: &Record) -> Result<Self, Error> {
        Ok(Self {
            head: Keyword::Vertex,
            arguments: record_arguments(field, record)?,
        })
    }

    /// Gives it a name: text or an integer.
    pub fn named(self, name: impl Into<Value>) -> Self {
        self.push(term(name).keyed("Name"))
    }

    /// Tells an edge from those parallel to it.
    pub fn key(self, key: impl Into<Value>) -> Self {
        self.push(term(key).keyed("Key"))
    }

    /// Gives it an attribute.
    pub fn set(self, key: &str, value: impl Into<Value>) -> Self {
        self.push(attribute(key, value))
    }

    /// Gives it the fields of a struct or a map.
    ///
    /// A field called `name` names it, as in `.mg` text. Any other is an attribute, and `None` is
    /// no attribute. A struct inside it becomes an unnamed member whose attribute `_field` is the
    /// field's name. Those of a list also have an `_index`, from 0.
    /// [`ElementView::deserialize`](crate::ElementView::deserialize) is the way back.
    ///
    /// ```
    /// #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    /// struct Sensor { name: String, temp: f64, note: Option<String> }
    ///
    /// let sensor = Sensor { name: "s1".into(), temp: 71.5, note: None };
    /// let mut workspace = metarete::Workspace::new();
    /// workspace.apply(metarete::Element::vertex().fields(&sensor)?)?;
    /// assert_eq!(workspace.element("s1").unwrap().deserialize::<Sensor>()?, sensor);
    /// # Ok::<(), metarete::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Invalid`], with the field, for what no element can hold: a number that is too large
    /// or not finite, or a list that has a `None` or mixes structs with other things.
    pub fn fields(mut self, fields: &(impl serde::Serialize + ?Sized)) -> Result<Self, Error> {
        let unusable = |cause: String| {
            Error::invalid(format!("this cannot be written as an element: {cause}"))
        };
        for (key, field) in Nested::fields_of(fields).map_err(unusable)? {
            self = match field {
                Nested::Value(name) if key == NAME => self.named(name),
                field => self.field(&key, field).map_err(unusable)?,
            };
        }
        Ok(self)
    }

    fn field(mut self, key: &str, field: Nested) -> Result<Self, String> {
        if [FIELD, INDEX].contains(&key) {
            return Err(format!("no field can be called `{key}`"));
        }
        match field {
            Nested::Absent => {}
            Nested::Value(value) => self = self.set(key, value),
            Nested::Fields(fields) => self = self.with(Self::member_for(key, fields)?),
            Nested::List(items) => {
                for (index, item) in (0i64..).zip(items) {
                    let Nested::Fields(fields) = item else {
                        return Err(format!(
                            "the list `{key}` must hold only values, or only structs"
                        ));
                    };
                    self = self.with(Self::member_for(key, fields)?.set(INDEX, index));
                }
            }
        }
        Ok(self)
    }

    /// The member that stands for a struct in the field `key` of its container.
    fn member_for(key: &str, fields: Vec<(String, Nested)>) -> Result<Self, String> {
        let mut member = Self::vertex().set(FIELD, key);
        for (key, field) in fields {
            member = deep(|| member.field(&key, field))?;
        }
        Ok(member)
    }

    /// Writes another element as its member.
    pub fn with(self, member: Element) -> Self {
        self.push(member.into_term())
    }

    /// Makes the element with this name or handle its member.
    pub fn with_existing(self, member: impl Into<Value>) -> Self {
        self.push(term(member))
    }

    pub(super) fn into_term(self) -> Term {
        Term::call(self.head, self.arguments)
    }
}
