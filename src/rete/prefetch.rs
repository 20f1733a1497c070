//! The points at which a join sends a [scout](super::scout) ahead.

use super::buckets::Buckets;
use super::join::Join;
use super::plan::{Scan, Step};
use super::rows::{NO_ROW, Row};
use super::scout::FEWEST;
use crate::value::BATCH;

impl Join<'_> {
    /// Prefetches for a batch of seeds of a plan.
    #[inline]
    pub(super) fn scout_seeds(&mut self, steps: &[Step], seeds: &[Row]) {
        if let [Step::Seed(scan), rest @ ..] = steps
            && seeds.len() >= FEWEST
        {
            self.scout(scan, seeds, rest);
        }
    }

    /// Prefetches for up to `most` rows of a bucket, from `first` on. Gives how many there were.
    #[inline(never)]
    pub(super) fn scout_bucket(
        &mut self,
        scan: &Scan,
        buckets: &Buckets,
        first: Row,
        most: usize,
        rest: &[Step],
    ) -> usize {
        let mut rows = [NO_ROW; BATCH];
        let mut count = 0;
        let mut row = first;
        while row != NO_ROW && count < most {
            rows[count] = row;
            count += 1;
            row = buckets.next(row);
        }
        if count >= FEWEST {
            self.scout(scan, &rows[..count], rest);
        }
        count
    }

    /// Prefetches for a batch of `rows` of a scan, and the steps after it.
    #[inline(never)]
    pub(super) fn scout(&mut self, scan: &Scan, rows: &[Row], rest: &[Step]) {
        let search = &mut *self.search;
        search.scout.run(
            scan,
            rows,
            rest,
            &search.frame,
            self.memories,
            self.env.heap,
        );
    }
}
