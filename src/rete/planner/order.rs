//! Choosing the order of a condition's items, by what each is expected to yield.

use super::{Cost, NARROW, Ordering, Planner, WIDE, key_columns};
use crate::program::{Binding, Clause, Item, Slot};
use crate::rete::constraints::{Constants, Constraints};
use crate::rete::known::Known;
use crate::rete::recursion::Dependence;
use crate::rete::wiring::Wire;

/// With more items than this, the order is chosen without a look at the tests.
const MOST_COMPARED: usize = 32;

impl Cost {
    /// The cost of a pattern with these columns, if the `waiting` tests can narrow it down. Nothing tells
    /// by how much, so it is taken for worse than a good join and better than a bad one.
    pub(super) fn with_tests(
        self,
        columns: &[(Slot, bool)],
        known: &Known,
        waiting: &[&Item],
    ) -> Self {
        if self.rows <= NARROW || waiting.len() > MOST_COMPARED {
            return self;
        }
        let constraints = Constraints::of(columns, known, waiting, Constants::Filter);
        if constraints.are_narrow() {
            Self {
                rows: self.rows.sqrt(),
                connected: true,
            }
        } else if constraints.is_empty() {
            self
        } else {
            Self {
                rows: self.rows / 2.0,
                ..self
            }
        }
    }
}

impl<'i> Ordering<'i> {
    fn add(&mut self, item: &'i Item, rows: f32) {
        self.work += self.rows * (1.0 + rows);
        self.rows *= rows.max(0.1);
        self.items.push((item, rows));
    }
}

impl Planner<'_> {
    pub(super) fn order<'i>(
        &mut self,
        items: &[&'i Item],
        mut known: Known,
        mut first: Option<&'i Item>,
        top: bool,
    ) -> Ordering<'i> {
        let mut waiting = items.to_vec();
        let mut order = Ordering {
            items: Vec::new(),
            work: 0.0,
            rows: 1.0,
        };
        // What blocks a candidate is part of a rank, so the same candidates must reach each
        // blockable item in any plan.
        let blockable_last = !top
            && items
                .iter()
                .any(|item| self.dependence(item) == Dependence::Blockable);
        loop {
            let is_spent = |item: &Item| matches!(item.clause, Clause::Bind(slot, _, Binding::Implied) if known.has(slot));
            waiting.retain(|item| blockable_last || !is_spent(item));
            let forced = first
                .take()
                .and_then(|first| waiting.iter().position(|item| item.index == first.index));
            let chosen = match forced {
                Some(at) if self.seed.is_some() => Some((at, 1.0)),
                Some(at) => Some((at, self.cost(waiting[at], &known, &waiting).rows)),
                None if blockable_last => self.choose_blockable_last(&waiting, &known),
                None => self.choose(&waiting, &known, top),
            };
            let Some((at, rows)) = chosen else {
                return order;
            };
            if top
                && forced.is_none()
                && let Some((item, fewer)) = self.better_source(&waiting, &known, rows)
            {
                known.bind(item.needs.iter().copied(), false);
                order.add(item, fewer);
                continue;
            }
            let item = waiting.remove(at);
            match item.atom().and_then(|atom| self.wire(atom)) {
                Some(wire) => wire
                    .columns
                    .iter()
                    .for_each(|&(slot, owns)| known.bind([slot], owns)),
                None => item
                    .gives
                    .iter()
                    .for_each(|slot| known.bind([*slot], item.owns.contains(slot))),
            }
            order.add(item, rows);
        }
    }

    /// An `Exists` that relates what is known to what is not can list the values for the latter. This gives one
    /// that is expected to list far fewer than `rows`, and how many. It still has its turn as a test.
    fn better_source<'i>(
        &mut self,
        waiting: &[&'i Item],
        known: &Known,
        rows: f32,
    ) -> Option<(&'i Item, f32)> {
        let wiring = self
            .access
            .wiring
            .filter(|_| rows > NARROW && waiting.len() <= MOST_COMPARED)?;
        waiting.iter().find_map(|&item| {
            let Clause::Exists {
                negated: false,
                body,
                ..
            } = &item.clause
            else {
                return None;
            };
            let is_given = |slot: &Slot| {
                body.items
                    .iter()
                    .any(|own| own.atom().is_some() && own.gives.contains(slot))
            };
            let (bound, free): (Vec<Slot>, Vec<Slot>) =
                item.needs.iter().partition(|&&slot| known.has(slot));
            let is_fit = !bound.is_empty()
                && !free.is_empty()
                && free.iter().all(is_given)
                && item.exact.is_empty()
                && item.is_pure()
                && self.dependence(item) == Dependence::None;
            let inner = body
                .items
                .iter()
                .filter(|own| !wiring.absorbed[own.index] && !own.is_guarded);
            let inner: Vec<&Item> = inner.collect();
            let listed = is_fit.then(|| self.order(&inner, known.clone(), None, false).rows)?;
            (2.0 * listed < rows).then_some((item, listed))
        })
    }

    /// The best item that cannot be blocked, or else the first that can, in the order of the text.
    fn choose_blockable_last(&mut self, waiting: &[&Item], known: &Known) -> Option<(usize, f32)> {
        let mut others = waiting.to_vec();
        others.retain(|item| self.dependence(item) != Dependence::Blockable);
        match self.choose(&others, known, false) {
            Some((at, rows)) => Some((
                waiting
                    .iter()
                    .position(|item| item.index == others[at].index)?,
                rows,
            )),
            None => Some((waiting.iter().position(|item| known.allows(item))?, 1.0)),
        }
    }

    fn choose(&mut self, waiting: &[&Item], known: &Known, top: bool) -> Option<(usize, f32)> {
        let ready = || {
            waiting
                .iter()
                .copied()
                .enumerate()
                .filter(|(_, item)| known.allows(item))
        };
        let is_cheap = |item: &Item| matches!(item.clause, Clause::Test(_) | Clause::Bind(..));
        let is_filter = |item: &Item| match item.clause {
            Clause::Exists { .. } => true,
            Clause::Or(_) | Clause::Each(..) => item.gives.iter().all(|&slot| known.has(slot)),
            Clause::Atom(_) | Clause::Test(_) | Clause::Bind(..) | Clause::Aggregate(_) => false,
        };
        if let Some((at, _)) = ready()
            .find(|(_, item)| is_cheap(item))
            .or_else(|| ready().find(|(_, item)| is_filter(item)))
        {
            return Some((at, 1.0));
        }
        let costs: Vec<(usize, Cost)> = ready()
            .map(|(at, item)| (at, self.cost(item, known, waiting)))
            .collect();
        let cheapest = |costs: &mut dyn Iterator<Item = &(usize, Cost)>| {
            costs.copied().min_by(|a, b| {
                a.1.is_cross_product()
                    .cmp(&b.1.is_cross_product())
                    .then(a.1.rows.total_cmp(&b.1.rows))
            })
        };
        let best = cheapest(&mut costs.iter())?;
        let sorted_by = self
            .sorted_by
            .filter(|&slot| top && !known.has(slot) && best.1.rows > WIDE);
        let sorts = |entry: &&(usize, Cost)| {
            let binds_key = waiting[entry.0].atom().is_some()
                && sorted_by.is_some_and(|slot| waiting[entry.0].gives.contains(&slot));
            binds_key && (entry.1.connected || !best.1.connected)
        };
        let (at, cost) = cheapest(&mut costs.iter().filter(sorts)).unwrap_or(best);
        Some((at, cost.rows))
    }

    /// How many rows a probe on these columns is likely to find.
    fn estimate(&mut self, item: &Item, wire: &Wire, key: &[usize]) -> f32 {
        const GROWN: usize = 1000;
        let memory = &mut self.alpha.memories[wire.memory as usize];
        let is_yet_to_grow = self.supposes_growth && memory.live < GROWN;
        match key {
            _ if !is_yet_to_grow => memory.estimate(key, self.heap),
            _ if item.is_single() || memory.live == 1 => 0.5,
            [] => GROWN as f32,
            [0, ..] => 1.0,
            _ => 1.0 + 3.0 / key.len() as f32,
        }
    }

    fn cost(&mut self, item: &Item, known: &Known, waiting: &[&Item]) -> Cost {
        match &item.clause {
            Clause::Atom(atom) => match self.wire(atom) {
                Some(wire) => {
                    let key = key_columns(&wire.columns, known, atom.place.slot().is_some());
                    let rows = self.estimate(item, wire, &key);
                    let cost = Cost {
                        rows,
                        connected: !key.is_empty(),
                    };
                    cost.with_tests(&wire.columns, known, waiting)
                }
                None => self.direct_cost(item, atom, known, waiting),
            },
            Clause::Or(branches) => branches.iter().fold(
                Cost {
                    rows: 0.0,
                    connected: true,
                },
                |sum, branch| {
                    let costs = branch
                        .items
                        .iter()
                        .filter(|inner| inner.atom().is_some())
                        .map(|inner| self.cost(inner, known, &[]));
                    let least = costs
                        .min_by(|a, b| a.rows.total_cmp(&b.rows))
                        .unwrap_or(Cost {
                            rows: 1.0,
                            connected: true,
                        });
                    Cost {
                        rows: sum.rows + least.rows,
                        connected: sum.connected && least.connected,
                    }
                },
            ),
            Clause::Each(..) => Cost {
                rows: 8.0,
                connected: true,
            },
            Clause::Test(_) | Clause::Bind(..) | Clause::Exists { .. } | Clause::Aggregate(_) => {
                Cost {
                    rows: 1.05,
                    connected: true,
                }
            }
        }
    }
}
