//! One worker's share of the metagraph, in the flat form: the elements whose ids it owns, and the
//! memberships in them.

mod edge_table;
mod gather;
mod index;
mod load;
mod names;
mod output;
mod references;
mod repeats;
mod save;
mod select;
mod shift;
mod tables;
mod write_tables;

pub(super) use index::IdIndex;
pub(super) use load::{Origin, load};
pub(super) use names::name_candidates;
pub(super) use references::cyclic;

use super::cluster::Bytes;
use super::{Done, complaint, refused};
use crate::graph::Kind;
use crate::process::input::Definition;
use crate::store::{Datum, Header, Membership, Record, encode};
use crate::value::push;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use std::collections::BTreeMap;

/// Stands for the ends of a node, and for an end that has not been read yet.
const NO_END: u64 = u64::MAX;

/// Whether an element takes part in the job.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Presence {
    Selected,
    Unselected,
    /// The element is in S, or is an edge into an agent. It only keeps its name taken.
    Absent,
}

/// Whether an element would have to be written to the job's store.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    Unchanged,
    Changed,
}

/// What every element needs, in 32 bytes.
#[derive(Clone, Copy)]
pub(super) struct Element {
    pub id: u64,
    pub ends: [u64; 2],
    /// Its place among the details, where the first is empty.
    detail: u32,
    pub kind: Kind,
    pub directed: bool,
    pub presence: Presence,
    /// Whether it differs from what the store has.
    is_changed: bool,
}

impl Element {
    pub fn is_selected(&self) -> bool {
        self.presence == Presence::Selected
    }

    pub fn is_present(&self) -> bool {
        self.presence != Presence::Absent
    }

    /// Whether it may have a name, a key or attributes. Without them, nothing needs decoding.
    fn has_detail(&self) -> bool {
        self.detail != 0
    }

    /// Whether it is a node other than an agent. Agents are nodes of the language, but not of the
    /// data.
    pub fn is_data_node(&self) -> bool {
        self.kind < Kind::Edge
    }
}

/// The rest of an element. It is kept encoded, and most edges have none.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Detail {
    pub name: Option<Datum>,
    pub key: Option<Datum>,
    pub attributes: Vec<(SmolStr, Datum)>,
    /// Attributes that point at what is absent. They are only written back.
    dangling: Vec<(SmolStr, Datum)>,
}

impl Detail {
    pub fn attribute(&self, key: &str) -> Option<&Datum> {
        self.attributes
            .iter()
            .find(|(known, _)| known == key)
            .map(|(_, value)| value)
    }

    fn pack(&self) -> Vec<u8> {
        if *self == Self::default() {
            Vec::new()
        } else {
            encode(self)
        }
    }
}

/// An element on its way to its worker.
#[derive(Serialize, Deserialize)]
pub(super) struct Arrival {
    id: u64,
    kind: Kind,
    ends: Option<[u64; 2]>,
    directed: bool,
    is_stored: bool,
    is_changed: bool,
    has_handles: bool,
    detail: Bytes,
}

impl Arrival {
    pub fn new(record: Record, status: Status) -> Self {
        let Record {
            id,
            kind,
            stored: is_stored,
            name,
            ends,
            directed,
            key,
            mut attributes,
            ..
        } = record;
        // An agent's attributes are part of its definition.
        if kind.is_agent() || is_stored {
            attributes.clear();
        }
        let is_changed = status == Status::Changed;
        let has_handles = attributes
            .iter()
            .any(|(_, value)| matches!(value, Datum::Handle(_)));
        let detail = Detail {
            name,
            key,
            attributes,
            dangling: Vec::new(),
        }
        .pack()
        .into();
        Self {
            id,
            kind,
            ends,
            directed,
            is_stored,
            is_changed,
            has_handles,
            detail,
        }
    }
}

/// The elements and memberships that one worker holds.
pub(super) struct Share {
    /// The elements, sorted by id.
    pub elements: Vec<Element>,
    index: IdIndex,
    details: Vec<Box<[u8]>>,
    /// The memberships, sorted by container and then in their order.
    pub members: Vec<Membership>,
    /// The elements that came with a handle among their attributes.
    holders: Vec<u64>,
    /// The agents by id. Every worker has all of them, and the same header.
    pub agents: BTreeMap<u64, Definition>,
    pub header: Header,
    /// The number of elements and memberships that the job has made or changed on this worker.
    pub changes: u64,
}

impl Share {
    fn new(header: Header) -> Self {
        Self {
            elements: Vec::new(),
            index: IdIndex::default(),
            details: vec![Box::default()],
            members: Vec::new(),
            holders: Vec::new(),
            agents: BTreeMap::new(),
            header,
            changes: 0,
        }
    }

    /// Keeps an encoded detail, and gives its place.
    fn keep(&mut self, packed: Vec<u8>) -> u32 {
        if packed.is_empty() {
            return 0;
        }
        push(&mut self.details, packed.into());
        self.details.len() as u32 - 1
    }

    /// Adds an element, which can be found only after [`arrange`](Self::arrange).
    pub fn add(&mut self, arrival: Arrival) {
        let Arrival {
            id,
            kind,
            ends,
            directed,
            is_stored,
            is_changed,
            has_handles,
            detail,
        } = arrival;
        let presence = if is_stored {
            Presence::Absent
        } else {
            Presence::Selected
        };
        let ends = ends.unwrap_or([NO_END; 2]);
        let detail = self.keep(detail.into_vec());
        push(
            &mut self.elements,
            Element {
                id,
                ends,
                detail,
                kind,
                directed,
                presence,
                is_changed,
            },
        );
        if has_handles {
            self.holders.push(id);
        }
    }

    /// Sorts what has been added. Of two elements with one id the changed one stays; gives such an
    /// id.
    pub fn arrange(&mut self) -> Done<Option<u64>> {
        if self.elements.len().max(self.details.len()) >= u32::MAX as usize {
            let hint = "use more workers or processes";
            return Err(refused(
                complaint(format!("a worker holds at most {} elements", u32::MAX)).with_hint(hint),
            ));
        }
        self.elements
            .sort_unstable_by_key(|element| (element.id, !element.is_changed));
        let repeated = self
            .elements
            .windows(2)
            .find(|pair| pair[0].id == pair[1].id)
            .map(|pair| pair[0].id);
        self.elements.dedup_by_key(|element| element.id);
        self.index = IdIndex::new(self.elements.iter().map(|element| element.id));
        self.arrange_members();
        Ok(repeated)
    }

    fn arrange_members(&mut self) {
        self.members
            .sort_unstable_by_key(|link| (link.container, link.member, link.order));
        self.members
            .dedup_by_key(|link| (link.container, link.member));
        self.members
            .sort_unstable_by_key(|link| (link.container, link.order, link.member));
    }

    /// The place of an element that is present.
    #[inline]
    pub fn place(&self, id: u64) -> Option<usize> {
        self.index
            .get(id)
            .filter(|&at| self.elements[at].is_present())
    }

    pub fn get(&self, id: u64) -> Option<&Element> {
        self.place(id).map(|at| &self.elements[at])
    }

    pub fn members_of(&self, id: u64) -> &[Membership] {
        let rest = &self.members[self.members.partition_point(|link| link.container < id)..];
        &rest[..rest.partition_point(|link| link.container == id)]
    }

    pub fn detail(&self, element: &Element) -> Detail {
        postcard::from_bytes(&self.details[element.detail as usize]).unwrap_or_default()
    }

    /// Decodes just the name, which comes first in the detail.
    pub fn name(&self, element: &Element) -> Option<Datum> {
        postcard::from_bytes(&self.details[element.detail as usize]).unwrap_or_default()
    }

    /// What a variable bound to the element holds.
    pub fn value(&self, element: &Element) -> Datum {
        if !element.kind.is_edge()
            && let Some(name) = self.name(element)
        {
            return name;
        }
        Datum::Handle(element.id)
    }

    /// Edits an element's detail. Tells whether that changed anything.
    fn rewrite(&mut self, at: usize, change: impl FnOnce(&mut Detail)) -> bool {
        let mut detail = self.detail(&self.elements[at]);
        let place = self.elements[at].detail as usize;
        change(&mut detail);
        let packed = detail.pack();
        let is_different = *packed != *self.details[place];
        if place == 0 {
            self.elements[at].detail = self.keep(packed);
        } else {
            self.details[place] = packed.into();
        }
        is_different
    }

    /// Raises an element's kind and sets its attributes, or with `None` takes them away.
    pub fn set(
        &mut self,
        at: usize,
        kind: Kind,
        attributes: impl IntoIterator<Item = (SmolStr, Option<Datum>)>,
    ) {
        let is_different = self.rewrite(at, |detail| {
            for (key, value) in attributes {
                detail.dangling.retain(|(known, _)| *known != key);
                let place = detail
                    .attributes
                    .iter()
                    .position(|(known, _)| *known == key);
                match (place, value) {
                    (Some(place), Some(value)) => detail.attributes[place] = (key, value),
                    (Some(place), None) => {
                        detail.attributes.remove(place);
                    }
                    (None, Some(value)) => detail.attributes.push((key, value)),
                    (None, None) => {}
                }
            }
        });
        let element = &mut self.elements[at];
        if is_different || element.kind < kind {
            element.kind = element.kind.max(kind);
            element.is_changed = true;
            self.changes += 1;
        }
    }

    fn record(&self, element: &Element) -> Record {
        let Detail {
            name,
            key,
            attributes,
            ..
        } = self.detail(element);
        let id = element.id;
        let kind = element.kind;
        let directed = element.directed;
        Record {
            id,
            kind,
            name,
            ends: kind.is_edge().then_some(element.ends),
            directed,
            key,
            attributes,
            ..Record::default()
        }
    }

    /// Counts this worker's selected nodes, and its selected edges.
    pub fn count_selected(&self) -> [u64; 2] {
        let selected = || self.elements.iter().filter(|element| element.is_selected());
        [
            selected().filter(|element| element.is_data_node()).count(),
            selected().filter(|element| element.kind.is_edge()).count(),
        ]
        .map(|count| count as u64)
    }
}
