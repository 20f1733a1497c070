//! Transparent huge pages, for a command that turns out to need much memory.
//!
//! They save most page faults and many misses of the address cache, which is a tenth of a large run's
//! time. But they also make resident what the allocator has only set aside, some 10 MB, which a small
//! run and a daemon should not pay. So the process begins without them.

use rustix::thread::{disable_transparent_huge_pages, transparent_huge_pages_are_disabled};
use std::time::Duration;

/// The resident bytes from which huge pages are used.
const THRESHOLD: usize = 128 << 20;
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// Huge pages that this process has turned off itself, and so may turn on again.
pub struct Withheld(());

/// Turns huge pages off. `None` if whoever started the process has done that, or the system refuses.
pub fn withhold() -> Option<Withheld> {
    if transparent_huge_pages_are_disabled().ok()? {
        return None;
    }
    disable_transparent_huge_pages(true).ok()?;
    Some(Withheld(()))
}

impl Withheld {
    /// Starts a thread that turns them on once the process is large, and then ends.
    pub fn allow_when_large(self) {
        let watch = || {
            let mut pause = FIRST_PAUSE;
            while memory_stats::memory_stats().is_some_and(|stats| stats.physical_mem < THRESHOLD) {
                std::thread::sleep(pause);
                pause = LONGEST_PAUSE.min(pause + pause / 32);
            }
            // Without them the command is only slower, so a failure is not worth a word.
            let _ = disable_transparent_huge_pages(false);
        };
        drop(std::thread::Builder::new().spawn(watch));
    }
}
