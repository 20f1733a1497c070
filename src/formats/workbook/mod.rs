//! Reading one sheet of an Excel or OpenDocument workbook.
//!
//! The sheet is written out as the text of a table, each row on the line of its number. So it has its header found
//! and its columns understood as any table has, and an error can quote its row.

mod cells;
mod merges;
mod sheets;

use super::grid::{BREAKS, Grid};
use super::{Flaw, Import, Reading, Remarks, counted, unpack};
use cells::{Cell, Cells};
use std::collections::BTreeSet;

/// Whether the bytes are in one of the containers that workbooks come in: zip, or Office's older one.
pub(super) fn may_be(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0")
}

/// The sheet that the options ask for, as comma-separated text.
pub(super) fn read(
    bytes: &[u8],
    options: &Import,
    remarks: &mut Remarks,
) -> Reading<(String, Grid)> {
    // The library indexes by what the file says, and so may panic at one that is damaged.
    let work = std::panic::AssertUnwindSafe(|| sheets::read(bytes, options, remarks));
    let cells =
        std::panic::catch_unwind(work).map_err(|_| Flaw::at(0, "the workbook is damaged"))??;
    remark_on_losses(&cells, remarks);
    to_text(cells.into_sorted(), bytes.len(), options)
}

fn remark_on_losses(cells: &Cells, remarks: &mut Remarks) {
    let losses = [
        (&cells.errors, "an error, such as #N/A, is read as empty"),
        (
            &cells.uncomputed,
            "a formula that has never been computed is read as empty (save the file from a spreadsheet program first)",
        ),
        (
            &cells.padded,
            "a number that is shown with leading zeros is read with them, as text",
        ),
        (
            &cells.merged,
            "a cell that is merged over several rows counts in each of them",
        ),
    ];
    for (places, what) in losses {
        if let Some(first) = places.first() {
            remarks.add(format!(
                "{what}: {}, the first at {first}",
                counted(places.len(), "cell")
            ));
        }
    }
}

fn push_cell(text: &mut String, cell: &str) {
    let needs_quotes = cell.contains([',', '"']);
    if needs_quotes {
        text.push('"');
    }
    for letter in cell.chars() {
        let stand_in = BREAKS.iter().find(|(line_break, _)| *line_break == letter);
        text.push(stand_in.map_or(letter, |&(_, stand_in)| stand_in));
        if letter == '"' {
            text.push('"');
        }
    }
    if needs_quotes {
        text.push('"');
    }
}

/// `cells` are in the order of reading. Columns with nothing in them are left out.
fn to_text(cells: Vec<Cell>, packed: usize, options: &Import) -> Reading<(String, Grid)> {
    let columns: BTreeSet<u32> = cells.iter().map(|cell| cell.place.column).collect();
    let mut text = String::new();
    let mut grid = Grid::default();
    let mut line = 1;
    for row in cells.chunk_by(|cell, next| cell.place.row == next.place.row) {
        let own_line = row[0].place.row as usize + 1;
        unpack::check_growth(packed, text.len() + own_line - line)?;
        text.extend(std::iter::repeat_n('\n', own_line - line));
        line = own_line;
        let mut waiting = row.iter().peekable();
        for (at, &column) in columns.iter().enumerate() {
            if at > 0 {
                text.push(',');
            }
            let Some(cell) = waiting.next_if(|cell| cell.place.column == column) else {
                continue;
            };
            push_cell(&mut text, &cell.text);
            if !options.is_missing(cell.text.trim()) {
                grid.add(line, at, cell.kind);
            }
        }
    }
    text.push('\n');
    Ok((text, grid))
}
