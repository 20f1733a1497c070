//! Constraints and `OnError(skip)` in the model.
//!
//! A constraint never has a match while it is active, since its START would have been refused. So the model
//! lets a transaction commit just if no constraint matches afterwards.

use super::generate::{self, Generator, Sort};
use super::world::{Argument, Bindings, Condition, Pattern, World};
use super::{AGENTS, KEYS, Trial};
use fastrand::Rng;
use std::collections::BTreeSet;

pub struct Constraint {
    /// No expression in these can fail.
    conditions: Vec<Condition>,
    /// The variables of a `Test($x < $y)` beside them, which fails for text and a number.
    less: Option<[String; 2]>,
}

impl Constraint {
    fn refuses(&self, world: &World) -> bool {
        let matches = world.matches(&self.conditions, None, &Bindings::new());
        matches.iter().any(|found| {
            self.less.as_ref().is_none_or(|[x, y]| {
                found[x] < found[y] || found[x].as_text().is_some() != found[y].as_text().is_some()
            })
        })
    }
}

/// Actions that change much and are then undone, if the variable is 1: by a failure, or by a constraint
/// after derivation.
pub fn failing_actions(variable: &str, random: &mut Rng) -> String {
    let (gone, changed) = (generate::node(random), generate::node(random));
    let end = random
        .choice(["Set(nobody, a=1)", "Add(Vertex(Name=forbidden))"])
        .unwrap();
    format!(
        ", ForEach(Condition(Test(${variable} == 1)), Remove({gone}), Add(Vertex(Name={changed}, a=2, up=1)), {end})"
    )
}

/// Derived facts are what make a constraint hard to judge, so many ask for one.
fn derived_fact(random: &mut Rng) -> Condition {
    let node = Argument::Is(generate::node(random).into());
    let mut pattern = Pattern::of("Vertex");
    match random.choice(["up", "z", "r"]).unwrap() {
        "r" => {
            pattern = Pattern::of("Edge");
            pattern.name = Some(Argument::Is("r".into()));
            pattern.ends = Some([node, Argument::Any]);
        }
        key => {
            pattern.name = Some(node);
            pattern.attributes.push((key, Argument::Any));
        }
    }
    let fact = Condition::Pattern(pattern);
    if random.bool() {
        fact
    } else {
        Condition::Not(vec![fact])
    }
}

impl Trial {
    pub(super) fn begin_to_guard(&mut self) {
        let rule = "Rule(Condition(Vertex(Name=forbidden)), Action(Refuse(forbidden)))";
        self.apply(format!("Agent(Name=bouncer, {rule})"), true);
        (0..4).for_each(|_| self.propose_constraint());
    }

    /// Adds an agent with one constraint, unless that refuses its own START.
    pub(super) fn propose_constraint(&mut self) {
        let kind = self.random.u8(..8);
        let mut generator = Generator {
            random: &mut self.random,
            visible: Vec::new(),
            keys: KEYS[0],
            monotone: false,
            may_fail: false,
            made: 0,
            now: None,
        };
        let mut conditions = generator.conditions(0, false);
        let both = generator
            .known(&[Sort::Plain])
            .zip(generator.known(&[Sort::Plain, Sort::Node]));
        let less = both.map(<[String; 2]>::from).filter(|_| kind >= 4);
        if kind < 3 {
            conditions = vec![derived_fact(&mut self.random)];
        }
        let test = less
            .clone()
            .map(|[x, y]| Condition::Test(x, "<", Argument::Variable(y)));
        let all: Vec<Condition> = conditions.iter().cloned().chain(test).collect();
        let condition = generate::text(&all, &mut self.random);
        let constraint = Constraint { conditions, less };
        self.constraints.push(constraint);
        let number = self.constraints.len();
        let text =
            format!("Agent(Name=guard{number}, Rule(Condition({condition}), Action(Refuse(no))))");
        if !self.apply_if_allowed(text) {
            self.constraints.pop();
        }
    }

    /// Applies a change that has been made to the model already. Tells whether it stands.
    pub(super) fn apply_if_allowed(&mut self, text: String) -> bool {
        let is_refused = |world: &World| self.constraints.iter().any(|own| own.refuses(world));
        let commits = self.constraints.is_empty() || !is_refused(&self.world());
        self.reach.refusals_by_derivation += usize::from(!commits && !is_refused(&self.stated));
        self.apply(text, commits);
        self.follow_waits();
        commits
    }

    pub(super) fn skips_of(&self, agent: &str) -> u64 {
        let rules = self
            .workspace
            .agent(agent)
            .into_iter()
            .flat_map(|agent| agent.rules);
        rules.map(|rule| rule.skips).sum()
    }

    pub(super) fn skips(&self) -> u64 {
        self.skips_of(AGENTS[0])
    }

    /// Counts the matches whose actions fail as fired, and tells how many there are.
    pub(super) fn fire_the_failing(&mut self, unfired: &mut [BTreeSet<Bindings>]) -> u64 {
        let mut count = 0;
        for (rule, found) in self.rules[0].iter_mut().zip(unfired) {
            let Some(variable) = &rule.fragile else {
                continue;
            };
            let failing = found.extract_if(.., |found| found[variable] == 1.into());
            rule.fired.extend(failing.inspect(|_| count += 1));
        }
        self.reach.skipped_firings += count;
        count
    }
}
