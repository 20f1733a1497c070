//! `OnError(skip)` for rules that derive: the matches whose facts cannot be written.
//!
//! A match whose facts cannot be *computed* claims nothing, and needs no more. But one that names a missing
//! node, would make a cycle or would change a definition fails only in the present graph. Once derivation
//! has settled, such a match is *set aside*: its claims are taken back. It gets another try whenever the
//! graph changes so that its failing claim could be met.

use super::state::Engine;
use crate::derive::{Aside, Claim, Match, MatchKey, Subject, check_claim, key_of};
use crate::graph::Rank;
use crate::program::{Env, Resolver, RuleId};
use crate::value::{Set, Word};

/// Derivation has settled. Sets matches aside or lets them in again, and tells whether it has done either.
#[inline]
pub(super) fn review(engine: &mut Engine) -> bool {
    let_in(engine) || (engine.derivation.blocked().is_some() && set_aside(engine))
}

/// `None` if they cannot be computed.
fn claims_of(engine: &mut Engine, serial: u32, own: &Match) -> Option<(RuleId, Vec<Claim>)> {
    let id = engine.agents.rule_with_serial(serial)?;
    let resolver = Resolver::new(&mut engine.graph, &mut engine.heap);
    let claims = engine.tally.claims();
    let computed = claims.compute(engine.agents[id].compiled(), serial, &own.frame, resolver);
    computed.ok().map(|()| (id, claims.last().to_vec()))
}

fn count(engine: &mut Engine, claims: &[Claim], rank: Rank, gained: bool) {
    let ranks = vec![rank; claims.len()];
    let Engine { graph, heap, .. } = engine;
    engine.derivation.count(claims, &ranks, gained, graph, heap);
}

/// The names of the missing nodes that one of a match's claims needs, and that the match does not derive itself.
fn lacking<'e>(
    engine: &'e Engine,
    claims: &'e [Claim],
    at: usize,
) -> impl Iterator<Item = Word> + 'e {
    let derives = move |name: Word, claim: &Claim| matches!(claim.subject, Subject::Element(id) if !engine.graph[id].is_edge() && engine.graph[id].name == name);
    let absent = claims[at].absent_names(&engine.graph);
    absent.filter(move |&name| !claims.iter().any(|claim| derives(name, claim)))
}

#[inline]
fn let_in(engine: &mut Engine) -> bool {
    let mut has_found = false;
    for (key, aside) in engine.skipped.take_worth_retrying(&engine.graph) {
        let claims = claims_of(engine, key.0, &aside.own).map(|(_, claims)| claims);
        let Some(claims) = claims.filter(|claims| aside.failing < claims.len()) else {
            continue;
        };
        let Engine {
            graph,
            heap,
            passive,
            ..
        } = &*engine;
        let claim = claims[aside.failing];
        let awaits = lacking(engine, &claims, aside.failing).next();
        let may_be_met = match awaits {
            // A fact about a node in S is dormant, and no failure.
            Some(name) => matches!(passive.find(graph, heap, name), Ok(Some(_))),
            None => {
                claim.absent_names(graph).next().is_some()
                    || check_claim(graph, heap, claim).is_ok()
            }
        };
        if may_be_met && engine.skipped.let_in(key) {
            count(engine, &claims, aside.own.rank, true);
            has_found = true;
        } else {
            let awaits = awaits.unwrap_or(Word::NONE);
            engine.skipped.set_aside(key, Aside { awaits, ..aside });
        }
    }
    has_found
}

#[cold]
fn set_aside(engine: &mut Engine) -> bool {
    let blocked: Set<Subject> = engine.derivation.all_blocked().collect();
    let mut has_found = false;
    for (key, own) in engine.skipped.take_doubtful() {
        has_found |= set_aside_if_blocked(engine, key, own, &blocked);
    }
    if !has_found {
        for (key, own) in all_matches(engine) {
            has_found |= set_aside_if_blocked(engine, key, own, &blocked);
        }
    }
    engine.derivation.forget_unclaimed();
    has_found
}

/// The matches of all rules that derive and skip, but for those that have been set aside.
fn all_matches(engine: &mut Engine) -> Vec<(MatchKey, Match)> {
    let mut all = Vec::new();
    for (id, rule) in engine.agents.rules() {
        let is_listed = rule.compiled().skips && rule.matches() > 0;
        let Some(production) = rule.production().filter(|_| is_listed) else {
            continue;
        };
        let env = &mut Env::new(&engine.graph, &mut engine.heap);
        for (rank, frame) in engine.network.list(production, env).matches() {
            let key = key_of(rule.compiled(), rule.serial(), frame, &engine.heap);
            if !engine.skipped.is_aside(key) && !engine.agents.is_waiting(id, frame, &engine.heap) {
                let frame = frame.into();
                all.push((key, Match { frame, rank }));
            }
        }
    }
    all
}

fn set_aside_if_blocked(
    engine: &mut Engine,
    key: MatchKey,
    own: Match,
    blocked: &Set<Subject>,
) -> bool {
    let Some((rule, claims)) = claims_of(engine, key.0, &own) else {
        return false;
    };
    let failing = claims.iter().enumerate().find_map(|(at, &claim)| {
        blocked.contains(&claim.subject).then_some(())?;
        Some((at, check_claim(&engine.graph, &engine.heap, claim).err()?))
    });
    let Some((at, failure)) = failing else {
        return false;
    };
    count(engine, &claims, own.rank, false);
    let awaits = lacking(engine, &claims, at).next().unwrap_or(Word::NONE);
    let aside = Aside {
        own,
        failing: at,
        awaits,
    };
    if engine.skipped.set_aside(key, aside) {
        engine.agents.note_skip(rule, failure.into_message());
    }
    true
}
