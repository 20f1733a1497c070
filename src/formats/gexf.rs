//! Reading GEXF, Gephi's format.
//!
//! A node's id is its name. `label`, `weight` and the like are attributes, beside those that the file declares. A node
//! that is nested in another, or names it as a parent, is its member.

use super::document::Document;
use super::network::Network;
use super::xml::{self, Tag};
use super::{Flaw, Reading, Remarks};
use crate::value::{Map, Set, Value, deep};

/// The attributes of XML that a node or an edge may have, and their types.
const OWN_ATTRIBUTES: [(&str, Option<&str>); 5] = [
    ("label", None),
    ("kind", None),
    ("start", None),
    ("end", None),
    ("weight", Some("double")),
];

/// The attributes that are declared for nodes, or for edges.
#[derive(Default)]
struct Declarations<'a> {
    /// Each with a key that no other has.
    by_id: Map<&'a str, (String, &'a Tag)>,
    /// The ids of those that have a default.
    with_default: Vec<&'a str>,
}

struct Reader<'a> {
    of_nodes: Declarations<'a>,
    of_edges: Declarations<'a>,
    network: Network,
    /// The id of each parent, the place of its member, and the line that says so.
    parents: Vec<(&'a str, usize, usize)>,
    edges: Vec<&'a Tag>,
    remarks: &'a mut Remarks,
}

/// The tags `inner` in the children `outer` of a tag.
fn grandchildren<'a>(
    tag: &'a Tag,
    outer: &'a str,
    inner: &'a str,
) -> impl Iterator<Item = &'a Tag> {
    tag.all(outer).flat_map(move |child| child.all(inner))
}

fn required<'a>(tag: &'a Tag, attribute: &str) -> Reading<&'a str> {
    tag.get(attribute)
        .ok_or_else(|| tag.flaw(format!("`<{}>` needs `{attribute}`", tag.name)))
}

/// A list is `[a, b]` since version 1.3, and `a|b` before.
fn value(tag: &Tag, text: &str, kind: &str, remarks: &mut Remarks) -> Reading<Option<Value>> {
    let Some(kind) = kind.strip_prefix("list") else {
        return tag.typed(text, kind, remarks);
    };
    let bracketed = text
        .trim()
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    let (items, separator) = bracketed.map_or((text, '|'), |items| (items, ','));
    let items = items
        .split(separator)
        .map(str::trim)
        .filter(|item| !item.is_empty());
    let items = items.filter_map(|item| {
        tag.typed(item.trim_matches(['"', '\'']), kind, remarks)
            .transpose()
    });
    Ok(Some(Value::List(items.collect::<Reading<_>>()?)))
}

impl<'a> Declarations<'a> {
    fn of(graph: &'a Tag, class: &str, remarks: &mut Remarks) -> Self {
        let mut declarations = Self::default();
        let mut keys = Set::default();
        let lists = graph
            .all("attributes")
            .filter(|list| list.get("class").unwrap_or("node") == class);
        for attribute in lists.flat_map(|list| list.all("attribute")) {
            let id = attribute.get("id").unwrap_or_default();
            let title = attribute.get("title").unwrap_or(id);
            let mut key = title.to_string();
            if !keys.insert(title) {
                key = format!("{title}_{id}");
                remarks.add(format!("`{title}` is the title of several attributes, and a later one is read as `{key}`"));
            }
            declarations.by_id.insert(id, (key, attribute));
            if attribute.all("default").next().is_some() {
                declarations.with_default.push(id);
            }
        }
        declarations
    }
}

impl<'a> Reader<'a> {
    /// Gives the item at a place the attributes of its tag.
    fn describe(&mut self, at: usize, tag: &'a Tag) -> Reading<()> {
        let declared = if tag.name == "node" {
            &self.of_nodes
        } else {
            &self.of_edges
        };
        // Each is the tag for errors, the key, the text and the type.
        let mut found: Vec<(&Tag, &str, &str, Option<&str>)> = Vec::new();
        for (key, attribute) in declared.with_default.iter().map(|id| &declared.by_id[id]) {
            found.extend(
                attribute
                    .all("default")
                    .map(|own| (own, &**key, &*own.text, attribute.get("type"))),
            );
        }
        for own in grandchildren(tag, "attvalues", "attvalue") {
            let id = own.get("for").map_or_else(|| required(own, "id"), Ok)?;
            if ["start", "end", "timestamp"]
                .iter()
                .any(|time| own.get(time).is_some())
            {
                self.remarks
                    .add("of the values that an attribute has over time, only the last is read");
            }
            let (key, kind) = match declared.by_id.get(id) {
                Some((key, attribute)) => (&**key, attribute.get("type")),
                None => {
                    self.remarks.add(format!(
                        "the attribute `{id}` is not declared, so its values are text"
                    ));
                    (id, None)
                }
            };
            found.push((own, key, required(own, "value")?, kind));
        }
        let attributes = &mut self.network.document.elements[at].attributes;
        for (place, key, text, kind) in found {
            if let Some(value) = value(place, text, kind.unwrap_or("string"), self.remarks)? {
                attributes.insert(key.into(), value);
            }
        }
        for (key, kind) in OWN_ATTRIBUTES {
            let Some(text) = tag.get(key) else { continue };
            let Some(own) = value(tag, text, kind.unwrap_or("string"), self.remarks)? else {
                continue;
            };
            if let Some(declared) = attributes
                .insert(key.into(), own.clone())
                .filter(|declared| *declared != own)
            {
                self.remarks.add(format!("where a declared attribute `{key}` differs from GEXF's own, it is read as `{key}_2`"));
                attributes.insert(format!("{key}_2"), declared);
            }
        }
        for child in &tag.children {
            match &*child.name {
                "attvalues" | "nodes" | "edges" | "parents" => {}
                "spells" | "slices" => self
                    .remarks
                    .add("the spells of time in which an element exists are left out"),
                _ => self
                    .remarks
                    .add("colours, positions, sizes and shapes are left out"),
            }
        }
        Ok(())
    }

    /// Adds the nodes of a graph or of another node, and notes the edges there.
    fn add_nodes(&mut self, holder: &'a Tag, container: Option<usize>) -> Reading<()> {
        self.edges.extend(grandchildren(holder, "edges", "edge"));
        for tag in grandchildren(holder, "nodes", "node") {
            let at = self
                .network
                .add_node(required(tag, "id")?.into(), tag.line)?;
            self.describe(at, tag)?;
            if let Some(container) = container {
                self.network.include(container, at);
            }
            let listed =
                grandchildren(tag, "parents", "parent").filter_map(|parent| parent.get("for"));
            self.parents.extend(
                tag.get("pid")
                    .into_iter()
                    .chain(listed)
                    .map(|id| (id, at, tag.line)),
            );
            deep(|| self.add_nodes(tag, Some(at)))?;
        }
        Ok(())
    }
}

pub(super) fn read(text: &str, remarks: &mut Remarks) -> Reading<Document> {
    let file = xml::parse(text)?;
    let graph = grandchildren(&file, "gexf", "graph").next();
    let graph = graph
        .ok_or_else(|| Flaw::at(0, "this is not GEXF: it has no `<gexf>` with a `<graph>`"))?;
    if grandchildren(&file, "gexf", "graph").count() > 1 {
        remarks.add("only the first of its graphs is read");
    }
    let mut reader = Reader {
        of_nodes: Declarations::of(graph, "node", remarks),
        of_edges: Declarations::of(graph, "edge", remarks),
        network: Network::default(),
        parents: Vec::new(),
        edges: Vec::new(),
        remarks,
    };
    reader.add_nodes(graph, None)?;
    for (id, member, line) in std::mem::take(&mut reader.parents) {
        let container = reader.network.node(id.into(), line);
        reader.network.include(container, member);
    }
    for tag in std::mem::take(&mut reader.edges) {
        let ids = [required(tag, "source")?, required(tag, "target")?];
        let ends = ids.map(|id| reader.network.node(id.into(), tag.line));
        let directed = tag.get("type").or(graph.get("defaultedgetype")) == Some("directed");
        let at = reader.network.add_edge(ends, directed, tag.line);
        reader.describe(at, tag)?;
    }
    reader.network.infer_integers();
    Ok(reader.network.finish(reader.remarks))
}
