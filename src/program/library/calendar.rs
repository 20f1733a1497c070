//! The functions of durations, dates and times.

use super::entry::{Check, Entry};
use crate::value::{
    BadValue, Class, Date, Duration, Failure, Fallible, Operation, Scalar, Spelling, Time, Value,
    fail, zone,
};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::{Offset, TimeZone};
use jiff::{Span, civil};

const LONGEST_FORMAT: usize = 1000;

const ZONE_SECOND: &[(usize, Check)] = &[(1, check_zone)];
const ZONE_THIRD: &[(usize, Check)] = &[(2, check_zone)];

/// A function that gives one field of a date or a time.
macro_rules! field {
    ($name:literal, $read:expr) => {{
        let compute = |arguments: &[Value]| field(arguments, $read);
        Entry::new(
            $name,
            1..=2,
            compute,
            "a date or a time, and perhaps a zone",
        )
        .checking(ZONE_SECOND)
    }};
}

pub(super) const ENTRIES: &[Entry] = &[
    Entry::new("duration", 1..=1, duration, "text such as \"PT5M\""),
    Entry::new(
        "date",
        1..=2,
        date,
        "text and perhaps a format, or a time and perhaps a zone",
    )
    .checking(&[(1, check_format_or_zone)]),
    Entry::new(
        "time",
        1..=3,
        time,
        "text and perhaps a format and a zone, seconds since 1970, or a date and perhaps a zone",
    )
    .checking(&[(1, check_format_or_zone), (2, check_zone)]),
    field!("year", |clock| clock.year().into()),
    field!("month", |clock| clock.month().into()),
    field!("day", |clock| clock.day().into()),
    field!("weekday", |clock| clock
        .weekday()
        .to_monday_one_offset()
        .into()),
    field!("hour", |clock| clock.hour().into()),
    field!("minute", |clock| clock.minute().into()),
    field!("second", |clock| clock.second().into()),
    Entry::new(
        "add_months",
        2..=2,
        add_months,
        "a date or a time, and an integer",
    ),
    Entry::new(
        "years_between",
        2..=2,
        years_between,
        "two dates or two times",
    ),
    Entry::new("seconds", 1..=1, seconds, "a duration"),
    Entry::new(
        "format",
        2..=3,
        format,
        "a date or a time, a pattern, and perhaps a zone",
    )
    .checking(ZONE_THIRD),
];

fn check_zone(name: &str) -> Fallible<()> {
    zone(name)?;
    Ok(())
}

/// Every format has a `%`, and no zone has.
fn check_format_or_zone(text: &str) -> Fallible<()> {
    match check_zone(text) {
        Err(_) if text.contains('%') => Ok(()),
        Err(_) if !text.contains('/') => fail!(
            r#"{text:?} is neither a format such as "%d.%m.%Y" nor a time zone such as "Europe/Berlin""#
        ),
        checked => checked,
    }
}

/// The zone that a last, optional argument names. `None` if that is no text.
fn zone_or_utc(rest: &[Value]) -> Fallible<Option<TimeZone>> {
    Ok(match rest {
        [] => Some(TimeZone::UTC),
        [Value::Text(name)] => Some(zone(name)?),
        _ => None,
    })
}

/// What a clock in the zone shows at a time. A date is its own midnight in every zone.
fn clock(value: &Value, zone: &TimeZone) -> Fallible<Option<civil::DateTime>> {
    Ok(match value {
        Value::Date(date) => Some(date.civil().into()),
        Value::Time(time) => Some(time.clock(zone)?),
        _ => None,
    })
}

/// The same for a value and an optional zone.
fn clock_of(arguments: &[Value]) -> Fallible<Option<civil::DateTime>> {
    match zone_or_utc(&arguments[1..])? {
        Some(zone) => clock(&arguments[0], &zone),
        None => Ok(None),
    }
}

fn field(arguments: &[Value], read: fn(civil::DateTime) -> i64) -> Fallible<Option<Value>> {
    Ok(clock_of(arguments)?.map(|clock| read(clock).into()))
}

fn duration(arguments: &[Value]) -> Fallible<Option<Value>> {
    Ok(match &arguments[0] {
        Value::Text(text) => Some(text.trim().parse::<Duration>()?.into()),
        own => own.as_duration().map(Value::from),
    })
}

fn date(arguments: &[Value]) -> Fallible<Option<Value>> {
    let date = match arguments {
        [Value::Text(text)] => text.trim().parse()?,
        [Value::Text(text), Value::Text(format)] => Date::parse_as(text.trim(), format)?,
        [own @ Value::Date(_), Value::Text(_)] => return Ok(Some(own.clone())),
        _ => match clock_of(arguments)? {
            Some(clock) => Date::from_civil(clock.date())?,
            None => return Ok(None),
        },
    };
    Ok(Some(date.into()))
}

fn time(arguments: &[Value]) -> Fallible<Option<Value>> {
    let time = match arguments {
        [Value::Time(time)] | [Value::Time(time), Value::Text(_), ..] => Some(*time),
        [Value::Text(text)] => Some(text.trim().parse()?),
        [Value::Text(text), Value::Text(name)] if !name.contains('%') => {
            Some(Time::parse_in(text.trim(), &zone(name)?)?)
        }
        [Value::Text(text), Value::Text(format), rest @ ..] => zone_or_utc(rest)?
            .map(|zone| Time::parse_as(text.trim(), format, &zone))
            .transpose()?,
        [Value::Date(date), rest @ ..] => zone_or_utc(rest)?
            .map(|zone| Time::in_zone(date.civil().into(), &zone))
            .transpose()?,
        [seconds] => match seconds.scalar() {
            Some(seconds) if seconds.class() == Class::Number => Some(from_unix(seconds)?),
            _ => None,
        },
        _ => None,
    };
    Ok(time.map(Value::from))
}

fn from_unix(seconds: Scalar) -> Fallible<Time> {
    let second = Spelling::of_int(Duration::SECOND.micros());
    let micros = || Operation::Multiply.apply_whole(seconds.spelling()?, second);
    match Time::from_unix_micros(micros().unwrap_or(i64::MAX)) {
        Ok(time) => Ok(time),
        Err(why) => fail!("{seconds} seconds after 1970 is no time: {why}"),
    }
}

/// `None` beyond the calendar. A day that the month lacks becomes its last.
fn months_later(clock: civil::DateTime, months: i64) -> Option<civil::DateTime> {
    let date = clock
        .date()
        .checked_add(Span::new().try_months(months).ok()?);
    Some(date.ok()?.to_datetime(clock.time()))
}

fn add_months(arguments: &[Value]) -> Fallible<Option<Value>> {
    let months = arguments[1].scalar().and_then(Scalar::whole);
    let Some((clock, months)) = clock_of(&arguments[..1])?.zip(months) else {
        return Ok(None);
    };
    let Some(later) = months_later(clock, months) else {
        fail!("the result is not in the years 1 to 9999");
    };
    Ok(Some(match arguments[0] {
        Value::Date(_) => Date::from_civil(later.date())?.into(),
        _ => Time::at_offset(later, Offset::UTC)?.into(),
    }))
}

fn years_between(arguments: &[Value]) -> Fallible<Option<Value>> {
    let (from, to) = match arguments {
        [Value::Date(from), Value::Date(to)] => (from.civil().into(), to.civil().into()),
        [Value::Time(from), Value::Time(to)] => (from.utc(), to.utc()),
        _ => return Ok(None),
    };
    let years = i64::from(to.year() - from.year());
    let anniversary = months_later(from, 12 * years).expect("it is in the year of the other");
    let overshoots = anniversary.cmp(&to) == years.cmp(&0);
    Ok(Some(
        (years - i64::from(overshoots) * years.signum()).into(),
    ))
}

fn seconds(arguments: &[Value]) -> Fallible<Option<Value>> {
    let seconds = |duration: Duration| Spelling {
        coefficient: duration.micros().into(),
        exponent: -6,
    };
    let duration = arguments[0].as_duration();
    Ok(duration.map(|duration| seconds(duration).to_float().into()))
}

fn format(arguments: &[Value]) -> Fallible<Option<Value>> {
    let Some((pattern, zone)) = arguments[1].as_text().zip(zone_or_utc(&arguments[2..])?) else {
        return Ok(None);
    };
    if pattern.len() > LONGEST_FORMAT {
        fail!("the pattern is longer than {LONGEST_FORMAT} bytes");
    }
    let Some(clock) = clock(&arguments[0], &zone)? else {
        return Ok(None);
    };
    let mut parts = BrokenDownTime::from(clock);
    if let Value::Time(time) = arguments[0] {
        let zoned = time.nearest_timestamp().to_zoned_datetime(zone);
        if zoned.datetime() == clock {
            return written(BrokenDownTime::from(&zoned), pattern);
        }
        parts.set_offset(Some(zoned.offset()));
    }
    written(parts, pattern)
}

fn written(parts: BrokenDownTime, pattern: &str) -> Fallible<Option<Value>> {
    let text = parts.to_string(pattern);
    let unfit = |why| Failure::from(BadValue::of_text(pattern, "a pattern for this value", why));
    Ok(Some(text.map_err(unfit)?.into()))
}
