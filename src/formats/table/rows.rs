//! Splitting a table's text into pieces, and a piece into rows of cells.

use super::dialect::{self, Quoting};
use super::edge_list;
use crate::formats::{Flaw, Reading};
use csv::StringRecord;
use smallvec::SmallVec;
use std::ops::Range;

/// About this many bytes make a piece. Debug builds cut even small tables, so that every test goes
/// through several.
const PIECE: usize = if cfg!(debug_assertions) { 40 } else { 24 << 10 };

pub(super) type RawCells<'a> = SmallVec<[&'a str; 16]>;

/// Where the pieces of `text[start..]` begin, and last where it ends. Each begins with a row.
/// `multiline` are the quoted cells that hold a line break, in order.
pub(super) fn cuts(text: &str, start: usize, multiline: &[Range<usize>]) -> Vec<usize> {
    let is_quoted = |at: usize| {
        let next = multiline.partition_point(|cell| cell.end <= at);
        multiline.get(next).is_some_and(|cell| cell.start < at)
    };
    // The csv crate would drop a byte-order mark at the start of its input.
    let starts_row = |&at: &usize| !is_quoted(at) && !text[at..].starts_with('\u{FEFF}');
    let mut cuts = vec![start];
    let mut from = start + PIECE;
    while let Some(rest) = text.as_bytes().get(from..) {
        let mut line_starts = memchr::memchr2_iter(b'\n', b'\r', rest).map(|at| from + at + 1);
        let Some(cut) = line_starts.find(starts_row) else {
            break;
        };
        cuts.push(cut);
        from = cut + PIECE;
    }
    cuts.push(text.len());
    cuts
}

/// The byte at which a record starts. Its position is before the empty lines that precede it.
pub(super) fn start_of(text: &str, record: &StringRecord) -> usize {
    let rest = &text[record.position().map_or(0, |at| at.byte() as usize)..];
    text.len() - rest.trim_start_matches(['\r', '\n']).len()
}

/// Visits each row of a piece that is not an empty line, with its bytes in `text`.
#[inline]
pub(super) fn split(
    text: &str,
    piece: Range<usize>,
    delimiter: u8,
    quoting: Quoting,
    visit: impl FnMut(Range<usize>, &[&str]) -> Reading<()>,
) -> Reading<()> {
    if quoting == Quoting::EdgeList {
        return edge_list::split(text, piece, delimiter, visit);
    }
    let bytes = &text.as_bytes()[piece.clone()];
    let has_quotes = quoting == Quoting::On && memchr::memchr(b'"', bytes).is_some();
    if has_quotes || !delimiter.is_ascii() || text[piece.start..].starts_with('\u{FEFF}') {
        split_quoted(text, piece, delimiter, quoting, visit)
    } else {
        split_bare(text, piece, delimiter, visit)
    }
}

fn split_quoted(
    text: &str,
    piece: Range<usize>,
    delimiter: u8,
    quoting: Quoting,
    mut visit: impl FnMut(Range<usize>, &[&str]) -> Reading<()>,
) -> Reading<()> {
    let own = &text[piece.clone()];
    let mut reader = dialect::reader(own, delimiter, quoting);
    let mut record = StringRecord::new();
    let mut end = 0;
    while reader
        .read_record(&mut record)
        .map_err(|error| Flaw::at(piece.start + end, error))?
    {
        let start = start_of(own, &record);
        end = own[..reader.position().byte() as usize]
            .trim_end_matches(['\r', '\n'])
            .len();
        let cells: RawCells<'_> = record.iter().collect();
        visit(piece.start + start..piece.start + end, &cells)?;
    }
    Ok(())
}

/// Where there is no quote, the cells are simply what stands between delimiters. Taking them where
/// they are is several times as fast as the csv crate, which copies each.
#[inline]
fn split_bare(
    text: &str,
    piece: Range<usize>,
    delimiter: u8,
    mut visit: impl FnMut(Range<usize>, &[&str]) -> Reading<()>,
) -> Reading<()> {
    let mut cells = RawCells::new();
    let mut row_start = piece.start;
    let mut cell_start = piece.start;
    let bytes = &text.as_bytes()[piece.clone()];
    // Cells are short, so a plain loop finds their ends sooner than a vectorised search would.
    let is_border =
        |&(_, &byte): &(usize, &u8)| byte == delimiter || byte == b'\n' || byte == b'\r';
    let borders = (piece.start..)
        .zip(bytes)
        .filter(is_border)
        .map(|(at, _)| at);
    for at in borders.chain([piece.end]) {
        cells.push(&text[cell_start..at]);
        cell_start = at + 1;
        if at < piece.end && text.as_bytes()[at] == delimiter {
            continue;
        }
        if at > row_start {
            visit(row_start..at, &cells)?;
        }
        cells.clear();
        row_start = at + 1;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    type Rows = Vec<(Range<usize>, Vec<String>)>;

    fn gather(rows: &mut Rows) -> impl FnMut(Range<usize>, &[&str]) -> Reading<()> {
        |bytes, cells| {
            rows.push((bytes, cells.iter().map(|&cell| cell.into()).collect()));
            Ok(())
        }
    }

    #[test]
    fn pieces_give_the_rows_that_the_csv_crate_gives_for_the_whole() {
        let cells = [
            "a",
            "",
            " é ",
            "12",
            "\u{FEFF}",
            "\"x,\n\r\ny\"",
            "\"\"\"\"",
            "5\" disk",
        ];
        let borders = [",", ",", "\n", "\r\n", "\r", "\n\n"];
        let mut cut_tables = 0;
        for seed in 0..500 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut text = String::from("title\n");
            for _ in 0..random.usize(..120) {
                let choices = if random.u8(..8) == 0 { cells.len() } else { 4 };
                text.extend([
                    cells[random.usize(..choices)],
                    borders[random.usize(..borders.len())],
                ]);
            }
            text.push_str(cells[random.usize(..4)]);
            let (quoting, multiline) = dialect::find_quoting(&text, 0, b',').ok().unwrap();
            let (mut whole, mut pieced) = (Rows::new(), Rows::new());
            assert!(split_quoted(&text, 0..text.len(), b',', quoting, gather(&mut whole)).is_ok());
            let cuts = cuts(&text, 0, &multiline);
            cut_tables += usize::from(cuts.len() > 3 && !multiline.is_empty());
            for pair in cuts.windows(2) {
                assert!(split(&text, pair[0]..pair[1], b',', quoting, gather(&mut pieced)).is_ok());
            }
            assert_eq!(pieced, whole, "{text:?}");
        }
        assert!(cut_tables > 100 || !cfg!(debug_assertions));
    }
}
