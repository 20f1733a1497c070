//! What can be declared of a column, and the two ways in which its cells may be written.

use std::str::FromStr;

/// The type that the cells of a column are converted to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// `true`, `yes`, `on` or `1`, and their opposites.
    Bool,
    /// A whole number, also with a currency or with its thousands set apart.
    Int,
    /// Any such number, or a percentage, as a float.
    Float,
    /// The same, with its exact digits.
    Decimal,
    /// `1h 30min`, `PT1H30M` or `1:30:00`.
    Duration,
    /// `2026-12-31`, `31.12.2026`, `12/31/2026` or `31 Dec 2026`.
    Date,
    /// Such a date with a time of day.
    Time,
    /// Text, whatever it looks like.
    Text,
}

impl FromStr for ColumnType {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Ok(match &*name.to_ascii_lowercase() {
            "bool" | "boolean" => Self::Bool,
            "int" | "integer" => Self::Int,
            "float" => Self::Float,
            "decimal" => Self::Decimal,
            "duration" => Self::Duration,
            "date" => Self::Date,
            "time" => Self::Time,
            "text" | "string" => Self::Text,
            _ => {
                return Err(format!(
                    "`{name}` is no type; the types are int, float, decimal, bool, text, date, time and duration"
                ));
            }
        })
    }
}

/// What is declared of one column.
#[derive(Clone, Debug, Default)]
pub(in crate::formats) struct Declared {
    pub title: String,
    pub key: Option<String>,
    pub kind: Option<ColumnType>,
    /// A `strftime` format, for dates and times.
    pub format: Option<String>,
    /// The zone of times that name none.
    pub zone: Option<String>,
    pub prefix: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::formats) enum Way {
    /// With a decimal point, or with the day before the month.
    First,
    /// With a decimal comma, or with the month before the day.
    Second,
}

impl Way {
    pub const BOTH: [Self; 2] = [Self::First, Self::Second];

    pub fn of_comma(is_comma: bool) -> Self {
        if is_comma { Self::Second } else { Self::First }
    }
}
