//! The agents as they were when the engine's thread last listed them, for when it cannot be asked.

use metarete::{AgentInfo, Event, Value, Workspace};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Listing them takes at most about one part in so many of the engine's time: for the sake of their counters, and when
/// one has been started or stopped.
const SHARE: u32 = 100;
const SHARE_AFTER_MOVE: u32 = 4;

struct Listing {
    agents: Arc<[AgentInfo]>,
    faulted: Vec<Value>,
    made: Instant,
    cost: Duration,
    is_stale: bool,
}

pub(super) struct Roster(Mutex<Listing>);

fn list(workspace: &Workspace) -> Listing {
    let began = Instant::now();
    let agents: Arc<[AgentInfo]> = workspace.agents().into();
    let faulted = agents
        .iter()
        .filter(|agent| agent.fault.is_some())
        .map(|agent| agent.name.clone())
        .collect();
    Listing {
        agents,
        faulted,
        made: Instant::now(),
        cost: began.elapsed(),
        is_stale: false,
    }
}

impl Roster {
    pub fn new(workspace: &Workspace) -> Self {
        Self(Mutex::new(list(workspace)))
    }

    fn listing(&self) -> MutexGuard<'_, Listing> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn agents(&self) -> Arc<[AgentInfo]> {
        self.listing().agents.clone()
    }

    pub fn count_faulted(&self) -> usize {
        self.listing().faulted.len()
    }

    /// The workspace must be durable, and have its store.
    pub fn refresh(&self, workspace: &Workspace) {
        let listing = list(workspace);
        *self.listing() = listing;
    }

    /// The same after a round, if that costs little or an agent has faulted or recovered. Otherwise it is left to
    /// [`catch_up`](Self::catch_up).
    pub fn note_round(&self, workspace: &Workspace, events: &[Event]) {
        let mut listing = self.listing();
        listing.is_stale = true;
        let has_move = events
            .iter()
            .any(|event| matches!(event, Event::Moved { .. }));
        let is_due = listing.made.elapsed()
            >= listing.cost * if has_move { SHARE_AFTER_MOVE } else { SHARE };
        let has_faulted = |name: &Value| listing.faulted.contains(name);
        let changes_faults = events.iter().any(|event| match event {
            Event::Faulted(_) => true,
            Event::Moved { name, .. } => has_faulted(name),
            _ => false,
        });
        drop(listing);
        if is_due || changes_faults {
            self.refresh(workspace);
        }
    }

    pub fn catch_up(&self, workspace: &Workspace) {
        if self.listing().is_stale {
            self.refresh(workspace);
        }
    }
}
