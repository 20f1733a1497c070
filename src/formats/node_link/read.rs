//! Reading JSON that lists nodes and links.
//!
//! | Tool | Where the lists are | An element's fields |
//! |---|---|---|
//! | networkx, D3, vis.js | `nodes`, and `links` or `edges` | in it |
//! | Cytoscape | the same under `elements`, or one list there | under `data` |
//! | Graphology, Sigma | `nodes` and `edges` | under `attributes`, with the id as `key` |
//! | JSON Graph Format | the same under `graph`, with the nodes by their ids | in it |
//!
//! A bare list, or one object a line, has nodes and links in any order.

use super::values::{Object, add_attributes, describe_edge, name};
use super::{MEMBERS, OWN_KEY};
use crate::formats::document::Document;
use crate::formats::json::{Fields, offset, parse, values};
use crate::formats::network::Network;
use crate::formats::{Flaw, Import, Reading, Remarks};
use crate::value::{Set, Value};
use serde_json::Value as Json;
use serde_json::value::RawValue;

const ENDS: [[&str; 2]; 3] = [["source", "target"], ["from", "to"], ["src", "dst"]];

/// A node or a link.
struct Element {
    fields: Object,
    line: usize,
    /// Whether its fields were under `data`. Then its `parent` is its container.
    is_of_cytoscape: bool,
}

#[derive(Default)]
struct Lists {
    nodes: Vec<Element>,
    links: Vec<Element>,
    is_undirected: bool,
    is_multigraph: bool,
    is_own: bool,
}

struct Text<'a> {
    text: &'a str,
    breaks: Vec<usize>,
}

impl Element {
    fn take_ends(&mut self) -> Option<[Json; 2]> {
        let keys = self.keys_of_ends()?;
        Some(keys.map(|key| self.fields.remove(key).unwrap_or_default()))
    }

    fn keys_of_ends(&self) -> Option<[&'static str; 2]> {
        let is_there = |key: &&str| self.fields.get(*key).is_some_and(|end| !end.is_null());
        ENDS.into_iter().find(|keys| keys.iter().all(is_there))
    }
}

impl<'a> Text<'a> {
    fn element(&self, part: &'a str) -> Reading<Element> {
        let line = self
            .breaks
            .partition_point(|&at| at < offset(self.text, part))
            + 1;
        let mut fields = match parse(self.text, part)? {
            Json::Object(fields) => fields,
            Json::Array(ends) if ends.len() == 2 => {
                ENDS[0].map(String::from).into_iter().zip(ends).collect()
            }
            id => Object::from_iter([("id".into(), id)]),
        };
        let is_bare = !["id", "key", "source"]
            .iter()
            .any(|key| fields.contains_key(*key));
        let is_of_cytoscape = is_bare && fields.get("data").is_some_and(Json::is_object);
        let is_of_graphology = !fields.contains_key("id") && fields.contains_key("key");
        let wrapper = if is_of_cytoscape {
            "data"
        } else {
            "attributes"
        };
        if (is_of_cytoscape || is_of_graphology || fields.contains_key("source"))
            && fields.get(wrapper).is_some_and(Json::is_object)
            && let Some(Json::Object(inner)) = fields.remove(wrapper)
        {
            fields.retain(|key, _| !is_of_cytoscape || key != "group");
            // A node's key is its id, even if one of its attributes is called so.
            if is_of_graphology
                && !fields.contains_key("source")
                && let Some(key) = fields.remove("key")
            {
                fields.insert("id".into(), key);
            }
            for (key, value) in inner {
                let is_taken = fields.contains_key(&key);
                fields.insert(
                    if is_taken {
                        format!("{wrapper}.{key}")
                    } else {
                        key
                    },
                    value,
                );
            }
        }
        Ok(Element {
            fields,
            line,
            is_of_cytoscape,
        })
    }

    /// The elements of a list, or of an object that has them by their ids.
    fn elements(&self, part: Option<&'a str>) -> Reading<Vec<Element>> {
        let Some(part) = part.filter(|part| *part != "null") else {
            return Ok(Vec::new());
        };
        if !part.starts_with('{') {
            let items: Vec<&RawValue> = parse(self.text, part)?;
            return items
                .into_iter()
                .map(|item| self.element(item.get()))
                .collect();
        }
        let with_id = |(id, item): (String, &'a RawValue)| {
            let mut element = self.element(item.get())?;
            element.fields.entry("id").or_insert(id.into());
            Ok(element)
        };
        parse::<Fields<'a>>(self.text, part)?
            .entries
            .into_iter()
            .map(with_id)
            .collect()
    }

    /// Reads an object that has the lists, itself or further in. Tells whether it has.
    fn read_graph(&self, part: &'a str, lists: &mut Lists, remarks: &mut Remarks) -> Reading<bool> {
        let top: Fields<'a> = parse(self.text, part)?;
        let options = top
            .get("options")
            .and_then(|own| serde_json::from_str::<Json>(own).ok());
        lists.is_undirected |= top.get("directed") == Some("false")
            || options.is_some_and(|own| own["type"] == "undirected");
        lists.is_multigraph |= top.get("multigraph") == Some("true");
        let links = top.get("links").or(top.get("edges"));
        if top.get("nodes").is_none() && links.is_none() {
            return match top.get("elements").or(top.get("graph")) {
                Some(inner) if inner.starts_with('[') => {
                    lists.sort_in(self.elements(Some(inner))?);
                    Ok(true)
                }
                Some(inner) if inner.starts_with('{') => self.read_graph(inner, lists, remarks),
                _ => Ok(false),
            };
        }
        if let Some(Ok(mut graph)) = top.get("graph").map(serde_json::from_str::<Object>) {
            lists.is_own = graph.remove(OWN_KEY).is_some();
            if !graph.is_empty() {
                remarks.add("the attributes of the graph itself are left out");
            }
        }
        if top.get("links").is_some() && top.get("edges").is_some_and(|edges| Some(edges) != links)
        {
            remarks.add("it has `links` and `edges`, and only `links` are read");
        }
        if top.get("adjacency").is_some() {
            let cause = "this is networkx's adjacency form, and has no list of links";
            return Err(Flaw::at(0, cause).hint("write it with `node_link_data`"));
        }
        lists.nodes = self.elements(top.get("nodes"))?;
        lists.links = self.elements(links)?;
        Ok(true)
    }
}

impl Lists {
    /// Takes what has two ends for a link, and anything else for a node.
    fn sort_in(&mut self, elements: Vec<Element>) {
        for element in elements {
            let list = if element.keys_of_ends().is_some() {
                &mut self.links
            } else {
                &mut self.nodes
            };
            list.push(element);
        }
    }

    fn find(text: &str, remarks: &mut Remarks) -> Reading<Self> {
        crate::formats::json::check_depth(text)?;
        let source = Text {
            text,
            breaks: memchr::memchr_iter(b'\n', text.as_bytes()).collect(),
        };
        let mut lists = Self::default();
        let values: Vec<&str> = values(text)?.into_iter().map(RawValue::get).collect();
        match values[..] {
            [list] if list.starts_with('[') => lists.sort_in(source.elements(Some(list))?),
            [graph]
                if graph.starts_with('{') && source.read_graph(graph, &mut lists, remarks)? =>
            {
                return Ok(lists);
            }
            _ => lists.sort_in(
                values
                    .iter()
                    .map(|part| source.element(part))
                    .collect::<Reading<_>>()?,
            ),
        }
        if lists.links.is_empty()
            && lists
                .nodes
                .iter()
                .any(|node| !node.fields.contains_key("id"))
        {
            let hint = "it needs `nodes` with an `id` each, and `links` with `source` and `target`; `--from json` reads any JSON";
            return Err(Flaw::at(0, "this is no graph of nodes and links").hint(hint));
        }
        Ok(lists)
    }

    /// The key that names the nodes: one that all have, and that tells them apart.
    fn key_of_ids(&self) -> Option<&'static str> {
        let names_all = |key: &&str| {
            let mut seen = Set::default();
            let is_new = |node: &Element| {
                node.fields
                    .get(*key)
                    .is_some_and(|id| !id.is_null() && seen.insert(name(id)))
            };
            self.nodes.iter().all(is_new)
        };
        let has_ids = self.nodes.iter().any(|node| node.fields.contains_key("id"));
        if has_ids {
            Some("id")
        } else {
            ["key", "name", "label"].into_iter().find(names_all)
        }
    }
}

/// Adds the nodes, whose places in the document are then their places in the list.
fn add_nodes(lists: &mut Lists, network: &mut Network, remarks: &mut Remarks) -> Reading<()> {
    let key = lists.key_of_ids();
    let mut memberships = Vec::new();
    for (
        at,
        Element {
            fields,
            line,
            is_of_cytoscape,
        },
    ) in lists.nodes.iter_mut().enumerate()
    {
        // Graphology leaves `attributes` out of a node that has none.
        let key = if key == Some("id") && !fields.contains_key("id") {
            Some("key")
        } else {
            key
        };
        let id = match key {
            Some(key) => fields
                .remove(key)
                .as_ref()
                .filter(|id| !id.is_null())
                .map(name),
            None => Some(Value::Int(at as i64)),
        };
        network.add_node(
            id.ok_or_else(|| Flaw::on_line(*line, 1, "this node has no `id`"))?,
            *line,
        )?;
        let own = network.document.elements[at]
            .name
            .clone()
            .expect("it has just been named");
        if *is_of_cytoscape && let Some(parent) = fields.remove("parent").filter(|id| !id.is_null())
        {
            memberships.push(([name(&parent), own.clone()], *line));
        }
        if lists.is_own
            && let Some(Json::Array(members)) = fields.remove(MEMBERS)
        {
            network.document.elements[at].kind = crate::graph::Kind::Metavertex;
            memberships.extend(
                members
                    .iter()
                    .map(|member| ([own.clone(), name(member)], *line)),
            );
        }
        add_attributes(&mut network.document.elements[at], "", fields, remarks);
    }
    for (ids, line) in memberships {
        let [container, member] = ids.map(|id| network.node(id, line));
        network.include(container, member);
    }
    Ok(())
}

/// Whether the links count the nodes from 0, as those of D3 may, and do not name them.
fn refers_by_place(lists: &Lists, network: &Network) -> bool {
    let ends = lists.links.iter().flat_map(|link| {
        let keys = link.keys_of_ends().into_iter().flatten();
        keys.map(|key| &link.fields[key])
    });
    let is_place = |end: &Json| {
        end.as_u64()
            .is_some_and(|place| place < lists.nodes.len() as u64)
    };
    ends.into_iter()
        .all(|end| is_place(end) && network.find(&name(end)).is_none())
}

pub(in crate::formats) fn read(
    text: &str,
    options: &Import,
    remarks: &mut Remarks,
) -> Reading<Document> {
    let mut lists = Lists::find(text, remarks)?;
    let mut network = Network::default();
    add_nodes(&mut lists, &mut network, remarks)?;
    let is_by_place = refers_by_place(&lists, &network);
    for mut link in lists.links {
        let line = link.line;
        let ends = link
            .take_ends()
            .ok_or_else(|| Flaw::on_line(line, 1, "this link lacks `source` or `target`"))?;
        let ends = ends.map(|end| match (end.as_u64(), end.get("id")) {
            (Some(place), _) if is_by_place => place as usize,
            // D3 replaces an end by its node once it has drawn it.
            (_, id) => network.node(name(id.unwrap_or(&end)), line),
        });
        let mut flag = |key: &str| {
            let flag = link.fields.get(key)?.as_bool()?;
            link.fields.remove(key);
            Some(flag)
        };
        let own_direction = flag("directed").or_else(|| flag("undirected").map(|flag| !flag));
        let directed = own_direction.unwrap_or(!lists.is_undirected) && !options.undirected;
        let at = network.add_edge(ends, directed, line);
        let edge = &mut network.document.elements[at];
        // In a multigraph of networkx, the first edge between two nodes has the key 0.
        if lists.is_multigraph
            && let Some(key) = link.fields.remove("key").filter(|key| *key != 0)
        {
            edge.key = Some(name(&key));
        }
        describe_edge(edge, &link.fields, remarks);
    }
    Ok(network.finish(remarks))
}
