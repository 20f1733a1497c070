//! Deriving until nothing changes, and faulting the agents that stand in the way of that.
//!
//! Each round, the network reports the matches that the last changes gained and lost, and
//! [`crate::derive`] writes and erases the facts that follow. Its own page has the method.

use super::lifecycle::Lifecycle;
use super::refraction::Affected;
use super::state::Engine;
use super::{matching, skipping};
use crate::agents::{Owner, Stamp};
use crate::derive::{Claim, IsStored, Progress, check_claim, rules_that_feed_themselves};
use crate::graph::Graph;
use crate::program::{Clause, Env, Resolver, Rule, RuleId};
use crate::report::size_bound;
use crate::rete::{Notice, ProductionId};
use crate::syntax::Diagnostic;
use crate::value::{Heap, Shortage, Word};
use crate::watchdog;

/// Runs derivation to its end. `affected` is for agents that fault in a transaction with moves.
#[inline]
pub(super) fn derive(engine: &mut Engine, affected: Option<&Affected>) {
    derive_warily(engine, affected, &mut |_| {});
}

/// The same. It calls `beware` before it may fault an agent or take one to another phase, which no undo
/// takes back.
#[inline]
pub(super) fn derive_warily(
    engine: &mut Engine,
    affected: Option<&Affected>,
    beware: &mut dyn FnMut(&Engine),
) {
    loop {
        matching::sync(engine);
        let is_overflow = |(_, notice): &(_, Notice)| matches!(notice, Notice::Overflow(_));
        if engine.tally.has_runaway() || engine.network.notices.iter().any(is_overflow) {
            beware(engine);
        }
        if !engine.network.notices.is_empty() {
            heed_notices(Lifecycle { engine, affected });
            continue;
        }
        if let Some(rule) = engine.tally.take_runaway() {
            fault_runaway(Lifecycle { engine, affected }, rule);
            continue;
        }
        let size_before = engine.graph.size();
        match derive_one_round(engine) {
            Progress::Wrote => {
                engine.tally.end_round();
                if engine.graph.size()
                    > size_before.max(size_bound(engine.settings.limits.max_elements))
                {
                    beware(engine);
                    fault_growth(Lifecycle { engine, affected });
                } else if let Err((production, shortage)) =
                    watchdog::poll_for(|| driving_production(engine))
                {
                    beware(engine);
                    fault_overtime(Lifecycle { engine, affected }, production, shortage);
                }
            }
            Progress::MustStartAfresh => derive_afresh(engine),
            Progress::Settled if skipping::review(engine) => {}
            Progress::Settled
                if engine.derivation.blocked().is_some() || engine.tally.has_failing() =>
            {
                let is_failing = |rule| {
                    engine
                        .agents
                        .find_rule(rule)
                        .is_some_and(|own| own.has_failing_match())
                };
                let may_fault = !engine.is_replica && engine.tally.failing().any(is_failing);
                if engine.derivation.blocked().is_some() || may_fault {
                    beware(engine);
                }
                fault_failures(Lifecycle { engine, affected });
            }
            Progress::Settled if engine.agents.has_agents_starting_up() => {
                beware(engine);
                Lifecycle { engine, affected }.advance_starting_agents();
            }
            Progress::Settled => break,
        }
    }
    let may_be_impure = !engine.settings.host.is_empty();
    debug_assert!(
        !engine.derivation.has_miscounted() || may_be_impure,
        "pure rules lose what they gained"
    );
}

#[inline]
fn derive_one_round(engine: &mut Engine) -> Progress {
    let passive = &engine.passive;
    // A failure to read the store is kept for the next write.
    let is_stored = |graph: &Graph, heap: &Heap, name: Word| {
        matches!(passive.find(graph, heap, name), Ok(Some(_)))
    };
    let is_stored = (!passive.is_empty()).then_some(&is_stored as IsStored<'_>);
    let progress = engine
        .derivation
        .step(&mut engine.graph, &engine.heap, is_stored);
    engine.network.reports_every_read = engine.derivation.needs_every_read();
    progress
}

/// Throws every derived fact away and starts again. Rules see only the net change, as always.
#[cold]
fn derive_afresh(engine: &mut Engine) {
    let with_facts = engine.agents.rules().filter(|(_, rule)| rule.matches() > 0);
    watchdog::begin_aftermath(with_facts.filter_map(|(_, rule)| rule.production()));
    engine.agents.restart_deriving(&mut engine.network);
    engine.tally.take_failing();
    engine.guards.start_afresh();
    engine.skipped = Default::default();
    engine.derivation.clear(&mut engine.graph);
}

/// Passes on the network's warnings, and faults the agents whose rules outgrew a limit.
#[cold]
fn heed_notices(mut lifecycle: Lifecycle<'_>) {
    // A fault takes productions out of the network, and their notices with them. So they are taken
    // one at a time.
    while !lifecycle.engine.network.notices.is_empty() {
        let engine = &mut *lifecycle.engine;
        let (production, notice) = engine.network.notices.remove(0);
        match (notice, engine.agents.owner(production)) {
            (Notice::Warning(_), Owner::Rule(rule))
                if engine.agents[rule].compiled().refusal.is_some() =>
            {
                engine.guards.suspect(engine.agents[rule].serial())
            }
            (Notice::Warning(cause), Owner::Rule(rule)) => {
                matching::warn(engine, Some(rule), &cause, None)
            }
            (Notice::Slip(cause), Owner::Rule(rule)) => {
                let warning =
                    Diagnostic::slip(cause, engine.agents[rule].compiled().location.clone());
                let path = engine.agents.path(rule);
                engine
                    .output
                    .warnings
                    .push(warning.within(format_args!("in `{path}`")));
            }
            (Notice::Warning(cause) | Notice::Slip(cause), Owner::StartCondition(agent)) => {
                let cause = format!(
                    "in the start condition of `{}`: {cause}",
                    engine.agents[agent].name()
                );
                matching::warn(engine, None, &cause, None);
            }
            (Notice::Overflow(overflow), Owner::Rule(rule)) => {
                // Some of its matches have been counted and others not.
                if engine.network.is_followed(production) {
                    engine.derivation.distrust();
                }
                engine.network.abandon(production);
                let cause = engine.settings.limits.explain(overflow);
                lifecycle.fault_rule(rule, cause);
            }
            (Notice::Overflow(overflow), Owner::StartCondition(agent)) => {
                engine.network.abandon(production);
                let cause = engine.settings.limits.explain(overflow);
                lifecycle.fault(agent, None, cause);
            }
        }
    }
}

/// The rules that derive and have gained a match in the later half of this transaction.
fn lately_deriving(engine: &Engine) -> Vec<(RuleId, &Rule)> {
    let since = Stamp {
        period: engine.tally.transaction(),
        step: engine.tally.round() / 2,
    };
    let deriving = engine
        .agents
        .rules()
        .filter(|(_, rule)| rule.compiled().derives && rule.production().is_some());
    deriving
        .filter(|(_, rule)| rule.last_active() >= since)
        .map(|(id, rule)| (id, &**rule.compiled()))
        .collect()
}

/// A negation or an aggregate is what makes facts come and go for ever.
fn can_flip(engine: &Engine, id: RuleId) -> bool {
    let mut items = engine.agents[id].compiled().condition.body.walk();
    items.any(|item| !matches!(item.clause, Clause::Atom(_) | Clause::Test(_)))
}

/// The production of the rule that keeps derivation going: one of a loop if there is any, and else the one that has most
/// matches. While facts are only being erased, there is none.
#[cold]
fn driving_production(engine: &Engine) -> Option<ProductionId> {
    let lately = lately_deriving(engine);
    // Each rule of a loop gains a match, and loses it again, within so many rounds.
    let since = Stamp {
        period: engine.tally.transaction(),
        step: engine
            .tally
            .round()
            .saturating_sub(2 * lately.len() as u64 + 2),
    };
    let looping = rules_that_feed_themselves(&lately);
    let active = lately
        .iter()
        .map(|&(id, _)| id)
        .filter(|&id| engine.agents[id].last_active() >= since);
    let driver = active.max_by_key(|id| {
        let is_looping = looping.contains(id);
        (
            is_looping,
            is_looping && can_flip(engine, *id),
            engine.agents[*id].matches(),
        )
    });
    engine.agents[driver?].production()
}

#[cold]
fn fault_overtime(mut lifecycle: Lifecycle<'_>, production: ProductionId, shortage: Shortage) {
    let engine = &*lifecycle.engine;
    let Owner::Rule(rule) = engine.agents.owner(production) else {
        unreachable!("only a rule derives");
    };
    let cause = engine.settings.limits.explain(shortage.into());
    // To withdraw its facts round by round would take as long as deriving them has. If they are much of all there is, it is
    // quicker to erase all, and derive the rest again.
    let all_matches: i64 = engine.agents.rules().map(|(_, rule)| rule.matches()).sum();
    if 4 * engine.agents[rule].matches() > all_matches {
        lifecycle.engine.derivation.distrust();
    }
    lifecycle.fault_rule(rule, cause);
}

/// The agent of `busiest` has gained too many matches. The blame goes to a rule that keeps a loop
/// going.
#[cold]
fn fault_runaway(mut lifecycle: Lifecycle<'_>, busiest: RuleId) {
    let engine = &*lifecycle.engine;
    if engine
        .agents
        .find_rule(busiest)
        .is_none_or(|rule| rule.production().is_none())
    {
        return;
    }
    let looping = rules_that_feed_themselves(&lately_deriving(engine));
    let culprit = looping
        .iter()
        .copied()
        .max_by_key(|&id| (can_flip(engine, id), id == busiest))
        .unwrap_or(busiest);
    let names: Vec<String> = looping
        .iter()
        .map(|&id| format!("`{}`", engine.agents[id].compiled().name))
        .collect();
    let looping = if names.is_empty() {
        String::new()
    } else {
        format!("; looping: {}", names.join(", "))
    };
    let limit = engine.settings.limits.max_firings;
    let cause = format!("its derived facts did not settle within {limit} matches{looping}");
    let hint = "a fact may depend on its own absence, or on its own sum; \
                if the result is just large, raise the limit `max-firings`";
    lifecycle.fault_rule(culprit, Diagnostic::error(cause).with_hint(hint));
    lifecycle.engine.agents.forget_derivations();
    lifecycle.engine.tally.take_runaway();
}

#[cold]
fn fault_growth(mut lifecycle: Lifecycle<'_>) {
    let engine = &*lifecycle.engine;
    let busy = lately_deriving(engine).into_iter().map(|(id, _)| id);
    let Some(busiest) = busy.max_by_key(|&id| engine.agents[id].matches()) else {
        return;
    };
    let cause = format!(
        "the graph has outgrown {} elements",
        engine.settings.limits.max_elements
    );
    lifecycle.fault_rule(
        busiest,
        Diagnostic::error(cause).with_hint("derive less, or raise the limit `max-elements`"),
    );
}

/// Derivation has settled, but some facts cannot be computed or written. Faults the first agent
/// that claims one.
#[cold]
fn fault_failures(mut lifecycle: Lifecycle<'_>) {
    let engine = &mut *lifecycle.engine;
    let mut failing = engine.tally.take_failing();
    failing.retain(|&id| {
        engine
            .agents
            .find_rule(id)
            .is_some_and(|rule| rule.has_failing_match())
    });
    let blocked = engine.derivation.blocked();
    let suspects = match (failing.first(), blocked) {
        (Some(&rule), _) => vec![rule],
        (None, Some(_)) => engine
            .agents
            .rules()
            .filter(|(_, rule)| rule.matches() > 0 && !rule.compiled().skips)
            .map(|(id, _)| id)
            .collect(),
        (None, None) => return,
    };
    let found = suspects
        .into_iter()
        .find_map(|rule| Some((rule, find_failure(engine, rule, blocked)?)));
    let Some((rule, cause)) = found else {
        // No present match accounts for it, so a function has given two answers to one question.
        engine.derivation.distrust();
        return;
    };
    if engine.is_replica && blocked.is_none() {
        return engine.report_error(rule, cause);
    }
    // The others have their turn once this fault has settled.
    for rule in failing {
        engine.tally.note_failing(rule);
    }
    lifecycle.fault_rule(rule, cause);
}

/// Looks among a rule's matches for one whose facts cannot be computed, or that claims the
/// `blocked` one.
fn find_failure(engine: &mut Engine, id: RuleId, blocked: Option<Claim>) -> Option<Diagnostic> {
    let rule = &engine.agents[id];
    let env = &mut Env::new(&engine.graph, &mut engine.heap);
    let matches = engine.network.list(rule.production()?, env);
    let claims = engine.tally.claims();
    for (_, frame) in matches.matches() {
        if engine.agents.is_waiting(id, frame, &engine.heap) {
            continue;
        }
        let resolver = Resolver::new(&mut engine.graph, &mut engine.heap);
        if let Err(failed) = claims.compute(rule.compiled(), rule.serial(), frame, resolver) {
            return Some(
                Diagnostic::error(failed.failure.into_message()).at(failed.action.location.clone()),
            );
        }
        if let Some(blocked) = blocked
            && claims
                .last()
                .iter()
                .any(|own| own.subject == blocked.subject)
            && let Err(failure) = check_claim(&engine.graph, &engine.heap, blocked)
        {
            return Some(Diagnostic::error(failure.into_message()));
        }
    }
    None
}
