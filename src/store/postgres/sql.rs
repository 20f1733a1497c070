//! The tables of the two layouts, and the statements that are too long to stand where they are used.

use crate::store::{FORMAT, Outcome};

/// The SQL in which one layout differs from the other.
pub(super) struct Layout {
    pub name: &'static str,
    tables: &'static str,
    /// Gives a replica identity to the tables that have no primary key. Without one, a table that is in a publication
    /// refuses updates and deletions.
    pub identities: &'static str,
    /// An expression for the JSON of the element `e`.
    select: &'static str,
    /// Common table expressions that write `put` and clear up after `gone`.
    write: &'static str,
}

pub(super) const RELATIONAL: Layout = Layout {
    name: "relational",
    identities: "ALTER TABLE metarete_store REPLICA IDENTITY FULL; ALTER TABLE metarete_attributes REPLICA IDENTITY FULL",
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
    identities: "ALTER TABLE metarete_store REPLICA IDENTITY FULL",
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
pub(super) const WRITE: &str = "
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

pub(super) const HIERARCHY: &str = "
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

impl Layout {
    pub fn named(name: &str) -> Outcome<&'static Self> {
        [&RELATIONAL, &DOCUMENT]
            .into_iter()
            .find(|layout| layout.name == name)
            .ok_or_else(|| "the layout is `relational` or `document`".into())
    }

    /// The statements that make an empty store.
    pub fn creation(&self) -> String {
        let Self {
            name,
            tables,
            identities,
            ..
        } = self;
        format!(
            "{tables} {SHARED_TABLES} {identities}; INSERT INTO metarete_store VALUES ({FORMAT}, '{name}')"
        )
    }

    /// Puts this layout's SQL in place of `{select}` and `{write}`.
    pub fn fill_in(&self, template: &str) -> String {
        template
            .replace("{select}", self.select)
            .replace("{write}", self.write)
            .replace("{format}", &FORMAT.to_string())
    }
}
