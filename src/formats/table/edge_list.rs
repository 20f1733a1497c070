//! The lines of an edge list, as SNAP, KONECT and networkx write one: two ids, and maybe a weight.
//!
//! A line that begins with `#` or `%` is a comment, and so is the rest of a line from a `#` after its ids. The
//! delimiter `b' '` stands for any run of spaces and tabs.

use super::dialect::{SAMPLE, has_usual_title, is_parted_by_spaces};
use crate::formats::{Flaw, Reading, Remarks};
use csv::StringRecord;
use smallvec::SmallVec;
use std::ops::Range;

type Fields<'a> = SmallVec<[&'a str; 16]>;

/// Each line that is neither blank nor a comment, trimmed, with its bytes.
pub(in crate::formats) fn lines_of_edges(text: &str) -> impl Iterator<Item = (Range<usize>, &str)> {
    let ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).chain([text.len()]);
    let mut next = 0;
    ends.filter_map(move |end| {
        let start = std::mem::replace(&mut next, end + 1);
        let line = text[start..end].trim_ascii();
        (!line.is_empty() && !line.starts_with(['#', '%'])).then_some((start..end, line))
    })
}

/// A field in double quotes may hold the delimiter.
fn fields(line: &str, delimiter: u8) -> Fields<'_> {
    let is_border = |byte: u8| byte == delimiter || (delimiter == b' ' && byte == b'\t');
    let mut fields = Fields::new();
    let mut rest = Some(line);
    while let Some(text) = rest.map(|text| text.trim_start_matches(' ')) {
        if fields.len() >= 2 && text.starts_with('#') {
            break;
        }
        let quoted = text
            .strip_prefix('"')
            .and_then(|inner| inner.split_once('"'));
        let quoted = quoted.filter(|(_, after)| after.bytes().next().is_none_or(is_border));
        let end = text.bytes().position(is_border).unwrap_or(text.len());
        let (field, after) = quoted.unwrap_or_else(|| text.split_at(end));
        fields.push(field);
        rest = after.get(1..);
        if delimiter == b' ' {
            rest = rest.map(str::trim_ascii_start);
        }
    }
    fields
}

/// Visits each row of a piece, with its bytes in `text`.
pub(super) fn split(
    text: &str,
    piece: Range<usize>,
    delimiter: u8,
    mut visit: impl FnMut(Range<usize>, &[&str]) -> Reading<()>,
) -> Reading<()> {
    for (bytes, line) in lines_of_edges(&text[piece.clone()]) {
        let bytes = piece.start + bytes.start..piece.start + bytes.end;
        let fields = fields(line, delimiter);
        if fields.len() < 2 {
            return Err(Flaw::at(bytes.start, "this edge lacks an end")
                .hint("a line has two ids, or begins with `#`"));
        }
        visit(bytes, &fields)?;
    }
    Ok(())
}

pub(super) fn sample(text: &str, delimiter: u8) -> Vec<StringRecord> {
    let lines = lines_of_edges(text).take(SAMPLE);
    lines
        .map(|(_, line)| fields(line, delimiter).into_iter().collect())
        .collect()
}

/// White space, unless tabs part names that have spaces in them, or every line has commas or semicolons instead.
pub(super) fn find_delimiter(text: &str) -> u8 {
    let splits_all = |delimiter: &u8| sample(text, *delimiter).iter().all(|row| row.len() > 1);
    let tabbed = sample(text, b'\t');
    let is_spaced_name = |field: &str| field.contains(' ') && field.contains(char::is_alphabetic);
    if splits_all(&b'\t') && tabbed.iter().flatten().any(is_spaced_name) {
        return b'\t';
    }
    let spaced = sample(text, b' ');
    let is_parted = |row: &StringRecord| row.len() > 1 && !row[0].ends_with([',', ';']);
    if spaced.iter().all(is_parted) {
        return b' ';
    }
    [b',', b';'].into_iter().find(splits_all).unwrap_or(b' ')
}

fn is_number(field: &str) -> bool {
    field.parse::<f64>().is_ok()
}

/// Whether the first row has a word above a column of numbers.
fn has_title_above_numbers(sample: &[StringRecord], column: usize) -> bool {
    let is_numeric = |row: &StringRecord| row.get(column).is_some_and(is_number);
    sample.len() > 1
        && sample[0].len() > column
        && !is_numeric(&sample[0])
        && sample[1..].iter().all(is_numeric)
}

fn has_titles_of_ends(row: &StringRecord) -> bool {
    let ends: Vec<String> = row.iter().take(2).map(str::to_lowercase).collect();
    ["source target", "from to", "src dst", "node1 node2"].contains(&&*ends.join(" "))
}

pub(super) fn has_header(sample: &[StringRecord]) -> bool {
    let has_title = |column: usize| has_title_above_numbers(sample, column);
    has_titles_of_ends(&sample[0]) || (has_title(0) && has_title(1)) || has_title(2)
}

/// The titles of the columns: the ends, and then those of the header, or else a weight.
pub(super) fn titles(
    header: Option<&StringRecord>,
    sample: &[StringRecord],
    remarks: &mut Remarks,
) -> Vec<String> {
    let mut titles: Vec<String> = vec!["source".into(), "target".into()];
    if let Some(header) = header {
        titles.extend(header.iter().skip(2).map(str::to_lowercase));
        return titles;
    }
    let width = sample.iter().map(StringRecord::len).max().unwrap_or(0);
    let has_weights = sample.iter().all(|row| row.get(2).is_none_or(is_number));
    titles.push(if has_weights { "weight" } else { "label" }.into());
    titles.extend((4..=width).map(|number| format!("column{number}")));
    if width > 2 {
        remarks.add(format!(
            "its columns are read as {}; `--columns` gives other titles",
            titles.join(",")
        ));
    }
    titles
}

/// Whether a comment at the top says that the graph is undirected, as those of SNAP and KONECT do.
pub(super) fn claims_no_direction(text: &str) -> bool {
    let end = lines_of_edges(text)
        .next()
        .map_or(0, |(bytes, _)| bytes.start);
    let comments = text[..end].to_lowercase();
    comments.contains("undirected") || comments.starts_with("% sym")
}

/// Whether its edges have their attributes in Python's dictionaries, as networkx writes them by default.
pub(in crate::formats) fn has_dictionaries(text: &str) -> bool {
    lines_of_edges(text)
        .take(SAMPLE)
        .any(|(_, line)| line.contains('{') && line.ends_with('}'))
}

/// Whether the first lines of a text are edges, and not prose or a table of things with a header.
pub(in crate::formats) fn resembles_edge_list(head: &str) -> bool {
    let delimiter = find_delimiter(head);
    let sample = sample(head, delimiter);
    let Some(first) = sample.first().filter(|_| matches!(delimiter, b' ' | b'\t')) else {
        return false;
    };
    let is_id = |field: &str| !field.contains(['(', '=', ';', ',']);
    if !sample
        .iter()
        .all(|row| row.len() > 1 && is_id(&row[0]) && is_id(&row[1]))
    {
        return false;
    }
    // The lines of an adjacency list, which networkx marks so, have any number of neighbours.
    let widths = sample.iter().map(StringRecord::len);
    let is_adjacency = head.contains("\n# GMT ")
        || (widths.clone().max() > Some(3) && widths.clone().min() < widths.max());
    let has_row_names =
        is_parted_by_spaces(head) && sample.get(1).is_some_and(|row| row.len() > first.len());
    if has_row_names || (is_adjacency && !has_dictionaries(head)) {
        return false;
    }
    if has_dictionaries(head) || has_titles_of_ends(first) {
        return true;
    }
    let has_title = |column: usize| has_title_above_numbers(&sample, column);
    let is_table =
        has_usual_title(first) || has_title(0) != has_title(1) || (has_title(2) && !has_title(0));
    let has_only_numbers_more = sample[1..]
        .iter()
        .all(|row| row.iter().skip(2).all(is_number));
    let is_even = sample.iter().all(|row| row.len() == first.len());
    let has_labels = is_even && first.len() == 3 && !head.contains('\t');
    let is_commented = head.trim_start().starts_with(['#', '%']);
    let is_one_sentence = sample.len() == 1 && !first.iter().skip(2).all(is_number);
    !is_table
        && !is_one_sentence
        && (has_only_numbers_more || has_labels || (is_even && is_commented))
}
