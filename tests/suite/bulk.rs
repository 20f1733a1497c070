//! Work that is done a batch at a time, or on several threads, against the same work done singly.

use crate::support::{loaded, rows, seeded};
use fastrand::Rng;
use metarete::{Budget, Import, Source, StopReason, Workspace};
use proptest::prelude::*;

/// Rules whose firings are independent, end each other's matches, wake each other, or fail midway.
const RULES: [&str; 17] = [
    "Condition(Edge(Name=road, $a, $b)), Action(Add(Edge(Name=path, $a, $b, eo=true)))",
    "Condition(Edge(Name=path, $a, $b), Edge(Name=road, $b, $c)), Action(Add(Edge(Name=path, $a, $c, eo=true)))",
    "Condition(Edge(Name=road, $a, $b), Not(Edge(Name=back, $a, $b))), Action(Add(Edge(Name=back, $b, $a)))",
    "Condition($v = Vertex(load=$n), Test($n > 3)), Action(Set($v, load=Eval($n - 3)))",
    "Condition($v = Vertex(load=$n), Edge(Name=road, $v, $w)), Action(Set($w, last=$n))",
    "Condition($v = Vertex(last=$n)), Action(Set($v, twice=Eval($n * 2)))",
    "Condition($v = Vertex(load=$n), Not(Vertex(best=$n))), Action(Set($v, best=$n))",
    "Condition($v = Vertex(load=$n)), Action(Set($v, share=Eval(100 / ($n - 19))))",
    "Condition($v = Vertex(twice=$n), Test($n > 4)), Action(Derive(Set($v, high=true)))",
    "Condition($v = Vertex(load=_)), Action(Set($v, left=1, right=1))",
    "Condition($x = Vertex(left=1), $y = Vertex(right=1)), Action(Print(pair, $x, $y))",
    "Condition(Edge(Name=path, $a, $b), Edge(Name=path, $b, $c)), Action(Print(via, $a, $b, $c))",
    "Condition($v = Vertex(load=$n)), Action(Add(Vertex(last=$n)), Set($v, last=$n))",
    "Condition($v = Vertex(load=_), Not($v = Vertex(last=_))), Action(Print(bare, $v))",
    "Condition($v = Vertex(last=$n)), Action(Print(last, $v, $n))",
    "Condition($v = Vertex(last=$n)), OrderBy($n), Action(Print(sorted, $v))",
    "Condition($v = Vertex(load=$n), $t = Eval(\"t\" + $n)), Action(Set($v, load=Eval($n * 1.0)), Print($v, $t))",
];

fn random_program(random: &mut Rng) -> String {
    let count = random.usize(8..30);
    let mut text = String::new();
    for index in 0..count {
        text += &format!("Vertex(Name=v{index}, load={})\n", random.u8(..20));
    }
    for _ in 0..count {
        let (from, to) = (random.usize(..count), random.usize(..count));
        text += &format!("Edge(Name=road, v{from}, v{to}, eo=true)\n");
    }
    // A rule that has searched once keeps seeds, where another would search afresh.
    text += "Vertex(Name=first, left=1, right=1, last=0)\n";
    for agent in 0..random.usize(1..=3) {
        text += &format!("Agent(Name=a{agent}");
        for _ in 0..random.usize(1..=3) {
            text += &format!(", Rule({})", RULES[random.usize(..RULES.len())]);
        }
        text += ")\n";
    }
    text
}

/// All that a caller can tell of one run.
fn observe(workspace: &mut Workspace, firings: u64) -> (StopReason, u64, Vec<String>, String) {
    let report = workspace.run(&Budget::unlimited().firings(firings));
    let faults = report.faults.iter().map(ToString::to_string).collect();
    let data = workspace.snapshot().to_text() + report.printed.join("\n").as_str();
    (report.stop, report.firings, faults, data)
}

/// Runs a random program both ways, and gives the number of its firings and of its faults.
fn compare_firings(seed: u64) -> (u64, usize) {
    let mut random = Rng::with_seed(seed);
    let text = random_program(&mut random);
    let (mut together, mut singly) = (loaded(&text), loaded(&text));
    // A subscriber hears of each firing, so none shares a transaction.
    singly.subscribe(|_| {});
    let (mut firings, mut faults) = (0, 0);
    for _ in 0..6 {
        let budget = random.u64(1..80);
        // New data after the rules have searched.
        let more: String = (0..random.usize(..20))
            .map(|_| format!("Vertex(Name=w{}, load={})", random.u16(..), random.u8(..19)))
            .collect();
        for workspace in [&mut together, &mut singly] {
            drop(workspace.load_text(&more));
        }
        let expected = observe(&mut singly, budget);
        assert_eq!(observe(&mut together, budget), expected, "{text}");
        firings += expected.1;
        faults += expected.2.len();
    }
    (firings, faults)
}

#[test]
fn random_programs_fire_in_long_runs_and_fail_midway() {
    let reached: Vec<_> = (0..60).map(compare_firings).collect();
    let long = reached.iter().filter(|(firings, _)| *firings > 50).count();
    let failed = reached.iter().filter(|(_, faults)| *faults > 0).count();
    assert!(long >= 10 && failed >= 3, "{reached:?}");
}

fn with_steps(text: &str, steps: u64) -> Workspace {
    let mut workspace = loaded(text);
    let mut limits = workspace.limits();
    limits.max_steps = steps;
    workspace.set_limits(limits);
    workspace
}

fn numbered(key: &str, count: usize) -> String {
    (0..count)
        .map(|number| format!("Vertex({key}={number})\n"))
        .collect()
}

#[test]
fn each_match_has_the_whole_limit_of_steps() {
    for source in ["Vertex(y=$y)", "$y = Each(range(0, 300))"] {
        let rule = format!(
            "Agent(Name=a, Rule(Condition(Vertex(x=$x), {source}, Test(($x + $y) % 300 < 1)), Action(Print($x))))"
        );
        let mut workspace = with_steps(
            &[numbered("x", 300), numbered("y", 300), rule].concat(),
            2_000,
        );
        let mut report = workspace.settle();
        assert!(report.faults.is_empty(), "{:?}", report.faults);
        report
            .printed
            .sort_by_key(|line| line.parse::<u32>().unwrap());
        assert_eq!(
            report.printed,
            (0..300).map(|x| x.to_string()).collect::<Vec<_>>()
        );
    }
}

#[test]
fn what_a_stopped_rule_never_reaches_costs_nothing_and_warns_of_nothing() {
    let costly = "Vertex(x=$x), Vertex(y=$y), Vertex(z=$z), Test($x * $y * $z + $x + $y + $z < 9)";
    let failing = "Vertex(x=$x), Vertex(y=$y), Test($y > 58 && 100 / ($y - 47 - $x) > 0)";
    let counting = "Vertex(x=$x), $n = Count(Vertex(y=$y), Test($x > 8 && $y > $x - 60), Vertex(z=$z), Test($z > $y - 60 - $x)), Test($n >= 0)";
    for (condition, stop_at, warnings) in [
        (costly, 6, 0),
        (failing, 6, 0),
        (failing, 100, 1),
        (counting, 6, 0),
    ] {
        let agent = format!(
            "Agent(Name=a,
               Rule(Priority=1, Condition($n = Count(Vertex(hit=_)), Test($n >= {stop_at})), Action(Stop())),
               Rule(Condition({condition}), Action(Add(Vertex(hit=1)))))"
        );
        let data = ["x", "y", "z"].map(|key| numbered(key, 60)).concat();
        let steps = if condition == failing { 10_000 } else { 1_000 };
        let report = with_steps(&[data, agent].concat(), steps).settle();
        assert!(report.faults.is_empty(), "{condition}: {:?}", report.faults);
        assert_eq!(report.warnings.len(), warnings, "{condition}");
        assert_eq!(
            report.firings,
            if stop_at == 6 { 7 } else { 12 },
            "{condition}"
        );
    }
}

#[test]
fn a_cyclic_join_does_not_list_the_paths_through_a_hub() {
    let spokes = 600;
    let mut text: String = (0..spokes)
        .map(|at| format!("Edge(Name=e, vS=in{at}, vE=hub) Edge(Name=e, vS=hub, vE=out{at})\n"))
        .collect();
    text += "Edge(Name=e, vS=out0, vE=in0)
        Agent(Name=rings, Rule(
            Condition(Edge(Name=e, $a, $b), Edge(Name=e, $b, $c), Edge(Name=e, $c, $a)),
            Action(Derive(Edge(Name=ring, vS=$a, vE=$b)))))";
    let workspace = loaded(&text);
    assert_eq!(rows(&workspace, "Edge(Name=ring, $a, $b)").len(), 3);
    let looked_at = workspace.agent("rings").unwrap().rules[0].rows;
    assert!((spokes..10 * spokes).contains(&looked_at), "{looked_at}");
}

fn random_edge_table(random: &mut Rng) -> String {
    let notes = ["", "plain", "007", "\"a, b\"", "\"two\nlines\"", "\"\"\"\""];
    let mut table = String::from("source,target,km,note\n");
    for _ in 0..random.usize(1..60) {
        let (from, to, km) = (random.u8(..9), random.u8(..9), random.i8(..));
        let note = notes[random.usize(..notes.len())];
        table += &format!("v{from},v{to},{km},{note}\n");
    }
    table
}

fn data_of(source: Source, threads: usize) -> String {
    let mut workspace = Workspace::new();
    workspace.set_threads(threads);
    workspace.load_stopped([source]).unwrap();
    workspace.snapshot().to_text()
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { max_shrink_iters: 0, ..seeded(200) })]

    #[test]
    fn firings_that_share_a_transaction_do_what_single_ones_do(seed: u64) {
        compare_firings(seed);
    }

    #[test]
    fn a_table_loads_as_its_text_does_with_any_number_of_threads(seed: u64) {
        let table = random_edge_table(&mut Rng::with_seed(seed));
        let read = |threads| {
            let imported = Import::new().threads(threads).read("roads.csv", table.clone().into());
            imported.unwrap().source
        };
        let expected = data_of(Source::new("roads.mg", read(1).text()), 1);
        for threads in [1, 2, 4] {
            prop_assert_eq!(&data_of(read(threads), threads), &expected);
        }
    }

    #[test]
    fn a_cyclic_join_derives_the_triangles_with_any_number_of_threads(seed: u64) {
        let mut random = Rng::with_seed(seed);
        // Half of all ends are one hub, so that either way round the cycle is sometimes the shorter.
        let mut end = || if random.bool() { 0 } else { random.u8(..10) };
        let edges: Vec<(u8, u8)> = (0..60).map(|_| (end(), end())).collect();
        let mut expected: Vec<String> = edges
            .iter()
            .filter(|&&(a, b)| (0..10).any(|c| edges.contains(&(b, c)) && edges.contains(&(c, a))))
            .map(|(a, b)| format!("v{a} v{b}"))
            .collect();
        expected.sort();
        expected.dedup();
        let mut text: String = edges.iter().map(|(a, b)| format!("Edge(Name=e, v{a}, v{b}, eo=true)\n")).collect();
        text += "Agent(Name=rings, Rule(
            Condition(Edge(Name=e, $a, $b), Edge(Name=e, $b, $c), Edge(Name=e, $c, $a)),
            Action(Derive(Edge(Name=ring, $a, $b, eo=true)))))";
        for threads in [1, 2, 4] {
            let mut workspace = Workspace::new();
            workspace.set_threads(threads);
            workspace.load_text(&text).unwrap();
            prop_assert_eq!(&rows(&workspace, "Edge(Name=ring, $a, $b)"), &expected);
        }
    }
}
