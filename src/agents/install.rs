//! Agents coming, changing and going: installing a checked definition, and giving a stored agent
//! its past.

use super::agent::{Agent, Phase};
use super::id::AgentId;
use super::registry::Agents;
use super::revise::{Draft, Revision};
use super::rule::RuleState;
use super::versions::Versions;
use crate::graph::{Graph, Id};
use crate::program::{Rule, RuleId};
use crate::report::Fault;
use crate::rete::Network;
use crate::store::{AgentRecord, Datum, FaultRecord};
use crate::syntax::{Keyword, Term};
use crate::value::{Heap, Key, Set};
use std::sync::Arc;

/// What is left to do for the old rules of an agent whose definition has been swapped. They may
/// still support derived facts, which only the caller can withdraw.
pub(crate) struct Installed {
    pub agent: AgentId,
    /// Rules that go on in other surroundings. Disconnect each, and then [`Agents::recompile`] it.
    pub recompiled: Vec<(RuleId, Rule)>,
    /// Rules that the agent no longer has. Disconnect each, and then [`Agents::remove_rule`] it.
    pub dropped: Vec<RuleId>,
}

impl Agents {
    /// Swaps a revision in, and keeps it as the latest of at most `max_versions`.
    pub fn install(
        &mut self,
        revision: Revision,
        max_versions: usize,
        network: &mut Network,
        graph: &Graph,
        heap: &Heap,
    ) -> Installed {
        let Revision {
            element,
            attributes,
            home,
            header,
            drafts,
        } = revision;
        self.upheavals += 1;
        let id = self
            .of_element(element)
            .unwrap_or_else(|| self.add_agent(element, graph, heap));
        if let Some(header) = header {
            self.release_header(id, network, heap);
            self.has_scripts |= !header.scripts.all.is_empty();
            self.forget_uses(id);
            self.users.extend(
                header
                    .scripts
                    .helpers
                    .iter()
                    .map(|&helper| (helper, element)),
            );
            self.has_unnamed_homes |= home.is_some_and(|home| home.as_handle().is_some());
            let agent = self.agent_mut(id);
            agent.header = Arc::new(header);
            agent.home = home;
        }
        let kept: Set<RuleId> = drafts
            .iter()
            .filter_map(|draft| draft.member.rule)
            .collect();
        let mut members = Vec::with_capacity(drafts.len());
        let mut recompiled = Vec::new();
        for Draft {
            mut member,
            compiled,
            has_only_moved,
            ..
        } in drafts
        {
            match (member.rule, compiled) {
                (Some(rule), Some(compiled)) if has_only_moved => {
                    network.forget_lookups(&self[rule].compiled.actions, heap);
                    self.recompile(rule, compiled);
                }
                (Some(rule), Some(compiled)) => recompiled.push((rule, compiled)),
                (None, Some(compiled)) => member.rule = Some(self.add_rule(id, compiled)),
                (_, None) => {}
            }
            members.push(member);
        }
        let agent = self.agent_mut(id);
        let parts: Vec<&Arc<Term>> = members.iter().map(|member| &member.term).collect();
        agent.versions.add(attributes, &parts, max_versions);
        agent.members = members;
        let mut dropped = std::mem::take(&mut agent.rules);
        dropped.retain(|rule| !kept.contains(rule));
        Installed {
            agent: id,
            recompiled,
            dropped,
        }
    }

    fn forget_uses(&mut self, id: AgentId) {
        let agent = &self.agents[id.0];
        for &helper in &agent.header.scripts.helpers {
            self.users.remove(&(helper, agent.element));
        }
    }

    fn add_agent(&mut self, element: Id, graph: &Graph, heap: &Heap) -> AgentId {
        let name = graph.export(heap, graph[element].name);
        let id = AgentId(
            self.agents
                .insert(Agent::new(element, graph[element].serial, name)),
        );
        self.touch(id);
        self.by_element.insert(element, id);
        id
    }

    fn add_rule(&mut self, agent: AgentId, compiled: Rule) -> RuleId {
        self.has_constraints |= compiled.refusal.is_some();
        self.last_rule_serial = self.last_rule_serial.wrapping_add(1);
        let id = RuleId(
            self.rules
                .insert(RuleState::new(agent, compiled, self.last_rule_serial)),
        );
        self.by_serial.insert(self.last_rule_serial, id);
        self.touch(agent);
        id
    }

    /// Gives a rule a new compiled form of the same text.
    pub fn recompile(&mut self, id: RuleId, compiled: Rule) {
        self.rule_mut(id).compiled = Arc::new(compiled);
    }

    pub fn remove_rule(&mut self, id: RuleId) {
        self.waits.forget_rule(id);
        let removed = self.rules.remove(id.0);
        forget_serial(&mut self.by_serial, removed.serial, id);
        debug_assert!(
            removed.production.is_none(),
            "a rule is disconnected before it goes"
        );
    }

    /// Forgets a stopped agent whose element has gone.
    pub fn remove(&mut self, id: AgentId) {
        self.upheavals += 1;
        self.dequeue(id);
        self.forget_uses(id);
        let agent = self.agents.remove(id.0);
        debug_assert_eq!(agent.phase, Phase::Stopped);
        self.by_element.remove(&agent.element);
        if let Some(changes) = &mut self.changes {
            changes.touched.remove(&id);
            changes.gone.push(agent.serial);
        }
        for rule in agent.rules {
            self.remove_rule(rule);
        }
        self.starting_up.retain(|&other| other != id);
    }

    /// Goes on numbering rules where a store has left off.
    pub fn resume_rule_serials(&mut self, last: u32) {
        self.last_rule_serial = last;
    }

    /// What a store keeps of an agent in memory, beside its elements, its versions and its fired
    /// matches.
    pub fn record(&self, id: AgentId, graph: &Graph, heap: &Heap) -> AgentRecord {
        let agent = &self[id];
        let home = graph[agent.element].get(Key::HOME).some();
        let fault = agent.fault.as_ref();
        AgentRecord {
            phase: agent.phase as u8,
            home: home.map(|home| Datum::of(&graph.export(heap, home))),
            fault: fault.map(|fault| FaultRecord {
                rule: fault.rule.clone(),
                message: fault.diagnostic.message().into(),
            }),
            rules: agent
                .rules_as_written()
                .map(|rule| self[rule].serial)
                .collect(),
            version: agent.versions.number(),
            versions: Vec::new(),
        }
    }

    /// The record of an agent that is leaving for S. It will be stopped by then, and takes its
    /// versions along.
    pub fn record_for_saving(&self, id: AgentId, graph: &Graph, heap: &Heap) -> AgentRecord {
        let versions = self[id]
            .versions
            .iter()
            .map(|version| (version.number(), version.term().to_string()));
        AgentRecord {
            phase: Phase::Stopped as u8,
            versions: versions.collect(),
            ..self.record(id, graph, heap)
        }
    }

    /// Gives a freshly compiled agent its past. That is no START, so nothing will fire again
    /// because of it.
    pub fn resume(&mut self, id: AgentId, past: AgentRecord) {
        let versions = Versions::parse(past.versions);
        let stored = versions
            .present()
            .filter(|last| last.number() == past.version);
        let stored_parts = stored.into_iter().flat_map(|stored| stored.parts());
        let texts: Vec<&Arc<Term>> = stored_parts.filter(|part| part.is(Keyword::Rule)).collect();
        self.touch(id);
        let agent = &mut self.agents[id.0];
        // It may have been edited in the very transaction that loaded it. Then only the rules that
        // are the same go on.
        let rules = agent
            .members
            .iter()
            .filter_map(|member| Some((member.rule?, &member.term)));
        for (position, (rule, text)) in rules.enumerate() {
            let is_same =
                |&at: &usize| at < past.rules.len() && texts.get(at).is_none_or(|&old| old == text);
            if let Some(at) = std::iter::once(position)
                .chain(0..texts.len())
                .find(is_same)
            {
                let earlier = std::mem::replace(&mut self.rules[rule.0].serial, past.rules[at]);
                forget_serial(&mut self.by_serial, earlier, rule);
                self.by_serial.insert(past.rules[at], rule);
            }
        }
        agent.versions.resume(versions, past.version);
        agent.fault = past
            .fault
            .map(|fault| Fault::recalled(agent.name.clone(), fault.rule, fault.message));
        agent.phase = Phase::from_number(past.phase);
    }
}

/// An agent that comes back gives its rules their old numbers, so this one may be another rule's by now.
fn forget_serial(by_serial: &mut crate::value::Map<u32, RuleId>, serial: u32, rule: RuleId) {
    if by_serial.get(&serial) == Some(&rule) {
        by_serial.remove(&serial);
    }
}
