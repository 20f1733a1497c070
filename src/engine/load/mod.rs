//! Loading text: one transaction that writes data and agents, and runs or queues the `Do`s.

mod changes;
mod conflict;
mod difference;
mod elements;
mod lints;
mod overrides;
mod parallels;
mod plain;
mod recent_keys;
mod request;
mod unwritten;

pub(crate) use changes::load_changes;
pub(crate) use request::{Request, Statements, Updates, load};
