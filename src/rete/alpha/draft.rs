//! The row in the making, while one element is matched against one memory after another.

use crate::graph::{Element, Id, Rank};
use crate::program::Env;
use crate::rete::memory::Memory;
use crate::value::Word;

/// No memory is of this family.
const NO_FAMILY: u64 = 0;

#[derive(Clone, Default)]
pub(super) struct Draft {
    /// As long as the widest row.
    values: Vec<Word>,
    /// The family whose pattern the values were read with. Its other memories need not read again.
    family: u64,
    /// The rank, if that pattern matched.
    rank: Option<Rank>,
}

impl Draft {
    pub fn make_room_for(&mut self, memory: &Memory) {
        let width = self.values.len().max(memory.width);
        self.values.resize(width, Word::NONE);
    }

    /// Another element is about to be read.
    #[inline(always)]
    pub fn forget(&mut self) {
        self.family = NO_FAMILY;
    }

    /// Reads an element that the memory's pattern can match in only one way. Gives the rank if it does.
    #[inline(always)]
    pub fn read(
        &mut self,
        memory: &Memory,
        id: Id,
        element: &Element,
        env: &Env<'_>,
    ) -> Option<Rank> {
        if self.family != memory.family {
            self.family = memory.family;
            self.values[0] = element.value(id);
            let columns = &mut self.values[memory.first_column..];
            self.rank = memory
                .spec
                .pattern
                .read_once(env.graph, env.heap, id, element, columns);
        }
        self.rank
    }

    /// Takes one of several readings of an element.
    pub fn fill(&mut self, memory: &Memory, element: Word, columns: &[Word]) {
        self.forget();
        self.values[0] = element;
        self.values[memory.first_column..][..columns.len()].copy_from_slice(columns);
    }

    #[inline(always)]
    pub fn set_container(&mut self, container: Word) {
        self.values[1] = container;
    }

    #[inline(always)]
    pub fn row(&self, memory: &Memory) -> &[Word] {
        &self.values[..memory.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, memory: &Memory) -> &mut [Word] {
        &mut self.values[..memory.width]
    }
}
