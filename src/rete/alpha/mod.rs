//! The alpha network: it reads the graph's log and keeps every memory true to the graph.
//!
//! A changed element is matched afresh against the memories that mention what changed, and the
//! result is compared with the rows that it has. So any mix of edits costs one visit per element,
//! and only the net change shows.

mod dirty;
mod draft;
mod matching;
mod round;
mod rows;
mod unclaimed;

use super::dispatch::{Candidates, Dispatch};
use super::memory::{Memory, NOW, RowRef, Site, Spec};
use super::rows::Row;
use super::scopes::Scopes;
use crate::graph::{Graph, Id};
use crate::program::Pattern;
use crate::report::Overflow;
use crate::value::{Heap, Map, Marks, Paged};
use dirty::Dirty;
use draft::Draft;
use slab::Slab;
use std::sync::Arc;
use unclaimed::Unclaimed;

const RECENT: usize = 32;
/// Lists longer than this are not searched one by one.
const SHORT: usize = 16;

#[derive(Clone, Default)]
pub(super) struct Alpha {
    pub memories: Slab<Memory>,
    by_spec: Map<Arc<Spec>, u32>,
    dispatch: Dispatch,
    scopes: Scopes,
    /// By element: the first of its rows.
    firsts: Paged<RowRef>,
    dirty: Dirty,
    /// Everything that any memory was ever interested in.
    interest: u64,
    unfilled: Vec<u32>,
    /// Elements with a row that was taken out only to come back, in the next round, with another
    /// rank or representation.
    bounced: Vec<Id>,
    /// Changed links of elements that are in very many containers.
    links: Vec<(Id, Id)>,
    unclaimed: Unclaimed,
    /// The elements that are being matched, and the memories that the one in hand may belong in.
    batch: Vec<(Id, u64)>,
    candidates: Candidates,
    /// Some elements that were matched lately, each at its id modulo the length.
    recent: [Id; RECENT],
    draft: Draft,
    /// The rows of one memory that are about to be freed.
    leaving: Vec<Row>,
    /// Counts the times that some memory has moved to another [band of sizes](Memory::note_size).
    pub size_changes: u64,
    /// The last number that has been given to a family of memories, or to the owner of an index.
    numbers: u64,
    /// Counts the rounds that have filled new memories, and the elements that they have looked at.
    fills: u64,
    pub scanned: u64,
    log_read: usize,
    /// The stamp of the newest row.
    pub clock: u64,
    /// The memories with touched rows, in this round and in this transaction.
    pub round: Vec<u32>,
    pub transaction: Vec<u32>,
    /// Memories that lack a row because a limit was reached.
    pub overflowed: Vec<(u32, Overflow)>,
    /// Memories whose guards have just failed for the first time.
    pub failed: Vec<u32>,
    pub max_rows: usize,
}

impl Alpha {
    /// The memory for `spec`. A new one is filled in the next round.
    pub fn acquire(&mut self, spec: Spec) -> u32 {
        let id = self.by_spec.get(&spec).copied().unwrap_or_else(|| {
            let spec = Arc::new(spec);
            let mut neighbours = self
                .dispatch
                .neighbours(&spec)
                .iter()
                .map(|&other| &self.memories[other as usize]);
            let relative = neighbours
                .find(|other| (&other.spec.pattern, other.spec.site) == (&spec.pattern, spec.site));
            let family = relative.map(|relative| relative.family);
            let family = family.unwrap_or_else(|| self.new_number());
            let id = self.memories.insert(Memory::new(spec.clone(), family)) as u32;
            let interest = self.memories[id as usize].interest;
            self.draft.make_room_for(&self.memories[id as usize]);
            self.interest |= interest;
            self.dispatch.add(&spec, interest, id);
            self.count_site(spec.site, true);
            self.by_spec.insert(spec, id);
            self.unfilled.push(id);
            id
        });
        self.memories[id as usize].users += 1;
        id
    }

    /// One that has not been given before.
    pub fn new_number(&mut self) -> u64 {
        self.numbers += 1;
        self.numbers
    }

    /// Whether the pattern has a memory that is kept for [`Do`s](super::habits).
    pub fn has_lingering(&self, pattern: &Pattern) -> bool {
        let find = || {
            self.by_spec
                .get(&Spec::plain(pattern.clone(), Site::Anywhere))
        };
        !self.by_spec.is_empty() && find().is_some_and(|&id| self.memories[id as usize].lingers)
    }

    fn count_site(&mut self, site: Site, more: bool) {
        match site {
            Site::InsideFixed(name) => self.scopes.count_fixed(name, more),
            Site::InsideAny if more => self.scopes.unrestricted += 1,
            Site::InsideAny => self.scopes.unrestricted -= 1,
            _ => {}
        }
    }

    pub fn release(&mut self, id: u32) {
        let memory = &mut self.memories[id as usize];
        memory.users -= 1;
        if memory.users > 0 {
            return;
        }
        for row in memory.table.rows().collect::<Vec<_>>() {
            self.unlink(RowRef { memory: id, row });
        }
        let spec = self.memories.remove(id as usize).spec;
        self.by_spec.remove(&spec);
        self.dispatch.remove(&spec, id);
        self.count_site(spec.site, false);
        for list in [&mut self.unfilled, &mut self.transaction, &mut self.failed] {
            list.retain(|&other| other != id);
        }
        self.overflowed.retain(|overflowed| overflowed.0 != id);
    }

    /// Makes the values of a column roots of the scopes, or stops doing so.
    pub fn feed(&mut self, id: u32, column: usize, more: bool, heap: &Heap) {
        let memory = &mut self.memories[id as usize];
        let at = memory
            .feeds
            .iter()
            .position(|feed| feed.0 == column)
            .unwrap_or_else(|| {
                memory.feeds.push((column, 0));
                memory.feeds.len() - 1
            });
        let users = &mut memory.feeds[at].1;
        *users = if more { *users + 1 } else { *users - 1 };
        if *users == usize::from(more) {
            for row in memory
                .table
                .rows()
                .filter(|&row| memory.table.meta(row) & NOW != 0)
            {
                self.scopes
                    .count_variable(heap.canonical(memory.table.row(row).get(column)), more);
            }
        }
        memory.feeds.retain(|feed| feed.1 > 0);
    }

    #[inline]
    pub fn is_behind(&self, graph: &Graph) -> bool {
        self.log_read < graph.log().len()
            || !self.bounced.is_empty()
            || !self.unfilled.is_empty()
            || self.scopes.has_work()
    }

    /// Whether some memory looks inside containers at any depth.
    pub fn has_scopes(&self) -> bool {
        self.scopes.is_used()
    }

    pub fn has_read_log(&self) -> bool {
        self.log_read > 0
    }

    /// Has the next round read the graph's log from its start.
    pub fn rewind(&mut self) {
        self.log_read = 0;
    }

    pub fn mark(&self, marks: &mut Marks) {
        self.scopes.mark(marks);
        for (_, memory) in &self.memories {
            memory.selections.mark(marks);
        }
        // Every other column repeats something that the graph holds.
        let computing = self
            .memories
            .iter()
            .filter(|(_, memory)| !memory.spec.computed.is_empty());
        computing.for_each(|(_, memory)| marks.all(memory.table.words()));
    }
}
