//! Neo4j and other Bolt servers, as a flat graph: an `Element` node for each record, with `FROM`,
//! `TO` and `MEMBER` relationships. No name or value is ever part of a query's text.
//!
//! Bolt has no lock that ends with its connection. So a writer raises a heartbeat counter while it
//! lives, and an opener that sees no heartbeat takes the store over. Every commit checks that the
//! store is still its own, and as it left it.

mod client;
mod cypher;

use super::document::in_pieces;
use super::text_form::from_hex;
use super::{
    Access, Backend, Batch, Datum, FORMAT, Fragment, GONE, Header, IN_USE, Lookup, NO_STORE, Op,
    Outcome, Scanner, Visit, check_format, check_unchanged,
};
use client::{Client, HOME, PIECE, Place, ask, each_row, with_timeout};
use cypher::{LINKS, SCHEMA, field, header_in, ids, indexable, op, queries};
use neo4rs::{Graph, Query, Row, Txn, query};
use std::hash::BuildHasher;
use std::time::{Duration, Instant};
use tokio::runtime::Runtime;

/// The time between two heartbeats.
const BEAT: Duration = Duration::from_millis(300);
/// A writer that has had no heartbeat for this long is taken for dead.
const SILENCE: Duration = Duration::from_secs(3);
const OWN_NODE: &str =
    "MATCH (s:MetareteStore) RETURN s.format AS format, s.token AS token, s.header AS header";

pub(super) struct Bolt {
    client: Client,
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

fn runtime() -> Outcome<Runtime> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build();
    runtime.map_err(|error| error.to_string())
}

/// Connects to the URL's database, and tells whether that has a store. A URL with no database means the user's home
/// database. But a store that was made by such a URL may be in `neo4j`, and is found there.
async fn find_store(place: Place) -> Outcome<(Client, bool)> {
    let look = async |place: Place| {
        let client = Client::connect(place).await?;
        let has_store = !client.rows(query(OWN_NODE)).await?.is_empty();
        Ok((client, has_store))
    };
    let named = look(place.clone()).await;
    // After an outage it is not known what a database has, and a store that was made in the other would hide it.
    let is_final = |found: &Outcome<(Client, bool)>| match found {
        Ok((_, has_store)) => *has_store,
        Err(cause) => client::is_outage(cause),
    };
    if place.database != HOME || is_final(&named) {
        return named;
    }
    let mut default = place;
    default.database = "neo4j".into();
    match look(default).await {
        found if is_final(&found) => found,
        _ => named,
    }
}

async fn scan(graph: &Graph, with_stored: bool, visit: Visit<'_>) -> Outcome<()> {
    let records =
        query("MATCH (e:Element) WHERE $all OR NOT e.stored RETURN e.document AS document");
    ask(graph, records.param("all", with_stored), |row| {
        visit(op(&row)?)
    })
    .await?;
    let links = query(&format!(
        "MATCH (c:Element)-[r:MEMBER]->(m:Element) {LINKS}"
    ));
    ask(graph, links, |row| visit(op(&row)?)).await?;
    let notes = query(
        "MATCH (n:MetareteNote) RETURN coalesce(n.whole_key, n.key) AS key, n.value AS value",
    );
    let note = |row: Row| {
        visit(Op::Note(
            field(&row, "key")?,
            Some(from_hex(&field::<String>(&row, "value")?)?),
        ))
    };
    ask(graph, notes, note).await
}

/// What the index may have for a name. A server that indexes any length may still have a long one as it is.
fn indexed_forms(name: &Datum) -> Vec<String> {
    let text = name.to_text();
    let mut forms = vec![indexable(&text), text];
    forms.dedup();
    forms
}

impl Bolt {
    pub fn open(url: &str, access: Access) -> Outcome<Self> {
        let place = Place::parse(url)?;
        let runtime = runtime()?;
        let (client, has_store) = runtime.block_on(find_store(place))?;
        if !has_store && access != Access::Create {
            return Err(NO_STORE.into());
        }
        let token = format!(
            "{:x}",
            std::hash::RandomState::new().hash_one(std::process::id())
        );
        let store = Self {
            client,
            token,
            runtime,
        };
        if !has_store {
            store.create()?;
        }
        store.take_over()?;
        store.start_heartbeat();
        Ok(store)
    }

    fn start_heartbeat(&self) {
        let client = self.client.clone();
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
                drop(ask(&client.graph(), beat, |_| Ok(())).await);
            }
        });
    }

    fn rows(&self, question: Query) -> Outcome<Vec<Row>> {
        self.runtime.block_on(self.client.rows(question))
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
        Ok(self.rows(query(OWN_NODE))?.pop())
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

    fn create(&self) -> Outcome<()> {
        if !self
            .rows(query("MATCH (e:Element) RETURN e.id AS id LIMIT 1"))?
            .is_empty()
        {
            return check_format(0);
        }
        for text in SCHEMA {
            self.runtime
                .block_on(with_timeout(self.client.graph().run(query(text))))?;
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
        for row in self.rows(question)? {
            found.add(op(&row)?);
        }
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
                tokio::time::timeout(SILENCE, ask(&self.client.graph(), release(), |_| Ok(())))
                    .await
            })
        };
        if matches!(attempt(), Ok(Err(_))) {
            drop(attempt());
        }
    }
}

impl Backend for Bolt {
    fn scan(&mut self, with_stored: bool, visit: &mut dyn FnMut(Op) -> Outcome<()>) -> Outcome<()> {
        self.runtime
            .block_on(scan(&self.client.graph(), with_stored, visit))
    }

    /// A transaction on Neo4j sees what others commit while it runs.
    fn scanner(&mut self) -> Outcome<Scanner> {
        let place = self.client.place.clone();
        let scan = Box::new(move |visit: Visit<'_>| {
            runtime()?.block_on(async {
                scan(&Client::connect(place).await?.graph(), true, visit).await?;
                Ok(None)
            })
        });
        Ok(Scanner {
            scan,
            is_isolated: false,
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
                names.iter().flat_map(indexed_forms).collect::<Vec<_>>(),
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
            .block_on(with_timeout(self.client.graph().start_txn()))?;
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

    fn may_pass(&self, cause: &str) -> bool {
        client::may_pass(cause)
    }

    fn recover(&mut self) -> Outcome<()> {
        self.runtime.block_on(self.client.find_writer())?;
        self.take_over()
    }
}
