//! The SQLite connection and its schema, and how one change is applied to the indexed tables.

use super::checksum::{checksum, sealed, unsealed};
use super::error::Attempt;
use super::files::APPLICATION_ID;
use crate::store::{Datum, FORMAT, Header, Op, Record, damaged, encode};
use rusqlite::{Connection, OpenFlags, Params, Row, params};
use std::path::Path;

/// Larger files are checked by their checksums alone when they are opened.
const CHECKED_ON_OPEN: u64 = 32 << 20;
/// The log is moved to the file when it has this many pages, which is SQLite's default.
const LOG_PAGES: u32 = 1000;
const USE_LOG: &str = "PRAGMA journal_mode = WAL";

const TABLES: &str = "
    CREATE TABLE header (one INTEGER PRIMARY KEY CHECK (one = 1), value BLOB NOT NULL);
    CREATE TABLE elements (id INTEGER PRIMARY KEY, stored INTEGER NOT NULL, name TEXT, \
        source INTEGER, target INTEGER,
        record BLOB NOT NULL);
    CREATE TABLE members (container INTEGER, member INTEGER, position INTEGER NOT NULL, \
        checksum INTEGER NOT NULL,
        PRIMARY KEY (container, member)) WITHOUT ROWID;
    CREATE TABLE notes (key TEXT PRIMARY KEY, value BLOB NOT NULL);
    CREATE TABLE journal (number INTEGER PRIMARY KEY, changes BLOB NOT NULL);";
pub(super) const INDEXES: &str = "
    CREATE INDEX by_name ON elements (name) WHERE name IS NOT NULL;
    CREATE INDEX by_source ON elements (source, target) WHERE source IS NOT NULL;
    CREATE INDEX by_target ON elements (target) WHERE target IS NOT NULL;
    CREATE INDEX by_member ON members (member);";

pub(super) struct Database {
    pub connection: Connection,
}

impl Database {
    /// Opens and locks the file, which has `size` bytes, and makes the tables if it has none.
    pub fn open(path: &Path, size: u64) -> Attempt<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE
            | OpenFlags::SQLITE_OPEN_CREATE
            | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(path, flags)?;
        connection.busy_timeout(std::time::Duration::from_millis(100))?;
        connection.set_prepared_statement_cache_capacity(32);
        // On macOS, a plain sync leaves the data in the drive's cache. Elsewhere `fullfsync` does nothing.
        connection.execute_batch(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; \
             PRAGMA cache_size = -32768; BEGIN EXCLUSIVE",
        )?;
        let database = Self { connection };
        let connection = &database.connection;
        let count_tables = "SELECT count(*) = 0 FROM sqlite_schema";
        let is_new: bool = connection.query_row(count_tables, [], |row| row.get(0))?;
        if is_new {
            connection.execute_batch(&format!(
                "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}; \
                 {TABLES} {INDEXES}"
            ))?;
        } else if size <= CHECKED_ON_OPEN {
            database.expect_ok("PRAGMA quick_check(1)")?;
        }
        connection.execute_batch("COMMIT; PRAGMA journal_size_limit = 16777216")?;
        if is_new {
            connection.execute_batch(USE_LOG)?;
        }
        Ok(database)
    }

    /// Opens a file that no one will change, with no lock and no look at its log.
    pub fn open_immutable(path: &Path) -> Attempt<Self> {
        let bytes = path.as_os_str().as_encoded_bytes().iter();
        let encoded: String = bytes.map(|byte| format!("%{byte:02x}")).collect();
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY
            | OpenFlags::SQLITE_OPEN_URI
            | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(format!("file:{encoded}?immutable=1"), flags)?;
        Ok(Self { connection })
    }

    /// Whether a writer has begun to write, and has not closed it since.
    pub fn is_marked_in_use(&self) -> Attempt<bool> {
        let sql = "SELECT count(*) > 0 FROM sqlite_schema WHERE name = 'in_use'";
        Ok(self.connection.query_row(sql, [], |row| row.get(0))?)
    }

    /// Commits go to the log first, so from now on the file alone is not the store. The mark goes into the file itself, so
    /// that a copy without the log can be told from a whole store.
    pub fn mark_in_use(&self) -> Attempt<()> {
        self.connection.execute_batch(USE_LOG)?;
        if !self.is_marked_in_use()? {
            self.connection
                .execute_batch("CREATE TABLE in_use (unused)")?;
            self.empty_log()?;
        }
        Ok(())
    }

    pub fn unmark(&self) -> Attempt<()> {
        Ok(self
            .connection
            .execute_batch("DROP TABLE IF EXISTS in_use")?)
    }

    /// Moves all commits from the log to the file.
    pub fn empty_log(&self) -> Attempt<()> {
        Ok(self
            .connection
            .execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?)
    }

    /// While it is frozen the file stays as it is, and the log grows instead.
    pub fn set_frozen(&self, is_frozen: bool) -> Attempt<()> {
        let pages = if is_frozen { 0 } else { LOG_PAGES };
        Ok(self
            .connection
            .execute_batch(&format!("PRAGMA wal_autocheckpoint = {pages}"))?)
    }

    pub fn header(&self) -> Attempt<Option<Header>> {
        let mut header = None;
        self.each_row("SELECT value FROM header", [], |row| {
            header = Some(Header::decode(unsealed(row, 0)?)?);
            Ok(())
        })?;
        Ok(header)
    }

    /// Gives it this release's format, as a part of the transaction in hand.
    pub fn migrate(&self) -> Attempt<()> {
        let mut statement = self.connection.prepare_cached("PRAGMA user_version")?;
        if statement.query_row([], |row| row.get::<_, u32>(0))? != FORMAT {
            self.connection
                .pragma_update(None, "user_version", FORMAT)?;
        }
        Ok(())
    }

    /// Runs one of SQLite's own checks, and fails with its verdict unless that is "ok".
    pub fn expect_ok(&self, check: &str) -> Attempt<()> {
        let verdict: String = self.connection.query_row(check, [], |row| row.get(0))?;
        if verdict == "ok" {
            Ok(())
        } else {
            Err(damaged(verdict.lines().last().unwrap_or_default()).into())
        }
    }

    pub fn execute(&self, sql: &str, parameters: impl Params) -> Attempt<()> {
        self.connection.prepare_cached(sql)?.execute(parameters)?;
        Ok(())
    }

    pub fn each_row(
        &self,
        sql: &str,
        parameters: impl Params,
        mut visit: impl FnMut(&Row<'_>) -> Attempt<()>,
    ) -> Attempt<()> {
        let mut statement = self.connection.prepare_cached(sql)?;
        let mut rows = statement.query(parameters)?;
        while let Some(row) = rows.next()? {
            visit(row)?;
        }
        Ok(())
    }

    pub fn apply(&self, op: Op) -> Attempt<()> {
        match op {
            Op::Put(record) => self.put(&record),
            Op::Delete(id) => {
                self.execute("DELETE FROM elements WHERE id = ?", [id as i64])?;
                self.execute("DELETE FROM members WHERE container = ?", [id as i64])?;
                self.execute("DELETE FROM members WHERE member = ?", [id as i64])
            }
            Op::Link(link) => {
                let values = [
                    link.container as i64,
                    link.member as i64,
                    link.order as i64,
                    checksum(link).into(),
                ];
                self.execute("INSERT OR REPLACE INTO members VALUES (?, ?, ?, ?)", values)
            }
            Op::Unlink(container, member) => self.execute(
                "DELETE FROM members WHERE container = ? AND member = ?",
                [container as i64, member as i64],
            ),
            Op::Note(key, Some(value)) => self.execute(
                "INSERT OR REPLACE INTO notes VALUES (?, ?)",
                params![key, sealed(value)],
            ),
            Op::Note(key, None) => self.execute("DELETE FROM notes WHERE key = ?", [key]),
        }
    }

    /// Updates the row in place if its ends are the same, which leaves the indexes alone.
    fn put(&self, record: &Record) -> Attempt<()> {
        let id = record.id as i64;
        let source = record.ends.map(|[source, _]| source as i64);
        let target = record.ends.map(|[_, target]| target as i64);
        let name = record.node_name().map(Datum::to_text);
        let bytes = sealed(encode(record));
        let update = "UPDATE elements SET stored = ?, record = ? WHERE id = ? \
                      AND source IS ? AND target IS ?";
        let changed = self.connection.prepare_cached(update)?.execute(params![
            record.stored,
            bytes,
            id,
            source,
            target
        ])?;
        if changed > 0 {
            return Ok(());
        }
        self.execute(
            "INSERT OR REPLACE INTO elements VALUES (?, ?, ?, ?, ?, ?)",
            params![id, record.stored, name, source, target, bytes],
        )
    }
}

#[cfg(test)]
mod tests {
    use super::Database;

    /// Only macOS acts on it: <https://www.sqlite.org/pragma.html#pragma_fullfsync>.
    #[test]
    fn a_sync_goes_through_the_cache_of_the_drive() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open(&folder.path().join("store"), 0)
            .ok()
            .unwrap();
        let setting = |name| {
            database
                .connection
                .pragma_query_value(None, name, |row| row.get::<_, u8>(0))
                .unwrap()
        };
        assert_eq!((setting("fullfsync"), setting("synchronous")), (1, 2));
    }
}
