//! SAVE: moving a node from D to S, with all that cannot stay without it.

use super::flatten::record_of;
use super::passive::PassiveStore;
use super::records::Direction;
use crate::graph::{Graph, Id, Link, STATED};
use crate::report::State;
use crate::store::{AgentRecord, Membership};
use crate::value::{Fallible, Heap, Map, Set};

fn is_stated(link: &&Link) -> bool {
    link.rank == STATED
}

/// `root` and what goes along with it: edges at what goes, and members whose every container goes.
pub(crate) fn departing(graph: &Graph, root: Id) -> Vec<Id> {
    let mut all = vec![root];
    let mut seen = Set::from_iter([root]);
    let mut containers_left: Map<Id, usize> = Map::default();
    let mut next = 0;
    while let Some(&id) = all.get(next) {
        next += 1;
        for edge in graph.edges_at(id) {
            if graph[edge].is_stated() && seen.insert(edge) {
                all.push(edge);
            }
        }
        for member in graph.members(id).filter(is_stated).map(|link| link.member) {
            let count_containers = || graph.containers(member).filter(is_stated).count();
            let left = containers_left
                .entry(member)
                .or_insert_with(count_containers);
            *left -= 1;
            if *left == 0 && seen.insert(member) {
                all.push(member);
            }
        }
    }
    all
}

impl PassiveStore {
    /// Moves the [`departing`] elements to S. `agents` has the record of each agent among them.
    /// `reserve` is the memory that the transaction will need to commit, beside that for the
    /// graph's log.
    pub fn save(
        &mut self,
        departing: &[Id],
        mut agents: Map<Id, AgentRecord>,
        graph: &mut Graph,
        heap: &mut Heap,
        reserve: usize,
    ) -> Fallible<()> {
        let log_start = graph.log().len();
        let text_bytes = departing.iter().map(|&id| graph.text_bytes(heap, id)).sum();
        heap.admit_copy(text_bytes)?;
        self.touch();
        graph.index_serials();
        self.moves
            .requested
            .push((graph.export_element(heap, departing[0]), State::Stored));
        let held_only_in_storage = self.held_only_in_storage(departing, graph)?;
        let is_departing: Set<Id> = departing.iter().copied().collect();
        for &id in departing {
            heap.tick(|| graph.log().bytes() + reserve)?;
            let mut record = record_of(graph, heap, id);
            record.stored = true;
            if held_only_in_storage.contains(&record.id) {
                record.mark_uncontained();
            }
            // An attribute that stays behind loses its handle, and is to get it back with the
            // record.
            for (holder, key) in graph.references_to(id) {
                if !is_departing.contains(&holder) && !key.is_hidden() && graph[holder].states(key)
                {
                    record
                        .extra()
                        .held_by
                        .push((graph[holder].serial, heap.key_text(key).into()));
                }
            }
            for link in graph
                .members(id)
                .chain(graph.containers(id))
                .filter(is_stated)
            {
                let container = graph[link.container].serial;
                let member = graph[link.member].serial;
                self.records.link(Membership {
                    container,
                    member,
                    order: link.order,
                });
            }
            if graph[id].is_agent() {
                record.extra().agent = agents.remove(&id);
            }
            self.records.put(&record);
            self.moves.saved.insert(graph.value(id), record.id);
            if let Some(name) = record.node_name() {
                self.stubs.follow(name, true, graph, heap)?;
            }
        }
        for &id in departing {
            graph.remove(id);
        }
        self.note_move(log_start..graph.log().len());
        Ok(())
    }

    /// The serial numbers of those of the edges that have a container in S, and none in D.
    fn held_only_in_storage(&self, elements: &[Id], graph: &Graph) -> Fallible<Set<u64>> {
        let is_loose =
            |&&id: &&Id| graph[id].is_edge() && !graph.containers(id).any(|link| is_stated(&link));
        let loose: Vec<u64> = elements
            .iter()
            .filter(is_loose)
            .map(|&id| graph[id].serial)
            .collect();
        if loose.is_empty() || self.is_empty() {
            return Ok(Set::default());
        }
        let links = self.memberships(&loose, Direction::ToContainers, graph)?;
        Ok(links.iter().map(|link| link.member).collect())
    }
}
