//! Functions that give a new text or list. Rhai's functions of these names change their first argument
//! in place, which is of no use in an expression.

use super::entry::Entry;
use crate::program::bounded::MAX_TEXT;
use crate::value::{Fallible, Value, fail};
use std::fmt::Write;

pub(super) const ENTRIES: &[Entry] = &[
    Entry::new("trim", 1..=1, trim, "text").not_for_scripts(),
    Entry::new("replace", 3..=3, replace, "three texts").not_for_scripts(),
    Entry::new("sort", 1..=1, sort, "a list").not_for_scripts(),
    Entry::new("reverse", 1..=1, reverse, "a list or text").not_for_scripts(),
    Entry::new(
        "join",
        1..=2,
        join,
        "a list, and perhaps text to put between its items",
    ),
];

pub(super) fn check_length(bytes: usize) -> Fallible<()> {
    if bytes > MAX_TEXT {
        fail!("the text would be longer than {MAX_TEXT} bytes");
    }
    Ok(())
}

fn trim(arguments: &[Value]) -> Fallible<Option<Value>> {
    Ok(arguments[0].as_text().map(|text| text.trim().into()))
}

fn replace(arguments: &[Value]) -> Fallible<Option<Value>> {
    let [Value::Text(text), Value::Text(old), Value::Text(new)] = arguments else {
        return Ok(None);
    };
    let finds = text.matches(old).count();
    let kept = text.len() - finds * old.len();
    check_length(finds.saturating_mul(new.len()).saturating_add(kept))?;
    Ok(Some(text.replace(old, new).into()))
}

fn sort(arguments: &[Value]) -> Fallible<Option<Value>> {
    Ok(arguments[0].as_list().map(|items| {
        let mut items = items.to_vec();
        items.sort();
        Value::List(items)
    }))
}

fn reverse(arguments: &[Value]) -> Fallible<Option<Value>> {
    Ok(match &arguments[0] {
        Value::List(items) => Some(Value::List(items.iter().rev().cloned().collect())),
        Value::Text(text) => Some(Value::Text(text.chars().rev().collect())),
        _ => None,
    })
}

/// Writes each item as `Print` does.
fn join(arguments: &[Value]) -> Fallible<Option<Value>> {
    let (items, between) = match arguments {
        [Value::List(items)] => (items, ""),
        [Value::List(items), Value::Text(between)] => (items, between.as_str()),
        _ => return Ok(None),
    };
    let mut text = String::new();
    for (at, item) in items.iter().enumerate() {
        let between = if at == 0 { "" } else { between };
        write!(text, "{between}{item}").expect("a string takes anything");
        check_length(text.len())?;
    }
    Ok(Some(text.into()))
}
