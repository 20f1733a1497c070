//! Tests that reach inside: reopening between the steps of scenarios, and back ends that fail on
//! cue.

use super::scenario::run_scenarios;
use crate::engine::{self, Engine};
use crate::persist::Connection;
use crate::store::{Backend, Batch, Fragment, Header, Lookup, Op, Outcome};
use crate::{Error, Source, Store, Update, Workspace};
use std::path::Path;
use std::sync::{Arc, Mutex};

#[test]
fn every_scenario_passes_with_the_store_reopened_after_each_step() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let folders = [
        "data", "rules", "derive", "agents", "states", "time", "records",
    ]
    .map(|name| format!("tests/conformance/{name}"));
    let folders = folders
        .iter()
        .map(String::as_str)
        .chain(["tests/scenarios", "agents"]);
    let scratch = tempfile::tempdir().unwrap();
    let mut stores = 0;
    let mut passed = 0;
    for path in folders
        .flat_map(|folder| root.join(folder).read_dir().unwrap())
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
    {
        let mut reopen = |engine: &mut Engine| {
            stores += usize::from(!engine.has_store());
            let url = format!(
                "{}{}/{stores}",
                if stores % 3 == 0 { "ron:" } else { "" },
                scratch.path().display()
            );
            if !engine.has_store() {
                engine::attach(
                    engine,
                    Store::open(&url).unwrap().direct().connection().clone(),
                )
                .unwrap();
            }
            engine::durably(engine, |_| Ok(())).unwrap();
            let limits = std::mem::take(engine).limits();
            let mut store = Store::open(&url).unwrap();
            store
                .verify()
                .unwrap_or_else(|error| panic!("{}: {error}", path.display()));
            engine.set_limits(limits);
            engine::attach(engine, store.direct().connection().clone()).unwrap();
        };
        let source = Source::new(
            path.display().to_string(),
            std::fs::read_to_string(&path).unwrap(),
        );
        for result in run_scenarios(Engine::default(), source, &mut reopen).unwrap() {
            assert!(result.passed(), "{}: {}", result.name, result.failures[0]);
            passed += 1;
        }
    }
    assert!(
        passed > 130 && stores == passed,
        "{passed} scenarios, {stores} stores"
    );
}

#[derive(Clone, Copy, PartialEq)]
enum Mood {
    Sound,
    /// As on a full disk.
    RefusesWrites,
    /// The connection is lost before the commit, or just after it.
    Gone,
    CommitsAndFails,
}

struct Moody {
    inner: Box<dyn Backend>,
    mood: Arc<Mutex<Mood>>,
}

impl Moody {
    fn reach(&mut self) -> Outcome<&mut dyn Backend> {
        if *self.mood.lock().unwrap() == Mood::Gone {
            Err("the connection is lost".into())
        } else {
            Ok(&mut *self.inner)
        }
    }
}

impl Backend for Moody {
    fn scan(&mut self, with_stored: bool, visit: &mut dyn FnMut(Op) -> Outcome<()>) -> Outcome<()> {
        self.reach()?.scan(with_stored, visit)
    }

    fn read(&mut self, lookup: Lookup<'_>) -> Outcome<Fragment> {
        self.reach()?.read(lookup)
    }

    fn header(&mut self) -> Outcome<Option<Header>> {
        self.reach()?.header()
    }

    fn scanner(&mut self) -> Outcome<crate::store::Scanner> {
        self.reach()?.scanner()
    }

    fn write(&mut self, batch: &Batch, expected: Header) -> Outcome<()> {
        let mood = *self.mood.lock().unwrap();
        match mood {
            Mood::RefusesWrites => Err("the disk is full".into()),
            Mood::CommitsAndFails => self
                .inner
                .write(batch, expected)
                .and(Err("the connection is lost".into())),
            _ => self.reach()?.write(batch, expected),
        }
    }
}

#[test]
fn a_failed_write_leaves_memory_and_store_in_agreement_with_nothing_lost_or_doubled() {
    let folder = tempfile::tempdir().unwrap();
    let mood = Arc::new(Mutex::new(Mood::Sound));
    let mut random = fastrand::Rng::with_seed(5);
    let url = folder.path().join("store").display().to_string();
    let backend = Moody {
        inner: crate::store::connect(&url, crate::store::Access::Create).unwrap(),
        mood: mood.clone(),
    };
    let mut workspace = Workspace::new();
    engine::attach(
        &mut workspace.engine,
        Connection::new("moody".into(), Box::new(backend)),
    )
    .unwrap();
    workspace.load_text("Vertex(Name=sum, total=0) Vertex(Name=attic) Do(Save(attic))
        Agent(Name=clerk, Rule(Name=book, Condition(Vertex(amount=$a)),
          Action(ForEach(Condition(Vertex(Name=sum, total=$t)), Set(sum, total=Eval($t + $a))), Add(Vertex(receipt=$a)))))").unwrap();
    let _ = workspace.settle();
    let mut accepted = 0;
    let mut failures = 0;
    for amount in 1..=150 {
        let mut swing = || {
            *mood.lock().unwrap() = random
                .choice([
                    Mood::Sound,
                    Mood::Sound,
                    Mood::RefusesWrites,
                    Mood::Gone,
                    Mood::CommitsAndFails,
                ])
                .unwrap()
        };
        swing();
        let result =
            workspace.apply(Update::text("Vertex(Name=$a, amount=$a)").parameter("a", amount));
        assert!(matches!(result, Ok(_) | Err(Error::Store(_))), "{result:?}");
        assert_eq!(
            workspace.attribute(amount, "amount").is_some(),
            result.is_ok()
        );
        (accepted, failures) = if result.is_ok() {
            (accepted + amount, failures)
        } else {
            (accepted, failures + 1)
        };
        swing();
        assert!(workspace.settle().faults.is_empty());
    }
    *mood.lock().unwrap() = Mood::Sound;
    let _ = workspace.settle();
    let text = workspace.snapshot().to_text();
    drop(workspace);
    let summary = Store::open(&url).unwrap().verify().unwrap();
    let mut reopened = Workspace::open(&url).unwrap();
    assert!(failures > 30 && summary.nodes == 2 + 2 * (150 - failures));
    assert_eq!(
        (
            reopened.settle().firings,
            reopened.attribute("sum", "total"),
            reopened.snapshot().to_text()
        ),
        (0, Some(accepted.into()), text)
    );
}

#[test]
fn ranks_start_again_before_they_run_out() {
    let mut workspace = Workspace::new();
    let text = "Edge(a, b) Edge(b, c) Edge(c, d) Vertex(Name=a, up=true) Agent(Name=net,
            Rule(Condition($u = Vertex(up=true), Edge($u, $v)), Action(Derive(Set($v, up=true)))),
            Rule(Condition($v = Vertex(up=true)), OrderBy($v), Action(Print($v))))";
    workspace.load_text(text).unwrap();
    assert_eq!(workspace.settle().printed.len(), 4);
    workspace.engine.inspect().derivation.use_up_ranks();
    workspace.apply("Edge(d, e) Edge(e, f) Edge(f, g)").unwrap();
    let graph = workspace.engine.graph();
    assert!(
        graph
            .ids()
            .flat_map(|id| &graph[id].attributes)
            .all(|attribute| attribute.rank < 10)
    );
    assert_eq!(workspace.settle().printed, ["e", "f", "g"]);
    workspace.apply("Do(Unset(a, up))").unwrap();
    assert!(workspace.query("Vertex(up=_)").unwrap().is_empty());
}

#[test]
fn a_snapshot_never_asks_the_store_and_tells_when_it_could_not() {
    let folder = tempfile::tempdir().unwrap();
    let url = folder.path().join("store").display().to_string();
    Workspace::open(&url)
        .unwrap()
        .apply("Vertex(Name=attic) Vertex(Name=here) Do(Save(attic))")
        .unwrap();
    let mood = Arc::new(Mutex::new(Mood::Sound));
    let inner = crate::store::connect(&url, crate::store::Access::Existing).unwrap();
    let backend = Box::new(Moody {
        inner,
        mood: mood.clone(),
    });
    let mut workspace = Workspace::new();
    engine::attach(
        &mut workspace.engine,
        Connection::new("moody".into(), backend),
    )
    .unwrap();

    *mood.lock().unwrap() = Mood::Gone;
    let blind = workspace.snapshot();
    assert!(matches!(workspace.try_state("attic"), Err(Error::Store(_))));
    *mood.lock().unwrap() = Mood::Sound;
    assert!(matches!(blind.try_state("attic"), Err(Error::Store(_))));
    assert!(matches!(blind.query("State($n, S)"), Err(Error::Store(_))));
    assert!(matches!(
        blind.element_to_text("attic"),
        Err(Error::Store(_))
    ));
    assert_eq!(blind.query("Vertex(Name=here)").unwrap().len(), 1);
    // What a reader could not read is not held against the next write.
    workspace.apply("Do(Set(here, a=1))").unwrap();

    workspace.snapshot();
    *mood.lock().unwrap() = Mood::Gone;
    assert_eq!(
        workspace.snapshot().try_state("attic"),
        Ok(Some(crate::State::Stored))
    );
}

#[test]
fn a_prepared_text_is_compiled_once_however_often_the_heap_is_collected() {
    use crate::program::{DoBlock, Env};
    let mut engine = Engine::default();
    engine.set_limits(crate::Limits {
        max_text_bytes: 1 << 17,
        ..engine.limits()
    });
    let text = Source::new(
        "update",
        "Do(Print(found_nowhere_else, [1.0, nor_this], $n))",
    );
    let prepared = crate::query::Prepared::<Vec<DoBlock>>::parse(text, &["n"]).unwrap();
    engine.prepare(&prepared).unwrap();
    let compiled = |engine: &mut Engine| {
        let parts = engine.inspect();
        Arc::downgrade(
            &prepared
                .compiled(&mut Env::new(parts.graph, parts.heap), parts.host)
                .unwrap(),
        )
    };
    let first = compiled(&mut engine);
    for round in 0..4 {
        let litter = Update::text("Do(Print($text))")
            .parameter("text", format!("{round}{}", " ".repeat(80_000)));
        litter.apply_to(&mut engine).unwrap();
        assert!(
            engine.heap().bytes() < 80_000,
            "the litter has been collected"
        );
        Update::text(format!("Vertex(Name=v{round})"))
            .apply_to(&mut engine)
            .unwrap();
        assert!(first.ptr_eq(&compiled(&mut engine)));
    }
}
