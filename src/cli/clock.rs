//! The flag that sets the clock, and where a command's clock starts without it.

use super::output::Failure;
use metarete::{Date, Receipt, Time, Workspace};

/// Two machines' clocks may well differ by this much.
const TOLERATED_MICROS: i64 = 60_000_000;

#[derive(clap::Args, Clone, Copy, Default)]
pub struct StartTime {
    /// Set the clock before the load, such as to 2026-12-21T09:30Z [default: the system's time, but
    /// 2000-01-01 in scenarios]
    #[arg(long, value_name = "TIME", value_parser = time, help_heading = None)]
    now: Option<Time>,
}

/// A date means its start in UTC.
fn time(text: &str) -> Result<Time, String> {
    let text = text.strip_prefix('@').unwrap_or(text);
    let parsed = match text.parse::<Date>() {
        Ok(date) if text.len() <= "2026-12-21".len() => format!("{date}T00:00Z").parse(),
        _ => text.parse(),
    };
    parsed.map_err(|bad| format!("{bad}"))
}

impl StartTime {
    pub fn is_given(self) -> bool {
        self.now.is_some()
    }

    /// Sets the clock of a workspace that has never held anything, if the flag is given.
    pub fn set_if_given(self, workspace: &mut Workspace) {
        if let Some(time) = self.now {
            let set = workspace.set_clock(time);
            set.expect("a new workspace takes any time");
        }
    }

    /// The same, and without the flag the clock gets the system's time.
    pub fn set(self, workspace: &mut Workspace) {
        let now = Some(self.now.unwrap_or_else(Time::now));
        Self { now }.set_if_given(workspace);
    }

    /// Brings the clock that a store has kept up to date. `tell` hears if the flag would set it back.
    pub fn catch_up(self, workspace: &mut Workspace, tell: fn(String)) -> Result<Receipt, Failure> {
        let stored = workspace.now();
        Ok(match self.now {
            None => {
                if stored.unix_micros() - Time::now().unix_micros() > TOLERATED_MICROS {
                    tell(format!(
                        "warning: the store's clock is at {stored}, and stands still until the system's is too"
                    ));
                }
                workspace.follow_system_time()?
            }
            Some(time) if time == stored => Receipt::default(),
            Some(time) if time < stored => {
                tell(format!(
                    "warning: the store's clock is at {stored}, and `--now` does not set it back"
                ));
                Receipt::default()
            }
            Some(time) => workspace.set_clock(time)?,
        })
    }
}
