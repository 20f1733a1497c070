//! A compiled condition: a tree of conjunctions over numbered slots, in no particular order.

use super::{Expr, Field, Pattern, Slot, Values};
use crate::syntax::Span;
use crate::value::{Heap, Key, Word};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Where a pattern's element must be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Anywhere,
    /// It must be a direct member of the element in the slot.
    Member(Slot),
    /// At any depth in the element in the slot.
    Inside(Slot),
    /// At any depth in what a bare name or a fixed handle means.
    InsideFixed(Word),
}

impl Place {
    pub fn slot(self) -> Option<Slot> {
        if let Self::Member(slot) | Self::Inside(slot) = self {
            Some(slot)
        } else {
            None
        }
    }
}

/// One element pattern.
#[derive(Clone, Debug)]
pub(crate) struct Atom {
    /// Numbers the atoms of the whole condition.
    pub index: usize,
    pub pattern: Pattern,
    pub place: Place,
    pub element: Slot,
    /// The slot of each of the pattern's columns.
    pub columns: Vec<Slot>,
    /// For each column, whether it is the first, as written, of those that have its slot.
    pub written_first: Vec<bool>,
}

/// How an aggregate makes one result of the matches of its body.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fold {
    Count,
    Sum,
    Min,
    Max,
    Avg,
    Collect,
}

/// Folds `value` over the matches of `body`, and binds `result`.
#[derive(Clone, Debug)]
pub(crate) struct Aggregate {
    /// Numbers the aggregates of the whole condition, inner ones first.
    pub index: usize,
    pub fold: Fold,
    pub value: Expr,
    pub result: Slot,
    pub body: Arc<Body>,
    /// The outer slots that it reads.
    pub inputs: Vec<Slot>,
    /// Whether the body can bind those itself, so that all groups can be kept up to date at once.
    pub groups_itself: bool,
    /// For a `Count`: a number from which on a `Test` beside it is false, so that counting may stop.
    pub too_many: Option<i64>,
}

/// Where a [`Clause::Bind`] comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Binding {
    /// As the author wrote it.
    Written,
    /// Lifted out of an inner body to serve as a join key. On failure it binds what no element
    /// holds.
    Lifted,
    /// Implied by a `Test` for equality, which still runs. Used only if it makes a join key.
    Implied,
}

/// What one item of a conjunction asks for.
#[derive(Clone, Debug)]
pub(crate) enum Clause {
    Atom(Arc<Atom>),
    Test(Arc<Expr>),
    Bind(Slot, Arc<Expr>, Binding),
    /// Binds the slot to each item of a list in turn.
    Each(Slot, Arc<Expr>),
    /// Holds if the body has a match, or, if `negated`, if it has none. It has a `count` of its
    /// matches if finding one can take long enough for the count to be worth keeping.
    Exists {
        negated: bool,
        body: Arc<Body>,
        count: Option<Arc<Aggregate>>,
    },
    Or(Vec<Arc<Body>>),
    Aggregate(Arc<Aggregate>),
}

/// A clause with the slots that it reads and binds, from which the planner orders the joins.
#[derive(Clone, Debug)]
pub(crate) struct Item {
    /// Numbers the items of the whole condition.
    pub index: usize,
    pub span: Span,
    pub clause: Clause,
    /// Slots that must be bound first.
    pub needs: Vec<Slot>,
    /// The needed slots whose representation matters here, and which must therefore come from their
    /// owner.
    pub exact: Vec<Slot>,
    /// Slots that it binds, or tests if they are bound.
    pub gives: Vec<Slot>,
    /// The given slots that occur first here. The owner decides between `1` and `1.0`.
    pub owns: Vec<Slot>,
    /// For an implied binding: an earlier part of its `Test` may be there to keep its value from
    /// failing, as in `$a != 0 && $b == 10 / $a`.
    pub is_guarded: bool,
}

/// A conjunction: it holds when all its items do.
#[derive(Debug, Default)]
pub(crate) struct Body {
    pub items: Vec<Item>,
}

impl Item {
    pub fn atom(&self) -> Option<&Arc<Atom>> {
        if let Clause::Atom(atom) = &self.clause {
            Some(atom)
        } else {
            None
        }
    }

    pub fn aggregate(&self) -> Option<&Arc<Aggregate>> {
        match &self.clause {
            Clause::Aggregate(aggregate) => Some(aggregate),
            Clause::Exists { count, .. } => count.as_ref(),
            Clause::Atom(_)
            | Clause::Test(_)
            | Clause::Bind(..)
            | Clause::Each(..)
            | Clause::Or(_) => None,
        }
    }

    /// Whether it is a pattern that names a node, and so has at most one match.
    pub fn is_single(&self) -> bool {
        self.atom().is_some_and(|atom| {
            atom.pattern.tested(Field::Name).is_some()
                && !atom.pattern.kinds.has_edges()
                && matches!(atom.place, Place::Anywhere | Place::InsideFixed(_))
        })
    }

    /// The expression that the item itself evaluates.
    pub fn expression(&self) -> Option<&Expr> {
        match &self.clause {
            Clause::Test(value) | Clause::Bind(_, value, _) | Clause::Each(_, value) => Some(value),
            Clause::Aggregate(aggregate) => Some(&aggregate.value),
            Clause::Atom(_) | Clause::Exists { .. } | Clause::Or(_) => None,
        }
    }

    /// The item itself, and the items inside it at every depth.
    pub fn walk(&self) -> impl Iterator<Item = &Item> {
        std::iter::once(self).chain(self.bodies().iter().flat_map(|body| body.walk()))
    }

    /// Whether it calls no function of the host's and does not read the clock, at any depth.
    pub fn is_pure(&self) -> bool {
        self.walk().filter_map(Self::expression).all(Expr::is_pure)
    }

    /// Whether it calls no function of the host's, at any depth.
    pub fn is_steady(&self) -> bool {
        self.walk()
            .filter_map(Self::expression)
            .all(Expr::is_steady)
    }

    /// The bodies directly inside this item.
    pub fn bodies(&self) -> &[Arc<Body>] {
        match &self.clause {
            Clause::Exists { body, .. } => std::slice::from_ref(body),
            Clause::Aggregate(aggregate) => std::slice::from_ref(&aggregate.body),
            Clause::Or(branches) => branches,
            Clause::Atom(_) | Clause::Test(_) | Clause::Bind(..) | Clause::Each(..) => &[],
        }
    }
}

impl Body {
    pub fn atoms(&self) -> impl Iterator<Item = &Arc<Atom>> {
        self.items.iter().filter_map(Item::atom)
    }

    /// The items at every depth.
    pub fn walk(&self) -> impl Iterator<Item = &Item> {
        let mut stack: Vec<&Item> = self.items.iter().rev().collect();
        std::iter::from_fn(move || {
            let item = stack.pop()?;
            for body in item.bodies().iter().rev() {
                stack.extend(body.items.iter().rev());
            }
            Some(item)
        })
    }
}

#[derive(Debug)]
pub(crate) struct OrderKey {
    pub value: Expr,
    pub descending: bool,
}

/// What tells the network when one `After` or `Before` of a rule changes its answer.
/// `compile/clock.rs` has the method.
#[derive(Debug)]
pub(crate) struct Alarm {
    /// Its matches are the values for which the time can matter.
    pub candidates: Arc<Condition>,
    /// The attribute by which a notice is known to be for this alarm.
    pub mark: (Key, Word),
    /// The other attributes of a notice, with their slots. The first is the time.
    pub columns: Vec<(Key, Slot)>,
}

/// The condition of a rule, a query or a `ForEach`, with the order in which its matches are taken.
#[derive(Debug)]
pub(crate) struct Condition {
    /// Tells conditions apart for as long as the process lives. Never used for ordering.
    pub id: u64,
    pub body: Arc<Body>,
    pub order: Vec<OrderKey>,
    /// The slots that were bound before it: by the rule around a `ForEach`, or by a call.
    pub given: Vec<Slot>,
    /// The author's variables that it binds, in order of first occurrence.
    pub variables: Vec<(smol_str::SmolStr, Slot)>,
    /// By slot, at every depth: the author's name for it, which is empty if there is none.
    pub names: Arc<[smol_str::SmolStr]>,
    /// How many slots are in use once it has matched.
    pub frame: usize,
    /// Where its patterns must be, unless an `In` says otherwise.
    pub work: Option<Place>,
    /// Whether it has a `State`.
    pub asks_state: bool,
    /// Whether it is a constraint's, so that it must meet each failing expression whose candidate is complete.
    pub is_constraint: bool,
    /// If it is a rule's or a start condition: one for each `After` and `Before`.
    pub alarms: Vec<Arc<Alarm>>,
    /// How many atoms it has, at every depth.
    pub atoms: usize,
    /// How many items it has, at every depth.
    pub items: usize,
}

impl Condition {
    /// An [`id`](Self::id) that no other has.
    pub(super) fn new_id() -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        NEXT.fetch_add(1, Ordering::Relaxed)
    }

    /// The slots whose values are a match: the patterns' elements, then the author's variables.
    pub fn identity(&self) -> impl Iterator<Item = Slot> + '_ {
        self.body
            .atoms()
            .map(|atom| atom.element)
            .chain(self.variables.iter().map(|&(_, slot)| slot))
    }

    /// The values of a match's [`identity`](Self::identity), in a form that is the same for equal ones.
    pub fn canonical_identity(&self, frame: &[Word], heap: &Heap) -> Values {
        self.identity()
            .map(|slot| heap.canonical(frame[slot as usize]))
            .collect()
    }

    /// Whether it has `After`, `Before` or `now()`.
    #[cfg(feature = "cluster")]
    pub fn reads_clock(&self) -> bool {
        let order = self.order.iter().map(|key| &key.value);
        self.body
            .walk()
            .filter_map(Item::expression)
            .chain(order)
            .any(Expr::reads_clock)
    }

    /// Whether the slot takes the result of a `Collect`.
    pub fn collects(&self, slot: Slot) -> bool {
        let is_collect = |item: &&Item| {
            let aggregate = item.aggregate();
            aggregate.is_some_and(|aggregate| aggregate.fold == Fold::Collect)
        };
        self.body
            .walk()
            .filter(is_collect)
            .any(|item| item.owns.contains(&slot))
    }

    /// For each slot of the [`identity`](Self::identity), whether it can tell apart two matches
    /// that hold at once. An attribute's value or an aggregate's result cannot, since the other
    /// slots decide it.
    pub fn distinguishing(&self) -> impl Iterator<Item = bool> + '_ {
        let decides = |item: &Item, slot: Slot| match &item.clause {
            Clause::Atom(atom) => {
                let mut columns = atom.columns.iter().zip(&atom.pattern.columns);
                columns.any(|(&column, field)| column == slot && field.is_single())
            }
            Clause::Aggregate(_) | Clause::Bind(.., Binding::Written) => item.owns.contains(&slot),
            Clause::Bind(.., Binding::Lifted | Binding::Implied)
            | Clause::Test(_)
            | Clause::Each(..)
            | Clause::Exists { .. }
            | Clause::Or(_) => false,
        };
        let is_decided = move |slot: Slot| self.body.items.iter().any(|item| decides(item, slot));
        self.body.atoms().map(|_| true).chain(
            self.variables
                .iter()
                .map(move |&(_, slot)| !is_decided(slot)),
        )
    }
}
