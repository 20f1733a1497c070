//! `--watch`: reads the files again when they have been edited, and has the engine load them.
//!
//! The system tells at once of an edit in a folder. But it does not tell when a path comes to lead to another folder, as
//! when a link on it is swapped or a folder is made anew, and on some file systems it tells nothing. So the files are
//! also looked at every second. Either way, changes are debounced.

use super::job::Job;
use crossbeam_channel::{Receiver, Sender};
use metarete::Source;
use notify::{RecommendedWatcher, RecursiveMode, Watcher};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

/// An editor saves in several steps, so the files are read once they have been left alone for this
/// long.
const QUIET: Duration = Duration::from_millis(150);
/// Files that keep changing are read after this long all the same.
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// How often the files are looked at. While they cannot be read, it is not known which they import, so then they are read
/// this often.
const POLL: Duration = Duration::from_secs(1);

type Read = Box<dyn Fn() -> Result<Vec<Source>, String> + Send>;

/// Where a path leads, and what can be seen of that file without reading it.
#[derive(PartialEq)]
struct Fingerprint {
    target: PathBuf,
    size: u64,
    times: [Option<SystemTime>; 2],
}

fn fingerprint(path: &Path) -> Option<Fingerprint> {
    let file = path.metadata().ok()?;
    Some(Fingerprint {
        target: path.canonicalize().ok()?,
        size: file.len(),
        times: [file.modified().ok(), file.created().ok()],
    })
}

struct Follower {
    files: BTreeSet<PathBuf>,
    /// As they were just before the files were last read.
    fingerprints: Vec<Option<Fingerprint>>,
    watcher: Option<RecommendedWatcher>,
    touch: Sender<()>,
    touched: Receiver<()>,
}

/// Follows the files, and those that they come to import, until the process ends. `failure` tells why they
/// could not be read last, if so.
pub(super) fn follow(
    files: &[PathBuf],
    failure: Option<String>,
    read: Read,
    jobs: Sender<Job>,
) -> std::io::Result<()> {
    if files.is_empty() {
        return Ok(());
    }
    let (touch, touched) = crossbeam_channel::bounded(1);
    let mut follower = Follower {
        files: files.iter().cloned().collect(),
        fingerprints: Vec::new(),
        watcher: None,
        touch,
        touched,
    };
    follower.listen();
    follower.fingerprints = follower.look();
    let thread = std::thread::Builder::new().name("watch".into());
    thread.spawn(move || follower.reload_when_quiet(failure, &read, &jobs))?;
    Ok(())
}

impl Follower {
    /// A folder of tables counts with its files.
    fn look(&self) -> Vec<Option<Fingerprint>> {
        let inside = self
            .files
            .iter()
            .flat_map(std::fs::read_dir)
            .flatten()
            .flatten();
        let inside: BTreeSet<PathBuf> = inside.map(|entry| entry.path()).collect();
        self.files
            .iter()
            .chain(&inside)
            .map(|path| fingerprint(path))
            .collect()
    }

    /// Has the system tell of edits where the paths lead now. Where it cannot, looking will find them.
    fn listen(&mut self) {
        let both_ends = |file: &PathBuf| [std::path::absolute(file), file.canonicalize()];
        let paths: Vec<PathBuf> = self.files.iter().flat_map(both_ends).flatten().collect();
        let names: BTreeSet<OsString> = paths
            .iter()
            .filter_map(|path| path.file_name())
            .map(Into::into)
            .collect();
        let touch = self.touch.clone();
        let mut watcher =
            notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
                let is_ours =
                    |path: &PathBuf| path.file_name().is_some_and(|name| names.contains(name));
                let is_other = |event: notify::Event| {
                    event.kind.is_access()
                        || !(event.need_rescan() || event.paths.iter().any(is_ours))
                };
                if !event.is_ok_and(is_other) {
                    touch.try_send(()).unwrap_or_default();
                }
            });
        // It is the folder that is watched, because an editor may put a new file in the old one's place.
        let folders: BTreeSet<&Path> = paths.iter().filter_map(|path| path.parent()).collect();
        if let Ok(watcher) = &mut watcher {
            for folder in folders {
                drop(watcher.watch(folder, RecursiveMode::NonRecursive));
            }
        }
        self.watcher = watcher.ok();
    }

    /// Reads the files. If they import one that is not followed yet, or have changed meanwhile, they are read again. So no
    /// edit is missed, and the files are not from both sides of a swap.
    fn read(&mut self, read: &Read) -> Result<Vec<Source>, String> {
        let began = Instant::now();
        loop {
            self.fingerprints = self.look();
            let sources = read()?;
            let known = self.files.len();
            self.files.extend(
                sources
                    .iter()
                    .flat_map(Source::imports)
                    .map(|import| import.name().into()),
            );
            if self.files.len() > known {
                self.listen();
            } else if self.fingerprints == self.look() || began.elapsed() > LONGEST_WAIT {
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
            let is_touched =
                self.touched.recv_timeout(POLL).is_ok() || self.fingerprints != self.look();
            if is_touched {
                self.listen();
            } else if last_failure.is_none() {
                continue;
            }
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
