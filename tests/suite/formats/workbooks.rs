//! Workbooks, written here cell by cell. `tests/saved_files.py` has those that other programs write.

use super::*;
use metarete::ColumnType;
use std::io::{Cursor, Write};

/// A cell is text, or `n:` a number, `d:` a date's number, `h:` a duration's, `b:` a boolean, `e:` an error or `f:` a formula.
fn cell(place: &str, written: &str) -> String {
    match written.split_once(':') {
        _ if written.is_empty() => String::new(),
        Some(("n", number)) => format!(r#"<c r="{place}"><v>{number}</v></c>"#),
        Some(("d", days)) => format!(r#"<c r="{place}" s="1"><v>{days}</v></c>"#),
        Some(("h", days)) => format!(r#"<c r="{place}" s="2"><v>{days}</v></c>"#),
        Some((kind @ ("b" | "e"), value)) => {
            format!(r#"<c r="{place}" t="{kind}"><v>{value}</v></c>"#)
        }
        Some(("f", formula)) => format!(r#"<c r="{place}"><f>{formula}</f></c>"#),
        _ => format!(
            r#"<c r="{place}" t="inlineStr"><is><t xml:space="preserve">{written}</t></is></c>"#
        ),
    }
}

/// Rows are parted by `/` and cells by `|`.
fn sheet(rows: &str, more: &str) -> String {
    let row = |(number, row): (usize, &str)| {
        let cells = ('A'..)
            .zip(row.split('|'))
            .map(|(column, own)| cell(&format!("{column}{number}"), own));
        format!(r#"<row r="{number}">{}</row>"#, cells.collect::<String>())
    };
    let rows: String = (1..).zip(rows.split(" / ")).map(row).collect();
    format!("<worksheet><sheetData>{rows}</sheetData>{more}</worksheet>")
}

/// Each sheet is the attributes that name it, and its XML.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let each = |item: &dyn Fn(usize) -> String| (0..sheets.len()).map(item).collect::<String>();
    let listed = each(&|at| format!(r#"<sheet {} sheetId="{at}" r:id="r{at}"/>"#, sheets[at].0));
    let related = each(&|at| {
        format!(
            r#"<Relationship Id="r{at}" Type="{RELATIONS}/worksheet" Target="worksheets/s{at}.xml"/>"#
        )
    });
    let mut parts = vec![
        ("_rels/.rels".into(), format!(r#"<Relationships><Relationship Id="r" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#)),
        ("xl/workbook.xml".into(), format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{listed}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{related}</Relationships>")),
        ("xl/styles.xml".into(), r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="46"/></cellXfs></styleSheet>"#.into()),
    ];
    parts.extend(
        sheets
            .iter()
            .enumerate()
            .map(|(at, own)| (format!("xl/worksheets/s{at}.xml"), own.1.to_string())),
    );
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        archive
            .start_file(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn one(rows: &str) -> Vec<u8> {
    workbook(&[(r#"name="Data""#, &sheet(rows, ""))])
}

#[test]
fn cells_keep_their_types() {
    let book = one(
        "name|zip|n|x|on|at|lasts|ok|note / a|10115|n:2|n:1.234|d:45292|d:45292|h:1.5|b:1|1,5 \"in\"\nall / \
                    n:7|01067|n:3|n:1e-7|d:45293|d:45292.75|d:0.375|b:0|",
    );
    let expected = r#"Vertex(Name=a, at=@2024-01-01T00:00:00Z, lasts=1d12h, n=2, note="1,5 \"in\"\nall", ok=true, on=@2024-01-01, x=1.234, zip="10115")
Vertex(Name="7", at=@2024-01-01T18:00:00Z, lasts=9h, n=3, ok=false, on=@2024-01-02, x=1e-7, zip="01067")
"#;
    assert_eq!(text_of("t.xlsx", book.clone()), expected);
    assert_eq!(text_of("t.csv", book), expected);
    let as_text = one("name|n / a|12");
    assert!(remarks_on("t.xlsx", as_text.clone()).contains("looks like numbers"));
    let converted = import(
        Import::new().column_type("n", ColumnType::Int),
        "t.xlsx",
        as_text,
    )
    .unwrap()
    .0;
    assert_eq!(converted.attribute("a", "n"), Some(12.into()));
}

#[test]
fn a_sheet_as_people_lay_it_out_gives_the_clean_result() {
    let expected = "Vertex(Name=a, on=@2024-01-01, zone=x)\nVertex(Name=b, zone=x)\n";
    let merged = r#"<mergeCells><mergeCell ref="B2:B3"/></mergeCells>"#;
    for (rows, more, remark) in [
        ("name|zone|on / a|x|d:45292 / b|x", "", ""),
        (
            " / |Sensors /  / |Name|Zone||On / |a|x||d:45292 /  / |b|x",
            "",
            "taken from line 4",
        ),
        (
            "name|zone|on / a|x|d:45292 / b",
            merged,
            "merged over several rows counts in each of them: 1 cell, the first at B2",
        ),
        (
            "name|zone|on / a|x|d:45292 / b|x|e:#N/A",
            "",
            "read as empty: 1 cell, the first at C3",
        ),
        (
            "name|zone|on / a|x|d:45292 / b|x|f:C2+1",
            "",
            "never been computed",
        ),
    ] {
        let book = workbook(&[(r#"name="Data""#, &sheet(rows, more))]);
        let (workspace, remarks) = import(Import::new(), "t.xlsx", book).unwrap();
        assert_eq!(workspace.snapshot().to_text(), expected, "{rows}");
        assert!(
            remarks.contains(remark) && remarks.is_empty() == remark.is_empty(),
            "{remarks}"
        );
    }
    let mixed = one("name|on / a|d:45292 / b|open");
    assert!(remarks_on("t.xlsx", mixed.clone()).contains(r#"because of "open" on line 3"#));
    let without = import(Import::new().missing("open"), "t.xlsx", mixed)
        .unwrap()
        .0;
    assert!(without.attribute("a", "on").unwrap().as_date().is_some());
    assert!(refusal("t.xlsx", one("source|target|note / a|b|x\ny / c")).contains("t.xlsx:3:"));
}

#[test]
fn the_sheet_is_the_first_with_data_or_the_one_that_is_named() {
    let [empty, a, b, c] = ["", "name / a", "name / b", "name / c"].map(|rows| sheet(rows, ""));
    let book = workbook(&[
        (r#"name="Old" state="hidden""#, &a),
        (r#"name="Cover""#, &empty),
        (r#"name="B""#, &b),
        (r#"name="C""#, &c),
    ]);
    let read = |options: Import| {
        import(options, "t.xlsx", book.clone())
            .map(|(own, remarks)| (own.snapshot().to_text(), remarks))
    };
    let (text, remarks) = read(Import::new()).unwrap();
    assert!(
        text == "Vertex(Name=b)\n"
            && remarks.contains("only the sheet `B`")
            && remarks.contains("--sheet")
    );
    for wanted in ["C", "c", "4"] {
        assert_eq!(
            read(Import::new().sheet(wanted)).unwrap(),
            ("Vertex(Name=c)\n".into(), String::new())
        );
    }
    assert!(
        read(Import::new().sheet("D"))
            .unwrap_err()
            .to_string()
            .contains("its sheets are `Old`, `Cover`, `B`, `C`")
    );
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.xlsx"), &book).unwrap();
    std::fs::write(
        folder.path().join("t.mg"),
        r#"Import("t.xlsx", Sheet=C) Import("t.xlsx", Sheet=Old)"#,
    )
    .unwrap();
    let mut workspace = Workspace::new();
    workspace
        .load_sources([Import::new()
            .read_path(folder.path().join("t.mg"))
            .unwrap()
            .source])
        .unwrap();
    assert_eq!(
        workspace.snapshot().to_text(),
        "Vertex(Name=c)\nVertex(Name=a)\n"
    );
}

#[test]
fn a_far_cell_costs_nothing_and_a_damaged_workbook_is_refused() {
    let far = sheet("name / a", "").replace(
        "</sheetData>",
        &format!(
            r#"<row r="1048576">{}</row></sheetData>"#,
            cell("XFD1048576", "x")
        ),
    );
    assert!(text_of("t.xlsx", workbook(&[(r#"name="Data""#, &far)])).contains("Name=a"));
    let book = one("name|n / a|n:1");
    let mut refused = 0;
    for at in (0..book.len()).step_by(7) {
        let mut damaged = book.clone();
        damaged[at] ^= 0x55;
        match import(Import::new(), "t.xlsx", damaged) {
            Ok((workspace, _)) => {
                assert_eq!(workspace.snapshot().to_text(), "Vertex(Name=a, n=1)\n")
            }
            Err(error) => refused += usize::from(error.to_string().contains("t.xlsx")),
        }
    }
    assert!(refused > 20);
    // The archive's own list says that a part unpacks to 4 GB.
    let mut bomb = book.clone();
    let entry = bomb
        .windows(4)
        .rposition(|mark| mark == b"PK\x01\x02")
        .unwrap();
    bomb[entry + 24..entry + 28].copy_from_slice(&4_000_000_000u32.to_le_bytes());
    assert!(refusal("t.xlsx", bomb).contains("beyond the limit"));
}
