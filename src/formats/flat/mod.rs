//! The flat multipartite graph: every element is a vertex that remembers its kind, and ends and
//! memberships are links.
//!
//! A row is one line, so a table can be cut into parts at any line break. Only Neo4j's nodes may take several.

mod arangodb;
mod cells;
mod neo4j;
#[cfg(feature = "cluster")]
mod part;
mod read;
mod write;

#[cfg(feature = "cluster")]
pub(crate) use part::FlatTables;
#[cfg(feature = "cluster")]
pub(crate) use read::{Link, Role};
pub(super) use read::{read_links, read_vertices};
pub(super) use write::write;
#[cfg(feature = "cluster")]
pub(crate) use write::{Census, Layout};
