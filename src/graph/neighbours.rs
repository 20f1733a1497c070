//! The edges at each element.
//!
//! Rules find edges through their own indexes, so many programs never ask the graph for them. The
//! lists cost 16 bytes and two cache misses for each edge. So a graph that grows large before anyone
//! has asked drops them, and builds them again at the first question. From then on it keeps them.

use super::Id;
use crate::value::CowVec;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// With this many edges, lists that nobody has asked for are dropped.
pub(super) const MANY_EDGES: usize = 1 << 15;

/// One end of an edge, as `edge * 2 + side`.
#[derive(Clone, Copy, PartialEq)]
struct End(u32);

impl End {
    fn of(edge: Id, side: usize) -> Self {
        Self(edge.0 * 2 + side as u32)
    }

    fn edge(self) -> Id {
        Id(self.0 / 2)
    }

    fn side(self) -> u32 {
        self.0 % 2
    }

    fn some(self) -> Option<Self> {
        (self != Self::default()).then_some(self)
    }
}

impl Default for End {
    fn default() -> Self {
        Self(u32::MAX)
    }
}

/// An end's place on the list of the element that it is at.
#[derive(Clone, Copy, Default)]
struct Place {
    previous: End,
    next: End,
}

#[derive(Clone, Default)]
struct Lists {
    /// By element.
    first: CowVec<End, 126>,
    /// By end.
    places: CowVec<Place, 127>,
}

impl Lists {
    fn link(&mut self, edge: Id, ends: [Id; 2]) {
        for (side, element) in ends.into_iter().enumerate() {
            let end = End::of(edge, side);
            let next = std::mem::replace(self.first.get_mut(element.0), end);
            *self.places.get_mut(end.0) = Place {
                previous: End::default(),
                next,
            };
            if let Some(next) = next.some() {
                self.places.get_mut(next.0).previous = end;
            }
        }
    }

    fn unlink(&mut self, edge: Id, ends: [Id; 2]) {
        for (side, element) in ends.into_iter().enumerate() {
            let Place { previous, next } = *self.places.get(End::of(edge, side).0);
            match previous.some() {
                Some(previous) => self.places.get_mut(previous.0).next = next,
                None => *self.first.get_mut(element.0) = next,
            }
            if let Some(next) = next.some() {
                self.places.get_mut(next.0).previous = previous;
            }
        }
    }
}

#[derive(Clone)]
pub(super) struct Neighbours {
    /// By element: how many ends of edges are at it.
    degrees: CowVec<u32, 254>,
    edges: usize,
    lists: OnceLock<Lists>,
    /// Whether this graph or a copy of it has been asked. Questions are put to copies, and each new
    /// copy would have to build the lists again if the original did not hear of that.
    is_wanted: Arc<AtomicBool>,
}

impl Default for Neighbours {
    fn default() -> Self {
        Self {
            degrees: CowVec::default(),
            edges: 0,
            lists: Lists::default().into(),
            is_wanted: Arc::default(),
        }
    }
}

impl Neighbours {
    #[inline]
    pub fn add(&mut self, edge: Id, ends: [Id; 2]) {
        for end in ends {
            *self.degrees.get_mut(end.0) += 1;
        }
        self.edges += 1;
        if let Some(lists) = self.lists.get_mut() {
            lists.link(edge, ends);
            if self.edges >= MANY_EDGES && !self.is_wanted.load(Relaxed) {
                self.lists.take();
            }
        }
    }

    #[inline]
    pub fn remove(&mut self, edge: Id, ends: [Id; 2]) {
        for end in ends {
            *self.degrees.get_mut(end.0) -= 1;
        }
        self.edges -= 1;
        if let Some(lists) = self.lists.get_mut() {
            lists.unlink(edge, ends);
        }
    }

    /// How many ends of edges are at the element.
    #[inline]
    pub fn degree(&self, id: Id) -> u32 {
        *self.degrees.get(id.0)
    }

    #[inline(always)]
    pub fn prefetch(&self, id: Id) {
        self.degrees.prefetch_for_writing(id.0);
    }

    /// Whether this graph or a copy of it has been asked for the lists.
    #[inline]
    pub fn are_wanted(&self) -> bool {
        self.is_wanted.load(Relaxed)
    }

    #[cfg(test)]
    pub fn are_built(&self) -> bool {
        self.lists.get().is_some()
    }

    /// Makes sure of the lists. `edges` gives all edges with their ends, oldest first.
    pub fn build(&self, edges: impl FnOnce() -> Vec<(Id, [Id; 2])>) {
        if !self.are_wanted() {
            self.is_wanted.store(true, Relaxed);
        }
        self.lists.get_or_init(|| {
            let mut lists = Lists::default();
            for (edge, ends) in edges() {
                lists.link(edge, ends);
            }
            lists
        });
    }

    /// Each edge at the element, newest first, with which of its ends is there. The lists must be
    /// [built](Self::build) if there is any.
    pub fn at(&self, id: Id) -> impl Iterator<Item = (Id, u32)> + '_ {
        let lists = self.lists.get();
        debug_assert!(lists.is_some() || self.degree(id) == 0);
        let first = lists.and_then(|lists| lists.first.get(id.0).some());
        let ends = std::iter::successors(first, move |end| lists?.places.get(end.0).next.some());
        ends.map(|end| (end.edge(), end.side()))
    }
}
