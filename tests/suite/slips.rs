//! Slips that would otherwise be silent get a warning, and errors a hint that leads somewhere.

use crate::support::command::run;

fn program(data: &str, condition: &str, action: &str) -> String {
    format!("{data}\nAgent(Name=a, Rule(Name=r, Condition({condition}), Action({action})))")
}

#[test]
fn check_warns_of_each_slip_and_not_of_its_correction() {
    let cases = [
        (
            "Vertex(temp=1)",
            ["Vertex(tmep=$x)", "Vertex(temp=$x)"],
            "did you mean `temp`?",
        ),
        (
            "Vertex(zip=7, k=1)",
            [r#"Vertex(zip="7", k=$x)"#, "Vertex(zip=7, k=$x)"],
            "does not equal the number 7",
        ),
        (
            r#"Vertex(id=7) Vertex(of="7", by=7)"#,
            [
                "Vertex(id=$x), Vertex(of=$x)",
                "Vertex(id=$x), Vertex(by=$x)",
            ],
            r#"the text "7" under `of`"#,
        ),
        (
            "",
            [
                r#"$x = Eval("2026-01-03" - "2026-01-02")"#,
                "$x = Eval(@2026-01-03 - @2026-01-02)",
            ],
            "subtracting text",
        ),
        (
            "",
            ["$x = Eval(2026-01-02)", "$x = Eval(2026 - 1 - 2)"],
            "is arithmetic, not a date",
        ),
        (
            "Vertex(temp=1)",
            [
                "$x = Vertex(temp=$t), Test($t > 90)",
                "$x = Vertex(), Exists($x = Vertex(temp=$t), Test($t > 90))",
            ],
            "fires again each time `$t` changes",
        ),
        (
            "Vertex(status=1, rate=1)",
            ["Vertex(status=$x, stauts=1)", "Vertex(status=$x, late=1)"],
            "did you mean `status`?",
        ),
        (
            r#"Vertex(day="2026-01-01", on=@2026-01-01)"#,
            [
                "Vertex(day=$x), Vertex(on=$x)",
                "Vertex(on=$x), Vertex(on=$x)",
            ],
            "does not equal the date @2026-01-01",
        ),
    ];
    for (data, conditions, warning) in cases {
        let [slipped, corrected] =
            conditions.map(|own| run(&["check", "-"], &program(data, own, "Print($x)")));
        assert!(
            slipped.status == 0 && slipped.err.contains(warning),
            "{warning}: {}",
            slipped.err
        );
        assert!(
            corrected.err.ends_with(", 0 warnings\n"),
            "{}",
            corrected.err
        );
    }
}

#[test]
fn what_only_a_run_shows_is_told_then() {
    let cases = [
        (
            r#"Do(Add(Vertex(x="2026-01-03", y="2026-01-02")))"#,
            "$z = Eval($x - $y)",
            "subtracting text",
        ),
        (
            r#"Do(Add(Vertex(x=Eval("" + 7), y=7)))"#,
            "$z = Eval($x == $y)",
            "does not equal the number 7",
        ),
        (
            r#"Do(Add(Vertex(x=Eval("" + 7), y=7)))"#,
            "Vertex(y=$x, x=$z)",
            "does not equal the number 7",
        ),
    ];
    for (data, condition, warning) in cases {
        let finished = run(
            &["run", "-"],
            &program(
                data,
                &format!("Vertex(x=$x, y=$y), {condition}"),
                "Print($y, $z)",
            ),
        );
        assert!(
            finished.status == 0 && finished.err.contains(warning),
            "{warning}: {}",
            finished.err
        );
    }
}

#[test]
fn why_not_suggests_the_key() {
    let finished = run(
        &["why-not", "-", "--rule", "a/r"],
        &program("Vertex(temp=1)", "Vertex(tmep=$t)", "Print($t)"),
    );
    assert!(
        finished.out.contains("did you mean `temp`?"),
        "{}",
        finished.out
    );
}

#[test]
fn habits_from_other_languages_get_their_hint() {
    let cases = [
        ("$x = Eval(ceil(1.5))", "Print($x)", "`ceiling`"),
        ("$x = Eval(pow(2, 3))", "Print($x)", "$x ** $y"),
        (
            "$x = Eval(If(true, 1, 2))",
            "Print($x)",
            "if $x > 0 { 1 } else { 0 }",
        ),
        ("Vertex(k=$x)", "If(Test($x > 1), Print($x))", "ForEach"),
        ("Sensor(temp=$t)", "Print($t)", "Vertex("),
    ];
    for (condition, action, hint) in cases {
        let finished = run(&["check", "-"], &program("", condition, action));
        let help = finished.err.lines().find(|line| line.contains("help: "));
        assert!(
            finished.status == 2 && help.unwrap().contains(hint),
            "{}",
            finished.err
        );
    }
}

#[test]
fn the_repl_says_what_a_pattern_without_a_question_mark_added() {
    let finished = run(&["repl"], "Vertex(temp=96)\n");
    assert!(
        finished.err.contains("added Vertex(temp=96)") && finished.err.contains(":undo"),
        "{}",
        finished.err
    );
}

#[test]
fn other_parts_of_an_agent_are_checked_too() {
    let cases = [
        ("Agent(Name=a, OnError=skip)", "write `OnError(skip)`"),
        ("Agent(Name=a, Use=b)", "write `Use(b)`"),
        (
            "Agent(Name=a, StartCondition(Vertex(tmep=1)))",
            "did you mean `temp`?",
        ),
        (
            "FunctionAgent(Name=a, Condition(Vertex(tmep=$t)), Action(Print($t)))",
            "did you mean `temp`?",
        ),
        (
            "Agent(Name=a, Active=false, Rule(Condition($v = Vertex(k=Default($k, 0))), Action(Derive(Set($v, k=$k)))))",
            "may never settle",
        ),
    ];
    for (agent, warning) in cases {
        let finished = run(&["check", "-"], &format!("Vertex(temp=1) {agent}"));
        assert!(finished.err.contains(warning), "{}", finished.err);
    }
}
