//! What the runtime keeps of each agent and rule, and whose turn it is.

use super::{AgentInfo, Fault, RuleInfo, State};
use crate::graph::Id;
use crate::program::{Header, Rule};
use crate::rete::{CircuitId, Network};
use crate::syntax::{Form, Term};
use crate::value::{Map, Marks, Value, Word};
use slab::Slab;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

pub(super) type AgentId = usize;
pub(super) type RuleId = usize;

/// The order is part of the stores' format.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Phase {
    #[default]
    Stopped,
    /// For its start condition.
    Waiting,
    /// For one of its start rules.
    Starting,
    Running,
}

/// One version of a definition. Versions share the parts that they have in common.
#[derive(Clone)]
pub(super) struct Definition {
    pub number: u64,
    /// The head and the `key=literal` arguments.
    pub attributes: Arc<Term>,
    pub parts: im::Vector<Arc<Term>>,
}

impl Definition {
    pub fn term(&self) -> Term {
        with_parts(&self.attributes, self.parts.iter())
    }
}

pub(super) fn with_parts<'t>(attributes: &Term, parts: impl Iterator<Item = &'t Arc<Term>>) -> Term {
    let mut term = attributes.clone();
    if let Form::Call(_, arguments) = &mut term.form {
        arguments.extend(parts.map(|part| Term::clone(part)));
    }
    term
}

/// A member of an agent: its element, its text, and its state if it is a rule.
#[derive(Clone)]
pub(super) struct Member {
    pub element: Id,
    pub term: Arc<Term>,
    pub rule: Option<RuleId>,
}

#[derive(Clone)]
pub(super) struct Agent {
    pub element: Id,
    pub name: Value,
    pub home: Option<Word>,
    pub header: Arc<Header>,
    pub members: Vec<Member>,
    /// Oldest first; the last is the present one.
    pub versions: im::Vector<Definition>,
    /// In the order of their turns.
    pub rules: Vec<RuleId>,
    /// A bit for each of `rules` that may have an unfired match.
    pub ready: Vec<u64>,
    pub phase: Phase,
    /// The circuit of the start condition, and its number of matches.
    pub gate: Option<(CircuitId, i64)>,
    pub fault: Option<Fault>,
    /// Its place in the queue.
    pub ticket: Option<Ticket>,
    /// The epoch of its last firing, and its firings in that epoch.
    pub streak: (u64, u64),
    /// The transaction of its last derivation, and the matches gained in it.
    pub derived: (u64, u64),
}

#[derive(Clone, Copy, Default)]
pub(super) struct Costs {
    pub matches: u64,
    pub firings: u64,
    /// Of circuits that it no longer has.
    pub rows: u64,
    pub time: Duration,
}

#[derive(Clone)]
pub(super) struct RuleState {
    pub agent: AgentId,
    pub compiled: Arc<Rule>,
    /// No other rule has had it. Part of the identity of the unnamed nodes that the rule derives.
    pub serial: u32,
    pub position: usize,
    pub circuit: Option<CircuitId>,
    /// The fired matches, while it has no circuit.
    pub remembered: Vec<Vec<Value>>,
    /// The store must be given all of its fired matches anew.
    pub is_unwritten: bool,
    pub costs: Costs,
    /// The agent's streak when it last fired; for a rule that derives, the round in which it last gained a match.
    pub last_active: (u64, u64),
    /// For a rule that derives: its matches, and those among them whose facts cannot be computed.
    pub holding: i64,
    pub failing: i64,
    pub has_warned: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Owner {
    Rule(RuleId),
    Gate(AgentId),
}

pub(super) type Ticket = (Reverse<i64>, u64, AgentId);

#[derive(Clone, Default)]
pub(super) struct Agents {
    pub all: Slab<Agent>,
    pub rules: Slab<RuleState>,
    pub by_element: Map<Id, AgentId>,
    /// By circuit.
    owners: Vec<Owner>,
    /// The agents that may have something to fire, the next first.
    queue: BTreeSet<Ticket>,
    tickets: u64,
    /// Firings of the first agent since it came to the front.
    pub turn: u32,
    /// Counts outside changes.
    pub epoch: u64,
    pub rule_serials: u32,
    /// Agents whose start condition or start rule may have come to hold.
    pub stirred: Vec<AgentId>,
    /// Rules with remembered matches to give back to their new circuits.
    pub restoring: Vec<RuleId>,
    /// Whether some agent has ever had a script, and a home that is not named.
    pub has_scripts: bool,
    pub has_unnamed_homes: bool,
}

impl Agent {
    pub fn new(element: Id, name: Value) -> Self {
        Self {
            element,
            name,
            home: None,
            header: Arc::default(),
            members: Vec::new(),
            versions: im::Vector::new(),
            rules: Vec::new(),
            ready: Vec::new(),
            phase: Phase::Stopped,
            gate: None,
            fault: None,
            ticket: None,
            streak: (0, 0),
            derived: (0, 0),
        }
    }

    pub fn allows(&self, rule: &Rule) -> bool {
        self.phase == Phase::Running || (self.phase == Phase::Starting && rule.start)
    }
}

impl Agents {
    #[inline]
    pub fn owner(&self, circuit: CircuitId) -> Owner {
        self.owners[circuit]
    }

    pub fn set_owner(&mut self, circuit: CircuitId, owner: Owner) {
        self.owners.resize(self.owners.len().max(circuit + 1), owner);
        self.owners[circuit] = owner;
    }

    /// Notes that a rule may have an unfired match.
    #[inline]
    pub fn wake(&mut self, rule: RuleId) {
        let RuleState { agent, position, .. } = self.rules[rule];
        self.all[agent].ready[position / 64] |= 1 << (position % 64);
        if self.all[agent].ticket.is_none() {
            self.enqueue(agent);
        }
    }

    /// Puts an agent behind the others of its priority.
    pub fn enqueue(&mut self, id: AgentId) {
        self.dequeue(id);
        self.tickets += 1;
        let agent = &mut self.all[id];
        self.queue.insert(*agent.ticket.insert((Reverse(agent.header.priority), self.tickets, id)));
    }

    pub fn dequeue(&mut self, id: AgentId) {
        if let Some(ticket) = self.all[id].ticket.take() {
            if self.queue.first() == Some(&ticket) {
                self.turn = 0;
            }
            self.queue.remove(&ticket);
        }
    }

    /// The first rule, of the first agent, that may have an unfired match.
    #[inline]
    pub fn next_rule(&mut self) -> Option<RuleId> {
        loop {
            let id = self.queue.first()?.2;
            let agent = &self.all[id];
            for (index, mut bits) in agent.ready.iter().copied().enumerate() {
                while bits != 0 {
                    let rule = agent.rules[index * 64 + bits.trailing_zeros() as usize];
                    if agent.phase == Phase::Running || agent.allows(&self.rules[rule].compiled) {
                        return Some(rule);
                    }
                    bits &= bits - 1;
                }
            }
            self.dequeue(id);
        }
    }

    #[inline]
    pub fn rest(&mut self, rule: RuleId) {
        let RuleState { agent, position, .. } = self.rules[rule];
        self.all[agent].ready[position / 64] &= !(1 << (position % 64));
    }

    /// Puts an agent's rules in order, and has every one that fires look for work.
    pub fn arrange(&mut self, id: AgentId, network: &Network) {
        let agent = &mut self.all[id];
        agent.rules = agent.members.iter().filter_map(|member| member.rule).collect();
        agent.rules.sort_by_key(|&rule| Reverse(self.rules[rule].compiled.priority));
        agent.ready = vec![0; agent.rules.len().div_ceil(64)];
        for (position, &rule) in agent.rules.iter().enumerate() {
            let rule = &mut self.rules[rule];
            rule.position = position;
            agent.ready[position / 64] |=
                u64::from(rule.circuit.is_some_and(|circuit| network.is_ready(circuit))) << (position % 64);
        }
        if agent.ticket.is_none_or(|ticket| ticket.0.0 != agent.header.priority) {
            self.enqueue(id);
        }
    }

    pub fn info(&self, id: AgentId, network: &Network) -> AgentInfo {
        let agent = &self.all[id];
        let rule = |&rule: &RuleId| {
            let RuleState { compiled, costs, circuit, .. } = &self.rules[rule];
            let (rows, time) = circuit.map(|circuit| network.work(circuit)).unwrap_or_default();
            RuleInfo {
                name: compiled.name.to_string(),
                is_open: compiled.open,
                derives: compiled.derives,
                matches: costs.matches,
                firings: costs.firings,
                rows: costs.rows + rows,
                time: costs.time + time,
            }
        };
        AgentInfo {
            name: agent.name.clone(),
            is_function: agent.header.function.is_some(),
            state: if agent.phase == Phase::Stopped { State::Deserialised } else { State::Active },
            fault: agent.fault.clone(),
            version: agent.versions.back().map_or(0, |version| version.number),
            rules: agent.rules.iter().map(rule).collect(),
        }
    }

    pub fn mark(&self, marks: &mut Marks) {
        let headers = self.all.iter().map(|(_, agent)| &agent.header.constants);
        marks.all(headers.chain(self.rules.iter().map(|(_, rule)| &rule.compiled.constants)).flatten().copied());
    }
}
