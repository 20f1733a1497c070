//! Finding elements by the values of their attributes, through [indexes](super::indexes) if there are any.
//!
//! Whether there is an index depends on what others have asked. So it never shows in what a search finds,
//! nor in the order.

use super::attribute_index::{AttributeIndex, Sought};
use super::{Graph, Id};
use crate::value::{Heap, Key, Word};

/// What a search by attributes has found.
pub(crate) struct Found {
    /// In ascending order. Some may not be alive. `None` if they would be too many.
    pub ids: Option<Vec<Id>>,
    /// How many elements it went through for want of an index, or to build one.
    pub scanned: u64,
}

impl Graph {
    /// The elements that have what one of the `sought` asks for: whichever is rarest, or nearly so.
    /// It gives up on finding `too_many`.
    pub fn elements_with(&self, heap: &Heap, sought: &[Sought], too_many: usize) -> Found {
        let mut scanned = 0;
        let mut indexes = smallvec::SmallVec::<[AttributeIndex; 2]>::new();
        let mut ids = rarest(sought.len(), too_many, |at, most| {
            if at == indexes.len() {
                let build = || {
                    scanned += u64::from(self.end);
                    AttributeIndex::build(self.values_of(sought[at].key), heap)
                };
                indexes.push(self.indexes.get(sought[at].key, self.len(), heap, build)?);
            }
            Some(indexes[at].find(&sought[at]).take(most).collect())
        });
        if ids.is_none() {
            let lists: Vec<Vec<Id>> = sought.iter().map(|one| self.scan(heap, one)).collect();
            scanned += u64::from(self.end);
            ids = rarest(lists.len(), too_many, |at, most| {
                Some(lists[at].iter().copied().take(most).collect())
            });
        }
        let mut ids = ids.expect("a scan always has an answer");
        ids.sort_unstable();
        Found {
            ids: (ids.len() < too_many).then_some(ids),
            scanned,
        }
    }

    fn values_of(&self, key: Key) -> impl Iterator<Item = (Id, Word)> + '_ {
        let ids = (0..self.end).map(Id);
        ids.filter_map(move |id| Some((id, self[id].get(key).some()?)))
    }

    fn scan(&self, heap: &Heap, sought: &Sought) -> Vec<Id> {
        let values = self.values_of(sought.key);
        let found = values.filter(|&(id, value)| sought.includes(value, id, heap));
        found.map(|(id, _)| id).collect()
    }

    /// At the end of a transaction.
    #[inline]
    pub(super) fn settle_indexes(&mut self, heap: &Heap) {
        if self.indexes.end_transaction() {
            let build = |key: Key| AttributeIndex::build(self.values_of(key), heap);
            self.indexes.revise(self.len(), heap, build);
        }
    }
}

/// Of `count` lists, the first that is about as short as any. `start(at, most)` gives up to `most` ids
/// of one list, so the cost follows the shortest. `None` as soon as `start` gives that. If all have
/// `too_many`, it gives so many of the last.
fn rarest(
    count: usize,
    too_many: usize,
    mut start: impl FnMut(usize, usize) -> Option<Vec<Id>>,
) -> Option<Vec<Id>> {
    const GROWTH: usize = 4;
    debug_assert!(count > 0);
    let mut most = if count == 1 { usize::MAX } else { GROWTH };
    loop {
        for at in 0..count {
            let ids = start(at, most.min(too_many))?;
            if ids.len() < most.min(too_many) || (most >= too_many && at + 1 == count) {
                return Some(ids);
            }
        }
        most *= GROWTH;
    }
}
