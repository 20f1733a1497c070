//! The matches that `OnError(skip)` has set aside, because one of their facts cannot be written.

use super::guards::MatchKey;
use crate::graph::{Change, Graph, Rank};
use crate::value::{Map, Marks, Word};
use std::collections::{BTreeMap, BTreeSet};

/// A match's own facts may be what stands in its way, so it gets only so many tries in one transaction.
const TRIES: u8 = 8;

#[derive(Clone)]
pub(crate) struct Match {
    pub frame: Box<[Word]>,
    pub rank: Rank,
}

/// A match that has been set aside.
#[derive(Clone)]
pub(crate) struct Aside {
    pub own: Match,
    /// The place of its failing claim among its claims.
    pub failing: usize,
    /// The name of a node that this claim lacks, or [`Word::NONE`] if something else is in its way.
    pub awaits: Word,
}

#[derive(Clone, Default)]
pub(crate) struct Skipped {
    aside: BTreeMap<MatchKey, Aside>,
    /// The same by what they wait for.
    waiting: BTreeSet<(Word, MatchKey)>,
    /// The matches of this transaction that named a missing element. They are looked at before all others.
    doubtful: BTreeMap<MatchKey, Match>,
    tries: Map<MatchKey, u8>,
    /// How much of the graph's log has been searched for what may let a match in again.
    log_read: usize,
}

impl Skipped {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.aside.is_empty() && self.doubtful.is_empty()
    }

    pub fn doubt(&mut self, key: MatchKey, frame: &[Word], rank: Rank) {
        let frame = frame.into();
        self.doubtful.insert(key, Match { frame, rank });
    }

    /// A match has ended. Tells whether it had been set aside, so that it has no claims to take back.
    pub fn forget(&mut self, key: MatchKey) -> bool {
        self.doubtful.remove(&key);
        self.take_out(key).is_some()
    }

    fn take_out(&mut self, key: MatchKey) -> Option<Aside> {
        let aside = self.aside.remove(&key)?;
        self.waiting.remove(&(aside.awaits, key));
        Some(aside)
    }

    pub fn is_aside(&self, key: MatchKey) -> bool {
        self.aside.contains_key(&key)
    }

    pub fn take_doubtful(&mut self) -> BTreeMap<MatchKey, Match> {
        std::mem::take(&mut self.doubtful)
    }

    /// Tells whether that is news.
    pub fn set_aside(&mut self, key: MatchKey, aside: Aside) -> bool {
        self.take_out(key);
        self.waiting.insert((aside.awaits, key));
        self.aside.insert(key, aside);
        !self.tries.contains_key(&key)
    }

    /// The matches that the graph's changes since the last call may have helped.
    #[inline]
    pub fn take_worth_retrying(&mut self, graph: &Graph) -> Vec<(MatchKey, Aside)> {
        if self.aside.is_empty() {
            return Vec::new();
        }
        let unread = std::mem::replace(&mut self.log_read, graph.log().len());
        let mut arrived = BTreeSet::new();
        for change in graph.log().since(unread) {
            match change {
                // An undo is not logged, so what the log has as removed may be back.
                Change::Created(_) | Change::Removed { .. } => {
                    arrived.extend([graph[change.subject()].name, Word::NONE]);
                }
                Change::Unlinked { .. } => arrived.extend([Word::NONE]),
                _ => {}
            }
        }
        let waiting_for = |name| {
            self.waiting
                .range((name, (0, 0))..=(name, (u32::MAX, u64::MAX)))
        };
        // The order of words is that of the heap, which a result must not depend on.
        let keys: BTreeSet<MatchKey> = arrived
            .into_iter()
            .flat_map(waiting_for)
            .map(|own| own.1)
            .collect();
        keys.into_iter()
            .map(|key| (key, self.aside[&key].clone()))
            .collect()
    }

    /// Takes a match in again, unless it has had all its tries. Tells whether it has.
    pub fn let_in(&mut self, key: MatchKey) -> bool {
        let tries = self.tries.entry(key).or_default();
        if *tries == TRIES {
            return false;
        }
        *tries += 1;
        if let Some(aside) = self.take_out(key) {
            self.doubtful.insert(key, aside.own);
        }
        true
    }

    #[inline]
    pub fn end_transaction(&mut self) {
        self.log_read = 0;
        if !self.doubtful.is_empty() || !self.tries.is_empty() {
            self.doubtful.clear();
            self.tries = Map::default();
        }
    }

    pub fn mark(&self, marks: &mut Marks) {
        for aside in self.aside.values() {
            marks.all(aside.own.frame.iter().copied().chain([aside.awaits]));
        }
    }
}
