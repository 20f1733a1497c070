//! From any serialisable value to a [`Nested`]. Enums are tagged as `serde_json` tags them.

use super::tree::{Misfit, Nested};
use crate::value::{Handle, MAX_NESTING, Scalar, Value, deep};
use serde::ser::{self, Serialize};

impl Nested {
    /// The fields of a struct or a map. The error is the cause, with the field.
    pub fn fields_of(value: &(impl Serialize + ?Sized)) -> Result<Vec<(String, Self)>, String> {
        match value
            .serialize(Writer { depth: 0 })
            .map_err(|misfit| misfit.to_string())?
        {
            Self::Fields(fields) => Ok(fields),
            _ => Err("it is not a struct or a map".into()),
        }
    }
}

type Written = Result<Nested, Misfit>;

#[derive(Clone, Copy)]
struct Writer {
    /// How many structs and lists are around the value.
    depth: usize,
}

impl Writer {
    fn write_inner(self, value: &(impl Serialize + ?Sized)) -> Written {
        if self.depth >= MAX_NESTING {
            return Err(Misfit::new(format_args!(
                "it nests more than {MAX_NESTING} deep"
            )));
        }
        deep(|| {
            value.serialize(Self {
                depth: self.depth + 1,
            })
        })
    }

    fn compound(self, variant: Option<&'static str>) -> Result<Compound, Misfit> {
        Ok(Compound {
            writer: self,
            variant,
            items: Vec::new(),
            fields: Vec::new(),
            key: None,
        })
    }
}

fn plain(value: impl Into<Value>) -> Written {
    Ok(Nested::Value(value.into()))
}

macro_rules! write_integers {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, int: $type) -> Written {
            match i64::try_from(int) {
                Ok(int) => plain(int),
                Err(_) => Err(Misfit::new(format_args!("{int} is too large for an integer"))),
            }
        }
    )*};
}

impl ser::Serializer for Writer {
    type Ok = Nested;
    type Error = Misfit;
    type SerializeSeq = Compound;
    type SerializeTuple = Compound;
    type SerializeTupleStruct = Compound;
    type SerializeTupleVariant = Compound;
    type SerializeMap = Compound;
    type SerializeStruct = Compound;
    type SerializeStructVariant = Compound;

    write_integers!(serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64, serialize_i128: i128);
    write_integers!(serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64, serialize_u128: u128);

    fn serialize_bool(self, flag: bool) -> Written {
        plain(flag)
    }

    /// By way of its shortest digits, so that `0.1f32` equals the `0.1` of a rule.
    fn serialize_f32(self, float: f32) -> Written {
        self.serialize_f64(float.to_string().parse().map_err(Misfit::new)?)
    }

    fn serialize_f64(self, float: f64) -> Written {
        if float.is_finite() {
            plain(float)
        } else {
            Err(Misfit::new(format_args!("{float} is not a finite number")))
        }
    }

    fn serialize_char(self, letter: char) -> Written {
        plain(letter.to_string())
    }

    fn serialize_str(self, text: &str) -> Written {
        plain(Scalar::in_transit(text).map_or_else(|| text.into(), Value::of_scalar))
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Written {
        self.collect_seq(bytes)
    }

    fn serialize_none(self) -> Written {
        Ok(Nested::Absent)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Written {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Written {
        Ok(Nested::Absent)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Written {
        Ok(Nested::Absent)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Written {
        plain(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        value: &T,
    ) -> Written {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Written {
        let content = self
            .write_inner(value)
            .map_err(|misfit| misfit.within(variant))?;
        Ok(tagged(Some(variant), content))
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Compound, Misfit> {
        self.compound(None)
    }

    fn serialize_tuple(self, _: usize) -> Result<Compound, Misfit> {
        self.compound(None)
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Compound, Misfit> {
        self.compound(None)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Compound, Misfit> {
        self.compound(Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Compound, Misfit> {
        self.compound(None)
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Compound, Misfit> {
        self.compound(None)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Compound, Misfit> {
        self.compound(Some(variant))
    }
}

/// The content of an enum's variant goes under the variant's name.
fn tagged(variant: Option<&str>, content: Nested) -> Nested {
    match variant {
        Some(variant) => Nested::Fields(vec![(variant.into(), content)]),
        None => content,
    }
}

/// A list, a struct or a map in the making.
struct Compound {
    writer: Writer,
    variant: Option<&'static str>,
    items: Vec<Nested>,
    fields: Vec<(String, Nested)>,
    /// A map's key, while its value has yet to come.
    key: Option<String>,
}

impl Compound {
    fn add_item(&mut self, item: &(impl Serialize + ?Sized)) -> Result<(), Misfit> {
        let item = self
            .writer
            .write_inner(item)
            .map_err(|misfit| misfit.within(self.items.len()))?;
        self.items.push(item);
        Ok(())
    }

    fn add_field(&mut self, key: String, value: &(impl Serialize + ?Sized)) -> Result<(), Misfit> {
        let value = self
            .writer
            .write_inner(value)
            .map_err(|misfit| misfit.within(&key))?;
        self.fields.push((key, value));
        Ok(())
    }

    fn end_list(self) -> Written {
        if !self
            .items
            .iter()
            .all(|item| matches!(item, Nested::Value(_)))
        {
            return Ok(tagged(self.variant, Nested::List(self.items)));
        }
        let values = self.items.into_iter().filter_map(|item| match item {
            Nested::Value(value) => Some(value),
            _ => None,
        });
        Ok(tagged(
            self.variant,
            Nested::Value(Value::List(values.collect())),
        ))
    }
}

macro_rules! write_lists {
    ($($kind:ident :: $method:ident),*) => {$(
        impl ser::$kind for Compound {
            type Ok = Nested;
            type Error = Misfit;

            fn $method<T: Serialize + ?Sized>(&mut self, item: &T) -> Result<(), Misfit> {
                self.add_item(item)
            }

            fn end(self) -> Written {
                self.end_list()
            }
        }
    )*};
}
write_lists!(
    SerializeSeq::serialize_element,
    SerializeTuple::serialize_element
);
write_lists!(
    SerializeTupleStruct::serialize_field,
    SerializeTupleVariant::serialize_field
);

macro_rules! write_structs {
    ($($kind:ident),*) => {$(
        impl ser::$kind for Compound {
            type Ok = Nested;
            type Error = Misfit;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Result<(), Misfit> {
                self.add_field(key.into(), value)
            }

            fn end(self) -> Written {
                Ok(tagged(self.variant, Nested::Fields(self.fields)))
            }
        }
    )*};
}
write_structs!(SerializeStruct, SerializeStructVariant);

impl ser::SerializeMap for Compound {
    type Ok = Nested;
    type Error = Misfit;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Misfit> {
        // A handle puts itself in transit after its one entry. One that is there before is left
        // over from reading.
        Handle::take_in_transit();
        match self.writer.write_inner(key)? {
            Nested::Value(key @ (Value::Text(_) | Value::Int(_))) => {
                self.key = Some(key.to_string())
            }
            _ => return Err(Misfit::new("the keys of a map are text or integers")),
        }
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Misfit> {
        let key = self
            .key
            .take()
            .ok_or_else(|| Misfit::new("a map has a value without a key"))?;
        self.add_field(key, value)
    }

    fn end(self) -> Written {
        match Handle::take_in_transit() {
            Some(handle) if self.fields.len() == 1 => plain(handle),
            _ => Ok(Nested::Fields(self.fields)),
        }
    }
}
