use super::*;
use serde_json::json;

struct Events(std::io::Lines<BufReader<TcpStream>>);

impl Events {
    fn open(daemon: &Daemon, query: &str, headers: &[&str]) -> Self {
        let stream = send(
            &daemon.address,
            &format!("GET /v1/events{query}"),
            headers,
            "",
        )
        .unwrap();
        let mut lines = BufReader::new(stream).lines();
        assert!(lines.next().unwrap().unwrap().contains("200"));
        Self(lines)
    }

    /// The id, the kind and the data.
    fn next(&mut self) -> Option<(String, String, Value)> {
        let mut field = |name| {
            self.0
                .by_ref()
                .map_while(Result::ok)
                .find_map(|line| line.strip_prefix(name).map(String::from))
        };
        Some((
            field("id: ")?,
            field("event: ")?,
            serde_json::from_str(&field("data: ")?).ok()?,
        ))
    }

    fn until(&mut self, kind: &str) -> Value {
        std::iter::from_fn(|| self.next())
            .find(|event| event.1 == kind)
            .unwrap()
            .2
    }
}

#[test]
fn events_come_in_order_and_resume_or_say_that_some_were_missed() {
    let (daemon, folder) = plant(&[]);
    let mut events = Events::open(&daemon, "", &[]);
    assert_eq!(
        daemon
            .post("/v1/apply", "Vertex(Name=never) Do(Set(nobody, k=1))")
            .status,
        422
    );
    daemon.apply("Do(Set(s3, temp=99))");
    daemon.post("/v1/agents/watch/stop", "").ok();
    daemon.apply("Do(Print(\"a\\n\\nevent: b\")) Agent(Name=bad, Rule(Action(Set(nobody, k=1))))");
    let (id, kind, data) = events.next().unwrap();
    assert_eq!(
        (kind.as_str(), &data["updated"]),
        ("commit", &json!(["s3", "line2"]))
    );

    let resume = format!("Last-Event-ID: {id}");
    for mut events in [events, Events::open(&daemon, "", &[&resume])] {
        assert_eq!(
            events.next().unwrap().2,
            json!({"agent": "watch", "rule": "report"})
        );
        assert_eq!(events.next().unwrap().2, json!({"line": "alarm on line2"}));
        assert_eq!(
            events.until("state"),
            json!({"name": "watch", "state": "D"})
        );
        assert_eq!(events.until("print")["line"], "a\n\nevent: b");
        assert_eq!(events.until("fault")["agent"], "bad");
    }
    let _open = Events::open(&daemon, "", &[]);
    daemon.terminate();
    assert_eq!(
        Events::open(&Daemon::start(folder.path(), &[]), "", &[&resume])
            .next()
            .unwrap()
            .1,
        "missed"
    );
}

/// By the standard, a client keeps the id of a block that has no data: <https://html.spec.whatwg.org/multipage/server-sent-events.html>.
#[test]
fn a_client_that_reconnects_before_its_first_event_misses_none() {
    let (daemon, _folder) = plant(&[]);
    let mut lines = Events::open(&daemon, "", &[]).0.map(Result::unwrap);
    let id = lines
        .find_map(|line| line.strip_prefix("id:").map(String::from))
        .unwrap();
    assert_eq!(lines.next().unwrap(), "");
    drop(lines);
    daemon.apply("Do(Print(meanwhile))");
    let mut events = Events::open(&daemon, "", &[&format!("Last-Event-ID: {id}")]);
    assert_eq!(events.next().unwrap().2, json!({"line": "meanwhile"}));
}

#[test]
fn rows_come_and_go() {
    let (daemon, _folder) = plant(&[]);
    let mut events = Events::open(&daemon, "?query=$l%3DMetavertex(alarm%3Dtrue)", &[]);
    assert_eq!(
        events.until("rows"),
        json!({"reset": true, "added": [{"l": "line1"}], "removed": []})
    );
    daemon.apply("Vertex(Name=unrelated)");
    daemon.apply("Do(Set(s2, temp=1), Set(s3, temp=99))");
    assert_eq!(
        events.until("rows"),
        json!({"reset": false, "added": [{"l": "line2"}], "removed": [{"l": "line1"}]})
    );
}

#[test]
fn a_client_that_does_not_read_is_dropped_and_not_waited_for() {
    let (daemon, _folder) = plant(&[]);
    let mut events = Events::open(&daemon, "", &[]);
    daemon.apply("Do(Print(heard))");
    assert_eq!(events.until("print")["line"], "heard");
    let line = format!("Do(Print({}))", "x".repeat(1 << 20));
    for _ in 0..48 {
        assert_eq!(daemon.post("/v1/apply", &line).status, 200);
    }
    let began = Instant::now();
    assert!(
        std::iter::from_fn(|| events.next())
            .filter(|event| event.1 == "print")
            .count()
            < 48
    );
    // A read that times out ends the events too, so this tells that the daemon has hung up.
    assert!(began.elapsed() < Duration::from_secs(60));
}

#[test]
fn an_edited_file_is_swapped_in_and_a_restart_repeats_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let save = |more: &str| {
        let text = format!(
            "Metagraph(Name=shop, Vertex(Name=till, sales=0), Vertex(item=tea), Agent(Name=clerk,
               Rule(Name=sell, Condition(Vertex(item=$_i)), Action(Add(Vertex(sold=1)))) {more}))
             Do(Add(Vertex(opened=1)))"
        );
        std::fs::write(folder.path().join("draft"), text).unwrap();
        std::fs::rename(folder.path().join("draft"), folder.path().join("shop.mg")).unwrap();
    };
    const COUNTS: &str =
        "$items = Count(Vertex(item=_)), $sold = Count(Vertex(sold=1)), $opened = Count(Vertex(opened=1)),
        Vertex(Name=till, sales=$sales)";
    let expected = json!([{"items": 1, "sold": 1, "opened": 1, "sales": 5}]);
    save("");
    let daemon = Daemon::start(folder.path(), &["shop.mg", "--watch"]);
    daemon.apply("Do(Set(till, sales=5))");
    let mut events = Events::open(&daemon, "", &[]);
    save("Rule(Name=greet, Action(Prnt(hello)))");
    assert!(
        events.until("refused")["error"]
            .as_str()
            .unwrap()
            .contains("shop.mg:2:")
    );
    assert_eq!(daemon.get("/v1/agents/clerk").ok()["state"], "A");
    save("Rule(Name=greet, Action(Print(hello)))");
    assert_eq!(events.until("print")["line"], "hello");
    assert_eq!(daemon.rows(COUNTS), expected);
    daemon.post("/v1/agents/clerk/stop", "").ok();
    drop(daemon);

    for name in ["./shop.mg", folder.path().join("shop.mg").to_str().unwrap()] {
        let daemon = Daemon::start(folder.path(), &[name]);
        daemon.apply("");
        assert_eq!(
            (
                daemon.rows(COUNTS),
                &daemon.get("/v1/agents/clerk").ok()["state"]
            ),
            (expected.clone(), &json!("D"))
        );
    }
}

#[test]
fn an_edit_to_something_stored_does_not_keep_the_daemon_from_starting() {
    let folder = tempfile::tempdir().unwrap();
    for (text, route) in [("Vertex(Name=m)", "save"), ("Vertex(Name=m, k=1)", "load")] {
        std::fs::write(folder.path().join("f.mg"), text).unwrap();
        Daemon::start(folder.path(), &["f.mg"])
            .post(&format!("/v1/elements/m/{route}"), "")
            .ok();
    }
    assert_eq!(
        Daemon::start(folder.path(), &["f.mg"]).rows("Vertex(k=$k)"),
        json!([{"k": 1}])
    );
}
