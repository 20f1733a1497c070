//! Remarks on JSON that is read as plain records, but looks as if it had a meaning of its own.

use super::text::Fields;
use serde_json::value::RawValue;

fn fields(text: &str) -> Option<Fields<'_>> {
    serde_json::from_str(text).ok()
}

fn has(fields: &Fields<'_>, keys: &[&str]) -> bool {
    keys.iter().all(|key| fields.get(key).is_some())
}

fn has_ends(record: &Fields<'_>) -> bool {
    has(record, &["source", "target"])
}

fn is_node_link(top: &Fields<'_>) -> bool {
    let has_lists =
        |own: &Fields<'_>| has(own, &["nodes", "links"]) || has(own, &["nodes", "edges"]);
    let inner = ["elements", "graph"]
        .into_iter()
        .filter_map(|key| top.get(key));
    let is_graph = |text: &str| match fields(text) {
        Some(own) => has_lists(&own),
        None => first_item(text).is_some_and(|own| own.get("data").is_some()),
    };
    has_lists(top) || inner.into_iter().any(is_graph)
}

/// The first item of a list, if that is an object. The others are not parsed.
fn first_item(text: &str) -> Option<Fields<'_>> {
    let items = text.strip_prefix('[')?;
    serde_json::Deserializer::from_str(items)
        .into_iter()
        .next()?
        .ok()
}

/// Whether it has a list of titles beside one of rows, or an object of numbered cells for each column.
fn is_frame(top: &Fields<'_>) -> bool {
    let is_column = |(_, value): &(String, &RawValue)| value.get().starts_with("{\"0\":");
    has(top, &["columns", "data"]) || (!top.entries.is_empty() && top.entries.iter().all(is_column))
}

pub(super) fn remark(values: &[&RawValue]) -> Option<String> {
    let text = values.first()?.get();
    let first = first_item(text).or_else(|| fields(text))?;
    let is_whole = values.len() == 1 && text.starts_with('{');
    let (kind, cure) =
        if has(&first, &["@context"]) || has(&first, &["@id"]) || has(&first, &["@graph"]) {
            ("JSON-LD", "`--from jsonld` reads it as RDF")
        } else if is_whole && is_node_link(&first) {
            (
                "a graph of nodes and links",
                "`--from node-link` gives the graph",
            )
        } else if has_ends(&first)
            || first
                .get("data")
                .and_then(fields)
                .is_some_and(|data| has_ends(&data))
        {
            ("a list of links", "`--from node-link` makes edges of them")
        } else if is_whole && is_frame(&first) {
            (
                "a data frame",
                "for a vertex of each row, save it with `orient=\"records\"`",
            )
        } else {
            return None;
        };
    Some(format!(
        "it looks like {kind}, but is read as plain records; {cure}"
    ))
}
