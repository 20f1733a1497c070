//! The elements that must be matched afresh in a round, each with what about it has changed.

use crate::graph::Id;
use crate::rete::memory::touch;
use crate::value::{BATCH, Map, Runs};

/// Up to this many elements, a search of the list beats a map.
const SEARCHED: usize = 8;

#[derive(Clone, Default)]
pub(super) struct Dirty {
    /// Elements that have no row yet, and are to be matched against every memory.
    pub created: Runs,
    /// Elements that are to be matched against the memories that are new.
    pub candidates: Runs,
    /// Any others, each once, with the bits of [`touch`](crate::rete::memory::touch).
    touched: Vec<(Id, u64)>,
    /// How many of those have been taken.
    taken: usize,
    /// The place of each element in `touched`, but for the first few.
    places: Map<Id, u32>,
}

impl Dirty {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.touched.is_empty() && self.created.is_empty() && self.candidates.is_empty()
    }

    #[inline]
    pub fn touch(&mut self, id: Id, what: u64) {
        let mut first_few = self.touched.iter_mut().take(SEARCHED);
        if let Some((_, known)) = first_few.find(|entry| entry.0 == id) {
            *known |= what;
        } else if self.touched.len() < SEARCHED {
            self.touched.push((id, what));
        } else {
            self.touch_among_many(id, what);
        }
    }

    #[inline(never)]
    fn touch_among_many(&mut self, id: Id, what: u64) {
        let end = self.touched.len() as u32;
        let place = *self.places.entry(id).or_insert(end);
        if place == end {
            self.touched.push((id, 0));
        }
        self.touched[place as usize].1 |= what;
    }

    /// Moves the next few elements to `batch`, and tells whether there were any. None may be added
    /// until all have been taken.
    #[inline]
    pub fn take_batch(&mut self, batch: &mut Vec<(Id, u64)>) -> bool {
        /// Clearing a map costs its capacity, so a large one is not kept for small rounds.
        const KEPT_CAPACITY: usize = 512;
        batch.clear();
        if !self.created.is_empty() {
            self.created
                .take_first(BATCH, |id| batch.push((Id(id), touch::ALL)));
        }
        if !self.candidates.is_empty() {
            self.candidates
                .take_first(BATCH - batch.len(), |id| batch.push((Id(id), touch::FILL)));
        }
        while batch.len() < BATCH && self.taken < self.touched.len() {
            batch.push(self.touched[self.taken]);
            self.taken += 1;
        }
        if self.taken == self.touched.len() {
            self.taken = 0;
            self.touched.clear();
            if !self.places.is_empty() {
                self.places.clear();
                self.places.shrink_to(KEPT_CAPACITY);
                self.touched.shrink_to(KEPT_CAPACITY);
            }
        }
        !batch.is_empty()
    }
}
