//! What a compiled program has to do with the clock: waits and `Advance`.

use crate::syntax::{Diagnostic, Label, Literal, Location, Problem, Sources, Term};
use crate::value::{Duration, Scalar, Time};

/// A rule's `For` and `Every`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Timing {
    /// How long a match must hold before it first fires, or derives.
    pub delay: Duration,
    /// How often it fires again.
    pub interval: Option<Duration>,
}

/// How far an `Advance` goes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Distance {
    By(Duration),
    To(Time),
}

impl Distance {
    /// A date means its start in UTC.
    pub fn of(scalar: Scalar) -> Option<Self> {
        match scalar {
            Scalar::Duration(duration) => Some(Self::By(duration)),
            other => moment_of(other).map(Self::To),
        }
    }
}

/// A time, or the start of a date in UTC.
pub(crate) fn moment_of(scalar: Scalar) -> Option<Time> {
    match scalar {
        Scalar::Time(time) => Some(time),
        Scalar::Date(date) => Some(Time::start_of(date)),
        _ => None,
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Advance {
    pub distance: Distance,
    pub location: Option<Location>,
}

impl Advance {
    /// `parameter` gives the value of a variable.
    pub fn of(
        term: &Term,
        sources: &Sources,
        parameter: impl Fn(&str) -> Option<Scalar>,
    ) -> Result<Self, Problem> {
        let scalar = match term.arguments() {
            [only] if only.label == Label::None && term.label == Label::None => {
                match only.literal() {
                    Some(Literal::Scalar(scalar)) => Some(*scalar),
                    _ => only.variable().and_then(|name| parameter(name)),
                }
            }
            _ => None,
        };
        let Some(distance) = scalar.and_then(Distance::of) else {
            let problem = Problem::error(term.span, "`Advance` takes a duration or a time");
            return Err(problem.hint("write `Advance(10min)` or `Advance(@2026-12-21T09:30Z)`"));
        };
        let location = sources.locate(term.span);
        Ok(Self { distance, location })
    }

    /// The time at which it ends, if it begins at `from`.
    pub fn end(&self, from: Time) -> Result<Time, Diagnostic> {
        let end = match self.distance {
            Distance::By(duration) => from.checked_add(duration),
            Distance::To(time) => Some(time),
        };
        let cause = match end {
            Some(end) if end >= from => return Ok(end),
            Some(end) => format!("the clock cannot go back from {from} to {end}"),
            None => format!("from {from}, this would take the clock out of the years 1 to 9999"),
        };
        Err(Diagnostic::error(cause).at(self.location.clone()))
    }
}
