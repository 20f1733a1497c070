//! A copy of the parts of an engine that no undo puts back.
//!
//! Starting, stopping or faulting an agent, and a move to or from S, cannot be undone. Yet a constraint may
//! refuse the transaction that comes of them. So where there are constraints, a copy is taken before any
//! of these. The heap needs none, since it only grows until the transaction ends.

use super::state::Engine;
use crate::agents::Agents;
use crate::derive::{Derivation, Guards, Skipped, Tally};
use crate::graph::Graph;
use crate::persist::{Notes, PassiveStore};
use crate::report::Fault;
use crate::rete::Network;

pub(super) struct Checkpoint {
    graph: Graph,
    network: Network,
    agents: Agents,
    derivation: Derivation,
    tally: Tally,
    guards: Guards,
    skipped: Skipped,
    passive: PassiveStore,
    notes: Notes,
    /// How many events and faults were waiting.
    events: usize,
    faults: usize,
}

impl Checkpoint {
    #[cold]
    pub fn take(engine: &Engine) -> Box<Self> {
        Box::new(Self {
            graph: engine.graph.clone(),
            network: engine.network.clone(),
            agents: engine.agents.clone(),
            derivation: engine.derivation.clone(),
            tally: engine.tally.clone(),
            guards: engine.guards.clone(),
            skipped: engine.skipped.clone(),
            passive: engine.passive.clone(),
            notes: engine.notes.clone(),
            events: engine.events.waiting(),
            faults: engine.output.faults.len(),
        })
    }

    /// The faults since it was taken.
    pub fn later_faults<'e>(&self, engine: &'e Engine) -> &'e [Fault] {
        &engine.output.faults[self.faults..]
    }

    #[cold]
    pub fn restore(self, engine: &mut Engine) {
        engine.graph = self.graph;
        engine.network = self.network;
        engine.agents = self.agents;
        engine.derivation = self.derivation;
        engine.tally = self.tally;
        engine.guards = self.guards;
        engine.skipped = self.skipped;
        engine.passive = self.passive;
        engine.notes = self.notes;
        engine.events.truncate(self.events);
        engine.output.faults.truncate(self.faults);
        engine.tell_monitor(engine.agents.productions());
    }
}
