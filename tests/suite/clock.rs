//! The clock and messages, through the library and the commands. `model/clock.rs` has the random trials.

use crate::support::command::{finish, metarete, run};
use crate::support::{loaded, printed};
use metarete::{Duration, StopReason, Time, Workspace};

const BELL: &str = r#"Vertex(Name=s, on=true, ends=@2030-01-01T01:00Z)
    Agent(Name=a,
      Rule(Name=lasting, For(5min), Condition($s = Vertex(on=true)), Action(Emit(lasting, sensor=$s, price=1.50dec))),
      Rule(Name=late, Condition(Vertex(ends=$end), After($end)), Action(Print(Eval(now())))))"#;

fn span(text: &str) -> Duration {
    text.parse().unwrap()
}

#[test]
fn run_ends_with_an_advance_and_writes_the_messages() {
    let arguments = ["run", "-", "--now", "2030-01-01", "--messages", "-"];
    let idle = run(&arguments, BELL);
    assert!(
        idle.out.is_empty() && idle.err.contains("due at 2030-01-01T00:05:00Z"),
        "{}",
        idle.err
    );
    for until in ["1h", "2030-01-01T02:00+01:00"] {
        let finished = run(&[&arguments[..], &["--until", until]].concat(), BELL);
        assert_eq!(
            finished.out,
            "2030-01-01T01:00:00Z\n{\"id\":1,\"time\":\"2030-01-01T00:05:00Z\",\"topic\":\"lasting\",\"agent\":\"a\",\
             \"rule\":\"lasting\",\"data\":{\"sensor\":\"s\",\"price\":1.50}}\n"
        );
    }
    let back = run(
        &[&arguments[..], &["--until", "2029-01-01T00:00Z"]].concat(),
        BELL,
    );
    assert!(
        back.status == 1 && back.err.contains("back"),
        "{}",
        back.err
    );
}

#[test]
fn commands_start_at_the_systems_time_and_a_store_keeps_its_clock() {
    let before = Time::now();
    let shown: Time = run(&["run", "-"], "Do(Print(Eval(now())))")
        .out
        .trim()
        .parse()
        .unwrap();
    assert!((before..=Time::now()).contains(&shown));

    let folder = tempfile::tempdir().unwrap();
    let on_store = |flags: &[&str], text| {
        finish(
            &mut metarete(
                folder.path(),
                &[&["run", "-", "--store", "ron:s"], flags].concat(),
            ),
            text,
        )
    };
    assert_eq!(
        on_store(
            &["--now", "2130-01-01", "--until", "4min"],
            "Agent(Name=a, Rule(For(5min), Action(Print(Eval(now())))))"
        )
        .out,
        ""
    );
    let earlier = on_store(&["--now", "1990-01-01"], "");
    assert!(
        earlier.status == 0 && earlier.err.contains("does not set it back"),
        "{}",
        earlier.err
    );
    assert_eq!(
        on_store(&["--until", "1h"], "").out,
        "2130-01-01T00:05:00Z\n"
    );
}

#[test]
fn why_not_says_what_a_match_waits_for_and_until_when() {
    let mut workspace = Workspace::new();
    workspace
        .set_clock("2030-01-01T00:00Z".parse().unwrap())
        .unwrap();
    workspace.load_text(BELL).unwrap();
    let lasting = workspace.why_not("a/lasting").unwrap().to_string();
    assert!(
        lasting.contains("waits for its `For`")
            && lasting.contains("waits until 2030-01-01T00:05:00Z"),
        "{lasting}"
    );
    let late = workspace.why_not("a/late").unwrap().to_string();
    assert!(
        late.contains("fails: After($end)") && late.contains("waits until 2030-01-01T01:00:00Z"),
        "{late}"
    );
    assert!(workspace.pending().unwrap().is_empty());
    workspace
        .set_clock("2030-01-01T00:06Z".parse().unwrap())
        .unwrap();
    assert_eq!(workspace.pending().unwrap().len(), 1);
    assert_eq!(workspace.settle().messages.len(), 1);
    assert!(
        workspace
            .why_not("a/lasting")
            .unwrap()
            .to_string()
            .contains("already fired")
    );
}

#[test]
fn the_repl_moves_the_clock_and_takes_that_back() {
    let session = "Agent(Name=a, Rule(Every(1h), Action(Print(Eval(hour(now()))))))\nAdvance(2h)\n:advance 1h\n:undo\n:clock\n";
    let finished = run(&["repl", "--now", "2030-01-01"], session);
    assert_eq!(
        finished.out,
        "1\n2\n3\n2030-01-01T02:00:00Z; something is due at 2030-01-01T03:00:00Z\n"
    );
}

#[test]
#[cfg(feature = "cluster")]
fn a_batch_job_refuses_the_clock_by_name() {
    let rule = |parts: &str| {
        format!("Vertex(k=1) Agent(Name=a, Rule({parts}, Action(Derive(Set($v, z=1)))))")
    };
    for (text, name) in [
        (rule("For(1s), Condition($v = Vertex())"), "`For`"),
        (
            rule("Condition($v = Vertex(), Not(Before(@2030-01-01)))"),
            "`Before`",
        ),
        (
            rule("Condition($v = Vertex())") + " Advance(1s)",
            "`Advance`",
        ),
        (
            rule("Condition($v = Vertex())") + " Do(Add(Vertex(at=Eval(now()))))",
            "`now()`",
        ),
    ] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("job.mg"), text).unwrap();
        let finished = finish(
            &mut metarete(
                folder.path(),
                &["process", "--algorithm", "agent", "--agent", "a", "job.mg"],
            ),
            "",
        );
        assert!(
            finished.status == 2
                && finished.err.contains(name)
                && finished.err.contains("no clock"),
            "{}",
            finished.err
        );
    }
}

#[test]
fn a_move_costs_what_falls_due() {
    let searched = |waiting: usize| {
        let mut workspace = loaded(&format!(
            "Agent(Name=a, Rule(Condition(Vertex(at=$t), After($t)), Action(Print($t))))
             Do(Condition($n = Each(range(1, {waiting}))), Add(Vertex(at=Eval(now() + $n * 1s))))"
        ));
        assert!(printed(&mut workspace).is_empty());
        let before = workspace.rows_searched();
        assert_eq!(workspace.advance(span("10s")).firings, 10);
        workspace.rows_searched() - before
    };
    assert_eq!(searched(100), searched(5000));
}

#[test]
fn a_move_renews_the_allowance_only_of_agents_for_which_something_fell_due() {
    let mut workspace = loaded(
        "Vertex(Name=c, n=0) Agent(Name=beat, Rule(Every(1s), Action(Print())))
         Agent(Name=spin, Rule(Condition(Vertex(Name=c, n=$n)), Action(Set(c, n=Eval($n + 1)))))",
    );
    let mut limits = workspace.limits();
    limits.max_firings = 100;
    workspace.set_limits(limits);
    let mut faulted = Vec::new();
    for _ in 0..30 {
        workspace
            .set_clock(workspace.now().checked_add(span("1s")).unwrap())
            .unwrap();
        faulted.extend(
            workspace
                .run(&metarete::Budget::unlimited().firings(10))
                .faults,
        );
    }
    let report = workspace.advance(span("500s"));
    assert_eq!(
        Vec::from_iter(faulted.iter().map(|own| own.agent.to_string())),
        ["spin"]
    );
    assert!(
        report.faults.is_empty() && report.firings >= 500 && report.stop == StopReason::Settled
    );
}

#[test]
fn an_edit_of_actions_alone_keeps_matches_and_waits_if_that_is_asked_for() {
    let agent = |word: &str| {
        format!(
            "Agent(Name=a, Rule(Name=r, For(5s), Condition($v = Vertex()), Action(Print({word}, $v))))"
        )
    };
    for (keeps, expected) in [(true, &["new y"][..]), (false, &[])] {
        let mut workspace = loaded(
            &(agent("old") + " Vertex(Name=x) Advance(3s) Do(Add(Vertex(Name=y))) Advance(3s)"),
        );
        workspace.set_keep_fired(keeps);
        assert_eq!(printed(&mut workspace), ["old x"]);
        workspace.load_text(&agent("new")).unwrap();
        assert_eq!(workspace.advance(span("2s")).printed, expected);
        assert_eq!(
            workspace.advance(span("1h")).printed.len(),
            if keeps { 0 } else { 2 }
        );
    }
}

#[test]
fn what_cannot_follow_the_clock_is_refused_with_the_remedy() {
    for (rule, remedy) in [
        (
            "Condition(Vertex(at=$t), Test(now() > $t)), Action(Print())",
            "After(",
        ),
        (
            "Condition($v = Vertex()), Action(Derive(Set($v, at=Eval(now()))))",
            "After(",
        ),
        (
            "Every(1s), Condition($v = Vertex()), Action(Derive(Set($v, k=1)))",
            "`For`",
        ),
        ("For(1s), Condition(Vertex()), Action(Refuse())", "`Emit`"),
        ("Every(0s), Action(Print())", "Every(5min)"),
    ] {
        let error = Workspace::new()
            .load_text(&format!("Agent(Name=a, Rule({rule}))"))
            .unwrap_err();
        assert!(error.to_string().contains(remedy), "{error}");
    }
    let restless =
        "Agent(Name=a, Rule(For(1s), Condition(Vertex(temp=$t), Test($t > 90)), Action(Print())))";
    let finished = run(&["check", "-"], restless);
    assert!(finished.err.contains("Exists"), "{}", finished.err);
}
