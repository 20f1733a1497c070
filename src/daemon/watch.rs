//! `--watch`: reads the files again when they have been edited, and has the engine load them.
//!
//! Changes are debounced: one thread is told of them, and another waits for a pause before it
//! reads.

use super::job::Job;
use crossbeam_channel::{Receiver, Sender};
use metarete::Source;
use notify::{RecommendedWatcher, RecursiveMode, Watcher};
use std::collections::BTreeSet;
use std::error::Error;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// An editor saves in several steps, so the files are read once they have been left alone for this
/// long.
const QUIET: Duration = Duration::from_millis(150);
/// Files that keep changing are read after this long all the same.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// While the files cannot be read, it is not known which they import. Then they are tried this often.
const RETRY: Duration = Duration::from_secs(1);

type Read = Box<dyn Fn() -> Result<Vec<Source>, String> + Send>;

struct Follower {
    watcher: RecommendedWatcher,
    /// The names of the files, without their folders.
    names: Arc<Mutex<BTreeSet<OsString>>>,
    paths: BTreeSet<PathBuf>,
    touched: Receiver<()>,
}

/// Follows the files, and those that they come to import, until the process ends. `failure` tells why they
/// could not be read last, if so.
pub(super) fn follow(
    files: &[PathBuf],
    failure: Option<String>,
    read: Read,
    jobs: Sender<Job>,
) -> Result<(), Box<dyn Error>> {
    if files.is_empty() {
        return Ok(());
    }
    let mut follower = Follower::new()?;
    for file in files {
        follower.add(file)?;
    }
    let thread = std::thread::Builder::new().name("watch".into());
    thread.spawn(move || follower.reload_when_quiet(failure, &read, &jobs))?;
    Ok(())
}

impl Follower {
    fn new() -> notify::Result<Self> {
        let names = Arc::new(Mutex::new(BTreeSet::<OsString>::new()));
        let ours = names.clone();
        let (touch, touched) = crossbeam_channel::bounded(1);
        let watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
            let ours = ours.lock().unwrap_or_else(PoisonError::into_inner);
            let is_ours = |path: &PathBuf| path.file_name().is_some_and(|name| ours.contains(name));
            let is_other = |event: notify::Event| {
                event.kind.is_access() || !(event.need_rescan() || event.paths.iter().any(is_ours))
            };
            if !event.is_ok_and(is_other) {
                touch.try_send(()).unwrap_or_default();
            }
        })?;
        Ok(Self {
            watcher,
            names,
            paths: BTreeSet::new(),
            touched,
        })
    }

    /// Tells whether the file is new.
    fn add(&mut self, file: &Path) -> notify::Result<bool> {
        let mut is_new = false;
        for path in [std::path::absolute(file), file.canonicalize()]
            .into_iter()
            .flatten()
        {
            let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
                continue;
            };
            if self.paths.contains(&path) {
                continue;
            }
            self.names
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .insert(name.into());
            // It is the folder that is watched, because an editor may put a new file in the old one's place.
            self.watcher.watch(folder, RecursiveMode::NonRecursive)?;
            is_new |= self.paths.insert(path);
        }
        Ok(is_new)
    }

    /// Reads the files. If they import one that is not followed yet, they are read again once it is, so that
    /// no edit can fall between the two.
    fn read(&mut self, read: &Read) -> Result<Vec<Source>, String> {
        loop {
            let sources = read()?;
            let mut has_new = false;
            for import in sources.iter().flat_map(Source::imports) {
                let cannot = |error| format!("cannot watch {}: {error}", import.name());
                has_new |= self.add(import.name().as_ref()).map_err(cannot)?;
            }
            if !has_new {
                return Ok(sources);
            }
        }
    }

    /// Sends the engine the files after each burst of changes.
    fn reload_when_quiet(
        &mut self,
        mut last_failure: Option<String>,
        read: &Read,
        jobs: &Sender<Job>,
    ) {
        loop {
            let is_touched = match last_failure {
                Some(_) => self.touched.recv_timeout(RETRY).is_ok(),
                None => self.touched.recv().is_ok(),
            };
            let since = Instant::now();
            while since.elapsed() < LONGEST_WAIT && self.touched.recv_timeout(QUIET).is_ok() {}
            let mut sources = self.read(read);
            let failure = sources.as_ref().err().cloned();
            if std::mem::replace(&mut last_failure, failure) == last_failure && !is_touched {
                continue;
            }
            if let Ok(sources) = &mut sources {
                // An empty file is most likely half saved.
                sources.retain(|source| !source.is_blank());
            }
            drop(jobs.send(Job::Reload(sources)));
        }
    }
}
