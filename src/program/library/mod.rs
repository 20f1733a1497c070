//! The standard functions that are the language's own, and not Rhai's. Expressions call them
//! directly, and `script_values.rs` gives them to scripts.

mod calendar;
mod chance;
mod entry;
mod numbers;
mod patterns;
mod sequences;

pub(super) use chance::native_draw;
pub(super) use entry::Entry;
pub(super) use numbers::{EXTENDED, extend};

pub(super) fn entries() -> impl Iterator<Item = &'static Entry> {
    let tables = [
        numbers::ENTRIES,
        calendar::ENTRIES,
        patterns::ENTRIES,
        sequences::ENTRIES,
        chance::ENTRIES,
    ];
    tables.into_iter().flatten()
}

pub(super) fn find(name: &str, arity: usize) -> Option<&'static Entry> {
    entries().find(|entry| entry.name == name && entry.arity.contains(&arity))
}
