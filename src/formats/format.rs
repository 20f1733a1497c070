//! The formats, and the names and extensions that stand for them.

/// A way to write a metagraph down. `Display` and `FromStr` use the names that `--from` and `--to`
/// take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// The language's own text.
    Mg,
    /// A JSON document; for reading, also plain records.
    Json,
    /// One JSON record a line.
    JsonLines,
    /// A RON document.
    Ron,
    /// A table with commas, or for reading with any usual delimiter.
    Csv,
    /// A table with tabs.
    Tsv,
    /// GraphML.
    GraphMl,
    /// RDF as Turtle.
    Turtle,
    /// RDF as N-Triples.
    NTriples,
    /// RDF with named graphs.
    TriG,
    /// A folder with a vertex table and a link table, for Spark and GraphFrames.
    Flat,
    /// The same for Neo4j's bulk import.
    Neo4j,
    /// The same for ArangoDB's bulk import.
    ArangoDb,
    /// RDF as N-Quads.
    NQuads,
    /// JSON with a list of nodes and one of edges, as networkx, D3 and Cytoscape have it.
    NodeLink,
    /// One sheet of an Excel or OpenDocument workbook. It is only read, as are those that follow.
    Workbook,
    /// Two ids a line, with white space between them.
    EdgeList,
    /// Gephi's GEXF.
    Gexf,
    /// Plain records in YAML.
    Yaml,
    /// RDF as XML, the usual form of an ontology.
    RdfXml,
    /// RDF as JSON-LD.
    JsonLd,
}

/// Each format's name, and then its other extensions.
const NAMES: [(Format, &[&str]); 21] = [
    (Format::Mg, &["mg"]),
    (Format::Json, &["json"]),
    (Format::JsonLines, &["jsonl", "ndjson"]),
    (Format::Ron, &["ron"]),
    (Format::Csv, &["csv"]),
    (Format::Tsv, &["tsv", "tab"]),
    (Format::GraphMl, &["graphml", "xml"]),
    (Format::Turtle, &["turtle", "ttl", "n3"]),
    (Format::NTriples, &["ntriples", "nt", "n-triples"]),
    (Format::TriG, &["trig"]),
    (Format::Flat, &["flat", "spark", "graphframes"]),
    (Format::Neo4j, &["neo4j"]),
    (Format::ArangoDb, &["arangodb", "arango"]),
    (Format::NQuads, &["nquads", "nq", "n-quads"]),
    (
        Format::NodeLink,
        &["node-link", "nodelink", "cyjs", "cytoscape"],
    ),
    (
        Format::Workbook,
        &["xlsx", "ods", "xlsm", "xls", "xlsb", "excel"],
    ),
    (Format::EdgeList, &["edgelist", "edges", "edge-list"]),
    (Format::Gexf, &["gexf"]),
    (Format::Yaml, &["yaml", "yml"]),
    (Format::RdfXml, &["rdfxml", "rdf", "owl", "rdfs", "rdf-xml"]),
    (Format::JsonLd, &["jsonld", "json-ld"]),
];

/// A file's extension in lower case. That of `a.csv.gz` is `csv`.
pub(super) fn extension(path: &std::path::Path) -> Option<String> {
    let last = path.extension()?.to_str()?.to_ascii_lowercase();
    if last != "gz" {
        return Some(last);
    }
    let inner = std::path::Path::new(path.file_stem()?).extension()?;
    Some(inner.to_str()?.to_ascii_lowercase())
}

impl Format {
    /// The format that a file's extension stands for, also if `.gz` follows that.
    pub fn of_path(path: impl AsRef<std::path::Path>) -> Option<Self> {
        extension(path.as_ref())?.parse().ok()
    }

    /// Whether a snapshot can be exported in it. Every format can be read.
    pub fn is_writable(self) -> bool {
        use Format::{EdgeList, Gexf, JsonLd, RdfXml, Workbook, Yaml};
        !matches!(self, Workbook | EdgeList | Gexf | Yaml | RdfXml | JsonLd)
    }

    pub(super) fn is_rdf(self) -> bool {
        use Format::{JsonLd, NQuads, NTriples, RdfXml, TriG, Turtle};
        matches!(self, Turtle | NTriples | TriG | NQuads | RdfXml | JsonLd)
    }

    /// The names of the formats that can be written, for a message.
    pub(crate) fn writable_names() -> String {
        let writable = NAMES.iter().filter(|(format, _)| format.is_writable());
        let names: Vec<&str> = writable.map(|(_, names)| names[0]).collect();
        names.join(", ")
    }

    /// For a format that is a folder: the names of its two tables.
    pub fn tables(self) -> Option<[&'static str; 2]> {
        match self {
            Self::Flat => Some(["vertices.csv", "links.csv"]),
            Self::Neo4j => Some(["nodes.csv", "relationships.csv"]),
            Self::ArangoDb => Some(["vertices.jsonl", "links.jsonl"]),
            _ => None,
        }
    }

    /// The format of the tables in a folder.
    pub fn of_folder(folder: impl AsRef<std::path::Path>) -> Option<Self> {
        let is_there = |tables: [&str; 2]| {
            tables
                .iter()
                .all(|table| folder.as_ref().join(table).is_file())
        };
        NAMES
            .into_iter()
            .map(|(format, _)| format)
            .find(|format| format.tables().is_some_and(is_there))
    }
}

impl std::str::FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        for (format, names) in NAMES {
            if names.iter().any(|known| known.eq_ignore_ascii_case(name)) {
                return Ok(format);
            }
        }
        let names = NAMES.map(|(_, names)| names[0]);
        Err(format!("the formats are {}", names.join(", ")))
    }
}

impl std::fmt::Display for Format {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let entry = NAMES.iter().find(|(format, _)| format == self);
        out.pad(entry.map_or("", |(_, names)| names[0]))
    }
}
