//! The routes that change nothing. Data is read from the last durable snapshot, but the state of
//! the agents has to be asked of the engine's thread.

use super::failure::Failure;
use super::metrics::Readings;
use super::request::{Name, Received};
use super::shared::{App, Shared};
use super::wire::{Agent, Agents, Answer, Busy, Finding, JSON, TEXT, Text, json, typed};
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use metarete::{Export, Format, Query, Workspace};

/// Gives a query the daemon's limits on time and on the size of the answer.
pub(super) fn limited(query: Query, shared: &Shared) -> Query {
    query
        .time_limit(shared.bounds.query_timeout)
        .size_limit(shared.bounds.max_answer)
}

/// Whether the daemon is alive, even if it cannot write
#[utoipa::path(
    get,
    path = "/healthz",
    security(()),
    responses((status = 200, description = "Alive", body = String))
)]
pub(super) async fn health() -> Response {
    typed(TEXT, "ok\n".into())
}

/// Whether writes can be made
#[utoipa::path(
    get,
    path = "/readyz",
    security(()),
    responses((status = 200, description = "Ready", body = String))
)]
pub(super) async fn readiness(State(shared): App) -> Result<Response, Failure> {
    match shared.obstacle() {
        Some(obstacle) => Err(Failure::new(503, obstacle)),
        None => Ok(typed(TEXT, "ok\n".into())),
    }
}

/// Prometheus metrics
#[utoipa::path(
    get,
    path = "/metrics",
    responses((
        status = 200,
        description = "The metrics",
        content_type = "application/openmetrics-text",
        body = String
    ))
)]
pub(super) async fn metrics(State(shared): App) -> Result<Response, Failure> {
    // Counting the messages of a webhook that is far behind takes a while.
    let text = tokio::task::spawn_blocking(move || {
        let readings = Readings {
            queue_depth: shared.waiting_jobs(),
            is_ready: shared.obstacle().is_none(),
            faulted_agents: shared.roster.count_faulted(),
        };
        shared.metrics.text(readings, &shared.feed.snapshot())
    });
    let text = text.await.map_err(|_| Failure::stopping())?;
    Ok(typed(
        "application/openmetrics-text; version=1.0.0; charset=utf-8",
        text,
    ))
}

/// Find the matches of some conditions, in one consistent snapshot
#[utoipa::path(
    post,
    path = "/v1/query",
    request_body(content(
        (String = "text/plain", example = "$v = Vertex()"),
        (Text = "application/json")
    )),
    responses((status = 200, description = "The rows", body = Answer))
)]
pub(super) async fn query(State(shared): App, request: Received) -> Result<Response, Failure> {
    let query = limited(request.query()?, &shared);
    let answer = |snapshot: &metarete::Snapshot| {
        let rows = snapshot.query(query)?;
        Ok(json(&Answer {
            rows: rows.iter().collect(),
            warnings: rows.warnings().iter().map(Finding::from).collect(),
        }))
    };
    shared.read(answer).await
}

/// Whether `Accept` ranks text above JSON. JSON wins a tie.
fn prefers_text(headers: &HeaderMap) -> bool {
    let ranges = headers
        .get_all("accept")
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(','));
    let rank = |range: &str| {
        let quality = range
            .split(';')
            .find_map(|part| part.trim().strip_prefix("q=")?.parse::<f32>().ok());
        let is_text = range.trim().starts_with("text/");
        let is_json = range.trim().starts_with(JSON);
        (is_text || is_json).then_some(((quality.unwrap_or(1.0) * 1000.0) as u32, is_json))
    };
    ranges
        .filter_map(rank)
        .max()
        .is_some_and(|(_, is_json)| !is_json)
}

/// An element and all in it
#[utoipa::path(
    get,
    path = "/v1/elements/{name}",
    params(("name" = String, Path, example = "plant")),
    responses((
        status = 200,
        description = "A JSON document with the element first, or `.mg` text, by `Accept`",
        content((Object = "application/json"), (String = "text/plain"))
    ))
)]
pub(super) async fn element(
    State(shared): App,
    name: Name,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    let as_text = prefers_text(&headers);
    let answer = move |snapshot: &metarete::Snapshot| {
        let name = name.resolve(|name| snapshot.state(name));
        if as_text {
            return Ok(typed(TEXT, snapshot.element_to_text(name)?));
        }
        let export = Export::new(Format::Json).element(name).agents(true);
        Ok(typed(JSON, snapshot.export(export)?.text))
    };
    shared.read(answer).await
}

/// The agents in memory
#[utoipa::path(
    get,
    path = "/v1/agents",
    responses((status = 200, description = "Oldest first", body = Agents))
)]
pub(super) async fn agents(State(shared): App) -> Result<Response, Failure> {
    let own = shared.clone();
    // If the engine cannot be asked, the last list is what is durable.
    if shared.health.obstacle().is_none() {
        tokio::select! {
            _ = shared.inspect(move |workspace| own.roster.refresh(workspace)) => {}
            () = shared.health.stalled() => {}
        }
    }
    let agents = shared.roster.agents();
    Ok(json(&Agents {
        agents: agents
            .iter()
            .map(|agent| Agent::new(agent.clone(), None))
            .collect(),
        busy: shared
            .health
            .stall()
            .and_then(|_| shared.health.monitor.busy())
            .map(Busy::from),
        store_failure: shared.health.store_trouble(),
    }))
}

/// One agent, with its definition and versions
#[utoipa::path(
    get,
    path = "/v1/agents/{name}",
    params(("name" = String, Path, example = "watch")),
    responses((status = 200, description = "The agent", body = Agent))
)]
pub(super) async fn agent(State(shared): App, name: Name) -> Result<Response, Failure> {
    let wanted = name.clone();
    let look = move |workspace: &mut Workspace| {
        let name = name.resolve(|name| workspace.state(name));
        let history = workspace.history(&name)?;
        let agent = workspace.agent(name);
        Ok::<_, metarete::Error>(agent.map(|agent| Agent::new(agent, Some(history))))
    };
    tokio::select! {
        biased;
        found = shared.inspect(look) => Ok(json(&found??)),
        () = shared.health.stalled() => {
            let snapshot = shared.feed.snapshot();
            let name = wanted.resolve(|name| snapshot.state(name));
            let known = shared.roster.agents().iter().find(|agent| agent.name == name).cloned();
            let unavailable = || Failure::new(503, shared.obstacle().unwrap_or("the engine is busy"));
            Ok(json(&Agent::new(known.ok_or_else(unavailable)?, None)))
        }
    }
}
