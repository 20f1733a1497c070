//! Bringing the network up to date with the graph, and choosing whose matches it reports.
//!
//! Only rules that derive or wait, and start conditions, hear of their matches this way. Any other rule
//! asks for its next match when its turn comes.

use super::counting::counting;
use super::state::Engine;
use crate::program::RuleId;
use crate::rete::ProductionId;
use crate::syntax::{Diagnostic, Location, Severity};

/// Brings the network, and the counts of support for derived facts, up to date with the graph.
#[inline]
pub(super) fn sync(engine: &mut Engine) {
    if engine.network.is_behind(&engine.graph) {
        counting(engine, |network, counter| network.sync(counter));
    }
}

/// Has the network report each change to a production's matches from now on, beginning with those
/// that it has.
pub(super) fn follow(engine: &mut Engine, production: ProductionId) {
    counting(engine, |network, counter| {
        network.follow(production, true, counter)
    });
}

fn stop_following(engine: &mut Engine, production: ProductionId) {
    counting(engine, |network, counter| {
        network.follow(production, false, counter)
    });
}

/// Has the network report the matches of these rules from now on.
pub(super) fn start_deriving(engine: &mut Engine, rules: Vec<RuleId>) {
    let (deriving, waiting): (Vec<_>, Vec<_>) = rules
        .into_iter()
        .partition(|&id| engine.agents[id].compiled().derives);
    for id in waiting {
        follow_rule(engine, id);
    }
    let rules = deriving
        .into_iter()
        .map(|id| (id, engine.agents[id].compiled().clone()))
        .collect();
    for (id, recursive_atoms) in engine.derivation.add_rules(rules, &engine.heap) {
        let production = engine.agents[id]
            .production()
            .expect("a rule derives only while it has a production");
        // A rule that has just become recursive takes its matches back, to give them again with
        // their ranks.
        stop_following(engine, production);
        let rule = engine.agents[id].compiled();
        engine
            .network
            .set_recursion(production, rule, &recursive_atoms);
        follow_rule(engine, id);
    }
}

fn follow_rule(engine: &mut Engine, id: RuleId) {
    let rule = &engine.agents[id];
    let production = rule
        .production()
        .expect("a rule is followed only while it has a production");
    if let Some(timing) = rule.compiled().timing {
        let derives = rule.compiled().derives;
        engine.agents.waits.follow_afresh(id, timing, derives);
    }
    follow(engine, production);
}

/// Takes away the support that a rule gives to derived facts.
pub(super) fn stop_deriving(engine: &mut Engine, rule: RuleId) {
    if let Some(production) = engine.agents[rule].production()
        && engine.network.is_followed(production)
    {
        sync(engine);
        // Listing the matches takes memory, and is of no use if everything is about to be derived
        // afresh.
        if engine.derivation.is_distrusted() {
            engine.network.abandon(production);
        }
        stop_following(engine, production);
        // What is left over had no match to be taken back by, which only an overflow or an impure
        // function causes.
        if engine.agents[rule].matches() != 0 {
            engine.derivation.distrust();
        }
    }
    engine.derivation.remove_rule(rule);
}

/// Reports an expression that failed in a condition, once per rule.
pub(super) fn warn(
    engine: &mut Engine,
    rule: Option<RuleId>,
    cause: &str,
    location: Option<Location>,
) {
    let mut warning = Diagnostic::new(Severity::Warning, cause, location)
        .with_hint("the candidate does not match, and the run goes on");
    if let Some(rule) = rule {
        if !engine.agents.note_warning(rule) {
            return;
        }
        let placed = warning.at(engine.agents[rule].compiled().location.clone());
        warning = placed.within(format_args!(
            "in a condition of `{}`",
            engine.agents.path(rule)
        ));
    }
    if engine.output.warnings.last() != Some(&warning) {
        engine.output.warnings.push(warning);
    }
}
