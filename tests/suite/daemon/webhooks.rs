//! Messages: the durable log, long polling, and delivery.

use super::receiver::{Receiver, Reply, header};
use super::*;
use serde_json::json;
use std::sync::Arc;

fn ids(answer: &Answer) -> Vec<u64> {
    let messages = answer.ok()["messages"].as_array().unwrap().clone();
    messages
        .iter()
        .map(|own| own["id"].as_u64().unwrap())
        .collect()
}

#[test]
fn messages_are_paged_filtered_waited_for_and_expired() {
    let folder = folder_with(&[]);
    let daemon = Daemon::start(folder.path(), &["--clock", "manual", "--now", "2030-01-01"]);
    let answer = daemon.post("/v1/apply", "Do(Emit(a, price=1.10dec), Emit(b))");
    let first = r#"{"id":1,"time":"2030-01-01T00:00:00Z","topic":"a","agent":null,"rule":null,"data":{"price":1.10}}"#;
    assert!(answer.text.contains(first), "{}", answer.text);
    assert_eq!(
        daemon.get("/v1/messages?topic=a").text,
        format!(r#"{{"messages":[{first}]}}"#)
    );
    assert_eq!(ids(&daemon.get("/v1/messages?after=2&wait=0.05")), [0; 0]);
    let poll = send(
        &daemon.address,
        "GET /v1/messages?after=1&topic=a&wait=60",
        &[],
        "",
    )
    .unwrap();
    daemon.apply("Do(Emit(b))");
    daemon.apply("Do(Emit(a))");
    assert_eq!(ids(&receive(poll).unwrap()), [4]);

    daemon.apply("Advance(6d)");
    daemon.apply("Do(Condition($n = Each(range(0, 1500))), Emit(many, n=$n)) Advance(2d)");
    assert_eq!(daemon.get("/v1/messages?after=3").status, 410);
    assert_eq!(ids(&daemon.get("/v1/messages")), Vec::from_iter(5..1005));
    let mut ctl = metarete(
        folder.path(),
        &["ctl", "--url", &daemon.address, "messages", "--after", "4"],
    );
    assert_eq!(
        crate::support::command::finish(ctl.env("METARETE_TOKEN", READ_TOKEN), "")
            .out
            .lines()
            .count(),
        1500
    );
    for bad in ["wait=-1", "wait=NaN", "wait=1e9", "after=x", "since=1"] {
        assert_eq!(
            daemon.get(&format!("/v1/messages?{bad}")).status,
            400,
            "{bad}"
        );
    }
}

#[test]
fn a_delivery_is_signed_retried_or_skipped_as_its_answer_asks() {
    use Reply::{HangUp, Silence, Status};
    let script = [
        Status(302),
        Silence,
        Status(204),
        Status(404),
        Status(429),
        HangUp,
        Status(200),
    ];
    let mut replies = script.into_iter();
    let receiver = Receiver::start(move |_| replies.next().unwrap());
    let folder = folder_with(&[]);
    Daemon::start(folder.path(), &[]).apply("Do(Emit(alert, before=true))");
    let arguments = [
        &*receiver.flag("alert"),
        "--deliver-timeout",
        "2",
        "--clock",
        "manual",
    ];
    let daemon = Daemon::start_in_environment(
        folder.path(),
        &arguments,
        Some(TOKEN),
        &[("METARETE_WEBHOOK_SECRET", "key")],
    );
    // They are too old to be kept for any other reason than the delivery.
    daemon.apply("Do(Emit(alert), Emit(other), Emit(alert), Emit(alert)) Advance(30d)");
    eventually(|| {
        daemon
            .get("/metrics")
            .text
            .contains(r#"outcome="delivered"} 2"#)
    });
    assert_eq!(receiver.ids(), [2, 2, 2, 4, 5, 5, 5]);
    assert!(
        daemon
            .get("/metrics")
            .text
            .contains(r#"outcome="skipped"} 1"#)
    );
    for post in receiver.posts() {
        use hmac::{KeyInit, Mac};
        let signature = hmac::Hmac::<sha2::Sha256>::new_from_slice(b"key")
            .unwrap()
            .chain_update(&post.body);
        let hex = String::from_iter(
            signature
                .finalize()
                .into_bytes()
                .iter()
                .map(|byte| format!("{byte:02x}")),
        );
        assert_eq!(
            header(&post.head, "metarete-signature"),
            Some(&*format!("sha256={hex}"))
        );
        assert!(post.head.starts_with("post /hook/secret-path ") && !post.head.contains(TOKEN));
    }
    daemon.terminate();
    assert!(
        log(&folder).contains("HTTP 404") && !log(&folder).contains("secret-path"),
        "{}",
        log(&folder)
    );
}

#[test]
fn only_a_trusted_certificate_gets_the_message() {
    let [own, other] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".into()]).unwrap());
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let settings = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap();
    let key = own.signing_key.serialize_der().try_into().unwrap();
    let settings = Arc::new(
        settings
            .with_no_client_auth()
            .with_single_cert(vec![own.cert.der().clone()], key)
            .unwrap(),
    );
    let secure = move |stream| {
        rustls::StreamOwned::new(
            rustls::ServerConnection::new(settings.clone()).unwrap(),
            stream,
        )
    };
    let receiver = Receiver::start_behind(secure, |_| Reply::Status(200));
    let folder = folder_with(&[
        ("own.pem", &own.cert.pem()),
        ("other.pem", &other.cert.pem()),
    ]);
    let flag = format!("--deliver=*=https://localhost:{}/", receiver.port);
    let trusting = |file| {
        Daemon::start_in_environment(
            folder.path(),
            &[&flag],
            Some(TOKEN),
            &[("SSL_CERT_FILE", file)],
        )
    };
    let daemon = trusting("other.pem");
    daemon.apply("Do(Emit(alert))");
    eventually(|| log(&folder).contains("certificate"));
    daemon.terminate();
    assert!(receiver.ids().is_empty());
    let _daemon = trusting("own.pem");
    eventually(|| receiver.ids() == [1]);
}

/// Each job has three timers: one of its own, one that derives, and one by a deadline.
const TIMERS: &str = "Agent(Name=timers,
    Rule(Name=held, For(60ms), Condition(Vertex(job=$n)), Action(Emit(held, job=$n))),
    Rule(Name=ripe, For(30ms), Condition($j = Vertex(job=_)), Action(Derive(Vertex(ripe=$j)))),
    Rule(Name=tell, Condition(Vertex(ripe=$j), $j = Vertex(job=$n)), Action(Emit(ripe, job=$n))),
    Rule(Name=due, Condition(Vertex(job=$n, due=$t), After($t)), Action(Emit(due, job=$n))))";

fn add_job(address: &str, number: usize) -> bool {
    let text = format!(
        "Do(Add(Vertex(job={number}, due=Eval(now() + {}ms))))",
        number * 37 % 150
    );
    let sent = send(
        address,
        "POST /v1/apply",
        &[&format!("Idempotency-Key: {number}")],
        &text,
    );
    sent.ok()
        .and_then(receive)
        .is_some_and(|answer| answer.status == 200)
}

fn all_messages(daemon: &Daemon) -> Vec<Value> {
    let mut all = Vec::new();
    loop {
        let page = daemon
            .get(&format!("/v1/messages?after={}", all.len()))
            .ok();
        match page["messages"].as_array().unwrap() {
            page if page.is_empty() => return all,
            page => all.extend(page.iter().cloned()),
        }
    }
}

/// `METARETE_TEST_KILLS` asks for any number of kills.
#[test]
fn after_any_kills_each_message_exists_once_and_arrives_in_order() {
    let kills = std::env::var("METARETE_TEST_KILLS")
        .map_or(crate::support::effort(60), |own| own.parse().unwrap());
    let (mut random, mut luck) = (fastrand::Rng::with_seed(18), fastrand::Rng::with_seed(19));
    let receiver = Receiver::start(move |_| match luck.u8(..24) {
        0 => Reply::Status(503),
        1 => Reply::HangUp,
        _ => Reply::Status(200),
    });
    let folder = folder_with(&[("timers.mg", TIMERS)]);
    let start = || Daemon::start(folder.path(), &["timers.mg", &receiver.flag("*")]);
    let mut jobs = 0;
    for _ in 0..kills {
        let daemon = start();
        let address = daemon.address.clone();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while add_job(&address, jobs) {
                    jobs += 1;
                    std::thread::sleep(Duration::from_millis(35));
                }
            });
            std::thread::sleep(Duration::from_millis(random.u64(..160)));
            drop(daemon);
        });
    }
    let daemon = start();
    assert!(add_job(&daemon.address, jobs));
    let total = 3 * (jobs as u64 + 1);
    for id in 1..=total {
        eventually(|| receiver.has_taken(id));
    }
    let messages = all_messages(&daemon);
    assert_eq!(
        Vec::from_iter(messages.iter().map(|own| own["id"].as_u64().unwrap())),
        Vec::from_iter(1..=total)
    );
    for topic in ["held", "ripe", "due"] {
        let of_topic = messages.iter().filter(|own| own["topic"] == topic);
        let mut found: Vec<u64> = of_topic
            .map(|own| own["data"]["job"].as_u64().unwrap())
            .collect();
        found.sort_unstable();
        assert_eq!(json!(found), json!(Vec::from_iter(0..=jobs)), "{topic}");
    }
    let (mut taken, mut failures, mut repeats) = (0, 0, 0);
    for post in receiver.posts() {
        assert!(post.id <= taken + 1, "{} came after {taken}", post.id);
        assert_eq!(
            serde_json::from_str::<Value>(&post.body).unwrap(),
            messages[post.id as usize - 1]
        );
        repeats += usize::from(post.id <= taken);
        match post.reply {
            Reply::Status(200) => taken = taken.max(post.id),
            _ => failures += 1,
        }
    }
    assert!(failures > 0 && jobs > 0);
    println!("{kills} kills, {total} messages, {failures} failed posts, {repeats} repeats");
}
