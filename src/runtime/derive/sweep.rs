//! The order in which facts are established once a derivation starts to churn.
//!
//! Establishing all that is due at once is fastest while each fact is written about once. But along a chain, a total or a
//! least label then changes once per link below it. Taking the facts one element at a time, sweeping up and down by
//! age, lets a change run the whole length of a chain that was written in either order.

use super::facts::{FactId, Facts, Subject};
use crate::graph::Graph;
use std::collections::BTreeSet;

#[derive(Clone, Default)]
pub(super) struct Sweep {
    /// Facts that have come due in this transaction.
    pub writes: usize,
    waiting: BTreeSet<(u64, FactId)>,
    position: u64,
    descending: bool,
}

impl Sweep {
    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Leaves in `rising` the facts to establish now, and keeps the others for later.
    #[inline]
    pub fn choose(&mut self, rising: &mut Vec<FactId>, facts: &Facts, graph: &Graph) {
        self.writes += rising.len();
        if self.writes > 4 * facts.len() + 1024 || !self.waiting.is_empty() {
            self.advance(rising, facts, graph);
        }
    }

    #[inline(never)]
    fn advance(&mut self, rising: &mut Vec<FactId>, facts: &Facts, graph: &Graph) {
        let age = |id: FactId| {
            let (Subject::Element(element) | Subject::Attribute(element, _) | Subject::Membership(element, _)) =
                facts.subject(id);
            graph[element].age
        };
        self.waiting.extend(rising.drain(..).map(|id| (age(id), id)));
        let above = self.waiting.range((self.position + 1, 0)..).next();
        let below = self.waiting.range(..(self.position, 0)).next_back();
        let next = if self.descending { below.or(above) } else { above.or(below) };
        if let Some(&(age, _)) = next {
            (self.descending, self.position) = (age < self.position, age);
        }
        rising.extend(
            self.waiting.extract_if((self.position, 0)..=(self.position, FactId::MAX), |_| true).map(|entry| entry.1),
        );
    }
}
