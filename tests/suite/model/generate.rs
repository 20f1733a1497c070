//! Random conditions, and their text. The model takes conditions in the order made; the text has
//! them shuffled.

use super::world::{Argument, Condition, Pattern};
use fastrand::Rng;
use metarete::Value;

pub const NODES: usize = 7;

#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Node,
    /// A number or a node's name.
    Plain,
    /// May be an edge or a list, which the model does not order or add to.
    Opaque,
}

pub struct Generator<'a> {
    pub random: &'a mut Rng,
    pub visible: Vec<(String, Sort)>,
    pub keys: &'static [&'static str],
    /// Only conditions that more facts can never make false.
    pub monotone: bool,
    /// Whether an expression may fail.
    pub may_fail: bool,
    pub made: usize,
    /// The time in seconds since 2000, if conditions may read the clock.
    pub now: Option<i64>,
}

pub fn node(random: &mut Rng) -> String {
    format!("n{}", random.usize(..NODES))
}

pub fn value(random: &mut Rng) -> Value {
    match random.u8(..10) {
        0 | 1 => node(random).into(),
        2 => f64::from(random.u8(..3)).into(),
        _ => random.i64(0..3).into(),
    }
}

impl Generator<'_> {
    fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    fn fresh(&mut self, sort: Sort) -> String {
        self.made += 1;
        self.visible.push((format!("v{}", self.made), sort));
        format!("v{}", self.made)
    }

    pub fn known(&mut self, sorts: &[Sort]) -> Option<String> {
        let fitting: Vec<_> = self
            .visible
            .iter()
            .filter(|variable| sorts.contains(&variable.1))
            .collect();
        self.random
            .choice(fitting)
            .map(|variable| variable.0.clone())
    }

    fn variable(&mut self, sort: Sort, reuse: u8) -> String {
        let sorts = if self.chance(85) {
            vec![sort]
        } else {
            vec![Sort::Node, Sort::Plain]
        };
        self.known(&sorts)
            .filter(|_| self.chance(reuse))
            .unwrap_or_else(|| self.fresh(sort))
    }

    fn argument(&mut self, sort: Sort, earlier: &Option<String>) -> Argument {
        match (self.random.u8(..10), earlier) {
            (0 | 1, _) if sort == Sort::Node => Argument::Is(node(self.random).into()),
            (0 | 1, _) => Argument::Is(value(self.random)),
            (2, _) => Argument::Any,
            (3, Some(name)) if sort == Sort::Plain => Argument::Next(name.clone()),
            _ => Argument::Variable(self.variable(sort, 55)),
        }
    }

    /// A `labelled` pattern names all its elements, so that a printed match shows which it is.
    fn pattern(&mut self, labelled: bool, depth: u8) -> Pattern {
        let earlier = self.known(&[Sort::Plain]);
        let head = self
            .random
            .choice([
                "Vertex",
                "Vertex",
                "Vertex",
                "Metavertex",
                "Edge",
                "Edge",
                "Element",
            ])
            .unwrap();
        let is_node = matches!(head, "Vertex" | "Metavertex");
        let bind = (labelled || self.chance(50)).then(|| {
            if is_node {
                self.variable(Sort::Node, 45)
            } else {
                self.fresh(Sort::Opaque)
            }
        });
        let mut pattern = Pattern {
            bind,
            ..Pattern::of(head)
        };
        if head == "Edge" {
            pattern.name = self
                .chance(50)
                .then(|| Argument::Is(self.random.choice(["e", "r"]).unwrap().into()));
            pattern.ends = self.chance(90).then(|| {
                [
                    self.argument(Sort::Node, &None),
                    self.argument(Sort::Node, &None),
                ]
            });
        } else if is_node && self.chance(12) {
            pattern.name = Some(self.argument(Sort::Node, &None));
        }
        for &key in self.keys {
            if self.chance(if is_node { 90 } else { 20 } / self.keys.len() as u8) {
                let wanted = match self.argument(Sort::Plain, &earlier) {
                    Argument::Variable(name) if !self.monotone && self.chance(25) => {
                        Argument::Defaulted(name, value(self.random).into())
                    }
                    other => other,
                };
                pattern.attributes.push((key, wanted));
            }
        }
        if self.keys.contains(&"z") && self.chance(6) {
            pattern.any_attribute = Some([
                self.argument(Sort::Opaque, &None),
                self.argument(Sort::Plain, &earlier),
            ]);
        }
        if is_node && depth < 2 && self.chance(if head == "Metavertex" { 60 } else { 8 }) {
            pattern.members.push(self.pattern(labelled, depth + 1));
        }
        pattern
    }

    fn inner<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> T {
        let known = self.visible.len();
        let made = make(self);
        self.visible.truncate(known);
        made
    }

    pub fn conditions(&mut self, depth: u8, labelled: bool) -> Vec<Condition> {
        let count = if depth == 0 {
            self.random.usize(1..=4)
        } else {
            self.random.usize(1..=2)
        };
        (0..count)
            .map(|index| self.condition(depth, labelled, index == 0))
            .collect()
    }

    fn condition(&mut self, depth: u8, labelled: bool, first: bool) -> Condition {
        if let Some(now) = self.now.filter(|_| !first && self.random.u8(..3) == 0) {
            let head = self.random.choice(["After", "Before"]).unwrap();
            let variable = self.known(&[Sort::Plain]).filter(|_| self.chance(85));
            return Condition::Clock(head, now + self.random.i64(-2..12), variable);
        }
        let choice = if depth > 2 || (first && self.chance(75)) {
            self.random.u8(..6)
        } else {
            self.random.u8(..17)
        };
        let plain = self.known(&[Sort::Plain, Sort::Node]);
        match (choice, plain) {
            (5, _) => {
                let scope = if self.chance(40) {
                    Argument::Is(node(self.random).into())
                } else {
                    Argument::Variable(self.variable(Sort::Node, 75))
                };
                let mut inside = vec![Condition::Pattern(self.pattern(labelled, 0))];
                inside.extend(
                    self.chance(30)
                        .then(|| self.condition(depth + 1, labelled, false)),
                );
                Condition::In(scope, inside)
            }
            (6 | 7, Some(left)) => {
                let other = self.known(&[Sort::Plain, Sort::Node]).unwrap();
                let right = [
                    Argument::Is(value(self.random)),
                    Argument::Variable(other.clone()),
                    Argument::Next(other),
                ];
                let operators = &["==", "!=", "<"][..if self.may_fail { 3 } else { 2 }];
                Condition::Test(
                    left,
                    self.random.choice(operators).unwrap(),
                    self.random.choice(right).unwrap(),
                )
            }
            (8, Some(item)) => {
                let result = self
                    .known(&[Sort::Plain])
                    .filter(|_| self.chance(20))
                    .unwrap_or_else(|| self.fresh(Sort::Plain));
                Condition::Each(
                    result,
                    vec![Argument::Variable(item), Argument::Is(1.into())],
                )
            }
            (9, _) => Condition::Exists(self.inner(|this| this.conditions(depth + 1, false))),
            (10 | 11, _) => self.alternatives(depth),
            (12 | 13, _) if !self.monotone => {
                Condition::Not(self.inner(|this| this.conditions(depth + 1, false)))
            }
            (14, _) if !self.monotone => self.inner(|this| {
                Condition::Forall(
                    Box::new(Condition::Pattern(this.pattern(false, 0))),
                    this.conditions(depth + 1, false),
                )
            }),
            (15 | 16, _) if !self.monotone => {
                let (inside, value) = self.inner(|this| {
                    (
                        this.conditions(depth + 1, false),
                        this.known(&[Sort::Plain, Sort::Node]),
                    )
                });
                // A sum of text fails.
                let heads = ["Count", "Min", "Max", "Collect", "Sum", "Avg"];
                let heads = &heads[..if self.may_fail { 6 } else { 4 }];
                let head = value
                    .as_ref()
                    .and(self.random.choice(heads).copied())
                    .unwrap_or("Count");
                let sort = if matches!(head, "Collect" | "Avg") {
                    Sort::Opaque
                } else {
                    Sort::Plain
                };
                Condition::Aggregate(
                    self.fresh(sort),
                    head,
                    value.filter(|_| head != "Count"),
                    inside,
                )
            }
            _ => Condition::Pattern(self.pattern(labelled, 0)),
        }
    }

    fn alternatives(&mut self, depth: u8) -> Condition {
        let shared = self.chance(70).then(|| self.variable(Sort::Node, 40));
        let branch = |this: &mut Self| {
            let key = this.random.choice(this.keys).unwrap();
            let attributes = vec![(*key, Argument::Is(value(this.random)))];
            let anchor = Pattern {
                bind: shared.clone(),
                attributes,
                ..Pattern::of("Vertex")
            };
            let mut branch = vec![Condition::Pattern(anchor)];
            branch.extend(
                this.chance(60)
                    .then(|| this.condition(depth + 1, false, false)),
            );
            branch
        };
        Condition::Or(
            vec![self.inner(branch), self.inner(branch)],
            shared.iter().cloned().collect(),
        )
    }
}

fn argument_text(argument: &Argument, in_expression: bool) -> String {
    match argument {
        Argument::Is(Value::Text(text)) => format!("{text:?}"),
        Argument::Is(value) => value.to_string(),
        Argument::Variable(name) => format!("${name}"),
        Argument::Any => "_".into(),
        Argument::Defaulted(name, value) => format!("Default(${name}, {value})"),
        Argument::Next(name) if in_expression => format!("${name} + 1"),
        Argument::Next(name) => format!("Eval(${name} + 1)"),
    }
}

fn pattern_text(pattern: &Pattern) -> String {
    let text = |argument| argument_text(argument, false);
    let mut parts: Vec<String> = pattern
        .name
        .iter()
        .map(|name| format!("Name={}", text(name)))
        .collect();
    parts.extend(pattern.ends.iter().flatten().map(text));
    parts.extend(
        pattern
            .attributes
            .iter()
            .map(|(key, value)| format!("{key}={}", text(value))),
    );
    parts.extend(
        pattern
            .any_attribute
            .iter()
            .map(|[key, value]| format!("Attribute({}, {})", text(key), text(value))),
    );
    parts.extend(pattern.members.iter().map(pattern_text));
    let label = pattern
        .bind
        .as_ref()
        .map(|name| format!("${name} = "))
        .unwrap_or_default();
    format!("{label}{}({})", pattern.head, parts.join(", "))
}

pub fn text(conditions: &[Condition], random: &mut Rng) -> String {
    let one = |condition: &Condition| match condition {
        Condition::Pattern(pattern) => pattern_text(pattern),
        Condition::In(scope, inner) => format!(
            "In({}, {})",
            argument_text(scope, false),
            text(inner, random)
        ),
        Condition::Test(left, operator, right) => {
            format!("Test(${left} {operator} {})", argument_text(right, true))
        }
        Condition::Clock(head, start, variable) => {
            let more = variable
                .as_ref()
                .map_or(String::new(), |name| format!(" + ${name} * 3s"));
            format!("{head}(@2000-01-01T00:00Z + {start} * 1s{more})")
        }
        Condition::Each(name, items) => {
            format!(
                "${name} = Each([{}, {}])",
                argument_text(&items[0], true),
                argument_text(&items[1], true)
            )
        }
        Condition::Not(inner) => format!("Not({})", text(inner, random)),
        Condition::Exists(inner) => format!("Exists({})", text(inner, random)),
        Condition::Forall(first, rest) => {
            format!(
                "Forall({}, {})",
                text(std::slice::from_ref(first), random),
                text(rest, random)
            )
        }
        Condition::Or(branches, _) => {
            format!(
                "Or(And({}), And({}))",
                text(&branches[0], random),
                text(&branches[1], random)
            )
        }
        Condition::Aggregate(result, head, value, inner) => {
            format!(
                "${result} = {head}({}{})",
                value
                    .as_ref()
                    .map(|value| format!("${value}, "))
                    .unwrap_or_default(),
                text(inner, random)
            )
        }
    };
    let mut parts: Vec<String> = conditions.iter().map(one).collect();
    random.shuffle(&mut parts);
    parts.join(", ")
}
