//! An element as a document that ArangoDB can query: a decimal is a number, and a date, a time or a duration is ISO 8601 text.
//!
//! The field [`EXACT`] has those values once more, with their types. Each counts only while the plain one is as it was written.

use super::cells::is_inexact;
use crate::formats::document::Item;
use crate::formats::exact::Exact;
use crate::formats::json::to_json;
use crate::value::Value;
use serde::Serialize;
use serde_json::Value as Json;
use std::collections::BTreeMap;

const EXACT: &str = "exact_values";

#[derive(Serialize)]
struct Values<'a, T> {
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<T>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    attributes: BTreeMap<&'a String, T>,
}

/// The fields of a JSON object, each after a comma.
fn fields(object: &impl Serialize) -> String {
    let json = to_json(object);
    match &json[1..json.len() - 1] {
        "" => String::new(),
        inside => format!(",{inside}"),
    }
}

pub(super) fn write_row(item: &Item, row: &mut String) {
    let bare = Item {
        id: item.id,
        kind: item.kind,
        name: item.name.clone(),
        directed: item.directed,
        definition: item.definition.clone(),
        ..Item::default()
    };
    let plain = Values {
        key: item.key.as_ref(),
        attributes: item.attributes.iter().collect(),
    };
    let inexact = item
        .attributes
        .iter()
        .filter(|(_, value)| is_inexact(value));
    let exact = Values {
        key: item.key.as_ref().filter(|key| is_inexact(key)).map(Exact),
        attributes: inexact.map(|(key, value)| (key, Exact(value))).collect(),
    };
    row.push_str(&format!(
        "{{\"_key\":\"{}\"{}{}",
        item.id,
        fields(&bare),
        fields(&plain)
    ));
    if exact.key.is_some() || !exact.attributes.is_empty() {
        row.push_str(&fields(&BTreeMap::from([(EXACT, exact)])));
    }
    row.push_str("}\n");
}

/// ArangoDB may give `2.0` back as `2`.
fn is_same(one: &Json, other: &Json) -> bool {
    match (one, other) {
        (Json::Number(one), Json::Number(other)) => one.as_f64() == other.as_f64(),
        (Json::Array(one), Json::Array(other)) => {
            one.len() == other.len()
                && one
                    .iter()
                    .zip(other)
                    .all(|(one, other)| is_same(one, other))
        }
        _ => one == other,
    }
}

fn restore(plain: Option<&mut Json>, exact: &Json) {
    let value = serde_json::from_value::<Exact<Value>>(exact.clone());
    let written = value.and_then(|Exact(value)| serde_json::from_str(&to_json(&value)));
    if let (Some(plain), Ok(written)) = (plain, written)
        && is_same(plain, &written)
    {
        plain.clone_from(exact);
    }
}

/// Puts a document's exact values in the places of the plain ones.
pub(super) fn restore_exact(row: &mut serde_json::Map<String, Json>) {
    if !row.get(EXACT).is_some_and(Json::is_object) {
        return;
    }
    let exact = row.remove(EXACT).unwrap_or_default();
    restore(row.get_mut("key"), &exact["key"]);
    for (key, value) in exact["attributes"].as_object().into_iter().flatten() {
        restore(
            row.get_mut("attributes").and_then(|all| all.get_mut(key)),
            value,
        );
    }
}
