//! What moves the daemon's clock.

use metarete::{Time, Workspace};
use std::time::{Duration, Instant};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Clock {
    /// It follows the system's time
    System,
    /// Only `Advance` moves it
    Manual,
}

impl Clock {
    /// The system's time, if the clock follows that.
    pub(super) fn system_time(self) -> Option<Time> {
        (self == Self::System).then(Time::now)
    }

    /// Brings the workspace's clock up to date, and logs the constraints that this breaks.
    pub(super) fn catch_up(self, workspace: &mut Workspace) {
        // If the store fails, the next round tells.
        if self == Self::System
            && let Ok(receipt) = workspace.follow_system_time()
        {
            for warning in &receipt.warnings {
                tracing::warn!("{warning}");
            }
        }
    }

    /// When a sleeping engine has to wake for something that is due then, and at the `latest`.
    pub(super) fn alarm(self, due: Option<Time>, latest: Instant) -> Instant {
        let Some((due, now)) = due.zip(self.system_time()) else {
            return latest;
        };
        let micros = u64::try_from(due.unix_micros() - now.unix_micros()).unwrap_or(0);
        let alarm = Instant::now().checked_add(Duration::from_micros(micros));
        alarm.map_or(latest, |alarm| alarm.min(latest))
    }

    pub(super) fn has_reached(self, due: Option<Time>) -> bool {
        due.zip(self.system_time())
            .is_some_and(|(due, now)| due <= now)
    }
}
