//! Counters that all matches share, rules that come one by one, and LOAD.

use super::{arriving, assert_linear, lines, mixed, ordered, rule};

#[test]
fn numbering() {
    let counters = [
        (
            "Vertex(Name=counter, next=$k)",
            ", Set(counter, next=Eval($k + 1))",
        ),
        (
            "Vertex(Name=counter, next=$k), Test($k > $i - 1000000)",
            ", Set(counter, next=Eval($k + 1))",
        ),
        ("$k = Count(Vertex(no=_))", ""),
    ];
    for (counter, step) in counters {
        for (order, counted) in [
            ("$i", "Vertex(job=$i, no=$i)"),
            ("Eval($i * 2)", "Vertex(job=$i, no=$i)"),
            ("", "Vertex(no=_)"),
        ] {
            assert_linear(counted, |n| {
                let condition = format!("$j = Vertex(job=$i), Not($j = Vertex(no=_)), {counter}");
                let jobs = lines(n, |i| format!("Vertex(job={})", mixed(i, n)));
                let rule = ordered(order, &condition, &format!("Set($j, no=$k){step}"));
                (format!("Vertex(Name=counter, next=0) {jobs}{rule}"), n)
            });
        }
    }
}

#[test]
fn workers_that_take_what_is_ready() {
    for workers in [1, 4] {
        assert_linear("Vertex(state=built)", |n| {
            let pool = lines(workers, |i| format!("Vertex(Name=w{i}, idle=true)"));
            let tasks = lines(n, |i| {
                format!(
                    "Vertex(Name={}, state=waiting, needs={}, urgency={})",
                    i + 1,
                    i / 2,
                    i % 10
                )
            });
            let agent = "Agent(Name=make,
              Rule(OrderBy($u),
                Condition($t = Vertex(state=waiting, needs=$p, urgency=$u), $w = Vertex(idle=true), Exists($p = Vertex(state=built))),
                Action(Set($t, state=running, on=$w), Set($w, idle=false))),
              Rule(Condition($t = Vertex(state=running, on=$w)), Action(Set($t, state=built), Set($w, idle=true))))";
            (
                format!("Vertex(Name=0, state=built) {pool}{tasks}{agent}"),
                n + 1,
            )
        });
    }
}

#[test]
fn one_group_that_grows() {
    for condition in [
        "Forall($j = Vertex(of=$team), $j = Vertex(done=true))",
        "$n = Count(Vertex(of=$other), Test($other == $team)), Test($n > 0)",
        "$n = Count(Vertex(of=$home, done=$away), Test($home == $team || $away == $team)), Test($n > 0)",
    ] {
        assert_linear("Vertex(fine=true)", |n| {
            let rule = rule(
                &format!("$team = Vertex(kind=team), {condition}"),
                "Derive(Set($team, fine=true))",
            );
            (
                format!(
                    "Vertex(Name=t, kind=team) {rule}{}",
                    arriving(n, |_| "Vertex(of=t, done=true)".into())
                ),
                1,
            )
        });
    }
}

#[test]
fn agents_one_by_one() {
    let conditions: [fn(usize) -> String; 3] = [
        |i| format!("$$v = Vertex(id={i})"),
        |i| format!("$$v = Vertex(id=$$id), Test($$id == {i})"),
        |i| format!("Edge(vS=v{i}, vE=$$v)"),
    ];
    for condition in conditions {
        assert_linear("Vertex(seen=true)", |n| {
            let agent = |i| {
                format!(
                    "Agent(Name=a{i}, Rule(Condition({}), Action(Set($$v, seen=true))))",
                    condition(i)
                )
            };
            (
                arriving(n, |i| {
                    format!(
                        "Vertex(Name=v{i}, id={i}), Edge(vS=v{i}, vE=v{i}), Quote({})",
                        agent(i)
                    )
                }),
                n,
            )
        });
    }
}

/// Saves each of `n` nodes, and then loads each.
fn round_trips(n: usize) -> String {
    lines(n, |i| format!("Do(Save(v{i}))")) + &*lines(n, |i| format!("Do(Load(v{i}))"))
}

#[test]
fn loading_what_rules_derive_about() {
    for (head, counted) in [
        ("Set($v, known=true)", "Vertex(known=true)"),
        ("Edge($note, $v, Key=1.0)", "Edge(Key=1)"),
    ] {
        assert_linear(counted, |n| {
            let data = lines(n, |i| format!("Vertex(Name=v{i}) Vertex(about=v{i})"));
            (
                data + &*rule("$note = Vertex(about=$v)", &format!("Derive({head})"))
                    + &*round_trips(n),
                n,
            )
        });
    }
}

#[test]
fn loading_what_fired_matches_have_needed() {
    assert_linear("Vertex(receipt=_)", |n| {
        let data = lines(n, |i| {
            format!("Vertex(order={i}) Vertex(Name=v{i}, paid={i})")
        });
        let rule = rule(
            "Vertex(order=$i), Exists(Vertex(paid=$i))",
            "Add(Vertex(receipt=$i))",
        );
        (data + &*rule + &*round_trips(n), n)
    });
}

#[test]
fn a_constraint_that_often_refuses() {
    let cost = |n: usize| {
        let condition =
            "$a = Vertex(limit=$most), $sum = Sum($x, Vertex(of=$a, x=$x)), Test($sum > $most)";
        let accounts = lines(n, |i| format!("Vertex(Name={i}, limit=5dec)"));
        let mut workspace = crate::support::loaded(&(accounts + &*rule(condition, "Refuse($a)")));
        let mut pay = |i: usize| workspace.apply(&*format!("Vertex(of={}, x=3dec)", i / 2));
        assert_eq!((0..2 * n).filter(|&i| pay(i).is_err()).count(), n);
        workspace.rows_searched()
    };
    let (small, large) = (cost(50), cost(500));
    assert!(large <= 20 * small, "{small} rows, and then {large}");
}
