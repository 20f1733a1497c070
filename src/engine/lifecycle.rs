//! Starting, stopping, rewriting and faulting agents, in a transaction that can no longer be
//! undone.
//!
//! Each of these concerns several parts: the agent's rules enter or leave the network, what they
//! derive is withdrawn, and what they have fired is remembered.

use super::matching;
use super::refraction::{self, Affected};
use super::state::Engine;
use crate::agents::{AgentId, Edits, Installed, Revision, Startup, Touched};
use crate::graph::STATED;
use crate::program::RuleId;
use crate::report::{Event, State, size_bound};
use crate::rete::Notice;
use crate::store::AgentRecord;
use crate::syntax::Diagnostic;
use crate::value::{Key, Set, Word};
use std::collections::BTreeSet;

/// Users select log lines by their target, so it stays the same wherever this code moves.
const LOG_TARGET: &str = "metarete::runtime::lifecycle";

/// Changes agents while a transaction commits.
pub(super) struct Lifecycle<'a> {
    pub engine: &'a mut Engine,
    /// If the transaction has saved or loaded something: what its other edits may change.
    pub affected: Option<&'a Affected>,
}

impl Lifecycle<'_> {
    /// Makes the agents agree with what the transaction has made of their elements. The network is
    /// in step with the graph.
    pub fn apply_edits(&mut self, mut edits: Edits, revisions: Vec<Revision>) {
        let mut returned = edits.take_returned(&self.engine.graph);
        // One that was saved and loaded in this very transaction has never lost its past.
        returned.retain(|&(element, _)| self.engine.agents.of_element(element).is_none());
        for revision in revisions {
            self.install(revision);
        }
        for (element, past) in returned {
            if let Some(agent) = self.engine.agents.of_element(element) {
                self.resume(agent, past);
            }
        }
        refraction::return_parked(self.engine);
        for touched in edits.touched() {
            self.follow_element(touched);
        }
    }

    fn install(&mut self, revision: Revision) {
        let engine = &mut *self.engine;
        let max_versions = size_bound(engine.settings.limits.max_versions);
        let Installed {
            agent,
            recompiled,
            dropped,
        } = engine.agents.install(
            revision,
            max_versions,
            &mut engine.network,
            &engine.graph,
            &engine.heap,
        );
        for (rule, compiled) in recompiled {
            self.disconnect(rule);
            self.engine.agents.recompile(rule, compiled);
        }
        for &rule in &dropped {
            matching::stop_deriving(self.engine, rule);
        }
        // Old rules let go of their memories only after the new ones have taken hold, so shared
        // memories stay filled.
        if self.engine.agents[agent].is_active() {
            self.connect(agent);
        }
        let engine = &mut *self.engine;
        for rule in dropped {
            engine
                .agents
                .disconnect(rule, &mut engine.network, &engine.heap);
            engine.agents.remove_rule(rule);
        }
        engine.agents.arrange(agent, &engine.network);
    }

    /// Has an agent that has come from a store go on as it was.
    fn resume(&mut self, agent: AgentId, past: AgentRecord) {
        self.engine.agents.resume(agent, past);
        if !self.engine.agents[agent].is_active() {
            return;
        }
        self.connect(agent);
        let engine = &mut *self.engine;
        for rule in engine.agents[agent].rules().to_vec() {
            engine.agents.mark_written(rule);
        }
        engine.agents.arrange(agent, &engine.network);
    }

    /// Starts, stops or forgets an agent, as its element now says.
    fn follow_element(
        &mut self,
        Touched {
            element,
            is_restarted,
        }: Touched,
    ) {
        let Some(agent) = self.engine.agents.of_element(element) else {
            return;
        };
        let element = &self.engine.graph[element];
        let exists = element.alive && element.is_agent();
        let is_to_run = exists && element.is_active();
        if self.engine.agents[agent].is_active() && (is_restarted || !is_to_run) {
            self.stop(agent);
        }
        if is_to_run && !self.engine.agents[agent].is_active() {
            self.start(agent);
        }
        if !exists {
            refraction::park_with_agent(self.engine, agent);
            self.engine.agents.remove(agent);
        }
    }

    fn start(&mut self, agent: AgentId) {
        self.engine.agents.start(agent);
        self.announce(agent, State::Active);
        self.connect(agent);
        self.engine.agents.arrange(agent, &self.engine.network);
    }

    fn stop(&mut self, agent: AgentId) {
        let engine = &mut *self.engine;
        matching::sync(engine);
        engine
            .agents
            .release_header(agent, &mut engine.network, &engine.heap);
        for rule in engine.agents[agent].rules().to_vec() {
            self.disconnect(rule);
        }
        self.engine.agents.stop(agent);
        self.announce(agent, State::Deserialised);
    }

    fn announce(&mut self, agent: AgentId, state: State) {
        let name = self.engine.agents[agent].name();
        self.engine.events.add(|| Event::Moved {
            name: name.clone(),
            state,
        });
    }

    fn connect(&mut self, agent: AgentId) {
        let engine = &mut *self.engine;
        for condition in engine
            .agents
            .unconnected_conditions(agent)
            .filter(|condition| condition.asks_state)
        {
            // A failure to read the store is kept for the next write.
            drop(
                engine
                    .passive
                    .watch(condition, &mut engine.graph, &mut engine.heap),
            );
        }
        let productions = engine
            .agents
            .connect(agent, &mut engine.network, &engine.heap);
        engine.tell_monitor(productions);
    }

    /// Takes a rule that will go on later out of the network.
    fn disconnect(&mut self, rule: RuleId) {
        let engine = &mut *self.engine;
        matching::stop_deriving(engine, rule);
        refraction::remember_fired(engine, rule, self.affected);
        engine
            .agents
            .disconnect(rule, &mut engine.network, &engine.heap);
    }

    /// Gives new productions to the agents whose own have outgrown a limit in a transaction that is being
    /// undone. That is no fault of theirs.
    pub fn renew_overflowed(&mut self) {
        let engine = &mut *self.engine;
        let notices = std::mem::take(&mut engine.network.notices);
        let overflowed = notices
            .iter()
            .filter(|own| matches!(own.1, Notice::Overflow(_)));
        let agents: BTreeSet<AgentId> = overflowed
            .map(|own| engine.agents.agent_of(own.0))
            .collect();
        for &agent in &agents {
            self.engine.derivation.distrust();
            let engine = &mut *self.engine;
            engine
                .agents
                .release_header(agent, &mut engine.network, &engine.heap);
            for rule in engine.agents[agent].rules().to_vec() {
                self.disconnect(rule);
            }
        }
        for agent in agents {
            self.connect(agent);
            self.engine.agents.arrange(agent, &self.engine.network);
        }
    }

    /// Takes each agent that is starting up one step on. Derivation has settled, so the counts of
    /// matches are final.
    pub fn advance_starting_agents(&mut self) {
        let engine = &mut *self.engine;
        let mut deriving = Vec::new();
        for agent in engine.agents.take_starting_up() {
            match engine
                .agents
                .advance(agent, &mut engine.network, &engine.heap)
            {
                Startup::Nothing => {}
                Startup::Follow(start_condition) => matching::follow(engine, start_condition),
                Startup::Derive(rules) => deriving.extend(rules),
            }
        }
        let mut seen = Set::default();
        deriving.retain(|&rule| seen.insert(rule));
        if !deriving.is_empty() {
            matching::start_deriving(engine, deriving);
        }
    }

    pub fn fault_rule(&mut self, rule: RuleId, cause: Diagnostic) {
        self.fault(self.engine.agents[rule].agent(), Some(rule), cause);
    }

    /// Stops an agent against its will. Without a `rule`, its start condition is at fault.
    pub fn fault(&mut self, agent: AgentId, rule: Option<RuleId>, cause: Diagnostic) {
        let agents = &self.engine.agents;
        if !agents[agent].is_active() {
            return;
        }
        let fault = agents.fault_of(agent, rule, cause);
        tracing::info!(target: LOG_TARGET, agent = %fault.agent, rule = fault.rule, cause = fault.diagnostic.message(), "faulted");
        crate::watchdog::begin_aftermath([]);
        self.stop(agent);
        let engine = &mut *self.engine;
        engine.graph.set(
            engine.agents[agent].element(),
            Key::ACTIVE,
            Word::NONE,
            STATED,
        );
        engine.events.add(|| Event::Faulted(fault.clone()));
        engine.output.faults.push(fault.clone());
        engine.agents.set_fault(agent, fault);
    }
}
