//! Indexes for the tests that relate a pattern to what is bound already.
//!
//! Shared variables make hashed joins. A *selection* does the same for what is spelled as a test:
//! [equalities](keyed) between expressions, and [inequalities](ranged). It only narrows down the rows
//! that a scan visits. The tests still run on each of them, so a selection may give too many rows
//! but never too few.
//!
//! A row for which a test is bound to fail is *doubtful*. It cannot match, but is visited until the
//! rule has had its one warning. So an index neither hides a failure nor reports one that a guard in
//! the test would have prevented.
//!
//! An index is [rented before it is bought](store): it is built once plain scans have cost as much.

mod keyed;
mod limits;
mod ranged;
mod rows;
mod store;
mod total;
mod tree;
mod trials;

pub(super) use keyed::{KeyProbe, KeySpec, Keys, Probe};
pub(super) use limits::{Extent, Limit, Reach};
pub(super) use ranged::{RangeCursor, RangeProbe, RangeSpec, Sieve};
pub(super) use rows::all_hold;
pub(super) use store::{Selections, Source};
pub(super) use total::Total;

use crate::program::Expr;
use smallvec::SmallVec;

/// How a scan can find its rows by the tests after it.
#[derive(Debug)]
pub(super) struct Selection {
    /// The parts of those tests that do not need the row.
    pub guards: Vec<Expr>,
    pub keyed: Option<KeyProbe>,
    /// [Rivals](trials) that all give every row that may match. If there is a keyed index too, they
    /// serve until that is worth building.
    pub ranged: Vec<RangeProbe>,
}

impl Selection {
    /// The ordered index that is used first. One that the other steps count on has no rivals.
    pub fn range(&self) -> Option<&RangeProbe> {
        self.ranged.first()
    }
}

#[derive(Clone)]
pub(super) enum Progress {
    /// The keys, and the stamp of the last row that has been listed.
    Keyed(SmallVec<[u64; 4]>, u64),
    Ranged {
        /// Its place among the selection's ordered indexes.
        rival: usize,
        place: Box<RangeCursor>,
        /// The item whose turning a row down ends the scan.
        stops_at_block: Option<usize>,
    },
}

/// A scan of an index.
#[derive(Clone)]
pub(super) struct Cursor {
    pub progress: Progress,
    /// The rows that have been listed and not passed yet, the next one last.
    pub listed: Vec<rows::Stamped>,
    pub batch: usize,
    /// Whether there are none but those.
    pub is_through: bool,
}
