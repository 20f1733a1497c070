//! Constraints: the rules whose only action is `Refuse`.
//!
//! The network follows a constraint as it does a rule that derives. Once derivation has settled, this
//! file judges the transaction by the matches that have been counted.

use super::state::Engine;
use crate::program::{Condition, Env, RuleId};
use crate::report::{Allowance, Fault, Overflow};
use crate::rete::find_once;
use crate::syntax::{Diagnostic, MAX_ERRORS, Severity};
use crate::value::{Failure, Fallible, Word};

/// Why the transaction must be refused, if it must. Derivation has settled.
#[inline]
pub(super) fn verdict(engine: &mut Engine) -> Option<Diagnostic> {
    if engine.guards.is_quiet() {
        return None;
    }
    let first = engine.guards.new_breaches().next();
    if let Some((serial, frame)) = first.map(|(serial, frame)| (serial, frame.to_vec())) {
        let rule = engine.agents.rule_with_serial(serial)?;
        return Some(describe(engine, rule, &frame, Severity::Error));
    }
    let mut suspects = engine.guards.take_suspects().into_iter();
    suspects.find_map(|serial| unjudged(engine, serial, Severity::Error))
}

/// The message for a constraint in which an expression fails for the graph as it is, if one does.
#[cold]
fn unjudged(engine: &mut Engine, serial: u32, severity: Severity) -> Option<Diagnostic> {
    let id = engine.agents.rule_with_serial(serial)?;
    engine.agents[id].production()?;
    let rule = engine.agents[id].compiled();
    let env = &mut Env::new(&engine.graph, &mut engine.heap);
    let cause = match present_failure(&rule.condition, env, engine.settings.limits.allowance()) {
        Ok(failure) => failure?.into_message(),
        Err(overflow) => engine.settings.limits.explain(overflow).message().into(),
    };
    let path = engine.agents.path(id);
    let message = format!("the constraint `{path}` cannot be judged: {cause}");
    Some(Diagnostic::new(severity, message, rule.location.clone()).with_hint(hint(severity)))
}

/// A failure that the network has met may have been with values that are gone by now, or for a candidate that
/// the rest of the condition rules out. So the graph is asked, with the cheapest question first.
fn present_failure(
    condition: &Condition,
    env: &mut Env<'_>,
    allowance: Allowance,
) -> Result<Option<Failure>, Overflow> {
    if find_once(condition, &[], env, allowance, None, usize::MAX)?
        .failure
        .is_none()
    {
        return Ok(None);
    }
    for probe in condition.probes() {
        let found = find_once(&probe.condition, &[], env, allowance, None, 1)?;
        let failure = found
            .frames()
            .find_map(|frame| probe.expression.holds(frame, env).err());
        if failure.is_some() {
            return Ok(failure);
        }
    }
    let inner = condition.without_outer_failures();
    Ok(find_once(&inner, &[], env, allowance, None, usize::MAX)?.failure)
}

/// The refusal for the first of some faults that has stopped an agent with a constraint.
pub(super) fn fault_of_guard(engine: &Engine, faults: &[Fault]) -> Option<Diagnostic> {
    let has_constraint = |fault: &&Fault| {
        let element = engine.graph.find_value(&engine.heap, &fault.agent);
        let agent = element.and_then(|element| engine.agents.of_element(element));
        let mut rules = agent
            .into_iter()
            .flat_map(|agent| engine.agents[agent].rules());
        rules.any(|&rule| engine.agents[rule].compiled().refusal.is_some())
    };
    let Fault {
        agent, diagnostic, ..
    } = faults.iter().find(has_constraint)?;
    let context = format!("this would fault `{agent}`, which has a constraint");
    Some(diagnostic.clone().within(context))
}

fn hint(severity: Severity) -> &'static str {
    match severity {
        Severity::Error => "the transaction is undone",
        Severity::Warning => "no transaction could be refused for it; mend the data",
    }
}

/// The message of a constraint for one of its matches.
#[cold]
fn describe(engine: &mut Engine, id: RuleId, frame: &[Word], severity: Severity) -> Diagnostic {
    const LONGEST: usize = 4096;
    let rule = engine.agents[id].compiled();
    let refusal = rule.refusal.as_ref().expect("it is a constraint");
    let env = &mut Env::new(&engine.graph, &mut engine.heap);
    let texts = refusal.iter().map(|value| {
        let word = value.eval(frame, env)?;
        Ok(env.graph.export(env.heap, word).to_string())
    });
    let texts: Fallible<Vec<String>> = texts.collect();
    let text = texts.map_or_else(Failure::into_message, |texts| texts.join(" "));
    let text = &text[..text.floor_char_boundary(LONGEST)];
    let path = engine.agents.path(id);
    let subject = match severity {
        Severity::Error => format!("refused by `{path}`"),
        Severity::Warning => format!("the constraint `{path}` is broken"),
    };
    let colon = if text.is_empty() { "" } else { ": " };
    let message = format!("{subject}{colon}{text}");
    Diagnostic::new(severity, message, rule.location.clone()).with_hint(hint(severity))
}

/// Tells of the matches that a transaction has made which could not be refused. They stand from now on.
#[inline]
pub(super) fn end_transaction(engine: &mut Engine) {
    if engine.guards.is_quiet() {
        return;
    }
    for serial in engine.guards.take_suspects() {
        let warning = unjudged(engine, serial, Severity::Warning);
        engine.output.warnings.extend(warning);
    }
    for (serial, frame) in engine.guards.tolerate().into_iter().take(MAX_ERRORS) {
        if let Some(rule) = engine.agents.rule_with_serial(serial) {
            let warning = describe(engine, rule, &frame, Severity::Warning);
            engine.output.warnings.push(warning);
        }
    }
}
