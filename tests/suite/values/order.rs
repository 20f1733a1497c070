//! Order, equality and hashing agree across the three kinds of number, in the library and in the engine.

use super::{evaluate, magnitude, typed};
use crate::support::{literal, rows, seeded};
use fastrand::Rng;
use metarete::{Decimal, Element, Update, Value, Workspace};
use proptest::prelude::*;
use std::collections::{BTreeSet, HashSet};

/// Numbers of all kinds that are equal or next to each other, about one point.
fn crowd(random: &mut Rng) -> Vec<Value> {
    let edges = [
        0,
        1,
        1 << 47,
        1 << 53,
        i64::MAX.into(),
        i64::MIN.into(),
        10i128.pow(23),
    ];
    let coefficient = match random.bool() {
        true => random.choice(edges).unwrap(),
        false => magnitude(80, random),
    };
    let places = random.choice([0, 0, 1, 2, 17, 30]).unwrap();
    let mut numbers: Vec<Value> = Vec::new();
    for near in coefficient - 1..=coefficient + 1 {
        let decimal = Decimal::new(near, places).unwrap();
        let float = decimal.to_float();
        numbers.extend([float, float.next_up(), float.next_down()].map(Value::from));
        numbers.extend([decimal, Decimal::new(near * 100, places + 2).unwrap()].map(Value::from));
        numbers.extend(i64::try_from(near / 10i128.pow(places)).map(Value::from));
    }
    random.shuffle(&mut numbers);
    numbers
}

#[test]
fn crowds_have_equal_numbers_of_every_two_kinds() {
    let mut pairs = HashSet::new();
    for numbers in (0..20).map(|seed| crowd(&mut Rng::with_seed(seed))) {
        for a in &numbers {
            let equal = numbers.iter().filter(|b| a == *b);
            pairs.extend(equal.map(|b| [a, b].map(std::mem::discriminant)));
        }
    }
    assert_eq!(pairs.len(), 9);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_order_is_total_and_hashing_follows_it(seed: u64) {
        let mut numbers = crowd(&mut Rng::with_seed(seed));
        numbers.sort();
        let mut ranks = vec![0];
        for pair in numbers.windows(2) {
            ranks.push(ranks[ranks.len() - 1] + usize::from(pair[0] != pair[1]));
        }
        for (a, rank) in numbers.iter().zip(&ranks) {
            for (b, other) in numbers.iter().zip(&ranks) {
                prop_assert_eq!(a.cmp(b), rank.cmp(other), "{:?} {:?}", a, b);
                prop_assert_eq!(a == b, rank == other, "{:?} {:?}", a, b);
            }
        }
        prop_assert_eq!(HashSet::<&Value>::from_iter(&numbers).len(), ranks[ranks.len() - 1] + 1);
    }

    #[test]
    fn joins_tests_and_indexes_have_that_order(seed: u64) {
        let numbers = crowd(&mut Rng::with_seed(seed));
        let mut workspace = Workspace::new();
        let vertex = |(at, number): (usize, &Value)| {
            Element::vertex().named(at as i64).set("n", number).set("list", vec![number.clone()])
        };
        workspace.apply(numbers.iter().enumerate().map(vertex).fold(Update::new(), Update::add)).unwrap();
        let count = |holds: fn(&Value, &Value) -> bool| {
            numbers.iter().map(|a| numbers.iter().filter(|b| holds(a, b)).count()).sum::<usize>()
        };
        let cases = [
            ("Vertex(n=$a), Vertex(n=$a)", count(|a, b| a == b)),
            ("Vertex(list=$a), Vertex(list=$a)", count(|a, b| a == b)),
            ("Vertex(n=$a), Vertex(n=$b), Test($a == $b)", count(|a, b| a == b)),
            ("Vertex(n=$a), Vertex(list=$b), Test($a in $b)", count(|a, b| a == b)),
            ("Vertex(n=$a), Vertex(n=$b), Test($a < $b)", count(|a, b| a < b)),
            ("Vertex(n=$a), Vertex(n=$b), Test($a >= $b)", count(|a, b| a >= b)),
            ("$all = Collect($n, Vertex(n=$n)), $_one = Each($all)", BTreeSet::from_iter(&numbers).len()),
        ];
        for (at, (condition, expected)) in cases.into_iter().enumerate() {
            let rule = format!("Rule(Condition($c = Count({condition})), Action(Derive(Vertex(case={at}, count=$c))))");
            workspace.load_text(&format!("Agent(Name=a{at}, {rule})")).unwrap();
            for query in [format!("$c = Count({condition})"), format!("Vertex(case={at}, count=$c)")] {
                prop_assert_eq!(rows(&workspace, &query), [expected.to_string()], "{} {:?}", query, numbers);
            }
        }
    }

    #[test]
    fn a_value_comes_back_from_its_literal_and_from_what_it_prints(seed: u64) {
        let value = typed(&mut Rng::with_seed(seed));
        let function = format!("{value:?}").split('(').next().unwrap().to_lowercase();
        let ways = [
            literal(&value).parse().unwrap(),
            evaluate(&literal(&value)).unwrap(),
            evaluate(&format!("{function}(\"{value}\")")).unwrap(),
        ];
        for back in ways {
            prop_assert_eq!(format!("{back:?}"), format!("{value:?}"));
        }
    }
}

#[test]
fn the_types_sort_as_the_manual_says() {
    let sorted =
        evaluate(r#"sort([[], "a", @2000-01-01T00:00Z, @2026-01-01, 1s, 2dec, 1.5, true])"#);
    assert_eq!(
        sorted.unwrap().to_string(),
        "[true, 1.5, 2, 1s, 2026-01-01, 2000-01-01T00:00:00Z, a, []]"
    );
}
