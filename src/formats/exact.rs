//! Values in documents, which keep their types. One that JSON has no type for is `{"mg": "19.99dec"}`.

use crate::value::{Handle, Shape, Value, deep};
use serde::de::{self, Deserialize, Deserializer, IntoDeserializer};
use serde::ser::{Serialize, Serializer};
use std::collections::BTreeMap;
use std::fmt;

const KEY: &str = "mg";

/// A value to write, or with `T = Value` one that has been read.
pub(super) struct Exact<T>(pub T);

impl Serialize for Exact<&Value> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.0.shape() {
            Shape::Scalar(scalar) if !scalar.is_basic() => {
                out.collect_map([(KEY, scalar.literal().to_string())])
            }
            Shape::List(items) => deep(|| out.collect_seq(items.iter().map(Exact))),
            _ => self.0.serialize(out),
        }
    }
}

impl<'de> Deserialize<'de> for Exact<Value> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(ExactVisitor).map(Exact)
    }
}

struct ExactVisitor;

macro_rules! visit_plainly {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E: de::Error>(self, plain: $type) -> Result<Value, E> {
            Value::deserialize(plain.into_deserializer())
        }
    )*};
}

impl<'de> de::Visitor<'de> for ExactVisitor {
    type Value = Value;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(r#"a boolean, a number, text, a list, {"id": N} or {"mg": LITERAL}"#)
    }

    visit_plainly!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let items = std::iter::from_fn(|| items.next_element::<Exact<Value>>().transpose());
        let values = items.map(|item| Ok(item?.0));
        values.collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut fields: A) -> Result<Value, A::Error> {
        let value = match fields.next_key::<String>()?.as_deref() {
            Some("id") => Some(Value::Handle(Handle::numbered(fields.next_value()?))),
            Some(KEY) => match fields.next_value::<String>()?.parse::<Value>() {
                Ok(value) if value.scalar().is_some() => Some(value),
                _ => {
                    let cause = "`mg` takes a literal such as 19.99dec, 5min or @2026-12-21";
                    return Err(de::Error::custom(cause));
                }
            },
            _ => None,
        };
        match value {
            Some(value) if fields.next_key::<String>()?.is_none() => Ok(value),
            _ => Err(de::Error::invalid_type(de::Unexpected::Map, &self)),
        }
    }
}

/// For a field that is an `Option<Value>`.
pub(super) mod optional {
    use super::{Deserialize, Deserializer, Exact, Serialize, Serializer, Value};

    pub fn serialize<S: Serializer>(value: &Option<Value>, out: S) -> Result<S::Ok, S::Error> {
        value.as_ref().map(Exact).serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Value>, D::Error> {
        Ok(Option::<Exact<Value>>::deserialize(input)?.map(|value| value.0))
    }
}

/// For a field that is a map of values.
pub(super) mod by_key {
    use super::{BTreeMap, Deserialize, Deserializer, Exact, Serializer, Value};

    type Values = BTreeMap<String, Value>;

    pub fn serialize<S: Serializer>(values: &Values, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(values.iter().map(|(key, value)| (key, Exact(value))))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Values, D::Error> {
        let values = BTreeMap::<String, Exact<Value>>::deserialize(input)?;
        Ok(values.into_iter().map(|(key, own)| (key, own.0)).collect())
    }
}
