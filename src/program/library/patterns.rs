//! Regular expressions. A search takes time in proportion to the text.

use super::entry::Entry;
use crate::value::{Fallible, Map, Value, fail};
use regex::{Regex, RegexBuilder};
use std::cell::RefCell;
use std::rc::Rc;

const LONGEST_PATTERN: usize = 64 << 10;
/// The most that one compiled pattern may take.
const MOST_BYTES: usize = 4 << 20;
/// Most patterns are small, and each thread keeps many of those, for rules that take them from a table.
const SMALL_BYTES: usize = 32 << 10;
/// What the patterns that one thread keeps may take, if each is as large as it may be.
const KEPT_BYTES: usize = 128 << 20;

pub(super) const ENTRIES: &[Entry] = &[
    Entry::new("matches", 2..=2, matches, "text and a regular expression").checking(&[(1, check)]),
    Entry::new("captures", 2..=2, captures, "text and a regular expression")
        .checking(&[(1, check)]),
];

#[derive(Default)]
struct Compiled {
    by_pattern: Map<Box<str>, Rc<Regex>>,
    bytes: usize,
}

thread_local! {
    static COMPILED: RefCell<Compiled> = RefCell::default();
}

/// Also gives the most bytes that it takes.
fn compile(pattern: &str) -> Fallible<(Regex, usize)> {
    if pattern.len() > LONGEST_PATTERN {
        fail!("the regular expression is longer than {LONGEST_PATTERN} bytes");
    }
    for bytes in [SMALL_BYTES, 8 * SMALL_BYTES, MOST_BYTES] {
        let mut builder = RegexBuilder::new(pattern);
        match builder.size_limit(bytes).dfa_size_limit(4 * bytes).build() {
            Ok(regex) => return Ok((regex, bytes)),
            Err(regex::Error::CompiledTooBig(_)) => {}
            Err(error) => {
                // The lines before the last one draw the pattern.
                let message = error.to_string();
                let cause = message.lines().next_back().unwrap_or_default();
                let cause = cause.trim_start_matches("error: ");
                fail!("the regular expression is invalid: {cause}");
            }
        }
    }
    fail!("the regular expression is too large: it would take more than {MOST_BYTES} bytes");
}

fn regex(pattern: &str) -> Fallible<Rc<Regex>> {
    COMPILED.with_borrow_mut(|kept| {
        if let Some(regex) = kept.by_pattern.get(pattern) {
            return Ok(regex.clone());
        }
        let (regex, bytes) = compile(pattern)?;
        if kept.bytes + bytes > KEPT_BYTES {
            *kept = Compiled::default();
        }
        let regex = Rc::new(regex);
        kept.bytes += bytes;
        kept.by_pattern.insert(pattern.into(), regex.clone());
        Ok(regex)
    })
}

fn check(pattern: &str) -> Fallible<()> {
    regex(pattern).map(drop)
}

fn matches(arguments: &[Value]) -> Fallible<Option<Value>> {
    let [Value::Text(text), Value::Text(pattern)] = arguments else {
        return Ok(None);
    };
    Ok(Some(regex(pattern)?.is_match(text).into()))
}

/// A group that took no part in the find is empty text, so that the others keep their places.
fn captures(arguments: &[Value]) -> Fallible<Option<Value>> {
    let [Value::Text(text), Value::Text(pattern)] = arguments else {
        return Ok(None);
    };
    let found = regex(pattern)?.captures(text);
    let groups = found.iter().flat_map(|found| found.iter().skip(1));
    let texts: Vec<&str> = groups
        .map(|own| own.map_or("", |own| own.as_str()))
        .collect();
    super::sequences::check_length(texts.iter().map(|text| text.len()).sum())?;
    Ok(Some(texts.into()))
}
