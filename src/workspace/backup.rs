//! Backups of a store that is in use.

use super::front::Workspace;
use crate::persist::{Connection, Summary, direct};
use crate::report::Error;
use std::path::Path;
use std::sync::Arc;

/// A way to copy a workspace's store from another thread, while the workspace goes on. The store stays open for as
/// long as this lives.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let (url, copy) = (format!("ron:{}", folder.path().join("plant.ron").display()), folder.path().join("copy.db"));
/// let mut workspace = metarete::Workspace::open(&url)?;
/// workspace.load_text("Vertex(Name=s1, temp=71)")?;
/// let backup = workspace.backup()?;
/// # #[cfg(feature = "embedded")] {
/// let saving = std::thread::spawn(move || backup.save(copy));
/// workspace.load_text("Vertex(Name=s1, temp=72)")?;
/// assert_eq!(saving.join().unwrap()?.nodes, 1);
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Backup(Arc<Connection>);

impl std::fmt::Debug for Backup {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Backup").field(&self.0.name()).finish()
    }
}

impl Backup {
    /// Writes a new embedded store, whatever the back end, and verifies it. It has all that was durable when this was
    /// called, and of later commits each whole or not at all.
    ///
    /// # Errors
    /// [`Error::WrongState`] if the path exists, [`Error::Store`]. No file is left behind.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<Summary, Error> {
        direct::back_up(&self.0, path.as_ref())
    }
}

impl Workspace {
    /// The means to back up its store.
    ///
    /// # Errors
    /// [`Error::WrongState`] if it has none.
    pub fn backup(&self) -> Result<Backup, Error> {
        let store = self
            .engine
            .store()
            .ok_or_else(|| Error::wrong_state("the workspace has no store"))?;
        Ok(Backup(store.clone()))
    }
}
