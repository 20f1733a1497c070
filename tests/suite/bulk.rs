//! Work that is done a batch at a time, or on several threads, against the same work done singly.

use crate::support::{loaded, rows, seeded};
use fastrand::Rng;
use metarete::{Budget, Import, Source, StopReason, Workspace};
use proptest::prelude::*;

/// Rules whose firings are independent, end each other's matches, wake each other, or fail midway.
const RULES: [&str; 9] = [
    "Condition(Edge(Name=road, $a, $b)), Action(Add(Edge(Name=path, $a, $b, eo=true)))",
    "Condition(Edge(Name=path, $a, $b), Edge(Name=road, $b, $c)), Action(Add(Edge(Name=path, $a, $c, eo=true)))",
    "Condition(Edge(Name=road, $a, $b), Not(Edge(Name=back, $a, $b))), Action(Add(Edge(Name=back, $b, $a)))",
    "Condition($v = Vertex(load=$n), Test($n > 3)), Action(Set($v, load=Eval($n - 3)))",
    "Condition($v = Vertex(load=$n), Edge(Name=road, $v, $w)), Action(Set($w, last=$n))",
    "Condition($v = Vertex(last=$n)), Action(Set($v, twice=Eval($n * 2)))",
    "Condition($v = Vertex(load=$n), Not(Vertex(best=$n))), Action(Set($v, best=$n))",
    "Condition($v = Vertex(load=$n)), Action(Set($v, share=Eval(100 / ($n - 19))))",
    "Condition($v = Vertex(twice=$n), Test($n > 4)), Action(Derive(Set($v, high=true)))",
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
    for agent in 0..random.usize(1..=2) {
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
    let data = workspace.snapshot().to_text();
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
