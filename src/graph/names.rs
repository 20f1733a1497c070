//! What each name stands for: its node, and the edges that have it.
//!
//! Texts are numbered by the heap, and most integer names are small. Both are looked up by
//! position, and only other names are hashed.

use super::Id;
use crate::value::{CowVec, IdTable, Word, mix};

/// Integer names below this are looked up by position. Scattered ones can waste four bytes for each
/// integer up to here.
const DENSE_INTEGERS: i64 = 1 << 22;

/// A value for each name that has a position.
#[derive(Clone, Default)]
struct ByPosition<T: Clone + Default> {
    texts: CowVec<T, 126>,
    integers: CowVec<T, 126>,
}

#[inline(always)]
fn dense(name: Word) -> Option<u32> {
    name.as_small()
        .filter(|int| (0..DENSE_INTEGERS).contains(int))
        .map(|int| int as u32)
}

impl<T: Copy + Default> ByPosition<T> {
    #[inline(always)]
    fn get(&self, name: Word) -> Option<&T> {
        match name.as_text() {
            Some(text) => Some(self.texts.get(text)),
            None => Some(self.integers.get(dense(name)?)),
        }
    }

    #[inline(always)]
    fn get_mut(&mut self, name: Word) -> Option<&mut T> {
        match name.as_text() {
            Some(text) => Some(self.texts.get_mut(text)),
            None => Some(self.integers.get_mut(dense(name)?)),
        }
    }
}

/// The id that each name of a node has or is reserved for.
#[derive(Clone, Default)]
pub(super) struct Nodes {
    placed: ByPosition<Id>,
    others: IdTable,
}

impl Nodes {
    /// `name_of` gives the name of an id.
    #[inline(always)]
    pub fn get(&self, name: Word, name_of: impl Fn(Id) -> Word) -> Option<Id> {
        match self.placed.get(name) {
            Some(id) => id.some(),
            None => self.get_other(name, &name_of),
        }
    }

    #[inline(never)]
    fn get_other(&self, name: Word, name_of: &dyn Fn(Id) -> Word) -> Option<Id> {
        let is_it = |id: u32| name_of(Id(id)) == name;
        self.others.find(mix(0, name.0), is_it).map(Id)
    }

    #[inline(always)]
    pub fn prefetch(&self, name: Word) {
        match self.placed.get(name) {
            Some(id) => crate::value::prefetch(id),
            None => self.others.prefetch(mix(0, name.0)),
        }
    }

    /// The id that the name most likely has, found without reading any element.
    #[inline(always)]
    pub fn guess(&self, name: Word) -> Option<Id> {
        match self.placed.get(name) {
            Some(id) => id.some(),
            None => self.others.guess(mix(0, name.0)).map(Id),
        }
    }

    #[inline]
    pub fn insert(&mut self, name: Word, id: Id) {
        match self.placed.get_mut(name) {
            Some(place) => *place = id,
            None => self.others.insert(mix(0, name.0), id.0),
        }
    }

    pub fn remove(&mut self, name: Word, id: Id) {
        match self.placed.get_mut(name) {
            Some(place) => *place = Id::NONE,
            None => self.others.remove(mix(0, name.0), id.0),
        }
    }
}

/// The living edges that have one name.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Labelled {
    pub count: u32,
    /// Their ids, XORed: the edge itself when there is just one.
    pub ids: u32,
}

impl Labelled {
    #[inline]
    fn count(&mut self, id: Id, step: i32) {
        self.count = self.count.wrapping_add_signed(step);
        self.ids ^= id.0;
    }
}

#[derive(Clone, Default)]
pub(super) struct Labels {
    placed: ByPosition<Labelled>,
    others: im::HashMap<Word, Labelled>,
}

impl Labels {
    #[inline]
    pub fn get(&self, name: Word) -> Labelled {
        let other = || self.others.get(&name).copied().unwrap_or_default();
        self.placed.get(name).copied().unwrap_or_else(other)
    }

    /// Counts an edge that has come, with a `step` of 1, or gone, with -1.
    #[inline]
    pub fn count(&mut self, name: Word, id: Id, step: i32) {
        match self.placed.get_mut(name) {
            Some(labelled) => labelled.count(id, step),
            None if name == Word::NONE => {}
            None => self.count_other(name, id, step),
        }
    }

    #[inline(never)]
    fn count_other(&mut self, name: Word, id: Id, step: i32) {
        let mut labelled = self.get(name);
        labelled.count(id, step);
        if labelled == Labelled::default() {
            self.others.remove(&name);
        } else {
            self.others.insert(name, labelled);
        }
    }
}
