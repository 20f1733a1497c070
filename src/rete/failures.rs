//! What the network counts and tells of expressions that fail.

use super::deltas::ProductionId;
use super::dropped::Dropped;
use super::network::{Network, Notice};
use crate::value::Failure;

impl Network {
    #[cold]
    pub(super) fn note_failures(&mut self, id: ProductionId, first: Failure, dropped: Dropped) {
        let production = &mut self.productions[id];
        if production.service.is_some() {
            return;
        }
        self.total_dropped += dropped.count;
        production.dropped.add(dropped);
        // A constraint never counts as warned, so no index passes over a row for which it would fail.
        let is_told = match production.condition.is_constraint {
            true => self
                .notices
                .iter()
                .any(|own| own.0 == id && matches!(own.1, Notice::Warning(_))),
            false => std::mem::replace(&mut production.has_warned, true),
        };
        if !is_told {
            self.notices
                .push((id, Notice::Warning(first.into_message())));
        }
    }

    /// Its owner hears of the first.
    #[cold]
    pub fn note_slip(&mut self, id: ProductionId, slip: Failure) {
        if !std::mem::replace(&mut self.productions[id].has_slipped, true) {
            self.notices.push((id, Notice::Slip(slip.into_message())));
        }
    }

    /// Has every production tell of its next failure and its next slip, as if they were its first.
    pub fn warn_afresh(&mut self) {
        for (_, production) in self
            .productions
            .iter_mut()
            .filter(|own| own.1.service.is_none())
        {
            production.has_warned = false;
            production.has_slipped = false;
        }
        for (_, memory) in &mut self.alpha.memories {
            memory.failure = None;
        }
    }

    /// How many candidates all productions have dropped.
    pub fn total_dropped(&self) -> u64 {
        self.total_dropped
    }

    pub fn dropped(&self, id: ProductionId) -> &Dropped {
        &self.productions[id].dropped
    }
}
