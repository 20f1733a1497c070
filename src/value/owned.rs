//! Values as an embedder sees them, independent of any workspace.

use serde::de;
use serde::ser::{Serialize, SerializeMap, Serializer};
use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// The value of an attribute or a variable.
///
/// Equality and order are the language's: `1` equals `1.0`, and booleans sort before numbers, text, lists and handles.
/// `Display` writes a value as `Print` does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Value {
    /// `true` or `false`.
    Bool(bool),
    /// A 64-bit integer.
    Int(i64),
    /// A float. A workspace refuses NaN and the infinities.
    Float(f64),
    /// Text, which is also how a named node is referred to.
    Text(String),
    /// A list of values.
    List(Vec<Value>),
    /// An element that is not a named node.
    Handle(Handle),
}

/// Refers to an edge, an unnamed node or a term, in the workspace that it came from and in its snapshots and forks.
#[derive(Clone, Copy, Debug)]
pub struct Handle {
    pub(crate) age: u64,
    /// Where it was last seen.
    pub(crate) slot: u32,
}

impl PartialEq for Handle {
    fn eq(&self, other: &Self) -> bool {
        self.age == other.age
    }
}

impl Eq for Handle {}

impl Ord for Handle {
    fn cmp(&self, other: &Self) -> Ordering {
        self.age.cmp(&other.age)
    }
}

impl PartialOrd for Handle {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl std::hash::Hash for Handle {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.age.hash(state);
    }
}

impl Handle {
    /// A number that no other element of the workspace has had. Older elements have smaller numbers.
    pub fn id(self) -> u64 {
        self.age
    }
}

impl Value {
    /// The boolean, if this is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Bool(flag) = self { Some(*flag) } else { None }
    }

    /// The integer, if this is one.
    pub fn as_int(&self) -> Option<i64> {
        if let Self::Int(int) = self { Some(*int) } else { None }
    }

    /// Any number, as a float.
    pub fn as_float(&self) -> Option<f64> {
        if let Self::Float(float) = self { Some(*float) } else { self.as_int().map(|int| int as f64) }
    }

    /// The text, if this is text.
    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// The items, if this is a list.
    pub fn as_list(&self) -> Option<&[Value]> {
        if let Self::List(items) = self { Some(items) } else { None }
    }

    fn type_order(&self) -> u8 {
        match self {
            Self::Bool(_) => 0,
            Self::Int(_) | Self::Float(_) => 1,
            Self::Text(_) => 2,
            Self::List(_) => 3,
            Self::Handle(_) => 4,
        }
    }
}

/// Compares without rounding the integer.
pub(crate) fn compare_int_float(int: i64, float: f64) -> Ordering {
    let whole = float.trunc();
    i128::from(int).cmp(&(whole as i128)).then(whole.partial_cmp(&float).unwrap_or(Ordering::Less))
}

/// A float as Rhai shows it.
fn show_float(float: f64) -> impl fmt::Display {
    rhai::FloatWrapper::new(float)
}

pub(crate) fn nfc(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) { Cow::Borrowed(text) } else { Cow::Owned(text.nfc().collect()) }
}

/// The integer that a float equals.
pub(crate) fn whole(float: f64) -> Option<i64> {
    compare_int_float(float as i64, float).is_eq().then_some(float as i64)
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => a.cmp(b),
            (Self::Bool(a), Self::Bool(b)) => a.cmp(b),
            (Self::Float(a), Self::Float(b)) => a.partial_cmp(b).unwrap_or_else(|| a.total_cmp(b)),
            (Self::Int(a), Self::Float(b)) => compare_int_float(*a, *b),
            (Self::Float(a), Self::Int(b)) => compare_int_float(*b, *a).reverse(),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::List(a), Self::List(b)) => a.cmp(b),
            (Self::Handle(a), Self::Handle(b)) => a.cmp(b),
            _ => self.type_order().cmp(&other.type_order()),
        }
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(flag) => flag.fmt(out),
            Self::Int(int) => int.fmt(out),
            Self::Float(float) => out.pad(&show_float(*float).to_string()),
            Self::Text(text) => text.fmt(out),
            Self::Handle(handle) => write!(out, "#{}", handle.age),
            Self::List(items) => {
                out.write_str("[")?;
                for (index, item) in items.iter().enumerate() {
                    write!(out, "{}{item}", if index == 0 { "" } else { ", " })?;
                }
                out.write_str("]")
            }
        }
    }
}

/// As plain data; a handle is `{"id": N}`.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Bool(flag) => out.serialize_bool(*flag),
            Self::Int(int) => out.serialize_i64(*int),
            Self::Float(float) => out.serialize_f64(*float),
            Self::Text(text) => out.serialize_str(text),
            Self::List(items) => out.collect_seq(items),
            Self::Handle(handle) => {
                let mut map = out.serialize_map(Some(1))?;
                map.serialize_entry("id", &handle.age)?;
                map.end()
            }
        }
    }
}

/// The opposite of `Serialize`. A handle read this way finds its element in a workspace that has a store.
impl<'de> serde::Deserialize<'de> for Value {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> de::Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(r#"a boolean, a number, text, a list or {"id": N}"#)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(flag.into())
    }

    fn visit_i64<E>(self, int: i64) -> Result<Value, E> {
        Ok(int.into())
    }

    fn visit_u64<E: de::Error>(self, int: u64) -> Result<Value, E> {
        int.try_into().map(Value::Int).map_err(|_| E::custom(format_args!("{int} is too large for an integer")))
    }

    fn visit_f64<E: de::Error>(self, float: f64) -> Result<Value, E> {
        if float.is_finite() { Ok(float.into()) } else { Err(E::custom("a number must be finite")) }
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut fields: A) -> Result<Value, A::Error> {
        if fields.next_key::<String>()?.is_some_and(|key| key == "id") {
            let age = fields.next_value()?;
            if fields.next_key::<String>()?.is_none() {
                return Ok(Handle { age, slot: 0 }.into());
            }
        }
        Err(de::Error::invalid_type(de::Unexpected::Map, &self))
    }
}

macro_rules! convert {
    ($($from:ty => $variant:ident),*) => {$(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
convert!(bool => Bool, i64 => Int, i32 => Int, u32 => Int, f64 => Float, &str => Text, String => Text, &String => Text);
convert!(Handle => Handle);

impl From<&Value> for Value {
    fn from(value: &Value) -> Self {
        value.clone()
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}
