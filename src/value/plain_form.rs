//! Scalars in serde's data model, which has no decimals, durations, dates or times.
//!
//! They are written as text, and a decimal in JSON as a number with its exact digits. On its way into or
//! out of an embedder's struct, the scalar itself is passed beside that text, so that it keeps its type.

use super::{Date, Decimal, Duration, Scalar, Spelling, Time};
use serde::de::{self, Deserialize, Deserializer};
use serde::ser::{self, Serialize, Serializer};
use serde_json::value::RawValue;
use std::cell::Cell;
use std::fmt;

thread_local! {
    static IN_TRANSIT: Cell<Option<Scalar>> = const { Cell::new(None) };
}

impl Scalar {
    /// As plain data has it: like `Print`, but a duration in ISO 8601.
    pub fn plain_text(self) -> String {
        match self {
            Self::Duration(duration) => duration.to_iso(),
            _ => self.to_string(),
        }
    }

    /// Gives its text to `pass`, during which [`in_transit`](Self::in_transit) gives the scalar.
    pub(super) fn pass_as_text<T>(self, pass: impl FnOnce(&str) -> T) -> T {
        IN_TRANSIT.set(Some(self));
        let passed = pass(&self.plain_text());
        IN_TRANSIT.take();
        passed
    }

    /// The scalar that this text stands for, if it is being passed.
    pub(super) fn in_transit(text: &str) -> Option<Self> {
        IN_TRANSIT
            .take()
            .filter(|scalar| scalar.plain_text() == text)
    }
}

/// Only `serde_json` writes a raw value as it is. Other serialisers would show its wrapping.
fn takes_raw_json<S: Serializer>() -> bool {
    let name = std::any::type_name::<S>().trim_start_matches("&mut ");
    name.starts_with("serde_json::") && !name.contains("MapKey")
}

impl Serialize for Scalar {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Bool(flag) => out.serialize_bool(flag),
            Self::Int(int) => out.serialize_i64(int),
            Self::Float(float) => out.serialize_f64(float),
            Self::Decimal(decimal) if takes_raw_json::<S>() => {
                let number = RawValue::from_string(decimal.to_string());
                number.map_err(ser::Error::custom)?.serialize(out)
            }
            Self::Decimal(_) | Self::Duration(_) | Self::Date(_) | Self::Time(_) => {
                self.pass_as_text(|text| out.serialize_str(text))
            }
        }
    }
}

macro_rules! serialize_as_scalar {
    ($($type:ident)*) => {$(
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                Scalar::$type(*self).serialize(out)
            }
        }
    )*};
}
serialize_as_scalar!(Decimal Duration Date Time);

macro_rules! deserialize_from_text {
    ($($type:ident)*) => {$(
        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                String::deserialize(input)?.parse().map_err(de::Error::custom)
            }
        }
    )*};
}
deserialize_from_text!(Duration Date Time);

/// From text or a number. A float counts as its shortest spelling.
impl<'de> Deserialize<'de> for Decimal {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        if input.is_human_readable() {
            input.deserialize_any(DecimalVisitor)
        } else {
            input.deserialize_str(DecimalVisitor)
        }
    }
}

struct DecimalVisitor;

impl de::Visitor<'_> for DecimalVisitor {
    type Value = Decimal;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a decimal")
    }

    fn visit_i64<E>(self, int: i64) -> Result<Decimal, E> {
        Ok(int.into())
    }

    fn visit_u64<E: de::Error>(self, int: u64) -> Result<Decimal, E> {
        Decimal::new(int.into(), 0).map_err(E::custom)
    }

    fn visit_f64<E: de::Error>(self, float: f64) -> Result<Decimal, E> {
        let number = Spelling::of_float(float);
        let number = number.ok_or_else(|| E::invalid_value(de::Unexpected::Float(float), &self))?;
        number.to_decimal().map_err(E::custom)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Decimal, E> {
        text.parse().map_err(E::custom)
    }
}
