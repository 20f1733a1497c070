//! The daemon's clock, and the files that it follows.

use super::*;
use serde_json::json;

#[test]
fn the_clock_follows_the_system_and_an_idle_daemon_writes_nothing() {
    let agent = "Agent(Name=a, Rule(For(50ms), Action(Emit(soon))), Rule(Name=late, For(1d), Action(Emit(late))))";
    let folder = folder_with(&[("a.mg", agent)]);
    let daemon = Daemon::start(folder.path(), &["a.mg", "--store", "ron:store"]);
    assert_eq!(
        daemon.get("/v1/messages?wait=60").ok()["messages"][0]["topic"],
        "soon"
    );
    let refused = daemon.post("/v1/apply", "Advance(1d)");
    assert!(
        refused.status == 422 && refused.text.contains("--clock manual"),
        "{}",
        refused.text
    );

    let stored = || std::fs::read(folder.path().join("store")).unwrap();
    let before = stored();
    // This spans one of the checks of the store.
    std::thread::sleep(Duration::from_millis(1200));
    let earliest = metarete::Time::now();
    let now = daemon.rows("$t = Eval(now())")[0]["t"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    assert!(earliest <= now);
    assert!(
        daemon
            .post("/v1/why-not", "a/late")
            .text
            .contains("waits until")
    );
    assert!(stored() == before);
}

#[test]
fn a_manual_clock_stands_still_across_a_restart_and_a_jump_skips_beats() {
    let folder = folder_with(&[(
        "a.mg",
        "Agent(Name=a, Rule(Every(1h), Action(Emit(beat)))) Advance(90min)",
    )]);
    let manual = ["a.mg", "--clock", "manual", "--now", "2001-01-01"];
    for expected in ["2001-01-01T02:30:00Z", "2001-01-01T03:30:00Z"] {
        let daemon = Daemon::start(folder.path(), &manual);
        daemon.apply("");
        assert_eq!(
            daemon.apply("Advance(1h)")["messages"]
                .as_array()
                .unwrap()
                .len(),
            1
        );
        assert_eq!(daemon.rows("$t = Eval(now())"), json!([{"t": expected}]));
    }
    let daemon = Daemon::start(folder.path(), &["--keep-messages", "36500d"]);
    daemon.apply("");
    assert_eq!(
        daemon.get("/v1/messages").ok()["messages"]
            .as_array()
            .unwrap()
            .len(),
        4
    );
}

#[test]
fn a_watching_daemon_starts_again_after_a_bad_edit_and_takes_it_once_it_can() {
    let folder = folder_with(&[
        ("main.mg", "Import(t.csv, As=row, Into=c)"),
        ("t.csv", "k\n1\n2\n"),
    ]);
    let write = |text: &str| std::fs::write(folder.path().join("t.csv"), text).unwrap();
    Daemon::start(folder.path(), &["main.mg", "--watch"]).apply("Do(Save(c))");
    write("");
    let daemon = Daemon::start(folder.path(), &["main.mg", "--watch"]);
    eventually(|| log(&folder).contains("no header"));
    write("k\n2\n");
    eventually(|| log(&folder).contains("passive storage"));
    daemon.apply("Do(Load(c))");
    eventually(|| daemon.rows("Vertex(k=$k, _index=$i)") == json!([{"k": 2, "i": 0}]));
}

#[test]
fn imported_files_are_watched_and_own_their_rows() {
    let folder = folder_with(&[
        ("main.mg", "Import(t.csv) Vertex(Name=own)"),
        ("t.csv", "name\na\nb\n"),
    ]);
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    let daemon = Daemon::start(folder.path(), &["main.mg", "--watch"]);
    let has = |daemon: &Daemon, names: Value| {
        eventually(|| daemon.rows("$all = Collect($v, $v = Vertex())")[0]["all"] == names)
    };
    write("t.csv", "name\nb\n");
    has(&daemon, json!(["b", "own"]));
    write("main.mg", r#"Import(t.csv) Import("later/u.csv")"#);
    eventually(|| log(&folder).contains("cannot read"));
    std::fs::create_dir(folder.path().join("later")).unwrap();
    write("later/u.csv", "name\nc\n");
    has(&daemon, json!(["b", "c", "own"]));
    eventually(|| log(&folder).contains("`own`") && log(&folder).contains("--mirror"));
    write("later/u.csv", "name\nd\n");
    has(&daemon, json!(["b", "d", "own"]));
    daemon.terminate();

    write("main.mg", "Import(t.csv)");
    write("given.csv", "name\ne\n");
    let daemon = Daemon::start(
        folder.path(),
        &["main.mg", "given.csv", "--watch", "--mirror"],
    );
    has(&daemon, json!(["b", "e", "own"]));
    write("given.csv", "name\n");
    has(&daemon, json!(["b", "own"]));
}
