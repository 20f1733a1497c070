//! The evaluator that requests use, and when the engine's thread brings it up to date.
//!
//! There is none until a request needs one. It takes memory and a little time in each round, so it is dropped
//! again when no one uses it.

use metarete::{Error, Evaluator, Workspace};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// An evaluator that no request has used for this long is dropped.
const IDLE: Duration = Duration::from_secs(600);
/// So is one that took this long to bring up to date, unless it is used before the next time.
const COSTLY: Duration = Duration::from_millis(20);

struct Kept {
    evaluator: Evaluator,
    last_use: Instant,
    is_costly_and_unused: bool,
}

#[derive(Default)]
pub(super) struct Evaluations {
    kept: Mutex<Option<Kept>>,
}

impl Evaluations {
    fn kept(&self) -> MutexGuard<'_, Option<Kept>> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The evaluator for a request, if there is one.
    pub fn take_up(&self) -> Option<Evaluator> {
        let mut kept = self.kept();
        let kept = kept.as_mut()?;
        kept.last_use = Instant::now();
        kept.is_costly_and_unused = false;
        Some(kept.evaluator.clone())
    }

    /// Makes the evaluator, unless another request has had it made.
    pub fn provide(&self, workspace: &mut Workspace) -> Result<Evaluator, Error> {
        if let Some(evaluator) = self.take_up() {
            return Ok(evaluator);
        }
        let evaluator = workspace.evaluator()?;
        *self.kept() = Some(Kept {
            evaluator: evaluator.clone(),
            last_use: Instant::now(),
            is_costly_and_unused: false,
        });
        Ok(evaluator)
    }

    /// Has later requests see the workspace as it is now: settled and durable.
    pub fn refresh(&self, workspace: &mut Workspace) {
        let is_wanted = |kept: &Kept| !kept.is_costly_and_unused && kept.last_use.elapsed() < IDLE;
        let Some(is_wanted) = self.kept().as_ref().map(is_wanted) else {
            return;
        };
        let began = Instant::now();
        let evaluator = is_wanted.then(|| workspace.evaluator().ok()).flatten();
        let mut kept = self.kept();
        let (Some(evaluator), Some(own)) = (evaluator, kept.as_mut()) else {
            // Freeing it may take long, so the lock is released first.
            let unwanted = kept.take();
            drop(kept);
            drop(unwanted);
            return workspace.forget_evaluator();
        };
        own.evaluator = evaluator;
        own.is_costly_and_unused = began.elapsed() > COSTLY && own.last_use < began;
    }
}
