//! The headers that graph databases prescribe for their bulk files.
//!
//! | Tool | Nodes | Edges | Typed columns |
//! |---|---|---|---|
//! | Neo4j, Memgraph | `:ID`, `:LABEL` | `:START_ID`, `:END_ID`, `:TYPE` | `since:int`, `tags:string[]` |
//! | Neptune | `~id`, `~label` | `~from`, `~to`, `~label` | the same |
//! | Neo4j's APOC | `_id`, `_labels` | `_start`, `_end`, `_type` | |

use super::presumed::{ListType, Presumed};
use crate::formats::ColumnType;

/// What a header says that a column is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Attribute,
    Id,
    /// An id that is an attribute too, as in `personId:ID`.
    KeptId,
    Start,
    End,
    /// The name of an edge.
    Label,
    Ignored,
}

pub(super) struct Field {
    /// The key, if the column is an attribute.
    pub title: String,
    pub purpose: Purpose,
    pub presumed: Presumed,
    /// The group among which its ids are unique, as in `:ID(Person)`.
    pub id_space: Option<String>,
}

pub(super) struct Convention {
    pub tool: &'static str,
    /// One for each column.
    pub fields: Vec<Field>,
}

impl Field {
    fn new(title: &str, purpose: Purpose) -> Self {
        Self {
            title: title.into(),
            purpose,
            presumed: Presumed::Nothing,
            id_space: None,
        }
    }

    fn labels() -> Self {
        Self {
            presumed: Presumed::List(ListType::Labels),
            ..Self::new("label", Purpose::Attribute)
        }
    }
}

fn type_named(name: &str) -> Option<ColumnType> {
    Some(match name {
        "int" | "long" | "short" | "byte" => ColumnType::Int,
        "float" | "double" => ColumnType::Float,
        "boolean" | "bool" => ColumnType::Bool,
        "string" | "char" | "point" | "time" | "localtime" => ColumnType::Text,
        "date" => ColumnType::Date,
        "datetime" | "localdatetime" => ColumnType::Time,
        "duration" => ColumnType::Duration,
        _ => return None,
    })
}

/// Reads a title of the form `key:type(detail){options}`, in which all but the key may be missing.
fn typed_field(title: &str) -> Field {
    let without_options = title.split('{').next().unwrap_or(title);
    let Some((key, kind)) = without_options.rsplit_once(':') else {
        return Field::new(title, Purpose::Attribute);
    };
    let is_list = kind.ends_with("[]");
    let kind = kind.trim_end_matches("[]");
    let (kind, detail) = match kind.strip_suffix(')').and_then(|rest| rest.split_once('(')) {
        Some((kind, detail)) => (kind, Some(detail)),
        None => (kind, None),
    };
    let of_ids = |title: &str, purpose: Purpose| Field {
        id_space: detail.map(String::from),
        ..Field::new(title, purpose)
    };
    let kind = kind.to_ascii_lowercase();
    let presumed = match (&*kind, type_named(&kind)) {
        ("id", _) if key.is_empty() => return of_ids(title, Purpose::Id),
        ("id", _) => return of_ids(key, Purpose::KeptId),
        ("start_id", _) => return of_ids(title, Purpose::Start),
        ("end_id", _) => return of_ids(title, Purpose::End),
        ("type", _) => return Field::new(title, Purpose::Label),
        ("ignore", _) => return Field::new(title, Purpose::Ignored),
        ("label", _) => return Field::labels(),
        (_, None) => return Field::new(title, Purpose::Attribute),
        (_, Some(kind)) if is_list => Presumed::List(ListType::Of(kind)),
        (_, Some(ColumnType::Text)) => Presumed::Text,
        (_, Some(ColumnType::Float)) => Presumed::Float,
        (_, Some(ColumnType::Int | ColumnType::Bool)) => Presumed::Nothing,
        (_, Some(kind)) => Presumed::Moment(kind),
    };
    Field {
        presumed,
        ..Field::new(key, Purpose::Attribute)
    }
}

fn neptune_field(title: &str, has_edges: bool) -> Field {
    match title {
        "~from" => Field::new(title, Purpose::Start),
        "~to" => Field::new(title, Purpose::End),
        "~id" if has_edges => Field::new("id", Purpose::Attribute),
        "~id" => Field::new(title, Purpose::Id),
        "~label" if has_edges => Field::new(title, Purpose::Label),
        "~label" => Field::labels(),
        _ => typed_field(title),
    }
}

/// An edge's own id is an attribute.
fn apoc_field(title: &str, has_nodes: bool) -> Field {
    match title {
        "_start" => Field::new(title, Purpose::Start),
        "_end" => Field::new(title, Purpose::End),
        "_id" if has_nodes => Field::new(title, Purpose::Id),
        "_type" => Field::new(title, Purpose::Label),
        "_labels" => Field::new("labels", Purpose::Attribute),
        _ => Field::new(title, Purpose::Attribute),
    }
}

impl Convention {
    pub fn of(titles: &[String]) -> Option<Self> {
        let has = |wanted: &[&str]| {
            wanted
                .iter()
                .all(|own| titles.iter().any(|title| title == own))
        };
        let read = |tool: &'static str, field: &dyn Fn(&str) -> Field| Self {
            tool,
            fields: titles.iter().map(|title| field(title)).collect(),
        };
        let has_neptune_ends = has(&["~from", "~to"]);
        let convention = if has_neptune_ends || has(&["~id"]) {
            read("Neptune", &|title| neptune_field(title, has_neptune_ends))
        } else if has(&["_id", "_labels"]) || has(&["_start", "_end", "_type"]) {
            read("APOC", &|title| apoc_field(title, has(&["_labels"])))
        } else {
            read("Neo4j", &typed_field)
        };
        // Neo4j's own spelling is in capitals, which tells it from a title such as `dc:id`.
        let is_marked = convention.tool != "Neo4j"
            || titles
                .iter()
                .any(|title| title.contains(":ID") || title.starts_with(':'));
        let has_structure = convention.id().is_some() || convention.ends().is_some();
        (is_marked && has_structure).then_some(convention)
    }

    pub fn column(&self, purpose: Purpose) -> Option<usize> {
        self.fields
            .iter()
            .position(|field| field.purpose == purpose)
    }

    pub fn id(&self) -> Option<usize> {
        self.column(Purpose::Id).or(self.column(Purpose::KeptId))
    }

    pub fn ends(&self) -> Option<[usize; 2]> {
        Some([self.column(Purpose::Start)?, self.column(Purpose::End)?])
    }
}
