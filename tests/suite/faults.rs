//! The programs in `tests/faults`. Each says in its first line what its right result is.

use crate::support::command::{Finished, finish, run};
use crate::support::{read, root};
use std::process::{Command, Stdio};

fn file(name: &str) -> String {
    format!("tests/faults/{name}.mg")
}

/// What a command prints. It must succeed.
#[track_caller]
fn output(arguments: &[&str], input: &str) -> String {
    let finished = run(arguments, input);
    assert_eq!(finished.status, 0, "{arguments:?}: {}", finished.err);
    finished.out
}

fn in_folder(folder: &tempfile::TempDir, name: &str) -> String {
    folder.path().join(name).display().to_string()
}

#[test]
fn a_stated_alarm_stays_one_node_across_restarts() {
    let folder = tempfile::tempdir().unwrap();
    let store = in_folder(&folder, "store.db");
    assert_eq!(
        output(
            &["run", &file("alarm_splits_at_restart"), "--store", &store],
            ""
        )
        .lines()
        .count(),
        1
    );
    for _ in 0..2 {
        let count = "Do(Condition($n = Count(Vertex(alarm=_))), Print($n))";
        assert_eq!(output(&["run", "-", "--store", &store], count), "1\n");
    }
}

#[test]
fn convert_keeps_the_order_of_handles() {
    let converted = output(
        &[
            "convert",
            &file("convert_reorders_handles"),
            "-",
            "--to",
            "mg",
        ],
        "",
    );
    assert_eq!(output(&["run", "-"], &converted), "first\nsecond\n");
}

#[test]
fn a_derived_key_takes_the_new_spelling() {
    let shown = output(&["run", &file("key_keeps_old_spelling"), "--show"], "");
    assert_eq!(
        shown,
        "Vertex(Name=n, a=1.0, half=0.5)\nEdge(vS=n, vE=n, Key=1.0)\n"
    );
}

#[test]
fn a_load_after_a_remove_leaves_the_store_sound() {
    let folder = tempfile::tempdir().unwrap();
    let store = in_folder(&folder, "store.db");
    output(
        &["run", &file("load_damages_the_store"), "--store", &store],
        "",
    );
    assert!(output(&["store", "--store", &store, "verify"], "").starts_with("sound: 1 node,"));
    output(
        &[
            "store",
            "--store",
            &store,
            "copy",
            &in_folder(&folder, "copy.db"),
        ],
        "",
    );
}

#[test]
fn a_load_fires_nothing_again() {
    assert_eq!(output(&["run", &file("load_fires_again")], ""), "fired b\n");
}

#[test]
fn a_load_brings_back_all_that_the_save_took() {
    for name in ["load_leaves_a_metaedge", "load_leaves_an_edge"] {
        let (folder, text) = (tempfile::tempdir().unwrap(), read(&file(name)));
        let sorted = |text: String| {
            let mut lines: Vec<String> = text.lines().map(String::from).collect();
            lines.sort();
            lines
        };
        let unmoved = sorted(output(
            &["run", "-", "--show"],
            text.split("Do(Save").next().unwrap(),
        ));
        assert!(unmoved.concat().to_lowercase().contains("edge("));
        assert_eq!(sorted(output(&["run", "-", "--show"], &text)), unmoved);
        assert_eq!(
            sorted(output(
                &[
                    "run",
                    "-",
                    "--show",
                    "--store",
                    &in_folder(&folder, "store.db")
                ],
                &text
            )),
            unmoved
        );
    }
}

#[test]
fn temporary_text_does_not_count() {
    // A quarter of the rows still makes twenty times the limit in text, and takes a sixteenth of
    // the time.
    let text = read(&file("temporary_text_counts")).replace("range(0,1000)", "range(0,250)");
    assert_eq!(
        output(&["run", "-", "--max-text-bytes", "250000"], &text),
        "62500\n"
    );
}

const WITHOUT_BOUND: [&str; 4] = [
    "actions_without_bound",
    "derivation_without_end",
    "printing_without_bound",
    "script_hoards_memory",
];

#[track_caller]
fn expect_refusal(name: &str, finished: &Finished) {
    assert!(
        finished.status == 1 && finished.err.contains("`max-memory`"),
        "{name}: {} {}",
        finished.status,
        finished.err
    );
    assert_eq!(finished.out, "", "{name}");
}

#[test]
fn what_has_no_bound_is_refused_at_the_limit_on_memory() {
    for name in WITHOUT_BOUND {
        expect_refusal(
            name,
            &run(&["run", &file(name), "--max-memory", "80MB"], ""),
        );
    }
}

#[test]
fn a_script_is_watched_inside_its_closures() {
    // The operations before `map` differ in number, so that no regular look at Rhai's count could
    // catch them all.
    for filler in 0..8 {
        let filler = "let b = 1; ".repeat(filler);
        let script = format!(
            "fn f() {{ let s = \"x\"; s.pad(1000000, \"y\"); let a = []; a.pad(400, 1); {filler} a.map(|x| s + x).len }}"
        );
        let program = format!("Agent(Name=a, Script(`{script}`), Rule(Action(Print(Eval(f())))))");
        expect_refusal(
            &script,
            &run(&["run", "-", "--max-memory", "80MB"], &program),
        );
    }
}

/// 1,000 vertices share one text of 100 kB, which is small until it is written out.
pub const SHARED_TEXT: &str = "Agent(Name=a, Script(`fn long() { let s = \"x\"; s.pad(100000, \"y\"); s }`),
  Rule(Action($s = Eval(long()),
    ForEach(Condition($i = Each(range(0, 1000))), Add(Metavertex(Name=box, Vertex(n=$i, t=$s)))))))";

#[test]
fn shared_text_is_not_written_out_past_the_limit_on_memory() {
    let limited = ["run", "-", "--max-memory", "120MB"];
    output(&limited, SHARED_TEXT);
    for more in [
        &["--show"][..],
        &["--show", "box"],
        &["--show", "--to", "json"],
    ] {
        expect_refusal(
            &more.join(" "),
            &run(&[&limited, more].concat(), SHARED_TEXT),
        );
    }
    expect_refusal(
        "Save",
        &run(&limited, &format!("{SHARED_TEXT} Do(Save(box))")),
    );
}

#[test]
fn a_commit_that_would_pass_the_limit_on_memory_is_undone() {
    // One match holds the text 50 times. Many small matches would not do: on a slow machine the first
    // of them are written before the limit is reached.
    let copies: String = (0..50).map(|i| format!(", $s{i} = Each([$s])")).collect();
    let in_a_fired_match = format!(
        "Agent(Name=a, Script(`fn long() {{ let s = \"x\"; s.pad(4000000, \"y\"); s }}`),
           Rule(Condition($s = Each([long()]){copies}), Action(Set(kept, n=Eval(len($s))))))"
    );
    for program in [SHARED_TEXT, &in_a_fired_match] {
        let folder = tempfile::tempdir().unwrap();
        let store = in_folder(&folder, "store.db");
        output(&["run", "-", "--store", &store], "Vertex(Name=kept)");
        expect_refusal(
            program,
            &run(
                &["run", "-", "--store", &store, "--max-memory", "120MB"],
                program,
            ),
        );
        assert!(output(&["store", "--store", &store, "verify"], "").starts_with("sound:"));
        let counts = "Do(Condition($n = Count(Vertex(n=_))), Print($n), Set(kept, small=1))";
        assert_eq!(
            output(
                &["run", "-", "--store", &store, "--max-memory", "120MB"],
                counts
            ),
            "0\n"
        );
        assert_eq!(
            output(
                &["run", "-", "--store", &store],
                "Do(Condition(Vertex(small=$x)), Print($x))"
            ),
            "1\n"
        );
    }
}

#[test]
fn a_store_that_needs_more_memory_to_open_is_refused_and_left_as_it_is() {
    let derived =
        "Agent(Name=a, Rule(Condition($i = Each(range(0, 400)), $j = Each(range(0, 400))),
      Action(Derive(Edge(vS=$i, vE=$j)))))";
    let stated = "Do(ForEach(Condition($i = Each(range(0, 160000))), Add(Edge(vS=$i, vE=hub))))";
    for program in [derived, stated] {
        let folder = tempfile::tempdir().unwrap();
        let store = in_folder(&folder, "store.db");
        output(&["run", "-", "--store", &store], program);
        let refused = run(&["run", "-", "--store", &store, "--max-memory", "50MB"], "");
        expect_refusal(program, &refused);
        assert!(
            refused.err.contains("cannot open the store") && !refused.err.contains("damaged"),
            "{}",
            refused.err
        );
        let count = "Do(Condition($n = Count(Edge(_, _, eo=true))), Print($n))";
        assert_eq!(output(&["run", "-", "--store", &store], count), "160000\n");
    }
}

#[test]
fn a_load_that_would_pass_the_limit_on_memory_is_undone() {
    let folder = tempfile::tempdir().unwrap();
    let store = in_folder(&folder, "store.db");
    output(
        &["run", "-", "--store", &store],
        &format!("{SHARED_TEXT} Do(Save(box))"),
    );
    let limited = ["run", "-", "--store", &store, "--max-memory", "80MB"];
    assert_eq!(
        output(&limited, "Do(Condition(State(box, S)), Print(stored))"),
        "stored\n"
    );
    expect_refusal("Load", &run(&limited, "Do(Load(box))"));
    let count = "Do(Load(box)) Do(Condition($n = Count(Vertex(n=_))), Print($n))";
    assert_eq!(output(&["run", "-", "--store", &store], count), "1000\n");
}

#[test]
#[cfg(target_os = "linux")]
fn one_call_cannot_split_a_text_into_more_than_there_is_room_for() {
    let script = "fn f() { let s = \"x\"; for i in 0..23 { s += s; } s.split(\"\").len }";
    let finished = run_under(
        "-d 600000",
        &format!("Agent(Name=a, Script(`{script}`), Rule(Action(Print(Eval(f())))))"),
    );
    assert!(
        finished.status == 1 && finished.err.contains("too large"),
        "{} {}",
        finished.status,
        finished.err
    );
}

/// Runs a program under a shell's `ulimit`.
fn run_under(limit: &str, program: &str) -> Finished {
    let mut shell = Command::new("sh");
    shell.args([
        "-c",
        &format!("ulimit {limit}; exec \"$0\" run -"),
        env!("CARGO_BIN_EXE_metarete"),
    ]);
    finish(
        shell
            .current_dir(root(""))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped()),
        program,
    )
}

#[test]
#[cfg(target_os = "linux")]
fn the_default_limit_follows_the_limits_of_the_process() {
    for name in WITHOUT_BOUND {
        expect_refusal(name, &run_under("-d 200000", &read(&file(name))));
    }
}

#[test]
fn a_script_runs_in_a_small_address_space() {
    // The program's code is mapped too, and may be larger than the second limit, against which it does not count.
    let limits = ["-v 1500000", "-d 200000"];
    for limit in &limits[..if cfg!(target_os = "linux") { 2 } else { 1 }] {
        let finished = run_under(
            limit,
            "Agent(Name=a, Script(`fn f(x) { x + 1 }`), Rule(Action(Print(Eval(f(1))))))",
        );
        assert_eq!(
            (finished.status, finished.out.as_str()),
            (0, "2\n"),
            "{limit}: {}",
            finished.err
        );
    }
}
