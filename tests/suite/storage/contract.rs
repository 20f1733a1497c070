//! What every back end promises.

use super::{LEDGER, in_folder, refusal};
use crate::support::command::{metarete, run};
use crate::support::{printed, read, root, rows};
use metarete::{Budget, Element, Error, State, Store, Update, Value, Workspace};

/// `empty` gives the URL of an empty store, each time.
pub fn check(mut empty: impl FnMut() -> String) {
    let parts: [fn(&str); 10] = [
        looking_at_nothing_makes_no_store,
        a_backup_is_a_state_that_the_store_has_had,
        every_value_and_shape_comes_back,
        agents_resume_where_they_were,
        what_is_in_s_stays_there,
        a_second_writer_is_refused,
        it_can_be_edited_without_loading,
        a_large_commit_is_whole,
        it_copies_to_and_from_a_file,
        a_killed_writer_loses_and_doubles_nothing,
    ];
    for part in parts {
        let url = empty();
        part(&url);
        Store::open(&url).unwrap().verify().unwrap();
    }
}

fn reopened(workspace: Workspace, url: &str) -> Workspace {
    let before = workspace.snapshot().to_text();
    assert!(!before.is_empty());
    drop(workspace);
    let workspace = Workspace::open(url).unwrap();
    assert_eq!(workspace.snapshot().to_text(), before);
    workspace
}

fn every_value_and_shape_comes_back(url: &str) {
    let hostile = "'); DROP TABLE metarete_elements; -- \"}) DETACH DELETE n // \0 \\ é😀\n`";
    let deep = (0..200).fold(Value::Int(1), |inner, _| Value::List(vec![inner]));
    let mut values: Vec<Value> = vec![
        i64::MAX.into(),
        i64::MIN.into(),
        1.0.into(),
        (-0.0).into(),
        1e300.into(),
        0.1.into(),
        true.into(),
        "".into(),
        "#1".into(),
        hostile.into(),
        vec![1.5, 2.0].into(),
        deep,
        "19.99dec".into(),
        "[2.50dec, [@2026-12-21], 5min]".parse().unwrap(),
    ];
    let random = &mut fastrand::Rng::with_seed(1);
    values.extend((0..200).map(|_| crate::values::typed(random)));
    let mut workspace = Workspace::open(url).unwrap();
    let element = values
        .iter()
        .enumerate()
        .fold(Element::vertex().named(hostile), |element, (at, value)| {
            element.set(&format!("k{at}"), value)
        });
    workspace
        .apply(
            Update::new()
                .add(element.set(hostile, 1).set("\"", 2))
                .add(Element::vertex().named(i64::MAX))
                .add(Element::vertex().named("x".repeat(9000))),
        )
        .unwrap();
    workspace.apply("Metagraph(Name=g, z, $u = Metavertex(a, $e = Edge(a, z, Key=[1, 2.0, 3.10dec, @2026-12-21])), Metaedge(Name=7, vS=$e, vE=$u, a), \"7\", 7) Vertex(Name=a, of=$u)").unwrap();
    workspace
        .apply("Do(Exclude(g, z), Include(g, z), Remove(\"7\"))")
        .unwrap();
    let workspace = reopened(workspace, url);
    for (at, value) in values.iter().enumerate() {
        assert_eq!(
            format!("{:?}", workspace.attribute(hostile, &format!("k{at}"))),
            format!("{:?}", Some(value))
        );
    }
}

fn agents_resume_where_they_were(url: &str) {
    let agents = "Vertex(Name=a, k=1) Vertex(Name=b, k=2) Vertex(Name=c, k=3)
        Agent(Name=talker, Rule(Name=hello, Action(Print(hello))), Rule(Name=each, OrderBy($k), Condition(Vertex(k=$k)), Action(Print($k))),
          Rule(Name=mark, Condition($v = Vertex(k=1)), Action(Derive(Set($v, first=true)))))
        Agent(Name=once, Priority=2, Rule(Name=r, Action(Print(once), Stop())))
        Agent(Name=gated, StartCondition(Vertex(Name=go)), Rule(Name=r, Action(Print(through))))
        Agent(Name=broken, Priority=1, Rule(Name=r, Action(Print(Eval(1 / 0)))))";
    let mut workspace = Workspace::open(url).unwrap();
    workspace.load_text(agents).unwrap();
    assert_eq!(
        workspace.run(&Budget::unlimited().firings(3)).printed,
        ["once", "hello", "1"]
    );
    workspace.apply("Do(Set(gated, note=edited))").unwrap();
    let mut workspace = reopened(workspace, url);
    assert!(
        workspace
            .agent("broken")
            .unwrap()
            .fault
            .unwrap()
            .to_string()
            .contains("division by zero")
    );
    assert_eq!(printed(&mut workspace), ["2", "3"]);
    workspace.rollback("gated", 1).unwrap();
    workspace
        .apply("Vertex(Name=go) Do(Remove(broken), Set(a, k=0))")
        .unwrap();
    workspace.apply("Do(Set(a, k=1))").unwrap();
    let mut workspace = reopened(workspace, url);
    assert_eq!(
        (
            printed(&mut workspace),
            workspace.history("gated").unwrap().len()
        ),
        (vec!["1".into(), "through".into()], 3)
    );
    workspace
        .load_text(agents.split("Agent(Name=broken").next().unwrap())
        .unwrap();
    assert!(printed(&mut workspace).is_empty());
}

fn what_is_in_s_stays_there(url: &str) {
    let mut workspace = Workspace::open(url).unwrap();
    workspace
        .load_text(&read("tests/conformance/states/save_load.mg"))
        .unwrap();
    printed(&mut workspace);
    let whole = workspace.snapshot().to_text();
    workspace.save("y2025").unwrap();
    let mut workspace = reopened(workspace, url);
    assert_eq!(
        (rows(&workspace, "State($n, S)"), workspace.state("old")),
        (vec!["old".into(), "y2025".into()], Some(State::Stored))
    );
    assert!(
        workspace
            .apply("Vertex(Name=old)")
            .unwrap_err()
            .to_string()
            .contains("load it first")
    );
    let mut fork = workspace.fork();
    for workspace in [&mut workspace, &mut fork] {
        workspace.load("y2025").unwrap();
        assert_eq!(
            (printed(workspace).len(), workspace.snapshot().to_text()),
            (0, whole.clone())
        );
    }
    workspace.save("y2025").unwrap();
    workspace.apply("Do(Remove(ann))").unwrap();
    let mut workspace = reopened(workspace, url);
    workspace.load("y2025").unwrap();
    assert_eq!(
        (
            rows(&workspace, "Metavertex(Name=y2025, $m)"),
            rows(&workspace, "Edge()").len()
        ),
        (vec!["old".into()], 0)
    );
}

fn a_second_writer_is_refused(url: &str) {
    let mut first = Workspace::open(url).unwrap();
    first.apply("Vertex(Name=a)").unwrap();
    assert!(refusal(url).contains("in use by another writer"));
    let other_process = run(&["run", "--store", url], "");
    assert!(
        other_process.status == 1 && other_process.err.contains("in use"),
        "{}",
        other_process.err
    );
    first.apply("Vertex(Name=b)").unwrap();
    reopened(first, url);
}

fn it_can_be_edited_without_loading(url: &str) {
    let store = |arguments: &[&str]| {
        let finished = run(&[&["store", "--store", url], arguments].concat(), "");
        assert_eq!(finished.status, 0, "{arguments:?}: {}", finished.err);
        finished.out
    };
    let agent = "Agent(Name=w, Rule(Name=r, OrderBy($v), Condition($v = Vertex(k=$k)), Action(Print($v, $k))))";
    assert_eq!(run(&["run", "-", "--store", url], &format!("Metavertex(Name=m, Vertex(Name=a, k=1), Metavertex(Name=n, b)) Metavertex(Name=attic) {agent} Do(Save(attic))")).out, "a 1\n");
    store(&[
        "insert",
        "Vertex(Name=c, k=3) Edge(Name=e, a, c, w=1) Edge(vS=c, vE=7)",
        "--into",
        "n",
    ]);
    store(&["insert", "Vertex(Name=dust, k=9)", "--into", "attic"]);
    store(&["update", "Edge(Name=e, c, a, w=2)"]);
    store(&["update", "Vertex(Name=b, k=2, j=0)"]);
    store(&["update", "b", "--unset", "j"]);
    store(&["delete", "7"]);
    store(&["delete", "a", "--from", "m"]);
    let hierarchy = "Metavertex(Name=m,\n  Metavertex(Name=n,\n    Vertex(Name=b, k=2),\n    Vertex(Name=c, k=3),\n    Edge(Name=e, a, c, w=2)))\n";
    assert_eq!(
        (
            store(&["read", "m", "--deep"]).as_str(),
            store(&["read", "m"]).as_str()
        ),
        (hierarchy, "Metavertex(Name=m)\n")
    );
    assert!(
        store(&["list"]).contains("dust   Vertex      S\n")
            && store(&["read", "w"]).contains("Print($v, $k)")
    );
    assert_eq!(
        store(&["verify"]),
        "sound: 7 nodes, 1 edge, 1 agent, 5 memberships; 2 in S\n"
    );
    assert_eq!(run(&["run", "--store", url], "").out, "b 2\nc 3\n");

    let mut store = Store::open(url).unwrap();
    assert!(matches!(
        store.insert_into("n", "Metavertex(Name=m)"),
        Err(Error::WrongState(_))
    ));
    assert!(matches!(
        store.delete(Element::vertex().named("w")),
        Err(Error::WrongState(_))
    ));
    assert!(matches!(
        store.insert_into("nowhere", Element::vertex()),
        Err(Error::NotFound(_))
    ));
    assert!(matches!(
        store.update("Edge(a, b, w=1)", &[]),
        Err(Error::NotFound(_))
    ));
}

fn a_large_commit_is_whole(url: &str) {
    let mut workspace = Workspace::open(url).unwrap();
    workspace.apply("Do(Condition($i = Each(range(0, 800))), Add(Metavertex(Name=all, Vertex(Name=$i), Edge($i, Eval($i + 1)))))").unwrap();
    workspace
        .apply("Do(Condition($i = Each(range(0, 400))), Remove(Eval(2 * $i)))")
        .unwrap();
    workspace
        .apply("Vertex(Name=0) Vertex(Name=1, again=true)")
        .unwrap();
    drop(reopened(workspace, url));
    assert_eq!(
        Store::open(url)
            .unwrap()
            .read_hierarchy("all")
            .unwrap()
            .query("$v = Vertex()")
            .unwrap()
            .len(),
        402
    );
    assert_eq!(
        rows(&Workspace::open(url).unwrap(), "$n = Count(Element())"),
        ["404"]
    );
}

fn looking_at_nothing_makes_no_store(url: &str) {
    if !url.contains("://") {
        std::fs::write(url.trim_start_matches("ron:"), "").unwrap();
    }
    for _ in 0..2 {
        let finished = run(&["store", "--store", url, "verify"], "");
        assert!(
            finished.status == 1 && finished.err.contains("there is no store there"),
            "{}",
            finished.err
        );
    }
    Workspace::open(url)
        .unwrap()
        .apply("Vertex(Name=a)")
        .unwrap();
}

/// Each write changes the first record and the last, a membership, a fired match and a note.
fn a_backup_is_a_state_that_the_store_has_had(url: &str) {
    let folder = tempfile::tempdir().unwrap();
    let mut workspace = Workspace::open(url).unwrap();
    workspace.load_text(LEDGER).unwrap();
    workspace
        .apply("Metavertex(Name=cold, Vertex(Name=frozen)) Do(Save(cold))")
        .unwrap();
    workspace.apply("Metavertex(Name=box) Do(Condition($n = Each(range(0, 400))), Add(box, Vertex(Name=$n)))").unwrap();
    let backup = workspace.backup().unwrap();
    let acknowledged = std::sync::atomic::AtomicUsize::new(0);
    let mut states = vec![workspace.snapshot().to_text()];
    let least = std::thread::scope(|scope| {
        let saver = scope.spawn(|| {
            ["0", "1", "2"].map(|name| {
                let least = acknowledged.load(std::sync::atomic::Ordering::SeqCst);
                backup.save(folder.path().join(name)).unwrap();
                least
            })
        });
        while !saver.is_finished() || states.len() < 3 {
            let step = states.len();
            let write = |workspace: &mut Workspace| {
                let text = format!(
                    "Metavertex(Name=box, Vertex(amount={step})) Do(Condition($v = Vertex(Name={step})), Remove($v))"
                );
                workspace.apply(text.as_str()).unwrap();
                workspace.settle().check().unwrap();
                workspace.set_note("step", Some(&step.to_string())).unwrap();
            };
            workspace.group(write).unwrap();
            states.push(workspace.snapshot().to_text());
            acknowledged.store(step, std::sync::atomic::Ordering::SeqCst);
        }
        saver.join().unwrap()
    });
    for (name, least) in ["0", "1", "2"].into_iter().zip(least) {
        let path = in_folder(&folder, "", name);
        assert_eq!(Store::open(&path).unwrap().verify().unwrap().stored, 2);
        let mut restored = Workspace::open(&path).unwrap();
        let step: usize = restored
            .note("step")
            .map_or(0, |text| text.parse().unwrap());
        assert!(step >= least);
        assert_eq!(
            (restored.settle().firings, &restored.snapshot().to_text()),
            (0, &states[step])
        );
    }
}

fn it_copies_to_and_from_a_file(url: &str) {
    let folder = tempfile::tempdir().unwrap();
    let [source, target] = ["source", "target"].map(|name| in_folder(&folder, "ron:", name));
    std::fs::copy(
        root("tests/stores/format-1.ron"),
        folder.path().join("source"),
    )
    .unwrap();
    assert_eq!(
        run(&["store", "--store", &source, "copy", url], "").status,
        0
    );
    assert!(
        run(&["store", "--store", &source, "copy", url], "")
            .err
            .contains("is not empty")
    );
    Store::open(url)
        .unwrap()
        .copy_to(&mut Store::open(&target).unwrap())
        .unwrap();
    let tables = |name| {
        std::fs::read_to_string(folder.path().join(name))
            .unwrap()
            .split_once("elements")
            .unwrap()
            .1
            .to_string()
    };
    assert_eq!(tables("source"), tables("target"));
}

fn a_killed_writer_loses_and_doubles_nothing(url: &str) {
    let endless = "Vertex(Name=clock, now=1) Agent(Name=seller, Rule(Name=sell, Condition(Vertex(Name=clock, now=$t), Not(Vertex(Name=closed))),
        Action(ForEach(Condition($_slow = Count($_i = Each(range(0, 2000)))), Add(Vertex(amount=$t))), Set(clock, now=Eval($t + 1)))))";
    Workspace::open(url)
        .unwrap()
        .load_text(&format!("{LEDGER} {endless}"))
        .unwrap();
    let (mut random, mut last, mut kills) = (fastrand::Rng::with_seed(3), 1, 0);
    while kills < 4 || last == 1 {
        let mut writer = metarete(&root(""), &["run", "--store", url])
            .spawn()
            .unwrap();
        kills += 1;
        std::thread::sleep(std::time::Duration::from_millis(
            random.u64(200..600) * (1 + kills / 5),
        ));
        writer.kill().unwrap();
        assert_eq!(writer.wait().unwrap().code(), None);
        let mut store = Store::open(url).unwrap();
        store.verify().unwrap();
        let mut workspace = Workspace::new();
        workspace.attach(store).unwrap();
        // The check runs on a fork, so that the next writer finds the work as the last one left it.
        let mut rest = workspace.fork();
        rest.apply("Vertex(Name=closed)").unwrap();
        printed(&mut rest);
        let now = rest.attribute("clock", "now").unwrap().as_int().unwrap();
        let expected = format!("{0} {0} {1} {1}", now - 1, now * (now - 1) / 2);
        let sums = "$n = Count(Vertex(amount=_)), $m = Count(Vertex(receipt=_)), $s = Sum($r, Vertex(receipt=$r)), Vertex(total=$t)";
        assert!(
            now >= last && rows(&rest, sums) == [expected],
            "{now}: {:?}",
            rows(&rest, sums)
        );
        last = now;
    }
}
