//! The types that a file itself gives its columns, in a workbook's cells or in a typed header. They count
//! unless the caller has declared others.

use crate::formats::ColumnType;
use crate::formats::declared::read_plainly;
use crate::formats::grid::{CellKind, Grid};
use crate::value::{MAX_LIST_ITEMS, Value};

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Presumed {
    #[default]
    Nothing,
    Text,
    /// Numbers with a decimal point.
    Number,
    Float,
    /// Dates, times or durations.
    Moment(ColumnType),
    List(ListType),
}

/// Lists whose items are parted by `;`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ListType {
    Of(ColumnType),
    /// Texts, of which one alone is no list.
    Labels,
}

impl ListType {
    /// An item that does not fit the type is text, and so is a whole cell that has too many for a list.
    pub fn value(self, cell: &str) -> Value {
        let count = cell.split(';').count() as u64;
        let kind = match self {
            _ if count > MAX_LIST_ITEMS => return cell.into(),
            Self::Labels if count == 1 => return cell.into(),
            Self::Labels => ColumnType::Text,
            Self::Of(kind) => kind,
        };
        let item =
            |item: &str| read_plainly(kind, item).map_or_else(|| item.into(), Value::of_scalar);
        // Neptune writes a semicolon inside an item as `\;`. No cell has the stand-in, which is no character.
        let masked = cell.replace("\\;", "\u{FDD0}");
        let items = masked.split(';').map(|own| own.replace('\u{FDD0}', ";"));
        Value::List(items.map(|own| item(&own)).collect())
    }
}

impl Presumed {
    /// What the cells of a workbook's column are, from `first_line` on.
    pub fn of_cells(grid: &Grid, column: usize, first_line: usize) -> Self {
        let has = |kind: CellKind| grid.has(column, kind, first_line);
        if has(CellKind::Time) {
            Self::Moment(ColumnType::Time)
        } else if has(CellKind::Date) {
            Self::Moment(ColumnType::Date)
        } else if has(CellKind::Duration) {
            Self::Moment(ColumnType::Duration)
        } else if has(CellKind::Number) {
            Self::Number
        } else if has(CellKind::Bool) {
            Self::Nothing
        } else {
            Self::Text
        }
    }
}
