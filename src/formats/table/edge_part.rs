//! Reading one of several parts of a table of edges, with the result that the whole would give.
//!
//! Every reader finds the dialect and the header in the head of the file. It then surveys its own
//! part, and the findings of all parts together decide the types of the columns.
//!
//! Whatever is unusual, a flaw included, is an [`Obstacle`]. The table is then left to the ordinary
//! reader, which has all of the text to explain it with.

use super::elements::{EdgeRow, TableReader};
use super::evidence::{self, Evidence};
use super::roles::Roles;
use super::sheet::{Row, Sheet};
use super::survey::{PieceSurvey, Survey};
use super::types;
use super::{advice, dialect};
use crate::formats::ids::{Fingerprint, IdShape, IdShapes};
use crate::formats::parts::{Part, open_part};
use crate::formats::{Format, Import, Remarks, count_breaks, encoding, unpack, workbook};
use crate::value::{Set, nfc};
use serde::{Deserialize, Serialize};
use std::io::Read;
use std::path::Path;

/// This many bytes are looked at for the dialect and the header.
const HEAD: u64 = if cfg!(debug_assertions) {
    8 << 10
} else {
    1 << 20
};
const BYTE_ORDER_MARK: &str = "\u{FEFF}";

/// Why a table cannot be read in parts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Obstacle {
    NoTable,
    NotOnlyEdges,
    NotUtf8,
    Packed,
    Quotes,
    LongRows,
    Declared,
    Convention,
    PointedIds,
    Flawed,
}

impl Obstacle {
    /// The reason in words, unless the file is plainly no table of edges.
    pub fn reason(self) -> Option<&'static str> {
        match self {
            Self::NoTable | Self::Flawed => None,
            Self::NotOnlyEdges => Some("it has vertices or containers beside its edges"),
            Self::NotUtf8 => Some("it is not UTF-8, or its encoding is given"),
            Self::Packed => Some("it is packed"),
            Self::Quotes => Some("a quote does not close on its line"),
            Self::LongRows => Some("its first rows are too long"),
            Self::Convention => Some("its header follows the conventions of a database"),
            Self::PointedIds => Some("it has ids such as 1.0"),
            Self::Declared => Some("it is given titles, types, a prefix or a container"),
        }
    }
}

/// What one part shows.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Findings {
    /// Its places are lines of the part, from 0.
    columns: Vec<Evidence>,
    lines: usize,
    remarks: Vec<String>,
}

/// The start of a file, as far as it is whole lines.
struct Head {
    text: String,
    /// The bytes of a byte-order mark before the text.
    mark: usize,
    is_whole_file: bool,
}

impl Head {
    fn read(path: &Path) -> Result<Self, Obstacle> {
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(HEAD).read_to_end(&mut bytes))
            .map_err(|_| Obstacle::Flawed)?;
        if unpack::is_gzip(&bytes) || workbook::may_be(&bytes) {
            return Err(Obstacle::Packed);
        }
        let is_whole_file = (bytes.len() as u64) < HEAD;
        if !is_whole_file {
            let last_break = memchr::memrchr2(b'\n', b'\r', &bytes).ok_or(Obstacle::LongRows)?;
            bytes.truncate(last_break + 1);
        }
        let text = encoding::decode(bytes.clone(), None, &mut Remarks::default())
            .map_err(|_| Obstacle::Flawed)?;
        let mark = match bytes.strip_suffix(text.as_bytes()) {
            Some(before) if before.is_empty() || before == BYTE_ORDER_MARK.as_bytes() => {
                before.len()
            }
            _ => return Err(Obstacle::NotUtf8),
        };
        Ok(Self {
            text,
            mark,
            is_whole_file,
        })
    }

    /// The byte of the file at which the line after the header starts.
    fn end_of_header(&self, sheet: &Sheet) -> u64 {
        let header = &self.text[sheet.start()..];
        let length = header.find(['\r', '\n']).unwrap_or(header.len());
        let line_break = match &header.as_bytes()[length..] {
            [b'\r', b'\n', ..] => 2,
            [] => 0,
            _ => 1,
        };
        (self.mark + sheet.start() + length + line_break) as u64
    }
}

/// Finds the header and the roles of the columns.
fn open_sheet(
    head: &Head,
    format: Format,
    options: &Import,
    remarks: &mut Remarks,
) -> Result<(Sheet, Roles), Obstacle> {
    let has_additions = options.prefix.is_some() || options.container.is_some();
    if has_additions || options.titles.is_some() || !options.declared.is_empty() {
        return Err(Obstacle::Declared);
    }
    // The head may end inside a quoted cell, so a flaw here need not be one of the file.
    let sheet = Sheet::open(&head.text, format, options, remarks).map_err(|_| Obstacle::Quotes)?;
    let roles = Roles::of(&sheet, remarks).map_err(|_| Obstacle::Flawed)?;
    let keys: Set<_> = sheet.header.iter().map(|title| nfc(title)).collect();
    let rows = &head.text[sheet.start()..];
    if roles.ends.is_none() {
        Err(Obstacle::NoTable)
    } else if sheet.convention.is_some() {
        Err(Obstacle::Convention)
    } else if roles.parent.is_some() {
        Err(Obstacle::NotOnlyEdges)
    } else if keys.len() < sheet.header.len() {
        Err(Obstacle::Flawed)
    } else if !dialect::has_one_row_a_line(rows, sheet.delimiter) {
        Err(Obstacle::Quotes)
    } else if !head.is_whole_file && !dialect::fills_sample(rows, sheet.delimiter) {
        Err(Obstacle::LongRows)
    } else {
        drop(keys);
        Ok((sheet, roles))
    }
}

fn read_rows(path: &Path, skipped: u64, part: Part, delimiter: u8) -> Result<String, Obstacle> {
    let (_, mut reader) = open_part(path, skipped, part).map_err(|_| Obstacle::Flawed)?;
    let mut bytes = Vec::with_capacity(reader.limit() as usize);
    reader
        .read_to_end(&mut bytes)
        .map_err(|_| Obstacle::Flawed)?;
    let text = String::from_utf8(bytes).map_err(|_| Obstacle::NotUtf8)?;
    // The csv crate would drop a byte-order mark at the start of its input.
    if text.starts_with(BYTE_ORDER_MARK) {
        Err(Obstacle::Flawed)
    } else if dialect::has_one_row_a_line(&text, delimiter) {
        Ok(text)
    } else {
        Err(Obstacle::Quotes)
    }
}

/// A part whose columns have no types yet.
pub(crate) struct SurveyedPart {
    text: String,
    sheet: Sheet,
    roles: Roles,
    remarks: Remarks,
    rows: usize,
}

impl SurveyedPart {
    pub fn read(path: &Path, options: &Import, part: Part) -> Result<(Self, Findings), Obstacle> {
        let format = match options.format.or(Format::of_path(path)) {
            // A pipe cannot be read twice, nor in parts.
            Some(format @ (Format::Csv | Format::Tsv)) if path.is_file() => format,
            _ => return Err(Obstacle::NoTable),
        };
        if options.encoding.is_some() {
            return Err(Obstacle::NotUtf8);
        }
        let head = Head::read(path)?;
        let mut remarks = Remarks::default();
        // The readers of the other parts keep the other cores busy.
        let options = options.clone().threads(1);
        let (sheet, roles) = open_sheet(&head, format, &options, &mut remarks)?;
        let text = read_rows(path, head.end_of_header(&sheet), part, sheet.delimiter)?;
        let sheet = sheet.for_rows(&text);

        let mut own_remarks = Remarks::default();
        let mut survey = Survey::default();
        // All that matters of the ids here is whether one is written as `1.0`. To save hashing the others, they
        // all count as the id 0.
        let id = |cell: &str| {
            Fingerprint::of_text(if cell.ends_with('0') && cell.contains('.') {
                cell
            } else {
                "0"
            })
        };
        let look_at = |piece: &mut PieceSurvey, row: &Row<'_>| {
            piece.add(&roles, row, |column| id(row.cells[column]))
        };
        let columns = evidence::gather(
            &sheet,
            &text,
            look_at,
            |piece| survey.add(piece),
            &mut own_remarks,
        );
        let mut columns = columns.map_err(|_| Obstacle::Flawed)?;
        if survey.edges < survey.rows || survey.total.is_some() {
            return Err(Obstacle::NotOnlyEdges);
        } else if survey.shapes().has(IdShape::Pointed) {
            return Err(Obstacle::PointedIds);
        }
        for column in &mut columns {
            column.move_places(|byte| count_breaks(&text[..byte]));
        }
        let findings = Findings {
            columns,
            lines: count_breaks(&text),
            remarks: own_remarks.list,
        };
        let part = Self {
            rows: survey.rows,
            text,
            sheet,
            roles,
            remarks,
        };
        Ok((part, findings))
    }

    /// Decides the types from the findings of all parts, in their order. Every part decides alike.
    pub fn conclude(mut self, all: Vec<Findings>) -> Result<EdgePart, Obstacle> {
        let mut columns = vec![Evidence::default(); self.sheet.header.len()];
        let mut first_line = self.sheet.line + 1;
        for findings in all {
            for (column, mut later) in columns.iter_mut().zip(findings.columns) {
                later.move_places(|line| first_line + line);
                column.merge(later);
            }
            first_line += findings.lines;
            self.remarks.extend(findings.remarks);
        }
        let names = self.roles.names_of_nodes();
        let line_of = |line: usize| line;
        // A table with declared columns is not read in parts.
        let proven = [false; 2];
        let (types, _) = types::conclude(
            &self.sheet,
            &columns,
            &names,
            proven,
            &line_of,
            &mut self.remarks,
        )
        .map_err(|_| Obstacle::Flawed)?;
        advice::on_columns(
            &self.sheet,
            &self.roles,
            &types,
            &columns,
            &mut self.remarks,
        );
        let attributes = self.roles.attributes(&self.sheet);
        // This one remark is about the part alone.
        advice::on_twins(
            &self.sheet,
            &self.text,
            &types,
            &columns,
            &attributes,
            &mut self.remarks,
        );
        Ok(EdgePart {
            text: self.text,
            reader: TableReader::with_types(
                self.sheet,
                self.roles,
                types,
                self.rows,
                IdShapes::default(),
            ),
            rows: self.rows,
            remarks: self.remarks.list,
        })
    }
}

/// One part of a table in which every row is an edge.
pub(crate) struct EdgePart {
    text: String,
    reader: TableReader,
    pub rows: usize,
    /// What was guessed about the whole table.
    pub remarks: Vec<String>,
}

impl EdgePart {
    /// Visits the edges in order, until one visit fails.
    #[inline]
    pub fn each_edge<E>(&self, visit: impl FnMut(EdgeRow<'_>) -> Result<(), E>) -> Result<(), E> {
        self.reader.each_edge(&self.text, visit)
    }

    /// Whether the names of the nodes are integers, and not texts.
    pub fn has_integer_names(&self) -> bool {
        self.reader.has_integer_names()
    }
}
