//! Parsing the parts of a JSON text one at a time, so that an error has its place in the whole.

use super::lenient::string_length;
use crate::formats::{Flaw, Reading};
use serde::Deserialize;
use serde_json::value::RawValue;

/// The deepest nesting that is read.
pub(in crate::formats) const MAX_DEPTH: usize = 128;

pub(in crate::formats) fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

/// An object's fields in order, with any repeats.
pub(in crate::formats) struct Fields<'a> {
    pub entries: Vec<(String, &'a RawValue)>,
}

impl<'a> Fields<'a> {
    /// The text of the first field with this key.
    pub fn get(&self, wanted: &str) -> Option<&'a str> {
        let &(_, value) = self.entries.iter().find(|(key, _)| key == wanted)?;
        Some(value.get())
    }
}

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_map(Fields {
            entries: Vec::new(),
        })
    }
}

impl<'de> serde::de::Visitor<'de> for Fields<'de> {
    type Value = Self;

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: serde::de::MapAccess<'de>>(mut self, mut fields: A) -> Result<Self, A::Error> {
        while let Some(entry) = fields.next_entry()? {
            self.entries.push(entry);
        }
        Ok(self)
    }
}

/// The byte of `text` at which `part`, a slice of it, starts.
pub(in crate::formats) fn offset(text: &str, part: &str) -> usize {
    part.as_ptr().addr() - text.as_ptr().addr()
}

/// Parses `part`, which is a slice of `text`.
pub(in crate::formats) fn parse<'a, T: Deserialize<'a>>(text: &str, part: &'a str) -> Reading<T> {
    serde_json::from_str(part).map_err(|error| misread(offset(text, part), part, &error))
}

/// The values of a text that has one, or many in a row.
pub(in crate::formats) fn values(text: &str) -> Reading<Vec<&RawValue>> {
    let values = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
    values
        .collect::<Result<_, _>>()
        .map_err(|error| misread(0, text, &error))
}

/// Fails if the text is nested too deep, for a parser that has no such limit of its own.
pub(in crate::formats) fn check_depth(text: &str) -> Reading<()> {
    let mut depth = 0usize;
    let mut at = 0;
    while let Some(&byte) = text.as_bytes().get(at) {
        match byte {
            b'"' => at += string_length(&text[at..]) - 1,
            b'[' | b'{' if depth == MAX_DEPTH => {
                return Err(Flaw::at(
                    at,
                    format!("this is nested more than {MAX_DEPTH} deep"),
                ));
            }
            b'[' | b'{' => depth += 1,
            // The text is not parsed yet, so it may close more than it has opened.
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        at += 1;
    }
    Ok(())
}

/// The flaw for an error in a `part` that begins at the byte `start`. The parser's own line and
/// column count from there, so they are cut from its message.
fn misread(start: usize, part: &str, error: &serde_json::Error) -> Flaw {
    let before: usize = part
        .split_inclusive('\n')
        .take(error.line().saturating_sub(1))
        .map(str::len)
        .sum();
    let message = error.to_string();
    Flaw::at(
        start + before + error.column().saturating_sub(1),
        message
            .rsplit_once(" at line ")
            .map_or(&*message, |(cause, _)| cause),
    )
}
