//! What a workspace tells its caller.

use crate::syntax::{Diagnostic, Severity};
use crate::value::Value;
use std::fmt;
use std::time::Duration;

/// Why a request did nothing. The workspace is as it was.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input does not parse or does not check. Warnings come along with the errors.
    #[error("{}", .0.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n\n"))]
    Invalid(Vec<Diagnostic>),
    /// An action failed, a rewrite did not compile, or a query outgrew a limit.
    #[error("{0}")]
    Refused(Box<Diagnostic>),
    /// Nothing has this name, or the agent has no such version.
    #[error("{0}")]
    NotFound(Box<Diagnostic>),
    /// The thing cannot make this move from the state that it is in.
    #[error("{0}")]
    WrongState(Box<Diagnostic>),
    /// The store could not be opened, read or written. The workspace is what the store has.
    #[error("{0}")]
    Store(Box<Diagnostic>),
    /// A batch job was interrupted, or one of its processes is missing, was lost, failed or has another job.
    #[error("{0}")]
    Cluster(Box<Diagnostic>),
}

impl Error {
    /// The causes, with their places.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        match self {
            Self::Invalid(all) => all,
            Self::Refused(one)
            | Self::NotFound(one)
            | Self::WrongState(one)
            | Self::Store(one)
            | Self::Cluster(one) => std::slice::from_ref(one),
        }
    }

    pub(crate) fn not_found(message: String) -> Self {
        Self::NotFound(Box::new(Diagnostic::new(Severity::Error, message, None)))
    }

    pub(crate) fn wrong_state(message: String) -> Self {
        Self::WrongState(Box::new(Diagnostic::new(Severity::Error, message, None)))
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Invalid(vec![diagnostic])
    }
}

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

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rule = self.rule.as_ref().map(|rule| format!(" in rule `{rule}`")).unwrap_or_default();
        self.diagnostic.clone().within(format_args!("agent `{}` faulted{rule}", self.agent)).fmt(out)
    }
}

impl std::error::Error for Fault {}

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
}

/// What came of a run.
#[derive(Clone, Debug)]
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
}

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// No active agent has an unfired match, and no `Do` is waiting.
    Settled,
    /// The budget's firings are spent.
    Firings,
    /// The budget's time is up.
    Time,
    /// The budget's flag was set.
    Interrupted,
    /// A top-level `Do` of a loaded file failed. Those after it are dropped.
    Refused(Error),
    /// The store failed. The firings that it had not taken are undone, and are left out of the report.
    StoreFailed(Error),
}

/// The state of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// S: in passive storage, and out of sight of rules.
    Stored,
    /// D: in memory, and in sight of rules.
    Deserialised,
    /// A: an agent that is running.
    Active,
}

/// An agent as it is now.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AgentInfo {
    /// Its name.
    pub name: Value,
    /// Whether it is a function agent, which has no rules.
    pub is_function: bool,
    /// Its state.
    pub state: State,
    /// The fault that stopped it, until it is started again.
    pub fault: Option<Fault>,
    /// The number of its present definition, from 1.
    pub version: u64,
    /// Its rules, in the order in which they get their turn.
    pub rules: Vec<RuleInfo>,
}

/// A rule and what it has cost since it last changed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RuleInfo {
    /// Its name.
    pub name: String,
    /// Whether it leaves what it matches as it is: as declared by `Mode`, else as its text shows.
    pub is_open: bool,
    /// Whether it derives facts rather than firing.
    pub derives: bool,
    /// The matches that were found. Matching is lazy, so most that never fire are never found.
    pub matches: u64,
    /// The firings that committed.
    pub firings: u64,
    /// The rows that its joins looked at.
    pub rows: u64,
    /// The time of its turns, or of its joins if it derives, if [`Workspace::set_timing`](crate::Workspace::set_timing) is on.
    pub time: Duration,
}

/// One definition that an agent has had.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Version {
    /// Its number, from 1.
    pub number: u64,
    /// The definition as `.mg` text.
    pub text: String,
}
