//! The place that the search for a rule's next match goes on from.

use super::plan::Plan;
use super::rows::Row;
use std::sync::Arc;

/// A seed being joined.
#[derive(Clone)]
pub(super) struct Opened {
    pub plan: Arc<Plan>,
    pub row: Row,
    /// The memory of `row`.
    pub memory: usize,
    pub horizons: [u64; 3],
    /// Its matches may have fired already.
    pub filtered: bool,
}
