//! Random metagraphs with awkward names and values, and a way to tell whether two are alike.

use metarete::{Element, Export, Format, Snapshot, Update, Value, Workspace};
use serde_json::Value as Json;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

const TEXTS: [&str; 33] = [
    "1.50dec",
    "@2026-12-21",
    "2026-12-21",
    "5min",
    "mg",
    "a",
    "b",
    "c",
    "7",
    "",
    " x ",
    "=1+1",
    "'q",
    "true",
    "1.5",
    "[1]",
    "a,b\"c\\d%41",
    "two\nlines\r",
    "nul\0\u{FFFF}",
    "<&>",
    "é語",
    "http://example.test/p",
    "urn:metarete:node:a",
    "quoted",
    "default_graph",
    "triple_term",
    "name",
    "Name",
    "id",
    "_x",
    "metarete",
    "label",
    "http://www.w3.org/1999/02/22-rdf-syntax-ns#type",
];

fn value(random: &mut fastrand::Rng) -> Value {
    match random.u8(..13) {
        10.. => crate::values::typed(random),
        0 => random.bool().into(),
        1 => random
            .choice([0, 7, -3, i64::MAX, i64::MIN])
            .unwrap()
            .into(),
        2 => random
            .choice([1.0, -0.0, 0.1, 1e300, -2.5e-9])
            .unwrap()
            .into(),
        3 => Value::List((0..random.u8(..3)).map(|_| value(random)).collect()),
        _ => random.choice(TEXTS).unwrap().into(),
    }
}

/// Random updates, of which those that are refused change nothing.
pub fn metagraph(seed: u64) -> Workspace {
    let (random, mut workspace) = (&mut fastrand::Rng::with_seed(seed), Workspace::new());
    for step in 0..random.u8(..30) {
        let rows = workspace.query("Or($x = Element(), $x = Agent())").unwrap();
        let all: Vec<Value> = rows.iter().map(|row| row["x"].clone()).collect();
        let [a, b] = [(); 2].map(|()| random.choice(all.clone()).unwrap_or("a".into()));
        let key = random.choice(TEXTS).unwrap();
        let update: Update = match random.u8(..14) {
            0 => Element::vertex().into(),
            1 | 2 => Element::vertex().named(value(random)).into(),
            3 => [Element::metavertex(), Element::metagraph()][random.usize(..2)]
                .clone()
                .named(key)
                .into(),
            4 => Element::edge(a, b).into(),
            5 => Element::edge(a, b).named(value(random)).into(),
            6 => Element::undirected_edge(a, b).key(value(random)).into(),
            7..=9 => Update::new().include(a, b),
            10 => Update::new().set(a, key, b),
            11 if step % 2 == 0 => Update::text(format!(
                "Agent(Name=g{step}, note=`a\nb`, Rule(Action(Print(\"\\\"\"))))"
            )),
            11 => Update::text(format!(
                "Metavertex(Name=c, Agent(Name=g{step}, Rule(Action(Print(1)))))"
            )),
            _ => Update::new().set(a, key, value(random)),
        };
        drop(workspace.apply(update));
    }
    workspace
}

/// The elements, with each reference replaced by a hash of what it refers to.
pub fn canonical(snapshot: &Snapshot) -> Vec<String> {
    describe(snapshot, true)
}

/// The same without the order of members and of undirected ends, which for derived facts is that of
/// derivation.
pub fn unordered(snapshot: &Snapshot) -> Vec<String> {
    describe(snapshot, false)
}

/// The edges and unnamed nodes, oldest first. That is the order in which their handles sort.
pub fn handles_by_age(snapshot: &Snapshot) -> Vec<String> {
    let is_handle = |text: &String| {
        let item: Json = serde_json::from_str(text).unwrap();
        item.get("name").is_none() || item.get("from").is_some()
    };
    by_age(snapshot, true)
        .into_iter()
        .filter(is_handle)
        .collect()
}

fn describe(snapshot: &Snapshot, keeps_order: bool) -> Vec<String> {
    let mut all = by_age(snapshot, keeps_order);
    all.sort();
    all
}

fn by_age(snapshot: &Snapshot, keeps_order: bool) -> Vec<String> {
    let document = snapshot
        .export(Export::new(Format::Json).agents(true))
        .unwrap()
        .text;
    let document: Json = serde_json::from_str(&document).unwrap();
    let mut texts: BTreeMap<u64, String> = BTreeMap::new();
    for _ in 0..4 {
        let hash = |id: &mut Json| {
            *id = BuildHasherDefault::<DefaultHasher>::new()
                .hash_one(texts.get(&id.as_u64().unwrap()))
                .into()
        };
        let describe = |item: &Json| {
            let mut item = item.as_object().unwrap().clone();
            for (field, value) in &mut item {
                match field.as_str() {
                    "from" | "to" | "home" => hash(value),
                    "members" => value.as_array_mut().unwrap().iter_mut().for_each(hash),
                    "attributes" => value
                        .as_object_mut()
                        .unwrap()
                        .values_mut()
                        .filter_map(|value| value.get_mut("id"))
                        .for_each(hash),
                    _ => {}
                }
            }
            if !keeps_order {
                item.get_mut("members")
                    .into_iter()
                    .for_each(|all| all.as_array_mut().unwrap().sort_by_key(Json::as_u64));
                if item.get("directed") == Some(&false.into())
                    && item["from"].as_u64() > item["to"].as_u64()
                {
                    let from = item.insert("from".into(), item["to"].clone()).unwrap();
                    item.insert("to".into(), from);
                }
            }
            (
                item.remove("id").unwrap().as_u64().unwrap(),
                Json::from(item).to_string(),
            )
        };
        texts = document["elements"]
            .as_array()
            .unwrap()
            .iter()
            .map(describe)
            .collect();
    }
    texts.into_values().collect()
}

/// Refused updates are passed over, and two empty descriptions are alike.
#[test]
fn the_metagraphs_have_every_kind_of_part_and_are_told_apart() {
    let snapshots: Vec<Snapshot> = (0..60).map(|seed| metagraph(seed).snapshot()).collect();
    for describe in [canonical, unordered, handles_by_age] {
        let distinct: BTreeSet<Vec<String>> = snapshots.iter().map(describe).collect();
        assert!(distinct.len() >= 30, "{} of 60 differ", distinct.len());
    }
    let texts: Vec<String> = snapshots
        .iter()
        .map(|snapshot| canonical(snapshot).concat())
        .collect();
    for field in [
        "name",
        "from",
        "key",
        "members",
        "attributes",
        "definition",
        "mg",
    ] {
        let field = format!("\"{field}\":");
        let count = texts.iter().filter(|text| text.contains(&field)).count();
        assert!(count >= 5, "{count} metagraphs have {field}");
    }
}
