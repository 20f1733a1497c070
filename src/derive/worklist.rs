//! The facts that are due to be written, and the order in which they get their turn.
//!
//! Writing all that is due in one round is fastest while each fact is written about once. But along
//! a chain, a total or a least label then changes once per link below it, and two facts that
//! exclude each other come and go together for ever. So once a run *churns*, the facts are taken
//! one at a time, sweeping up and down by the serial number of their elements. That lets a change
//! run the whole length of a chain that was written in either order.
//!
//! A fact that holds a value in its identity, such as an edge with a `Key`, is erased when the
//! value changes, and another takes its place. These *successors* go ahead of their turn, so that
//! nothing reads the gap between the two.

use super::claim::Subject;
use super::facts::FactId;
use super::ledger::{Ledger, Verdict};
use crate::value::{Set, push};
use std::collections::{BTreeSet, VecDeque};
use std::ops::Bound;

/// A run churns when it has written its facts more than this many times each, and a few writes
/// besides.
const WRITES_PER_FACT: usize = 4;
const SPARE_WRITES: usize = 32;

/// A round writes at most this many facts, so that limits are checked before it has gone far beyond
/// them.
const LARGEST_ROUND: usize = 1 << 15;

/// The serial number of a fact's element, and the fact.
type Place = (u64, FactId);

#[derive(Clone, Default)]
struct Sweep {
    waiting: BTreeSet<Place>,
    position: Option<Place>,
    is_descending: bool,
}

impl Sweep {
    /// The nearest fact in the present direction. At the end of the line, the direction turns.
    fn next(&mut self) -> Option<FactId> {
        let beyond = self.position.map_or(Bound::Unbounded, Bound::Excluded);
        let above = self.waiting.range((beyond, Bound::Unbounded)).next();
        let below = self.waiting.range((Bound::Unbounded, beyond)).next_back();
        let ahead = if self.is_descending {
            below.or(above)
        } else {
            above.or(below)
        };
        let next = *ahead.or(self.waiting.first())?;
        self.is_descending = self.position.is_some_and(|position| next < position);
        self.position = Some(next);
        self.waiting.remove(&next);
        Some(next.1)
    }
}

#[derive(Clone, Default)]
pub(super) struct Worklist {
    due: Vec<FactId>,
    /// What was due at once but too much for one round, in writing order. It comes before all that
    /// is due since.
    backlog: VecDeque<FactId>,
    /// Once the run churns.
    sweep: Option<Sweep>,
    /// The facts that have gone ahead since the last ordinary round. None may do so twice, or a
    /// fact and its own erasure could chase each other round a cycle.
    gone_ahead: Set<FactId>,
    /// Facts that something stood in the way of. They get another try when all else is done.
    blocked: Vec<FactId>,
    has_written_since_blocked: bool,
    /// The writes and erasures of this run, and how many different facts they were of.
    writes: usize,
    written_facts: usize,
    /// The number of writes when the run was last found to churn.
    churned_at: usize,
    /// The writes that must pass before that is reported again.
    respite: usize,
}

impl Worklist {
    #[inline]
    pub fn begin(&mut self) {
        debug_assert!(self.facts().next().is_none() && self.blocked.is_empty());
        self.sweep = None;
        self.writes = 0;
        self.written_facts = 0;
        self.churned_at = 0;
        self.respite = 0;
    }

    #[inline]
    pub fn add(&mut self, id: FactId, ledger: &mut Ledger<'_>) {
        if !ledger.facts.set_due(id, true) {
            push(&mut self.due, id);
        }
    }

    pub fn facts(&self) -> impl Iterator<Item = FactId> + '_ {
        let swept = self
            .sweep
            .iter()
            .flat_map(|sweep| &sweep.waiting)
            .map(|place| place.1);
        self.due.iter().chain(&self.backlog).copied().chain(swept)
    }

    pub fn into_facts(self) -> Vec<FactId> {
        self.facts().chain(self.blocked.iter().copied()).collect()
    }

    #[inline]
    pub fn take_blocked(&mut self) -> Vec<FactId> {
        std::mem::take(&mut self.blocked)
    }

    /// True when the run begins to churn, and again at intervals. They grow, so that work that is
    /// just long gets done in the end, but slowly, since one run may have several values to stop
    /// that would count upward for ever.
    #[inline]
    pub fn has_begun_to_churn(&mut self) -> bool {
        let expected = WRITES_PER_FACT * self.written_facts + SPARE_WRITES;
        if self.writes <= expected || self.writes < self.churned_at + self.respite {
            return false;
        }
        self.churned_at = self.writes;
        self.respite = expected.max(self.respite + self.respite / 4);
        self.sweep.get_or_insert_default();
        true
    }

    /// Facts that are about to be written once more on purpose are no sign of churning.
    pub fn allow_rewrites(&mut self, count: usize) {
        self.written_facts += count;
    }

    /// The facts to write in the next round, if any is due.
    #[inline]
    pub fn next_round(&mut self, ledger: &mut Ledger<'_>) -> Option<Vec<FactId>> {
        if !self.gone_ahead.is_empty() {
            self.gone_ahead = Set::default();
        }
        if self.facts().next().is_none() {
            if self.blocked.is_empty() || !std::mem::take(&mut self.has_written_since_blocked) {
                return None;
            }
            for id in self.take_blocked() {
                self.add(id, ledger);
            }
        }
        let round = match self.backlog.len() {
            0 => self.take_due(ledger),
            waiting => self.backlog.drain(..waiting.min(LARGEST_ROUND)).collect(),
        };
        Self::strike_off(&round, ledger);
        Some(round)
    }

    /// Lets facts that have been handed out become due again.
    #[inline]
    fn strike_off(round: &[FactId], ledger: &mut Ledger<'_>) {
        for &id in round {
            ledger.facts.set_due(id, false);
        }
    }

    #[inline]
    fn take_due(&mut self, ledger: &Ledger<'_>) -> Vec<FactId> {
        let mut round = std::mem::take(&mut self.due);
        if let Some(sweep) = &mut self.sweep {
            let serial = |id: FactId| ledger.graph()[ledger.facts.subject(id).element()].serial;
            sweep
                .waiting
                .extend(round.drain(..).map(|id| (serial(id), id)));
            round.extend(sweep.next());
        }
        Self::put_in_order(&mut round, ledger);
        if round.len() > LARGEST_ROUND {
            debug_assert!(self.backlog.is_empty());
            self.backlog = round.into();
            round = self.backlog.drain(..LARGEST_ROUND).collect();
        }
        round
    }

    /// Nodes come before the edges at them, and both before what else needs them.
    #[inline]
    fn put_in_order(round: &mut [FactId], ledger: &Ledger<'_>) {
        let place = |&id: &FactId| match ledger.facts.subject(id) {
            Subject::Element(element) => u8::from(ledger.graph()[element].is_edge()),
            _ => 2,
        };
        // Sorting takes a buffer even if there is nothing to move.
        if round.len() > 1 && !round.is_sorted_by_key(place) {
            round.sort_by_key(place);
        }
    }

    /// Marks the start of a look at touched facts, for [`successors`](Self::successors).
    #[inline]
    pub fn mark(&self) -> usize {
        self.due.len()
    }

    /// After a look that has erased facts: those that it found missing, to be written in the same
    /// round.
    pub fn successors(&mut self, mark: usize, ledger: &mut Ledger<'_>) -> Vec<FactId> {
        let goes_ahead =
            |id: &mut FactId| ledger.review(*id) == Verdict::Missing && self.gone_ahead.insert(*id);
        let mut successors: Vec<FactId> = self.due.extract_if(mark.., goes_ahead).collect();
        Self::put_in_order(&mut successors, ledger);
        Self::strike_off(&successors, ledger);
        successors
    }

    /// Has a fact that has just been erased wait for an ordinary round.
    pub fn add_behind(&mut self, id: FactId, ledger: &mut Ledger<'_>) {
        self.gone_ahead.insert(id);
        self.add(id, ledger);
    }

    /// Gives back the emptied list of a round, to save allocating another.
    #[inline]
    pub fn return_buffer(&mut self, buffer: Vec<FactId>) {
        if self.due.is_empty() {
            self.due = buffer;
        }
    }

    /// Notes that a fact of the round has been written, or that something stood in the way.
    #[inline]
    pub fn note_attempt(&mut self, id: FactId, is_written: bool, ledger: &mut Ledger<'_>) {
        if is_written {
            self.has_written_since_blocked = true;
            self.writes += 1;
            self.written_facts += usize::from(ledger.facts.note_write(id));
        } else {
            self.blocked.push(id);
        }
    }

    /// Erases a fact, and counts that as a write.
    pub fn erase(&mut self, id: FactId, ledger: &mut Ledger<'_>) {
        let log_start = ledger.graph().log().len();
        ledger.erase(id);
        self.note_attempt(id, true, ledger);
        // A value that counts upward may make a new element at each step. Neither it nor the facts
        // that go with it must pass for progress.
        if matches!(ledger.facts.subject(id), Subject::Element(_)) {
            let gone = ledger.graph().log().len() - log_start;
            self.written_facts = self.written_facts.saturating_sub(gone);
        }
    }
}
