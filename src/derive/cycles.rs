//! Facts that have the right value but no founding match: ranking those that can be ranked, and
//! iterating the rest.
//!
//! | Step | Does |
//! |---|---|
//! | doubt | takes the rank from each such fact, and from every fact that was founded only on them. The values stay |
//! | rank | gives a rank back to each that has a match with no doubtful fact in it, until none is left that has |
//! | probe | finds out which of the remaining facts each one feeds, and so which cycles they form |
//! | [iterate](super::iteration) | erases them, and derives one cycle at a time from nothing, each after those that feed it |
//!
//! The first two steps are delete and rederive on the ranks alone. They leave what logic
//! programming calls the greatest unfounded set. Mostly that is empty, because the ranks were only
//! out of date.
//!
//! Probing does not see that a fact depends on one that is absent. So a cycle may be iterated too
//! early, and be disturbed by a later one. That dependency is then added to the others, and the run
//! goes round again. There are only so many dependencies to find, and cycles that disturb each
//! other end up being iterated as one. One that is not monotone may have been misled and show no
//! sign of it, so it is derived once more when all is at rest.

use super::facts::FactId;
use super::iteration::Iteration;
use super::ledger::{Ledger, Verdict};
use super::record::Standing;
use super::strata::Recursion;
use super::work::Work;
use crate::value::{Map, Set};
use petgraph::graph::{DiGraph, NodeIndex};

pub(super) enum Outcome {
    Unfinished,
    /// No fact is in doubt. Some may have been erased or disturbed, so the run starts over.
    Finished,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Step {
    #[default]
    Doubt,
    Rank,
    /// With the number of facts that have been probed.
    Probe(usize),
    Iterate,
}

/// Which fact has been seen to feed which, in one run.
#[derive(Clone, Default)]
struct Dependencies {
    graph: DiGraph<FactId, ()>,
    nodes: Map<FactId, NodeIndex>,
}

impl Dependencies {
    fn node(&mut self, id: FactId) -> NodeIndex {
        *self
            .nodes
            .entry(id)
            .or_insert_with(|| self.graph.add_node(id))
    }

    fn add(&mut self, feeder: FactId, fed: FactId) {
        let from = self.node(feeder);
        let to = self.node(fed);
        self.graph.add_edge(from, to, ());
    }

    /// The strongly connected components, each before those that feed it.
    fn components(&self) -> impl Iterator<Item = Vec<FactId>> + '_ {
        let components = petgraph::algo::kosaraju_scc(&self.graph);
        components
            .into_iter()
            .map(|nodes| nodes.into_iter().map(|node| self.graph[node]).collect())
    }
}

#[derive(Clone, Default)]
pub(super) struct Cycles {
    step: Step,
    /// If not, the run churns, and the facts that cannot be ranked are just erased.
    is_at_fixed_point: bool,
    doubted: Vec<FactId>,
    dependencies: Dependencies,
    /// The cycles that are still to be iterated, the next one last.
    waiting: Vec<Vec<FactId>>,
    /// The facts of those cycles, which are not to be written yet.
    held_back: Set<FactId>,
    iteration: Option<Iteration>,
    /// Facts that were iterated earlier and whose matches have changed since.
    disturbed: Vec<FactId>,
    volatile: Vec<FactId>,
    /// Volatile cycles that were iterated while other facts were still to change.
    early: Vec<Vec<FactId>>,
    /// The facts that have been derived once more for that reason. Once is enough, and makes the
    /// run end.
    repeated: Set<FactId>,
}

impl Cycles {
    /// The facts to start from are the touched ones.
    pub fn begin(&mut self, is_at_fixed_point: bool) {
        debug_assert!(
            self.doubted.is_empty() && self.held_back.is_empty() && self.iteration.is_none()
        );
        self.step = Step::Doubt;
        self.is_at_fixed_point = is_at_fixed_point;
    }

    pub fn is_reranking(&self) -> bool {
        matches!(self.step, Step::Doubt | Step::Probe(_))
    }

    /// The iterated facts of cycles that were not monotone.
    pub fn into_volatile(self) -> Vec<FactId> {
        self.volatile
    }

    /// With the run at rest: the facts of a cycle that was iterated too early, to be derived again.
    pub fn next_early(&mut self, ledger: &Ledger<'_>) -> Option<Vec<FactId>> {
        while let Some(mut cycle) = self.early.pop() {
            cycle.retain(|&id| {
                ledger.facts.standing(id) == Standing::Iterated && self.repeated.insert(id)
            });
            if !cycle.is_empty() {
                return Some(cycle);
            }
        }
        None
    }

    /// One round.
    pub fn advance(
        &mut self,
        work: &mut Work,
        ledger: &mut Ledger<'_>,
        recursion: &Recursion,
    ) -> Outcome {
        let outcome = match self.step {
            Step::Doubt => self.doubt(work, ledger),
            Step::Rank => self.rank(work, ledger),
            Step::Probe(done) => self.probe(done, work, ledger),
            Step::Iterate => self.iterate(work, ledger, recursion),
        };
        if matches!(outcome, Outcome::Finished) {
            work.touched.append(&mut self.disturbed);
        }
        outcome
    }

    fn doubt(&mut self, work: &mut Work, ledger: &mut Ledger<'_>) -> Outcome {
        work.look(ledger, |work, ledger, id| {
            match (ledger.review(id), ledger.facts.standing(id)) {
                (_, Standing::Doubtful)
                | (Verdict::Idle, _)
                | (Verdict::Sound, Standing::Ranked) => {}
                (Verdict::Missing, _) => work.due.add(id, ledger),
                _ => {
                    ledger.doubt(id);
                    self.doubted.push(id);
                }
            }
        });
        if !ledger.has_written() {
            work.touched.clone_from(&self.doubted);
            self.step = Step::Rank;
        }
        Outcome::Unfinished
    }

    fn rank(&mut self, work: &mut Work, ledger: &mut Ledger<'_>) -> Outcome {
        work.look(ledger, |work, ledger, id| {
            match (ledger.review(id), ledger.facts.standing(id)) {
                // One that something stands in the way of stays in doubt, and is erased with the
                // rest.
                (Verdict::Sound | Verdict::Outdated, Standing::Doubtful) => {
                    ledger.establish(id);
                }
                (_, Standing::Doubtful) => {}
                (_, Standing::Iterated) => self.disturbed.push(id),
                (verdict, Standing::Ranked) => work.defer(id, verdict, ledger),
            }
        });
        if ledger.has_written() {
            return Outcome::Unfinished;
        }
        self.doubted
            .retain(|&id| ledger.facts.standing(id) == Standing::Doubtful);
        if self.is_at_fixed_point && !self.doubted.is_empty() {
            self.step = Step::Probe(0);
            return Outcome::Unfinished;
        }
        for id in self.doubted.drain(..) {
            ledger.erase(id);
            work.due.add(id, ledger);
        }
        Outcome::Finished
    }

    /// Probes one fact in each round. The facts that the next round finds touched are those that it
    /// feeds.
    fn probe(&mut self, done: usize, work: &mut Work, ledger: &mut Ledger<'_>) -> Outcome {
        let probed = done.checked_sub(1).map(|last| self.doubted[last]);
        work.look(ledger, |_, ledger, id| {
            match (ledger.facts.standing(id), probed) {
                (Standing::Doubtful, Some(probed)) => self.dependencies.add(probed, id),
                (Standing::Iterated, _) => self.disturbed.push(id),
                _ => {}
            }
        });
        match self.doubted.get(done) {
            Some(&id) => {
                self.dependencies.node(id);
                ledger.probe(id, done);
                self.step = Step::Probe(done + 1);
            }
            None => self.plan(work, ledger),
        }
        Outcome::Unfinished
    }

    /// Puts the doubtful facts in cycles, and erases them.
    fn plan(&mut self, work: &mut Work, ledger: &mut Ledger<'_>) {
        let stands = |id: &FactId, standing: Standing| ledger.facts.standing(*id) == standing;
        let has_doubt = |cycle: &Vec<FactId>| cycle.iter().any(|id| stands(id, Standing::Doubtful));
        let cycles: Vec<Vec<FactId>> = self.dependencies.components().filter(has_doubt).collect();
        // Facts that were iterated apart have turned out to be in one of the cycles, and must be
        // doubted with it.
        work.touched.extend(
            cycles
                .iter()
                .flatten()
                .filter(|id| stands(id, Standing::Iterated)),
        );
        if !work.touched.is_empty() {
            self.step = Step::Doubt;
            return;
        }
        for mut cycle in cycles {
            cycle.retain(|id| stands(id, Standing::Doubtful));
            self.waiting.push(cycle);
        }
        work.due.allow_rewrites(self.doubted.len());
        for id in self.doubted.drain(..) {
            ledger.erase(id);
            self.held_back.insert(id);
        }
        self.step = Step::Iterate;
    }

    fn iterate(
        &mut self,
        work: &mut Work,
        ledger: &mut Ledger<'_>,
        recursion: &Recursion,
    ) -> Outcome {
        let Some(mut iteration) = self.iteration.take().or_else(|| self.release(work, ledger))
        else {
            return Outcome::Finished;
        };
        let mark = work.due.mark();
        work.look(ledger, |work, ledger, id| {
            let verdict = ledger.review(id);
            if ledger.facts.standing(id) == Standing::Iterated {
                self.dependencies.add(iteration.leader(), id);
                self.disturbed.push(id);
            } else {
                iteration.look_at(id, verdict, work, ledger, recursion);
            }
        });
        if ledger.has_written() {
            iteration.write_successors(mark, &self.held_back, work, ledger);
        } else if !iteration.write_round(&self.held_back, work, ledger) {
            self.conclude(iteration, work, ledger, recursion);
            return Outcome::Unfinished;
        }
        self.iteration = Some(iteration);
        Outcome::Unfinished
    }

    /// Lets the next cycle's facts be written.
    fn release(&mut self, work: &mut Work, ledger: &mut Ledger<'_>) -> Option<Iteration> {
        let cycle = self.waiting.pop()?;
        for &id in &cycle {
            self.held_back.remove(&id);
            work.due.add(id, ledger);
        }
        Some(Iteration::new(&cycle))
    }

    /// Only the cycle's own facts come to stand by the iteration. A stranger may have been started
    /// by something that held only on the way, so it has to earn a rank, or be iterated in a cycle
    /// of its own.
    fn conclude(
        &mut self,
        iteration: Iteration,
        work: &mut Work,
        ledger: &mut Ledger<'_>,
        recursion: &Recursion,
    ) {
        let (mut members, strangers) = iteration.written();
        let is_early = !strangers.is_empty() || !self.waiting.is_empty();
        for id in strangers {
            self.dependencies.add(iteration.leader(), id);
            work.unfounded.push(id);
        }
        members.retain(|&id| ledger.shown(id).is_some_and(|shown| shown.is_derived()));
        if members
            .iter()
            .all(|&id| ledger.review(id) == Verdict::Sound)
        {
            return;
        }
        for &id in &members {
            ledger.facts.set_standing(id, Standing::Iterated);
        }
        if !iteration.is_monotone(recursion) {
            self.volatile.extend(&members);
            if is_early {
                self.early.push(members);
            }
        }
    }
}
