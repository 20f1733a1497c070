//! The embedder's view.

use crate::support::{loaded, printed, read, rows};
use metarete::{
    Budget, Change, Element, Error, Event, Query, Snapshot, State, StopReason, Update, Value,
    Workspace,
};
use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Duration;

const COUNTDOWN: &str = "Vertex(Name=c, n=5)
    Agent(Name=a, Rule(Name=tick, Condition($c = Vertex(n=$n), Test($n > 0)), Action(Print($n), Set($c, n=Eval($n - 1)))))";

#[test]
fn a_workspace_is_send_and_a_snapshot_is_shared_between_threads() {
    fn is_send_and_sync<T: Send + Sync>(_: &T) {}
    let mut workspace = loaded(COUNTDOWN);
    let before: Snapshot = workspace.snapshot();
    is_send_and_sync(&before);
    let writer = std::thread::spawn(move || (workspace.settle(), workspace).1);
    let seen = before
        .query("Vertex(n=$n), $text = Eval(\"n is \" + $n)")
        .unwrap();
    assert_eq!(writer.join().unwrap().attribute("c", "n"), Some(0.into()));
    assert_eq!(
        (
            &seen.iter().next().unwrap()["text"],
            before.attribute("c", "n")
        ),
        (&"n is 5".into(), Some(5.into()))
    );
}

#[test]
fn a_run_stops_for_a_typed_reason_and_goes_on_from_there() {
    let mut workspace = loaded(COUNTDOWN);
    assert_eq!(workspace.step().printed, ["5"]);
    let report = workspace.run(&Budget::unlimited().firings(2));
    assert_eq!((report.stop, report.firings), (StopReason::Firings, 2));
    assert_eq!(
        workspace
            .run(&Budget::unlimited().interrupt(Arc::new(AtomicBool::new(true))))
            .stop,
        StopReason::Interrupted
    );
    assert_eq!(
        workspace
            .run(&Budget::unlimited().time(Duration::ZERO))
            .stop,
        StopReason::Time
    );
    assert_eq!(printed(&mut workspace), ["1"]);
}

#[test]
fn a_files_transactions_wait_for_the_agents_and_a_failure_ends_them() {
    let mut workspace = loaded(&format!(
        "Do(Print(a), Set(c, n=1)) {COUNTDOWN} Do(Print(b), Set(nobody, k=1)) Do(Print(c))"
    ));
    let report = workspace.settle();
    assert_eq!(report.printed, ["5", "4", "3", "2", "1", "a", "1"]);
    assert!(
        matches!(report.stop, StopReason::Refused(error) if error.to_string().contains("nothing is named \"nobody\""))
    );
    assert!(printed(&mut workspace).is_empty());
}

#[test]
fn agents_of_equal_priority_take_turns() {
    let agent = |name: &str| {
        format!("Vertex(Name={name}_left, n=200) Agent(Name={name}, Rule(Name=r,
           Condition(Vertex(Name={name}_left, n=$n), Test($n > 0)), Action(Print({name}), Set({name}_left, n=Eval($n - 1)))))")
    };
    let lines = printed(&mut loaded(&[agent("a"), agent("b")].concat()));
    assert!(lines.len() == 400 && lines.chunk_by(|a, b| a == b).all(|turn| turn.len() <= 64));
}

#[test]
fn a_fork_goes_its_own_way_from_the_middle_of_a_run() {
    let mut workspace = loaded(
        "Vertex(k=1) Vertex(k=2) Vertex(k=3) Agent(Name=a, Rule(Name=r, Condition(Vertex(k=$k)), Action(Print($k))))",
    );
    assert_eq!(workspace.step().printed, ["1"]);
    let mut fork = workspace.fork();
    fork.apply("Vertex(k=4) Do(Condition($v = Vertex(k=2)), Remove($v))")
        .unwrap();
    assert_eq!(
        (printed(&mut fork), printed(&mut workspace)),
        (vec!["3".into(), "4".into()], vec!["2".into(), "3".into()])
    );
}

#[test]
fn data_is_built_from_rust_and_handles_go_stale() {
    let mut workspace = Workspace::new();
    let team = Element::metavertex()
        .named("team")
        .with(Element::vertex().set("Name", "any key"))
        .with_existing(7);
    workspace
        .apply(
            Update::new()
                .add(team)
                .add(Element::edge("team", 7).key(1).set("w", vec![0.5, 1.0])),
        )
        .unwrap();
    assert_eq!(
        rows(
            &workspace,
            "Edge(team, 7, Key=1, w=$w), Metavertex(7, Vertex(Attribute(\"Name\", $n)))"
        ),
        ["[0.5, 1.0] any key"]
    );
    let edge = workspace
        .query("$e = Edge()")
        .unwrap()
        .iter()
        .next()
        .unwrap()["e"]
        .clone();
    workspace
        .apply(
            Update::new()
                .set(&edge, "w", 2)
                .unset(&edge, "w")
                .exclude("team", 7)
                .remove(&edge),
        )
        .unwrap();
    workspace.apply(Element::edge("team", 7)).unwrap();
    assert!(
        workspace
            .apply(Update::new().set(&edge, "w", 3))
            .unwrap_err()
            .to_string()
            .contains("no longer exists")
    );
    assert!(
        workspace
            .apply(Update::new().set("team", "x", f64::NAN))
            .unwrap_err()
            .to_string()
            .contains("finite")
    );
    assert_eq!(
        (
            workspace.attribute(edge, "w"),
            rows(&workspace, "Metavertex(7)").len()
        ),
        (None, 0)
    );
}

#[test]
fn a_refused_update_changes_nothing_not_even_the_order_of_members() {
    let mut workspace = loaded(
        "Metavertex(Name=m, a, b, c, Edge(a, b), $u = Vertex(k=1)) Vertex(Name=owner, of=$u)",
    );
    let before = workspace.snapshot().to_text();
    let error = workspace
        .apply("Vertex(Name=new) Do(Exclude(m, b), Remove(m, Deep=true)) Do(Set(a, k=1))")
        .unwrap_err();
    assert!(matches!(error, Error::Refused(_)));
    assert!(
        error.to_string().contains("nothing is named \"a\""),
        "{error}"
    );
    assert!(before.contains("Metavertex(Name=m"), "{before}");
    assert_eq!(workspace.snapshot().to_text(), before);
}

#[test]
fn parameters_are_values_whatever_they_hold() {
    let (mut workspace, hostile) = (Workspace::new(), "x\"), Remove(a) //");
    workspace
        .apply(Update::text("Vertex(Name=a, note=$note)").parameter("note", hostile))
        .unwrap();
    let found = workspace
        .query(Query::new("$v = Vertex(note=$note)").parameter("$note", hostile))
        .unwrap();
    assert_eq!(
        serde_json::to_string(&found.iter().next().unwrap()).unwrap(),
        r#"{"v":"a"}"#
    );
}

#[test]
fn registered_functions_serve_conditions_and_actions_and_may_fail() {
    let mut workspace = Workspace::new();
    workspace.register_function("half", |arguments| match arguments {
        [Value::Int(0)] => panic!("a bug in the host"),
        [Value::Int(even)] if even % 2 == 0 => Ok((even / 2).into()),
        _ => Err("not even".into()),
    });
    workspace.load_text("Vertex(k=3) Vertex(k=8) Agent(Name=a, Rule(Name=r, Condition(Vertex(k=$k), $h = Eval($k.half())), Action(Print(Eval(half($h))))))").unwrap();
    assert_eq!(printed(&mut workspace), ["2"]);
    assert!(
        workspace
            .apply("Do(Print(Eval(half(0))))")
            .unwrap_err()
            .to_string()
            .contains("it panicked")
    );
    workspace.apply("Vertex(k=6)").unwrap();
    assert!(
        workspace.settle().faults[0]
            .to_string()
            .contains("`half` failed: not even")
    );
}

#[test]
fn subscribers_hear_the_net_change_after_it_commits() {
    let mut workspace = loaded(
        "Vertex(Name=same, k=1) Vertex(Name=gone) Agent(Name=a, Rule(Name=r, Condition($v = Vertex(new=true)), Action(Print($v), Set($v, seen=1))))",
    );
    let heard = Arc::new(Mutex::new(Vec::new()));
    let shared = heard.clone();
    let subscription = workspace.subscribe(move |event| shared.lock().unwrap().push(event.clone()));
    workspace.apply("Do(Set(same, k=2), Set(same, k=1), Remove(gone), Add(Vertex(Name=v, new=true), Vertex(Name=brief)), Remove(brief))").unwrap();
    workspace
        .apply("Do(Print(lost), Set(nobody, k=1))")
        .unwrap_err();
    workspace.settle().check().unwrap();
    workspace.stop("a").unwrap();
    workspace.unsubscribe(subscription);
    workspace.apply("Vertex()").unwrap();
    let heard = heard.lock().unwrap();
    let [
        first,
        Event::Fired { rule, .. },
        second,
        Event::Printed(line),
        Event::Moved {
            state: State::Deserialised,
            ..
        },
    ] = &heard[..]
    else {
        panic!("{heard:?}")
    };
    assert_eq!(
        *first,
        Event::Changed(vec![
            Change::Removed("gone".into()),
            Change::Added("v".into())
        ])
    );
    assert_eq!(
        (rule.as_str(), second, line.as_str()),
        ("r", &Event::Changed(vec![Change::Updated("v".into())]), "v")
    );
}

#[test]
fn a_faulted_match_is_unfired_and_the_others_are_remembered() {
    let mut workspace = loaded("Vertex(by=1) Vertex(by=0) Vertex(by=2) Vertex(Name=guard, add=0)
        Agent(Name=a, Rule(Name=r, Condition(Vertex(by=$by)), Action(ForEach(Condition(Vertex(add=$add)), Print(Eval(6 / ($by + $add)))))))");
    assert_eq!(workspace.settle().printed, ["6"]);
    assert!(
        workspace
            .agent("a")
            .unwrap()
            .fault
            .unwrap()
            .diagnostic
            .message()
            .contains("division by zero")
    );
    workspace
        .apply(Update::new().set("guard", "add", 1).start("a"))
        .unwrap();
    assert_eq!(
        (printed(&mut workspace), workspace.agent("a").unwrap().fault),
        (vec!["6".into(), "2".into()], None)
    );
}

#[test]
fn moves_and_calls_say_what_is_wrong() {
    let mut workspace = loaded(
        "Metavertex(Name=m, Vertex(k=1)) FunctionAgent(Name=f, Condition(Vertex(k=$k)), Action(Add(Vertex(copy=$k))))",
    );
    assert!(
        matches!(workspace.start("nobody"), Err(Error::NotFound(_)))
            && matches!(workspace.start("m"), Err(Error::WrongState(_)))
    );
    workspace
        .call("f", Some("m".into()), Some("out".into()))
        .unwrap();
    assert_eq!(rows(&workspace, "In(out, Vertex(copy=$k))"), ["1"]);
    workspace.stop("f").unwrap();
    assert!(matches!(
        workspace.call("f", None, None),
        Err(Error::WrongState(_))
    ));
}

#[test]
fn versions_are_kept_to_a_limit_and_can_be_rolled_back() {
    let mut workspace = loaded(
        "Vertex(k=0) Agent(Name=a, Rule(Name=steady, Condition(Vertex(k=0)), Action(Print(steady))), Rule(Name=r, Action(Print(0))))",
    );
    assert_eq!(printed(&mut workspace), ["steady", "0"]);
    let rewrite = "Do(Condition($r = Quote(Rule(Name=r))), Replace($r, Quote(Rule(Name=r, Action(Print($n))))))";
    (1..=40).for_each(|n| {
        drop(
            workspace
                .apply(Update::text(rewrite).parameter("n", n))
                .unwrap(),
        )
    });
    let history = workspace.history("a").unwrap();
    assert_eq!(
        (history.len(), history[0].number, history[31].number),
        (32, 10, 41)
    );
    assert!(matches!(
        workspace.rollback("a", 9),
        Err(Error::NotFound(_))
    ));
    workspace.rollback("a", 10).unwrap();
    assert_eq!(printed(&mut workspace), ["9"]);
    assert_eq!(
        workspace
            .history("a")
            .unwrap()
            .last()
            .map(|last| (last.number, &last.text)),
        Some((42, &history[0].text))
    );
}

#[test]
fn a_definition_read_from_its_elements_is_the_one_that_was_loaded() {
    for file in [
        "agents/neural_network.mg",
        "agents/rete_compiler.mg",
        "tests/conformance/agents/rewriting.mg",
    ] {
        let mut workspace = loaded(&read(file));
        assert!(!workspace.agents().is_empty(), "{file}");
        for agent in workspace.agents() {
            let text = workspace.snapshot().element_to_text(&agent.name).unwrap();
            assert!(
                text.contains(&format!("Agent(Name={}", agent.name)),
                "{text}"
            );
            assert_eq!(
                text.trim_end(),
                workspace.history(&agent.name).unwrap()[0].text
            );
            workspace.load_text(&text).unwrap();
            assert_eq!(workspace.agent(&agent.name).unwrap().version, 1, "{text}");
        }
    }
}

#[test]
fn the_rete_compiler_agent_finds_the_engines_alpha_nodes() {
    let subject = "Agent(Name=shop,
        Rule(Name=a, Condition(Vertex(kind=order, n=1, buyer=$b), Edge(Name=owes, $b, _), Test($b != 1)), Action(Print($b))),
        Rule(Name=b, Condition(Vertex(buyer=$who, n=1.0, kind=order), Not(Edge(vS=$who, Name=owes))), Action(Print($who))),
        Rule(Name=c, Condition(Vertex(buyer=_, n=1, kind=order), Exists(Edge(bank, $x, Name=owes)), $x = Metavertex()), Action(Print($x))),
        Rule(Name=d, Condition(Vertex(buyer=$b, n=\"1\", kind=order), Edge(_, $b, Name=owes)), Action(Print($b))))";
    let (mut plain, mut compiled) = (
        loaded(subject),
        loaded(&format!(
            "{subject} {} Vertex(compile=shop)",
            read("agents/rete_compiler.mg")
        )),
    );
    // Each alpha node as its head, and its fields with `$` for any variable.
    let of_engine = |workspace: &mut Workspace| -> BTreeSet<(String, BTreeSet<String>)> {
        let split = |pattern: String| {
            let (head, fields) = pattern.trim_end_matches(')').split_once('(').unwrap();
            let field = |field: &str| field.split_inclusive('$').next().unwrap().to_string();
            (
                head.into(),
                fields.split_terminator(", ").map(field).collect(),
            )
        };
        rows(
            &loaded(&workspace.network_to_text()),
            "Vertex(type=alpha, pattern=$p)",
        )
        .into_iter()
        .map(split)
        .collect()
    };
    let of_agent = |workspace: &Workspace| -> BTreeSet<(String, BTreeSet<String>)> {
        let field = |field: &Value| match field.as_list().unwrap() {
            [key, _, Value::Text(text)] if text == "1" => format!("{key}={text:?}"),
            [key, _, value] => format!("{key}={value}"),
            [key, kind] => format!("{key}={}", if *kind == "binds".into() { "$" } else { "_" }),
            other => panic!("{other:?}"),
        };
        let nodes = workspace
            .query("In(rete, Vertex(type=alpha, head=$head, fields=$fields))")
            .unwrap();
        nodes
            .iter()
            .map(|row| {
                (
                    row["head"].to_string(),
                    row["fields"].as_list().unwrap().iter().map(field).collect(),
                )
            })
            .collect()
    };
    assert_eq!(of_agent(&compiled), of_engine(&mut plain));
    assert_eq!(of_agent(&compiled).len(), 7);
    for workspace in [&mut plain, &mut compiled] {
        workspace
            .apply("Do(Condition(In(shop, $p = Quote(Vertex(n=\"1\")))), Set($p, n=1))")
            .unwrap();
    }
    assert_eq!(of_agent(&compiled), of_engine(&mut plain));
    assert_eq!(of_agent(&compiled).len(), 6);
}

#[test]
fn a_wide_integer_name_stays_an_integer() {
    let workspace = loaded("Edge(1700000000000000, -9223372036854775808) Vertex(k=2e15)");
    assert_eq!(
        rows(&workspace, "Edge(1700000000000000, $b), Edge($b, $a)"),
        ["-9223372036854775808 1700000000000000"]
    );
    assert_eq!(
        rows(&workspace, "Vertex(k=$k), $t = Eval(type_of($k))")[0]
            .split(' ')
            .nth(1),
        Some("f64")
    );
}

#[test]
fn only_what_is_new_in_a_source_is_loaded() {
    let mut workspace = Workspace::new();
    let mut load = |text: &str, then: &str| {
        workspace
            .load_changes([metarete::Source::new("file", text)])
            .unwrap();
        workspace.settle().check().unwrap();
        workspace.apply(then).unwrap();
        (workspace.snapshot().to_text(), workspace.agents().len())
    };
    let first = "$e = Edge(a, b, w=1) Vertex(Name=a, x=1, y=1) Vertex(k=1) Agent(Name=old) Do(Add(Vertex(d=1)))";
    let changed = load(first, "Do(Set(a, x=5)) Edge(a, b, w=5)");
    assert_eq!(load(first, ""), changed);
    let second = "$e = Edge(a, b, w=1) Vertex(Name=a, x=1, y=2, via=$e) Vertex(k=1) Vertex(k=1) Do(Add(Vertex(d=1)))";
    let expected = "Vertex(Name=a, via=$x1, x=5, y=2)\nVertex(Name=b)\n$x1 = Edge(a, b, w=5)\nVertex(k=1)\nVertex(d=1)\nVertex(k=1)\n";
    assert_eq!(load(second, ""), (expected.into(), 0));
}

#[test]
fn an_edit_keeps_labelled_elements_and_can_take_an_agent_out_of_its_container() {
    let (mut workspace, agent) = (
        Workspace::new(),
        "Agent(Name=g, Rule(Condition(Vertex(t=$t)), Action(Print($t))))",
    );
    let versions = [
        (
            "f.mg",
            format!("Metavertex(Name=m, {agent}) $a = Vertex(t=1) Edge($a, c, w=1)"),
        ),
        (
            "/all/f.mg",
            format!("{agent} $a = Vertex(t=1) Edge($a, c, w=2) Edge($a, d)"),
        ),
        (
            "f.mg",
            format!("{agent} $a = Vertex(t=1) Metavertex(Name=n, $a)"),
        ),
    ];
    let lines = versions.map(|(name, text)| {
        workspace
            .load_changes([metarete::Source::new(name, text)])
            .unwrap();
        printed(&mut workspace).len()
    });
    assert_eq!(
        (
            lines,
            rows(
                &workspace,
                "Metavertex(Name=n, $a), Edge($a, c, w=$w), Edge($a, d)"
            )
            .len()
        ),
        ([0, 1, 0], 1)
    );
    assert_eq!(
        rows(
            &workspace,
            "$v = Count(Vertex(t=1)), $w = Sum($x, Edge(w=$x))"
        ),
        ["1 2"]
    );
    workspace.apply("Do(Stop(g), Save(g))").unwrap();
    assert_eq!(
        workspace.agent("g").map(|agent| agent.state),
        Some(metarete::State::Stored)
    );
}
