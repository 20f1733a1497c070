//! `metarete serve`: one thread owns the workspace, and another speaks HTTP. They share only [`Shared`].

mod auth;
mod connections;
mod failure;
mod feed;
mod insight;
mod metrics;
mod openapi;
mod reads;
mod request;
mod retries;
mod stream;
mod watch;
mod wire;
mod worker;
mod writes;

pub use auth::{Tokens, read_token};

use axum::Router;
use axum::routing::{get, post};
use failure::Failure;
use metarete::{Snapshot, Source, Workspace};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use tokio::sync::Semaphore;

/// Queries and exports that run at once, and that may wait for a turn.
const RUNNING_READS: usize = 4;
const WAITING_READS: usize = 256;

#[derive(clap::Args, Clone, Copy)]
#[command(next_help_heading = "Limits on clients")]
pub struct Bounds {
    /// Bytes in a request's body
    #[arg(long, value_name = "N", default_value_t = 16 << 20)]
    max_body: usize,
    /// Open connections
    #[arg(long, value_name = "N", default_value_t = 900, value_parser = clap::value_parser!(u16).range(1..))]
    max_connections: u16,
    /// Requests that wait for the engine
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = clap::value_parser!(u16).range(1..))]
    max_queue: u16,
    /// Bytes of a query's answer
    #[arg(long, value_name = "N", default_value_t = 64 << 20)]
    max_answer: usize,
    /// Time for a query, and for `wait=settled`
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    query_timeout: Duration,
    /// Time for a client to send its headers, to send its body, or to take more of an answer
    #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = seconds)]
    client_timeout: Duration,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let number = text.parse().ok().filter(|number| (0.001..=86_400.0).contains(number));
    number.map(Duration::from_secs_f64).ok_or("expected from 0.001 to 86400 seconds")
}

pub struct Daemon {
    pub listener: std::net::TcpListener,
    pub tokens: Tokens,
    pub bounds: Bounds,
    /// The files to follow, if any.
    pub watched: Vec<PathBuf>,
    /// Reads those files.
    pub read: Box<dyn Fn() -> Result<Vec<Source>, String> + Send>,
}

struct Shared {
    tokens: Tokens,
    bounds: Bounds,
    jobs: crossbeam_channel::Sender<worker::Job>,
    feed: feed::Feed,
    metrics: metrics::Metrics,
    running_reads: Arc<Semaphore>,
    admitted_reads: Semaphore,
    is_stopping: Arc<AtomicBool>,
}

type App = axum::extract::State<Arc<Shared>>;

impl Shared {
    /// Does some work on the last durable snapshot, on a thread of its own.
    async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Snapshot) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let _place = self.admitted_reads.try_acquire().map_err(|_| Failure::busy("too many queries are waiting"))?;
        let turn = self.running_reads.clone().acquire_owned().await.map_err(|_| Failure::stopping())?;
        let snapshot = self.feed.snapshot();
        let task = tokio::task::spawn_blocking(move || (work(&snapshot), drop(turn)).0);
        task.await.map_err(|_| Failure::stopping())?
    }
}

fn routes(shared: Arc<Shared>) -> Router {
    let guard = |level| axum::middleware::from_fn_with_state((shared.clone(), level), auth::guard);
    let reading = Router::new()
        .route("/v1/query", post(reads::query))
        .route("/v1/elements/{name}", get(reads::element))
        .route("/v1/agents", get(reads::agents))
        .route("/v1/agents/{name}", get(reads::agent))
        .route("/v1/events", get(stream::events))
        .route("/v1/why", post(insight::why))
        .route("/v1/why-not", post(insight::why_not))
        .route("/v1/picture", post(insight::picture))
        .route("/metrics", get(reads::metrics))
        .route_layer(guard(auth::Level::Read));
    let writing = Router::new()
        .route("/v1/apply", post(writes::apply))
        .route("/v1/elements/{name}/save", post(writes::save))
        .route("/v1/elements/{name}/load", post(writes::load))
        .route("/v1/agents/{name}/start", post(writes::start))
        .route("/v1/agents/{name}/stop", post(writes::stop))
        .route("/v1/agents/{name}/call", post(writes::call))
        .route("/v1/agents/{name}/rollback", post(writes::rollback))
        .route_layer(guard(auth::Level::Write));
    let open = Router::new()
        .route("/", get(insight::inspector))
        .route("/inspector.js", get(async || insight::asset("text/javascript", include_str!("inspector/inspector.js"))))
        .route("/inspector.css", get(async || insight::asset("text/css", include_str!("inspector/inspector.css"))))
        .route("/healthz", get(reads::health))
        .route("/openapi.json", get(openapi::document));
    (open.merge(reading).merge(writing))
        .fallback(async || Failure::new(404, "there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || Failure::new(405, "this route does not take this method"))
        .with_state(shared)
}

impl Daemon {
    /// Serves until SIGTERM or SIGINT. `ready` is called once those are handled.
    pub fn serve(self, workspace: Workspace, ready: impl FnOnce()) -> Result<(), Box<dyn std::error::Error>> {
        let (jobs, inbox) = crossbeam_channel::bounded(self.bounds.max_queue.into());
        let shared = Arc::new(Shared {
            tokens: self.tokens,
            bounds: self.bounds,
            jobs,
            feed: feed::Feed::new(workspace.snapshot())?,
            metrics: metrics::Metrics::new(),
            running_reads: Arc::new(Semaphore::new(RUNNING_READS)),
            admitted_reads: Semaphore::new(WAITING_READS),
            is_stopping: Arc::default(),
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let stop_signal = runtime.block_on(async { connections::stop_signal() })?;
        let _watcher = watch::follow(&self.watched, self.read, shared.jobs.clone())?;
        let engine = worker::start(workspace, inbox, shared.clone())?;
        ready();
        let served = runtime.block_on(connections::serve(self.listener, routes(shared.clone()), &shared, stop_signal));
        runtime.shutdown_background();
        engine.join().map_err(|_| "the engine failed")?;
        Ok(served?)
    }
}
