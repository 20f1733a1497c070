//! The jobs that the other threads give to the engine's thread.

use super::failure::Failure;
use super::retries::Retry;
use super::wire::Applied;
use metarete::{Error, Evaluator, Receipt, Source, Workspace};
use std::sync::{Arc, OnceLock};
use tokio::sync::oneshot;

pub(super) type Work = Box<dyn FnOnce(&mut Workspace) -> Result<Receipt, Error> + Send>;
pub(super) type Look = Box<dyn FnOnce(Result<&mut Workspace, Error>) + Send>;
pub(super) type Reply = oneshot::Sender<Result<Applied, Failure>>;
pub(super) type Provisional = Arc<OnceLock<Applied>>;
pub(super) type EvaluatorReply = oneshot::Sender<Result<Evaluator, Failure>>;

pub(super) enum Job {
    /// Changes the workspace, and replies once that is durable.
    Write {
        work: Work,
        retry: Option<Retry>,
        /// If the reply also waits for the agents to settle: the answer as it is once the write is durable. That is sent if
        /// the engine is given up meanwhile.
        provisional: Option<Provisional>,
        reply: Reply,
    },
    /// Runs between rounds, so it sees only what is durable. It gets an error if the store is out of reach.
    Inspect(Look),
    /// Loads what has changed in the watched files, or reports why they could not be read.
    Reload(Result<Vec<Source>, String>),
    /// Loads the watched files as they were when the store failed.
    RetryReload(Vec<Source>),
    /// Makes the evaluator, between rounds.
    Evaluator(EvaluatorReply),
    /// Does nothing, but makes a sleeping engine do a round, or see that the daemon is stopping.
    Wake,
}
