//! A workspace's calls on the messages that its store keeps.

use super::front::Workspace;
use crate::engine;
use crate::persist::outbox;
use crate::report::Error;
use crate::value::Duration;

impl Workspace {
    /// The id of the last message, or 0. [`Snapshot::messages`](crate::Snapshot::messages) gives those that are
    /// kept.
    pub fn last_message(&self) -> u64 {
        outbox::last_id(self.engine.notes())
    }

    /// Has the store keep each message this long by the workspace's clock, and not for 7 days.
    pub fn keep_messages_for(&mut self, age: Duration) {
        self.engine.set_message_age(age);
    }

    /// Notes that a receiver has had the messages up to an id. The store keeps all later ones, however old.
    /// With `None`, the receiver is forgotten.
    ///
    /// # Errors
    /// [`Error::Store`].
    pub fn set_delivered(&mut self, receiver: &str, id: Option<u64>) -> Result<(), Error> {
        engine::durably(&mut self.engine, |engine| {
            engine.set_delivered(receiver, id);
            Ok(())
        })
    }

    /// Each receiver that has been [noted](Self::set_delivered), with the id of its last message.
    pub fn delivered(&self) -> impl Iterator<Item = (&str, u64)> {
        outbox::receivers(self.engine.notes())
    }
}
