//! The one error of the public interface.

use crate::syntax::{Diagnostic, MAX_ERRORS, MAX_REPEATS};
use crate::value::BadValue;
use std::fmt;

/// Up to this many like diagnostics are all shown, since each may be a slip of its own.
const MOST_SHOWN_IN_FULL: usize = 8;

/// Why a request did nothing. The workspace is as it was.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The input does not parse or does not check. Warnings come along with the errors.
    Invalid(Vec<Diagnostic>),
    /// An action failed, a rewrite did not compile, or a query outgrew a limit.
    Refused(Box<Diagnostic>),
    /// Nothing has this name, or the agent has no such version.
    NotFound(Box<Diagnostic>),
    /// The thing cannot make this move from the state that it is in.
    WrongState(Box<Diagnostic>),
    /// The store could not be opened, read or written. The workspace is what the store has.
    Store(Box<Diagnostic>),
    /// A batch job was interrupted, or one of its processes is missing, was lost, failed or has
    /// another job.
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

    /// A word for the kind of error, to log or to send on. Messages may change between releases,
    /// but a code stays.
    ///
    /// The codes are `invalid`, `refused`, `not_found`, `wrong_state`, `store` and `cluster`.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Invalid(_) => "invalid",
            Self::Refused(_) => "refused",
            Self::NotFound(_) => "not_found",
            Self::WrongState(_) => "wrong_state",
            Self::Store(_) => "store",
            Self::Cluster(_) => "cluster",
        }
    }

    /// The first diagnostic that is not a warning.
    pub(crate) fn cause(&self) -> Option<&Diagnostic> {
        self.diagnostics()
            .iter()
            .find(|diagnostic| diagnostic.is_error())
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(vec![Diagnostic::error(message)])
    }

    #[cold]
    pub(crate) fn refused(cause: Diagnostic) -> Self {
        Self::Refused(Box::new(cause))
    }

    pub(crate) fn store(message: impl Into<String>) -> Self {
        Self::Store(Box::new(Diagnostic::error(message)))
    }

    pub(crate) fn not_found(message: impl Into<String>) -> Self {
        Self::NotFound(Box::new(Diagnostic::error(message)))
    }

    pub(crate) fn wrong_state(message: impl Into<String>) -> Self {
        Self::WrongState(Box::new(Diagnostic::error(message)))
    }
}

/// A diagnostic that repeats is shown a few times, and then counted. [`Error::diagnostics`] has each.
impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = self.diagnostics();
        let gists: Vec<_> = all.iter().map(Diagnostic::gist).collect();
        // A load stops at that many, so it may have more.
        let is_cut_short = all.iter().filter(|own| own.is_error()).count() >= MAX_ERRORS;
        let bound = if is_cut_short { "at least " } else { "" };
        let mut texts = Vec::new();
        for (at, diagnostic) in all.iter().enumerate() {
            let count_among = |others: &[_]| others.iter().filter(|&own| *own == gists[at]).count();
            let earlier = count_among(&gists[..at]);
            let later = count_among(&gists[at + 1..]);
            let is_frequent = earlier + 1 + later > MOST_SHOWN_IN_FULL;
            if !is_frequent || earlier < MAX_REPEATS {
                texts.push(diagnostic.to_string());
            }
            if is_frequent && earlier + 1 == MAX_REPEATS {
                texts.push(format!("{bound}{later} more like it follow"));
            }
        }
        out.write_str(&texts.join("\n\n"))
    }
}

/// The source is the first [`Diagnostic`] that is an error. It has the place and the hint as data.
impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.cause()?)
    }
}

impl From<BadValue> for Error {
    fn from(bad: BadValue) -> Self {
        Self::invalid(bad.to_string())
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Invalid(vec![diagnostic])
    }
}
