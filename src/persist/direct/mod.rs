//! Reading and editing a store without loading it. Each call costs a few indexed lookups and one
//! write.

mod backup;
mod edit;
mod insert;
mod store;
mod verify;

pub(crate) use backup::back_up;
pub(crate) use edit::{delete, exclude, update};
#[cfg(feature = "cluster")]
pub(crate) use insert::plan_insert_outside_storage;
pub(crate) use insert::{Data, insert, insert_into};
pub(crate) use store::DirectStore;
pub use store::Entry;
pub use verify::Summary;
pub(crate) use verify::{copy, verify};
