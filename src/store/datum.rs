//! A value as a store holds it.

use crate::value::{
    BadValue, Date, Decimal, Duration, Handle, Scalar, Shape, Time, Value, deep, nfc,
};
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

/// A value that depends on no heap. A handle is the id of its record. `==` goes by representation.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Encoded<SmolStr, Vec<Datum>>")]
pub(crate) enum Datum {
    Scalar(Scalar),
    Text(SmolStr),
    List(Vec<Datum>),
    Handle(u64),
}

/// The names and the order of these variants are part of the stores' format. A new one goes at the
/// end.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Datum")]
enum Encoded<Text, List> {
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(Text),
    List(List),
    Handle(u64),
    /// Its coefficient and its places. This and the next three are new in format 2.
    Decimal(i128, u32),
    /// In microseconds.
    Duration(i64),
    /// In days since 1970.
    Date(i64),
    /// In microseconds since 1970.
    Time(i64),
}

impl Serialize for Datum {
    #[inline]
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let encoded: Encoded<&str, &[Self]> = match self {
            Self::Scalar(Scalar::Bool(flag)) => Encoded::Bool(*flag),
            Self::Scalar(Scalar::Int(int)) => Encoded::Int(*int),
            Self::Scalar(Scalar::Float(float)) => Encoded::Float(*float),
            Self::Scalar(Scalar::Decimal(own)) => Encoded::Decimal(own.coefficient(), own.places()),
            Self::Scalar(Scalar::Duration(duration)) => Encoded::Duration(duration.micros()),
            Self::Scalar(Scalar::Date(date)) => Encoded::Date(date.unix_days()),
            Self::Scalar(Scalar::Time(time)) => Encoded::Time(time.unix_micros()),
            Self::Text(text) => Encoded::Text(text),
            Self::List(items) => Encoded::List(items),
            Self::Handle(id) => Encoded::Handle(*id),
        };
        encoded.serialize(out)
    }
}

impl TryFrom<Encoded<SmolStr, Vec<Self>>> for Datum {
    type Error = BadValue;

    #[inline]
    fn try_from(encoded: Encoded<SmolStr, Vec<Self>>) -> Result<Self, BadValue> {
        Ok(match encoded {
            Encoded::Bool(flag) => Self::Scalar(Scalar::Bool(flag)),
            Encoded::Int(int) => Self::Scalar(Scalar::Int(int)),
            Encoded::Float(float) => Self::Scalar(Scalar::Float(float)),
            Encoded::Text(text) => Self::Text(text),
            Encoded::List(items) => Self::List(items),
            Encoded::Handle(id) => Self::Handle(id),
            Encoded::Decimal(coefficient, places) => {
                Self::Scalar(Scalar::Decimal(Decimal::new(coefficient, places)?))
            }
            Encoded::Duration(micros) => {
                Self::Scalar(Scalar::Duration(Duration::from_micros(micros)))
            }
            Encoded::Date(days) => Self::Scalar(Scalar::Date(Date::from_unix_days(days)?)),
            Encoded::Time(micros) => Self::Scalar(Scalar::Time(Time::from_unix_micros(micros)?)),
        })
    }
}

impl Datum {
    pub fn int(int: i64) -> Self {
        Self::Scalar(Scalar::Int(int))
    }

    pub fn of(value: &Value) -> Self {
        match value.shape() {
            Shape::None => unreachable!("a `Value` is always a value"),
            Shape::Scalar(scalar) => Self::Scalar(scalar),
            Shape::Text(text) => Self::Text(nfc(text).as_ref().into()),
            Shape::List(items) => Self::List(deep(|| items.iter().map(Self::of).collect())),
            Shape::Handle(handle) => Self::Handle(handle.serial),
        }
    }

    pub fn to_value(&self) -> Value {
        match self {
            Self::Scalar(scalar) => Value::of_scalar(*scalar),
            Self::Text(text) => Value::Text(text.to_string()),
            Self::List(items) => Value::List(deep(|| items.iter().map(Self::to_value).collect())),
            Self::Handle(serial) => Value::Handle(Handle::numbered(*serial)),
        }
    }

    /// Whether a node can have it as its name.
    pub fn is_name(&self) -> bool {
        matches!(self, Self::Text(_) | Self::Scalar(Scalar::Int(_)))
    }

    /// Estimates the memory that the value takes.
    pub(super) fn bytes_in_memory(&self) -> usize {
        let held = match self {
            Self::Text(text) => text.len(),
            Self::List(items) => deep(|| items.iter().map(Self::bytes_in_memory).sum()),
            Self::Scalar(_) | Self::Handle(_) => 0,
        };
        size_of::<Self>() + held
    }
}
