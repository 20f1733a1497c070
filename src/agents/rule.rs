//! What is kept of one rule beside its compiled form.

use super::id::AgentId;
use crate::program::Rule;
use crate::report::RuleInfo;
use crate::rete::{Dropped, Network, ProductionId};
use crate::value::{Failure, Value};
use std::sync::Arc;
use std::time::Duration;

/// A step inside a period, ordered by time. For firings, a period lasts from one outside change to
/// the next. For derivation, it is a transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp {
    pub period: u64,
    pub step: u64,
}

impl Stamp {
    /// Goes one step on, counting from the start if `period` is a new one.
    #[inline]
    pub(super) fn advance(&mut self, period: u64, steps: u64) {
        self.step = if self.period == period {
            self.step + steps
        } else {
            steps
        };
        self.period = period;
    }
}

/// What a rule has cost since it last changed.
#[derive(Clone, Default)]
pub(super) struct Costs {
    pub matches: u64,
    pub firings: u64,
    /// The rows that its earlier productions looked at. The network counts those of the present
    /// one.
    pub rows: u64,
    pub time: Duration,
    pub skips: u64,
    pub last_skip: Option<String>,
    /// How many skips all rules had had with that one.
    pub last_skip_number: u64,
    /// The candidates that its earlier productions dropped.
    pub dropped: Dropped,
}

#[derive(Clone)]
pub(crate) struct RuleState {
    pub(super) agent: AgentId,
    pub(super) compiled: Arc<Rule>,
    /// The names of its condition's variables, which the events of all its firings share.
    variables: Arc<[String]>,
    pub(super) serial: u32,
    /// Its place in the order of its agent's turns.
    pub(super) position: usize,
    pub(super) production: Option<ProductionId>,
    pub(super) remembered: Vec<Vec<Value>>,
    /// Whether a store must be given all of its fired matches anew, and not just the changes to
    /// them.
    pub(super) is_unwritten: bool,
    pub(super) costs: Costs,
    pub(super) last_active: Stamp,
    /// For a rule that derives: how many matches it has. A round may report a loss before the gain
    /// that offsets it.
    pub(super) matches: i64,
    /// How many of those matches have facts that cannot be computed.
    pub(super) failing_matches: i64,
    /// Whether an expression that failed in its condition has been reported. Once is enough.
    pub(super) has_warned: bool,
}

impl RuleState {
    pub(super) fn new(agent: AgentId, compiled: Rule, serial: u32) -> Self {
        Self {
            agent,
            variables: compiled
                .condition
                .variables
                .iter()
                .map(|(name, _)| name.to_string())
                .collect(),
            compiled: Arc::new(compiled),
            serial,
            position: 0,
            production: None,
            remembered: Vec::new(),
            is_unwritten: false,
            costs: Costs::default(),
            last_active: Stamp::default(),
            matches: 0,
            failing_matches: 0,
            has_warned: false,
        }
    }

    #[inline]
    pub fn agent(&self) -> AgentId {
        self.agent
    }

    #[inline]
    pub fn compiled(&self) -> &Arc<Rule> {
        &self.compiled
    }

    pub fn variables(&self) -> &Arc<[String]> {
        &self.variables
    }

    /// A number that no other rule has had. Stores know the rule by it, and so do the unnamed nodes
    /// that it derives.
    #[inline]
    pub fn serial(&self) -> u32 {
        self.serial
    }

    /// Its condition in the network. It has one while its agent is active.
    #[inline]
    pub fn production(&self) -> Option<ProductionId> {
        self.production
    }

    /// The fired matches that no production holds for it, in
    /// [lasting](crate::graph::Graph::lasting) form.
    pub fn remembered(&self) -> &[Vec<Value>] {
        &self.remembered
    }

    pub fn is_unwritten(&self) -> bool {
        self.is_unwritten
    }

    pub fn firings(&self) -> u64 {
        self.costs.firings
    }

    /// How many matches it has fired for, or has derived from.
    pub fn found(&self) -> u64 {
        self.costs.matches
    }

    /// The cause of its latest skip, if that came after the first `total` of all rules.
    pub fn skip_since(&self, total: u64) -> Option<&str> {
        self.costs
            .last_skip
            .as_deref()
            .filter(|_| self.costs.last_skip_number > total)
    }

    /// Whether it has ever had a match.
    pub fn has_matched(&self) -> bool {
        self.costs.matches > 0
    }

    /// When it last fired, or for a rule that derives, when it last gained a match.
    pub fn last_active(&self) -> Stamp {
        self.last_active
    }

    /// For a rule that derives: how many matches it has.
    pub fn matches(&self) -> i64 {
        self.matches
    }

    /// Whether it has a match whose facts cannot be computed.
    pub fn has_failing_match(&self) -> bool {
        self.failing_matches > 0
    }

    pub fn info(&self, network: &Network) -> RuleInfo {
        let (rows, time) = self
            .production
            .map(|production| network.work(production))
            .unwrap_or_default();
        let mut dropped = self.costs.dropped.clone();
        if let Some(production) = self.production {
            dropped.add(network.dropped(production).clone());
        }
        RuleInfo {
            is_constraint: self.compiled.refusal.is_some(),
            skips: self.costs.skips,
            last_skip: self.costs.last_skip.clone(),
            dropped: dropped.count,
            last_dropped: dropped.latest.map(Failure::into_message),
            name: self.compiled.name.to_string(),
            is_open: self.compiled.open,
            derives: self.compiled.derives && self.compiled.refusal.is_none(),
            matches: self.costs.matches,
            firings: self.costs.firings,
            rows: self.costs.rows + rows,
            time: self.costs.time + time,
        }
    }
}
