//! Writing a metagraph in any format.

use super::document::Document;
use super::{Format, Remarks, flat, graphml, json, node_link, rdf, table};
use crate::graph::{Graph, Id};
use crate::program::write_data;
use crate::syntax::Diagnostic;
use crate::value::{Heap, Value};

/// What [`Snapshot::export`](crate::Snapshot::export) is to write. A [`Format`] alone means all
/// data.
#[derive(Clone, Debug)]
#[must_use]
pub struct Export {
    pub(crate) format: Format,
    pub(crate) element: Option<Value>,
    pub(crate) agents: bool,
}

impl Export {
    /// All data, and no agents.
    pub fn new(format: Format) -> Self {
        Self {
            format,
            element: None,
            agents: false,
        }
    }

    /// Only this element, all in it, and what those point at.
    pub fn element(self, name: impl Into<Value>) -> Self {
        Self {
            element: Some(name.into()),
            ..self
        }
    }

    /// Whether to write the agents' definitions too. Their states and fired matches are only ever
    /// in a store.
    pub fn agents(self, agents: bool) -> Self {
        Self { agents, ..self }
    }
}

impl Export {
    /// Fails if the format is only read.
    pub(crate) fn check(&self) -> Result<(), Diagnostic> {
        if self.format.is_writable() {
            return Ok(());
        }
        let cause = format!("the {} format is read, but not written", self.format);
        let hint = format!("these are written: {}", Format::writable_names());
        Err(Diagnostic::error(cause).with_hint(hint))
    }
}

impl From<Format> for Export {
    fn from(format: Format) -> Self {
        Self::new(format)
    }
}

/// What came of an export.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Exported {
    /// The file's contents. For a format with [`tables`](Format::tables), the first of those.
    pub text: String,
    /// The second table, for a format that has one.
    pub links: Option<String>,
    /// What the format could not hold.
    pub left_out: Vec<String>,
}

pub(crate) fn export(graph: &Graph, heap: &Heap, root: Option<Id>, export: &Export) -> Exported {
    let format = export.format;
    let mut left_out = Remarks::default();
    let mut links = None;
    let agents = export.agents || root.is_some_and(|root| graph[root].is_agent());
    // `.mg` text is written straight from the graph. It needs a document only to find out what is
    // lost, and only agents can make it lose anything.
    let is_pointed_at = |id: Id| graph.has_edges_at(id) || !graph.references_to(id).is_empty();
    let may_lose =
        |id: Id| (agents && graph[id].is_agent()) || (graph[id].term && is_pointed_at(id));
    let is_needed = format != Format::Mg || graph.ids().any(may_lose);
    let document = if is_needed {
        Document::of(graph, heap, root, agents, &mut left_out)
    } else {
        Document::default()
    };
    let text = match format {
        Format::Mg => {
            left_out.list.retain(|what| !what.starts_with("lists"));
            write_data(graph, heap, root, agents)
        }
        Format::Json => json::write(&document),
        Format::JsonLines => json::write_lines(&document),
        Format::Ron => json::write_ron(&document),
        Format::Csv | Format::Tsv => table::write(&document, format, &mut left_out),
        Format::GraphMl => graphml::write(&document),
        Format::Turtle | Format::NTriples | Format::TriG | Format::NQuads => {
            rdf::write(&document, format)
        }
        Format::NodeLink => node_link::write(&document, &mut left_out),
        Format::Workbook
        | Format::EdgeList
        | Format::Gexf
        | Format::Yaml
        | Format::RdfXml
        | Format::JsonLd => {
            unreachable!("the caller has checked that the format is writable")
        }
        Format::Flat | Format::Neo4j | Format::ArangoDb => {
            let [vertices, second] = flat::write(&document, format);
            links = Some(second);
            vertices
        }
    };
    Exported {
        text,
        links,
        left_out: left_out.list,
    }
}
