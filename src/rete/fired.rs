//! The matches of one rule that have fired and still hold.
//!
//! An entry names the match's rows and the time. It lapses by itself when one of those rows goes, and is swept up
//! later; so for a rule of plain patterns, recording is an append and nothing is ever looked up.

use super::join::{Join, Search};
use super::memory::Memory;
use super::memory::NOW;
use super::table::{Row, STAMP_SHIFT, Table};
use super::watch::{Context, Entry, Watch};
use super::wiring::Wiring;
use crate::program::{Condition, Env, Slot};
use crate::value::Word;
use slab::Slab;

const FIRST_SWEEP: usize = 1024;

#[derive(Clone)]
pub(super) struct Fired {
    pub table: Table,
    /// The atom and the memory of each row. The leading columns hold two row numbers each.
    tops: Vec<(usize, usize)>,
    /// The slots of the other columns: what the rows do not give, and what tracers look entries up by.
    kept: Vec<Slot>,
    whole: usize,
    by_tracer: Vec<usize>,
    sweep_at: usize,
    /// Some row has gone since the last sweep.
    pub may_have_lapsed: bool,
}

impl Fired {
    pub fn new(condition: &Condition, watch: &Watch, wiring: &Wiring) -> Self {
        let computed = condition.body.items.iter().filter(|item| item.atom().is_none()).flat_map(|item| &item.owns);
        let mut kept: Vec<Slot> =
            computed.chain(watch.tracers.iter().flat_map(|tracer| &tracer.outputs)).copied().collect();
        kept.sort_unstable();
        kept.dedup();
        let tops: Vec<_> = watch.tops.iter().map(|&atom| (atom, wiring.wires[atom].memory as usize)).collect();
        let width = tops.len().div_ceil(2) + kept.len();
        let mut table = Table::new(width);
        let column = |slot: &Slot| tops.len().div_ceil(2) + kept.partition_point(|other| other < slot);
        let by_tracer = watch
            .tracers
            .iter()
            .map(|tracer| table.index(&tracer.outputs.iter().map(column).collect::<Vec<_>>()))
            .collect();
        let whole = table.index(&(0..width).collect::<Vec<_>>());
        Self { table, tops, kept, whole, by_tracer, sweep_at: FIRST_SWEEP, may_have_lapsed: false }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.table.len() == 0
    }

    #[inline]
    fn column(tops: &[(usize, usize)], kept: &[Slot], search: &Search, column: usize) -> Word {
        let row = |top: usize| tops.get(top).map_or(0, |top| search.rows[top.0]);
        match column.checked_sub(tops.len().div_ceil(2)) {
            None => Word::pair(row(2 * column), row(2 * column + 1)),
            Some(at) => search.frame[kept[at] as usize],
        }
    }

    #[inline]
    fn is_current(&self, entry: Row, memories: &Slab<Memory>) -> bool {
        let time = self.table.stamp(entry);
        self.tops.iter().zip(self.rows(entry)).all(|(&(_, memory), row)| memories[memory].holds_since(row, time))
    }

    #[inline]
    fn rows(&self, entry: Row) -> impl Iterator<Item = Row> {
        self.table.values(entry).iter().flat_map(|word| word.as_pair())
    }

    /// Whether the match that the join stands on has fired.
    #[inline]
    pub fn contains(&self, join: &Join<'_>) -> bool {
        !self.is_empty()
            && self
                .table
                .matching(self.whole, |at| Self::column(&self.tops, &self.kept, join.search, at), join.env.heap)
                .any(|entry| self.is_current(entry, join.memories))
    }

    /// Records the match that `search` stands on, unless one of its rows has gone.
    #[inline]
    pub fn record(&mut self, search: &Search, time: u64, memories: &Slab<Memory>, env: &Env<'_>) {
        if self.tops.iter().all(|&(atom, memory)| memories[memory].table.meta(search.rows[atom]) & NOW != 0) {
            self.table.insert(
                time << STAMP_SHIFT | NOW,
                |at| Self::column(&self.tops, &self.kept, search, at),
                env.graph,
                env.heap,
            );
            if self.table.len() >= self.sweep_at {
                self.sweep(memories, env);
            }
        }
    }

    pub fn sweep(&mut self, memories: &Slab<Memory>, env: &Env<'_>) {
        if std::mem::take(&mut self.may_have_lapsed) {
            for entry in 0..self.table.end() {
                if self.table.meta(entry) != 0 && !self.is_current(entry, memories) {
                    self.table.remove(entry, env.graph, env.heap);
                }
            }
        }
        self.sweep_at = 2 * self.table.len() + FIRST_SWEEP;
    }

    #[inline]
    pub fn clear(&mut self) {
        if self.table.end() > 0 {
            self.table.clear();
            self.sweep_at = FIRST_SWEEP;
        }
    }

    /// Puts an entry's match in the frame. Tells whether it still holds.
    pub fn check(&self, entry: Row, watch: &mut Watch, context: &mut Context<'_, '_>) -> bool {
        if !self.is_current(entry, &context.alpha.memories) {
            return false;
        }
        let kept = &self.table.values(entry)[self.tops.len().div_ceil(2)..];
        self.kept.iter().zip(kept).for_each(|(&slot, &value)| context.search.frame[slot as usize] = value);
        self.tops.iter().zip(self.rows(entry)).for_each(|(&(atom, _), row)| context.search.rows[atom] = row);
        still_holds(watch, context)
    }

    /// Forgets those of the entries with these outputs of a tracer, or of all entries, that no longer hold.
    pub fn revise(&mut self, only: Option<(usize, &[Word])>, watch: &mut Watch, context: &mut Context<'_, '_>) {
        let entries: smallvec::SmallVec<[Row; 8]> = match only {
            Some((tracer, key)) => {
                self.table.matching(self.by_tracer[tracer], |at| key[at], context.env.heap).collect()
            }
            None => self.table.rows().collect(),
        };
        for entry in entries {
            if !self.check(entry, watch, context) {
                self.table.remove(entry, context.env.graph, context.env.heap);
            }
        }
    }
}

/// Reads the search's rows into its frame again, and evaluates the rest of the condition on them.
pub(super) fn still_holds(watch: &mut Watch, context: &mut Context<'_, '_>) -> bool {
    for &atom in &watch.tops {
        let values = context.alpha.memories[context.memory(atom)].table.values(context.search.rows[atom]);
        for (&(slot, owns), &value) in context.wiring.wires[atom].columns.iter().zip(values) {
            if owns {
                context.search.frame[slot as usize] = value;
            }
        }
    }
    let plan = watch.plan(Entry::Match, context);
    context.join(NOW).witness(&plan.steps, false).is_some()
}
