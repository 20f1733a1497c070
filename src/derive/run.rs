//! Settling one stratum by delete and rederive.
//!
//! A run is a sequence of rounds. Each round looks at the facts whose matches changed in the round
//! before, and writes or erases some of them. Then the network catches up.
//!
//! | Phase | Does | Ends when |
//! |---|---|---|
//! | delete | erases what is no longer founded, and replaces values whose successor is, lowest rank first | nothing more falls |
//! | rederive | gives each fact the least value that is claimed, and a rank above its matches | the values are a fixed point |
//! | [cycles](super::cycles) | deals with the facts that have the right value but no founding match | each is ranked, erased or iterated |
//!
//! The last phase is seldom needed, and leads back to the first.

use super::cycles::{Cycles, Outcome};
use super::facts::FactId;
use super::ledger::{Ledger, Verdict};
use super::record::Standing;
use super::strata::{Recursion, Strata, Stratum};
use super::work::Work;
use crate::graph::Rank;
use crate::value::BATCH;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Delete,
    Rederive,
    Cycles,
    Done,
}

/// What is left of a run.
pub(super) struct Ended {
    pub stratum: Stratum,
    pub blocked: Vec<FactId>,
    /// Facts of cycles whose iteration was not monotone.
    pub volatile: Vec<FactId>,
}

#[derive(Clone, Default)]
pub(super) struct Run {
    /// `None` between runs.
    stratum: Option<Stratum>,
    phase: Phase,
    work: Work,
    /// Facts that were [`Verdict::Outdated`], by rank.
    outdated: BinaryHeap<Reverse<(Rank, FactId)>>,
    /// Made when the run first needs them.
    cycles: Option<Box<Cycles>>,
    recursion: Option<Recursion>,
}

impl Run {
    #[inline]
    pub fn stratum(&self) -> Option<Stratum> {
        self.stratum
    }

    #[inline]
    pub fn begin(&mut self, stratum: Stratum) {
        debug_assert!(self.stratum.is_none());
        self.stratum = Some(stratum);
        self.phase = Phase::Delete;
        self.work.due.begin();
    }

    /// A fact of this stratum has been touched.
    #[inline]
    pub fn hear(&mut self, id: FactId) {
        crate::value::push(&mut self.work.touched, id);
    }

    /// The facts that have been touched, for more to be added.
    #[inline]
    pub fn touched_mut(&mut self) -> &mut Vec<FactId> {
        &mut self.work.touched
    }

    /// Takes in a whole list of touched facts, which is left empty.
    #[inline]
    pub fn hear_all(&mut self, ids: &mut Vec<FactId>) {
        if self.work.touched.is_empty() {
            std::mem::swap(&mut self.work.touched, ids);
        } else {
            self.work.touched.append(ids);
        }
    }

    #[inline]
    pub fn is_done(&self) -> bool {
        self.phase == Phase::Done
    }

    #[inline]
    pub fn is_in_cycles(&self) -> bool {
        self.phase == Phase::Cycles
    }

    #[inline]
    pub fn is_reranking(&self) -> bool {
        self.is_in_cycles()
            && self
                .cycles
                .as_ref()
                .is_some_and(|cycles| cycles.is_reranking())
    }

    pub fn end(&mut self) -> Ended {
        let stratum = self.stratum.take().expect("a run ends once");
        self.recursion = None;
        let volatile = self
            .cycles
            .take()
            .map(|cycles| cycles.into_volatile())
            .unwrap_or_default();
        Ended {
            stratum,
            blocked: self.work.due.take_blocked(),
            volatile,
        }
    }

    /// Gives up the run in hand, if there is one. Gives the facts that it had not finished with.
    pub fn abandon(&mut self) -> Vec<FactId> {
        let Self { work, outdated, .. } = std::mem::take(self);
        let outdated = outdated.into_iter().map(|Reverse((_, id))| id);
        work.touched
            .into_iter()
            .chain(work.unfounded)
            .chain(work.due.into_facts())
            .chain(outdated)
            .collect()
    }

    /// Goes on until a round has changed the graph, or the stratum is settled.
    #[inline]
    pub fn advance(&mut self, ledger: &mut Ledger<'_>, strata: &Strata) {
        while !ledger.has_written() {
            match self.phase {
                Phase::Delete => self.delete(ledger),
                Phase::Rederive => self.rederive(ledger),
                Phase::Cycles => self.untangle(ledger, strata),
                Phase::Done => return,
            }
        }
    }

    fn delete(&mut self, ledger: &mut Ledger<'_>) {
        let has_old_verdicts = !self.outdated.is_empty();
        self.work.look(ledger, |work, ledger, id| {
            let verdict = ledger.review(id);
            let must_go = match verdict {
                _ if ledger.facts.standing(id) == Standing::Iterated => true,
                Verdict::Unclaimed | Verdict::Unfounded => true,
                // A better value that has turned up takes nothing away, and can wait.
                Verdict::OutdatedUnfounded => !ledger.is_shown_value_founded(id),
                _ => false,
            };
            if must_go {
                ledger.erase(id);
                if ledger.facts.least(id).is_some() {
                    work.due.add(id, ledger);
                }
            } else if verdict == Verdict::Outdated {
                self.outdated.push(Reverse((ledger.facts.rank(id), id)));
            } else {
                work.defer(id, verdict, ledger);
            }
        });
        if !ledger.has_written() {
            self.replace_lowest(has_old_verdicts, ledger);
        }
    }

    /// A replaced value can outdate only facts of higher rank, so in this order each is replaced
    /// once. A fact that was found outdated in an earlier round may not be so any longer.
    fn replace_lowest(&mut self, has_old_verdicts: bool, ledger: &mut Ledger<'_>) {
        let Some(&Reverse((lowest, _))) = self.outdated.peek() else {
            self.phase = Phase::Rederive;
            return;
        };
        while let Some(&Reverse((rank, id))) = self.outdated.peek()
            && rank == lowest
        {
            self.outdated.pop();
            let is_outdated = !has_old_verdicts || ledger.review(id) == Verdict::Outdated;
            if is_outdated && !ledger.replace(id) {
                self.work.due.add(id, ledger);
            }
        }
    }

    fn rederive(&mut self, ledger: &mut Ledger<'_>) {
        let is_iterated = |id: &FactId| ledger.facts.standing(*id) == Standing::Iterated;
        if ledger.facts.has_iterated() && self.work.touched.iter().any(is_iterated) {
            self.phase = Phase::Delete;
            return;
        }
        let mark = self.work.due.mark();
        self.work
            .look(ledger, |work, ledger, id| match ledger.review(id) {
                Verdict::Unclaimed => work.due.erase(id, ledger),
                verdict => work.defer(id, verdict, ledger),
            });
        if ledger.has_written() {
            for id in self.work.due.successors(mark, ledger) {
                let is_written = ledger.establish(id);
                self.work.due.note_attempt(id, is_written, ledger);
            }
            return;
        }
        if self.work.due.has_begun_to_churn() {
            // Values whose source has gone may be going round a cycle, and would never come to
            // rest.
            self.work.touched = self.work.due.facts().collect();
            return self.begin_cycles(false);
        }
        let Some(mut round) = self.work.due.next_round(ledger) else {
            self.work
                .unfounded
                .retain(|&id| ledger.review(id) == Verdict::Unfounded);
            if !self.work.unfounded.is_empty() {
                self.begin_cycles(true);
            } else if let Some(cycle) = self
                .cycles
                .as_mut()
                .and_then(|cycles| cycles.next_early(ledger))
            {
                self.work.due.allow_rewrites(cycle.len());
                self.work.touched = cycle;
                self.phase = Phase::Delete;
            } else {
                self.phase = Phase::Done;
            }
            return;
        };
        for (done, &id) in round.iter().enumerate() {
            if done % BATCH == 1 {
                ledger.prefetch_ends(&round[done..round.len().min(done + BATCH)]);
            }
            let is_written = match ledger.review(id) {
                Verdict::Missing | Verdict::OutdatedUnfounded => ledger.establish(id),
                Verdict::Outdated => ledger.replace(id),
                Verdict::Unclaimed => {
                    self.work.due.erase(id, ledger);
                    continue;
                }
                verdict => {
                    self.work.defer(id, verdict, ledger);
                    continue;
                }
            };
            self.work.due.note_attempt(id, is_written, ledger);
        }
        round.clear();
        self.work.due.return_buffer(round);
    }

    fn begin_cycles(&mut self, is_at_fixed_point: bool) {
        // While the run churns, unfounded facts that are at rest stay. Deriving them again might
        // set it off once more.
        if is_at_fixed_point {
            self.work.touched.append(&mut self.work.unfounded);
        }
        self.cycles.get_or_insert_default().begin(is_at_fixed_point);
        self.phase = Phase::Cycles;
    }

    #[cold]
    fn untangle(&mut self, ledger: &mut Ledger<'_>, strata: &Strata) {
        let (Some(cycles), Some(stratum)) = (&mut self.cycles, self.stratum) else {
            unreachable!("cycles are dealt with inside a run, after `begin_cycles`");
        };
        let recursion = self
            .recursion
            .get_or_insert_with(|| strata.recursion(stratum));
        self.phase = match cycles.advance(&mut self.work, ledger, recursion) {
            Outcome::Unfinished => Phase::Cycles,
            Outcome::Finished => Phase::Delete,
        };
    }
}
