//! Text that is kept beside the graph, and is written in the same commits.

use crate::store::{Batch, Op, Outcome, damaged, decode, encode};
use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

/// Before a note's number, it makes the key that a store has for the note.
pub(super) const STORE_PREFIX: &str = "note/";

#[derive(Clone)]
struct Note {
    /// The store knows a note by this, so that a key may be any text.
    number: u64,
    text: Arc<str>,
}

#[derive(Clone, Default)]
pub(crate) struct Notes {
    /// A copy shares it, since it may hold many messages.
    by_key: im::OrdMap<Arc<str>, Note>,
    last_number: u64,
    /// With a store: the key of each note that it has yet to hear of, by number.
    unwritten: Option<BTreeMap<u64, String>>,
}

impl Notes {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.by_key.get(key).map(|note| &*note.text)
    }

    /// The keys that start with `prefix`, in order, with their texts.
    pub fn under<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.starting_at(prefix)
            .take_while(move |(key, _)| key.starts_with(prefix))
    }

    /// The notes whose keys do not sort before `from`, in order.
    pub fn starting_at<'a>(
        &'a self,
        from: &str,
    ) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        let later = self
            .by_key
            .range::<_, str>((Bound::Included(from), Bound::Unbounded));
        later.map(|(key, note)| (&**key, &*note.text))
    }

    /// The first key that does not sort before `from`.
    pub fn first_key_from(&self, from: &str) -> Option<&str> {
        self.starting_at(from).next().map(|(key, _)| key)
    }

    /// Keeps a text under a key, or with `None` drops it.
    pub fn set(&mut self, key: &str, text: Option<String>) {
        if self.get(key) == text.as_deref() {
            return;
        }
        let number = self
            .by_key
            .remove(key)
            .map_or(self.last_number + 1, |old| old.number);
        self.last_number = self.last_number.max(number);
        if let Some(text) = text {
            self.by_key.insert(
                key.into(),
                Note {
                    number,
                    text: text.into(),
                },
            );
        }
        if let Some(unwritten) = &mut self.unwritten {
            unwritten.insert(number, key.into());
        }
    }

    /// From now on the notes go to a store, which has none of them yet.
    pub fn attach(&mut self) {
        self.unwritten = Some(
            self.by_key
                .iter()
                .map(|(key, note)| (note.number, key.to_string()))
                .collect(),
        );
    }

    /// A copy that goes to no store, in constant time.
    pub fn frozen(&self) -> Self {
        Self {
            by_key: self.by_key.clone(),
            last_number: self.last_number,
            unwritten: None,
        }
    }

    /// From now on there is no store.
    pub fn detach(&mut self) {
        self.unwritten = None;
    }

    pub fn write(&mut self, batch: &mut Batch) {
        let Some(unwritten) = &mut self.unwritten else {
            return;
        };
        for (number, key) in std::mem::take(unwritten) {
            // The key may have been dropped and set again, under another number.
            let note = self
                .by_key
                .get(key.as_str())
                .filter(|note| note.number == number);
            let value = note.map(|note| encode(&(&key, &*note.text)));
            batch.push(&Op::Note(format!("{STORE_PREFIX}{number}"), value));
        }
    }

    /// Takes in a note that a store has.
    pub(super) fn read(&mut self, store_key: &str, value: &[u8]) -> Outcome<()> {
        let number = store_key[STORE_PREFIX.len()..].parse().map_err(damaged)?;
        let (key, text): (String, String) = decode(value)?;
        self.last_number = self.last_number.max(number);
        self.by_key.insert(
            key.into(),
            Note {
                number,
                text: text.into(),
            },
        );
        Ok(())
    }
}
