//! `metarete why` and `why-not`: run the agents, and then explain the result.

use super::output::{Failure, Outcome, emit_lines, note_all};
use super::program::{Program, settle_quietly};
use metarete::{Lapse, Query, Source, StopReason, Value, Workspace};
use std::process::ExitCode;

/// How many facts `why` keeps the origin of.
pub const RECORDED: usize = 2_000_000;

#[derive(clap::Args)]
pub struct Subject {
    /// Look before any rule has fired
    #[arg(long)]
    no_run: bool,
    /// Look after an Advance by a duration, such as 90min, or to a time
    #[arg(long, value_name = "TIME|DURATION", conflicts_with = "no_run")]
    until: Option<Lapse>,
    #[command(flatten)]
    program: Program,
}

impl Subject {
    /// Loads the store and the files, and runs the agents unless told not to. The origins of the
    /// last `recorded` facts are kept.
    pub fn prepare(&self, recorded: usize) -> Result<Workspace, Failure> {
        let (mut workspace, _) = self.program.load(recorded)?;
        if !self.no_run {
            settle_quietly(&mut workspace)?;
        }
        if let Some(lapse) = self.until {
            let report = workspace.advance(lapse);
            note_all(&report.faults);
            if let StopReason::Refused(error) = report.stop {
                return Err(error.into());
            }
        }
        Ok(workspace)
    }
}

/// Reads `NAME=VALUE`, where the value is JSON, `#12`, a literal such as `5min`, or else text.
pub fn binding(text: &str) -> Result<(String, Value), String> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    let json = match value.strip_prefix('#') {
        Some(id) => format!("{{\"id\": {id}}}"),
        None => value.into(),
    };
    let literal = || {
        value.parse().ok().filter(|own: &Value| {
            own.as_text().is_none() && own.as_bool().is_none() && own.as_int().is_none()
        })
    };
    let value = serde_json::from_str(&json)
        .ok()
        .or_else(literal)
        .unwrap_or_else(|| value.into());
    Ok((name.trim().into(), value))
}

/// Fixes some of a query's variables.
pub fn with_bindings(mut query: Query, bindings: &[(String, Value)]) -> Query {
    for (name, value) in bindings {
        query = query.parameter(name, value);
    }
    query
}

pub fn why(subject: &Subject, fact: &str) -> Outcome {
    let explanation = subject
        .prepare(RECORDED)?
        .why(Source::new("--fact", fact))?;
    emit_lines(&[explanation])?;
    Ok(ExitCode::SUCCESS)
}

pub fn why_not(subject: &Subject, rule: &str, bindings: &[(String, Value)]) -> Outcome {
    let explanation = subject
        .prepare(0)?
        .why_not(with_bindings(rule.into(), bindings))?;
    emit_lines(&[explanation])?;
    Ok(ExitCode::SUCCESS)
}
