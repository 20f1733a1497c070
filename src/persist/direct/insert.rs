//! Writing data into a store as a load would write it into a workspace: what is there already is
//! added to.

use super::store::{DirectStore, absent};
use super::verify::has_cycle;
use crate::graph::{Graph, Id, Kind, STATED};
use crate::persist::flatten::record_of;
use crate::report::Error;
use crate::store::{Batch, Datum, Lookup, Membership, Op, Record};
use crate::value::{Heap, Map, Set, Value};

/// What is to be written, built into a graph of its own.
pub(crate) struct Data {
    graph: Graph,
    heap: Heap,
}

/// An element of the data, and the record that the store has for the same element.
pub(super) struct Pair {
    pub written: Record,
    pub known: Option<Record>,
}

/// Where an element of the data ends up in the store.
#[derive(Clone, Copy)]
struct Placement {
    id: u64,
    is_new: bool,
    is_stored: bool,
}

pub(super) fn check_is_data(record: &Record) -> Result<(), Error> {
    match &record.name {
        Some(name) if record.kind.is_agent() => Err(Error::wrong_state(format!(
            "`{}` is an agent, which only a workspace can change",
            name.to_value()
        ))),
        _ => Ok(()),
    }
}

fn cycle() -> Error {
    Error::wrong_state("containment would have a cycle")
}

impl Data {
    /// Fails if the graph has an agent.
    pub fn new(graph: Graph, heap: Heap) -> Result<Self, Error> {
        for agent in graph.ids().filter(|&id| graph[id].is_agent()) {
            check_is_data(&record_of(&graph, &heap, agent))?;
        }
        Ok(Self { graph, heap })
    }

    /// Makes the outermost elements members of a node, and gives that. An edge's ends do not count,
    /// unless something more is written about them.
    fn put_into(&mut self, container: &Value) -> Result<Id, Error> {
        let graph = &mut self.graph;
        let is_only_an_end = |id: Id| {
            graph.has_edges_at(id)
                && graph[id].kind() == Kind::Vertex
                && graph[id].attributes.is_empty()
        };
        let mut outermost: Vec<Id> = graph
            .ids()
            .filter(|&id| !graph.is_contained(id) && !is_only_an_end(id))
            .collect();
        outermost.sort_by_key(|&id| graph[id].serial);
        let (Value::Text(_) | Value::Int(_), Ok(name)) =
            (container, graph.import(&mut self.heap, container))
        else {
            return Err(absent(container));
        };
        let id = graph.reserve_node(name);
        if graph[id].alive {
            graph.reshape(id, graph[id].stated_kind.with_members(), STATED);
        } else {
            graph.create(id, Kind::Metavertex, STATED);
        }
        for member in outermost.into_iter().filter(|&member| member != id) {
            if graph.cycle(id, member).is_some() {
                return Err(cycle());
            }
            graph.include(id, member, STATED);
        }
        Ok(id)
    }
}

pub(crate) fn insert(store: &mut DirectStore, data: &Data) -> Result<(), Error> {
    let pairs = look_up(store, data)?;
    store.commit(plan(store, &data.graph, pairs)?)
}

/// Like [`insert`], and the outermost elements become members of a node that the store must have.
pub(crate) fn insert_into(
    store: &mut DirectStore,
    container: &Value,
    mut data: Data,
) -> Result<(), Error> {
    let id = data.put_into(container)?;
    let pairs = look_up(store, &data)?;
    if pairs
        .iter()
        .any(|pair| pair.written.id == data.graph[id].serial && pair.known.is_none())
    {
        return Err(absent(container));
    }
    store.commit(plan(store, &data.graph, pairs)?)
}

/// The changes that [`insert`] would commit. As in a workspace, the data may not mention anything
/// that is in S.
#[cfg(feature = "cluster")]
pub(crate) fn plan_insert_outside_storage(
    store: &DirectStore,
    data: &Data,
) -> Result<Batch, Error> {
    let pairs = look_up(store, data)?;
    if let Some(stored) = pairs
        .iter()
        .filter_map(|pair| pair.known.as_ref())
        .find(|known| known.stored)
    {
        let name = stored
            .node_name()
            .map_or("an edge".into(), |name| format!("`{}`", name.to_value()));
        return Err(Error::wrong_state(format!(
            "{name} is in passive storage; load it first"
        )));
    }
    plan(store, &data.graph, pairs)
}

/// Each element of the data, oldest first, with the record that the store has for it.
pub(super) fn look_up(
    store: &DirectStore,
    Data { graph, heap }: &Data,
) -> Result<Vec<Pair>, Error> {
    let mut records: Vec<Record> = graph.ids().map(|id| record_of(graph, heap, id)).collect();
    records.sort_by_key(|record| record.id);
    let names: Vec<Datum> = records
        .iter()
        .filter_map(Record::node_name)
        .cloned()
        .collect();
    let by_name = |record: Record| Some((record.node_name()?.to_text(), record));
    let mut nodes: Map<String, Record> = store
        .read(Lookup::Named(&names))?
        .records
        .into_iter()
        .filter_map(by_name)
        .collect();
    // From an id in the data to the id in the store. An edge's ends are older than it, so they are
    // here in time.
    let mut ids: Map<u64, u64> = Map::default();
    let mut pairs = Vec::new();
    for written in records {
        let known = match written.ends.map(|ends| ends.map(|end| ids.get(&end))) {
            Some([Some(&from), Some(&to)]) => find_edge(store, &written, from, to)?,
            Some(_) => None,
            None => written
                .node_name()
                .and_then(|name| nodes.remove(&name.to_text())),
        };
        if let Some(known) = &known {
            ids.insert(written.id, known.id);
        }
        pairs.push(Pair { written, known });
    }
    Ok(pairs)
}

/// The store's edge between these two records that has the identity of `written`.
fn find_edge(
    store: &DirectStore,
    written: &Record,
    from: u64,
    to: u64,
) -> Result<Option<Record>, Error> {
    let identity = |edge: &Record| {
        (
            edge.name.clone(),
            edge.directed,
            edge.key.as_ref().map(Datum::to_value),
        )
    };
    let between = |from: u64, to: u64| {
        let edges = store.read(Lookup::EdgesBetween(from, to))?.records;
        Ok(edges
            .into_iter()
            .find(|edge| identity(edge) == identity(written)))
    };
    match between(from, to)? {
        None if !written.directed => between(to, from),
        found => Ok(found),
    }
}

/// The changes that write a graph into the store, given what [`look_up`] found for it.
fn plan(store: &DirectStore, graph: &Graph, pairs: Vec<Pair>) -> Result<Batch, Error> {
    let mut batch = store.batch();
    let placed = place(graph, &pairs, &mut batch);
    for Pair { mut written, known } in pairs {
        for (_, value) in &mut written.attributes {
            if let Datum::Handle(target) = value {
                *target = placed[target].id;
            }
        }
        if let Some(known) = known {
            merge(known, written, &[], &mut batch)?;
        } else {
            let Placement { id, is_stored, .. } = placed[&written.id];
            let ends = written.ends.map(|ends| ends.map(|end| placed[&end].id));
            batch.push(&Op::Put(Record {
                id,
                stored: is_stored,
                ends,
                ..written
            }));
        }
    }
    let links = graph.ids().flat_map(|id| graph.members(id));
    let links: Vec<_> = links
        .map(|link| [link.container, link.member].map(|end| placed[&graph[end].serial]))
        .collect();
    add_memberships(store, &links, &mut batch)?;
    Ok(batch)
}

/// Places each element of the data, by its serial number there, and counts the new ones in the
/// batch's header.
fn place(graph: &Graph, pairs: &[Pair], batch: &mut Batch) -> Map<u64, Placement> {
    let mut placed: Map<u64, Placement> = Map::default();
    for Pair { written, known } in pairs {
        let placement = match known {
            Some(known) => Placement {
                id: known.id,
                is_new: false,
                is_stored: known.stored,
            },
            None => {
                batch.header.last_id += 1;
                Placement {
                    id: batch.header.last_id,
                    is_new: true,
                    is_stored: false,
                }
            }
        };
        placed.insert(written.id, placement);
    }
    // What is new inside a container in S, or ends in S, is in S itself.
    let mut stored: Vec<Id> = graph
        .ids()
        .filter(|&id| placed[&graph[id].serial].is_stored)
        .collect();
    while let Some(id) = stored.pop() {
        for follower in graph
            .edges_at(id)
            .chain(graph.members(id).map(|link| link.member))
        {
            if let Some(placement) = placed.get_mut(&graph[follower].serial)
                && placement.is_new
                && !placement.is_stored
            {
                placement.is_stored = true;
                batch.header.stored += 1;
                stored.push(follower);
            }
        }
    }
    placed
}

/// `links` are each a container and a member.
fn add_memberships(
    store: &DirectStore,
    links: &[[Placement; 2]],
    batch: &mut Batch,
) -> Result<(), Error> {
    // Only a member that was there before can be in its container already, or around it.
    let old_members = links.iter().filter(|[_, member]| !member.is_new);
    let mut level: Vec<u64> = old_members.map(|[_, member]| member.id).collect();
    if !level.is_empty() {
        level.extend(links.iter().map(|[container, _]| container.id));
    }
    let mut seen: Set<u64> = level.iter().copied().collect();
    let mut existing: Set<(u64, u64)> = Set::default();
    while !level.is_empty() {
        let above = store.read(Lookup::ContainersOf(&level))?.memberships;
        level = above
            .iter()
            .map(|link| link.container)
            .filter(|&id| seen.insert(id))
            .collect();
        existing.extend(above.iter().map(|link| (link.container, link.member)));
    }
    let pairs = links
        .iter()
        .map(|[container, member]| (container.id, member.id));
    let new = pairs.filter(|pair| !existing.contains(pair));
    if has_cycle(new.clone().chain(existing.iter().copied()).collect()) {
        return Err(cycle());
    }
    for (container, member) in new {
        batch.header.last_order += 1;
        batch.push(&Op::Link(Membership {
            container,
            member,
            order: batch.header.last_order,
        }));
    }
    Ok(())
}

/// Writes `known` again if `written` adds anything to it, or `unset` takes anything away.
pub(super) fn merge(
    known: Record,
    written: Record,
    unset: &[&str],
    batch: &mut Batch,
) -> Result<(), Error> {
    let only_mentions_it =
        written.kind == Kind::Vertex && written.attributes.is_empty() && unset.is_empty();
    if known.kind.is_agent() && !only_mentions_it {
        return check_is_data(&known);
    }
    let mut merged = Record {
        kind: known.kind.max(written.kind),
        ..known.clone()
    };
    let is_written = |key: &str| written.attributes.iter().any(|(new, _)| new == key);
    merged
        .attributes
        .retain(|(key, _)| !unset.contains(&key.as_str()) && !is_written(key));
    merged.attributes.extend(written.attributes);
    if merged != known {
        batch.push(&Op::Put(merged));
    }
    Ok(())
}
