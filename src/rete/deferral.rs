//! Keeps a change to a counter from making a rule search afresh.
//!
//! A *counter* is a pattern with few rows, or an aggregate or a `Not` with no inputs, that only tests and
//! computed values read: the next number, or the idle workers. A new row of it matches with all the rest, so
//! the rule searches all that again. That is cheap, unless each search has to pass over all that is done already, or to sort all
//! that waits.
//!
//! Once such searches have cost enough, the counter and what reads it are *deferred*. The rule then
//! searches for matches of the other items, and evaluates the deferred ones when such a match has its turn.
//! After a change to the counter the search goes on, and only the matches that have had their turn need
//! another. If a test turns most of them down time after time, the rule goes back to searching afresh.

use super::fired::{Fired, still_holds};
use super::memory::NOW;
use super::ordered::Pending;
use super::watch::{Context, Entry, Watch};
use super::wiring::Wiring;
use crate::program::{Clause, Condition, Item, Slot};
use crate::value::Marks;

/// A search afresh that looks at no more rows than this costs no rent.
const CHEAP: u64 = if cfg!(debug_assertions) { 0 } else { 24 };
const FIRST_PRICE: u64 = if cfg!(debug_assertions) { 2 } else { 2048 };
/// Deferring has paid if it has lasted through this many changes.
const LASTING: u64 = 8;
const MOST_ITEMS: usize = 64;
/// A pattern with more rows than this is not deferred.
const MOST_ROWS: usize = 64;

/// The indexes of these items, and of those that read them. `None` if they cannot be deferred.
fn with_readers(counters: &[usize], condition: &Condition, wiring: &Wiring) -> Option<Vec<usize>> {
    let slots_of = |item: &Item| -> Vec<Slot> {
        let columns = item
            .atom()
            .map_or(&[][..], |atom| &wiring.wires[atom.index].columns);
        columns
            .iter()
            .map(|column| column.0)
            .chain(item.gives.iter().copied())
            .collect()
    };
    let (mut deferred, mut searched): (Vec<&Item>, Vec<&Item>) = condition
        .body
        .items
        .iter()
        .partition(|item| counters.contains(&item.index));
    let mut slots: Vec<Slot> = deferred.iter().copied().flat_map(slots_of).collect();
    let reads = |item: &Item, slots: &[Slot]| {
        item.needs
            .iter()
            .chain(&slots_of(item))
            .any(|slot| slots.contains(slot))
    };
    while let Some(at) = searched.iter().position(|item| reads(item, &slots)) {
        let reader = searched.remove(at);
        if !matches!(reader.clause, Clause::Test(_) | Clause::Bind(..)) || !reader.is_pure() {
            return None;
        }
        slots.extend(&reader.gives);
        deferred.push(reader);
    }
    let mut ordered_by = condition.order.iter().flat_map(|key| key.value.slots());
    let is_sound = searched.iter().any(|item| item.atom().is_some())
        && !ordered_by.any(|slot| slots.contains(&slot));
    is_sound.then(|| deferred.iter().map(|item| item.index).collect())
}

/// The state of a rule while it defers.
#[derive(Clone, Default)]
struct Deferring {
    counters: Vec<usize>,
    /// The matches that have had their turn since a counter last changed.
    tried: Vec<Pending>,
    /// For a rule with no order: those that are to have another.
    again: Vec<Pending>,
    changes: u64,
    /// Counts the turns that came to nothing.
    waste: u64,
}

#[derive(Clone)]
pub(super) struct Deferral {
    /// By top atom, and by position in the body: the index of the item, if that can be a counter.
    by_top: Vec<Option<usize>>,
    by_position: Vec<Option<usize>>,
    /// The counters that have made the rule search afresh, and whether one has done so last.
    blamed: Vec<usize>,
    is_to_blame: bool,
    rent: u64,
    price: u64,
    deferring: Option<Deferring>,
}

/// What has changed for all matches at once.
#[derive(Clone, Copy)]
pub(super) enum Shared {
    /// The rows of the atom with this position among the top ones.
    Row(usize),
    /// The result of the item with this position in the body.
    Result(usize),
}

/// What the deferred items have made of a match of the others.
pub(super) enum Turn {
    Nothing,
    /// The search stands on an unfired match. If they may make more, this has what needs another turn.
    Match(Option<Pending>),
}

impl Deferral {
    /// `None` if the condition has nothing that could be deferred.
    pub fn new(condition: &Condition, wiring: &Wiring) -> Option<Box<Self>> {
        let items = &condition.body.items;
        if !(2..=MOST_ITEMS).contains(&items.len()) {
            return None;
        }
        let as_counter = |item: &Item| {
            let has_one_match = match item.clause {
                Clause::Atom(_) => true,
                Clause::Aggregate(_) | Clause::Exists { .. } => {
                    item.needs.is_empty() && item.is_pure()
                }
                Clause::Test(_) | Clause::Bind(..) | Clause::Each(..) | Clause::Or(_) => false,
            };
            (has_one_match && with_readers(&[item.index], condition, wiring).is_some())
                .then_some(item.index)
        };
        let by_position: Vec<Option<usize>> = items.iter().map(as_counter).collect();
        let tops = items
            .iter()
            .zip(&by_position)
            .filter(|(item, _)| item.atom().is_some());
        let by_top = tops.map(|(_, &counter)| counter).collect();
        by_position.iter().any(Option::is_some).then(|| {
            Box::new(Self {
                by_top,
                by_position,
                blamed: Vec::new(),
                is_to_blame: false,
                rent: 0,
                price: FIRST_PRICE,
                deferring: None,
            })
        })
    }

    #[inline]
    pub fn is_deferring(&self) -> bool {
        self.deferring.is_some()
    }

    fn counter(&self, shared: Shared) -> Option<usize> {
        match shared {
            Shared::Row(top) => self.by_top[top],
            Shared::Result(position) => self.by_position[position],
        }
    }

    pub fn is_deferred(&self, shared: Shared) -> bool {
        let counters = self.deferring.as_ref().map(|deferring| &deferring.counters);
        counters
            .zip(self.counter(shared))
            .is_some_and(|(all, counter)| all.contains(&counter))
    }

    /// Takes in a change. If that is to a deferred counter, this gives the matches that need another
    /// turn. If not, the rule must search for what is new.
    pub fn note_change(&mut self, shared: Shared) -> Option<Vec<Pending>> {
        let counter = self.counter(shared)?;
        if let Some(deferring) = self
            .deferring
            .as_mut()
            .filter(|own| own.counters.contains(&counter))
        {
            deferring.changes += 1;
            return Some(std::mem::take(&mut deferring.tried));
        }
        self.is_to_blame = true;
        if !self.blamed.contains(&counter) {
            self.blamed.push(counter);
        }
        None
    }

    /// For a rule with no order: keeps matches until its search has no others.
    pub fn put_back(&mut self, matches: Vec<Pending>) {
        if let Some(deferring) = &mut self.deferring {
            deferring.again.extend(matches);
        }
    }

    pub fn take_back(&mut self) -> Option<Pending> {
        self.deferring.as_mut()?.again.pop()
    }

    /// Before a search afresh: decides what it defers.
    pub fn begin(&mut self, watch: &mut Watch, context: &Context<'_, '_>) {
        self.end();
        if self.rent < self.price {
            return watch.defer(&[]);
        }
        let has_few_rows =
            |atom: usize| context.alpha.memories[context.memory(atom)].live <= MOST_ROWS;
        let items = context.condition.body.items.iter();
        let counters: Vec<usize> = items
            .filter(|item| self.blamed.contains(&item.index))
            .filter(|item| item.atom().is_none_or(|atom| has_few_rows(atom.index)))
            .map(|item| item.index)
            .collect();
        let deferred =
            with_readers(&counters, context.condition, context.wiring).unwrap_or_default();
        watch.defer(&deferred);
        if deferred.is_empty() {
            self.price = std::mem::take(&mut self.rent).saturating_mul(2);
        }
        self.deferring = (!deferred.is_empty()).then(|| Deferring {
            counters,
            ..Deferring::default()
        });
    }

    /// Whether the next search has a part in deciding what is deferred, or defers something.
    #[inline]
    pub fn is_concerned(&self) -> bool {
        self.is_to_blame || self.is_deferring()
    }

    /// Whether it is worth searching afresh in order to defer.
    pub fn is_due(&self) -> bool {
        !self.is_deferring() && self.rent >= self.price
    }

    /// Counts the rows that a search after a change to a counter has looked at.
    pub fn pay_rent(&mut self, rows: u64) {
        if std::mem::take(&mut self.is_to_blame) && rows > CHEAP && !self.is_deferring() {
            self.rent += rows;
        }
    }

    /// Stops deferring. If that has not paid, the next attempt has to wait longer.
    pub fn end(&mut self) {
        if let Some(deferring) = self.deferring.take() {
            let has_paid = deferring.changes >= LASTING && !self.is_wasted(&deferring);
            let rent = std::mem::take(&mut self.rent);
            self.price = if has_paid {
                FIRST_PRICE
            } else {
                rent.saturating_mul(2)
            };
        }
    }

    fn is_wasted(&self, deferring: &Deferring) -> bool {
        deferring.waste > self.rent + 4 * deferring.changes
    }

    /// The most rows that a search may look at while it defers. Without the deferred tests, it could be
    /// far longer than any search afresh.
    pub fn patience(&self, watch: &Watch, context: &Context<'_, '_>) -> u64 {
        let rows = |&atom: &usize| context.alpha.memories[context.memory(atom)].live as u64;
        16 * (self.rent + watch.tops.iter().map(rows).sum::<u64>())
    }

    /// Whether it is time to search afresh, since so much is wasted or held.
    pub fn is_spent(&self, patience: u64) -> bool {
        self.deferring.as_ref().is_some_and(|deferring| {
            let held = (deferring.tried.len() + deferring.again.len()) as u64;
            self.is_wasted(deferring) || 8 * held > patience
        })
    }

    /// Gives the match that the search stands on its turn.
    pub fn complete(
        &mut self,
        pending: Pending,
        fired: &Fired,
        watch: &mut Watch,
        context: &mut Context<'_, '_>,
    ) -> Turn {
        let deferring = self
            .deferring
            .as_mut()
            .expect("only then are items left out");
        let plan = watch.plan(Entry::Deferred, context);
        let is_stopped = !context.join(NOW).run(&plan.steps, &mut |join, _| {
            let has_fired = fired.contains(join);
            deferring.waste += u64::from(has_fired);
            has_fired
        });
        if !is_stopped || context.search.overflow.is_some() {
            deferring.waste += 1;
            deferring.tried.push(pending);
            return Turn::Nothing;
        }
        // The other items no longer hold, and will leave a seed if they come to again.
        if !still_holds(watch, context) {
            return Turn::Nothing;
        }
        let items = context.condition.body.items.iter();
        let counters = items.filter(|item| deferring.counters.contains(&item.index));
        let mut atoms = counters.filter_map(Item::atom);
        if atoms.any(|atom| context.alpha.memories[context.memory(atom.index)].live > 1) {
            return Turn::Match(Some(pending));
        }
        deferring.tried.push(pending);
        Turn::Match(None)
    }

    pub fn mark(&self, marks: &mut Marks) {
        let held = self
            .deferring
            .iter()
            .flat_map(|own| own.tried.iter().chain(&own.again));
        held.for_each(|pending| pending.mark(marks));
    }
}
