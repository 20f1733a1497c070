//! A daemon whose PostgreSQL is restarted, frozen and cut off.

use super::relay::Relay;
use super::*;
use crate::storage::own_postgres::OwnPostgres;
use serde_json::json;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

const SHORT_TIMEOUTS: &str = "?timeout=2&connect_timeout=2";

fn serve(url: &str, arguments: &[&str]) -> (Daemon, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    (
        Daemon::start(folder.path(), &[&["--store", url], arguments].concat()),
        folder,
    )
}

#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn a_frozen_server_fails_writes_and_the_first_one_after_it_succeeds() {
    let server = OwnPostgres::start("");
    let (daemon, folder) = serve(&(server.url() + SHORT_TIMEOUTS), &[]);
    daemon.apply("Agent(Name=a) Vertex(Name=v, k=1)");
    server.signal("STOP");
    let answer = daemon.post("/v1/apply", "Vertex(Name=w)");
    assert!(
        answer.status == 503 && answer.text.contains("answer"),
        "{answer:?}"
    );
    assert_eq!(
        (daemon.get("/readyz").status, daemon.get("/healthz").status),
        (503, 200)
    );
    assert_eq!(daemon.get("/v1/agents").ok()["agents"][0]["name"], "a");
    assert_eq!(daemon.rows("Vertex(k=$k)"), json!([{"k": 1}]));
    eventually(|| log(&folder).contains("ERROR cannot"));
    server.signal("CONT");
    eventually(|| daemon.get("/readyz").status == 200);
    daemon.apply("Do(Set(v, k=2))");
    for _ in 0..3 {
        server.restart();
        daemon.apply("Do(Condition(Vertex(Name=v, k=$k)), Set(v, k=Eval($k + 1)))");
    }
    assert_eq!(daemon.rows("Vertex(k=$k)"), json!([{"k": 5}]));
}

#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn signals_end_a_daemon_that_would_wait_for_a_day() {
    let server = OwnPostgres::start("");
    for (signals, status) in [(1, 0), (2, 1)] {
        let (mut daemon, folder) = serve(&format!("{}?timeout=86400", server.url()), &[]);
        server.signal("STOP");
        eventually(|| {
            daemon.get("/readyz").status == 503 && log(&folder).contains("for the store")
        });
        for _ in 0..signals {
            daemon.signal("TERM");
            eventually(|| log(&folder).contains("stopping"));
        }
        assert_eq!(daemon.child.wait().unwrap().code(), Some(status));
        server.signal("CONT");
    }
}

#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn the_session_of_a_half_open_connection_is_ended_and_the_write_goes_through_once() {
    let server = OwnPostgres::start("log_statement = all");
    let relay = Relay::to(&(server.url() + SHORT_TIMEOUTS));
    let (daemon, _folder) = serve(&relay.url, &[]);
    for count in 1..=2 {
        relay.leave_half_open();
        daemon.apply("Vertex(k=1)");
        assert_eq!(daemon.rows("$n = Count(Vertex())"), json!([{"n": count}]));
    }
    // These free the lock of a daemon that never comes back.
    assert!(
        std::fs::read_to_string(server.path("log"))
            .unwrap()
            .contains("SET tcp_keepalives_idle = 15")
    );
}

#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn a_store_with_room_only_for_small_writes_is_not_ready() {
    let server = OwnPostgres::start("");
    let (daemon, folder) = serve(&server.url(), &[]);
    let full = "ALTER TABLE metarete_notes ADD CONSTRAINT room CHECK (length(value) < 8000);
        ALTER TABLE metarete_attributes ADD CONSTRAINT room CHECK (length(value::text) < 8000)";
    server.admin().batch_execute(full).unwrap();
    let large = format!("Vertex(text={})", "x".repeat(10_000));
    for _ in 0..3 {
        assert_eq!(daemon.post("/v1/apply", &large).status, 503);
        assert_eq!(daemon.get("/readyz").status, 503);
    }
    assert!(!log(&folder).contains("takes writes again"));
    server
        .admin()
        .batch_execute(
            &full
                .replace("8000", "1e9")
                .replace("ADD", "DROP CONSTRAINT room, ADD"),
        )
        .unwrap();
    eventually(|| daemon.get("/readyz").status == 200);
    daemon.apply(&large);
}

const SOAK: &str = "Vertex(Name=tally, count=0, sum=0)
    Agent(Name=soak,
      Rule(Name=due, Condition($job = Vertex(job=$n, due=$due), After($due)),
        Action(Remove($job), Emit(done, job=$n),
          ForEach(Condition(Vertex(Name=tally, count=$c, sum=$s)), Set(tally, count=Eval($c + 1), sum=Eval($s + $n))))),
      Rule(Name=double, Condition($r = Vertex(_field=sample, x=$x)), Action(Derive(Set($r, y=Eval(2 * $x))))))";

fn megabytes(daemon: &Daemon) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    let line = status
        .lines()
        .find(|line| line.starts_with("RssAnon"))
        .unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<u64>()
        .unwrap()
        / 1000
}

/// `METARETE_TEST_SOAK_SECONDS` sets its length.
#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn a_soak_through_outages_keeps_each_write_once_in_flat_memory() {
    const WRITERS: u64 = 4;
    let seconds =
        std::env::var("METARETE_TEST_SOAK_SECONDS").map_or(40, |text| text.parse().unwrap());
    let server = OwnPostgres::start("");
    let relay = Relay::to(&(server.url() + SHORT_TIMEOUTS));
    let (daemon, folder) = serve(&relay.url, &["--keep-messages", "10s", "--record", "1000"]);
    daemon.apply(SOAK);
    // This fills the recent events with such as are to come, so that they do not count as growth.
    daemon.apply(&RUNAWAY.replace("n=$n))", "n=$n), Test($n < 80000))"));
    eventually(|| daemon.rows("Vertex(Name=wheel, n=$n)") == json!([{"n": 80000}]));
    let (is_over, began) = (AtomicBool::new(false), Instant::now());
    let write = |writer: u64| {
        let (mut jobs, mut refusals) = (Vec::new(), 0);
        while !is_over.load(SeqCst) {
            let job = jobs.len() as u64 * WRITERS + writer;
            let text = format!("Do(Add(Vertex(job={job}, due=Eval(now() + 300ms))))");
            while let status @ 201.. = daemon
                .ask(
                    "POST /v1/apply",
                    &[&format!("Idempotency-Key: {job}")],
                    &text,
                )
                .status
            {
                assert_eq!(status, 503);
                refusals += 1;
                std::thread::sleep(Duration::from_millis(100));
            }
            jobs.push(job);
            std::thread::sleep(Duration::from_millis(40));
        }
        (jobs, refusals)
    };
    let evaluate = || {
        let mut answered = 0;
        while !is_over.load(SeqCst) {
            let answer = daemon.post("/v1/evaluate?as=sample", &format!(r#"{{"x": {answered}}}"#));
            if answer.status != 503 {
                assert_eq!(answer.ok()["record"]["y"], 2 * answered);
                answered += 1;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        answered
    };
    let mut memory = Vec::new();
    let (written, evaluations) = std::thread::scope(|scope| {
        let writers = [0, 1, 2, 3].map(|writer| scope.spawn(move || write(writer)));
        let evaluator = scope.spawn(evaluate);
        let mut random = fastrand::Rng::with_seed(1);
        let mut pause =
            |least: u64| std::thread::sleep(Duration::from_millis(random.u64(least..least + 3000)));
        while began.elapsed().as_secs() < seconds {
            pause(1000);
            memory.push(megabytes(&daemon));
            match memory.len() % 5 {
                1 => server.restart(),
                2 => {
                    server.signal("STOP");
                    pause(3000);
                    server.signal("CONT");
                }
                3 => {
                    relay.set_down(true);
                    pause(3000);
                    relay.set_down(false);
                }
                4 => relay.cut(),
                _ => relay.leave_half_open(),
            }
        }
        eventually(|| daemon.get("/readyz").status == 200);
        is_over.store(true, SeqCst);
        (
            writers.map(|writer| writer.join().unwrap()),
            evaluator.join().unwrap(),
        )
    });
    let jobs: Vec<u64> = written.iter().flat_map(|(jobs, _)| jobs.clone()).collect();
    let refusals: u32 = written.iter().map(|(_, refusals)| refusals).sum();
    eventually(|| daemon.rows("Vertex(job=$n)") == json!([]));
    daemon.terminate();
    eventually(|| {
        metarete::Store::open(&server.url()).is_ok_and(|mut store| store.verify().is_ok())
    });
    let stored = metarete::Workspace::open(&server.url()).unwrap();
    let expected = format!("{} {}", jobs.len(), jobs.iter().sum::<u64>());
    assert_eq!(
        crate::support::rows(&stored, "Vertex(count=$c, sum=$s)"),
        [expected],
        "{}",
        log(&folder)
    );
    assert_eq!(stored.last_message(), jobs.len() as u64);
    println!(
        "{} writes, {refusals} refusals, {evaluations} evaluations, {} outages; MB: {memory:?}",
        jobs.len(),
        memory.len()
    );
    assert!(refusals > 0 && evaluations > 100 && jobs.len() > 100);
    // Each write's key is kept for a day.
    let for_keys = jobs.len() as u64 / 2000;
    let (early, late) = memory.split_at(memory.len() / 2);
    assert!(*late.iter().max().unwrap() <= early.iter().max().unwrap() * 5 / 4 + for_keys);
}
