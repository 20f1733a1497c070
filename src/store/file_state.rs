//! Telling whether a store's file is still as its writer left it.
//!
//! A lock on a file does not keep the file from being removed, replaced or copied over. A writer
//! that went on with its open descriptor would acknowledge commits that no one can find.

use super::{CHANGED, GONE, Outcome};
use std::fs::Metadata;
use std::path::Path;
use std::time::SystemTime;

/// What a path leads to. The default is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct FileState {
    /// The device and the inode, where the system has them.
    identity: Option<(u64, u64)>,
    len: u64,
    modified: Option<SystemTime>,
}

#[cfg(unix)]
fn identity(metadata: &Metadata) -> (u64, u64) {
    use std::os::unix::fs::MetadataExt;
    (metadata.dev(), metadata.ino())
}

/// Elsewhere an open file cannot be removed or replaced.
#[cfg(not(unix))]
fn identity(_: &Metadata) -> (u64, u64) {
    (0, 0)
}

impl FileState {
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            identity: Some(identity(metadata)),
            len: metadata.len(),
            modified: metadata.modified().ok(),
        }
    }

    /// The state of what `path` leads to. This opens nothing, since closing a descriptor would drop
    /// the process's locks on the file.
    pub fn at(path: &Path) -> Self {
        std::fs::metadata(path)
            .map(|metadata| Self::of(&metadata))
            .unwrap_or_default()
    }

    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    /// Fails unless `now` is the same file, whatever is in it.
    pub fn check_same_file(self, now: Self) -> Outcome<()> {
        if self.identity == now.identity {
            Ok(())
        } else {
            Err(GONE.into())
        }
    }

    /// Fails unless `now` is the same file, and no one has written to it.
    pub fn check_untouched(self, now: Self) -> Outcome<()> {
        self.check_same_file(now)?;
        if self == now {
            Ok(())
        } else {
            Err(CHANGED.into())
        }
    }
}

/// Whether the file or folder exists, and this process may not write to it.
#[cfg(unix)]
pub(super) fn is_read_only(path: &Path) -> bool {
    use rustix::fs::{Access, AtFlags, CWD, accessat};
    use rustix::io::Errno;
    let allowed = accessat(CWD, path, Access::WRITE_OK, AtFlags::EACCESS);
    matches!(allowed, Err(Errno::ACCESS | Errno::ROFS | Errno::PERM)) && path.exists()
}

#[cfg(not(unix))]
pub(super) fn is_read_only(path: &Path) -> bool {
    std::fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().readonly())
}
