//! What the transaction in hand has done to agents' elements, kept so that its commit compiles only
//! what it touched.

use crate::graph::{Change, Graph, Id};
use crate::store::AgentRecord;
use crate::syntax::{Location, Term};
use crate::value::{Key, Map, Set};
use std::sync::Arc;

#[derive(Clone, Default)]
pub(crate) struct Edits {
    /// Agents whose definition may have changed, or that came or went. One may be listed twice.
    pub(super) agents: Vec<Id>,
    /// Members of agents with a change somewhere under them.
    pub(super) members: Set<Id>,
    /// The text that a load has just written an agent's attributes, or a member, from. It has the
    /// spans.
    pub(super) loaded: Map<Id, Arc<Term>>,
    /// Agents that were started or stopped, once for each time.
    pub(super) moved: Vec<Id>,
    /// Agents that have come from storage, with their past.
    pub(super) returned: Map<Id, AgentRecord>,
    /// The place of the first action that made an edit. An error in generated text has no place of
    /// its own.
    pub(super) first_place: Option<Location>,
}

/// An agent whose element the transaction has touched.
pub(crate) struct Touched {
    pub element: Id,
    /// Whether it was both stopped and started, so that it must begin again even if it ends up as
    /// it was.
    pub is_restarted: bool,
}

impl Edits {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.agents.is_empty() && self.moved.is_empty()
    }

    /// The agents whose definition may have changed, each once.
    pub fn edited(&self) -> Vec<Id> {
        let mut seen = Set::default();
        self.agents
            .iter()
            .copied()
            .filter(|&agent| seen.insert(agent))
            .collect()
    }

    /// The agents that were started or stopped, and then those that were edited.
    pub fn touched(&self) -> Vec<Touched> {
        let mut moves: Map<Id, usize> = Map::default();
        for &element in &self.moved {
            *moves.entry(element).or_default() += 1;
        }
        let mut touched = Vec::new();
        for &element in &self.moved {
            if let Some(count) = moves.remove(&element) {
                touched.push(Touched {
                    element,
                    is_restarted: count > 1,
                });
            }
        }
        touched.extend(self.agents.iter().map(|&element| Touched {
            element,
            is_restarted: false,
        }));
        touched
    }

    /// The terms that a load has written agents from.
    pub fn loaded_terms(&self) -> impl Iterator<Item = &Term> {
        self.loaded.values().map(|term| &**term)
    }

    /// Whether the compiled form of an agent may be out of date. One that came from storage has a
    /// record instead.
    pub fn is_uncompiled(&self, agent: Id) -> bool {
        self.agents.contains(&agent) && !self.returned.contains_key(&agent)
    }

    /// After each action: keeps its place if it is the first to have edited an agent.
    #[inline]
    pub fn note_place(&mut self, location: &Option<Location>) {
        if !self.is_empty() && self.first_place.is_none() {
            self.first_place.clone_from(location);
        }
    }

    /// Notes that an agent is leaving for S. Gives its past, if it has only just come from there.
    pub fn note_saved(&mut self, agent: Id) -> Option<AgentRecord> {
        self.agents.push(agent);
        self.returned.remove(&agent)
    }

    /// An agent whose unnamed home was removed has changed without any action on it.
    pub fn note_lost_homes(&mut self, graph: &Graph) {
        for change in graph.log().iter() {
            if let Change::Attribute {
                id, key: Key::HOME, ..
            } = change
            {
                self.agents.push(id);
            }
        }
    }

    /// Makes the transaction count as having neither started nor stopped an agent.
    pub fn forget_moves_of(&mut self, agent: Id) {
        self.moved.retain(|&moved| moved != agent);
    }

    /// Hands over the agents that have come from storage, oldest first.
    pub fn take_returned(&mut self, graph: &Graph) -> Vec<(Id, AgentRecord)> {
        let mut returned: Vec<_> = self.returned.drain().collect();
        returned.sort_by_key(|&(element, _)| graph[element].serial);
        returned
    }
}
