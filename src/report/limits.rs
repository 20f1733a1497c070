//! How much agents may do, and how long a run may go on.

use super::Error;
use crate::memory::Meter;
use crate::syntax::Diagnostic;
use crate::value::{Heap, Shortage};
use crate::watchdog;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// What an agent may do before it is faulted. A limit of 0 is no limit.
///
/// ```
/// let mut workspace = metarete::Workspace::new();
/// let mut limits = workspace.limits();
/// limits.max_firings = 1000;
/// workspace.set_limits(limits);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Firings of one agent with no outside change, and matches that it derives from in one
    /// transaction.
    pub max_firings: u64,
    /// Matches held at once: by a query, a `ForEach`, an `OrderBy`, an aggregate or one round of
    /// derivation.
    pub max_matches: u64,
    /// Rows that one search may look at, and actions that one transaction may run.
    pub max_steps: u64,
    /// Elements and memberships that actions and derivation may grow the graph to. Loading is not
    /// limited.
    pub max_elements: u64,
    /// Bytes of text and lists beyond which expressions may make no more.
    pub max_text_bytes: u64,
    /// Bytes of memory that the whole process may take, the host program's own included. By
    /// default, three quarters of what the machine, the control group and the process's limits
    /// allow.
    pub max_memory: u64,
    /// The time of one transaction, with what is derived in it, or of one search for a match. The
    /// agent that has taken most of it faults. By default there is no limit.
    pub max_transaction_time: Duration,
    /// Versions kept of each agent's definition.
    pub max_versions: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_firings: 10_000_000,
            max_matches: 10_000_000,
            max_steps: 500_000_000,
            max_elements: 30_000_000,
            max_text_bytes: 2 << 30,
            max_memory: crate::memory::default_limit(),
            max_transaction_time: Duration::ZERO,
            max_versions: 32,
        }
    }
}

/// A limit as a bound to compare with.
#[inline]
pub(crate) fn bound(limit: u64) -> u64 {
    if limit == 0 { u64::MAX } else { limit }
}

/// Like [`bound`], for a limit on the size of something in memory.
pub(crate) fn size_bound(limit: u64) -> usize {
    usize::try_from(bound(limit)).unwrap_or(usize::MAX)
}

/// How much one search may do.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance {
    pub steps: u64,
    /// Matches held at once.
    pub matches: usize,
}

/// Which part of the [`Allowance`] ran out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Overflow {
    Steps,
    Matches,
    Text,
    Memory,
    /// The time of a query.
    Time,
    Overtime,
    Interrupted,
}

impl From<Shortage> for Overflow {
    fn from(shortage: Shortage) -> Self {
        match shortage {
            Shortage::Text => Self::Text,
            Shortage::Memory => Self::Memory,
            Shortage::Overtime => Self::Overtime,
            Shortage::Interrupted => Self::Interrupted,
        }
    }
}

impl Limits {
    /// Gives a heap the limits that it keeps watch over.
    pub(crate) fn apply_to(&self, heap: &mut Heap) {
        heap.max_bytes = size_bound(self.max_text_bytes);
        heap.meter = Meter::new(self.max_memory);
    }

    pub(crate) fn allowance(&self) -> Allowance {
        Allowance {
            steps: bound(self.max_steps),
            matches: size_bound(self.max_matches),
        }
    }

    pub(crate) fn refusal(&self, overflow: Overflow) -> Error {
        Error::refused(self.explain(overflow))
    }

    /// Names the limit that was passed, and says what to do about it.
    pub(crate) fn explain(&self, overflow: Overflow) -> Diagnostic {
        let (cause, hint) = match overflow {
            Overflow::Steps => (
                format!("a join looked at more than {} rows", self.max_steps),
                "join its patterns by a shared variable, or raise the limit `max-steps`",
            ),
            Overflow::Matches => (
                format!("a condition has more than {} matches", self.max_matches),
                "narrow the condition, or raise the limit `max-matches`",
            ),
            Overflow::Time => (
                "the query is out of time".into(),
                "join its patterns by a shared variable, or narrow it",
            ),
            Overflow::Overtime => (
                watchdog::cause(Shortage::Overtime).into(),
                "look for patterns that share no variable, or facts that are derived from themselves; \
                 if the job is just long, raise the limit",
            ),
            Overflow::Interrupted => (
                watchdog::cause(Shortage::Interrupted).into(),
                "mend the rule, and start the agent again",
            ),
            Overflow::Memory => (
                Meter::new(self.max_memory).cause(),
                "match or derive less, or raise the limit `max-memory`",
            ),
            Overflow::Text => (
                format!(
                    "text and lists take more than {} bytes",
                    self.max_text_bytes
                ),
                "compute less text, or raise the limit `max-text-bytes`",
            ),
        };
        Diagnostic::error(cause).with_hint(hint).of_limit(true)
    }
}

/// When [`Workspace::run`](crate::Workspace::run) should return even though agents could go on.
/// It always stops between firings.
#[derive(Clone, Debug, Default)]
pub struct Budget {
    firings: Option<u64>,
    time: Option<Duration>,
    interrupt: Option<Arc<AtomicBool>>,
}

impl Budget {
    /// No bound: the run ends when the agents have settled.
    pub fn unlimited() -> Self {
        Self::default()
    }

    /// At most this many firings.
    #[must_use]
    pub fn firings(self, firings: u64) -> Self {
        Self {
            firings: Some(firings),
            ..self
        }
    }

    /// About this long.
    #[must_use]
    pub fn time(self, time: Duration) -> Self {
        Self {
            time: Some(time),
            ..self
        }
    }

    /// Until another thread sets the flag.
    #[must_use]
    pub fn interrupt(self, flag: Arc<AtomicBool>) -> Self {
        Self {
            interrupt: Some(flag),
            ..self
        }
    }

    /// When a run that begins now is out of time.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        Instant::now().checked_add(self.time?)
    }

    #[inline]
    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupt
            .as_ref()
            .is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// How many firings it allows after so many.
    #[inline]
    pub(crate) fn left_after(&self, firings: u64) -> u64 {
        self.firings
            .map_or(u64::MAX, |most| most.saturating_sub(firings))
    }

    #[inline]
    pub(crate) fn is_spent_by(&self, firings: u64) -> bool {
        self.firings.is_some_and(|most| firings >= most)
    }
}
