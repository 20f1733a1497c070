//! What becomes of the matches whose `For` or `Every` is over.

use super::counting::counting;
use super::state::Engine;
use crate::agents::Wait;
use crate::program::{Env, RuleId};
use crate::rete::ProductionId;
use crate::value::{Time, Word};

/// Has the matches that are due by then derive their facts, or line up to fire. The network is in step with
/// the graph.
#[inline]
pub(super) fn ripen(engine: &mut Engine, until: Time) {
    while let Some((number, wait)) = engine.agents.waits.ripen(until) {
        release(engine, number, &wait);
    }
}

#[inline(never)]
fn release(engine: &mut Engine, number: u64, wait: &Wait) {
    let rule = &engine.agents[wait.rule];
    let production = rule.production().expect("a rule's waits end when it stops");
    let env = &mut Env::new(&engine.graph, &mut engine.heap);
    if rule.compiled().derives {
        if let Some(found) = engine.network.find_match(production, &wait.identity, env) {
            counting(engine, |_, counter| {
                counter.count_ripened(wait.rule, production, &found)
            });
        }
    } else if let Some(order) = engine.network.order_of(production, &wait.identity, env) {
        engine.agents.waits.line_up(number, order);
        engine.agents.wake(wait.rule);
    }
}

/// Takes the next match of a rule that waits, and starts `frame` with it. Gives the number of its wait.
#[inline(never)]
pub(super) fn next_ripe(
    engine: &mut Engine,
    id: RuleId,
    production: ProductionId,
    frame: &mut Vec<Word>,
) -> Option<u64> {
    loop {
        let (number, identity) = engine.agents.waits.take_ripe(id)?;
        let env = &mut Env::new(&engine.graph, &mut engine.heap);
        // It has fired already if its agent has been started again, or its store opened again.
        if let Some(found) = engine.network.choose(production, &identity, env) {
            engine.agents[id].compiled().fill_frame(frame, found);
            return Some(number);
        }
    }
}
