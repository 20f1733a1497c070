//! A table whose delimiter and header are known, and the reading of its cells.

use super::dialect::{self, Quoting};
use super::rows::{self, start_of};
use crate::formats::declared::Declared;
use crate::formats::{Column, Flaw, Format, Import, Reading, Remarks, count_breaks};
use crate::syntax::line_starts;
use csv::StringRecord;
use smallvec::SmallVec;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

/// It does not hold its text, which each method that needs it is given again.
pub(super) struct Sheet {
    pub options: Import,
    pub delimiter: u8,
    pub header: Vec<String>,
    /// The line of the header.
    pub line: usize,
    /// The byte at which the header starts, or `usize::MAX` if the text has none.
    start: usize,
    quoting: Quoting,
    /// Where each piece begins, and last where the text ends.
    cuts: Vec<usize>,
    line_starts: OnceLock<Vec<usize>>,
    /// For each column, its place among those that the options declare.
    declared: Vec<Option<usize>>,
}

/// A row that is not empty.
pub(super) struct Row<'a> {
    /// Where it stands in the text.
    pub bytes: Range<usize>,
    /// One for each column.
    pub cells: &'a [Cow<'a, str>],
}

/// Whether a spreadsheet would run the text, after any apostrophes.
pub(super) fn is_formula(text: &str) -> bool {
    text.trim_start_matches('\'')
        .starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// Whether a title is like `NAME` or `First Name`, and not like `userId` or `SepalLength`.
fn is_capitalised(title: &str) -> bool {
    let mut pairs = title.chars().zip(title.chars().skip(1));
    !title.starts_with(char::is_lowercase)
        && pairs.all(|(before, letter)| !(before.is_lowercase() && letter.is_uppercase()))
}

impl Sheet {
    /// Finds the delimiter and the header, as far as `options` do not give them.
    pub fn open(
        text: &str,
        format: Format,
        options: &Import,
        remarks: &mut Remarks,
    ) -> Reading<Self> {
        // Excel names the delimiter in a first line such as `sep=;`.
        let announced = text
            .strip_prefix("sep=")
            .map(str::as_bytes)
            .filter(|rest| matches!(rest, [_, b'\r' | b'\n', ..]));
        let before = options.header_line.map(|line| {
            text.split_inclusive('\n')
                .take(line.saturating_sub(1))
                .map(str::len)
                .sum()
        });
        let skipped = before.unwrap_or(if announced.is_some() {
            "sep=;".len()
        } else {
            0
        });
        let rest = &text[skipped..];
        let usual = if format == Format::Tsv { b'\t' } else { b',' };
        let given = options.delimiter.or(announced.map(|rest| rest[0]));
        let delimiter = given.unwrap_or_else(|| dialect::find_delimiter(rest, usual));
        if given.is_none() && delimiter != usual {
            remarks.add(format!(
                "cells are split at {:?}; `--delimiter` names another",
                delimiter as char
            ));
        }
        let rows = dialect::sample(rest, delimiter);
        let titles = options.titles.as_deref().map(StringRecord::from);
        let is_placed = before.is_some() || titles.is_some();
        let at = if is_placed {
            0
        } else {
            dialect::find_header(&rows)
        };
        let row = (titles.as_ref().or(rows.get(at)))
            .ok_or_else(|| Flaw::at(skipped, "the table has no header"))?;
        let start = skipped + start_of(rest, row);
        let line = count_breaks(&text[..start]) + 1;
        if at > 0 {
            remarks.add(format!(
                "the header is taken from line {line}, and what is above it is skipped; \
                 `--header-line` names another"
            ));
        }
        if !is_placed && dialect::looks_like_data(row) {
            let hint = "name the columns with `--columns a,b` or `Columns=[a, b]`, or confirm this line with `--header-line`";
            return Err(Flaw::at(start, "this looks like data, not a header").hint(hint));
        }
        let (quoting, multiline) = dialect::find_quoting(text, start, delimiter)?;
        let mut sheet = Self {
            options: options.clone(),
            delimiter,
            header: Vec::new(),
            line,
            start,
            quoting,
            cuts: rows::cuts(text, start, &multiline),
            line_starts: OnceLock::new(),
            declared: Vec::new(),
        };
        sheet.read_header(row, remarks)?;
        sheet.declare(remarks)?;
        if titles.is_some() {
            sheet.start = usize::MAX;
        }
        Ok(sheet)
    }

    /// The byte at which the header starts.
    #[cfg(feature = "cluster")]
    pub fn start(&self) -> usize {
        self.start
    }

    /// The same table, for a text that has some of its rows and no header. No cell there may hold a
    /// line break.
    #[cfg(feature = "cluster")]
    pub fn for_rows(self, text: &str) -> Self {
        Self {
            start: usize::MAX,
            cuts: rows::cuts(text, 0, &[]),
            line_starts: OnceLock::new(),
            ..self
        }
    }

    /// Takes the titles from `row`. They must differ, and an empty one is named by its number.
    fn read_header(&mut self, row: &StringRecord, remarks: &mut Remarks) -> Reading<()> {
        let mut header: Vec<String> = row
            .iter()
            .map(|cell| self.clean(cell, remarks).into())
            .collect();
        if !self.options.verbatim
            && self.options.titles.is_none()
            && header.iter().all(|title| is_capitalised(title))
            && header.concat().contains(char::is_uppercase)
        {
            remarks.add("the header is read in lower case; `--verbatim` keeps it");
            header = header.iter().map(|title| title.to_lowercase()).collect();
        }
        let mut seen = crate::value::Set::default();
        for (column, title) in header.into_iter().enumerate() {
            let title = if title.is_empty() {
                format!("column{}", column + 1)
            } else {
                title
            };
            if !seen.insert(title.clone()) {
                return Err(
                    Flaw::at(self.start, format!("two columns are called `{title}`"))
                        .hint("rename one, or name the header's line with `--header-line`"),
                );
            }
            self.header.push(title);
        }
        Ok(())
    }

    /// Finds the columns that the options declare, and gives them their new titles.
    fn declare(&mut self, remarks: &mut Remarks) -> Reading<()> {
        self.declared = vec![None; self.header.len()];
        for (number, own) in self.options.declared.iter().enumerate() {
            let Some(column) = self.find(&own.title) else {
                self.lacks(&own.title, remarks)?;
                continue;
            };
            if self.declared[column].replace(number).is_some() {
                let cause = format!("the column `{}` is declared twice", own.title);
                return Err(Flaw::at(self.start, cause));
            }
        }
        for column in 0..self.header.len() {
            if let Some(key) = self.declared(column).and_then(|own| own.key.clone()) {
                self.header[column] = key;
            }
        }
        let mut seen = crate::value::Set::default();
        match self.header.iter().find(|&title| !seen.insert(title)) {
            Some(title) => {
                let cause = format!("two columns would be called `{title}`");
                Err(Flaw::at(self.start, cause).hint("give the other one an `As=` too"))
            }
            None => Ok(()),
        }
    }

    /// Tells of a column that the options name and the table does not have.
    pub fn lacks(&self, title: &str, remarks: &mut Remarks) -> Reading<()> {
        if !self.options.is_for_one_file {
            remarks.add(format!("it has no column `{title}`"));
            return Ok(());
        }
        let shown = &self.header[..self.header.len().min(20)];
        let flaw = Flaw::on_line(self.line, 1, format!("there is no column `{title}`"));
        Err(flaw.hint(format!("the columns are `{}`", shown.join("`, `"))))
    }

    #[inline]
    pub fn declared(&self, column: usize) -> Option<&Declared> {
        Some(&self.options.declared[self.declared[column]?])
    }

    /// The titles of the columns that the caller has named for a purpose.
    pub fn chosen(&self, purpose: Column) -> impl Iterator<Item = &str> {
        self.options
            .columns
            .iter()
            .filter(move |(given, _)| *given == purpose)
            .map(|(_, title)| self.options.key_of(title))
    }

    /// The column with this title, in this case if there is one, and else in any.
    pub fn find(&self, title: &str) -> Option<usize> {
        let exact = self.header.iter().position(|known| known == title);
        exact.or_else(|| {
            self.header
                .iter()
                .position(|known| known.to_lowercase() == title.to_lowercase())
        })
    }

    /// Undoes what spreadsheets do to a cell, unless the table is to be read verbatim.
    #[inline]
    fn clean<'c>(&self, cell: &'c str, remarks: &mut Remarks) -> Cow<'c, str> {
        const UNBREAKABLE: [char; 2] = ['\u{A0}', '\u{202F}'];
        if self.options.verbatim {
            return cell.into();
        }
        let mut cell = cell.trim();
        if cell.starts_with('\'') && is_formula(cell) {
            remarks.add(
                "an apostrophe that keeps a cell from being a formula is dropped; \
                 `--verbatim` keeps it",
            );
            cell = &cell[1..];
        }
        if !cell.is_ascii() && cell.contains(UNBREAKABLE) {
            remarks.add("non-breaking spaces are read as spaces; `--verbatim` keeps them");
            return cell.replace(UNBREAKABLE, " ").replace("\r\n", "\n").into();
        }
        if cell.contains('\r') {
            cell.replace("\r\n", "\n").into()
        } else {
            cell.into()
        }
    }

    pub fn pieces(&self) -> usize {
        self.cuts.len() - 1
    }

    /// The line of a byte, from 1.
    pub fn line_of(&self, text: &str, byte: usize) -> usize {
        let starts = self.line_starts.get_or_init(|| line_starts(text));
        starts.partition_point(|&start| start <= byte).max(1)
    }

    /// Visits each row of a piece that is not empty.
    #[inline]
    pub fn each_row(
        &self,
        text: &str,
        piece: usize,
        remarks: &mut Remarks,
        mut visit: impl FnMut(&Row<'_>),
    ) -> Reading<()> {
        let piece = self.cuts[piece]..self.cuts[piece + 1];
        // Then no cell needs more cleaning than to be trimmed.
        let bytes = &text.as_bytes()[piece.clone()];
        let is_simple = bytes.is_ascii() && memchr::memchr2(b'\'', b'"', bytes).is_none();
        rows::split(text, piece, self.delimiter, self.quoting, |bytes, raw| {
            if self.delimiter == b'\t' && !is_simple && raw.iter().any(|cell| cell.contains('\n')) {
                remarks.add("quotes carry some cells over several lines");
            }
            let mut cells = SmallVec::<[Cow<'_, str>; 16]>::new();
            for &cell in raw {
                let is_clean = is_simple
                    && cell.bytes().next() > Some(b' ')
                    && cell.bytes().next_back() > Some(b' ');
                let cell = if is_clean {
                    cell.into()
                } else {
                    self.clean(cell, remarks)
                };
                let is_missing = self.options.is_missing(&cell);
                cells.push(if is_missing { "".into() } else { cell });
            }
            if bytes.start != self.start && self.fit_to_header(&mut cells, bytes.start, remarks)? {
                visit(&Row {
                    bytes,
                    cells: &cells,
                });
            }
            Ok(())
        })
    }

    /// Gives the row at the byte `start` one cell for each column. Tells whether it is data.
    #[inline]
    fn fit_to_header(
        &self,
        cells: &mut SmallVec<[Cow<'_, str>; 16]>,
        start: usize,
        remarks: &mut Remarks,
    ) -> Reading<bool> {
        let width = self.header.len();
        if cells.iter().all(|cell| cell.is_empty()) {
            return Ok(false);
        }
        if cells.len() == width {
            let mut pairs = cells.iter().zip(&self.header);
            let repeats_header =
                width > 1 && pairs.all(|(cell, title)| cell.eq_ignore_ascii_case(title));
            if repeats_header {
                remarks.add("a row that repeats the header is skipped");
            }
            return Ok(!repeats_header);
        }
        if cells.iter().skip(width).any(|cell| !cell.is_empty()) {
            let cause = format!(
                "this row has {} cells, but the header has {width}",
                cells.len()
            );
            let hint =
                "quote a cell that holds the delimiter, or see `--delimiter` and `--header-line`";
            return Err(Flaw::at(start, cause).hint(hint));
        }
        if cells.len() < width {
            remarks.add(
                "some rows are shorter than the header, and their last cells are taken for empty",
            );
        }
        cells.resize(width, "".into());
        Ok(true)
    }
}
