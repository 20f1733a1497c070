//! Builds conjunctions, and works out which slots each of their items needs and binds.
//!
//! A `Not`, an `Or` or an aggregate has an inner body, one *level* deeper. A variable belongs to
//! the level at which it is declared, and is an input to every deeper body that mentions it.

use super::Compiler;
use super::aggregates::limit_counts;
use super::dependencies::{ScopeVariable, Stuck, binds, first_bindings};
use super::scope::Scope;
use crate::program::{Binding, Body, Clause, Expr, Item, Slot};
use crate::syntax::{Keyword, Span, Term, has_errors};
use std::sync::Arc;

/// The most patterns, tests and other parts in one condition.
pub(super) const MAX_ITEMS: usize = 4096;

/// The slots in ascending order, each once.
pub(super) fn sorted(slots: impl IntoIterator<Item = Slot>) -> Vec<Slot> {
    let mut slots: Vec<Slot> = slots.into_iter().collect();
    slots.sort_unstable();
    slots.dedup();
    slots
}

impl Compiler<'_> {
    /// Declares what the terms bind, then compiles them, so that their order does not matter.
    pub(super) fn conjunction<'t>(
        &mut self,
        terms: impl Iterator<Item = &'t Term> + Clone,
        scope: Scope<'t>,
    ) -> Vec<Item> {
        let mut names = Vec::new();
        let mut items = Vec::new();
        for term in terms.clone() {
            binds(term, scope.variable(), &mut names);
        }
        let first_new = self.unit.variables.len();
        for name in names.drain(..) {
            self.declare(name);
        }
        for term in terms.clone() {
            binds(term, ScopeVariable::Ignored, &mut names);
        }
        for variable in &mut self.unit.variables[first_new..] {
            variable.is_any_container = !names.contains(&&variable.name);
        }
        for term in terms {
            self.clause(term, scope, &mut items);
        }
        items
    }

    /// Whether the slot was declared outside the body that is being compiled.
    pub(super) fn is_outer(&self, slot: Slot) -> bool {
        self.unit.variables[slot as usize].level < self.unit.level
    }

    /// Whether the slot has its value before the body that is being compiled runs.
    fn is_bound_outside(&self, slot: Slot) -> bool {
        self.is_outer(slot) && !self.unit.open.contains(&slot)
    }

    /// Finishes a conjunction: decides which item owns each slot, and reports circular needs.
    pub(super) fn body(&mut self, mut items: Vec<Item>) -> Arc<Body> {
        if self.unit.counters.items > MAX_ITEMS {
            return Arc::default();
        }
        match first_bindings(&items, |slot| self.is_bound_outside(slot)) {
            Ok(owned) => {
                for (item, owns) in items.iter_mut().zip(owned) {
                    item.owns = owns;
                }
            }
            // A variable that nothing binds was reported where it was used.
            Err(_) if has_errors(&self.problems) => {}
            Err(Stuck { index, slot }) => {
                let name = self.unit.variables[slot as usize].name.clone();
                let message = format!("`${name}` is needed to compute itself");
                self.error(
                    items[index].span,
                    message,
                    format!("bind `${name}` in a pattern, or use another variable"),
                );
            }
        }
        limit_counts(&mut items);
        Arc::new(Body { items })
    }

    /// Numbers a clause that binds `gives`, and finds the slots that it needs.
    pub(super) fn item(&mut self, span: Span, clause: Clause, gives: Vec<Slot>) -> Item {
        let mut needs = Vec::new();
        let mut exact = Vec::new();
        match &clause {
            Clause::Bind(_, value, Binding::Implied) if value.as_slot().is_some() => {
                needs.extend(value.slots())
            }
            Clause::Test(value) | Clause::Bind(_, value, _) | Clause::Each(_, value) => {
                needs.extend(value.slots());
                value.exact_slots(&mut exact);
            }
            Clause::Aggregate(aggregate) => {
                needs.extend(aggregate.value.slots());
                exact.extend(aggregate.value.slots());
            }
            // What an inner body needs is added below.
            Clause::Atom(_) | Clause::Exists { .. } | Clause::Or(_) => {}
        }
        let index = self.unit.counters.items;
        self.unit.counters.items += 1;
        let mut item = Item {
            index,
            span,
            clause,
            needs: vec![],
            exact: vec![],
            gives: sorted(gives),
            owns: vec![],
            is_guarded: false,
        };
        for inner in item.bodies().iter().flat_map(|body| &body.items) {
            needs.extend(inner.needs.iter().chain(&inner.gives));
            exact.extend(&inner.exact);
        }
        let is_output =
            |slot: &Slot| matches!(item.clause, Clause::Or(_)) && item.gives.contains(slot);
        let is_input = |slot: &Slot| {
            self.unit.variables[*slot as usize].level <= self.unit.level && !is_output(slot)
        };
        item.needs = sorted(needs.into_iter().filter(is_input));
        item.exact = sorted(exact.into_iter().filter(is_input));
        item
    }

    /// A slot that holds `value`. One that depends only on outer variables is computed outside,
    /// where it can be a key.
    pub(super) fn computed(&mut self, value: Expr, span: Span, items: &mut Vec<Item>) -> Slot {
        let lift = self.unit.level > self.unit.counters.top_level
            && value.slots().next().is_some()
            && value.slots().all(|slot| self.is_bound_outside(slot));
        let slot = self.new_slot();
        let value = Arc::new(value);
        if lift {
            self.unit.variables[slot as usize].level -= 1;
            let item = self.item(span, Clause::Bind(slot, value, Binding::Lifted), vec![slot]);
            self.unit.lifted.push(item);
        } else {
            let clause = Clause::Bind(slot, value, Binding::Written);
            items.push(self.item(span, clause, vec![slot]));
        }
        slot
    }

    /// Compiles an inner body. What is lifted out of it goes to `items`.
    pub(super) fn inner<T>(
        &mut self,
        reason: Keyword,
        items: &mut Vec<Item>,
        inside: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer_lifted = std::mem::take(&mut self.unit.lifted);
        let outer_open = std::mem::take(&mut self.unit.open);
        let result = self.scoped(reason, inside);
        let mut lifted = std::mem::replace(&mut self.unit.lifted, outer_lifted);
        items.append(&mut lifted);
        self.unit.open = outer_open;
        result
    }
}
