//! Deriving one cycle of facts from nothing, as a fresh load would.
//!
//! The cycle's facts are written until none is due. A fact keeps the rank of its first value, so
//! its later values need no founding match.
//!
//! Other facts come due on the way, and are called *strangers*. Most are claimed only while the
//! cycle is missing, so they wait until the cycle has nothing left to write. Some are needed all
//! the same, such as an edge whose `Key` is a value that the cycle only passes through.
//!
//! A stranger may be started by something that held only on the way, and then hand a value round
//! for ever. So when the run churns, the strangers that have no founding match are *evicted*. If
//! the cycle had rested on one of them, its own values may run away in turn. Then it is erased and
//! begins again, and has longer before the next eviction.

use super::claim::Subject;
use super::facts::FactId;
use super::ledger::{Ledger, Verdict};
use super::record::Standing;
use super::strata::Recursion;
use super::work::Work;
use crate::program::Trend;
use crate::value::{Key, Map, Set};
use std::cmp::Ordering;

#[derive(Clone, Copy, PartialEq)]
enum Eviction {
    /// No stranger has been evicted since the cycle began from nothing.
    None,
    /// The latest rounds have erased facts, and those that they founded are following.
    InProgress,
    Over,
}

#[derive(Clone)]
pub(super) struct Iteration {
    leader: FactId,
    cycle: Set<FactId>,
    /// The facts that it has written, strangers included: in order, and as a set.
    members: Vec<FactId>,
    is_member: Set<FactId>,
    /// The facts that it may write: those of the cycle, and the strangers that have had to be let
    /// in.
    admitted: Set<FactId>,
    /// The strangers that have come due and are not admitted yet.
    waiting: Vec<FactId>,
    /// How the values under each key have moved.
    moves: Map<Key, Trend>,
    has_erased: bool,
    /// A value has moved, and one fact has taken the place of another.
    has_successors: bool,
    eviction: Eviction,
}

fn lacks_foundation(verdict: Verdict) -> bool {
    matches!(verdict, Verdict::Unfounded | Verdict::OutdatedUnfounded)
}

impl Iteration {
    pub fn new(cycle: &[FactId]) -> Self {
        Self {
            leader: cycle[0],
            cycle: cycle.iter().copied().collect(),
            members: Vec::new(),
            is_member: Set::default(),
            admitted: cycle.iter().copied().collect(),
            waiting: Vec::new(),
            moves: Map::default(),
            has_erased: false,
            has_successors: false,
            eviction: Eviction::None,
        }
    }

    /// One fact of the cycle, which stands for all of it.
    pub fn leader(&self) -> FactId {
        self.leader
    }

    /// The facts that it has written: those of the cycle, and the strangers.
    pub fn written(&self) -> (Vec<FactId>, Vec<FactId>) {
        self.members.iter().partition(|id| self.cycle.contains(id))
    }

    /// Whether every match that held on the way still holds.
    pub fn is_monotone(&self, recursion: &Recursion) -> bool {
        !self.has_erased && recursion.is_monotone(&self.moves)
    }

    /// Erases a touched fact that has to go, or keeps it for a later round.
    pub fn look_at(
        &mut self,
        id: FactId,
        verdict: Verdict,
        work: &mut Work,
        ledger: &mut Ledger<'_>,
        recursion: &Recursion,
    ) {
        if verdict == Verdict::Unclaimed {
            self.has_erased = true;
            work.due.erase(id, ledger);
        } else if self.eviction == Eviction::InProgress
            && self.is_stranger(id)
            && lacks_foundation(verdict)
        {
            self.withdraw(id, work, ledger);
        } else if self.has_lost_root(id, verdict, ledger, recursion) {
            self.has_erased = true;
            work.due.erase(id, ledger);
            work.due.add_behind(id, ledger);
        } else if verdict != Verdict::Unfounded || !self.is_member.contains(&id) {
            work.defer(id, verdict, ledger);
        }
    }

    /// After a look that has erased facts: writes those that take their places. `held_back` belongs
    /// to later cycles.
    pub fn write_successors(
        &mut self,
        mark: usize,
        held_back: &Set<FactId>,
        work: &mut Work,
        ledger: &mut Ledger<'_>,
    ) {
        if self.moves.is_empty() || self.eviction == Eviction::InProgress {
            return;
        }
        for id in work.due.successors(mark, ledger) {
            if !held_back.contains(&id) {
                self.has_successors = true;
                self.admitted.insert(id);
                self.write(id, work, ledger);
            }
        }
    }

    /// After a look that has erased nothing: writes what is due. False once the cycle is at rest.
    pub fn write_round(
        &mut self,
        held_back: &Set<FactId>,
        work: &mut Work,
        ledger: &mut Ledger<'_>,
    ) -> bool {
        if self.eviction == Eviction::InProgress {
            self.eviction = Eviction::Over;
            self.members.retain(|id| self.is_member.contains(id));
        }
        if work.due.has_begun_to_churn() {
            self.stop_runaway_values(work, ledger);
            if ledger.has_written() {
                return true;
            }
        }
        let Some(round) = work
            .due
            .next_round(ledger)
            .or_else(|| self.admit_strangers(work, ledger))
        else {
            return false;
        };
        for id in round.into_iter().filter(|id| !held_back.contains(id)) {
            if self.admitted.contains(&id) {
                self.write(id, work, ledger);
            } else {
                self.waiting.push(id);
            }
        }
        true
    }

    fn is_stranger(&self, id: FactId) -> bool {
        self.is_member.contains(&id) && !self.cycle.contains(&id)
    }

    /// Evicts the strangers that have no founding match. If that has been done and has not helped,
    /// begins again.
    fn stop_runaway_values(&mut self, work: &mut Work, ledger: &mut Ledger<'_>) {
        let (_, mut strangers) = self.written();
        strangers.retain(|&id| lacks_foundation(ledger.review(id)));
        if !strangers.is_empty() {
            self.eviction = Eviction::InProgress;
            for id in strangers {
                self.withdraw(id, work, ledger);
            }
        } else if self.eviction == Eviction::Over {
            self.eviction = Eviction::None;
            for id in std::mem::take(&mut self.members) {
                self.withdraw(id, work, ledger);
            }
            self.moves.clear();
            self.has_successors = false;
        }
    }

    /// Erases a member, which is then due as if it had never been written.
    fn withdraw(&mut self, id: FactId, work: &mut Work, ledger: &mut Ledger<'_>) {
        self.is_member.remove(&id);
        if !self.cycle.contains(&id) {
            self.admitted.remove(&id);
        }
        self.has_erased = true;
        ledger.erase(id);
        work.due.add_behind(id, ledger);
    }

    /// When nothing else is due: the next round, of the strangers that are still to be written.
    fn admit_strangers(&mut self, work: &mut Work, ledger: &mut Ledger<'_>) -> Option<Vec<FactId>> {
        for id in self.waiting.drain(..) {
            let verdict = ledger.review(id);
            if !matches!(verdict, Verdict::Idle | Verdict::Sound) {
                self.admitted.insert(id);
                work.defer(id, verdict, ledger);
            }
        }
        work.due.next_round(ledger)
    }

    /// A member keeps the rank of its first value. If no match of lower rank is left for any of its
    /// values, it exists only thanks to what it has given itself. An aggregate hides that, since it
    /// reads old and new facts together. So does a successor, which carries on an old fact's work
    /// under a new rank.
    fn has_lost_root(
        &self,
        id: FactId,
        verdict: Verdict,
        ledger: &Ledger<'_>,
        recursion: &Recursion,
    ) -> bool {
        lacks_foundation(verdict)
            && self.is_member.contains(&id)
            && ledger.facts.founded_values(id).next().is_none()
            && !recursion.has_aggregates()
            && !self.has_successors
    }

    fn write(&mut self, id: FactId, work: &mut Work, ledger: &mut Ledger<'_>) {
        let is_written = match ledger.review(id) {
            _ if ledger.facts.standing(id) == Standing::Iterated => return,
            Verdict::Missing => ledger.establish_as_youngest(id),
            Verdict::Outdated | Verdict::OutdatedUnfounded => {
                self.note_move(id, ledger);
                if self.is_member.contains(&id) {
                    ledger.replace(id)
                } else {
                    ledger.establish_as_youngest(id)
                }
            }
            Verdict::Unclaimed => {
                self.has_erased = true;
                return work.due.erase(id, ledger);
            }
            Verdict::Unfounded if !self.is_member.contains(&id) => return work.unfounded.push(id),
            Verdict::Idle | Verdict::Sound | Verdict::Unfounded => return,
        };
        work.due.note_attempt(id, is_written, ledger);
        if is_written && self.is_member.insert(id) {
            self.members.push(id);
        }
    }

    /// Notes which way a value is about to move.
    fn note_move(&mut self, id: FactId, ledger: &Ledger<'_>) {
        let (Subject::Attribute(_, key), Some(shown), Some(least)) = (
            ledger.facts.subject(id),
            ledger.shown(id),
            ledger.facts.least(id),
        ) else {
            return;
        };
        let trend = match ledger.compare(least, shown.value) {
            Ordering::Less => Trend::Falling,
            Ordering::Greater => Trend::Rising,
            Ordering::Equal => Trend::Unknown,
        };
        let so_far = self.moves.entry(key).or_default();
        *so_far = so_far.join(trend);
    }
}
