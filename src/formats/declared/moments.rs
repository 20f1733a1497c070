//! Dates, times and durations as people type them.

use super::column::{Declared, Way};
use crate::value::{BadValue, Date, Duration, Time, zone};
use jiff::civil;
use jiff::tz::{Offset, TimeZone};

const NO_DATE: &str =
    "it should look like 2026-12-31, 31.12.2026 or 31 Dec 2026, or have a `Format`";
const NO_CLOCK: &str = "its time of day should look like 14:30, 14:30:15+02:00 or 2:30 PM";
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

fn cause(bad: BadValue) -> String {
    bad.into_cause()
}

/// A number of so many digits, and nothing else.
fn digits(text: &str, count: std::ops::RangeInclusive<usize>) -> Option<u32> {
    let is_number = count.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| is_number)
}

fn named_month(name: &str) -> Option<u32> {
    let name = Some(name.to_lowercase()).filter(|name| name.len() >= 3)?;
    let at = MONTHS.iter().position(|month| month.starts_with(&name))?;
    Some(at as u32 + 1)
}

/// A year always has four digits, since two leave its century and its place in doubt.
fn read_day(text: &str, way: Way) -> Result<Date, String> {
    let parts = text.split(['-', '/', '.', ',', ' ']);
    let parts: Vec<&str> = parts.filter(|part| !part.is_empty()).collect();
    let [year, month, day] = match parts[..] {
        [packed] if digits(packed, 8..=8).is_some() => [&packed[..4], &packed[4..6], &packed[6..]],
        [year, month, day] if digits(year, 4..=4).is_some() => [year, month, day],
        [month, day, year] if named_month(month).is_some() => [year, month, day],
        [day, month, year] if named_month(month).is_some() || way == Way::First => {
            [year, month, day]
        }
        [month, day, year] => [year, month, day],
        _ => return Err(NO_DATE.into()),
    };
    let month = named_month(month).or(digits(month, 1..=2));
    match (digits(year, 4..=4), month, digits(day, 1..=2)) {
        (Some(year), Some(month), Some(day)) => Date::new(year as i32, month, day).map_err(cause),
        _ => Err(NO_DATE.into()),
    }
}

/// The date and, from its hour on, the time of day. That is empty if there is none.
fn split_at_hour(cell: &str) -> (&str, &str) {
    let Some(colon) = cell.find(':') else {
        return (cell, "");
    };
    let day = cell[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit());
    (day.trim_end_matches([' ', 'T', ',']), &cell[day.len()..])
}

/// The time of day, and its offset if it has one.
fn read_clock(text: &str) -> Option<(civil::Time, Option<Offset>)> {
    if text.is_empty() {
        return Some((civil::Time::midnight(), None));
    }
    let (hour, rest) = text.split_once(':')?;
    let rest = rest.replace(' ', "").to_uppercase().replace("UTC", "Z");
    let hour = match (
        digits(hour, 1..=2)?,
        rest.contains("AM"),
        rest.contains("PM"),
    ) {
        (hour, false, false) => hour,
        (hour @ 1..=12, is_morning, _) => hour % 12 + if is_morning { 0 } else { 12 },
        _ => return None,
    };
    let iso = format!(
        "1970-01-01T{hour:02}:{}",
        rest.replace("AM", "").replace("PM", "")
    );
    let pieces = jiff::fmt::temporal::Pieces::parse(&iso).ok()?;
    let has_no_zone = pieces.time_zone_annotation().is_none();
    Some((
        pieces.time().filter(|_| has_no_zone)?,
        pieces.to_numeric_offset(),
    ))
}

/// Spreadsheets write a date with a midnight after it.
pub(super) fn date(cell: &str, column: &Declared, way: Way) -> Result<Date, String> {
    if let Some(format) = &column.format {
        return Date::parse_as(cell, format).map_err(cause);
    }
    let (day, clock) = split_at_hour(cell);
    match read_clock(clock) {
        Some((clock, _)) if clock == civil::Time::midnight() => read_day(day, way),
        _ => Err("it has a time of day; the type for that is `time`".into()),
    }
}

pub(super) fn time(cell: &str, column: &Declared, way: Way) -> Result<Time, String> {
    let zone = column.zone.as_deref().map_or(Ok(TimeZone::UTC), zone);
    let zone = zone.map_err(|bad| bad.to_string())?;
    if let Some(format) = &column.format {
        return Time::parse_as(cell, format, &zone).map_err(cause);
    }
    let (day, clock) = split_at_hour(cell);
    let day = read_day(day, way)?.civil();
    let time = match read_clock(clock).ok_or(NO_CLOCK)? {
        (clock, Some(offset)) => Time::at_offset(day.to_datetime(clock), offset),
        (clock, None) => Time::in_zone(day.to_datetime(clock), &zone),
    };
    time.map_err(cause)
}

pub(super) fn duration(cell: &str) -> Result<Duration, String> {
    let is_below_sixty = |part: &str| {
        matches!(
            part.as_bytes(),
            [b'0'..=b'5', b'0'..=b'9'] | [b'0'..=b'5', b'0'..=b'9', b'.', ..]
        )
    };
    match cell.split(':').collect::<Vec<_>>()[..] {
        [_] => Duration::read(&cell.replace(' ', "")),
        [hours, minutes, seconds] if is_below_sixty(minutes) && is_below_sixty(seconds) => {
            Duration::read(&format!("{hours}h{minutes}min{seconds}s"))
        }
        _ => Err("with colons it has hours, minutes and seconds, as in 1:30:00".into()),
    }
}
