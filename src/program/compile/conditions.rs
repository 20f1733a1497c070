//! Compiles a whole condition: its body, its `OrderBy`, and what the engine must know about it.

use super::bodies::{MAX_ITEMS, sorted};
use super::scope::Scope;
use super::{Compiler, Counters};
use crate::program::{Body, CompiledQuery, Condition, Field, Item, Kinds, OrderKey, Slot};
use crate::syntax::{Keyword, Span, Term};
use crate::value::Value;
use smol_str::SmolStr;
use std::sync::Arc;

impl Compiler<'_> {
    /// Compiles conditions that stand on their own: a query, or an `Expect`.
    pub fn query(&mut self, terms: &[Term], parameters: &[(SmolStr, Value)]) -> CompiledQuery {
        let given = self.begin_with(parameters);
        for term in terms.iter().filter(|term| term.key().is_some()) {
            self.refuse_label(term);
        }
        let condition = self.condition_of(terms, Span::default(), None, Scope::of(None));
        CompiledQuery {
            condition,
            given,
            constants: std::mem::take(&mut self.unit.constants),
        }
    }

    /// Compiles a `Condition(…)` or `StartCondition(…)`. Its variables stay visible at the present
    /// level.
    pub(super) fn condition(
        &mut self,
        term: Option<&Term>,
        order: Option<&Term>,
        scope: Scope<'_>,
    ) -> Arc<Condition> {
        let Some(term) = term else {
            return self.condition_of(&[], Span::default(), order, scope);
        };
        self.check_keys(term);
        let scope = match term.argument("WorkMetagraph") {
            Some(container) => self.scope(container, &mut Vec::new()),
            None => scope,
        };
        self.condition_of(term.arguments(), term.span, order, scope)
    }

    fn condition_of(
        &mut self,
        terms: &[Term],
        span: Span,
        order: Option<&Term>,
        scope: Scope<'_>,
    ) -> Arc<Condition> {
        self.unit.counters = Counters {
            top_level: self.unit.level,
            ..Counters::default()
        };
        let first_slot = self.unit.variables.len() as Slot;
        let first_name = self.unit.declared.len();
        let items = self.conjunction(terms.iter().filter(|term| term.key().is_none()), scope);
        let body = self.body(items);
        let order = order.map(|order| self.order(order)).unwrap_or_default();
        if self.unit.counters.items > MAX_ITEMS {
            self.error(
                span,
                format!("this condition has more than {MAX_ITEMS} parts"),
                "split it into several rules",
            );
        }
        let used = body
            .items
            .iter()
            .flat_map(|item| item.needs.iter().chain(&item.gives))
            .copied();
        let given = sorted(used.filter(|&slot| slot < first_slot));
        self.note_existing(&body);
        let asks_state = body
            .walk()
            .filter_map(Item::atom)
            .any(|atom| atom.pattern.kinds == Kinds::NODES);
        let named = |name: &SmolStr| (name.clone(), self.unit.visible[name]);
        Arc::new(Condition {
            id: Condition::new_id(),
            variables: self.unit.declared[first_name..].iter().map(named).collect(),
            names: self
                .unit
                .variables
                .iter()
                .map(|variable| variable.name.clone())
                .collect(),
            frame: self.unit.variables.len(),
            work: if let Scope::Fixed(place) = scope {
                Some(place)
            } else {
                None
            },
            asks_state,
            is_constraint: false,
            alarms: Vec::new(),
            atoms: self.unit.counters.atoms,
            items: self.unit.counters.items,
            body,
            order,
            given,
        })
    }

    /// Notes the slots whose elements exist whenever the body holds: what its patterns match, the
    /// ends of those, and their containers.
    fn note_existing(&mut self, body: &Body) {
        let existing = &mut self.unit.existing;
        for atom in body.atoms() {
            for (field, &slot) in atom.pattern.columns.iter().zip(&atom.columns) {
                if matches!(field, Field::From | Field::To) {
                    existing.push(slot);
                }
            }
            existing.push(atom.element);
            existing.extend(atom.place.slot());
        }
    }

    fn order(&mut self, order: &Term) -> Vec<OrderKey> {
        let key = |term: &Term| match term.arguments() {
            [inner] if term.is(Keyword::Desc) => OrderKey {
                value: self.plain_operand(inner),
                descending: true,
            },
            _ => OrderKey {
                value: self.plain_operand(term),
                descending: false,
            },
        };
        order.arguments().iter().map(key).collect()
    }
}
