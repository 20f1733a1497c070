//! How far derivation has come in the transaction in hand, and which rules stand in the way of its
//! end.

use super::heads::Claims;
use crate::program::RuleId;

#[derive(Clone, Default)]
pub(crate) struct Tally {
    transaction: u64,
    round: u64,
    /// A rule whose agent has gained too many matches in this transaction.
    runaway: Option<RuleId>,
    /// Rules that have had a match whose facts could not be computed. They may have lost it since.
    failing: Vec<RuleId>,
    claims: Claims,
}

impl Tally {
    /// How many transactions have ended.
    #[inline]
    pub fn transaction(&self) -> u64 {
        self.transaction
    }

    /// How many rounds of this transaction have written something.
    #[inline]
    pub fn round(&self) -> u64 {
        self.round
    }

    #[inline]
    pub fn end_round(&mut self) {
        self.round += 1;
    }

    #[inline]
    pub fn end_transaction(&mut self) {
        self.round = 0;
        self.transaction += 1;
    }

    /// The buffers for computing what a match claims.
    #[inline]
    pub fn claims(&mut self) -> &mut Claims {
        &mut self.claims
    }

    pub fn note_runaway(&mut self, rule: RuleId) {
        self.runaway = Some(rule);
    }

    #[inline]
    pub fn has_runaway(&self) -> bool {
        self.runaway.is_some()
    }

    #[inline]
    pub fn take_runaway(&mut self) -> Option<RuleId> {
        self.runaway.take()
    }

    pub fn note_failing(&mut self, rule: RuleId) {
        if self.failing.last() != Some(&rule) {
            self.failing.push(rule);
        }
    }

    #[inline]
    pub fn has_failing(&self) -> bool {
        !self.failing.is_empty()
    }

    pub fn failing(&self) -> impl Iterator<Item = RuleId> {
        self.failing.iter().copied()
    }

    pub fn take_failing(&mut self) -> Vec<RuleId> {
        std::mem::take(&mut self.failing)
    }
}
