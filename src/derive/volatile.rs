//! Iterated cycles that are not monotone, and so are derived again on any change to what their
//! rules read.
//!
//! Such a cycle may have passed through a match that holds no longer. A change that would have
//! ended that match reaches none of the present ones, so the network has nothing to report. It is
//! found in the graph's log instead.

use super::facts::FactId;
use super::strata::Stratum;
use crate::graph::Graph;
use crate::program::Predicate;
use crate::value::{Heap, Set};
use std::collections::BTreeMap;

#[derive(Clone)]
struct Watched {
    facts: Vec<FactId>,
    /// What the rules of the stratum read.
    inputs: Vec<Predicate>,
}

#[derive(Clone, Default)]
pub(super) struct Volatile {
    by_stratum: BTreeMap<Stratum, Watched>,
    /// How much of the graph's log has been searched.
    log_read: usize,
}

impl Volatile {
    pub fn watch(&mut self, stratum: Stratum, facts: Vec<FactId>, inputs: Vec<Predicate>) {
        let old = self.by_stratum.insert(stratum, Watched { facts, inputs });
        debug_assert!(
            old.is_none(),
            "a stratum's facts are taken when its run begins"
        );
    }

    /// The facts that a run of this stratum must derive again.
    #[inline]
    pub fn take(&mut self, stratum: Stratum) -> Vec<FactId> {
        self.by_stratum
            .remove(&stratum)
            .map(|watched| watched.facts)
            .unwrap_or_default()
    }

    pub fn clear(&mut self) {
        self.by_stratum.clear();
    }

    /// The strata whose inputs have changed since the last call. What the stratum that is `running`
    /// has written can only concern later ones.
    #[inline]
    pub fn disturbed(
        &mut self,
        running: Option<Stratum>,
        graph: &Graph,
        heap: &Heap,
    ) -> Vec<Stratum> {
        let unread = std::mem::replace(&mut self.log_read, graph.log().len());
        if self.by_stratum.is_empty() {
            return Vec::new();
        }
        let mut changed = Set::default();
        for change in graph.log().since(unread) {
            Predicate::add_changed(&change, graph, heap, &mut changed);
        }
        let has_changed = |input: &Predicate| {
            changed
                .iter()
                .any(|&other: &Predicate| other.overlaps(*input))
        };
        let later = self
            .by_stratum
            .iter()
            .filter(|(stratum, _)| running < Some(**stratum));
        later
            .filter(|(_, watched)| watched.inputs.iter().any(has_changed))
            .map(|(&stratum, _)| stratum)
            .collect()
    }

    #[inline]
    pub fn end_transaction(&mut self) {
        self.log_read = 0;
    }
}
