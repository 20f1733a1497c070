//! Counts what the daemon does, and writes the counts for Prometheus.

use super::webhook::{Attempt, Webhook};
use crate::words::state_name;
use metarete::{Event, Snapshot, State, Value, Workspace};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

pub(super) const STATES: [State; 3] = [State::Stored, State::Deserialised, State::Active];
/// Agents may come and go for ever, so beyond this many names the counters start again.
const MAX_AGENTS: usize = 10_000;

type Label = [(&'static str, String); 1];
type TwoLabels = [(&'static str, String); 2];

/// What one agent has done in one round.
#[derive(Default)]
struct Tally {
    firings: u64,
    faults: u64,
}

pub(super) struct Metrics {
    registry: Registry,
    /// How many agents have counters.
    agents: AtomicUsize,
    firings: Family<Label, Counter>,
    faults: Family<Label, Counter>,
    faulted_agents: Gauge,
    ready: Gauge,
    commit_time: Histogram,
    failed_commits: Counter,
    queue_depth: Gauge,
    elements: Family<Label, Gauge>,
    skips: Family<TwoLabels, Counter>,
    dropped: Family<TwoLabels, Counter>,
    /// The workspace's count of both, when they were last taken from its rules.
    failures: AtomicU64,
    last_message: Gauge,
    webhooks: Mutex<Vec<Webhook>>,
    cursors: Family<Label, Gauge>,
    undelivered: Family<Label, Gauge>,
    attempts: Family<TwoLabels, Counter>,
    evaluations: Family<Label, Counter>,
}

/// What is looked up only when the metrics are asked for.
#[derive(Clone, Copy)]
pub(super) struct Readings {
    pub queue_depth: usize,
    pub is_ready: bool,
    pub faulted_agents: usize,
}

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("metarete");
        let own = &mut registry;
        let commit_time = Histogram::new(exponential_buckets(1e-4, 2.0, 16));
        own.register(
            "commit_seconds",
            "Time to make a group of transactions durable",
            commit_time.clone(),
        );
        Self {
            agents: AtomicUsize::default(),
            failures: AtomicU64::default(),
            webhooks: Mutex::default(),
            commit_time,
            ready: add(own, "ready", "1 while writes can be made"),
            firings: add(own, "firings", "Firings that are durable"),
            faults: add(own, "faults", "Faults of agents"),
            faulted_agents: add(own, "faulted_agents", "Agents that a fault has stopped"),
            failed_commits: add(own, "failed_commits", "Groups that the store did not take"),
            queue_depth: add(own, "queue_depth", "Requests that wait for the engine"),
            elements: add(own, "elements", "Elements in each state"),
            skips: add(own, "skips", "Matches that OnError(skip) went on from"),
            dropped: add(
                own,
                "dropped_candidates",
                "Candidates that a failing expression dropped",
            ),
            last_message: add(own, "last_message", "The id of the last message"),
            cursors: add(
                own,
                "webhook_cursor",
                "The id of the last message that a webhook is done with",
            ),
            undelivered: add(
                own,
                "undelivered_messages",
                "Messages that a webhook has yet to take",
            ),
            attempts: add(own, "deliveries", "Attempts to post a message"),
            evaluations: add(own, "evaluations", "Requests to evaluate a record"),
            registry,
        }
    }

    pub fn note_last_message(&self, id: u64) {
        self.last_message.set(id as i64);
    }

    fn attempts(&self, webhook: &str, outcome: &str) -> Counter {
        let label = [("webhook", webhook.into()), ("outcome", outcome.into())];
        self.attempts.get_or_create_owned(&label)
    }

    /// Has a webhook's counters show from the start, so that their first rise can be seen.
    pub fn add_webhook(&self, webhook: &Webhook, cursor: u64) {
        for outcome in ["delivered", "skipped", "failed"] {
            self.attempts(&webhook.key(), outcome);
        }
        self.note_cursor(&webhook.key(), cursor);
        self.webhooks
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(webhook.clone());
    }

    pub fn note_attempt(&self, webhook: &str, attempt: &Attempt) {
        let outcome = match attempt {
            Attempt::Delivered => "delivered",
            Attempt::Rejected(_) => "skipped",
            Attempt::Failed(_) => "failed",
        };
        self.attempts(webhook, outcome).inc();
    }

    pub fn note_cursor(&self, webhook: &str, id: u64) {
        self.cursors
            .get_or_create(&[("webhook", webhook.into())])
            .set(id as i64);
    }

    pub fn note_evaluation(&self, is_answered: bool) {
        let outcome = if is_answered { "answered" } else { "refused" };
        self.evaluations
            .get_or_create(&[("outcome", outcome.into())])
            .inc();
    }

    pub fn note_commit(&self, time: Duration) {
        self.commit_time.observe(time.as_secs_f64());
    }

    pub fn note_failed_commit(&self) {
        self.failed_commits.inc();
    }

    pub fn note_events(&self, events: &[Event]) {
        let mut counts: BTreeMap<&Value, Tally> = BTreeMap::new();
        for event in events {
            match event {
                Event::Fired { agent, .. } => counts.entry(agent).or_default().firings += 1,
                Event::Faulted(fault) => counts.entry(&fault.agent).or_default().faults += 1,
                _ => {}
            }
        }
        for (agent, Tally { firings, faults }) in counts {
            let label = [("agent", agent.to_string())];
            let is_new = self.firings.get(&label).is_none();
            if is_new && self.agents.fetch_add(1, Relaxed) >= MAX_AGENTS {
                self.firings.clear();
                self.faults.clear();
                self.agents.store(1, Relaxed);
            }
            self.firings.get_or_create(&label).inc_by(firings);
            self.faults.get_or_create(&label).inc_by(faults);
        }
    }

    /// Records how many elements are in each of [`STATES`].
    pub fn note_elements(&self, counts: [u64; 3]) {
        for (state, count) in STATES.into_iter().zip(counts) {
            self.elements
                .get_or_create(&[("state", state_name(state).into())])
                .set(count as i64);
        }
    }

    /// Records what each rule has gone on from, if anything is new.
    pub fn note_failures(&self, workspace: &Workspace) {
        if self.failures.swap(workspace.failures(), Relaxed) == workspace.failures() {
            return;
        }
        self.skips.clear();
        self.dropped.clear();
        for agent in workspace.agents() {
            for rule in agent
                .rules
                .iter()
                .filter(|rule| rule.skips + rule.dropped > 0)
            {
                let label = [
                    ("agent", agent.name.to_string()),
                    ("rule", rule.name.clone()),
                ];
                self.skips.get_or_create(&label).inc_by(rule.skips);
                self.dropped.get_or_create(&label).inc_by(rule.dropped);
            }
        }
    }

    fn count_undelivered(&self, snapshot: &Snapshot) {
        for webhook in self
            .webhooks
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
        {
            let label = [("webhook", webhook.key())];
            let cursor = self.cursors.get_or_create(&label).get() as u64;
            let later = snapshot.messages(Some(cursor)).into_iter().flatten();
            let count = later
                .filter(|message| webhook.takes(&message.topic))
                .count();
            self.undelivered.get_or_create(&label).set(count as i64);
        }
    }

    pub fn text(&self, readings: Readings, snapshot: &Snapshot) -> String {
        self.queue_depth.set(readings.queue_depth as i64);
        self.ready.set(readings.is_ready.into());
        self.faulted_agents.set(readings.faulted_agents as i64);
        self.count_undelivered(snapshot);
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).unwrap_or_default();
        text
    }
}
