//! The error for a text or for parts that make no decimal, duration, date, time or record.

use super::Failure;
use std::fmt;

/// Why a [`Decimal`](super::Decimal), [`Duration`](super::Duration), [`Date`](super::Date),
/// [`Time`](super::Time) or [`Record`](super::Record) cannot be made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BadValue {
    /// What was to be read as what, or nothing.
    subject: String,
    cause: String,
}

impl BadValue {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self {
            subject: String::new(),
            cause: cause.into(),
        }
    }

    /// Only why, for a caller that names the text itself.
    #[cfg(feature = "formats")]
    pub(crate) fn into_cause(self) -> String {
        self.cause
    }

    /// Says that a text is not `what` it should be, such as "a date", and why.
    pub(crate) fn of_text(text: &str, what: &str, why: impl fmt::Display) -> Self {
        const LONGEST: usize = 60;
        const LONGEST_CAUSE: usize = 200;
        let shown = &text[..text.floor_char_boundary(LONGEST)];
        let why = why.to_string();
        let why = &why[..why.floor_char_boundary(LONGEST_CAUSE)];
        Self {
            subject: format!("{shown:?} is not {what}: "),
            cause: why.into(),
        }
    }
}

impl fmt::Display for BadValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.subject, self.cause)
    }
}

impl std::error::Error for BadValue {}

impl From<BadValue> for Failure {
    fn from(bad: BadValue) -> Self {
        Self::new(bad.to_string())
    }
}
