//! A document as GraphML that networkx, yEd and Gephi read: no hyperedges, one direction, and all
//! edges at the top.

use super::OWN_KEY;
use crate::formats::document::{Document, Item};
use crate::formats::json::to_json;
use crate::formats::plain_int;
use crate::graph::Kind;
use crate::value::{Map, Scalar, Set, Shape, Value};
use std::collections::BTreeMap;

/// A node that is nested deeper than this is written at the top.
const MAX_DEPTH: usize = 24;

/// Whether XML 1.0 can hold every character of the text.
fn fits_xml(text: &str) -> bool {
    !text.contains(|letter| {
        matches!(
            letter,
            '\0'..='\u{8}' | '\u{B}' | '\u{C}' | '\u{E}'..='\u{1F}' | '\u{FFFE}' | '\u{FFFF}'
        )
    })
}

fn escaped(text: &str) -> String {
    quick_xml::escape::escape(text)
        .replace('\r', "&#13;")
        .replace('\n', "&#10;")
        .replace('\t', "&#9;")
}

/// GraphML's type for an attribute, if it has one.
fn type_of(key: &str, value: &Value) -> Option<&'static str> {
    let kind = match value.shape() {
        Shape::Scalar(Scalar::Bool(_)) => "boolean",
        Shape::Scalar(Scalar::Int(_)) => "long",
        Shape::Scalar(Scalar::Float(_)) => "double",
        Shape::Text(text) if fits_xml(text) => "string",
        Shape::Scalar(_) | Shape::None | Shape::Text(_) | Shape::List(_) | Shape::Handle(_) => {
            return None;
        }
    };
    (fits_xml(key) && key != OWN_KEY).then_some(kind)
}

struct Writer<'a> {
    items: &'a [Item],
    places: Map<u64, usize>,
    /// Each node's id in the file.
    ids: Map<u64, String>,
    /// Whether plain GraphML says everything, so that no item needs data under [`OWN_KEY`].
    is_plain: bool,
    /// The number of each key that has been used, by its (domain, name, type).
    keys: BTreeMap<(&'static str, &'a str, &'static str), usize>,
    written: Set<u64>,
    out: String,
}

impl<'a> Writer<'a> {
    /// Writes an item's attributes: as typed data where they can be, and else under [`OWN_KEY`].
    fn data(&mut self, domain: &'static str, item: &'a Item) {
        let mut own = Item {
            attributes: BTreeMap::new(),
            ..item.clone()
        };
        for (key, value) in &item.attributes {
            let looks_like_label = item.kind.is_edge()
                && key == "label"
                && item
                    .name
                    .as_ref()
                    .is_some_and(|name| name.to_string() == value.to_string());
            let kind = match type_of(key, value) {
                Some(kind) if !looks_like_label => kind,
                _ => {
                    own.attributes.insert(key.clone(), value.clone());
                    continue;
                }
            };
            let next = self.keys.len();
            let text = value.as_text().map_or_else(|| to_json(value), escaped);
            self.out += &format!(
                "<data key=\"d{}\">{text}</data>",
                self.keys.entry((domain, key, kind)).or_insert(next)
            );
        }
        if item.kind.is_edge()
            && !item.attributes.contains_key("label")
            && let Some(label) = item.name.as_ref().map(Value::to_string)
            && fits_xml(&label)
        {
            let next = self.keys.len();
            let key = self.keys.entry((domain, "label", "string")).or_insert(next);
            self.out += &format!("<data key=\"d{key}\">{}</data>", escaped(&label));
        }
        if !self.is_plain {
            let json = to_json(&own)
                .replace('\u{FFFE}', r"\ufffe")
                .replace('\u{FFFF}', r"\uffff");
            self.out += &format!(
                "<data key=\"{OWN_KEY}\">{}</data>",
                quick_xml::escape::partial_escape(json)
            );
        }
    }

    /// Writes a node with its members nested in it, unless it is no node or is written already.
    fn node(&mut self, item: &'a Item, depth: usize, direction: &str) {
        let Some(id) = self.ids.get(&item.id) else {
            return;
        };
        if !self.written.insert(item.id) {
            return;
        }
        let id = id.clone();
        let indent = "  ".repeat(depth + 2);
        let is_group = !item.members.is_empty() && depth < MAX_DEPTH;
        self.out += &format!(
            "{indent}<node id=\"{id}\"{}>",
            if is_group {
                " yfiles.foldertype=\"group\""
            } else {
                ""
            }
        );
        self.data("node", item);
        if is_group {
            self.out += &format!("<graph id=\"{id}:\" edgedefault=\"{direction}\">\n");
            for member in &item.members {
                self.node(&self.items[self.places[member]], depth + 1, direction);
            }
            self.out += &format!("{indent}</graph>");
        }
        self.out += "</node>\n";
    }

    fn edge(&mut self, edge: &'a Item) {
        let [from, to] = edge.ends().unwrap_or_default().map(|end| &self.ids[&end]);
        self.out += &format!("    <edge source=\"{from}\" target=\"{to}\">");
        self.data("edge", edge);
        self.out += "</edge>\n";
    }

    /// The whole file: the keys that have been used, and then the graph.
    fn finish(self, direction: &str) -> String {
        let declare = |id: &str, (domain, name, kind): (&str, &str, &str)| {
            format!(
                "  <key id=\"{id}\" for=\"{domain}\" attr.name=\"{}\" attr.type=\"{kind}\"/>\n",
                escaped(name)
            )
        };
        let mut keys: String = self
            .keys
            .iter()
            .map(|(&key, number)| declare(&format!("d{number}"), key))
            .collect();
        if !self.is_plain {
            keys.push_str(&declare(OWN_KEY, ("all", OWN_KEY, "string")));
        }
        let start = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
                     <graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">";
        format!(
            "{start}\n{keys}  <graph edgedefault=\"{direction}\">\n{}  </graph>\n</graphml>\n",
            self.out
        )
    }
}

/// A node's name, if it can be its id in the file.
fn name_as_id(item: &Item) -> Option<String> {
    item.node_name()
        .map(Value::to_string)
        .filter(|name| fits_xml(name) && !name.is_empty())
}

/// Gives each node an id, escaped: its name if that is free, and else its number after as many
/// underscores as make it so. The named nodes choose first. `taken` gets the ids, unescaped.
fn choose_ids(nodes: &[&Item], taken: &mut Set<String>) -> Map<u64, String> {
    let mut ids = Map::default();
    let named = nodes.iter().filter(|node| name_as_id(node).is_some());
    let unnamed = nodes.iter().filter(|node| name_as_id(node).is_none());
    for node in named.chain(unnamed) {
        let mut candidates = name_as_id(node)
            .into_iter()
            .chain((1..).map(|tries| format!("{}{}", "_".repeat(tries), node.id)));
        if let Some(id) = candidates.find(|id| taken.insert(id.clone())) {
            ids.insert(node.id, escaped(&id));
        }
    }
    ids
}

/// Whether the item reads back as it is from plain GraphML. That depends on the file: on whether
/// all its ids are numbers, on its direction, and on the `ends` of its edges.
fn is_plain(item: &Item, are_numbers: bool, is_directed: bool, ends: &Set<u64>) -> bool {
    let has_plain_identity = match item.kind {
        Kind::Vertex => {
            name_as_id(item).is_some()
                && item
                    .name
                    .as_ref()
                    .is_some_and(|name| name.as_int().is_some() == are_numbers)
        }
        Kind::Edge => {
            item.name.is_none()
                && item.key.is_none()
                && item.directed == Some(is_directed)
                && !ends.contains(&item.id)
        }
        _ => false,
    };
    has_plain_identity
        && item
            .attributes
            .iter()
            .all(|(key, value)| type_of(key, value).is_some())
}

pub(in crate::formats) fn write(document: &Document) -> String {
    let items = &document.elements[..];
    // An edge that another ends at has to be a node.
    let ends: Set<u64> = items.iter().filter_map(Item::ends).flatten().collect();
    let (edges, nodes): (Vec<&Item>, Vec<&Item>) = items
        .iter()
        .partition(|item| item.kind.is_edge() && !ends.contains(&item.id));
    let mut taken = Set::default();
    let ids = choose_ids(&nodes, &mut taken);
    let are_numbers = taken.iter().all(|id| plain_int(id).is_some());
    let is_directed = edges.iter().any(|edge| edge.directed == Some(true)) || edges.is_empty();
    let direction = if is_directed {
        "directed"
    } else {
        "undirected"
    };
    let mut writer = Writer {
        items,
        places: document.places(),
        ids,
        is_plain: items
            .iter()
            .all(|item| is_plain(item, are_numbers, is_directed, &ends)),
        keys: BTreeMap::new(),
        written: Set::default(),
        out: String::new(),
    };
    let held: Set<u64> = nodes
        .iter()
        .flat_map(|node| &node.members)
        .copied()
        .collect();
    // The nodes that no node holds bring their members along. What is left after them is in a
    // circle of containers, or too deep.
    for node in nodes
        .iter()
        .filter(|node| !held.contains(&node.id))
        .chain(&nodes)
    {
        writer.node(node, 0, direction);
    }
    for edge in edges {
        writer.edge(edge);
    }
    writer.finish(direction)
}
