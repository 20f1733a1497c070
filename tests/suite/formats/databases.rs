//! The tables for Neo4j and ArangoDB. Neither is at hand, so these hold the tables to their manuals:
//! <https://neo4j.com/docs/operations-manual/current/import/full-import/> for the header's types, `:IGNORE`, arrays and
//! RFC 4180, and <https://docs.arangodb.com/stable/components/tools/arangoimport/examples-json/>.

use crate::support::{loaded, rows};
use metarete::{Export, Format, Import, Workspace};

const DATA: &str = r#"
    Vertex(Name=ada, phone="+49 1", share="50%", quote="say \"hi\", C:\\", lines="a\nb", firstName=" A ", zip="01067",
      price=19.90dec, born=@1815-12-10, wait=90s, tags=[x, y], size=1, wide=9007199254740993, id=7dec)
    Vertex(Name=5, zip=1067, size=2.5, wide=0.5, phone="", tags=[])"#;

fn read(format: Format, tables: [&str; 2]) -> Workspace {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in format.tables().unwrap().into_iter().zip(tables) {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let mut workspace = Workspace::new();
    workspace
        .load_stopped([Import::new().read_path(folder.path()).unwrap().source])
        .unwrap();
    workspace
}

#[test]
fn neo4j_gets_text_as_it_is_and_a_type_for_each_column() {
    let exported = loaded(DATA)
        .snapshot()
        .export(Export::new(Format::Neo4j))
        .unwrap();
    let mut reader = csv::Reader::from_reader(exported.text.as_bytes());
    let titles = reader.headers().unwrap().clone();
    let records: Vec<_> = reader.records().map(Result::unwrap).collect();
    let column = |wanted: &str| -> Vec<&str> {
        let at = titles
            .iter()
            .position(|title| title == wanted)
            .unwrap_or_else(|| panic!("{wanted}: {titles:?}"));
        records.iter().map(|record| &record[at]).collect()
    };
    for (title, cells) in [
        ("name", ["ada", "5"]),
        ("phone", ["+49 1", ""]),
        ("share", ["50%", ""]),
        ("quote", [r#"say "hi", C:\"#, ""]),
        ("lines", ["a\nb", ""]),
        ("firstName", [" A ", ""]),
        ("zip", ["01067", "1067"]),
        ("price:double", ["19.90", ""]),
        ("size:double", ["1", "2.5"]),
        ("wide", ["9007199254740993", "0.5"]),
        ("born:date", ["1815-12-10", ""]),
        ("wait:duration", ["PT1M30S", ""]),
        ("tags:string[]", ["x;y", ""]),
        ("attributes", [r#"{"id":7}"#, ""]),
    ] {
        assert_eq!(column(title), cells);
    }
    assert_eq!(titles.iter().next_back(), Some("exact:IGNORE"));
}

#[test]
fn arangodb_gets_plain_json_values() {
    let exported = loaded(DATA)
        .snapshot()
        .export(Export::new(Format::ArangoDb))
        .unwrap();
    let first: serde_json::Value =
        serde_json::from_str(exported.text.lines().next().unwrap()).unwrap();
    let found =
        ["phone", "share", "price", "born", "wait"].map(|key| first["attributes"][key].clone());
    assert_eq!(
        serde_json::json!(found),
        serde_json::json!(["+49 1", "50%", 19.9, "1815-12-10", "PT1M30S"])
    );
    assert_eq!(first["_key"], "1");
}

#[test]
fn exact_values_come_back_unless_the_plain_one_has_been_edited() {
    let original = loaded(DATA).snapshot();
    for format in [Format::Neo4j, Format::ArangoDb] {
        let exported = original.export(Export::new(format)).unwrap();
        let links = exported.links.unwrap();
        assert_eq!(
            read(format, [&exported.text, &links]).snapshot().to_text(),
            original.to_text()
        );
        let edited = read(
            format,
            [&exported.text.replacen("19.90", "21.5", 1), &links],
        );
        assert_eq!(rows(&edited, "Vertex(price=$p)"), ["21.5"]);
    }
}

#[test]
fn tables_with_the_cells_of_the_plain_layout_still_load() {
    let nodes = "id:ID,:LABEL,name,directed:boolean,key,definition,attributes,phone,share,n:long\n1,Vertex,a,,,,,'+49 1,'%2250%25,3\n";
    let workspace = read(
        Format::Neo4j,
        [nodes, ":START_ID,:END_ID,:TYPE,position:long\n"],
    );
    assert_eq!(
        ["phone", "share", "n"].map(|key| workspace.attribute("a", key).unwrap()),
        ["+49 1".into(), "\"50%".into(), 3.into()]
    );
    let vertices = r#"{"_key":"1","id":1,"kind":"Vertex","name":"a","attributes":{"price":{"mg":"19.90dec"}}}"#;
    assert_eq!(
        rows(&read(Format::ArangoDb, [vertices, ""]), "Vertex(price=$p)"),
        ["19.90"]
    );
}
