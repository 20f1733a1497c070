//! Checks on what may be stored in the graph: names, keys and values.

use super::Env;
use crate::syntax::Keyword;
use crate::value::{Fallible, Key, View, Word, fail, is_record_key};

/// Fails unless the value can be a name, and gives it as the graph represents names.
#[inline]
pub(crate) fn check_name(name: Word, env: &mut Env<'_>) -> Fallible<Word> {
    if name.as_text().is_some() || name.as_small().is_some() {
        Ok(name)
    } else {
        check_rare_name(name, env)
    }
}

#[cold]
fn check_rare_name(name: Word, env: &mut Env<'_>) -> Fallible<Word> {
    match env.heap.view(name) {
        View::Scalar(scalar) if scalar.whole().is_some() => Ok(env.heap.name(name)),
        other => fail!(
            "a name is text or an integer, but {} is {}",
            env.show(name),
            other.type_name()
        ),
    }
}

#[inline]
pub(crate) fn attribute_key(key: Word, env: &Env<'_>) -> Fallible<Key> {
    match key.as_text() {
        Some(id) => Ok(Key(id)),
        None => fail!("an attribute's key is text, but {} is not", env.show(key)),
    }
}

/// Fails if a key that is written as `key=…` in `Set` or `Unset` is a reserved one.
pub(crate) fn check_settable(key: &str, is_edge: bool) -> Fallible<()> {
    let head = if is_edge {
        Keyword::Edge
    } else {
        Keyword::Vertex
    };
    if let Some(reserved) = head.reserved(key) {
        fail!(
            "`{reserved}` is part of an element's identity and cannot change; an attribute is \
             `Attribute({key:?}, …)`"
        );
    } else if key.starts_with('_') && !is_record_key(key) {
        fail!(
            "keys that start with `_` are reserved for terms; for data, write \
             `Attribute({key:?}, …)`"
        );
    }
    Ok(())
}

/// Fails if the value cannot be that of an attribute.
#[inline]
pub(crate) fn check_storable(value: Word, env: &Env<'_>) -> Fallible<Word> {
    if value.as_handle().is_none() && env.heap.has_handle(value) {
        fail!(
            "a stored list holds no handles, but {} does",
            env.show(value)
        );
    }
    Ok(value)
}
