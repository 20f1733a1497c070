//! Several processes on one store. Each stages its changes in a table, and the writer has the
//! server apply them all in one transaction, so they need not pass through the writer and no reader
//! sees a part of them.

use super::link::cause;
use super::sql::WRITE;
use super::{Postgres, condition, json, op};
use crate::store::document::in_pieces;
use crate::store::{Batch, Header, Op, Outcome, Shared};
use std::sync::LazyLock;

const DROP: &str = "DROP TABLE IF EXISTS metarete_staged";
const CREATE: &str = "CREATE UNLOGGED TABLE metarete_staged (number bigserial PRIMARY KEY, \
                      job bigint, put text, link text)";

/// The usual write, with the records and the memberships from the staged piece whose number is
/// given for both.
static WRITE_STAGED: LazyLock<String> = LazyLock::new(|| {
    WRITE
        .replace(
            "$1::text",
            "(SELECT put FROM metarete_staged WHERE number = $1)",
        )
        .replace(
            "$3::text",
            "(SELECT link FROM metarete_staged WHERE number = $3)",
        )
});

impl Postgres {
    fn apply_staged(
        &mut self,
        job: u64,
        pieces: u64,
        header: Header,
        mut expected: Header,
    ) -> Outcome<()> {
        let listing = "SELECT number FROM metarete_staged WHERE job = $1 ORDER BY number";
        let rows = self
            .link
            .exchange(async |client| client.query(listing, &[&(job as i64)]).await)?;
        // The server empties an unlogged table when it recovers from a crash.
        if rows.len() as u64 != pieces {
            return Err("some of the staged changes are gone".into());
        }
        for row in rows {
            let number: i64 = row.try_get(0).map_err(cause)?;
            let none: &[i64] = &[];
            // Each further piece finds the header that the first has written.
            let [commit, stamp] = condition(expected);
            expected = header;
            self.execute(
                &WRITE_STAGED,
                &[
                    &number,
                    &none,
                    &number,
                    &"[]",
                    &"[]",
                    &json(&header),
                    &commit,
                    &stamp,
                ],
            )?;
        }
        self.set_staging(false)
    }
}

impl Shared for Postgres {
    fn identity(&mut self) -> Outcome<String> {
        let sql = "concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), \
            current_database(),
            tableoid, header) FROM metarete_store";
        self.link.value(sql)
    }

    fn scan_range(
        &mut self,
        ids: std::ops::Range<u64>,
        visit: &mut dyn FnMut(Op) -> Outcome<()>,
    ) -> Outcome<()> {
        let start = ids.start as i64;
        let end = ids.end as i64;
        for sql in [
            "SELECT {select} FROM metarete_elements e WHERE id >= $1 AND id < $2",
            "SELECT NULL::text, * FROM metarete_members WHERE container >= $1 AND container < $2",
        ] {
            self.each_row(sql, &[&start, &end], |row| visit(op(row)?))?;
        }
        Ok(())
    }

    fn set_staging(&mut self, is_wanted: bool) -> Outcome<()> {
        self.link
            .run(&format!("{DROP}; {}", if is_wanted { CREATE } else { "" }))
    }

    fn stage(&mut self, job: u64, batch: &Batch) -> Outcome<u64> {
        let mut pieces = 0;
        in_pieces(batch, usize::MAX, |piece| {
            pieces += 1;
            self.execute(
                "INSERT INTO metarete_staged (job, put, link) VALUES ($1, $2, $3)",
                &[&(job as i64), &json(&piece.put), &json(&piece.link)],
            )
        })?;
        Ok(pieces)
    }

    fn commit_staged(
        &mut self,
        job: u64,
        pieces: u64,
        header: Header,
        expected: Header,
    ) -> Outcome<()> {
        self.commit(true, |store| {
            store.apply_staged(job, pieces, header, expected)
        })
    }
}
