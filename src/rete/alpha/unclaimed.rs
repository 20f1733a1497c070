//! The rows that the element in hand had, and that no new match has claimed yet.

use crate::rete::memory::{Memory, RowRef};
use crate::value::{Heap, Map, Word, mix};
use slab::Slab;
use smallvec::SmallVec;

/// Up to this many rows are searched one by one.
const FEW: usize = 16;

#[derive(Clone, Default)]
pub(super) struct Unclaimed {
    few: Vec<RowRef>,
    /// By the hash of their memory and their values.
    many: Map<u64, SmallVec<[RowRef; 1]>>,
}

fn hash(memory: u32, values: impl Iterator<Item = Word>, heap: &Heap) -> u64 {
    mix(heap.hash(values), memory.into())
}

impl Unclaimed {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.few.is_empty() && self.many.is_empty()
    }

    #[inline(always)]
    pub fn add(&mut self, at: RowRef) {
        self.few.push(at);
    }

    /// All rows have been added.
    #[inline(always)]
    pub fn index_if_many(&mut self, memories: &Slab<Memory>, heap: &Heap) {
        if self.few.len() > FEW {
            self.index(memories, heap);
        }
    }

    #[cold]
    fn index(&mut self, memories: &Slab<Memory>, heap: &Heap) {
        for at in self.few.drain(..) {
            let values = memories[at.memory as usize].table.row(at.row).values();
            self.many
                .entry(hash(at.memory, values, heap))
                .or_default()
                .push(at);
        }
    }

    /// Takes the row of this memory that has these values, if there is one.
    #[inline(always)]
    pub fn claim(
        &mut self,
        memory: u32,
        values: &[Word],
        memories: &Slab<Memory>,
        heap: &Heap,
    ) -> Option<RowRef> {
        if self.is_empty() {
            return None;
        }
        let table = &memories[memory as usize].table;
        // The first value is the element, which all of these rows share.
        let is_it = |at: &RowRef| {
            at.memory == memory && {
                let row = table.row(at.row);
                (1..values.len())
                    .rev()
                    .all(|column| heap.same(row.get(column), values[column]))
            }
        };
        if self.many.is_empty() {
            let position = self.few.iter().position(is_it)?;
            return Some(self.few.swap_remove(position));
        }
        let list = self
            .many
            .get_mut(&hash(memory, values.iter().copied(), heap))?;
        let position = list.iter().position(is_it)?;
        Some(list.swap_remove(position))
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<RowRef> {
        if !self.many.is_empty() {
            self.gather();
        }
        self.few.pop()
    }

    #[cold]
    fn gather(&mut self) {
        self.few
            .extend(std::mem::take(&mut self.many).into_values().flatten());
    }
}
