//! The store's files as the operating system sees them, apart from SQLite.
//!
//! Closing any descriptor of a file drops the process's locks on it. So a file that this process
//! has open as a store must not even be inspected again, and a [`Claim`] sees to that.

use crate::store::file_state::FileState;
use crate::store::{Outcome, check_format};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The letters "MGRT", which mark the file as ours in SQLite's header.
pub(super) const APPLICATION_ID: u32 = 0x4D47_5254;
/// The places of two numbers in SQLite's header. The user version holds the store's format.
const USER_VERSION_OFFSET: usize = 60;
const APPLICATION_ID_OFFSET: usize = 68;
/// The byte that tells whether the file uses a write-ahead log, and its value if not.
const WRITE_VERSION_OFFSET: usize = 18;
const WITHOUT_LOG: u8 = 1;

/// Reads the file's first bytes, so that SQLite never opens a file that is not ours. Gives its
/// size.
pub(super) fn inspect(path: &Path) -> Outcome<u64> {
    let size = std::fs::metadata(path).map_or(0, |found| found.len());
    if size == 0 {
        return Ok(0);
    }
    let mut start = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(100).read_to_end(&mut start))
        .map_err(|error| error.to_string())?;
    let number = |at: usize| {
        start
            .get(at..)
            .and_then(<[u8]>::first_chunk)
            .map_or(0, |bytes| u32::from_be_bytes(*bytes))
    };
    let is_ours =
        start.starts_with(b"SQLite format 3\0") && number(APPLICATION_ID_OFFSET) == APPLICATION_ID;
    let format = if is_ours {
        number(USER_VERSION_OFFSET)
    } else {
        0
    };
    check_format(format)?;
    // A backup has never had a log, and SQLite would apply any that it finds.
    if start[WRITE_VERSION_OFFSET] == WITHOUT_LOG && !FileState::at(&log_of(path)).is_empty() {
        return Err(format!(
            "it is a backup, and {} is the log of the store that was there before; move that away",
            log_of(path).display()
        ));
    }
    Ok(size)
}

/// The path of a store's write-ahead log, which lies beside the file itself and not beside a link to it.
pub(super) fn log_of(path: &Path) -> PathBuf {
    let mut log = path
        .canonicalize()
        .unwrap_or_else(|_| path.into())
        .into_os_string();
    log.push("-wal");
    log.into()
}

/// The paths of the stores that this process has open.
static OPEN: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

pub(super) fn open_files() -> MutexGuard<'static, Vec<PathBuf>> {
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The state of the database file and of its write-ahead log at one moment.
#[derive(Clone, Copy)]
pub(super) struct Files {
    pub database: FileState,
    pub log: FileState,
}

/// Keeps a path among the [`open_files`] for as long as it lives.
pub(super) struct Claim {
    pub path: PathBuf,
    pub log: PathBuf,
}

impl Claim {
    /// `open` is the list of [`open_files`], which the caller has locked.
    pub fn new(path: PathBuf, open: &mut Vec<PathBuf>) -> Self {
        open.push(path.clone());
        Self {
            log: log_of(&path),
            path,
        }
    }

    pub fn files(&self) -> Files {
        Files {
            database: FileState::at(&self.path),
            log: FileState::at(&self.log),
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        open_files().retain(|path| *path != self.path);
    }
}
