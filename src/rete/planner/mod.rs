//! Puts a condition in order. Filters run as soon as they can; then comes the pattern that is
//! expected to yield the fewest rows, and never one that is unconnected to what is bound while a
//! connected one remains.

mod direct;
mod order;
mod scans;
mod selections;

use super::alpha::Alpha;
use super::known::Known;
use super::plan::{Inquiry, Plan, Shortcut, Step};
use super::recursion::{Dependence, Ranking, Recursion};
use super::table::{Columns, Table};
use super::wiring::{Wire, Wiring};
use crate::program::{Atom, Body, Clause, Fold, Item, Slot};
use crate::value::{Heap, deep};
use selections::shortcut;

/// Up to this many items, every pattern is tried as the first.
const EXHAUSTIVE: usize = 12;
/// A scan that yields more than this is worth doing in sorted order.
const WIDE: f32 = 6.0;

/// A scan that is expected to yield no more than this gets no selection.
const NARROW: f32 = if cfg!(debug_assertions) { 1.0 } else { 12.0 };

/// A memory with more rows than this does not stay in the cache.
const LARGE: usize = 16_384;

/// How atoms get at their elements.
pub(super) struct Access<'a> {
    /// An atom that has no wire walks the graph where something is known.
    pub wiring: Option<&'a Wiring>,
    /// For a lookup: how it is used, and the list of the memories that its plan takes out.
    pub lookup: Option<(Usage, &'a mut Vec<u32>)>,
}

impl<'a> Access<'a> {
    pub fn wired(wiring: &'a Wiring) -> Self {
        Self {
            wiring: Some(wiring),
            lookup: None,
        }
    }

    fn usage(&self) -> Option<Usage> {
        self.lookup.as_ref().map(|lookup| lookup.0)
    }
}

/// How often a plan that walks the graph will run.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Usage {
    Once,
    InOneTransaction,
    Lasting,
}

/// An item's expected yield, and whether it uses something that is bound.
#[derive(Clone, Copy)]
struct Cost {
    rows: f32,
    connected: bool,
}

impl Cost {
    fn is_cross_product(self) -> bool {
        !self.connected && self.rows > 1.0
    }
}

/// Where in a plan an item has its turn.
#[derive(Clone, Copy)]
pub(super) struct Turn<'i> {
    pub top: bool,
    /// The rows that it is expected to yield.
    pub rows: f32,
    /// The items after it that are no patterns.
    pub later: &'i [&'i Item],
}

struct Ordering<'i> {
    items: Vec<(&'i Item, f32)>,
    work: f32,
    rows: f32,
}

pub(super) struct Planner<'a> {
    alpha: &'a mut Alpha,
    heap: &'a Heap,
    access: Access<'a>,
    /// The atom whose row is given.
    pub seed: Option<usize>,
    /// The slot of the first `OrderBy` key.
    pub sorted_by: Option<Slot>,
    /// The plan will run once, over everything.
    pub in_bulk: bool,
    /// A scan with one limit is to go outward from that, in order.
    pub must_sort: bool,
    /// The plan is to be shown, as it will be once the memories that are small have grown.
    pub supposes_growth: bool,
    /// The step to be emitted next may run more than once in a run of the plan.
    is_in_loop: bool,
    /// The value of a `Min` or a `Max` that keeps no groups, until its first scan has been planned.
    extreme: Option<Slot>,
}

impl<'a> Planner<'a> {
    pub fn new(alpha: &'a mut Alpha, heap: &'a Heap, access: Access<'a>) -> Self {
        Self {
            alpha,
            heap,
            access,
            seed: None,
            sorted_by: None,
            in_bulk: false,
            must_sort: false,
            supposes_growth: false,
            is_in_loop: false,
            extreme: None,
        }
    }

    pub(super) fn wire(&self, atom: &Atom) -> Option<&'a Wire> {
        let wire = &self.access.wiring?.wires[atom.index];
        (!wire.columns.is_empty()).then_some(wire)
    }

    pub(super) fn size(&self, wire: &Wire) -> usize {
        self.alpha.memories[wire.memory as usize].live
    }

    pub(super) fn table(&mut self, memory: usize) -> &mut Table {
        &mut self.alpha.memories[memory].table
    }

    fn recursion(&self) -> Option<&'a Recursion> {
        Some(&self.access.wiring?.recursion)
    }

    fn dependence(&self, item: &Item) -> Dependence {
        self.recursion()
            .map_or(Dependence::None, |recursion| recursion.dependence(item))
    }

    /// An aggregate with a threshold is ranked by a step of its own.
    fn ranking(&self, item: &Item) -> Ranking {
        let recursion = self
            .recursion()
            .filter(|recursion| recursion.threshold(item).is_none());
        recursion.map_or(Ranking::Unranked, |recursion| recursion.ranking(item))
    }

    pub fn plan(mut self, items: &[&Item], known: Known) -> Plan {
        let (steps, yield_estimate) = self.steps(items, known, true);
        let inner = items
            .iter()
            .flat_map(|item| item.bodies())
            .flat_map(|body| body.walk());
        let atoms = items.iter().copied().chain(inner).filter_map(Item::atom);
        let memories = atoms
            .filter(|atom| Some(atom.index) != self.seed)
            .filter_map(|atom| self.wire(atom));
        let assume = |wire: &Wire| {
            Plan::assumption(
                wire.memory as usize,
                self.alpha.memories[wire.memory as usize].live,
            )
        };
        Plan {
            assumptions: memories.map(assume).collect(),
            steps,
            yield_estimate,
        }
    }

    fn inner(&mut self, body: &Body, known: Known) -> Vec<Step> {
        deep(|| {
            self.steps(&body.items.iter().collect::<Vec<_>>(), known, false)
                .0
        })
    }

    fn steps(&mut self, items: &[&Item], mut known: Known, top: bool) -> (Vec<Step>, f32) {
        let wiring = self.access.wiring;
        let is_absorbed = |item: &Item| wiring.is_some_and(|wiring| wiring.absorbed[item.index]);
        let items: Vec<&Item> = items
            .iter()
            .copied()
            .filter(|item| !is_absorbed(item) && !item.is_guarded)
            .collect();
        let is_seed = |item: &&Item| {
            top && item
                .atom()
                .is_some_and(|atom| Some(atom.index) == self.seed)
        };
        let mut best = self.order(
            &items,
            known.clone(),
            items.iter().copied().find(is_seed),
            top,
        );
        if top
            && self.seed.is_none()
            && self.sorted_by.is_none()
            && items.len() <= EXHAUSTIVE
            && best.work > 16.0
        {
            for &first in items.iter().filter(|item| item.atom().is_some()) {
                let other = self.order(&items, known.clone(), Some(first), top);
                if other.work < 0.5 * best.work {
                    best = other;
                }
            }
        }
        if top && self.in_bulk {
            // Matches that come in the order of the largest memory are fired without a cache miss
            // each.
            let size = |item: &Item| {
                item.atom()
                    .and_then(|atom| self.wire(atom))
                    .map(|wire| self.alpha.memories[wire.memory as usize].live)
            };
            let largest = items
                .iter()
                .copied()
                .max_by_key(|item| size(item))
                .filter(|item| size(item) > Some(LARGE));
            let sequential =
                largest.map(|first| self.order(&items, known.clone(), Some(first), top));
            best = sequential
                .filter(|other| other.work < 3.0 * best.work)
                .unwrap_or(best);
        }
        let mut steps = Vec::new();
        self.emit_all(best.items, &items, &mut known, top, &mut steps);
        for item in items {
            if let Some(threshold) = self
                .recursion()
                .and_then(|recursion| recursion.threshold(item))
                && let Some(aggregate) = item.aggregate()
            {
                let inner = self.inner(&aggregate.body, known.clone());
                steps.push(Step::Passing {
                    aggregate: aggregate.clone(),
                    steps: inner,
                    threshold: threshold.clone(),
                });
            }
        }
        self.mark_scouted(&mut steps);
        (steps, best.rows)
    }

    /// Emits the steps of items that are in order, each with the rows that it is expected to yield.
    /// They are among `all`, which may have others that can never run in this plan.
    fn emit_all(
        &mut self,
        mut waiting: Vec<(&Item, f32)>,
        all: &[&Item],
        known: &mut Known,
        top: bool,
        steps: &mut Vec<Step>,
    ) {
        let was_in_loop = self.is_in_loop;
        let mut later: Vec<&Item> = all
            .iter()
            .copied()
            .filter(|item| item.atom().is_none())
            .collect();
        while let Some(&(item, rows)) = waiting.first() {
            later.retain(|other| other.index != item.index);
            let positions = self.rivals(&waiting, known);
            if positions.len() > 1 {
                let rivals: Vec<&Item> = positions.iter().map(|&at| waiting[at].0).collect();
                self.emit_ways(&rivals, known, top, steps);
            } else {
                self.emit(
                    item,
                    known,
                    Turn {
                        top,
                        rows,
                        later: &later,
                    },
                    steps,
                );
            }
            for position in positions.into_iter().rev() {
                waiting.remove(position);
            }
            self.is_in_loop |= matches!(
                item.clause,
                Clause::Atom(_) | Clause::Each(..) | Clause::Or(_)
            );
        }
        self.is_in_loop = was_in_loop;
    }

    /// Tells each scan how far ahead a scout should go: up to the last probe of a large memory that it
    /// can reach.
    fn mark_scouted(&self, steps: &mut [Step]) {
        let mut reach = 0;
        for step in steps.iter_mut().rev() {
            let probed = step.probe().map(|scan| &self.alpha.memories[scan.memory]);
            let is_large = probed.is_some_and(|memory| memory.table.is_large());
            let is_passable =
                probed.is_some() || matches!(step, Step::Test(_) | Step::Exists { .. });
            if let Step::Seed(scan) | Step::Scan(scan) = step {
                scan.scouted = reach;
            }
            reach = if is_large || (is_passable && reach > 0) {
                reach + 1
            } else {
                0
            };
        }
    }

    pub(super) fn emit(
        &mut self,
        item: &Item,
        known: &mut Known,
        turn: Turn<'_>,
        steps: &mut Vec<Step>,
    ) {
        let output =
            |known: &mut Known, column, slot| known.output(column, slot, item.owns.contains(&slot));
        let ranking = self.ranking(item);
        steps.push(match &item.clause {
            Clause::Atom(atom) => match self.wire(atom) {
                Some(wire) => self.scan(item, atom, wire, known, turn),
                None => return self.emit_direct(item, atom, known, turn.later, steps),
            },
            Clause::Test(test) => Step::Test(test.clone()),
            Clause::Bind(slot, value, binding) => {
                Step::Bind(value.clone(), output(known, 0, *slot), *binding)
            }
            Clause::Each(slot, list) => Step::Each(list.clone(), output(known, 0, *slot)),
            // It comes before its turn to list values, as an `Or` of one branch would.
            Clause::Exists { body, .. } if !known.allows(item) => {
                let branches = vec![self.inner(body, known.clone())];
                let free: Vec<Slot> = item
                    .needs
                    .iter()
                    .copied()
                    .filter(|&slot| !known.has(slot))
                    .collect();
                let outputs = free
                    .into_iter()
                    .enumerate()
                    .map(|(column, slot)| known.output(column, slot, false));
                Step::Or {
                    branches,
                    outputs: outputs.collect(),
                    ranking,
                }
            }
            Clause::Exists {
                negated,
                body,
                count,
            } => Step::Exists {
                item: item.index,
                negated: *negated,
                count: count.clone(),
                steps: self.inner(body, known.clone()),
                ranking,
                inquiry: self.inquiry(item),
            },
            Clause::Aggregate(aggregate) => {
                let inquiry = self.inquiry(item);
                let is_extreme = matches!(aggregate.fold, Fold::Min | Fold::Max);
                let value = aggregate.value.as_slot();
                self.extreme = value.filter(|_| is_extreme && inquiry.is_some());
                let mut steps = self.inner(&aggregate.body, known.clone());
                self.extreme = None;
                Step::Aggregate {
                    aggregate: aggregate.clone(),
                    shortcut: match inquiry {
                        Some(_) => shortcut(aggregate, &mut steps),
                        None => Shortcut::None,
                    },
                    inquiry,
                    steps,
                    output: output(known, 0, aggregate.result),
                    ranking,
                }
            }
            Clause::Or(branches) => {
                let mut inside = known.clone();
                item.gives
                    .iter()
                    .for_each(|&slot| inside.forget_representation(slot));
                let branches = branches
                    .iter()
                    .map(|branch| self.inner(branch, inside.clone()))
                    .collect();
                let outputs = item
                    .gives
                    .iter()
                    .enumerate()
                    .map(|(column, &slot)| output(known, column, slot))
                    .collect();
                Step::Or {
                    branches,
                    outputs,
                    ranking,
                }
            }
        });
    }

    /// `None` if the item's result has a rank, is kept up to date in groups, or may differ when it is
    /// asked for again.
    fn inquiry(&self, item: &Item) -> Option<Box<Inquiry>> {
        let has_groups = self.access.lookup.is_none()
            && item
                .aggregate()
                .is_some_and(|aggregate| aggregate.groups_itself);
        if has_groups || self.dependence(item) != Dependence::None || !item.is_pure() {
            return None;
        }
        let wires = item.walk().filter_map(|inner| self.wire(inner.atom()?));
        Some(Box::new(Inquiry {
            item: item.index,
            inputs: item.needs.clone(),
            memories: wires.map(|wire| wire.memory as usize).collect(),
        }))
    }
}

/// The bound columns; but the element, with its container, is key enough.
fn key_columns(columns: &[(Slot, bool)], known: &Known, has_container: bool) -> Columns {
    let useful = if known.has(columns[0].0) {
        1 + usize::from(has_container)
    } else {
        columns.len()
    };
    (0..useful)
        .filter(|&column| known.has(columns[column].0))
        .collect()
}
