//! A store of every released format opens whole on every back end, and is migrated by its first write.
//!
//! The fixtures in `tests/stores/` were written from `format-N.mg` by the release that brought format N. Those
//! of servers are dumps of a copy of `format-N.db` which that release made. Never remake them.

use super::in_folder;
use crate::support::{printed, root, rows};
use metarete::{State, Store, Value, Workspace};

const FORMAT: u32 = 2;

/// `restore` gives the URL of a store with the fixture of a format, and `format_at` reads a store's number.
pub fn check(restore: impl Fn(u32) -> String, format_at: impl Fn(&str) -> u32) {
    let checks: [fn(&str); FORMAT as usize] = [has_all_of_format_1, has_all_of_format_2];
    for (format, has_all) in (1..).zip(checks) {
        has_all(&restore(format));

        let url = restore(format);
        let before = Workspace::open(&url).unwrap().snapshot().to_text();
        assert_eq!(format_at(&url), format, "reading changes nothing");
        let values: Value = "[2.50dec, 5min, @2026-12-21, @2026-12-21T09:30Z]"
            .parse()
            .unwrap();
        let update = metarete::Element::vertex()
            .named("new")
            .set("values", &values);
        Workspace::open(&url).unwrap().apply(update).unwrap();
        assert_eq!(format_at(&url), FORMAT);
        let mut workspace = Workspace::open(&url).unwrap();
        assert_eq!(workspace.attribute("new", "values"), Some(values));
        workspace.apply("Do(Remove(new))").unwrap();
        assert_eq!(workspace.snapshot().to_text(), before);
        drop(workspace);
        has_all(&url);
    }
}

fn has_all_of_format_1(url: &str) {
    assert_eq!(Store::open(url).unwrap().verify().unwrap().stored, 6);
    let mut workspace = Workspace::open(url).unwrap();
    workspace
        .load_changes([metarete::Source::new("once.mg", "Do(Print(once))\n")])
        .unwrap();
    assert_eq!(workspace.notes("metarete/request/").count(), 1);
    assert!(printed(&mut workspace).is_empty());
    assert_eq!(
        rows(&workspace, "Vertex(Name=7, Attribute($k, $v))"),
        [
            "big 9223372036854775807",
            "list [1.0, [x], true]",
            "text a\0b"
        ]
    );
    assert_eq!(
        rows(
            &workspace,
            "$n = Count(Vertex(filler=_)), Metaedge(Name=route, Key=2, $m = Vertex(seen=true))"
        ),
        ["300 stop"]
    );
    assert_eq!(
        (
            workspace.history("watch").unwrap().len(),
            workspace.state("sleeper")
        ),
        (2, Some(State::Stored))
    );
    assert!(workspace.agent("broken").unwrap().fault.is_some());
    workspace
        .apply("Vertex(Name=go, k=4) Do(Load(attic), Load(sleeper), Start(sleeper))")
        .unwrap();
    let mut lines = printed(&mut workspace);
    lines.sort();
    assert_eq!(
        (
            lines,
            rows(&workspace, "Vertex(Name=owner, owns=$x), $x = Vertex(k=$k)").len()
        ),
        (["asleep 4", "k 4", "through"].map(String::from).into(), 1)
    );
}

fn has_all_of_format_2(url: &str) {
    assert_eq!(Store::open(url).unwrap().verify().unwrap().stored, 2);
    let mut workspace = Workspace::open(url).unwrap();
    assert_eq!(
        workspace
            .snapshot()
            .element_to_text("order")
            .unwrap()
            .split_whitespace()
            .collect::<String>(),
        "Vertex(Name=order,due=@2026-12-21,huge=-9999999999999999999999999999dec,price=1250.50dec,\
         sent=@2026-12-21T09:30:00.000001Z,waits=[1h30min,-5us])"
    );
    assert_eq!(rows(&workspace, "Edge(Key=$k)"), ["0.10"]);
    workspace.apply("Do(Load(archive))").unwrap();
    assert!(printed(&mut workspace).is_empty());
    assert!(workspace.apply("Vertex(due=@1999-12-31)").is_err());
    workspace
        .apply("Do(Set(old, price=0.04dec), Set(order, price=none))")
        .unwrap();
    assert_eq!(printed(&mut workspace), ["0.08"]);
}

fn check_files(prefix: &str, extension: &str, format_in: fn(&[u8]) -> u32) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let restore = |format: u32| {
        std::fs::copy(
            root(&format!("tests/stores/format-{format}.{extension}")),
            &path,
        )
        .unwrap();
        in_folder(&folder, prefix, "store")
    };
    check(restore, |_| format_in(&std::fs::read(&path).unwrap()));
}

#[test]
fn embedded_stores() {
    // This is where SQLite keeps `user_version`.
    check_files("", "db", |bytes| {
        u32::from_be_bytes(bytes[60..64].try_into().unwrap())
    });
}

#[test]
fn ron_stores() {
    check_files("ron:", "ron", |bytes| {
        let text = std::str::from_utf8(bytes).unwrap();
        text.split_once("format ").unwrap().1[..1].parse().unwrap()
    });
}
