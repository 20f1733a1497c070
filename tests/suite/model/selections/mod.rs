//! Patterns that are related by expressions, against a naive matcher: in a rule that fires, one that
//! derives, a rule's `ForEach`, a `Do` and a query, with the warnings of each.

mod generate;
mod naive;

use super::unspelled;
use crate::support::{literal, seeded};
use fastrand::Rng;
use generate::{Generator, KEYS, value};
use metarete::{Budget, Diagnostic, Update, Value, Workspace};
use naive::{Bindings, Outcome, Part, World};
use proptest::prelude::*;
use std::collections::BTreeSet;

const VERTICES: usize = 12;

struct Trial {
    random: Rng,
    /// Whether the data is such that no expression fails.
    is_clean: bool,
    workspace: Workspace,
    world: World,
    condition: Vec<Part>,
    /// In the order of their names.
    variables: Vec<String>,
    /// If the rule that fires has an order: whether that is descending.
    order: Option<bool>,
    fired: BTreeSet<Bindings>,
    /// The rules that have warned.
    warned: BTreeSet<&'static str>,
    script: String,
    reach: Reach,
}

/// What a trial has exercised.
#[derive(Default)]
struct Reach {
    plans: String,
    firings: u64,
    was_owed_a_warning: bool,
}

fn line(values: impl IntoIterator<Item = impl ToString>) -> String {
    let words: Vec<String> = values.into_iter().map(|value| value.to_string()).collect();
    unspelled(&words.join(" ").replace("-0.0", "0"))
}

fn sorted(lines: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut lines: Vec<String> = lines.into_iter().collect();
    lines.sort();
    lines
}

impl Trial {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let condition = Generator::condition(&mut random);
        let mut workspace = Workspace::new();
        workspace.set_threads([1, 2][random.usize(..2)]);
        let mut limits = workspace.limits();
        limits.max_text_bytes = 1_000_000;
        workspace.set_limits(limits);
        let text = naive::text(&condition);
        let rows = workspace
            .query(&*text)
            .unwrap_or_else(|error| panic!("{error}"));
        Self {
            is_clean: random.bool(),
            order: random.bool().then(|| random.bool()),
            variables: sorted(rows.variables().to_vec()),
            random,
            workspace,
            condition,
            world: World::new(),
            fired: BTreeSet::new(),
            warned: BTreeSet::new(),
            script: String::new(),
            reach: Reach::default(),
        }
    }

    fn note_warnings(&mut self, warnings: &[Diagnostic]) {
        for rule in ["fires", "derives", "asks"] {
            if warnings
                .iter()
                .any(|warning| warning.message().contains(&format!("`a/{rule}`")))
            {
                self.warned.insert(rule);
            }
        }
    }

    fn apply(&mut self, text: &str) -> metarete::Receipt {
        self.script += &format!("{text}\n");
        // Unused text makes the workspace collect its garbage, which must not disturb anything.
        let junk = format!(
            "{}{}",
            self.script.len(),
            "x".repeat(if self.random.u8(..8) == 0 { 300_000 } else { 0 })
        );
        let receipt = self
            .workspace
            .apply(Update::text(format!("{text} Do()")).parameter("junk", junk));
        let receipt = receipt.unwrap_or_else(|error| panic!("{error}\n{}", self.script));
        assert!(receipt.faults.is_empty(), "{receipt:?}\n{}", self.script);
        self.note_warnings(&receipt.warnings);
        receipt
    }

    /// Changes so many vertices in one transaction, which is sometimes undone.
    fn change(&mut self, count: usize) {
        let (mut actions, mut world) = (Vec::new(), self.world.clone());
        for _ in 0..count {
            let is_setting = self.random.u8(..4) == 0;
            let name = if is_setting {
                "setting".into()
            } else {
                format!("n{}", self.random.usize(..VERTICES))
            };
            if self.random.u8(..if is_setting { 30 } else { 6 }) == 0 {
                world.remove(&name);
                actions.push(format!("Remove({name})"));
                continue;
            }
            let odds = if world.contains_key(&name) { 30 } else { 90 };
            let attributes = world.entry(name.clone()).or_default();
            let mut written = String::new();
            for key in KEYS {
                if self.random.u8(..100) < odds {
                    // The same number in its other spelling is no new match, but may change a quotient.
                    let respelled = attributes
                        .get(key)
                        .and_then(Value::as_int)
                        .filter(|_| self.random.u8(..6) == 0);
                    let new = respelled.map_or_else(
                        || value(key, self.is_clean, &mut self.random),
                        |int| (int as f64).into(),
                    );
                    written += &format!(", {key}={}", literal(&new));
                    attributes.insert(key, new);
                }
            }
            actions.push(format!("Add(Vertex(Name={name}{written}))"));
        }
        let actions = actions.join(", ");
        if self.random.u8(..10) == 0 && self.is_clean {
            let text = format!(
                "Do({actions}, ForEach(Condition({}), Print()), Set(missing, a=1))",
                naive::text(&self.condition)
            );
            self.script += &format!("// refused: {text}\n");
            assert!(self.workspace.apply(Update::text(text)).is_err());
        } else {
            self.apply(&format!("Do({actions})"));
            self.world = world;
        }
        let matches: BTreeSet<Bindings> = self.outcome().matches.into_iter().collect();
        self.fired.retain(|fired| matches.contains(fired));
    }

    fn outcome(&self) -> Outcome {
        Outcome::of(&self.condition, &self.world, &Bindings::new())
    }

    fn arguments(&self) -> String {
        self.variables
            .iter()
            .map(|name| format!("${name}"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn add_agent(&mut self) {
        let (condition, arguments) = (naive::text(&self.condition), self.arguments());
        let order = self.order.map_or(
            "",
            |is_descending| if is_descending { "Desc($v1a)" } else { "$v1a" },
        );
        self.apply(&format!(
            "Agent(Name=a,
  Rule(Name=fires, OrderBy({order}), Condition({condition}), Action(Print({arguments}))),
  Rule(Name=derives, Condition({condition}), Action(Derive(Vertex(shown=[{arguments}])))),
  Rule(Name=asks, Priority=1, Condition(Vertex(Name=bell, rung=$_times)),
    Action(ForEach(Condition({condition}), Print({arguments})))))"
        ));
        self.reach.plans = self.workspace.plans().swap_remove(1).text;
    }

    fn check_warning(&self, has_warned: bool, is_owed: bool, what: &str) {
        assert!(
            has_warned || !is_owed,
            "{what} has not warned\n{}",
            self.script
        );
        assert!(
            !has_warned || !self.is_clean,
            "{what} has warned\n{}",
            self.script
        );
    }

    fn run(&mut self, firings: u64) -> metarete::Report {
        self.script += &format!("// run {firings}\n");
        let report = self.workspace.run(&Budget::unlimited().firings(firings));
        assert!(
            report.faults.is_empty(),
            "{:?}\n{}",
            report.faults,
            self.script
        );
        self.note_warnings(&report.warnings);
        report
    }

    fn compare_lookups(&mut self, outcome: &Outcome) {
        let expected = sorted(outcome.matches.iter().map(|found| line(found.values())));
        let (condition, is_owed) = (naive::text(&self.condition), outcome.has_cost_a_match);
        let shown = self
            .workspace
            .query("$_match = Vertex(shown=$shown)")
            .unwrap();
        let derived = shown
            .iter()
            .map(|row| line(row["shown"].as_list().unwrap()));
        assert_eq!(sorted(derived), expected, "derived\n{}", self.script);
        self.check_warning(
            self.warned.contains("derives"),
            is_owed,
            "the rule that derives",
        );
        let (found, has_warned) = match self.random.u8(..4) {
            0 => {
                let rows = self.workspace.query(&*condition).unwrap();
                let lines = rows
                    .iter()
                    .map(|row| line(self.variables.iter().map(|name| &row[name])));
                (lines.collect(), !rows.warnings().is_empty())
            }
            1 => {
                // A `Do` that comes again and again gets memories that linger.
                let habit = format!("Do(Condition({condition}), Print())");
                for _ in 0..self.random.choice([0, 0, 3]).unwrap() {
                    self.apply(&habit);
                }
                let receipt = self.apply(&format!(
                    "Do(Condition({condition}), Print({}))",
                    self.arguments()
                ));
                let has_warned = receipt.warnings.iter().any(|warning| {
                    warning
                        .hint()
                        .is_some_and(|hint| hint.contains("does not match"))
                });
                (receipt.printed, has_warned)
            }
            2 => {
                self.apply(&format!(
                    "Do(Add(Vertex(Name=bell, rung={})))",
                    self.script.len()
                ));
                (self.run(1).printed, self.warned.contains("asks"))
            }
            _ => return,
        };
        assert_eq!(
            sorted(found.iter().map(|text| line([text]))),
            expected,
            "asked\n{}",
            self.script
        );
        self.check_warning(has_warned, is_owed, "the lookup");
    }

    fn compare_firings(&mut self, outcome: &Outcome) {
        let mut unfired: Vec<&Bindings> = outcome
            .matches
            .iter()
            .filter(|found| !self.fired.contains(found))
            .collect();
        let budget = self.random.choice([0, 1, 1, 3, 7, u64::MAX]).unwrap();
        let report = self.run(budget);
        assert_eq!(
            report.firings,
            budget.min(unfired.len() as u64),
            "{}",
            self.script
        );
        self.reach.firings += report.firings;
        for printed in &report.printed {
            let at = unfired
                .iter()
                .position(|found| line(found.values()) == line([printed]));
            let found = unfired.swap_remove(
                at.unwrap_or_else(|| panic!("{printed} is no unfired match\n{}", self.script)),
            );
            let is_earlier = |other: &&Bindings| match self.order {
                Some(true) => other["v1a"] > found["v1a"],
                Some(false) => other["v1a"] < found["v1a"],
                None => false,
            };
            assert!(
                !unfired.iter().any(is_earlier),
                "{printed} is out of order\n{}",
                self.script
            );
            self.fired.insert(found.clone());
        }
        let is_owed = outcome.has_cost_a_match && budget == u64::MAX;
        self.reach.was_owed_a_warning |= is_owed;
        self.check_warning(
            self.warned.contains("fires"),
            is_owed,
            "the rule that fires",
        );
    }
}

fn run_trial(seed: u64) -> Reach {
    let mut trial = Trial::new(seed);
    let before_agent = trial.random.choice([0, 25]).unwrap();
    trial.change(before_agent);
    trial.add_agent();
    trial.change(25 - before_agent);
    for _ in 0..24 {
        let outcome = trial.outcome();
        assert!(!(trial.is_clean && outcome.has_failed), "{}", trial.script);
        trial.compare_lookups(&outcome);
        trial.compare_firings(&outcome);
        let count = trial.random.choice([1, 1, 1, 2, 6]).unwrap();
        trial.change(count);
    }
    trial.reach
}

#[test]
fn the_trials_reach_every_kind_of_plan() {
    let reached: Vec<Reach> = (0..140).map(run_trial).collect();
    let fruitful: Vec<&Reach> = reached.iter().filter(|reach| reach.firings > 10).collect();
    for kind in [
        "a range of",
        "the items of",
        " or ",
        "to_lower",
        "the totals",
        "up to",
        "in order",
        "the order of",
        "the values that come of",
        "Not:",
        "sum(",
        "what a Not has turned down",
    ] {
        let has_it = |reach: &&Reach| {
            reach
                .plans
                .lines()
                .any(|line| line.contains(kind) && !line.contains("test "))
        };
        assert!(fruitful.iter().any(has_it), "{kind}");
    }
    assert!(
        reached
            .iter()
            .filter(|reach| reach.was_owed_a_warning)
            .count()
            >= 5
    );
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { max_shrink_iters: 0, ..seeded(150) })]

    #[test]
    fn results_and_warnings_are_the_naive_matchers(seed: u64) {
        run_trial(seed);
    }
}
