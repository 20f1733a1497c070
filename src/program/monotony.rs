//! Whether a recursive rule is *monotone*: whether a match, once it holds, goes on holding while
//! the recursion adds facts and moves values one way. `Test($held > 50)` is monotone while `$held`
//! rises, and not while it falls.
//!
//! The analysis gives each variable a [`Trend`], and may call a monotone rule not so, but never the
//! reverse. It takes the terms of a `Sum` not to be negative.

use super::{
    Aggregate, Atom, Binding, Body, Clause, Condition, DerivedEffect, Effect, Expr, Field, Fold,
    Identity, Item, Part, Rule, Slot, Target, Template,
};
use crate::syntax::Operator;
use crate::value::{Key, Map, deep};

/// How a value moves while a recursion runs. For a truth value, rising is going from false to true.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Trend {
    #[default]
    Fixed,
    Rising,
    Falling,
    Unknown,
}

impl Trend {
    /// The trend of something that follows both.
    #[must_use]
    pub fn join(self, other: Self) -> Self {
        match (self, other) {
            (Self::Fixed, only) | (only, Self::Fixed) => only,
            _ if self == other => self,
            _ => Self::Unknown,
        }
    }

    fn reversed(self) -> Self {
        match self {
            Self::Rising => Self::Falling,
            Self::Falling => Self::Rising,
            other => other,
        }
    }

    /// The trend of something that depends on it in no known direction.
    fn scrambled(self) -> Self {
        if self == Self::Fixed {
            self
        } else {
            Self::Unknown
        }
    }
}

/// A `Count` or `Sum` that a rule only compares with a lower bound, as in
/// `$n = Count(…), Test($n >= 2)`.
#[derive(Clone, Debug)]
pub(crate) struct Threshold {
    pub bound: Expr,
    /// Whether reaching the bound is not enough.
    pub is_strict: bool,
}

impl Threshold {
    /// The threshold of an aggregate at the top of the rule's condition, if it has one.
    pub fn of(rule: &Rule, aggregate: &Aggregate) -> Option<Self> {
        let result = aggregate.result;
        let items = rule.condition.body.items.iter();
        let mut users = items.filter(|item| item.needs.contains(&result));
        let Clause::Test(test) = &users.next()?.clause else {
            return None;
        };
        if users.next().is_some() {
            return None;
        }
        let Expr::Binary(operator, sides) = &**test else {
            return None;
        };
        let (total, bound) = match operator {
            Operator::Greater | Operator::AtLeast => (&sides[0], &sides[1]),
            Operator::Less | Operator::AtMost => (&sides[1], &sides[0]),
            _ => return None,
        };
        let mut is_derived_from = false;
        visit_head(rule, &mut |expr, _| {
            is_derived_from |= expr.slots().any(|slot| slot == result)
        });
        let is_only_compared = total.as_slot() == Some(result)
            && bound.slots().all(|slot| slot != result)
            && givers(&rule.condition, result) == 1
            && !is_derived_from;
        let is_strict = matches!(operator, Operator::Greater | Operator::Less);
        (is_only_compared && matches!(aggregate.fold, Fold::Count | Fold::Sum)).then(|| Self {
            bound: bound.clone(),
            is_strict,
        })
    }
}

/// Whether every match of the rule goes on holding, and speaking of the same facts, while the atoms
/// that are `recursive` gain rows and the values under some keys move as in `moves`.
pub(crate) fn is_monotone(rule: &Rule, recursive: &[bool], moves: &Map<Key, Trend>) -> bool {
    let mut analysis = Analysis {
        recursive,
        moves,
        trends: vec![Trend::Fixed; rule.frame],
    };
    while analysis.propagate(rule) {}
    let is_moving = |slot: Slot| analysis.trends[slot as usize] != Trend::Fixed;
    let mut slots = 0..rule.condition.frame as Slot;
    let joins_moving_values =
        slots.any(|slot| is_moving(slot) && givers(&rule.condition, slot) > 1);
    let mut changes_subject = false;
    visit_head(rule, &mut |expr, role| {
        changes_subject |= role == Role::Subject && expr.slots().any(is_moving)
    });
    !joins_moving_values
        && !changes_subject
        && analysis.keeps_to(&rule.condition.body, Trend::Rising)
}

/// In how many places a slot is bound or compared for equality.
fn givers(condition: &Condition, slot: Slot) -> usize {
    let count = |item: &Item| match &item.clause {
        Clause::Atom(atom) => {
            let leading = [atom.element].into_iter().chain(atom.place.slot());
            leading
                .chain(atom.columns.iter().copied())
                .filter(|&given| given == slot)
                .count()
        }
        Clause::Bind(.., Binding::Implied) | Clause::Or(_) => 0,
        Clause::Bind(.., Binding::Written | Binding::Lifted)
        | Clause::Test(_)
        | Clause::Each(..)
        | Clause::Exists { .. }
        | Clause::Aggregate(_) => usize::from(item.gives.contains(&slot)),
    };
    condition.body.walk().map(count).sum()
}

struct Analysis<'a> {
    /// For each atom, whether the recursion can add rows to it.
    recursive: &'a [bool],
    /// How the recursion moves the values under each key.
    moves: &'a Map<Key, Trend>,
    /// The trend found so far for each slot.
    trends: Vec<Trend>,
}

impl Analysis<'_> {
    /// Passes the trends on by one step, from what binds a slot to the slot. Tells whether any has
    /// changed.
    fn propagate(&mut self, rule: &Rule) -> bool {
        let mut found: Vec<(Slot, Trend)> = Vec::new();
        for item in rule.condition.body.walk() {
            match &item.clause {
                Clause::Atom(atom) => {
                    let columns = atom.columns.iter().zip(&atom.pattern.columns);
                    found.extend(columns.map(|(&slot, &field)| (slot, self.of_field(atom, field))));
                }
                Clause::Bind(slot, value, Binding::Written | Binding::Lifted) => {
                    found.push((*slot, self.of(value)))
                }
                Clause::Aggregate(aggregate) => {
                    found.push((aggregate.result, self.of_aggregate(aggregate)))
                }
                Clause::Bind(.., Binding::Implied)
                | Clause::Test(_)
                | Clause::Each(..)
                | Clause::Exists { .. }
                | Clause::Or(_) => {}
            }
        }
        for action in &rule.actions {
            if let Effect::Bind(slot, value) = &action.effect {
                found.push((*slot, self.of(value)));
            }
        }
        let before = self.trends.clone();
        for (slot, trend) in found {
            self.trends[slot as usize] = self.trends[slot as usize].join(trend);
        }
        self.trends != before
    }

    fn of_field(&self, atom: &Atom, field: Field) -> Trend {
        match field {
            _ if !self.recursive[atom.index] => Trend::Fixed,
            Field::Attribute(key) => self.moves.get(&key).copied().unwrap_or_default(),
            Field::AnyValue => self.moves.values().copied().fold(Trend::Fixed, Trend::join),
            _ => Trend::Fixed,
        }
    }

    fn of_aggregate(&self, aggregate: &Aggregate) -> Trend {
        let terms = self.of(&aggregate.value);
        let inputs_move = aggregate
            .inputs
            .iter()
            .any(|&slot| self.trends[slot as usize] != Trend::Fixed);
        if terms == Trend::Fixed && !inputs_move && !self.reads_recursion(&aggregate.body) {
            return Trend::Fixed;
        }
        match aggregate.fold {
            Fold::Count | Fold::Sum | Fold::Max => Trend::Rising.join(terms),
            Fold::Min => Trend::Falling.join(terms),
            Fold::Avg | Fold::Collect => Trend::Unknown,
        }
    }

    fn reads_recursion(&self, body: &Body) -> bool {
        body.walk()
            .filter_map(Item::atom)
            .any(|atom| self.recursive[atom.index])
    }

    fn of(&self, expr: &Expr) -> Trend {
        use Operator::{
            Add, And, AtLeast, AtMost, Divide, Greater, Less, Multiply, Negate, Not, Or, Subtract,
        };
        let of = |inner: &Expr| deep(|| self.of(inner));
        let of_all = || {
            expr.operands()
                .iter()
                .map(of)
                .fold(Trend::Fixed, Trend::join)
        };
        match expr {
            Expr::Slot(slot) => self.trends[*slot as usize],
            Expr::Binary(Add | And | Or, _) => of_all(),
            Expr::Binary(Subtract | Greater | AtLeast, sides) => {
                of(&sides[0]).join(of(&sides[1]).reversed())
            }
            Expr::Binary(Less | AtMost, sides) => of(&sides[0]).reversed().join(of(&sides[1])),
            Expr::Binary(Multiply | Divide, sides) if is_positive_number(&sides[1]) => of_all(),
            Expr::Binary(Multiply, sides) if is_positive_number(&sides[0]) => of_all(),
            Expr::Other(Not | Negate, _) => of_all().reversed(),
            Expr::Call(function, _)
                if function.is_standard() && matches!(function.name(), "min" | "max") =>
            {
                of_all()
            }
            _ => of_all().scrambled(),
        }
    }

    /// Whether the truth of the body can move only in this direction.
    fn keeps_to(&self, body: &Body, direction: Trend) -> bool {
        let item_keeps_to = |item: &Item| match &item.clause {
            Clause::Atom(atom) if self.recursive[atom.index] => {
                let tests_moving_value = atom
                    .pattern
                    .tests
                    .iter()
                    .any(|&(field, _)| self.of_field(atom, field) != Trend::Fixed);
                // A default says that an attribute is absent, which a new fact can make false.
                direction == Trend::Rising
                    && atom.pattern.defaults().next().is_none()
                    && !tests_moving_value
                    && !self.moves.contains_key(&Key::PROMOTED)
            }
            Clause::Atom(_) | Clause::Bind(..) => true,
            Clause::Test(test) => self.of(test).join(direction) == direction,
            Clause::Each(_, list) => self.of(list) == Trend::Fixed,
            Clause::Exists {
                negated: true,
                body,
                ..
            } => self.keeps_to(body, direction.reversed()),
            Clause::Exists {
                negated: false,
                body,
                ..
            } => self.keeps_to(body, direction),
            Clause::Or(branches) => branches
                .iter()
                .all(|branch| self.keeps_to(branch, direction)),
            Clause::Aggregate(aggregate) => {
                // These have no result over nothing, so they come to hold when their first match
                // does.
                let may_come_to_hold = matches!(aggregate.fold, Fold::Min | Fold::Max | Fold::Avg)
                    && self.of_aggregate(aggregate) != Trend::Fixed;
                self.keeps_to(&aggregate.body, Trend::Rising)
                    && (direction == Trend::Rising || !may_come_to_hold)
            }
        };
        deep(|| body.items.iter().all(item_keeps_to))
    }
}

fn is_positive_number(expr: &Expr) -> bool {
    let number = expr
        .as_const()
        .and_then(|word| word.as_float().or(word.as_small().map(|int| int as f64)));
    number.is_some_and(|number| number > 0.0)
}

/// What an expression in a rule's actions decides.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// Which fact is derived.
    Subject,
    Value,
}

type Visit<'a> = &'a mut dyn FnMut(&Expr, Role);

/// Visits every expression that the rule's derived facts depend on.
fn visit_head(rule: &Rule, visit: Visit<'_>) {
    for effect in rule.derived_effects() {
        match effect {
            DerivedEffect::Bind(_, value) => visit(value, Role::Value),
            DerivedEffect::Set(target, assignments) => {
                visit_target(target, visit);
                visit_assignments(assignments, visit);
            }
            DerivedEffect::Include(container, parts)
            | DerivedEffect::Add(Some(container), parts) => {
                visit_target(container, visit);
                visit_parts(rule, parts, visit);
            }
            DerivedEffect::Add(None, parts) => visit_parts(rule, parts, visit),
        }
    }
}

fn visit_target(target: &Target, visit: Visit<'_>) {
    if let Target::Value(value) = target {
        visit(value, Role::Subject);
    }
}

fn visit_assignments(assignments: &[super::Assignment], visit: Visit<'_>) {
    for assignment in assignments {
        visit(&assignment.key, Role::Subject);
        visit(&assignment.value, Role::Value);
    }
}

fn visit_parts(rule: &Rule, parts: &[Part], visit: Visit<'_>) {
    for part in parts {
        match part {
            Part::New(template) => deep(|| visit_template(rule, template, visit)),
            Part::Existing(target) => visit_target(target, visit),
            Part::Quoted(_) => {}
        }
    }
}

fn visit_template(rule: &Rule, template: &Template, visit: Visit<'_>) {
    match &template.identity {
        // An unnamed node is derived once per match, so every variable decides which node it is.
        Identity::Unnamed(_) => {
            for slot in rule.condition.identity() {
                visit(&Expr::Slot(slot), Role::Subject);
            }
        }
        Identity::Named(name) => visit(name, Role::Subject),
        Identity::Existing(slot) => visit(&Expr::Slot(*slot), Role::Subject),
        Identity::Edge(label, edge) => {
            for part in edge
                .ends
                .iter()
                .chain(label)
                .chain(&edge.key)
                .chain([&edge.directed])
            {
                visit(part, Role::Subject);
            }
        }
    }
    visit_assignments(&template.attributes, visit);
    visit_parts(rule, &template.members, visit);
}
