//! Files that own what they state: after any edits, the workspace is what a fresh load would give.

use crate::support::{rows, seeded};
use fastrand::Rng;
use metarete::{Import, Receipt, Source, Workspace};
use proptest::prelude::*;
use std::collections::BTreeMap;

struct Project {
    folder: tempfile::TempDir,
    workspace: Workspace,
}

impl Project {
    fn new(files: &[(&str, &str)]) -> Self {
        let mut project = Self {
            folder: tempfile::tempdir().unwrap(),
            workspace: Workspace::new(),
        };
        project.reopen();
        project.edit(files);
        project
    }

    fn reopen(&mut self) {
        self.workspace.detach();
        self.workspace =
            Workspace::open(self.folder.path().join("store").to_str().unwrap()).unwrap();
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder.path().join(name), text).unwrap();
    }

    fn main(&self) -> Source {
        Import::new()
            .read_path(self.folder.path().join("main.mg"))
            .unwrap()
            .source
    }

    #[track_caller]
    fn edit(&mut self, files: &[(&str, &str)]) -> Receipt {
        files.iter().for_each(|(name, text)| self.write(name, text));
        self.workspace.load_changes([self.main()]).unwrap()
    }

    fn rows(&self, query: &str) -> Vec<String> {
        rows(&self.workspace, query)
    }
}

/// All facts, with each handle replaced by what its element has.
fn facts(workspace: &Workspace) -> Vec<String> {
    let mut descriptions: BTreeMap<String, String> = BTreeMap::new();
    for row in [
        rows(workspace, "$e = Element(Attribute($k, $v))"),
        rows(workspace, "$e = Edge(Name=$n, $a, $b, eo=$d)"),
    ]
    .concat()
    {
        let (element, rest) = row.split_once(' ').unwrap();
        let plain = rest
            .split(' ')
            .map(|word| if word.starts_with('#') { "#" } else { word });
        *descriptions.entry(element.into()).or_default() +=
            &format!("({})", Vec::from_iter(plain).join(" "));
    }
    let described = |word: &str| match word.starts_with('#') {
        true => {
            let mut parts: Vec<&str> = descriptions
                .get(word)
                .map_or("", String::as_str)
                .split_inclusive(')')
                .collect();
            parts.sort_unstable();
            format!("#{}", parts.concat())
        }
        false => word.into(),
    };
    let queries = [
        "$e = Element()",
        "$e = Element(Attribute($k, $v))",
        "$c = Element($m)",
        "$e = Edge($a, $b)",
    ];
    let all = queries.iter().flat_map(|query| {
        rows(workspace, query)
            .into_iter()
            .map(move |row| (query, row))
    });
    let mut lines: Vec<String> = all
        .map(|(query, row)| {
            format!(
                "{query}: {:?}",
                Vec::from_iter(row.split(' ').map(described))
            )
        })
        .collect();
    lines.sort();
    lines
}

fn element(random: &mut Rng, depth: u8) -> String {
    let [a, b, value] = [(); 3].map(|()| random.u8(..3));
    match random.u8(..if depth < 2 { 11 } else { 8 }) {
        0 | 1 => format!("Vertex(Name=n{a}, k{b}={value})"),
        2 => format!("Vertex(k={value})"),
        3 => format!("Edge(Name=e, n{a}, n{b}, eo={}, w={value})", random.bool()),
        4 => format!("Edge(Name=to, vS=n{a}, vE=$label{})", b % 2),
        5 => format!("Vertex(about=$label{})", b % 2),
        6 => format!("Attribute(n{a}, {value})"),
        7 => format!(r#"Record(row, `{{"k": {value}, "parts": [{{"k": {a}}}, {{"k": {b}}}]}}`)"#),
        8 => format!("Metavertex(k={value}, {})", element(random, depth + 1)),
        _ => format!(
            "Metavertex(Name=c{depth}{}, n{b}, $label0, {})",
            a % 2,
            element(random, depth + 1)
        ),
    }
}

/// The first two lines of a `.mg` file give its labels.
fn line(file: &str, at: usize, random: &mut Rng) -> String {
    let [a, b] = [(); 2].map(|()| random.u8(..3));
    match (file, at) {
        ("rows.csv", _) => format!("{a},{b}"),
        (_, 0) if random.bool() => format!("$label0 = Vertex(Name=n{a})"),
        (_, 0) => format!("$label0 = Vertex(mark{a}={b})"),
        (_, 1) => format!("$label1 = Edge(Name=labelled, vS=$label0, vE=n{a})"),
        _ => element(random, 0),
    }
}

/// Gives how many of its edits took something away.
fn run_trial(seed: u64) -> usize {
    let random = &mut Rng::with_seed(seed);
    let mut files: BTreeMap<&str, Vec<String>> = BTreeMap::new();
    for name in ["main.mg", "a.mg", "b.mg", "rows.csv"] {
        files.insert(name, (0..2).map(|at| line(name, at, random)).collect());
    }
    let mut project = Project::new(&[("main.mg", "")]);
    let (mut script, mut removals) = (String::new(), 0);
    let mut imports = [0, 0];
    for _ in 0..30 {
        let before = (files.clone(), imports);
        for _ in 0..random.u8(1..4) {
            let (name, lines) = random.choice(files.iter_mut()).unwrap();
            let at = random.usize(..lines.len());
            match random.u8(..9) {
                0..=3 => lines.insert(at.max(2), line(name, 2, random)),
                4 | 5 if at >= 2 => drop(lines.remove(at)),
                6 => imports[at % 2] = random.usize(..4),
                _ => lines[at] = line(name, at, random),
            }
        }
        let of_b = [
            "Import(b.mg)",
            "Import(b.mg, Into=x)",
            "Import(b.mg, Into=y)",
            "",
        ][imports[0]];
        let of_rows = [
            "Import(rows.csv, As=row)",
            "Import(rows.csv)",
            "Import(rows.csv, As=row, Into=x)",
            "",
        ][imports[1]];
        let mut step = String::from("--\n");
        for (&name, lines) in &files {
            let head = match name {
                "main.mg" => format!("Import(a.mg) {of_b} {of_rows}"),
                "rows.csv" => "p,q".into(),
                _ => String::new(),
            };
            let text = format!("{head}\n{}\n", lines.join("\n"));
            step += &format!("// {name}\n{text}");
            project.write(name, &text);
        }
        let mut fresh = Workspace::new();
        if fresh.load_sources([project.main()]).is_err() {
            (files, imports) = before;
            continue;
        }
        let earlier = facts(&project.workspace);
        let last = std::mem::replace(&mut script, step);
        let loaded = project.workspace.load_changes([project.main().mirrored()]);
        assert!(loaded.is_ok(), "{}\n{last}{script}", loaded.unwrap_err());
        let (found, expected) = (facts(&project.workspace), facts(&fresh));
        let only_in = |these: &[String], those: &[String]| {
            Vec::from_iter(these.iter().filter(|own| !those.contains(own)).cloned())
        };
        assert!(
            found == expected,
            "spare: {:?}\nmissing: {:?}\n{last}{script}",
            only_in(&found, &expected),
            only_in(&expected, &found)
        );
        removals += usize::from(!only_in(&earlier, &found).is_empty());
        if random.u8(..6) == 0 {
            project.reopen();
        }
    }
    removals
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn edits_lead_to_what_a_fresh_load_gives(seed: u64) {
        prop_assert!(run_trial(seed) >= 3);
    }
}

#[test]
fn what_requests_wrote_stays_while_its_element_does() {
    let mut project = Project::new(&[
        ("main.mg", "Import(t.csv)"),
        ("t.csv", "name,x,y\na,1,1\nb,1,1\n"),
    ]);
    project
        .workspace
        .apply("Do(Set(a, x=2, own=1), Set(b, own=1))")
        .unwrap();
    project.edit(&[("t.csv", "name,x,y\na,,\n")]);
    assert_eq!(
        project.rows("$v = Vertex(Attribute($k, $x))"),
        ["a own 1", "a x 2"]
    );
}

#[test]
fn an_attribute_falls_back_to_another_files_value() {
    let mut project = Project::new(&[
        ("main.mg", "Import(a.mg) Vertex(Name=v, k=1)"),
        ("a.mg", "Vertex(Name=v)"),
    ]);
    project.edit(&[("a.mg", "Vertex(Name=v, k=2)")]);
    assert_eq!(project.rows("Vertex(k=$k)"), ["2"]);
    project.edit(&[("a.mg", "Vertex(Name=w)")]);
    assert_eq!(project.rows("Vertex(k=$k)"), ["1"]);
}

#[test]
fn a_row_that_moves_is_the_same_row_and_one_that_a_rule_took_stays_away() {
    let main = "Import(t.csv, As=row) Agent(Name=a, Rule(Condition($r = Vertex(_field=row, k=$k)), Action(Print($k))),
        Rule(Condition($r = Vertex(k=2)), Action(Remove($r))))";
    let mut project = Project::new(&[("main.mg", main), ("t.csv", "k\n1\n2\n")]);
    assert_eq!(project.workspace.settle().printed.len(), 2);
    project.edit(&[("t.csv", "k\n0\n1\n2\n")]);
    assert_eq!(project.workspace.settle().printed, ["0"]);
    assert_eq!(
        project.rows("Vertex(_index=$i, k=Default($k, none))"),
        ["0 0", "1 1"]
    );
}

#[test]
fn an_empty_or_refused_file_changes_nothing() {
    let guard = "Agent(Name=g, Rule(Condition(Not(Vertex(Name=a))), Action(Refuse(needed))))";
    let mut project = Project::new(&[
        ("main.mg", "Import(a.mg)"),
        ("a.mg", &format!("Vertex(Name=a) Vertex(Name=b) {guard}")),
    ]);
    project.edit(&[("a.mg", " \n")]);
    for refused in [guard, "Vertex(Name=a"] {
        project.write("a.mg", refused);
        assert!(project.workspace.load_changes([project.main()]).is_err());
    }
    assert_eq!(project.rows("$v = Vertex(), State(g, A)"), ["a", "b"]);
    project.edit(&[("main.mg", "// It imports nothing now.")]);
    assert_eq!(project.workspace.count(metarete::State::Deserialised), 0);
}

#[test]
fn an_edit_that_would_lose_something_unasked_is_refused_or_told() {
    let table = "name,parent,k\n1,100,1\n2,200,1\n";
    let mut project = Project::new(&[("main.mg", "Import(t.csv)"), ("t.csv", table)]);
    project
        .workspace
        .apply("Do(Add(Edge(Name=loan, 1, book)), Save(200))")
        .unwrap();
    for (text, cause) in [
        (
            format!("{table}1,100,2\n"),
            "different rows now share a name",
        ),
        (
            "name,parent,k\n1,100,1\nT17,100,1\n".into(),
            "between an integer and text",
        ),
        ("name,parent,k\n1,100,1\n200,,\n".into(), "passive storage"),
    ] {
        project.write("t.csv", &text);
        let error = project
            .workspace
            .load_changes([project.main()])
            .unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    let receipt = project.edit(&[("t.csv", "name,parent,k\n2,200,1\n")]);
    assert!(
        receipt.warnings[0].message().contains("never stated")
            && receipt.warnings[0].message().contains("loan")
    );
}

#[test]
fn data_may_make_room_for_an_agent_of_its_name() {
    let mut project = Project::new(&[("main.mg", "Import(a.mg)"), ("a.mg", "Vertex(Name=q, k=1)")]);
    project.edit(&[("a.mg", "Agent(Name=q)")]);
    assert_eq!(project.rows("State(q, $s)"), ["A"]);
    project.edit(&[("a.mg", "Vertex(Name=q, k=2)")]);
    assert_eq!(project.rows("Vertex(k=$k)"), ["2"]);
}

#[test]
fn what_stays_behind_is_named() {
    let mut project = Project::new(&[
        (
            "main.mg",
            "Import(a.mg) Metavertex(Name=c, v, Vertex(Name=w, k=1))",
        ),
        ("a.mg", "Vertex(Name=attic)"),
    ]);
    project.workspace.apply("Do(Save(attic))").unwrap();
    let receipt = project.edit(&[
        ("main.mg", "Import(a.mg) Vertex(Name=c) Vertex(Name=w)"),
        ("a.mg", "// gone"),
    ]);
    let [stored, given] = &receipt.warnings[..] else {
        panic!("{:?}", receipt.warnings)
    };
    assert!(
        stored
            .message()
            .ends_with("stays in passive storage: attic"),
        "{stored}"
    );
    assert!(
        given.message().ends_with("`v`, `k` of `w`, `w` in `c`")
            && given.hint().unwrap().contains("--mirror"),
        "{given}"
    );
    assert_eq!(project.rows("Vertex(Name=c, $m)"), ["v", "w"]);
}
