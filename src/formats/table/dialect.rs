//! Guessing how a table is written, from a sample of its rows: its delimiter, its quoting, and
//! which row is its header.

use crate::formats::{Flaw, Reading};
use csv::StringRecord;
use std::ops::Range;

/// This many rows are looked at to find the delimiter and the header.
pub(super) const SAMPLE: usize = 100;
const USUAL_TITLES: [&str; 7] = ["name", "id", "source", "target", "from", "to", "parent"];

/// Whether a quote at the start of a cell quotes it, or is a character like any other.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quoting {
    On,
    Off,
    /// As an [edge list](super::edge_list) has it, whose lines may also be comments.
    EdgeList,
}

pub(super) fn reader(text: &str, delimiter: u8, quoting: Quoting) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .quoting(quoting == Quoting::On)
        .flexible(true)
        .has_headers(false)
        .from_reader(text.as_bytes())
}

/// The quoting of the table that begins at the byte `start`. Many programs write TSV with no
/// quoting at all, so there a quote that is out of place is no flaw. With it come the quoted cells that
/// hold a line break.
pub(super) fn find_quoting(
    text: &str,
    start: usize,
    delimiter: u8,
) -> Reading<(Quoting, Vec<Range<usize>>)> {
    match check_quotes(text, start, delimiter) {
        Ok(multiline) => Ok((Quoting::On, multiline)),
        Err(_) if delimiter == b'\t' => Ok((Quoting::Off, Vec::new())),
        Err(flaw) => Err(flaw),
    }
}

/// Whether every quote is in its place, and closes on its line.
#[cfg(feature = "cluster")]
pub(super) fn has_one_row_a_line(text: &str, delimiter: u8) -> bool {
    check_quotes(text, 0, delimiter).is_ok_and(|multiline| multiline.is_empty())
}

/// Whether the text has all the rows that a guess looks at.
#[cfg(feature = "cluster")]
pub(super) fn fills_sample(text: &str, delimiter: u8) -> bool {
    sample(text, delimiter).len() == SAMPLE
}

/// Fails at a quote that is out of place. The csv crate reads on past one, and what it then gives
/// is not what was meant. Gives the quoted cells that hold a line break.
fn check_quotes(text: &str, start: usize, delimiter: u8) -> Reading<Vec<Range<usize>>> {
    let mut multiline = Vec::new();
    let bytes = text.as_bytes();
    let mut from = start;
    let is_border = |byte: &u8| [delimiter, b'\r', b'\n'].contains(byte);
    let is_padding = |letter: char| letter == ' ' && delimiter != b' ';
    let next = |from: usize| memchr::memchr(b'"', &bytes[from..]).map(|at| from + at);
    while let Some(opening) = next(from) {
        from = opening + 1;
        let before = text[start..opening].trim_end_matches(is_padding).as_bytes();
        if !before.last().is_none_or(is_border) {
            continue;
        } else if start + before.len() < opening {
            return Err(Flaw::at(opening, "a space stands before this quote")
                .hint("put the quote right after the delimiter"));
        }
        let doubled = "write a quote inside a cell as `\"\"`";
        loop {
            from = next(from)
                .ok_or_else(|| Flaw::at(opening, "this quote is never closed").hint(doubled))?
                + 1;
            if bytes.get(from) != Some(&b'"') {
                break;
            }
            from += 1;
        }
        if !text[from..]
            .trim_start_matches(is_padding)
            .as_bytes()
            .first()
            .is_none_or(is_border)
        {
            return Err(
                Flaw::at(from - 1, "this quote ends in the middle of a cell").hint(doubled),
            );
        }
        if memchr::memchr2(b'\n', b'\r', &bytes[opening..from]).is_some() {
            multiline.push(opening..from);
        }
    }
    Ok(multiline)
}

/// The number of cells that are not blank.
fn filled(record: &StringRecord) -> usize {
    record.iter().filter(|cell| !cell.trim().is_empty()).count()
}

/// The first rows that are not blank.
pub(super) fn sample(text: &str, delimiter: u8) -> Vec<StringRecord> {
    reader(text, delimiter, Quoting::On)
        .into_records()
        .flatten()
        .filter(|record| filled(record) > 0)
        .take(SAMPLE)
        .collect()
}

/// How many rows have the commonest width, and that width.
pub(super) fn usual_width(rows: &[StringRecord]) -> (usize, usize) {
    rows.iter()
        .map(|row| {
            let count = rows.iter().filter(|other| other.len() == row.len()).count();
            (count, row.len())
        })
        .max()
        .unwrap_or((0, 1))
}

pub(super) fn has_usual_title(record: &StringRecord) -> bool {
    record.iter().any(|cell| {
        USUAL_TITLES
            .iter()
            .any(|title| cell.trim().eq_ignore_ascii_case(title))
    })
}

/// How well a delimiter splits the sample. The fields are in the order in which they count.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    /// Whether some row of several cells has one such as `name`.
    finds_usual_title: bool,
    /// How many rows have the commonest width, or 0 if the table has one column.
    even_rows: usize,
    leaves_no_quotes: bool,
}

impl Score {
    fn of(text: &str, delimiter: u8) -> Self {
        let rows = sample(text, delimiter);
        let (count, width) = usual_width(&rows);
        let is_one_column = rows
            .first()
            .is_some_and(|first| first.len() == 1 && has_usual_title(first));
        Self {
            finds_usual_title: rows.iter().any(|row| row.len() > 1 && has_usual_title(row)),
            even_rows: if width > 1 && !is_one_column {
                count
            } else {
                0
            },
            leaves_no_quotes: !rows.iter().flatten().any(|cell| cell.contains('"')),
        }
    }
}

/// Whether the first line is quoted titles with a space between each two, as R's `write.table` has them.
pub(super) fn is_parted_by_spaces(text: &str) -> bool {
    let first = text.split(['\r', '\n']).next().unwrap_or_default();
    let inner = first
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    inner.is_some_and(|inner| {
        inner.contains("\" \"") && inner.split("\" \"").all(|title| !title.contains('"'))
    })
}

/// The delimiter that shows a usual title, such as `name`, and failing that the one that gives most
/// rows one width. Of equals, a tab or a semicolon wins over the comma, which is likelier to be part
/// of the cells. `|` is taken only for a usual title. If none convinces, it is the format's `usual`.
pub(super) fn find_delimiter(text: &str, usual: u8) -> u8 {
    if is_parted_by_spaces(text) {
        return b' ';
    }
    let best = [b'|', b',', b';', b'\t']
        .into_iter()
        .max_by_key(|&delimiter| Score::of(text, delimiter))
        .unwrap_or(usual);
    let score = Score::of(text, best);
    let is_convincing = score.finds_usual_title || (score.even_rows > 0 && best != b'|');
    if !is_convincing {
        return usual;
    }
    let tabs_will_do = usual == b'\t' && Score::of(text, usual).even_rows > 0;
    if tabs_will_do { usual } else { best }
}

/// Whether some usual delimiter gives most of the first lines one number of cells.
pub(in crate::formats) fn resembles_table(head: &str) -> bool {
    let rows = sample(head, find_delimiter(head, b','));
    let (count, width) = usual_width(&rows);
    width > 1 && count > 1 && (count + 1) * 4 >= rows.len() * 3
}

/// The most captions that are skipped although they are as wide as the table.
const MAX_WIDE_CAPTIONS: usize = 2;

/// The index of the header among the sample's rows. Captions above it are narrower than the table,
/// or have just their first cell filled.
pub(super) fn find_header(rows: &[StringRecord]) -> usize {
    let (_, width) = usual_width(rows);
    let is_caption = |row: &StringRecord| {
        row.len() < width || (width > 1 && filled(row) == 1 && !row[0].trim().is_empty())
    };
    let first = rows
        .iter()
        .position(|row| has_usual_title(row) || !is_caption(row))
        .unwrap_or(0);
    // A caption may have as many commas as the table. Then the header is a row of words above one
    // with a number.
    let has_number = |row: &StringRecord| {
        row.iter()
            .any(|cell| cell.trim().replace(',', ".").parse::<f64>().is_ok())
    };
    let is_header = |pair: &[StringRecord]| {
        has_usual_title(&pair[0]) && !has_number(&pair[0]) && has_number(&pair[1])
    };
    if rows.get(first).is_none_or(has_usual_title) {
        return first;
    }
    let mut pairs = rows[first..].windows(2).take(MAX_WIDE_CAPTIONS + 1);
    let Some(captions) = pairs.position(is_header) else {
        return first;
    };
    // One caption may have a number, as in "Sales, 2024". Several rows with numbers are data.
    let skips_data = captions > 1 && rows[first..first + captions].iter().any(has_number);
    if skips_data { first } else { first + captions }
}
