//! `Save` and `Load`. [`crate::persist`] moves the elements, and this tells the other parts.

use crate::engine::state::Engine;
use crate::engine::writer::Writer;
use crate::graph::Id;
use crate::persist::departing;
use crate::program::Target;
use crate::store::{AgentRecord, Record};
use crate::value::{Fallible, Map, Word, fail};

/// The record in S that a target names. A node in S comes before an edge of the same name.
fn stored(engine: &mut Engine, target: &Target, frame: &[Word]) -> Fallible<Option<Record>> {
    let name = match target {
        Target::Name(name) => *name,
        Target::Value(value) => Writer::of(engine).resolver().eval(value, frame)?,
    };
    if engine.graph.resolve(&engine.heap, name).is_some() {
        return Ok(None);
    }
    engine.passive.find(&engine.graph, &engine.heap, name)
}

#[inline(never)]
pub(super) fn save(engine: &mut Engine, target: &Target, frame: &[Word]) -> Fallible<()> {
    if stored(engine, target, frame)?.is_some() {
        return Ok(());
    }
    let root = Writer::of(engine).existing(target, frame)?;
    if engine.graph.value(root).as_handle().is_some() {
        fail!(
            "only a named node can be saved, and {} is none",
            engine.graph.describe(&engine.heap, root)
        );
    }
    Writer::of(engine).state(root);
    let departing = departing(&engine.graph, root);
    let mut agents = Map::default();
    for &id in &departing {
        if engine.graph[id].is_agent() {
            agents.extend(take_leave(engine, id)?.map(|record| (id, record)));
        }
    }
    let reserve = engine.reserve_for_printing();
    engine.passive.save(
        &departing,
        agents,
        &mut engine.graph,
        &mut engine.heap,
        reserve,
    )
}

/// The record of an agent that is being saved. What its rules remember is added at the commit, once
/// it has stopped.
fn take_leave(engine: &mut Engine, agent: Id) -> Fallible<Option<AgentRecord>> {
    let name = || engine.graph.describe(&engine.heap, agent);
    if engine.graph[agent].is_active() {
        fail!("the agent {} is active; stop it first", name());
    }
    if engine.edits.is_uncompiled(agent) {
        fail!(
            "the agent {} can be saved once the transaction that changes it has committed",
            name()
        );
    }
    if let Some(past) = engine.edits.note_saved(agent) {
        return Ok(Some(past));
    }
    let compiled = engine.agents.of_element(agent);
    Ok(compiled.map(|id| {
        engine
            .agents
            .record_for_saving(id, &engine.graph, &engine.heap)
    }))
}

#[inline(never)]
pub(super) fn load(engine: &mut Engine, target: &Target, frame: &[Word]) -> Fallible<()> {
    let Some(record) = stored(engine, target, frame)? else {
        // What is in D is where it is wanted.
        let id = Writer::of(engine).existing(target, frame)?;
        if engine.graph[id].is_active() {
            fail!(
                "{} is active, not stored; to have it in D, stop it",
                engine.graph.describe(&engine.heap, id)
            );
        }
        return Ok(());
    };
    let log_start = engine.graph.log().len();
    let reserve = engine.reserve_for_printing();
    for arrival in engine
        .passive
        .load(record, &mut engine.graph, &mut engine.heap, reserve)?
    {
        // An edge's name is no node's.
        if !engine.graph[arrival.element].is_edge() {
            let name = engine.graph[arrival.element].name;
            engine
                .derivation
                .wake(name, &mut engine.graph, &engine.heap);
        }
        if let Some(past) = arrival.agent {
            Writer::of(engine)
                .editor()
                .return_agent(arrival.element, past);
        }
    }
    engine
        .passive
        .note_move(log_start..engine.graph.log().len());
    Ok(())
}
