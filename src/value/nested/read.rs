//! From a [`Nested`] to any deserialisable type.

use super::tree::{Misfit, Nested};
use crate::value::{Scalar, Value, deep};
use serde::de::value::{MapAccessDeserializer, StringDeserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Visitor};

impl Nested {
    /// The error is the cause, with the field.
    pub fn deserialize_into<T: DeserializeOwned>(self) -> Result<T, String> {
        T::deserialize(Reader(self)).map_err(|misfit| misfit.to_string())
    }
}

struct Reader(Nested);

/// In the language `2.0` equals `2`, so any whole number will do for an integer.
macro_rules! read_integers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
            match self.scalar().and_then(Scalar::whole) {
                Some(int) => visitor.visit_i64(int),
                None => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl Reader {
    fn scalar(&self) -> Option<Scalar> {
        match &self.0 {
            Nested::Value(value) => value.scalar(),
            _ => None,
        }
    }
}

impl<'de> Deserializer<'de> for Reader {
    type Error = Misfit;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match self.0 {
            Nested::Absent => visitor.visit_unit(),
            Nested::Fields(fields) => visitor.visit_map(Fields::of(fields)),
            Nested::List(items) => visit_items(items, visitor),
            Nested::Value(Value::Bool(flag)) => visitor.visit_bool(flag),
            Nested::Value(Value::Int(int)) => visitor.visit_i64(int),
            Nested::Value(Value::Float(float)) => visitor.visit_f64(float),
            Nested::Value(Value::Text(text)) => visitor.visit_string(text),
            Nested::Value(Value::List(items)) => {
                visit_items(items.into_iter().map(Nested::Value).collect(), visitor)
            }
            Nested::Value(Value::Handle(handle)) => {
                handle.put_in_transit();
                let id = i64::try_from(handle.id()).map_err(Misfit::new)?;
                visitor.visit_map(Fields::of(vec![("id".into(), Nested::Value(id.into()))]))
            }
            Nested::Value(
                Value::Decimal(_) | Value::Duration(_) | Value::Date(_) | Value::Time(_),
            ) => {
                let scalar = self.scalar().expect("these are scalars");
                scalar.pass_as_text(|text| visitor.visit_str(text))
            }
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        match self.0 {
            Nested::Value(Value::Decimal(decimal)) => visitor.visit_f64(decimal.to_float()),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        self.deserialize_f64(visitor)
    }

    read_integers!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128);
    read_integers!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128);

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        if let Nested::Absent = self.0 {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        visitor.visit_newtype_struct(self)
    }

    /// A row's variables can be taken in order, as well as by name.
    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Misfit> {
        match self.0 {
            Nested::Fields(fields) => visit_items(
                fields.into_iter().map(|(_, value)| value).collect(),
                visitor,
            ),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        match self.0 {
            Nested::Value(Value::Text(variant)) => {
                visitor.visit_enum(StringDeserializer::new(variant))
            }
            Nested::Fields(tagged) if tagged.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(Fields::of(tagged)))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    serde::forward_to_deserialize_any! {
        bool char str string bytes byte_buf unit unit_struct seq map struct identifier ignored_any
    }
}

/// Fails if the visitor leaves some over, as a tuple that is too short would.
fn visit_items<'de, V: Visitor<'de>>(items: Vec<Nested>, visitor: V) -> Result<V::Value, Misfit> {
    let count = items.len();
    let mut items = Items(items.into_iter().enumerate());
    let value = visitor.visit_seq(&mut items)?;
    match items.0.next() {
        Some((taken, _)) => Err(Misfit::new(format_args!(
            "there are {count} values, and room for {taken}"
        ))),
        None => Ok(value),
    }
}

struct Items(std::iter::Enumerate<std::vec::IntoIter<Nested>>);

impl<'de> de::SeqAccess<'de> for Items {
    type Error = Misfit;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Misfit> {
        let Some((position, item)) = self.0.next() else {
            return Ok(None);
        };
        deep(|| seed.deserialize(Reader(item)))
            .map(Some)
            .map_err(|misfit| misfit.within(position))
    }
}

struct Fields {
    rest: std::vec::IntoIter<(String, Nested)>,
    /// The field whose key has been given, and whose value has not.
    current: Option<(String, Nested)>,
}

impl Fields {
    fn of(fields: Vec<(String, Nested)>) -> Self {
        Self {
            rest: fields.into_iter(),
            current: None,
        }
    }
}

impl<'de> de::MapAccess<'de> for Fields {
    type Error = Misfit;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Misfit> {
        self.current = self.rest.next();
        self.current
            .as_ref()
            .map(|(key, _)| seed.deserialize(KeyReader(key)))
            .transpose()
    }

    fn next_value_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<T::Value, Misfit> {
        let (key, value) = self
            .current
            .take()
            .ok_or_else(|| Misfit::new("a value is asked for before its key"))?;
        deep(|| seed.deserialize(Reader(value))).map_err(|misfit| misfit.within(key))
    }
}

/// A key is text, which a map with integer keys reads as a number.
struct KeyReader<'a>(&'a str);

macro_rules! read_integer_keys {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
            match self.0.parse() {
                Ok(int) => visitor.visit_i64(int),
                Err(_) => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for KeyReader<'_> {
    type Error = Misfit;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misfit> {
        visitor.visit_str(self.0)
    }

    read_integer_keys!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128);
    read_integer_keys!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128);

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misfit> {
        visitor.visit_enum(StringDeserializer::new(self.0.to_string()))
    }

    serde::forward_to_deserialize_any! {
        bool f32 f64 char str string bytes byte_buf option unit unit_struct seq tuple tuple_struct map struct
        identifier ignored_any
    }
}
