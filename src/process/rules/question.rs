//! Conditions on their own: a job's selection, and its query.

use super::cell::{Cell, Row};
use super::evaluator::Evaluator;
use super::facts::{Claim, Subject};
use super::fixpoint;
use super::flow::{Flow, Task};
use super::worker_state::{Purpose, WorkerState};
use crate::graph::Kind;
use crate::process::cluster::Peer;
use crate::process::share::Share;
use crate::process::{Bounds, Done, complaint, invalid, refused};
use crate::program::{Compiler, Condition, HostFunctions, Place, Reach, Slot};
use crate::query::parse_terms;
use crate::report::Error;
use crate::report::Rows;
use crate::syntax::{Diagnostic, Source, Sources, has_errors};
use crate::value::{Map, Value};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

pub(super) const MORE_ROWS: &str =
    "join its patterns by a shared variable, use more processes, or raise the limit `max-rows`";

/// Why a job cannot match the condition, if it cannot. A share has agents only by name.
pub(super) fn obstacle(
    condition: &Condition,
    is_agent: impl Fn(crate::value::Word) -> bool,
) -> Option<&'static str> {
    let reads_agents = |atom: &Arc<crate::program::Atom>| {
        let kinds = atom.pattern.kinds;
        atom.pattern.reach == Reach::Terms
            || (!kinds.contains(Kind::Vertex)
                && (kinds.contains(Kind::Agent) || kinds.contains(Kind::FunctionAgent)))
            || matches!(atom.place, Place::InsideFixed(name) if is_agent(name))
    };
    if condition.asks_state {
        Some("it asks for a `State`, which only a workspace has")
    } else if condition.reads_clock() {
        Some("it has `After`, `Before` or `now()`, and a job has no clock")
    } else {
        condition
            .body
            .walk()
            .filter_map(|item| item.atom())
            .any(reads_agents)
            .then_some("it reads agents, and a job has only data")
    }
}

pub(super) fn names_agent(name: &Cell, share: &Share) -> bool {
    share
        .agents
        .values()
        .any(|agent| Cell::plain(Some(&agent.name)).same(name))
}

/// Gives the distinct lists that some [`Task::Matches`] claim. Each comes to one worker.
pub(super) fn matches(
    tasks: &[Task],
    worker_state: &WorkerState,
    peer: &mut Peer<'_>,
) -> Done<Vec<Row>> {
    let mut flow = Flow::new(tasks, worker_state, peer)?;
    let mut counts = Map::<Subject, i64>::default();
    let count_claim = |claim: Claim, count| *counts.entry(claim.subject).or_default() += count;
    let outcome = flow.advance(peer, worker_state.bounds.rows, count_claim)?;
    if outcome.is_err() {
        return Err(too_many_rows(worker_state, peer));
    }
    flow.close(peer)?;
    let row = |(subject, count)| match subject {
        Subject::Element(Cell::List(row)) if count > 0 => Some(Row::from(row)),
        _ => None,
    };
    Ok(counts.into_iter().filter_map(row).collect())
}

fn too_many_rows(worker_state: &WorkerState, peer: &Peer<'_>) -> Error {
    let rows = worker_state
        .bounds
        .rows
        .saturating_mul(peer.per_process as u64);
    refused(
        complaint(format!(
            "a condition makes more than {rows} rows in one process"
        ))
        .with_hint(MORE_ROWS),
    )
}

/// Gives, for each rule, the least message of the expressions that failed in its condition on any
/// worker.
pub(super) fn failures(
    evaluator: &RefCell<Evaluator>,
    peer: &mut Peer<'_>,
) -> Done<BTreeMap<usize, String>> {
    let own = std::mem::take(&mut evaluator.borrow_mut().failures);
    let mut all = peer.all_gather(own)?;
    all.sort();
    Ok(all.into_iter().rev().collect())
}

fn compile(conditions: &Source) -> Done<(Evaluator, Arc<Condition>)> {
    let sources = Sources::new(vec![conditions.clone()]);
    let host = HostFunctions::default();
    let terms = parse_terms(&sources)?;
    let (evaluator, (condition, problems)) = Evaluator::compile(&Cell::None, |env, _| {
        let mut compiler = Compiler::new(env, &host, &sources);
        (compiler.query(&terms, &[]).condition, compiler.problems)
    });
    if has_errors(&problems) {
        return Err(Error::Invalid(
            problems
                .into_iter()
                .map(|problem| problem.resolve(&sources))
                .collect(),
        ));
    }
    Ok((evaluator, condition))
}

fn check(conditions: &Source, obstacle: Option<&str>) -> Done<()> {
    let Some(reason) = obstacle else {
        return Ok(());
    };
    let name = conditions.name();
    Err(invalid(format!(
        "the {name} cannot be distributed: {reason}"
    )))
}

/// Checks conditions as far as that can be done before the data is loaded.
pub(in crate::process) fn check_conditions(conditions: &Source) -> Done<()> {
    let (_, condition) = compile(conditions)?;
    check(conditions, obstacle(&condition, |_| false))
}

/// Conditions, with the facts that they may match.
struct Question {
    condition: Arc<Condition>,
    worker_state: WorkerState,
}

impl Question {
    fn new(conditions: &Source, share: &Share, peer: &mut Peer<'_>, bounds: Bounds) -> Done<Self> {
        let (evaluator, condition) = compile(conditions)?;
        peer.together(check(
            conditions,
            obstacle(&condition, |name| {
                names_agent(&evaluator.constant(name), share)
            }),
        ))?;
        let purpose = Purpose {
            conditions: vec![&condition],
            writes: &[],
        };
        // Containment ends with the deepest container, however many rounds that takes.
        let mut worker_state = WorkerState::new(
            &purpose,
            Rc::new(evaluator.into()),
            share,
            peer,
            Bounds {
                rounds: u64::MAX,
                ..bounds
            },
        )?;
        if !worker_state.roots.is_empty()
            && fixpoint::settle_containment(&mut worker_state, peer)?.is_err()
        {
            return Err(too_many_rows(&worker_state, peer));
        }
        Ok(Self {
            condition,
            worker_state,
        })
    }

    /// Gives the distinct lists of these slots' values, and the message of an expression that
    /// failed.
    fn ask(&self, lists: Vec<Vec<Slot>>, peer: &mut Peer<'_>) -> Done<(Vec<Row>, Option<String>)> {
        let task = Task::Matches {
            condition: self.condition.clone(),
            number: 0,
            lists,
        };
        let rows = matches(&[task], &self.worker_state, peer)?;
        let failures = failures(&self.worker_state.evaluator, peer)?;
        Ok((rows, failures.into_values().next()))
    }
}

/// Narrows the job to what the conditions pick. Gives their warnings.
pub(in crate::process) fn select(
    conditions: &Source,
    share: &mut Share,
    peer: &mut Peer<'_>,
    bounds: Bounds,
) -> Done<Vec<Diagnostic>> {
    let question = Question::new(conditions, share, peer, bounds)?;
    let body = &question.condition.body;
    let mut open = vec![body];
    let mut elements = Vec::new();
    while let Some(body) = open.pop() {
        elements.extend(body.atoms().map(|atom| atom.element));
        let alternatives = body
            .items
            .iter()
            .filter(|item| matches!(item.clause, crate::program::Clause::Or(_)));
        open.extend(alternatives.flat_map(|item| item.bodies()));
    }
    let mut slots: Vec<Slot> = question
        .condition
        .variables
        .iter()
        .map(|&(_, slot)| slot)
        .filter(|slot| elements.contains(slot))
        .collect();
    if slots.is_empty() {
        slots.extend(body.atoms().map(|atom| atom.element));
    }
    if slots.is_empty() {
        return peer.together(Err(complaint("the selection picks no element")
            .with_hint("bind what it is to pick, as in `$v = Vertex(…)`")
            .into()));
    }
    let (rows, failure) = question.ask(slots.into_iter().map(|slot| vec![slot]).collect(), peer)?;
    let ids = question
        .worker_state
        .ids(rows.iter().flatten(), &Map::default(), peer)?;
    share.select_these(ids.into_iter().flatten().collect(), peer)?;
    Ok(Rows::new(Vec::new(), Vec::new(), failure)
        .warnings()
        .to_vec())
}

/// Answers the job's query. Only the first worker gets the rows.
pub(in crate::process) fn answer(
    conditions: &Source,
    share: &Share,
    peer: &mut Peer<'_>,
    bounds: Bounds,
) -> Done<Option<Rows>> {
    let question = Question::new(conditions, share, peer, bounds)?;
    let (variables, slots) = question
        .condition
        .variables
        .iter()
        .map(|(name, slot)| (name.to_string(), *slot))
        .unzip();
    let (rows, failure) = question.ask(vec![slots], peer)?;
    drop(question);
    let mut rows = peer.deliver(rows.into_iter().map(|row| (0, row)))?;
    // Of rows that differ only in representation the first stays, and that must not depend on which
    // came first.
    rows.sort_unstable();
    let values = |row: Row| -> Vec<Value> {
        row.iter()
            .filter_map(Cell::to_datum)
            .map(|datum| datum.to_value())
            .collect()
    };
    Ok(peer
        .is_first()
        .then(|| Rows::new(variables, rows.into_iter().map(values).collect(), failure)))
}
