//! The condition that finds every time for which one `After` or `Before` may be asked.
//!
//! It is the part of the rule's condition that gives the time its value, and so has at least as many matches
//! as matter. It takes the items that the value comes from, and the patterns and tests that tie those to each
//! other. Any pattern that only hangs on to them is left out, since it would multiply the matches. Finding
//! those is the removal of *ears* from a hypergraph, as in the GYO reduction.

use super::dependencies::first_bindings;
use crate::program::{Aggregate, Atom, Binding, Body, Clause, Condition, Item, Place, Slot};
use crate::value::deep;
use std::sync::Arc;

/// With more items than this, looking for ears would take longer than it can save.
const MOST_PRUNED: usize = 64;

/// The place of an `After` or a `Before` in its condition.
pub(super) struct Site<'b> {
    /// The bodies around it, outermost first.
    bodies: Vec<&'b Body>,
    /// The item that computes its time.
    binding: &'b Item,
}

fn mentioned(item: &Item) -> impl Iterator<Item = Slot> {
    item.needs.iter().chain(&item.gives).copied()
}

fn covers(item: &Item, mut slots: impl Iterator<Item = Slot>) -> bool {
    slots.all(|slot| mentioned(item).any(|own| own == slot))
}

/// Whether the item only rules matches out.
fn is_filter(item: &Item) -> bool {
    matches!(
        item.clause,
        Clause::Test(_) | Clause::Bind(.., Binding::Implied)
    )
}

impl<'b> Site<'b> {
    /// The site of the item with this index.
    pub fn find(body: &'b Body, index: usize) -> Option<Self> {
        let mut site = body.items.iter().find_map(|item| {
            if item.index == index {
                return Some(Self {
                    bodies: Vec::new(),
                    binding: item,
                });
            }
            item.bodies()
                .iter()
                .find_map(|inner| deep(|| Self::find(inner, index)))
        })?;
        site.bodies.insert(0, body);
        Some(site)
    }

    /// The item that gives a slot its value here, with the number of its body.
    fn owner(&self, slot: Slot) -> Option<(usize, &'b Item)> {
        self.bodies
            .iter()
            .enumerate()
            .rev()
            .find_map(|(level, body)| {
                Some((
                    level,
                    body.items.iter().find(|item| item.owns.contains(&slot))?,
                ))
            })
    }

    /// The slots that the time comes from, at any remove.
    pub fn sources(&self) -> Vec<Slot> {
        let mut sources = self.binding.needs.clone();
        let mut done = 0;
        while let Some(&slot) = sources.get(done) {
            done += 1;
            for &needed in self.owner(slot).iter().flat_map(|(_, item)| &item.needs) {
                if !sources.contains(&needed) {
                    sources.push(needed);
                }
            }
        }
        sources
    }

    /// The items of the alarm's condition, in their order.
    fn context(&self) -> Vec<&'b Item> {
        let owners: Vec<_> = self
            .sources()
            .into_iter()
            .filter_map(|slot| self.owner(slot))
            .collect();
        let is_needed = |item: &Item| {
            item.index == self.binding.index
                || owners.iter().any(|(_, own)| own.index == item.index)
        };
        let outermost = owners.iter().map(|&(level, _)| level).min();
        let bodies = &self.bodies[outermost.unwrap_or(self.bodies.len() - 1)..];
        let may_help = |item: &Item| item.atom().is_some() || (is_filter(item) && item.is_pure());
        let all = bodies.iter().flat_map(|body| &body.items);
        let mut items: Vec<&Item> = all
            .filter(|item| is_needed(item) || may_help(item))
            .collect();
        loop {
            let givers = items.iter().filter(|item| !is_filter(item));
            let given: Vec<Slot> = givers.flat_map(|item| item.gives.iter().copied()).collect();
            items.retain(|item| {
                !is_filter(item) || mentioned(item).all(|slot| given.contains(&slot))
            });
            let is_spare =
                |item: &&Item| item.atom().is_some() && !is_needed(item) && is_ear(item, &items);
            let ear = (items.len() <= MOST_PRUNED).then(|| items.iter().position(is_spare));
            match ear.flatten() {
                Some(at) => drop(items.remove(at)),
                None => return items,
            }
        }
    }

    /// The alarm's condition. Its slots are those of the `whole` one.
    pub fn candidates(&self, whole: &Condition) -> Condition {
        let context = self.context();
        let sources = self.sources();
        let mut numbering = Numbering::default();
        let mut items = Vec::new();
        for item in &context {
            let mut copy = numbering.item(item);
            let is_tied = |slot: Slot| {
                let mut others = context.iter().filter(|other| other.index != item.index);
                sources.contains(&slot)
                    || others.any(|other| mentioned(other).any(|own| own == slot))
            };
            // Without the pattern that binds its container, it would range over all containers.
            if let Clause::Atom(atom) = &mut copy.clause
                && let Place::Inside(container) = atom.place
                && !is_tied(container)
                && atom.element != container
                && !atom.columns.contains(&container)
            {
                Arc::get_mut(atom).expect("it is a new copy").place = Place::Anywhere;
                copy.gives.retain(|&slot| slot != container);
            }
            items.push(copy);
        }
        let Ok(owned) = first_bindings(&items, |_| false) else {
            unreachable!("the owner of each slot that an item needs is there");
        };
        for (item, owns) in items.iter_mut().zip(owned) {
            item.owns = owns;
        }
        Condition {
            atoms: numbering.atoms,
            items: numbering.items,
            ..whole.with_items(items)
        }
    }
}

/// Whether one other item has all that this one shares with the others, not counting its own tests.
fn is_ear(item: &Item, items: &[&Item]) -> bool {
    let is_its_own = |other: &Item| is_filter(other) && covers(item, mentioned(other));
    let others = || {
        items
            .iter()
            .filter(|other| other.index != item.index && !is_its_own(other))
    };
    let shared =
        || mentioned(item).filter(|&slot| others().any(|other| covers(other, [slot].into_iter())));
    shared().next().is_none() || others().any(|other| covers(other, shared()))
}

/// Copies items, and numbers their parts from 0 as the network needs.
#[derive(Default)]
struct Numbering {
    atoms: usize,
    items: usize,
    aggregates: usize,
}

fn next(counter: &mut usize) -> usize {
    *counter += 1;
    *counter - 1
}

impl Numbering {
    fn body(&mut self, body: &Body) -> Arc<Body> {
        let items = deep(|| body.items.iter().map(|item| self.item(item)).collect());
        Arc::new(Body { items })
    }

    fn aggregate(&mut self, aggregate: &Aggregate, body: Arc<Body>) -> Arc<Aggregate> {
        Arc::new(Aggregate {
            index: next(&mut self.aggregates),
            body,
            ..aggregate.clone()
        })
    }

    fn item(&mut self, item: &Item) -> Item {
        let clause = match &item.clause {
            Clause::Atom(atom) => Clause::Atom(Arc::new(Atom {
                index: next(&mut self.atoms),
                ..Atom::clone(atom)
            })),
            Clause::Exists {
                negated,
                body,
                count,
            } => {
                let body = self.body(body);
                let count = count
                    .as_ref()
                    .map(|count| self.aggregate(count, body.clone()));
                Clause::Exists {
                    negated: *negated,
                    body,
                    count,
                }
            }
            Clause::Or(branches) => Clause::Or(branches.iter().map(|own| self.body(own)).collect()),
            Clause::Aggregate(aggregate) => {
                let body = self.body(&aggregate.body);
                // The test that lets it stop counting may have been left out.
                let whole = Aggregate {
                    too_many: None,
                    ..Aggregate::clone(aggregate)
                };
                Clause::Aggregate(self.aggregate(&whole, body))
            }
            Clause::Test(_) | Clause::Bind(..) | Clause::Each(..) => item.clause.clone(),
        };
        Item {
            index: next(&mut self.items),
            clause,
            ..item.clone()
        }
    }
}
