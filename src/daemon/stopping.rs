//! The signals that stop the daemon, and how long it then waits for the engine.

use super::health::GLANCE;
use super::shared::Shared;
use std::io;
use std::time::{Duration, Instant};

/// How long the store gets to finish what it is doing.
const STORE_GRACE: Duration = Duration::from_secs(5);

#[cfg(unix)]
pub(super) struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    pub fn handle() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ]))
    }

    pub async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    }
}

#[cfg(not(unix))]
pub(super) struct Signals;

#[cfg(not(unix))]
impl Signals {
    pub fn handle() -> io::Result<Self> {
        Ok(Self)
    }

    pub async fn next(&mut self) {
        drop(tokio::signal::ctrl_c().await);
    }
}

/// Has the engine finish its round. One that is stalled is left behind: nothing of that round has been answered, and the
/// store has all of it or none.
pub(super) async fn stop_engine(shared: &Shared) {
    shared.stop();
    let began = Instant::now();
    while tokio::time::timeout(GLANCE, shared.feed.ended())
        .await
        .is_err()
    {
        if shared.health.abandon(began.elapsed() >= STORE_GRACE) {
            tracing::warn!("the writes in hand are given up, since they take too long");
            return shared.feed.end();
        }
    }
}
