//! An open back end, and what a commit to it takes beyond the write itself.

use crate::report::Error;
use crate::store::{Access, Backend, Batch, Header, IN_USE, Outcome, Visit, ops};
use crate::syntax::{Diagnostic, Severity};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// After a failure that may pass, a commit is tried again at once, and then with pauses from this one on, for this long.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const RETRY_TIME: Duration = Duration::from_secs(5);

/// The commits since a scan began, each with the header that it followed.
type RedoLog = Vec<(Header, Batch)>;

pub(crate) struct Connection {
    /// The store's URL without its password, so that it is safe to show.
    name: String,
    backend: Mutex<Box<dyn Backend>>,
    /// There is one during a scan that is not isolated. It is locked before the back end, and for all of a commit.
    redo: Mutex<Option<RedoLog>>,
    /// It is held during a scan.
    scanning: Mutex<()>,
}

/// `doing` completes "cannot … the store".
fn store_error(name: &str, doing: &str, cause: &str) -> Error {
    let mut failure = Diagnostic::error(format!("cannot {doing} the store {name}: {cause}"));
    if cause == IN_USE {
        failure = failure.with_hint("if that is a daemon, ask it with `metarete ctl`, or stop it");
    }
    Error::Store(Box::new(failure))
}

impl Connection {
    pub fn new(name: String, backend: Box<dyn Backend>) -> Arc<Self> {
        Arc::new(Self {
            name,
            backend: Mutex::new(backend),
            redo: Mutex::default(),
            scanning: Mutex::default(),
        })
    }

    pub(super) fn open(url: &str, access: Access) -> Result<Arc<Self>, Error> {
        let name = crate::store::without_password(url);
        let backend = crate::store::connect(url, access)
            .map_err(|cause| store_error(&name, "open", &cause))?;
        Ok(Self::new(name, backend))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// An error that names this store. `doing` completes "cannot … the store".
    pub fn error(&self, doing: &str, cause: &str) -> Error {
        store_error(&self.name, doing, cause)
    }

    /// `None` for a store that has never been written to.
    pub fn header(&self) -> Result<Option<Header>, Error> {
        self.with("read", |store| store.header())
    }

    /// Why it must not be called sound, although it opens.
    pub fn warning(&self) -> Option<Diagnostic> {
        let doubt = self.with("read", |store| Ok(store.doubt())).ok()??;
        Some(Diagnostic::new(
            Severity::Warning,
            format!("the store {}: {doubt}", self.name),
            None,
        ))
    }

    /// Makes a lost connection again.
    pub fn recover(&self) -> Result<(), Error> {
        self.with("reach", |store| store.recover())
    }

    /// Commits the batch on top of `expected`, the header that the caller last saw. Gives the new
    /// header.
    pub(super) fn write(&self, mut batch: Batch, expected: Header) -> Result<Header, Error> {
        batch.header = batch.header.following(expected);
        let header = batch.header;
        let mut redo = self.redo();
        self.commit([expected, header], |store| store.write(&batch, expected))?;
        if let Some(log) = &mut *redo {
            log.push((expected, batch));
        }
        Ok(header)
    }

    fn redo(&self) -> MutexGuard<'_, Option<RedoLog>> {
        self.redo.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Visits changes that make an empty store what this one was after some commit, and gives the header of that. Commits
    /// go on meanwhile.
    ///
    /// Where the back end cannot hide them from the scan, this is a *fuzzy* backup: the commits are logged, and visited
    /// after it. A change says what a thing is to be, and not how it differs, so it does no harm if the scan has seen it.
    pub(super) fn scan_beside_writes(&self, visit: Visit<'_>) -> Result<Header, Error> {
        let failed = |cause: String| self.error("back up", &cause);
        let _turn = self.scanning.lock().unwrap_or_else(PoisonError::into_inner);
        let (first, scanner) = self.with("back up", |store| {
            Ok((store.header()?.unwrap_or_default(), store.scanner()?))
        })?;
        if scanner.is_isolated {
            let header = (scanner.scan)(visit).map_err(failed)?.unwrap_or_default();
            if header.commit < first.commit {
                return Err(failed(
                    "a second connection has reached a replica that lags".into(),
                ));
            }
            return Ok(header);
        }
        let mut redo = self.redo();
        let mut header = self.header()?.unwrap_or_default();
        *redo = Some(RedoLog::new());
        drop(redo);
        let scanned = (scanner.scan)(visit);
        let mut redo = self.redo();
        let log = redo.take().expect("only one scan runs at a time");
        let last = self.header()?.unwrap_or_default();
        drop(redo);
        scanned.map_err(failed)?;
        let mut is_unbroken = true;
        for (before, batch) in log {
            is_unbroken &= before == header;
            header = batch.header;
            ops(&batch.bytes)
                .try_for_each(|op| visit(op?))
                .map_err(failed)?;
        }
        if is_unbroken && header == last {
            Ok(header)
        } else {
            Err(failed("another writer has changed it meanwhile".into()))
        }
    }

    /// Takes the store from the first header to the second.
    ///
    /// A connection can be lost just after the server has committed, so after a failure the store
    /// is asked. Only the commit itself can have given it this header's stamp. If it still has the old
    /// header, the commit has certainly not happened, and can be tried again.
    pub(super) fn commit(
        &self,
        [expected, header]: [Header; 2],
        mut write: impl FnMut(&mut dyn Backend) -> Outcome<()>,
    ) -> Result<(), Error> {
        debug_assert!(header.stamp != 0);
        self.with("write to", |store| {
            let mut first_failure = None;
            let mut pause = Duration::ZERO;
            while let Err(cause) = write(store) {
                let is_late = first_failure.get_or_insert_with(Instant::now).elapsed() > RETRY_TIME;
                let may_pass = store.may_pass(&cause) && !is_late;
                match store.recover().and_then(|()| store.header()) {
                    Ok(found) if found == Some(header) => break,
                    Ok(found) if may_pass && found.unwrap_or_default() == expected => {
                        std::thread::sleep(pause)
                    }
                    _ => return Err(cause),
                }
                pause = FIRST_PAUSE.max(2 * pause);
            }
            Ok(())
        })
    }

    /// Fails unless the store is still ours and as we last saw it. A lost connection is made again
    /// if it can be.
    pub(super) fn confirm(&self, expected: Header) -> Result<(), Error> {
        self.with("write to", |store| {
            if store.confirm(expected).is_ok() {
                return Ok(());
            }
            store.recover()?;
            store.confirm(expected)
        })
    }

    /// Runs `work` alone on the back end. `doing` is for the error.
    pub(super) fn with<T>(
        &self,
        doing: &str,
        work: impl FnOnce(&mut dyn Backend) -> Outcome<T>,
    ) -> Result<T, Error> {
        let mut backend = self.backend.lock().unwrap_or_else(PoisonError::into_inner);
        work(&mut **backend).map_err(|cause| self.error(doing, &cause))
    }
}
