//! An instant, and how a clock in some zone shows it.

use super::date::{OUT_OF_RANGE, check_century, innermost_cause, why_not_iso};
use super::{Date, Duration};
use crate::value::BadValue;
use jiff::fmt::strtime::BrokenDownTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp, civil};
use std::fmt;
use std::str::FromStr;
use std::time::SystemTime;

/// An instant in the years 1 to 9999, to the microsecond.
///
/// It is read as in ISO 8601, where no offset means UTC, and displayed as in RFC 3339, in UTC.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

const EPOCH: civil::DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);
const DAY: i64 = Duration::DAY.micros();

/// The zone with an IANA name, from the system's data or else from a copy that is built in.
pub(crate) fn zone(name: &str) -> Result<TimeZone, BadValue> {
    let found = TimeZone::get(name).ok().filter(|zone| !zone.is_unknown());
    let why = r#"zones have names such as "Europe/Berlin" and "UTC""#;
    found.ok_or_else(|| BadValue::of_text(name, "a time zone", why))
}

impl Time {
    pub(crate) const FIRST: Self = Self(Date::FIRST.unix_days() * DAY);
    pub(crate) const LAST: Self = Self((Date::LAST.unix_days() + 1) * DAY - 1);

    /// 2000-01-01T00:00Z, where the clock of a workspace stands unless it is set.
    pub(crate) const DEFAULT: Self = Self(10_957 * DAY);

    /// The system's time, or the nearest that there is.
    pub fn now() -> Self {
        let now = SystemTime::now();
        let nearest = if now < SystemTime::UNIX_EPOCH {
            Self::FIRST
        } else {
            Self::LAST
        };
        now.try_into().unwrap_or(nearest)
    }

    /// So much later. `None` if that is beyond the calendar.
    pub fn checked_add(self, duration: Duration) -> Option<Self> {
        Self::from_unix_micros(self.0.checked_add(duration.micros())?).ok()
    }

    /// When a day begins in UTC.
    pub(crate) fn start_of(day: Date) -> Self {
        Self(day.unix_days() * DAY)
    }

    /// So many microseconds after 1970-01-01T00:00Z.
    pub fn from_unix_micros(micros: i64) -> Result<Self, BadValue> {
        if (Self::FIRST..=Self::LAST).contains(&Self(micros)) {
            Ok(Self(micros))
        } else {
            Err(BadValue::new(OUT_OF_RANGE))
        }
    }

    /// The microseconds since 1970-01-01T00:00Z.
    pub const fn unix_micros(self) -> i64 {
        self.0
    }

    /// Drops what is less than a microsecond.
    fn after_epoch(elapsed: SignedDuration) -> Result<Self, BadValue> {
        let micros = elapsed.as_nanos().div_euclid(1000);
        Self::from_unix_micros(micros.try_into().unwrap_or(i64::MAX))
    }

    pub(crate) fn at_offset(clock: civil::DateTime, offset: Offset) -> Result<Self, BadValue> {
        let ahead = SignedDuration::from_secs(offset.seconds().into());
        Self::after_epoch(clock.duration_since(EPOCH) - ahead)
    }

    /// When a clock in the zone shows this. Of two such times it is the first, and what the clock skips
    /// counts as if it had not been put forward.
    pub(crate) fn in_zone(clock: civil::DateTime, zone: &TimeZone) -> Result<Self, BadValue> {
        use jiff::tz::AmbiguousOffset::{Fold, Gap, Unambiguous};
        let (Unambiguous { offset } | Gap { before: offset, .. } | Fold { before: offset, .. }) =
            zone.to_ambiguous_timestamp(clock).offset();
        Self::at_offset(clock, offset)
    }

    /// The library's instants end a day before the calendar does. No zone changes its offset then.
    pub(crate) fn nearest_timestamp(self) -> Timestamp {
        Timestamp::from_microsecond(self.0).unwrap_or(Timestamp::MAX)
    }

    /// What a clock in the zone shows.
    pub(crate) fn clock(self, zone: &TimeZone) -> Result<civil::DateTime, BadValue> {
        let ahead = i64::from(zone.to_offset(self.nearest_timestamp()).seconds());
        Self::from_unix_micros(self.0 + ahead * Duration::SECOND.micros()).map(Self::utc)
    }

    pub(crate) fn utc(self) -> civil::DateTime {
        EPOCH + SignedDuration::from_micros(self.0)
    }

    /// Reads it by a `strftime` format. The zone counts if the text has neither an offset nor a zone.
    pub(crate) fn parse_as(text: &str, format: &str, own: &TimeZone) -> Result<Self, BadValue> {
        let read = || {
            let parts = BrokenDownTime::parse(format, text).map_err(innermost_cause)?;
            if let Some(timestamp) = parts.timestamp() {
                return Self::after_epoch(timestamp.as_duration());
            }
            let clock = parts.to_datetime().map_err(innermost_cause)?;
            check_century(clock.year(), text)?;
            match (parts.offset(), parts.iana_time_zone()) {
                (Some(offset), _) => Self::at_offset(clock, offset),
                (None, Some(name)) => Self::in_zone(clock, &zone(name)?),
                (None, None) => Self::in_zone(clock, own),
            }
        };
        read().map_err(|why| BadValue::of_text(text, &format!("a time like {format:?}"), why))
    }

    /// The same for ISO 8601.
    pub(crate) fn parse_in(text: &str, own: &TimeZone) -> Result<Self, BadValue> {
        let read = || {
            let malformed = |error| why_not_iso(text, error, "2026-12-21T09:30:00Z");
            let pieces = Pieces::parse(text).map_err(malformed)?;
            let clock = pieces.date().to_datetime(pieces.time().unwrap_or_default());
            if let Some(offset) = pieces.to_numeric_offset() {
                return Self::at_offset(clock, offset);
            }
            let zone = pieces.to_time_zone().map_err(innermost_cause)?;
            Self::in_zone(clock, zone.as_ref().unwrap_or(own))
        };
        read().map_err(|why| BadValue::of_text(text, "a time", why))
    }
}

impl FromStr for Time {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        Self::parse_in(text, &TimeZone::UTC)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&format!("{}Z", self.utc()))
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "@{self}")
    }
}

/// Drops what is less than a microsecond.
impl TryFrom<SystemTime> for Time {
    type Error = BadValue;

    fn try_from(time: SystemTime) -> Result<Self, BadValue> {
        let elapsed = SignedDuration::system_until(SystemTime::UNIX_EPOCH, time);
        Self::after_epoch(elapsed.map_err(|_| BadValue::new(OUT_OF_RANGE))?)
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        let distance = std::time::Duration::from_micros(time.0.unsigned_abs());
        if time.0 < 0 {
            Self::UNIX_EPOCH - distance
        } else {
            Self::UNIX_EPOCH + distance
        }
    }
}
