//! All that the engine's thread and the handlers of requests have in common.

use super::bounds::Bounds;
use super::clock::Clock;
use super::evaluations::Evaluations;
use super::failure::Failure;
use super::feed::Feed;
use super::health::Health;
use super::job::Job;
use super::metrics::Metrics;
use super::roster::Roster;
use super::tokens::Tokens;
use crossbeam_channel::TrySendError;
use metarete::{Evaluator, Snapshot, Workspace};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use tempfile::TempDir;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

/// How many queries and exports run at once.
const RUNNING_READS: usize = 4;
/// How many of those and of evaluations are admitted at once, whether they run or wait for a turn.
const ADMITTED_READS: usize = 256;
const URGENT_JOBS: usize = 64;

pub(super) struct Shared {
    pub tokens: Tokens,
    pub bounds: Bounds,
    pub clock: Clock,
    jobs: crossbeam_channel::Sender<Job>,
    /// Jobs that go ahead of those in the queue.
    urgent: (
        crossbeam_channel::Sender<Job>,
        crossbeam_channel::Receiver<Job>,
    ),
    pub feed: Feed,
    pub metrics: Metrics,
    pub health: Health,
    pub roster: Roster,
    pub evaluations: Evaluations,
    running_reads: Arc<Semaphore>,
    /// One for each core.
    running_evaluations: Arc<Semaphore>,
    admitted_reads: Semaphore,
    running_backup: Arc<Semaphore>,
    /// Where that backup is being built. It is kept here, so that it can be deleted when the daemon stops.
    backup_folder: Mutex<Option<TempDir>>,
    pub is_stopping: Arc<AtomicBool>,
}

/// The argument by which a handler gets [`Shared`].
pub(super) type App = axum::extract::State<Arc<Shared>>;

impl Shared {
    pub fn new(
        tokens: Tokens,
        bounds: Bounds,
        clock: Clock,
        jobs: crossbeam_channel::Sender<Job>,
        feed: Feed,
        workspace: &mut Workspace,
    ) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            tokens,
            bounds,
            clock,
            jobs,
            urgent: crossbeam_channel::bounded(URGENT_JOBS),
            feed,
            metrics: Metrics::new(),
            health: Health::new(workspace.monitor()),
            roster: Roster::new(workspace),
            backup_folder: Mutex::default(),
            running_backup: Arc::new(Semaphore::new(1)),
            running_reads: Arc::new(Semaphore::new(RUNNING_READS)),
            evaluations: Evaluations::default(),
            running_evaluations: Arc::new(Semaphore::new(cores)),
            admitted_reads: Semaphore::new(ADMITTED_READS),
            is_stopping: Arc::default(),
        }
    }

    /// Waits for one of the `turns`, then for `input`, and does the work on a thread of its own.
    async fn in_turn<I: Send + 'static, T: Send + 'static>(
        &self,
        turns: &Arc<Semaphore>,
        input: impl Future<Output = Result<I, Failure>>,
        work: impl FnOnce(&I) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let _place = self
            .admitted_reads
            .try_acquire()
            .map_err(|_| Failure::busy("too many queries are waiting"))?;
        let turn = turns
            .clone()
            .acquire_owned()
            .await
            .map_err(|_| Failure::stopping())?;
        let input = input.await?;
        let task = tokio::task::spawn_blocking(move || {
            // The turn ends with the work, also if the client has gone by then.
            let _turn = turn;
            work(&input)
        });
        task.await.map_err(|_| Failure::stopping())?
    }

    /// Does some work on the last durable snapshot.
    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Snapshot) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let snapshot = async {
            let snapshot = self.feed.snapshot();
            // The engine sleeps while nothing is due, and its clock with it.
            Ok(match self.clock.system_time() {
                Some(now) if now > snapshot.now() => snapshot.at(now),
                _ => snapshot,
            })
        };
        self.in_turn(&self.running_reads, snapshot, work).await
    }

    /// Does some work with the evaluator of the last settled state.
    pub async fn evaluate<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Evaluator) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let evaluator = async {
            match self.evaluations.take_up() {
                Some(evaluator) => Ok(evaluator),
                None => self.submit(Job::Evaluator).await?,
            }
        };
        self.in_turn(&self.running_evaluations, evaluator, work)
            .await
    }

    /// Gives the engine's thread a job, and waits for its answer.
    pub async fn submit<T>(
        &self,
        job: impl FnOnce(oneshot::Sender<T>) -> Job,
    ) -> Result<T, Failure> {
        self.submit_as(false, job).await
    }

    /// The same. An urgent job does not wait its turn.
    pub async fn submit_as<T>(
        &self,
        is_urgent: bool,
        job: impl FnOnce(oneshot::Sender<T>) -> Job,
    ) -> Result<T, Failure> {
        let (reply, answer) = oneshot::channel();
        let sent = match is_urgent {
            true => self.urgent.0.try_send(job(reply)).inspect(|()| self.wake()),
            false => self.jobs.try_send(job(reply)),
        };
        match sent {
            Err(TrySendError::Full(_)) => Err(Failure::busy(
                "too many requests are waiting for the engine",
            )),
            _ => tokio::select! {
                biased;
                answer = answer => answer.map_err(|_| Failure::stopping()),
                () = self.feed.ended() => Err(Failure::stopping()),
            },
        }
    }

    /// Looks at the workspace on the engine's thread, between two rounds.
    pub async fn inspect<T: Send + 'static>(
        &self,
        look: impl FnOnce(&mut Workspace) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        self.submit(|reply| {
            Job::Inspect(Box::new(move |workspace| {
                drop(reply.send(workspace.map(look)))
            }))
        })
        .await?
        .map_err(Failure::from)
    }

    pub fn backup_turn(&self) -> Result<OwnedSemaphorePermit, Failure> {
        let turn = self.running_backup.clone().try_acquire_owned();
        turn.map_err(|_| Failure::busy("another backup is being made"))
    }

    /// Deletes the folder from before, if there is one.
    pub fn set_backup_folder(&self, folder: Option<TempDir>) {
        *self
            .backup_folder
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = folder;
    }

    /// Why writes cannot be made, in words that show no data.
    pub fn obstacle(&self) -> Option<&'static str> {
        let is_stopping = self.is_stopping.load(Ordering::Relaxed);
        is_stopping
            .then_some("the daemon is stopping")
            .or_else(|| self.health.obstacle())
    }

    pub fn take_urgent(&self) -> Option<Job> {
        self.urgent.1.try_recv().ok()
    }

    /// How many jobs the engine's thread has yet to take.
    pub fn waiting_jobs(&self) -> usize {
        self.jobs.len()
    }

    pub fn stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
        self.wake();
    }

    pub fn wake(&self) {
        // If the queue is full, the engine is awake.
        drop(self.jobs.try_send(Job::Wake));
    }
}
