//! Whether writes can be made: what the engine's thread is doing, since when, and whether the store has failed.

use metarete::{Busy, Monitor};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// An engine that has been at one thing for this long is *stalled*.
pub(super) const STALL: Duration = Duration::from_secs(2);
/// How often those who wait for a stall, or for its end, look.
pub(super) const GLANCE: Duration = Duration::from_millis(50);

const SLOW_STORE: &str = "the store is slow to answer";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Task {
    /// Requests and agents. None of it is durable yet.
    Transactions,
    /// Writing to the store, checking it, or opening it again.
    Store,
}

#[derive(Default)]
struct State {
    task: Option<(Task, Instant)>,
    /// The cause of the last failure of the store, until a write has succeeded.
    store_failure: Option<String>,
    /// The daemon is about to exit without the engine, which must begin nothing more.
    is_abandoned: bool,
}

pub(super) struct Health {
    state: Mutex<State>,
    pub monitor: Monitor,
    has_begun: Notify,
}

/// What a busy transaction is put down to, for the log.
fn culprit(busy: Option<Busy>) -> String {
    match busy.map(|busy| (busy.agent, busy.rule)) {
        Some((Some(agent), Some(rule))) => format!("the rule `{agent}/{rule}`"),
        Some((Some(agent), None)) => format!("the start condition of `{agent}`"),
        _ => "a request, a `Do` or a load".into(),
    }
}

/// Runs the work that comes before the daemon listens. If a rule holds that up, the log names it.
pub fn name_slow_start<T>(monitor: Monitor, work: impl FnOnce() -> T) -> T {
    let (running, ended) = std::sync::mpsc::channel::<()>();
    std::thread::spawn(move || {
        while ended.recv_timeout(GLANCE) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
            if let Some(busy) = monitor.busy().filter(|busy| busy.elapsed >= STALL) {
                return tracing::warn!(
                    "the start has waited {} s for {}",
                    STALL.as_secs(),
                    culprit(Some(busy))
                );
            }
        }
    });
    let result = work();
    drop(running);
    result
}

impl Health {
    pub fn new(monitor: Monitor) -> Self {
        Self {
            state: Mutex::default(),
            monitor,
            has_begun: Notify::new(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For the engine's thread. If that has been abandoned, this does not return.
    pub fn begin(&self, task: Task) {
        let mut state = self.state();
        if state.is_abandoned {
            drop(state);
            loop {
                std::thread::park();
            }
        }
        state.task = Some((task, Instant::now()));
        drop(state);
        self.has_begun.notify_one();
    }

    pub fn rest(&self) {
        self.state().task = None;
    }

    /// Logs what is news, so that an outage does not fill the log.
    pub fn set_store_failure(&self, failure: Option<String>) {
        if std::mem::replace(&mut self.state().store_failure, failure.clone()) == failure {
            return;
        }
        match failure {
            Some(cause) => tracing::error!("{cause}"),
            None => tracing::info!("the store takes writes again"),
        }
    }

    pub fn store_failure(&self) -> Option<String> {
        self.state().store_failure.clone()
    }

    /// The same, or that the store is slow.
    pub fn store_trouble(&self) -> Option<String> {
        let is_slow = matches!(self.stall(), Some((Task::Store, _)));
        self.store_failure()
            .or_else(|| is_slow.then(|| SLOW_STORE.into()))
    }

    /// What the engine has been at for longer than this, and since when.
    fn task_older_than(&self, age: Duration) -> Option<(Task, Instant)> {
        self.state()
            .task
            .filter(|(_, since)| since.elapsed() >= age)
    }

    pub fn stall(&self) -> Option<(Task, Instant)> {
        self.task_older_than(STALL)
    }

    pub async fn stalled(&self) {
        while self.stall().is_none() {
            tokio::time::sleep(GLANCE).await;
        }
    }

    /// Why writes cannot be made, in words that show no data.
    pub fn obstacle(&self) -> Option<&'static str> {
        match self.stall() {
            _ if self.store_failure().is_some() => Some("the store has failed"),
            Some((Task::Store, _)) => Some(SLOW_STORE),
            Some((Task::Transactions, _)) => Some("a long transaction holds up writes"),
            None => None,
        }
    }

    /// Keeps the engine from making anything more durable, if it is stalled in transactions or, with `even_in_store`, at all.
    /// Tells whether it has.
    pub fn abandon(&self, even_in_store: bool) -> bool {
        let mut state = self.state();
        state.is_abandoned = match state.task {
            Some((Task::Transactions, since)) => since.elapsed() >= STALL,
            Some((Task::Store, _)) => even_in_store,
            None => false,
        };
        state.is_abandoned
    }

    async fn end_of(&self, task: (Task, Instant)) {
        while self.stall() == Some(task) {
            tokio::time::sleep(GLANCE).await;
        }
    }

    /// Logs each stall, and its end. It sleeps while the engine does.
    pub async fn log_stalls(&self) {
        loop {
            let Some(task @ (kind, since)) = self.task_older_than(Duration::ZERO) else {
                self.has_begun.notified().await;
                continue;
            };
            tokio::time::sleep_until((since + STALL).into()).await;
            let is_known = kind == Task::Store && self.store_failure().is_some();
            if self.stall() != Some(task) || is_known {
                self.end_of(task).await;
                continue;
            }
            let seconds = STALL.as_secs();
            match kind {
                Task::Store => tracing::warn!("writes have waited {seconds} s for the store"),
                Task::Transactions => {
                    tracing::warn!(
                        "writes have waited {seconds} s for {}",
                        culprit(self.monitor.busy())
                    );
                }
            }
            self.end_of(task).await;
            tracing::info!(
                "that wait has ended, after {:.1} s",
                since.elapsed().as_secs_f64()
            );
        }
    }
}
