//! The facts that one run over a stratum still has to look at.

use super::facts::FactId;
use super::ledger::{Ledger, Verdict};
use super::worklist::Worklist;

/// What the phases hand on to each other.
#[derive(Clone, Default)]
pub(super) struct Work {
    /// Facts whose matches have changed, for the next round to look at.
    pub touched: Vec<FactId>,
    /// Facts whose value is to be written.
    pub due: Worklist,
    /// Facts that were [`Verdict::Unfounded`] when they were last looked at.
    pub unfounded: Vec<FactId>,
}

impl Work {
    /// Keeps a fact for whichever later round can deal with it.
    #[inline]
    pub fn defer(&mut self, id: FactId, verdict: Verdict, ledger: &mut Ledger<'_>) {
        match verdict {
            Verdict::Idle | Verdict::Sound => {}
            Verdict::Unfounded => self.unfounded.push(id),
            Verdict::Outdated
            | Verdict::OutdatedUnfounded
            | Verdict::Missing
            | Verdict::Unclaimed => self.due.add(id, ledger),
        }
    }

    /// Takes up each touched fact in turn.
    #[inline]
    pub fn look(
        &mut self,
        ledger: &mut Ledger<'_>,
        mut visit: impl FnMut(&mut Self, &mut Ledger<'_>, FactId),
    ) {
        /// A list that one large round has grown is not kept for small ones.
        const KEPT_CAPACITY: usize = 1 << 16;
        let mut touched = std::mem::take(&mut self.touched);
        for id in touched.drain(..) {
            ledger.facts.take_up(id);
            visit(self, ledger, id);
        }
        if self.touched.is_empty() && touched.capacity() <= KEPT_CAPACITY {
            self.touched = touched;
        }
    }
}
