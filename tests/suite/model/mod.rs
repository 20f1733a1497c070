//! The engine against a naive model: random rules, random transactions, and after each the same
//! firings and facts.

mod clock;
mod compare;
mod evaluations;
pub mod generate;
mod guards;
mod selections;
mod updates;
pub mod world;

use crate::support::seeded;
use fastrand::Rng;
use generate::{Generator, Sort};
use metarete::{Store, Update, Workspace};
use proptest::prelude::*;
use std::collections::BTreeSet;
use world::{Bindings, Condition, World};

/// The agent that prints, the one whose derived facts may feed each other, and the one that derives
/// `z` from those.
const AGENTS: [&str; 3] = ["watcher", "closer", "summariser"];
const KEYS: [&[&str]; 3] = [&["a", "b", "up", "z"], &["a", "up"], &["a", "b", "up"]];

#[derive(Clone)]
enum Effect {
    /// With the `OrderBy` variables, and whether the first descends.
    Print(Vec<String>, bool),
    Set(String, &'static str, Option<String>),
    Edge(String, String),
    Include(String, String),
}

#[derive(Clone)]
struct Rule {
    name: String,
    conditions: Vec<Condition>,
    condition_text: String,
    effect: Effect,
    text: String,
    fired: BTreeSet<Bindings>,
    /// The variable whose value can make the action fail. The rule goes on after that.
    fragile: Option<String>,
    timing: Option<clock::Timing>,
}

struct Trial {
    random: Rng,
    workspace: Workspace,
    stated: World,
    rules: [Vec<Rule>; 3],
    active: [bool; 3],
    made: usize,
    script: String,
    /// The URL of the workspace's store, if it has one.
    store: Option<String>,
    /// Whether it has constraints, and rules that go on after a failure.
    is_guarded: bool,
    /// Whether its rules read the clock, and wait.
    is_timed: bool,
    constraints: Vec<guards::Constraint>,
    reach: Reach,
}

/// What a trial has exercised.
#[derive(Debug, Default)]
struct Reach {
    firings: u64,
    /// The comparisons at which some fact was derived.
    derivations: usize,
    /// The transactions that a constraint refused: changes to data, and to agents.
    refusals: [usize; 2],
    /// Those of them that only derived facts made wrong.
    refusals_by_derivation: usize,
    skipped_firings: u64,
    skipped_derivations: bool,
    /// The moves of the clock that changed the matches of a rule that fires, and those that changed derived facts.
    telling_moves: [usize; 2],
    /// The firings after a `For`, and those on a beat.
    timed_firings: [usize; 2],
    /// The waits that a change cut short.
    broken_waits: usize,
    /// The evaluations in which a rule fired, in which the record gained something, and that were refused.
    evaluations: [usize; 3],
}

/// Equal numbers are one value, however they are spelled.
pub fn unspelled(line: &str) -> String {
    let mut words: Vec<&str> = line.split_inclusive([' ', ',', ']']).collect();
    let trim = |word: &str| {
        word.replace(".0 ", " ")
            .replace(".0,", ",")
            .replace(".0]", "]")
    };
    let last = words.pop().unwrap_or_default();
    words
        .into_iter()
        .map(trim)
        .chain([trim(last.strip_suffix(".0").unwrap_or(last))])
        .collect()
}

impl Trial {
    fn rule(&mut self, agent: usize) -> Rule {
        self.made += 1;
        let name = format!("rule{}", self.made);
        let keys = KEYS[agent];
        let mut generator = Generator {
            random: &mut self.random,
            visible: Vec::new(),
            keys,
            monotone: agent == 1,
            may_fail: true,
            made: 0,
            now: self.is_timed.then_some(self.stated.now),
        };
        let mut conditions = generator.conditions(0, true);
        let [first, second] = [(); 2].map(|()| generator.known(&[Sort::Node]));
        let (plain, variables) = (generator.known(&[Sort::Plain]), generator.visible);
        let fragile = plain.clone().filter(|_| self.is_guarded && agent != 1);
        let on_error = if fragile.is_some() {
            "OnError(skip), "
        } else {
            ""
        };
        let failing = fragile
            .as_ref()
            .map(|name| guards::failing_actions(name, &mut self.random));
        let (effect, action) = match (agent, first, second, self.random.u8(..4)) {
            (0, first, _, kind) => {
                let order: Vec<String> = plain
                    .into_iter()
                    .chain(first)
                    .take(kind.saturating_sub(1).into())
                    .collect();
                let names: BTreeSet<String> = variables
                    .iter()
                    .map(|variable| format!(", ${}", variable.0))
                    .collect();
                let descends = self.random.bool();
                let key = |(at, name): (usize, &String)| {
                    if at == 0 && descends {
                        format!("Desc(${name})")
                    } else {
                        format!("${name}")
                    }
                };
                let keys = order
                    .iter()
                    .enumerate()
                    .map(key)
                    .collect::<Vec<_>>()
                    .join(", ");
                (
                    Effect::Print(order, descends),
                    format!(
                        "OrderBy({keys}), Action(Print({name}{}){})",
                        String::from_iter(names),
                        failing.unwrap_or_default()
                    ),
                )
            }
            (1, Some(a), Some(b), 0) => (
                Effect::Edge(a.clone(), b.clone()),
                format!("Action(Derive(Edge(Name=r, vS=${a}, vE=${b})))"),
            ),
            (1, Some(a), Some(b), 1) => {
                conditions.push(Condition::Test(
                    a.clone(),
                    "<",
                    world::Argument::Variable(b.clone()),
                ));
                (
                    Effect::Include(a.clone(), b.clone()),
                    format!("Action(Derive(Include(${a}, ${b})))"),
                )
            }
            (1, Some(a), ..) => (
                Effect::Set(a.clone(), "up", None),
                format!("Action(Derive(Set(${a}, up=1)))"),
            ),
            (_, Some(a), ..) => {
                let value = match (&plain, &fragile) {
                    (_, Some(name)) => format!("Eval(0 / ${name} + ${name})"),
                    (Some(name), None) => format!("${name}"),
                    (None, None) => "1".into(),
                };
                let text = format!("Action(Derive(Set(${a}, z={value})))");
                (Effect::Set(a, "z", plain), text)
            }
            _ => return self.rule(agent),
        };
        let condition_text = generate::text(&conditions, &mut self.random);
        let timing = self
            .is_timed
            .then(|| clock::Timing::random(agent == 0, &mut self.random))
            .flatten();
        let waits = timing.as_ref().map_or(String::new(), clock::Timing::text);
        let text =
            format!("Rule(Name={name}, {on_error}{waits}Condition({condition_text}), {action})");
        Rule {
            name,
            conditions,
            condition_text,
            effect,
            text,
            fired: BTreeSet::new(),
            fragile,
            timing,
        }
    }

    /// The stated facts with the derived ones: the closer's to a fixed point, then the
    /// summariser's.
    fn world(&self) -> World {
        let mut world = self.stated.clone();
        for agent in [1, 2].into_iter().filter(|&agent| self.active[agent]) {
            loop {
                let before = world.clone();
                for (rule, found) in self.rules[agent].iter().flat_map(|rule| {
                    ripe_matches(&before, rule)
                        .into_iter()
                        .map(move |found| (rule, found))
                }) {
                    let name = |variable: &String| found[variable].to_string();
                    let divisor = rule.fragile.as_ref().map(|name| found[name].as_float());
                    match &rule.effect {
                        _ if matches!(divisor, Some(None | Some(0.0))) => {}
                        Effect::Edge(a, b) => drop(world.add_edge("r", &name(a), &name(b), true)),
                        Effect::Include(a, b) => world.include(&name(a), &name(b)),
                        Effect::Set(target, key, value)
                            if !self.stated.elements[&name(target)]
                                .attributes
                                .contains_key(key) =>
                        {
                            let value = value
                                .as_ref()
                                .map_or(1.into(), |variable| found[variable].clone());
                            let least = world
                                .elements
                                .get_mut(&name(target))
                                .unwrap()
                                .attributes
                                .entry(key)
                                .or_insert(value.clone());
                            *least = value.min(least.clone());
                        }
                        _ => {}
                    }
                }
                if world == before {
                    break;
                }
            }
        }
        world
    }

    fn apply(&mut self, text: String, commits: bool) {
        self.script += &format!("{text}\n");
        // Unused text makes the workspace collect its garbage, which must not disturb anything.
        let junk = format!(
            "{}{}",
            self.script.len(),
            "x".repeat(if self.random.u8(..4) == 0 { 300_000 } else { 0 })
        );
        let result = self
            .workspace
            .apply(Update::text(text + " Do()").parameter("junk", junk));
        assert_eq!(result.is_ok(), commits, "{result:?}\n{}", self.script);
        assert!(
            result
                .as_ref()
                .map_or(true, |receipt| receipt.faults.is_empty()),
            "{result:?}\n{}",
            self.script
        );
    }

    fn change_data(&mut self, actions: usize) {
        let mut world = Some(self.stated.clone());
        let actions: Vec<String> = (0..actions).map(|_| self.action(&mut world)).collect();
        let text = format!("Do({})", actions.join(", "));
        let Some(world) = world else {
            return self.apply(text, false);
        };
        let before = std::mem::replace(&mut self.stated, world);
        if !self.apply_if_allowed(text) {
            self.stated = before;
            self.reach.refusals[0] += 1;
        }
    }

    fn change_agent(&mut self, agent: usize) {
        let before = (self.rules[agent].clone(), self.active[agent]);
        let (name, new, at) = (
            AGENTS[agent],
            self.rule(agent),
            self.random.usize(..self.rules[agent].len().max(1)),
        );
        let quoted = format!("Quote({})", new.text.replace('$', "$$"));
        let find = self.rules[agent]
            .get(at)
            .map(|old| format!("Condition(In({name}, $r = Quote(Rule(Name={}))))", old.name));
        let text = match (self.random.u8(..6), find) {
            (0 | 1, _) => {
                self.active[agent] = !self.active[agent];
                format!(
                    "Do({}({name}))",
                    if self.active[agent] { "Start" } else { "Stop" }
                )
            }
            (2, Some(find)) => {
                self.rules[agent].remove(at);
                format!("Do({find}, Remove($r))")
            }
            (3, Some(find)) => {
                self.rules[agent][at] = new;
                format!("Do({find}, Replace($r, {quoted}))")
            }
            (4, Some(_)) => {
                (self.rules[agent][at], self.active[agent]) = (new, true);
                self.definition(agent)
            }
            _ => {
                self.rules[agent].push(new);
                format!("Do(Include({name}, {quoted}))")
            }
        };
        if !self.apply_if_allowed(text) {
            (self.rules[agent], self.active[agent]) = before;
            self.reach.refusals[1] += 1;
        }
    }

    fn reopen(&mut self) {
        let Some(url) = self.store.as_ref().filter(|_| self.random.u8(..3) == 0) else {
            return;
        };
        self.script += "// reopen\n";
        let limits = std::mem::take(&mut self.workspace).limits();
        let mut store = Store::open(url).unwrap();
        store
            .verify()
            .unwrap_or_else(|error| panic!("{error}\n{}", self.script));
        self.workspace.set_limits(limits);
        self.workspace.attach(store).unwrap();
    }

    fn definition(&self, agent: usize) -> String {
        format!(
            "Agent(Name={}{})",
            AGENTS[agent],
            String::from_iter(
                self.rules[agent]
                    .iter()
                    .map(|rule| format!(",\n  {}", rule.text))
            )
        )
    }
}

fn matches(world: &World, rule: &Rule) -> BTreeSet<Bindings> {
    world
        .matches(&rule.conditions, None, &Bindings::new())
        .into_iter()
        .collect()
}

fn ripe_matches(world: &World, rule: &Rule) -> BTreeSet<Bindings> {
    let mut all = matches(world, rule);
    all.retain(|found| {
        rule.timing
            .as_ref()
            .is_none_or(|own| own.is_ripe(found, world.now))
    });
    all
}

/// What the agents of a trial do. The last two also fire and derive.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Kind {
    Fires,
    Derives,
    Guards,
    Waits,
}

fn run_trial(seed: u64, kind: Kind, store: Option<String>) -> Reach {
    let derives = kind >= Kind::Derives;
    let (random, mut workspace) = (Rng::with_seed(seed), Workspace::new());
    let mut limits = workspace.limits();
    limits.max_text_bytes = 1_000_000;
    workspace.set_limits(limits);
    workspace.set_threads([1, 2, 4][(seed % 3) as usize]);
    let mut trial = Trial {
        random,
        workspace,
        stated: World::default(),
        rules: Default::default(),
        active: [true; 3],
        made: 0,
        script: String::new(),
        store,
        is_guarded: kind == Kind::Guards,
        is_timed: kind == Kind::Waits,
        constraints: Vec::new(),
        reach: Reach::default(),
    };
    (0..12).for_each(|_| trial.change_data(2));
    let agents = if derives { 3 } else { 1 };
    for agent in 0..agents {
        trial.rules[agent] = (0..[2, 3, 1][agent]).map(|_| trial.rule(agent)).collect();
        trial.apply(trial.definition(agent), true);
        trial.follow_waits();
    }
    if trial.is_guarded {
        trial.begin_to_guard();
    }
    if let Some(url) = &trial.store {
        trial.workspace.attach(Store::open(url).unwrap()).unwrap();
    }
    for _ in 0..if trial.is_timed { 40 } else { 25 } {
        trial.compare();
        if derives {
            trial.compare_evaluation();
        }
        trial.reopen();
        match (
            trial.random.u8(..8),
            trial.random.usize(..agents),
            trial.random.usize(1..=3),
        ) {
            (0, agent, _) if derives => trial.change_agent(agent),
            (1, agent, _) if trial.is_guarded => trial.change_agent(agent),
            (2, 0, _) if trial.is_guarded => trial.propose_constraint(),
            (5.., ..) if trial.is_timed => trial.move_clock(),
            (.., actions) => trial.change_data(actions),
        }
    }
    trial.reach.skipped_derivations = trial.skips_of(AGENTS[2]) > 0;
    trial.reach
}

/// The engine and the model also agree on rules that never match.
#[test]
fn many_trials_fire_and_derive() {
    let reached: Vec<Reach> = (0..20)
        .map(|seed| run_trial(seed, Kind::Derives, None))
        .collect();
    let firing = reached.iter().filter(|reach| reach.firings > 0).count();
    let deriving = reached.iter().filter(|reach| reach.derivations > 0).count();
    assert!(firing >= 5 && deriving >= 5, "{reached:?}");
}

#[test]
fn many_trials_refuse_and_skip() {
    let reached: Vec<Reach> = (0..30)
        .map(|seed| run_trial(seed, Kind::Guards, None))
        .collect();
    let count = |has: fn(&Reach) -> bool| reached.iter().filter(|reach| has(reach)).count();
    let counts = [
        count(|reach| reach.refusals[0] > 0),
        count(|reach| reach.refusals[1] > 0),
        count(|reach| reach.refusals_by_derivation > 0),
        count(|reach| reach.skipped_firings > 0),
        count(|reach| reach.skipped_derivations),
        count(|reach| reach.evaluations[2] > 0),
    ];
    assert!(counts.iter().all(|&count| count >= 2), "{counts:?}");
}

#[test]
fn many_trials_wait_and_evaluate() {
    let reached: Vec<Reach> = (0..40)
        .map(|seed| run_trial(seed, Kind::Waits, None))
        .collect();
    let count = |has: fn(&Reach) -> usize| reached.iter().filter(|reach| has(reach) > 0).count();
    let counts = [
        count(|reach| reach.telling_moves[0]),
        count(|reach| reach.telling_moves[1]),
        count(|reach| reach.timed_firings[0]),
        count(|reach| reach.timed_firings[1]),
        count(|reach| reach.broken_waits),
        count(|reach| reach.evaluations[0]),
        count(|reach| reach.evaluations[1]),
    ];
    assert!(counts.iter().all(|&count| count >= 2), "{counts:?}");
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { max_shrink_iters: 0, ..seeded(120) })]

    #[test]
    fn the_clock_changes_just_what_it_does_in_the_model(seed: u64) {
        run_trial(seed, Kind::Waits, None);
    }

    #[test]
    fn firings_equal_the_models(seed: u64) {
        run_trial(seed, Kind::Fires, None);
    }

    #[test]
    fn so_do_derived_facts_under_stops_starts_and_rewrites(seed: u64) {
        run_trial(seed, Kind::Derives, None);
    }

    #[test]
    fn and_what_is_refused_or_skipped_leaves_no_trace(seed: u64) {
        run_trial(seed, Kind::Guards, None);
    }
}

#[cfg(feature = "embedded")]
proptest! {
    #![proptest_config(proptest::test_runner::Config { max_shrink_iters: 0, ..seeded(60) })]

    #[test]
    fn and_a_restart_in_the_middle_of_a_run_loses_and_repeats_nothing(seed: u64) {
        let folder = tempfile::tempdir().unwrap();
        let kind = [Kind::Derives, Kind::Guards, Kind::Waits][(seed % 3) as usize];
        run_trial(seed, kind, Some(folder.path().join("store").display().to_string()));
    }
}
