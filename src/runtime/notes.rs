//! Text that is kept beside the graph, and is written in the same commits.

use crate::store::{Batch, Op, Outcome, decode, encode};
use std::collections::BTreeMap;
use std::ops::Bound;

/// The store knows a note by its number, so that a key may be any text.
#[derive(Clone, Default)]
pub(super) struct Notes {
    all: BTreeMap<String, (u64, String)>,
    last_number: u64,
    /// The key of each note that the store has yet to hear of.
    unwritten: BTreeMap<u64, String>,
}

pub(super) const STORE_PREFIX: &str = "note/";

impl Notes {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.all.get(key).map(|note| note.1.as_str())
    }

    pub fn under<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        let from = self.all.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
        from.take_while(move |note| note.0.starts_with(prefix)).map(|(key, note)| (key.as_str(), note.1.as_str()))
    }

    pub fn set(&mut self, key: &str, text: Option<String>, has_store: bool) {
        if self.get(key) == text.as_deref() {
            return;
        }
        let number = self.all.remove(key).map_or(self.last_number + 1, |old| old.0);
        self.last_number = self.last_number.max(number);
        self.all.extend(text.map(|text| (key.into(), (number, text))));
        self.unwritten.extend(has_store.then(|| (number, key.into())));
    }

    pub fn mark_all(&mut self) {
        self.unwritten = self.all.iter().map(|(key, note)| (note.0, key.clone())).collect();
    }

    pub fn write(&mut self, batch: &mut Batch) {
        for (number, key) in std::mem::take(&mut self.unwritten) {
            let value = self.all.get(&key).filter(|note| note.0 == number).map(|note| encode(&(&key, &note.1)));
            batch.push(&Op::Note(format!("{STORE_PREFIX}{number}"), value));
        }
    }

    pub fn read(&mut self, store_key: &str, value: &[u8]) -> Outcome<()> {
        let number = store_key[STORE_PREFIX.len()..].parse().map_err(crate::store::damaged)?;
        let (key, text) = decode(value)?;
        self.last_number = self.last_number.max(number);
        self.all.insert(key, (number, text));
        Ok(())
    }
}
