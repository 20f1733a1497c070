//! PostgreSQL as it is run: behind a pooler, with publications, with large commits and with slow statements.

use super::own_postgres::{OwnPostgres, PASSWORD, free_port};
use super::refusal;
use super::servers::postgres::{admin, empty};
use metarete::{Error, Store, Update, Workspace};
use std::time::Duration;

#[test]
#[ignore = "needs PostgreSQL and PgBouncer: .ci/servers cargo test -- --ignored"]
fn a_pooler_is_refused_by_name_unless_each_client_has_its_own_session() {
    let server = OwnPostgres::start("");
    server.write("users", &format!("\"tester\" \"{PASSWORD}\"\n"));
    for takes_turns in [0, 1] {
        let (port, upstream) = (free_port(), server.port);
        let pools = ["session", "transaction", "statement"];
        let pools = pools.map(|mode| {
            format!(
                "{mode}_pool = host=127.0.0.1 port={upstream} dbname=postgres pool_mode={mode}\n"
            )
        });
        let settings = format!(
            "listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\n\
             server_round_robin = {takes_turns}\nmin_pool_size = 2\n"
        );
        server.write(
            "pooler.ini",
            &format!("[databases]\n{}[pgbouncer]\n{settings}", pools.concat()),
        );
        let mut pooler = server
            .command("/usr/sbin/pgbouncer")
            .args(["--quiet", "pooler.ini"])
            .spawn()
            .unwrap();
        while std::net::TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(pooler.try_wait().unwrap().is_none());
            std::thread::sleep(Duration::from_millis(20));
        }
        let checked = std::panic::catch_unwind(|| {
            for pool in ["transaction_pool", "statement_pool"].repeat(3) {
                let url = OwnPostgres::url_at(port, pool);
                assert!(refusal(&url).contains("transaction mode"));
                let untouched = "SELECT current_setting('enable_seqscan') = 'on' AND NOT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory')";
                let answer = admin(&url).simple_query(untouched).unwrap();
                assert!(answer.iter().any(|own| matches!(own, postgres::SimpleQueryMessage::Row(row) if row.get(0) == Some("t"))));
            }
            let url = OwnPostgres::url_at(port, "session_pool");
            let mut workspace = Workspace::open(&url).unwrap();
            workspace.apply("Vertex(Name=a)").unwrap();
            assert!(refusal(&url).contains("in use"));
        });
        pooler.kill().unwrap();
        pooler.wait().unwrap();
        checked.unwrap();
    }
}

#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn new_and_old_stores_take_writes_in_a_database_that_publishes_all_tables() {
    let server = OwnPostgres::start("wal_level = logical");
    server
        .admin()
        .batch_execute("CREATE PUBLICATION everything FOR ALL TABLES")
        .unwrap();
    for (layout, is_old) in [
        ("relational", false),
        ("relational", true),
        ("document", false),
        ("document", true),
    ] {
        let url = empty(&server.url(), "published", "");
        if is_old {
            let dump = crate::support::read(&format!("tests/stores/format-1-{layout}.sql"));
            admin(&url).batch_execute(&dump).unwrap();
        }
        let url = format!("{url}&layout={layout}");
        let mut workspace = Workspace::open(&url).unwrap();
        for text in [
            "Metavertex(Name=zone, Vertex(Name=probe, k=1))",
            "Do(Set(probe, k=2))",
            "Do(Remove(zone))",
        ] {
            workspace.apply(text).unwrap();
        }
        drop(workspace);
        assert_eq!(
            Workspace::open(&url).unwrap().attribute("probe", "k"),
            Some(2.into())
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn a_commit_may_be_larger_than_a_jsonb_value() {
    let server = OwnPostgres::start("fsync = off");
    let mut workspace = Workspace::open(&format!("{}?sslmode=disable", server.url())).unwrap();
    let rows = "Do(Condition($n = Each(range(0, 19000))), Add(Vertex(Name=$n, text=$text)))";
    workspace
        .apply(Update::text(rows).parameter("text", "x".repeat(15_000)))
        .unwrap();
    let whole = "SELECT count(*) FROM metarete_attributes WHERE length(value::text) = 15002";
    assert_eq!(
        server
            .admin()
            .query_one(whole, &[])
            .unwrap()
            .get::<_, i64>(0),
        19_000
    );
}

#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn a_statement_may_pass_the_timeout_while_it_works_but_not_while_it_waits_for_a_lock() {
    let server = OwnPostgres::start("");
    let mut workspace = Workspace::open(&format!("{}?timeout=1", server.url())).unwrap();
    let mut admin = server.admin();
    let slow = "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(3); RETURN NULL; END';
        CREATE TRIGGER slow AFTER UPDATE ON metarete_store EXECUTE FUNCTION slow()";
    admin.batch_execute(slow).unwrap();
    workspace.apply("Vertex(Name=slow)").unwrap();
    admin
        .batch_execute("DROP TRIGGER slow ON metarete_store")
        .unwrap();
    admin
        .batch_execute("BEGIN; LOCK metarete_elements IN SHARE MODE")
        .unwrap();
    let error = workspace.apply("Vertex(Name=locked)").unwrap_err();
    assert!(
        matches!(error, Error::Store(_)) && error.to_string().contains("has not answered"),
        "{error}"
    );
    admin.batch_execute("COMMIT").unwrap();
    workspace.apply("Vertex(Name=later)").unwrap();
    drop(workspace);
    let names: Vec<String> = Store::open(&server.url())
        .unwrap()
        .list()
        .unwrap()
        .iter()
        .map(|own| own.name.to_string())
        .collect();
    assert_eq!(names, ["later", "slow"]);
}
