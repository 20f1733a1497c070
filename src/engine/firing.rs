//! The firing loop: take the next rule, ask the network for its next match, and run its actions as
//! a transaction.

use super::actions::{self, Actor};
use super::state::{Engine, Queued, Step};
use super::together::Batch;
use super::transaction::{self, Cause, Transaction, run_do_block};
use super::{clock, durability, waiting};
use crate::graph::{Change, Id};
use crate::program::{Env, Rule, RuleId, Slot};
use crate::provenance::Origin;
use crate::report::{Bindings, Budget, Error, Event, Report, StopReason, bound};
use crate::rete::ProductionId;
use crate::syntax::Diagnostic;
use crate::value::Word;
use crate::watchdog;
use smallvec::SmallVec;
use std::time::{Duration, Instant};

/// With a store, the firings of this much time go into one write.
const GROUP_TIME: Duration = Duration::from_millis(250);
/// The clock is read once in this many turns.
const CLOCK_INTERVAL: u64 = 32;

/// Fires rules until the agents settle or the budget is spent.
pub(crate) fn run(engine: &mut Engine, budget: &Budget) -> Report {
    let end = budget.deadline();
    let mut report = Report::empty(StopReason::Time);
    loop {
        let group_end = engine.has_store().then(|| Instant::now() + GROUP_TIME);
        let deadline = end.into_iter().chain(group_end).min();
        let mut firings = report.firings;
        match durability::durably(engine, |engine| {
            Ok(run_until(engine, budget, deadline, &mut firings))
        }) {
            Ok(stop) => {
                report.stop = stop;
                report.firings = firings;
            }
            Err(error) => report.stop = StopReason::StoreFailed(error),
        }
        report.take_from(&mut engine.output);
        let has_only_ended_a_group = report.stop == StopReason::Time && deadline != end;
        if !has_only_ended_a_group {
            return report;
        }
    }
}

/// `firings` counts those that commit.
fn run_until(
    engine: &mut Engine,
    budget: &Budget,
    deadline: Option<Instant>,
    firings: &mut u64,
) -> StopReason {
    let is_late = || deadline.is_some_and(|end| Instant::now() >= end);
    let mut frame = Vec::new();
    let mut turns = 0u64;
    loop {
        let has_failed = engine.is_replica && !engine.output.faults.is_empty();
        if budget.is_interrupted() || has_failed {
            return StopReason::Interrupted;
        }
        let Some(rule) = engine.agents.next_rule() else {
            if engine.horizon.is_none() && engine.queued.is_empty() {
                return StopReason::Settled;
            }
            // A budget of no firings still runs the `Do`s.
            if *firings > 0 && budget.is_spent_by(*firings) {
                return StopReason::Firings;
            }
            if let Err(error) = take_step(engine) {
                return StopReason::Refused(error);
            }
            let has_more = engine.horizon.is_some() || !engine.queued.is_empty();
            if has_more && is_late() {
                return StopReason::Time;
            }
            continue;
        };
        if let Some(hiding) = &mut engine.hiding {
            hiding.before_firing(&engine.graph, &engine.heap, &engine.derivation);
        }
        if budget.is_spent_by(*firings) {
            return StopReason::Firings;
        }
        turns += 1;
        // Firings that print or load may be slow, so the first few are all timed. The very first
        // always goes ahead.
        let is_timed = turns.is_multiple_of(CLOCK_INTERVAL) || (2..CLOCK_INTERVAL).contains(&turns);
        if is_timed && is_late() {
            return StopReason::Time;
        }
        let began = engine.settings.is_timing.then(Instant::now);
        let fired = take_turn(engine, rule, budget.left_after(*firings), &mut frame);
        *firings += fired;
        // Many firings at once take as long as many turns, and so may a search in vain. So the clock is read at the next.
        if fired != 1 {
            turns = turns.next_multiple_of(CLOCK_INTERVAL) + CLOCK_INTERVAL - 1;
        }
        if let Some(began) = began {
            engine.agents.add_time(rule, began.elapsed());
        }
    }
}

/// Moves the clock on, or else takes the first step that waits. If that fails, those after it are dropped.
fn take_step(engine: &mut Engine) -> Result<(), Error> {
    if let Some(horizon) = engine.horizon {
        clock::step(engine, horizon);
        return Ok(());
    }
    let Queued { step, receipt } = engine.queued[0].clone();
    let has_run = receipt
        .as_ref()
        .is_some_and(|key| engine.notes.get(key).is_some());
    // It stays in the queue while it runs, because that is what keeps its constants from being
    // collected.
    let result = match &step {
        _ if has_run => Ok(()),
        Step::Do(block) => run_do_block(engine, block),
        Step::Advance(advance) => clock::begin_advance(engine, advance),
    };
    if let Err(error) = result {
        engine.queued.clear();
        return Err(error);
    }
    engine.queued.pop_front();
    if let Some(key) = receipt {
        engine.notes.set(&key, Some(String::new()));
    }
    Ok(())
}

/// Fires the rule's next match if it has one, or up to `most` that nobody can tell apart. Gives how
/// many firings have committed.
#[inline]
fn take_turn(engine: &mut Engine, id: RuleId, most: u64, frame: &mut Vec<Word>) -> u64 {
    if engine.agents[id].compiled().timing.is_some() {
        return take_timed_turn(engine, id, frame);
    }
    let production = engine.agents[id].production();
    let env = &mut Env::new(&engine.graph, &mut engine.heap);
    let found = production.and_then(|production| engine.network.next_match(production, env));
    let (Some(production), Some(found)) = (production, found) else {
        rest(engine, id);
        return 0;
    };
    // The firing may rewrite or remove its own rule.
    let rule = engine.agents[id].compiled().clone();
    rule.fill_frame(frame, found);
    if let Some(has_just_begun) = engine.network.has_matches_ahead(production) {
        let batch = Batch {
            id,
            production,
            rule: &rule,
        };
        let count = batch.count_independent(engine, most);
        // Plain edges that are added together prefetch for themselves.
        if has_just_begun && (count <= 1 || rule.plain_edge.is_none()) {
            batch.prefetch(engine);
        }
        if count > 1 {
            return if batch.fire(engine, count, frame) {
                count as u64
            } else {
                0
            };
        }
    }
    fire_one(engine, id, production, &rule, frame)
}

/// A rule has no unfired match.
#[inline]
pub(super) fn rest(engine: &mut Engine, id: RuleId) {
    engine.agents.rest(id);
    // The search may have ended because it outgrew a limit.
    if !engine.network.notices.is_empty() {
        transaction::catch_up(engine);
    }
    watchdog::end_transaction();
}

/// [`take_turn`] for a rule with `For` or `Every`.
#[inline(never)]
fn take_timed_turn(engine: &mut Engine, id: RuleId, frame: &mut Vec<Word>) -> u64 {
    let production = engine.agents[id].production();
    let wait = production.and_then(|production| waiting::next_ripe(engine, id, production, frame));
    let Some((production, wait)) = production.zip(wait) else {
        rest(engine, id);
        return 0;
    };
    let rule = engine.agents[id].compiled().clone();
    let fired = fire_one(engine, id, production, &rule, frame);
    if let Some(interval) = rule.timing.and_then(|timing| timing.interval) {
        engine
            .agents
            .waits
            .repeat(wait, interval.micros(), engine.graph.now());
    }
    fired
}

/// Fires the match that was last taken from the production, which `frame` has. Gives 1, or 0 for a fault.
#[inline(always)]
fn fire_one(
    engine: &mut Engine,
    id: RuleId,
    production: ProductionId,
    rule: &Rule,
    frame: &mut [Word],
) -> u64 {
    if !engine.passive.is_empty() {
        super::returning::note_firing(engine, id, frame);
    }
    let firing = Firing {
        id,
        production,
        rule,
        frame,
    };
    let fired = if engine.has_store() {
        firing.fire_for_store(engine)
    } else {
        firing.fire(engine)
    };
    let Err(error) = fired else { return 1 };
    if transaction::skipped_cause(&engine.agents[id], &error).is_some() {
        return 1;
    }
    // A constraint was stopped while it judged the firing. That is no fault of this rule, whose match is tried again.
    if rule.timing.is_none() && watchdog::has_interrupted_other(production) {
        return 0;
    }
    let cause = error.cause().expect("a refusal has a cause").clone();
    if engine.is_replica {
        engine.report_error(id, cause);
    } else {
        transaction::fault(engine, id, cause);
    }
    0
}

/// One match of a rule, about to fire.
struct Firing<'a> {
    id: RuleId,
    production: ProductionId,
    rule: &'a Rule,
    frame: &'a mut [Word],
}

impl Firing<'_> {
    /// Fires, and tells the journal how much of the next write is this rule's.
    #[inline(never)]
    fn fire_for_store(self, engine: &mut Engine) -> Result<(), Error> {
        // The firing may remove its own rule, and free the texts of its match.
        let serial = engine.agents[self.id].serial();
        let text_bytes = self.rule.text_bytes_of_match(self.frame, &engine.heap);
        let before = engine
            .journal
            .as_ref()
            .map_or(0, |journal| journal.unwritten_bytes());
        self.fire(engine)?;
        if let Some(journal) = &mut engine.journal {
            journal.charge_firings(serial, 1, text_bytes, before);
        }
        Ok(())
    }

    #[inline(always)]
    fn fire(mut self, engine: &mut Engine) -> Result<(), Error> {
        let cause = Cause::Firing(self.id, self.production);
        Transaction::run(engine, cause, |transaction| {
            watchdog::on_behalf_of(self.production, || self.act(transaction.engine()))
                .map_err(Error::Refused)
        })
    }

    #[inline(always)]
    fn act(&mut self, engine: &mut Engine) -> Result<(), Box<Diagnostic>> {
        if engine.events.are_wanted() {
            self.announce(engine);
        }
        if engine.agents.begin_firings(self.id, 1) > bound(engine.settings.limits.max_firings) {
            return Err(self.runaway(engine));
        }
        if tracing::enabled!(target: "metarete::firing", tracing::Level::DEBUG) {
            self.trace(engine);
        }
        // The origin tells what the rule matched, so it is taken before the actions change that.
        let origin = engine.origins.is_recording().then(|| self.origin(engine));
        let actor = Actor::firing(engine.agents.of_rule(self.id).element(), self.id);
        match &self.rule.guarded {
            None => actions::execute(engine, &self.rule.actions, self.frame, actor)?,
            Some(slots) => {
                let resolve = |&slot: &Slot| {
                    engine
                        .graph
                        .resolve(&engine.heap, self.frame[slot as usize])
                };
                let matched: SmallVec<[Id; 8]> = slots.iter().filter_map(resolve).collect();
                actions::execute(engine, &self.rule.actions, self.frame, actor)?;
                check_open(engine, &matched)?;
            }
        }
        if let Some(origin) = origin {
            engine
                .origins
                .credit(*origin, 0, None, &engine.graph, &engine.heap);
        }
        Ok(())
    }

    #[inline(never)]
    fn announce(&self, engine: &mut Engine) {
        let slots = self.rule.condition.variables.iter().map(|&(_, slot)| slot);
        let values = slots.map(|slot| engine.graph.export(&engine.heap, self.frame[slot as usize]));
        let event = Event::Fired {
            agent: engine.agents.of_rule(self.id).name().clone(),
            rule: self.rule.name.to_string(),
            bindings: Bindings::new(engine.agents[self.id].variables().clone(), values.collect()),
        };
        engine.events.add(|| event);
    }

    #[cold]
    fn origin(&self, engine: &Engine) -> Box<Origin> {
        let path = engine.agents.path(self.id);
        Box::new(engine.origins.of_firing(
            &path,
            self.rule,
            self.frame,
            &engine.graph,
            &engine.heap,
        ))
    }

    #[cold]
    fn trace(&self, engine: &Engine) {
        let mut line = engine.agents.path(self.id);
        for (name, slot) in &self.rule.condition.variables {
            let value = engine.graph.show(&engine.heap, self.frame[*slot as usize]);
            line.push_str(&format!(" ${name}={value}"));
        }
        tracing::debug!(target: "metarete::firing", "{line}");
    }

    #[cold]
    fn runaway(&self, engine: &Engine) -> Box<Diagnostic> {
        let looping = engine.agents.lately_fired(engine.agents[self.id].agent());
        let names: Vec<String> = looping
            .map(|rule| format!("`{}`", rule.compiled().name))
            .collect();
        let limit = engine.settings.limits.max_firings;
        let cause = format!(
            "it fired more than {limit} times with no outside change; looping: {}",
            names.join(", ")
        );
        let hint = "make an action end the match that caused it; if the job is just long, raise the limit `max-firings`";
        Box::new(Diagnostic::error(cause).with_hint(hint).of_limit(true))
    }
}

/// Fails if a rule with `Mode=open` has changed one of the elements that it matched.
fn check_open(engine: &Engine, matched: &[Id]) -> Result<(), Box<Diagnostic>> {
    let graph = &engine.graph;
    let is_visible = |change: &Change| match *change {
        // Stating what was derived changes nothing that a rule could see.
        Change::Reshaped { id, kind, .. } => kind != graph[id].stated_kind,
        Change::Attribute { id, key, old, .. } => !key.is_hidden() && old != graph[id].get(key),
        Change::LinkRank { .. } => false,
        _ => true,
    };
    let breach = graph
        .log()
        .iter()
        .find(|change| matched.contains(&change.subject()) && is_visible(change));
    let Some(breach) = breach else { return Ok(()) };
    let element = graph.describe(&engine.heap, breach.subject());
    let cause = format!("the rule is open, but it changed {element}, which it matched");
    Err(Box::new(Diagnostic::error(cause).with_hint(
        "write to another element, or use `Mode=closed`",
    )))
}
