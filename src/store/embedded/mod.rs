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
mod scan;

use super::record::ops;
use super::{Backend, Batch, Fragment, GONE, Header, IN_USE, Lookup, Op, Outcome};
use super::{check_unchanged, decode, encode};
use checksum::{membership, sealed, unsealed};
use database::Database;
use error::{Attempt, Cause};
use files::{Claim, Files, inspect, open_files};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OptionalExtension, Row};
use std::path::Path;

/// Commits with more changes than this go to the journal.
const DIRECT: usize = 256;
/// Once the journal has more bytes than this, each commit folds twice its own size.
const LONG_JOURNAL: usize = 128 << 20;

pub(super) struct Embedded {
    database: Database,
    journal_bytes: usize,
    /// The files as the last transaction left them.
    files: Files,
    /// The claim is the last field, so that it is given up after the connection has closed.
    claim: Claim,
}

impl Drop for Embedded {
    fn drop(&mut self) {
        if self.check_files().is_err() {
            self.disown_files();
        }
    }
}

/// Opens the file, which has `size` bytes. Gives the size of its journal too.
fn connect(path: &Path, size: u64) -> Outcome<(Database, usize)> {
    let database = Database::open(path, size).map_err(Cause::into_message)?;
    let journal_bytes = journal::size(&database).map_err(Cause::into_message)?;
    Ok((database, journal_bytes))
}

impl Embedded {
    pub fn open(path: &Path) -> Outcome<Self> {
        let mut open = open_files();
        if path.canonicalize().is_ok_and(|path| open.contains(&path)) {
            return Err(IN_USE.into());
        }
        let size = inspect(path)?;
        // An absolute path cannot be taken for one of SQLite's special names.
        let absolute = std::path::absolute(path).map_err(|error| error.to_string())?;
        let (database, journal_bytes) = connect(&absolute, size)?;
        let claim = Claim::new(path.canonicalize().unwrap_or(absolute), &mut open);
        Ok(Self {
            database,
            journal_bytes,
            files: claim.files(),
            claim,
        })
    }

    /// Fails if the files have changed since the last transaction. SQLite holds them for itself
    /// alone, and so never looks whether someone has got round its lock.
    fn check_files(&self) -> Outcome<()> {
        let now = self.claim.files();
        self.files.database.check_untouched(now.database)?;
        self.files.log.check_untouched(now.log)
    }

    /// Keeps SQLite from writing what it remembers over files that are no longer as it left them.
    fn disown_files(&self) {
        drop(
            self.database
                .connection
                .set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true),
        );
    }

    /// Commits what `work` does, or rolls it back. `work` gives the journal's new size.
    fn transaction(&mut self, work: impl FnOnce(&Database) -> Attempt<usize>) -> Attempt<()> {
        self.check_files()?;
        let database = &self.database;
        database.execute("BEGIN", [])?;
        let result = work(database).and_then(|size| {
            database.execute("COMMIT", [])?;
            Ok(size)
        });
        if result.is_err() {
            // SQLite has rolled back by itself after some failures, and then refuses to again.
            drop(database.execute("ROLLBACK", []));
        }
        let now = self.claim.files();
        self.files.database.check_same_file(now.database)?;
        self.files = now;
        self.journal_bytes = result?;
        Ok(())
    }

    /// Folds the journal if it has anything, since only the tables have indexes.
    fn fold_journal(&mut self) -> Attempt<()> {
        let size = self.journal_bytes;
        if size == 0 {
            return Ok(());
        }
        self.transaction(|database| {
            journal::fold_all(database, size)?;
            Ok(0)
        })
    }

    fn look_up(&mut self, lookup: Lookup<'_>) -> Attempt<Fragment> {
        self.fold_journal()?;
        let database = &self.database;
        let mut found = Fragment::default();
        let mut record = |row: &Row<'_>| -> Attempt<()> {
            found.records.push(decode(unsealed(row, 0)?)?);
            Ok(())
        };
        let mut link = |row: &Row<'_>| -> Attempt<()> {
            found.memberships.push(membership(row)?);
            Ok(())
        };
        let for_ids = |ids: &[u64], sql: &str, visit: &mut dyn FnMut(&Row<'_>) -> Attempt<()>| {
            ids.iter()
                .try_for_each(|&id| database.each_row(sql, [id as i64], &mut *visit))
        };
        match lookup {
            Lookup::Records(ids) => {
                for_ids(ids, "SELECT record FROM elements WHERE id = ?", &mut record)?
            }
            Lookup::EdgesAt(ids) => for_ids(
                ids,
                "SELECT record FROM elements WHERE source = ?1 OR target = ?1",
                &mut record,
            )?,
            Lookup::MembersOf(ids) => {
                for_ids(ids, "SELECT * FROM members WHERE container = ?", &mut link)?
            }
            Lookup::ContainersOf(ids) => {
                for_ids(ids, "SELECT * FROM members WHERE member = ?", &mut link)?
            }
            Lookup::EdgesBetween(from, to) => database.each_row(
                "SELECT record FROM elements WHERE source = ? AND target = ?",
                [from as i64, to as i64],
                record,
            )?,
            Lookup::Named(names) => names.iter().try_for_each(|name| {
                database.each_row(
                    "SELECT record FROM elements WHERE name = ?",
                    [name.to_text()],
                    &mut record,
                )
            })?,
            Lookup::Hierarchy(name) => {
                // One transaction for all the lookups, since starting one costs more than a lookup
                // does.
                self.database.execute("BEGIN", [])?;
                let whole = super::hierarchy_by_levels(self, name);
                self.database.execute("COMMIT", [])?;
                return Ok(whole?);
            }
        }
        Ok(found)
    }
}

impl Backend for Embedded {
    fn scan(&mut self, with_stored: bool, visit: &mut dyn FnMut(Op) -> Outcome<()>) -> Outcome<()> {
        scan::scan(&self.database, with_stored, visit).map_err(Cause::into_message)
    }

    fn read(&mut self, lookup: Lookup<'_>) -> Outcome<Fragment> {
        self.look_up(lookup).map_err(Cause::into_message)
    }

    fn header(&mut self) -> Outcome<Option<Header>> {
        let read = |row: &Row<'_>| {
            Ok(unsealed(row, 0)
                .map_err(Cause::into_message)
                .and_then(Header::decode))
        };
        self.database
            .connection
            .query_row("SELECT value FROM header", [], read)
            .optional()
            .map_err(|error| Cause::from(error).into_message())?
            .transpose()
    }

    fn confirm(&mut self, expected: Header) -> Outcome<()> {
        self.check_files()?;
        check_unchanged(self.header()?, expected)
    }

    /// Another file at the path is not opened, because SQLite would apply the old file's log to it.
    fn recover(&mut self) -> Outcome<()> {
        if self.check_files().is_ok() {
            return Ok(());
        }
        self.files
            .database
            .check_same_file(self.claim.files().database)?;
        self.disown_files();
        // The old connection must close before the file is inspected.
        self.database.connection =
            Connection::open_in_memory().map_err(|error| Cause::from(error).into_message())?;
        let size = inspect(&self.claim.path)?;
        if size == 0 {
            return Err(GONE.into());
        }
        (self.database, self.journal_bytes) = connect(&self.claim.path, size)?;
        self.files = self.claim.files();
        Ok(())
    }

    fn write(&mut self, batch: &Batch, expected: Header) -> Outcome<()> {
        check_unchanged(self.header()?, expected)?;
        let mut size = self.journal_bytes;
        let work = |database: &Database| {
            database.migrate()?;
            database.execute(
                "INSERT OR REPLACE INTO header VALUES (1, ?)",
                [sealed(encode(&batch.header))],
            )?;
            if size == 0 && batch.len <= DIRECT {
                for op in ops(&batch.bytes) {
                    database.apply(op?)?;
                }
                return Ok(0);
            }
            if size > LONG_JOURNAL {
                size -= journal::fold(database, 2 * batch.bytes.len())?;
            }
            size += journal::append(database, &batch.bytes)?;
            Ok(size)
        };
        self.transaction(work).map_err(Cause::into_message)
    }

    fn check(&mut self) -> Outcome<()> {
        self.database
            .expect_ok("PRAGMA integrity_check(1)")
            .map_err(Cause::into_message)
    }
}
