//! Starts the daemon's threads, and waits for their end.

use super::bounds::Bounds;
use super::clock::Clock;
use super::delivery::Deliveries;
use super::feed::Feed;
use super::routes::routes;
use super::shared::Shared;
use super::stopping::Signals;
use super::tokens::Tokens;
use super::webhook::Webhook;
use super::{connections, watch, worker};
use metarete::{Source, Workspace};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// All that a daemon needs to start, beside its workspace.
pub struct Daemon {
    pub listener: std::net::TcpListener,
    pub tokens: Tokens,
    pub bounds: Bounds,
    pub clock: Clock,
    pub webhooks: Vec<Webhook>,
    /// How long a webhook's receiver has to answer.
    pub delivery_timeout: Duration,
    /// The files to follow, with those that they import, if any.
    pub watched: Vec<PathBuf>,
    /// Why they could not be read at the start, if so.
    pub failure: Option<String>,
    /// Reads the files.
    pub read: Box<dyn Fn() -> Result<Vec<Source>, String> + Send>,
}

impl Daemon {
    /// Serves until SIGTERM or SIGINT. `ready` is called once those are handled.
    pub fn serve(
        self,
        mut workspace: Workspace,
        ready: impl FnOnce(),
    ) -> Result<(), Box<dyn std::error::Error>> {
        let (jobs, inbox) = crossbeam_channel::bounded(self.bounds.max_queue.into());
        let feed = Feed::new(workspace.snapshot())?;
        let shared = Arc::new(Shared::new(
            self.tokens,
            self.bounds,
            self.clock,
            jobs.clone(),
            feed,
            &mut workspace,
        ));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let signals = runtime.block_on(async { Signals::handle() })?;
        watch::follow(&self.watched, self.failure, self.read, jobs)?;
        let deliveries = Deliveries::start(
            &self.webhooks,
            self.delivery_timeout,
            &mut workspace,
            &shared,
        )?;
        worker::start(workspace, inbox, deliveries, shared.clone())?;
        let watched = shared.clone();
        runtime.spawn(async move { watched.health.log_stalls().await });
        ready();
        let served = runtime.block_on(connections::serve(
            self.listener,
            routes(shared.clone()),
            &shared,
            signals,
        ));
        runtime.shutdown_background();
        shared.set_backup_folder(None);
        Ok(served?)
    }
}
