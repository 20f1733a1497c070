//! Records, and their evaluation through the library and the command.

use crate::support::command::{finish, metarete, run};
use crate::support::{loaded, rows, seeded};
use fastrand::Rng;
use metarete::{
    Budget, Element, Error, EvaluationOptions, Import, Record, State, Update, Workspace,
};
use proptest::prelude::*;
use serde_json::{Value, json};

fn record(json: &str) -> Record {
    json.parse().unwrap()
}

fn object(random: &mut Rng, depth: u8) -> Value {
    let keys = [
        "name", "Name", "id", "vS", "_x", "a b", "é", "source", "parent", "",
    ];
    let field = |_| {
        let key = random.choice(keys).unwrap();
        let value = match random.u8(..if depth < 3 { 8 } else { 5 }) {
            0 => json!(random.i64(..)),
            1 => json!(random.choice(["", "1", "a\"`)", "2026-01-01"])),
            2 => json!([1.5, true, ["x"]]),
            3 => json!([]),
            4 => json!(random.bool()),
            5 => object(random, depth + 1),
            _ => (0..random.u8(1..12))
                .map(|_| object(random, depth + 2))
                .collect(),
        };
        (key, value)
    };
    (0..4).map(field).collect()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn every_way_in_gives_the_same_json_back(seed: u64) {
        let sent = object(&mut Rng::with_seed(seed), 0);
        let given = record(&sent.to_string());
        let mut ways = [(); 3].map(|()| Workspace::new());
        ways[0].apply(Element::record("order", &given).unwrap()).unwrap();
        ways[1].load_text(&format!("Record(order, {:?})", sent.to_string())).unwrap();
        let file = Import::new().as_records("order").read("o.json", sent.to_string().into()).unwrap();
        ways[2].load_sources([file.source]).unwrap();
        for workspace in &ways {
            let found = workspace.query("$o = Vertex(_field=order)").unwrap();
            prop_assert_eq!(found.len(), 1);
            let back = workspace.element(&found.iter().next().unwrap()["o"]).unwrap().to_record().unwrap();
            prop_assert_eq!(&serde_json::to_value(back).unwrap(), &sent);
        }
        prop_assert_eq!(Workspace::new().evaluate("order", &given).unwrap().record, given);
    }
}

#[test]
fn a_tables_rows_are_numbered_across_its_pieces_and_never_merge() {
    let table = "name,source,target,parent\n".to_string() + &*"same,a,b,c\n".repeat(60_000);
    let import = Import::new()
        .threads(2)
        .as_records("row")
        .into_container("all");
    let mut workspace = Workspace::new();
    workspace
        .load_sources([import.read("t.csv", table.into()).unwrap().source])
        .unwrap();
    let numbers = "$all = Collect($i, In(all, Vertex(_field=row, _index=$i, source=a))), Test($all == range(0, 60000))";
    assert_eq!(workspace.query(numbers).unwrap().len(), 1);
    assert_eq!(workspace.count(State::Deserialised), 60_001);
}

#[test]
fn what_can_be_no_record_is_refused_at_its_place() {
    for (name, text, cause) in [
        ("a.jsonl", "{}\n{\"k\": [1, null]}", "holds `null`"),
        ("a.jsonl", "{}\n{\"k\": [1, {}]}", "mixes objects"),
        ("a.jsonl", "{}\n{\"k\": {\"_index\": 1}}", "_index"),
        ("a.jsonl", "{}\n{\"k\": {\"row\": {}}}", "own field"),
        ("a.jsonl", "{}\n{\"k\": 123456789012345678901}", "64 bits"),
        ("a.jsonl", "{}\n7", "object"),
        ("a.jsonl", "{}\n{\"k\": null, \"k\": 1}", "twice"),
        ("a.csv", "\nk,_field\n1,2", "_field"),
    ] {
        let error = Import::new()
            .as_records("row")
            .read(name, text.into())
            .unwrap_err();
        assert!(
            error.message().contains(cause) && error.location().unwrap().line() == 2,
            "{error}"
        );
    }
    assert!(
        Import::new()
            .as_records("row")
            .read("a.ttl", "".into())
            .is_err()
    );
}

const SHOP: &str = "Vertex(Name=stock, left=10, price=2.50dec)
    Agent(Name=shop,
      Rule(Name=price, Condition($o = Vertex(_field=order, qty=$n), Vertex(Name=stock, price=$p)),
        Action(Derive(Set($o, total=Eval($n * $p))))),
      Rule(Name=look, Condition($o = Vertex(_field=order), $n = Count(Vertex(_field=order))), Action(Derive(Set($o, orders=$n)))),
      Rule(Name=take, Condition($o = Vertex(_field=order, qty=$n)),
        Action(ForEach(Condition(Vertex(Name=stock, left=$left)), Set(stock, left=Eval($left - $n)), Set($o, left=Eval($left - $n))),
          Add(Vertex(Name=receipt)), Emit(sold, order=$o))),
      Rule(Name=spin, Condition($o = Vertex(spin=$n)), Action(Set($o, spin=Eval($n + 1)))),
      Rule(Name=halt, Condition(Vertex(halt=true)), Action(Stop())))
    Agent(Name=guard, Rule(Name=sold_out, Condition(Vertex(left=$left), Test($left < 0)), Action(Refuse(\"sold out\"))))";

#[test]
fn evaluations_side_by_side_see_nothing_of_each_other_and_leave_nothing_behind() {
    let mut workspace = loaded(SHOP);
    let evaluator = workspace.evaluator().unwrap();
    let ask = |thread: i64| {
        for round in 0..150 {
            let qty = (thread + round) % 12;
            if round % 25 == 0 {
                assert!(
                    evaluator
                        .evaluate("order", &record(r#"{"halt": true}"#))
                        .is_ok()
                );
            }
            let answer = evaluator.evaluate("order", &record(&format!(r#"{{"qty": {qty}}}"#)));
            if qty > 10 {
                assert!(answer.unwrap_err().to_string().contains("sold out"));
                continue;
            }
            let answer = answer.unwrap();
            let [orders, left] =
                ["orders", "left"].map(|key| answer.record.value(key).unwrap().clone());
            assert_eq!((orders, left), (1.into(), (10 - qty).into()));
            assert_eq!(
                Vec::from_iter(answer.messages.iter().map(|own| own.id)),
                [None]
            );
        }
    };
    std::thread::scope(|scope| {
        (0..4).for_each(|thread| drop(scope.spawn(move || ask(thread))));
        for price in 0..200 {
            workspace
                .apply(Update::new().set("stock", "price", price))
                .unwrap();
            drop(workspace.evaluator().unwrap());
        }
    });
    assert_eq!(
        workspace.snapshot().to_text(),
        "Vertex(Name=stock, left=10, price=199)\n"
    );
    assert_eq!(
        (workspace.settle().firings, workspace.last_message()),
        (0, 0)
    );
    assert_eq!(rows(&workspace, "State(shop, $s)"), ["A"]);
    let last = evaluator
        .evaluate("order", &record(r#"{"qty": 1}"#))
        .unwrap();
    assert_eq!(last.record.value("total"), Some(&199.into()));
}

#[test]
fn a_spent_budget_and_a_hidden_value_are_refused() {
    let evaluator = loaded(SHOP).evaluator().unwrap();
    let options = EvaluationOptions::new().budget(Budget::unlimited().firings(50));
    for (json, cause) in [
        (r#"{"spin": 0}"#, "budget"),
        (r#"{"qty": 2, "total": 1}"#, "derive 5.00dec"),
    ] {
        let error = evaluator
            .evaluate_with("order", &record(json), &options)
            .unwrap_err();
        assert!(
            matches!(error, Error::Refused(_)) && error.to_string().contains(cause),
            "{error}"
        );
    }
    assert!(
        evaluator
            .evaluate("order", &record(r#"{"qty": 2, "total": 5}"#))
            .is_ok()
    );
}

#[test]
fn no_client_gets_its_own_value_past_the_rules() {
    let derives = "Rule(Condition($o = Vertex(_field=order, qty=$n)), Action(Derive(Set($o, total=$n), Include($o, Vertex(_field=fee, v=1)))))";
    for actions in [
        "Print()",
        "Remove($o)",
        "Unset($o, qty)",
        "Unset($o, total)",
    ] {
        let mut workspace = loaded(&format!(
            "Agent(Name=a, {derives}, Rule(Condition($o = Vertex(count=$n)), Action(Set($o, qty=$n))),
               Rule(Condition($o = Vertex(total=$t, qty=_)), Action(Emit(charge, total=$t), {actions})))"
        ));
        for json in [r#"{"qty": 5, "total": 1}"#, r#"{"count": 5, "total": 1}"#] {
            assert!(
                workspace.evaluate("order", &record(json)).is_err(),
                "{actions} {json}"
            );
        }
        assert!(
            workspace
                .evaluate("order", &record(r#"{"count": 5, "total": 5}"#))
                .is_ok()
        );
    }
    let mut workspace = loaded(&format!("Agent(Name=a, {derives})"));
    for (more, is_taken) in [
        (r#""total": {}"#, false),
        (r#""total": [{}]"#, false),
        (r#""fee": {}"#, false),
        (r#""fee": [{}]"#, true),
    ] {
        let answer = workspace.evaluate("order", &record(&format!(r#"{{"qty": 5, {more}}}"#)));
        assert_eq!(answer.is_ok(), is_taken, "{more}");
    }
}

#[test]
fn no_answer_silently_lacks_the_work_of_an_agent_that_has_faulted() {
    let mut workspace = loaded(SHOP);
    workspace
        .apply(r#"Record(order, `{"qty": true}`)"#)
        .unwrap();
    let error = workspace.evaluate("order", &record("{}")).unwrap_err();
    assert!(error.to_string().contains("`shop` has faulted"), "{error}");
    assert_eq!(
        workspace
            .evaluate("other", &record("{}"))
            .unwrap()
            .warnings
            .len(),
        1
    );
}

#[test]
fn structs_go_in_and_come_out() {
    #[derive(serde::Serialize)]
    struct Order {
        qty: u8,
        note: Option<String>,
    }
    #[derive(serde::Deserialize)]
    struct Priced {
        total: metarete::Decimal,
        left: u32,
    }
    let order = Record::of(&Order { qty: 3, note: None }).unwrap();
    let priced: Priced = loaded(SHOP)
        .evaluate("order", &order)
        .unwrap()
        .record
        .deserialize()
        .unwrap();
    assert_eq!((priced.total.to_string(), priced.left), ("7.50".into(), 7));
}

#[test]
fn the_command_answers_each_value_on_its_own_line_and_in_order() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("shop.mg"), SHOP).unwrap();
    std::fs::write(folder.path().join("more.csv"), "name\nnot an order").unwrap();
    let evaluate = |input: &str| {
        let arguments = [
            "evaluate",
            "shop.mg",
            "more.csv",
            "--as",
            "order",
            "--explain",
        ];
        finish(&mut metarete(folder.path(), &arguments), input)
    };
    let finished = evaluate(&String::from_iter(
        (0..40).map(|n| format!("{{\"qty\":\n{}}} ", n % 12)),
    ));
    let answers: Vec<Value> = finished
        .out
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!((finished.status, answers.len()), (1, 40));
    for (n, answer) in answers.iter().enumerate() {
        match n % 12 {
            11 => assert!(answer["error"].as_str().unwrap().contains("sold out")),
            qty => assert_eq!(
                (&answer["record"]["qty"], &answer["record"]["orders"]),
                (&json!(qty), &json!(1))
            ),
        }
    }
    assert_eq!(answers[0]["fired"][0]["rule"], "take");
    assert_eq!(answers[0]["derived"].as_array().unwrap().len(), 2);
    let cut = evaluate("[{}, {}]\n{\"qty\": ");
    assert!(
        cut.status == 2 && cut.out.lines().count() == 2 && cut.err.contains("line 2"),
        "{}",
        cut.err
    );
}

#[test]
fn a_name_beside_a_field_gets_a_warning() {
    let finished = run(
        &["check", "-"],
        "Agent(Name=a, Rule(Condition(Vertex(_field=by, name=$n)), Action(Print($n))))",
    );
    assert!(
        finished.err.contains(r#"Attribute("name""#),
        "{}",
        finished.err
    );
}
