//! The conditions that tell whether an expression fails where it matters.
//!
//! A search may try `Test($total / $n > 50)` before the `Not(…)` that rules out `$n` = 0, so meeting a failure
//! proves nothing. It matters if the rest of the condition holds, as far as that can be judged.

use super::{Binding, Body, Clause, Condition, Expr, Item};
use crate::syntax::Operator;
use std::sync::Arc;

/// A condition whose matches are those candidates for which `expression` fails and matters.
pub(crate) struct Probe {
    pub condition: Condition,
    pub expression: Arc<Expr>,
}

/// The item in a form that never fails: a test then passes, and an `Eval` has no value. `None` if it can be left out.
fn without_failures(item: &Item) -> Option<Item> {
    let clause = match &item.clause {
        Clause::Test(test) => Clause::Test(test.or_failing().into()),
        Clause::Bind(slot, value, Binding::Written) => {
            let list = |items: &[Expr]| Expr::Other(Operator::List, items.into());
            let choice = [value.fails(), list(&[]), list(std::slice::from_ref(value))];
            Clause::Each(*slot, Expr::Other(Operator::If, choice.into()).into())
        }
        Clause::Bind(_, value, Binding::Implied)
            if item.is_guarded || !value.operands().is_empty() =>
        {
            return None;
        }
        other => other.clone(),
    };
    Some(Item {
        clause,
        ..item.clone()
    })
}

impl Condition {
    /// Another condition over the same slots.
    pub(super) fn with_items(&self, items: Vec<Item>) -> Self {
        Self {
            id: Self::new_id(),
            body: Arc::new(Body { items }),
            order: Vec::new(),
            given: self.given.clone(),
            variables: Vec::new(),
            names: self.names.clone(),
            is_constraint: false,
            alarms: Vec::new(),
            ..*self
        }
    }

    /// The same, but that its own `Test`s and `Eval`s never fail. Those further in still may.
    pub fn without_outer_failures(&self) -> Self {
        self.with_items(
            self.body
                .items
                .iter()
                .filter_map(without_failures)
                .collect(),
        )
    }

    /// One for each of its own `Test`s and `Eval`s.
    pub fn probes(&self) -> impl Iterator<Item = Probe> {
        self.body.items.iter().filter_map(|item| self.probe(item))
    }

    fn probe(&self, failing: &Item) -> Option<Probe> {
        let (expression, fails) = match &failing.clause {
            Clause::Test(test) => (test.clone(), test.negation().fails()),
            Clause::Bind(_, value, Binding::Written) => (value.clone(), value.fails()),
            _ => return None,
        };
        let others = self
            .body
            .items
            .iter()
            .filter(|item| item.index != failing.index);
        let mut items: Vec<Item> = others.filter_map(without_failures).collect();
        // What needs its value cannot be judged, and neither can what needs the values of that.
        let mut lost = failing.owns.clone();
        while let Some(at) = items
            .iter()
            .position(|item| item.needs.iter().any(|slot| lost.contains(slot)))
        {
            lost.extend(items.remove(at).owns);
        }
        if failing.needs.iter().any(|slot| lost.contains(slot)) {
            return None;
        }
        items.push(Item {
            clause: Clause::Test(fails.into()),
            gives: Vec::new(),
            owns: Vec::new(),
            ..failing.clone()
        });
        let condition = self.with_items(items);
        Some(Probe {
            condition,
            expression,
        })
    }
}
