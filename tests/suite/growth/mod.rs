//! Everyday programs cost what their data costs. These tests count the rows that searches look at.

mod alike;
mod habits;
mod joins;
mod lookups;
mod plans;
mod ranges;
mod rules;
mod sieves;
mod spellings;
mod updates;

use crate::support::{loaded, printed};

const SMALL: usize = 150;
const FACTOR: usize = 6;

/// A line for each number below `n`.
fn lines(n: usize, line: impl Fn(usize) -> String) -> String {
    (0..n).map(|i| line(i) + "\n").collect()
}

/// The same, with each line's elements added by a transaction of its own.
fn arriving(n: usize, elements: impl Fn(usize) -> String) -> String {
    lines(n, |i| format!("Do(Add({}))", elements(i)))
}

/// The numbers below `n` in a mixed order.
fn mixed(i: usize, n: usize) -> usize {
    i * 7919 % n
}

fn rule(condition: &str, action: &str) -> String {
    ordered("", condition, action)
}

fn ordered(order: &str, condition: &str, action: &str) -> String {
    format!("Agent(Name=a, Rule(OrderBy({order}), Condition({condition}), Action({action})))\n")
}

/// Runs the program that `make` gives for two sizes, with the number of matches that `counted` must have
/// at its end. The rows may grow twice as fast as the size. With every pair tried, they grow six times as fast.
#[track_caller]
fn assert_linear(counted: &str, make: impl Fn(usize) -> (String, usize)) {
    let cost = |n: usize| {
        let (program, expected) = make(n);
        let mut workspace = loaded(&program);
        printed(&mut workspace);
        let rows = workspace
            .query(&*format!("$count = Count({counted})"))
            .unwrap();
        let count = rows.iter().next().unwrap()["count"].as_int();
        assert_eq!(count, Some(expected as i64), "at {n}");
        workspace.rows_searched() + rows.rows_searched()
    };
    let (small, large) = (cost(SMALL), cost(FACTOR * SMALL));
    assert!(
        large <= 2 * FACTOR as u64 * small,
        "{small} rows, and then {large}"
    );
}

/// A rule that joins two kinds of element, which are written `left` and `right` for each number. It is tried
/// as one that fires and one that derives, with all data there at once and with either kind arriving.
#[track_caller]
fn assert_join_is_linear(
    condition: &str,
    [left, right]: [&dyn Fn(usize, usize) -> String; 2],
    pairs: impl Fn(usize) -> usize,
) {
    for action in ["Add(Edge(vS=$a, vE=$b))", "Derive(Edge(vS=$a, vE=$b))"] {
        for is_arriving in [[false, false], [true, false], [false, true]] {
            assert_linear("Edge()", |n| {
                let data =
                    [left, right]
                        .into_iter()
                        .zip(is_arriving)
                        .map(|(element, is_arriving)| match is_arriving {
                            true => arriving(n, |i| element(i, n)),
                            false => lines(n, |i| element(i, n)),
                        });
                let settings = "Vertex(Name=settings, gap=1, prefix=x)\n";
                (
                    format!(
                        "{settings}{}{}",
                        rule(condition, action),
                        String::from_iter(data)
                    ),
                    pairs(n),
                )
            });
        }
    }
}

#[test]
#[should_panic(expected = "rows, and then")]
fn a_rule_that_tries_every_pair_is_caught() {
    let condition = "Vertex(x=$x), Vertex(x=$y), Test($x * $y % 7 == 9)";
    assert_linear("Edge()", |n| {
        (
            lines(n, |i| format!("Vertex(x={i})")) + &*rule(condition, "Print($x, $y)"),
            0,
        )
    });
}
