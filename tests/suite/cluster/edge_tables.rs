//! A table of edges, read in shares, against the same table read whole.

use super::{finish, list_hosts, on, start};
use crate::support::command::metarete;
use metarete::process::{Algorithm, Job, Processed};
use metarete::{Error, Export, Format, Import, Source, Store, Workspace};
use std::path::Path;

const AGENT: &str = "Agent(Name=watcher, Rule(Name=r, Condition(Edge($a, $b)), Action(Print($a))))";

/// A table in one of many dialects. A few have a cell that keeps them from being read in shares.
fn table(random: &mut fastrand::Rng) -> String {
    let kinds: [&[&str]; 7] = [
        &["1", "-7", "0", "9007199254740993", ""],
        &["1", "2.5", "-0.0", "1e3", ""],
        &["true", "FALSE", ""],
        &[
            "x",
            " padded ",
            "\"a,b;c\"",
            "'=1",
            "e\u{301}",
            "\u{A0}y",
            "NA",
        ],
        &["1", "2", "3", "4", "5", "6", "7", "8", "9", "n/a"],
        &["\"1,5\"", "2", "\"1.000,25\""],
        &["Directed", "Undirected"],
    ];
    let names: &[&str] = match random.u8(..3) {
        0 => &["1", "2", "3", "-4", "9007199254740993"],
        1 => &[
            "a",
            "b",
            " c",
            "\"d\"",
            "é",
            "e\u{301}",
            "a name that is longer than most",
        ],
        _ => &["1", "2", "3", "4", "5", "6", "7", "8", "007"],
    };
    let obstacles = ["\"two\nlines\"", "\"open", "watcher", "", "\u{FEFF}a"];
    let mut titles = vec!["name", "directed", "type", "weight", "Key", "é"];
    random.shuffle(&mut titles);
    titles.truncate(random.usize(..5));
    titles.extend(["source", "target"]);
    random.shuffle(&mut titles);
    let cells_of = |title: &&str| match *title {
        "source" | "target" => names,
        "directed" if random.bool() => kinds[2],
        "type" => kinds[6],
        _ => kinds[random.usize(..kinds.len())],
    };
    let columns: Vec<&[&str]> = titles.iter().map(cells_of).collect();
    let delimiter = [",", ";", "\t"][random.usize(..3)];
    let line_break = ["\n", "\n", "\r\n", "\r"][random.usize(..4)];
    let header = titles.join(delimiter);
    let mut lines = vec![header.clone()];
    if random.u8(..5) == 0 {
        lines.insert(0, "A caption".into());
    }
    let count = [0, 1, 5, 40, 40, 900][random.usize(..6)];
    for _ in 0..count {
        let mut cells: Vec<&str> = columns
            .iter()
            .map(|cells| cells[random.usize(..cells.len())])
            .collect();
        if random.usize(..count * 5) == 0 {
            let column = random.usize(..cells.len());
            cells[column] = obstacles[random.usize(..obstacles.len())];
        }
        lines.push(match random.u8(..40) {
            0 => String::new(),
            1 => header.clone(),
            _ => cells.join(delimiter),
        });
    }
    let mark = if random.u8(..5) == 0 { "\u{FEFF}" } else { "" };
    let ending = if random.bool() { line_break } else { "" };
    format!("{mark}{}{ending}", lines.join(line_break))
}

fn is_read_whole(remark: &str) -> bool {
    remark.contains("read whole")
}

/// The elements with their ids, and the remarks.
fn outcome(
    processed: Result<Processed, Error>,
    guesses: Vec<String>,
) -> Result<(String, Vec<String>), String> {
    let processed = processed.map_err(|error| error.to_string())?;
    let mut remarks: Vec<String> = processed.remarks.into_iter().chain(guesses).collect();
    remarks.retain(|remark| !is_read_whole(remark));
    remarks.sort();
    let tables = processed.exported.unwrap();
    Ok(([tables.text, tables.links.unwrap()].concat(), remarks))
}

#[test]
fn shares_have_the_elements_ids_and_remarks_of_the_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("edges.csv");
    let [
        mut in_shares,
        mut read_whole,
        mut refused,
        mut with_keys,
        mut with_lines,
    ] = [0; 5];
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let text = table(&mut random);
        std::fs::write(&path, &text).unwrap();
        let mut import = Import::new()
            .undirected(random.u8(..4) == 0)
            .verbatim(random.u8(..6) == 0);
        if random.bool() {
            import = import.missing("NA");
        }
        let agent_place = random.u8(..3);
        let job = |add: &dyn Fn(Job) -> Job| {
            let job =
                Job::new(Algorithm::components()).export(Export::new(Format::Flat).agents(true));
            let agent = Source::new("agent.mg", AGENT);
            match agent_place {
                0 => add(job.source(agent)),
                1 => add(job).source(agent),
                _ => add(job),
            }
        };
        let expected = import
            .read_path(&path)
            .map_err(|flaw| Error::from(flaw).to_string())
            .and_then(|imported| {
                let guesses = imported
                    .remarks
                    .iter()
                    .map(|guess| format!("{}: {guess}", path.display()));
                outcome(
                    on(1, 1, job(&|job| job.source(imported.source.clone()))),
                    guesses.collect(),
                )
            });
        let processed = on(
            1,
            random.usize(1..6),
            job(&|job| job.file(&path, import.clone())),
        );
        match &processed {
            Ok(done) if done.remarks.iter().any(|remark| is_read_whole(remark)) => read_whole += 1,
            Ok(done) => {
                in_shares += 1;
                with_keys += usize::from(done.edges > 30 && !text.contains("name"));
                with_lines += usize::from(
                    done.remarks
                        .iter()
                        .any(|remark| remark.contains(" on line ")),
                );
            }
            Err(_) => refused += 1,
        }
        assert_eq!(
            outcome(processed, Vec::new()),
            expected,
            "seed {seed}: {text:?}"
        );
    }
    let counts = [in_shares / 10, read_whole, refused, with_keys, with_lines];
    assert!(counts.iter().all(|&count| count >= 8), "{counts:?}");
}

#[test]
fn a_new_store_gets_from_shares_what_it_gets_from_the_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("edges.csv");
    std::fs::write(
        &path,
        "source,target,km\na,b,1\nb,c,2\na,b,3\nd,d,\nc,a,4\n",
    )
    .unwrap();
    let job = || Job::new(Algorithm::pagerank()).source(Source::new("agent.mg", AGENT));
    let whole = job().source(Import::new().read_path(&path).unwrap().source);
    let [in_shares, whole] = [
        (job().file(&path, Import::new()), "shares"),
        (whole, "whole"),
    ]
    .map(|(job, name)| {
        let url = format!("ron:{}", folder.path().join(name).display());
        let remarks = on(2, 2, job.store(&url)).unwrap().remarks;
        assert!(
            !remarks.iter().any(|remark| is_read_whole(remark)),
            "{remarks:?}"
        );
        Store::open(&url).unwrap().verify().unwrap();
        Workspace::open(&url).unwrap().snapshot().to_text()
    });
    assert_eq!(in_shares, whole);
    assert!(whole.contains("Key=2, km=3"), "{whole}");
}

#[test]
fn a_bad_row_is_quoted_with_its_line_and_leaves_no_store() {
    let folder = tempfile::tempdir().unwrap();
    let rows = "a,b\n".repeat(5_000);
    std::fs::write(
        folder.path().join("edges.csv"),
        format!("source,target\n{rows}c,d,e\n"),
    )
    .unwrap();
    let arguments = [
        "process",
        "edges.csv",
        "--algorithm",
        "pagerank",
        "--workers",
        "3",
        "--store",
        "ron:out",
    ];
    let failed = finish(metarete(folder.path(), &arguments).spawn().unwrap());
    assert_eq!(failed.status, 2, "{}", failed.err);
    assert!(
        failed.err.contains("edges.csv:5002") && failed.err.contains("c,d,e"),
        "{}",
        failed.err
    );
    assert!(!folder.path().join("out").exists());
}

#[test]
fn processes_that_would_read_other_tables_do_not_start() {
    let errors = |folder: &Path, second: &[&str]| {
        list_hosts(folder, 2);
        let job = ["--algorithm", "components"];
        let children = [
            start(folder, 0, &[&job[..], &["one.csv"]].concat()),
            start(folder, 1, &[&job, second].concat()),
        ];
        children.map(|child| finish(child).err).concat()
    };
    let folder = tempfile::tempdir().unwrap();
    for (name, rows) in [
        ("one.csv", "a,b"),
        ("copy.csv", "a,b"),
        ("other.csv", "a,c"),
    ] {
        std::fs::write(folder.path().join(name), format!("source,target\n{rows}\n")).unwrap();
    }
    assert!(!errors(folder.path(), &["copy.csv", "--threads", "3"]).contains("error"));
    assert!(errors(folder.path(), &["other.csv"]).contains("another job"));
    assert!(errors(folder.path(), &["one.csv", "--undirected"]).contains("another job"));
}
