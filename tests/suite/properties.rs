//! Seeded properties of the notation, of arithmetic and of least values.

use crate::support::{loaded, read, rows, seeded};
use metarete::{Element, Update, Value, Workspace};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

fn text() -> impl Strategy<Value = String> {
    let awkward = [
        "",
        "_",
        "true",
        "Name",
        "name",
        "v_S",
        "eo",
        "_head",
        "7",
        "a b",
        "a-",
        "é",
        "e\u{301}",
        "`\n`",
        "\r\n",
        "%",
        "\0",
        "“”",
        "5min",
        "1dec",
        "@2026-12-21",
    ];
    prop_oneof![
        prop::sample::select(awkward.to_vec()).prop_map(String::from),
        "[a-c]",
        "\\PC{0,6}"
    ]
}

fn value() -> impl Strategy<Value = Value> {
    let finite = any::<f64>().prop_filter("finite", |float| float.is_finite());
    let scalar = prop_oneof![
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        finite.prop_map(Value::from),
        any::<u64>().prop_map(|seed| crate::values::typed(&mut fastrand::Rng::with_seed(seed))),
        text().prop_map(Value::from)
    ];
    scalar.prop_recursive(2, 6, 3, |inner| {
        prop::collection::vec(inner, 0..3).prop_map(Value::List)
    })
}

/// Everything about a graph, with each element known by its attribute `id`.
fn facts(workspace: &Workspace) -> Vec<String> {
    let queries = [
        "Element(id=$i, Name=$n)",
        "Metavertex(id=$i)",
        "Metagraph(id=$i)",
        "Metaedge(id=$i)",
        "Edge(id=$i, $a, $b, eo=$d), $a = Element(id=$from), $b = Element(id=$to)",
        "Edge(id=$i, Key=$k)",
        "Element(id=$i, Element(id=$member))",
        "Element(id=$i, Attribute($k, $v))",
        "Element(id=$i, Attribute($k, $v)), $v = Element(id=$target)",
    ];
    let mut facts = Vec::new();
    for query in queries {
        let shown = |value: &Value| {
            if matches!(value, Value::Handle(_)) {
                "#".into()
            } else {
                format!("{value:?}")
            }
        };
        facts.extend(workspace.query(query).unwrap().iter().map(|row| {
            format!(
                "{query}: {:?}",
                row.values().iter().map(shown).collect::<Vec<_>>()
            )
        }));
    }
    facts.sort();
    facts
}

/// The `id`s of each container's members, in the order in which `ForEach` walks them.
fn member_orders(workspace: &mut Workspace) -> Vec<String> {
    let walk = "Do(Condition($c = Element(id=$i)), OrderBy($i), ForEach(Condition($c = Element(Element(id=$m))), Print($i, $m)))";
    workspace.apply(walk).unwrap().printed
}

type Step = (u8, prop::sample::Index, prop::sample::Index, String, Value);

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let index = any::<prop::sample::Index>;
    prop::collection::vec((0..10u8, index(), index(), text(), value()), 0..25)
}

fn build(steps: Vec<Step>) -> Workspace {
    let (mut workspace, mut known) = (Workspace::new(), Vec::<Value>::new());
    for (id, (kind, a, b, text, value)) in steps.into_iter().enumerate() {
        let pick = |index: prop::sample::Index| index.get(&known).clone();
        let new = |element: Element| Update::new().add(element.set("id", id as i64));
        let update = match if known.is_empty() { kind % 3 } else { kind } {
            0 => new(Element::vertex().named(text)),
            1 => new(Element::metavertex()),
            2 => new(Element::metagraph().named(id as i64 - 3)),
            3 => new(Element::edge(pick(a), pick(b)).named(text).key(value)),
            4 => new(Element::undirected_edge(pick(a), pick(b))),
            5 => Update::new().set(pick(a), &text, value),
            6 => Update::new().set(pick(a), &text, pick(b)),
            _ => Update::new().include(pick(a), pick(b)),
        };
        // A cycle is refused, which is fine here.
        drop(workspace.apply(update));
        known = workspace
            .query("$e = Element()")
            .unwrap()
            .iter()
            .map(|row| row["e"].clone())
            .collect();
    }
    workspace
}

/// `build` passes over refused updates, and two empty graphs are alike.
#[test]
fn the_built_graphs_have_every_kind_of_fact() {
    let (mut runner, mut all, mut members) = (TestRunner::new(seeded(1)), String::new(), 0);
    for _ in 0..50 {
        let mut workspace = build(steps().new_tree(&mut runner).unwrap().current());
        all += &facts(&workspace).concat();
        members += member_orders(&mut workspace).len();
    }
    for part in [
        "Name=$n",
        "Metavertex(",
        "Metagraph(",
        "Metaedge(",
        "$from",
        "Key=$k",
        "$member",
        "$target",
    ] {
        let count = all.matches(part).count();
        assert!(count >= 3, "{count} facts have {part}");
    }
    assert!(members >= 10, "{members} members");
}

fn expression() -> impl Strategy<Value = String> {
    let numbers = [
        "0",
        "1",
        "2",
        "-3",
        "7",
        "64",
        "140737488355327",
        "9223372036854775807",
        "-9223372036854775807",
        "0.0",
        "0.5",
        "-2.5",
        "1e300",
        "0x1f",
        "1_000",
    ];
    let leaf = prop_oneof![9 => prop::sample::select(numbers.to_vec()), 1 => prop::sample::select(vec!["\"ab\"", "\"b\"", "true", "[1, 2.5]"])];
    leaf.prop_map(String::from).prop_recursive(3, 12, 2, |inner| {
        let operator = prop::sample::select(vec!["+", "-", "*", "/", "%", "**"]);
        let function = prop::sample::select(vec!["-", "abs", "exp", "ln", "sqrt", "sin", "cos", "tanh", "floor", "round", "to_float", "to_int", "len"]);
        prop_oneof![
            3 => (inner.clone(), operator.clone(), inner.clone()).prop_map(|(a, sign, b)| format!("{a} {sign} {b}")),
            2 => (inner.clone(), operator, inner.clone()).prop_map(|(a, sign, b)| format!("({a} {sign} {b})")),
            1 => (function, inner.clone()).prop_map(|(name, a)| format!("{name}({a})")),
            1 => (prop::sample::select(vec!["min", "max"]), inner.clone(), inner).prop_map(|(name, a, b)| format!("{name}({a}, {b})")),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn printed_text_reads_back_as_the_same_graph(steps in steps()) {
        let mut original = build(steps);
        let text = original.snapshot().to_text();
        let mut copy = loaded(&text);
        prop_assert_eq!(facts(&original), facts(&copy), "{}", text);
        prop_assert_eq!(member_orders(&mut original), member_orders(&mut copy), "{}", text);
    }

    #[test]
    fn an_expression_reads_back_from_its_elements_and_from_its_text(expression in expression()) {
        let mut workspace = loaded(&format!("Agent(Name=a, Rule(Name=r, Action(Print(Eval({expression})))))"));
        let from_elements = workspace.snapshot().element_to_text("a").unwrap();
        prop_assert!(from_elements.contains("Print("), "{}", from_elements);
        prop_assert_eq!(from_elements.trim_end(), &workspace.history("a").unwrap()[0].text);
        workspace.load_text(&from_elements).unwrap();
        prop_assert_eq!(workspace.agent("a").unwrap().version, 1, "{}", from_elements);
    }
}

/// Rhai has these functions only for floats.
fn rhai_for_integers_too() -> rhai::Engine {
    let mut rhai = rhai::Engine::new();
    let functions = [
        ("exp", f64::exp as fn(f64) -> f64),
        ("ln", f64::ln),
        ("sqrt", f64::sqrt),
        ("sin", f64::sin),
        ("cos", f64::cos),
        ("tanh", f64::tanh),
    ];
    for (name, function) in functions {
        rhai.register_fn(name, move |x: i64| function(x as f64));
    }
    rhai.register_fn("floor", |x: i64| x)
        .register_fn("round", |x: i64| x);
    rhai
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn no_text_makes_the_parser_or_the_compiler_panic(
        file in prop::sample::select(vec!["agents/rewriting", "agents/functions", "rules/negation", "rules/faults", "derive/groups", "data/values", "values/dates", "values/money", "guards/refuse"]),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..12usize, prop_oneof![
            "[()\\[\\],=$\"'`%/*\\\\._ \n“«é@:0-9-]{0,2}", "\\PC{0,2}", "(Quote|Not|Or|In|Eval|Count|Edge|Rule|Agent|Derive|Attribute|Default|Use|Refuse|OnError|Import)\\(", "\\$x|_|Name=|k=1,"]), 1..4),
    ) {
        let mut letters: Vec<char> = read(&format!("tests/conformance/{file}.mg")).chars().collect();
        for (at, cut, insert) in edits {
            let at = at.index(letters.len());
            letters.splice(at..(at + cut * (cut % 2)).min(letters.len()), insert.chars());
        }
        let mut workspace = Workspace::new();
        if let Err(error) = workspace.load_text(&String::from_iter(letters)) {
            prop_assert!(error.to_string().contains("error: "));
            prop_assert!(workspace.agents().is_empty() && workspace.snapshot().to_text().is_empty());
        }
    }

    #[test]
    fn native_arithmetic_agrees_with_rhai(expression in expression()) {
        thread_local!(static RHAI: rhai::Engine = rhai_for_integers_too());
        let theirs = RHAI.with(|rhai| rhai.eval_expression::<rhai::Dynamic>(&expression));
        let ours = Workspace::new().apply(format!("Do(Print(Eval({expression})))").as_str());
        match (ours, theirs) {
            (Ok(ours), Ok(theirs)) if theirs.is_array() => prop_assert_eq!(&ours.printed[0], &theirs.to_string().replace('"', "")),
            (Ok(ours), Ok(theirs)) => prop_assert_eq!(&ours.printed[0], &theirs.to_string()),
            // Where Rhai goes on with NaN or an infinity, the language fails.
            (Err(ours), Ok(theirs)) => prop_assert!(["finite", "by zero"].iter().any(|cause| ours.to_string().contains(cause)), "{ours} but {theirs}"),
            (Ok(ours), Err(theirs)) => prop_assert!(false, "{:?} but {theirs}", ours.printed),
            (Err(_), Err(_)) => {}
        }
    }
}

/// An expression that both sides refuse compares nothing.
#[test]
fn many_expressions_have_a_value_on_both_sides() {
    let (mut runner, rhai) = (TestRunner::new(seeded(1)), rhai_for_integers_too());
    let has_values = |expression: &String| {
        let ours = Workspace::new().apply(format!("Do(Print(Eval({expression})))").as_str());
        ours.is_ok() && rhai.eval_expression::<rhai::Dynamic>(expression).is_ok()
    };
    let compared = (0..200)
        .map(|_| expression().new_tree(&mut runner).unwrap().current())
        .filter(has_values)
        .count();
    assert!(compared >= 50, "{compared} of 200");
}

const LEAST_VALUES: &str = "Agent(Name=least,
  Rule(Condition($v = Vertex()), Action(Derive(Set($v, part=$v)))),
  Rule(Condition($u = Vertex(part=$p), Edge($u, $v)), Action(Derive(Set($v, part=$p)))),
  Rule(Condition($v = Vertex(start=$d)), Action(Derive(Set($v, far=$d)))),
  Rule(Condition($u = Vertex(far=$d), Edge($u, $v, w=$w)), Action(Derive(Set($v, far=Eval($d + $w))))))";

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn least_values_do_not_outlive_their_sources_in_cycles(seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let nodes = random.choice([6, 25, 60]).unwrap();
        let mut arcs: Vec<[i64; 3]> = (0..nodes * 2).map(|_| [random.i64(0..nodes), random.i64(0..nodes), random.i64(0..3) / 2]).collect();
        arcs.extend(arcs.clone().into_iter().step_by(2).map(|[from, to, weight]| [to, from, weight]));
        let edges = arcs.iter().map(|[from, to, weight]| format!("Edge(vS={from}, vE={to}, Key={weight}, w={weight})"));
        let vertices = (0..nodes).map(|node| format!("Vertex(Name={node}, start={})", node * 3));
        let mut workspace = loaded(&(vertices.chain(edges).collect::<String>() + LEAST_VALUES));
        for gone in 0..4 {
            prop_assert!(workspace.apply(Update::new().remove(gone)).unwrap().faults.is_empty());
            arcs.retain(|arc| arc[0] != gone && arc[1] != gone);
            let mut least: Vec<[i64; 2]> = (0..nodes).map(|node| [node, node * 3]).collect();
            for [from, to, weight] in (0..nodes).flat_map(|_| &arcs) {
                let ([part, far], known) = (least[*from as usize], &mut least[*to as usize]);
                *known = [known[0].min(part), known[1].min(far + weight)];
            }
            let expected: Vec<String> = (gone + 1..nodes).map(|node| format!("{node} {} {}", least[node as usize][0], least[node as usize][1])).collect();
            prop_assert_eq!(rows(&workspace, "$v = Vertex(part=$p, far=$d)"), expected);
        }
    }
}
