//! Reading elements ahead of their use. [`crate::value::prefetch`] has the idea.

use super::links::BY_MEMBER;
use super::{Graph, Id};
use crate::value::{BATCH, Word, prefetch};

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
        prefetch(&self[id]);
    }

    /// Prefetches the count of the edges at an element.
    #[inline(always)]
    pub fn prefetch_degree(&self, id: Id) {
        self.neighbours.prefetch(id);
    }

    /// Prefetches what stating an edge at an element reads and changes.
    #[inline(always)]
    pub fn prefetch_end(&self, id: Id) {
        self.neighbours.prefetch(id);
        if self.has_derived {
            self.prefetch_element(id);
        }
    }

    /// Prefetches where the list of an element's containers starts.
    #[inline(always)]
    pub fn prefetch_containers(&self, id: Id) {
        self.links.prefetch_first(id);
    }

    /// Prefetches the first membership on that list.
    #[inline(always)]
    pub fn prefetch_first_container(&self, id: Id) {
        if let Some(link) = self.links.first(id, BY_MEMBER).some() {
            prefetch(self.links.nodes.get(link.0));
        }
    }

    /// Prefetches the container of that membership.
    #[inline(always)]
    pub fn prefetch_container(&self, id: Id) {
        if let Some(link) = self.links.first(id, BY_MEMBER).some() {
            self.prefetch_element(self.links.nodes.get(link.0).link.container);
        }
    }

    /// Prefetches the elements that names or handles mean, with their attributes.
    pub fn prefetch_values(&self, values: impl Iterator<Item = Word> + Clone) {
        for value in values.clone() {
            self.prefetch_name(value);
        }
        let mut ids = [Id::NONE; BATCH];
        let mut count = 0;
        for (place, id) in ids
            .iter_mut()
            .zip(values.filter_map(|value| self.guess(value)))
        {
            self.elements.prefetch_for_writing(id.0);
            *place = id;
            count += 1;
        }
        for &id in &ids[..count] {
            self[id].prefetch_attributes();
        }
    }

    /// Prefetches what finding the identities with these hashes reads.
    pub fn prefetch_identities(&self, hashes: &[u64]) {
        for &hash in hashes {
            self.prefetch_identity(hash);
        }
        for id in hashes.iter().filter_map(|&hash| self.guess_identity(hash)) {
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
