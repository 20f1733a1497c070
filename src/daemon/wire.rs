//! The JSON that goes in and out. The doc comments on these types are the text of the OpenAPI
//! document.

use crate::words::state_name;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use metarete::{AgentInfo, Diagnostic, Message, Receipt, Report, Severity, Value};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use utoipa::ToSchema;

pub(super) const JSON: &str = "application/json";
pub(super) const TEXT: &str = "text/plain; charset=utf-8";
/// The most printed lines in one answer, and likewise warnings, faults and messages. The rest are in the log
/// and the events.
const MAX_LINES: usize = 10_000;

pub(super) fn to_json(body: &impl Serialize) -> String {
    serde_json::to_string(body).unwrap_or_default()
}

pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// An answer with this content type and body.
pub(super) fn typed(content_type: &'static str, body: String) -> Response {
    ([(CONTENT_TYPE, content_type)], body).into_response()
}

pub(super) fn json(body: &impl Serialize) -> Response {
    typed(JSON, to_json(body))
}

/// A boolean, a number, text, a list, or `{"id": N}` for an element without a name. In an answer, a
/// decimal is a number with its exact digits, and a duration, a date or a time is ISO 8601 text. In a
/// request, those are written as `{"mg": "19.99dec"}`, `{"mg": "5min"}` or `{"mg": "@2026-12-21"}`.
#[derive(Clone, Serialize, ToSchema)]
#[schema(value_type = serde_json::Value)]
pub(super) struct Datum(pub Value);

impl<'de> Deserialize<'de> for Datum {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        fn read(json: &serde_json::Value) -> Result<Value, String> {
            let alone = json.as_object().filter(|fields| fields.len() == 1);
            match (
                alone.and_then(|fields| fields.get("mg")?.as_str()),
                json.as_array(),
            ) {
                (Some(literal), _) => literal.parse().map_err(|bad| format!("{bad}")),
                (_, Some(items)) => items
                    .iter()
                    .map(read)
                    .collect::<Result<_, _>>()
                    .map(Value::List),
                (None, None) => Value::deserialize(json).map_err(|error| error.to_string()),
            }
        }
        let json = serde_json::Value::deserialize(input)?;
        read(&json).map(Self).map_err(serde::de::Error::custom)
    }
}

/// `.mg` text, with values for its `$variables`. A parameter is never read as text of the language.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Text {
    #[schema(example = "Vertex(Name=$name)")]
    pub text: String,
    #[serde(default)]
    pub parameters: BTreeMap<String, Datum>,
}

/// Another input or output than those of the function agent's definition.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Call {
    pub input: Option<Datum>,
    pub output: Option<Datum>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Rollback {
    /// By default, the one before the present one.
    pub version: Option<u64>,
}

/// An error or a warning.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub(super) struct Finding {
    /// `error` or `warning`.
    severity: String,
    message: String,
    file: Option<String>,
    line: Option<usize>,
    column: Option<usize>,
    hint: Option<String>,
    /// All of it as the command line shows it.
    rendered: String,
}

impl From<&Diagnostic> for Finding {
    fn from(found: &Diagnostic) -> Self {
        let severity = match found.severity() {
            Severity::Error => "error",
            _ => "warning",
        };
        Self {
            severity: severity.into(),
            message: found.message().into(),
            file: found.location().map(|place| place.file().into()),
            line: found.location().map(|place| place.line()),
            column: found.location().map(|place| place.column()),
            hint: found.hint().map(String::from),
            rendered: found.to_string(),
        }
    }
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub(super) struct Fault {
    agent: Datum,
    rule: Option<String>,
    #[serde(flatten)]
    cause: Finding,
}

impl From<&metarete::Fault> for Fault {
    fn from(fault: &metarete::Fault) -> Self {
        let cause = Finding {
            rendered: fault.to_string(),
            ..(&fault.diagnostic).into()
        };
        Self {
            agent: Datum(fault.agent.clone()),
            rule: fault.rule.clone(),
            cause,
        }
    }
}

/// What an `Emit` has sent: its `id`, `time`, `topic`, `agent`, `rule` and `data`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = Message, value_type = Object)]
pub(super) struct Sent(Box<RawValue>);

impl Sent {
    /// The text stays as it is, so that a decimal keeps its digits.
    pub fn of_json(json: String) -> Self {
        Self(RawValue::from_string(json).expect("a message is written as JSON"))
    }
}

/// A write that is durable. With `wait=settled`, the lists include what all agents did in the
/// meantime.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
pub(super) struct Applied {
    printed: Vec<String>,
    warnings: Vec<Finding>,
    faults: Vec<Fault>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    messages: Vec<Sent>,
    /// Whether the agents had settled by the time of the answer.
    pub settled: bool,
    /// Whether an earlier request with this `Idempotency-Key` had done the work.
    pub replayed: bool,
}

/// Adds items to a list of an answer until it has [`MAX_LINES`].
fn extend_capped<T>(list: &mut Vec<T>, items: impl Iterator<Item = T>) {
    debug_assert!(list.len() <= MAX_LINES);
    list.extend(items.take(MAX_LINES - list.len()));
}

impl Applied {
    fn add(&mut self, printed: &[String], warnings: &[Diagnostic], faults: &[metarete::Fault]) {
        extend_capped(&mut self.printed, printed.iter().cloned());
        extend_capped(&mut self.warnings, warnings.iter().map(Finding::from));
        extend_capped(&mut self.faults, faults.iter().map(Fault::from));
    }

    fn add_messages(&mut self, messages: &[Message]) {
        let sent = messages.iter().map(|own| Sent::of_json(own.to_string()));
        extend_capped(&mut self.messages, sent);
    }

    pub fn add_run(&mut self, report: &Report) {
        self.add_messages(&report.messages);
        self.add(&report.printed, &report.warnings, &report.faults);
    }

    pub fn is_blank(&self) -> bool {
        self.printed.is_empty()
            && self.warnings.is_empty()
            && self.faults.is_empty()
            && self.messages.is_empty()
    }
}

impl From<&Receipt> for Applied {
    fn from(receipt: &Receipt) -> Self {
        let mut applied = Self::default();
        applied.add(&receipt.printed, &receipt.warnings, &receipt.faults);
        applied.add_messages(&receipt.messages);
        applied
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Answer<'a> {
    /// One object per distinct binding, keyed by variable name, sorted.
    #[schema(value_type = Vec<Object>)]
    pub rows: Vec<metarete::Row<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub warnings: Vec<Finding>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Agents {
    pub agents: Vec<Agent>,
    /// The transaction that has held up writes for more than two seconds, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub busy: Option<Busy>,
    /// Why the store takes no writes, if so. No agent does anything meanwhile.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store_failure: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Busy {
    /// The one that has taken most of the time, or null if that is a request.
    agent: Option<Datum>,
    rule: Option<String>,
    seconds: f64,
}

impl From<metarete::Busy> for Busy {
    fn from(busy: metarete::Busy) -> Self {
        Self {
            agent: busy.agent.map(Datum),
            rule: busy.rule,
            seconds: busy.elapsed.as_millis() as f64 / 1000.0,
        }
    }
}

/// Counters start again with the daemon, and with each change to their rule.
#[derive(Serialize, ToSchema)]
pub(super) struct Agent {
    name: Datum,
    /// `A` is active, `D` is stopped, and `S` is in passive storage.
    state: &'static str,
    function: bool,
    fault: Option<Fault>,
    version: u64,
    firings: u64,
    rules: Vec<Rule>,
    /// Only where one agent is asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    definition: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    versions: Option<Vec<Version>>,
}

#[derive(Serialize, ToSchema)]
struct Rule {
    name: String,
    open: bool,
    derives: bool,
    /// Whether its action is `Refuse`.
    constraint: bool,
    matches: u64,
    firings: u64,
    rows: u64,
    /// The firings or derivations that failed, and that `OnError(skip)` let it go on from.
    skips: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_skip: Option<String>,
    /// The candidates that a failing expression has dropped.
    dropped: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_dropped: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Version {
    number: u64,
    text: String,
}

impl Agent {
    pub fn new(agent: AgentInfo, history: Option<Vec<metarete::Version>>) -> Self {
        let rule = |rule: metarete::RuleInfo| Rule {
            name: rule.name,
            open: rule.is_open,
            derives: rule.derives,
            matches: rule.matches,
            firings: rule.firings,
            rows: rule.rows,
            constraint: rule.is_constraint,
            skips: rule.skips,
            last_skip: rule.last_skip,
            dropped: rule.dropped,
            last_dropped: rule.last_dropped,
        };
        let version = |version: metarete::Version| Version {
            number: version.number,
            text: version.text,
        };
        Self {
            name: Datum(agent.name),
            state: state_name(agent.state),
            function: agent.is_function,
            fault: agent.fault.as_ref().map(Fault::from),
            version: agent.version,
            firings: agent.rules.iter().map(|rule| rule.firings).sum(),
            rules: agent.rules.into_iter().map(rule).collect(),
            definition: history
                .as_ref()
                .and_then(|all| Some(all.last()?.text.clone())),
            versions: history.map(|all| all.into_iter().map(version).collect()),
        }
    }
}
