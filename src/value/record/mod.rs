//! Plain JSON as a tree of values: what goes into an evaluation, what comes out, and a message's data.

mod json;

#[cfg(feature = "formats")]
pub(crate) use json::check_integers;

use super::{BadValue, MAX_NESTING, Nested, Value, deep, nfc};
use serde::Serialize;
use serde::de::DeserializeOwned;
use smol_str::SmolStr;

/// The attribute that makes a member a field of its container, and says which.
pub(crate) const FIELD: &str = "_field";
/// The attribute that gives such a member its place in a list, from 0.
pub(crate) const INDEX: &str = "_index";

/// Whether it is one of the two keys that start with `_` and that data may have in the short form.
pub(crate) fn is_record_key(key: &str) -> bool {
    key == FIELD || key == INDEX
}

/// A JSON object whose values keep their types. It has no `null`: such a field is absent.
///
/// It is read from JSON text by `parse`, and displayed as JSON. Equal records may have their fields in any order.
///
/// ```
/// let order: metarete::Record = r#"{"id": 7, "lines": [{"qty": 2}]}"#.parse()?;
/// assert_eq!(order.value("id"), Some(&7.into()));
/// assert_eq!(order.to_string(), r#"{"id":7,"lines":[{"qty":2}]}"#);
/// # Ok::<(), metarete::BadValue>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Record {
    /// No key is there twice. Nearly all are short enough to need no allocation.
    fields: Vec<(SmolStr, Field)>,
}

/// What a [`Record`] has under one key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field {
    /// A value, which may be a list of values.
    Value(Value),
    /// An object.
    Record(Record),
    /// A list in which something is not a value.
    List(Vec<Field>),
}

impl Field {
    /// A list of values is itself a value.
    pub(crate) fn list(items: Vec<Self>) -> Self {
        if !items.iter().all(|item| matches!(item, Self::Value(_))) {
            return Self::List(items);
        }
        let values = items.into_iter().filter_map(|item| match item {
            Self::Value(value) => Some(value),
            Self::Record(_) | Self::List(_) => None,
        });
        Self::Value(Value::List(values.collect()))
    }

    /// `None` if it is absent. `key` is the nearest one around it.
    fn of_nested(key: &str, nested: Nested) -> Result<Option<Self>, BadValue> {
        Ok(Some(match nested {
            Nested::Absent => return Ok(None),
            Nested::Value(value) => Self::Value(value),
            Nested::Fields(fields) => Self::Record(deep(|| Record::of_nested(fields))?),
            Nested::List(items) => {
                let present = |item| Self::of_nested(key, item)?.ok_or_else(|| holds_null(key));
                Self::list(deep(|| {
                    items.into_iter().map(present).collect::<Result<_, _>>()
                })?)
            }
        }))
    }

    fn to_nested(&self) -> Nested {
        deep(|| match self {
            Self::Value(value) => Nested::Value(value.clone()),
            Self::Record(record) => record.to_nested(),
            Self::List(items) => Nested::List(items.iter().map(Self::to_nested).collect()),
        })
    }

    pub(crate) fn bytes_in_memory(&self) -> usize {
        let of_field =
            |(key, field): (&str, &Self)| size_of::<String>() + key.len() + field.bytes_in_memory();
        deep(|| match self {
            Self::Value(value) => value.bytes_in_memory(),
            Self::Record(record) => {
                size_of::<Self>() + record.fields().map(of_field).sum::<usize>()
            }
            Self::List(items) => {
                size_of::<Self>() + items.iter().map(Self::bytes_in_memory).sum::<usize>()
            }
        })
    }

    /// The objects in it, each with its `_index` if it is in a list.
    pub(crate) fn members(&self) -> impl Iterator<Item = (Option<i64>, &Record)> {
        let (alone, listed) = match self {
            Self::Value(_) => (None, &[][..]),
            Self::Record(record) => (Some((None, record)), &[][..]),
            Self::List(items) => (None, &items[..]),
        };
        let listed = (0..).zip(listed).filter_map(|(index, item)| match item {
            Self::Record(record) => Some((Some(index), record)),
            Self::Value(_) | Self::List(_) => None,
        });
        alone.into_iter().chain(listed)
    }
}

fn holds_null(key: &str) -> BadValue {
    BadValue::new(format!("the list {key:?} holds `null`"))
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        deep(|| self.by_key() == other.by_key())
    }
}

impl Eq for Record {}

impl Record {
    /// The fields of a struct or a map. A `None` is no field.
    ///
    /// # Errors
    /// If it is neither, a number is too large or not finite, or a list holds a `None`.
    pub fn of(fields: &(impl Serialize + ?Sized)) -> Result<Self, BadValue> {
        Self::of_nested(Nested::fields_of(fields).map_err(BadValue::new)?)
    }

    fn of_nested(nested: Vec<(String, Nested)>) -> Result<Self, BadValue> {
        let mut fields = Vec::with_capacity(nested.len());
        for (key, field) in nested {
            if let Some(field) = Field::of_nested(&key, field)? {
                fields.push((key.into(), field));
            }
        }
        Self::of_fields(fields)
    }

    /// Fails if a key is there twice.
    pub(crate) fn of_fields(mut fields: Vec<(SmolStr, Field)>) -> Result<Self, BadValue> {
        for (key, _) in fields.iter_mut().filter(|(key, _)| !key.is_ascii()) {
            *key = SmolStr::new(nfc(key));
        }
        let record = Self { fields };
        let sorted = record.by_key();
        if let Some(pair) = sorted.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(BadValue::new(format!(
                "the key {:?} is given twice",
                pair[0].0
            )));
        }
        drop(sorted);
        Ok(record)
    }

    /// For fields whose keys are known to differ, and to be normalised.
    pub(crate) fn of_distinct(fields: Vec<(SmolStr, Field)>) -> Self {
        Self { fields }
    }

    fn by_key(&self) -> smallvec::SmallVec<[(&str, &Field); 8]> {
        let mut sorted: smallvec::SmallVec<_> = self.fields().collect();
        sorted.sort_unstable_by_key(|&(key, _)| key);
        sorted
    }

    fn to_nested(&self) -> Nested {
        let fields = self
            .fields()
            .map(|(key, field)| (key.into(), field.to_nested()));
        Nested::Fields(fields.collect())
    }

    /// Its keys, each with what it has there.
    pub fn fields(&self) -> impl ExactSizeIterator<Item = (&str, &Field)> {
        self.fields.iter().map(|(key, field)| (key.as_str(), field))
    }

    /// What it has under a key.
    pub fn get(&self, key: &str) -> Option<&Field> {
        let key = nfc(key);
        self.fields()
            .find(|&(own, _)| own == key)
            .map(|(_, field)| field)
    }

    /// What it has under a key, if that is a value.
    pub fn value(&self, key: &str) -> Option<&Value> {
        match self.get(key)? {
            Field::Value(value) => Some(value),
            Field::Record(_) | Field::List(_) => None,
        }
    }

    /// The record as a value of your own type.
    ///
    /// # Errors
    /// With the field that does not fit.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T, BadValue> {
        let misfit = |cause| BadValue::new(format!("the record does not fit its type: {cause}"));
        self.to_nested().deserialize_into().map_err(misfit)
    }

    /// Fails unless it can become elements, of which the outermost has this `_field`.
    pub(crate) fn check(&self, outermost: &str) -> Result<(), BadValue> {
        if outermost.is_empty() {
            return Err(BadValue::new("a record needs a field, such as `order`"));
        }
        self.check_at(&nfc(outermost), 0)
    }

    fn check_at(&self, outermost: &str, depth: usize) -> Result<(), BadValue> {
        let refuse = |cause: String| Err(BadValue::new(cause));
        if depth > MAX_NESTING {
            return refuse(format!("a record nests at most {MAX_NESTING} deep"));
        }
        for (key, field) in self.fields() {
            match field {
                _ if is_record_key(key) => {
                    return refuse(format!("a record cannot have the key {key:?}"));
                }
                Field::Value(_) => {}
                // A rule would take it for a record of its own.
                _ if key == outermost => {
                    return refuse(format!(
                        "an inner object stands under {key:?}, which is the record's own field"
                    ));
                }
                Field::List(items) if field.members().count() < items.len() => {
                    return refuse(format!("the list {key:?} mixes objects with other things"));
                }
                Field::Record(_) | Field::List(_) => {
                    for (_, member) in field.members() {
                        deep(|| member.check_at(outermost, depth + 1))?;
                    }
                }
            }
        }
        Ok(())
    }
}
