use super::*;
use crate::support::command::finish;
use serde_json::json;

const JSON: &[&str] = &["Content-Type: application/json"];

#[test]
fn writes_are_all_or_nothing_and_errors_name_their_place() {
    let (daemon, _folder) = plant(&[]);
    let applied = daemon.apply("Do(Set(s3, temp=99), Print(set))");
    assert_eq!(
        (&applied["printed"], &applied["settled"]),
        (&json!(["set", "alarm on line2"]), &json!(true))
    );
    assert_eq!(
        daemon.rows("$l = Metavertex(alarm=true)"),
        json!([{"l": "line1"}, {"l": "line2"}])
    );

    let unreadable = daemon.post("/v1/apply", "Vertex(Name=half)\n  Vertx(Name=b)");
    let place = (
        unreadable.status,
        unreadable.json()["line"].clone(),
        unreadable.json()["column"].clone(),
    );
    assert_eq!(place, (400, json!(2), json!(3)));
    assert_eq!(
        daemon
            .post("/v1/apply", "Vertex(Name=half) Do(Set(nobody, k=1))")
            .status,
        422
    );
    assert_eq!(daemon.get("/v1/elements/half").status, 404);
    for (line, headers, body, status) in [
        ("POST /v1/query", &[][..], "Vertex(", 400),
        ("POST /v1/query", JSON, r#"{"txt": ""}"#, 400),
        (
            "POST /v1/apply",
            JSON,
            r#"{"text": "", "parameters": {"a": null}}"#,
            400,
        ),
        ("POST /v1/apply?wait=ever", &[], "", 400),
        ("GET /v1/elements/%FF", &[], "", 400),
        ("GET /v1/events?query=Vertex(", &[], "", 400),
        ("GET /v2", &[], "", 404),
        ("GET /v1/apply", &[], "", 405),
    ] {
        let answer = daemon.ask(line, headers, body);
        assert_eq!(
            (answer.status, answer.json()["error"].is_string()),
            (status, true),
            "{line} {body}"
        );
    }
}

#[test]
fn parameters_are_values_and_handles_come_back() {
    let (daemon, _folder) = plant(&[]);
    let name = "a/b\"), Do(Remove(plant)) %\n";
    let post = |path, text, parameters| {
        daemon
            .ask(
                path,
                JSON,
                &json!({"text": text, "parameters": parameters}).to_string(),
            )
            .ok()
    };
    post(
        "POST /v1/apply",
        "Vertex(Name=$n, tags=$t) Edge($n, s1)",
        json!({"n": name, "t": [1, 2.5, "x"]}),
    );
    let found = post(
        "POST /v1/query",
        "Vertex(Name=$n, tags=$t), $e = Edge($n, s1)",
        json!({"n": name}),
    );
    assert_eq!(found["rows"][0]["t"], json!([1, 2.5, "x"]));
    post(
        "POST /v1/apply",
        "Do(Set($e, seen=true))",
        json!({"e": found["rows"][0]["e"]}),
    );
    assert_eq!(
        daemon.rows("Edge(s1, $n, seen=true), Vertex(Name=plant)"),
        json!([{"n": name}])
    );

    daemon.apply("Vertex(Name=7, k=1) Vertex(Name=\"a/b c\", k=2)");
    assert_eq!(daemon.get("/v1/elements/7").ok()["elements"][0]["name"], 7);
    assert_eq!(daemon.get("/v1/elements/007").status, 404);
    assert_eq!(
        daemon.get("/v1/elements/a%2Fb%20c").ok()["elements"][0]["attributes"],
        json!({"k": 2})
    );
    let text = daemon
        .ask(
            "GET /v1/elements/line2",
            &["Accept: text/plain, application/json;q=0.5"],
            "",
        )
        .text;
    assert!(
        text.starts_with("Metavertex(Name=line2,\n  Vertex(Name=s1, temp=71)"),
        "{text}"
    );
}

#[test]
fn every_state_move_is_made_or_refused() {
    let (daemon, _folder) = plant(&[]);
    for (line, status) in [
        ("POST /v1/elements/watch/save", 409),
        ("POST /v1/agents/watch/stop", 200),
        ("POST /v1/agents/watch/stop", 200),
        ("POST /v1/elements/watch/save", 200),
        ("POST /v1/agents/watch/start", 409),
        ("GET /v1/agents/watch", 200),
        ("GET /v1/agents/s1", 409),
        ("POST /v1/elements/watch/load", 200),
        ("POST /v1/agents/watch/start", 200),
        ("POST /v1/elements/watch/load", 409),
        ("POST /v1/agents/watch/call", 409),
        ("POST /v1/agents/s1/start", 409),
        ("POST /v1/elements/line2/save", 200),
        ("GET /v1/elements/s3", 409),
        ("POST /v1/elements/line2/load", 200),
        ("GET /v1/elements/s3", 200),
        ("POST /v1/agents/watch/rollback", 404),
        ("POST /v1/elements/nobody/save", 404),
        ("POST /v1/elements/nobody/load", 404),
        ("POST /v1/agents/nobody/stop", 404),
        ("GET /v1/agents/nobody", 404),
    ] {
        assert_eq!(daemon.ask(line, &[], "").status, status, "{line}");
    }
    let fault =
        daemon.apply("Agent(Name=watch, Rule(Name=divide, Action(Print(Eval(1 / 0)))))")["faults"]
            [0]
        .clone();
    let agent = daemon.get("/v1/agents/watch").ok();
    assert_eq!(
        (&agent["state"], &agent["fault"], &fault["rule"]),
        (&json!("D"), &fault, &json!("divide"))
    );
    daemon
        .post("/v1/agents/watch/rollback", r#"{"version": 1}"#)
        .ok();
    daemon.post("/v1/agents/watch/start", "").ok();
    let agent = daemon.get("/v1/agents/watch").ok();
    assert_eq!(
        (&agent["version"], &agent["definition"]),
        (&json!(3), &agent["versions"][0]["text"])
    );
    assert!(
        agent["definition"]
            .as_str()
            .unwrap()
            .contains("Rule(Name=overheated")
    );
    assert_eq!(daemon.get("/v1/agents").ok()["agents"][0]["state"], "A");

    daemon
        .apply("FunctionAgent(Name=list, Input=line1, Condition($s = Vertex(temp=_)), OrderBy($s), Action(Print($s)))");
    assert_eq!(
        daemon.post("/v1/agents/list/call", "").ok()["printed"],
        json!(["s1", "s2"])
    );
    assert_eq!(
        daemon
            .post("/v1/agents/list/call", r#"{"input": "line2"}"#)
            .ok()["printed"],
        json!(["s1", "s3"])
    );
}

#[test]
fn every_described_route_needs_its_token() {
    let (daemon, folder) = plant(&["--log-format", "json"]);
    let api = daemon
        .ask("GET /openapi.json", &["Authorization: none"], "")
        .ok();
    assert_eq!(api["paths"].as_object().unwrap().len(), 24);
    for (path, item) in api["paths"].as_object().unwrap() {
        let method = if item["get"].is_object() {
            "GET"
        } else {
            "POST"
        };
        let line = format!(
            "{method} {}",
            path.replace("{name}", "watch")
                .replace("events", "events?query=(")
        );
        let is_open = !path.starts_with("/v1") && path != "/metrics";
        for header in [
            "Authorization: ",
            "Authorization: Bearer ",
            "Authorization: Bearer token-of-the-tes",
        ] {
            let answer = daemon.ask(&line, &[header, "Origin: http://example.test"], "");
            assert_eq!(answer.status, if is_open { 200 } else { 401 }, "{line}");
            assert!(!answer.head.contains("access-control"));
        }
        let status = daemon
            .ask(&line, &[&format!("Authorization: bearer {READ_TOKEN}")], "")
            .status;
        assert_eq!(
            (status == 403, status == 401),
            (
                ["/v1/apply", "/v1/records", "/v1/backup"].contains(&path.as_str())
                    || (method == "POST" && path.contains("{name}")),
                false
            ),
            "{line}"
        );
    }
    daemon.terminate();
    let log = std::fs::read_to_string(folder.path().join("log")).unwrap();
    let lines: Vec<Value> = log
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(
        lines.iter().any(|line| line["line"] == "alarm on line1") && !log.contains(TOKEN),
        "{log}"
    );
}

#[test]
fn the_first_start_makes_a_private_token_that_ctl_finds() {
    use std::os::unix::fs::PermissionsExt;
    let (folder, file) = (
        tempfile::tempdir().unwrap(),
        crate::support::root("agents/plant.mg"),
    );
    let daemon = Daemon::start_with(folder.path(), &[], None);
    assert_eq!(
        std::fs::metadata(folder.path().join("metarete.token"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    for (arguments, status, expected) in [
        (&["health"][..], 0, "ok\n"),
        (&["ready"], 0, "ok\n"),
        (
            &["apply", file.to_str().unwrap(), "--wait"],
            0,
            "alarm on line1\n",
        ),
        (
            &[
                "apply",
                "-e",
                "Do(Set($s, temp=$t))",
                "--param",
                "s=s2",
                "--param-json",
                "t=5",
            ],
            0,
            "",
        ),
        (&["query", "Vertex(Name=s2, temp=$t)"], 0, "{\"t\":5}\n"),
        (&["element", "s2"], 0, "Vertex(Name=s2, temp=5)\n"),
        (&["element", "s2", "--json"], 0, "\"temp\": 5"),
        (
            &["why", "Vertex(Name=s2, temp=5)"],
            0,
            "stated  [request:1]",
        ),
        (
            &["why-not", "watch/overheated", "--param", "line=line2"],
            0,
            "fails: Test($t > 90)",
        ),
        (&["picture", "--network"], 0, ">rows=2<"),
        (&["stop", "watch"], 0, ""),
        (&["save", "watch"], 0, ""),
        (&["start", "watch"], 1, "passive storage"),
        (&["load", "watch"], 0, ""),
        (&["rollback", "watch", "1"], 0, ""),
        (&["call", "watch"], 1, "not an active function agent"),
        (&["agents"], 0, "\"state\": \"D\""),
        (&["agent", "watch"], 0, "\"definition\""),
        (
            &["metrics"],
            0,
            "metarete_firings_total{agent=\"watch\"} 1\n",
        ),
        (&["openapi"], 0, "/v1/apply"),
        (&["query", "Vertex("], 2, "query:1:"),
    ] {
        let mut command = metarete(
            folder.path(),
            &[&["ctl", "--url", &daemon.address], arguments].concat(),
        );
        let done = finish(command.env_remove("METARETE_TOKEN"), "");
        let shown = if status == 0 { &done.out } else { &done.err };
        assert!(
            done.status == status && shown.contains(expected),
            "{arguments:?}: {}{}",
            done.out,
            done.err
        );
    }
    let second = finish(
        &mut metarete(folder.path(), &["serve", "--listen", "127.0.0.1:0"]),
        "",
    );
    assert!(
        second.status == 1 && second.err.contains("in use by another writer"),
        "{}",
        second.err
    );
}

#[test]
fn money_and_guards_show_in_answers_agents_and_metrics() {
    let (daemon, _folder) = plant(&[]);
    daemon.apply(
        r#"Vertex(Name=bill, sum=12345678901234567890.10dec, due=@2026-12-21, grace=36h) Vertex(sum=none)
        Agent(Name=guard, Rule(Name=dated, Condition($b = Vertex(due=@2000-01-01)), Action(Refuse($b, is, old))))
        Agent(Name=clerk, OnError(skip), Rule(Name=halve, Condition(Vertex(sum=$s)), Action(Print(Eval($s / 2)))))"#,
    );
    let rows = daemon
        .post("/v1/query", "Vertex(sum=$a, due=$b, grace=$c)")
        .text;
    assert!(
        rows.contains(r#"{"a":12345678901234567890.10,"b":"2026-12-21","c":"P1DT12H"}"#),
        "{rows}"
    );
    let typed = r#"{"text": "$b = Vertex(due=$d, grace=$g)", "parameters": {"d": {"mg": "@2026-12-21"}, "g": {"mg": "36h"}}}"#;
    assert_eq!(
        daemon.ask("POST /v1/query", JSON, typed).ok()["rows"],
        json!([{"b": "bill"}])
    );
    let refused = daemon.post("/v1/apply", "Do(Set(bill, due=@2000-01-01))");
    assert!(refused.status == 422 && refused.text.contains("bill is old"));
    assert_eq!(
        daemon
            .post("/v1/apply", r#"Import("agents/plant.mg")"#)
            .status,
        400
    );
    assert_eq!(
        daemon.get("/v1/agents/guard").ok()["rules"][0]["constraint"],
        true
    );
    assert_eq!(daemon.get("/v1/agents/clerk").ok()["rules"][0]["skips"], 1);
    assert!(
        daemon
            .get("/metrics")
            .text
            .contains(r#"metarete_skips_total{agent="clerk",rule="halve"} 1"#)
    );
}
