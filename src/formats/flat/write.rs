//! Writing the two tables, an element at a time.

use super::cells::{OWN_COLUMNS, write_cell};
use super::neo4j::Type;
use super::{arangodb, neo4j};
use crate::formats::Format;
use crate::formats::document::{Document, Item};
use crate::value::Value;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;
use std::fmt::Write;

/// The commonest keys get a column each, and the rest share `attributes`.
const MAX_COLUMNS: usize = 128;

/// How often each attribute key occurs, and with what type.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Census(BTreeMap<String, (u64, Type)>);

impl Census {
    fn add(&mut self, key: &str, count: u64, found: Type) {
        let Self(keys) = self;
        let Some((total, known)) = keys.get_mut(key) else {
            keys.insert(key.into(), (count, found));
            return;
        };
        *total += count;
        *known = known.shared_with(found);
    }

    pub fn count(&mut self, item: &Item) {
        for (key, value) in &item.attributes {
            self.add(key, 1, Type::of(value));
        }
    }

    #[cfg(feature = "cluster")]
    pub fn merged(mut self, Self(other): Self) -> Self {
        for (key, &(count, found)) in &other {
            self.add(key, count, found);
        }
        self
    }
}

/// The format, and the keys that have a column.
pub(crate) struct Layout {
    format: Format,
    columns: Vec<(String, Type)>,
}

/// Appends a comma and a cell. A cell has no quote or line break in it, so only one with a comma
/// needs quotes.
fn push_cell(row: &mut String, value: Option<&Value>) {
    row.push(',');
    match value {
        None => {}
        Some(plain @ (Value::Bool(_) | Value::Int(_))) => {
            write!(row, "{plain}").unwrap_or_default()
        }
        Some(value) => {
            let cell = write_cell(value);
            let quote = if cell.contains(',') { "\"" } else { "" };
            row.extend([quote, &cell, quote]);
        }
    }
}

impl Layout {
    pub fn new(census: Census, format: Format) -> Self {
        // Spark ignores the case of a column, and reads a dot as a path.
        let is_simple = |key: &str| {
            key.starts_with(|first: char| first.is_ascii_lowercase())
                && key
                    .bytes()
                    .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
        };
        let Census(keys) = census;
        let mut chosen: Vec<_> = keys
            .into_iter()
            .filter(|(key, _)| match format {
                Format::Neo4j => neo4j::is_title(key),
                _ => is_simple(key) && !OWN_COLUMNS.contains(&&**key),
            })
            .collect();
        chosen.sort_by_key(|(_, (count, _))| std::cmp::Reverse(*count));
        Self {
            format,
            columns: chosen
                .into_iter()
                .take(MAX_COLUMNS)
                .map(|(key, (_, found))| (key, found))
                .collect(),
        }
    }

    /// What the two tables start with.
    pub fn headers(&self) -> [String; 2] {
        match self.format {
            Format::ArangoDb => Default::default(),
            Format::Neo4j => [
                neo4j::header(&self.columns),
                ":START_ID,:END_ID,:TYPE,position:long\n".into(),
            ],
            _ => {
                let keys: String = self
                    .columns
                    .iter()
                    .map(|(key, _)| format!(",{key}"))
                    .collect();
                [
                    format!("{}{keys}\n", OWN_COLUMNS.join(",")),
                    "src,dst,relationship,position\n".into(),
                ]
            }
        }
    }

    /// Appends the element's rows to the two tables.
    pub fn write(&self, item: &Item, [vertices, links]: &mut [String; 2]) {
        match self.format {
            Format::ArangoDb => arangodb::write_row(item, vertices),
            Format::Neo4j => neo4j::write_row(item, &self.columns, vertices),
            _ => self.write_vertex(item, vertices),
        }
        for (role, target) in [("from", item.from), ("to", item.to), ("home", item.home)] {
            if let Some(target) = target {
                self.write_link(item.id, target, role, 0, links);
            }
        }
        for (position, &member) in item.members.iter().enumerate() {
            self.write_link(item.id, member, "member", position, links);
        }
    }

    fn write_link(&self, id: u64, target: u64, role: &str, position: usize, links: &mut String) {
        let written = match self.format {
            Format::ArangoDb => {
                let [from, to] = [id, target].map(|id| format!("vertices/{id}"));
                let row = json!({
                    "_from": from,
                    "_to": to,
                    "relationship": role,
                    "position": position,
                });
                writeln!(links, "{row}")
            }
            Format::Neo4j => {
                writeln!(links, "{id},{target},{},{position}", role.to_uppercase())
            }
            _ => writeln!(links, "{id},{target},{role},{position}"),
        };
        written.unwrap_or_default();
    }

    fn write_vertex(&self, item: &Item, row: &mut String) {
        let others = item
            .attributes
            .iter()
            .filter(|(key, _)| self.columns.iter().all(|(column, _)| column != *key));
        let others: Vec<Value> = others
            .flat_map(|(key, value)| [key.into(), value.clone()])
            .collect();
        write!(row, "{},{}", item.id, item.kind.keyword().spelling()).unwrap_or_default();
        push_cell(row, item.name.as_ref());
        push_cell(row, item.directed.map(Value::Bool).as_ref());
        push_cell(row, item.key.as_ref());
        push_cell(row, item.definition.as_ref().map(Value::from).as_ref());
        push_cell(
            row,
            (!others.is_empty()).then_some(Value::List(others)).as_ref(),
        );
        for (key, _) in &self.columns {
            push_cell(row, item.attributes.get(key));
        }
        row.push('\n');
    }
}

/// Writes the vertex table and the link table.
pub(in crate::formats) fn write(document: &Document, format: Format) -> [String; 2] {
    let mut census = Census::default();
    for item in &document.elements {
        census.count(item);
    }
    let layout = Layout::new(census, format);
    let mut tables = layout.headers();
    for item in &document.elements {
        layout.write(item, &mut tables);
    }
    tables
}
