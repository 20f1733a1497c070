//! From START to STOP: putting an agent's conditions into the network, taking them out, and what
//! its rules remember in between.
//!
//! A match fires once for as long as it holds, which is called *refraction*. A rule's production
//! keeps its fired matches. While the rule has none, it *remembers* them here, and the next
//! production is told of those that still hold. So stopping and starting an agent repeats nothing.

use super::agent::{Phase, StartCondition};
use super::id::AgentId;
use super::registry::{Agents, Owner};
use super::rule::Stamp;
use crate::program::{Action, Condition, RuleId};
use crate::report::Fault;
use crate::rete::{Network, ProductionId, Purpose};
use crate::syntax::Diagnostic;
use crate::value::{Heap, Value};
use std::sync::Arc;

/// What an agent needs from the network to get on with its START.
pub(crate) enum Startup {
    /// It is stopped.
    Nothing,
    /// The matches of this start condition must be counted from now on.
    Follow(ProductionId),
    /// These rules may derive or wait now, and do not yet.
    Derive(Vec<RuleId>),
}

/// Phases.
impl Agents {
    /// Begins a START. [`connect`](Self::connect) and [`arrange`](Self::arrange) must follow.
    pub fn start(&mut self, id: AgentId) {
        self.touch(id);
        self.upheavals += 1;
        let agent = &mut self.agents[id.0];
        debug_assert_eq!(agent.phase, Phase::Stopped);
        agent.phase = Phase::Waiting;
        agent.fault = None;
        agent.firings = Stamp::default();
        for rule in &agent.rules {
            let rule = &mut self.rules[rule.0];
            // Start rules, and rules with no condition, fire again at each START.
            if rule.compiled.start || rule.compiled.condition.body.items.is_empty() {
                rule.remembered.clear();
            }
        }
    }

    /// Ends a STOP, once every rule has been [disconnected](Self::disconnect).
    pub fn stop(&mut self, id: AgentId) {
        debug_assert!(
            self[id]
                .rules
                .iter()
                .all(|&rule| self[rule].production.is_none())
        );
        self.dequeue(id);
        self.upheavals += 1;
        for &rule in &self.agents[id.0].rules {
            self.waits.forget_rule(rule);
        }
        let agent = self.agent_mut(id);
        agent.phase = Phase::Stopped;
        agent.ready.fill(0);
    }

    /// What is told of an error. Without a `rule`, the agent's start condition is at fault.
    pub fn fault_of(&self, id: AgentId, rule: Option<RuleId>, cause: Diagnostic) -> Fault {
        let rule = rule.map(|rule| &self[rule].compiled);
        Fault {
            agent: self[id].name.clone(),
            rule: rule.map(|rule| rule.name.to_string()),
            diagnostic: cause.at(rule.and_then(|rule| rule.location.clone())),
        }
    }

    pub fn set_fault(&mut self, id: AgentId, fault: Fault) {
        debug_assert_eq!(self[id].phase, Phase::Stopped);
        self.agent_mut(id).fault = Some(fault);
    }

    /// Changes the number of matches of a start condition by `step`.
    pub fn count_start_match(&mut self, id: AgentId, step: i64) {
        if let Some(start) = &mut self.agent_mut(id).start_condition {
            start.matches += step;
        }
        self.review_phase(id);
    }

    #[inline]
    pub fn has_agents_starting_up(&self) -> bool {
        !self.starting_up.is_empty()
    }

    /// The agents that may be able to [`advance`](Self::advance). One may be listed twice.
    pub fn take_starting_up(&mut self) -> Vec<AgentId> {
        std::mem::take(&mut self.starting_up)
    }

    /// Takes an agent one step on from START. Derivation must have settled, so that the counts of
    /// matches are final.
    pub fn advance(&mut self, id: AgentId, network: &mut Network, heap: &Heap) -> Startup {
        let agent = &self[id];
        let phase = match (agent.phase, agent.start_condition) {
            (Phase::Stopped, _) => return Startup::Nothing,
            (Phase::Waiting, Some(start)) if !network.is_followed(start.production) => {
                self.starting_up.push(id);
                return Startup::Follow(start.production);
            }
            (Phase::Waiting, Some(start)) if start.matches <= 0 => {
                return Startup::Derive(self.idle_rules(id, network));
            }
            (Phase::Waiting | Phase::Starting, _) if self.waits_for_start_rule(id) => {
                Phase::Starting
            }
            _ => Phase::Running,
        };
        self.upheavals += u64::from(self[id].phase != phase);
        self.agent_mut(id).phase = phase;
        self.release_start_condition(id, network, heap);
        if self[id].ticket.is_none() {
            self.enqueue(id);
        }
        Startup::Derive(self.idle_rules(id, network))
    }

    /// The rules that the agent's phase lets derive or wait, and that do not yet.
    fn idle_rules(&self, id: AgentId, network: &Network) -> Vec<RuleId> {
        let may_begin = |&rule: &RuleId| {
            let rule = &self[rule];
            let is_idle = rule
                .production
                .is_some_and(|production| !network.is_followed(production));
            let is_followed = rule.compiled.derives || rule.compiled.timing.is_some();
            is_idle && is_followed && self[id].allows(&rule.compiled)
        };
        self[id].rules.iter().copied().filter(may_begin).collect()
    }

    /// Whether the agent has start rules, and none of them derives anything. One that fires ends
    /// the wait by itself.
    fn waits_for_start_rule(&self, id: AgentId) -> bool {
        let rules = self[id].rules.iter().map(|&rule| &self[rule]);
        let mut start_rules = rules.filter(|rule| rule.compiled.start).peekable();
        start_rules.peek().is_some() && start_rules.all(|rule| rule.matches <= 0)
    }

    /// Has every rule that derives begin again with no match, as if its agent had just been
    /// started.
    pub fn restart_deriving(&mut self, network: &mut Network) {
        for (_, rule) in self
            .rules
            .iter_mut()
            .filter(|(_, rule)| rule.compiled.derives)
        {
            if let Some(production) = rule.production {
                network.abandon(production);
            }
            rule.matches = 0;
            rule.failing_matches = 0;
            self.agents[rule.agent.0].derivations = Stamp::default();
            self.starting_up.push(rule.agent);
        }
    }
}

/// Productions.
impl Agents {
    /// The conditions that [`connect`](Self::connect) may put into the network.
    pub fn unconnected_conditions(&self, id: AgentId) -> impl Iterator<Item = &Arc<Condition>> {
        let rules = self[id].rules_as_written().map(|rule| &self[rule]);
        let unconnected = rules.filter(|rule| rule.production.is_none());
        unconnected
            .map(|rule| &rule.compiled.condition)
            .chain(&self[id].header.start)
    }

    /// Gives a production to each rule that has none, and to a start condition that is being waited
    /// for. They are put to work by [`advance`](Self::advance), after the network's next sync. Gives the new ones.
    pub fn connect(
        &mut self,
        id: AgentId,
        network: &mut Network,
        heap: &Heap,
    ) -> Vec<ProductionId> {
        let mut added = Vec::new();
        let agent = self.agent_mut(id);
        debug_assert_ne!(agent.phase, Phase::Stopped);
        if let Some(condition) = &agent.header.start
            && agent.phase == Phase::Waiting
            && agent.start_condition.is_none()
        {
            let production = network.add(condition.clone(), Purpose::Follow, heap);
            agent.start_condition = Some(StartCondition {
                production,
                matches: 0,
            });
            self.set_owner(production, Owner::StartCondition(id));
            added.push(production);
        }
        let rules = self[id].rules_as_written();
        let unconnected: Vec<RuleId> = rules
            .filter(|&rule| self[rule].production.is_none())
            .collect();
        for rule in unconnected {
            self.connect_rule(rule, network, heap);
            added.extend(self[rule].production);
        }
        self.starting_up.push(id);
        added
    }

    /// The productions of all rules and start conditions.
    pub fn productions(&self) -> impl Iterator<Item = ProductionId> {
        let start_conditions = self
            .iter()
            .filter_map(|(_, agent)| Some(agent.start_condition?.production));
        self.rules()
            .filter_map(|(_, rule)| rule.production)
            .chain(start_conditions)
    }

    fn connect_rule(&mut self, id: RuleId, network: &mut Network, heap: &Heap) {
        let rule = self.rule_mut(id);
        let purpose = match rule.compiled.timing {
            _ if rule.compiled.derives => Purpose::Follow,
            None => Purpose::Fire,
            Some(timing) if timing.interval.is_none() => Purpose::FireWhenChosen,
            Some(_) => Purpose::Repeat,
        };
        let production = network.add(rule.compiled.condition.clone(), purpose, heap);
        if rule.compiled.actions.iter().all(Action::only_adds) {
            network.only_adds(production);
        }
        rule.production = Some(production);
        rule.is_unwritten = true;
        if !rule.remembered.is_empty() {
            self.restoring.push(id);
        }
        self.set_owner(production, Owner::Rule(id));
    }

    fn set_owner(&mut self, production: ProductionId, owner: Owner) {
        if self.owners.len() <= production {
            self.owners.resize(production + 1, owner);
        }
        self.owners[production] = owner;
    }

    /// Takes a rule's production out of the network. What it derived must have been withdrawn.
    pub fn disconnect(&mut self, id: RuleId, network: &mut Network, heap: &Heap) {
        let rule = self.rule_mut(id);
        network.forget_lookups(&rule.compiled.actions, heap);
        let Some(production) = rule.production.take() else {
            return;
        };
        let (rows, time) = network.work(production);
        rule.costs.rows += rows;
        rule.costs.time += time;
        rule.costs.dropped.add(network.dropped(production).clone());
        rule.is_unwritten = true;
        rule.matches = 0;
        rule.failing_matches = 0;
        self.restoring.retain(|&other| other != id);
        network.remove(production, heap);
    }

    /// Frees what the start condition and a function's body hold in the network.
    pub fn release_header(&mut self, id: AgentId, network: &mut Network, heap: &Heap) {
        self.release_start_condition(id, network, heap);
        let Some(function) = &self[id].header.function else {
            return;
        };
        for variant in &function.variants {
            network.forget(&variant.condition, heap);
            network.forget_lookups(&variant.actions, heap);
        }
    }

    fn release_start_condition(&mut self, id: AgentId, network: &mut Network, heap: &Heap) {
        if let Some(start) = self.agent_mut(id).start_condition.take() {
            network.remove(start.production, heap);
        }
    }
}

/// Remembered matches.
impl Agents {
    /// Keeps a fired match, in lasting form, until the rule has a production that can be told of
    /// it.
    pub fn remember(&mut self, id: RuleId, identity: Vec<Value>) {
        let rule = self.rule_mut(id);
        rule.remembered.push(identity);
        if rule.production.is_none() {
            rule.is_unwritten = true;
        } else if self.restoring.last() != Some(&id) {
            self.restoring.push(id);
        }
    }

    /// Hands over what some rule remembers, now that it has a production to tell. `None` when no
    /// such rule is left.
    #[inline]
    pub fn take_remembered(&mut self) -> Option<(RuleId, Vec<Vec<Value>>)> {
        let id = self.restoring.pop()?;
        let rule = self.rule_mut(id);
        debug_assert!(
            rule.production.is_some(),
            "disconnecting a rule takes it off the list"
        );
        Some((id, std::mem::take(&mut rule.remembered)))
    }

    /// Notes that a store must be given the fired matches of every rule anew.
    pub fn mark_all_unwritten(&mut self) {
        self.forget_changes();
        for (_, rule) in &mut self.rules {
            rule.is_unwritten = true;
        }
    }

    /// Notes that the store has all fired matches of a rule. Tells whether it lacked them until
    /// now.
    pub fn mark_written(&mut self, id: RuleId) -> bool {
        std::mem::take(&mut self.rules[id.0].is_unwritten)
    }
}
