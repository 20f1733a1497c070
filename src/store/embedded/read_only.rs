//! A store whose file, or whose folder, this process may not write to.
//!
//! It is read in place where that can be. But SQLite writes in order to read a log, and so does a lookup that must fold the
//! journal. For those it is copied to the folder for temporary files.

use super::files::{log_of, open_files};
use super::store::{Embedded, Mode};
use crate::store::file_state::FileState;
use crate::store::{
    Backend, Batch, Fragment, Header, IN_USE, Lookup, Outcome, READ_ONLY, Scanner, Visit,
};
use std::fs::File;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

pub(super) struct ReadOnly {
    store: Embedded,
    /// Where the copy is, if `store` is one. It goes after that has closed.
    scratch: Option<TempDir>,
    original: Original,
}

struct Original {
    path: PathBuf,
    state: FileState,
}

impl Original {
    /// Nothing keeps another user from beginning to write, so what has been read counts only if this holds afterwards.
    fn check_untouched(&self) -> Outcome<()> {
        self.state.check_untouched(FileState::at(&self.path))
    }

    fn copy(&self) -> Outcome<(Embedded, Option<TempDir>)> {
        let cannot = |error: std::io::Error| {
            format!("{READ_ONLY}, and cannot be copied to be read: {error}")
        };
        let scratch = tempfile::tempdir().map_err(cannot)?;
        let copy = scratch.path().join("store");
        // The copies must not have the originals' permissions.
        let transfer =
            |from: &Path, to: &Path| std::io::copy(&mut File::open(from)?, &mut File::create(to)?);
        transfer(&self.path, &copy).map_err(cannot)?;
        if log_of(&self.path).exists() {
            transfer(&log_of(&self.path), &log_of(&copy)).map_err(cannot)?;
        }
        self.check_untouched()?;
        Ok((Embedded::open(&copy, Mode::Writing)?, Some(scratch)))
    }
}

/// Fails if another process holds SQLite's lock on the file.
#[cfg(unix)]
fn check_unlocked(path: &Path) -> Outcome<()> {
    use rustix::fs::{FlockOperation, fcntl_lock};
    use rustix::io::Errno;
    let file = File::open(path).map_err(|error| error.to_string())?;
    match fcntl_lock(&file, FlockOperation::NonBlockingLockShared) {
        Err(Errno::AGAIN | Errno::ACCESS) => Err(IN_USE.into()),
        _ => Ok(()),
    }
}

/// Elsewhere that lock keeps the file from being read at all.
#[cfg(not(unix))]
fn check_unlocked(_: &Path) -> Outcome<()> {
    Ok(())
}

impl ReadOnly {
    pub fn open(path: &Path) -> Outcome<Self> {
        if path
            .canonicalize()
            .is_ok_and(|path| open_files().contains(&path))
        {
            return Err(IN_USE.into());
        }
        check_unlocked(path)?;
        let original = Original {
            path: path.into(),
            state: FileState::at(path),
        };
        let (store, scratch) = if log_of(path).exists() {
            original.copy()?
        } else {
            (Embedded::open(path, Mode::Immutable)?, None)
        };
        Ok(Self {
            store,
            scratch,
            original,
        })
    }
}

impl Backend for ReadOnly {
    fn scan(&mut self, with_stored: bool, visit: Visit<'_>) -> Outcome<()> {
        self.store.scan(with_stored, visit)?;
        self.original.check_untouched()
    }

    fn read(&mut self, lookup: Lookup<'_>) -> Outcome<Fragment> {
        if self.scratch.is_none() && self.store.has_journal() {
            (self.store, self.scratch) = self.original.copy()?;
        }
        let found = self.store.read(lookup)?;
        self.original.check_untouched()?;
        Ok(found)
    }

    fn header(&mut self) -> Outcome<Option<Header>> {
        self.store.header()
    }

    fn write(&mut self, _: &Batch, _: Header) -> Outcome<()> {
        Err(READ_ONLY.into())
    }

    fn check(&mut self) -> Outcome<()> {
        self.store.check()
    }

    fn doubt(&self) -> Option<&'static str> {
        self.store.doubt()
    }

    fn scanner(&mut self) -> Outcome<Scanner> {
        Err(format!("{READ_ONLY}, so its file can be copied as it is"))
    }
}
