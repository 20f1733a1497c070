//! What an evaluation is told beside its record, and what it answers.

use super::{Bindings, Budget, Message};
use crate::syntax::Diagnostic;
use crate::value::{Record, Time, Value};
use serde::ser::{Serialize, SerializeMap, Serializer};

/// How a record is evaluated.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct EvaluationOptions {
    pub(crate) budget: Budget,
    pub(crate) explains: bool,
    pub(crate) now: Option<Time>,
}

impl EvaluationOptions {
    /// No budget and no explanation, at the workspace's time.
    pub fn new() -> Self {
        Self::default()
    }

    /// The evaluation fails unless the agents settle within this budget.
    pub fn budget(self, budget: Budget) -> Self {
        Self { budget, ..self }
    }

    /// Whether the answer has an [`Account`].
    pub fn explain(self, explains: bool) -> Self {
        Self { explains, ..self }
    }

    /// Evaluates at a later time than the workspace's. The clock goes only as far as it can without any
    /// `After` or `Before` of the workspace falling due.
    pub fn at(self, time: Time) -> Self {
        Self {
            now: Some(time),
            ..self
        }
    }
}

/// What the agents have made of a record. Its `Serialize` gives the JSON of `metarete evaluate`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Evaluation {
    /// The record, with all that rules have stated or derived. It is empty if they have removed it.
    pub record: Record,
    /// They have no id, and go nowhere else.
    pub messages: Vec<Message>,
    /// The lines that were printed.
    pub printed: Vec<String>,
    /// The expressions that failed in conditions, and the matches that were skipped.
    pub warnings: Vec<Diagnostic>,
    /// Only if it was [asked for](EvaluationOptions::explain).
    pub account: Option<Account>,
}

/// The rules that took part in an evaluation.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Account {
    /// Each firing, in order.
    pub fired: Vec<Firing>,
    /// The rules that derive and that gained matches.
    pub derived: Vec<Deriving>,
}

/// One firing of an [`Account`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Firing {
    /// The agent's name.
    pub agent: Value,
    /// The rule's name.
    pub rule: String,
    /// The values of the condition's variables.
    pub bindings: Bindings,
}

/// One rule that derives, in an [`Account`].
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Deriving {
    /// The agent's name.
    pub agent: Value,
    /// The rule's name.
    pub rule: String,
    /// How many matches it gained, also those that it lost again.
    pub matches: u64,
}

impl Serialize for Firing {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(Some(3))?;
        map.serialize_entry("agent", &self.agent)?;
        map.serialize_entry("rule", &self.rule)?;
        map.serialize_entry("bindings", &self.bindings.as_row())?;
        map.end()
    }
}

impl Serialize for Evaluation {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        map.serialize_entry("record", &self.record)?;
        map.serialize_entry("messages", &self.messages)?;
        map.serialize_entry("printed", &self.printed)?;
        let warnings: Vec<&str> = self.warnings.iter().map(Diagnostic::message).collect();
        map.serialize_entry("warnings", &warnings)?;
        if let Some(account) = &self.account {
            map.serialize_entry("fired", &account.fired)?;
            map.serialize_entry("derived", &account.derived)?;
        }
        map.end()
    }
}
