//! Reading an edge list with lines such as `a b {'weight': 4}`. One without dictionaries is read as a table.

use super::python::to_json_text;
use super::values::{Object, describe_edge};
use crate::formats::document::Document;
use crate::formats::ids::{Fingerprint, IdShapes};
use crate::formats::network::Network;
use crate::formats::table::lines_of_edges;
use crate::formats::{Flaw, Import, Lines, Reading, Remarks};

pub(in crate::formats) fn read(
    text: &str,
    options: &Import,
    remarks: &mut Remarks,
) -> Reading<Document> {
    if options.field.is_some() {
        return Err(Flaw::at(
            0,
            "an edge list with dictionaries cannot be read as records",
        )
        .hint("leave out `As=` or `--as`"));
    }
    let ids = lines_of_edges(text).flat_map(|(_, line)| line.split_ascii_whitespace().take(2));
    let mut network = Network::for_ids(IdShapes::of(ids.map(Fingerprint::of_text)));
    let mut lines = Lines::default();
    for (bytes, written) in lines_of_edges(text) {
        let line = lines.at(text, bytes.start);
        let (ids, dictionary) = written.split_at(written.find('{').unwrap_or(written.len()));
        // networkx puts its delimiter before the dictionary too.
        let delimiter = ids
            .chars()
            .next_back()
            .filter(|last| !dictionary.is_empty() && matches!(last, ',' | ';' | '|' | '\t'));
        let ids: Vec<&str> = match delimiter {
            Some(delimiter) => ids.split_terminator(delimiter).map(str::trim).collect(),
            None => ids.split_ascii_whitespace().collect(),
        };
        let [from, to] = ids[..] else {
            let hint = "a line has two ids without spaces, and then a dictionary; other graphs need GraphML or node-link JSON";
            return Err(Flaw::at(
                bytes.start,
                format!("this edge has {} ids, and not two", ids.len()),
            )
            .hint(hint));
        };
        let ends = [from, to].map(|id| network.node(id.into(), line));
        let at = network.add_edge(ends, !options.undirected, line);
        if dictionary.is_empty() {
            continue;
        }
        let fields =
            to_json_text(dictionary).and_then(|json| serde_json::from_str::<Object>(&json).ok());
        let fields = fields.ok_or_else(|| {
            Flaw::at(
                bytes.start,
                "this dictionary has more than text, numbers, booleans and lists of those",
            )
        })?;
        if fields.values().any(serde_json::Value::is_null) {
            remarks.add("None, nan and inf give no attribute");
        }
        describe_edge(&mut network.document.elements[at], &fields, remarks);
    }
    network.infer_integers();
    Ok(network.finish(remarks))
}
