//! The rows of a table as bare edges, for a reader that builds no graph.

use super::{Row, TableReader, filled};
use crate::value::Scalar;

/// The value of a cell. A text need not be in NFC.
pub(crate) enum Cell<'a> {
    Scalar(Scalar),
    Text(&'a str),
}

/// A row that is an edge.
#[derive(Clone, Copy)]
pub(crate) struct EdgeRow<'a> {
    reader: &'a TableReader,
    row: &'a Row<'a>,
    ends: [usize; 2],
}

impl<'a> EdgeRow<'a> {
    #[inline]
    fn cell(self, column: usize) -> Cell<'a> {
        let text = self.row.cells[column];
        match self.reader.types[column].scalar(text) {
            Some(scalar) => Cell::Scalar(scalar),
            None => Cell::Text(text),
        }
    }

    /// The names of its ends, as they are written.
    #[inline]
    pub fn ends(self) -> [&'a str; 2] {
        self.ends.map(|end| &*self.row.cells[end])
    }

    pub fn name(self) -> Option<Cell<'a>> {
        filled(self.row, self.reader.roles.label).map(|column| self.cell(column))
    }

    pub fn is_directed(self) -> bool {
        self.reader.is_directed(self.row)
    }

    pub fn attributes(self) -> impl Iterator<Item = (&'a str, Cell<'a>)> {
        let columns = self.reader.attributes.iter().copied();
        columns
            .filter(move |&column| !self.row.cells[column].is_empty())
            .map(move |column| (self.reader.sheet.header[column].as_str(), self.cell(column)))
    }
}

impl TableReader {
    pub fn has_integer_names(&self) -> bool {
        self.names.has_integers
    }

    /// Visits the rows, which must all be edges, until one visit fails.
    #[inline]
    pub fn each_edge<E>(
        &self,
        text: &str,
        mut visit: impl FnMut(EdgeRow<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let ends = self.roles.ends.expect("the table is one of edges");
        for piece in 0..self.sheet.pieces() {
            let mut outcome = Ok(());
            self.each_row_of(text, piece, |row| {
                if outcome.is_ok() {
                    outcome = visit(EdgeRow {
                        reader: self,
                        row,
                        ends,
                    });
                }
            });
            outcome?;
        }
        Ok(())
    }
}
