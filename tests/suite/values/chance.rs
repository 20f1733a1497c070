//! Draws are the same in every release. `tests/arithmetic.py` computes them from their definition.

use super::evaluate;
use crate::support::{loaded, rows};

#[test]
fn draws_never_change() {
    let pinned = [
        ("random(1)", "0.34509032955977104"),
        (r#"random(42, "infect", "ann", 7)"#, "0.8679753883722047"),
        (
            "random(0.5, true, [1, []], 19.99dec, 5min, @2026-12-21, @2026-12-21T09:30Z)",
            "0.03329065575410828",
        ),
        ("random_int(1, 6, 3)", "6"),
        (
            "random_int(-9223372036854775807, 9223372036854775807, 3)",
            "-1849211126261930072",
        ),
        ("random_normal(3)", "-2.18012795007102"),
    ];
    let drawn = pinned.map(|(call, _)| (call, evaluate(call).unwrap().to_string()));
    assert_eq!(drawn, pinned.map(|(call, value)| (call, value.to_string())));
}

#[test]
fn equal_keys_draw_alike_and_others_do_not() {
    let draw = |keys: &str| evaluate(&format!("random({keys})")).unwrap();
    for [a, b] in [
        ["1", "1.00dec"],
        ["0.1", "0.10dec"],
        ["[2]", "[2.0]"],
        ["0.0", "-0.0"],
        ["60s", "1min"],
    ] {
        assert_eq!(draw(a), draw(b), "{a} and {b}");
    }
    let different = [
        ["1", r#""1""#],
        [r#""ab", "c""#, r#""a", "bc""#],
        ["[1], 2", "[1, 2]"],
        ["1", "1us"],
        ["1", "true"],
    ];
    for [a, b] in different {
        assert_ne!(draw(a), draw(b), "{a} and {b}");
    }
}

#[test]
fn normal_draws_have_their_mean_spread_and_tails() {
    let query = "$mean = Avg($x, $i = Each(range(0, 5000)), $x = Eval(random_normal($i))),
        $square = Avg(Eval($x * $x), $i = Each(range(0, 5000)), $x = Eval(random_normal($i))),
        $far = Count($i = Each(range(0, 5000)), Test(abs(random_normal($i)) > 1.96)),
        Test(abs($mean) < 0.05 && abs($square - 1) < 0.07 && abs($far - 250) < 50)";
    assert_eq!(rows(&loaded(""), query).len(), 1);
}

#[test]
fn a_handle_is_no_key() {
    let error =
        loaded("Vertex(k=1)").apply("Do(Condition($v = Vertex()), Print(Eval(random(1, [$v]))))");
    assert!(error.unwrap_err().to_string().contains("a key is a handle"));
}
