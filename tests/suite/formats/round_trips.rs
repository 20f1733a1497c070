use crate::support::{command::run, loaded, seeded};
use metarete::{Element, Export, Format, Import, Update, Value, Workspace};
use proptest::prelude::*;
use serde_json::Value as Json;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

const LOSSLESS: [&str; 11] =
    ["mg", "json", "jsonl", "ron", "graphml", "turtle", "ntriples", "trig", "flat", "neo4j", "arangodb"];
const TEXTS: [&str; 28] = [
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
    match random.u8(..10) {
        0 => random.bool().into(),
        1 => random.choice([0, 7, -3, i64::MAX, i64::MIN]).unwrap().into(),
        2 => random.choice([1.0, -0.0, 0.1, 1e300, -2.5e-9]).unwrap().into(),
        3 => Value::List((0..random.u8(..3)).map(|_| value(random)).collect()),
        _ => random.choice(TEXTS).unwrap().into(),
    }
}

/// Random updates, of which those that are refused change nothing.
fn metagraph(seed: u64) -> Workspace {
    let (random, mut workspace) = (&mut fastrand::Rng::with_seed(seed), Workspace::new());
    for step in 0..random.u8(..30) {
        let rows = workspace.query("Or($x = Element(), $x = Agent())").unwrap();
        let all: Vec<Value> = rows.iter().map(|row| row["x"].clone()).collect();
        let [a, b] = [(); 2].map(|()| random.choice(all.clone()).unwrap_or("a".into()));
        let key = random.choice(TEXTS).unwrap();
        let update: Update = match random.u8(..14) {
            0 => Element::vertex().into(),
            1 | 2 => Element::vertex().named(value(random)).into(),
            3 => [Element::metavertex(), Element::metagraph()][random.usize(..2)].clone().named(key).into(),
            4 => Element::edge(a, b).into(),
            5 => Element::edge(a, b).named(value(random)).into(),
            6 => Element::undirected_edge(a, b).key(value(random)).into(),
            7..=9 => Update::new().include(a, b),
            10 => Update::new().set(a, key, b),
            11 if step % 2 == 0 => {
                Update::text(format!("Agent(Name=g{step}, note=`a\nb`, Rule(Action(Print(\"\\\"\"))))"))
            }
            11 => Update::text(format!("Metavertex(Name=c, Agent(Name=g{step}, Rule(Action(Print(1)))))")),
            _ => Update::new().set(a, key, value(random)),
        };
        drop(workspace.apply(update));
    }
    workspace
}

/// The elements, with each reference replaced by a hash of what it refers to.
fn canonical(workspace: &Workspace) -> Vec<String> {
    let document = workspace.snapshot().export(Export::new(Format::Json).agents(true)).unwrap().text;
    let document: Json = serde_json::from_str(&document).unwrap();
    let mut texts: BTreeMap<u64, String> = BTreeMap::new();
    for _ in 0..4 {
        let hash = |id: &mut Json| {
            *id = BuildHasherDefault::<DefaultHasher>::new().hash_one(texts.get(&id.as_u64().unwrap())).into()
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
            (item.remove("id").unwrap().as_u64().unwrap(), Json::from(item).to_string())
        };
        texts = document["elements"].as_array().unwrap().iter().map(describe).collect();
    }
    let mut all: Vec<String> = texts.into_values().collect();
    all.sort();
    all
}

fn through(workspace: &Workspace, format: Format) -> Workspace {
    let exported = workspace.snapshot().export(Export::new(format).agents(true)).unwrap();
    assert_eq!(exported.left_out, [""; 0]);
    let imported = match format.tables() {
        None => Import::new().format(format).read("file", exported.text.clone().into()),
        Some(tables) => {
            let folder = tempfile::tempdir().unwrap();
            std::fs::write(folder.path().join(tables[0]), &exported.text).unwrap();
            std::fs::write(folder.path().join(tables[1]), exported.links.unwrap()).unwrap();
            Import::new().read_path(folder.path())
        }
    };
    let mut back = Workspace::new();
    let loaded = imported.map_err(metarete::Error::from).and_then(|imported| back.load_stopped([imported.source]));
    loaded.unwrap_or_else(|error| panic!("{format}: {error}\n{}", exported.text));
    back
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn any_metagraph_comes_back_from_each_lossless_format(seed: u64) {
        let workspace = metagraph(seed);
        for format in LOSSLESS {
            prop_assert_eq!(canonical(&through(&workspace, format.parse().unwrap())), canonical(&workspace), "{}", format);
        }
    }
}

#[test]
fn rdf_comes_back_through_the_notation_as_the_same_quads() {
    let quads = |text: &str| {
        let mut all: Vec<String> =
            oxttl::TriGParser::new().for_slice(text).map(|quad| quad.unwrap().to_string()).collect();
        let without_labels = |quad: &str| {
            quad.split(' ').map(|word| if word.starts_with("_:") { "_" } else { word }).collect::<Vec<_>>().join(" ")
        };
        all.iter_mut().for_each(|quad| *quad = without_labels(quad));
        all.sort();
        all
    };
    let text = r#"@prefix : <http://example.test/> . @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
        :a :age 7; :size 1.50, 007, "x"@en, "x"@ar--rtl, "x"; :on "2020"^^:year; :knows :b, [ :age 7 ]; :list (1 :b) .
        :b :says <<( :a :knows <<( :b :age 3 )>> )>> . :a :likes :c {| :since 2020 |} .
        :s a rdf:Statement; rdf:subject :a; rdf:predicate :knows; rdf:object :b .
        :g :by :a . :g { :a :knows :b; :age 7, 8 . } _:h { :a :age 8 . :g :by :b . }"#;
    let workspace = super::import(Import::new(), "in.trig", text).unwrap().0;
    assert_eq!(workspace.query("$m = Metavertex(Edge())").unwrap().len(), 6);
    let out = through(&workspace, Format::Mg).snapshot().export(Format::TriG).unwrap().text;
    assert_eq!(quads(&out), quads(text), "{out}");
    assert_eq!(canonical(&through(&workspace, Format::Turtle)), canonical(&workspace));
}

#[test]
fn a_table_keeps_formulas_text_and_says_what_it_leaves_out() {
    let workspace = loaded("Metavertex(Name=m, Vertex(Name=a, note=\"=1+1\", n=-2)) Edge(a, b, w=0.5)");
    let table = workspace.snapshot().export(Format::Csv).unwrap().text;
    assert_eq!(table, "name,source,target,directed,parent,n,note,w\nm,,,,,,,\na,,,,m,-2,'=1+1,\n,a,b,false,,,,0.5\n");
    assert_eq!(canonical(&through(&workspace, Format::Csv)), canonical(&workspace));
    let flat = workspace.snapshot().export(Format::Flat).unwrap().text;
    assert!(flat.contains(",-2,'=1+1,"), "{flat}");
    let lossy = loaded("$e = Edge(a, b, tags=[1]) Edge(a, $e) Agent(Name=g)").snapshot();
    let left_out = lossy.export(Export::new(Format::Csv).agents(true)).unwrap().left_out;
    assert_eq!(
        left_out,
        ["edges that end at an edge or an unnamed node", "agents", "the exact values or types of `tags`"]
    );
}

#[test]
fn convert_runs_no_rule_and_replaces_only_its_own_folder() {
    let folder = tempfile::tempdir().unwrap();
    let [flat, other] = ["out", "x.xlsx"].map(|name| folder.path().join(name).display().to_string());
    for _ in 0..2 {
        assert_eq!(run(&["convert", "agents/plant.mg", &flat, "--to", "flat"], "").status, 0);
    }
    assert!(!std::fs::read_to_string(format!("{flat}/vertices.csv")).unwrap().contains(",alarm"));
    assert_eq!(run(&["run", &flat], "").out, "alarm on line1\n");
    assert_eq!(run(&["convert", "agents/plant.mg", &flat, "--to", "neo4j"], "").status, 2);
    assert_eq!(run(&["run", "agents/plant.mg", "-o", &other], "").status, 2);
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}
