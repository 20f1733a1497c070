//! Records and changes as Cypher statements and their parameters, and rows as records.

use crate::store::document::{Piece, from_json, parse};
use crate::store::{Header, Membership, Op, Outcome, damaged, to_hex};
use neo4rs::{BoltType, Query, Row, query};
use sha2::{Digest, Sha256};
use std::collections::HashMap;

/// Neo4j refuses to index a value of more than about 8 KB.
const LONGEST_INDEXED: usize = 4000;

/// What stands for a name or a key in an indexed property: itself, or its hash if it is long. No name's text and no key
/// begins as a hash does.
pub(super) fn indexable(text: &str) -> String {
    if text.len() > LONGEST_INDEXED {
        format!("<sha256 {}>", to_hex(&Sha256::digest(text)))
    } else {
        text.into()
    }
}

pub(super) const SCHEMA: [&str; 3] = [
    "CREATE CONSTRAINT metarete_id IF NOT EXISTS FOR (e:Element) REQUIRE e.id IS UNIQUE",
    "CREATE INDEX metarete_name IF NOT EXISTS FOR (e:Element) ON (e.name)",
    "CREATE CONSTRAINT metarete_note IF NOT EXISTS FOR (n:MetareteNote) REQUIRE n.key IS UNIQUE",
];
pub(super) const LINKS: &str = "RETURN c.id AS container, m.id AS member, r.position AS position";

// The steps of a commit. Each runs once for every `row` of its parameter.
const DELETE_ELEMENT: &str = "MATCH (e:Element {id: row}) DETACH DELETE e";
const PUT_ELEMENT: &str = "MERGE (e:Element {id: row.id}) SET e.kind = row.kind, \
    e.name = row.name, e.stored = row.stored, e.document = row.document";
const DELETE_ENDS: &str = "MATCH (a:Element {id: row.a})-[r:FROM|TO]->(b:Element) DELETE r";
const UNLINK: &str = "MATCH (b:Element {id: row.b})<-[r:MEMBER]-(a:Element) \
    WHERE a.id = row.a DELETE r";
const LINK: &str = "MATCH (a:Element {id: row.a}) MATCH (b:Element {id: row.b}) \
    CREATE (a)-[:MEMBER {position: row.position}]->(b)";
const SET_NOTE: &str =
    "MERGE (n:MetareteNote {key: row.key}) SET n.value = row.value, n.whole_key = row.whole_key";
const DELETE_NOTE: &str = "MATCH (n:MetareteNote {key: row.key}) DELETE n";
/// An edge may come before its end, which then gets the rest of its properties later in the same
/// commit.
const MATCH_ENDS: &str = "MATCH (a:Element {id: row.a}) MERGE (b:Element {id: row.b})";

pub(super) fn field<T: serde::de::DeserializeOwned>(row: &Row, name: &str) -> Outcome<T> {
    row.get(name).map_err(damaged)
}

pub(super) fn header_in(row: &Row) -> Outcome<Option<Header>> {
    row.get::<String>("header")
        .ok()
        .map(|text| parse(&text))
        .transpose()
}

/// Reads a row that is either a record's document or a membership.
pub(super) fn op(row: &Row) -> Outcome<Op> {
    let number = |name| field::<i64>(row, name).map(|number| number as u64);
    match row.get::<String>("document") {
        Ok(document) => Ok(Op::Put(from_json(&parse(&document)?)?)),
        Err(_) => Ok(Op::Link(Membership {
            container: number("container")?,
            member: number("member")?,
            order: number("position")?,
        })),
    }
}

/// The parameters with which a record's JSON is written to its `Element` node.
fn element(json: &serde_json::Value) -> BoltType {
    let stored = (json["stored"] == true).into();
    let document = json.to_string().into();
    map([
        ("id", number(&json["id"])),
        ("kind", text(&json["kind"])),
        ("name", json["name"].as_str().map(indexable).into()),
        ("stored", stored),
        ("document", document),
    ])
}

fn number(json: &serde_json::Value) -> BoltType {
    json.as_i64().into()
}

fn text(json: &serde_json::Value) -> BoltType {
    json.as_str().into()
}

pub(super) fn ids(ids: &[u64]) -> Vec<i64> {
    ids.iter().map(|&id| id as i64).collect()
}

fn map<const N: usize>(fields: [(&str, BoltType); N]) -> BoltType {
    HashMap::from(fields).into()
}

/// The statements that apply a piece of a batch, in the order in which they must run.
pub(super) fn queries(piece: &Piece) -> Vec<Query> {
    let pair = |from, to, position| map([("a", from), ("b", to), ("position", position)]);
    let end = |side: &str| {
        piece
            .put
            .iter()
            .filter(|json| !json[side].is_null())
            .map(|json| pair(number(&json["id"]), number(&json[side]), 0.into()))
            .collect()
    };
    let link = |link: &Membership| {
        pair(
            (link.container as i64).into(),
            (link.member as i64).into(),
            (link.order as i64).into(),
        )
    };
    let note = |note: &serde_json::Value| {
        let key = note["key"].as_str().unwrap_or_default();
        let whole_key = (key.len() > LONGEST_INDEXED).then_some(key);
        map([
            ("key", indexable(key).into()),
            ("whole_key", whole_key.into()),
            ("value", text(&note["value"])),
        ])
    };
    let is_deletion = |note: &&serde_json::Value| note["value"].is_null();
    let set_notes = piece
        .notes
        .iter()
        .filter(|note| !is_deletion(note))
        .map(note)
        .collect();
    let mut deleted_notes: Vec<BoltType> =
        piece.notes.iter().filter(is_deletion).map(note).collect();
    // A server that indexes any length may still have a long key as it is.
    let keys = piece.notes.iter().filter_map(|note| note["key"].as_str());
    deleted_notes.extend(
        keys.filter(|key| key.len() > LONGEST_INDEXED)
            .map(|key| map([("key", key.into())])),
    );
    let stored_edges = piece
        .put
        .iter()
        .filter(|json| json["stored"] == true && !json["source"].is_null());
    let stored_edges = stored_edges
        .map(|json| map([("a", number(&json["id"]))]))
        .collect();
    let steps: [(String, Vec<BoltType>); 9] = [
        (
            DELETE_ELEMENT.into(),
            ids(&piece.delete).into_iter().map(Into::into).collect(),
        ),
        (PUT_ELEMENT.into(), piece.put.iter().map(element).collect()),
        // An edge in S gets another end when the record of its end gets another id.
        (DELETE_ENDS.into(), stored_edges),
        (
            format!("{MATCH_ENDS} MERGE (a)-[:FROM]->(b)"),
            end("source"),
        ),
        (format!("{MATCH_ENDS} MERGE (a)-[:TO]->(b)"), end("target")),
        (
            UNLINK.into(),
            piece.unlink.iter().chain(&piece.link).map(link).collect(),
        ),
        (LINK.into(), piece.link.iter().map(link).collect()),
        (SET_NOTE.into(), set_notes),
        (DELETE_NOTE.into(), deleted_notes),
    ];
    let mut queries = Vec::new();
    for (text, rows) in steps {
        if !rows.is_empty() {
            queries.push(query(&format!("UNWIND $rows AS row {text}")).param("rows", rows));
        }
    }
    queries
}
