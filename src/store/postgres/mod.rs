//! PostgreSQL, as relational tables or as JSONB documents.
//!
//! Both layouts take and give records as JSON, so they differ only in their SQL. A small commit and
//! a hierarchy are one statement each. No name or value is ever part of a statement's text.

#[cfg(feature = "cluster")]
mod shared;
mod tls;

use super::document::{from_json, in_pieces, parse};
use super::{
    Backend, Batch, CHANGED, Datum, FORMAT, Fragment, GONE, Header, IN_USE, Lookup, Membership, Op,
    Outcome, check_format,
};
use crate::value::Map;
use postgres::error::SqlState;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::ToSql;
use postgres::{Client, Row, Statement};
use std::time::Duration;
use tls::Settings;

/// The most changes that go in one statement.
const PIECE: usize = 20_000;
/// A killed writer's lock lasts until the server notices, which takes it a moment.
const LOCK_TRIES: u32 = 20;
const LOCK_PAUSE: Duration = Duration::from_millis(50);

/// The SQL in which one layout differs from the other.
struct Layout {
    name: &'static str,
    tables: &'static str,
    /// An expression for the JSON of the element `e`.
    select: &'static str,
    /// Common table expressions that write `put` and clear up after `gone`.
    write: &'static str,
}

const RELATIONAL: Layout = Layout {
    name: "relational",
    tables: "
        CREATE TABLE metarete_elements (id bigint PRIMARY KEY, kind text NOT NULL, \
            stored boolean NOT NULL, term boolean,
            name text, label text, source bigint, target bigint, directed boolean, \
            key text, extra text);
        CREATE TABLE metarete_attributes (element bigint NOT NULL, key text NOT NULL, \
            value jsonb NOT NULL);
        CREATE INDEX ON metarete_attributes (element);",
    select: "(to_jsonb(e) || jsonb_build_object('attributes',
        (SELECT jsonb_object_agg(a.key, a.value) FROM metarete_attributes a \
            WHERE a.element = e.id)))::text",
    write: "
        written AS (INSERT INTO metarete_elements SELECT (r).* \
            FROM put, jsonb_populate_record(NULL::metarete_elements, d) r
            ON CONFLICT (id) DO UPDATE SET kind = excluded.kind, stored = excluded.stored, \
                extra = excluded.extra,
                source = excluded.source, target = excluded.target, key = excluded.key),
        cleared AS (DELETE FROM metarete_attributes
            WHERE element = ANY (ARRAY (SELECT (d->>'id')::bigint FROM put \
                UNION ALL SELECT id FROM gone))),
        filled AS (INSERT INTO metarete_attributes SELECT (d->>'id')::bigint, key, value \
            FROM put, jsonb_each(d->'attributes'))",
};

const DOCUMENT: Layout = Layout {
    name: "document",
    tables: "
        CREATE TABLE metarete_elements (id bigint PRIMARY KEY, document jsonb NOT NULL,
            stored boolean GENERATED ALWAYS AS ((document->'stored')::boolean) STORED,
            name text GENERATED ALWAYS AS (document->>'name') STORED,
            source bigint GENERATED ALWAYS AS ((document->'source')::bigint) STORED,
            target bigint GENERATED ALWAYS AS ((document->'target')::bigint) STORED);",
    select: "e.document::text",
    write: "written AS (INSERT INTO metarete_elements (id, document) \
            SELECT (d->>'id')::bigint, d FROM put
        ON CONFLICT (id) DO UPDATE SET document = excluded.document)",
};

/// The tables and indexes that both layouts have. Names get a hash index, which takes any length.
const SHARED_TABLES: &str = "
    CREATE INDEX ON metarete_elements USING hash (name) WHERE name IS NOT NULL;
    CREATE INDEX ON metarete_elements (source, target) WHERE source IS NOT NULL;
    CREATE INDEX ON metarete_elements (target) WHERE target IS NOT NULL;
    CREATE TABLE metarete_members (container bigint, member bigint, position bigint NOT NULL, \
        PRIMARY KEY (container, member));
    CREATE INDEX ON metarete_members (member);
    CREATE TABLE metarete_notes (key text PRIMARY KEY, value bytea NOT NULL);
    CREATE TABLE metarete_store (format integer NOT NULL, layout text NOT NULL, header jsonb);";

/// Applies one piece of a batch. The statement fails, by dividing by zero, unless the header has
/// the commit `$7` and the stamp `$8`.
const WRITE: &str = "
    WITH put AS (SELECT d FROM jsonb_array_elements($1::text::jsonb) d),
        gone AS (SELECT unnest($2::bigint[]) AS id),
        {write},
        deleted AS (DELETE FROM metarete_elements WHERE id = ANY ($2)),
        detached AS (DELETE FROM metarete_members WHERE container = ANY ($2) OR member = ANY ($2)),
        linked AS (INSERT INTO metarete_members SELECT container, member, \"order\"
            FROM jsonb_to_recordset($3::text::jsonb) \
                AS l (container bigint, member bigint, \"order\" bigint)
            ON CONFLICT (container, member) DO UPDATE SET position = excluded.position),
        unlinked AS (DELETE FROM metarete_members m
            USING jsonb_to_recordset($4::text::jsonb) AS l (container bigint, member bigint)
            WHERE m.container = l.container AND m.member = l.member),
        notes AS (SELECT * FROM jsonb_to_recordset($5::text::jsonb) AS n (key text, value text)),
        noted AS (INSERT INTO metarete_notes SELECT key, decode(value, 'hex') FROM notes \
            WHERE value IS NOT NULL
            ON CONFLICT (key) DO UPDATE SET value = excluded.value),
        dropped AS (DELETE FROM metarete_notes WHERE key = ANY (ARRAY (SELECT key FROM notes \
            WHERE value IS NULL))),
        stamped AS (UPDATE metarete_store SET format = {format}, header = $6::text::jsonb
            WHERE coalesce((header->>'commit')::bigint, 0) = $7 \
                AND coalesce((header->>'stamp')::bigint, 0) = $8
            RETURNING 1)
    SELECT 1 / (SELECT count(*) FROM stamped)";

const HIERARCHY: &str = "
    WITH RECURSIVE inside (id) AS (
            SELECT id FROM metarete_elements WHERE name = $1
            UNION SELECT m.member FROM inside JOIN metarete_members m ON m.container = inside.id),
        ids AS (SELECT ARRAY (SELECT id FROM inside) AS inside),
        ends AS (SELECT unnest(ARRAY [source, target]) AS id FROM metarete_elements
            WHERE id = ANY ((SELECT inside FROM ids)::bigint[]) AND source IS NOT NULL)
    SELECT {select}, NULL::bigint, NULL::bigint, NULL::bigint FROM metarete_elements e
        WHERE id = ANY (ARRAY (SELECT id FROM inside UNION SELECT id FROM ends))
    UNION ALL SELECT NULL, * FROM metarete_members \
        WHERE container = ANY ((SELECT inside FROM ids)::bigint[])";

/// Who connects, which decides whether the lock is taken and what a missing store means.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// A helper, which takes no lock.
    Reader,
    /// A writer, which makes the store if there is none.
    Opener,
    /// A writer that has lost its connection.
    Returner,
}

pub(super) struct Postgres {
    settings: Settings,
    client: Client,
    layout: &'static Layout,
    /// The prepared statements, by the template that each was made from.
    statements: Map<&'static str, Statement>,
}

/// Puts an error into words. A division by zero is how [`WRITE`] says that the header has changed.
fn cause(error: postgres::Error) -> String {
    match (error.as_db_error(), std::error::Error::source(&error)) {
        (Some(refusal), _) if *refusal.code() == SqlState::DIVISION_BY_ZERO => CHANGED.into(),
        (Some(refusal), _) => format!("the server says: {}", refusal.message()),
        (None, Some(source)) => format!("{error}: {source}"),
        (None, None) => error.to_string(),
    }
}

/// A row is a record's JSON, or null and then a membership.
fn op(row: &Row) -> Outcome<Op> {
    let number = |column: usize| {
        row.try_get::<_, i64>(column)
            .map(|number| number as u64)
            .map_err(cause)
    };
    match row.try_get::<_, Option<&str>>(0).map_err(cause)? {
        Some(json) => Ok(Op::Put(from_json(&parse(json)?)?)),
        None => Ok(Op::Link(Membership {
            container: number(1)?,
            member: number(2)?,
            order: number(3)?,
        })),
    }
}

fn json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

fn signed(ids: &[u64]) -> Vec<i64> {
    ids.iter().map(|&id| id as i64).collect()
}

/// The last two parameters of [`WRITE`].
fn condition(expected: Header) -> [i64; 2] {
    [expected.commit as i64, expected.stamp as i64]
}

fn layout_named(name: &str) -> Outcome<&'static Layout> {
    [&RELATIONAL, &DOCUMENT]
        .into_iter()
        .find(|layout| layout.name == name)
        .ok_or_else(|| "the layout is `relational` or `document`".into())
}

/// Runs a query that gives one boolean.
fn ask(client: &mut Client, sql: &str) -> Outcome<bool> {
    let row = client.query_one(sql, &[]).map_err(cause)?;
    row.try_get(0).map_err(cause)
}

/// Takes the writer's lock on the current schema. The server lets go of it when the session ends.
fn lock(client: &mut Client) -> Outcome<()> {
    let sql = "SELECT pg_try_advisory_lock(1296519764, hashtext(coalesce(current_schema(), '')))";
    let mut tries = 0;
    while !ask(client, sql)? {
        tries += 1;
        if tries == LOCK_TRIES {
            return Err(IN_USE.into());
        }
        std::thread::sleep(LOCK_PAUSE);
    }
    Ok(())
}

impl Postgres {
    pub fn open(url: &str, role: Role) -> Outcome<Self> {
        let settings = Settings::parse(url)?;
        let (client, layout) = Self::connect(&settings, role)?;
        Ok(Self {
            settings,
            client,
            layout,
            statements: Map::default(),
        })
    }

    fn connect(settings: &Settings, role: Role) -> Outcome<(Client, &'static Layout)> {
        let asked = settings.layout.as_deref().map(layout_named).transpose()?;
        let mut client = settings
            .config
            .connect(settings.tls.clone())
            .map_err(cause)?;
        // Every statement but a scan goes by an index, and that must not depend on how fresh the
        // statistics are.
        let session =
            "SET synchronous_commit = on; SET jit = off; SET plan_cache_mode = force_generic_plan;
            SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off";
        client.batch_execute(session).map_err(cause)?;
        if role != Role::Reader {
            lock(&mut client)?;
        }
        let exists =
            "SELECT to_regclass(quote_ident(current_schema()) || '.metarete_store') IS NOT NULL";
        if !ask(&mut client, exists)? {
            match role {
                Role::Reader => return Err("there is no store there".into()),
                Role::Returner => return Err(GONE.into()),
                Role::Opener => {}
            }
            let Layout { name, tables, .. } = asked.unwrap_or(&RELATIONAL);
            client
                .batch_execute(&format!(
                    "{tables} {SHARED_TABLES} \
                     INSERT INTO metarete_store VALUES ({FORMAT}, '{name}')"
                ))
                .map_err(cause)?;
        }
        let row = client
            .query_one("SELECT format, layout FROM metarete_store", &[])
            .map_err(|error| super::damaged(cause(error)))?;
        check_format(row.try_get::<_, i32>(0).map_err(cause)?.max(0) as u32)?;
        let found = layout_named(row.try_get(1).map_err(cause)?)?;
        if asked.is_some_and(|asked| asked.name != found.name) {
            return Err(format!(
                "it has the {} layout; copy it to another database to change that",
                found.name
            ));
        }
        Ok((client, found))
    }

    /// Prepares a statement once, with the layout's SQL in place of `{select}` and `{write}`.
    fn prepare(&mut self, template: &'static str) -> Outcome<Statement> {
        if !self.statements.contains_key(template) {
            let sql = template
                .replace("{select}", self.layout.select)
                .replace("{write}", self.layout.write)
                .replace("{format}", &FORMAT.to_string());
            self.statements
                .insert(template, self.client.prepare(&sql).map_err(cause)?);
        }
        Ok(self.statements[template].clone())
    }

    fn each_row(
        &mut self,
        template: &'static str,
        parameters: &[&(dyn ToSql + Sync)],
        mut visit: impl FnMut(&Row) -> Outcome<()>,
    ) -> Outcome<()> {
        let statement = self.prepare(template)?;
        let mut rows = self
            .client
            .query_raw(&statement, parameters.iter().copied())
            .map_err(cause)?;
        while let Some(row) = rows.next().map_err(cause)? {
            visit(&row)?;
        }
        Ok(())
    }

    fn fragment(
        &mut self,
        template: &'static str,
        parameters: &[&(dyn ToSql + Sync)],
    ) -> Outcome<Fragment> {
        let mut found = Fragment::default();
        self.each_row(template, parameters, |row| op(row).map(|op| found.add(op)))?;
        Ok(found)
    }
}

impl Backend for Postgres {
    fn scan(&mut self, with_stored: bool, visit: &mut dyn FnMut(Op) -> Outcome<()>) -> Outcome<()> {
        self.each_row(
            "SELECT {select} FROM metarete_elements e WHERE $1 OR NOT stored ORDER BY id",
            &[&with_stored],
            |row| visit(op(row)?),
        )?;
        self.each_row("SELECT NULL::text, * FROM metarete_members", &[], |row| {
            visit(op(row)?)
        })?;
        self.each_row("SELECT key, value FROM metarete_notes", &[], |row| {
            visit(Op::Note(
                row.try_get(0).map_err(cause)?,
                Some(row.try_get(1).map_err(cause)?),
            ))
        })
    }

    fn read(&mut self, lookup: Lookup<'_>) -> Outcome<Fragment> {
        match lookup {
            Lookup::Records(ids) => self.fragment(
                "SELECT {select} FROM metarete_elements e WHERE id = ANY ($1)",
                &[&signed(ids)],
            ),
            Lookup::Named(names) => {
                let names: Vec<String> = names.iter().map(Datum::to_text).collect();
                self.fragment(
                    "SELECT {select} FROM unnest($1::text[]) wanted \
                     JOIN metarete_elements e ON e.name = wanted",
                    &[&names],
                )
            }
            Lookup::EdgesAt(ids) => self.fragment(
                "SELECT {select} FROM metarete_elements e \
                 WHERE source = ANY ($1) OR target = ANY ($1)",
                &[&signed(ids)],
            ),
            Lookup::EdgesBetween(from, to) => self.fragment(
                "SELECT {select} FROM metarete_elements e WHERE source = $1 AND target = $2",
                &[&(from as i64), &(to as i64)],
            ),
            Lookup::MembersOf(ids) => self.fragment(
                "SELECT NULL::text, * FROM metarete_members WHERE container = ANY ($1)",
                &[&signed(ids)],
            ),
            Lookup::ContainersOf(ids) => self.fragment(
                "SELECT NULL::text, * FROM metarete_members WHERE member = ANY ($1)",
                &[&signed(ids)],
            ),
            Lookup::Hierarchy(name) => self.fragment(HIERARCHY, &[&name.to_text()]),
        }
    }

    fn header(&mut self) -> Outcome<Option<Header>> {
        let statement = self.prepare("SELECT header::text FROM metarete_store")?;
        let row = self
            .client
            .query_opt(&statement, &[])
            .map_err(cause)?
            .ok_or(GONE)?;
        row.try_get::<_, Option<&str>>(0)
            .map_err(cause)?
            .map(parse)
            .transpose()
    }

    fn write(&mut self, batch: &Batch, mut expected: Header) -> Outcome<()> {
        let statement = self.prepare(WRITE)?;
        // One statement is atomic by itself, so only a batch of several pieces needs a transaction.
        let is_long = batch.len > PIECE;
        let client = &mut self.client;
        if is_long {
            client.batch_execute("BEGIN").map_err(cause)?;
        }
        let sent = in_pieces(batch, PIECE, |piece| {
            let put = json(&piece.put);
            let link = json(&piece.link);
            let unlink = json(&piece.unlink);
            let notes = json(&piece.notes);
            let header = json(&batch.header);
            // Each further piece finds the header that the first has written.
            let [commit, stamp] = condition(expected);
            expected = batch.header;
            client
                .execute(
                    &statement,
                    &[
                        &put,
                        &signed(&piece.delete),
                        &link,
                        &unlink,
                        &notes,
                        &header,
                        &commit,
                        &stamp,
                    ],
                )
                .map(drop)
                .map_err(cause)
        });
        if !is_long {
            return sent;
        }
        let end = if sent.is_ok() { "COMMIT" } else { "ROLLBACK" };
        let ended = client.batch_execute(end).map_err(cause);
        sent.and(ended)
    }

    fn recover(&mut self) -> Outcome<()> {
        if self.client.is_valid(Duration::from_secs(5)).is_err() {
            (self.client, self.layout) = Self::connect(&self.settings, Role::Returner)?;
            self.statements.clear();
        }
        Ok(())
    }

    #[cfg(feature = "cluster")]
    fn shared(&mut self) -> Option<&mut dyn super::Shared> {
        Some(self)
    }
}
