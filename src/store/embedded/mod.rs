//! The embedded store: one SQLite file.
//!
//! A small commit goes straight to the indexed tables. A large one is appended whole to the
//! `journal` table, which costs one sequential write. The journal is folded into the tables when a
//! lookup needs their indexes, and a little with each commit once it has grown long.

mod checksum;
mod database;
mod error;
mod files;
mod journal;
mod read_only;
mod scan;
mod store;

use super::file_state::{FileState, is_read_only};
use super::{Access, Backend, NO_STORE, Outcome, READ_ONLY};
use std::path::Path;

pub(super) fn open(path: &Path, access: Access) -> Outcome<Box<dyn Backend>> {
    if access != Access::Create && FileState::at(path).is_empty() {
        return Err(NO_STORE.into());
    }
    let log = files::log_of(path);
    let cannot_make_log = path.exists() && !log.exists() && log.parent().is_some_and(is_read_only);
    Ok(match (is_read_only(path) || cannot_make_log, access) {
        (false, _) => Box::new(store::Embedded::open(path, store::Mode::Writing)?),
        (true, Access::Create) => return Err(format!("{READ_ONLY}, or its folder is")),
        (true, _) => Box::new(read_only::ReadOnly::open(path)?),
    })
}
