//! The table of nodes as `neo4j-admin database import` reads it: RFC 4180, with text as it is and a type for each column.
//!
//! Neo4j has fewer types than metarete, and a column has only one. So a last column, which Neo4j is told to ignore, has
//! each value that its own cell would not give back. It counts only while that cell is as it was written.

use super::cells::{is_inexact, kind_named};
use crate::formats::document::Item;
use crate::formats::exact::Exact;
use crate::formats::json::to_json;
use crate::value::{Scalar, Shape, Value};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The last title. A table without it has the [cells](super::cells) of the plain layout.
pub(super) const EXACT: &str = "exact:IGNORE";
const OWN_TITLES: &str = "id:ID,:LABEL,name,directed:boolean,key,definition,attributes";
const ITEM_DELIMITER: &str = ";";

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Base {
    Long,
    /// With integers that a double would round.
    Wide,
    Double,
    Boolean,
    Date,
    DateTime,
    Duration,
    String,
}

const BASES: [(Base, &str); 8] = [
    (Base::Long, "long"),
    (Base::Wide, "long"),
    (Base::Double, "double"),
    (Base::Boolean, "boolean"),
    (Base::Date, "date"),
    (Base::DateTime, "datetime"),
    (Base::Duration, "duration"),
    (Base::String, "string"),
];

/// The type of a column. Whatever has no other is a string.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Type {
    One(Base),
    Array(Base),
    /// It has only had empty lists, which fit any array.
    Empty,
}

const STRING: Type = Type::One(Base::String);

impl Base {
    fn of(value: &Value) -> Option<Self> {
        Some(match value.shape() {
            Shape::Scalar(Scalar::Int(int)) if int.unsigned_abs() > 1 << f64::MANTISSA_DIGITS => {
                Self::Wide
            }
            Shape::Scalar(Scalar::Int(_)) => Self::Long,
            Shape::Scalar(Scalar::Float(_) | Scalar::Decimal(_)) => Self::Double,
            Shape::Scalar(Scalar::Bool(_)) => Self::Boolean,
            Shape::Scalar(Scalar::Date(_)) => Self::Date,
            Shape::Scalar(Scalar::Time(_)) => Self::DateTime,
            Shape::Scalar(Scalar::Duration(_)) => Self::Duration,
            Shape::Text(_) => Self::String,
            Shape::None | Shape::List(_) | Shape::Handle(_) => return None,
        })
    }

    fn shared_with(self, other: Self) -> Option<Self> {
        match (self, other) {
            _ if self == other => Some(self),
            (Self::Long, Self::Double) | (Self::Double, Self::Long) => Some(Self::Double),
            (Self::Long, Self::Wide) | (Self::Wide, Self::Long) => Some(Self::Wide),
            _ => None,
        }
    }

    fn parse(self, cell: &str) -> Option<Value> {
        match self {
            Self::Long | Self::Wide => cell.parse().ok().map(Value::Int),
            Self::Double => cell
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite())
                .map(Value::Float),
            Self::Boolean => cell.parse().ok().map(Value::Bool),
            Self::Date => cell.parse().ok().map(Value::Date),
            Self::DateTime => cell.parse().ok().map(Value::Time),
            Self::Duration => cell.parse().ok().map(Value::Duration),
            Self::String => Some(cell.into()),
        }
    }
}

impl Type {
    pub fn of(value: &Value) -> Self {
        let Some(items) = value.as_list() else {
            return Base::of(value).map_or(STRING, Self::One);
        };
        // An item of an array cannot be quoted.
        let is_bare =
            |text: &str| !text.is_empty() && text.trim() == text && !text.contains(ITEM_DELIMITER);
        let of_item = |item: &Value| match Base::of(item) {
            Some(base) if item.as_text().is_none_or(is_bare) => Self::Array(base),
            _ => STRING,
        };
        items
            .iter()
            .map(of_item)
            .fold(Self::Empty, Self::shared_with)
    }

    /// The type of a column that has values of both.
    pub fn shared_with(self, other: Self) -> Self {
        match (self, other) {
            (Self::One(one), Self::One(other)) => one.shared_with(other).map_or(STRING, Self::One),
            (Self::Array(one), Self::Array(other)) => {
                one.shared_with(other).map_or(STRING, Self::Array)
            }
            (Self::Empty, list @ (Self::Array(_) | Self::Empty))
            | (list @ Self::Array(_), Self::Empty) => list,
            _ => STRING,
        }
    }

    fn title(self, key: &str) -> String {
        let name = |base| {
            BASES
                .iter()
                .find(|own| own.0 == base)
                .map_or("", |own| own.1)
        };
        match self {
            STRING | Self::Empty => key.into(),
            Self::One(base) => format!("{key}:{}", name(base)),
            Self::Array(base) => format!("{key}:{}[]", name(base)),
        }
    }

    /// The key and the type that a title gives.
    fn in_title(title: &str) -> (&str, Self) {
        let (key, name) = title.split_once(':').unwrap_or((title, ""));
        let base = BASES
            .iter()
            .find(|own| own.1 == name.trim_end_matches("[]"))
            .map_or(Base::String, |own| own.0);
        (
            key,
            if name.ends_with("[]") {
                Self::Array(base)
            } else {
                Self::One(base)
            },
        )
    }

    fn cell(self, value: &Value) -> String {
        match (self, value.shape()) {
            (Self::Array(base), Shape::List(items)) => {
                let cells: Vec<String> = items
                    .iter()
                    .map(|item| Self::One(base).cell(item))
                    .collect();
                cells.join(ITEM_DELIMITER)
            }
            (_, Shape::Text(text)) => text.into(),
            (_, Shape::Scalar(scalar)) => scalar.plain_text(),
            _ => to_json(value),
        }
    }

    /// `None` for an empty cell, and for one that is not of this type.
    fn parse(self, cell: &str) -> Option<Value> {
        match self {
            _ if cell.is_empty() => None,
            Self::One(base) => base.parse(cell),
            Self::Array(base) => cell
                .split(ITEM_DELIMITER)
                .map(|item| base.parse(item))
                .collect::<Option<_>>()
                .map(Value::List),
            Self::Empty => Some(cell.into()),
        }
    }
}

/// Whether a key can be a column's title.
pub(super) fn is_title(key: &str) -> bool {
    let is_plain = |letter: char| letter.is_alphanumeric() || " _-.".contains(letter);
    let is_own = OWN_TITLES
        .split(',')
        .chain([EXACT])
        .any(|title| Type::in_title(title).0 == key);
    !is_own && key.trim() == key && key.chars().all(is_plain)
}

pub(super) fn header(columns: &[(String, Type)]) -> String {
    let titles: String = columns
        .iter()
        .map(|(key, found)| format!(",{}", found.title(key)))
        .collect();
    format!("{OWN_TITLES}{titles},{EXACT}\n")
}

/// Appends a comma and a cell. Neo4j takes an empty cell for no value, unless it is quoted.
fn push_cell(row: &mut String, cell: Option<&str>) {
    row.push(',');
    match cell {
        None => {}
        Some(cell)
            if cell.is_empty() || cell.trim() != cell || cell.contains([',', '"', '\n', '\r']) =>
        {
            row.extend(["\"", &cell.replace('"', "\"\""), "\""]);
        }
        Some(cell) => row.push_str(cell),
    }
}

/// The values of a row that are not as their cells say, by key.
#[derive(Default, Serialize, Deserialize)]
struct Corrections {
    /// For the columns.
    #[serde(
        default,
        skip_serializing_if = "BTreeMap::is_empty",
        with = "crate::formats::exact::by_key"
    )]
    cells: BTreeMap<String, Value>,
    /// For the attributes that have no column.
    #[serde(
        default,
        skip_serializing_if = "BTreeMap::is_empty",
        with = "crate::formats::exact::by_key"
    )]
    others: BTreeMap<String, Value>,
}

/// Unlike `==`, this tells `1` from `1.0`.
fn is_identical(one: &Value, other: &Value) -> bool {
    to_json(&Exact(one)) == to_json(&Exact(other))
}

pub(super) fn write_row(item: &Item, columns: &[(String, Type)], row: &mut String) {
    let mut corrections = Corrections::default();
    row.push_str(&format!("{},{}", item.id, item.kind.keyword().spelling()));
    let mut push = |row: &mut String, key: &str, found: Type, value: Option<&Value>| {
        let cell = value.map(|value| found.cell(value));
        push_cell(row, cell.as_deref());
        if let Some((value, cell)) = value.zip(cell)
            && !found
                .parse(&cell)
                .is_some_and(|read| is_identical(&read, value))
        {
            corrections.cells.insert(key.into(), value.clone());
        }
    };
    push(row, "name", STRING, item.name.as_ref());
    push(
        row,
        "directed",
        Type::One(Base::Boolean),
        item.directed.map(Value::Bool).as_ref(),
    );
    push(row, "key", STRING, item.key.as_ref());
    push_cell(row, item.definition.as_deref());
    let has_no_column =
        |(key, _): &(&String, &Value)| columns.iter().all(|(column, _)| column != *key);
    let others: BTreeMap<&String, &Value> = item.attributes.iter().filter(has_no_column).collect();
    push_cell(
        row,
        (!others.is_empty()).then(|| to_json(&others)).as_deref(),
    );
    for (key, found) in columns {
        push(row, key, *found, item.attributes.get(key));
    }
    let inexact = others.into_iter().filter(|(_, value)| is_inexact(value));
    corrections.others = inexact
        .map(|(key, value)| (key.clone(), value.clone()))
        .collect();
    let has_any = corrections.cells.len() + corrections.others.len() > 0;
    push_cell(row, has_any.then(|| to_json(&corrections)).as_deref());
    row.push('\n');
}

/// Reads the JSON object of the attributes that have no column.
fn read_others(cell: &str, corrections: &Corrections, item: &mut Item) -> serde_json::Result<()> {
    for (key, json) in serde_json::from_str::<BTreeMap<String, &serde_json::value::RawValue>>(cell)?
    {
        let value = match corrections.others.get(&key) {
            Some(exact) if to_json(exact) == json.get() => exact.clone(),
            _ => serde_json::from_str::<Exact<Value>>(json.get())?.0,
        };
        item.attributes.insert(key, value);
    }
    Ok(())
}

fn read_cell(
    title: &str,
    cell: &str,
    corrections: &Corrections,
    item: &mut Item,
) -> Result<(), String> {
    let (key, found) = Type::in_title(title);
    let correction = corrections
        .cells
        .get(key)
        .filter(|exact| found.cell(exact) == cell);
    let value = correction.cloned().or_else(|| found.parse(cell));
    match (title, value) {
        ("id:ID", _) => item.id = cell.parse().map_err(|_| "it is not a whole number")?,
        (_, None) if cell.is_empty() => {}
        (_, None) => return Err("it is not of the column's type".into()),
        (":LABEL", _) => item.kind = kind_named(cell)?,
        ("name", name) => item.name = name,
        ("key", key) => item.key = key,
        ("directed:boolean", directed) => item.directed = Some(directed == Some(Value::Bool(true))),
        ("definition", _) => item.definition = Some(cell.into()),
        ("attributes", _) => {
            read_others(cell, corrections, item).map_err(|error| error.to_string())?
        }
        (_, Some(value)) => drop(item.attributes.insert(key.into(), value)),
    }
    Ok(())
}

/// Reads a row of a table whose last title is [`EXACT`].
pub(super) fn read_row(titles: &[String], cells: &csv::StringRecord) -> Result<Item, String> {
    let last = titles.len() - 1;
    let corrections = match cells.get(last).filter(|cell| !cell.is_empty()) {
        Some(cell) => serde_json::from_str(cell)
            .map_err(|error| format!("in the column `{EXACT}`: {error}"))?,
        None => Corrections::default(),
    };
    let mut item = Item::default();
    for (title, cell) in titles[..last].iter().zip(cells) {
        read_cell(title, cell, &corrections, &mut item)
            .map_err(|cause| format!("in the column `{title}`: {cause}"))?;
    }
    Ok(item)
}
