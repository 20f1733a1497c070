//! The flat multipartite graph: every element is a vertex that remembers its kind, and ends and memberships are links.

use super::document::{Document, Item};
use super::json::{parse, to_json};
use super::{Flaw, Format, Reading, plain_int};
use crate::value::{Map, Value};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde_json::{Value as Json, json};
use std::collections::BTreeMap;

const OWN_COLUMNS: [&str; 7] = ["id", "kind", "name", "directed", "key", "definition", "attributes"];
/// The commonest keys get a column each, and the rest share `attributes`.
const MAX_COLUMNS: usize = 128;
/// Spark and Neo4j do not agree on how to quote these.
const UNQUOTABLE: &AsciiSet = &CONTROLS.add(b'"').add(b'\\').add(b'%');

/// A number or a boolean is itself, and so is text that can be taken for nothing else.
/// Other text follows an apostrophe, and a list or a reference is JSON; both are percent-encoded where need be.
fn cell(value: &Value) -> String {
    let encoded = |text: &str| -> String {
        let letter = |letter: char| {
            if letter.is_ascii() {
                utf8_percent_encode(&letter.to_string(), UNQUOTABLE).collect()
            } else {
                letter.to_string()
            }
        };
        if text.contains(|letter: char| letter.is_control() || "\"\\%".contains(letter)) {
            text.chars().map(letter).collect()
        } else {
            text.into()
        }
    };
    let Value::Text(text) = value else { return encoded(&to_json(value)) };
    let is_safe = !text.starts_with(['=', '+', '-', '@'])
        && text.trim() == text
        && !text.contains(|letter: char| letter.is_control() || "\"\\".contains(letter));
    if is_safe && matches!(uncell(text), Ok(Some(Value::Text(same))) if same == *text) {
        text.clone()
    } else {
        format!("'{}", encoded(text))
    }
}

fn uncell(cell: &str) -> Result<Option<Value>, String> {
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy();
    Ok(Some(match cell.as_bytes().first() {
        None => return Ok(None),
        Some(b'\'') => decoded(&cell[1..]).as_ref().into(),
        Some(b'[' | b'{') => serde_json::from_str(&decoded(cell)).map_err(|error| error.to_string())?,
        Some(b'-' | b'0'..=b'9') if !cell.contains(['.', 'e', 'E']) => {
            plain_int(cell).map_or_else(|| cell.into(), Value::Int)
        }
        Some(b'-' | b'0'..=b'9' | b't' | b'f') => serde_json::from_str(cell).unwrap_or_else(|_| cell.into()),
        _ => cell.into(),
    }))
}

fn csv_text(rows: impl Iterator<Item = Vec<String>>) -> String {
    super::table::join(rows, b',')
}

/// Each key that gets a column, with Neo4j's name for its type if it has just one.
fn columns(document: &Document) -> Vec<(&str, &'static str)> {
    let mut found: BTreeMap<&str, (usize, &'static str)> = BTreeMap::new();
    for (key, value) in document.elements.iter().flat_map(|item| &item.attributes) {
        let kind = match value {
            Value::Int(_) => ":long",
            Value::Float(_) => ":double",
            Value::Bool(_) => ":boolean",
            _ => "",
        };
        let entry = found.entry(key).or_insert((0, kind));
        *entry = (entry.0 + 1, if entry.1 == kind { kind } else { "" });
    }
    // Spark ignores the case of a column, and reads a dot as a path.
    let is_simple = |key: &str| {
        key.starts_with(|first: char| first.is_ascii_lowercase())
            && key.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
    };
    let mut chosen: Vec<_> =
        found.into_iter().filter(|(key, _)| is_simple(key) && !OWN_COLUMNS.contains(key)).collect();
    chosen.sort_by_key(|(_, (count, _))| std::cmp::Reverse(*count));
    chosen.into_iter().take(MAX_COLUMNS).map(|(key, (_, kind))| (key, kind)).collect()
}

pub(super) fn write_vertices(document: &Document, format: Format) -> String {
    if format == Format::ArangoDb {
        let row = |item: &Item| {
            let bare = Item { from: None, to: None, members: Vec::new(), home: None, ..item.clone() };
            format!("{{\"_key\":\"{}\",{}\n", item.id, &to_json(&bare)[1..])
        };
        return document.elements.iter().map(row).collect();
    }
    let (columns, is_neo4j) = (columns(document), format == Format::Neo4j);
    let mut header = OWN_COLUMNS.map(String::from).to_vec();
    if is_neo4j {
        [header[0], header[1], header[3]] = ["id:ID", ":LABEL", "directed:boolean"].map(String::from);
    }
    header.extend(columns.iter().map(|(key, kind)| format!("{key}{}", if is_neo4j { kind } else { "" })));
    let row = |item: &Item| {
        let others = item.attributes.iter().filter(|(key, _)| columns.iter().all(|column| column.0 != *key));
        let others: Vec<Value> = others.flat_map(|(key, value)| [key.into(), value.clone()]).collect();
        let own = [
            item.name.clone(),
            item.directed.map(Value::Bool),
            item.key.clone(),
            item.definition.as_ref().map(Value::from),
            (!others.is_empty()).then_some(Value::List(others)),
        ];
        let values = own.iter().map(Option::as_ref).chain(columns.iter().map(|column| item.attributes.get(column.0)));
        let start = [item.id.to_string(), item.kind.keyword().spelling().into()];
        start.into_iter().chain(values.map(|value| value.map(cell).unwrap_or_default())).collect()
    };
    csv_text(std::iter::once(header).chain(document.elements.iter().map(row)))
}

pub(super) fn write_links(document: &Document, format: Format) -> String {
    let links = document.elements.iter().flat_map(|item| {
        let single = [("from", item.from), ("to", item.to), ("home", item.home)].into_iter();
        let members = item.members.iter().enumerate().map(|(position, &member)| ("member", member, position));
        single.filter_map(|(role, target)| Some((role, target?, 0))).chain(members).map(|link| (item.id, link))
    });
    if format == Format::ArangoDb {
        let row = |(id, (role, target, position))| {
            json!({"_from": format!("vertices/{id}"), "_to": format!("vertices/{target}"), "relationship": role, "position": position}).to_string() + "\n"
        };
        return links.map(row).collect();
    }
    let is_neo4j = format == Format::Neo4j;
    let header = if is_neo4j {
        [":START_ID", ":END_ID", ":TYPE", "position:long"]
    } else {
        ["src", "dst", "relationship", "position"]
    };
    let row = |(id, (role, target, position)): (u64, (&str, u64, usize))| {
        vec![
            id.to_string(),
            target.to_string(),
            if is_neo4j { role.to_uppercase() } else { role.into() },
            position.to_string(),
        ]
    };
    csv_text(std::iter::once(header.map(String::from).to_vec()).chain(links.map(row)))
}

type Row = serde_json::Map<String, Json>;

/// Each row as an object with the plain layout's keys, and its line.
fn each_row(text: &str, format: Format, mut take: impl FnMut(Row, usize) -> Result<(), String>) -> Reading<()> {
    let mut take = |row, line| take(row, line).map_err(|cause| Flaw::on_line(line, 1, cause));
    if format == Format::ArangoDb {
        let mut rows = text.lines().zip(1..).filter(|row| !row.0.trim().is_empty());
        return rows.try_for_each(|(row, line)| take(parse(text, row)?, line));
    }
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let unreadable = |error: csv::Error| Flaw::on_line(error.position().map_or(1, |at| at.line() as usize), 1, error);
    let plain = |title: &str| match title {
        ":LABEL" => "kind".into(),
        ":START_ID" => "src".into(),
        ":END_ID" => "dst".into(),
        ":TYPE" => "relationship".into(),
        _ => title.split(':').next().unwrap_or_default().to_string(),
    };
    let header: Vec<String> = reader.headers().map_err(unreadable)?.iter().map(plain).collect();
    for record in reader.records() {
        let record = record.map_err(unreadable)?;
        let (line, mut row) = (record.position().map_or(1, |at| at.line() as usize), Row::new());
        for (title, cell) in header.iter().zip(&record) {
            let value =
                uncell(cell).map_err(|cause| Flaw::on_line(line, 1, format!("in the column `{title}`: {cause}")))?;
            row.extend(value.map(|value| (title.clone(), json!(value))));
        }
        take(row, line)?;
    }
    Ok(())
}

pub(super) fn read_vertices(text: &str, format: Format) -> Reading<Document> {
    let mut document = Document::default();
    each_row(text, format, |mut row, line| {
        let mut attributes = match row.remove("attributes") {
            Some(Json::Object(all)) => all,
            Some(Json::Array(all)) => all
                .chunks(2)
                .map(|pair| Some((pair[0].as_str()?.into(), pair.get(1)?.clone())))
                .collect::<Option<_>>()
                .ok_or("`attributes` is not keys and values in turn")?,
            Some(_) => return Err("`attributes` is not a list".into()),
            None => Row::new(),
        };
        let (mut own, others): (Row, Row) = row.into_iter().partition(|field| OWN_COLUMNS.contains(&&*field.0));
        attributes.extend(others.into_iter().filter(|field| !field.0.starts_with('_')));
        own.insert("attributes".into(), attributes.into());
        document.elements.push(Item { line, ..serde_json::from_value(own.into()).map_err(|error| error.to_string())? });
        Ok(())
    })?;
    Ok(document)
}

pub(super) fn read_links(text: &str, format: Format, document: &mut Document) -> Reading<()> {
    let (places, mut members): (Map<u64, usize>, _) = (document.places(), Vec::new());
    each_row(text, format, |row, _| {
        let end = |plain: &str, arango: &str| {
            let id = row
                .get(plain)
                .and_then(Json::as_u64)
                .or_else(|| row.get(arango)?.as_str()?.rsplit('/').next()?.parse().ok());
            id.filter(|id| places.contains_key(id)).ok_or_else(|| format!("`{plain}` is not the id of a vertex"))
        };
        let (at, target) = (places[&end("src", "_from")?], end("dst", "_to")?);
        let item = &mut document.elements[at];
        let slot = match row.get("relationship").and_then(Json::as_str).map(str::to_lowercase).as_deref() {
            Some("from") => &mut item.from,
            Some("to") => &mut item.to,
            Some("home") => &mut item.home,
            Some("member") => {
                members.push((at, row.get("position").and_then(Json::as_u64), target));
                return Ok(());
            }
            _ => return Err("the relationship is `from`, `to`, `member` or `home`".into()),
        };
        slot.replace(target).map_or(Ok(()), |_| Err("this element has such a link already".into()))
    })?;
    members.sort_by_key(|member| (member.0, member.1));
    members.into_iter().for_each(|(at, _, member)| document.elements[at].members.push(member));
    Ok(())
}
