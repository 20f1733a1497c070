//! The forms in which other tools save graphs.

use super::*;
use crate::metagraphs::metagraph;
use crate::support::{effort, loaded, rows};
use metarete::Format;

#[track_caller]
fn edges_of(name: &str, text: &str) -> Vec<String> {
    text_of(name, text)
        .lines()
        .filter(|line| line.starts_with("Edge"))
        .map(String::from)
        .collect()
}

#[test]
fn an_edge_list_as_people_save_it_gives_its_edges() {
    let expected = [
        "Edge(vS=1, vE=2, weight=0.5)",
        "Edge(vS=2, vE=3, weight=4.0)",
    ];
    for text in [
        "1 2 0.5\n2 3 4\n",
        "# a comment\r\n\r\n  1 \t 2\t0.5  # another\r\n2   3 4",
        "% asym posweighted\n% 2 3 3\n1\t2\t0.5\n2\t3\t4\n",
        "source target weight\n1 2 0.5\n2 3 4\n",
        "FromNode ToNode Weight\n1 2 0.5\n2 3 4\n",
        "1 2 {'weight': 0.5}\n2 3 {'weight': np.float64(4.0)}\n",
    ] {
        assert_eq!(edges_of("t.txt", text), expected, "{text}");
        assert_eq!(edges_of("t.edges", text), expected, "{text}");
    }
    assert_eq!(edges_of("t.edges", "1,2,0.5\n2,3,4\n"), expected);
    let spaced = [r#"Edge(vS="New York", vE=Boston)"#];
    assert_eq!(edges_of("t.edgelist", "New York\tBoston\n"), spaced);
    assert_eq!(edges_of("t.edgelist", "\"New York\" Boston\n"), spaced);
    assert_eq!(
        edges_of(
            "t.edgelist",
            r#"a b {'name': "it's", 'at': (1,), 'ok': True, 'none': None, 't': 'a\tb\xe9'}"#
        ),
        [r#"Edge(Name="it's", vS=a, vE=b, at=[1], ok=true, t="a\tbé")"#]
    );
    assert_eq!(
        edges_of("t.edges", "1.0 2 {}\n1 3 {}\n"),
        ["Edge(vS=1, vE=2)", "Edge(vS=1, vE=3)"]
    );
    assert_eq!(
        text_of("t.edges", "1.0 1.1 {}\n1 1.1 {}\n"),
        text_of("t.edges", "1.0 1.1\n1 1.1\n")
    );
    assert!(remarks_on("t.txt", "# Undirected graph\n1 2\n").contains("--undirected"));
    assert!(refusal("t.edges", "1 2\n3\n").contains("t.edges:2:"));
    assert!(refusal("t.edges", "1 2 {}\n(0, 1) (0, 2) {}\n").contains("t.edges:2:"));
}

#[test]
fn a_text_file_is_notation_a_table_or_an_edge_list() {
    assert_eq!(
        text_of("t.txt", "// a b\nVertex (Name=a)"),
        "Vertex(Name=a)\n"
    );
    assert_eq!(
        text_of("t.txt", "name\tage\nann\t3\n"),
        "Vertex(Name=ann, age=3)\n"
    );
    assert_eq!(
        text_of("t.txt", "city\tpeople\nOslo\t3\n"),
        "Vertex(city=Oslo, people=3)\n"
    );
    assert!(refusal("t.txt", "0 1 2 3\n1 2\n").contains("--from"));
    assert!(refusal("t.txt", "Dear all,\nthe data will follow next week.\n").contains("--from"));
}

#[test]
fn node_link_json_of_each_tool_gives_the_graph() {
    let expected = "Vertex(Name=a, n=1)\nVertex(Name=b)\nEdge(vS=a, vE=b, w=2)\n";
    for text in [
        r#"{"nodes": [{"id": "a", "n": 1}, {"id": "b"}], "edges": [{"source": "a", "target": "b", "w": 2}]}"#,
        r#"{"nodes": [{"name": "a", "n": 1}, {"name": "b"}], "links": [{"source": 0, "target": 1, "w": 2}]}"#,
        r#"{"nodes": [{"id": "a", "n": 1}, "b"], "links": [{"source": {"id": "a"}, "target": {"id": "b"}, "w": 2}]}"#,
        r#"{"nodes": [{"id": "a", "n": 1}, {"id": "b", "x": NaN}], "edges": [{"from": "a", "to": "b", "w": 2}]}"#,
        r#"{"nodes": [{"key": "a", "attributes": {"n": 1}}, {"key": "b"}], "edges": [{"source": "a", "target": "b", "attributes": {"w": 2}}]}"#,
        r#"{"graph": {"nodes": {"a": {"n": 1}, "b": {}}, "edges": [{"source": "a", "target": "b", "w": 2}]}}"#,
        r#"[{"group": "nodes", "data": {"id": "a", "n": 1}}, {"data": {"id": "b"}}, {"data": {"source": "a", "target": "b", "w": 2}}]"#,
    ] {
        assert_eq!(text_of("t.cyjs", text), expected, "{text}");
    }
    let keyed = r#"{"nodes": [{"key": "a", "attributes": {"id": "x"}}], "edges": [{"source": "a", "target": "a"}]}"#;
    assert_eq!(
        text_of("t.cyjs", keyed),
        "Vertex(Name=a, attributes.id=x)\nEdge(vS=a, vE=a)\n"
    );
    let nested = r#"{"directed": false, "elements": {"nodes": [{"data": {"id": "1", "parent": "m"}, "position": {"x": 3}}],
        "edges": [{"data": {"source": 1, "target": 1}}]}}"#;
    assert_eq!(
        text_of("t.cyjs", nested),
        "Metavertex(Name=m,\n  Vertex(Name=\"1\", position.x=3))\nEdge(\"1\", \"1\")\n"
    );
    for (text, cause) in [
        ("{\"nodes\": [{\"id\": 1},\n{\"id\": 1}]}", "t.cyjs:2:"),
        (
            "{\"nodes\": [],\n\"links\": [{\"source\": 1}]}",
            "lacks `source` or `target`",
        ),
        ("{\"a\": 1}", "no graph of nodes and links"),
    ] {
        assert!(refusal("t.cyjs", text).contains(cause), "{text}");
    }
}

#[test]
fn node_link_json_keeps_a_graph_or_says_what_it_leaves_out() {
    let through = |workspace: &Workspace| {
        let exported = workspace.snapshot().export(Format::NodeLink).unwrap();
        (
            import(Import::new(), "t.cyjs", exported.text).unwrap().0,
            exported.left_out,
        )
    };
    let plain = loaded(
        "Metavertex(Name=m, Vertex(Name=a, k=[1.0, x]), Vertex(Name=7)) Edge(Name=r, vS=a, vE=m, w=0.5) Edge(a, m, Key=2)",
    );
    let (back, left_out) = through(&plain);
    assert_eq!(
        (back.snapshot().to_text(), left_out),
        (plain.snapshot().to_text(), Vec::new())
    );
    for seed in 0..u64::from(effort(100)) {
        let workspace = metagraph(seed);
        let (back, left_out) = through(&workspace);
        let lines = |own: &Workspace| {
            std::collections::BTreeSet::from_iter(
                own.snapshot().to_text().lines().map(String::from),
            )
        };
        assert!(
            !left_out.is_empty() || lines(&back) == lines(&workspace),
            "{seed}"
        );
    }
    let refused = plain
        .snapshot()
        .export(Format::Gexf)
        .unwrap_err()
        .to_string();
    assert!(refused.contains("read, but not written") && refused.contains("node-link"));
}

#[test]
fn gexf_has_types_defaults_parents_and_directions() {
    let text = r#"<gexf xmlns:viz="v"><graph defaultedgetype="directed">
      <attributes class="node"><attribute id="0" title="age" type="integer"><default>1</default></attribute>
        <attribute id="1" title="tags" type="liststring"/></attributes>
      <nodes><node id="1" label="Ann"><attvalues><attvalue for="0" value="34"/><attvalue for="1" value="a|007"/></attvalues><viz:size value="2"/></node>
        <node id="2" pid="1"/></nodes>
      <edges><edge source="1" target="2" weight="2"/><edge source="1" target="2" type="undirected"/></edges></graph></gexf>"#;
    let expected = "Metavertex(Name=1, age=34, label=Ann, tags=[a, \"007\"],\n  Vertex(Name=2, age=1))\nEdge(vS=1, vE=2, weight=2.0)\nEdge(1, 2)\n";
    assert_eq!(text_of("t.gexf", text), expected);
    assert_eq!(text_of("t.xml", text), expected);
    let clashing = text.replace(r#"title="age""#, r#"title="label""#);
    assert!(text_of("t.gexf", clashing).starts_with("Metavertex(Name=1, label=Ann, label_2=34,"));
    assert!(remarks_on("t.gexf", text).contains("colours, positions"));
    assert!(refusal("t.gexf", text.replace("34", "old")).contains("t.gexf:4:"));
}

#[test]
fn typed_headers_lists_and_groups_of_ids_follow_their_tools() {
    let people = ":ID(Person),born:date,tags:string[],zip:string,w:double,x:IGNORE,:LABEL\n1,2001-02-03,a;7,10115,2,x,A;B\n";
    let films = ":ID(Film),title\n1,Up\n";
    let roles = ":START_ID(Person),:END_ID(Film),:TYPE,name\n1,1,ACTS,Carl\n";
    let (workspace, receipt) = load_all(&[("p.csv", people), ("f.csv", films), ("r.csv", roles)]);
    let expected = r#"Vertex(Name="Person:1", born=@2001-02-03, label=[A, B], tags=[a, "7"], w=2.0, zip="10115")
Vertex(Name="Film:1", title=Up)
Edge(Name=ACTS, vS="Person:1", vE="Film:1", Attribute(name, Carl))
"#;
    assert_eq!(
        (&*workspace.snapshot().to_text(), receipt.remarks),
        (expected, Vec::new())
    );
    assert!(
        Import::new()
            .read("p.csv", people.into())
            .unwrap()
            .source
            .text()
            .contains(r#"tags=["a", "7"]"#)
    );
    let of_neptune =
        "~id,on:Date,tags:String[]\na,2020-01-01T10:00:00+01:00[Europe/Berlin],x\\;y;z\n";
    assert_eq!(
        text_of("t.csv", of_neptune),
        "Vertex(Name=a, on=@2020-01-01T09:00:00Z, tags=[\"x;y\", z])\n"
    );
    let of_apoc = "_id,_labels,name,_start,_end,_type\n0,:A,x,,,\n1,:A,x,,,\n,,,0,1,R\n";
    assert_eq!(
        rows(
            &load_all(&[("t.csv", of_apoc)]).0,
            "Edge(Name=R, $a, $b), Vertex(Name=$b, labels=$l)"
        ),
        ["0 1 :A"]
    );
    assert_eq!(
        text_of("t.csv", "name,dc:id\na,1\n"),
        "Vertex(Name=a, Attribute(\"dc:id\", 1))\n"
    );
    assert!(
        remarks_on("t.csv", "from_id,to_id\n1,2\n")
            .contains("--source-column from_id --target-column to_id")
    );
}

const ONTOLOGY: &str = r#"<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE rdf:RDF [<!ENTITY e "http://e.org/">]>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="&e;">
  <rdf:Description rdf:about="&e;a"><e:p>x</e:p></rdf:Description>
</rdf:RDF>"#;

#[test]
fn an_error_in_rdf_data_quotes_the_line_of_its_subject() {
    let long = format!("<x:b> <x:p> '''{}''' .", "text\n".repeat(30_000));
    assert!(text_of("t.ttl", long).len() > 150_000);
    let turtle =
        "# c\n<x:b> <x:p> '''1\n2''' .\n<http://e.org/a> <http://e.org/p> 2 .\n<x:c> <x:p> 3 .";
    for (name, text) in [("t.ttl", turtle), ("t.owl", ONTOLOGY)] {
        let stated = metarete::Source::new(
            "t.mg",
            r#"Vertex(Name="http://e.org/a", Attribute("http://e.org/p", 1))"#,
        );
        let imported = Import::new().read(name, text.into()).unwrap().source;
        let message = Workspace::new()
            .load_sources([stated, imported])
            .unwrap_err()
            .to_string();
        assert!(message.contains(&format!("{name}:4:")), "{message}");
    }
}

#[test]
fn every_syntax_of_rdf_gives_one_graph_and_fetches_nothing() {
    let turtle = "<http://e.org/a> <http://e.org/p> \"x\" .";
    let linked =
        r#"{"@context": {"p": "http://e.org/p"}, "@id": "http://e.org/a", "p": "x", "q": 1}"#;
    for (name, text) in [
        ("t.owl", ONTOLOGY),
        ("t.xml", ONTOLOGY),
        ("t.owl", turtle),
        ("t.nq", turtle),
        ("t.jsonld", linked),
    ] {
        assert_eq!(text_of(name, text), text_of("t.ttl", turtle), "{name}");
    }
    assert!(remarks_on("t.jsonld", linked).contains("left out, such as `q`"));
    assert!(remarks_on("t.json", linked).contains("--from jsonld"));
    let laughs: String = (1..12)
        .map(|n| format!("<!ENTITY e{n} \"{}\">", format!("&e{};", n - 1).repeat(10)))
        .collect();
    for (name, text, cause) in [
        (
            "t.jsonld",
            r#"{"@context": "https://example.test/terms", "a": 1}"#.into(),
            "context https://example.test/terms is remote",
        ),
        ("t.jsonld", "[".repeat(100_000), "nested more than"),
        (
            "t.owl",
            ONTOLOGY.replace("]>", &format!("<!ENTITY e0 \"ha\">{laughs}]>")),
            "beyond the limit",
        ),
        ("t.owl", ONTOLOGY.replace("</rdf:RDF>", ""), "ends before"),
        (
            "t.owl",
            ONTOLOGY.replace("<e:p>x</e:p>", "<no:p>x</no:p>"),
            "t.owl:4:",
        ),
    ] {
        let message = refusal(name, text);
        assert!(message.contains(cause), "{message}");
    }
}
