//! An index must not change a result. A test that is wrapped in a script gets none, so the two are compared.

use crate::support::{loaded, rows, seeded};
use fastrand::Rng;
use proptest::prelude::*;

/// `$a` and `$b` are points, and `$w` and `$v` are distances between such points.
const TESTS: [&str; 17] = [
    "$a < $b",
    "$a == $b",
    "$a + $w == $b",
    "$a <= $b && $b < $a + $w",
    "$b - $a <= $w && $b - $a > -$w",
    "$a - $b >= $v",
    "abs($a - $b) <= $w",
    "abs($a - $b) < $v * 2",
    "$a + $w > $b - $v",
    "$a + $w + $v >= $b",
    "$b + $v < $a && $a < $b + 3 * $v",
    "max($a, $b) - min($a, $b) <= $w",
    "($b - $a) / UNIT <= 2",
    "($b - $a) / UNIT > 1.5 && ($b - $a) / UNIT < 4",
    "($b - $a) / -UNIT <= 2",
    "seconds($b - $a) <= 172800",
    "$v * 0.5 >= $w / 3",
];

fn point(kind: u8, random: &mut Rng) -> String {
    let step = random.u8(1..9);
    match kind {
        0 => format!(
            "{step}{}",
            random
                .choice(["dec", ".10dec", ".1", "", ".3333333333333333333333dec"])
                .unwrap()
        ),
        1 => format!("@2026-03-0{step}"),
        2 => format!(
            "@2026-03-0{step}T00:00:00{}Z",
            random.choice(["", "", ".000001"]).unwrap()
        ),
        3 => format!("@9999-12-2{step}T23:59:59.99999{}Z", random.u8(8..=9)),
        _ => distance(kind, random),
    }
}

fn distance(kind: u8, random: &mut Rng) -> String {
    let units: &[&str] = match kind {
        0 => &["dec", ".0dec", ".9", ""],
        1 => &["d"],
        _ => &["d", "d", "d1us", "h"],
    };
    format!("{}{}", random.i8(-1..4), random.choice(units).unwrap())
}

/// Now and then a value is of another type, so that some tests fail.
fn vertex(name: usize, kind: u8, random: &mut Rng) -> String {
    let [of_point, of_distance] = [(); 2].map(|()| {
        if random.u8(..15) == 0 {
            random.u8(..5)
        } else {
            kind
        }
    });
    format!(
        "Vertex(Name={name}, at={}, width={})",
        point(of_point, random),
        distance(of_distance, random)
    )
}

/// Tells how many pairs passed at the end.
fn trial(seed: u64) -> usize {
    let random = &mut Rng::with_seed(seed);
    let kind = random.u8(..5);
    let test = random
        .choice(TESTS)
        .unwrap()
        .replace("UNIT", if kind == 0 { "1dec" } else { "1d" });
    let rules = [
        ("indexed", test.clone()),
        ("plain", format!("same({test})")),
    ]
    .map(|(name, test)| {
        let (one, other) = (
            "$x = Vertex(at=$a, width=$w)",
            format!("$y = Vertex(at=$b, width=$v), Test({test})"),
        );
        format!(
            "Rule(Condition({one}, {other}), Action(Derive(Edge(Name={name}, vS=$x, vE=$y)))),
             Rule(Condition({one}, $n = Count({other})), Action(Derive(Set($x, {name}=$n)))),"
        )
    });
    let data: String = (0..30).map(|name| vertex(name, kind, random)).collect();
    let mut script = format!(
        "{data} Agent(Name=a, Script(`fn same(x) {{ x }}`), {})",
        rules.concat()
    );
    let (mut workspace, mut passed) = (loaded(&script), 0);
    for _ in 0..8 {
        let change = format!("Do(Add({}))", vertex(random.usize(..35), kind, random));
        assert!(workspace.apply(&*change).unwrap().faults.is_empty());
        script += &change;
        let expected = rows(&workspace, "Edge(Name=plain, $x, $y)");
        assert_eq!(
            rows(&workspace, "Edge(Name=indexed, $x, $y)"),
            expected,
            "{script}"
        );
        let counts =
            ["indexed", "plain"].map(|key| rows(&workspace, &format!("$x = Vertex({key}=$n)")));
        assert_eq!(counts[0], counts[1], "{script}");
        let query =
            format!("$n = Count(Vertex(at=$a, width=$w), Vertex(at=$b, width=$v), Test({test}))");
        assert_eq!(
            rows(&workspace, &query),
            [expected.len().to_string()],
            "{script}"
        );
        passed = expected.len();
    }
    passed
}

#[test]
fn most_trials_pass_some_pairs_and_not_all() {
    let telling = (0..20)
        .filter(|&seed| (1..800).contains(&trial(seed)))
        .count();
    assert!(telling >= 12, "{telling} of 20");
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn indexed_tests_pass_the_same_pairs(seed: u64) {
        trial(seed);
    }
}
