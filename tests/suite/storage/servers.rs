//! The back ends that are servers. They run against `.ci/servers`, which starts empty ones and sets
//! their URLs.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A server's URL. The server is the test's alone for as long as this lives, since some tests
/// restart it.
pub struct Server {
    url: String,
    _turn: MutexGuard<'static, ()>,
}

impl std::ops::Deref for Server {
    type Target = str;

    fn deref(&self) -> &str {
        &self.url
    }
}

/// Waits for the test's turn at the server whose URL is in `variable`. Panics if it is unset.
#[track_caller]
pub fn server(variable: &str) -> Server {
    static TURNS: [Mutex<()>; 2] = [Mutex::new(()), Mutex::new(())];
    let Ok(url) = std::env::var(variable) else {
        panic!(
            "{variable} is not set, and this test needs that server; \
             run `.ci/servers cargo test --all-features -- --ignored`"
        );
    };
    let turn = TURNS[usize::from(url.starts_with("bolt"))]
        .lock()
        .unwrap_or_else(PoisonError::into_inner);
    Server { url, _turn: turn }
}

#[cfg(feature = "postgres")]
pub mod postgres {
    use super::super::{LEDGER, contract, refusal, released};
    use crate::support::command::{finish, metarete};
    use metarete::{Error, Workspace};

    pub fn admin(url: &str) -> postgres::Client {
        postgres::Client::connect(url, postgres::NoTls).unwrap()
    }

    /// The URL of a schema with nothing in it.
    pub fn empty(url: &str, schema: &str, settings: &str) -> String {
        admin(url)
            .batch_execute(&format!(
                "DROP SCHEMA IF EXISTS {schema} CASCADE; CREATE SCHEMA {schema}"
            ))
            .unwrap();
        format!("{url}?options=-csearch_path%3D{schema}&application_name={schema}{settings}")
    }

    #[test]
    #[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
    fn both_layouts_keep_the_contract() {
        let url = super::server("METARETE_TEST_POSTGRES");
        contract::check(|| empty(&url, "relational", ""));
        contract::check(|| empty(&url, "documents", "&layout=document"));
    }

    #[test]
    #[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
    fn stores_of_every_released_format_open_whole() {
        let server = super::server("METARETE_TEST_POSTGRES");
        for layout in ["relational", "document"] {
            let restore = |format: u32| {
                let url = empty(&server, "released", "");
                let dump =
                    crate::support::read(&format!("tests/stores/format-{format}-{layout}.sql"));
                admin(&url).batch_execute(&dump).unwrap();
                format!("{url}&layout={layout}")
            };
            released::check(restore, |_| {
                let row =
                    admin(&server).query_one("SELECT format FROM released.metarete_store", &[]);
                row.unwrap().get::<_, i32>(0) as u32
            });
        }
    }

    #[test]
    #[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
    fn a_commit_on_a_lost_connection_is_made_on_a_new_one() {
        let server = super::server("METARETE_TEST_POSTGRES");
        let mut workspace = Workspace::open(&empty(&server, "lost", "")).unwrap();
        workspace.load_text(LEDGER).unwrap();
        admin(&server)
            .batch_execute(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'lost'",
            )
            .unwrap();
        workspace.apply("Vertex(amount=2)").unwrap();
        assert_eq!(
            (
                workspace.settle().firings,
                workspace.attribute("sum", "total")
            ),
            (1, Some(2.into()))
        );
    }

    #[test]
    #[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
    fn no_write_is_acknowledged_once_the_stores_own_row_has_gone() {
        let server = super::server("METARETE_TEST_POSTGRES");
        let mut workspace = Workspace::open(&empty(&server, "gone", "")).unwrap();
        workspace.apply("Vertex(Name=a)").unwrap();
        admin(&server)
            .batch_execute("DELETE FROM gone.metarete_store")
            .unwrap();
        for _ in 0..2 {
            assert!(matches!(
                workspace.apply("Vertex(Name=b)"),
                Err(Error::Store(_))
            ));
        }
    }

    #[test]
    #[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
    fn tls_is_used_and_checked_as_asked_and_no_password_is_shown() {
        let server = super::server("METARETE_TEST_POSTGRES");
        let certificate = std::env::var("METARETE_TEST_POSTGRES_CERTIFICATE").unwrap();
        let url = empty(&server, "secure", "");
        let open = Workspace::open(&format!(
            "{url}&sslmode=verify-full&sslrootcert={certificate}"
        ))
        .unwrap();
        let is_encrypted = "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'secure'";
        assert!(
            admin(&server)
                .query_one(is_encrypted, &[])
                .unwrap()
                .get::<_, bool>(0)
        );
        drop(open);
        assert!(refusal(&format!("{url}&sslmode=verify-full")).contains("certificate"));
        assert!(refusal(&format!("{url}&layout=document")).contains("has the relational layout"));
        admin(&server)
            .batch_execute("UPDATE secure.metarete_store SET format = 99")
            .unwrap();
        assert!(refusal(&url).contains("from a newer release"));
        for wrong in [
            url.replace("s3cret", "s3cret-not"),
            format!("{url}&nonsense=1"),
            url.replace("s3cret", "s3cret/?"),
        ] {
            let finished = finish(
                metarete(&crate::support::root(""), &["run", "--store", &wrong])
                    .env("RUST_LOG", "trace"),
                "",
            );
            assert!(
                finished.status == 1
                    && finished.err.contains("cannot open")
                    && !finished.err.contains("s3cret"),
                "{}",
                finished.err
            );
        }
    }
}

#[cfg(feature = "bolt")]
pub mod bolt {
    use super::super::{contract, refusal, released};
    use metarete::{Error, Store, Workspace};
    use std::net::TcpListener;
    use std::sync::mpsc;
    use std::time::Duration;

    /// Runs each line of `cypher`, and gives the values that they return as `n`.
    pub fn run(url: &str, cypher: &str) -> Vec<i64> {
        let (parts, runtime) = (
            url::Url::parse(url).unwrap(),
            tokio::runtime::Runtime::new().unwrap(),
        );
        let address = format!("{}:{}", parts.host_str().unwrap(), parts.port().unwrap());
        let config = neo4rs::ConfigBuilder::new()
            .uri(address)
            .user(parts.username())
            .password(parts.password().unwrap())
            .db(&parts.path()[1..]);
        let graph = runtime
            .block_on(neo4rs::Graph::connect(config.build().unwrap()))
            .unwrap();
        runtime.block_on(async {
            let mut values = Vec::new();
            for line in cypher.lines() {
                let mut rows = graph.execute(neo4rs::query(line)).await.unwrap();
                while let Some(row) = rows.next().await.unwrap() {
                    values.extend(row.get::<i64>("n"));
                }
            }
            values
        })
    }

    /// The URL again, with nothing in its database.
    pub fn empty(url: &str) -> String {
        run(url, "MATCH (n) DETACH DELETE n");
        url.into()
    }

    /// The client panics as it sets up TLS if the process has no provider of cryptography.
    #[test]
    fn tls_to_a_listener_that_hangs_up_is_an_error_and_no_panic() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("bolt+s://{}", listener.local_addr().unwrap());
        let (accepted, connections) = mpsc::channel();
        std::thread::spawn(move || {
            for connection in listener.incoming().flatten() {
                drop(connection);
                if accepted.send(()).is_err() {
                    break;
                }
            }
        });
        let outcome = Workspace::open(&url);
        assert!(matches!(outcome, Err(Error::Store(_))), "{outcome:?}");
        assert!(
            connections.recv_timeout(Duration::from_secs(30)).is_ok(),
            "it failed before it connected: {outcome:?}"
        );
    }

    #[test]
    #[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
    fn a_bolt_server_keeps_the_contract() {
        let url = super::server("METARETE_TEST_BOLT");
        contract::check(|| empty(&url));
        assert!(!refusal(&url.replace("s3cret", "s3cret-not")).contains("s3cret"));
        // Only the password was wrong.
        Store::open(&url).unwrap();
    }

    #[test]
    #[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
    fn stores_of_every_released_format_open_whole() {
        let server = super::server("METARETE_TEST_BOLT");
        let restore = |format: u32| {
            let url = empty(&server);
            run(
                &url,
                &crate::support::read(&format!("tests/stores/format-{format}.cypher")),
            );
            url
        };
        released::check(restore, |url| {
            run(url, "MATCH (s:MetareteStore) RETURN s.format AS n")[0] as u32
        });
    }

    #[test]
    #[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
    fn no_write_is_acknowledged_once_the_stores_own_node_has_gone() {
        let url = super::server("METARETE_TEST_BOLT");
        let mut workspace = Workspace::open(&empty(&url)).unwrap();
        workspace.apply("Vertex(Name=a)").unwrap();
        run(&url, "MATCH (s:MetareteStore) DELETE s");
        for _ in 0..2 {
            assert!(matches!(
                workspace.apply("Vertex(Name=b)"),
                Err(Error::Store(_))
            ));
        }
    }
}
