//! What the algorithms make of a metagraph, and the selection.

use super::{answer, job, lines, on};
use metarete::Value;
use metarete::process::{Algorithm, Node, Superstep, VertexProgram};

const TOWNS: &str = "
    Metagraph(Name=roads, Edge(Name=road, a, b, km=4), Metavertex(Name=east, $bridge = Edge(Name=road, b, c, km=1)))
    Metavertex(Name=coast, a, c, d, Agent(Name=keeper))
    Edge(Name=rail, vS=a, vE=c, km=9) Edge(Name=rail, vS=c, vE=d) Edge(vS=d, vE=$bridge) Edge(d, keeper)
    Metaedge(Name=ferry, vS=x, vE=y, crew)
    Vertex(Name=a, big=true) Vertex(Name=d, big=true, distance=77)";

fn components(job: metarete::process::Job) -> Vec<String> {
    answer(job, "$v = Vertex(component=$c)")
}

#[test]
fn only_nodes_get_results_and_only_edges_between_them_count() {
    let processed = on(
        1,
        2,
        job(Algorithm::components(), TOWNS).query("$v = Element(component=$c)"),
    )
    .unwrap();
    let expected = [
        "a a",
        "b a",
        "c a",
        "coast coast",
        "crew crew",
        "d a",
        "east east",
        "roads roads",
        "x x",
        "y x",
    ];
    assert_eq!(lines(&processed.rows.unwrap()), expected);
    assert!(
        processed
            .remarks
            .iter()
            .any(|remark| remark.contains("end at an edge or an agent") && remark.ends_with('2'))
    );
    let linked = answer(
        job(Algorithm::components(), TOWNS).membership(true),
        "Vertex(component=$c)",
    );
    assert_eq!(linked, ["a", "crew", "east"]);
}

#[test]
fn a_selection_with_edges_takes_their_ends_and_one_without_takes_the_edges_between() {
    let all = || job(Algorithm::components(), TOWNS);
    assert_eq!(
        components(all().inside("roads")),
        ["a a", "b a", "c a", "east east"]
    );
    assert_eq!(components(all().inside("coast")), ["a a", "c a", "d a"]);
    assert_eq!(components(all().inside("ferry")), ["crew crew"]);
    assert_eq!(
        components(all().select("Edge(Name=rail)")),
        ["a a", "c a", "d a"]
    );
    assert_eq!(components(all().select("Vertex(big=true)")), ["a a", "d d"]);
    assert_eq!(
        components(all().select("Or($v = Vertex(Name=b), $v = Vertex(big=_)), Edge($v, _)")),
        ["a a", "b a", "d d"]
    );
    assert_eq!(
        components(all().select("In(roads, $e = Edge(km=$km)), Test($km < 2)")),
        ["b b", "c b"]
    );
    let counter = format!(
        "{TOWNS} Agent(Name=n, Rule(Condition($n = Count(Edge())), Action(Derive(Set(x, edges=$n)))))"
    );
    assert_eq!(
        answer(
            job(Algorithm::agent("n"), &counter).inside("roads"),
            "Vertex(edges=$n)"
        ),
        ["2"]
    );
}

#[test]
fn distances_are_integers_unless_a_weight_is_not_and_stale_ones_go() {
    let from = |source: &str, text: &str| job(Algorithm::shortest_paths(source), text);
    let query = "$v = Vertex(distance=$d)";
    assert_eq!(
        answer(from("a", TOWNS).weight("km"), query),
        ["a 0", "b 4", "c 5", "d 6"]
    );
    let selected = on(
        1,
        2,
        from("a", TOWNS).inside("roads").query_selection(query),
    )
    .unwrap();
    assert_eq!(lines(&selected.rows.unwrap()), ["a 0", "b 1", "c 2"]);
    assert_eq!(answer(from("x", TOWNS), query), ["x 0", "y 1"]);
    assert_eq!(
        answer(
            from("7", "Edge(7, 8, w=0.5) Edge(8, 9, w=1)").weight("w"),
            query
        ),
        ["7 0.0", "8 0.5", "9 1.5"]
    );
}

#[test]
fn a_long_path_takes_few_rounds_and_unnamed_nodes_get_a_handle() {
    let path: String = (0..3000)
        .map(|at| format!("Edge(n{}, n{})", at * 7 % 3001, (at + 1) * 7 % 3001))
        .collect();
    let processed = on(
        1,
        2,
        job(
            Algorithm::components(),
            &format!("$p = Vertex() $q = Vertex() Edge($p, $q) {path}"),
        )
        .query("Vertex(component=$c)"),
    )
    .unwrap();
    assert_eq!(lines(&processed.rows.unwrap()), ["n0", "#1"]);
    assert!(processed.rounds < 20);
    assert!(processed.rounds > 0);
}

#[test]
fn ranks_are_the_same_to_the_last_digit_for_any_number_of_workers() {
    let mut random = fastrand::Rng::with_seed(3);
    let text: String = (0..400)
        .map(|_| format!("Edge(vS={}, vE={})", random.u8(..120), random.u8(..150)))
        .collect();
    let ranks = |processes, workers| {
        lines(
            &on(
                processes,
                workers,
                job(Algorithm::pagerank(), &text).query("$v = Vertex(rank=$r)"),
            )
            .unwrap()
            .rows
            .unwrap(),
        )
    };
    let alone = ranks(1, 1);
    assert_eq!(alone, ranks(3, 2));
    assert!(
        (alone
            .iter()
            .map(|line| line.split(' ').nth(1).unwrap().parse::<f64>().unwrap())
            .sum::<f64>()
            - 1.0)
            .abs()
            < 1e-12
    );
}

#[test]
fn every_algorithm_takes_a_graph_with_nothing_in_it() {
    for algorithm in [
        Algorithm::pagerank(),
        Algorithm::components(),
        Algorithm::triangles(),
    ] {
        assert_eq!(
            on(2, 1, job(algorithm, "").snapshot(true))
                .unwrap()
                .snapshot
                .unwrap()
                .to_text(),
            ""
        );
    }
}

/// Hands each node's `coins` on for so many supersteps, in equal parts.
struct HandOn(u64);

impl VertexProgram for HandOn {
    type State = f64;
    type Message = f64;

    fn start(&self, node: &Node) -> f64 {
        node.attribute("coins")
            .map_or(0.0, |coins| coins.as_float().expect("coins are numbers"))
    }

    fn step(&self, coins: &mut f64, heard: Option<f64>, step: &mut Superstep<'_, f64>) {
        *coins += heard.unwrap_or(0.0);
        if step.number() < self.0 && step.links().len() > 0 {
            let part = std::mem::take(coins) / step.links().len() as f64;
            step.links()
                .for_each(|link| step.send(link, part * link.weight()));
        } else if step.number() < self.0 {
            *coins += 1.0 / step.nodes() as f64;
            step.stay_awake();
        }
    }

    fn combine(&self, one: f64, other: f64) -> f64 {
        one + other
    }

    fn result(&self, coins: f64) -> Option<Value> {
        (coins > 0.0).then(|| coins.into())
    }
}

#[test]
fn a_vertex_program_sends_combines_stays_awake_and_is_bounded() {
    let text = "Vertex(Name=a, coins=8) Edge(vS=a, vE=b) Edge(vS=a, vE=c, w=2) Edge(vS=b, vE=d) Edge(vS=c, vE=d)";
    let program = |steps, text| {
        job(Algorithm::program("coins", HandOn(steps)), text)
            .weight("w")
            .query("$v = Vertex(coins=$c)")
    };
    assert_eq!(
        lines(&on(2, 2, program(4, text)).unwrap().rows.unwrap()),
        ["d 13.0"]
    );
    let endless = on(1, 2, program(u64::MAX, text).max_rounds(50))
        .unwrap_err()
        .to_string();
    assert!(endless.contains("has not ended by round 50"), "{endless}");
    let panicked = on(2, 1, program(1, "Vertex(coins=many)"))
        .unwrap_err()
        .to_string();
    assert!(
        panicked.contains("a worker panicked: coins are numbers"),
        "{panicked}"
    );
}

#[test]
fn distances_have_the_type_of_their_weights() {
    let distances = |[a, b, c]: [&str; 3]| {
        let text = format!("Edge(a, b, w={a}) Edge(b, c, w={b}) Edge(a, c, w={c})");
        let job = job(Algorithm::shortest_paths("a"), &text).weight("w");
        on(
            1,
            2,
            job.query("Vertex(distance=$d), $type = Eval(type_of($d))"),
        )
        .map(|done| super::lines(&done.rows.unwrap()).join(", "))
    };
    assert_eq!(
        distances(["0.1dec", "0.20dec", "1"]).unwrap(),
        "0.00 decimal, 0.10 decimal, 0.30 decimal"
    );
    assert_eq!(
        distances(["50min", "1h", "2h"]).unwrap(),
        "0s duration, 50min duration, 1h50min duration"
    );
    assert_eq!(
        distances(["0.5dec", "0.25", "1"]).unwrap(),
        "0.0 f64, 0.5 f64, 0.75 f64"
    );
    assert!(
        distances(["1h", "1", "1h"])
            .unwrap_err()
            .to_string()
            .contains("so all must be")
    );
}
