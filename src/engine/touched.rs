//! The stated elements and memberships that some transactions have touched, named so that a copy of the graph
//! can find its own.

use crate::graph::{Change, Graph, Id};
use crate::value::{Heap, Value};
use std::collections::{BTreeMap, BTreeSet};

/// However small the graph, this many changes are worth following.
const LEAST_FOLLOWED: usize = 4096;

/// All values are in [lasting](Graph::lasting) form.
#[derive(Clone, Default)]
pub(crate) struct Touched {
    /// Each with whether it has been removed on the way.
    pub(super) elements: BTreeMap<Value, bool>,
    /// Containers and members.
    pub(super) links: BTreeSet<[Value; 2]>,
    /// Elements with a later serial number than this are only listed, as `young`.
    last_old: Option<u64>,
    /// One may be listed twice, or have gone.
    pub(super) young: Vec<Id>,
    /// Whether it is of no use: something has moved to or from S, or a new copy costs less than following.
    pub(super) is_lost: bool,
}

impl Touched {
    /// For changes that are about to be taken back, with all elements that are younger than this serial number.
    pub(super) fn after(last_serial: u64) -> Self {
        Self {
            last_old: Some(last_serial),
            ..Self::default()
        }
    }

    pub(super) fn is_young(&self, graph: &Graph, id: Id) -> bool {
        self.last_old.is_some_and(|last| graph[id].serial > last)
    }

    pub fn len(&self) -> usize {
        self.elements.len() + self.links.len()
    }

    /// How many changes are worth following in a graph.
    pub fn most(graph: &Graph) -> usize {
        LEAST_FOLLOWED + graph.size() / 8
    }

    /// Takes in a transaction that is about to end.
    #[inline(never)]
    pub(super) fn read_log(&mut self, graph: &Graph, heap: &Heap, has_moved: bool) {
        self.is_lost |= has_moved;
        let name = |id: Id| graph.lasting(heap, graph.value(id));
        for change in graph.log().iter() {
            if self.is_lost || self.len() > Self::most(graph) {
                *self = Self {
                    is_lost: true,
                    ..Self::default()
                };
                return;
            }
            match change {
                Change::Created(id) if self.is_young(graph, id) => self.young.push(id),
                _ if self.is_young(graph, change.subject()) || !graph.concerns_stated(change) => {}
                Change::Linked { container, member }
                | Change::LinkRank {
                    container, member, ..
                }
                | Change::Unlinked {
                    container, member, ..
                } => {
                    if !self.is_young(graph, member) {
                        self.links.insert([name(container), name(member)]);
                    }
                }
                _ => {
                    let id = change.subject();
                    *self.elements.entry(name(id)).or_default() |= !graph[id].alive;
                }
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for (element, was_removed) in &other.elements {
            *self.elements.entry(element.clone()).or_default() |= was_removed;
        }
        self.links.extend(other.links.iter().cloned());
    }
}
