//! Memories for the patterns that one `Do` after another asks for.
//!
//! A `Do` runs once, so it walks the graph or uses the index of an attribute. That cannot serve a computed
//! key, an interval, or a count. But programs send the same kind of `Do` again and again. So each pattern
//! is charged with what its searches waste, and gets a memory once that has reached a few passes over the
//! graph. The memory *lingers* between transactions, with its [selections](super::select), until keeping
//! it up has cost more since its last use than filling it again would.

use super::alpha::Alpha;
use super::memory::{Site, Spec};
use crate::program::{Condition, Item, Pattern, Place};
use crate::value::{Heap, Map, Marks};
use std::hash::BuildHasher;

/// More than an attribute's index takes to be built, so that this has the first chance.
const PASSES_BEFORE_MEMORY: u64 = if cfg!(debug_assertions) { 4 } else { 8 };
const MOST_LINGERING: usize = 16;
const MOST_CHARGED: usize = 1024;
/// A memory outlasts at least this many edits and transactions that have no use for it.
const LEAST_PATIENCE: usize = if cfg!(debug_assertions) { 64 } else { 1 << 16 };
/// About what a row takes, with its place in an index.
const BYTES_PER_ROW: usize = 128;

#[derive(Clone)]
struct Lingering {
    memory: u32,
    /// The edits and transactions since its last use.
    idle: usize,
}

#[derive(Clone, Default)]
pub(super) struct Habits {
    /// By the hash of a pattern, whose words may be freed meanwhile.
    charges: Map<u64, u64>,
    lingering: Vec<Lingering>,
}

/// The patterns of a condition that may have many elements anywhere in the graph.
fn wide_patterns(condition: &Condition) -> impl Iterator<Item = &Pattern> {
    let wide = condition.body.walk().filter(|item| !item.is_single());
    let anywhere = wide
        .filter_map(Item::atom)
        .filter(|atom| atom.place == Place::Anywhere);
    anywhere.map(|atom| &atom.pattern)
}

fn hash(pattern: &Pattern) -> u64 {
    foldhash::fast::FixedState::default().hash_one(pattern)
}

impl Habits {
    /// Counts the rows that a search has looked at in vain.
    pub fn charge(&mut self, condition: &Condition, waste: u64) {
        if waste == 0 {
            return;
        }
        if self.charges.len() >= MOST_CHARGED {
            self.charges.clear();
        }
        for pattern in wide_patterns(condition) {
            *self.charges.entry(hash(pattern)).or_default() += waste;
        }
    }

    /// Before a condition is planned: has the memories linger that its patterns have earned.
    pub fn prepare(&mut self, condition: &Condition, alpha: &mut Alpha, size: usize, heap: &Heap) {
        if self.charges.is_empty() && self.lingering.is_empty() {
            return;
        }
        for pattern in wide_patterns(condition) {
            let is_its =
                |own: &&mut Lingering| alpha.memories[own.memory as usize].spec.pattern == *pattern;
            if let Some(lingering) = self.lingering.iter_mut().find(is_its) {
                lingering.idle = 0;
                continue;
            }
            let charge = self.charges.get(&hash(pattern));
            let has_earned = charge.is_some_and(|&sum| sum > PASSES_BEFORE_MEMORY * size as u64);
            // The id of a handle may come to mean another element.
            let has_handle = || pattern.tests.iter().any(|test| heap.has_handle(test.1));
            if has_earned
                && self.lingering.len() < MOST_LINGERING
                && !has_handle()
                && heap.meter.has_room_for(size * BYTES_PER_ROW)
            {
                let memory = alpha.acquire(Spec::plain(pattern.clone(), Site::Anywhere));
                alpha.memories[memory as usize].lingers = true;
                self.lingering.push(Lingering { memory, idle: 0 });
            }
        }
    }

    /// Ends a transaction of so many `edits`. Tells whether a memory has been let go.
    #[inline]
    pub fn age(&mut self, edits: usize, size: usize, alpha: &mut Alpha) -> bool {
        !self.lingering.is_empty() && self.age_each(edits, size, alpha)
    }

    #[inline(never)]
    fn age_each(&mut self, edits: usize, size: usize, alpha: &mut Alpha) -> bool {
        let count = self.lingering.len();
        self.lingering.retain_mut(|lingering| {
            lingering.idle += 1 + edits;
            let stays = lingering.idle <= LEAST_PATIENCE.max(size);
            if !stays {
                let memory = &mut alpha.memories[lingering.memory as usize];
                memory.lingers = false;
                self.charges.remove(&hash(&memory.spec.pattern));
                alpha.release(lingering.memory);
            }
            stays
        });
        self.lingering.len() < count
    }

    /// Marks the values that the patterns test, which no compiled text holds any more.
    pub fn mark(&self, alpha: &Alpha, marks: &mut Marks) {
        for lingering in &self.lingering {
            let pattern = &alpha.memories[lingering.memory as usize].spec.pattern;
            marks.all(pattern.tests.iter().map(|test| test.1));
            marks.all(
                pattern
                    .fields()
                    .filter_map(|field| Some(field.key()?.word())),
            );
            marks.all(pattern.defaults().map(|(_, default)| default));
        }
    }
}
