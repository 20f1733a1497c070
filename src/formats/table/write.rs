//! Writing a metagraph as one table, as far as a table can hold it.
//!
//! An element has one row for each of its containers, or one if it has none. What a table cannot
//! say is named in the remarks.

use super::numbers::{self, DecimalMark};
use super::sheet::is_formula;
use crate::formats::document::{Document, Item};
use crate::formats::{Format, Remarks};
use crate::graph::Kind;
use crate::value::{Map, Scalar, Set, Shape, Value};
use std::collections::BTreeMap;

const OWN_COLUMNS: [&str; 5] = ["name", "source", "target", "directed", "parent"];
/// Further keys are left out, since a table has a cell for every key in every row.
const MAX_COLUMNS: usize = 1000;

fn join(rows: impl Iterator<Item = Vec<String>>, delimiter: u8) -> String {
    let mut writer = csv::WriterBuilder::new()
        .delimiter(delimiter)
        .from_writer(Vec::new());
    // Writing to memory cannot fail.
    for row in rows {
        writer.write_record(row).unwrap_or_default();
    }
    writer
        .into_inner()
        .ok()
        .and_then(|bytes| String::from_utf8(bytes).ok())
        .unwrap_or_default()
}

fn cell(value: Option<&Value>) -> String {
    let Some(value) = value else {
        return String::new();
    };
    match value.shape() {
        Shape::Text(text) if is_formula(text) => format!("'{text}"),
        Shape::Scalar(scalar) if scalar.is_basic() => scalar.literal().to_string(),
        Shape::Scalar(Scalar::Duration(duration)) if duration.micros() < 0 => {
            format!("'{duration}")
        }
        _ => value.to_string(),
    }
}

/// What the values under one key show about whether they will read back as what they are.
struct KeyEvidence {
    first_type: std::mem::Discriminant<Value>,
    /// Whether all have that type, and a cell holds each exactly.
    is_uniform: bool,
    /// Whether a reader will infer that type. Text needs a value that can be nothing else.
    is_recognised: bool,
}

/// Whether a reader can take the text for neither a number nor a boolean.
fn is_only_text(text: &str) -> bool {
    DecimalMark::BOTH
        .into_iter()
        .all(|mark| numbers::read(text, mark).is_none())
        && text.to_lowercase().parse::<bool>().is_err()
}

/// The keys that get a column.
fn keys<'a>(items: &[&'a Item], left_out: &mut Remarks) -> Vec<&'a str> {
    let mut found: BTreeMap<&str, KeyEvidence> = BTreeMap::new();
    for (key, value) in items.iter().flat_map(|item| &item.attributes) {
        let evidence = found.entry(key).or_insert(KeyEvidence {
            first_type: std::mem::discriminant(value),
            is_uniform: true,
            is_recognised: value.as_text().is_none(),
        });
        let is_exact = match value.shape() {
            Shape::Scalar(scalar) => scalar.is_basic(),
            Shape::Text(text) => !text.is_empty() && text.trim() == text,
            Shape::None | Shape::List(_) | Shape::Handle(_) => false,
        };
        evidence.is_uniform &= is_exact && evidence.first_type == std::mem::discriminant(value);
        evidence.is_recognised |= value.as_text().is_some_and(is_only_text);
    }
    let mut keys = Vec::new();
    for (key, evidence) in found {
        if OWN_COLUMNS.contains(&key) || keys.len() == MAX_COLUMNS {
            left_out.add(format!("the attribute `{key}`"));
            continue;
        } else if !(evidence.is_uniform && evidence.is_recognised) {
            left_out.add(format!("the exact values or types of `{key}`"));
        }
        keys.push(key);
    }
    keys
}

/// The part of a document that a table can hold.
struct Selection<'a> {
    /// The items that get rows.
    items: Vec<&'a Item>,
    /// The names of the containers of each item.
    parents: Map<u64, Vec<&'a Value>>,
    /// The ids that the edges end at.
    ends: Set<u64>,
}

fn parents_in<'p, 'a>(parents: &'p Map<u64, Vec<&'a Value>>, item: &Item) -> &'p [&'a Value] {
    parents.get(&item.id).map_or(&[], Vec::as_slice)
}

/// `name` gives the name of the node with an id.
fn select<'a>(
    document: &'a Document,
    name: impl Fn(u64) -> Option<&'a Value> + Copy,
    left_out: &mut Remarks,
) -> Selection<'a> {
    let mut parents: Map<u64, Vec<&Value>> = Map::default();
    let mut ends: Set<u64> = Set::default();
    let mut items = Vec::new();
    for item in &document.elements {
        if item.kind.is_agent() {
            left_out.add("agents");
            continue;
        }
        if item
            .ends()
            .is_some_and(|ends| ends.map(name).contains(&None))
        {
            left_out.add("edges that end at an edge or an unnamed node");
            continue;
        }
        if item.key.is_some()
            || matches!(item.kind, Kind::Metagraph | Kind::Metaedge)
            || (item.kind == Kind::Metavertex && item.members.is_empty())
        {
            left_out.add("edges' keys, and the kinds of containers");
        }
        if !item.members.is_sorted() {
            left_out.add("the order of members");
        }
        for &member in &item.members {
            let known = parents.entry(member).or_default();
            // A second row would make a second element of a member that has no name.
            match item.node_name() {
                Some(parent) if known.is_empty() || name(member).is_some() => known.push(parent),
                _ => left_out.add(
                    "memberships in an edge or an unnamed node, and all but one of an edge \
                     or an unnamed node",
                ),
            }
        }
        ends.extend(item.ends().into_iter().flatten());
        items.push(item);
    }
    let is_bare = |item: &Item| item.attributes.is_empty() && parents_in(&parents, item).is_empty();
    // The row of an edge says all that there is to say about an end that is bare.
    items.retain(|item| !(ends.contains(&item.id) && is_bare(item)));
    let is_nameless = |item: &Item| {
        item.name.is_none() && item.from.is_none() && (!ends.is_empty() || is_bare(item))
    };
    if items.extract_if(.., |item| is_nameless(item)).count() > 0 {
        left_out.add("unnamed vertices that are empty, or in a table with edges");
    }
    Selection {
        items,
        parents,
        ends,
    }
}

pub(in crate::formats) fn write(
    document: &Document,
    format: Format,
    left_out: &mut Remarks,
) -> String {
    let places = document.places();
    let name = |id: u64| document.elements[places[&id]].node_name();
    let Selection {
        items,
        parents,
        ends,
    } = select(document, name, left_out);
    let parents_of = |item: &Item| parents_in(&parents, item);
    let own = |item: &Item, parent: Option<&Value>| {
        let [from, to] = [item.from, item.to].map(|end| end.and_then(name));
        [
            item.name.as_ref(),
            from,
            to,
            item.directed.map(Value::Bool).as_ref(),
            parent,
        ]
        .map(cell)
    };
    let has_names = items.iter().any(|item| item.name.is_some()) || items.is_empty();
    let has_undirected = items.iter().any(|item| {
        item.directed == Some(false)
            || (item.from.is_some() && item.attributes.contains_key("type"))
    });
    // This tells for each of `OWN_COLUMNS` whether the table needs it.
    let is_used = [
        has_names,
        !ends.is_empty(),
        !ends.is_empty(),
        has_undirected,
        parents.values().any(|all| !all.is_empty()),
    ];
    let used = |cells: [String; 5]| {
        cells
            .into_iter()
            .zip(is_used)
            .filter_map(|(cell, is_used)| is_used.then_some(cell))
    };
    let keys = keys(&items, left_out);
    let header = used(OWN_COLUMNS.map(String::from))
        .chain(keys.iter().map(|&key| cell(Some(&key.into()))))
        .collect();
    let rows = items.iter().flat_map(|&item| {
        let row = |parent| {
            used(own(item, parent))
                .chain(keys.iter().map(|&key| cell(item.attributes.get(key))))
                .collect()
        };
        (0..parents_of(item).len().max(1))
            .map(|at| row(parents_of(item).get(at).copied()))
            .collect::<Vec<_>>()
    });
    join(
        std::iter::once(header).chain(rows),
        if format == Format::Tsv { b'\t' } else { b',' },
    )
}
