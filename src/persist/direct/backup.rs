//! Copying a store to a new file while its writer goes on.

use super::verify::{Summary, check_usable};
use crate::persist::connection::Connection;
use crate::report::Error;
use crate::store::{Access, Batch, Header};
use std::path::Path;

/// The copy is written in commits of about this size, so that it need not fit in memory.
const PIECE_BYTES: usize = 4 << 20;

/// Fills an empty store, and checks it.
fn fill(source: &Connection, target: &Connection) -> Result<Summary, Error> {
    let mut batch = Batch::default();
    let mut written = Header::default();
    let header = source.scan_beside_writes(&mut |op| {
        batch.push(&op);
        if batch.bytes.len() >= PIECE_BYTES {
            let outcome = target.write(std::mem::take(&mut batch), written);
            written = outcome.map_err(|error| error.diagnostics()[0].message().to_string())?;
        }
        Ok(())
    })?;
    batch.header = header;
    target.write(batch, written)?;
    target.with("verify", |store| {
        let summary = check_usable(store)?;
        store.seal()?;
        Ok(summary)
    })
}

/// The file gets its name only once it is whole.
pub(crate) fn back_up(source: &Connection, path: &Path) -> Result<Summary, Error> {
    let failed =
        |error: std::io::Error| source.error("back up", &format!("{}: {error}", path.display()));
    let absolute = std::path::absolute(path).map_err(failed)?;
    if absolute.symlink_metadata().is_ok() {
        return Err(Error::wrong_state(format!(
            "{} exists already",
            path.display()
        )));
    }
    let folder = absolute.parent().unwrap_or(&absolute);
    let scratch = tempfile::Builder::new()
        .prefix(".backup")
        .tempdir_in(folder)
        .map_err(failed)?;
    let draft = scratch.path().join("store");
    let url = draft
        .to_str()
        .ok_or_else(|| source.error("back up", "the path is not UTF-8"))?;
    let summary = fill(source, &*Connection::open(url, Access::Create)?)?;
    std::fs::rename(&draft, &absolute).map_err(failed)?;
    if cfg!(unix) {
        std::fs::File::open(folder)
            .and_then(|folder| folder.sync_all())
            .map_err(failed)?;
    }
    Ok(summary)
}
