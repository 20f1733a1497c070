//! Running an agent's `Derive` rules, stratum by stratum, and stating what they derive.

use super::agent::{self, Agent};
use super::attempts::Setback;
use super::cell::Cell;
use super::facts::{Held, Side};
use super::fixpoint;
use super::flow::Task;
use super::question::{MORE_ROWS, failures, matches};
use super::source::Source;
use super::strata::strata;
use super::worker_state::{Purpose, WorkerState};
use super::writes::{Wildcards, Writes};
use crate::process::cluster::Peer;
use crate::process::input::Definition;
use crate::process::share::Share;
use crate::process::{Bounds, Done, Processed, refused};
use crate::program::Condition;
use crate::store::Datum;
use crate::syntax::{Diagnostic, Severity};
use crate::value::{Map, Set, Value};
use std::rc::Rc;
use std::sync::Arc;

const NEEDS_SERIALS: &str = "it orders derived elements or reads their numbers, and those depend \
                             on the order of derivation";
const NOT_STRATIFIED: &str = "it is not stratified, since one of its facts undoes a reason that \
                              it has, and they keep changing";

/// Lists the sources that each task reads.
fn sources_by_task(tasks: &[Task], worker_state: &WorkerState) -> Vec<Vec<Source>> {
    tasks
        .iter()
        .map(|task| task.sources(worker_state))
        .collect()
}

impl Agent {
    /// Picks the rule to name when a stratum has no result: the first that reads what the stratum
    /// derives, trying `sides` in order, or else its first rule.
    fn rule_to_blame(&self, tasks: &[Task], sides: [Side; 2], worker_state: &WorkerState) -> usize {
        let rules = || {
            tasks.iter().filter_map(|task| match task {
                Task::Rule { number, .. } => Some((task, *number)),
                _ => None,
            })
        };
        let is_fed = |source: &Source| rules().any(|(_, rule)| self.writes[rule].may_feed(source));
        for side in sides {
            for (task, rule) in rules() {
                let sources = task.sources(worker_state);
                if sources
                    .iter()
                    .any(|source| source.side() == side && is_fed(source))
                {
                    return rule;
                }
            }
        }
        rules().next().map_or(usize::MAX, |(_, rule)| rule)
    }

    /// Fails with the error that explains a setback.
    fn report_setback(
        &self,
        setback: Setback,
        tasks: &[Task],
        worker_state: &WorkerState,
        peer: &mut Peer<'_>,
    ) -> Done<()> {
        let recursive = self.rule_to_blame(tasks, [Side::Growing, Side::Assumed], worker_state);
        let Bounds { rounds, rows } = worker_state.bounds;
        let rows = rows.saturating_mul(peer.per_process as u64);
        match setback {
            Setback::Rows(rule) => {
                let cause = format!("makes more than {rows} rows in one process");
                Err(refused(self.about(rule, cause).with_hint(MORE_ROWS)))
            }
            Setback::Facts => {
                let cause = format!("derives more than {rows} facts in one process");
                Err(refused(self.about(recursive, cause).with_hint(MORE_ROWS)))
            }
            Setback::Rounds => {
                let cause = format!("has not settled after {rounds} rounds");
                let hint = "if the recursion is just long, raise the limit `max-rounds`";
                peer.together(Err(refused(self.about(recursive, cause).with_hint(hint))))
            }
            Setback::Circular | Setback::Diverging => {
                let rule = self.rule_to_blame(tasks, [Side::Assumed, Side::Growing], worker_state);
                peer.together(Err(self.undistributable(rule, NOT_STRATIFIED).into()))
            }
        }
    }

    /// Whether what the task derives may change any of the sources.
    fn may_feed(&self, task: &Task, sources: &[Source], wildcards: Wildcards) -> bool {
        sources.iter().any(|source| match task {
            Task::Rule { number, .. } => self.writes[*number].may_feed_by(source, wildcards),
            Task::Containment => matches!(source, Source::Within(_) | Source::Inside(..)),
            Task::Matches { .. } => false,
        })
    }

    /// Groups the tasks' numbers into the strata that they would form with no wildcards.
    fn levels(&self, tasks: &[Task], worker_state: &WorkerState) -> Vec<Vec<u32>> {
        let reads = sources_by_task(tasks, worker_state);
        let feeds = |writer: usize, reader: usize| {
            self.may_feed(&tasks[writer], &reads[reader], Wildcards::Ignored)
        };
        let numbers = |level: Vec<usize>| level.into_iter().map(|at| tasks[at].number()).collect();
        strata(tasks.len(), feeds)
            .into_iter()
            .map(numbers)
            .collect()
    }

    /// Runs the tasks of one stratum to their fixpoint.
    fn settle(
        &self,
        tasks: &[Task],
        worker_state: &mut WorkerState,
        peer: &mut Peer<'_>,
    ) -> Done<()> {
        let levels = self.levels(tasks, worker_state);
        match fixpoint::settle(worker_state, tasks, &levels, peer)? {
            Ok(()) => Ok(()),
            Err(setback) => self.report_setback(setback, tasks, worker_state, peer),
        }
    }

    /// Whether the start condition and one of the start rules match, where the agent has them.
    /// Until it has started it derives nothing, so only the stated facts can start it.
    fn has_started(&self, worker_state: &WorkerState, peer: &mut Peer<'_>) -> Done<bool> {
        let any_match = |condition: &Arc<Condition>, number: usize| Task::Matches {
            condition: condition.clone(),
            number,
            lists: vec![vec![]],
        };
        let gate = self
            .header
            .start
            .iter()
            .map(|start| any_match(start, self.rules.len()));
        let starters = self
            .rules
            .iter()
            .enumerate()
            .filter(|(_, rule)| rule.start)
            .map(|(number, rule)| any_match(&rule.condition, number));
        for tasks in [gate.collect::<Vec<_>>(), starters.collect()] {
            if tasks.is_empty() {
                continue;
            }
            let matches = matches(&tasks, worker_state, peer)?;
            if !peer.any(!matches.is_empty())? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Makes a task of each rule, in order, and one for containment if rules can change that.
    fn tasks(&self, worker_state: &WorkerState) -> Vec<Task> {
        let task = |number: usize| Task::Rule {
            rule: self.rules[number].clone(),
            number,
            slots: self.writes[number].slots.clone(),
        };
        let mut tasks: Vec<Task> = (0..self.rules.len()).map(task).collect();
        if !worker_state.roots.is_empty() && self.writes.iter().any(Writes::has_members) {
            tasks.push(Task::Containment);
        }
        tasks
    }

    /// Groups the places of the agent's [`tasks`](Self::tasks) into strata.
    fn stratify(
        &self,
        tasks: &[Task],
        worker_state: &WorkerState,
        peer: &mut Peer<'_>,
    ) -> Done<Vec<Vec<usize>>> {
        let reads = sources_by_task(tasks, worker_state);
        // An attribute shows only once its node exists, so a rule that presumes a node waits for
        // those that make any.
        let named = || {
            self.writes
                .iter()
                .flat_map(|writes| writes.presumed.iter().flatten())
        };
        let ids = worker_state.ids(named(), &Map::default(), peer)?;
        let stated: Set<&Cell> = named()
            .zip(ids)
            .filter(|(_, id)| id.is_some())
            .map(|(name, _)| name)
            .collect();
        let may_be_missing =
            |node: &Option<Cell>| node.as_ref().is_none_or(|name| !stated.contains(name));
        let presumes = |writes: &Writes| writes.presumed.iter().any(may_be_missing);
        let feeds = |writer: usize, reader: usize| {
            let waits_for_node = self.writes.get(reader).is_some_and(presumes)
                && self.writes.get(writer).is_some_and(Writes::has_nodes);
            waits_for_node || self.may_feed(&tasks[writer], &reads[reader], Wildcards::Counted)
        };
        Ok(strata(tasks.len(), feeds))
    }

    /// Derives all of the agent's facts. Tells whether the agent has started.
    fn derive(&self, worker_state: &mut WorkerState, peer: &mut Peer<'_>) -> Done<bool> {
        if !worker_state.roots.is_empty() {
            self.settle(&[Task::Containment], worker_state, peer)?;
        }
        if !self.has_started(worker_state, peer)? {
            return Ok(false);
        }
        let tasks = self.tasks(worker_state);
        for stratum in self.stratify(&tasks, worker_state, peer)? {
            let stratum: Vec<Task> = stratum.into_iter().map(|at| tasks[at].clone()).collect();
            self.settle(&stratum, worker_state, peer)?;
        }
        Ok(true)
    }

    /// Refuses a result that rests on the serial numbers of derived elements, which are made up.
    fn check_serials(&self, worker_state: &WorkerState, peer: &mut Peer<'_>) -> Done<()> {
        let in_expression = self.evaluator.borrow().needing_serials;
        let own = in_expression.or_else(|| {
            worker_state
                .facts
                .all
                .iter()
                .find_map(Held::needing_serials)
        });
        match peer.all_gather(own)?.into_iter().min() {
            Some(rule) => peer.together(Err(self.undistributable(rule, NEEDS_SERIALS).into())),
            None => Ok(()),
        }
    }

    /// Makes a warning for each rule in whose condition an expression failed.
    fn warnings(&self, peer: &mut Peer<'_>) -> Done<Vec<Diagnostic>> {
        let warn = |(rule, cause): (usize, String)| {
            let about = self.about(
                rule,
                format_args!("does not match some candidates: {cause}"),
            );
            Diagnostic::new(
                Severity::Warning,
                about.message(),
                about.location().cloned(),
            )
        };
        let failures = failures(&self.evaluator, peer)?;
        Ok(failures.into_iter().map(warn).collect())
    }
}

/// Gives the value of the agent's home, and its label if it is an edge.
fn home(definition: &Definition, share: &Share, peer: &mut Peer<'_>) -> Done<(Cell, Option<Cell>)> {
    let Some(Datum::Handle(id)) = definition.home else {
        return Ok((Cell::plain(definition.home.as_ref()), None));
    };
    let edge = share.get(id).filter(|home| home.kind.is_edge());
    let own_label = edge.map(|edge| Cell::plain(share.name(edge).as_ref()));
    let label = peer.all_gather(own_label)?.pop();
    let is_edge = label.is_some();
    Ok((Cell::Stated { id, is_edge }, label))
}

/// Runs the agent with this name, and states its facts in the share. `given` has the agents of the
/// job's files.
pub(in crate::process) fn derive(
    name: &Value,
    given: &[Definition],
    share: &mut Share,
    peer: &mut Peer<'_>,
    bounds: Bounds,
) -> Done<Processed> {
    let definition = peer.together(agent::find(name, given, share))?;
    let (home, home_label) = home(definition, share, peer)?;
    let agent = peer.together(Agent::compile(definition, &home, &|name| {
        agent::find(name, given, share).ok()?.term()
    }))?;
    agent.check(share, home_label.as_ref(), peer)?;
    let purpose = Purpose {
        conditions: agent.conditions().collect(),
        writes: &agent.writes,
    };
    let mut dormant = Set::default();
    // As in the engine, derivation starts again without what it would have said about a node in S.
    let (worker_state, has_started) = loop {
        let mut worker_state =
            WorkerState::new(&purpose, agent.evaluator.clone(), share, peer, bounds)?;
        worker_state.dormant = Rc::new(dormant.clone());
        let has_started = agent.derive(&mut worker_state, peer)?;
        let woken = peer.all_gather(std::mem::take(&mut worker_state.facts.woken))?;
        if woken.is_empty() {
            break (worker_state, has_started);
        }
        dormant.extend(woken);
    };
    agent.check_serials(&worker_state, peer)?;
    let rounds = worker_state.rounds;
    let mut fault = worker_state.fault(peer)?;
    if fault.is_none() {
        fault = worker_state.state(share, peer)?;
    }
    if let Some(fault) = fault {
        return peer.together(Err(agent.failed(fault)));
    }
    let warnings = agent.warnings(peer)?;
    let mut remarks = Vec::new();
    if !has_started {
        remarks.push(format!("nothing starts `{name}`, so it derives nothing"));
    }
    Ok(Processed {
        rounds,
        warnings,
        remarks,
        ..Processed::default()
    })
}
