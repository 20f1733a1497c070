//! Stores: one contract for every back end, and what only some of them can get wrong.

mod contract;
mod copies;
#[cfg(feature = "postgres")]
mod deployments;
mod files;
#[cfg(feature = "postgres")]
mod libpq;
#[cfg(feature = "bolt")]
mod neo4j;
#[cfg(feature = "postgres")]
pub mod own_postgres;
mod released;
pub mod servers;

use metarete::{Error, Workspace};

/// Counts each order once, in two ways that must agree.
const LEDGER: &str = "Vertex(Name=sum, total=0)
    Agent(Name=clerk, Rule(Name=book, Condition(Vertex(amount=$a)),
      Action(ForEach(Condition(Vertex(Name=sum, total=$t)), Set(sum, total=Eval($t + $a))), Add(Vertex(receipt=$a)))))";

fn refusal(url: &str) -> String {
    match Workspace::open(url) {
        Err(error @ Error::Store(_)) => error.to_string(),
        other => panic!("{url}: {other:?}"),
    }
}

fn in_folder(folder: &tempfile::TempDir, prefix: &str, name: &str) -> String {
    format!("{prefix}{}", folder.path().join(name).display())
}
