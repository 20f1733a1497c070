//! The files with secrets: `.pgpass`, and a client's key.

use std::path::Path;

/// Whether others than its owner may use the file. Like libpq, this lets root share a key with a group.
#[cfg(unix)]
pub(super) fn is_exposed(path: &Path, root_may_share: bool) -> bool {
    use std::os::unix::fs::MetadataExt;
    std::fs::metadata(path).is_ok_and(|file| {
        let forbidden = if root_may_share && file.uid() == 0 {
            0o037
        } else {
            0o077
        };
        file.mode() & forbidden != 0
    })
}

#[cfg(not(unix))]
pub(super) fn is_exposed(_: &Path, _: bool) -> bool {
    false
}

/// The fields of a line, with `None` for a bare `*`. Colons part them, and a backslash takes the next character as it is.
fn fields(line: &str) -> Vec<Option<String>> {
    let mut fields = Vec::new();
    let mut letters = line.chars();
    while !letters.as_str().is_empty() {
        let is_any = letters.as_str().starts_with("*:") && fields.len() < 4;
        let mut field = String::new();
        while let Some(letter) = letters.next().filter(|&letter| letter != ':') {
            field.push(if letter == '\\' {
                letters.next().unwrap_or(letter)
            } else {
                letter
            });
        }
        fields.push((!is_any).then_some(field));
    }
    fields
}

/// The password of the first line that fits the host, the port, the database and the user.
pub(super) fn password_in(path: &Path, wanted: [&str; 4]) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    let fits = |line: &Vec<Option<String>>| {
        let mut pairs = line.iter().zip(wanted);
        line.len() > 4
            && pairs.all(|(field, wanted)| field.as_deref().is_none_or(|own| own == wanted))
    };
    let mut lines = text
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(fields);
    lines.find(fits)?.swap_remove(4)
}
