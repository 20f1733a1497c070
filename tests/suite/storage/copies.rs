//! Files as operators handle them: copied while in use, restored over a log, and made read-only.

use super::{in_folder, refusal};
use crate::support::command::{Finished, finish, metarete, run};
use metarete::{Store, Workspace};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;

#[test]
fn a_copy_without_its_log_is_not_called_sound_and_one_with_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let [live, bare, whole, mended] =
        ["live", "bare", "whole", "mended"].map(|name| in_folder(&folder, "", name));
    let mut workspace = Workspace::open(&live).unwrap();
    workspace.apply("Vertex(Name=a)").unwrap();
    for (from, to) in [
        (live.clone(), bare.clone()),
        (live.clone(), whole.clone()),
        (format!("{live}-wal"), format!("{whole}-wal")),
    ] {
        std::fs::copy(from, to).unwrap();
    }
    for _ in 0..2 {
        let error = Store::open(&bare)
            .unwrap()
            .verify()
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("without its `-wal` file") && error.contains("ctl backup"),
            "{error}"
        );
        assert_eq!(Store::open(&whole).unwrap().verify().unwrap().nodes, 1);
    }
    for arguments in [
        &["store", "--store", &bare, "copy", &mended][..],
        &["run", "--store", &bare],
    ] {
        let finished = run(arguments, "");
        assert!(
            finished.status == 0 && finished.err.contains("may lack the latest commits"),
            "{}",
            finished.err
        );
    }
    Store::open(&mended).unwrap().verify().unwrap();
    drop(workspace);
    assert_eq!(Store::open(&live).unwrap().verify().unwrap().nodes, 1);
}

#[test]
fn a_backup_beside_the_log_of_another_store_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let [live, backup] = ["live", "backup"].map(|name| in_folder(&folder, "", name));
    let mut workspace = Workspace::open(&live).unwrap();
    workspace.apply("Vertex(Name=early)").unwrap();
    workspace.backup().unwrap().save(&backup).unwrap();
    assert!(
        workspace
            .backup()
            .unwrap()
            .save(&backup)
            .unwrap_err()
            .to_string()
            .contains("exists already")
    );
    Store::open(&backup).unwrap().verify().unwrap();
    workspace.apply("Vertex(Name=late)").unwrap();
    let log = format!("{backup}-wal");
    std::fs::copy(format!("{live}-wal"), &log).unwrap();
    assert!(refusal(&backup).contains(&format!(
        "{log} is the log of the store that was there before"
    )));
    std::fs::remove_file(log).unwrap();
    let mut restored = Workspace::open(&backup).unwrap();
    restored.apply("Vertex(Name=later)").unwrap();
    assert_eq!(
        crate::support::rows(&restored, "Vertex(Name=$v)"),
        ["early", "later"]
    );
}

/// Root may write anywhere, so it runs the command as nobody.
fn as_reader(folder: &Path, binary: &Path, arguments: &[&str]) -> Finished {
    let mut command = metarete(folder, arguments);
    if folder.metadata().unwrap().uid() == 0 {
        command = std::process::Command::new(binary);
        let piped = std::process::Stdio::piped;
        command
            .uid(65534)
            .current_dir(folder)
            .args(arguments)
            .stdin(piped())
            .stdout(piped())
            .stderr(piped());
    }
    finish(&mut command, "")
}

#[test]
fn a_read_only_store_can_be_read_and_is_left_as_it_is() {
    let (folder, outside) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let set_mode = |path: &Path, mode| {
        std::fs::set_permissions(path, std::fs::Permissions::from_mode(mode)).unwrap()
    };
    let binary = outside.path().join("metarete");
    // A copy that this process wrote could still be open in another test's child, and then could not be run.
    assert!(
        std::process::Command::new("cp")
            .arg(env!("CARGO_BIN_EXE_metarete"))
            .arg(&binary)
            .status()
            .unwrap()
            .success()
    );
    set_mode(outside.path(), 0o777);
    // So many go to the journal, which a lookup must fold.
    let fill = |prefix, name, count| {
        let mut workspace = Workspace::open(&in_folder(&folder, prefix, name)).unwrap();
        workspace.apply(format!("Vertex(Name=a, k=1) Do(Condition($n = Each(range(0, {count}))), Add(Vertex(n=$n)))").as_str()).unwrap();
        workspace
    };
    drop([
        fill("", "small #1?", 0),
        fill("", "large", 500),
        fill("ron:", "text", 0),
    ]);
    let live = fill("", "live", 0);
    let copy = "cp live crashed; cp live-wal crashed-wal";
    assert!(
        std::process::Command::new("sh")
            .args(["-c", copy])
            .current_dir(folder.path())
            .status()
            .unwrap()
            .success()
    );
    let files = || -> Vec<_> {
        let paths = std::fs::read_dir(folder.path())
            .unwrap()
            .map(|entry| entry.unwrap().path());
        paths
            .map(|path| (path.metadata().unwrap().modified().unwrap(), path))
            .collect()
    };
    let before = files();
    before.iter().for_each(|(_, path)| set_mode(path, 0o444));
    set_mode(folder.path(), 0o555);
    let store = |url, arguments: &[&str]| {
        as_reader(
            folder.path(),
            &binary,
            &[&["store", "--store", url], arguments].concat(),
        )
    };
    for (number, url) in ["small #1?", "large", "ron:text", "crashed"]
        .into_iter()
        .enumerate()
    {
        let target = in_folder(&outside, "", &number.to_string());
        for (arguments, expected) in [
            (&["list"][..], "Vertex"),
            (&["verify"], "sound"),
            (&["read", "a"], "k=1"),
            (&["copy", &target], "copied"),
            (&["update", "Vertex(Name=a, k=2)"], "read-only"),
            (&["insert", "Vertex(Name=b)"], "read-only"),
        ] {
            let Finished { status, out, err } = store(url, arguments);
            assert!(
                format!("{out}{err}").contains(expected)
                    && (status == 0) != (expected == "read-only"),
                "{url} {arguments:?}: {out}{err}"
            );
        }
    }
    assert!(store("live", &["list"]).err.contains("in use"));
    assert_eq!(files(), before);
    set_mode(folder.path(), 0o755);
    drop(live);
}
