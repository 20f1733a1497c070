//! Telling subscribers what has been committed.

use super::{Engine, Fault, State};
use crate::graph::{Change as Edit, Id};
use crate::value::{Key, Map, Set, Value, Word};
use std::sync::Arc;

/// Something that has happened. Events of one transaction come together, once it has committed and, with a store, is durable.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A rule fired. The events of its transaction follow.
    #[non_exhaustive]
    Fired {
        /// The agent's name.
        agent: Value,
        /// The rule's name.
        rule: String,
    },
    /// The net change of a transaction to the data, derived facts included. Never empty.
    Changed(Vec<Change>),
    /// A line of `Print`.
    Printed(String),
    /// An agent was started or stopped, or a node was saved or loaded.
    #[non_exhaustive]
    Moved {
        /// Its name.
        name: Value,
        /// Its new state.
        state: State,
    },
    /// An agent faulted.
    Faulted(Fault),
}

/// What became of one element, given by its name or its handle.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Change {
    /// It is new.
    Added(Value),
    /// Its attributes, its members or its kind are not what they were.
    Updated(Value),
    /// It is gone.
    Removed(Value),
}

/// Names a subscriber, to [`unsubscribe`](crate::Workspace::unsubscribe) it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subscription(u64);

type Subscriber = Box<dyn FnMut(&Event) + Send>;

#[derive(Default)]
pub(super) struct Events {
    subscribers: Vec<(Subscription, Subscriber)>,
    issued: u64,
    waiting: Vec<Event>,
}

/// A fork starts with no subscribers.
impl Clone for Events {
    fn clone(&self) -> Self {
        Self { issued: self.issued, ..Self::default() }
    }
}

impl Events {
    pub fn subscribe(&mut self, subscriber: Subscriber) -> Subscription {
        self.issued += 1;
        self.subscribers.push((Subscription(self.issued), subscriber));
        Subscription(self.issued)
    }

    pub fn unsubscribe(&mut self, subscription: Subscription) {
        self.subscribers.retain(|entry| entry.0 != subscription);
    }

    #[inline]
    pub fn are_wanted(&self) -> bool {
        !self.subscribers.is_empty()
    }

    #[inline]
    pub fn add(&mut self, event: impl FnOnce() -> Event) {
        if self.are_wanted() {
            self.waiting.push(event());
        }
    }

    pub fn fired(&mut self, agent: &Value, rule: &Arc<str>) {
        self.add(|| Event::Fired { agent: agent.clone(), rule: rule.to_string() });
    }

    pub fn discard(&mut self) {
        self.waiting.clear();
    }

    #[inline]
    pub fn deliver(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        for event in self.waiting.drain(..) {
            self.subscribers.iter_mut().for_each(|(_, subscriber)| subscriber(&event));
        }
    }
}

impl Engine {
    /// Compares the first logged state of everything touched with its present state.
    pub(super) fn net_changes(&self) -> Vec<Change> {
        let graph = &self.graph;
        // For each element, in order: whether it existed, and whether it differs.
        let (mut order, mut elements): (Vec<Id>, Map<Id, (bool, bool)>) = Default::default();
        let mut compared: Set<(Id, u8, u32)> = Set::default();
        for edit in graph
            .log()
            .iter()
            .filter(|edit| !graph[edit.subject()].term && graph[edit.subject()].stated_kind != crate::graph::Kind::Stub)
        {
            let id = edit.subject();
            let (aspect, differs) = match *edit {
                Edit::Created(_) | Edit::LinkRank { .. } | Edit::Attribute { key: Key::ACTIVE, .. } => ((3, 0), false),
                Edit::Removed { kind, .. } | Edit::Reshaped { kind, .. } => ((0, 0), kind != graph[id].stated_kind),
                Edit::Attribute { key, old, .. } => ((1, key.0), old != graph[id].get(key)),
                Edit::Linked { member, .. } => ((2, member.0), graph.link(id, member).is_some()),
                Edit::Unlinked { member, .. } => ((2, member.0), graph.link(id, member).is_none()),
            };
            let entry = elements.entry(id).or_insert_with(|| {
                order.push(id);
                (!matches!(edit, Edit::Created(_)), false)
            });
            entry.1 |= entry.0 && compared.insert((id, aspect.0, aspect.1)) && differs;
        }
        let change = |id: Id| {
            let value = |word: Word| graph.export(&self.heap, word);
            match (elements[&id], graph[id].alive) {
                ((false, _), true) => Some(Change::Added(value(graph.value(id)))),
                ((true, _), false) => Some(Change::Removed(value(graph.value(id)))),
                ((true, true), true) => Some(Change::Updated(value(graph.value(id)))),
                _ => None,
            }
        };
        order.into_iter().filter_map(change).collect()
    }
}
