//! A workspace's calls on its clock.

use super::front::Workspace;
use crate::engine;
use crate::program::{Advance, Distance};
use crate::report::{Budget, Error, Receipt, Report, StopReason};
use crate::value::{BadValue, Duration, Time, Value};

/// How far the clock is to [advance](Workspace::advance): by a [`Duration`], or to a [`Time`].
///
/// It is read from text as an `Advance` has it, or from ISO 8601. A date means its start in UTC.
#[derive(Clone, Copy, Debug)]
pub struct Lapse(Distance);

impl From<Duration> for Lapse {
    fn from(duration: Duration) -> Self {
        Self(Distance::By(duration))
    }
}

impl From<Time> for Lapse {
    fn from(time: Time) -> Self {
        Self(Distance::To(time))
    }
}

impl std::str::FromStr for Lapse {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let literal = text
            .parse::<Value>()
            .ok()
            .and_then(|value| Distance::of(value.scalar()?));
        let iso = || {
            text.parse::<Duration>()
                .map(Self::from)
                .or_else(|_| text.parse::<Time>().map(Self::from))
        };
        let why = "write it as 90min or as 2026-12-21T09:30Z";
        let misfit = |_| BadValue::of_text(text, "a duration or a time", why);
        literal.map_or_else(|| iso().map_err(misfit), |distance| Ok(Self(distance)))
    }
}

impl Workspace {
    /// The clock. In a new workspace it is at 2000-01-01T00:00Z.
    pub fn now(&self) -> Time {
        self.engine.graph().now()
    }

    /// The next time at which moving the clock may change anything, if there is one.
    pub fn next_due(&self) -> Option<Time> {
        engine::next_due(&self.engine)
    }

    /// Makes the clock jump. Conditions are judged only at the new time, and no rule fires before the next run.
    ///
    /// # Errors
    /// [`Error::WrongState`] if that is earlier, unless the workspace has never held anything.
    pub fn set_clock(&mut self, time: Time) -> Result<Receipt, Error> {
        self.transact(|engine| engine::set_clock(engine, time))
    }

    /// Makes the clock jump to the system's time, unless that is earlier. A store gets no write for that alone
    /// unless something falls due.
    ///
    /// # Errors
    /// [`Error::Store`].
    pub fn follow_system_time(&mut self) -> Result<Receipt, Error> {
        self.transact(|engine| {
            engine::jump(engine, Time::now().max(engine.graph().now()));
            Ok(())
        })
    }

    /// Lets the agents settle, and then takes the clock from each due moment to the next, and lets them
    /// settle at each. The report's `stop` is [`StopReason::Refused`] if the clock would go back.
    ///
    /// ```
    /// let mut workspace = metarete::Workspace::new();
    /// workspace.load_text("Agent(Name=bell, Rule(Every(1h), Action(Print(Eval(hour(now()))))))")?;
    /// let report = workspace.advance("150min".parse::<metarete::Duration>()?);
    /// assert_eq!(report.printed, ["1", "2"]);
    /// # Ok::<(), metarete::Error>(())
    /// ```
    pub fn advance(&mut self, lapse: impl Into<Lapse>) -> Report {
        self.advance_within(lapse, &Budget::unlimited())
    }

    /// [`advance`](Self::advance) until the budget is spent. The next [`run`](Self::run) goes on from there.
    pub fn advance_within(&mut self, lapse: impl Into<Lapse>, budget: &Budget) -> Report {
        let advance = Advance {
            distance: lapse.into().0,
            location: None,
        };
        let begun = engine::reach_store(&mut self.engine)
            .and_then(|()| engine::advance(&mut self.engine, advance));
        match begun {
            Ok(()) => self.run(budget),
            Err(error @ Error::Store(_)) => Report::empty(StopReason::StoreFailed(error)),
            Err(error) => Report::empty(StopReason::Refused(error)),
        }
    }

    /// Where the clock will be at the end of the `Advance` that is under way, if one is.
    pub fn advancing_to(&self) -> Option<Time> {
        self.engine.horizon()
    }

    /// Has every `Advance` refused, or not. That suits a workspace which [follows the system's
    /// time](Self::follow_system_time).
    pub fn set_refuse_advance(&mut self, on: bool) {
        self.engine.set_refuse_advance(on);
    }
}
