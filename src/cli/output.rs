//! Writes results to standard output and remarks to standard error, and says how a command fails.

use metarete::Error;
use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

/// The exit status when an agent faulted, a scenario failed or a request was refused.
pub const FAILED: u8 = 1;
/// The exit status for bad input or usage.
pub const BAD_INPUT: u8 = 2;

pub type Outcome = Result<ExitCode, Failure>;

/// Why a command ends early: the message for standard error, and the exit status.
#[derive(Clone)]
pub struct Failure {
    pub status: u8,
    pub message: String,
}

impl Failure {
    pub fn bad_input(message: impl Display) -> Self {
        Self {
            status: BAD_INPUT,
            message: format!("error: {message}"),
        }
    }

    /// The input was sound, but the work could not be done.
    pub fn failed(message: impl Display) -> Self {
        Self {
            status: FAILED,
            message: format!("error: {message}"),
        }
    }

    pub fn report(self) -> ExitCode {
        note(&self.message);
        self.status.into()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let errors = error
            .diagnostics()
            .iter()
            .filter(|found| found.severity() == metarete::Severity::Error)
            .count();
        let total = if errors > 1 {
            format!("\n\n{errors} errors")
        } else {
            String::new()
        };
        let status = if matches!(error, Error::Invalid(_) | Error::NotFound(_)) {
            BAD_INPUT
        } else {
            FAILED
        };
        Self {
            status,
            message: format!("{error}{total}"),
        }
    }
}

/// Writes a line to standard error. Nowhere is left to report a failure of that.
pub fn note(line: impl Display) {
    drop(io::stderr().write_all(format!("{line}\n").as_bytes()));
}

/// Writes each item to standard error, with an empty line after it.
pub fn note_all(items: &[impl Display]) {
    for item in items {
        note(format_args!("{item}\n"));
    }
}

/// Writes results to standard output. A reader that has gone away is not an error.
pub fn emit(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Failure::failed(format_args!(
            "cannot write to standard output: {error}"
        ))),
        _ => Ok(()),
    }
}

pub fn emit_lines(lines: &[impl Display]) -> Result<(), Failure> {
    emit(|out| lines.iter().try_for_each(|line| writeln!(out, "{line}")))
}

/// Puts a count before its noun, as in `1 rule` and `2 rules`.
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
