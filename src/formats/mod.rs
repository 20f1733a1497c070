//! Reading and writing other tools' files.
//!
//! Every reader hands its elements to the one loader, each with its place in its own file. So all
//! formats share the loader's checks, and its errors quote the right line.

mod declared;
mod document;
mod encoding;
mod exact;
mod export;
mod flat;
mod flaw;
mod format;
mod graphml;
mod import;
mod imports;
mod json;
mod notation;
mod options;
#[cfg(feature = "cluster")]
mod parts;
mod rdf;
mod statements;
mod table;

pub use declared::ColumnType;
#[cfg(feature = "cluster")]
pub(crate) use document::{Item, MAX_LIST_DEPTH, is_shallow};
pub(crate) use export::export;
pub use export::{Export, Exported};
#[cfg(feature = "cluster")]
pub(crate) use flat::{Census, FlatTables, Layout, Link, Role};
pub use format::Format;
pub use import::Imported;
pub use options::{Column, Import};
pub use table::Table;
#[cfg(feature = "cluster")]
pub(crate) use table::{Cell, EdgePart, Findings, Obstacle, SurveyedPart};

use flaw::{Flaw, Lines, Reading, Remarks};

/// An integer that is written as this crate would write it, so `01067` and `+7` are not.
#[inline]
fn plain_int(text: &str) -> Option<i64> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let is_plain = text == "0" || matches!(digits.as_bytes(), [b'1'..=b'9', ..]);
    if is_plain { text.parse().ok() } else { None }
}

/// How many lines end in the text, by `\n`, `\r\n` or `\r`.
fn count_breaks(text: &str) -> usize {
    memchr::memchr2_iter(b'\n', b'\r', text.as_bytes())
        .filter(|&at| !text[at..].starts_with("\r\n"))
        .count()
}
