//! The routes that change something. Each answers once its change is durable.

use super::failure::Failure;
use super::health::{GLANCE, STALL};
use super::job::{Job, Provisional};
use super::request::{Name, Received, options};
use super::retries::Retry;
use super::shared::{App, Shared};
use super::wire::{Applied, Call, Datum, Rollback, Text, json};
use axum::extract::State;
use axum::response::Response;
use metarete::{Error, Receipt, Update, Value, Workspace};

#[derive(serde::Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Wait {
    Durable,
    Settled,
}

#[derive(serde::Deserialize, utoipa::IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Options {
    /// With `settled`, the answer also waits for the agents, up to the query timeout.
    #[param(inline)]
    wait: Option<Wait>,
}

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code, reason = "it only describes the header")]
pub(super) struct Headers {
    /// A request that repeats this key gets the first one's answer, and changes nothing.
    #[param(
        rename = "Idempotency-Key",
        nullable = false,
        pattern = "^[!-~]{1,255}$"
    )]
    key: Option<String>,
}

/// What every write has beside its body: its idempotency key, and whether it waits for the agents
/// to settle.
pub(super) struct WriteSettings {
    retry: Option<Retry>,
    waits: bool,
    is_urgent: bool,
}

impl WriteSettings {
    fn of(request: &Received) -> Result<Self, Failure> {
        Self::with(request, options::<Options>(&request.head)?.wait, "")
    }

    /// For a route that has `options` of its own.
    pub fn with(request: &Received, wait: Option<Wait>, options: &str) -> Result<Self, Failure> {
        Ok(Self {
            retry: Retry::of(&request.head, options, &request.body)?,
            waits: matches!(wait, Some(Wait::Settled)),
            is_urgent: false,
        })
    }

    pub async fn write(
        self,
        shared: &Shared,
        work: impl FnOnce(&mut Workspace) -> Result<Receipt, Error> + Send + 'static,
    ) -> Result<Response, Failure> {
        let provisional = self.waits.then(Provisional::default);
        let job = |reply| Job::Write {
            work: Box::new(work),
            retry: self.retry,
            provisional: provisional.clone(),
            reply,
        };
        let answer = match shared.submit_as(self.is_urgent, job).await {
            Ok(outcome) => outcome?,
            Err(failure) => provisional
                .and_then(|own| own.get().cloned())
                .ok_or(failure)?,
        };
        Ok(json(&answer))
    }
}

/// Does a write to the element that the path names.
async fn write_to(
    shared: &Shared,
    name: Name,
    request: &Received,
    work: impl FnOnce(&mut Workspace, Value) -> Result<Receipt, Error> + Send + 'static,
) -> Result<Response, Failure> {
    let named = |workspace: &mut Workspace| {
        let name = name.resolve(|name| workspace.state(name));
        work(workspace, name)
    };
    WriteSettings::of(request)?.write(shared, named).await
}

/// Apply data, agents and `Do`s, all or nothing
#[utoipa::path(
    post,
    path = "/v1/apply",
    params(Options, Headers),
    request_body(content(
        (String = "text/plain", example = "Vertex(Name=s1, temp=71)"),
        (Text = "application/json")
    )),
    responses((status = 200, description = "Durable", body = Applied))
)]
pub(super) async fn apply(State(shared): App, request: Received) -> Result<Response, Failure> {
    let settings = WriteSettings::of(&request)?;
    let (source, parameters) = request.source("request")?;
    let mut update = Update::from(source);
    for (name, value) in parameters {
        update = update.parameter(&name, value);
    }
    settings
        .write(&shared, |workspace| workspace.apply(update))
        .await
}

/// Defines a route that calls the `Workspace` method of the same name on an element.
// rustfmt would indent the attribute further on every run.
#[rustfmt::skip]
macro_rules! state_move {
    ($name:ident, $path:literal, $example:literal, $summary:literal) => {
        #[utoipa::path(
            post,
            path = $path,
            summary = $summary,
            params(("name" = String, Path, example = $example), Options, Headers),
            responses((status = 200, description = "Durable", body = Applied))
        )]
        pub(super) async fn $name(
            State(shared): App,
            name: Name,
            request: Received,
        ) -> Result<Response, Failure> {
            let work = |workspace: &mut Workspace, name: Value| workspace.$name(name);
            write_to(&shared, name, &request, work).await
        }
    };
}

state_move!(
    save,
    "/v1/elements/{name}/save",
    "line1",
    "SAVE: move a node to passive storage"
);
state_move!(
    load,
    "/v1/elements/{name}/load",
    "line1",
    "LOAD: bring a node back from passive storage"
);
state_move!(
    start,
    "/v1/agents/{name}/start",
    "watch",
    "START: make an agent active, and clear its fault"
);

/// STOP: stop an agent, and withdraw what it derived. If it holds up a transaction, that is cut short
#[utoipa::path(
    post,
    path = "/v1/agents/{name}/stop",
    params(("name" = String, Path, example = "watch"), Options, Headers),
    responses((status = 200, description = "Durable", body = Applied))
)]
pub(super) async fn stop(
    State(shared): App,
    name: Name,
    request: Received,
) -> Result<Response, Failure> {
    // Each write that waits could set the agent off again.
    let settings = WriteSettings {
        is_urgent: true,
        ..WriteSettings::of(&request)?
    };
    let monitor = &shared.health.monitor;
    let snapshot = shared.feed.snapshot();
    let agent = name.clone().resolve(|name| snapshot.state(name));
    drop(snapshot);
    let interrupt = async {
        loop {
            // An ordinary transaction is left to finish, so that its agent does not fault.
            if monitor.busy().is_some_and(|busy| busy.elapsed >= STALL / 2) {
                monitor.interrupt(agent.clone());
            }
            tokio::time::sleep(GLANCE).await;
        }
    };
    let work =
        |workspace: &mut Workspace| workspace.stop(name.resolve(|name| workspace.state(name)));
    tokio::select! {
        never = interrupt => never,
        answer = settings.write(&shared, work) => answer,
    }
}

/// Call a function agent
#[utoipa::path(
    post,
    path = "/v1/agents/{name}/call",
    params(("name" = String, Path), Options, Headers),
    request_body(content = Option<Call>),
    responses((status = 200, description = "Durable", body = Applied))
)]
pub(super) async fn call(
    State(shared): App,
    name: Name,
    request: Received,
) -> Result<Response, Failure> {
    let Call { input, output } = request.json::<Option<Call>>()?.unwrap_or_default();
    let input = input.map(|Datum(name)| name);
    let output = output.map(|Datum(name)| name);
    write_to(&shared, name, &request, |workspace, name| {
        workspace.call(name, input, output)
    })
    .await
}

/// Make an earlier definition the present one, as a new version
#[utoipa::path(
    post,
    path = "/v1/agents/{name}/rollback",
    params(("name" = String, Path, example = "watch"), Options, Headers),
    request_body(content = Option<Rollback>),
    responses((status = 200, description = "Durable", body = Applied))
)]
pub(super) async fn rollback(
    State(shared): App,
    name: Name,
    request: Received,
) -> Result<Response, Failure> {
    let Rollback { version } = request.json::<Option<Rollback>>()?.unwrap_or_default();
    let work = move |workspace: &mut Workspace, name: Value| {
        let previous = || {
            workspace
                .agent(&name)
                .map_or(0, |agent| agent.version.saturating_sub(1))
        };
        let version = version.unwrap_or_else(previous);
        workspace.rollback(name, version)
    };
    write_to(&shared, name, &request, work).await
}
