//! Prefetching for joins. [`crate::value::prefetch`] has the idea.
//!
//! A join goes depth first, so each probe waits for the one before. Before it visits a batch of
//! rows, a *scout* therefore goes breadth first through the steps that follow, for all of the rows
//! together. It checks nothing and keeps no result, and where a probe finds several rows it goes on
//! with the first. So it can be wrong only about what is worth reading.

use super::buckets::Buckets;
use super::memory::Memory;
use super::plan::{Output, Scan, Step};
use super::rows::{NO_ROW, Row};
use super::table::Table;
use crate::value::{BATCH, Heap, Word};
use slab::Slab;

/// How many rows of each bucket are read. The join prefetches for itself in a longer one.
const DEPTH: usize = 8;

/// With fewer rows than this, there are too few misses to overlap.
pub(super) const FEWEST: usize = 3;

/// A scout's buffers.
#[derive(Clone, Default)]
pub(super) struct Scout {
    /// A frame for each row of the batch, end to end.
    frames: Vec<Word>,
    /// The probes under way: where the frame starts, and the code of the key, and then the row.
    probes: Vec<(usize, u32)>,
}

impl Scout {
    /// Frees the buffers.
    #[inline]
    pub fn release(&mut self) {
        if self.frames.capacity() > 0 {
            *self = Self::default();
        }
    }

    /// Finds the first row for each frame. Frames that have none are given up, unless the probe is
    /// only a check.
    fn probe(&mut self, scan: &Scan, buckets: &Buckets, heap: &Heap) {
        self.probes.retain_mut(|(start, code)| {
            let key = |at: usize| self.frames[*start + scan.key[at] as usize];
            buckets.code(key, heap).map(|own| *code = own).is_some()
        });
        for &(_, code) in &self.probes {
            buckets.prefetch(code);
        }
        for (_, code) in &mut self.probes {
            *code = buckets.guess(*code);
        }
    }

    /// Reads the first few rows of the buckets that the probes have found.
    fn read_buckets(&self, table: &Table, buckets: &Buckets) {
        let found = self.probes.iter().map(|&(_, row)| row);
        let mut rows = [NO_ROW; BATCH];
        let mut count = 0;
        for row in found {
            rows[count] = row;
            count += usize::from(row != NO_ROW);
        }
        for _ in 0..DEPTH {
            for &row in &rows[..count] {
                table.prefetch_row(row);
                buckets.prefetch_next(row);
            }
            let mut kept = 0;
            for at in 0..count {
                rows[kept] = buckets.next(rows[at]);
                kept += usize::from(rows[kept] != NO_ROW);
            }
            count = kept;
            if count == 0 {
                return;
            }
        }
    }

    /// Puts the values of each probe's row in its frame.
    fn bind(&mut self, scan: &Scan, table: &Table) {
        self.probes.retain(|&(_, row)| row != NO_ROW);
        for &(start, row) in &self.probes {
            table.row(row).copy_to(
                &mut self.frames[start..],
                scan.sets.iter().map(Output::places),
            );
        }
    }

    /// Prefetches for a batch of `rows` of a scan, and the steps after it. `frame` has the slots that
    /// were bound before it.
    pub fn run(
        &mut self,
        scan: &Scan,
        rows: &[Row],
        rest: &[Step],
        frame: &[Word],
        memories: &Slab<Memory>,
        heap: &Heap,
    ) {
        debug_assert!(rows.len() <= BATCH);
        let table = &memories[scan.memory].table;
        for &row in rows {
            table.prefetch_row(row);
        }
        let worthwhile = &rest[..scan.scouted];
        if worthwhile.is_empty() {
            return;
        }
        let frame = &frame[..scan.frame];
        self.frames.clear();
        self.probes.clear();
        for &row in rows {
            self.probes.push((self.frames.len(), row));
            self.frames.extend_from_slice(frame);
        }
        self.bind(scan, table);
        for (number, step) in worthwhile.iter().enumerate() {
            let Some(scan) = step.probe() else { continue };
            let table = &memories[scan.memory].table;
            let Some(buckets) = table.built(scan.index) else {
                return;
            };
            let binds = matches!(step, Step::Scan(_));
            if !binds && !table.is_large() {
                continue;
            }
            self.probe(scan, buckets, heap);
            if table.is_large() {
                self.read_buckets(table, buckets);
            }
            if binds && number + 1 < worthwhile.len() {
                self.bind(scan, table);
            }
        }
    }
}
