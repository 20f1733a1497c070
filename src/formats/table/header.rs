//! Whether the row that is taken for the header is one, judged by the rows below it.

use super::dialect::{has_usual_title, usual_width};
use super::numbers::{self, DecimalMark};
use crate::formats::{Flaw, Import, Reading, Remarks, plain_int};
use crate::value::Set;
use csv::StringRecord;

const HOW_TO_NAME: &str = "`--columns a,b` or `Columns=[a, b]`";

fn is_number(cell: &str) -> bool {
    numbers::read(cell.trim(), DecimalMark::Point).is_some()
}

fn is_year(cell: &str) -> bool {
    plain_int(cell.trim()).is_some_and(|year| (1800..=2200).contains(&year))
}

/// The cells of a column that are not blank.
fn cells_of(rows: &[StringRecord], column: usize) -> impl Iterator<Item = &str> + Clone {
    let cells = rows.iter().filter_map(move |row| row.get(column));
    cells.map(str::trim).filter(|cell| !cell.is_empty())
}

/// Whether the numbers in a header are titles: years in order, or a count from 0 or 1 beside a column of labels.
fn has_numbered_titles(header: &StringRecord, rows: &[StringRecord]) -> bool {
    let columns: Vec<usize> = (0..header.len())
        .filter(|&at| is_number(&header[at]))
        .collect();
    let titles: Option<Vec<i64>> = columns
        .iter()
        .map(|&at| plain_int(header[at].trim()))
        .collect();
    let Some(titles) = titles.filter(|titles| !titles.is_empty()) else {
        return false;
    };
    let is_ordered = titles.is_sorted_by(|a, b| a < b) || titles.is_sorted_by(|a, b| a > b);
    let has_years_below = |&at: &usize| cells_of(rows, at).all(is_year);
    let are_years =
        columns.iter().all(|&at| is_year(&header[at])) && !columns.iter().all(has_years_below);
    let is_count = matches!(titles[..], [0 | 1, _, _, ..])
        && titles
            .iter()
            .zip(titles[0]..)
            .all(|(&title, next)| title == next)
        && columns[0] > 0;
    is_ordered && (are_years || is_count)
}

/// A text with each run of digits as one `9`, so that `2026-01-31` and `2027-12-01` are alike.
fn pattern(cell: &str) -> String {
    let masked = cell
        .chars()
        .map(|letter| if letter.is_ascii_digit() { '9' } else { letter });
    let mut letters: Vec<char> = masked.collect();
    letters.dedup_by(|next, letter| *next == '9' && *letter == '9');
    letters.into_iter().collect()
}

/// The first title that looks like the cells below it, or is among the cells of any column.
fn title_like_data<'a>(header: &'a StringRecord, rows: &[StringRecord]) -> Option<&'a str> {
    // A header may stand in a table more than once.
    let others = rows.iter().filter(|&row| row != header);
    let all_cells: Set<&str> = others.flatten().map(str::trim).collect();
    let is_like_data = |&(column, title): &(usize, &str)| {
        let mut cells = cells_of(rows, column).peekable();
        let has_digit = title.contains(|letter: char| letter.is_ascii_digit());
        let is_alike =
            |cell: &str| (is_number(title) && is_number(cell)) || pattern(cell) == pattern(title);
        all_cells.contains(title) || (has_digit && cells.peek().is_some() && cells.all(is_alike))
    };
    let titles = header.iter().map(str::trim).enumerate();
    let (_, title) = titles
        .filter(|(_, title)| !title.is_empty())
        .find(is_like_data)?;
    Some(title)
}

/// Whether some title stands above cells that are plainly of another kind.
fn stands_out(header: &StringRecord, rows: &[StringRecord]) -> bool {
    let is_value = |cell: &str| {
        cell.contains(|letter: char| letter.is_ascii_digit())
            || cell.to_lowercase().parse::<bool>().is_ok()
    };
    header.iter().enumerate().any(|(column, title)| {
        let cells = cells_of(rows, column);
        !is_value(title) && cells.clone().filter(|cell| is_value(cell)).count() * 2 > cells.count()
    })
}

/// Fails if the header, which starts at the byte `start`, is surely data, and remarks on it if it may be.
pub(super) fn judge(
    header: &StringRecord,
    rows: &[StringRecord],
    start: usize,
    options: &Import,
    remarks: &mut Remarks,
) -> Reading<()> {
    let chosen = options.columns.iter().map(|(_, title)| title);
    let mut named = chosen.chain(options.declared.iter().map(|own| &own.title));
    let is_named = named.any(|own| {
        header
            .iter()
            .any(|title| title.trim().eq_ignore_ascii_case(own))
    });
    if has_usual_title(header) {
        return Ok(());
    }
    if has_numbered_titles(header, rows) {
        let first = header
            .iter()
            .find(|title| is_number(title))
            .unwrap_or_default()
            .trim();
        remarks.add(format!(
            "the numbers in the header are keys, which a rule writes as `Attribute(\"{first}\", $x)`; if that \
             line is data, name the columns with {HOW_TO_NAME}"
        ));
    } else if header.iter().filter(|title| is_number(title)).count() * 2 > header.len() {
        let hint = format!(
            "name the columns with {HOW_TO_NAME}, or confirm this line with `--header-line`"
        );
        return Err(Flaw::at(start, "this looks like data, not a header").hint(hint));
    } else if let Some(title) = title_like_data(header, rows) {
        remarks.add(format!(
            "its first row is taken for the header, although {title:?} looks like data; if there is no header, \
             name the columns with {HOW_TO_NAME}"
        ));
    } else if !is_named && !stands_out(header, rows) {
        remarks.add(format!(
            "its first row is taken for the header, although nothing tells it from the others; if there is no \
             header, name the columns with {HOW_TO_NAME}, and else confirm it with `--header-line`"
        ));
    }
    Ok(())
}

/// Whether the first row is a header that has no title above the first column, as R writes one above its row
/// names. `is_quoted` tells whether the text begins with a quote.
pub(super) fn lacks_first_title(sample: &[StringRecord], is_quoted: bool) -> bool {
    let [header, rows @ ..] = sample else {
        return false;
    };
    let width = header.len() + 1;
    if rows.is_empty() || usual_width(rows) != (rows.len(), width) || has_usual_title(&rows[0]) {
        return false;
    }
    let names: Set<&str> = cells_of(rows, 0).collect();
    let has_last_column = cells_of(rows, width - 1).next().is_some();
    // A caption has a row of titles below it, and titles are no numbers where the cells are.
    let has_numbers = |column: usize| cells_of(&rows[1..], column).any(is_number);
    let is_title =
        |column: usize| has_numbers(column) && rows[0][column].contains(char::is_alphabetic);
    let is_caption = (0..width).any(|column| is_title(column) && rows[0][column].trim() != "NA");
    // One cell alone is likelier a caption, and without quotes a stray delimiter in each row is likelier, unless
    // numbers speak against that.
    let has_numbers_first = rows[0].iter().any(is_number);
    let is_plausible = match (is_quoted, header.len()) {
        (true, 1) => has_numbers_first,
        (true, _) => true,
        (false, titles) => titles > 1 && has_numbers_first && !has_usual_title(header),
    };
    names.len() == rows.len()
        && has_last_column
        && !is_caption
        && is_plausible
        && !header.iter().any(is_number)
}
