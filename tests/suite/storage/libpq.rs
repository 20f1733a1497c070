//! Connecting to PostgreSQL as libpq does. Each case is tried with `psql` too, and both must come out alike.

use super::own_postgres::{OwnPostgres, PASSWORD, free_port, succeed, tool};
use crate::support::command::{finish, metarete};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outcome {
    Refused,
    Plain,
    Encrypted,
}

/// The recipes under "Creating Certificates" in PostgreSQL's manual, a certificate as the web wants it, and some to refuse.
const CERTIFICATES: &str = r#"
    set -e
    key() { openssl req -new -nodes -text -out $1.csr -keyout $1.key -subj "/CN=$2"; chmod 600 $1.key; }
    sign() { own=$1 by=$2; shift 2; openssl x509 -req -in $own.csr -text -days 2 -CA $by.crt -CAkey $by.key -CAcreateserial -out $own.crt "$@"; }
    printf '[ca]\nbasicConstraints=critical,CA:true\n[web]\nsubjectAltName=DNS:localhost\n[ip]\nsubjectAltName=IP:127.0.0.1\n' > extensions
    printf '[wild]\nsubjectAltName=DNS:*.db.test\n[client]\nextendedKeyUsage=clientAuth\n' >> extensions
    for name in root stranger; do
        key $name root.test
        openssl x509 -req -in $name.csr -text -days 2 -extfile extensions -extensions ca -signkey $name.key -out $name.crt
    done
    openssl req -new -x509 -days 2 -nodes -text -out alone.crt -keyout alone.key -subj /CN=localhost
    key plain localhost; sign plain root
    key middle middle.test; sign middle root -extfile extensions -extensions ca
    key deep localhost; sign deep middle; cat middle.crt >> deep.crt
    key forged localhost; sign forged plain; cat plain.crt >> forged.crt
    key expired localhost; sign expired root -days -1
    for name in web ip wild client; do key $name localhost; sign $name root -extfile extensions -extensions $name; done
    key vouched localhost; sign vouched web -extfile extensions -extensions ip
    key lapsed lapsed.test
    openssl x509 -req -in lapsed.csr -days -1 -extfile extensions -extensions ca -signkey lapsed.key -out lapsed.crt
    key heir localhost; sign heir lapsed -extfile extensions -extensions web
    key tester tester; sign tester root
"#;

struct Bench {
    server: OwnPostgres,
    /// The client's home, with the certificates.
    home: tempfile::TempDir,
}

impl Bench {
    fn new() -> Self {
        let (server, home) = (
            OwnPostgres::start("log_connections = on"),
            tempfile::tempdir().unwrap(),
        );
        succeed(
            Command::new("sh")
                .args(["-c", CERTIFICATES])
                .current_dir(home.path()),
        );
        drop(metarete::Store::open(&server.url()).unwrap());
        Self { server, home }
    }

    /// Restarts the server with a certificate, or with none, and with this as `pg_hba.conf`.
    fn serve(&self, certificate: Option<&str>, rules: &str, settings: &str) {
        let mut more = settings.to_string();
        if let Some(name) = certificate {
            for (from, to) in [
                (format!("{name}.crt"), "server.crt"),
                (format!("{name}.key"), "server.key"),
                ("root.crt".into(), "root.crt"),
            ] {
                self.server.write(
                    &format!("data/{to}"),
                    &std::fs::read_to_string(self.home.path().join(from)).unwrap(),
                );
            }
            more += "\nssl = on\nssl_ca_file = 'root.crt'\n";
        }
        self.server.write("data/more.conf", &more);
        self.server.write("data/pg_hba.conf", rules);
        self.server.control(&["restart"]);
    }

    fn put(&self, name: &str, text: &str, mode: u32) {
        let path = self.home.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, text).unwrap();
        std::fs::set_permissions(path, std::fs::Permissions::from_mode(mode)).unwrap();
    }

    fn install(&self, from: &str, to: &str) {
        self.put(
            to,
            &std::fs::read_to_string(self.home.path().join(from)).unwrap(),
            0o600,
        );
    }

    /// How a client has connected, by the server's log.
    fn outcome(&self, command: &mut Command, variables: &[(&str, &str)]) -> (Outcome, String) {
        command
            .env_clear()
            .env("HOME", self.home.path())
            .envs(variables.iter().copied())
            .current_dir(self.home.path());
        let output = command.output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(!said.contains("s3cret"), "{said}");
        let log = std::fs::read_to_string(self.server.path("log")).unwrap();
        let outcome = match log
            .lines()
            .rfind(|line| line.contains("connection authorized"))
        {
            _ if !output.status.success() => Outcome::Refused,
            Some(line) if line.contains("SSL enabled") => Outcome::Encrypted,
            _ => Outcome::Plain,
        };
        (outcome, said)
    }

    #[track_caller]
    fn compare(&self, target: &str, variables: &[(&str, &str)]) -> Outcome {
        let theirs = self.outcome(
            Command::new(tool("psql")).args(["--no-password", "--command", "", target]),
            variables,
        );
        let ours = self.outcome(
            &mut metarete(Path::new("."), &["store", "--store", target, "list"]),
            variables,
        );
        assert_eq!(
            ours.0, theirs.0,
            "{target} {variables:?}\npsql: {}\nours: {}",
            theirs.1, ours.1
        );
        ours.0
    }

    #[track_caller]
    fn connect(&self, host: &str, parameters: &str) -> Outcome {
        let port = self.server.port;
        let target = format!(
            "host={host} hostaddr=127.0.0.1 port={port} dbname=postgres user=tester {parameters}"
        );
        self.compare(&target, &[("PGPASSWORD", PASSWORD)])
    }
}

const ANY: &str = "host all all all scram-sha-256\nlocal all all scram-sha-256";
const MODES: [&str; 6] = [
    "disable",
    "allow",
    "prefer",
    "require",
    "verify-ca",
    "verify-full",
];

#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn each_mode_and_certificate_is_judged_as_psql_judges_it() {
    use Outcome::{Encrypted, Plain, Refused};
    let bench = Bench::new();
    let verified =
        |host, root| bench.connect(host, &format!("sslmode=verify-full sslrootcert={root}.crt"));
    for (certificate, root, [by_name, by_address, by_wildcard]) in [
        ("alone", "alone", [Encrypted, Refused, Refused]),
        ("plain", "root", [Encrypted, Refused, Refused]),
        ("deep", "root", [Encrypted, Refused, Refused]),
        ("web", "root", [Encrypted, Refused, Refused]),
        ("ip", "root", [Encrypted, Encrypted, Refused]),
        ("wild", "root", [Refused, Refused, Encrypted]),
        ("forged", "root", [Refused; 3]),
        ("expired", "root", [Refused; 3]),
        ("client", "root", [Refused; 3]),
        ("vouched", "web", [Refused; 3]),
        ("heir", "lapsed", [Refused; 3]),
    ] {
        bench.serve(Some(certificate), ANY, "");
        let found = ["localhost", "127.0.0.1", "one.db.test"].map(|host| verified(host, root));
        assert_eq!(found, [by_name, by_address, by_wildcard], "{certificate}");
        assert_eq!(
            [
                verified("two.one.db.test", root),
                verified("localhost", "stranger")
            ],
            [Refused; 2]
        );
        bench.connect(
            "other.test",
            &format!("sslmode=verify-ca sslrootcert={root}.crt"),
        );
        assert_eq!(bench.connect("localhost", ""), Encrypted, "{certificate}");
    }
    bench.serve(Some("plain"), ANY, "ssl_max_protocol_version = 'TLSv1.2'");
    assert_eq!(verified("localhost", "root"), Encrypted);
    assert_eq!(
        bench.connect(
            "localhost",
            "sslmode=require ssl_min_protocol_version=TLSv1.3"
        ),
        Refused
    );
    assert_eq!(
        bench.connect("localhost", "channel_binding=require"),
        Encrypted
    );

    let mut seen = Vec::new();
    let [encrypted, plain] =
        ["hostssl", "hostnossl"].map(|kind| format!("{kind} all all all scram-sha-256"));
    for (certificate, rules) in [
        (None, ANY),
        (Some("plain"), ANY),
        (Some("plain"), &encrypted),
        (Some("plain"), &plain),
    ] {
        bench.serve(certificate, rules, "");
        drop(std::fs::remove_dir_all(
            bench.home.path().join(".postgresql"),
        ));
        for root in [None, Some("root.crt"), Some("stranger.crt")] {
            root.inspect(|root| bench.install(root, ".postgresql/root.crt"));
            seen.extend(MODES.map(|mode| bench.connect("other.test", &format!("sslmode={mode}"))));
        }
    }
    assert!(
        [Refused, Plain, Encrypted].iter().all(|outcome| seen
            .iter()
            .filter(|own| *own == outcome)
            .count()
            > 5)
    );
}

#[test]
#[ignore = "needs PostgreSQL: .ci/servers cargo test -- --ignored"]
fn variables_and_files_are_read_as_psql_reads_them() {
    use Outcome::{Encrypted, Plain, Refused};
    let bench = Bench::new();
    bench.serve(Some("plain"), ANY, "");
    let (url, port) = (bench.server.url(), bench.server.port.to_string());
    assert_eq!(
        bench.compare(&url, &[("PGSSLMODE", "verify-full")]),
        Refused
    );
    assert_eq!(
        bench.compare(
            &url,
            &[("PGSSLMODE", "verify-ca"), ("PGSSLROOTCERT", "root.crt")]
        ),
        Encrypted
    );
    assert_eq!(
        bench.compare(
            &format!("{url}?sslmode=disable"),
            &[("PGSSLMODE", "verify-full")]
        ),
        Plain
    );
    assert_eq!(
        bench.compare(&format!("{url}?target_session_attrs=standby"), &[]),
        Refused
    );
    assert_eq!(
        bench.compare(
            &url.replace('@', &format!("@127.0.0.1:{},", free_port())),
            &[]
        ),
        Encrypted
    );
    assert_eq!(bench.compare(&format!("{url}?sslmode="), &[]), Refused);
    assert_eq!(
        bench.compare(&format!("{url}?requiressl=1"), &[("PGSSLMODE", "disable")]),
        Encrypted
    );
    let place = [
        ("PGHOST", "127.0.0.1"),
        ("PGPORT", &port),
        ("PGUSER", "tester"),
        ("PGDATABASE", "postgres"),
    ];
    assert_eq!(bench.compare("postgres://", &place), Refused);
    assert_eq!(
        bench.compare(r"password = 's3cret:of\\the test'", &place),
        Encrypted
    );
    let passwords = format!(
        "# a comment\n*:1:*:*:wrong\n127.0.0.1:*:postgres:tester:{}\n*:*:*:*:wrong",
        r"s3cret\:of\\the test"
    );
    for (mode, outcome) in [(0o644, Refused), (0o600, Encrypted)] {
        bench.put(".pgpass", &passwords, mode);
        assert_eq!(bench.compare("postgres://", &place), outcome);
    }
    bench.put(
        ".pg_service.conf",
        &format!(
            "[other]\nport=1\n[ours]\nhost=127.0.0.1\nport={port}\nsslmode=disable\n[last]\nport=1"
        ),
        0o600,
    );
    assert_eq!(
        bench.compare("service=ours user=tester dbname=postgres", &[]),
        Plain
    );
    let socket = format!(
        "host={} port={port} sslmode=require",
        bench.server.path("").display()
    );
    assert_eq!(
        bench.compare(
            &socket,
            &[&place[2..], &[("PGPASSWORD", PASSWORD)]].concat()
        ),
        Plain
    );

    bench.serve(Some("plain"), "hostssl all all all cert", "");
    assert_eq!(bench.connect("localhost", ""), Refused);
    assert_eq!(
        bench.connect("localhost", "sslcert=tester.crt sslkey=tester.key"),
        Encrypted
    );
    bench.install("tester.crt", ".postgresql/postgresql.crt");
    bench.install("tester.key", ".postgresql/postgresql.key");
    assert_eq!(bench.connect("localhost", ""), Encrypted);
    bench.put(
        ".postgresql/postgresql.key",
        &std::fs::read_to_string(bench.home.path().join("tester.key")).unwrap(),
        0o644,
    );
    assert_eq!(bench.connect("localhost", ""), Refused);
}

#[test]
fn what_is_not_supported_is_named_and_parameters_never_become_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let place = format!("host=127.0.0.1 port={} password=s3cret", free_port());
    for (target, variable, cause) in [
        (place.clone(), None, "error connecting"),
        (
            format!("{place} sslcrl=revoked.crl"),
            None,
            "the parameter `sslcrl` is not supported",
        ),
        (
            format!("{place} sslmode=strict"),
            None,
            "`sslmode` must be one of",
        ),
        (
            format!("{place} sslnegotiation=direct"),
            None,
            "`sslmode` must be `require`",
        ),
        (format!("{place} rest=of"), None, "the parameter `…`"),
        (
            "pgsql:host=127.0.0.1;password=s3cret".into(),
            None,
            "is not supported",
        ),
        (format!("{place} with a space"), None, "malformed"),
        (
            place.clone(),
            Some(("PGREQUIREAUTH", "scram-sha-256")),
            "PGREQUIREAUTH is not supported",
        ),
        (
            place.clone(),
            Some(("PGSSLMODE", "strict")),
            "`PGSSLMODE` must be one of",
        ),
        (
            "Server=127.0.0.1;Password=s3cret".into(),
            None,
            "the parameter `Server` is not supported",
        ),
    ] {
        let finished = finish(
            metarete(folder.path(), &["run", "--store", &target]).envs(variable),
            "",
        );
        assert!(
            finished.status == 1
                && finished.err.contains(cause)
                && !finished.err.contains("s3cret"),
            "{}",
            finished.err
        );
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}
