use crate::metagraphs::{canonical, handles_by_age, metagraph};
use crate::support::{command::run, loaded, seeded};
use metarete::{Export, Format, Import, Workspace};
use proptest::prelude::*;

const LOSSLESS: [&str; 12] = [
    "mg", "json", "jsonl", "ron", "graphml", "turtle", "ntriples", "trig", "nquads", "flat",
    "neo4j", "arangodb",
];

fn through(workspace: &Workspace, format: Format) -> Workspace {
    let exported = workspace
        .snapshot()
        .export(Export::new(format).agents(true))
        .unwrap();
    assert_eq!(exported.left_out, [""; 0]);
    let imported = match format.tables() {
        None => Import::new()
            .format(format)
            .read("file", exported.text.clone().into()),
        Some(tables) => {
            let folder = tempfile::tempdir().unwrap();
            std::fs::write(folder.path().join(tables[0]), &exported.text).unwrap();
            std::fs::write(folder.path().join(tables[1]), exported.links.unwrap()).unwrap();
            Import::new().read_path(folder.path())
        }
    };
    let mut back = Workspace::new();
    let loaded = imported
        .map_err(metarete::Error::from)
        .and_then(|imported| back.load_stopped([imported.source]));
    loaded.unwrap_or_else(|error| panic!("{format}: {error}\n{}", exported.text));
    back
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn any_metagraph_comes_back_from_each_lossless_format(seed: u64) {
        let workspace = metagraph(seed);
        for format in LOSSLESS {
            let back = through(&workspace, format.parse().unwrap()).snapshot();
            prop_assert_eq!(canonical(&back), canonical(&workspace.snapshot()), "{}", format);
            prop_assert_eq!(handles_by_age(&back), handles_by_age(&workspace.snapshot()), "{}", format);
        }
    }
}

#[test]
fn rdf_comes_back_through_the_notation_as_the_same_quads() {
    let quads = |text: &str| {
        let mut all: Vec<String> = oxttl::TriGParser::new()
            .for_slice(text)
            .map(|quad| quad.unwrap().to_string())
            .collect();
        let without_labels = |quad: &str| {
            quad.split(' ')
                .map(|word| if word.starts_with("_:") { "_" } else { word })
                .collect::<Vec<_>>()
                .join(" ")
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
    let out = through(&workspace, Format::Mg)
        .snapshot()
        .export(Format::TriG)
        .unwrap()
        .text;
    assert!(quads(text).len() > 20);
    assert_eq!(quads(&out), quads(text), "{out}");
    assert_eq!(
        canonical(&through(&workspace, Format::Turtle).snapshot()),
        canonical(&workspace.snapshot())
    );
}

#[test]
fn a_table_keeps_formulas_text_and_says_what_it_leaves_out() {
    let workspace =
        loaded("Metavertex(Name=m, Vertex(Name=a, note=\"=1+1\", n=-2)) Edge(a, b, w=0.5)");
    let table = workspace.snapshot().export(Format::Csv).unwrap().text;
    assert_eq!(
        table,
        "name,source,target,directed,parent,n,note,w\nm,,,,,,,\na,,,,m,-2,'=1+1,\n,a,b,false,,,,0.5\n"
    );
    assert_eq!(
        canonical(&through(&workspace, Format::Csv).snapshot()),
        canonical(&workspace.snapshot())
    );
    let flat = workspace.snapshot().export(Format::Flat).unwrap().text;
    assert!(flat.contains(",-2,'=1+1,"), "{flat}");
    let lossy = loaded("$e = Edge(a, b, tags=[1]) Edge(a, $e) Agent(Name=g)").snapshot();
    let left_out = lossy
        .export(Export::new(Format::Csv).agents(true))
        .unwrap()
        .left_out;
    assert_eq!(
        left_out,
        [
            "edges that end at an edge or an unnamed node",
            "agents",
            "the exact values or types of `tags`"
        ]
    );
}

#[test]
fn convert_runs_no_rule_and_replaces_only_its_own_folder() {
    let folder = tempfile::tempdir().unwrap();
    let [flat, other] =
        ["out", "x.xlsx"].map(|name| folder.path().join(name).display().to_string());
    for _ in 0..2 {
        assert_eq!(
            run(&["convert", "agents/plant.mg", &flat, "--to", "flat"], "").status,
            0
        );
    }
    let vertices = std::fs::read_to_string(format!("{flat}/vertices.csv")).unwrap();
    assert!(
        vertices.contains(",temp") && !vertices.contains(",alarm"),
        "{vertices}"
    );
    assert_eq!(run(&["run", &flat], "").out, "alarm on line1\n");
    for (arguments, cause) in [
        (
            &["convert", "agents/plant.mg", &flat, "--to", "neo4j"][..],
            "not a folder of just these tables",
        ),
        (
            &["run", "agents/plant.mg", "-o", &other],
            "not that of a format",
        ),
    ] {
        let finished = run(arguments, "");
        assert!(
            finished.status == 2 && finished.err.contains(cause),
            "{}",
            finished.err
        );
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}
