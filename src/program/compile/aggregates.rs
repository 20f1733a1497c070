//! Compiles aggregates, and the counts that speed up some `Not`s and `Exists`.

use super::Compiler;
use super::dependencies::first_bindings;
use super::scope::Scope;
use crate::program::{Aggregate, Binding, Body, Clause, Expr, Fold, Item, Slot};
use crate::syntax::{Keyword, Operator, Span, Term};
use crate::value::Word;
use std::sync::Arc;

impl Compiler<'_> {
    /// Compiles `$result = head(…)`. All but `Count` take the value to fold as their first
    /// argument, and the other arguments are the body.
    pub(super) fn aggregate<'t>(
        &mut self,
        head: Keyword,
        fold: Fold,
        result: Slot,
        term: &'t Term,
        scope: Scope<'t>,
        items: &mut Vec<Item>,
    ) {
        self.check_keys(term);
        let skip = usize::from(fold != Fold::Count);
        if term.positional().count() <= skip {
            let value = if skip == 1 { "$x, " } else { "" };
            return self.error(
                term.span,
                format!("`{head}` has no conditions"),
                format!("write `{head}({value}Vertex(key=$x))`"),
            );
        }
        let (body, value) = self.inner(head, items, |this| {
            let mut inner = this.conjunction(term.positional().skip(skip), scope);
            this.list_inputs(&mut inner);
            let value = match term.positional().next() {
                Some(value) if fold != Fold::Count => this.plain_operand(value),
                _ => Expr::Const(Word::TRUE),
            };
            (this.body(inner), value)
        });
        let index = self.unit.counters.aggregates;
        self.unit.counters.aggregates += 1;
        let aggregate = Aggregate {
            index,
            fold,
            value,
            result,
            body: body.clone(),
            inputs: Vec::new(),
            groups_itself: false,
            too_many: None,
        };
        let mut item = self.item(
            term.span,
            Clause::Aggregate(Arc::new(aggregate)),
            vec![result],
        );
        // The inputs are known only now that the item has been made.
        let can_group = groups_itself(&body, &item);
        if let Clause::Aggregate(shared) = &mut item.clause
            && let Some(aggregate) = Arc::get_mut(shared)
        {
            aggregate.groups_itself = can_group;
            aggregate.inputs = item.needs.clone();
        }
        items.push(item);
    }

    /// `Test($home == $team || $away == $team)` implies `$team = Each([$home, $away])`. With that added, a
    /// match tells which groups it belongs to, so that they can be kept up to date.
    fn list_inputs(&mut self, items: &mut Vec<Item>) {
        let is_of_pattern = |slot: &Slot| {
            let mut patterns = items.iter().filter(|item| item.atom().is_some());
            patterns.any(|pattern| pattern.gives.contains(slot))
        };
        let mut implied = Vec::new();
        for item in items.iter() {
            let Clause::Test(test) = &item.clause else {
                continue;
            };
            let inputs = item
                .needs
                .iter()
                .filter(|&slot| self.is_outer(*slot) && !is_of_pattern(slot));
            for &input in inputs {
                let values_of = |conjunct: &Expr| {
                    let branches = conjunct.chain(Operator::Or);
                    let value_of = |branch: &&Expr| {
                        equated(branch, input)
                            .filter(|own| !self.is_outer(*own) && is_of_pattern(own))
                            .map(Expr::Slot)
                    };
                    let values: Box<[Expr]> =
                        branches.iter().map(value_of).collect::<Option<_>>()?;
                    (values.len() > 1).then_some(values)
                };
                let values = test.chain(Operator::And).into_iter().find_map(values_of);
                implied.extend(
                    values.map(|values| (item.span, input, Expr::Other(Operator::List, values))),
                );
            }
        }
        for (span, input, list) in implied {
            items.push(self.item(span, Clause::Each(input, Arc::new(list)), vec![input]));
        }
    }

    /// Makes the item for an `Exists`, or the negated one for a `Not` or a `Forall`.
    ///
    /// "Is any left undone?" may pass over many that are done, so a body with an inner body of its
    /// own gets a count of its matches to fall back on.
    pub(super) fn existence(&mut self, span: Span, head: Keyword, body: Arc<Body>) -> Item {
        let negated = head != Keyword::Exists;
        let mut item = self.item(
            span,
            Clause::Exists {
                negated,
                body: body.clone(),
                count: None,
            },
            Vec::new(),
        );
        if body.items.iter().any(|inner| !inner.bodies().is_empty())
            && body.atoms().count() <= 2
            && groups_itself(&body, &item)
        {
            let index = self.unit.counters.aggregates;
            let value = Expr::Const(Word::TRUE);
            let inputs = item.needs.clone();
            self.unit.counters.aggregates += 1;
            let count = Aggregate {
                index,
                fold: Fold::Count,
                value,
                result: 0,
                body: body.clone(),
                inputs,
                groups_itself: true,
                too_many: None,
            };
            item.clause = Clause::Exists {
                negated,
                body,
                count: Some(Arc::new(count)),
            };
        }
        item
    }
}

/// A slot that a conjunction requires to equal this one.
fn equated(conjunction: &Expr, slot: Slot) -> Option<Slot> {
    conjunction
        .chain(Operator::And)
        .into_iter()
        .find_map(|conjunct| {
            let Expr::Binary(Operator::Equal, both) = conjunct else {
                return None;
            };
            let (left, right) = both[0].as_slot().zip(both[1].as_slot())?;
            (left == slot)
                .then_some(right)
                .or((right == slot).then_some(left))
        })
}

/// Whether the body of `item` can bind all that it needs from outside by itself: in its patterns, or by a
/// `Test` that equates it with a value of theirs.
fn groups_itself(body: &Body, item: &Item) -> bool {
    let is_of_pattern = |slot: &Slot| {
        let mut patterns = body.items.iter().filter(|inner| inner.atom().is_some());
        patterns.any(|pattern| pattern.gives.contains(slot))
    };
    let is_equated = |slot: Slot| {
        body.items.iter().any(|inner| {
            matches!(&inner.clause, Clause::Bind(own, value, Binding::Implied)
                if *own == slot && value.as_slot().is_some())
                && inner.needs.iter().all(is_of_pattern)
        })
    };
    let binds_inputs = |owned: Vec<Vec<Slot>>| {
        let is_bound =
            |slot: &Slot| is_equated(*slot) || owned.iter().any(|own| own.contains(slot));
        item.needs.iter().all(is_bound)
    };
    let is_given = |slot: Slot| item.needs.contains(&slot) && is_equated(slot);
    item.exact.is_empty() && first_bindings(&body.items, is_given).is_ok_and(binds_inputs)
}

/// Tells each `Count` of a conjunction the number from which on a test such as `$n < 3` is false.
pub(super) fn limit_counts(items: &mut [Item]) {
    for at in 0..items.len() {
        let result = match &items[at].clause {
            Clause::Aggregate(aggregate) if aggregate.fold == Fold::Count => aggregate.result,
            _ => continue,
        };
        let conjuncts = items.iter().flat_map(|item| match &item.clause {
            Clause::Test(test) => test.chain(Operator::And),
            _ => Vec::new(),
        });
        let least = conjuncts.filter_map(|test| too_many(test, result)).min();
        if let Clause::Aggregate(shared) = &mut items[at].clause
            && let Some(aggregate) = Arc::get_mut(shared)
        {
            aggregate.too_many = least;
        }
    }
}

/// A number from which on the comparison is false for the count in the slot `result`.
fn too_many(test: &Expr, result: Slot) -> Option<i64> {
    let beyond = |count: &Expr, limit: &Expr, is_included: bool| {
        let limit = limit.as_const()?.as_small()?;
        (count.as_slot() == Some(result)).then_some(limit + i64::from(is_included))
    };
    match test {
        Expr::Binary(Operator::Equal, both) => {
            beyond(&both[0], &both[1], true).or_else(|| beyond(&both[1], &both[0], true))
        }
        _ => test
            .as_inequality()
            .and_then(|(lesser, greater, or_equal)| beyond(lesser, greater, or_equal)),
    }
}
