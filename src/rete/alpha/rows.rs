//! A row's life: inserted, marked as matching or not, and freed at the end of a round or a
//! transaction. All rows of one element are on one list throughout.

use super::Alpha;
use crate::graph::{Id, Rank};
use crate::program::Env;
use crate::report::Overflow;
use crate::rete::memory::{Memory, Origin, RowRef, Site};
use crate::value::Heap;

/// A memory that has grown by this many rows in a round is checked against the limits.
const MANY: usize = 4096;

impl Alpha {
    #[cold]
    pub(super) fn overflow(&mut self, memory: u32, overflow: Overflow) {
        if self.overflowed.iter().all(|&(other, _)| other != memory) {
            self.overflowed.push((memory, overflow));
        }
    }

    /// Whether a large memory has to do without a further row. Its readers then fault.
    #[inline(never)]
    fn is_full(&mut self, memory: u32, env: &mut Env<'_>) -> bool {
        let target = &self.memories[memory as usize];
        // A fault is no way out for a memory that a lookup uses, which would give a wrong answer.
        let may_refuse = target.round.len() >= MANY && target.users == target.readers.len();
        let is_out_of_memory = may_refuse
            && (self.overflowed.contains(&(memory, Overflow::Memory))
                || env.heap.meter.tick(|| target.table.bytes()).is_err());
        // Only containment at any depth can make a memory larger than the graph.
        let has_too_many = target.live >= self.max_rows
            && target.live > 4 * env.graph.size()
            && matches!(target.spec.site, Site::InsideRoots | Site::InsideAny);
        if is_out_of_memory {
            self.overflow(memory, Overflow::Memory);
        } else if has_too_many {
            self.overflow(memory, Overflow::Matches);
        }
        is_out_of_memory || has_too_many
    }

    /// Inserts the row in the making.
    #[inline(never)]
    pub(super) fn insert(&mut self, env: &mut Env<'_>, element: Id, memory: u32, rank: Rank) {
        let target = &self.memories[memory as usize];
        if (target.round.len() >= MANY || target.live >= self.max_rows) && self.is_full(memory, env)
        {
            return;
        }
        let target = &mut self.memories[memory as usize];
        list_as_touched(memory, target, &mut self.round, &mut self.transaction);
        self.clock += 1;
        let values = self.draft.row(target);
        let row = target.insert(self.clock, rank, values, env);
        for &(column, _) in &target.feeds {
            self.scopes
                .count_variable(env.heap.canonical(values[column]), true);
        }
        let at = RowRef { memory, row };
        let next = std::mem::replace(self.firsts.get_mut(element.0), at);
        if next != RowRef::NONE || values[0].as_handle().is_none() {
            let origin = target.origins.get_mut(row);
            origin.named = element;
            origin.next = next;
        }
        if next != RowRef::NONE {
            self.origin(next).previous = at;
        }
    }

    #[inline]
    pub(super) fn set_now(&mut self, at: RowRef, now: bool, heap: &Heap) {
        let memory = &mut self.memories[at.memory as usize];
        list_as_touched(at.memory, memory, &mut self.round, &mut self.transaction);
        memory.set_now(at.row, now);
        for &(column, _) in &memory.feeds {
            let root = heap.canonical(memory.table.row(at.row).get(column));
            self.scopes.count_variable(root, now);
        }
    }

    #[inline(always)]
    fn origin(&mut self, at: RowRef) -> &mut Origin {
        self.memories[at.memory as usize].origins.get_mut(at.row)
    }

    /// Takes a row off its element's list.
    #[inline]
    pub(super) fn unlink(&mut self, at: RowRef) {
        let memory = &mut self.memories[at.memory as usize];
        let Origin {
            named,
            previous,
            next,
        } = memory.origins.take(at.row);
        if previous == RowRef::NONE {
            let handle = || memory.table.row(at.row).get(0).as_handle().map(Id);
            let element = named
                .some()
                .or_else(handle)
                .expect("a row has its element's name or handle");
            *self.firsts.get_mut(element.0) = next;
        } else {
            self.origin(previous).next = next;
        }
        if next != RowRef::NONE {
            self.origin(next).previous = previous;
        }
    }

    #[inline]
    pub fn end_round(&mut self, env: &Env<'_>) {
        while let Some(memory) = self.round.pop() {
            self.memories[memory as usize].end_round(&mut self.leaving);
            while let Some(row) = self.leaving.pop() {
                self.unlink(RowRef { memory, row });
                self.memories[memory as usize]
                    .table
                    .retire(row, env.graph, env.heap);
            }
        }
    }

    /// Frees the rows that stopped matching. The graph's log starts again after this.
    #[inline]
    pub fn end_transaction(&mut self, env: &Env<'_>) {
        while let Some(memory) = self.transaction.pop() {
            self.memories[memory as usize].end_transaction(&mut self.leaving);
            // The last row to be freed is used first, so rows that were in order will be so again.
            while let Some(row) = self.leaving.pop() {
                self.unlink(RowRef { memory, row });
                self.memories[memory as usize]
                    .table
                    .remove(row, env.graph, env.heap);
            }
        }
        self.log_read = 0;
    }
}

/// Lists a memory that is about to have a row touched, unless it is listed.
#[inline(always)]
fn list_as_touched(number: u32, memory: &Memory, round: &mut Vec<u32>, transaction: &mut Vec<u32>) {
    if memory.round.is_empty() {
        round.push(number);
        if memory.transaction.is_empty() {
            transaction.push(number);
        }
    }
}
