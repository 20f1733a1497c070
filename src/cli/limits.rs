//! The flags for limits, which every command that runs agents has.

use clap::Args;
use metarete::{Limits, Workspace};
use std::time::Duration;

#[derive(Args)]
#[command(next_help_heading = "Limits (0 is none)")]
pub struct LimitFlags {
    /// Firings of one agent with no outside change
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_firings)]
    max_firings: u64,
    /// Matches held at once by one condition
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_matches)]
    max_matches: u64,
    /// Rows that one search may look at
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_steps)]
    max_steps: u64,
    /// Elements that agents may grow the graph to
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_elements)]
    max_elements: u64,
    /// Bytes of text and lists that expressions may fill
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_text_bytes)]
    max_text_bytes: u64,
    /// Memory of the whole process, such as 512MiB or 4GB [default: three quarters of what it may
    /// have]
    #[arg(long, value_name = "BYTES", value_parser = |text: &str| parse_size::parse_size(text))]
    max_memory: Option<u64>,
    /// Time of one transaction, with what is derived in it, such as 5 or 500ms
    #[arg(long, value_name = "SECONDS", default_value = "0", value_parser = time)]
    max_transaction_time: Duration,
}

fn time(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .or_else(|| Some(text.parse::<metarete::Duration>().ok()?.micros() as f64 / 1e6));
    let time = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.ok_or("expected seconds, or a duration such as 500ms")
}

impl LimitFlags {
    pub fn apply_to(&self, workspace: &mut Workspace) {
        let mut limits = workspace.limits();
        limits.max_firings = self.max_firings;
        limits.max_matches = self.max_matches;
        limits.max_steps = self.max_steps;
        limits.max_elements = self.max_elements;
        limits.max_text_bytes = self.max_text_bytes;
        limits.max_memory = self.max_memory.unwrap_or(limits.max_memory);
        limits.max_transaction_time = self.max_transaction_time;
        workspace.set_limits(limits);
    }
}
