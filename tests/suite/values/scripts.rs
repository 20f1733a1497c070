//! A script computes with the new types as an expression does.

use super::typed;
use crate::support::{literal, loaded, printed, seeded};
use fastrand::Rng;
use proptest::prelude::*;

const BODIES: [&str; 26] = [
    "a + b",
    "a - b",
    "a * b",
    "a / b",
    "a % b",
    "a < b",
    "a >= b",
    "a == b",
    "a != b",
    "-a",
    "abs(a)",
    "min(a, b)",
    "max(a, b)",
    "floor(a)",
    "round(a, 2)",
    "to_float(a)",
    "to_string(a)",
    "type_of(a)",
    "\"at \" + a",
    "[a, b] == [b, a]",
    "a in [b, 1]",
    "index_of([b, a], a)",
    "year(a)",
    "seconds(a)",
    "decimal(a)",
    "random(a, b)",
];

fn operand(random: &mut Rng) -> String {
    let small = [
        "2",
        "2.0",
        "2.00dec",
        "0.5",
        "0dec",
        "2d",
        "90min",
        "@2026-01-31",
        "@2026-01-31T10:00Z",
    ];
    match random.u8(..4) {
        0 => literal(&typed(random)),
        _ => random.choice(small).unwrap().into(),
    }
}

/// Tells whether there is a value.
fn compare(seed: u64) -> bool {
    let random = &mut Rng::with_seed(seed);
    let (a, b, body) = (
        operand(random),
        operand(random),
        random.choice(BODIES).unwrap(),
    );
    let words = body.split_inclusive(|letter: char| !letter.is_alphabetic() && letter != '_');
    let is_variable = |word: &str| matches!(word.trim_end_matches([' ', ',', ')', ']']), "a" | "b");
    let expression: String = words
        .map(|word| ["", "$"][usize::from(is_variable(word))].to_string() + word)
        .collect();
    let [of_script, of_expression] = ["f($a, $b)", &expression].map(|call| {
        let mut workspace = loaded(&format!(
            "Vertex(a={a}, b={b}) Agent(Name=g, OnError(skip), Script(`fn f(a, b) {{ {body} }}`),
               Rule(Condition(Vertex(a=$a, b=$b)), Action($x = Eval({call}), Print($x, Eval(type_of($x))))))"
        ));
        printed(&mut workspace)
    });
    assert_eq!(of_script, of_expression, "{body}, with {a} and {b}");
    !of_script.is_empty()
}

#[test]
fn many_calls_have_a_value() {
    assert!((0..60).filter(|&seed| compare(seed)).count() >= 25);
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn a_script_gives_what_an_expression_gives(seed: u64) {
        compare(seed);
    }
}

#[test]
fn rhais_own_functions_know_the_new_types() {
    let call = |body: &str| {
        let rule = "Rule(Action(Print(Eval(f(2.5dec, @2026-06-01)))))";
        let report = loaded(&format!(
            "Agent(Name=g, Script(`fn f(a, b) {{ {body} }}`), {rule})"
        ))
        .settle();
        report
            .faults
            .first()
            .map_or(report.printed.concat(), ToString::to_string)
    };
    assert_eq!(call("let l = [a, 3, a - 1]; l.sort(); l"), "[1.5, 2.5, 3]");
    assert_eq!(call("let l = [3, 1, 2]; l.sort(); l"), "[1, 2, 3]");
    assert_eq!(
        call("#{a: a, l: [#{b: b}]}.to_json()"),
        r#"{"a":"2.5","l":[{"b":"2026-06-01"}]}"#
    );
    assert!(call(r#"b > "2026-01-01""#).contains("does not take a date and text"));
    assert_eq!(
        call(r#"time("2026-07-01T12:00", "Europe/Berlin")"#),
        "2026-07-01T10:00:00Z"
    );
}
