//! The ids and attributes of nodes and links, from JSON.

use crate::formats::Remarks;
use crate::formats::document::Item;
use crate::value::{Value, whole};
use serde_json::Value as Json;

pub(super) type Object = serde_json::Map<String, Json>;

/// An id as a name. One that is neither text nor an integer, such as networkx's pair for a cell of a grid, is the
/// text of its JSON.
pub(super) fn name(id: &Json) -> Value {
    let whole_float = id.as_f64().filter(|_| id.is_f64()).and_then(whole);
    match (id.as_str(), id.as_i64().or(whole_float)) {
        (Some(text), _) => text.into(),
        (_, Some(int)) => int.into(),
        _ => id.to_string().into(),
    }
}

/// `None` for null, an object, or a list with one of those in it.
fn plain(json: &Json) -> Option<Value> {
    Some(match json {
        Json::Null | Json::Object(_) => return None,
        Json::Bool(flag) => (*flag).into(),
        Json::String(text) => text.as_str().into(),
        Json::Number(number) if number.is_f64() => number.as_f64()?.into(),
        Json::Number(number) => number
            .as_i64()
            .map_or_else(|| number.to_string().into(), Value::Int),
        Json::Array(items) => Value::List(items.iter().map(plain).collect::<Option<_>>()?),
    })
}

/// Gives an item the fields as attributes. Those of an inner object get keys such as `position.x`.
pub(super) fn add_attributes(
    item: &mut Item,
    prefix: &str,
    fields: &Object,
    remarks: &mut Remarks,
) {
    for (key, json) in fields {
        let key = format!("{prefix}{key}");
        let value = match (plain(json), json) {
            (Some(value), _) => value,
            (None, Json::Null) => continue,
            (None, Json::Object(inner)) => {
                remarks.add(
                    "the fields of an object inside a node or a link get keys such as `position.x`",
                );
                add_attributes(item, &format!("{key}."), inner, remarks);
                continue;
            }
            (None, _) => {
                remarks.add("a list that holds objects or nulls is read as the text of its JSON");
                json.to_string().into()
            }
        };
        item.attributes.insert(key, value);
    }
}

/// The same for an edge, whose `name` is its label, as in a table.
pub(super) fn describe_edge(edge: &mut Item, fields: &Object, remarks: &mut Remarks) {
    add_attributes(edge, "", fields, remarks);
    if matches!(
        edge.attributes.get("name"),
        Some(Value::Text(_) | Value::Int(_))
    ) {
        edge.name = edge.attributes.remove("name");
    }
}
