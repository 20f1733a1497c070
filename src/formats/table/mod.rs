//! Reading and writing CSV and TSV.
//!
//! A table is read twice, once for the types of its columns and once for its rows. Both passes take it a piece
//! at a time, on as many threads as they may, and its cells are never all held.

mod dialect;
#[cfg(feature = "cluster")]
mod edge_part;
mod elements;
mod numbers;
mod roles;
mod rows;
mod sheet;
mod types;
mod write;

#[cfg(feature = "cluster")]
pub(crate) use edge_part::{EdgePart, Findings, Obstacle, SurveyedPart};
#[cfg(feature = "cluster")]
pub(crate) use elements::Cell;
pub(super) use elements::TableReader;
pub(super) use write::write;

use super::{Format, Import, Reading, Remarks};
use crate::value::Value;
use sheet::Sheet;

/// The rows of a table, with a type for each column.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Table {
    /// The header.
    pub columns: Vec<String>,
    /// Each row's line, and its cells. An empty cell is `None`.
    pub rows: Vec<(usize, Vec<Option<Value>>)>,
    /// What was guessed.
    pub remarks: Vec<String>,
}

pub(super) fn to_rows(
    text: &str,
    format: Format,
    options: &Import,
    remarks: &mut Remarks,
) -> Reading<Table> {
    let sheet = Sheet::open(text, format, options, remarks)?;
    let mut rows = Vec::new();
    let (types, _) = types::infer(&sheet, text, &[], |(), _| {}, remarks)?;
    for piece in 0..sheet.pieces() {
        sheet.each_row(text, piece, remarks, |row| {
            let values = row.cells.iter().enumerate().map(|(column, cell)| {
                (!cell.is_empty()).then(|| types[column].value(&sheet, column, cell))
            });
            rows.push((sheet.line_of(text, row.bytes.start), values.collect()));
        })?;
    }
    Ok(Table {
        columns: sheet.header,
        rows,
        remarks: Vec::new(),
    })
}
