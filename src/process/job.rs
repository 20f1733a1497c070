//! What a job is asked to do, and what comes of it.

use super::algorithms::{Runnable, VertexProgram};

use crate::formats::{Export, Exported, Import};

use crate::report::Rows;
use crate::syntax::{Diagnostic, Source};
use crate::value::Value;
use crate::workspace::Snapshot;
use std::path::PathBuf;
use std::sync::Arc;

/// The private side of an [`Algorithm`].
#[derive(Clone, Debug)]
pub(super) enum Method {
    PageRank,
    Components,
    ShortestPaths(Value),
    Triangles,
    Agent(Value),
    Program(String, Arc<dyn Runnable>),
}

/// What a [`Job`] computes.
///
/// All but [`agent`](Self::agent) set one attribute of the nodes, and follow the edges that join
/// two nodes. An undirected edge counts both ways.
#[derive(Clone, Debug)]
pub struct Algorithm(pub(super) Method);

impl Algorithm {
    /// Sets `rank`: damping is 0.85, the rank of nodes with no way out is spread evenly, and the
    /// sum is 1.
    pub fn pagerank() -> Self {
        Self(Method::PageRank)
    }

    /// Sets `component` to the least name in the node's weakly connected component.
    pub fn components() -> Self {
        Self(Method::Components)
    }

    /// Sets `distance` where the node can be reached from `source`, and takes it away elsewhere.
    pub fn shortest_paths(source: impl Into<Value>) -> Self {
        Self(Method::ShortestPaths(source.into()))
    }

    /// Sets `triangles` to the number of triangles at the node. Directions, loops and parallel
    /// edges do not count.
    pub fn triangles() -> Self {
        Self(Method::Triangles)
    }

    /// States the facts that this agent's rules derive. It may be in a source, in the tables or in
    /// the store.
    pub fn agent(name: impl Into<Value>) -> Self {
        Self(Method::Agent(name.into()))
    }

    /// Sets the attribute `key` to the results of a vertex program.
    pub fn program(key: &str, program: impl VertexProgram) -> Self {
        Self(Method::Program(
            crate::value::nfc(key).into(),
            Arc::new(program),
        ))
    }
}

/// The part of the data that a job works on.
#[derive(Clone, Debug, Default)]
pub(super) enum Selection {
    #[default]
    All,
    Inside(Value),
    Matching(Source),
}

/// A file that the job reads itself.
#[derive(Clone)]
pub(super) struct File {
    pub path: PathBuf,
    pub import: Import,
    /// The number of sources that come before it.
    pub position: usize,
}

/// The data, the algorithm, and where the result goes.
#[derive(Clone)]
#[must_use]
pub struct Job {
    pub(super) method: Method,
    pub(super) sources: Vec<Source>,
    pub(super) files: Vec<File>,
    pub(super) tables: Vec<PathBuf>,
    pub(super) store: Option<String>,
    pub(super) selection: Selection,
    pub(super) has_membership: bool,
    pub(super) weight: Option<String>,
    pub(super) query: Option<Source>,
    pub(super) queries_selection: bool,
    pub(super) wants_snapshot: bool,
    pub(super) export: Option<Export>,
    pub(super) table_export: Option<(PathBuf, Export)>,
    pub(super) max_rounds: Option<u64>,
    pub(super) max_rows: Option<u64>,
}

/// Only the algorithm is shown, because the store's URL may hold a password.
impl std::fmt::Debug for Job {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Job")
            .field("algorithm", &self.method)
            .finish_non_exhaustive()
    }
}

/// What came of a job. The counts are those of all processes; the rest is filled in only in process
/// 0.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Processed {
    /// The answer to [`Job::query`].
    pub rows: Option<Rows>,
    /// The whole graph, if [`Job::snapshot`] asked for it.
    pub snapshot: Option<Snapshot>,
    /// What [`Job::export`] asked for.
    pub exported: Option<Exported>,
    /// The lines that the sources' `Do`s printed.
    pub printed: Vec<String>,
    /// Likely slips in the text, and expressions that failed in conditions.
    pub warnings: Vec<Diagnostic>,
    /// What was assumed or left out.
    pub remarks: Vec<String>,
    /// What has been made of each file that is not `.mg`.
    pub tallies: Vec<crate::report::Tally>,
    /// The nodes that were selected.
    pub nodes: u64,
    /// The edges that were selected.
    pub edges: u64,
    /// The elements that the algorithm made or changed, and the memberships that it made.
    pub changes: u64,
    /// Its supersteps, or its rounds of derivation.
    pub rounds: u64,
    /// The messages that workers sent, also to themselves. Those inside a dataflow of rules are not
    /// counted.
    pub messages: u64,
    /// The bytes of those that went to another worker.
    pub bytes: u64,
}

impl Job {
    /// A job with no data yet.
    pub fn new(algorithm: Algorithm) -> Self {
        let Algorithm(method) = algorithm;
        Self {
            method,
            sources: Vec::new(),
            files: Vec::new(),
            tables: Vec::new(),
            store: None,
            selection: Selection::All,
            has_membership: false,
            weight: None,
            query: None,
            queries_selection: false,
            wants_snapshot: false,
            export: None,
            table_export: None,
            max_rounds: None,
            max_rows: None,
        }
    }

    /// Adds `.mg` text, which process 0 loads. Its agents do not run, and its `Do`s do.
    pub fn source(mut self, source: Source) -> Self {
        self.sources.push(source);
        self
    }

    /// Adds a file of any format, which is read as `import` says when the job runs. If it is a CSV or
    /// TSV table of edges and all the data, and any store is new, each process reads only its share.
    /// The result is the same either way.
    pub fn file(mut self, path: impl Into<PathBuf>, import: Import) -> Self {
        self.files.push(File {
            path: path.into(),
            import,
            position: self.sources.len(),
        });
        self
    }

    /// Adds a folder of flat tables. If it is all the data, and any store is new, each process
    /// reads only its share.
    pub fn tables(mut self, folder: impl Into<PathBuf>) -> Self {
        self.tables.push(folder.into());
        self
    }

    /// Reads a store, and commits the result to it, with any other data, whole or not at all. Each
    /// process reads and writes its own share of a PostgreSQL store; any other is opened by process
    /// 0 alone.
    pub fn store(self, url: &str) -> Self {
        Self {
            store: Some(url.into()),
            ..self
        }
    }

    /// Selects what is in this container, at any depth. Edges bring their ends; if it holds no
    /// edges, those between its nodes count.
    pub fn inside(self, container: impl Into<Value>) -> Self {
        Self {
            selection: Selection::Inside(container.into()),
            ..self
        }
    }

    /// Selects the elements that these conditions bind as `$x = pattern`, or if they bind none, all
    /// that they match. Edges count as for [`inside`](Self::inside), which this replaces.
    pub fn select(self, conditions: &str) -> Self {
        Self {
            selection: Selection::Matching(Source::new("selection", conditions)),
            ..self
        }
    }

    /// Whether a container and each of its members are linked too, both ways and with weight 1.
    pub fn membership(self, has_membership: bool) -> Self {
        Self {
            has_membership,
            ..self
        }
    }

    /// The attribute that holds an edge's weight, for shortest paths and vertex programs. An edge
    /// without it weighs 1.
    pub fn weight(self, key: &str) -> Self {
        Self {
            weight: Some(crate::value::nfc(key).into()),
            ..self
        }
    }

    /// Conditions to answer on the result. Only the rows come together in process 0.
    pub fn query(self, conditions: &str) -> Self {
        Self {
            query: Some(Source::new("query", conditions)),
            queries_selection: false,
            ..self
        }
    }

    /// Like [`query`](Self::query), which it replaces, but it sees only the selected elements and
    /// the new ones.
    pub fn query_selection(self, conditions: &str) -> Self {
        Self {
            queries_selection: true,
            ..self.query(conditions)
        }
    }

    /// Gathers the resulting graph in process 0, and exports it there, before anything is
    /// committed.
    pub fn export(self, export: impl Into<Export>) -> Self {
        Self {
            export: Some(export.into()),
            ..self
        }
    }

    /// Whether to gather the whole resulting graph in process 0.
    pub fn snapshot(self, wants_snapshot: bool) -> Self {
        Self {
            wants_snapshot,
            ..self
        }
    }

    /// Has process 0 write the whole result into an existing folder, as a stream. The format must
    /// be one that has [`tables`](crate::Format::tables). If the job fails, they may be cut short.
    pub fn write_tables(self, folder: impl Into<PathBuf>, export: impl Into<Export>) -> Self {
        Self {
            table_export: Some((folder.into(), export.into())),
            ..self
        }
    }

    /// The most rounds of the algorithm, or of one stratum of rules; 0 is no limit.
    /// By default 10,000, and two more for each element.
    pub fn max_rounds(self, rounds: u64) -> Self {
        Self {
            max_rounds: Some(rounds),
            ..self
        }
    }

    /// The most rows that one process's joins make in a round, and the most facts that it derives;
    /// 0 is no limit. By default 10,000,000, and twenty more for each element of its share.
    pub fn max_rows(self, rows: u64) -> Self {
        Self {
            max_rows: Some(rows),
            ..self
        }
    }
}
