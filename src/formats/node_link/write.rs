//! Writing node-link JSON, as networkx's `node_link_graph` reads it. What that has no place for is named in the remarks.

use super::{MEMBERS, OWN_KEY};
use crate::formats::Remarks;
use crate::formats::document::{Document, Item, VERSION};
use crate::formats::json::to_json;
use crate::graph::Kind;
use crate::value::{Map, Set, Shape, Value};

/// The fields of an object, each as its key and its JSON.
type Fields<'a> = Vec<(&'a str, String)>;

struct Writer<'a> {
    /// The `id` of each node, by its id in the document.
    ids: Map<u64, Value>,
    left_out: &'a mut Remarks,
}

fn object(fields: &Fields<'_>) -> String {
    let fields: Vec<String> = fields
        .iter()
        .map(|(key, json)| format!("{}: {json}", to_json(key)))
        .collect();
    format!("\n  {{{}}}", fields.join(", "))
}

/// A node's name, or else a text such as `_7` that is no node's name.
fn ids_of(nodes: &[&Item], left_out: &mut Remarks) -> Map<u64, Value> {
    let names: Set<&Value> = nodes.iter().filter_map(|node| node.name.as_ref()).collect();
    let mut ids = Map::default();
    for node in nodes {
        let id = node.name.clone().unwrap_or_else(|| {
            left_out.add("that some nodes have no name: they get ids such as `_7`");
            let spelled = |marks: usize| Value::from(format!("{}{}", "_".repeat(marks), node.id));
            (1..)
                .map(spelled)
                .find(|id| !names.contains(id))
                .expect("some id is free")
        });
        ids.insert(node.id, id);
    }
    ids
}

impl Writer<'_> {
    /// The JSON of a value, unless it refers to what is no node.
    fn value(&mut self, value: &Value) -> Option<String> {
        Some(match value.shape() {
            Shape::Handle(handle) => to_json(self.ids.get(&handle.serial)?),
            Shape::List(items) => {
                let items: Option<Vec<String>> =
                    items.iter().map(|item| self.value(item)).collect();
                format!("[{}]", items?.join(", "))
            }
            Shape::Scalar(scalar) if !scalar.is_basic() => {
                self.left_out.add("the types of decimals, dates, times and durations: they become numbers and text");
                match value {
                    Value::Decimal(decimal) => decimal.to_string(),
                    _ => to_json(&scalar.to_string()),
                }
            }
            _ => to_json(value),
        })
    }

    /// Adds the attributes whose keys are not `taken`.
    fn add_attributes<'i>(&mut self, item: &'i Item, taken: &[&str], fields: &mut Fields<'i>) {
        for (key, value) in &item.attributes {
            let is_free =
                !taken.contains(&&**key) && fields.iter().take(2).all(|(own, _)| own != key);
            match self.value(value).filter(|_| is_free) {
                Some(json) => fields.push((key, json)),
                None => self
                    .left_out
                    .add(format!("the attribute `{key}` of some elements")),
            }
        }
    }

    fn node(&mut self, node: &Item, has_containers: bool) -> String {
        let mut fields = vec![("id", to_json(&self.ids[&node.id]))];
        if node.kind != Kind::Vertex {
            let members: Vec<&Value> = node
                .members
                .iter()
                .filter_map(|id| self.ids.get(id))
                .collect();
            if members.len() < node.members.len() {
                self.left_out
                    .add("which containers the edges and agents are in");
            }
            if node.kind != Kind::Metavertex {
                self.left_out
                    .add("the kind of a metagraph, which becomes a metavertex");
            }
            fields.push((MEMBERS, to_json(&members)));
        }
        self.add_attributes(
            node,
            if has_containers { &[MEMBERS] } else { &[] },
            &mut fields,
        );
        object(&fields)
    }

    /// `key` is there in a multigraph.
    fn edge(&mut self, edge: &Item, key: Option<String>, is_directed: bool) -> String {
        let ends = edge.ends().expect("it is an edge");
        let [from, to] = ends.map(|end| to_json(&self.ids[&end]));
        let mut fields = vec![("source", from), ("target", to)];
        let mut taken = vec!["name", "directed", "undirected"];
        if let Some(key) = key {
            fields.push(("key", key));
            taken.push("key");
        }
        if let Some(name) = &edge.name {
            fields.push(("name", to_json(name)));
        }
        if is_directed && edge.directed == Some(false) {
            fields.push(("directed", "false".into()));
        }
        if edge.kind != Kind::Edge {
            self.left_out.add("the members of metaedges");
        }
        self.add_attributes(edge, &taken, &mut fields);
        object(&fields)
    }

    /// For each edge, a key that no other between its ends has: its own `Key` if it can be, or else a count from 0.
    fn keys(&mut self, edges: &[&Item], is_directed: bool) -> Vec<Value> {
        let pair = |edge: &Item| {
            let [from, to] = edge.ends().expect("it is an edge");
            if is_directed {
                [from, to]
            } else {
                [from.min(to), from.max(to)]
            }
        };
        let mut taken: Set<([u64; 2], Value)> = Set::default();
        let mut keys: Vec<Option<Value>> = Vec::new();
        for edge in edges {
            let own = edge
                .key
                .clone()
                .filter(|key| matches!(key, Value::Text(_) | Value::Int(_)));
            keys.push(own.filter(|key| taken.insert((pair(edge), key.clone()))));
        }
        let mut next: Map<[u64; 2], i64> = Map::default();
        let counted = |(edge, key): (&&Item, Option<Value>)| {
            key.unwrap_or_else(|| {
                let next = next.entry(pair(edge)).or_default();
                while !taken.insert((pair(edge), Value::Int(*next))) {
                    *next += 1;
                }
                if *next > 0 || edge.key.is_some() {
                    self.left_out.add("the `Key` of some edges, or that they have none: parallel edges are counted");
                }
                Value::Int(*next)
            })
        };
        edges.iter().zip(keys).map(counted).collect()
    }
}

pub(in crate::formats) fn write(document: &Document, left_out: &mut Remarks) -> String {
    let items = document.elements.iter();
    if items.clone().any(|item| item.kind.is_agent()) {
        left_out.add("agents");
    }
    let (mut edges, nodes): (Vec<&Item>, Vec<&Item>) = items
        .filter(|item| !item.kind.is_agent())
        .partition(|item| item.kind.is_edge());
    let ids = ids_of(&nodes, left_out);
    let count = edges.len();
    edges.retain(|edge| {
        edge.ends()
            .is_some_and(|ends| ends.iter().all(|end| ids.contains_key(end)))
    });
    if edges.len() < count {
        left_out.add("edges that end at an edge or an agent");
    }
    let is_directed = edges.is_empty() || edges.iter().any(|edge| edge.directed != Some(false));
    let has_containers = nodes.iter().any(|node| node.kind != Kind::Vertex);
    let mut writer = Writer { ids, left_out };
    let keys = writer.keys(&edges, is_directed);
    let is_multigraph = keys.iter().any(|key| *key != Value::Int(0));
    let nodes: Vec<String> = nodes
        .iter()
        .map(|node| writer.node(node, has_containers))
        .collect();
    let edge = |(edge, key): (&&Item, &Value)| {
        writer.edge(edge, is_multigraph.then(|| to_json(key)), is_directed)
    };
    let edges: Vec<String> = edges.iter().zip(&keys).map(edge).collect();
    let graph = if has_containers {
        format!("\"{OWN_KEY}\": {VERSION}")
    } else {
        String::new()
    };
    format!(
        "{{\"directed\": {is_directed}, \"multigraph\": {is_multigraph}, \"graph\": {{{graph}}}, \
         \"nodes\": [{}\n], \"edges\": [{}\n]}}\n",
        nodes.join(","),
        edges.join(",")
    )
}
