//! Truth maintenance: after every transaction, the derived facts are those that deriving afresh
//! would give.
//!
//! The network reports each match that a `Derive` rule gains or loses, and this part writes and
//! erases the facts.
//!
//! # Method
//!
//! **Counting.** Each fact counts the matches that claim each value for it, and shows the least.
//! Without recursion that is all: a fact with no match goes.
//!
//! **Strata.** The rules' recursive components are found from their text, and each is settled
//! before those that read it ([`strata`]). So a component sees only the final state of its inputs.
//!
//! **Delete and rederive.** In a component, counts are not enough, because facts in a cycle count
//! each other. So a fact has a *rank*, and a match has the highest rank among the recursive facts
//! that it needs. That includes what an aggregate or a double negation read. A match of lower rank
//! than its fact *founds* it. First every fact that has lost its last founding match is erased,
//! which may take away the foundation of others. Then the facts that are still claimed are written
//! again, ranked above their matches. A new value is a new fact, with a new rank if it needs one
//! ([`run`]).
//!
//! **Iterating cycles.** Some results have no ranking. A price that a rule caps rests on its own
//! earlier value, and so may a total that decides which terms count. A value that goes round a
//! cycle after its source has gone looks just the same, and the present state cannot tell the two
//! apart. So the facts that cannot be ranked are erased, and each cycle among them is *iterated*
//! from nothing, as a fresh load would. What comes back stands, until any match of any of its facts
//! changes. Then the cycle is erased and derived again ([`cycles`]).
//!
//! # Why it is right
//!
//! When a component is settled, every fact shows the least value that its matches claim, so the
//! facts are a fixed point. Each is also either founded, or part of a cycle that was iterated on
//! top of facts of lower rank. By induction on the ranks, each fact is therefore reached from the
//! stated facts by applying rules, and none is there only because it was there before.
//!
//! If the rules only add facts or move values one way, whatever can be reached lies within the
//! least fixed point, and a fixed point within that is the least one. If no fact depends on itself
//! through a negation or an aggregate, there is only one such state. Any other program gets one of
//! its consistent results, or does not settle and is stopped by a limit.
//!
//! An iterated cycle stays right because any change to what it used reaches one of its matches.
//! That needs the matches that held on the way to hold at the end as well, and
//! [`is_monotone`](crate::program::is_monotone) checks it. A cycle that fails the check is iterated
//! again on every change to its component's inputs ([`volatile`]).
//!
//! # Cost
//!
//! An update visits the facts that it changes, and at worst those that were founded on a match that
//! it took away. A change to an iterated cycle costs that cycle and what rests on it, a few times
//! over.

mod blame;
mod claim;
mod cycles;
mod dormant;
mod facts;
mod guards;
mod heads;
mod iteration;
mod ledger;
mod record;
mod run;
mod skipped;
mod strata;
mod tally;
mod valued;
mod volatile;
mod work;
mod worklist;

pub(crate) use blame::{check_claim, rules_that_feed_themselves};
pub(crate) use claim::{Claim, Subject};
pub(crate) use guards::{Guards, MatchKey, key_of};
pub(crate) use heads::Claims;
pub(crate) use ledger::{IsStored, shown};
pub(crate) use skipped::{Aside, Match, Skipped};
pub(crate) use tally::Tally;

use crate::graph::{Change, Graph, Id, Rank};
use crate::program::{Rule, RuleId};
use crate::value::{Heap, Marks, Set, Word};
use dormant::Dormant;
use facts::{FactId, Facts};
use ledger::Ledger;
use record::{DOUBTFUL, Standing};
use run::Run;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use strata::{Strata, Stratum};
use volatile::Volatile;

/// What one [`Derivation::step`] came to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Progress {
    /// The graph has changed, and the network must catch up before the next step.
    Wrote,
    Settled,
    /// The counts are of no further use. Call [`Derivation::clear`], and follow every rule anew.
    MustStartAfresh,
}

#[derive(Clone, Default)]
pub(crate) struct Derivation {
    facts: Facts,
    strata: Strata,
    /// By stratum: the facts whose matches have changed since it was settled.
    waiting: Vec<Vec<FactId>>,
    /// The strata that have work to do, lowest first. One may be listed twice.
    unsettled: BinaryHeap<Reverse<Stratum>>,
    run: Run,
    volatile: Volatile,
    /// Facts that cannot be written: their element is missing, or they would make a cycle of
    /// containment.
    blocked: Vec<FactId>,
    dormant: Dormant,
    /// Names in S at which an edge would end whose handle is derived as a value. That may be the value
    /// of a fact that is shown. So no claim that needs such a name is counted, and a change to the set
    /// starts derivation afresh.
    ignored: Set<Word>,
    /// How much of the graph's log has been searched for things that went.
    log_read: usize,
    must_start_afresh: bool,
}

impl Derivation {
    /// The least value that the matches claim for a fact, also if a stated one stands in its place.
    pub fn claimed(&self, subject: Subject) -> Option<Word> {
        self.facts.least(self.facts.find(subject)?)
    }

    /// Adds rules whose matches are about to be counted. Gives each rule that must now be ranked in
    /// another way, with a flag for each of its atoms that is recursive. That includes all of the
    /// new ones.
    pub fn add_rules(
        &mut self,
        rules: Vec<(RuleId, Arc<Rule>)>,
        heap: &Heap,
    ) -> Vec<(RuleId, Vec<bool>)> {
        self.interrupt();
        self.strata.add(rules, heap)
    }

    /// Forgets a rule whose matches have been taken back.
    pub fn remove_rule(&mut self, rule: RuleId) {
        if self.strata.remove(rule) {
            self.interrupt();
        }
    }

    /// Has all unfinished work looked at anew, because the rules are no longer the same.
    fn interrupt(&mut self) {
        self.must_start_afresh |= self.run.is_in_cycles();
        let waiting = self.waiting.iter_mut().flat_map(std::mem::take);
        for id in waiting
            .chain(self.run.abandon())
            .chain(self.blocked.drain(..))
        {
            self.facts.take_up(id);
            self.facts.set_due(id, false);
            self.facts.touch(id);
        }
        self.unsettled.clear();
        self.volatile.clear();
        self.facts.touch_iterated();
    }

    /// Counts claims, each for a match of the rank beside it, or with `gained` false takes them back.
    #[inline]
    pub fn count(
        &mut self,
        claims: &[Claim],
        ranks: &[Rank],
        gained: bool,
        graph: &Graph,
        heap: &Heap,
    ) {
        for (claim, &rank) in claims.iter().zip(ranks) {
            let is_set_apart = self.has_dormant()
                && (claim
                    .absent_names(graph)
                    .any(|name| self.ignored.contains(&name))
                    || self.dormant.count(claim, gained, rank, graph, heap));
            if !is_set_apart {
                self.facts.count(claim, gained, rank, graph, heap);
            }
        }
    }

    /// Whether some claims are set apart, because they are about a name in S.
    #[inline]
    pub fn has_dormant(&self) -> bool {
        !self.dormant.is_empty() || !self.ignored.is_empty()
    }

    /// [`count`](Self::count) for the claim that an element with no `Key` exists.
    #[inline(always)]
    pub fn count_element(&mut self, element: Id, gained: bool, rank: Rank) {
        debug_assert!(!self.has_dormant());
        self.facts.count_plain(element, gained, rank);
    }

    #[inline(always)]
    pub fn prefetch_element(&self, element: Id) {
        self.facts.prefetch_element(element);
    }

    /// Prefetches the facts of some claims, and what reviewing them reads of the graph.
    #[inline]
    pub fn prefetch(&self, claims: &[Claim], graph: &Graph) {
        for claim in claims {
            self.facts.prefetch_place(claim.subject);
            graph.prefetch_element(claim.subject.element());
        }
        for claim in claims {
            self.facts.prefetch_fact(claim.subject);
            graph[claim.subject.element()].prefetch_attributes();
        }
    }

    /// Whether a recursive rule's matches must be reported on every change to what they read, even
    /// one with no effect.
    #[inline]
    pub fn needs_every_read(&self) -> bool {
        self.facts.has_iterated() || self.run.is_in_cycles()
    }

    /// Whether the last step changed only ranks, so that the matches that come of it are no new
    /// work.
    #[inline]
    pub fn is_reranking(&self) -> bool {
        self.run.is_reranking()
    }

    /// Writes or erases one round of facts. The matches of all earlier changes must have been
    /// counted.
    #[inline]
    pub fn step(
        &mut self,
        graph: &mut Graph,
        heap: &Heap,
        is_stored: Option<IsStored<'_>>,
    ) -> Progress {
        if self.must_start_afresh {
            Progress::MustStartAfresh
        } else if self.facts.is_empty() {
            Progress::Settled
        } else {
            self.advance(graph, heap, is_stored)
        }
    }

    #[inline(never)]
    fn advance(
        &mut self,
        graph: &mut Graph,
        heap: &Heap,
        is_stored: Option<IsStored<'_>>,
    ) -> Progress {
        loop {
            self.touch_removed(graph);
            self.hand_out_touched(graph, heap);
            for stratum in self.volatile.disturbed(self.run.stratum(), graph, heap) {
                self.unsettled.push(Reverse(stratum));
            }
            if self.run.stratum().is_none() && !self.begin_run() {
                if let Some(is_stored) = is_stored.filter(|_| !self.blocked.is_empty()) {
                    self.put_to_sleep(graph, heap, is_stored);
                }
                return Progress::Settled;
            }
            let mut ledger =
                Ledger::new(&mut self.facts, graph, heap, is_stored, &mut self.log_read);
            self.run.advance(&mut ledger, &self.strata);
            let (has_written, stored_names) = ledger.finish();
            self.must_start_afresh |=
                !stored_names.is_empty() || self.facts.clock() >= DOUBTFUL - 2;
            self.ignored.extend(stored_names);
            if self.must_start_afresh {
                return Progress::MustStartAfresh;
            }
            if has_written {
                return Progress::Wrote;
            }
            if self.run.is_done() {
                self.end_run();
            }
        }
    }

    /// Makes those of the blocked facts dormant that are about a node in S.
    #[cold]
    fn put_to_sleep(&mut self, graph: &Graph, heap: &Heap, is_stored: IsStored<'_>) {
        for &id in &self.blocked {
            let subject = self.facts.subject(id);
            let mut names = subject.absent_names(graph);
            if self.facts.least(id).is_some()
                && let Some(name) = names.find(|&name| is_stored(graph, heap, name))
            {
                self.dormant
                    .add(name, subject, self.facts.withdraw(id), graph, heap);
            }
        }
    }

    /// Whatever went from the graph may uncover a derived fact, or have taken one along.
    #[inline]
    fn touch_removed(&mut self, graph: &Graph) {
        for change in graph.log().since(self.log_read) {
            let subject = match change {
                Change::Removed { id, .. } => Subject::Element(id),
                Change::Unlinked {
                    container, member, ..
                } => Subject::Membership(container, member),
                Change::Attribute { id, key, old, .. }
                    if old != Word::NONE && graph[id].attribute(key).is_none() =>
                {
                    Subject::Attribute(id, key)
                }
                _ => continue,
            };
            self.facts.touch_subject(subject);
        }
        self.log_read = graph.log().len();
    }

    /// Gives each touched fact to the run in hand, or keeps it for its stratum's turn.
    #[inline]
    fn hand_out_touched(&mut self, graph: &Graph, heap: &Heap) {
        let mut touched = self.facts.take_touched();
        if let Some(&first) = touched.first() {
            self.strata.refresh();
            // Mostly they are all of one stratum, which then gets the list itself and no copy.
            let usual = self
                .strata
                .of_subject(self.facts.subject(first), graph, heap);
            touched.retain(|&id| {
                let stratum = self.strata.of_subject(self.facts.subject(id), graph, heap);
                if stratum != usual {
                    self.list_for(stratum).push(id);
                }
                stratum == usual
            });
            let list = self.list_for(usual);
            if list.is_empty() {
                std::mem::swap(list, &mut touched);
            } else {
                list.append(&mut touched);
            }
        }
        self.facts.return_buffer(touched);
    }

    /// The list for touched facts of a stratum, to which the caller must add some.
    #[inline]
    fn list_for(&mut self, stratum: Stratum) -> &mut Vec<FactId> {
        if self.run.stratum() == Some(stratum) {
            return self.run.touched_mut();
        }
        if self.waiting.len() <= stratum.index() {
            self.waiting.resize(stratum.index() + 1, Vec::new());
        }
        if self.waiting[stratum.index()].is_empty() {
            self.unsettled.push(Reverse(stratum));
        }
        &mut self.waiting[stratum.index()]
    }

    /// Tells whether there is a stratum to settle.
    fn begin_run(&mut self) -> bool {
        let Some(Reverse(stratum)) = self.unsettled.pop() else {
            return false;
        };
        while self.unsettled.peek() == Some(&Reverse(stratum)) {
            self.unsettled.pop();
        }
        self.facts.begin_run();
        self.run.begin(stratum);
        if let Some(waiting) = self.waiting.get_mut(stratum.index()) {
            self.run.hear_all(waiting);
        }
        for id in self.volatile.take(stratum) {
            self.run.hear(id);
        }
        true
    }

    fn end_run(&mut self) {
        let mut ended = self.run.end();
        self.blocked.append(&mut ended.blocked);
        ended
            .volatile
            .retain(|&id| self.facts.standing(id) == Standing::Iterated);
        if !ended.volatile.is_empty() {
            self.volatile.watch(
                ended.stratum,
                ended.volatile,
                self.strata.inputs(ended.stratum),
            );
        }
    }

    /// Once settled: a claim that cannot be met.
    #[inline]
    pub fn blocked(&self) -> Option<Claim> {
        self.blocked.iter().find_map(|&id| {
            Some(Claim {
                subject: self.facts.subject(id),
                value: self.facts.least(id)?,
            })
        })
    }

    /// The subjects of all claims that cannot be met.
    pub fn all_blocked(&self) -> impl Iterator<Item = Subject> {
        let claimed = self
            .blocked
            .iter()
            .filter(|&&id| self.facts.least(id).is_some());
        claimed.map(|&id| self.facts.subject(id))
    }

    /// Facts that no match claims any more are no longer blocked, even if they are claimed again.
    pub fn forget_unclaimed(&mut self) {
        self.blocked.retain(|&id| self.facts.least(id).is_some());
    }

    /// The graph has been put back as the transaction found it, though facts have been derived since. Each
    /// derived fact in the log is erased, so that the graph shows none that is not known here to be shown.
    /// Those that still have their matches are then derived again, as after any removal.
    #[cold]
    pub fn take_back(&mut self, graph: &mut Graph) {
        self.interrupt();
        self.log_read = 0;
        self.volatile.end_transaction();
        let subjects: Vec<Subject> = graph.log().iter().map(Subject::of_change).collect();
        for subject in subjects {
            if shown(graph, subject).is_some_and(|shown| shown.is_derived()) {
                ledger::erase(graph, subject);
            }
            self.facts.touch_subject(subject);
        }
    }

    /// Whether a match has been taken back that was never counted. Only a function that is not pure
    /// can cause that.
    pub fn has_miscounted(&self) -> bool {
        self.facts.has_miscounted()
    }

    /// Whether the fact is part of a cycle that was iterated, so that its matches may rest on the
    /// fact itself.
    pub fn is_iterated(&self, subject: Subject) -> bool {
        self.facts
            .find(subject)
            .is_some_and(|id| self.facts.standing(id) == Standing::Iterated)
    }

    /// Makes ready for [`comes_before`](Self::comes_before).
    pub fn refresh_strata(&mut self) {
        self.strata.refresh();
    }

    /// Whether a fact that a match of `second` reads can found it: it is of an earlier stratum, or
    /// else of lower rank.
    pub fn comes_before(
        &self,
        first: Subject,
        second: Subject,
        graph: &Graph,
        heap: &Heap,
    ) -> bool {
        let stratum = |subject| self.strata.of_subject(subject, graph, heap);
        let rank = |subject| shown(graph, subject).map(|shown| shown.rank);
        stratum(first) != stratum(second) || rank(first) < rank(second)
    }

    /// The counts can no longer be trusted.
    pub fn distrust(&mut self) {
        self.must_start_afresh = true;
    }

    /// Whether the next step will start afresh, so that there is no use in counting.
    #[inline]
    pub fn is_distrusted(&self) -> bool {
        self.must_start_afresh
    }

    /// A node has come back from S.
    pub fn wake(&mut self, name: Word, graph: &mut Graph, heap: &Heap) {
        self.must_start_afresh |= self.ignored.remove(&name);
        for (claim, rank) in self.dormant.wake(name, graph, heap) {
            self.facts.count(&claim, true, rank, graph, heap);
        }
    }

    /// Erases every derived fact, and forgets every rule and count.
    #[cold]
    pub fn clear(&mut self, graph: &mut Graph) {
        let ignored = std::mem::take(&mut self.ignored);
        let old = std::mem::replace(
            self,
            Self {
                ignored,
                ..Self::default()
            },
        );
        for subject in old.facts.subjects() {
            if shown(graph, subject).is_some_and(|shown| shown.is_derived()) {
                ledger::erase(graph, subject);
            }
        }
    }

    #[inline]
    pub fn end_transaction(&mut self) {
        debug_assert!(
            self.run.stratum().is_none() && self.unsettled.is_empty(),
            "every stratum is settled"
        );
        self.log_read = 0;
        self.volatile.end_transaction();
        self.blocked.clear();
        self.facts.end_transaction();
    }

    pub fn mark(&self, marks: &mut Marks) {
        self.facts.mark(marks);
        self.dormant.mark(marks);
        marks.all(self.ignored.iter().copied());
    }

    #[cfg(test)]
    pub fn use_up_ranks(&mut self) {
        self.facts.note_rank(DOUBTFUL - 4);
    }
}
