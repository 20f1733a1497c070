//! The routes that take plain JSON.

use super::*;
use crate::support::command::finish;
use serde_json::json;

const SHOP: &str = "Vertex(Name=shop, price=2.50dec)
    Agent(Name=shop_rules,
      Rule(Name=total, Condition($o = Vertex(_field=order, qty=$n), Vertex(Name=shop, price=$p)),
        Action(Derive(Set($o, total=Eval($n * $p))))),
      Rule(Name=tell, Condition($o = Vertex(_field=order, total=_)), Action(Emit(priced, order=$o))),
      Rule(Name=spin, Condition($o = Vertex(spin=$n)), Action(Set($o, spin=Eval($n + 1)))))";

#[test]
fn records_are_added_all_or_none_and_never_merge() {
    let folder = folder_with(&[("shop.mg", SHOP)]);
    let daemon = Daemon::start(folder.path(), &["shop.mg", "--max-body", "200"]);
    let order = r#"{"name": "same", "qty": 2}"#;
    for body in [
        order.into(),
        format!("[{order}, {order}]"),
        format!("{order}\n{order}\n"),
    ] {
        let answer = daemon.post("/v1/records?as=order&into=inbox&wait=settled", &body);
        assert!(answer.text.contains(r#""total":5.00"#), "{}", answer.text);
    }
    let keyed = |path: &str| {
        daemon.ask(
            &format!("POST /v1/records?{path}"),
            &["Idempotency-Key: k"],
            order,
        )
    };
    assert_eq!(keyed("as=order&into=inbox").ok()["replayed"], false);
    assert_eq!(
        keyed("into=inbox&as=order&wait=settled").ok()["replayed"],
        true
    );
    assert_eq!(keyed("as=offer&into=inbox").status, 422);
    for (path, body, status) in [
        ("", order, 400),
        ("?as=", order, 400),
        ("?as=order", "", 400),
        ("?as=order", r#"[{"qty": 1}, {"_field": 1}]"#, 400),
        ("?as=order", "{}\n{", 400),
        ("?as=order&into=shop_rules", order, 422),
        ("?as=order", &"{} ".repeat(100), 413),
    ] {
        assert_eq!(
            daemon.post(&format!("/v1/records{path}"), body).status,
            status,
            "{path} {body}"
        );
    }
    let counts = "$all = Count(Vertex(_field=_)), $held = Count(In(inbox, Vertex()))";
    assert_eq!(daemon.rows(counts), json!([{"all": 6, "held": 6}]));
}

#[test]
fn an_evaluation_sees_the_last_write_and_keeps_nothing() {
    let folder = folder_with(&[("shop.mg", SHOP)]);
    let daemon = Daemon::start(folder.path(), &["shop.mg", "--query-timeout", "1"]);
    let reader = format!("Authorization: Bearer {READ_TOKEN}");
    let evaluate = |body: &str| daemon.ask("POST /v1/evaluate?as=order", &[&reader], body);
    for price in 1..5 {
        daemon.apply(&format!("Do(Set(shop, price={price}))"));
        let answer = evaluate(r#"{"qty": 2}"#).ok();
        assert_eq!(answer["record"], json!({"qty": 2, "total": 2 * price}));
        assert_eq!(answer["messages"][0].get("id"), None);
        for (body, status) in [
            (r#"{"qty": 2, "total": 1}"#, 422),
            (r#"{"qty": true}"#, 422),
            ("[]", 400),
        ] {
            assert_eq!(evaluate(body).status, status, "{body}");
        }
    }
    assert_eq!(evaluate(r#"{"spin": 0}"#).status, 422);
    assert_eq!(
        daemon.rows("$v = Vertex(), State(shop_rules, A)"),
        json!([{"v": "shop"}])
    );
    assert_eq!(daemon.get("/v1/messages").text, r#"{"messages":[]}"#);

    let ctl = |arguments: &[&str]| {
        let mut command = metarete(
            folder.path(),
            &[&["ctl", "--url", &daemon.address], arguments].concat(),
        );
        finish(command.env("METARETE_TOKEN", TOKEN), r#"{"qty": 1}"#).out
    };
    assert!(
        ctl(&["evaluate", "--as", "order", "--explain"]).contains(r#""rule":"total","matches":1"#)
    );
    assert!(
        ctl(&["records", "--as", "order", "--into", "a b", "--wait"]).starts_with(r#"{"id":1,"#)
    );
}
