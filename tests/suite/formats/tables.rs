use super::*;
use metarete::Column;

const CLEAN: &str = "name,zip,area,open\nSão Paulo,01067,1521.5,true\nKöln,50667,405,false\n";

#[test]
fn a_table_as_people_save_it_gives_the_clean_result() {
    let expected = "Vertex(Name=\"São Paulo\", area=1521.5, open=true, zip=\"01067\")\nVertex(Name=Köln, area=405.0, open=false, zip=\"50667\")\n";
    let wide = |unit: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{CLEAN}")
            .encode_utf16()
            .flat_map(unit)
            .collect()
    };
    let semicolons = CLEAN.replace(',', ";");
    let variants: [(Vec<u8>, &str); 19] = [
        (CLEAN.into(), ""),
        (format!("\u{FEFF}{CLEAN}").into(), ""),
        (wide(u16::to_le_bytes, "\u{FEFF}"), ""),
        (wide(u16::to_be_bytes, ""), "UTF-16BE"),
        (
            CLEAN.chars().map(|letter| letter as u8).collect(),
            "windows-1252",
        ),
        (CLEAN.replace('\n', "\r\n").into(), ""),
        (CLEAN.replace('\n', "\r").into(), ""),
        (CLEAN.replace('\n', "\n\n,,,\n").into(), ""),
        (CLEAN.replace(',', " , ").into(), ""),
        (CLEAN.replace(',', "\t").into(), "--delimiter"),
        (CLEAN.replace(' ', "\u{A0}").into(), "--verbatim"),
        (
            CLEAN
                .replace("name,zip,area,open", "NAME,Zip,AREA,Open")
                .replace("true", "TRUE")
                .into(),
            "--verbatim",
        ),
        (semicolons.replace('.', ",").into(), "--decimal"),
        (semicolons.replace("1521.5", "1.521,5").into(), "--decimal"),
        (format!("sep=;\n{semicolons}").into(), ""),
        (CLEAN.replace("1521.5", "\"1,521.5\"").into(), "--decimal"),
        (
            format!("Towns, as of May\n\n{CLEAN}").into(),
            "--header-line",
        ),
        (format!("Towns;;;\n{semicolons}").into(), "--header-line"),
        (
            format!("Towns, zips, areas, and more\n{CLEAN}").into(),
            "--header-line",
        ),
    ];
    for (bytes, remark) in variants {
        let (workspace, remarks) =
            import(Import::new(), "t.csv", bytes.clone()).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(
            workspace.snapshot().to_text(),
            expected,
            "{}",
            String::from_utf8_lossy(&bytes)
        );
        assert!(
            remarks.contains(remark) && remarks.is_empty() == remark.is_empty(),
            "{remark}: {remarks}"
        );
    }
    assert_eq!(
        text_of("t.mg", b"Vertex(Name=\xCA\xE8\xF0\xEE\xE2)"),
        "Vertex(Name=Киров)\n"
    );
}

#[test]
fn what_is_ambiguous_or_broken_is_refused_at_its_line() {
    for (text, place, hint) in [
        ("name,n\na,\"1,234\"\n", "t.csv:2:", "--decimal"),
        ("name,n\na,1\n\nb,1,5\n", "t.csv:4:", "--delimiter"),
        ("name,n\na,\"open\nb,2\n", "t.csv:2:", "never closed"),
        (
            "name,n\na,\"he said \"hi\"\"\n",
            "t.csv:2:",
            "middle of a cell",
        ),
        (
            "name, n\na, \"x, y\"\n",
            "t.csv:2:",
            "a space stands before",
        ),
        ("name\nSmith, J\nDoe, J\n", "t.csv:2:", "the header has 1"),
        ("1.5,2.5,x\n3.5,4.5,y\n", "t.csv:1:", "--header-line"),
        ("source,target\na,\n", "t.csv:2:", "lacks an end"),
        (
            "name,n,to,from\na,1\n\"b\nc\",1\na,2\n",
            "t.csv:5:",
            "two values",
        ),
        ("", "t.csv:1:", "no header"),
    ] {
        let message = refusal("t.csv", text);
        assert!(
            message.contains(place) && message.contains(hint),
            "{message}"
        );
    }
    assert!(refusal("t.csv", b"name\n\xC3\xA9\xC3\xA9\n\xFF").contains("t.csv:3:1"));
}

#[test]
fn columns_make_edges_memberships_and_types() {
    let edges = "Vertex(Name=1)\nVertex(Name=2)\nEdge(vS=1, vE=2, id=5)\nEdge(vS=1, vE=2, Key=2)\nEdge(vS=2, vE=1)\n";
    assert_eq!(text_of("t.csv", "from,to,id\n1,2,5\n1,2,\n2,1,\n"), edges);
    assert_eq!(
        text_of("t.tsv", "id\tparent\na,b\tm\n"),
        "Metavertex(Name=m,\n  Vertex(Name=\"a,b\"))\n"
    );
    assert_eq!(
        text_of("t.tsv", "k\tv\n1\t\"Hi\" I said\nk\tv\n"),
        "Vertex(k=1, v=\"\\\"Hi\\\" I said\")\n"
    );
    assert_eq!(
        text_of("t.csv", "field,kind\nid,int\nname,text\n"),
        "Vertex(field=id, kind=int)\nVertex(field=name, kind=text)\n"
    );
    for (text, flag) in [
        ("id,name\n1,a\n", "--name-column id"),
        ("code\n1E5\n", "--text-column"),
    ] {
        assert!(
            import(Import::new(), "t.csv", text)
                .unwrap()
                .1
                .contains(flag),
            "{text}"
        );
    }
    let odd = "Vertex(big=\"99999999999999999999\", host=\"192.168.100.200\", k=\"x\\\"), Do(Print(1\")\n";
    assert_eq!(
        text_of(
            "t.csv",
            "big,host,k\n99999999999999999999,192.168.100.200,\"x\"\"), Do(Print(1\"\n"
        ),
        odd
    );
    let options = Import::new()
        .column(Column::Source, "a")
        .column(Column::Target, "b")
        .column(Column::Text, "t");
    let options = options.missing("NA").undirected(true).decimal_comma(false);
    let (workspace, _) = import(options, "t.csv", "a,b,t,n\nx,y,1,NA\ny,x,2,\"1,234\"\n").unwrap();
    assert!(
        workspace
            .snapshot()
            .to_text()
            .ends_with("Edge(x, y, t=\"1\")\nEdge(y, x, Key=2, n=1234, t=\"2\")\n")
    );
    assert!(
        import(Import::new(), "t.csv", "n\n1\nNA\n2\n")
            .unwrap()
            .1
            .contains("\"NA\" on line 3")
    );
}

#[test]
fn the_row_names_of_r_are_told_from_a_caption() {
    let expected =
        "Vertex(Name=ann, age=34, city=\"New York\")\nVertex(Name=bob, age=41, city=Kiel)\n";
    let spaced = "\"age\" \"city\"\n\"ann\" 34 \"New York\"\n\"bob\" 41 \"Kiel\"\n";
    assert_eq!(text_of("t.txt", spaced), expected);
    assert_eq!(
        text_of("t.tsv", "age\tcity\nann\t34\tNew York\nbob\t41\tKiel\n"),
        expected
    );
    let captioned =
        "\"Capitals\"\n\"country\",\"capital\"\n\"Norway\",\"Oslo\"\n\"Peru\",\"Lima\"\n";
    assert_eq!(
        text_of("t.csv", captioned),
        "Vertex(capital=Oslo, country=Norway)\nVertex(capital=Lima, country=Peru)\n"
    );
    let titled = import(
        Import::new().titles(["source", "target"]),
        "t.csv",
        "id,name\n1,a\n",
    );
    assert!(
        titled
            .unwrap()
            .1
            .contains("looks like a header, but is read as data")
    );
}

#[test]
fn a_total_is_no_edge_and_what_only_looks_the_same_is_told_of() {
    let (workspace, remarks) =
        import(Import::new(), "t.csv", "from,to,km\na,b,1\nTotal,,1\n").unwrap();
    assert_eq!(
        workspace.snapshot().to_text(),
        text_of("t.csv", "from,to,km\na,b,1\n")
    );
    assert!(remarks.contains("line 3 is a total"));
    for other in ["NORTH", "North.", "Ｎｏｒｔｈ"] {
        assert!(
            remarks_on("t.csv", format!("name,parent\na,North\nb,{other}\n"))
                .contains("look alike")
        );
    }
    assert!(remarks_on("t.csv", "name,n\na,１５．５\n").contains("digits"));
}
