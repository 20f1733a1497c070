//! The metagraph: elements, their attributes and membership, and the log of changes to them.
//!
//! Cloning is constant time. Every edit is constant time, but for the cycle check and the
//! attributes of one element. Nothing here recurses over containment.
//!
//! An element's id is *reserved* for its identity before it is created, and stays so until the end
//! of the transaction that removes it. So what is removed and written again in one transaction is
//! the same element.

mod attribute_index;
mod by_attribute;
mod change;
mod edges_at;
mod edit;
mod element;
mod identity;
mod indexes;
mod lasting;
mod links;
mod log;
mod membership;
mod names;
mod neighbours;
mod node_key;
mod prefetch;
mod records;
mod values;
mod walk;

pub(crate) use attribute_index::Sought;
pub(crate) use change::Change;
pub(crate) use element::{Attribute, Element, Id, Kind, Rank, STATED};
pub(crate) use identity::EdgeIdentity;
pub(crate) use links::Link;
pub(crate) use log::Log;
pub(crate) use node_key::node_key;

use crate::value::{CowVec, IdTable, Key, Marks, Runs, Time, Word};

#[derive(Default)]
pub(crate) struct Graph {
    elements: CowVec<Element, 38>,
    end: u32,
    /// The places below `end` that are not in use, as a stack of `free_count` ids.
    free: CowVec<Id, 126>,
    free_count: u32,
    live: usize,
    /// Whether any element has ever been derived.
    has_derived: bool,
    links: links::Links,
    neighbours: neighbours::Neighbours,
    indexes: indexes::Indexes,
    nodes: names::Nodes,
    labels: names::Labels,
    /// Edges and unnamed derived nodes, by identity.
    identities: IdTable<2047>,
    /// (target, holder, key) for each attribute that holds a handle.
    references: im::OrdSet<(Id, Id, Key)>,
    next_serial: u64,
    /// For the next element, if it comes from storage.
    given_serial: Option<u64>,
    serials: Option<IdTable>,
    /// Elements this young were reserved since the log was last read, and their attributes need no
    /// logging.
    unread_serial: u64,
    log: Log,
    /// Ids to free at the end of the transaction, unless they are alive by then.
    reserved: Runs,
    /// How many of those are not alive.
    unborn: usize,
    /// `None` until it is set. It is kept here so that every copy and every expression has it.
    clock: Option<Time>,
}

impl Clone for Graph {
    fn clone(&self) -> Self {
        self.keep_neighbours_if_wanted();
        Self {
            elements: self.elements.clone(),
            free: self.free.clone(),
            links: self.links.clone(),
            neighbours: self.neighbours.clone(),
            indexes: self.indexes.clone(),
            nodes: self.nodes.clone(),
            labels: self.labels.clone(),
            identities: self.identities.clone(),
            references: self.references.clone(),
            serials: self.serials.clone(),
            log: self.log.clone(),
            reserved: self.reserved.clone(),
            ..*self
        }
    }
}

impl std::ops::Index<Id> for Graph {
    type Output = Element;

    #[inline]
    fn index(&self, id: Id) -> &Element {
        self.elements.get(id.0)
    }
}

impl Graph {
    /// Living elements, terms included.
    pub fn len(&self) -> usize {
        self.live
    }

    /// Elements and memberships.
    pub fn size(&self) -> usize {
        self.live + self.links.len()
    }

    /// What `now()` gives.
    #[inline]
    pub fn now(&self) -> Time {
        self.clock.unwrap_or(Time::DEFAULT)
    }

    /// No undo puts it back.
    pub fn set_clock(&mut self, time: Time) {
        self.clock = Some(time);
    }

    /// One more than the highest id that has been in use.
    pub fn end(&self) -> u32 {
        self.end
    }

    pub fn ids(&self) -> impl Iterator<Item = Id> + '_ {
        (0..self.end).map(Id).filter(|&id| self[id].alive)
    }

    #[inline]
    fn edit(&mut self, id: Id) -> &mut Element {
        self.elements.get_mut(id.0)
    }

    /// What a variable bound to the element holds.
    #[inline]
    pub fn value(&self, id: Id) -> Word {
        self[id].value(id)
    }

    pub fn mark(&self, marks: &mut Marks) {
        for element in self.ids().map(|id| &self[id]) {
            marks.mark(element.name);
            marks.all(
                element
                    .attributes
                    .iter()
                    .flat_map(|attribute| [attribute.key.word(), attribute.value]),
            );
        }
    }
}
