//! The processes and threads of a job. Timely moves their data; this starts them, and ends them all if one fails.

mod alarm;
mod link;
mod meeting;
mod peer;

pub(super) use link::gist;
pub(super) use meeting::Terms;
pub(super) use peer::{Bytes, Message, Peer, Post, collect};

use super::{Done, invalid};
use alarm::{Alarm, failure};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{Allocator, Hooks};

const MAX_WORKERS: usize = 256;
const MAX_PROCESSES: usize = 1024;
/// Values nest a thousand deep, and are encoded by recursion.
const STACK: usize = 64 << 20;
/// After a failure, how long workers get to close what they have open. One may be deep in loading a file.
const GRACE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(50);

/// Where a [`Job`](super::Job) runs.
///
/// The links between processes are neither authenticated nor encrypted, so they belong on a private network.
#[derive(Clone, Debug)]
#[must_use]
pub struct Cluster {
    hosts: Vec<String>,
    index: usize,
    workers: Option<usize>,
    timeout: Duration,
    interrupt: Option<Arc<AtomicBool>>,
}

type Build = Box<dyn FnOnce() -> Allocator + Send>;

impl Cluster {
    /// This process alone. It opens no port.
    pub fn local() -> Self {
        Self { hosts: Vec::new(), index: 0, workers: None, timeout: Duration::from_secs(30), interrupt: None }
    }

    /// One process for each `host:port`, of which this is the one at `index`. All must run the same job.
    pub fn new(hosts: impl IntoIterator<Item = impl Into<String>>, index: usize) -> Self {
        Self { hosts: hosts.into_iter().map(Into::into).collect(), index, ..Self::local() }
    }

    /// The threads of each process. By default, as many as the smallest machine has cores.
    pub fn workers(self, workers: usize) -> Self {
        Self { workers: Some(workers), ..self }
    }

    /// How long to wait for a process that has not come, or has fallen silent. 30 seconds by default.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.clamp(Duration::from_secs(1), Duration::from_secs(7 * 24 * 3600)), ..self }
    }

    /// Ends the job, in all processes, when another thread sets the flag.
    pub fn interrupt(self, flag: Arc<AtomicBool>) -> Self {
        Self { interrupt: Some(flag), ..self }
    }

    /// Tells the other processes that this one cannot run the job, so that they need not wait for it. It waits only a few
    /// seconds for them. [`Job::run`](super::Job::run) does this itself when it finds a flaw.
    pub fn withdraw(&self, reason: &str) {
        if self.has_peers() && self.check().is_ok() {
            drop(meeting::meet(self, Terms::default(), 1, Some(link::shortened(reason).into())));
        }
    }

    pub(super) fn has_peers(&self) -> bool {
        self.hosts.len() > 1
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// A process, for a message.
    fn name(&self, index: usize) -> String {
        format!("process {index} at {}", self.hosts.get(index).map_or("?", String::as_str))
    }

    fn check(&self) -> Done<()> {
        let (processes, mut seen) = (self.hosts.len().max(1), crate::value::Set::default());
        if self.index >= processes {
            Err(invalid(format!("the index is {}, but the hosts are numbered 0 to {}", self.index, processes - 1)))
        } else if processes > MAX_PROCESSES {
            Err(invalid(format!("a job has at most {MAX_PROCESSES} processes")))
        } else if self.workers.is_some_and(|workers| !(1..=MAX_WORKERS).contains(&workers)) {
            Err(invalid(format!("a process has 1 to {MAX_WORKERS} workers")))
        } else if let Some(host) = self.hosts.iter().find(|&host| !seen.insert(host)) {
            Err(invalid(format!("{host} is among the hosts twice")))
        } else {
            Ok(())
        }
    }

    /// Meets the other processes, and gives each worker its end of timely's channels.
    fn connect(&self, terms: Terms, alarm: &Arc<Alarm>) -> Done<(Vec<Build>, Option<link::Links>)> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let (workers, hooks) = (self.workers.unwrap_or(cores.min(MAX_WORKERS)), Hooks::default());
        let threads = |count| ProcessBuilder::new_typed_vector(count, hooks.refill.clone(), None);
        if !self.has_peers() {
            let build = |builder: ProcessBuilder| Box::new(|| Allocator::Process(builder.build())) as Build;
            return Ok((threads(workers).into_iter().map(build).collect(), None));
        }
        let met = meeting::meet(self, terms, workers, None)?;
        let (inner, cannot) = (threads(met.workers), |error| failure(format!("cannot start the links: {error}")));
        let (links, streams) = link::Links::watch(self, met.connections, alarm).map_err(cannot)?;
        let (builders, guard) =
            initialize_networking_from_sockets(inner, streams, self.index, met.workers, hooks).map_err(cannot)?;
        // Dropping it would panic, since the receiving threads end by unwinding.
        std::mem::forget(guard);
        let builds = builders.into_iter().map(|builder| Box::new(|| Allocator::Tcp(builder.build())) as Build);
        Ok((builds.collect(), Some(links)))
    }

    /// Runs `work` on every worker of every process, and gives what this process's first worker made of it.
    pub(super) fn run<T: Send + 'static>(
        &self,
        terms: Terms,
        work: impl Fn(&mut Peer<'_>) -> Done<T> + Send + Sync + 'static,
    ) -> Done<T> {
        self.check()?;
        let (alarm, work) = (Arc::new(Alarm::new(self.hosts.len())), Arc::new(work));
        let (builds, links) = self.connect(terms, &alarm)?;
        let (workers, mut threads) = (builds.len(), Vec::new());
        for build in builds {
            let (work, own) = (work.clone(), alarm.clone());
            let thread = std::thread::Builder::new().name("metarete-worker".into()).stack_size(STACK);
            match thread.spawn(move || (labour(build, workers, &own, &*work), own.count_living(-1)).0) {
                Ok(thread) => threads.push(thread),
                Err(error) => alarm.raise(failure(format!("cannot start a worker: {error}"))),
            }
        }
        alarm.count_living(threads.len() as isize);
        let outcome = self.supervise(&alarm, workers, links.as_ref());
        alarm.end();
        drop(links);
        threads.iter().for_each(|thread| thread.thread().unpark());
        let deadline = Instant::now() + GRACE;
        while outcome.is_err() && Instant::now() < deadline && !threads.iter().all(JoinHandle::is_finished) {
            std::thread::sleep(POLL / 10);
        }
        outcome?;
        let results: Vec<Option<T>> = threads.into_iter().map(|thread| thread.join().ok().flatten()).collect();
        results.into_iter().next().flatten().ok_or_else(|| failure("a worker ended without a result".into()))
    }

    /// Waits for the job's end, and tells the other processes of it.
    fn supervise(&self, alarm: &Alarm, workers: usize, links: Option<&link::Links>) -> Done<()> {
        let own = loop {
            if self.is_interrupted() {
                alarm.raise(failure("the job was interrupted".into()));
            }
            if let Some(outcome) = alarm.await_workers(workers, POLL) {
                break outcome;
            }
        };
        let Some(links) = links else { return own };
        links.announce(&own, alarm.is_secondhand());
        // Others may still need what this process has sent, and only the first knows if the result was saved.
        own.and_then(|()| alarm.await_verdicts(self.index))
    }
}

/// One worker's life. The timely worker outlives any panic, because its queues would panic again as they unwound.
fn labour<T>(build: Build, workers: usize, alarm: &Alarm, work: &dyn Fn(&mut Peer<'_>) -> Done<T>) -> Option<T> {
    let mut worker = None;
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        // Without a clock, a worker that waits spins instead of sleeping.
        let clock = Some(Instant::now());
        let worker = worker.insert(timely::worker::Worker::new(timely::WorkerConfig::default(), build(), clock));
        let mut peer = Peer::new(worker, workers, alarm);
        let result = crate::program::with_script_stack(|| work(&mut peer));
        let result = result.map_err(|error| alarm.fail(error, peer.is_first())).ok()?;
        alarm.finish_worker(peer.is_first());
        peer.linger();
        Some(result)
    }));
    outcome.unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        alarm.fail(failure(format!("a worker panicked: {}", text.unwrap_or("no message"))), true);
        None
    })
}
