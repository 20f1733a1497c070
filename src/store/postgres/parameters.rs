//! The connection's parameters as texts, from the places where libpq looks for them: the store's URL, then the
//! service file, then the environment.

use crate::store::{Outcome, conninfo};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::str::FromStr;

/// Each parameter that is supported, with its variable if it has one.
const SUPPORTED: &[(&str, &str)] = &[
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("service", "PGSERVICE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("fallback_application_name", ""),
    // The client always speaks UTF-8, and the server converts.
    ("client_encoding", ""),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("keepalives", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("keepalives_count", ""),
    ("tcp_user_timeout", ""),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
    ("sslmode", "PGSSLMODE"),
    ("requiressl", "PGREQUIRESSL"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslsni", "PGSSLSNI"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    // These two are not libpq's.
    ("layout", ""),
    ("timeout", ""),
];

/// libpq's other parameters.
const UNSUPPORTED: [&str; 11] = [
    "sslcrl",
    "sslcrldir",
    "sslpassword",
    "sslcertmode",
    "sslcompression",
    "ssl_max_protocol_version",
    "require_auth",
    "requirepeer",
    "krbsrvname",
    "gsslib",
    "replication",
];

/// The variables that ask for a check which is not made here. To ignore one would connect less safely than its user thinks.
const UNSUPPORTED_VARIABLES: [&str; 6] = [
    "PGSSLCRL",
    "PGSSLCRLDIR",
    "PGSSLCERTMODE",
    "PGSSLMAXPROTOCOLVERSION",
    "PGREQUIREAUTH",
    "PGREQUIREPEER",
];

struct Given {
    value: String,
    /// The variable that it is from, if any.
    variable: Option<&'static str>,
}

/// It is not `Debug`, because it holds the password.
#[derive(Default)]
pub(super) struct Parameters(BTreeMap<&'static str, Given>);

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Where libpq keeps a file of the user's, given by its path from the home folder on Unix.
pub(super) fn users_file(on_unix: &str) -> Option<PathBuf> {
    if cfg!(not(windows)) {
        return Some(std::env::home_dir()?.join(on_unix));
    }
    let name = match on_unix {
        ".pgpass" => "pgpass.conf",
        other => other.trim_start_matches(".postgresql/"),
    };
    Some(
        Path::new(&variable("APPDATA")?)
            .join("postgresql")
            .join(name),
    )
}

/// The parameters in the section `[name]` of the user's service file, or else of the system's.
fn service(name: &str) -> Outcome<Vec<(String, String)>> {
    let own = variable("PGSERVICEFILE")
        .map(PathBuf::from)
        .or_else(|| users_file(".pg_service.conf"));
    let shared = variable("PGSYSCONFDIR").map(|folder| Path::new(&folder).join("pg_service.conf"));
    for path in own.into_iter().chain(shared) {
        let text = std::fs::read_to_string(&path).unwrap_or_default();
        let mut lines = text.lines().map(str::trim).zip(1..);
        if !lines.any(|(line, _)| line == format!("[{name}]")) {
            continue;
        }
        let section = lines.take_while(|(line, _)| !line.starts_with('['));
        return section
            .filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
            .map(|(line, number)| match line.split_once('=') {
                Some((key, value)) => Ok((key.into(), value.into())),
                None => Err(format!("line {number} of {} has no `=`", path.display())),
            })
            .collect();
    }
    Err(format!("no service file has the service `{name}`"))
}

impl Parameters {
    pub fn gather(url: &str) -> Outcome<Self> {
        let written = if conninfo::is_conninfo(url) {
            conninfo::pairs(url)?
        } else {
            conninfo::url_pairs(url)?
        };
        let mut parameters = Self::default();
        parameters.add_missing(written)?;
        if let Some(name) = parameters
            .text("service")
            .map(String::from)
            .or_else(|| variable("PGSERVICE"))
        {
            parameters.add_missing(service(&name)?)?;
        }
        for &(key, name) in SUPPORTED.iter().filter(|(_, name)| !name.is_empty()) {
            if let Some(value) = variable(name) {
                parameters.0.entry(key).or_insert(Given {
                    value,
                    variable: Some(name),
                });
            }
        }
        match UNSUPPORTED_VARIABLES
            .iter()
            .find(|name| variable(name).is_some())
        {
            Some(name) => Err(format!("the variable {name} is not supported; unset it")),
            None => Ok(parameters),
        }
    }

    /// Of a key that is there twice, the last counts.
    fn add_missing(&mut self, pairs: Vec<(String, String)>) -> Outcome<()> {
        let password = pairs.iter().position(|(key, _)| key == "password");
        for (at, (key, value)) in pairs.into_iter().enumerate().rev() {
            let (key, value) = match (key.as_str(), value.as_str()) {
                ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require".into()),
                ("keepalives_retries", _) => ("keepalives_count", value),
                (key, _) => (key, value),
            };
            let Some(&(key, _)) = SUPPORTED.iter().find(|(known, _)| *known == key) else {
                // It may be the end of a password that was not encoded or quoted.
                let is_word = key
                    .chars()
                    .all(|letter| letter.is_ascii_alphabetic() || letter == '_');
                let is_safe =
                    is_word && !value.contains('@') && password.is_none_or(|place| at != place + 1);
                let shown = if is_safe || UNSUPPORTED.contains(&key) {
                    key
                } else {
                    "…"
                };
                return Err(format!("the parameter `{shown}` is not supported"));
            };
            self.0.entry(key).or_insert(Given {
                value,
                variable: None,
            });
        }
        Ok(())
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        debug_assert!(SUPPORTED.iter().any(|(known, _)| *known == key));
        let value = self.0.get(key)?.value.as_str();
        Some(value).filter(|value| !value.is_empty())
    }

    pub fn is_from_environment(&self, key: &str) -> bool {
        self.0
            .get(key)
            .is_some_and(|given| given.variable.is_some())
    }

    /// An error that names the parameter as its user has given it.
    pub fn wrong(&self, key: &str, expected: &str) -> String {
        let name = self.0.get(key).and_then(|given| given.variable);
        format!("`{}` must be {expected}", name.unwrap_or(key))
    }

    pub fn number<T: FromStr>(&self, key: &str) -> Outcome<Option<T>> {
        let parsed = self.text(key).map(|text| text.trim().parse());
        parsed
            .transpose()
            .map_err(|_| self.wrong(key, "a whole number"))
    }

    /// The meaning of one of some words. The first is the default.
    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Outcome<T> {
        // An empty word is no default: it may be a shell's variable that was not set.
        let word = self.0.get(key).map_or(choices[0].0, |given| &given.value);
        if let Some(&(_, meaning)) = choices.iter().find(|(own, _)| *own == word) {
            return Ok(meaning);
        }
        let words: Vec<&str> = choices.iter().map(|(own, _)| *own).collect();
        Err(self.wrong(key, &format!("one of {}", words.join(", "))))
    }

    pub fn list(&self, key: &str) -> Vec<&str> {
        self.text(key)
            .map(|text| text.split(',').collect())
            .unwrap_or_default()
    }
}
