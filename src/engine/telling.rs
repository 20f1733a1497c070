//! Telling those outside the network of a commit: storage, subscribers and the caller.

use super::changes::NetChange;
use super::refraction::{self, Affected};
use super::state::Engine;
use crate::persist::outbox;
use crate::report::Event;

/// Brings S, and the marks for the store, up to date with the graph's log.
#[inline(never)]
pub(super) fn follow_in_storage(engine: &mut Engine, affected: Option<&Affected>) {
    if let Some(affected) = affected {
        refraction::park_all_lapsed(engine, affected);
    }
    let left_storage = engine.passive.end_transaction(&engine.graph);
    let Some(journal) = &mut engine.journal else {
        return;
    };
    let is_unstated = journal.mark_logged(&engine.graph, &engine.heap, &left_storage);
    if is_unstated {
        // The store knows fired matches of such an element by its serial number, which will not
        // outlast a restart now.
        engine.agents.mark_all_unwritten();
    }
}

#[inline(never)]
pub(super) fn announce(engine: &mut Engine) {
    let wants_attributes = engine.events.are_attributes_wanted();
    let change = NetChange::of(&engine.graph, &engine.heap, wants_attributes);
    let elements = change.elements();
    if !elements.is_empty() {
        engine.events.add(|| Event::Changed(elements));
    }
    let attributes = if wants_attributes {
        change.attributes()
    } else {
        Vec::new()
    };
    if !attributes.is_empty() {
        engine.events.add(|| Event::AttributesChanged(attributes));
    }
}

/// Hands over what the transaction has printed and emitted.
#[inline]
pub(super) fn release_output(engine: &mut Engine) {
    let printed = engine.effects.end_transaction();
    if !printed.is_empty() {
        for line in printed.iter() {
            engine.events.add(|| Event::Printed(line.clone()));
        }
        engine.output.printed.append(printed);
    }
    if !engine.effects.emitted().is_empty() {
        release_messages(engine);
    }
}

#[inline(never)]
fn release_messages(engine: &mut Engine) {
    let messages = engine.effects.emitted();
    if !engine.is_replica {
        outbox::post(&mut engine.notes, messages, engine.journal.is_some());
    }
    for message in messages.iter() {
        engine.events.add(|| Event::Emitted(message.clone()));
    }
    engine.output.messages.append(messages);
}
