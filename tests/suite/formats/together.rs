//! Names, ids and their types over a whole load.

use super::*;
use crate::support::{effort, rows};
use metarete::{Column, State};

fn sorted(mut lines: Vec<String>) -> Vec<String> {
    lines.sort();
    lines
}

/// The nodes, each with its number for an id and a tag, in one of the forms in which people save them.
fn nodes_file(random: &mut fastrand::Rng, count: usize) -> (&'static str, String) {
    let each = |row: &dyn Fn(usize) -> String, between: &str| {
        (1..=count).map(row).collect::<Vec<_>>().join(between)
    };
    match random.usize(..9) {
        0 => (
            "n.csv",
            format!("id,tag\n{}", each(&|id| format!("{id},t{id}"), "\n")),
        ),
        1 => (
            "n.csv",
            format!("id,tag\nX,tx\n{}", each(&|id| format!("{id},t{id}"), "\n")),
        ),
        2 => (
            "n.csv",
            format!("id,tag\n{}", each(&|id| format!("{id}.0,t{id}"), "\n")),
        ),
        3 => (
            "n.csv",
            format!(
                "id,name,tag\n{}",
                each(&|id| format!("{id},n{id},t{id}"), "\n")
            ),
        ),
        4 => (
            "n.csv",
            format!(
                "id,name,tag\n{}",
                each(&|id| format!("{id},same,t{id}"), "\n")
            ),
        ),
        5 => (
            "n.jsonl",
            each(&|id| format!(r#"{{"id": "{id}", "tag": "t{id}"}}"#), "\n"),
        ),
        6 => (
            "n.jsonl",
            each(
                &|id| format!(r#"{{"id": {id}, "name": "n{id}", "tag": "t{id}"}}"#),
                "\n",
            ),
        ),
        7 => (
            "n.yaml",
            each(&|id| format!("- id: {id}\n  tag: t{id}"), "\n"),
        ),
        _ => {
            let nodes = each(
                &|id| format!(r#"<node id="{id}"><data key="tag">t{id}</data></node>"#),
                "",
            );
            (
                "n.graphml",
                format!("<graphml><graph>{nodes}</graph></graphml>"),
            )
        }
    }
}

fn edges_file(random: &mut fastrand::Rng, edges: &[[usize; 2]]) -> (&'static str, String) {
    let each = |row: &dyn Fn(usize, usize) -> String| {
        edges
            .iter()
            .map(|&[a, b]| row(a, b) + "\n")
            .collect::<String>()
    };
    match random.usize(..7) {
        0 => (
            "csv",
            format!("source,target\n{}", each(&|a, b| format!("{a},{b}"))),
        ),
        1 => (
            "csv",
            format!("source,target\n{}", each(&|a, b| format!("{a},{b}.0"))),
        ),
        2 => (
            "csv",
            format!("source,target\n{}", each(&|a, b| format!("{a}.0,{b}.0"))),
        ),
        3 => (
            "csv",
            format!("source,target\nY,Z\n{}", each(&|a, b| format!("{a},{b}"))),
        ),
        4 => ("edges", each(&|a, b| format!("{a} {b}"))),
        5 => ("edgelist", each(&|a, b| format!("{a} {b} {{}}"))),
        _ => (
            "cyjs",
            each(&|a, b| format!(r#"{{"source": "{a}", "target": "{b}"}}"#)),
        ),
    }
}

#[test]
fn edges_join_their_rows_however_the_files_spell_the_ids_and_in_any_order() {
    let (mut respelled, mut joined) = (0, 0);
    for seed in 0..u64::from(effort(600)) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let count = random.usize(2..8);
        let mut edges: Vec<[usize; 2]> = (0..8)
            .map(|_| [0; 2].map(|_| random.usize(1..=count)))
            .collect();
        edges.sort_unstable();
        edges.dedup();
        let (name, text) = nodes_file(random, count);
        let mut files = vec![(name.to_string(), text)];
        for (number, part) in edges.chunks(random.usize(2..9)).enumerate() {
            let (extension, text) = edges_file(random, part);
            files.push((format!("e{number}.{extension}"), text));
        }
        random.shuffle(&mut files);
        let files: Vec<(&str, &str)> = files
            .iter()
            .map(|(name, text)| (&**name, &**text))
            .collect();
        let (workspace, receipt) = load_all(&files);
        let found = rows(
            &workspace,
            "Edge($a, $b), Vertex(Name=$a, tag=$x), Vertex(Name=$b, tag=$y)",
        );
        let tags = found
            .iter()
            .map(|row| row.splitn(3, ' ').last().unwrap().to_string());
        let expected = edges.iter().map(|[a, b]| format!("t{a} t{b}"));
        assert_eq!(
            sorted(tags.collect()),
            sorted(expected.collect()),
            "{files:?}"
        );
        let told = receipt.remarks.join("\n");
        assert_eq!(
            told.contains("no row"),
            files.iter().any(|(_, text)| text.contains("Y,Z")),
            "{told}\n{files:?}"
        );
        respelled += u32::from(told.contains("to meet those"));
        joined += u32::from(told.contains("are joined"));
    }
    assert!(
        respelled > effort(600) / 4 && joined > effort(600) / 10,
        "{respelled} {joined}"
    );
}

#[test]
fn a_table_in_several_files_gives_what_it_gives_in_one() {
    let mut namings = [0; 3];
    for seed in 0..u64::from(effort(600)) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let has_ids = random.bool();
        let variety = random.usize(2..16);
        let row = |_| {
            let name = random.usize(..variety);
            let id = if random.u8(..3) == 0 {
                random.usize(..4 * variety)
            } else {
                name
            };
            let value = if random.u8(..6) == 0 {
                "v".into()
            } else {
                ["".into(), format!("v{id}")][random.usize(..2)].clone()
            };
            format!(
                "{}n{name},{value}\n",
                if has_ids {
                    format!("{id},")
                } else {
                    String::new()
                }
            )
        };
        let lines: Vec<String> = (0..6).map(row).collect();
        let table = |lines: &[String]| {
            format!(
                "{}name,value\n{}",
                if has_ids { "id," } else { "" },
                lines.concat()
            )
        };
        let (whole, receipt) = load_all(&[("t.csv", &table(&lines))]);
        let parts: Vec<String> = lines.chunks(random.usize(1..5)).map(table).collect();
        let parts: Vec<(&str, &str)> = parts.iter().map(|text| ("t.csv", &**text)).collect();
        let text = whole.snapshot().to_text();
        assert_eq!(load_all(&parts).0.snapshot().to_text(), text, "{parts:?}");
        assert_eq!(
            receipt.tallies[0].vertices as u64,
            whole.count(State::Deserialised)
        );
        namings[usize::from(text.contains("Attribute(name"))
            + usize::from(!text.contains("Name="))] += 1;
    }
    assert!(
        namings.iter().all(|&count| count > effort(600) / 30),
        "{namings:?}"
    );
}

#[test]
fn the_tally_of_any_table_is_what_the_workspace_has() {
    for seed in 0..u64::from(effort(300)) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut text = String::from("name,source,target,parent\n");
        for _ in 0..random.usize(1..12) {
            let [a, b] = [0; 2].map(|_| random.usize(..9));
            let parent =
                [String::new(), format!("{}", a + random.usize(1..4))][random.usize(..2)].clone();
            text += &*if random.bool() {
                format!("{a},,,{parent}\n")
            } else {
                format!(",{a},{b}.0,{parent}\n")
            };
        }
        let (workspace, receipt) = load_all(&[("t.csv", &text)]);
        let count = |pattern: &str| rows(&workspace, &format!("$x = {pattern}")).len();
        let tally = &receipt.tallies[0];
        assert_eq!(
            (tally.edges, tally.containers),
            (count("Edge()"), count("Metavertex()")),
            "{text}"
        );
        assert_eq!(
            (tally.vertices + tally.edges + tally.containers) as u64,
            workspace.count(State::Deserialised),
            "{text}"
        );
    }
}

#[test]
fn json_files_of_one_kind_are_named_alike_and_others_add_to_each_other() {
    let month = |sales: u8| format!(r#"[{{"name": "ann", "sales": {sales}}}]"#);
    let (workspace, receipt) = load_all(&[("jan.json", &month(3)), ("feb.json", &month(4))]);
    assert_eq!(
        rows(&workspace, "Vertex(Attribute(name, ann), sales=$n)"),
        ["3", "4"]
    );
    assert!(receipt.remarks[0].contains("jan.json and feb.json: records that share a name"));
    let (workspace, _) = load_all(&[
        ("jan.json", &month(3)),
        ("ages.json", r#"{"name": "ann", "age": 7}"#),
    ]);
    assert_eq!(
        workspace.snapshot().to_text(),
        "Vertex(Name=ann, age=7, sales=3)\n"
    );
}

#[test]
fn ids_stay_as_they_are_where_nothing_is_lost() {
    let unrelated = load_all(&[
        ("users.csv", "id,a\n1,x\n"),
        ("parts.csv", "id,b\n7,x\nP1,y\n"),
    ]);
    assert_eq!(
        unrelated.0.snapshot().to_text(),
        "Vertex(Name=1, a=x)\nVertex(Name=\"7\", b=x)\nVertex(Name=P1, b=y)\n"
    );
    assert_eq!(unrelated.1.remarks, [""; 0]);
    assert_eq!(
        text_of("t.csv", "name\n1.0\n2.0\n"),
        "Vertex(Name=\"1.0\")\nVertex(Name=\"2.0\")\n"
    );
    assert_eq!(text_of("t.csv", "name\n1\n1.0\n1.1\n").lines().count(), 3);
    assert_eq!(
        text_of("t.csv", "id,x\n1,a\n1.0,b\n")
            .matches("Name=")
            .count(),
        2
    );
    assert_eq!(
        text_of("t.csv", "id,x\n-1,a\n9223372036854775807,b\n")
            .matches("Name=")
            .count(),
        2
    );
    let typed_apart = [
        ("a.csv", "name,v\nann,1.10\nbob,x\n"),
        ("b.csv", "name,v\nann,1.1\n"),
    ];
    for files in [typed_apart, [typed_apart[1], typed_apart[0]]] {
        assert_eq!(load_all(&files).0.count(State::Deserialised), 3);
    }
    let departments = text_of("t.csv", "id,name,parent\n1,ann,2\n2,bob,30\n3,cy,40\n");
    assert!(
        departments.starts_with("Metavertex(Name=\"2\","),
        "{departments}"
    );
    let staff = text_of("t.csv", "id,name,parent\n1,ann,1\n2,bob,1\n");
    assert_eq!(
        staff,
        "Metavertex(Name=ann, id=1,\n  Vertex(Name=bob, id=2))\n"
    );
}

#[test]
fn parents_are_ids_only_where_that_makes_a_hierarchy() {
    let nesting = |files: &[(&str, &str)]| {
        let (workspace, receipt) = load_all(files);
        (
            sorted(rows(&workspace, "In($outer, $inner = Element())")).join(", "),
            receipt.remarks.join("\n"),
        )
    };
    let staff = |rows: &str| format!("id,name,parent\n{rows}");
    let tree = staff("1,root,\n2,a,1\n3,b,2\n4,c,98\n5,d,99\n");
    assert_eq!(
        nesting(&[("t.csv", &tree)]).0,
        "a root, b a, b root, c 98, d 99"
    );
    assert!(
        Import::new()
            .read("t.csv", tree.into())
            .unwrap()
            .source
            .text()
            .contains(r#"Metavertex(Name="root", Vertex"#)
    );
    let (cyclic, remarks) = nesting(&[("t.csv", &staff("1,ann,2\n2,bob,1\n"))]);
    assert!(
        cyclic == "ann 2, bob 1" && remarks.contains("2 of 2 could be the ids of rows"),
        "{remarks}"
    );
    let in_departments = staff("1,ann,1\n2,bob,1\n3,cy,2\n");
    for other in [
        ("d.csv", "id,floor\n1,3\n2,4\n"),
        (
            "d.mg",
            r#"Metagraph(Name=g, Vertex(Name="1")) Vertex(Name="2")"#,
        ),
    ] {
        let (found, _) = nesting(&[("t.csv", &in_departments), other]);
        assert!(
            ["ann 1", "bob 1", "cy 2"]
                .iter()
                .all(|own| found.contains(own)),
            "{found}"
        );
    }
    let by_department = Import::new().column(Column::Parent, "dept");
    let workspace = import(
        by_department,
        "t.csv",
        in_departments.replace("parent", "dept"),
    )
    .unwrap()
    .0;
    assert_eq!(
        rows(&workspace, r#"In("1", $x = Vertex())"#),
        ["ann", "bob"]
    );
    let parts = [staff("1,root,\n2,misc,1\n"), staff("3,top,\n4,misc,3\n")];
    assert_eq!(
        nesting(&[("a.csv", &parts[0]), ("b.csv", &parts[1])]).0,
        "2 1, 4 3"
    );
    assert!(
        refusal(
            "t.csv",
            "name,parent,size\nsrc,,1\nlib,,2\nutil,src,3\nutil,lib,4\n"
        )
        .contains("two values")
    );
}

#[test]
fn a_log_of_edges_in_several_files_gives_what_it_gives_in_one() {
    for seed in 0..u64::from(effort(200)) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let row = |_| {
            format!(
                "{},{},{},{}\n",
                random.u8(..3),
                random.u8(..3),
                random.bool(),
                random.u8(..2)
            )
        };
        let lines: Vec<String> = (0..12).map(row).collect();
        let table = |lines: &[String]| format!("source,target,directed,amount\n{}", lines.concat());
        let parts: Vec<String> = lines.chunks(random.usize(1..7)).map(table).collect();
        let whole = text_of("t.csv", table(&lines));
        assert_eq!(whole.matches("Edge(").count(), 12);
        let parts: Vec<(&str, &str)> = parts.iter().map(|text| ("t.csv", &**text)).collect();
        assert_eq!(load_all(&parts).0.snapshot().to_text(), whole, "{parts:?}");
    }
    let (pairs, receipt) = load_all(&[("a.edges", "1 2\n"), ("b.edges", "1 2\n")]);
    assert!(pairs.count(State::Deserialised) == 3 && receipt.remarks[0].contains("is one edge"));
    let (more_columns, _) = load_all(&[
        ("a.csv", "from,to,km\na,b,1\n"),
        ("b.csv", "from,to,toll\na,b,2\n"),
    ]);
    assert!(
        more_columns
            .snapshot()
            .to_text()
            .ends_with("Edge(vS=a, vE=b, km=1, toll=2)\n")
    );
}

#[test]
fn a_served_file_never_has_its_rows_twice() {
    let load = |workspace: &mut Workspace, files: &[(&str, &str)]| {
        let sources = files
            .iter()
            .map(|&(name, text)| Import::new().read(name, text.into()).unwrap().source);
        workspace
            .load_changes(sources)
            .map(drop)
            .map_err(|error| error.to_string())
    };
    let first = ("t.csv", "id,n\n1,3\n2,4\n");
    for (files, cause) in [
        (
            &[("t.csv", "id,n\n1,3\n2,4\n1,5\n")][..],
            "different rows now share a name",
        ),
        (
            &[first, ("more.csv", "id,m\n2,1\nx,1\n")],
            "between integers and text",
        ),
    ] {
        let mut workspace = Workspace::new();
        load(&mut workspace, &[first]).unwrap();
        assert!(load(&mut workspace, files).unwrap_err().contains(cause));
        assert_eq!(workspace.count(State::Deserialised), 2);
    }
}

#[test]
fn an_id_of_two_rows_means_neither_and_a_chosen_type_wins() {
    let edges = ("e.csv", "source,target\n1,2\n");
    let (workspace, receipt) = load_all(&[
        ("a.csv", "id,name\n1,ann\n2,bob\n"),
        ("b.csv", "id,name,n\n1,tea,5\n"),
        edges,
    ]);
    assert_eq!(rows(&workspace, "Edge($a, $b)"), ["1 bob"]);
    assert!(
        receipt.remarks[0].contains("several rows could be meant"),
        "{:?}",
        receipt.remarks
    );
    let nodes = Import::new()
        .column(Column::Text, "id")
        .read("n.csv", "id\n1\n2\n".into())
        .unwrap();
    let mut workspace = Workspace::new();
    workspace
        .load_sources([
            Import::new().read(edges.0, edges.1.into()).unwrap().source,
            nodes.source,
        ])
        .unwrap();
    assert_eq!(
        workspace.snapshot().to_text(),
        "Vertex(Name=\"1\")\nVertex(Name=\"2\")\nEdge(vS=\"1\", vE=\"2\")\n"
    );
}

#[test]
fn an_edit_of_one_file_moves_the_edges_of_another() {
    let mut workspace = Workspace::new();
    for (nodes, edge) in [("1,ann\n2,bob", "ann bob"), ("1,ann\n2,cy", "ann cy")] {
        let files = [
            ("n.csv", format!("id,name\n{nodes}\n")),
            ("e.csv", "source,target\n1,2\n".into()),
        ];
        let sources = files.map(|(name, text)| {
            Import::new()
                .read(name, text.into())
                .unwrap()
                .source
                .mirrored()
        });
        assert_eq!(workspace.load_changes(sources).unwrap().tallies.len(), 2);
        assert_eq!(rows(&workspace, "Edge($a, $b)"), [edge]);
        assert_eq!(workspace.count(State::Deserialised), 3);
    }
}

#[test]
fn rdf_in_several_files_gives_what_it_gives_in_one() {
    let canonical = |workspace: &Workspace| {
        let attributes = r#"Vertex(Name=$s, Attribute($key, $value))"#;
        let literals = "Edge(Name=$p, $s, $o), $o = Vertex(lexical=$text)";
        let without_handle = |row: String| {
            row.split(' ')
                .filter(|word| !word.starts_with('#'))
                .collect::<String>()
        };
        let literals = rows(workspace, literals)
            .into_iter()
            .map(without_handle)
            .collect();
        let in_default = rows(workspace, "Edge(Name=$p, $s, $o, default_graph=true)");
        (
            [rows(workspace, attributes), literals, in_default].map(sorted),
            workspace.count(State::Deserialised),
        )
    };
    let mut hard = 0;
    for seed in 0..u64::from(effort(200)) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let quad = |_| {
            let object = ["\"a\"", "\"b\"", "\"a\"@en", "<x:o>", "<x:o> <x:g>"][random.usize(..5)];
            format!(
                "<x:s{}> <x:p{}> {object} .\n",
                random.u8(..2),
                random.u8(..2)
            )
        };
        let quads: Vec<String> = (0..7).map(quad).collect();
        let parts: Vec<String> = quads
            .chunks(random.usize(1..5))
            .map(<[String]>::concat)
            .collect();
        let parts: Vec<(&str, &str)> = parts.iter().map(|text| ("t.nq", &**text)).collect();
        let whole = canonical(&load_all(&[("t.nq", &quads.concat())]).0);
        assert_eq!(canonical(&load_all(&parts).0), whole, "{parts:?}");
        hard += u32::from(whole.0.iter().all(|rows| !rows.is_empty()));
    }
    assert!(hard > 2, "{hard}");
}

#[test]
fn a_prefixed_reference_meets_its_row_although_pandas_has_written_it_as_a_float() {
    let folder = tempfile::tempdir().unwrap();
    let program = r#"Import("o.csv", Prefix=o, Column(user, Prefix=u)) Import("o.json", Column(user, Prefix=u))"#;
    for (name, text) in [
        ("o.csv", "id,user\n1,7.0\n2,\n"),
        ("o.json", r#"{"user": 8.0}"#),
        ("t.mg", program),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let mut workspace = Workspace::new();
    workspace
        .load_sources([Import::new()
            .read_path(folder.path().join("t.mg"))
            .unwrap()
            .source])
        .unwrap();
    assert_eq!(rows(&workspace, "Vertex(user=$user)"), ["u7", "u8"]);
}
