//! The S state, and keeping a workspace in a store.
//!
//! Elements are kept as flat *records* ([`flatten`]). The [`PassiveStore`] has those that are in S,
//! and moves them in and out for SAVE and LOAD. The [`Journal`] marks what transactions touch and
//! writes it to a store, and [`open`] reads a store back. [`DirectStore`] edits one without a
//! workspace.
//!
//! This part sees agents only as records and rules only as serial numbers. It knows nothing of the
//! network.
//!
//! # When the store cannot be read
//!
//! Much of the work on S happens while a transaction commits, when it can no longer fail. So a
//! failure to read the store is kept ([`PassiveStore::take_failure`]), and the next write, instead
//! of writing, undoes everything since the write before it. That is why some results here may be
//! dropped.

mod agent_notes;
mod connection;
pub(crate) mod direct;
mod flatten;
mod journal;
mod load;
mod notes;
mod open;
pub(crate) mod outbox;
mod parked;
mod passive;
mod records;
mod returning;
mod save;
pub(crate) mod set_aside;
mod shares;
mod stubs;
pub(crate) mod times;
mod view;

pub(crate) use agent_notes::{AgentNotes, AgentSummary, Chunk};
pub(crate) use connection::Connection;
pub(crate) use direct::DirectStore;
pub use direct::{Entry, Summary};
#[cfg(feature = "cluster")]
pub(crate) use flatten::record_of;
pub(crate) use flatten::{Builder, datum};
pub(crate) use journal::{Committed, Journal};
pub(crate) use notes::Notes;
pub(crate) use open::{FiredChunk, open, unreadable};
pub(crate) use passive::PassiveStore;
pub(crate) use save::departing;
pub(crate) use view::StorageView;
