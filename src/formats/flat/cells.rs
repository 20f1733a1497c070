//! A value as one cell of a flat table, and back.
//!
//! A number or a boolean is itself, and so is text that can be taken for nothing else. Other text
//! follows an apostrophe, and any other value is JSON, as a document has it; both are percent-encoded where need
//! be.

use crate::formats::exact::Exact;
use crate::formats::json::to_json;
use crate::formats::plain_int;
use crate::graph::Kind;
use crate::value::Value;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

/// The columns of the vertex table that are not attributes.
pub(super) const OWN_COLUMNS: [&str; 7] = [
    "id",
    "kind",
    "name",
    "directed",
    "key",
    "definition",
    "attributes",
];
/// These are percent-encoded, because readers do not agree on how to quote them.
const UNQUOTABLE: &AsciiSet = &CONTROLS.add(b'"').add(b'\\').add(b'%');

fn encoded(text: &str) -> String {
    let letter = |letter: char| {
        if letter.is_ascii() {
            utf8_percent_encode(&letter.to_string(), UNQUOTABLE).collect()
        } else {
            letter.to_string()
        }
    };
    if text.contains(|letter: char| letter.is_control() || "\"\\%".contains(letter)) {
        text.chars().map(letter).collect()
    } else {
        text.into()
    }
}

pub(super) fn write_cell(value: &Value) -> String {
    let text = match value {
        Value::Text(text) => text,
        // `read_cell` tells these apart by the first letter of their JSON.
        _ => return encoded(&to_json(&Exact(value))),
    };
    let is_safe = !text.starts_with(['=', '+', '-', '@'])
        && text.trim() == text
        && !text.contains(|letter: char| letter.is_control() || "\"\\".contains(letter));
    if is_safe && matches!(read_cell(text), Ok(Some(Value::Text(same))) if same == *text) {
        text.clone()
    } else {
        format!("'{}", encoded(text))
    }
}

/// Whether plain JSON would lose the type of the value, or of something in it.
pub(super) fn is_inexact(value: &Value) -> bool {
    value.as_text().is_none() && to_json(value) != to_json(&Exact(value))
}

pub(super) fn kind_named(cell: &str) -> Result<Kind, String> {
    let kind = Kind::ALL
        .into_iter()
        .find(|kind| kind.keyword().spelling() == cell);
    kind.ok_or_else(|| format!("`{cell}` is not a kind of element"))
}

/// Gives `None` for an empty cell.
pub(super) fn read_cell(cell: &str) -> Result<Option<Value>, String> {
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy();
    Ok(Some(match cell.as_bytes().first() {
        None => return Ok(None),
        Some(b'\'') => decoded(&cell[1..]).as_ref().into(),
        Some(b'[' | b'{') => {
            let read = serde_json::from_str::<Exact<Value>>(&decoded(cell));
            read.map_err(|error| error.to_string())?.0
        }
        Some(b'-' | b'0'..=b'9') if !cell.contains(['.', 'e', 'E']) => {
            plain_int(cell).map_or_else(|| cell.into(), Value::Int)
        }
        Some(b'-' | b'0'..=b'9' | b't' | b'f') => {
            serde_json::from_str(cell).unwrap_or_else(|_| cell.into())
        }
        _ => cell.into(),
    }))
}
