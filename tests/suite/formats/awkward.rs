//! The ordinary files in `tests/awkward/`, each of a kind that is easily misread, through the command.

use crate::support::command::{Finished, finish, metarete};
use crate::support::root;

fn attempt(arguments: &str) -> Finished {
    let arguments: Vec<&str> = ["run"]
        .into_iter()
        .chain(arguments.split(' '))
        .chain(["--show"])
        .collect();
    finish(&mut metarete(&root("tests/awkward"), &arguments), "")
}

/// The files give this graph, written on one line, and a note with each of these phrases. With no phrase, there is no note.
#[track_caller]
fn check(arguments: &str, expected: &str, phrases: &[&str]) {
    let Finished { status, out, err } = attempt(arguments);
    assert_eq!(status, 0, "{err}");
    assert_eq!(
        out.split_whitespace().collect::<Vec<_>>().join(" "),
        expected,
        "{arguments}"
    );
    let notes: Vec<&str> = err
        .lines()
        .filter(|line| line.starts_with("note: "))
        .collect();
    assert_eq!(notes.is_empty(), phrases.is_empty(), "{err}");
    for phrase in phrases {
        assert!(
            notes.iter().any(|note| note.contains(phrase)),
            "{phrase}: {err}"
        );
    }
}

#[test]
fn items_of_one_list_never_merge() {
    let pen = "Vertex(field=items, Attribute(name, pen), price=3)";
    check(
        "equal-items.json",
        &format!("Metavertex(Name=o1, {pen}, {pen})"),
        &["items of one list"],
    );
    check(
        "equal-events.jsonl",
        &["Vertex(Attribute(name, ping))"; 3].join(" "),
        &["--as row"],
    );
}

#[test]
fn rows_that_share_a_name_merge_only_if_they_agree() {
    check(
        "same-name-rows-merged.csv",
        r#"Vertex(Name="Ann Lee", email="ann@x.org", phone="555-1") Vertex(Name=Bob, email="b@x", phone="555-2")"#,
        &["4 rows made 2 vertices", "--as row"],
    );
    check(
        "repeated-name-log.csv",
        r#"Vertex(day="2024-01-01", Attribute(name, Ann), sales=3) Vertex(day="2024-01-02", Attribute(name, Ann), sales=4)"#,
        &["unnamed vertices", "--type day=date"],
    );
    check(
        "same-name-distinct-ids.csv",
        "Vertex(Name=1, age=34, Attribute(name, Ann)) Vertex(Name=2, age=41, Attribute(name, Ann))",
        &["`id` gives the names"],
    );
    let each = |vertex: &str| {
        [(1, "Ann"), (2, "Bob"), (3, "Ann")]
            .map(|(id, name)| format!("Vertex({vertex}={id}, Attribute(name, {name}))"))
            .join(" ")
    };
    check(
        "json-same-name-distinct-ids.json",
        &each("id"),
        &["--name-column id"],
    );
    check(
        "json-same-name-distinct-ids.json --name-column id",
        &each("Name"),
        &[],
    );
    assert_eq!(
        super::remarks_on("t.csv", "name,parent,n\na,p,1\na,q,1\na,r,\n"),
        ""
    );
}

#[test]
fn files_that_share_ids_are_told_of_and_can_be_kept_apart() {
    let tables = "two-tables-users.csv two-tables-orders.csv";
    check(
        tables,
        r#"Vertex(Name=1, email="a@x", total=9.5, user_id=2) Vertex(Name=2, email="b@x")"#,
        &["share 1 id", "--as", "Prefix"],
    );
    assert_eq!(
        attempt(&format!("{tables} --as row")).out.lines().count(),
        3
    );
    check(
        "two-graphml-n0-1.graphml two-graphml-n0-2.graphml",
        "Vertex(Name=n0, a1=x, a2=x)",
        &["share 1 id"],
    );
    let folder = tempfile::tempdir().unwrap();
    let import = |number: u8| {
        format!(
            "Import({:?}, Prefix=g{number}_)",
            root(&format!("tests/awkward/two-graphml-n0-{number}.graphml"))
        )
    };
    std::fs::write(
        folder.path().join("both.mg"),
        import(1) + import(2).as_str(),
    )
    .unwrap();
    let apart = finish(
        &mut metarete(folder.path(), &["run", "both.mg", "--show"]),
        "",
    );
    assert_eq!(
        apart.out,
        "Vertex(Name=g1_n0, a1=x)\nVertex(Name=g2_n0, a2=x)\n"
    );
    assert!(!apart.err.contains("note"), "{}", apart.err);
}

#[test]
fn ends_and_parents_join_their_rows() {
    check(
        "id-and-name-nodes.csv id-and-name-edges.csv",
        "Vertex(Name=Ann, age=34, id=1) Vertex(Name=Bob, age=41, id=2) Edge(vS=Ann, vE=Bob)",
        &["are joined"],
    );
    check(
        "mixed-ids-nodes.csv mixed-ids-edges.csv",
        r#"Vertex(Name="1", label=pump) Vertex(Name="2", label=valve) Vertex(Name=X3, label=tank) Edge(vS="1", vE="2")"#,
        &["to meet those of mixed-ids-nodes.csv"],
    );
    let ring = "Vertex(Name=1) Vertex(Name=2) Edge(vS=1, vE=2) Vertex(Name=3) Edge(vS=2, vE=3) Edge(vS=3, vE=1)";
    check("pandas-float-ends.csv", ring, &["1.0 is read as 1"]);
    check(
        "pandas-float-parent.csv",
        "Metavertex(Name=1, Vertex(Name=2), Vertex(Name=3))",
        &["1.0 is read as 1"],
    );
    let loose = attempt("two-tables-users.csv pandas-float-ends.csv").err;
    assert!(loose.contains("1 end of 3 matches no row"), "{loose}");
}

#[test]
fn a_table_with_no_header_or_a_short_one_keeps_its_rows() {
    for (file, columns) in [
        ("headerless-edges.csv", "source,target"),
        ("headerless-mixed.csv", "id,port,country,latitude"),
    ] {
        assert!(attempt(file).err.contains("`--columns a,b`"), "{file}");
        let named = attempt(&format!("{file} --columns {columns}"));
        assert!(
            named
                .err
                .starts_with(&format!("{file}: 3 rows made 3 vertices")),
            "{}",
            named.err
        );
    }
    check(
        "r-rownames-short-header.csv",
        "Vertex(Name=ann, age=34, city=Oslo) Vertex(Name=bob, age=41, city=Kiel) Vertex(Name=cy, age=29, city=Bern)",
        &["one cell more"],
    );
}

#[test]
fn odd_headers_roots_and_numbers_load_with_a_note() {
    let team = |name: &str, first: u8| {
        let years =
            (0..3).map(|at| format!("Attribute(\"{}\", {}), ", 2021 + u32::from(at), first + at));
        format!("Vertex({}team={name})", years.collect::<String>())
    };
    check(
        "year-columns.csv",
        &format!("{} {}", team("a", 1), team("b", 4)),
        &["are keys"],
    );
    check(
        "duplicate-header.csv",
        "Vertex(Name=a, note=x, polls=1, polls_2=2)",
        &["polls_2"],
    );
    check(
        "root-is-own-parent.csv",
        "Metavertex(Name=1, label=root, Vertex(Name=2, label=kid))",
        &["its own parent"],
    );
    check("python-nan.json", "Vertex(Name=a)", &["NaN"]);
}

#[test]
fn node_link_json_is_records_until_it_is_asked_for() {
    for file in ["node-link-d3.json", "cytoscape.json"] {
        let plain = attempt(file);
        assert!(
            plain.err.contains("--from node-link") && !plain.out.contains("Edge("),
            "{}",
            plain.err
        );
    }
    check(
        "node-link-d3.json --from node-link",
        "Vertex(Name=a) Vertex(Name=b) Edge(vS=a, vE=b, value=1)",
        &[],
    );
    check(
        "cytoscape.json --from node-link",
        "Vertex(Name=a, Attribute(name, a), value=a) Vertex(Name=b, Attribute(name, b), value=b) Edge(vS=a, vE=b, weight=2)",
        &[],
    );
}

#[test]
fn the_headers_of_graph_databases_give_nodes_and_edges() {
    let person = |id: &str, name: &str| {
        format!("Vertex(Name={id}, label=Person, Attribute(name, {name}), personId={id})")
    };
    check(
        "neo4j-nodes.csv neo4j-rels.csv",
        &format!(
            "{} {} Edge(Name=KNOWS, vS=p1, vE=p2, since=2020)",
            person("p1", "Ann"),
            person("p2", "Bob")
        ),
        &["Neo4j"],
    );
    check(
        "neptune-edges.csv",
        "Vertex(Name=a) Vertex(Name=b) Edge(Name=knows, vS=a, vE=b, id=e1)",
        &["Neptune"],
    );
}

#[test]
fn what_loses_nothing_stays_and_gains_a_note() {
    let meetings = attempt("from-to-times.csv");
    assert!(
        meetings.out.matches("Edge(").count() == 2 && meetings.err.contains("--as"),
        "{}",
        meetings.err
    );
    let meeting = |index: u8, rest: &str| {
        format!("Vertex(Attribute(_field, meeting), Attribute(_index, {index}), {rest})")
    };
    let meetings = [
        meeting(0, r#"from="09:00", id=1, subject=standup, to="10:00""#),
        meeting(1, r#"from="10:00", id=2, subject=review, to="11:00""#),
    ];
    check("from-to-times.csv --as meeting", &meetings.join(" "), &[]);
    check(
        "money-percent.csv",
        r#"Vertex(Name=a, price="$1,250.50", share="47%") Vertex(Name=b, price="$9.99", share="5%")"#,
        &["--type price=decimal", "--type share=decimal"],
    );
    check(
        "version-1.10-becomes-1.1.csv",
        "Vertex(Name=a, version=1.1) Vertex(Name=b, version=1.1)",
        &["1.10 and 1.1 become one number; `--text-column version`"],
    );
    check(
        "header-case-kept.csv header-case-lowered.csv",
        r#"Vertex(Name=bob, Age=3, zipCode=x) Vertex(Name=ann, age=3, Attribute("zip code", x))"#,
        &["`Age` in header-case-kept.csv and `age` in header-case-lowered.csv differ only in case"],
    );
}

#[test]
fn graphml_keys_go_by_their_domain_and_need_no_declaration() {
    check(
        "graphml-key-id-shared-by-node-and-edge.graphml",
        r#"Vertex(Name=a, code="007") Vertex(Name=b) Edge(vS=a, vE=b, code=3)"#,
        &[],
    );
    check(
        "undeclared-key.graphml",
        "Vertex(Name=a, label=Ann)",
        &["`label` is not declared"],
    );
    let of_gephi = r#"<graphml><graph><key id="n" for="node" attr.type="int"/><node id="a"><data key="n">7</data></node></graph></graphml>"#;
    assert_eq!(
        super::text_of("t.graphml", of_gephi),
        "Vertex(Name=a, n=7)\n"
    );
    assert!(super::remarks_on("t.graphml", of_gephi).contains("inside `<graph>`"));
}

#[test]
fn rdf_files_give_their_union() {
    let both = attempt("same-property-1.ttl same-property-2.ttl").out;
    assert_eq!(both.matches(r#"Edge(Name="http://e.org/label""#).count(), 2);
    assert!(both.contains("value=Pump") && both.contains(r#"value="Water pump""#));
    check(
        "same-property-1.ttl",
        r#"Vertex(Name="http://e.org/a", Attribute("http://e.org/label", Pump))"#,
        &[],
    );
    let ann = |base: &str| {
        format!(r#"Vertex(Name="file:///{base}#me", Attribute("http://e.org/age", 30))"#)
    };
    let bob =
        r#"Vertex(Name="file:///relative-iri-bob.ttl#me", Attribute("http://e.org/city", Oslo))"#;
    check(
        "relative-iri-ann.ttl relative-iri-bob.ttl",
        &format!("{} {bob}", ann("relative-iri-ann.ttl")),
        &["its own name"],
    );
    check("relative-iri-ann.ttl", &ann(""), &[]);
}

#[test]
fn a_guessed_encoding_shows_a_word() {
    assert!(
        attempt("encoding-cp1250.csv")
            .err
            .contains(r#"windows-1252, which gives "£ukasz"; `--encoding`"#)
    );
    assert!(
        attempt("encoding-gbk.csv")
            .err
            .contains(r#"which gives "ХЕО°""#)
    );
    assert!(
        attempt("encoding-cp1250.csv --encoding windows-1250")
            .out
            .contains("Łukasz Wałęsa")
    );
}

#[test]
fn each_load_ends_with_what_was_made_of_it() {
    for (file, tally) in [
        (
            "rdfxml.owl",
            "1 triple made 2 vertices, 1 edge and 0 containers",
        ),
        (
            "linked.jsonld",
            "1 triple made 2 vertices, 1 edge and 0 containers",
        ),
        (
            "quads.nq",
            "1 triple made 2 vertices, 1 edge and 1 container",
        ),
        (
            "snap-edges.txt",
            "3 rows made 3 vertices, 3 edges and 0 containers",
        ),
        ("equal-items.json", "2 vertices, 0 edges and 1 container"),
    ] {
        let Finished { status, out, err } = attempt(file);
        assert!(
            status == 0 && err.lines().any(|line| line == format!("{file}: {tally}")),
            "{err}"
        );
        let edges = format!(" {} edge", out.matches("Edge(").count());
        assert!(tally.contains(&edges), "{out}");
    }
    #[cfg(feature = "cluster")]
    for threads in ["1", "3"] {
        let arguments = [
            "process",
            "id-and-name-edges.csv",
            "--algorithm",
            "components",
            "--threads",
            threads,
        ];
        let err = finish(&mut metarete(&root("tests/awkward"), &arguments), "").err;
        assert!(
            err.contains("id-and-name-edges.csv: 1 row made 2 vertices, 1 edge and 0 containers"),
            "{err}"
        );
    }
}
