//! A day of the Gregorian calendar.

use crate::value::BadValue;
use jiff::fmt::temporal::Pieces;
use jiff::{SignedDuration, civil};
use std::fmt;
use std::str::FromStr;

/// A day from 0001-01-01 to 9999-12-31, in no particular zone. It is read and displayed as in ISO 8601.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(i32);

const EPOCH: civil::Date = civil::date(1970, 1, 1);
pub(super) const OUT_OF_RANGE: &str = "the years go from 1 to 9999";

impl Date {
    pub(crate) const FIRST: Self = Self(-719_162);
    pub(crate) const LAST: Self = Self(2_932_896);

    /// Months and days count from 1.
    pub fn new(year: i32, month: u32, day: u32) -> Result<Self, BadValue> {
        let parts = || {
            Some((
                year.try_into().ok()?,
                month.try_into().ok()?,
                day.try_into().ok()?,
            ))
        };
        match parts().and_then(|(year, month, day)| civil::Date::new(year, month, day).ok()) {
            Some(date) => Self::from_civil(date),
            None => Err(BadValue::new(format!(
                "there is no date {year:04}-{month:02}-{day:02}"
            ))),
        }
    }

    /// So many days after 1970-01-01.
    pub fn from_unix_days(days: i64) -> Result<Self, BadValue> {
        let date = i32::try_from(days).ok().map(Self);
        date.filter(|date| (Self::FIRST..=Self::LAST).contains(date))
            .ok_or_else(|| BadValue::new(OUT_OF_RANGE))
    }

    /// The days since 1970-01-01.
    pub const fn unix_days(self) -> i64 {
        self.0 as i64
    }

    /// Its year, its month and its day.
    pub fn parts(self) -> (i32, u32, u32) {
        let date = self.civil();
        (date.year().into(), date.month() as u32, date.day() as u32)
    }

    pub(crate) fn from_civil(date: civil::Date) -> Result<Self, BadValue> {
        Self::from_unix_days(date.duration_since(EPOCH).as_hours() / 24)
    }

    pub(crate) fn civil(self) -> civil::Date {
        EPOCH + SignedDuration::from_hours(24 * self.unix_days())
    }

    /// Reads it by a `strftime` format.
    pub(crate) fn parse_as(text: &str, format: &str) -> Result<Self, BadValue> {
        let read = || {
            let date = civil::Date::strptime(format, text).map_err(innermost_cause)?;
            check_century(date.year(), text)?;
            Self::from_civil(date)
        };
        read().map_err(|why| BadValue::of_text(text, &format!("a date like {format:?}"), why))
    }
}

/// The library's `%Y` takes `26` for the year 26, which is hardly ever meant.
pub(super) fn check_century(year: i16, text: &str) -> Result<(), BadValue> {
    if year < 1000 && !text.contains(&format!("{year:04}")) {
        return Err(BadValue::new(
            "`%Y` takes a year of four digits, and `%y` one of two",
        ));
    }
    Ok(())
}

/// The library's errors are chains, of which the last link says what is wrong.
pub(super) fn innermost_cause(error: jiff::Error) -> BadValue {
    let chain = error.to_string();
    BadValue::new(chain.rsplit(": ").next().unwrap_or_default())
}

impl FromStr for Date {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let date = match Pieces::parse(text) {
            Ok(pieces) if pieces.time().is_none() => Self::from_civil(pieces.date()),
            Ok(_) => Err(BadValue::new("it has a time of day")),
            Err(error) => Err(why_not_iso(text, error, "2026-12-21")),
        };
        date.map_err(|why| BadValue::of_text(text, "a date", why))
    }
}

/// The library's cause if the text begins as a date does, and else an example.
pub(super) fn why_not_iso(text: &str, error: jiff::Error, example: &str) -> BadValue {
    match text.as_bytes() {
        [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, ..] => innermost_cause(error),
        _ => BadValue::new(format!("it should look like {example}")),
    }
}

impl fmt::Display for Date {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.civil().to_string())
    }
}

impl fmt::Debug for Date {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "@{self}")
    }
}
