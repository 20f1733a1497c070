//! Algorithms on the nodes and the links between them.

mod components;
mod network;
mod pagerank;
mod paths;
mod program;
mod triangles;

pub(super) use components::components;
pub(super) use network::Network;
pub(super) use pagerank::pagerank;
pub(super) use paths::shortest_paths;
pub(super) use program::Runnable;
pub use program::{Link, Node, Superstep, VertexProgram};
pub(super) use triangles::triangles;
