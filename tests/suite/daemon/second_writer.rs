//! A second writer gets into a daemon's store, on a real server. Every write that either has
//! acknowledged is kept.
//!
//! The daemon is held still meanwhile, or it might notice and take its store back before the other
//! has got in.

use super::relay::Relay;
use super::{Daemon, eventually};
use crate::storage::servers::{self, server};
use crate::support::{command::run, root, rows};
use metarete::{Store, Workspace};
use serde_json::json;

fn restart(which: &str) {
    assert!(
        std::process::Command::new(root(".ci/servers"))
            .args(["--restart", which])
            .status()
            .unwrap()
            .success()
    );
}

/// Runs `metarete store`, until the daemon's hold on the store has lapsed.
fn slip_in(url: &str, command: &str, text: &str) {
    eventually(|| run(&["store", "--store", url, command, text], "").status == 0);
}

/// Posts a write until it is acknowledged.
fn insist(daemon: &Daemon, text: &str) {
    eventually(|| daemon.post("/v1/apply", text).status == 200);
}

/// The daemon opens `own_url`, and loses its hold on the store by `mishap`. That happens three
/// times.
fn lose_the_store(url: &str, own_url: &str, mishap: impl Fn()) {
    let folder = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(folder.path(), &["--store", own_url]);
    daemon.apply("Vertex(Name=a, k=0) Vertex(Name=b, k=0)");
    let behind_its_back = |command: &str, text: &str| {
        daemon.signal("STOP");
        mishap();
        slip_in(url, command, text);
        daemon.signal("CONT");
    };

    // Each writer makes one commit of the same kind from the same state, so their counters are
    // equal.
    behind_its_back("update", "Vertex(Name=a, theirs=1)");
    insist(&daemon, "Vertex(Name=b, ours=1)");
    insist(&daemon, "Vertex(Name=a, k=1)");

    // Both would give their new vertex the same id.
    behind_its_back(
        "insert",
        "Vertex(Name=their_end) Edge(Name=theirs, vS=a, vE=their_end)",
    );
    insist(
        &daemon,
        "Vertex(Name=our_end) Edge(Name=ours, vS=a, vE=our_end)",
    );

    // A daemon that only answers queries finds out too.
    behind_its_back("update", "Vertex(Name=b, late=1)");
    eventually(|| {
        let answer = daemon.post("/v1/query", "Vertex(Name=b, late=$late)");
        answer.status == 200 && answer.json()["rows"] == json!([{"late": 1}])
    });
    daemon.terminate();

    eventually(|| Store::open(url).is_ok());
    Store::open(url).unwrap().verify().unwrap();
    let workspace = Workspace::open(url).unwrap();
    let attributes = rows(&workspace, "Vertex(Name=$v, Attribute($key, $value))");
    assert_eq!(
        attributes,
        ["a k 1", "a theirs 1", "b k 0", "b late 1", "b ours 1"]
    );
    assert_eq!(
        rows(&workspace, "Edge(Name=$label, $from, $to)"),
        ["ours a our_end", "theirs a their_end"]
    );
}

#[cfg(feature = "postgres")]
mod postgres {
    use super::servers::postgres::empty;
    use super::{Relay, lose_the_store, restart, server};

    #[test]
    #[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
    fn after_a_restart() {
        let server = server("METARETE_TEST_POSTGRES");
        for settings in ["", "&layout=document"] {
            let url = empty(&server, "restarted", settings);
            lose_the_store(&url, &url, || restart("postgres"));
        }
    }

    #[test]
    #[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
    fn after_a_killed_connection() {
        let server = server("METARETE_TEST_POSTGRES");
        let url = empty(&server, "killed", "");
        let relay = Relay::to(&url);
        lose_the_store(&url, &relay.url, || relay.cut());
    }

    /// The lock lasts as long as the session, so the pause has to outlast the server's patience.
    #[test]
    #[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
    fn after_a_pause() {
        let server = server("METARETE_TEST_POSTGRES");
        let url = empty(&server, "paused", "");
        lose_the_store(
            &url,
            &url.replace("options=", "options=-cidle_session_timeout%3D2000%20"),
            || (),
        );
    }
}

#[cfg(feature = "bolt")]
mod bolt {
    use super::servers::bolt::empty;
    use super::{Relay, lose_the_store, restart, server};

    #[test]
    #[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
    fn after_a_restart() {
        let url = server("METARETE_TEST_BOLT");
        lose_the_store(&empty(&url), &url, || restart("bolt"));
    }

    #[test]
    #[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
    fn after_a_killed_connection() {
        let url = server("METARETE_TEST_BOLT");
        let relay = Relay::to(&url);
        lose_the_store(&empty(&url), &relay.url, || relay.cut());
    }

    #[test]
    #[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
    fn after_a_pause() {
        let url = server("METARETE_TEST_BOLT");
        lose_the_store(&empty(&url), &url, || ());
    }
}
