//! Follows a change inside `Not` or an aggregate through the tests that relate it to the patterns outside.
//!
//! In `$v = Vertex(score=$s), Not(Vertex(score=$t), Test($t > $s))` the inner pattern shares no variable
//! with the outer, so a new score could concern any match. A *widened* [tracer](super::tracer) joins the
//! outer pattern too, and gives just the rows that pass the tests.
//!
//! That can still be half of them. So where it can, the trace goes outward from the changed row, and stops
//! at the first row that is [saturated](super::saturation) both before and after the change.

use super::constraints::{Constants, Constraints};
use super::known::Known;
use super::saturation::{Enough, Saturation};
use super::wiring::Wiring;
use crate::program::{Binding, Body, Clause, Item, Slot};

#[derive(Clone)]
pub(super) struct Widening {
    /// The outer atom.
    pub atom: usize,
    /// What saturates an outer row, if the trace may stop there.
    pub saturation: Option<Enough>,
}

/// A changed row's way out, as far as shared variables lead.
pub(super) struct Trace<'a> {
    pub wiring: &'a Wiring,
    /// The watched body, and the item of it that the row is inside.
    pub body: &'a Body,
    pub outer: &'a Item,
    /// From that item's body down to the row's.
    pub around: &'a [&'a Body],
    /// The indexes of the items to join, and the outer slots that they bind.
    pub path: &'a mut Vec<usize>,
    pub outputs: &'a mut Vec<Slot>,
}

impl<'a> Trace<'a> {
    fn columns(&self, item: &Item) -> &'a [(Slot, bool)] {
        item.atom()
            .map_or(&[], |atom| &self.wiring.wires[atom.index].columns)
    }

    /// The tests around the row, and what computes values for them.
    fn links(&self) -> Vec<&'a Item> {
        let computes = |item: &&Item| match item.clause {
            Clause::Bind(.., binding) => binding != Binding::Implied,
            _ => matches!(item.clause, Clause::Each(..)),
        };
        let inner = self.around.iter().flat_map(|body| &body.items);
        let inner = inner.filter(|item| computes(item) || matches!(item.clause, Clause::Test(_)));
        let all = inner.chain(self.body.items.iter().filter(computes));
        all.filter(|item| !self.wiring.absorbed[item.index] && item.is_pure())
            .collect()
    }

    /// If the path leads through several inner patterns to variables that one outer pattern has together,
    /// adds that too. The planner can then go round the cycle the cheaper way.
    pub fn close_cycle(&mut self) {
        let has_all = |item: &&Item| {
            let columns = self.columns(item);
            self.outputs
                .iter()
                .all(|&slot| columns.iter().any(|own| own.0 == slot))
        };
        let mut inside = self
            .outer
            .walk()
            .filter(|item| self.path.contains(&item.index));
        if !inside.any(|item| has_all(&item)) {
            let top = self.body.items.iter().find(has_all);
            self.path.extend(top.map(|item| item.index));
        }
    }

    /// Adds an outer pattern to the path, if the tests narrow one down.
    pub fn widen(&mut self) -> Option<Widening> {
        let links = self.links();
        let is_needed = |slot: Slot| links.iter().any(|link| link.needs.contains(&slot));
        let tops = || self.body.items.iter().filter(|item| item.atom().is_some());
        let singles: Vec<&Item> = tops()
            .filter(|item| {
                item.is_single() && self.columns(item).iter().any(|own| is_needed(own.0))
            })
            .collect();
        let has = |item: &Item, slot: Slot| self.columns(item).iter().any(|own| own.0 == slot);
        let is_narrowed = |top: &&Item| {
            let mut known = Known::new(frame_of(self.body));
            let inside = self
                .outer
                .walk()
                .filter(|item| self.path.contains(&item.index));
            let others = singles
                .iter()
                .copied()
                .filter(|item| item.index != top.index);
            for &(slot, owns) in inside.chain(others).flat_map(|item| self.columns(item)) {
                known.bind([slot], owns);
            }
            // Without the shared variables, the tests would find more rows than those alone do.
            self.outputs.iter().all(|&slot| has(top, slot))
                && !Constraints::of(self.columns(top), &known, &links, Constants::Filter).is_empty()
        };
        let top = tops()
            .filter(is_narrowed)
            .min_by_key(|top| top.is_single())?;
        let atom = top.atom()?;
        let saturation = self.saturation();
        let needed = self
            .outer
            .needs
            .iter()
            .copied()
            .filter(|&slot| has(top, slot));
        let mut outputs: Vec<Slot> = needed.chain([atom.element]).collect();
        outputs.sort_unstable();
        outputs.dedup();
        *self.outputs = outputs;
        let added = links.iter().chain(&singles).chain([&top]);
        self.path.extend(added.map(|item| item.index));
        Some(Widening {
            atom: atom.index,
            saturation,
        })
    }

    /// What saturates the outer item, if a trace can stop at that.
    fn saturation(&self) -> Option<Enough> {
        let is_free =
            |slot: Slot| self.outer.needs.contains(&slot) && !self.outputs.contains(&slot);
        let enough = Saturation::of(self.outer, is_free)?.enough;
        let inside = || {
            self.outer
                .walk()
                .filter(|item| self.path.contains(&item.index))
        };
        let is_of_path =
            |slot: Slot| inside().any(|item| self.columns(item).contains(&(slot, true)));
        let has_value = self
            .outer
            .expression()
            .is_none_or(|value| value.slots().all(is_of_path));
        let is_plain = self.outer.exact.iter().all(|&slot| is_free(slot));
        (self.around.len() == 1 && has_value && is_plain).then_some(enough)
    }
}

/// One more than the highest slot that a body mentions.
fn frame_of(body: &Body) -> usize {
    let slots = body
        .walk()
        .flat_map(|item| item.needs.iter().chain(&item.gives));
    slots.max().map_or(0, |&slot| slot as usize + 1)
}
