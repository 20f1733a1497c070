//! What a load has made of a file in another format than `.mg`.

use std::fmt;

/// What one table or other tool's file states. `Display` gives it in one line.
///
/// Each element counts once, also if the workspace or another file has it too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// The name of the source.
    pub file: String,
    /// The rows of a table, or the triples of RDF. Other formats have none.
    pub rows: Option<usize>,
    /// The vertices, with those that are only the end of an edge.
    pub vertices: usize,
    /// The edges and metaedges.
    pub edges: usize,
    /// The metavertices, metagraphs and agents.
    pub containers: usize,
    /// Whether its `rows` are triples.
    pub(crate) has_triples: bool,
}

impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counted = |count: usize, one: &str, many: &str| {
            format!("{count} {}", if count == 1 { one } else { many })
        };
        write!(out, "{}: ", self.file)?;
        match self.rows {
            Some(rows) if self.has_triples => {
                write!(out, "{} made ", counted(rows, "triple", "triples"))?
            }
            Some(rows) => write!(out, "{} made ", counted(rows, "row", "rows"))?,
            None => {}
        }
        write!(
            out,
            "{}, {} and {}",
            counted(self.vertices, "vertex", "vertices"),
            counted(self.edges, "edge", "edges"),
            counted(self.containers, "container", "containers")
        )
    }
}
