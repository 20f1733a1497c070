//! Inequalities, and `Not` and aggregates over a range, whichever side changes.

use super::{arriving, assert_join_is_linear, assert_linear, lines, mixed, ordered, rule};
use crate::support::{loaded, rows};

#[test]
fn a_point_in_a_band() {
    assert_join_is_linear(
        "$a = Vertex(kg=$kg), $b = Vertex(low=$low, high=$high), Test($low <= $kg && $kg < $high)",
        [
            &|i, n| format!("Vertex(kg={})", mixed(i, 10 * n)),
            &|i, _| format!("Vertex(low={}, high={})", 10 * i, 10 * i + 10),
        ],
        |n| n,
    );
}

#[test]
fn values_that_are_near_each_other() {
    for test in [
        "abs($x - $y) < 1",
        "hypot($x - $y,0.5) < 1",
        "$x - $y > -1 && $y - $x >= 0",
        "$y >= $x, $y < $x + 1",
    ] {
        let tests = test.replace(", ", "), Test(");
        assert_join_is_linear(
            &format!("$a = Vertex(x=$x), $b = Vertex(y=$y), Test({tests})"),
            [&|i, n| format!("Vertex(x={})", 2 * mixed(i, n)), &|i, _| {
                format!("Vertex(y={}.5)", 2 * i)
            }],
            |n| n,
        );
    }
}

#[test]
fn a_threshold_that_moves() {
    for (order, test) in [
        ("", "$due < $day"),
        ("$due", "$due < $day"),
        ("$due", "$day - $due >= 1"),
    ] {
        assert_linear("Vertex(due=_)", |n| {
            let condition =
                format!("Vertex(Name=today, day=$day), $v = Vertex(due=$due), Test({test})");
            let data = lines(n, |i| format!("Vertex(due={})", mixed(i, n)));
            let days = lines(n, |i| format!("Do(Set(today, day={i}))"));
            (
                format!(
                    "Vertex(Name=today, day=0) {data}{}{days}",
                    ordered(order, &condition, "Remove($v)")
                ),
                1,
            )
        });
    }
}

/// With the scores there at once, and arriving in a mixed order and from the lowest up.
#[track_caller]
fn assert_marks_are_linear(condition: &str, marked: impl Fn(usize) -> usize) {
    let rule = rule(
        &format!("$v = Vertex(score=$s), {condition}"),
        "Derive(Set($v, marked=true))",
    );
    let score = |n: usize| move |i: usize| format!("Vertex(score={})", mixed(i, n));
    let with = |data: String, n: usize| (format!("{rule}{data}"), marked(n));
    assert_linear("Vertex(marked=true)", |n| with(lines(n, score(n)), n));
    assert_linear("Vertex(marked=true)", |n| with(arriving(n, score(n)), n));
    assert_linear("Vertex(marked=true)", |n| {
        with(arriving(n, |i| format!("Vertex(score={i})")), n)
    });
}

#[test]
fn the_best_and_the_top_three() {
    assert_marks_are_linear("Not(Vertex(score=$t), Test($t > $s))", |_| 1);
    assert_marks_are_linear(
        "$above = Count(Vertex(score=$t), Test($t > $s)), Test($above < 3)",
        |_| 3,
    );
}

#[test]
fn a_sliding_window() {
    let window = "$near = Count(Vertex(score=$t), Test($s - 3 < $t && $t <= $s)), Test($near >= 3)";
    assert_marks_are_linear(window, |n| n - 2);
}

#[test]
fn ranks_running_totals_and_the_latest_before() {
    for (fold, is_right) in [
        ("Count(", "$result == $s"),
        ("Sum(Eval($t / 2.0), ", "$result == $s * ($s - 1) / 4.0"),
        ("Max($t, ", "$result == $s - 1"),
    ] {
        let condition = format!(
            "$v = Vertex(score=$s), $result = {fold}Vertex(score=$t), Test($t < $s)), Test($s > 0 && {is_right})"
        );
        let scores = |n| lines(n, |i| format!("Vertex(score={})", mixed(i, n)));
        let rule = rule(&condition, "Derive(Set($v, right=true))");
        assert_linear(&condition, |n| (scores(n), n - 1));
        assert_linear("Vertex(right=true)", |n| (scores(n) + &*rule, n - 1));
        assert_linear("Vertex(right=true)", |n| {
            (
                arriving(n, |i| format!("Vertex(score={i})")) + &*rule,
                n - 1,
            )
        });
    }
}

#[test]
fn the_next_and_the_previous() {
    let times = |n: usize| arriving(n, |i| format!("Vertex(t={i})"));
    let link = "Derive(Edge(vS=$a, vE=$b))";
    for (fold, test) in [("Min", "$u >= $t + 1"), ("Max", "$u < $t")] {
        let nearest = format!(
            "$a = Vertex(t=$t), $m = {fold}($u, Vertex(t=$u), Test({test})), $b = Vertex(t=$m)"
        );
        assert_linear("Edge()", |n| (times(n) + &*rule(&nearest, link), n - 1));
    }
    let none_between = "$a = Vertex(t=$t), $b = Vertex(t=$m), Test($t < $m), Not(Vertex(t=$u), Test($t < $u && $u < $m))";
    assert_linear("Edge()", |n| {
        (
            lines(n, |i| format!("Vertex(t={})", mixed(i, n))) + &*rule(none_between, link),
            n - 1,
        )
    });
}

#[test]
fn the_oldest_lot_for_each_order() {
    let condition = "$o = Vertex(wants=$s), $l = Vertex(sku=$s, day=$d), Not(Vertex(sku=$s, day=$e), Test($e < $d))";
    assert_linear("Vertex(day=_)", |n| {
        let lots = lines(n, |i| format!("Vertex(sku=1, day={})", mixed(i, n)));
        (
            lots + &*rule(condition, "Remove($o, $l)")
                + &*arriving(n - 5, |_| "Vertex(wants=1)".into()),
            5,
        )
    });
}

#[test]
fn the_latest_with_a_tie_break() {
    let latest =
        "Vertex(t=$t, id=$i), Not(Vertex(t=$u, id=$j), Test($u > $t || ($u == $t && $j > $i)))";
    assert_linear(latest, |n| {
        (lines(n, |i| format!("Vertex(t={}, id={i})", i / 2)), 1)
    });
}

/// Solving an inequality for one side must lose no row to rounding, to overflow or to text.
#[test]
fn a_solved_inequality_finds_what_trying_every_pair_finds() {
    let edges = [
        "0",
        "-0.0",
        "1",
        "0.1",
        "0.2",
        "0.3",
        "1e-20",
        "5e-324",
        "1e16",
        "9007199254740993",
        "1e300",
        "9223372036854775807",
        "\"a\"",
    ];
    let mut random = fastrand::Rng::with_seed(3);
    let mut value = || match (random.choice(edges).unwrap(), random.u8(..3)) {
        (number, 0) if !number.starts_with(['-', '"']) => format!("-{number}"),
        (_, 1) => format!("{:?}", f64::from(random.i8(-30..30)) / 10.0),
        (edge, _) => edge.into(),
    };
    let mut data = String::new();
    for i in 0..190 {
        data += &format!(
            "Vertex(Name={i}, {}={}) ",
            if i < 150 { "x" } else { "y" },
            value()
        );
    }
    let workspace = loaded(&data);
    for test in [
        "$x + $y <= 0.3",
        "$x - $y == 0.1",
        "$y - $x + 1 > 1",
        "$x * $y >= 0",
        "$x * $y + 0.1 < 0.4",
        "-($x + 1) < $y + $y",
        "abs($x - $y) <= 0.1",
        "hypot($x - $y, $x + 0.1) <= 0.5",
        "$x + $y == 1e16",
        "$x + $y == \"a1\"",
    ] {
        let condition = |test: &str| format!("$b = Vertex(y=$y), $a = Vertex(x=$x), Test({test})");
        let tried = rows(
            &workspace,
            &condition(&format!("if {test} {{ true }} else {{ false }}")),
        );
        assert!(!tried.is_empty(), "{test}");
        assert!(rows(&workspace, &condition(test)) == tried, "{test}");
        // Each `y` that arrives is looked up among the `x`.
        let (xs, ys) = data.split_at(data.find("Vertex(Name=150").unwrap());
        let mut derived = loaded(&format!(
            "{xs}{}",
            rule(&condition(test), "Derive(Edge(vS=$b, vE=$a))")
        ));
        derived.load_text(ys).unwrap();
        let pairs = rows(
            &derived,
            "$b = Vertex(y=$y), $a = Vertex(x=$x), Edge($b, $a)",
        );
        assert!(pairs == tried, "{test}");
    }
}

#[test]
fn times_dates_and_money_that_are_near_each_other() {
    type Point = fn(usize) -> String;
    let cases: [(&str, Point); 3] = [
        ("1h", |i| {
            format!(
                "@{}",
                metarete::Time::from_unix_micros(i as i64 * 7_200_000_000).unwrap()
            )
        }),
        ("1d", |i| {
            format!("@{}", metarete::Date::from_unix_days(2 * i as i64).unwrap())
        }),
        ("0.50dec", |i| format!("{i}.99dec")),
    ];
    for (width, point) in cases {
        for test in [
            "abs($x - $y) < W",
            "$x <= $y && $y < $x + W",
            "$y >= $x && ($y - $x) / W < 1",
        ] {
            assert_join_is_linear(
                &format!(
                    "$a = Vertex(x=$x), $b = Vertex(y=$y), Test({})",
                    test.replace('W', width)
                ),
                [
                    &|i, n| format!("Vertex(x={})", point(mixed(i, n))),
                    &|i, _| format!("Vertex(y={})", point(i)),
                ],
                |n| n,
            );
        }
    }
}
