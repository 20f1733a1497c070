//! The engine against a naive model: random rules, random transactions, and after each the same
//! firings and facts.

pub mod generate;
mod selections;
pub mod world;

use crate::support::seeded;
use fastrand::Rng;
use generate::{Generator, Sort, node, value};
use metarete::{Budget, Store, Update, Value, Workspace};
use proptest::prelude::*;
use std::collections::{BTreeMap, BTreeSet};
use world::{Bindings, Condition, World, edge_key};

/// The agent that prints, the one whose derived facts may feed each other, and the one that derives
/// `z` from those.
const AGENTS: [&str; 3] = ["watcher", "closer", "summariser"];
const KEYS: [&[&str]; 3] = [&["a", "b", "up", "z"], &["a", "up"], &["a", "b", "up"]];

enum Effect {
    /// With the `OrderBy` variables, and whether the first descends.
    Print(Vec<String>, bool),
    Set(String, &'static str, Option<String>),
    Edge(String, String),
    Include(String, String),
}

struct Rule {
    name: String,
    conditions: Vec<Condition>,
    condition_text: String,
    effect: Effect,
    text: String,
    fired: BTreeSet<Bindings>,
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
    reach: Reach,
}

/// What a trial has exercised.
#[derive(Debug, Default)]
struct Reach {
    firings: u64,
    /// The comparisons at which some fact was derived.
    derivations: usize,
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
            made: 0,
        };
        let mut conditions = generator.conditions(0, true);
        let [first, second] = [(); 2].map(|()| generator.known(&[Sort::Node]));
        let (plain, variables) = (generator.known(&[Sort::Plain]), generator.visible);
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
                        "OrderBy({keys}), Action(Print({name}{}))",
                        String::from_iter(names)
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
                let text = format!(
                    "Action(Derive(Set(${a}, z={})))",
                    plain.as_ref().map_or("1".into(), |name| format!("${name}"))
                );
                (Effect::Set(a, "z", plain), text)
            }
            _ => return self.rule(agent),
        };
        let condition_text = generate::text(&conditions, &mut self.random);
        let text = format!("Rule(Name={name}, Condition({condition_text}), {action})");
        Rule {
            name,
            conditions,
            condition_text,
            effect,
            text,
            fired: BTreeSet::new(),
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
                    matches(&before, rule)
                        .into_iter()
                        .map(move |found| (rule, found))
                }) {
                    let name = |variable: &String| found[variable].to_string();
                    match &rule.effect {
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

    /// One random action, made on `world` too. `None` in its place means that the action fails.
    fn action(&mut self, world: &mut Option<World>) -> String {
        let random = &mut self.random;
        let (a, b, new) = (node(random), node(random), value(random));
        let (low, high) = (a.clone().min(b.clone()), a.clone().max(b.clone()));
        let (key, name, directed) = (
            random.choice(["a", "a", "b", "up"]).unwrap(),
            random.choice(["e", "e", "r"]).unwrap(),
            random.u8(..4) > 0,
        );
        let edge = format!("Edge(Name={name}, {a}, {b}, eo={directed}");
        let mut scratch = World::default();
        let live = world.as_mut().unwrap_or(&mut scratch);
        let (has_a, has_low) = (
            live.elements.contains_key(&a),
            live.elements.contains_key(&low),
        );
        let (text, fails) = match random.u8(..20) {
            0..=4 => {
                live.elements
                    .entry(a.clone())
                    .or_default()
                    .attributes
                    .insert(key, new.clone());
                (format!("Add(Vertex(Name={a}, {key}={new}))"), false)
            }
            5 | 6 => {
                live.elements
                    .get_mut(&a)
                    .map(|element| element.attributes.remove(key));
                (format!("Unset({a}, {key})"), !has_a)
            }
            7 => {
                live.remove(&a);
                (format!("Remove({a})"), false)
            }
            8..=10 => {
                live.add_edge(name, &a, &b, directed)
                    .attributes
                    .insert("a", new.clone());
                (format!("Add({edge}, a={new}))"), false)
            }
            11 | 12 => {
                let doomed = live.elements.iter().filter(|entry| {
                    entry
                        .1
                        .edge
                        .as_ref()
                        .is_some_and(|edge| edge.1.contains(&a) && edge.0 == name)
                });
                doomed
                    .map(|entry| entry.0.clone())
                    .collect::<Vec<_>>()
                    .iter()
                    .for_each(|key| live.remove(key));
                (
                    format!(
                        "ForEach(Condition(Or($e = Edge(Name={name}, {a}, _), $e = Edge(Name={name}, _, {a}))), Remove($e))"
                    ),
                    false,
                )
            }
            13..=15 => {
                if has_low {
                    live.include(&low, &high);
                }
                (format!("Include({low}, {high})"), !has_low || low == high)
            }
            16 => {
                live.add_edge(name, &a, &b, directed);
                live.include(&low, &edge_key(name, &a, &b, directed));
                (format!("Add(Metavertex(Name={low}, {edge})))"), false)
            }
            17 | 18 => {
                let held = random
                    .choice(&live.links)
                    .cloned()
                    .filter(|link| link.1.starts_with('n'))
                    .unwrap_or((low, high));
                live.links.remove(&held);
                (format!("Exclude({}, {})", held.0, held.1), false)
            }
            _ => {
                for element in live.elements.values_mut().filter(|element| {
                    element.edge.is_none() && element.attributes.get("a") == Some(&1.into())
                }) {
                    element.attributes.insert("b", new.clone());
                }
                (
                    format!("ForEach(Condition($v = Vertex(a=1)), Set($v, b={new}))"),
                    false,
                )
            }
        };
        if fails {
            *world = None;
        }
        text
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
        self.apply(format!("Do({})", actions.join(", ")), world.is_some());
        self.stated = world.unwrap_or(std::mem::take(&mut self.stated));
    }

    fn change_agent(&mut self, agent: usize) {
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
        self.apply(text, true);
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

    /// The model's text for each edge's handle.
    fn edge_keys(&self) -> BTreeMap<String, String> {
        let edges = self
            .workspace
            .query("$e = Edge(Name=$n, $a, $b, eo=$d)")
            .unwrap();
        let key = |row: metarete::Row<'_>| {
            edge_key(
                &row["n"].to_string(),
                &row["a"].to_string(),
                &row["b"].to_string(),
                row["d"] == true.into(),
            )
        };
        edges
            .iter()
            .map(|row| (row["e"].to_string(), key(row)))
            .collect()
    }

    fn compare(&mut self) {
        let (world, edges) = (self.world(), self.edge_keys());
        self.reach.derivations += usize::from(world != self.stated);
        let plain = |line: &str| {
            unspelled(
                &line
                    .split(' ')
                    .map(|word| edges.get(word).map_or(word, String::as_str))
                    .collect::<Vec<_>>()
                    .join(" "),
            )
        };
        let line = |found: &Bindings| {
            unspelled(
                &found
                    .values()
                    .map(Value::to_string)
                    .collect::<Vec<_>>()
                    .join(" "),
            )
        };
        let ask = |query: &str| -> BTreeSet<String> {
            let rows = self
                .workspace
                .query(query)
                .unwrap_or_else(|error| panic!("{error}"));
            let by_name = |row: metarete::Row<'_>| {
                rows.variables()
                    .iter()
                    .zip(row.values())
                    .map(|(name, value)| (name.clone(), value.to_string()))
                    .collect::<BTreeMap<_, _>>()
            };
            rows.iter()
                .map(|row| plain(&by_name(row).into_values().collect::<Vec<_>>().join(" ")))
                .collect()
        };
        let attributes = world.elements.iter().flat_map(|(key, element)| {
            element
                .attributes
                .iter()
                .map(move |(name, value)| format!("{key} {name} {value}"))
        });
        assert_eq!(
            ask("$a = Element(Attribute($b, $c))"),
            attributes.map(|line| unspelled(&line)).collect(),
            "{}",
            self.script
        );
        assert_eq!(
            ask("$a = Element($b)"),
            world
                .links
                .iter()
                .map(|(a, b)| format!("{a} {b}"))
                .collect(),
            "{}",
            self.script
        );
        assert_eq!(
            ask("$a = Element()"),
            world.elements.keys().cloned().collect(),
            "{}",
            self.script
        );

        let mut unfired: Vec<BTreeSet<Bindings>> = self.rules[0]
            .iter()
            .map(|rule| matches(&world, rule))
            .collect();
        if let Some((rule, found)) = self.random.choice(self.rules[0].iter().zip(&unfired)) {
            assert_eq!(
                ask(&rule.condition_text),
                found.iter().map(line).collect(),
                "{}\n{}",
                self.script,
                rule.condition_text
            );
        }
        for (rule, found) in self.rules[0]
            .iter_mut()
            .zip(&mut unfired)
            .filter(|_| self.active[0])
        {
            rule.fired.retain(|fired| found.remove(fired));
        }
        // Often the rules are left with work half done, or get no turn at all.
        let budget = self.random.choice([0, 1, 3, u64::MAX, u64::MAX]).unwrap();
        self.script += &format!("// run {budget}\n");
        let report = self.workspace.run(&Budget::unlimited().firings(budget));
        assert!(
            report.faults.is_empty(),
            "{:?}\n{}",
            report.faults,
            self.script
        );
        self.reach.firings += report.firings;
        let waiting = if self.active[0] {
            unfired.iter().map(BTreeSet::len).sum()
        } else {
            0
        };
        assert_eq!(
            report.firings,
            budget.min(waiting as u64),
            "{}\n{:?}\n{unfired:?}",
            self.script,
            report.printed
        );
        let mut lines: Vec<BTreeMap<String, Bindings>> = unfired
            .into_iter()
            .map(|found| {
                found
                    .into_iter()
                    .map(|found| (line(&found), found))
                    .collect()
            })
            .collect();
        for printed in &report.printed {
            let (rule, lines) = self.rules[0]
                .iter_mut()
                .zip(&mut lines)
                .find(|entry| !entry.1.is_empty())
                .unwrap();
            let found = plain(printed)
                .strip_prefix(&rule.name)
                .and_then(|rest| lines.remove(rest.trim_start()));
            let found = found.unwrap_or_else(|| {
                panic!("{}\n{printed} is not among {:?}", self.script, lines.keys())
            });
            let Effect::Print(order, descends) = &rule.effect else {
                unreachable!()
            };
            let compare = |other: &Bindings, (at, name): (usize, &String)| {
                if at == 0 && *descends {
                    other[name].cmp(&found[name])
                } else {
                    found[name].cmp(&other[name])
                }
            };
            let is_first = |other: &Bindings| {
                order
                    .iter()
                    .enumerate()
                    .map(|key| compare(other, key))
                    .find(|order| order.is_ne())
                    .is_none_or(|order| order.is_lt())
            };
            assert!(
                lines.values().take(50).all(is_first),
                "{}\n{printed} is out of order",
                self.script
            );
            rule.fired.insert(found);
        }
    }
}

fn matches(world: &World, rule: &Rule) -> BTreeSet<Bindings> {
    world
        .matches(&rule.conditions, None, &Bindings::new())
        .into_iter()
        .collect()
}

fn run_trial(seed: u64, derives: bool, store: Option<String>) -> Reach {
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
        reach: Reach::default(),
    };
    (0..12).for_each(|_| trial.change_data(2));
    let agents = if derives { 3 } else { 1 };
    for agent in 0..agents {
        trial.rules[agent] = (0..[2, 3, 1][agent]).map(|_| trial.rule(agent)).collect();
        trial.apply(trial.definition(agent), true);
    }
    if let Some(url) = &trial.store {
        trial.workspace.attach(Store::open(url).unwrap()).unwrap();
    }
    for _ in 0..25 {
        trial.compare();
        trial.reopen();
        match (
            trial.random.u8(..8),
            trial.random.usize(..agents),
            trial.random.usize(1..=3),
        ) {
            (0, agent, _) if derives => trial.change_agent(agent),
            (.., actions) => trial.change_data(actions),
        }
    }
    trial.reach
}

/// The engine and the model also agree on rules that never match.
#[test]
fn many_trials_fire_and_derive() {
    let reached: Vec<Reach> = (0..20).map(|seed| run_trial(seed, true, None)).collect();
    let firing = reached.iter().filter(|reach| reach.firings > 0).count();
    let deriving = reached.iter().filter(|reach| reach.derivations > 0).count();
    assert!(firing >= 5 && deriving >= 5, "{reached:?}");
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { max_shrink_iters: 0, ..seeded(120) })]

    #[test]
    fn firings_equal_the_models(seed: u64) {
        run_trial(seed, false, None);
    }

    #[test]
    fn so_do_derived_facts_under_stops_starts_and_rewrites(seed: u64) {
        run_trial(seed, true, None);
    }
}

#[cfg(feature = "embedded")]
proptest! {
    #![proptest_config(proptest::test_runner::Config { max_shrink_iters: 0, ..seeded(40) })]

    #[test]
    fn and_a_restart_in_the_middle_of_a_run_loses_and_repeats_nothing(seed: u64) {
        let folder = tempfile::tempdir().unwrap();
        run_trial(seed, true, Some(folder.path().join("store").display().to_string()));
    }
}
