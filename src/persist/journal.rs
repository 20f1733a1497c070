//! What a workspace has changed since it last wrote to its store, and the write itself.
//!
//! Commits only mark what they touch. A write reads the present state of each marked thing, so
//! something that changed a million times in between is written once.

use super::agent_notes::AgentNotes;
use super::connection::Connection;
use super::flatten::flatten;
use super::notes::Notes;
use super::passive::PassiveStore;
use super::shares::Shares;
use crate::graph::{Change, Graph, Id, Kind, STATED};
use crate::memory::Exhausted;
use crate::report::Error;
use crate::store::{AgentRecord, Batch, Header, Membership, Op, Record};
use crate::value::{Heap, make_room, push};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Users select log lines by their target, so it stays the same wherever this code moves.
const LOG_TARGET: &str = "metarete::runtime::storage::journal";

/// An element that is to be written.
#[derive(Clone, Copy)]
struct Mark {
    serial: u64,
    /// The id that it had when it was marked. That usually saves a search for it.
    hint: Id,
}

impl Mark {
    fn of(graph: &Graph, id: Id) -> Self {
        Self {
            serial: graph[id].serial,
            hint: id,
        }
    }

    /// The element, if it is in memory and stated.
    fn find(self, graph: &Graph) -> Option<Id> {
        let is_in_place = graph[self.hint].serial == self.serial;
        let id = if is_in_place {
            self.hint
        } else {
            graph.with_serial(self.serial)?
        };
        (graph[id].alive && graph[id].is_stated()).then_some(id)
    }
}

/// The state that a write makes durable.
pub(crate) struct Committed<'a> {
    pub graph: &'a Graph,
    pub heap: &'a mut Heap,
    pub passive: &'a mut PassiveStore,
    pub notes: &'a mut Notes,
    pub last_rule_serial: u32,
}

pub(crate) struct Journal {
    store: Arc<Connection>,
    /// The store's header after the last write. The next write is conditional on it.
    header: Header,
    elements: Vec<Mark>,
    /// By id: the serial number for which it is among `elements`, or 0.
    marked: Vec<u64>,
    /// Memberships, each as its container and its member.
    links: Vec<[Mark; 2]>,
    /// By the agent's serial number.
    agents: BTreeMap<u64, AgentNotes>,
    /// The graph as the store has it, to answer queries with if the store is lost.
    durable: (Graph, Heap),
    /// Why the store cannot be used, for as long as it cannot.
    lost: Option<Error>,
    shares: Shares,
    /// The serial number of the rule whose commit was refused. It faults when the store has been
    /// opened again.
    culprit: Option<u32>,
}

/// Marking.
impl Journal {
    /// For a store that has just been read, and has this header and these notes of agents.
    pub(super) fn new(
        store: Arc<Connection>,
        header: Header,
        agents: BTreeMap<u64, AgentNotes>,
    ) -> Self {
        Self {
            store,
            header,
            elements: Vec::new(),
            marked: Vec::new(),
            links: Vec::new(),
            agents,
            durable: Default::default(),
            lost: None,
            shares: Shares::default(),
            culprit: None,
        }
    }

    /// For an empty store, which is to be given all of a graph.
    pub fn for_empty_store(store: Arc<Connection>, graph: &mut Graph, heap: &Heap) -> Self {
        let mut journal = Self::new(store, Header::default(), BTreeMap::new());
        graph.index_serials();
        for id in graph
            .ids()
            .filter(|&id| graph[id].stated_kind != Kind::Stub)
        {
            journal.mark(graph, heap, id);
            for link in graph.members(id) {
                journal.mark_link(graph, id, link.member);
            }
        }
        journal
    }

    /// About how many bytes the next write will have.
    #[inline]
    pub fn unwritten_bytes(&self) -> u64 {
        self.shares.total()
    }

    /// Puts down to a rule the matches that it has fired, and what has been marked since there were
    /// `before` bytes.
    pub fn charge_firings(&mut self, rule: u32, matches: u64, text_bytes: u64, before: u64) {
        self.shares.add_many(matches, text_bytes);
        self.shares.charge(rule, before);
    }

    /// Has the next write include an element.
    #[inline]
    pub fn mark(&mut self, graph: &Graph, heap: &Heap, id: Id) {
        const SPARE: usize = 256;
        let position = id.0 as usize;
        if self.marked.len() <= position {
            let more = position + SPARE - self.marked.len();
            make_room(&mut self.marked, more);
            self.marked.resize(position + SPARE, 0);
        }
        let mark = Mark::of(graph, id);
        if self.marked[position] != mark.serial {
            self.marked[position] = mark.serial;
            push(&mut self.elements, mark);
            self.shares.add(graph.text_bytes(heap, id) as u64);
        }
    }

    fn mark_link(&mut self, graph: &Graph, container: Id, member: Id) {
        push(
            &mut self.links,
            [Mark::of(graph, container), Mark::of(graph, member)],
        );
        self.shares.add(0);
    }

    /// Marks the stated things in the graph's log, and the records that have left S.
    /// Tells whether a stated element has become a derived one.
    #[inline]
    pub fn mark_logged(&mut self, graph: &Graph, heap: &Heap, left_storage: &[u64]) -> bool {
        let mut is_unstated = false;
        self.elements
            .extend(left_storage.iter().map(|&serial| Mark {
                serial,
                hint: Id(0),
            }));
        for change in graph.log().iter() {
            if !graph.concerns_stated(change) {
                continue;
            }
            match change {
                Change::Linked { container, member }
                | Change::LinkRank {
                    container, member, ..
                }
                | Change::Unlinked {
                    container, member, ..
                } => self.mark_link(graph, container, member),
                _ => self.mark(graph, heap, change.subject()),
            }
            if let Change::Removed { id, .. } = change {
                is_unstated |= graph[id].alive && !graph[id].is_stated();
            }
        }
        is_unstated
    }
}

/// Writing.
impl Journal {
    /// Hands over what the store has of agents, by their serial numbers. [`write`](Self::write)
    /// takes it back.
    pub fn take_agent_notes(&mut self) -> BTreeMap<u64, AgentNotes> {
        std::mem::take(&mut self.agents)
    }

    /// Adds the present state of every marked thing to a batch. `agent_record` gives that of an
    /// agent's element.
    pub fn fill(
        &mut self,
        batch: &mut Batch,
        state: &mut Committed<'_>,
        agent_record: impl Fn(Id, &Graph, &Heap) -> Option<AgentRecord>,
    ) -> Result<(), Exhausted> {
        let graph = state.graph;
        let stored = &state.passive.records;
        // One record is filled again and again, which saves an allocation per element.
        let mut put = Op::Put(Record::default());
        for mark in std::mem::take(&mut self.elements) {
            if let Some(marked) = self.marked.get_mut(mark.hint.0 as usize) {
                *marked = 0;
            }
            if let (Some(id), Op::Put(record)) = (mark.find(graph), &mut put) {
                let text_bytes = graph.text_bytes(state.heap, id);
                state.heap.meter.admit_copy(batch.bytes.len(), text_bytes)?;
                flatten(graph, state.heap, id, record);
                record.extra = None;
                if graph[id].is_agent()
                    && let Some(agent) = agent_record(id, graph, state.heap)
                {
                    record.extra().agent = Some(agent);
                }
                batch.push(&put);
            } else if self.may_have(mark) && !stored.is_here(mark.serial) {
                batch.push(&Op::Delete(mark.serial));
            }
        }
        // Of two changes to one thing the later counts, so these come before the memberships that
        // are in D or S now.
        for (container, member) in stored.unlinked() {
            batch.push(&Op::Unlink(container, member));
        }
        self.fill_links(batch, graph);
        for op in stored.unwritten() {
            batch.push(&op);
        }
        state.notes.write(batch);
        Ok(())
    }

    /// Whether the element is old enough to have been in an earlier write.
    fn may_have(&self, mark: Mark) -> bool {
        mark.serial <= self.header.last_id
    }

    fn fill_links(&mut self, batch: &mut Batch, graph: &Graph) {
        for [container, member] in std::mem::take(&mut self.links) {
            let ends = container.find(graph).zip(member.find(graph));
            let link = ends.and_then(|(container, member)| graph.link(container, member));
            if let Some(link) = link.filter(|link| link.rank == STATED) {
                batch.push(&Op::Link(Membership {
                    container: container.serial,
                    member: member.serial,
                    order: link.order,
                }));
            } else if self.may_have(container) && self.may_have(member) {
                batch.push(&Op::Unlink(container.serial, member.serial));
            }
        }
    }

    /// Commits a batch that has been [filled](Self::fill). `agents` is what the store has of agents
    /// after it. Its first `changes` are the transactions', and the rest is upkeep: the clock, and old messages.
    pub fn write(
        &mut self,
        mut batch: Batch,
        changes: usize,
        agents: BTreeMap<u64, AgentNotes>,
        state: Committed<'_>,
    ) -> Result<(), Error> {
        self.agents = agents;
        if batch.len == 0 {
            // Setting a value to what it is here is acknowledged as a write, so it must be so in
            // the store as well.
            self.store.confirm(self.header)?;
        } else {
            let (last_id, last_order) = state.graph.counters();
            let stored = state.passive.count();
            batch.header = Header {
                last_id,
                last_order,
                last_rule: state.last_rule_serial,
                stored,
                ..self.header
            };
            let upkeep = batch.len - changes;
            let bytes = batch.bytes.len();
            self.header = self.store.write(batch, self.header)?;
            tracing::debug!(target: LOG_TARGET, changes, upkeep, bytes, commit = self.header.commit, "written");
        }
        state.passive.records.hand_over(&self.store);
        self.shares = Shares::default();
        self.set_durable(state.graph, state.heap);
        Ok(())
    }
}

/// Coming through a failure.
impl Journal {
    pub fn store(&self) -> &Arc<Connection> {
        &self.store
    }

    /// Notes that the store has just this graph.
    pub fn set_durable(&mut self, graph: &Graph, heap: &Heap) {
        self.durable = (graph.clone(), heap.clone());
    }

    /// The graph as of the last write.
    pub fn durable(&self) -> (Graph, Heap) {
        self.durable.clone()
    }

    /// Notes that a write was too large for the limit on memory, and who wrote most of it.
    pub fn blame_largest_share(&mut self) {
        self.culprit = std::mem::take(&mut self.shares).culprit();
    }

    /// The serial number of the rule that was blamed, if one was.
    pub fn culprit(&self) -> Option<u32> {
        self.culprit
    }

    pub fn set_lost(&mut self, error: Error) {
        self.lost = Some(error);
    }

    /// Why the store cannot be used, if it cannot.
    #[inline]
    pub fn lost(&self) -> Option<&Error> {
        self.lost.as_ref()
    }
}
