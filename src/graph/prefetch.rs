//! Reading elements ahead of their use. [`crate::value::prefetch`] has the idea.

use super::{Graph, Id};
use crate::value::{BATCH, Word, prefetch};
use smallvec::SmallVec;

impl Graph {
    /// The element that a name or a handle most likely means, found without reading it.
    #[inline(always)]
    pub fn guess(&self, value: Word) -> Option<Id> {
        match value.as_handle() {
            Some(id) => Some(Id(id)),
            None => self.nodes.guess(value),
        }
    }

    /// Prefetches what finding a name's element reads.
    #[inline(always)]
    pub fn prefetch_name(&self, value: Word) {
        if value.as_handle().is_none() {
            self.nodes.prefetch(value);
        }
    }

    #[inline(always)]
    pub fn prefetch_element(&self, id: Id) {
        // An element may lie across two cache lines, and these are its first and last fields.
        let element = &self[id];
        prefetch(element.name.0 ^ u64::from(element.term));
    }

    /// Prefetches an element, and what making an edge at it changes.
    #[inline(always)]
    pub fn prefetch_end(&self, id: Id) {
        self.prefetch_element(id);
        self.neighbours.prefetch(id);
    }

    /// Prefetches the attributes of an element, which should be in the cache itself.
    #[inline(always)]
    pub fn prefetch_attributes(&self, id: Id) {
        prefetch(self[id].attributes.len());
        self.elements.prefetch_for_writing(id.0);
    }

    /// Prefetches the elements that names or handles mean, with their attributes.
    pub fn prefetch_values(&self, values: impl Iterator<Item = Word> + Clone) {
        for value in values.clone() {
            self.prefetch_name(value);
        }
        let ids = values.filter_map(|value| self.guess(value));
        for id in ids.clone() {
            self.prefetch_element(id);
        }
        for id in ids {
            self.prefetch_attributes(id);
        }
    }

    /// Prefetches what finding the identities with these hashes reads.
    pub fn prefetch_identities(&self, hashes: &[u64]) {
        for &hash in hashes {
            self.prefetch_identity(hash);
        }
        // Whether an edge is there cannot be foreseen, so no read may wait behind that branch.
        let likely: SmallVec<[Id; BATCH]> = hashes
            .iter()
            .filter_map(|&hash| self.guess_identity(hash))
            .collect();
        for id in likely {
            self.prefetch_element(id);
        }
    }

    /// Prefetches the first step of finding the identity with this hash.
    #[inline(always)]
    pub fn prefetch_identity(&self, hash: u64) {
        self.identities.prefetch(hash);
    }

    /// The element that most likely has the identity with this hash, found without reading it.
    #[inline(always)]
    pub fn guess_identity(&self, hash: u64) -> Option<Id> {
        self.identities.guess(hash).map(Id)
    }
}
