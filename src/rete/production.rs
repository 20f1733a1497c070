//! One condition in the network, with all that the network keeps for it.

use super::agenda::Agenda;
use super::alpha::Alpha;
use super::deferral::Deferral;
use super::deltas::ProductionId;
use super::dropped::Dropped;
use super::fired::Fired;
use super::groups::Groups;
use super::join::Search;
use super::memo::Memo;
use super::watch::Watch;
use super::wiring::Wiring;
use crate::program::{Aggregate, Alarm, Condition, Fold, Item};
use crate::value::Heap;
use std::cell::RefCell;
use std::sync::Arc;

/// What an atom is to its production's watch.
#[derive(Clone, Copy)]
pub(super) enum Role {
    Top(usize),
    Traced(usize),
}

/// How the matches of a production are got.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// They are reported as they come and go.
    Follow,
    /// They are taken one by one, and fire once each.
    Fire,
    /// They are reported, and fire once each when they are [chosen](super::Network::choose).
    FireWhenChosen,
    /// The same, but as often as they are chosen.
    Repeat,
}

/// What an alarm's production serves.
#[derive(Clone)]
pub(super) struct Service {
    pub production: ProductionId,
    pub alarm: Arc<Alarm>,
    pub is_listed: bool,
}

#[derive(Clone)]
pub(super) struct Production {
    pub condition: Arc<Condition>,
    pub wiring: Wiring,
    pub watch: Watch,
    /// By atom.
    pub roles: Vec<Role>,
    /// By aggregate.
    pub groups: Vec<RefCell<Groups>>,
    pub memo: RefCell<Memo>,
    /// The aggregates that can keep groups, inner ones first.
    pub aggregates: Vec<(Arc<Aggregate>, Watch)>,
    /// For a rule that fires: its pending work, and the search that stands at its last match.
    pub agenda: Option<Agenda>,
    pub search: Search,
    /// For any other: whether each change to its matches is reported.
    pub following: bool,
    /// Whether `1` for `1.0` in a row can change what holds, or an order.
    pub minds_representation: bool,
    /// Whether each of its firings must have a transaction of its own.
    pub fires_apart: bool,
    pub last_round: u64,
    pub has_warned: bool,
    pub has_slipped: bool,
    pub dropped: Dropped,
    pub time: std::time::Duration,
    pub purpose: Purpose,
    /// The productions of its `After`s and `Before`s.
    pub alarms: Vec<ProductionId>,
    /// If it is one of those.
    pub service: Option<Service>,
}

impl Production {
    pub fn new(
        condition: Arc<Condition>,
        purpose: Purpose,
        alpha: &mut Alpha,
        heap: &Heap,
    ) -> Self {
        let wiring = Wiring::connect(&condition, alpha, heap);
        let mut watch = Watch::new(&condition.body, &wiring);
        watch.sorted_by = condition
            .order
            .first()
            .and_then(|key| key.value.as_slot())
            .filter(|_| purpose == Purpose::Fire);
        let mut roles = vec![Role::Top(0); condition.atoms];
        watch
            .tops
            .iter()
            .enumerate()
            .for_each(|(top, &atom)| roles[atom] = Role::Top(top));
        watch
            .tracers
            .iter()
            .enumerate()
            .for_each(|(index, tracer)| roles[tracer.atom] = Role::Traced(index));

        let mut all: Vec<Arc<Aggregate>> = condition
            .body
            .walk()
            .filter_map(Item::aggregate)
            .cloned()
            .collect();
        all.sort_by_key(|aggregate| aggregate.index);
        let groups = vec![RefCell::default(); all.len()];
        let minds_representation = condition.body.walk().any(|item| !item.exact.is_empty())
            || all.iter().any(|aggregate| aggregate.fold != Fold::Count)
            || condition
                .order
                .iter()
                .any(|key| key.value.as_slot().is_none());
        let with_watch =
            |aggregate: Arc<Aggregate>| (aggregate.clone(), Watch::new(&aggregate.body, &wiring));
        let aggregates = all
            .into_iter()
            .filter(|aggregate| aggregate.groups_itself)
            .map(with_watch)
            .collect();

        let agenda = (purpose != Purpose::Follow).then(|| {
            let fired = Fired::new(&condition, &watch, &wiring);
            Agenda::new(fired, Deferral::new(&condition, &wiring), &condition)
        });
        let mut search = Search::default();
        search.fit(&condition);
        Self {
            condition,
            wiring,
            watch,
            roles,
            groups,
            memo: RefCell::default(),
            aggregates,
            agenda,
            search,
            following: false,
            minds_representation,
            fires_apart: false,
            last_round: 0,
            has_warned: false,
            has_slipped: false,
            dropped: Dropped::default(),
            time: Default::default(),
            purpose,
            alarms: Vec::new(),
            service: None,
        }
    }

    /// The memory of the atom with this position among the top ones.
    pub fn top_memory(&self, top: usize) -> usize {
        self.wiring.wires[self.watch.tops[top]].memory as usize
    }

    /// The production whose owner must hear of its overflow, if its own id is `id`.
    pub fn answerable(&self, id: ProductionId) -> ProductionId {
        self.service
            .as_ref()
            .map_or(id, |service| service.production)
    }

    /// Whether it must hear of every round, not just of every transaction.
    #[inline]
    pub fn follows_rounds(&self) -> bool {
        self.following
            || self.service.is_some()
            || self.groups.iter().any(|groups| !groups.borrow().is_empty())
    }
}
