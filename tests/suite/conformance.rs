//! The language's runnable cases, and the bundled agents, through the real binary.

use crate::support::{command::run, root};

#[test]
fn every_scenario_passes() {
    let mut arguments = vec![
        "test".to_string(),
        "agents".into(),
        "tests/scenarios".into(),
    ];
    let folders = std::fs::read_dir(root("tests/conformance"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    arguments.extend(
        folders
            .filter(|folder| !folder.ends_with("invalid"))
            .map(|folder| folder.display().to_string()),
    );
    let finished = run(
        &arguments.iter().map(String::as_str).collect::<Vec<_>>(),
        "",
    );
    let failures: Vec<&str> = finished
        .out
        .lines()
        .filter(|line| !line.starts_with("ok"))
        .collect();
    assert_eq!(
        finished.status,
        0,
        "{}\n{}",
        failures.join("\n"),
        finished.err
    );
    assert!(finished.out.lines().count() > 100 && finished.out.ends_with(" passed, 0 failed\n"));
}

#[test]
fn every_invalid_file_is_refused_at_its_line() {
    let files: Vec<_> = std::fs::read_dir(root("tests/conformance/invalid"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(files.len() >= 15);
    for path in files {
        let text = std::fs::read_to_string(&path).unwrap();
        let line = text
            .strip_prefix("// error on line ")
            .unwrap()
            .split(':')
            .next()
            .unwrap();
        let finished = run(&["check", path.to_str().unwrap()], "");
        let first_place = finished
            .err
            .lines()
            .find(|line| line.contains("-->"))
            .unwrap_or_default();
        assert_eq!(finished.status, 2, "{}", path.display());
        assert!(
            first_place.contains(&format!("{}:{line}:", path.display()))
                && finished.err.contains("help: "),
            "{}",
            finished.err
        );
        assert_eq!(
            finished.err.matches("error: ").count(),
            1,
            "{}",
            finished.err
        );
    }
}

#[test]
fn the_bundled_agents_raise_no_warning() {
    let files: Vec<_> = std::fs::read_dir(root("agents"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(files.len() >= 8);
    for mut path in files {
        // A project's main file has the name of its folder.
        if path.is_dir() {
            path = path.join(path.file_name().unwrap()).with_extension("mg");
        }
        let finished = run(&["check", path.to_str().unwrap()], "");
        assert!(
            finished.status == 0
                && finished.err.ends_with(", 0 warnings\n")
                && finished.out.contains("agent "),
            "{}",
            finished.err
        );
    }
}
