//! The results of inner searches that took long, by their inputs.
//!
//! This is for the aggregates and `Not`s whose [groups](super::groups) are not kept up to date: all those
//! of a lookup, and those of a rule that cannot bind their own inputs. A result stands until one of the
//! memories that it has read changes.

use crate::value::{Map, Word};
use smallvec::SmallVec;

/// It starts again when it has this many results.
const MOST_RESULTS: usize = 1 << 18;

/// The index of an item, the view of the rows, and the values of the inputs.
pub(super) type Question = (usize, u64, SmallVec<[Word; 2]>);

#[derive(Clone, Default)]
pub(super) struct Memo {
    /// Each with the sum of its memories' versions.
    results: Map<Question, (u64, Word)>,
    /// A bit for each item that may have a result, by its index modulo 64.
    items: u64,
    /// If it has a handle, it ends before the graph changes, so that the handle keeps its meaning.
    pub is_brief: bool,
    /// Whether some input or result has a handle.
    pub has_handle: bool,
}

impl Memo {
    pub fn for_lookup() -> Self {
        Self {
            is_brief: true,
            ..Self::default()
        }
    }

    #[inline(always)]
    pub fn may_know(&self, item: usize) -> bool {
        self.items >> (item % 64) & 1 == 1
    }

    pub fn get(&self, question: &Question, version: u64) -> Option<Word> {
        let known = self.results.get(question)?;
        (known.0 == version).then_some(known.1)
    }

    pub fn insert(&mut self, question: Question, version: u64, result: Word) {
        if self.results.len() >= MOST_RESULTS {
            self.results.clear();
        }
        self.items |= 1 << (question.0 % 64);
        self.results.insert(question, (version, result));
    }
}
