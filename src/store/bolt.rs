//! Neo4j and other Bolt servers, as a flat graph: an `Element` node for each record, with `FROM`,
//! `TO` and `MEMBER` relationships. No name or value is ever part of a query's text.
//!
//! Bolt has no lock that ends with its connection. So a writer raises a heartbeat counter while it
//! lives, and an opener that sees no heartbeat takes the store over. Every commit checks that the
//! store is still its own, and as it left it.

use super::document::{Piece, from_json, in_pieces, parse};
use super::text_form::from_hex;
use super::{
    Backend, Batch, Datum, FORMAT, Fragment, GONE, Header, IN_USE, Lookup, Membership, Op, Outcome,
    check_format, check_unchanged, damaged,
};
use neo4rs::{BoltType, ConfigBuilder, Graph, Query, Row, Txn, query};
use std::collections::HashMap;
use std::hash::BuildHasher;
use std::time::{Duration, Instant};
use tokio::runtime::Runtime;

/// The most changes that are sent at once, and the most rows that are fetched at once.
const PIECE: usize = 2000;
/// The time between two heartbeats.
const BEAT: Duration = Duration::from_millis(300);
/// A writer that has had no heartbeat for this long is taken for dead.
const SILENCE: Duration = Duration::from_secs(3);
/// The longest that the server may take over one answer.
const TIMEOUT: Duration = Duration::from_secs(60);

const SCHEMA: [&str; 3] = [
    "CREATE CONSTRAINT metarete_id IF NOT EXISTS FOR (e:Element) REQUIRE e.id IS UNIQUE",
    "CREATE INDEX metarete_name IF NOT EXISTS FOR (e:Element) ON (e.name)",
    "CREATE CONSTRAINT metarete_note IF NOT EXISTS FOR (n:MetareteNote) REQUIRE n.key IS UNIQUE",
];
const LINKS: &str = "RETURN c.id AS container, m.id AS member, r.position AS position";

// The steps of a commit. Each runs once for every `row` of its parameter.
const DELETE_ELEMENT: &str = "MATCH (e:Element {id: row}) DETACH DELETE e";
const PUT_ELEMENT: &str = "MERGE (e:Element {id: row.id}) SET e.kind = row.kind, \
    e.name = row.name, e.stored = row.stored, e.document = row.document";
const DELETE_ENDS: &str = "MATCH (a:Element {id: row.a})-[r:FROM|TO]->(b:Element) DELETE r";
const UNLINK: &str = "MATCH (b:Element {id: row.b})<-[r:MEMBER]-(a:Element) \
    WHERE a.id = row.a DELETE r";
const LINK: &str = "MATCH (a:Element {id: row.a}) MATCH (b:Element {id: row.b}) \
    CREATE (a)-[:MEMBER {position: row.position}]->(b)";
const SET_NOTE: &str = "MERGE (n:MetareteNote {key: row.key}) SET n.value = row.value";
const DELETE_NOTE: &str = "MATCH (n:MetareteNote {key: row.key}) DELETE n";
/// An edge may come before its end, which then gets the rest of its properties later in the same
/// commit.
const MATCH_ENDS: &str = "MATCH (a:Element {id: row.a}) MERGE (b:Element {id: row.b})";

pub(super) struct Bolt {
    graph: Graph,
    /// This random text tells this writer from every other.
    token: String,
    /// The runtime is dropped last, since the connections live on it.
    runtime: Runtime,
}

/// What the writer's node says. Two readings differ if the writer is alive.
#[derive(PartialEq)]
struct Heartbeat {
    token: String,
    count: i64,
}

async fn with_timeout<T>(work: impl Future<Output = neo4rs::Result<T>>) -> Outcome<T> {
    let answer = tokio::time::timeout(TIMEOUT, work)
        .await
        .map_err(|_| "the server does not answer")?;
    answer.map_err(|error| error.to_string())
}

async fn each_row(
    transaction: &mut Txn,
    question: Query,
    mut visit: impl FnMut(Row) -> Outcome<()>,
) -> Outcome<()> {
    let mut rows = with_timeout(transaction.execute(question)).await?;
    while let Some(row) = with_timeout(rows.next(transaction.handle())).await? {
        visit(row)?;
    }
    Ok(())
}

/// Runs a query in an explicit transaction, because the driver would retry any other for a minute.
async fn ask(graph: &Graph, question: Query, visit: impl FnMut(Row) -> Outcome<()>) -> Outcome<()> {
    let mut transaction = with_timeout(graph.start_txn()).await?;
    each_row(&mut transaction, question, visit).await?;
    with_timeout(transaction.commit()).await
}

fn field<T: serde::de::DeserializeOwned>(row: &Row, name: &str) -> Outcome<T> {
    row.get(name).map_err(damaged)
}

fn header_in(row: &Row) -> Outcome<Option<Header>> {
    row.get::<String>("header")
        .ok()
        .map(|text| parse(&text))
        .transpose()
}

/// Reads a row that is either a record's document or a membership.
fn op(row: &Row) -> Outcome<Op> {
    let number = |name| field::<i64>(row, name).map(|number| number as u64);
    match row.get::<String>("document") {
        Ok(document) => Ok(Op::Put(from_json(&parse(&document)?)?)),
        Err(_) => Ok(Op::Link(Membership {
            container: number("container")?,
            member: number("member")?,
            order: number("position")?,
        })),
    }
}

/// The parameters with which a record's JSON is written to its `Element` node.
fn element(json: &serde_json::Value) -> BoltType {
    let stored = (json["stored"] == true).into();
    let document = json.to_string().into();
    map([
        ("id", number(&json["id"])),
        ("kind", text(&json["kind"])),
        ("name", text(&json["name"])),
        ("stored", stored),
        ("document", document),
    ])
}

fn number(json: &serde_json::Value) -> BoltType {
    json.as_i64().into()
}

fn text(json: &serde_json::Value) -> BoltType {
    json.as_str().into()
}

fn ids(ids: &[u64]) -> Vec<i64> {
    ids.iter().map(|&id| id as i64).collect()
}

fn map<const N: usize>(fields: [(&str, BoltType); N]) -> BoltType {
    HashMap::from(fields).into()
}

/// The statements that apply a piece of a batch, in the order in which they must run.
fn queries(piece: &Piece) -> Vec<Query> {
    let pair = |from, to, position| map([("a", from), ("b", to), ("position", position)]);
    let end = |side: &str| {
        piece
            .put
            .iter()
            .filter(|json| !json[side].is_null())
            .map(|json| pair(number(&json["id"]), number(&json[side]), 0.into()))
            .collect()
    };
    let link = |link: &Membership| {
        pair(
            (link.container as i64).into(),
            (link.member as i64).into(),
            (link.order as i64).into(),
        )
    };
    let note = |note: &serde_json::Value| {
        map([("key", text(&note["key"])), ("value", text(&note["value"]))])
    };
    let is_deletion = |note: &&serde_json::Value| note["value"].is_null();
    let set_notes = piece
        .notes
        .iter()
        .filter(|note| !is_deletion(note))
        .map(note)
        .collect();
    let deleted_notes = piece.notes.iter().filter(is_deletion).map(note).collect();
    let stored_edges = piece
        .put
        .iter()
        .filter(|json| json["stored"] == true && !json["source"].is_null());
    let stored_edges = stored_edges
        .map(|json| map([("a", number(&json["id"]))]))
        .collect();
    let steps: [(String, Vec<BoltType>); 9] = [
        (
            DELETE_ELEMENT.into(),
            ids(&piece.delete).into_iter().map(Into::into).collect(),
        ),
        (PUT_ELEMENT.into(), piece.put.iter().map(element).collect()),
        // An edge in S gets another end when the record of its end gets another id.
        (DELETE_ENDS.into(), stored_edges),
        (
            format!("{MATCH_ENDS} MERGE (a)-[:FROM]->(b)"),
            end("source"),
        ),
        (format!("{MATCH_ENDS} MERGE (a)-[:TO]->(b)"), end("target")),
        (
            UNLINK.into(),
            piece.unlink.iter().chain(&piece.link).map(link).collect(),
        ),
        (LINK.into(), piece.link.iter().map(link).collect()),
        (SET_NOTE.into(), set_notes),
        (DELETE_NOTE.into(), deleted_notes),
    ];
    let mut queries = Vec::new();
    for (text, rows) in steps {
        if !rows.is_empty() {
            queries.push(query(&format!("UNWIND $rows AS row {text}")).param("rows", rows));
        }
    }
    queries
}

/// Percent-decodes a part of a URL. The parser is one for forms, so the signs that mean something
/// in a form are escaped first, and it finds a single key.
fn percent_decoded(part: &str) -> String {
    let escaped = part
        .replace('+', "%2B")
        .replace('&', "%26")
        .replace('=', "%3D");
    url::form_urlencoded::parse(escaped.as_bytes())
        .map(|(key, _)| key)
        .collect()
}

/// The driver's settings for a store's URL.
fn config_of(url: &url::Url) -> Outcome<ConfigBuilder> {
    let address = format!(
        "{}://{}:{}",
        url.scheme(),
        url.host_str().ok_or("the URL has no host")?,
        url.port().unwrap_or(7687)
    );
    let password = url
        .password()
        .map(percent_decoded)
        .or_else(|| std::env::var("NEO4J_PASSWORD").ok())
        .unwrap_or_default();
    let mut config = ConfigBuilder::new()
        .uri(address)
        .user(percent_decoded(url.username()))
        .password(password)
        .fetch_size(PIECE)
        .max_connections(2);
    if url.path().len() > 1 {
        config = config.db(percent_decoded(&url.path()[1..]));
    }
    Ok(config)
}

impl Bolt {
    pub fn open(url: &str) -> Outcome<Self> {
        let url = url::Url::parse(url).map_err(|_| {
            "the URL is malformed; write `bolt://user:password@host:port/database`, \
             percent-encoded"
        })?;
        let config = config_of(&url)?;
        if url.scheme().ends_with("+s") {
            // The client panics unless the process has a default provider of cryptography, or links
            // only one. An error here says that the host program has chosen its own, which is as
            // good.
            #[allow(
                deprecated,
                reason = "the provider that rustls prefers needs a much longer C build"
            )]
            drop(rustls::crypto::ring::default_provider().install_default());
        }
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(|error| error.to_string())?;
        let graph = runtime.block_on(with_timeout(async {
            Graph::connect(config.build()?).await
        }))?;
        let token = format!(
            "{:x}",
            std::hash::RandomState::new().hash_one(std::process::id())
        );
        let store = Self {
            graph,
            token,
            runtime,
        };
        store.create_if_missing()?;
        store.take_over()?;
        store.start_heartbeat();
        Ok(store)
    }

    fn start_heartbeat(&self) {
        let graph = self.graph.clone();
        let token = self.token.clone();
        self.runtime.spawn(async move {
            loop {
                tokio::time::sleep(BEAT).await;
                // A missed beat is harmless: at worst another writer takes over, and this one's
                // next commit is refused.
                let beat = query(
                    "MATCH (w:MetareteWriter) WHERE w.token = $token SET w.beat = w.beat + 1",
                )
                .param("token", token.as_str());
                drop(ask(&graph, beat, |_| Ok(())).await);
            }
        });
    }

    fn rows(&self, question: Query) -> Outcome<Vec<Row>> {
        let mut rows = Vec::new();
        self.runtime.block_on(ask(&self.graph, question, |row| {
            rows.push(row);
            Ok(())
        }))?;
        Ok(rows)
    }

    /// The heartbeat of the present writer, if there is one. A writer that has closed the store
    /// leaves an empty token.
    fn writer(&self) -> Outcome<Option<Heartbeat>> {
        let rows = self.rows(query(
            "MATCH (w:MetareteWriter) RETURN w.token AS token, w.beat AS beat",
        ))?;
        let Some(row) = rows.first() else {
            return Ok(None);
        };
        Ok(match (row.get::<String>("token"), row.get::<i64>("beat")) {
            (Ok(token), Ok(count)) if !token.is_empty() => Some(Heartbeat { token, count }),
            _ => None,
        })
    }

    /// The store's own node, if it is there.
    fn own_node(&self) -> Outcome<Option<Row>> {
        let text = "MATCH (s:MetareteStore) RETURN s.format AS format, s.token AS token, \
                    s.header AS header";
        Ok(self.rows(query(text))?.pop())
    }

    /// Fails unless the row of the store's node names this writer, and has the expected header.
    fn check_own(&self, row: Option<Row>, expected: Header) -> Outcome<()> {
        let row = row.ok_or(GONE)?;
        if !row
            .get::<String>("token")
            .is_ok_and(|token| token == self.token)
        {
            return Err(IN_USE.into());
        }
        check_unchanged(header_in(&row)?, expected)
    }

    fn create_if_missing(&self) -> Outcome<()> {
        if self.own_node()?.is_some() {
            return Ok(());
        }
        if !self
            .rows(query("MATCH (e:Element) RETURN e.id AS id LIMIT 1"))?
            .is_empty()
        {
            return check_format(0);
        }
        for text in SCHEMA {
            self.runtime
                .block_on(with_timeout(self.graph.run(query(text))))?;
        }
        self.rows(
            query("MERGE (s:MetareteStore {format: $format})").param("format", i64::from(FORMAT)),
        )
        .map(drop)
    }

    /// Becomes the store's writer, unless another writer shows a heartbeat within [`SILENCE`].
    fn take_over(&self) -> Outcome<()> {
        let own_node = self.own_node()?.ok_or(GONE)?;
        check_format(field::<i64>(&own_node, "format")?.try_into().unwrap_or(0))?;
        let seen = self.writer()?;
        let since = Instant::now();
        while seen
            .as_ref()
            .is_some_and(|writer| writer.token != self.token)
            && since.elapsed() < SILENCE
        {
            std::thread::sleep(BEAT / 2);
            match self.writer()? {
                None => break,
                now if now != seen => return Err(IN_USE.into()),
                _ => {}
            }
        }
        let claim = "MATCH (s:MetareteStore) MERGE (w:MetareteWriter) \
                     SET s.token = $token, w.token = $token, w.beat = 0";
        self.rows(query(claim).param("token", self.token.as_str()))
            .map(drop)
    }

    fn fragment(&self, question: Query) -> Outcome<Fragment> {
        let mut found = Fragment::default();
        self.runtime.block_on(ask(&self.graph, question, |row| {
            op(&row).map(|op| found.add(op))
        }))?;
        Ok(found)
    }

    /// Sends all of a commit in `transaction`, which the caller ends.
    fn send(&self, transaction: &mut Txn, batch: &Batch, expected: Header) -> Outcome<()> {
        // Writing first locks the node, so what is then read of it cannot change before the commit.
        let fence = query(
            "MATCH (s:MetareteStore) SET s.stamp = $stamp WITH s, s.token AS token, \
             s.header AS header
             SET s.header = $header, s.format = $format RETURN token, header",
        );
        let header = serde_json::to_string(&batch.header).unwrap_or_default();
        let fence = fence
            .param("stamp", batch.header.stamp as i64)
            .param("format", i64::from(FORMAT))
            .param("header", header);
        let mut before = None;
        self.runtime.block_on(each_row(transaction, fence, |row| {
            before = Some(row);
            Ok(())
        }))?;
        self.check_own(before, expected)?;
        in_pieces(batch, PIECE, |piece| {
            for step in queries(&piece) {
                self.runtime.block_on(with_timeout(transaction.run(step)))?;
            }
            Ok(())
        })
    }
}

impl Drop for Bolt {
    fn drop(&mut self) {
        // Failing this only makes the next writer wait for the silence. It can clash with a beat,
        // so it is tried again.
        let release = || {
            query("MATCH (w:MetareteWriter) WHERE w.token = $token SET w.token = ''")
                .param("token", self.token.as_str())
        };
        let attempt = || {
            self.runtime.block_on(async {
                tokio::time::timeout(SILENCE, ask(&self.graph, release(), |_| Ok(()))).await
            })
        };
        if matches!(attempt(), Ok(Err(_))) {
            drop(attempt());
        }
    }
}

impl Backend for Bolt {
    fn scan(&mut self, with_stored: bool, visit: &mut dyn FnMut(Op) -> Outcome<()>) -> Outcome<()> {
        self.runtime.block_on(async {
            let records =
                query("MATCH (e:Element) WHERE $all OR NOT e.stored RETURN e.document AS document")
                    .param("all", with_stored);
            ask(&self.graph, records, |row| visit(op(&row)?)).await?;
            ask(
                &self.graph,
                query(&format!(
                    "MATCH (c:Element)-[r:MEMBER]->(m:Element) {LINKS}"
                )),
                |row| visit(op(&row)?),
            )
            .await?;
            let note = |row: Row| {
                visit(Op::Note(
                    field(&row, "key")?,
                    Some(from_hex(&field::<String>(&row, "value")?)?),
                ))
            };
            ask(
                &self.graph,
                query("MATCH (n:MetareteNote) RETURN n.key AS key, n.value AS value"),
                note,
            )
            .await
        })
    }

    fn read(&mut self, lookup: Lookup<'_>) -> Outcome<Fragment> {
        let by_ids = |wanted: &[u64], text: &str| {
            query(&format!("UNWIND $ids AS id {text}")).param("ids", ids(wanted))
        };
        self.fragment(match lookup {
            Lookup::Records(wanted) => by_ids(
                wanted,
                "MATCH (e:Element {id: id}) RETURN e.document AS document",
            ),
            Lookup::EdgesAt(wanted) => by_ids(
                wanted,
                "MATCH (n:Element {id: id})<-[:FROM|TO]-(e:Element) \
                 RETURN DISTINCT e.document AS document",
            ),
            Lookup::EdgesBetween(from, to) => {
                let text = "MATCH (a:Element {id: id})<-[:FROM]-(e:Element) \
                            MATCH (e)-[:TO]->(b:Element) WHERE b.id = $to \
                            RETURN e.document AS document";
                by_ids(&[from], text).param("to", to as i64)
            }
            Lookup::MembersOf(wanted) => by_ids(
                wanted,
                &format!("MATCH (c:Element {{id: id}})-[r:MEMBER]->(m:Element) {LINKS}"),
            ),
            Lookup::ContainersOf(wanted) => by_ids(
                wanted,
                &format!("MATCH (m:Element {{id: id}})<-[r:MEMBER]-(c:Element) {LINKS}"),
            ),
            Lookup::Named(names) => query(
                "UNWIND $names AS name MATCH (e:Element {name: name}) \
                 RETURN e.document AS document",
            )
            .param(
                "names",
                names.iter().map(Datum::to_text).collect::<Vec<_>>(),
            ),
            // A pattern of any length lists every path, and overlapping containers have
            // exponentially many.
            Lookup::Hierarchy(name) => return super::hierarchy_by_levels(self, name),
        })
    }

    fn header(&mut self) -> Outcome<Option<Header>> {
        header_in(&self.own_node()?.ok_or(GONE)?)
    }

    fn confirm(&mut self, expected: Header) -> Outcome<()> {
        self.check_own(self.own_node()?, expected)
    }

    fn write(&mut self, batch: &Batch, expected: Header) -> Outcome<()> {
        let mut transaction = self
            .runtime
            .block_on(with_timeout(self.graph.start_txn()))?;
        let sent = self.send(&mut transaction, batch, expected);
        let ended = self.runtime.block_on(async {
            if sent.is_ok() {
                with_timeout(transaction.commit()).await
            } else {
                with_timeout(transaction.rollback()).await
            }
        });
        sent.and(ended)
    }

    fn recover(&mut self) -> Outcome<()> {
        self.take_over()
    }
}
