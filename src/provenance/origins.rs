//! Where stated facts came from. Only the latest are kept, and with recording off nothing is.

use super::facts::{Fact, FactKey, Facts};
use super::wording::with;
use crate::graph::{Change, Graph, STATED};
use crate::program::Rule;
use crate::syntax::Location;
use crate::value::{Heap, Map, Word};
use std::collections::VecDeque;
use std::sync::Arc;

/// A fact as it was at some moment, such as when a firing read it.
#[derive(Clone)]
pub(crate) struct Premise {
    pub key: FactKey,
    pub text: String,
    pub is_derived: bool,
    /// The number of its own origin.
    pub origin: Option<u64>,
}

/// A firing, an action of a `Do`, or a place in a file.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    /// For a firing: the rule and its bindings.
    pub firing: Option<String>,
    pub location: Option<Location>,
    /// For a firing: what its match read.
    pub premises: Vec<Premise>,
    /// What it stated.
    facts: Vec<FactKey>,
}

impl Origin {
    /// A place in a text.
    pub fn at(location: Option<Location>) -> Self {
        Self {
            location,
            ..Self::default()
        }
    }

    fn size(&self) -> usize {
        self.facts.len() + self.premises.len()
    }
}

/// Origins are numbered in the order in which they commit.
#[derive(Clone, Default)]
pub(crate) struct Origins {
    /// How many facts and premises may be kept. With 0, recording is off.
    capacity: usize,
    /// How many are kept.
    size: usize,
    kept: VecDeque<Arc<Origin>>,
    /// How many origins have been dropped, which is the number of the oldest that is kept.
    forgotten: u64,
    /// The number of the origin that last stated each fact.
    latest: Map<FactKey, u64>,
    /// The origins of the transaction in hand. They count only if it commits.
    pending: Vec<Origin>,
}

impl Origins {
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn set_capacity(&mut self, facts: usize) {
        if facts == 0 {
            *self = Self::default();
        }
        self.capacity = facts;
    }

    #[inline]
    pub fn is_recording(&self) -> bool {
        self.capacity > 0
    }

    /// `None` if it has been forgotten.
    pub fn get(&self, number: u64) -> Option<&Arc<Origin>> {
        self.kept.get(number.checked_sub(self.forgotten)? as usize)
    }

    /// A fact as it is now.
    pub fn premise(&self, fact: Fact, facts: Facts<'_>) -> Premise {
        let key = facts.key(fact);
        Premise {
            origin: self.latest.get(&key).copied(),
            key,
            text: facts.text(fact),
            is_derived: facts.rank(fact).is_some_and(|rank| rank != STATED),
        }
    }

    /// The origin for a firing of the rule at `path`, before its actions change what it matched.
    pub fn of_firing(
        &self,
        path: &str,
        rule: &Rule,
        frame: &[Word],
        graph: &Graph,
        heap: &Heap,
    ) -> Origin {
        let facts = Facts::of(graph, heap);
        let read = facts.read_by(&rule.condition, &rule.condition.body, frame, &|_| true);
        Origin {
            firing: Some(format!(
                "`{path}`{}",
                with(facts.show_match(&rule.condition, frame))
            )),
            location: rule.location.clone(),
            premises: read
                .into_iter()
                .map(|fact| self.premise(fact, facts))
                .collect(),
            facts: Vec::new(),
        }
    }

    /// Credits `origin` with what the graph's log has from `log_start` on, and `also` with one more
    /// fact.
    #[cold]
    pub fn credit(
        &mut self,
        mut origin: Origin,
        log_start: usize,
        also: Option<Fact>,
        graph: &Graph,
        heap: &Heap,
    ) {
        let mut stated = Vec::new();
        for change in graph.log().since(log_start) {
            if stated.len() >= self.capacity {
                break;
            }
            match change {
                _ if graph[change.subject()].term => {}
                Change::Created(id) => {
                    // The attributes of a new element are not in the log.
                    stated.extend(
                        graph[id]
                            .visible()
                            .map(|attribute| Fact::Attribute(id, attribute.key)),
                    );
                    stated.push(Fact::Element(id));
                }
                Change::Attribute { id, key, .. } if !key.is_hidden() => {
                    stated.push(Fact::Attribute(id, key))
                }
                Change::Linked { container, member } => {
                    stated.push(Fact::Membership(container, member))
                }
                _ => {}
            }
        }
        stated.extend(also);
        stated.truncate(self.capacity);
        origin.facts = stated
            .into_iter()
            .map(|fact| Facts::of(graph, heap).key(fact))
            .collect();
        self.pending.push(origin);
        // A large load must not hold more origins than will be kept of it.
        if self.pending.len() > 2 * self.capacity {
            self.pending.drain(..self.capacity);
        }
    }

    pub fn undo(&mut self) {
        self.pending.clear();
    }

    #[inline]
    pub fn commit(&mut self) {
        if !self.pending.is_empty() {
            self.keep_pending();
        }
    }

    fn keep_pending(&mut self) {
        for origin in std::mem::take(&mut self.pending) {
            if origin.facts.is_empty() {
                continue;
            }
            let number = self.forgotten + self.kept.len() as u64;
            self.latest
                .extend(origin.facts.iter().map(|fact| (fact.clone(), number)));
            self.size += origin.size();
            self.kept.push_back(Arc::new(origin));
            while self.size > self.capacity {
                self.forget_oldest();
            }
        }
    }

    fn forget_oldest(&mut self) {
        let oldest = self
            .kept
            .pop_front()
            .expect("the size is that of the origins that are kept");
        for fact in &oldest.facts {
            if self.latest.get(fact) == Some(&self.forgotten) {
                self.latest.remove(fact);
            }
        }
        self.size -= oldest.size();
        self.forgotten += 1;
    }
}
