mod databases;
mod reading;
mod round_trips;
mod tables;

use metarete::{Error, Import, Workspace};

/// The workspace that a file makes, and what is remarked about it.
fn import(
    options: Import,
    name: &str,
    bytes: impl Into<Vec<u8>>,
) -> Result<(Workspace, String), Error> {
    let (imported, mut workspace) = (options.read(name, bytes.into())?, Workspace::new());
    workspace.load_stopped([imported.source])?;
    Ok((workspace, imported.remarks.join("\n")))
}

#[track_caller]
fn text_of(name: &str, bytes: impl Into<Vec<u8>>) -> String {
    import(Import::new(), name, bytes)
        .unwrap_or_else(|error| panic!("{error}"))
        .0
        .snapshot()
        .to_text()
}

#[track_caller]
fn refusal(name: &str, bytes: impl Into<Vec<u8>>) -> String {
    import(Import::new(), name, bytes)
        .map(drop)
        .unwrap_err()
        .to_string()
}
