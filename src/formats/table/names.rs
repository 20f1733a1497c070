//! From a cell with an id to the name of a node.

use super::roles::Roles;
use super::sheet::Sheet;
use super::types::Type;
use crate::formats::agreement::Digits;
use crate::formats::ids::{IdShape, IdShapes, pointed_int};
use crate::formats::{Column, plain_int};
use crate::value::Value;

/// How one table's ids become names.
#[derive(Clone, Copy)]
pub(super) struct Names {
    /// Whether an id such as `7` is an integer, and not text.
    pub has_integers: bool,
    /// Whether `7.0` is read as `7`.
    pub drops_points: bool,
    /// Whether the caller has given the ids their type or a prefix.
    pub is_fixed: bool,
    /// Whether a name is just its cell, as an integer or as text. Then [`of_cell`](Self::of_cell) is not needed.
    pub is_plain: bool,
}

fn id_space(sheet: &Sheet, column: usize) -> Option<&str> {
    sheet.convention.as_ref()?.fields[column]
        .id_space
        .as_deref()
}

impl Names {
    /// `shapes` are those of all ids of the table, as they are written.
    pub fn decide(sheet: &Sheet, roles: &Roles, types: &[Type], shapes: IdShapes) -> Self {
        let options = &sheet.options;
        let columns = roles.names_of_nodes();
        let is_declared = |column: &usize| matches!(types[*column], Type::Declared(_));
        let has_declared = columns.iter().chain(&roles.name).any(is_declared);
        let is_chosen_text =
            |title: &str| sheet.find(title).is_some_and(|at| columns.contains(&at));
        let is_verbatim = sheet.chosen(Column::Text).any(is_chosen_text);
        let has_prefix =
            options.prefix.is_some() || columns.iter().any(|&at| id_space(sheet, at).is_some());
        let is_fixed = has_declared || is_verbatim || has_prefix;
        let agreed = options.agreed.digits.filter(|_| !is_fixed);
        let meets_plain_ints = shapes.has(IdShape::Whole) || agreed.is_some() || is_fixed;
        let drops_points = shapes.has_pointed_ints() && meets_plain_ints && !is_verbatim;
        let inferred = columns.iter().find(|column| !is_declared(column));
        let has_integers = match agreed {
            Some(digits) => digits == Digits::Integers,
            None if drops_points && !is_fixed => !shapes.has(IdShape::Other),
            None => inferred.is_some_and(|&column| types[column] != Type::Text),
        };
        Self {
            has_integers,
            drops_points,
            is_fixed,
            is_plain: !has_declared
                && !has_prefix
                && !drops_points
                && options.agreed.aliases.is_empty(),
        }
    }

    /// What the table makes of its ids that are numbers. `shapes` are those of its names.
    pub fn digits(self, sheet: &Sheet, roles: &Roles, shapes: IdShapes) -> Option<Digits> {
        let is_converted = |&column: &usize| {
            sheet
                .declared(column)
                .is_some_and(|own| own.converted().is_some())
        };
        let has_integers = self.has_integers || roles.names_of_nodes().iter().any(is_converted);
        match (shapes.has(IdShape::Whole), shapes.has_pointed_ints()) {
            (true, _) if has_integers => Some(Digits::Integers),
            (true, _) => Some(Digits::Texts),
            (false, true) => Some(Digits::Pointed),
            (false, false) => None,
        }
    }

    /// The name that a cell gives. A column's own prefix wins over the table's.
    pub fn of_cell(self, sheet: &Sheet, kind: Type, column: usize, cell: &str) -> Value {
        let has_prefix = sheet.has_prefix(column);
        let number = plain_int(cell).or_else(|| pointed_int(cell).filter(|_| self.drops_points));
        let mut name = match (kind, number) {
            (Type::Declared(_), Some(int)) if has_prefix => {
                kind.value(sheet, column, &int.to_string())
            }
            (Type::Declared(_), _) => kind.value(sheet, column, cell),
            (_, Some(int)) if self.has_integers => int.into(),
            (_, Some(int)) => int.to_string().into(),
            (_, None) => cell.into(),
        };
        if let Some(space) = id_space(sheet, column) {
            name = format!("{space}:{name}").into();
        }
        match sheet.options.prefix.as_ref().filter(|_| !has_prefix) {
            Some(prefix) => format!("{prefix}{name}").into(),
            None => name,
        }
    }
}
