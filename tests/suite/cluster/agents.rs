//! `--algorithm agent` against the RETE engine.

use super::{job, lines, on};
use crate::history;
use crate::metagraphs::unordered;
use crate::model::generate::{Generator, NODES, Sort, node, text, value};
use crate::support::{loaded, rows, seeded};
use fastrand::Rng;
use metarete::process::Algorithm;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

fn data(random: &mut Rng) -> String {
    let mut text = String::new();
    for number in 0..NODES {
        text += &format!("Vertex(Name=n{number}");
        for key in ["a", "b", "up"] {
            text += &if random.bool() {
                format!(", {key}={}", value(random))
            } else {
                String::new()
            };
        }
        text += ")\n";
    }
    for key in 0..random.u8(4..14) {
        let (a, b, label) = (
            node(random),
            node(random),
            random.choice(["e", "e", "r"]).unwrap(),
        );
        let edge = match label {
            "e" => format!(
                "Edge(Name=e, {a}, {b}, eo={}, Key={key}, a={}, w={})",
                random.bool(),
                value(random),
                random.u8(..4)
            ),
            _ => format!("Edge(Name=r, {a}, {b}, eo=true)"),
        };
        text += &if random.u8(..3) == 0 {
            format!("Metavertex(Name={}, {edge})\n", node(random))
        } else {
            edge + "\n"
        };
    }
    for _ in 0..random.u8(..8) {
        let (a, b) = (node(random), node(random));
        text += &if a < b {
            format!("Metavertex(Name={a}, {b})\n")
        } else {
            format!("Metavertex(Name={a}, Vertex(a=1))\n")
        };
    }
    text
}

/// Each stratum reads the keys of those before it, and the first also its own. Only `Not` and
/// aggregates are barred from the first, which is the one that derives elements and memberships.
fn rule(random: &mut Rng, stratum: usize) -> String {
    const KEYS: [&[&str]; 3] = [&["a", "up"], &["a", "b", "up"], &["up", "y", "far"]];
    let mut generator = Generator {
        random,
        visible: Vec::new(),
        keys: KEYS[stratum],
        monotone: stratum == 0,
        may_fail: true,
        made: 0,
        now: None,
    };
    let conditions = generator.conditions(0, false);
    let ([Some(a), Some(b)], plain) = (
        [(); 2].map(|()| generator.known(&[Sort::Node])),
        generator.known(&[Sort::Plain]),
    ) else {
        return rule(random, stratum);
    };
    let any = generator
        .known(&[Sort::Plain, Sort::Opaque])
        .map_or("2".into(), |name| format!("${name}"));
    let plain = plain.map_or("1".into(), |name| format!("${name}"));
    let (guard, facts) = match (stratum, random.u8(..7)) {
        (0, 0) => (String::new(), format!("Edge(Name=r, vS=${a}, vE=${b})")),
        (0, 1) => (
            String::new(),
            format!("Edge(Name=r, ${a}, ${b}, up=1, seen={plain})"),
        ),
        (0, 2) => (
            format!(", Test(${a} < ${b})"),
            format!("Include(${a}, ${b})"),
        ),
        (0, 3) => (
            String::new(),
            format!(
                "Vertex(Name={}, up=1), Metavertex(Name=n8, ${a})",
                random.choice(["n7", "n6"]).unwrap()
            ),
        ),
        (0, _) => (String::new(), format!("Set(${a}, up=1)")),
        (1, _) => (String::new(), format!("Set(${a}, y={plain})")),
        _ => (String::new(), format!("Set(${a}, result={any})")),
    };
    format!(
        "Rule(Condition({}{guard}), Action(Derive({facts})))",
        text(&conditions, random)
    )
}

/// Recursion with least values, and unnamed nodes.
const EXTRAS: [&str; 4] = [
    "Rule(Condition($v = Vertex(y=$y), Test($y >= 0)), Action(Derive(Set($v, far=$y)))),
     Rule(Condition($u = Vertex(far=$d), Edge($u, $v, w=$w)), Action(Derive(Set($v, far=Eval($d + $w), via=$u))))",
    "Rule(Condition(Vertex(Name=$v, y=_)), Action(Derive(Set($v, far=$v)))),
     Rule(Condition($u = Vertex(far=$least), Edge(Name=e, $u, $v)), Action(Derive(Set($v, far=$least))))",
    "Rule(Condition($v = Vertex(b=$b), Edge(Name=e, $v, _, w=_)), Action(Derive($n = Vertex(a=$b), Set($v, copy=true))))",
    "Rule(Condition($c = Vertex(), $own = Count(Edge($c, _)), $below = Sum($t, $c = Vertex(Vertex(total=$t)))),
       Action(Derive(Set($c, total=Eval($own + $below)))))",
];

fn program(random: &mut Rng) -> String {
    let strata: Vec<usize> = [0, 0, 1, 1, 2]
        .into_iter()
        .filter(|_| random.u8(..5) > 0)
        .collect();
    let mut rules: Vec<String> = strata
        .into_iter()
        .map(|stratum| rule(random, stratum))
        .collect();
    rules.extend(
        [EXTRAS[random.usize(..2)], EXTRAS[2], EXTRAS[3]]
            .into_iter()
            .filter(|_| random.u8(..3) == 0)
            .map(String::from),
    );
    random.shuffle(&mut rules);
    let work = if random.u8(..5) == 0 {
        ", WorkMetagraph=n0"
    } else {
        ""
    };
    format!(
        "{}Agent(Name=rules{work},\n{})",
        data(random),
        rules.join(",\n")
    )
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_job_derives_what_the_engine_does_from_random_stratified_programs(seed: u64) {
        let random = &mut Rng::with_seed(seed);
        let (program, processes, workers) = (program(random), 1 + usize::from(random.u8(..8) == 0), random.usize(1..=3));
        let mut generator = Generator { random, visible: Vec::new(), keys: &["a", "y", "z"], monotone: false, may_fail: true, made: 0, now: None };
        let query = text(&generator.conditions(0, false), random);
        let mut workspace = metarete::Workspace::new();
        let faults = workspace.load_text(&program).unwrap().faults;
        match on(processes, workers, job(Algorithm::agent("rules"), &program).snapshot(true).query(&query).max_rounds(400)) {
            Ok(processed) => {
                prop_assert!(faults.is_empty(), "{}\n{}", faults[0], program);
                let snapshot = processed.snapshot.unwrap();
                prop_assert_eq!(unordered(&snapshot), unordered(&workspace.snapshot()), "{}", program);
                let [ours, engine] = [processed.rows.unwrap(), snapshot.query(&*query).unwrap()];
                prop_assert!(ours.iter().map(|row| row.values()).eq(engine.iter().map(|row| row.values())), "{}\n{}", query, program);
            }
            Err(error) => {
                prop_assume!(!error.to_string().contains("it orders derived elements"));
                prop_assert!(matches!(error, metarete::Error::Refused(_)) && !faults.is_empty(), "{}\n{}", error, program);
            }
        }
    }
}

proptest! {
    #![proptest_config(history::shrinking(40))]

    #[test]
    fn a_job_derives_what_the_engine_does_with_recursion_through_every_condition(
        rules in history::programs::program(),
        data in history::edits::data(),
        workers in 1..=2usize,
    ) {
        let program = history::with_data(&data).snapshot().to_text() + rules.one_agent().as_str();
        match on(1, workers, job(Algorithm::agent("rules"), &program).snapshot(true).max_rounds(2000)) {
            Ok(processed) => history::expect_same_data(&processed.snapshot.unwrap(), &loaded(&program).snapshot(), "after the job")?,
            Err(error) => prop_assert!(error.to_string().contains("it orders"), "{}", error),
        }
    }
}

/// Both properties above accept some refusals, and a job that derives nothing.
#[test]
fn many_random_programs_are_run_and_derive_something() {
    let derives = |program: &String| {
        on(
            1,
            1,
            job(Algorithm::agent("rules"), program).max_rounds(2000),
        )
        .is_ok_and(|processed| processed.changes > 0)
    };
    let stratified = (0..20)
        .map(|seed| program(&mut Rng::with_seed(seed)))
        .filter(derives)
        .count();
    let mut runner = TestRunner::new(seeded(1));
    let cases = (history::programs::program(), history::edits::data());
    let recursive = (0..20)
        .map(|_| cases.new_tree(&mut runner).unwrap().current())
        .map(|(rules, data)| {
            history::with_data(&data).snapshot().to_text() + rules.one_agent().as_str()
        })
        .filter(derives)
        .count();
    assert!(
        stratified >= 5 && recursive >= 5,
        "{stratified} and {recursive} of 20"
    );
}

#[track_caller]
fn check(agent: &str, text: &str, query: &str, expected: &[&str]) {
    let workspace = loaded(text);
    assert_eq!(rows(&workspace, query), expected);
    for workers in [1, 3] {
        let processed = on(
            1,
            workers,
            job(Algorithm::agent(agent), text)
                .snapshot(true)
                .query(query),
        )
        .unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(lines(&processed.rows.unwrap()), expected);
        assert_eq!(
            unordered(&processed.snapshot.unwrap()),
            unordered(&workspace.snapshot())
        );
    }
}

#[test]
fn what_a_replaced_value_gave_does_not_live_on_in_a_cycle() {
    let text = "Vertex(Name=far, d=0) Edge(Name=e, vS=far, vE=near) Edge(Name=f, vS=near, vE=s) Edge(vS=s, vE=a) Edge(vS=a, vE=b) Edge(vS=b, vE=a)
      Agent(Name=x,
        Rule(Action(Derive(Set(s, d=5)))),
        Rule(Condition(Vertex(Name=far, d=0)), Action(Derive(Set(near, d=1)))),
        Rule(Condition(Vertex(Name=near, d=1)), Action(Derive(Set(s, d=2)))),
        Rule(Condition($u = Vertex(d=5), Edge($u, $v)), Action(Derive(Set($v, d=5)))))";
    check("x", text, "$v = Vertex(d=$d)", &["far 0", "near 1", "s 2"]);
}

#[test]
fn recursion_through_not_is_run_where_no_fact_depends_on_itself() {
    let text = "Edge(vS=a, vE=b) Edge(vS=b, vE=c) Edge(vS=c, vE=d) Edge(vS=d, vE=e)
      Agent(Name=game, Rule(Condition(Edge($x, $y), Not($y = Vertex(wins=true))), Action(Derive(Set($x, wins=true)))))";
    check("game", text, "$v = Vertex(wins=true)", &["b", "d"]);
}

#[test]
fn edges_of_edges_handles_scripts_and_homes_are_derived_as_in_the_engine() {
    let text = "Metavertex(a, b, $road = Edge(Name=road, a, b, km=2.5), Edge(Name=toll, vS=$road, vE=b, paid=true),
        Agent(Name=x, Script(`fn twice(x) { x * 2 }`), StartCondition(Edge(paid=true)),
          Rule(start=true, Condition($e = Edge(Name=road, _, $to, km=$km)),
            Action($fee = Eval(twice($km)), Derive($t = Metaedge(Name=toll, vS=$e, vE=$to, fee=$fee, Vertex(of=$e)), Set($to, toll=true)))),
          Rule(Condition($t = Metaedge(fee=$f), In($t, $v = Vertex())), Action(Derive(Set($v, Attribute(Eval(\"f\" + 1), $f, Type=int)))))))";
    check(
        "x",
        text,
        "Edge(_, $to, fee=$f, Vertex(f1=$g))",
        &["a 5.0 5", "b 5.0 5"],
    );
    check(
        "x",
        &text.replace(
            "StartCondition(Edge(paid=true))",
            "StartCondition(Edge(paid=false))",
        ),
        "Edge(fee=$f)",
        &[],
    );
}

#[test]
fn the_result_is_the_same_text_for_any_number_of_workers() {
    let text = "Do(ForEach(Condition($i = Each(range(0, 12))), Add(Edge(vS=$i, vE=Eval($i + 1)))))
      Agent(Name=x, Rule(Condition(Edge($a, $b), Edge($b, $c)), Action(Derive(Metavertex(Name=paths, Edge(vS=$a, vE=$c))))))";
    let written = |workers| {
        on(1, workers, job(Algorithm::agent("x"), text).snapshot(true))
            .unwrap()
            .snapshot
            .unwrap()
            .to_text()
    };
    assert_eq!(written(1).matches("Edge(").count(), 78);
    assert_eq!(written(1), written(4));
}

#[test]
fn a_deep_hierarchy_costs_only_the_contents_of_the_containers_that_are_asked_about() {
    let chain: String = (0..300)
        .map(|at| format!("Metavertex(Name={at}, {}, k=1)", at + 1))
        .collect();
    let text = format!(
        "{chain} Vertex(Name=desk, of=7.0)
         Agent(Name=x, Rule(Condition($d = Vertex(of=$c), $n = Count(In($c, Vertex(k=1)))), Action(Derive(Set($d, n=$n)))))"
    );
    assert_eq!(
        super::answer(
            job(Algorithm::agent("x"), &text).max_rows(2000),
            "Vertex(n=$n)"
        ),
        ["292"]
    );
}

#[test]
fn a_value_that_a_rule_lowers_stands_and_a_stratified_stop_is_seen_in_time() {
    let lowering = "Edge(p, q) Agent(Name=x, Rule(Action(Derive(Set(p, k=2)))),
      Rule(Condition($u = Vertex(k=$k), Edge($u, $v), Test($k < 5)), Action(Derive(Set($v, k=1)))))";
    check("x", lowering, "$v = Vertex(k=$k)", &["p 1", "q 1"]);
    let counting = "Vertex(Name=0, n=0) Vertex(Name=limit, max=2) Agent(Name=x,
      Rule(Condition(Vertex(max=$m)), Action(Derive(Set(limit, at=$m)))),
      Rule(Condition(Vertex(n=$n), Not(Vertex(at=$n))), Action(Derive(Vertex(Name=Eval($n + 1), n=Eval($n + 1))))))";
    check("x", counting, "Vertex(n=$n)", &["0", "1", "2"]);
    let late = "Vertex(Name=a) Agent(Name=x, Rule(Condition(Not(Vertex(k=1))), Action(Derive(Set(a, lonely=true)))),
      Rule(Action(Derive(Set(b, k=1)))), Rule(Action(Derive(Set(a, j=1)))), Rule(Condition(Vertex(j=1)), Action(Derive(Set(a, i=1)))),
      Rule(Condition(Vertex(i=1)), Action(Derive(Vertex(Name=b)))))";
    check("x", late, "$v = Vertex(lonely=true)", &[]);
    check("x", late, "$v = Vertex(k=1)", &["b"]);
}

#[test]
fn what_a_file_saves_keeps_its_name() {
    let text = "Metavertex(Name=m, x) Vertex(Name=y, k=1) Do(Save(m))
      Agent(Name=a, Rule(Condition($v = Vertex(k=1)), Action(Derive(Edge($v, x), Set(x, k=2), Set($v, seen=true)))))";
    assert_eq!(
        super::answer(
            job(Algorithm::agent("a"), text),
            "$v = Element(seen=_), Not(Edge()), $n = Count(Vertex())"
        ),
        ["y 1"]
    );
}

#[test]
fn joins_go_by_the_narrowest_key_and_aggregates_along_a_chain_take_linear_rounds() {
    let ring: String = (0..300)
        .map(|at| {
            format!(
                "Vertex(Name={at}, g={}) Edge(vS={at}, vE={})",
                at % 2,
                (at + 2) % 300
            )
        })
        .collect();
    let alike = format!(
        "{ring} Agent(Name=x, Rule(Condition($p = Vertex(g=$g), $q = Vertex(g=$g), Edge($p, $q)), Action(Derive(Set($p, like=$q)))))"
    );
    assert_eq!(
        on(1, 2, job(Algorithm::agent("x"), &alike).max_rows(2000))
            .unwrap()
            .changes,
        300
    );
    let chain: String = (0..60)
        .map(|at| format!("Edge(vS={at}, vE={}) Edge(vS=0, vE={at}, Key=2)", at + 1))
        .skip(1)
        .collect();
    let critical = format!(
        "Vertex(Name=0, end=0) {chain} Agent(Name=x, Rule(
           Condition($u = Vertex(end=_), Edge($u, $v), $m = Max($e, Edge($w, $v), $w = Vertex(end=$e))),
           Action(Derive(Set($v, end=Eval($m + 1))))))"
    );
    assert_eq!(
        super::answer(
            job(Algorithm::agent("x"), &critical).max_rounds(200),
            "Vertex(Name=60, end=$e)"
        ),
        ["60"]
    );
}

#[test]
fn a_value_that_an_earlier_level_only_passes_through_starts_nothing() {
    // `a.cost` is 1 on its way to 0. The last rule makes a node, which ties all the rules into one
    // stratum.
    let text = "Vertex(Name=a, watched=true) Vertex(Name=b, start=3) Edge(Name=e, a, b, w=1)
      Agent(Name=x,
        Rule(Condition($v = Vertex(start=$s)), Action(Derive(Set($v, cost=$s)))),
        Rule(Condition($v = Vertex(cost=$x), Exists(Edge(Name=e, _, $v)), Test($x > 0)), Action(Derive(Set($v, cost=0)))),
        Rule(Condition($v = Vertex(cost=0)), Action(Derive(Set($v, cost=0)))),
        Rule(Condition($v = Vertex(), $n = Min(Eval($x + $w), Edge(Name=e, $u, $v, w=$w), $u = Vertex(cost=$x))),
          Action(Derive(Set($v, cost=$n)))),
        Rule(Condition($v = Vertex(cost=1, watched=true)), Action(Derive(Set($v, lit=true)))),
        Rule(Condition(Edge(Name=e, $u, $v), $u = Vertex(lit=_)), Action(Derive(Edge(Name=ray, vS=$u, vE=$v)))),
        Rule(Condition($v = Vertex(), $n = Count(Edge(Name=ray, _, $v)), Test($n > 0)), Action(Derive(Set($v, lit=true)))),
        Rule(Condition($v = Vertex(lit=_)), Action(Derive(Vertex(lamp_of=$v)))))";
    check(
        "x",
        text,
        "$v = Vertex(cost=$c), Not($v = Vertex(lit=_))",
        &["a 0", "b 0"],
    );
}

#[test]
fn a_passing_value_starts_no_cycle_that_has_no_aggregate_either() {
    // `b.cost` falls from 2 to 0. At 1 it would start `mark`, which then holds itself up by way of
    // an unnamed node.
    let text = "Vertex(Name=a, start=3) Vertex(Name=b, cap=0) Edge(vS=a, vE=b) Edge(vS=b, vE=b)
      Agent(Name=x,
        Rule(Condition($v = Vertex(start=$s)), Action(Derive(Set($v, cost=$s)))),
        Rule(Condition(Edge($u, $v), $u = Vertex(cost=$x), $v = Vertex()), Action(Derive(Set($v, cost=Eval(max($x - 1, 0)))))),
        Rule(Condition($v = Vertex(cost=1)), Action(Derive(Set($v, mark=3)))),
        Rule(Condition(Edge($u, $v), $u = Vertex(mark=$x)), Action(Derive(Vertex(to=$v, offer=$x)))),
        Rule(Condition(Vertex(to=$v, offer=$x), $v = Vertex(cap=$cap)), Action(Derive(Set($v, mark=Eval(min($x, $cap)))))))";
    check(
        "x",
        text,
        "$v = Vertex(cost=$c), Not($v = Vertex(mark=_))",
        &["a 3", "b 0"],
    );
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_job_computes_with_money_and_dates_as_the_engine_does(seed: u64) {
        let random = &mut Rng::with_seed(seed);
        let kinds = [["1.50dec", "0.1", "2", "0.10dec"], ["90min", "1d", "-1us", "0s"], ["@2026-01-31", "@2026-03-01", "@2026-01-31T00:00Z", "1d"]];
        let values = random.choice(kinds).unwrap();
        let vertex = |name| format!("Vertex(Name={name}, v={}, group={})", random.choice(values).unwrap(), random.u8(..3));
        let program = String::from_iter((0..9).map(vertex)) + "Agent(Name=rules, Use(helper),
            Rule(Condition($a = Vertex(group=$g), $s = Sum($v, Vertex(group=$g, v=$v)), $l = Max($v, Vertex(group=$g, v=$v))),
              Action(Derive(Set($a, sum=$s, draw=Eval(random($l)))))),
            Rule(Condition($a = Vertex(group=$g), $m = Avg($v, Vertex(group=$g, v=$v))), Action(Derive(Set($a, mean=$m)))),
            Rule(Condition($a = Vertex(v=$v), $b = Vertex(v=$v)), Action(Derive(Edge(Name=same, vS=$a, vE=$b)))),
            Rule(Condition($a = Vertex(v=$v), $b = Vertex(v=$w), $gap = Eval(less($w, $v)), Test($v < $w)),
              Action(Derive(Edge(vS=$a, vE=$b, gap=$gap, draw=Eval(random($v, $w)))))))
            Agent(Name=helper, Script(`fn less(a, b) { a - b }`))";
        let processed = on(1 + random.usize(..2), 2, job(Algorithm::agent("rules"), &program).snapshot(true)).unwrap();
        prop_assert!(processed.changes > 9);
        prop_assert_eq!(unordered(&processed.snapshot.unwrap()), unordered(&loaded(&program).snapshot()), "{}", program);
    }
}
