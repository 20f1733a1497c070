use super::*;
use crate::support::{rows, seeded};
use proptest::prelude::*;

#[test]
fn plain_records_are_vertices_and_nested_ones_members() {
    let text = r#"{"id": 1, "gone": null, "tags": ["a", 2], "by": {"name": "ann"}, "lines": [{"name": "tea", "n": 1}]}
        {"id": 2, "big": 18446744073709551616, "by": {"name":"ann"}, "lines": [{"name": "tea", "n": 2}]}"#;
    let (workspace, remarks) = import(Import::new(), "t.jsonl", text).unwrap();
    let lines = "$o = Metavertex(by=$who, Vertex(Name=$who), Vertex(field=lines, Attribute(name, tea), n=$n))";
    assert_eq!(rows(&workspace, lines), ["1 ann 1", "2 ann 2"]);
    assert_eq!(
        workspace.attribute(2, "big"),
        Some("18446744073709551616".into())
    );
    assert!(
        remarks.contains(".lines get no names") && remarks.contains("64 bits"),
        "{remarks}"
    );
    assert_eq!(
        text_of("t.json", "[{\"k\":\u{A0}1.0}, 2]"),
        "Vertex(k=1.0)\nVertex(value=2)\n"
    );
}

const GRAPHML: &str = r#"<!DOCTYPE graphml [<!ENTITY co "R&amp;D">]><graphml xmlns:y="y">
    <key id="c" for="node" attr.name="colour" attr.type="string"><default>red</default></key>
    <key id="w" for="edge" attr.name="weight" attr.type="double"/><key id="g" for="node" yfiles.type="nodegraphics"/>
    <graph edgedefault="undirected">
      <node id="a"><data key="g"><y:ShapeNode><y:NodeLabel>&co;</y:NodeLabel></y:ShapeNode></data></node>
      <node id="m"><data key="c">blue</data><graph edgedefault="directed"><node id="b"/><edge source="b" target="a"/></graph></node>
      <edge source="a" target="m"><data key="w">2</data></edge><edge source="m" target="a"/>
      <hyperedge id="h"><endpoint node="a"/><endpoint node="b"/></hyperedge>
    </graph></graphml>"#;

#[test]
fn graphml_has_nested_graphs_hyperedges_types_and_defaults() {
    let expected = "Metavertex(Name=m, colour=blue,\n  Vertex(Name=b, colour=red),\n  Edge(vS=b, vE=a))\nEdge(a, m, weight=2.0)\n\
        Edge(m, a, Key=2)\nMetavertex(Name=h,\n  Vertex(Name=a, colour=red, label=\"R&D\"),\n  b)\n";
    assert_eq!(text_of("t.graphml", GRAPHML), expected);
}

#[test]
fn bad_files_are_refused_at_their_place_and_fetch_nothing() {
    let laughs: String = (1..12)
        .map(|n| format!("<!ENTITY e{n} \"{}\">", format!("&e{};", n - 1).repeat(10)))
        .collect();
    let document = |elements: &str| format!("{{\"metarete\": 1, \"elements\": [\n{elements}]}}");
    for (name, text, expected) in [
        (
            "t.graphml",
            format!("<!DOCTYPE g [<!ENTITY e0 \"ha\">{laughs}]><graphml>&e11;</graphml>"),
            "beyond the limit",
        ),
        (
            "t.graphml",
            "<!DOCTYPE g [<!ENTITY e SYSTEM \"other.txt\">]><graphml>&e;</graphml>".into(),
            "nothing is fetched",
        ),
        ("t.graphml", "<a>".repeat(100_000), "nested more than"),
        ("t.graphml", GRAPHML.replace(">2<", ">two<"), "t.graphml:7:"),
        (
            "t.graphml",
            GRAPHML.replace("</graphml>", ""),
            "ends before",
        ),
        (
            "t.json",
            "[".repeat(100_000) + "]".repeat(100_000).as_str(),
            "nested more than",
        ),
        ("t.json", "{\"a\": 1,\n \"a\": 2}".into(), "t.json:2:7"),
        ("t.jsonl", "{}\n{\"a\": }".into(), "t.jsonl:2:7"),
        (
            "t.json",
            document("{\"id\": 1, \"members\": [2]}"),
            "t.json:2:",
        ),
        (
            "t.json",
            document("{\"id\": 1, \"name\": 1}, {\"id\": 2, \"name\": 1}"),
            "name of two",
        ),
        (
            "t.json",
            document(
                r#"{"id": 1, "kind": "Agent", "name": "a", "definition": "Agent(Name=a) Do(Print(1))"}"#,
            ),
            "one agent",
        ),
        (
            "t.json",
            "{\"metarete\": 2, \"elements\": [0]}".into(),
            "newer release",
        ),
        (
            "t.ron",
            format!(
                "(metarete: 1, elements: [(id: 1, name: {}",
                "[".repeat(100_000)
            ),
            "t.ron:1:",
        ),
        ("t.ttl", "<a> <b> <c> .\n<a> no:b <c> .".into(), "t.ttl:2:5"),
        (
            "t.ttl",
            format!("<a> <b> {}", "<<( <a> <b> ".repeat(100_000)),
            "nested more than",
        ),
        ("t.csv", "PK\x03\x04".into(), "save the sheet as CSV"),
    ] {
        let message = refusal(name, text);
        assert!(message.contains(expected), "{expected}: {message}");
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_damaged_file_is_read_or_refused_with_a_place(
        name in prop::sample::select(vec!["t.json", "t.jsonl", "t.ron", "t.csv", "t.graphml", "t.ttl", "t.nq", "t.cyjs"]),
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let workspace = crate::support::loaded("Metavertex(Name=é, k=[1.5], $e = Edge(a, b, n=2), Vertex(via=$e))");
        let mut bytes = workspace.snapshot().export(metarete::Format::of_path(name).unwrap()).unwrap().text.into_bytes();
        prop_assert!(text_of(name, bytes.clone()).contains("n=2"), "the undamaged {} is not read", name);
        edits.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
        let error = import(Import::new(), name, bytes).err().map(|error| error.to_string());
        prop_assert!(error.as_ref().is_none_or(|error| error.contains(name)), "{:?}", error);
    }
}

#[test]
fn each_slip_in_an_agent_of_a_document_is_shown_in_its_rule() {
    let rule = "Rule(Condition(Vertex(x=$x)), Action(Print($x, $nope)))";
    let definition = format!("Agent(Name=a, {rule}, {rule})");
    let json = format!(
        r#"{{"metarete": 1, "elements": [{{"id": 1, "kind": "Agent", "name": "a", "definition": "{definition}"}}]}}"#
    );
    let turtle = format!(
        "<urn:metarete:node:a> a <urn:metarete:Agent> ; <urn:metarete:definition> \"{definition}\" ."
    );
    for (name, text) in [("t.json", json), ("t.ttl", turtle)] {
        let message = refusal(name, text);
        assert_eq!(
            message.matches("`$nope` is not bound").count(),
            2,
            "{message}"
        );
        assert_eq!(message.matches(" ^^^^^\n").count(), 2, "{message}");
    }
}

#[test]
fn an_error_in_data_quotes_the_line_of_the_file() {
    let row = "a;2";
    let chosen = Import::new().column(metarete::Column::Name, "name");
    let error = import(chosen, "t.csv", format!("name;n\na;1\n{row}\n")).map(drop);
    assert!(error.unwrap_err().to_string().contains(row));
}
