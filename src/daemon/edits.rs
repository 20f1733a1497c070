//! Loading the watched files, and keeping an edit until it can be loaded.

use super::feed::Notice;
use metarete::{Error, Event, Receipt, Source, State, Workspace};

/// The watched files as they were loaded in this round.
struct Edit {
    sources: Vec<Source>,
    /// Whether the store has failed to take them once already.
    is_retry: bool,
}

#[derive(Default)]
pub(super) struct Edits {
    in_round: Option<Edit>,
    /// The files as a failed round had them. They are loaded once the store is back.
    missed: Option<Vec<Source>>,
    /// The files as they were when something in S stood in their way. They are tried after each LOAD.
    blocked: Option<Vec<Source>>,
}

/// Reports a refusal that has no request to answer in the log, and gives the same for the feed.
pub(super) fn refusal(cause: String) -> Notice {
    tracing::error!("{cause}");
    Notice::Refused(cause)
}

/// Logs what a load of files has to say of them.
pub fn log_load(receipt: &Receipt) {
    for remark in &receipt.remarks {
        tracing::warn!("note: {remark}");
    }
    for tally in &receipt.tallies {
        tracing::info!("{tally}");
    }
    for warning in &receipt.warnings {
        tracing::warn!("{warning}");
    }
}

impl Edits {
    pub fn load(
        &mut self,
        workspace: &mut Workspace,
        sources: Vec<Source>,
        is_retry: bool,
    ) -> Notice {
        self.missed = None;
        self.blocked = None;
        match workspace.load_changes(sources.iter().cloned()) {
            Ok(receipt) => {
                self.in_round = Some(Edit { sources, is_retry });
                log_load(&receipt);
                Notice::Reloaded
            }
            // It has had to ask the store about S.
            Err(Error::Store(_)) if !is_retry => {
                self.put_off(sources);
                Notice::Refused("the edited files wait for the store".into())
            }
            Err(error) => {
                self.blocked = (workspace.count(State::Stored) > 0).then_some(sources);
                refusal(error.to_string())
            }
        }
    }

    pub fn put_off(&mut self, sources: Vec<Source>) {
        tracing::warn!("the edited files wait for the store, and are loaded once it is back");
        self.missed = Some(sources);
    }

    pub fn note_commit(&mut self) {
        self.in_round = None;
    }

    /// If the store is there and has refused an edit twice, the edit itself is what it cannot take. That must not spoil
    /// every round.
    pub fn note_failed_commit(&mut self, error: &Error, is_store_lost: bool) -> Option<Notice> {
        let Edit { sources, is_retry } = self.in_round.take()?;
        if is_retry && !is_store_lost {
            return Some(refusal(format!("the edited files are not loaded: {error}")));
        }
        self.put_off(sources);
        None
    }

    pub fn note_events(&mut self, events: &[Event]) {
        let is_load = |event: &Event| {
            matches!(
                event,
                Event::Moved {
                    state: State::Deserialised,
                    ..
                }
            )
        };
        if self.missed.is_none() && self.blocked.is_some() && events.iter().any(is_load) {
            self.missed = self.blocked.take();
        }
    }

    pub fn take_missed(&mut self) -> Option<Vec<Source>> {
        self.missed.take()
    }
}
