//! Durations, dates and times. Each is a count of microseconds or of days, and `jiff` knows the
//! calendar and the zones.

mod date;
mod duration;
mod time;

pub use date::Date;
pub use duration::Duration;
pub use time::Time;
pub(crate) use time::zone;
