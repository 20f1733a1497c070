//! What came of a transaction or of a run.

use super::{Error, Message, Tally};
use crate::syntax::Diagnostic;
use crate::value::Value;
use std::fmt;

/// Why an agent stopped against its will.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The agent's name.
    pub agent: Value,
    /// The rule at fault, unless it was the start condition.
    pub rule: Option<String>,
    /// The cause and its place.
    pub diagnostic: Diagnostic,
}

impl Fault {
    /// A fault as a store has kept it, which is without its place.
    pub(crate) fn recalled(agent: Value, rule: Option<String>, message: String) -> Self {
        Self {
            agent,
            rule,
            diagnostic: Diagnostic::error(message),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rule = self
            .rule
            .as_ref()
            .map(|rule| format!(" in rule `{rule}`"))
            .unwrap_or_default();
        self.diagnostic
            .clone()
            .within(format_args!("agent `{}` faulted{rule}", self.agent))
            .fmt(out)
    }
}

impl std::error::Error for Fault {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.diagnostic)
    }
}

/// What came of a transaction that committed.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Receipt {
    /// The lines of its `Print` actions.
    pub printed: Vec<String>,
    /// Likely slips in the text, and expressions that failed in conditions.
    pub warnings: Vec<Diagnostic>,
    /// Agents whose derivation failed on the new data.
    pub faults: Vec<Fault>,
    /// The messages of its `Emit` actions.
    pub messages: Vec<Message>,
    /// For a load: what has been decided or noticed about its data files together, such as ids that they share.
    pub remarks: Vec<String>,
    /// For a load: what has been made of each file that is not `.mg`.
    pub tallies: Vec<Tally>,
}

/// What came of a run.
#[derive(Clone, Debug)]
#[must_use = "its `stop` may say that a `Do` was refused or that the store failed; `check` makes that an error"]
#[non_exhaustive]
pub struct Report {
    /// Why it ended.
    pub stop: StopReason,
    /// How many firings committed.
    pub firings: u64,
    /// The lines that were printed, in order.
    pub printed: Vec<String>,
    /// Expressions that failed in conditions, once per rule.
    pub warnings: Vec<Diagnostic>,
    /// The agents that faulted. The others went on.
    pub faults: Vec<Fault>,
    /// The messages that were emitted, in order.
    pub messages: Vec<Message>,
}

impl Report {
    pub(crate) fn empty(stop: StopReason) -> Self {
        Self {
            stop,
            firings: 0,
            printed: Vec::new(),
            warnings: Vec::new(),
            faults: Vec::new(),
            messages: Vec::new(),
        }
    }

    /// Moves all that a receipt has to the end of the report.
    pub(crate) fn take_from(&mut self, receipt: &mut Receipt) {
        self.printed.append(&mut receipt.printed);
        self.warnings.append(&mut receipt.warnings);
        self.faults.append(&mut receipt.faults);
        self.messages.append(&mut receipt.messages);
    }

    /// Fails if an error cut the run short. A fault is no such error, since the other agents went
    /// on.
    ///
    /// ```
    /// let mut workspace = metarete::Workspace::new();
    /// workspace.load_text("Do(Set(nobody, temp=1))")?;
    /// assert_eq!(workspace.settle().check().unwrap_err().code(), "refused");
    /// # Ok::<(), metarete::Error>(())
    /// ```
    ///
    /// # Errors
    /// The error inside [`StopReason::Refused`] or [`StopReason::StoreFailed`].
    pub fn check(&self) -> Result<(), Error> {
        match &self.stop {
            StopReason::Refused(error) | StopReason::StoreFailed(error) => Err(error.clone()),
            _ => Ok(()),
        }
    }
}

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// No active agent has an unfired match, and no `Do` or `Advance` is waiting.
    Settled,
    /// The budget's firings are spent.
    Firings,
    /// The budget's time is up.
    Time,
    /// The budget's flag was set.
    Interrupted,
    /// A `Do` or an `Advance` that was waiting has failed. Those after it are dropped.
    Refused(Error),
    /// The store failed. The firings that it had not taken are undone, and are left out of the
    /// report.
    StoreFailed(Error),
}
