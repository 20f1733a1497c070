//! The real binary: its output, its exit status and its files.

use crate::support::command::{finish, metarete, run};
use crate::support::{loaded, root, rows};
use std::io::{BufRead, BufReader, Write};

const ENDLESS: &str = "Vertex(n=0) Agent(Name=a, Rule(Name=r, Condition($v = Vertex(n=$n)), Action(Print($n), Set($v, n=Eval($n + 1)))))";
const FAULTY: &str = "Vertex(Name=v) Agent(Name=a, Rule(Name=r, Action(Print(Eval(1 / 0)))))";

#[test]
fn run_prints_results_to_one_stream_and_the_summary_to_the_other() {
    let finished = run(
        &["run", "agents/plant.mg", "-", "--show", "line2"],
        "Do(Set(s3, temp=91))",
    );
    let shown = "Metavertex(Name=line2, alarm=true,\n  Vertex(Name=s1, temp=71),\n  Vertex(Name=s3, temp=91))\n";
    assert_eq!(
        (finished.status, finished.out),
        (0, format!("alarm on line1\nalarm on line2\n{shown}"))
    );
    assert!(
        finished.err.starts_with("settled after 2 firings") && finished.err.lines().count() == 1,
        "{}",
        finished.err
    );
}

#[test]
fn rows_come_sorted_in_each_format_and_text_stays_text() {
    let data = "Vertex(Name=b, k=\"=1+1\") Vertex(Name=a, k=-2) Vertex(k=\"x,\\n\")";
    let query = |format| {
        run(
            &[
                "run",
                "-",
                "--query",
                "$v = Vertex(k=$k)",
                "--format",
                format,
            ],
            data,
        )
        .out
    };
    assert_eq!(query("table"), "v   k\na   -2\nb   =1+1\n#3  x,\\n\n");
    assert_eq!(query("csv"), "v,k\na,-2\nb,'=1+1\n#3,\"x,\n\"\n");
    assert_eq!(
        query("jsonl"),
        "{\"v\":\"a\",\"k\":-2}\n{\"v\":\"b\",\"k\":\"=1+1\"}\n{\"v\":{\"id\":3},\"k\":\"x,\\n\"}\n"
    );
}

#[test]
fn the_exit_status_tells_a_fault_from_bad_input() {
    let cases: [(&[&str], &str, i32, &str); 8] = [
        (
            &["run", "-"],
            FAULTY,
            1,
            "agent `a` faulted in rule `r`: division by zero",
        ),
        (&["run", "-"], "Do(Set(nobody, k=1))", 1, "<stdin>:1:4"),
        (
            &["run", "-", "--max-firings", "3"],
            ENDLESS,
            1,
            "more than 3 times",
        ),
        (&["run", "-"], "Vertex(", 2, "not closed"),
        (
            &["run", "no-such-file.mg"],
            "",
            2,
            "cannot read no-such-file.mg",
        ),
        (
            &["run", "-", "--query", "Vertx()"],
            ENDLESS,
            2,
            "--query:1:1",
        ),
        (
            &["run", "-", "--show", "nothing"],
            "",
            2,
            "nothing is named `nothing`",
        ),
        (&["frobnicate"], "", 2, "Usage"),
    ];
    for (arguments, input, status, message) in cases {
        let finished = run(arguments, input);
        assert!(
            finished.status == status && finished.err.contains(message),
            "{arguments:?}: {}",
            finished.err
        );
    }
}

#[test]
fn the_number_of_threads_changes_no_output() {
    let mut text: String = (0..60)
        .map(|at| format!("Edge(Name=link, vS={at}, vE={})\n", at * 7 % 61))
        .collect();
    text += &crate::support::read("benches/workloads/datalog/reach.mg");
    let with = |threads| {
        run(
            &[
                "run",
                "-",
                "--query",
                "$e = Edge(Name=out, $a, $b)",
                "--threads",
                threads,
            ],
            &text,
        )
    };
    let alone = with("1").out;
    assert!(alone.lines().count() > 1_000, "{alone}");
    assert_eq!(with("4").out, alone);
    assert_eq!(with("0").status, 2);
}

#[test]
fn an_output_file_is_replaced_only_on_success() {
    let folder = tempfile::tempdir().unwrap();
    let write = |input| {
        finish(
            &mut metarete(folder.path(), &["run", "-", "-o", "out.mg"]),
            input,
        )
        .status
    };
    assert_eq!(
        (write("Vertex(Name=kept)"), write(FAULTY), write("Vertex(")),
        (0, 1, 2)
    );
    assert_eq!(
        std::fs::read_to_string(folder.path().join("out.mg")).unwrap(),
        "Vertex(Name=kept)\n"
    );
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn stats_count_the_rows_of_every_search_and_check_shows_plans() {
    let program = "Do(Condition($i = Each(range(0, 300))), Add(Vertex(x=$i, y=$i)))
        Do(Condition(Vertex(x=$x), Test($x % 300 == 7)), Print($x))
        Agent(Name=a, Active=false, Rule(Name=r,
          Condition(Vertex(x=$x), Vertex(y=$y), Test($x % $y == 0)), Action(Print($x, $y))))";
    let stats = run(&["run", "-", "--stats"], program).err;
    let others = stats
        .lines()
        .find_map(|line| line.split_once(" more rows for `Do`"));
    assert!(others.unwrap().0.parse::<u32>().unwrap() >= 600, "{stats}");
    let checked = run(&["check", "-", "--plans"], program);
    let start = "agent a: open\n  rule r: open\n    to search everything:\n      go through every Vertex(x=$x)\n";
    assert!(checked.out.starts_with(start), "{}", checked.out);
    assert!(
        checked.err.contains("in `a/r`: every pair of") && checked.err.contains("1 warning"),
        "{}",
        checked.err
    );
}

#[test]
fn trace_stats_and_the_log_go_to_standard_error() {
    let finished = run(&["run", "agents/plant.mg", "--trace", "--stats"], "");
    assert_eq!(finished.out, "alarm on line1\n");
    assert!(
        finished.err.starts_with("watch/report $line=\"line1\"\n")
            && finished.err.contains("watch/overheated  1 "),
        "{}",
        finished.err
    );
    let logged = finish(
        metarete(&root(""), &["run", "-"]).env("RUST_LOG", "info"),
        FAULTY,
    );
    assert!(logged.err.contains("INFO"), "{}", logged.err);
}

#[test]
fn check_reports_each_rule_as_open_or_closed() {
    let agent = "Agent(Name=a, Rule(Name=reads, Condition($v = Vertex()), Action(Add(Edge($v, log)))), Rule(Name=eats, Condition($v = Vertex()), Action(Remove($v))))";
    let finished = run(&["check", "-"], agent);
    assert_eq!(
        (finished.status, finished.out.as_str()),
        (
            0,
            "agent a: mixed\n  rule reads: open\n  rule eats: closed\n"
        )
    );
}

#[test]
fn a_failed_scenario_says_what_it_found() {
    let scenarios = "Vertex(k=2) Scenario(Name=good, Expect(Vertex()))
        Scenario(Name=unmet, Expect(Vertex(k=$k), Test($k > 2))) Scenario(Name=silent, Printed(x))
        Scenario(Name=commits, Refused(Do())) Scenario(Name=sound, Faulted(a))";
    let finished = run(&["test", "-"], scenarios);
    assert!(
        finished.status == 1 && finished.out.ends_with("1 passed, 4 failed\n"),
        "{}",
        finished.out
    );
    assert!(
        finished.out.contains("with $k = 2")
            && finished.out.contains("nothing was printed where \"x\""),
        "{}",
        finished.out
    );
    assert!(
        run(&["test", "-"], &format!("{FAULTY} Scenario(Name=s)"))
            .out
            .contains("no `Faulted` step claims it")
    );
}

#[test]
fn the_network_is_a_metagraph_that_loads() {
    let network = loaded(&run(&["network", "agents/helpdesk.mg"], "").out);
    assert_eq!(
        rows(
            &network,
            "Metagraph(Name=network, Metavertex(Name=rules, $r = Vertex(rule=$name))), Edge(Name=left, _, $r)"
        ),
        ["rule1 close", "rule2 assign"]
    );
    assert!(!rows(&network, "$a = Vertex(type=alpha)").is_empty());
    assert_eq!(
        rows(&network, "$a = Vertex(type=alpha), Not(Edge($a, _))").len(),
        0
    );
}

#[test]
fn a_closed_pipe_is_not_an_error() {
    let mut child = metarete(&root(""), &["run", "-"]).spawn().unwrap();
    drop(child.stdout.take());
    child
        .stdin
        .take()
        .unwrap()
        .write_all(b"Do(Condition($i = Each(range(0, 50000))), Print($i))")
        .unwrap();
    assert!(child.wait().unwrap().success());
}

#[cfg(unix)]
#[test]
fn ctrl_c_stops_between_firings() {
    let mut child = metarete(&root(""), &["run", "-", "--max-firings", "0"])
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(ENDLESS.as_bytes())
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    lines.next();
    std::process::Command::new("sh")
        .args(["-c", &format!("kill -INT {}", child.id())])
        .status()
        .unwrap();
    let (printed, output) = (1 + lines.count(), child.wait_with_output().unwrap());
    assert_eq!(output.status.code(), Some(130));
    assert!(
        String::from_utf8(output.stderr)
            .unwrap()
            .starts_with(&format!("interrupted after {printed} firings"))
    );
}

#[test]
fn quiet_leaves_only_the_result_to_pipe() {
    let finished = run(
        &[
            "run",
            "agents/plant.mg",
            "-q",
            "--query",
            "Vertex(Name=s3, temp=$t)",
            "--format",
            "jsonl",
        ],
        "",
    );
    assert_eq!(finished.out, "{\"t\":64}\n");
}

#[test]
fn a_newcomers_slips_get_the_way_out() {
    let cases: [(&[&str], &str); 4] = [
        (
            &["run", "tests/stores/format-1.db"],
            "`--store tests/stores/format-1.db`",
        ),
        (
            &["run", "tests/stores/format-1.ron"],
            "`--store ron:tests/stores/format-1.ron`",
        ),
        (
            &["why-not", "agents/plant.mg", "--rule", "overheated"],
            "did you mean `watch/overheated`?",
        ),
        (
            &["run", "agents/plant.mg", "--query", "Vertex(temp>90)"],
            "bind the value with `key=$x`",
        ),
    ];
    for (arguments, expected) in cases {
        let finished = run(arguments, "");
        assert!(
            finished.status == 2 && finished.err.contains(expected),
            "{}",
            finished.err
        );
    }
}
