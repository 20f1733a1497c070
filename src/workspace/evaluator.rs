//! Evaluating records on any number of threads, beside a workspace that goes on changing.
//!
//! One replica, the *template*, follows the workspace and never evaluates. Each thread that evaluates takes an
//! idle replica, or else a copy of the template, brings it up to date by the changes that it has missed, and puts
//! it back afterwards.

use crate::engine::{Edition, Engine, Replica, Touched};
use crate::report::{Error, Evaluation, EvaluationOptions};
use crate::value::Record;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A replica, with how many of the workspace's changes it has taken in.
struct Worker {
    replica: Replica,
    number: u64,
}

struct Pool {
    edition: Arc<Edition>,
    /// How many changes there have been.
    number: u64,
    /// The latest of them.
    changes: VecDeque<Arc<Touched>>,
    /// The sum of their sizes.
    size: usize,
    idle: Vec<Worker>,
}

struct Shared {
    /// Whoever holds both locks takes this one first.
    template: Mutex<Replica>,
    pool: Mutex<Pool>,
}

/// Evaluates records against a settled state of a workspace, and keeps nothing of them.
///
/// It is cheap to clone, and `Send + Sync`. Evaluations on several threads run side by side, see nothing of each
/// other, and never hold up the workspace. Each such thread needs a copy of the rules' memories, which is kept.
/// [`Workspace::evaluator`](crate::Workspace::evaluator) brings it up to date.
#[derive(Clone)]
pub struct Evaluator(Arc<Shared>);

impl std::fmt::Debug for Evaluator {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Evaluator").finish_non_exhaustive()
    }
}

/// No lock is held while the embedder's code runs unguarded, so a panic leaves what it guards whole.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pool {
    fn new(edition: Edition, number: u64) -> Self {
        Self {
            edition: Arc::new(edition),
            number,
            changes: VecDeque::new(),
            size: 0,
            idle: Vec::new(),
        }
    }

    /// The least number that a worker can catch up from.
    fn oldest(&self) -> u64 {
        self.number - self.changes.len() as u64
    }

    /// Gives the last edition, for the caller to drop outside the lock.
    fn publish(&mut self, edition: Edition, touched: Touched) -> Arc<Edition> {
        if touched.len() > 0 {
            self.size += touched.len();
            self.changes.push_back(Arc::new(touched));
            self.number += 1;
        }
        while self.size > edition.most_changes()
            && let Some(oldest) = self.changes.pop_front()
        {
            self.size -= oldest.len();
        }
        std::mem::replace(&mut self.edition, Arc::new(edition))
    }
}

impl Evaluator {
    pub(super) fn of(engine: &mut Engine) -> Result<Self, Error> {
        let (template, edition) = Replica::of(engine)?;
        let pool = Mutex::new(Pool::new(edition, 0));
        Ok(Self(Arc::new(Shared {
            template: Mutex::new(template),
            pool,
        })))
    }

    /// Has all later evaluations see the engine as it is now.
    pub(super) fn follow(&self, engine: &mut Engine) -> Result<(), Error> {
        let mut template = lock(&self.0.template);
        if template.is_current(engine) {
            return Ok(());
        }
        if let Some((edition, touched)) = template.follow(engine) {
            let last = lock(&self.0.pool).publish(edition, touched);
            drop(last);
            return Ok(());
        }
        let (replica, edition) = Replica::of(engine)?;
        *template = replica;
        let mut pool = lock(&self.0.pool);
        let fresh = Pool::new(edition, pool.number + 1);
        let outdated = std::mem::replace(&mut *pool, fresh);
        drop(pool);
        drop(outdated);
        Ok(())
    }

    /// An idle worker that has caught up with the latest edition, if there is one.
    fn idle_worker(&self) -> Option<(Worker, Arc<Edition>)> {
        loop {
            let mut pool = lock(&self.0.pool);
            let mut worker = pool.idle.pop()?;
            let Some(known) = worker.number.checked_sub(pool.oldest()) else {
                drop(pool);
                continue;
            };
            let missed: Vec<_> = pool.changes.range(known as usize..).cloned().collect();
            let edition = pool.edition.clone();
            worker.number = pool.number;
            drop(pool);
            if !missed.is_empty() || worker.replica.is_before(&edition) {
                let mut touched = Touched::default();
                missed.iter().for_each(|own| touched.merge(own));
                worker.replica.catch_up(&edition, &touched);
            }
            if !worker.replica.is_spoilt() {
                return Some((worker, edition));
            }
        }
    }

    fn new_worker(&self) -> (Worker, Arc<Edition>) {
        let template = lock(&self.0.template);
        let replica = template.fork();
        let pool = lock(&self.0.pool);
        (
            Worker {
                replica,
                number: pool.number,
            },
            pool.edition.clone(),
        )
    }

    /// Adds a record with this `_field`, lets the agents settle, and gives what they have made of it.
    ///
    /// # Errors
    /// [`Error::Invalid`] if it [can be no record](crate::Element::record). [`Error::Refused`] if a constraint
    /// refuses it, a rule fails, or one of its values stands where the rules derive another.
    pub fn evaluate(&self, field: &str, record: &Record) -> Result<Evaluation, Error> {
        self.evaluate_with(field, record, &EvaluationOptions::new())
    }

    /// The same, with a budget, an explanation or a later time.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate), and [`Error::Refused`] if the budget is spent.
    pub fn evaluate_with(
        &self,
        field: &str,
        record: &Record,
        options: &EvaluationOptions,
    ) -> Result<Evaluation, Error> {
        record.check(field)?;
        let (mut worker, edition) = self.idle_worker().unwrap_or_else(|| self.new_worker());
        if worker.replica.is_spoilt() {
            return Err(Error::wrong_state(
                "the evaluator has lost track of its workspace; ask that for it again",
            ));
        }
        let evaluation = worker.replica.evaluate(&edition, field, record, options);
        if !worker.replica.is_spoilt() {
            lock(&self.0.pool).idle.push(worker);
        }
        evaluation
    }
}
