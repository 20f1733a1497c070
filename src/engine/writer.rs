//! Stating and taking away data, with the language's rules about kinds, cycles and derived facts.
//!
//! To write to a derived element is to state it, so that it stays when its rule no longer derives
//! it.

use super::state::Engine;
use crate::agents::{Editor, Edits, TextSource};
use crate::graph::{Attribute, Graph, Id, Kind, Link, STATED};
use crate::persist::PassiveStore;
use crate::program::{Resolver, Target, check_membership, check_storable};
use crate::syntax::Term;
use crate::value::{Fallible, Heap, Key, Word, fail};
use smallvec::SmallVec;

/// How far removing, or taking out of a container, goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    Direct,
    Deep,
}

impl Reach {
    pub fn deep_if(is_deep: bool) -> Self {
        if is_deep { Self::Deep } else { Self::Direct }
    }
}

/// The first attributes of a new element, sorted by key. Giving them all at once saves a search and a
/// check for each.
#[derive(Default)]
pub(super) struct Gathered(SmallVec<[Attribute; Gathered::MOST]>);

impl Gathered {
    const MOST: usize = 12;

    /// False if the attribute must be [set](Writer::set) by itself, after those so far are given.
    #[inline(always)]
    pub fn add(&mut self, key: Key, value: Word, heap: &Heap) -> bool {
        let mut at = self.0.len();
        if at == Self::MOST || heap.has_handle(value) {
            return false;
        }
        while at > 0 && self.0[at - 1].key > key {
            at -= 1;
        }
        if at > 0 && self.0[at - 1].key == key {
            return false;
        }
        self.0.push(Attribute {
            key,
            rank: STATED,
            value,
        });
        for later in (at + 1..self.0.len()).rev() {
            self.0.swap(later - 1, later);
        }
        true
    }
}

/// The parts that a write can touch.
pub(super) struct Writer<'a> {
    graph: &'a mut Graph,
    heap: &'a mut Heap,
    passive: &'a mut PassiveStore,
    edits: &'a mut Edits,
}

fn is_stated(link: &&Link) -> bool {
    link.rank == STATED
}

impl<'a> Writer<'a> {
    #[inline(always)]
    pub fn of(engine: &'a mut Engine) -> Self {
        Self {
            graph: &mut engine.graph,
            heap: &mut engine.heap,
            passive: &mut engine.passive,
            edits: &mut engine.edits,
        }
    }

    #[inline(always)]
    pub fn resolver(&mut self) -> Resolver<'_> {
        Resolver::new(self.graph, self.heap)
    }

    pub fn editor(&mut self) -> Editor<'_> {
        Editor::new(self.graph, self.heap, self.edits)
    }

    /// Makes a derived element a stated one, and with an edge its ends.
    #[inline]
    pub fn state(&mut self, id: Id) {
        if !self.graph[id].is_stated() {
            self.state_derived(id);
        }
    }

    #[cold]
    fn state_derived(&mut self, id: Id) {
        let mut derived = vec![id];
        while let Some(id) = derived.pop() {
            if !self.passive.is_empty() && self.graph.value(id).as_handle().is_some() {
                self.passive.part_from_twin(id, self.graph);
            }
            let element = &self.graph[id];
            let ends = element.ends.iter().filter_map(|end| end.some());
            derived.extend(ends.filter(|&end| !self.graph[end].is_stated()));
            self.graph.reshape(id, element.stated_kind, STATED);
        }
    }

    /// States that the reserved element exists and is at least of this kind.
    #[inline]
    pub fn write(&mut self, id: Id, kind: Kind) -> Fallible<()> {
        let element = &self.graph[id];
        if !element.alive {
            if !kind.is_edge() {
                self.passive
                    .check_not_stored(self.graph, self.heap, element.name)?;
            } else if self.passive.saved_as(Word::handle(id.0)).is_some() {
                self.passive.part_from_twin(id, self.graph);
            }
            self.graph.create(id, kind, STATED);
        } else if element.is_definition() || element.is_edge() != kind.is_edge() {
            let name = self.graph.describe(self.heap, id);
            fail!(
                "{name} cannot be written as `{}`: it is {}",
                kind.keyword(),
                self.graph.nature(id)
            );
        } else if element.stated_kind < kind || !element.is_stated() {
            self.state(id);
            self.graph
                .reshape(id, kind.max(self.graph[id].stated_kind), STATED);
        }
        Ok(())
    }

    /// The node of that name, which is made a vertex if there is none; or a handle's element.
    /// Either is stated.
    #[inline]
    pub fn node_or_new(&mut self, value: Word) -> Fallible<Id> {
        match self.graph.node(value) {
            Some(id) if self.graph[id].is_stated() => Ok(id),
            _ => self.state_node(value),
        }
    }

    /// [`node_or_new`](Self::node_or_new) for the end of an edge, which most likely has others at it.
    #[inline(always)]
    pub fn end_or_new(&mut self, value: Word) -> Fallible<Id> {
        match self.graph.id_of(value) {
            Some(id) if self.graph.is_stated_end(id) => Ok(id),
            _ => self.state_node(value),
        }
    }

    #[inline(never)]
    fn state_node(&mut self, value: Word) -> Fallible<Id> {
        let id = self.resolver().identify(value)?;
        if self.graph[id].alive {
            self.state(id);
        } else if value.as_handle().is_some() {
            fail!(
                "the element {} has been removed",
                self.graph.show(self.heap, value)
            );
        } else {
            self.write(id, Kind::Vertex)?;
        }
        Ok(id)
    }

    /// A target's value, and its element if that exists. Fails if it is in S.
    #[inline]
    pub fn find(&mut self, target: &Target, frame: &[Word]) -> Fallible<(Word, Option<Id>)> {
        let (value, element) = self.resolver().find(target, frame)?;
        if element.is_none() {
            self.passive
                .check_not_stored(self.graph, self.heap, value)?;
        }
        Ok((value, element))
    }

    /// A target's element, which must be in memory.
    #[inline]
    pub fn existing(&mut self, target: &Target, frame: &[Word]) -> Fallible<Id> {
        let (value, element) = self.find(target, frame)?;
        match element {
            Some(id) => Ok(id),
            None if value.as_handle().is_some() => {
                fail!(
                    "the element {} has been removed",
                    self.graph.show(self.heap, value)
                )
            }
            None => fail!("nothing is named {}", self.graph.show(self.heap, value)),
        }
    }

    /// Sets an attribute of data. Gives the old value.
    #[inline]
    pub fn set(&mut self, id: Id, key: Key, value: Word) -> Fallible<Word> {
        debug_assert!(
            !self.graph[id].is_definition(),
            "an agent's elements are changed through its editor"
        );
        check_storable(value, &self.resolver().env())?;
        if value.as_handle().is_some() {
            // A stated attribute must not outlast its target.
            self.node_or_new(value)?;
        }
        self.state(id);
        Ok(self.graph.set(id, key, value, STATED))
    }

    /// Begins to gather the attributes of an element that has just been written, if it is new and has
    /// none yet.
    #[inline]
    pub fn gathering(&self, id: Id) -> Option<Gathered> {
        let element = &self.graph[id];
        let is_bare = element
            .attributes
            .last()
            .is_none_or(|last| last.key.is_hidden());
        (is_bare && self.graph.is_unread(id)).then(Gathered::default)
    }

    /// Gives an element the attributes that have been gathered for it.
    #[inline]
    pub fn give(&mut self, id: Id, gathered: &Gathered) {
        self.graph.give_attributes(id, &gathered.0);
    }

    /// A derived attribute stays, since its rule would only derive it again.
    pub fn unset(&mut self, id: Id, key: Key) {
        if self.graph[id].states(key) {
            self.graph.set(id, key, Word::NONE, STATED);
        }
    }

    #[inline]
    pub fn include(&mut self, container: Id, member: Id) -> Fallible<()> {
        check_membership(self.graph, self.heap, container, member)?;
        self.write(container, self.graph[container].stated_kind.with_members())?;
        self.state(member);
        self.graph.include(container, member, STATED);
        Ok(())
    }

    /// Takes a member out of a container, and if that is to go deep, out of the containers inside
    /// it.
    pub fn exclude(&mut self, container: Id, member: Id, reach: Reach) {
        if self.graph[member].term {
            // A term has no life outside its parent.
            let levels = if reach == Reach::Deep { usize::MAX } else { 1 };
            if self
                .graph
                .ancestors(member, false)
                .take(levels)
                .any(|outer| outer == container)
            {
                self.remove(member, Reach::Direct);
            }
        } else if reach == Reach::Deep {
            let is_inside = |&holder: &Id| {
                holder == container
                    || self
                        .graph
                        .ancestors(holder, true)
                        .any(|outer| outer == container)
            };
            let holders = self
                .graph
                .containers(member)
                .filter(is_stated)
                .map(|link| link.container);
            for holder in holders.filter(is_inside).collect::<Vec<Id>>() {
                self.graph.exclude(holder, member);
            }
        } else if self
            .graph
            .link(container, member)
            .is_some_and(|link| is_stated(&link))
        {
            self.graph.exclude(container, member);
        }
    }

    /// Removes an element, and if that is to go deep, the members that are then in no container.
    /// What is also derived comes back before the transaction ends.
    pub fn remove(&mut self, id: Id, reach: Reach) {
        let mut orphans = Vec::new();
        let mut next = Some(id);
        while let Some(id) = next {
            let element = &self.graph[id];
            if element.alive && element.is_definition() {
                self.editor().remove(id);
            } else if element.alive && element.is_stated() {
                let held = if reach == Reach::Deep {
                    self.held_by(id)
                } else {
                    Vec::new()
                };
                self.graph.remove(id);
                orphans.extend(
                    held.into_iter()
                        .filter(|&member| !self.graph.is_contained(member)),
                );
            }
            next = orphans.pop();
        }
    }

    /// The stated members of an element, and those of the edges at it, which go when it goes.
    fn held_by(&self, id: Id) -> Vec<Id> {
        let containers = std::iter::once(id).chain(self.graph.edges_at(id));
        let links = containers.flat_map(|container| self.graph.members(container));
        links.filter(is_stated).map(|link| link.member).collect()
    }

    /// Makes or replaces an agent from a normalised definition. `home` is the container that it is
    /// written in.
    pub fn write_agent(
        &mut self,
        definition: Term,
        home: Option<Id>,
        source: TextSource,
    ) -> Fallible<Id> {
        let id = self.editor().reserve_agent(&definition)?;
        if !self.graph[id].alive {
            self.passive
                .check_not_stored(self.graph, self.heap, self.graph[id].name)?;
        }
        self.editor().write_agent(id, definition, home, source)?;
        Ok(id)
    }
}
