//! Reading and writing node-link JSON, and reading the edge lists in which networkx writes attributes as Python does.

mod edge_list;
mod python;
mod read;
mod values;
mod write;

pub(super) use edge_list::read as read_edge_list;
pub(super) use read::read;
pub(super) use write::write;

/// The key under `graph` that marks a file as metarete's own. Only there does [`MEMBERS`] make a container.
const OWN_KEY: &str = "metarete";
const MEMBERS: &str = "members";
