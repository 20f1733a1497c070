//! Packed files, YAML, loose JSON, and files of kinds that are not read.

use super::*;
use crate::support::command::{finish, metarete};
use std::io::Write;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

#[test]
fn gzip_goes_around_any_format() {
    for (name, text) in [
        ("t.csv", "name\na\n"),
        ("t.mg", "Vertex(Name=a)"),
        ("t.json", r#"{"name": "a"}"#),
    ] {
        assert_eq!(
            text_of(&format!("{name}.GZ"), gzip(text.as_bytes())),
            "Vertex(Name=a)\n"
        );
        assert_eq!(text_of(name, gzip(text.as_bytes())), "Vertex(Name=a)\n");
    }
    assert_eq!(
        text_of("t.csv.gz", [gzip(b"name\na\n"), gzip(b"b\n")].concat())
            .lines()
            .count(),
        2
    );
    let packed = gzip(b"name\na\n");
    assert!(refusal("t.csv.gz", &packed[..packed.len() - 5]).contains("cut short"));
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("e.txt.gz"), gzip(b"1 2\n")).unwrap();
    let run = |arguments: &[&str]| finish(&mut metarete(folder.path(), arguments), "");
    assert_eq!(
        run(&["convert", "e.txt.gz", "e.nq.gz", "--into", "m"]).status,
        0
    );
    assert!(
        std::fs::read(folder.path().join("e.nq.gz"))
            .unwrap()
            .starts_with(b"\x1F\x8B")
    );
    assert!(
        run(&["run", "e.nq.gz", "--show"])
            .out
            .contains("Metavertex(Name=m,\n  Edge(vS=1, vE=2))")
    );
    assert_eq!(run(&["fmt", "e.txt.gz"]).status, 2);
}

#[test]
fn a_file_that_unpacks_without_end_is_refused_at_its_start() {
    // It would give 40 GiB.
    let endless = gzip(&vec![b'a'; 4 << 20]).repeat(10_000);
    assert!(refusal("t.csv.gz", endless).contains("unpacks beyond the limit, which is 256 MiB"));
}

#[test]
fn a_file_of_another_kind_gets_one_error_that_names_it() {
    let noise: Vec<u8> = (0..2000u32)
        .map(|at| (at.wrapping_mul(2_654_435_761) >> 13) as u8)
        .collect();
    let files: [(&str, &[u8], &str); 16] = [
        ("t.parquet", b"PAR1\x15\x04", "a Parquet file"),
        ("t.csv", b"%PDF-1.7\n", "a PDF document"),
        (
            "t.csv",
            b"<!DOCTYPE html>\n<html><body>Not found</body></html>",
            "an HTML page",
        ),
        (
            "t.csv",
            b"version https://git-lfs.github.com/spec/v1\noid sha256:1\n",
            "Git LFS pointer",
        ),
        ("t.csv", b"[{\"a\": 1}]", "--from json"),
        ("t.json", b"<graphml><graph/></graphml>", "--from graphml"),
        ("t.xml", b"<orders><order/></orders>", "XML that is neither"),
        ("t.owl", b"<Ontology><Declaration/></Ontology>", "OWL/XML"),
        ("t.gml", b"graph [\n  node [ id 0 ]\n]\n", "a GML graph"),
        ("t.dot", b"digraph G {\n a -> b;\n}\n", "Graphviz"),
        ("t.net", b"*Vertices 2\n1 \"a\"\n", "a Pajek network"),
        (
            "t.mtx",
            b"%%MatrixMarket matrix coordinate\n2 2 1\n1 2\n",
            "Matrix Market",
        ),
        ("t.dat", b"name,age\nann,3\n", "--from csv"),
        ("t.xlsx", b"name,age\nann,3\n", "--from csv"),
        ("t.zip", b"PK\x03\x04", "a zip archive"),
        ("t.bin", &noise, "binary data"),
    ];
    for (name, bytes, kind) in files {
        let message = refusal(name, bytes);
        let errors = message
            .lines()
            .filter(|line| line.starts_with("error"))
            .count();
        assert!(
            errors == 1 && message.contains(kind) && message.contains("--from"),
            "{name}: {message}"
        );
    }
}

#[test]
fn yaml_gives_what_its_json_gives() {
    let yaml = "# orders
- &first
  id: 1
  country: NO
  zip: 01067
  n: [0x10, +2, 1e3, .5, '3']
  gone: ~
  note: |
    two
    lines
- <<: *first
  id: 2
  lines:
    - {n: 1, ok: True}
";
    let shared =
        r#""country": "NO", "zip": "01067", "n": [16, 2, 1e3, 0.5, "3"], "note": "two\nlines\n""#;
    let json = format!(
        r#"[{{"id": 1, {shared}}}, {{"id": 2, {shared}, "lines": [{{"n": 1, "ok": true}}]}}]"#
    );
    assert_eq!(text_of("t.yaml", yaml), text_of("t.json", json));
    assert_eq!(
        text_of("t.yml", "name: a\n---\nname: b\n---\n"),
        "Vertex(Name=a)\nVertex(Name=b)\n"
    );
    assert!(remarks_on("t.yml", "python: [3.1, 3.10]").contains("`--type python=text`"));
    let laughs: String = (1..12)
        .map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(10)))
        .collect();
    for (text, cause) in [
        (format!("a0: &a0 x\n{laughs}"), "beyond the limit"),
        ("a: 1\n\nb: 2\nb: 3\n".into(), "4 | b: 3"),
        ("a: [1\nb: 2\n".into(), "t.yaml:2:"),
        ("a: &a [*a]\n".into(), "inside what it refers to"),
        ("- ".repeat(200), "nested more than"),
    ] {
        let message = refusal("t.yaml", text);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn loose_json_is_read_with_a_note_and_its_strings_stay() {
    let text = "// people\n[{\"name\": \"NaN, // ]\", \"a\": -Infinity, /* \n */ \"b\": [1,],},]";
    assert_eq!(
        text_of("t.json", text),
        "Vertex(Name=\"NaN, // ]\", b=[1])\n"
    );
    assert_eq!(remarks_on("t.json", text).lines().count(), 3);
    assert!(refusal("t.json", "[NaN,\n{\"a\": }]").contains("t.json:2:"));
}

#[test]
fn a_line_break_in_a_cell_is_kept_or_told_of() {
    let cell = |text: &str, options: Import| {
        let (workspace, remarks) =
            import(options, "t.csv", format!("name,note\r\na,\"{text}\"\r\n")).unwrap();
        (
            workspace.attribute("a", "note").unwrap().to_string(),
            remarks.contains("line break"),
        )
    };
    for (written, read) in [
        ("x\ny", "x\ny"),
        ("x\ry", "x\ry"),
        ("x\r\ny", "x\ny"),
        ("x\n", "x"),
    ] {
        assert_eq!(cell(written, Import::new()), (read.into(), written != read));
        assert_eq!(
            cell(written, Import::new().verbatim(true)),
            (written.into(), false)
        );
    }
}
