//! Programs of several files: `Import`, typed columns, `Use` and `--set`.

use crate::support::command::{Finished, finish, metarete};
use crate::support::{loaded, printed};
use metarete::Workspace;

/// Runs the binary in a folder that has these files.
fn run_with(files: &[(&str, &str)], arguments: &[&str]) -> Finished {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    finish(&mut metarete(folder.path(), arguments), "")
}

#[track_caller]
fn output(files: &[(&str, &str)], arguments: &[&str]) -> String {
    let finished = run_with(files, arguments);
    assert_eq!(finished.status, 0, "{}", finished.err);
    finished.out
}

const PROJECT: [(&str, &str); 3] = [
    (
        "main.mg",
        r#"Import("lib/a.mg") Import("lib/b.mg") Do(Print(main)) Scenario(Expect($n = Count(Vertex()), Test($n == 1)))"#,
    ),
    (
        "lib/a.mg",
        r#"Do(Print(a)) Import("b.mg") Import("../main.mg") Scenario(Expect(Vertex(Name=nobody)))"#,
    ),
    (
        "lib/b.mg",
        "Do(Print(b)) Vertex(k=1) Agent(Name=g, Rule(Name=r, Condition(Vertex(k=2)), Action(Print(two))))",
    ),
];

#[test]
fn each_file_counts_once_and_comes_before_its_importer() {
    assert_eq!(output(&PROJECT, &["run", "main.mg"]), "b\na\nmain\n");
    assert_eq!(
        output(&PROJECT, &["run", "./lib/b.mg", "main.mg", "-q", "--show"]),
        "Vertex(k=1)\n"
    );
    assert!(output(&PROJECT, &["test", "main.mg"]).ends_with("1 passed, 0 failed\n"));
}

#[test]
fn every_command_follows_imports() {
    let cases: [(&[&str], &str); 5] = [
        (&["check", "main.mg"], "agent g"),
        (&["convert", "main.mg", "-", "--to", "json"], r#""k":1"#),
        (&["why-not", "main.mg", "--rule", "g/r"], "lib/b.mg:1"),
        (&["draw", "main.mg", "-o", "-"], "<svg"),
        (&["network", "main.mg"], "k=2"),
    ];
    for (arguments, part) in cases {
        assert!(output(&PROJECT, arguments).contains(part), "{arguments:?}");
    }
}

#[test]
fn a_file_counts_again_with_other_options() {
    let files = [
        (
            "main.mg",
            r#"Import("t.csv", Prefix=u, Into=users) Import("t.csv", Prefix=o, Columns=[id, n], HeaderLine=2)"#,
        ),
        ("t.csv", "id,k\n1,5\n"),
    ];
    assert_eq!(
        output(&files, &["run", "main.mg", "--show"]),
        "Metavertex(Name=users,\n  Vertex(Name=u1, k=5))\nVertex(Name=o1, n=5)\n"
    );
}

#[test]
fn an_error_names_the_file_and_line_that_has_it() {
    let cases = [
        (r#"Import("none.mg")"#, "main.mg:2:", "none.mg"),
        (r#"Import("lib/bad.mg")"#, "lib/bad.mg:3:", "Vertx"),
        (
            r#"Import("t.csv", Column(k, Type=date))"#,
            "t.csv:3:",
            r#""soon" is no date"#,
        ),
        (r#"Import("t.csv", Column(kk, Type=date))"#, "t.csv", "kk"),
        (
            r#"Import("t.csv", Column(k, Type=money))"#,
            "main.mg:2:",
            "the types are",
        ),
        (
            r#"Import("t.csv", Column(k, Type=time, Zone=Mars))"#,
            "main.mg:2:",
            "not a time zone",
        ),
        (
            r#"Import("t.csv", Prefx=a)"#,
            "main.mg:2:",
            "did you mean `Prefix`?",
        ),
        (
            r#"Import("lib/bad.mg", Prefix=a)"#,
            "main.mg:2:",
            "does not apply",
        ),
        (r#"Import("/dev/zero")"#, "main.mg:2:", "is not a file"),
        (r#"Metavertex(Import("t.csv"))"#, "main.mg:2:", "Import"),
    ];
    for (text, place, cause) in cases {
        let files = [
            ("main.mg", &*format!("\n{text}")),
            ("lib/bad.mg", "\n\nVertx()"),
            ("t.csv", "id,k\n1,2026-01-01\n2,soon\n"),
        ];
        let Finished { status, err, .. } = run_with(&files, &["run", "main.mg"]);
        assert!(
            status == 2 && err.contains(place) && err.contains(cause),
            "{text}: {err}"
        );
    }
}

#[test]
fn text_that_comes_from_no_file_may_not_import() {
    let error = Workspace::new()
        .load_text(r#"Import("Cargo.toml")"#)
        .unwrap_err();
    assert!(error.to_string().contains("file"), "{error}");
}

/// The values of a column with these cells, or the error.
fn column(options: &str, cells: &[&str]) -> Result<String, String> {
    let rows = cells
        .iter()
        .enumerate()
        .map(|(at, cell)| format!("{at},\"{cell}\"\n"));
    let program = format!(
        r#"Import("t.csv", Column("UNIT price", As=v, {options}))
           Do(Condition($row = Vertex(v=$v)), OrderBy($row), Print($v))"#
    );
    let table = format!("id,Unit Price\n{}", String::from_iter(rows));
    let finished = run_with(
        &[("main.mg", &program), ("t.csv", &table)],
        &["run", "main.mg"],
    );
    match finished.status {
        0 => Ok(finished.out.trim_end().replace('\n', " ")),
        _ => Err(finished.err),
    }
}

#[test]
fn a_typed_column_takes_what_people_type() {
    let cases: [(&str, &[&str], &str); 12] = [
        (
            "Type=decimal",
            &["$1,250.50", "($3.00)", "-$0.5", "", "47%"],
            "1250.50 -3.00 -0.5 0.47",
        ),
        ("Type=decimal", &["1.250,50 €", "1.000 €"], "1250.50 1000"),
        ("Type=decimal", &["1,00,000.5", "1'000"], "100000.5 1000"),
        ("Type=int", &["1,250", "007"], "1250 7"),
        ("Type=float", &["12.5%", "1e3"], "0.125 1000.0"),
        ("Type=bool", &["Yes", "0"], "true false"),
        ("Type=text", &["007", "8"], "007 8"),
        (
            "Type=date",
            &["01/02/2027", "12/31/2026"],
            "2027-01-02 2026-12-31",
        ),
        (
            "Type=date",
            &["01.02.2027", "31.12.2026", "3 Mar 2026"],
            "2027-02-01 2026-12-31 2026-03-03",
        ),
        (
            r#"Type=date, Format="%d/%m/%y""#,
            &["01/02/27"],
            "2027-02-01",
        ),
        (
            r#"Type=time, Zone="Europe/Berlin""#,
            &["2026-07-01 2:30 PM", "2026-07-01T14:30Z"],
            "2026-07-01T12:30:00Z 2026-07-01T14:30:00Z",
        ),
        (
            "Type=duration",
            &["1h 30min", "0:00:05", "P1D"],
            "1h30min 5s 1d",
        ),
    ];
    for (options, cells, expected) in cases {
        assert_eq!(column(options, cells).as_deref(), Ok(expected));
    }
}

#[test]
fn and_refuses_what_leaves_doubt() {
    let cases: [(&str, &[&str], &str); 9] = [
        (
            "Type=date",
            &["01/02/2027", "03/04/2027"],
            "its day or its month first",
        ),
        ("Type=date", &["31/12/2026", "12/31/2026"], "is no date"),
        ("Type=date", &["2026-12-31 10:00"], "a time of day"),
        ("Type=decimal", &["1,250"], "decimals or thousands"),
        ("Type=decimal", &["$5", "€5"], "an earlier cell is in $"),
        ("Type=decimal", &["5k"], "is no decimal"),
        ("Type=decimal", &["5 MIO"], "is no decimal"),
        (
            r#"Type=date, Format="%d/%m/%Y""#,
            &["31/12/26"],
            "`%y` one of two",
        ),
        ("Type=int", &["2.5"], "not a whole number"),
    ];
    for (options, cells, cause) in cases {
        let error = column(options, cells).unwrap_err();
        assert!(error.contains(cause) && error.contains("t.csv:"), "{error}");
    }
}

#[test]
fn the_flags_do_what_the_options_do() {
    let files = [
        ("t.csv", "a,2.50\n"),
        ("r.json", r#"[{"id": "b", "Price": 0.10}]"#),
    ];
    assert_eq!(
        output(
            &files,
            &[
                "run",
                "t.csv",
                "--columns",
                "name,price",
                "--type",
                "price=decimal",
                "--into",
                "c",
                "--show"
            ]
        ),
        "Metavertex(Name=c,\n  Vertex(Name=a, price=2.50dec))\n"
    );
    assert_eq!(
        output(
            &files,
            &["run", "r.json", "--type", "price=decimal", "--show"]
        ),
        "Vertex(Name=b, Price=0.10dec)\n"
    );
}

#[test]
fn a_setting_is_in_place_before_any_rule_looks() {
    let files = [(
        "main.mg",
        "Vertex(Name=model, rate=-1) Agent(Name=a, Rule(Condition(Vertex(rate=$r)), Action(Print($r, Eval(type_of($r))))),
           Rule(Condition(Vertex(rate=-1)), Action(Refuse(unset))))",
    )];
    for (value, line) in [
        ("0.30dec", "0.30 decimal\n"),
        ("two words", "two words string\n"),
        ("5min", "5min duration\n"),
    ] {
        assert_eq!(
            output(
                &files,
                &["run", "main.mg", "--set", &format!("model.rate={value}")]
            ),
            line
        );
    }
    for (setting, cause) in [
        ("modle.rate=1", "modle"),
        ("model.rate=5m", "5min"),
        ("rate=1", "NODE.KEY=VALUE"),
    ] {
        let finished = run_with(&files, &["run", "main.mg", "--set", setting]);
        assert!(
            finished.status == 2 && finished.err.contains(cause),
            "{}",
            finished.err
        );
    }
}

const USERS: &str = "Agent(Name=base, Active=false, Script(`fn rate() { 2 } fn label() { 0 }`))
    Agent(Name=tax, Use(base), Script(`fn gross(x) { x * rate() }`))
    Agent(Name=shop, Use(tax), Use(base), Script(`fn label() { 7 } fn both(x) { gross(x) + label() }`),
      Rule(Condition(Vertex(net=$n)), Action(Print(Eval(gross($n)), Eval(both($n)), Eval(label())))))";

#[test]
fn a_user_follows_its_helpers_helper_and_its_own_functions_win() {
    let mut workspace = loaded(USERS);
    workspace.apply("Vertex(net=10)").unwrap();
    assert_eq!(printed(&mut workspace), ["20 27 7"]);
    workspace
        .apply("Agent(Name=base, Script(`fn rate() { 3 }`))")
        .unwrap();
    printed(&mut workspace);
    workspace.apply("Vertex(net=100)").unwrap();
    assert_eq!(printed(&mut workspace), ["300 307 7"]);
}

#[test]
fn a_change_that_would_break_a_user_fails() {
    let mut workspace = loaded(USERS);
    let cases = [
        ("Agent(Name=tax, Script(`fn gross(x, y) { x }`))", "gross"),
        (
            "Agent(Name=base, Script(`fn other() { 1 }`))",
            "no function `rate`",
        ),
        ("Do(Remove(base))", "no agent"),
        ("Do(Save(base))", "no agent"),
        ("Agent(Name=new, Use(taxx))", "did you mean `tax`?"),
    ];
    for (text, cause) in cases {
        let error = workspace.apply(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    workspace.apply("Vertex(net=1)").unwrap();
    assert_eq!(printed(&mut workspace), ["2 9 7"]);
}

#[cfg(feature = "embedded")]
#[test]
fn users_find_their_helpers_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let url = folder.path().join("store").display().to_string();
    let reversed: Vec<&str> = USERS
        .rsplit("Agent(")
        .filter(|own| !own.is_empty())
        .collect();
    Workspace::open(&url)
        .unwrap()
        .load_text(&format!("Agent({}", reversed.join("Agent(")))
        .unwrap();
    let mut workspace = Workspace::open(&url).unwrap();
    workspace.apply("Vertex(net=10)").unwrap();
    assert_eq!(printed(&mut workspace), ["20 27 7"]);
}

#[test]
fn all_columns_show_the_decimal_mark_whether_they_are_typed_or_not() {
    let cases = [
        ("name;kg;price\na;1.250;9.99\n", "1.25"),
        ("name;kg;price\na;1.250;1\n", "1.25"),
        ("name,kg,price\na,1.250,\"2,50\"\n", "1250"),
        ("name;kg;price\na;1,250;1\n", "1.25"),
    ];
    for (table, kg) in cases {
        for typed in [
            &[][..],
            &["--type=kg=decimal"],
            &["--type=price=decimal"],
            &["--type=kg=float", "--type=price=decimal"],
        ] {
            let query = format!("Vertex(kg={kg})");
            let arguments = [&["run", "t.csv", "--query", &query], typed].concat();
            let finished = run_with(&[("t.csv", table)], &arguments);
            assert!(
                finished.out == "true\n" && finished.err.contains("is read as"),
                "{table} {typed:?}: {}",
                finished.err
            );
        }
    }
}

#[test]
fn options_that_would_do_nothing_or_too_much_are_told_of() {
    let files = [
        ("main.mg", r#"Import("t.csv") Vertex(Name=c, vat=19dec)"#),
        ("named.mg", r#"Import("r.json", Name=skoo)"#),
        ("t.csv", "k,j\n1,2\n"),
        ("r.json", r#"[{"sku": 1.10, "until": null}]"#),
    ];
    let cases: [(&[&str], &str); 7] = [
        (
            &["main.mg", "t.csv", "--delimiter", ","],
            "t.csv is loaded twice",
        ),
        (&["main.mg", "--type", "k=text"], "apply to no `.mg` file"),
        (&["main.mg", "--set", "c.vta=7dec"], "no `vta` to override"),
        (
            &["main.mg", "--set", "c.vat=7"],
            "was a decimal, and is now an integer",
        ),
        (&["named.mg"], "under `skoo` for a name"),
        (
            &["r.json", "--type", "until=date"],
            "nothing has a value under `until`",
        ),
        (
            &[
                "r.json",
                "--type",
                "sku=text",
                "--query",
                r#"Vertex(sku="1.10")"#,
            ],
            "true",
        ),
    ];
    for (arguments, told) in cases {
        let Finished { out, err, .. } = run_with(&files, &[&["run"], arguments].concat());
        assert!(
            err.contains(told) || out.contains(told),
            "{arguments:?}: {err}"
        );
    }
    let twice = r#"Import("t.csv", Column(k, Type=int), Column(j, Type=text)) Import("t.csv", Column(J, Type=text), Column(k, Type=int))"#;
    assert_eq!(
        output(
            &[("main.mg", twice), files[2]],
            &["run", "main.mg", "--show"]
        ),
        "Vertex(j=\"2\", k=1)\n"
    );
}

#[test]
fn helpers_may_use_each_other() {
    for uses in ["Use(a), Use(b)", "Use(b), Use(a)"] {
        let mut workspace = loaded(&format!(
            "Agent(Name=a, Use(b), Script(`fn seven() {{ [7].map(|x| max(x, 1))[0] }}`))
             Agent(Name=b, Use(a), Script(`fn again() {{ seven() }}`))
             Agent(Name=user, {uses}, Rule(Action(Print(Eval(again())))))"
        ));
        assert_eq!(printed(&mut workspace), ["7"]);
    }
}
