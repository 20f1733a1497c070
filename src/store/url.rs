//! Choosing and opening the back end that a store's URL names.

use super::{Access, Backend, Outcome, conninfo};
use std::path::Path;

/// Whether it is PostgreSQL's `host=… dbname=…`. A file that exists by such a name is still that file.
fn is_conninfo(url: &str) -> bool {
    conninfo::is_conninfo(url) && !Path::new(url).exists()
}

pub(crate) fn connect(url: &str, access: Access) -> Outcome<Box<dyn Backend>> {
    let missing = |feature: &str| {
        Err(format!(
            "this build has no `{feature}` feature; install it with `--features {feature}`"
        ))
    };
    let file = |path| match Path::new(path) {
        _ if str::is_empty(path) => Err("the path is empty".to_string()),
        path if path.is_dir() => Err("it is a folder".into()),
        path if path.exists() && !path.is_file() => Err("it is not a regular file".into()),
        path if access != Access::Create && !path.exists() => Err("there is no such file".into()),
        path => Ok(path),
    };
    if let Some(path) = url.strip_prefix("ron:") {
        return Ok(Box::new(super::ron_file::RonFile::open(
            file(path)?,
            access,
        )?));
    }
    let scheme = match url.split_once("://") {
        _ if is_conninfo(url) => Some("postgres".into()),
        parts => parts.map(|(scheme, _)| scheme.to_ascii_lowercase()),
    };
    match scheme.as_deref() {
        #[cfg(feature = "postgres")]
        Some("postgres" | "postgresql") => {
            use super::postgres::{Postgres, Role};
            let role = match access {
                Access::Create => Role::Maker,
                Access::Existing => Role::Opener,
                Access::Helper => Role::Reader,
            };
            Ok(Box::new(Postgres::open(url, role)?))
        }
        #[cfg(not(feature = "postgres"))]
        Some("postgres" | "postgresql") => missing("postgres"),
        #[cfg(feature = "bolt")]
        Some("bolt" | "bolt+s" | "neo4j" | "neo4j+s") => {
            Ok(Box::new(super::bolt::Bolt::open(url, access)?))
        }
        #[cfg(not(feature = "bolt"))]
        Some("bolt" | "bolt+s" | "neo4j" | "neo4j+s") => missing("bolt"),
        Some(_) => Err("a store is a path, `ron:PATH`, `postgres://…` or `bolt://…`".into()),
        None if cfg!(not(feature = "embedded")) => missing("embedded"),
        #[cfg(feature = "embedded")]
        None => super::embedded::open(file(url)?, access),
        #[cfg(not(feature = "embedded"))]
        None => missing("embedded"),
    }
}

/// A URL that is safe to show, also if it is malformed: without anything before an `@`, and without
/// its query.
pub(crate) fn without_password(url: &str) -> String {
    if conninfo::is_conninfo(url) {
        return conninfo::place(url);
    }
    let Some((scheme, rest)) = url.split_once("://") else {
        return url.into();
    };
    let query = rest
        .find('?')
        .filter(|&at| rest[at..].contains("password=") || !rest[at..].contains('@'));
    let rest = &rest[..query.unwrap_or(rest.len())];
    let place = rest.rsplit('@').next().unwrap_or_default();
    format!("{scheme}://{}", place.split('?').next().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::without_password;

    #[test]
    fn no_spelling_of_a_password_is_shown() {
        for url in [
            "postgres://me:secret@h/db",
            "postgres://me:a@secret?x/y@h/db?layout=document",
            "postgres://h/db?password=a@secret",
        ] {
            assert_eq!(without_password(url), "postgres://h/db");
        }
        assert_eq!(
            without_password("host=h password='a secret' dbname=db"),
            "host=h dbname=db"
        );
        for text in [
            "host=h;Password=secret",
            "password=a secret host=h",
            "Server=h;Password=secret",
        ] {
            assert_eq!(without_password(text), "on PostgreSQL");
        }
        for path in ["runs/host=1", "user=7", "host=web1/state.db"] {
            assert_eq!(without_password(path), path);
        }
    }
}
