//! The matches that `OnError(skip)` has set aside, because one of their facts cannot be written.

use super::guards::MatchKey;
use crate::graph::{Change, Graph, Rank};
use crate::value::{Map, Marks, Word};
use std::collections::BTreeMap;

/// A match's own facts may be what stands in its way, so it gets only so many tries in one transaction.
const TRIES: u8 = 8;

#[derive(Clone)]
pub(crate) struct Match {
    pub frame: Box<[Word]>,
    pub rank: Rank,
}

#[derive(Clone, Default)]
pub(crate) struct Skipped {
    /// Each with the place of its failing claim among its claims.
    aside: BTreeMap<MatchKey, (Match, usize)>,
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
        self.aside.remove(&key).is_some()
    }

    pub fn is_aside(&self, key: MatchKey) -> bool {
        self.aside.contains_key(&key)
    }

    pub fn take_doubtful(&mut self) -> BTreeMap<MatchKey, Match> {
        std::mem::take(&mut self.doubtful)
    }

    /// `failing` is the place of the claim that cannot be met. Tells whether that is news.
    pub fn set_aside(&mut self, key: MatchKey, own: Match, failing: usize) -> bool {
        self.aside.insert(key, (own, failing));
        !self.tries.contains_key(&key)
    }

    /// The matches that are set aside, if the graph has changed since the last call in a way that may help one.
    #[inline]
    pub fn take_worth_retrying(&mut self, graph: &Graph) -> Vec<(MatchKey, Match, usize)> {
        if self.aside.is_empty() {
            return Vec::new();
        }
        let may_help = |change: Change| {
            matches!(
                change,
                Change::Created(_) | Change::Removed { .. } | Change::Unlinked { .. }
            )
        };
        let unread = std::mem::replace(&mut self.log_read, graph.log().len());
        if !graph.log().since(unread).any(may_help) {
            return Vec::new();
        }
        let all = self.aside.iter();
        all.map(|(&key, (own, failing))| (key, own.clone(), *failing))
            .collect()
    }

    /// Takes a match in again, unless it has had all its tries. Tells whether it has.
    pub fn let_in(&mut self, key: MatchKey) -> bool {
        let tries = self.tries.entry(key).or_default();
        if *tries == TRIES {
            return false;
        }
        *tries += 1;
        self.doubtful
            .extend(self.aside.remove(&key).map(|(own, _)| (key, own)));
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
        for (own, _) in self.aside.values() {
            marks.all(own.frame.iter().copied());
        }
    }
}
