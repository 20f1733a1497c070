//! The connections to one database: finding its writer in a cluster, deadlines, and trying again.

use crate::store::Outcome;
use neo4rs::{BoltType, ConfigBuilder, Graph, Query, Row, Txn, query};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// The most changes that are sent at once, and the most rows that are fetched at once.
pub(super) const PIECE: usize = 2000;
/// The longest that the server may take over one answer.
const TIMEOUT: Duration = Duration::from_secs(60);
/// A server that takes longer over its routing table, or over its greeting, is passed over.
const ROUTING_TIMEOUT: Duration = Duration::from_secs(10);
/// The pauses, in milliseconds, before a question is put again after a transient error.
const PAUSES: [u64; 6] = [0, 50, 150, 400, 1000, 3000];
const SILENT: &str = "the server does not answer";
/// To a server, an empty name means the user's home database.
pub(super) const HOME: &str = "";

/// Whether the server has refused with an error that Neo4j's own drivers try again. The driver here gives the code of some
/// errors only as a part of their text.
fn is_transient(cause: &str) -> bool {
    let codes = [
        "Neo.TransientError.",
        ".Cluster.NotALeader",
        ".General.ForbiddenOnReadOnlyDatabase",
    ];
    let ended_by_operator = [".Transaction.Terminated", ".Transaction.LockClientStopped"];
    let has = |code: &&str| cause.contains(code);
    codes.iter().any(has) && !ended_by_operator.iter().any(has)
}

fn is_lost_connection(cause: &str) -> bool {
    cause.starts_with("an IO error") || cause.starts_with("connection error")
}

pub(super) fn may_pass(cause: &str) -> bool {
    is_transient(cause) || is_lost_connection(cause)
}

pub(super) fn is_outage(cause: &str) -> bool {
    may_pass(cause) || cause == SILENT
}

pub(super) async fn with_timeout<T>(work: impl Future<Output = neo4rs::Result<T>>) -> Outcome<T> {
    let answer = tokio::time::timeout(TIMEOUT, work)
        .await
        .map_err(|_| SILENT)?;
    answer.map_err(|error| error.to_string())
}

pub(super) async fn each_row(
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
pub(super) async fn ask(
    graph: &Graph,
    question: Query,
    visit: impl FnMut(Row) -> Outcome<()>,
) -> Outcome<()> {
    let mut transaction = with_timeout(graph.start_txn()).await?;
    each_row(&mut transaction, question, visit).await?;
    with_timeout(transaction.commit()).await
}

/// What a store's URL says. It is not `Debug`, because it holds the password.
#[derive(Clone)]
pub(super) struct Place {
    scheme: String,
    /// `host:port`
    address: String,
    user: String,
    password: String,
    pub database: String,
}

impl Place {
    pub fn parse(url: &str) -> Outcome<Self> {
        let url = url::Url::parse(url)
            .map_err(|_| "the URL is malformed; write `bolt://user:password@host:port/database`, percent-encoded")?;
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
        let decoded = |part: &str| {
            percent_encoding::percent_decode_str(part)
                .decode_utf8_lossy()
                .into_owned()
        };
        let password = url
            .password()
            .map(decoded)
            .or_else(|| std::env::var("NEO4J_PASSWORD").ok());
        Ok(Self {
            scheme: url.scheme().into(),
            address: format!(
                "{}:{}",
                url.host_str().ok_or("the URL has no host")?,
                url.port().unwrap_or(7687)
            ),
            user: decoded(url.username()),
            password: password.unwrap_or_default(),
            database: decoded(url.path().trim_start_matches('/')),
        })
    }

    /// A pool, which connects when it is first used.
    async fn pool(&self, address: &str, database: &str) -> Outcome<Graph> {
        let config = ConfigBuilder::new()
            .uri(format!("{}://{address}", self.scheme))
            .user(&self.user)
            .password(&self.password)
            .db(database)
            .fetch_size(PIECE)
            .max_connections(2);
        with_timeout(async { Graph::connect(config.build()?).await }).await
    }

    async fn routing_table(&self, router: &str) -> Outcome<Vec<Members>> {
        let context: BoltType = HashMap::from([("address", self.address.as_str())]).into();
        let database = Some(self.database.as_str()).filter(|&name| name != HOME);
        let question = query("CALL dbms.routing.getRoutingTable($context, $database)")
            .param("context", context)
            .param("database", database);
        let mut table = Vec::new();
        ask(&self.pool(router, "system").await?, question, |row| {
            table = row.get("servers").map_err(|error| error.to_string())?;
            Ok(())
        })
        .await?;
        Ok(table)
    }
}

/// One entry of a routing table.
#[derive(serde::Deserialize)]
struct Members {
    role: String,
    addresses: Vec<String>,
}

/// Where questions go at present.
struct Route {
    graph: Graph,
    /// The servers that can be asked for the routing table if the URL's is down.
    routers: Vec<String>,
}

/// Its clones share their route.
#[derive(Clone)]
pub(super) struct Client {
    pub place: Place,
    route: Arc<Mutex<Route>>,
}

impl Client {
    pub async fn connect(place: Place) -> Outcome<Self> {
        let graph = place.pool(&place.address, &place.database).await?;
        let route = Arc::new(Mutex::new(Route {
            graph,
            routers: Vec::new(),
        }));
        let client = Self { place, route };
        client.find_writer().await?;
        Ok(client)
    }

    fn route(&self) -> std::sync::MutexGuard<'_, Route> {
        self.route.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn graph(&self) -> Graph {
        self.route().graph.clone()
    }

    /// With `neo4j://`, turns to the server that takes the database's writes. Reads go there too, since they must see
    /// every commit. The route stays as it is if no server has a table, or if the writer cannot be reached by the address
    /// in it, as behind a forwarded port.
    pub async fn find_writer(&self) -> Outcome<()> {
        let place = &self.place;
        if !place.scheme.starts_with("neo4j") {
            return Ok(());
        }
        let routers = [vec![place.address.clone()], self.route().routers.clone()].concat();
        for router in routers {
            let Ok(Ok(table)) =
                tokio::time::timeout(ROUTING_TIMEOUT, place.routing_table(&router)).await
            else {
                continue;
            };
            let with_role = |role: &str| -> Vec<String> {
                let members = table.iter().filter(|members| members.role == role);
                members
                    .flat_map(|members| members.addresses.clone())
                    .collect()
            };
            for writer in with_role("WRITE") {
                let graph = place.pool(&writer, &place.database).await?;
                let greeting = ask(&graph, query("RETURN 1 AS one"), |_| Ok(()));
                if let Ok(Ok(())) = tokio::time::timeout(ROUTING_TIMEOUT, greeting).await {
                    *self.route() = Route {
                        graph,
                        routers: with_role("ROUTE"),
                    };
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// The answer to a question that does no harm if it is put twice. After a lost connection it is put once more.
    pub async fn rows(&self, question: Query) -> Outcome<Vec<Row>> {
        let mut pauses = PAUSES.into_iter();
        loop {
            let mut rows = Vec::new();
            let asked = ask(&self.graph(), question.clone(), |row| {
                rows.push(row);
                Ok(())
            })
            .await;
            match (asked, pauses.next()) {
                (Ok(()), _) => return Ok(rows),
                (Err(cause), Some(pause))
                    if is_transient(&cause) || (pause == 0 && is_lost_connection(&cause)) =>
                {
                    tokio::time::sleep(Duration::from_millis(pause)).await;
                    self.find_writer().await?;
                }
                (Err(cause), _) => return Err(cause),
            }
        }
    }
}
