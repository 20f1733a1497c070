//! `GET /v1/events`: a stream of server-sent events.
//!
//! A client gets either the events of the feed, or the changes to the rows of a query. For the
//! latter, the query is asked again whenever the feed moves on, and the two answers are compared.

use super::failure::Failure;
use super::reads::limited;
use super::request::options;
use super::shared::{App, Shared};
use super::wire::to_json;
use axum::body::Body;
use axum::extract::State;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use metarete::{Query, Row, Rows};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::watch;

/// A comment this often keeps proxies from closing a quiet stream, and shows up a client that has
/// gone.
const HEARTBEAT: Duration = Duration::from_secs(15);
const MISSED: &str = r#"{"error":"some events are no longer kept; read the state again"}"#;

#[derive(serde::Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Options {
    /// Conditions. The stream then has their rows as they come and go, and no other events.
    query: Option<String>,
}

/// A query that a client follows.
#[derive(Clone)]
struct LiveQuery {
    query: Query,
    /// The rows as the client has them, once it has been sent any.
    rows: Option<Arc<Rows>>,
}

/// The state of one client's stream.
struct Listener {
    shared: Arc<Shared>,
    /// Follows the number of the feed's last event.
    last: watch::Receiver<u64>,
    /// The number of the last event that the stream has dealt with.
    seen: u64,
    query: Option<LiveQuery>,
    /// A costly query waits as long as it took, so that it cannot take all of a core.
    rest: Duration,
    is_over: bool,
}

/// The rows of `these` that `others` lacks. Both are sorted, so one pass through each is enough.
fn only_in<'a>(these: &'a Rows, others: Option<&Rows>) -> Vec<Row<'a>> {
    let mut others = others.into_iter().flat_map(Rows::iter).peekable();
    let is_new = |row: &Row<'_>| {
        while others
            .next_if(|other| other.values() < row.values())
            .is_some()
        {}
        others
            .peek()
            .is_none_or(|other| other.values() != row.values())
    };
    these.iter().filter(is_new).collect()
}

#[derive(serde::Serialize)]
struct Difference<'a> {
    /// The client is to forget the rows that it had.
    reset: bool,
    added: Vec<Row<'a>>,
    removed: Vec<Row<'a>>,
}

impl Listener {
    /// Asks the live query again, if there is one, and writes an event if its rows have changed.
    async fn rows(&mut self, out: &mut String) -> Result<(), Failure> {
        let Some(LiveQuery { query, rows: old }) = self.query.clone() else {
            return Ok(());
        };
        let asked = query.clone();
        let began = Instant::now();
        self.seen = *self.last.borrow();
        let compare = move |snapshot: &metarete::Snapshot| {
            let new = snapshot.query(asked)?;
            let removed = old
                .as_deref()
                .map(|old| only_in(old, Some(&new)))
                .unwrap_or_default();
            let difference = Difference {
                reset: old.is_none(),
                added: only_in(&new, old.as_deref()),
                removed,
            };
            let is_news = difference.reset || difference.added.len() + difference.removed.len() > 0;
            let data = is_news.then(|| to_json(&difference));
            Ok((data, new))
        };
        let (data, new) = self.shared.read(compare).await?;
        if let Some(data) = data {
            self.shared.feed.write(out, self.seen, "rows", data);
        }
        let rows = Some(Arc::new(new));
        self.query = Some(LiveQuery { query, rows });
        self.rest = began.elapsed();
        Ok(())
    }

    /// Waits for the next piece of the stream, and returns `None` at its end.
    async fn next(&mut self) -> Option<String> {
        let shared = self.shared.clone();
        let mut out = String::new();
        let quiet = tokio::time::Instant::now() + HEARTBEAT;
        while out.is_empty() && !self.is_over {
            let seen = self.seen;
            tokio::select! {
                biased;
                _ = self.last.wait_for(|&last| last > seen) => {}
                () = shared.feed.ended() => return None,
                () = tokio::time::sleep_until(quiet) => return Some(":\n\n".into()),
            }
            if self.query.is_some() {
                tokio::time::sleep(self.rest).await;
                if let Err(failure) = self.rows(&mut out).await {
                    shared
                        .feed
                        .write(&mut out, seen, "refused", to_json(&failure));
                    self.is_over = true;
                }
            } else if let Some(events) = shared.feed.after(&mut self.seen) {
                out = events;
                tokio::task::yield_now().await;
            } else {
                shared
                    .feed
                    .write(&mut out, *self.last.borrow(), "missed", MISSED);
                self.is_over = true;
            }
        }
        if out.is_empty() { None } else { Some(out) }
    }
}

/// Server-sent events
#[utoipa::path(
    get,
    path = "/v1/events",
    params(
        Options,
        (
            "Last-Event-ID" = Option<String>,
            Header,
            nullable = false,
            description = "Resume after this event"
        )
    ),
    responses((
        status = 200,
        description = "A stream that does not end",
        content_type = "text/event-stream",
        body = String
    ))
)]
pub(super) async fn events(State(shared): App, head: Parts) -> Result<Response, Failure> {
    let query = options::<Options>(&head)?.query.map(|text| LiveQuery {
        query: limited(Query::new(text), &shared),
        rows: None,
    });
    let last = shared.feed.follow();
    let mut first = String::from(":\n\n");
    let mut seen = *last.borrow();
    if let Some(id) = head.headers.get("last-event-id") {
        let resumed = id.to_str().ok().and_then(|id| shared.feed.resume(id));
        match resumed {
            // Old rows are not kept, so a live query can resume only if nothing has happened since.
            Some(number) if query.is_none() || number == seen => seen = number,
            _ => shared.feed.write(&mut first, seen, "missed", MISSED),
        }
    }
    // The first rows of a query come with their id.
    if query.is_none() {
        shared.feed.write_id(&mut first, seen);
    }
    let mut listener = Listener {
        shared,
        last,
        seen,
        query,
        rest: Duration::ZERO,
        is_over: false,
    };
    listener.rows(&mut first).await?;
    let stream =
        futures_util::stream::unfold((Some(first), listener), async |(first, mut listener)| {
            let text = match first {
                Some(text) => text,
                None => listener.next().await?,
            };
            Some((Ok::<_, std::convert::Infallible>(text), (None, listener)))
        });
    let headers = [
        ("content-type", "text/event-stream"),
        ("cache-control", "no-cache"),
        ("x-accel-buffering", "no"),
    ];
    Ok((headers, Body::from_stream(stream)).into_response())
}
