//! A metagraph as one flat table. JSON and RON write it as it is, and the other formats are mapped
//! to and from it.

use super::agreement::Digest;
use super::{Remarks, exact};
use crate::graph::{Graph, Id, Kind};
use crate::program::TermReader;
use crate::value::{Handle, Heap, Key, Map, Set, Value, Word};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// The version of the documents that this release writes, and the newest that it reads.
pub(super) const VERSION: u32 = 1;
/// Deeper lists are left out, because readers of JSON and RON refuse nesting not far beyond this.
pub(crate) const MAX_LIST_DEPTH: usize = 100;

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Document {
    pub metarete: u32,
    pub elements: Vec<Item>,
    #[serde(skip)]
    pub findings: Findings,
}

/// What a reader has found out beside the elements.
#[derive(Default)]
pub(super) struct Findings {
    /// The ids of the nodes that are there only because an edge ends at them.
    pub implied: Set<u64>,
    /// In JSON: the id of each named record, and the path of keys that leads to it.
    pub named_places: Vec<(u64, String)>,
    /// In JSON: the paths whose records have got no names, since they share some.
    pub unnamed_places: BTreeSet<String>,
    pub rdf: Option<RdfFindings>,
}

/// What decides how an RDF file is read together with others.
#[derive(Default)]
pub(super) struct RdfFindings {
    pub triples: usize,
    pub has_relative_iris: bool,
    /// For each literal of an IRI: the subject with the predicate, and the whole quad.
    pub literals: Vec<[Digest; 2]>,
    pub in_named_graphs: Vec<Digest>,
}

/// One element. Others refer to it by `id`, and so does a handle among the values.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Item {
    pub id: u64,
    #[serde(default)]
    pub kind: Kind,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub directed: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(with = "exact::optional")]
    pub key: Option<Value>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[serde(with = "exact::by_key")]
    pub attributes: BTreeMap<String, Value>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub members: Vec<u64>,
    /// An agent's `.mg` text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub definition: Option<String>,
    /// The container that an agent was written in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub home: Option<u64>,
    /// The line that it was read from, or 0 if that is not known.
    #[serde(skip)]
    pub line: usize,
}

/// An agent's terms are written as its text, so nothing can point at them.
fn is_writable(graph: &Graph, id: Id) -> bool {
    let mut waiting = vec![id];
    let mut seen = Set::default();
    while let Some(id) = waiting.pop() {
        if graph[id].term || graph[id].stated_kind == Kind::Stub {
            return false;
        }
        let ends = graph[id].ends.into_iter().filter_map(Id::some);
        waiting.extend(ends.filter(|&end| !graph[end].is_edge() || seen.insert(end)));
    }
    true
}

/// The elements to write: `root` with all in it and all that those point at, or else everything.
/// The root comes first, and then the oldest.
fn select(graph: &Graph, root: Option<Id>) -> Vec<Id> {
    let mut ids: Vec<Id> = match root {
        Some(root) => std::iter::once(root)
            .chain(graph.descendants(root, false))
            .collect(),
        None => graph.ids().collect(),
    };
    ids.retain(|&id| is_writable(graph, id));
    if root.is_some() {
        add_targets(graph, &mut ids);
    }
    ids.sort_by_key(|&id| (Some(id) != root, graph[id].serial));
    ids
}

/// Adds the ends and the handles that the elements point at, and in turn those of what is added.
fn add_targets(graph: &Graph, ids: &mut Vec<Id>) {
    let mut seen: Set<Id> = ids.iter().copied().collect();
    let mut next = 0;
    while let Some(&id) = ids.get(next) {
        next += 1;
        let held = graph[id]
            .visible()
            .filter_map(|attribute| attribute.value.as_handle().map(Id));
        let targets = graph[id].ends.into_iter().filter_map(Id::some).chain(held);
        ids.extend(targets.filter(|&target| is_writable(graph, target) && seen.insert(target)));
    }
}

/// Turns the chosen elements of a graph into items.
struct Flattener<'a> {
    graph: &'a Graph,
    heap: &'a Heap,
    chosen: Set<Id>,
    with_agents: bool,
    /// Whether an attribute has been left out because it holds a term of an agent.
    points_into_agents: bool,
    left_out: &'a mut Remarks,
}

impl Flattener<'_> {
    /// The id of an element in the document, if it is in it.
    fn serial(&self, id: Id) -> Option<u64> {
        id.some()
            .filter(|id| self.chosen.contains(id))
            .map(|id| self.graph[id].serial)
    }

    fn value(&self, word: Word) -> Option<Value> {
        word.some().map(|word| self.graph.export(self.heap, word))
    }

    fn item(&mut self, id: Id) -> Item {
        let graph = self.graph;
        let element = &graph[id];
        let mut item = Item {
            id: element.serial,
            kind: element.kind(),
            name: self.value(element.name),
            ..Item::default()
        };
        if element.is_agent() {
            if self.with_agents {
                self.add_definition(id, &mut item);
            } else {
                item.kind = Kind::Vertex;
            }
            return item;
        }
        if element.is_edge() {
            [item.from, item.to] = element.ends.map(|end| self.serial(end));
            item.directed = Some(element.directed);
            item.key = self.value(element.get(Key::IDENTITY));
        }
        self.add_attributes(id, &mut item);
        item.members = graph
            .members(id)
            .filter_map(|link| self.serial(link.member))
            .collect();
        item
    }

    /// Fills in the text and the home of the agent `id`.
    fn add_definition(&mut self, id: Id, item: &mut Item) {
        let Self { graph, heap, .. } = *self;
        item.definition = TermReader { graph, heap }
            .read(id)
            .ok()
            .map(|term| format!("{term:#}"));
        let home = graph[id].get(Key::HOME).some();
        item.home = home
            .and_then(|home| graph.resolve(heap, home))
            .filter(|&home| graph.link(home, id).is_some())
            .and_then(|home| self.serial(home));
        if home.is_some() && item.home.is_none() {
            self.left_out
                .add("the default work metagraph of an agent that is no longer in it");
        }
    }

    fn add_attributes(&mut self, id: Id, item: &mut Item) {
        let Self { graph, heap, .. } = *self;
        for attribute in graph[id].visible() {
            let target = attribute.value.as_handle();
            if target.is_some_and(|target| !self.chosen.contains(&Id(target))) {
                self.points_into_agents = true;
                continue;
            }
            match self.value(attribute.value) {
                Some(value) if is_shallow(&value, MAX_LIST_DEPTH) => {
                    item.attributes
                        .insert(heap.key_text(attribute.key).into(), value);
                }
                _ => self.left_out.add(format!(
                    "lists that are nested more than {MAX_LIST_DEPTH} deep"
                )),
            }
        }
    }
}

impl Document {
    /// The document of `root`, or of the whole graph. Without `agents`, an agent that an edge ends
    /// at is written as a bare vertex, and any other is left out.
    pub fn of(
        graph: &Graph,
        heap: &Heap,
        root: Option<Id>,
        agents: bool,
        left_out: &mut Remarks,
    ) -> Self {
        let mut ids = select(graph, root);
        ids.retain(|&id| agents || !graph[id].is_agent() || graph.has_edges_at(id));
        let mut flattener = Flattener {
            graph,
            heap,
            chosen: ids.iter().copied().collect(),
            with_agents: agents,
            points_into_agents: false,
            left_out,
        };
        let elements = ids.into_iter().map(|id| flattener.item(id)).collect();
        let Flattener {
            chosen,
            points_into_agents,
            ..
        } = flattener;
        let is_lost = |id: Id| graph[id].is_edge() && !graph[id].term && !chosen.contains(&id);
        if points_into_agents || (root.is_none() && graph.ids().any(is_lost)) {
            left_out.add("edges and attributes that point inside an agent");
        }
        Self {
            metarete: VERSION,
            elements,
            findings: Findings::default(),
        }
    }

    /// Where each id is in `elements`.
    pub fn places(&self) -> Map<u64, usize> {
        self.elements
            .iter()
            .enumerate()
            .map(|(at, item)| (item.id, at))
            .collect()
    }

    /// Adds a vertex whose id is its place in `elements`, and gives that place. Readers use this.
    pub fn add(&mut self, name: Option<Value>, line: usize) -> usize {
        self.elements.push(Item {
            id: self.elements.len() as u64,
            name,
            line,
            ..Item::default()
        });
        self.elements.len() - 1
    }

    /// Makes the elements that are in no container members of a metavertex with this name.
    pub fn put_into(&mut self, name: &Value) {
        let own = |item: &Item| item.node_name() == Some(name);
        let held = self.elements.iter().flat_map(|item| &item.members);
        let held: Set<u64> = held.copied().collect();
        let is_outermost = |item: &&Item| !held.contains(&item.id) && !own(item);
        let outermost = self.elements.iter().filter(is_outermost);
        let members: Vec<u64> = outermost.map(|item| item.id).collect();
        let at = self.elements.iter().position(own).unwrap_or_else(|| {
            let ids: Set<u64> = self.elements.iter().map(|item| item.id).collect();
            let at = self.add(Some(name.clone()), 0);
            self.elements[at].id = (0..).find(|id| !ids.contains(id)).expect("some id is free");
            self.elements[at].kind = Kind::Metavertex;
            at
        });
        self.elements[at].members.extend(members);
    }
}

/// Whether the value has lists no more than `depth` deep.
pub(crate) fn is_shallow(value: &Value, depth: usize) -> bool {
    value
        .as_list()
        .is_none_or(|items| depth > 0 && items.iter().all(|item| is_shallow(item, depth - 1)))
}

/// The value that refers to the item with this id.
pub(super) fn reference(id: u64) -> Value {
    Value::Handle(Handle {
        serial: id,
        slot: 0,
    })
}

impl Item {
    pub fn ends(&self) -> Option<[u64; 2]> {
        Some([self.from?, self.to?])
    }

    /// The ids that its attributes hold.
    pub fn held(&self) -> impl Iterator<Item = u64> {
        self.attributes.values().filter_map(|value| {
            if let Value::Handle(handle) = value {
                Some(handle.serial)
            } else {
                None
            }
        })
    }

    /// The name, if it is a node's and therefore unique.
    pub fn node_name(&self) -> Option<&Value> {
        if self.kind.is_edge() {
            None
        } else {
            self.name.as_ref()
        }
    }
}
