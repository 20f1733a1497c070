//! What an operator relies on: readiness, metrics, stopping a runaway, backups and swapped folders.

use super::receiver::{Receiver, Reply};
use super::*;
use crate::support::command::finish;
use serde_json::json;

fn metric(daemon: &Daemon, name: &str) -> String {
    let text = daemon.get("/metrics").text;
    let line = text
        .lines()
        .find(|line| line.starts_with(&format!("metarete_{name}")))
        .unwrap();
    line.rsplit(' ').next().unwrap().into()
}

#[test]
fn a_daemon_without_its_store_is_alive_but_not_ready_and_says_why() {
    let folder = folder_with(&[("f.mg", "Agent(Name=a) Vertex(Name=v, k=1)")]);
    let (home, away) = (folder.path().join("home"), folder.path().join("away"));
    std::fs::create_dir(&home).unwrap();
    let daemon = Daemon::start(
        folder.path(),
        &["f.mg", "--watch", "--store", "ron:home/store.ron"],
    );
    daemon.apply("");
    assert_eq!(
        (daemon.get("/readyz").status, metric(&daemon, "ready")),
        (200, "1".into())
    );
    std::fs::rename(&home, &away).unwrap();
    eventually(|| daemon.get("/readyz").status == 503);
    assert!(!daemon.get("/readyz").text.contains("store.ron"));
    assert_eq!(
        (daemon.get("/healthz").status, metric(&daemon, "ready")),
        (200, "0".into())
    );
    let agents = daemon.get("/v1/agents").ok();
    assert_eq!(
        (&agents["agents"][0]["name"], &agents["agents"][0]["state"]),
        (&json!("a"), &json!("A"))
    );
    assert!(
        agents["store_failure"]
            .as_str()
            .unwrap()
            .contains("store.ron")
    );
    assert_eq!(daemon.get("/v1/agents/a").status, 503);
    std::fs::write(
        folder.path().join("f.mg"),
        "Agent(Name=a) Vertex(Name=v, k=2)",
    )
    .unwrap();
    eventually(|| log(&folder).contains("the edited files wait for the store"));
    std::fs::rename(&away, &home).unwrap();
    daemon.apply("Vertex(Name=first)");
    assert_eq!(daemon.get("/readyz").status, 200);
    eventually(|| {
        daemon.rows("Vertex(k=$k)") == json!([{"k": 2}])
            && log(&folder).contains("takes writes again")
    });
}

#[test]
fn metrics_count_faulted_agents_and_undelivered_messages() {
    let is_up = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
    let told = is_up.clone();
    let receiver = Receiver::start(move |_| {
        Reply::Status(if told.load(std::sync::atomic::Ordering::SeqCst) {
            200
        } else {
            500
        })
    });
    let (daemon, _folder) = plant(&[&receiver.flag("alert")]);
    daemon.apply("Do(Emit(alert), Emit(other), Emit(alert))");
    daemon.apply("Vertex(Name=z, d=0) Agent(Name=bad, Rule(Condition(Vertex(d=$d)), Action(Print(Eval(1 / $d)))))");
    assert_eq!(
        [
            metric(&daemon, "undelivered_messages"),
            metric(&daemon, "faulted_agents")
        ],
        ["2", "1"]
    );
    is_up.store(true, std::sync::atomic::Ordering::SeqCst);
    daemon.apply("Do(Set(z, d=1), Start(bad))");
    assert_eq!(metric(&daemon, "faulted_agents"), "0");
    eventually(|| metric(&daemon, "undelivered_messages") == "0");
}

/// Each goes on for ever, or as good as, once there is a `Vertex(go=0)`.
const HOGS: [&str; 2] = [
    "Condition(Vertex(go=$g), Not(Vertex(flag=true))), Action(Derive(Vertex(flag=true)))",
    "Condition(Vertex(go=$g), Vertex(n=$a), Vertex(n=$b), Vertex(n=$c), Vertex(n=$d), Test(($a * $b + $c * $d) % 7 < $g)), Action(Print($a))",
];

fn with_hog(rule: &str, arguments: &[&str]) -> (Daemon, tempfile::TempDir) {
    let (daemon, folder) =
        plant(&[&["--max-firings", "0", "--max-steps", "0"], arguments].concat());
    daemon.apply(&format!("Do(Condition($n = Each(range(0, 2000))), Add(Vertex(n=$n))) Agent(Name=hog, Rule(Name=eat, {rule}))"));
    (daemon, folder)
}

fn set_off(daemon: &Daemon) -> TcpStream {
    let write = send(
        &daemon.address,
        "POST /v1/apply?wait=settled",
        &[],
        "Vertex(go=0)",
    )
    .unwrap();
    eventually(|| daemon.get("/readyz").status == 503);
    write
}

#[test]
fn a_long_transaction_is_named_and_ends_when_its_agent_is_stopped() {
    for rule in HOGS {
        let (daemon, folder) = with_hog(rule, &[]);
        let write = set_off(&daemon);
        let agents = daemon.get("/v1/agents").ok();
        assert_eq!(
            (&agents["busy"]["agent"], &agents["busy"]["rule"]),
            (&json!("hog"), &json!("eat"))
        );
        assert_eq!(agents["agents"].as_array().unwrap().len(), 2);
        eventually(|| log(&folder).contains("for the rule `hog/eat`"));
        daemon.post("/v1/agents/hog/stop", "").ok();
        assert_eq!(receive(write).unwrap().ok()["faults"][0]["rule"], "eat");
        assert_eq!(daemon.rows("Vertex(flag=$f)"), json!([]));
        assert_eq!(
            daemon.apply("Do(Set(s3, temp=99))")["printed"],
            json!(["alarm on line2"])
        );
        assert!(daemon.get("/v1/agents").ok()["busy"].is_null());
    }
}

#[test]
fn a_signal_gives_up_a_long_transaction_and_nothing_of_it_is_kept() {
    let (daemon, folder) = with_hog(HOGS[0], &[]);
    let write = set_off(&daemon);
    daemon.terminate();
    assert_eq!(receive(write).unwrap().status, 503);
    let daemon = Daemon::start(folder.path(), &[]);
    assert_eq!(daemon.rows("Vertex(go=$g)"), json!([]));
    assert_eq!(daemon.get("/v1/agents/hog").ok()["state"], "A");
}

#[test]
fn the_flag_limits_the_time_of_a_transaction() {
    let (daemon, _folder) = with_hog(HOGS[1], &["--max-transaction-time", "1500ms"]);
    let fault = &daemon.apply("Vertex(go=0)")["faults"][0];
    assert!(
        fault["rule"] == "eat"
            && fault["message"]
                .as_str()
                .unwrap()
                .contains("max-transaction-time"),
        "{fault}"
    );
}

#[test]
fn ctl_saves_a_backup_that_a_new_daemon_goes_on_from() {
    let (daemon, folder) = plant(&[]);
    let keyed = |daemon: &Daemon| {
        daemon
            .ask(
                "POST /v1/apply",
                &["Idempotency-Key: one"],
                "Do(Emit(once))",
            )
            .ok()
    };
    keyed(&daemon);
    let back_up = |file, token| {
        finish(
            metarete(
                folder.path(),
                &["ctl", "--url", &daemon.address, "backup", file],
            )
            .env("METARETE_TOKEN", token),
            "",
        )
    };
    assert!(
        back_up("metarete.db", TOKEN)
            .err
            .contains("metarete.db-wal is beside it")
    );
    assert_eq!(back_up("copy.db", READ_TOKEN).status, 1);
    assert!(!folder.path().join("copy.db").exists());
    for _ in 0..2 {
        assert_eq!(back_up("copy.db", TOKEN).status, 0);
    }
    daemon.terminate();
    let daemon = Daemon::start(folder.path(), &["--store", "copy.db"]);
    assert_eq!(keyed(&daemon)["replayed"], true);
    assert_eq!(
        daemon.get("/v1/messages").ok()["messages"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    assert_eq!(
        daemon.apply("Do(Set(s3, temp=99))")["printed"],
        json!(["alarm on line2"])
    );
}

#[test]
fn files_are_followed_through_swapped_links_and_folders_that_are_made_anew() {
    use std::os::unix::fs::symlink;
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let fill = |name: &str, version: u32| {
        std::fs::create_dir_all(path(name)).unwrap();
        std::fs::write(
            path(name).join("a.mg"),
            format!("Import(\"b.mg\") Vertex(Name=a, k={version})"),
        )
        .unwrap();
        std::fs::write(
            path(name).join("b.mg"),
            format!("Vertex(Name=b, k={version})"),
        )
        .unwrap();
    };
    // Kubernetes mounts a ConfigMap so.
    let swap = |version: u32| {
        fill(&format!("mount/..{version}"), version);
        symlink(format!("..{version}"), path("mount/..new")).unwrap();
        std::fs::rename(path("mount/..new"), path("mount/..data")).unwrap();
    };
    swap(0);
    for name in ["a.mg", "b.mg"] {
        symlink(format!("..data/{name}"), path("mount").join(name)).unwrap();
    }
    let daemon = Daemon::start(folder.path(), &["mount/a.mg", "--watch"]);
    let arrives =
        |version: u32| eventually(|| daemon.rows("Vertex(k=$k)") == json!([{"k": version}]));
    for version in 1..=3 {
        swap(version);
        if version < 3 {
            std::fs::remove_dir_all(path(&format!("mount/..{}", version - 1))).unwrap();
        }
        arrives(version);
    }
    for version in [4, 6] {
        std::fs::remove_dir_all(path("mount")).unwrap();
        eventually(|| log(&folder).contains("ERROR"));
        for version in [version, version + 1] {
            fill("mount", version);
            arrives(version);
        }
    }
}

#[test]
fn a_durable_write_that_waits_for_the_agents_is_answered_when_the_engine_is_given_up() {
    let (daemon, _folder) = with_hog(HOGS[0], &["--query-timeout", "600"]);
    let waiting = send(&daemon.address, "POST /v1/apply?wait=settled", &[], RUNAWAY).unwrap();
    eventually(|| daemon.rows("Vertex(Name=wheel)") != json!([]));
    let _write = set_off(&daemon);
    daemon.terminate();
    assert_eq!(receive(waiting).unwrap().ok()["settled"], false);
}

#[test]
fn a_constraint_is_stopped_ahead_of_a_full_queue_and_the_rule_that_it_judged_goes_on() {
    let (daemon, _folder) = with_hog(&HOGS[1].replace("Print", "Refuse"), &["--max-queue", "2"]);
    daemon
        .apply("Agent(Name=good, Rule(Condition(Vertex(trigger=$t)), Action(Add(Vertex(go=$t)))))");
    let write = |text| send(&daemon.address, "POST /v1/apply?wait=settled", &[], text).unwrap();
    let first = write("Vertex(trigger=0)");
    eventually(|| daemon.get("/readyz").status == 503);
    assert_eq!(daemon.get("/v1/agents/good").ok()["state"], "A");
    let _queued = [write("Vertex(go=0)"), write("Vertex(go=0)")];
    eventually(|| metric(&daemon, "queue_depth") == "2");
    daemon.post("/v1/agents/hog/stop", "").ok();
    assert_eq!(receive(first).unwrap().ok()["faults"], json!([]));
    eventually(|| daemon.rows("$n = Count(Vertex(go=0))") != json!([{"n": 0}]));
    assert_eq!(daemon.get("/v1/agents/good").ok()["firings"], 1);
}

#[test]
fn a_rule_that_holds_up_the_start_is_named() {
    let folder = folder_with(&[(
        "f.mg",
        &format!("Vertex(go=0) Agent(Name=hog, Rule(Name=eat, {}))", HOGS[0]),
    )]);
    let daemon = Daemon::start(
        folder.path(),
        &["f.mg", "--max-firings", "0", "--max-transaction-time", "4"],
    );
    eventually(|| log(&folder).contains("the start has waited 2 s for the rule `hog/eat`"));
    assert_eq!(metric(&daemon, "faulted_agents"), "1");
}
