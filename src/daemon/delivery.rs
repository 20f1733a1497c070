//! Gets each durable message to its webhooks, in order and at least once.
//!
//! Each webhook has a thread, which reads the messages from the last durable snapshot. How far it has come is its
//! *cursor*. The engine's thread stores the cursors with its next round, so after a crash the last few messages
//! are sent again, and none is left out.

use super::shared::Shared;
use super::webhook::{Attempt, Sender, Webhook};
use metarete::{Error, Workspace};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// How many messages are looked at in one snapshot. A cursor is stored at least this often.
const BATCH: usize = 64;

/// What the engine's thread knows of one webhook.
struct Outlet {
    key: String,
    cursor: Arc<AtomicU64>,
    /// Tells its thread that there are new messages.
    bell: crossbeam_channel::Sender<()>,
}

pub(super) struct Deliveries {
    outlets: Vec<Outlet>,
    /// The id of the last message that the threads have been told of.
    last_message: u64,
}

/// Has the store know just these webhooks. One that is new starts at the next message.
fn enrol(keys: &[String], workspace: &mut Workspace) -> Result<(), Error> {
    let last = workspace.last_message();
    let known: Vec<(String, u64)> = workspace
        .delivered()
        .map(|(key, id)| (key.into(), id))
        .collect();
    for (key, id) in known.iter().filter(|(key, _)| !keys.contains(key)) {
        let behind = last.saturating_sub(*id);
        tracing::warn!(
            "the webhook {key} is no longer given, and is forgotten; it was {behind} messages behind"
        );
        workspace.set_delivered(key, None)?;
    }
    for key in keys
        .iter()
        .filter(|&key| known.iter().all(|(own, _)| own != key))
    {
        workspace.set_delivered(key, Some(last))?;
    }
    Ok(())
}

impl Deliveries {
    pub fn start(
        webhooks: &[Webhook],
        timeout: Duration,
        workspace: &mut Workspace,
        shared: &Arc<Shared>,
    ) -> Result<Self, Box<dyn std::error::Error>> {
        let keys: Vec<String> = webhooks.iter().map(Webhook::key).collect();
        let senders = webhooks.iter().map(|webhook| Sender::new(webhook, timeout));
        let senders: Vec<Sender> = senders.collect::<Result<_, _>>()?;
        enrol(&keys, workspace)?;
        let mut outlets: Vec<Outlet> = Vec::new();
        for ((webhook, key), sender) in webhooks.iter().zip(keys).zip(senders) {
            if outlets.iter().any(|other| other.key == key) {
                continue;
            }
            let stored = workspace.delivered().find(|(own, _)| *own == key);
            let cursor = Arc::new(AtomicU64::new(stored.expect("it is enrolled").1));
            let (bell, rung) = crossbeam_channel::bounded(1);
            let courier = Courier {
                webhook: webhook.clone(),
                key: key.clone(),
                sender,
                cursor: cursor.clone(),
                shared: shared.clone(),
            };
            shared.metrics.add_webhook(webhook, cursor.load(Relaxed));
            let thread = std::thread::Builder::new().name("deliver".into());
            thread.spawn(move || courier.run(&rung))?;
            outlets.push(Outlet { key, cursor, bell });
        }
        Ok(Self {
            outlets,
            last_message: workspace.last_message(),
        })
    }

    /// Notes the cursors that have moved, for the round in hand to make durable.
    pub fn note_cursors(&self, workspace: &mut Workspace) {
        for Outlet { key, cursor, .. } in &self.outlets {
            let cursor = cursor.load(Relaxed);
            if !workspace
                .delivered()
                .any(|(own, stored)| own == key && stored >= cursor)
            {
                // If the store fails, the whole round does.
                drop(workspace.set_delivered(key, Some(cursor)));
            }
        }
    }

    /// Wakes the threads if the snapshot that has just been published has new messages.
    pub fn ring(&mut self, last_message: u64) {
        if std::mem::replace(&mut self.last_message, last_message) != last_message {
            for outlet in &self.outlets {
                // If it has been rung already, that will do.
                outlet.bell.try_send(()).unwrap_or_default();
            }
        }
    }
}

/// The thread of one webhook.
struct Courier {
    webhook: Webhook,
    key: String,
    sender: Sender,
    cursor: Arc<AtomicU64>,
    shared: Arc<Shared>,
}

impl Courier {
    fn run(&self, rung: &crossbeam_channel::Receiver<()>) {
        while !self.shared.is_stopping.load(Relaxed) {
            let batch = self.next_batch();
            if batch.is_empty() && rung.recv().is_err() {
                return;
            }
            let mut has_sent = false;
            for (id, json) in batch {
                if let Some(json) = json {
                    self.deliver(id, &json);
                    has_sent = true;
                }
                self.cursor.store(id, Relaxed);
                self.shared.metrics.note_cursor(&self.key, id);
            }
            if has_sent {
                self.shared.wake();
            }
        }
    }

    /// The ids of the next messages, with the JSON of those that have the webhook's topic.
    fn next_batch(&self) -> Vec<(u64, Option<String>)> {
        let snapshot = self.shared.feed.snapshot();
        let cursor = self.cursor.load(Relaxed);
        self.shared.metrics.note_cursor(&self.key, cursor);
        // Only another daemon on the same store can have dropped some that this one has yet to send.
        let later = snapshot.messages(Some(cursor)).or_else(|gone| {
            tracing::error!("for the webhook {}, {gone}", self.webhook);
            self.cursor.store(snapshot.last_message(), Relaxed);
            snapshot.messages(None)
        });
        let batch = later.into_iter().flatten().take(BATCH);
        batch
            .map(|own| {
                (
                    own.id,
                    self.webhook.takes(&own.topic).then(|| own.json.into()),
                )
            })
            .collect()
    }

    /// Tries until the receiver takes the message, or rejects it for good.
    fn deliver(&self, id: u64, json: &str) {
        let Self {
            webhook,
            key,
            shared,
            ..
        } = self;
        let mut pause = FIRST_PAUSE;
        loop {
            let attempt = self.sender.post(id, json);
            shared.metrics.note_attempt(key, &attempt);
            match attempt {
                Attempt::Delivered => return,
                Attempt::Rejected(status) => {
                    return tracing::error!(
                        "{webhook} rejects message {id} with HTTP {status}, so it is skipped"
                    );
                }
                Attempt::Failed(cause) => {
                    tracing::warn!(
                        "message {id} has not reached {webhook}: {cause}; the next try is in {pause:?}"
                    );
                }
            }
            // What went before it need not be sent again after a crash.
            if pause == FIRST_PAUSE {
                shared.wake();
            }
            std::thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}
