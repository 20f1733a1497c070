//! Reading GraphML into a document.
//!
//! There are three steps: add an item for each node and edge, connect the edges once all nodes are
//! known, and restore what metarete wrote under its own key.

use super::OWN_KEY;
use crate::formats::document::{Document, Item, VERSION};
use crate::formats::xml::{self, Tag};
use crate::formats::{Flaw, Reading, Remarks, plain_int};
use crate::graph::Kind;
use crate::value::{Map, Set, Value, deep};

struct Reader<'a> {
    /// The keys that have a default, in the order of the file.
    keys_with_default: Vec<&'a Tag>,
    keys_by_id: Map<&'a str, Vec<&'a Tag>>,
    document: Document,
    /// The place of each node in the document, by its id in the file.
    nodes: Map<&'a str, usize>,
    /// Each edge and hyperedge with its place, kept until all nodes are known.
    links: Vec<(usize, &'a Tag)>,
    /// What metarete wrote about an element, by its place.
    own: Map<usize, Item>,
    remarks: &'a mut Remarks,
}

/// The first text of a label in yEd's graphics.
fn label(tag: &Tag) -> Option<&str> {
    let text = tag.text.trim();
    if tag.name.ends_with("Label") && !text.is_empty() {
        return Some(text);
    }
    deep(|| tag.children.iter().find_map(label))
}

fn is_for(key: &Tag, tag: &Tag) -> bool {
    key.get("for")
        .is_none_or(|domain| domain == "all" || domain == tag.name)
}

impl<'a> Reader<'a> {
    /// The key that some data of `tag` names. Nodes and edges may each have their own key with one id.
    fn key_for(&self, tag: &Tag, id: &str) -> Option<&'a Tag> {
        let keys = self.keys_by_id.get(id)?;
        keys.iter()
            .rev()
            .find(|key| is_for(key, tag))
            .or(keys.last())
            .copied()
    }

    /// Gives the item `at` the defaults that apply to `tag`, and then the tag's own data.
    fn data(&mut self, at: usize, tag: &'a Tag) -> Reading<()> {
        let defaults = self
            .keys_with_default
            .iter()
            .copied()
            .filter(|key| is_for(key, tag));
        let defaults =
            defaults.flat_map(|key| key.all("default").map(move |data| (Some(key), data)));
        let given = tag
            .all("data")
            .map(|data| (self.key_for(tag, data.get("key").unwrap_or_default()), data));
        for (key, data) in defaults.chain(given).collect::<Vec<_>>() {
            let of_key = |attribute: &str| key?.get(attribute);
            let name = of_key("attr.name").or(of_key("id")).or(data.get("key"));
            let name = name.ok_or_else(|| data.flaw("`<data>` needs `key`"))?;
            if key.is_none() {
                self.remarks.add(format!(
                    "the key `{name}` is not declared, so its values are text; `--type {name}=…` converts them"
                ));
            }
            if name == OWN_KEY {
                self.own.insert(
                    at,
                    serde_json::from_str(&data.text).map_err(|error| data.flaw(error))?,
                );
            } else if !data.children.is_empty() || of_key("yfiles.type").is_some() {
                self.remarks
                    .add("graphics are left out, but for their labels");
                if let Some(text) = label(data) {
                    let attributes = &mut self.document.elements[at].attributes;
                    attributes.entry("label".into()).or_insert(text.into());
                }
            } else if let Some(value) = data.typed(
                &data.text,
                of_key("attr.type").unwrap_or("string"),
                self.remarks,
            )? {
                self.document.elements[at]
                    .attributes
                    .insert(name.into(), value);
            }
        }
        Ok(())
    }

    /// Adds the nodes and edges of a graph, as members of the item that it is nested in.
    fn graph(&mut self, graph: &'a Tag, container: Option<usize>) -> Reading<()> {
        match container {
            Some(container) => self.data(container, graph)?,
            None if graph.all("data").next().is_some() => {
                self.remarks.add("the data of the top graph is left out")
            }
            None => {}
        }
        for tag in graph
            .children
            .iter()
            .filter(|tag| ["node", "edge", "hyperedge"].contains(&&*tag.name))
        {
            let at = self.document.add(None, tag.line);
            if tag.name == "node" {
                let id = tag
                    .get("id")
                    .ok_or_else(|| tag.flaw("a node needs an id"))?;
                if self.nodes.insert(id, at).is_some() {
                    return Err(tag.flaw(format!("two nodes have the id `{id}`")));
                }
            } else {
                self.links.push((at, tag));
            }
            let item = &mut self.document.elements[at];
            if tag.name == "edge" {
                let usual = graph.get("edgedefault") != Some("undirected");
                item.kind = Kind::Edge;
                item.directed = Some(
                    tag.get("directed")
                        .map_or(usual, |flag| matches!(flag, "true" | "1")),
                );
            }
            if tag.name == "hyperedge" || tag.all("graph").next().is_some() {
                item.kind = item.kind.with_members();
            }
            if tag.all("port").chain(tag.all("locator")).next().is_some() {
                self.remarks.add("ports and locators are left out");
            }
            if let Some(container) = container {
                self.document.elements[container].members.push(at as u64);
            }
            self.data(at, tag)?;
            for inner in tag.all("graph") {
                deep(|| self.graph(inner, Some(at)))?;
            }
        }
        Ok(())
    }

    /// The node that an attribute of `tag` refers to. One that is not declared is added.
    fn node(&mut self, tag: &'a Tag, attribute: &str) -> Reading<u64> {
        let id = tag
            .get(attribute)
            .ok_or_else(|| tag.flaw(format!("`<{}>` needs `{attribute}`", tag.name)))?;
        let at = *self.nodes.entry(id).or_insert_with(|| {
            let at = self.document.add(None, tag.line);
            if tag.name == "edge" {
                self.document.findings.implied.insert(at as u64);
            }
            at
        });
        Ok(at as u64)
    }

    /// Gives the edges their ends and the hyperedges their members, and names the nodes by their
    /// ids. The names are integers only if all ids are.
    fn connect(&mut self) -> Reading<()> {
        let links = std::mem::take(&mut self.links);
        for &(at, tag) in &links {
            if tag.name == "edge" {
                let source = self.node(tag, "source")?;
                let target = self.node(tag, "target")?;
                let edge = &mut self.document.elements[at];
                edge.from = Some(source);
                edge.to = Some(target);
            }
            for endpoint in tag.all("endpoint") {
                let member = self.node(endpoint, "node")?;
                self.document.elements[at].members.push(member);
            }
        }
        let are_numbers = self.nodes.keys().all(|id| plain_int(id).is_some());
        for (at, tag) in links {
            if tag.name == "hyperedge"
                && let Some(id) = tag.get("id")
            {
                self.nodes.entry(id).or_insert(at);
            }
        }
        for (&id, &at) in &self.nodes {
            let name = match plain_int(id) {
                Some(int) if are_numbers => Value::Int(int),
                _ => id.into(),
            };
            self.document.elements[at].name = Some(name);
        }
        Ok(())
    }

    /// Puts back what metarete wrote. What another tool has added or deleted since stays so.
    fn restore(mut self) -> Document {
        let places: Map<u64, u64> = self
            .own
            .iter()
            .map(|(&at, own)| (own.id, at as u64))
            .collect();
        // The names are metarete's own, and attributes may refer to them.
        if !self.own.is_empty() {
            self.document.metarete = VERSION;
        }
        let restored: Set<u64> = places.values().copied().collect();
        for (at, own) in self.own {
            let found = std::mem::take(&mut self.document.elements[at]);
            self.document.elements[at] = merged(own, found, &places, &restored);
        }
        let serials: Map<u64, u64> = places
            .into_iter()
            .map(|(serial, at)| (at, serial))
            .collect();
        self.document
            .elements
            .sort_by_key(|item| serials.get(&item.id).copied().unwrap_or(u64::MAX));
        self.document
    }
}

/// One item from what metarete wrote about it (`own`) and what plain GraphML says (`found`).
/// `places` leads from the ids that metarete wrote to those of this document, which are `restored`.
fn merged(mut own: Item, mut found: Item, places: &Map<u64, u64>, restored: &Set<u64>) -> Item {
    let place = |id: u64| places.get(&id).copied();
    // An edge's name is written as its label too, for other tools to show.
    if own.kind.is_edge()
        && let Some(name) = &own.name
    {
        let label = Value::Text(name.to_string());
        found
            .attributes
            .retain(|key, value| key != "label" || *value != label);
    }
    own.attributes.retain(|_, value| {
        let Value::Handle(handle) = value else {
            return true;
        };
        let Some(at) = place(handle.serial) else {
            return false;
        };
        handle.serial = at;
        true
    });
    own.attributes.extend(found.attributes);
    own.members = own.members.into_iter().filter_map(place).collect();
    own.members.extend(
        found
            .members
            .into_iter()
            .filter(|member| !restored.contains(member)),
    );
    // A tool that knows no direction may have swapped the ends.
    let ends = own
        .ends()
        .and_then(|[from, to]| Some([place(from)?, place(to)?]));
    let is_same = |ends: &[u64; 2]| {
        found.from.is_none()
            || ends
                .iter()
                .all(|&end| [found.from, found.to].contains(&Some(end)))
    };
    [own.from, own.to] = ends
        .filter(is_same)
        .map_or([found.from, found.to], |ends| ends.map(Some));
    Item {
        id: found.id,
        line: found.line,
        home: own.home.and_then(place),
        ..own
    }
}

pub(in crate::formats) fn read(text: &str, remarks: &mut Remarks) -> Reading<Document> {
    let file = xml::parse(text)?;
    let root = file
        .all("graphml")
        .next()
        .ok_or_else(|| Flaw::at(0, "this is not GraphML: it has no `<graphml>`"))?;
    let misplaced: Vec<&Tag> = root
        .all("graph")
        .flat_map(|graph| graph.all("key"))
        .collect();
    if !misplaced.is_empty() {
        remarks.add("keys that are declared inside `<graph>` are read as if they stood before it");
    }
    let mut keys_by_id: Map<&str, Vec<&Tag>> = Map::default();
    let mut keys_with_default = Vec::new();
    for key in root.all("key").chain(misplaced) {
        keys_by_id
            .entry(key.get("id").unwrap_or_default())
            .or_default()
            .push(key);
        if key.all("default").next().is_some() {
            keys_with_default.push(key);
        }
    }
    let mut reader = Reader {
        keys_with_default,
        keys_by_id,
        document: Document::default(),
        nodes: Map::default(),
        links: Vec::new(),
        own: Map::default(),
        remarks,
    };
    for graph in root.all("graph") {
        reader.graph(graph, None)?;
    }
    reader.connect()?;
    Ok(reader.restore())
}
