//! Reading and writing GraphML.
//!
//! What GraphML has no place for, or other tools cannot read, is written as JSON under the key
//! [`OWN_KEY`]. A plain graph needs none of that.

mod read;
mod write;

pub(super) use read::read;
pub(super) use write::write;

const OWN_KEY: &str = "metarete";
