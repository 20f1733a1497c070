//! Elements to records and back.

use crate::graph::{EdgeIdentity, Graph, Id, STATED};
use crate::store::{Datum, Fragment, Membership, Record};
use crate::value::Scalar;
use crate::value::{Fallible, Heap, Key, Map, View, Word, deep, fail};

/// A value as a store holds it.
#[inline]
pub(crate) fn datum(graph: &Graph, heap: &Heap, word: Word) -> Datum {
    match heap.view(word) {
        View::None => Datum::Scalar(Scalar::Bool(false)),
        View::Scalar(scalar) => Datum::Scalar(scalar),
        View::Text(text) => Datum::Text(text.into()),
        View::List(items) => Datum::List(deep(|| {
            items.iter().map(|&item| datum(graph, heap, item)).collect()
        })),
        View::Handle(id) => Datum::Handle(graph[Id(id)].serial),
    }
}

/// A value as a store spells names: a whole number as an integer.
pub(super) fn name_datum(graph: &Graph, heap: &Heap, name: Word) -> Datum {
    heap.as_scalar(name)
        .and_then(Scalar::whole)
        .map_or_else(|| datum(graph, heap, name), Datum::int)
}

#[inline]
pub(super) fn word(graph: &Graph, heap: &mut Heap, datum: &Datum) -> Fallible<Word> {
    match datum {
        Datum::Text(text) => Ok(heap.text(text)),
        Datum::Scalar(scalar) => heap.scalar(*scalar),
        other => graph.import(heap, &other.to_value()),
    }
}

/// Fills `record` with what is stated of an element. Reusing one record saves an allocation per
/// element.
#[inline]
pub(super) fn flatten(graph: &Graph, heap: &Heap, id: Id, record: &mut Record) {
    let element = &graph[id];
    record.id = element.serial;
    record.kind = element.stated_kind;
    record.term = element.term;
    record.directed = element.directed;
    record.name = element.name.some().map(|name| datum(graph, heap, name));
    record.ends = element
        .is_edge()
        .then(|| element.ends.map(|end| graph[end].serial));
    record.key = element
        .get(Key::IDENTITY)
        .some()
        .map(|key| datum(graph, heap, key));
    record.attributes.clear();
    for attribute in element
        .visible()
        .filter(|attribute| attribute.rank == STATED)
    {
        record.attributes.push((
            heap.key_text(attribute.key).into(),
            datum(graph, heap, attribute.value),
        ));
    }
}

pub(crate) fn record_of(graph: &Graph, heap: &Heap, id: Id) -> Record {
    let mut record = Record::default();
    flatten(graph, heap, id, &mut record);
    record
}

/// An attribute that is to hold the handle of an element that has not been built.
pub(super) struct Unresolved {
    pub holder: Id,
    pub key: Key,
    /// The id of the element's record.
    pub target: u64,
}

/// Builds records into a graph, in any order.
pub(crate) struct Builder<'a> {
    graph: &'a mut Graph,
    heap: &'a mut Heap,
    /// Edges whose ends have not come yet.
    waiting: Vec<Record>,
    handles: Vec<Unresolved>,
    memberships: Vec<Membership>,
    /// The terms and agents that have been built. Their arguments are numbered once all members are
    /// in place.
    definitions: Vec<Id>,
    /// For each record that was merged into an element of another serial number, that serial
    /// number.
    merged: Map<u64, u64>,
    is_metered: bool,
}

impl<'a> Builder<'a> {
    pub fn new(graph: &'a mut Graph, heap: &'a mut Heap) -> Self {
        graph.index_serials();
        Self {
            graph,
            heap,
            waiting: Vec::new(),
            handles: Vec::new(),
            memberships: Vec::new(),
            definitions: Vec::new(),
            merged: Map::default(),
            is_metered: false,
        }
    }

    /// A builder that fails when memory is short.
    pub fn metered(graph: &'a mut Graph, heap: &'a mut Heap) -> Self {
        Self {
            is_metered: true,
            ..Self::new(graph, heap)
        }
    }

    /// Counts memory that the caller holds beside the graph, as a step of building.
    pub(super) fn hold(&mut self, bytes: usize) -> Fallible<()> {
        self.heap.meter.note_bytes(bytes);
        self.tick()
    }

    /// What [`finish`](Self::finish) has left: the handles whose targets never came, and for each
    /// record that was merged into a twin, the twin's serial number.
    pub(super) fn into_loose_ends(self) -> (Vec<Unresolved>, Map<u64, u64>) {
        (self.handles, self.merged)
    }

    /// Counts a step of building.
    #[inline]
    pub(super) fn tick(&mut self) -> Fallible<()> {
        if !self.is_metered {
            return Ok(());
        }
        self.heap
            .tick(|| self.graph.log().bytes() + size_of_val(&self.memberships[..]))
    }

    pub fn add(&mut self, record: Record) -> Fallible<()> {
        self.tick()?;
        if self.place(&record)?.is_none() {
            self.waiting.push(record);
        }
        Ok(())
    }

    pub fn link(&mut self, membership: Membership) {
        crate::value::push(&mut self.memberships, membership);
    }

    /// The stated element that a record's id stands for.
    pub fn element(&self, id: u64) -> Option<Id> {
        self.graph
            .stated_with_serial(self.merged.get(&id).copied().unwrap_or(id))
    }

    /// Makes a record's element. `None` if an end is missing. If the graph has a *twin*, an edge or
    /// a derived node with the same identity, the record is merged into that, and the twin keeps
    /// its own serial number and its stated values.
    fn place(&mut self, record: &Record) -> Fallible<Option<Id>> {
        let ends = match record.ends.map(|ends| ends.map(|end| self.element(end))) {
            Some([Some(from), Some(to)]) => Some([from, to]),
            Some(_) => return Ok(None),
            None => None,
        };
        let graph = &mut *self.graph;
        let heap = &mut *self.heap;

        if record.id == 0
            || record.kind.is_edge() != record.ends.is_some()
            || record.kind == crate::graph::Kind::Stub
            || !record.name.iter().all(Datum::is_name)
        {
            fail!("the record {} is malformed", record.id);
        }
        let mut optional = |datum: &Option<Datum>| {
            datum
                .as_ref()
                .map_or(Ok(Word::NONE), |datum| word(graph, heap, datum))
        };
        let name = optional(&record.name)?;
        let key = optional(&record.key)?;
        let identity = match ends {
            Some(ends) => Some(EdgeIdentity {
                name,
                ends,
                directed: record.directed,
                key,
            }),
            None => (name == Word::NONE && key != Word::NONE)
                .then(|| EdgeIdentity::of_derived_node(key)),
        };
        let id = match graph.with_serial(record.id) {
            Some(known) if graph[known].alive && graph[known].rank == STATED => {
                fail!("two records have the id {}", record.id)
            }
            Some(known) => known,
            None => graph.reserve_with_serial(heap, identity.as_ref(), name, record.id),
        };
        if graph[id].alive && identity.is_none() {
            fail!("two nodes are named {}", graph.describe(heap, id));
        }
        if graph[id].serial != record.id {
            self.merged.insert(record.id, graph[id].serial);
        }
        let existed = graph[id].alive && graph[id].rank == STATED;
        if !existed && ends.is_some() && key != Word::NONE {
            graph.set_key_representation(id, key);
        }
        if graph[id].alive {
            graph.reshape(id, record.kind.max(graph[id].stated_kind), STATED);
        } else {
            graph.set_term(id, record.term);
            graph.create(id, record.kind, STATED);
            graph.expect_attributes(id, record.attributes.len());
        }
        for (key, value) in &record.attributes {
            let key = heap.key(key);
            match value {
                _ if existed && graph[id].states(key) => {}
                Datum::Handle(target) => self.handles.push(Unresolved {
                    holder: id,
                    key,
                    target: *target,
                }),
                value => {
                    let value = word(graph, heap, value)?;
                    graph.set(id, key, value, STATED);
                }
            }
        }
        if record.term || record.kind.is_agent() {
            self.definitions.push(id);
        }
        Ok(Some(id))
    }

    /// Makes the edges, handles and memberships whose ends have come. Gives the edges whose ends
    /// have not.
    pub fn finish(&mut self) -> Fallible<Vec<Record>> {
        // An edge is nearly always younger than its ends, so in this order one pass places all that
        // can be placed.
        self.waiting.sort_by_key(|record| record.id);
        let mut left = usize::MAX;
        while self.waiting.len() < left {
            left = self.waiting.len();
            std::mem::take(&mut self.waiting)
                .into_iter()
                .try_for_each(|record| self.add(record))?;
        }
        for handle in std::mem::take(&mut self.handles) {
            match self.element(handle.target) {
                Some(target) => {
                    self.graph
                        .set(handle.holder, handle.key, self.graph.value(target), STATED);
                }
                None => self.handles.push(handle),
            }
        }
        self.memberships.sort_unstable_by_key(|link| link.order);
        for link in std::mem::take(&mut self.memberships) {
            self.tick()?;
            if let Some((container, member)) =
                self.element(link.container).zip(self.element(link.member))
            {
                if self.graph.cycle(container, member).is_some() {
                    fail!(
                        "containment would have a cycle through {}",
                        self.graph.describe(self.heap, container)
                    );
                }
                self.graph.include_in_order(container, member, link.order);
            }
        }
        let graph = &mut *self.graph;
        let mut terms = crate::program::TermWriter {
            graph,
            heap: self.heap,
        };
        for &id in &self.definitions {
            if terms.graph[id].get(Key::HEAD) != Word::NONE {
                terms.renumber(id);
            }
        }
        Ok(std::mem::take(&mut self.waiting))
    }

    pub fn build(&mut self, fragment: Fragment) -> Fallible<Vec<Record>> {
        fragment
            .records
            .into_iter()
            .try_for_each(|record| self.add(record))?;
        self.memberships.extend(fragment.memberships);
        self.finish()
    }
}
