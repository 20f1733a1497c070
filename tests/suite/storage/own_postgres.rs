//! A PostgreSQL that is one test's alone, so that the test can configure it, freeze it and restart it.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;

pub const PASSWORD: &str = "s3cret:of\\the test";
const ENCODED_PASSWORD: &str = "s3cret%3Aof%5Cthe%20test";

pub struct OwnPostgres {
    home: tempfile::TempDir,
    pub port: u16,
}

pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
}

pub fn tool(name: &str) -> PathBuf {
    let versions =
        std::fs::read_dir("/usr/lib/postgresql").expect("`.ci/servers` installs PostgreSQL");
    versions
        .flatten()
        .map(|version| version.path())
        .max()
        .unwrap()
        .join("bin")
        .join(name)
}

#[track_caller]
pub fn succeed(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");
}

impl OwnPostgres {
    /// `settings` are lines of `postgresql.conf`.
    pub fn start(settings: &str) -> Self {
        let server = Self {
            home: tempfile::tempdir().unwrap(),
            port: free_port(),
        };
        if server.is_root() {
            succeed(
                Command::new("chown")
                    .arg("postgres")
                    .arg(server.home.path()),
            );
        }
        std::fs::set_permissions(server.home.path(), std::fs::Permissions::from_mode(0o755))
            .unwrap();
        server.write("password", PASSWORD);
        let arguments = "--pgdata data --username tester --pwfile password --auth scram-sha-256 --encoding UTF8 --locale C --no-sync";
        succeed(server.command(tool("initdb")).args(arguments.split(' ')));
        let (port, home) = (server.port, server.home.path().display());
        let own = format!(
            "listen_addresses = '127.0.0.1'\nport = {port}\nunix_socket_directories = '{home}'\n"
        );
        server.write(
            "data/postgresql.conf",
            &format!("{own}include_if_exists 'more.conf'\n{settings}"),
        );
        server.control(&["start"]);
        server
    }

    fn is_root(&self) -> bool {
        Path::new("/proc/self").metadata().unwrap().uid() == 0
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    /// A program that runs in the server's folder, as its owner. PostgreSQL does not run as root.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        use std::os::unix::process::CommandExt;
        let mut command = Command::new(program);
        command.current_dir(self.home.path());
        if self.is_root() {
            command.uid(self.home.path().metadata().unwrap().uid());
        }
        command
    }

    /// Writes a file that only the server can read.
    pub fn write(&self, name: &str, text: &str) {
        let path = self.path(name);
        std::fs::write(&path, text).unwrap();
        std::fs::set_permissions(&path, std::fs::Permissions::from_mode(0o600)).unwrap();
        std::os::unix::fs::chown(
            &path,
            Some(self.home.path().metadata().unwrap().uid()),
            None,
        )
        .unwrap();
    }

    pub fn control(&self, arguments: &[&str]) {
        let common = ["--pgdata", "data", "--log", "log", "--silent", "--wait"];
        succeed(self.command(tool("pg_ctl")).args(common).args(arguments));
    }

    /// Crashes it, and starts it again.
    pub fn restart(&self) {
        self.control(&["--mode", "immediate", "restart"]);
    }

    /// Sends a signal to each of its processes.
    pub fn signal(&self, name: &str) {
        let Ok(text) = std::fs::read_to_string(self.path("data/postmaster.pid")) else {
            return;
        };
        let script = format!("kill -{name} $0; kill -{name} $(cat /proc/$0/task/$0/children)");
        Command::new("sh")
            .args(["-c", &script, text.lines().next().unwrap()])
            .output()
            .unwrap();
    }

    pub fn url_at(port: u16, database: &str) -> String {
        format!("postgres://tester:{ENCODED_PASSWORD}@127.0.0.1:{port}/{database}")
    }

    pub fn url(&self) -> String {
        Self::url_at(self.port, "postgres")
    }

    pub fn admin(&self) -> postgres::Client {
        super::servers::postgres::admin(&self.url())
    }
}

impl Drop for OwnPostgres {
    fn drop(&mut self) {
        self.signal("CONT");
        drop(
            self.command(tool("pg_ctl"))
                .args(["--pgdata", "data", "--mode", "immediate", "stop"])
                .output(),
        );
    }
}
