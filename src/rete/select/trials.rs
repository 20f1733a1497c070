//! Which of several ordered indexes a scan uses.
//!
//! An index serves two values of the row, and the first much better than the second. Where tests limit
//! several, only the data can tell which to take. So each *rival* is used until it has visited a few
//! times as many rows as building it took, and then the next has its trial. After all trials, the one
//! that visits the least part of its rows is used.

use super::ranged::RangeProbe;
use crate::value::Map;

/// A trial ends after so many visits for each row of the memory.
const VISITS_PER_ROW: u64 = if cfg!(debug_assertions) { 1 } else { 4 };
/// A scan that visits no more rows than this is as good as any.
const FREE_VISITS: u64 = if cfg!(debug_assertions) { 1 } else { 12 };
const MOST_RECORDS: usize = 4096;

#[derive(Clone, Copy, Default)]
struct Record {
    /// Beyond the free ones.
    visits: u64,
    /// The rows that plain scans would have visited.
    rows: u64,
}

/// By the fingerprint of an index.
#[derive(Clone, Default)]
pub(super) struct Trials(Map<u64, Record>);

impl Trials {
    /// The place of the rival to use now, in a memory of so many `rows`.
    pub fn choose(&self, rivals: &[RangeProbe], rows: usize) -> usize {
        let record = |at: usize| {
            let known = self.0.get(&rivals[at].fingerprint);
            known.copied().unwrap_or_default()
        };
        let is_on_trial = |&at: &usize| record(at).visits <= VISITS_PER_ROW * rows as u64;
        let share = |&at: &usize| record(at).visits as f64 / record(at).rows as f64;
        let on_trial = (0..rivals.len()).find(is_on_trial);
        on_trial
            .or_else(|| (0..rivals.len()).min_by(|a, b| share(a).total_cmp(&share(b))))
            .expect("there is a rival")
    }

    /// Counts a scan that has visited some of a bucket of this `size`.
    pub fn note(&mut self, rival: &RangeProbe, visits: u64, size: usize) {
        if self.0.len() >= MOST_RECORDS {
            self.0.clear();
        }
        let record = self.0.entry(rival.fingerprint).or_default();
        record.visits += visits.saturating_sub(FREE_VISITS);
        record.rows += size.max(1) as u64;
    }
}
