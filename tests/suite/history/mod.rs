//! What a workspace holds must not depend on how it got there: on earlier edits, on restarts, or on
//! SAVE and LOAD.
//!
//! The cases are built of plain strategies, so a failure shrinks to a short program and a few
//! edits.

mod costs;
pub mod edits;
pub mod programs;
#[cfg(feature = "embedded")]
mod storage;

use crate::metagraphs::unordered;
use crate::support::{loaded, seeded};
use edits::Edit;
use metarete::{Error, Explanation, Snapshot, Workspace};
use programs::{GLUE, Program};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, TestRunner};

pub fn shrinking(cases: u32) -> Config {
    Config {
        max_shrink_iters: 4000,
        max_shrink_time: 40_000,
        ..seeded(cases)
    }
}

/// Low enough for a derivation that does not end to fail its case quickly.
fn limited(mut workspace: Workspace) -> Workspace {
    let mut limits = workspace.limits();
    limits.max_firings = 20_000;
    workspace.set_limits(limits);
    workspace
}

/// Applies one transaction, and tells whether it committed. One that would close a cycle of
/// containment does not.
fn apply(workspace: &mut Workspace, actions: &str) -> Result<bool, TestCaseError> {
    match workspace.apply(format!("Do({actions})").as_str()) {
        Ok(receipt) => {
            prop_assert!(receipt.faults.is_empty(), "{}", receipt.faults[0]);
            Ok(true)
        }
        Err(Error::Refused(_)) => Ok(false),
        Err(other) => Err(TestCaseError::fail(other.to_string())),
    }
}

/// A workspace with the data, and no agents. It has one, two or four threads, by the size of the data.
pub fn with_data(data: &[Edit]) -> Workspace {
    let mut workspace = limited(Workspace::new());
    workspace.set_threads([1, 2, 4][data.len() % 3]);
    for edit in data {
        apply(&mut workspace, &edit.0).unwrap();
    }
    workspace
}

fn load(workspace: &mut Workspace, text: &str) -> Result<(), TestCaseError> {
    let receipt = workspace
        .load_text(text)
        .unwrap_or_else(|error| panic!("{error}"));
    prop_assert!(receipt.faults.is_empty(), "{}", receipt.faults[0]);
    Ok(())
}

fn expect_alike(actual: &Workspace, expected: &Workspace, when: &str) -> Result<(), TestCaseError> {
    expect_same_data(&actual.snapshot(), &expected.snapshot(), when)
}

/// Fails with both texts, unless the two have the same elements.
pub fn expect_same_data(
    actual: &Snapshot,
    expected: &Snapshot,
    when: &str,
) -> Result<(), TestCaseError> {
    let data = |snapshot: &Snapshot| {
        let mut elements = unordered(snapshot);
        elements.retain(|element| !element.contains("\"definition\""));
        elements
    };
    prop_assert!(
        data(actual) == data(expected),
        "{when} there is\n{}\nand not\n{}",
        actual.to_text(),
        expected.to_text()
    );
    Ok(())
}

#[derive(Clone, Debug)]
enum Step {
    /// One transaction.
    Do(Vec<Edit>),
    /// The same, but it fails at its end.
    Undone(Edit),
    /// Stops a layer's agent, or starts it.
    Toggle(usize),
}

#[derive(Clone, Debug)]
struct Case {
    program: Program,
    is_glued: bool,
    data: Vec<Edit>,
    steps: Vec<Step>,
}

fn case() -> impl Strategy<Value = Case> {
    let step = prop_oneof![
        14 => prop::collection::vec(edits::edit(), 1..=2).prop_map(Step::Do),
        1 => edits::edit().prop_map(Step::Undone),
        1 => (0..3usize).prop_map(Step::Toggle),
    ];
    (
        programs::program(),
        prop::bool::weighted(0.3),
        edits::data(),
        prop::collection::vec(step, 1..12),
    )
        .prop_map(|(program, is_glued, data, steps)| Case {
            program,
            is_glued,
            data,
            steps,
        })
}

fn joined(edits: &[Edit]) -> String {
    edits
        .iter()
        .map(|edit| edit.0.as_str())
        .collect::<Vec<_>>()
        .join(", ")
}

/// Runs the steps, and after each calls `check` with the workspace and with which layers are
/// active.
fn play(
    case: &Case,
    mut check: impl FnMut(&mut Workspace, &[bool]) -> Result<(), TestCaseError>,
) -> Result<(), TestCaseError> {
    let mut workspace = with_data(&case.data);
    let mut active = vec![true; case.program.layers()];
    load(
        &mut workspace,
        &(case.program.agents(|_| true) + if case.is_glued { GLUE } else { "" }),
    )?;
    check(&mut workspace, &active)?;
    for step in &case.steps {
        let actions = match step {
            Step::Do(edits) => joined(edits),
            Step::Undone(edit) => format!(
                "{}, ForEach(Condition(Vertex(a=1)), Print(1)), Set(nobody, k=1)",
                edit.0
            ),
            Step::Toggle(layer) => {
                let layer = layer % active.len();
                active[layer] = !active[layer];
                format!(
                    "{}(layer{layer})",
                    if active[layer] { "Start" } else { "Stop" }
                )
            }
        };
        apply(&mut workspace, &actions)?;
        check(&mut workspace, &active)?;
    }
    Ok(())
}

/// The stated facts alone, as text.
fn stated(workspace: &Workspace) -> String {
    let mut fork = workspace.fork();
    fork.apply("Do(Condition($agent = Agent()), Stop($agent))")
        .unwrap();
    fork.snapshot().to_text()
}

proptest! {
    #![proptest_config(shrinking(150))]

    #[test]
    fn derived_facts_are_those_of_a_fresh_load(case in case()) {
        play(&case, |workspace, active| {
            let mut fresh = limited(loaded(&stated(workspace)));
            load(&mut fresh, &case.program.agents(|layer| active[layer]))?;
            expect_alike(workspace, &fresh, "after the edits")
        })?;
    }

    #[test]
    fn no_fact_is_explained_by_itself(case in case()) {
        play(&case, |workspace, active| {
            for layer in 0..active.len() {
                let query = format!("Vertex(k{layer}=_)");
                let explanation = workspace.why(query.as_str()).unwrap();
                if !workspace.query(query.as_str()).unwrap().is_empty() {
                    let fact = format!(" has k{layer}=");
                    prop_assert!(!explanation.because.is_empty(), "{explanation}");
                    prop_assert!(explanation.to_string().contains(&fact), "{explanation}");
                }
                prop_assert!(!is_circular(&explanation, &mut Vec::new()), "{explanation}");
            }
            Ok(())
        })?;
    }
}

/// Whether a fact is among its own reasons, other than with an earlier value. `above` holds the
/// facts on the way down.
fn is_circular<'a>(explanation: &'a Explanation, above: &mut Vec<&'a str>) -> bool {
    let fact = explanation.text.split(": ").next().unwrap();
    // Unnamed elements all read alike.
    let is_telling = fact.starts_with('`') && !fact.contains("unnamed");
    if is_telling && above.contains(&fact) && !explanation.text.contains("earlier value") {
        return true;
    }
    above.push(fact);
    let is_circular = explanation
        .because
        .iter()
        .any(|reason| is_circular(reason, above));
    above.pop();
    is_circular
}

#[test]
fn the_cases_reach_what_is_hard() {
    let has_rows = |workspace: &Workspace, query: &str| !workspace.query(query).unwrap().is_empty();
    let hard: [(&str, &str); 7] = [
        (
            "overlap",
            "Element($m), $n = Count(Element($m)), Test($n > 1)",
        ),
        ("a metaedge that holds its end", "Metaedge(_, $end, $end)"),
        ("an edge at an edge", "Edge($e, _), $e = Edge()"),
        ("a handle", "Vertex(h=_)"),
        ("a derived element that is stated", "Element(noted=_)"),
        (
            "derived facts on a cycle",
            "Edge(Name=e, $a, $b), Edge(Name=e, $b, $a), $a = Vertex(k0=_), Not($a = Vertex(a=_))",
        ),
        ("a third layer", "Vertex(k2=_)"),
    ];
    let (mut runner, mut reached, mut iterated) = (TestRunner::new(seeded(1)), [0; 7], 0);
    for _ in 0..150 {
        let (mut seen, mut is_iterated) = ([false; 7], false);
        let look = |workspace: &mut Workspace, _: &[bool]| {
            seen.iter_mut()
                .zip(hard)
                .for_each(|(seen, (_, query))| *seen = *seen || has_rows(workspace, query));
            is_iterated = is_iterated
                || workspace
                    .why("Vertex(k0=_)")
                    .unwrap()
                    .to_string()
                    .contains("earlier value");
            Ok(())
        };
        play(&case().new_tree(&mut runner).unwrap().current(), look).unwrap();
        reached
            .iter_mut()
            .zip(seen)
            .for_each(|(count, seen)| *count += usize::from(seen));
        iterated += usize::from(is_iterated);
    }
    for (what, count) in hard
        .iter()
        .map(|hard| hard.0)
        .zip(reached)
        .chain([("a cycle that is iterated", iterated)])
    {
        assert!(count >= 3, "{count} cases have {what}");
    }
}
