//! What a workbook knows of its cells, and the text of a table cannot say.

/// In the text of a sheet, these stand for `\n` and `\r` inside a cell, so that each row is on the line of its
/// number. Unicode keeps both for such inner uses.
pub(super) const BREAKS: [(char, char); 2] = [('\n', '\u{FFFF}'), ('\r', '\u{FFFE}')];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum CellKind {
    Text,
    Number,
    Bool,
    Date,
    Time,
    Duration,
}

const KINDS: usize = CellKind::Duration as usize + 1;

/// The kinds of cell in each column.
#[derive(Debug, Default)]
pub(super) struct Grid {
    /// For each column and kind, the last line that has such a cell, or 0. Which line is the header is not
    /// known yet when this is filled.
    last_lines: Vec<[usize; KINDS]>,
}

impl Grid {
    pub fn add(&mut self, line: usize, column: usize, kind: CellKind) {
        if self.last_lines.len() <= column {
            self.last_lines.resize(column + 1, [0; KINDS]);
        }
        self.last_lines[column][kind as usize] = line;
    }

    /// Whether the column has a cell of this kind on this line or below it.
    pub fn has(&self, column: usize, kind: CellKind, first_line: usize) -> bool {
        let last_lines = self.last_lines.get(column);
        last_lines.is_some_and(|lines| lines[kind as usize] >= first_line)
    }
}
