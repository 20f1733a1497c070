//! What programs and people write in JSON although it has no place there: Python's `NaN` and `Infinity`,
//! comments, and a comma before a closing bracket.

use crate::formats::Remarks;

/// The length of the string that `text` begins with, quotes included.
pub(super) fn string_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let mut at = 1;
    while let Some(found) = bytes
        .get(at..)
        .and_then(|rest| memchr::memchr2(b'"', b'\\', rest))
    {
        at += found;
        if bytes[at] == b'"' {
            return at + 1;
        }
        at += 2;
    }
    text.len()
}

/// The length of the comment that `text` begins with, if it does.
fn comment_length(text: &str) -> Option<usize> {
    match text.as_bytes() {
        [b'/', b'/', ..] => Some(text.find('\n').unwrap_or(text.len())),
        [b'/', b'*', ..] => Some(
            text[2..]
                .find("*/")
                .map_or(text.len(), |at| at + "/**/".len()),
        ),
        _ => None,
    }
}

/// The text as strict JSON on the same lines, unless it has none of those things.
pub(in crate::formats) fn mended(text: &str, remarks: &mut Remarks) -> Option<String> {
    let mut out = String::with_capacity(text.len());
    let mut rest = text;
    // Where in `out` a comma stands that only white space has followed so far.
    let mut last_comma = None;
    while let Some(letter) = rest.chars().next() {
        let constant = ["NaN", "Infinity", "-Infinity"]
            .into_iter()
            .find(|own| rest.starts_with(own));
        if let Some(length) = comment_length(rest) {
            if rest.starts_with("/*") && !rest[2..length].ends_with("*/") {
                return None;
            }
            remarks.add("comments are skipped");
            out.extend(rest[..length].matches('\n'));
            rest = &rest[length..];
            continue;
        }
        let length = if letter == '"' {
            string_length(rest)
        } else {
            constant.map_or(letter.len_utf8(), str::len)
        };
        if let (Some(at), ']' | '}') = (last_comma, letter) {
            remarks.add("a comma before a closing bracket is skipped");
            out.replace_range(at..=at, " ");
        }
        if !letter.is_whitespace() {
            last_comma = (letter == ',').then_some(out.len());
        }
        if constant.is_some() {
            remarks
                .add("NaN and Infinity are no numbers here, and give no attribute, as `null` does");
            out.push_str("null");
        } else {
            out.push_str(&rest[..length]);
        }
        rest = &rest[length..];
    }
    (out != text).then_some(out)
}
