//! The changes that a rule has yet to join, in the order in which it will.
//!
//! That order must not show whether firings [shared a transaction](super::together). So the new rows
//! of a transaction are queued by their age, whatever memories they are in, and clearing out the seeds
//! of rows that have gone moves no other.

use super::rows::Row;
use crate::value::{Marks, Word};
use std::collections::VecDeque;

/// Fewer seeds than this are never too many.
const FEW: usize = 1024;

#[derive(Clone, Copy)]
pub(super) struct RowSeed {
    pub top: u32,
    pub row: Row,
    pub stamp: u64,
}

#[derive(Clone)]
pub(super) enum Seed {
    Row(RowSeed),
    /// Values for which an inner condition has changed.
    Traced {
        tracer: u32,
        values: Box<[Word]>,
    },
}

/// Where new seeds go.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum End {
    Front,
    Back,
}

#[derive(Clone, Default)]
pub(super) struct Seeds {
    queue: VecDeque<Seed>,
    /// The rows of the present transaction, which are not in the queue yet.
    arrivals: Vec<RowSeed>,
    /// The length of the queue when it was last cleared out.
    kept: usize,
    /// How many in the queue are [`Seed::Traced`], and the most that may be.
    traced: usize,
    max_traced: usize,
}

impl Seeds {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    #[inline]
    pub fn clear(&mut self) {
        self.queue.clear();
        self.arrivals.clear();
        self.kept = 0;
        self.traced = 0;
    }

    #[inline]
    pub fn has_arrivals(&self) -> bool {
        !self.arrivals.is_empty()
    }

    #[inline]
    pub fn arrive(&mut self, seed: RowSeed) {
        self.arrivals.push(seed);
    }

    /// Queues the rows that have arrived. `is_there` tells whether a seed's row still is.
    #[inline]
    pub fn queue_arrivals(&mut self, end: End, is_there: impl Fn(&RowSeed) -> bool) {
        if !self.arrivals.is_sorted_by_key(|seed| seed.stamp) {
            self.arrivals.sort_by_key(|seed| seed.stamp);
        }
        for seed in self.arrivals.drain(..).map(Seed::Row) {
            match end {
                End::Front => self.queue.push_front(seed),
                End::Back => self.queue.push_back(seed),
            }
        }
        if self.arrivals.capacity() > FEW {
            self.arrivals = Vec::new();
        }
        // A rule that waits long for its turn would pile up seeds of rows long gone.
        if self.queue.len() > 2 * self.kept + FEW {
            self.queue.retain(|seed| match seed {
                Seed::Row(seed) => is_there(seed),
                Seed::Traced { .. } => true,
            });
            self.kept = self.queue.len();
        }
    }

    /// Queues values that a memory of so many `rows` has traced. Tells whether there are now so many
    /// that a search of everything is cheaper.
    #[inline]
    pub fn add_traced(&mut self, tracer: u32, values: Box<[Word]>, rows: usize) -> bool {
        self.queue.push_back(Seed::Traced { tracer, values });
        self.traced += 1;
        self.max_traced = self.max_traced.max(2 * rows + FEW);
        self.traced > self.max_traced
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Seed> {
        let seed = self.queue.pop_front()?;
        self.traced -= usize::from(matches!(seed, Seed::Traced { .. }));
        self.kept = self.kept.min(self.queue.len());
        Some(seed)
    }

    pub fn mark(&self, marks: &mut Marks) {
        for seed in &self.queue {
            if let Seed::Traced { values, .. } = seed {
                marks.all(values.iter().copied());
            }
        }
    }
}
