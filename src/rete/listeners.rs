//! Those who must hear of changes to fired matches: a store, and a transaction that saves or loads. Each
//! gets a list of the productions concerned, so that it need not ask every one.

use super::deltas::ProductionId;
use super::fired::Fired;
use std::collections::BTreeSet;

#[derive(Clone, Default)]
pub(super) struct Listeners {
    /// With a store: the productions that may have changed chunks.
    for_store: Option<BTreeSet<ProductionId>>,
    /// During a move: those that may have lapsed matches.
    for_move: Option<BTreeSet<ProductionId>>,
}

impl Listeners {
    pub fn has_store(&self) -> bool {
        self.for_store.is_some()
    }

    pub fn set_store(&mut self, on: bool) {
        self.for_store = on.then(BTreeSet::new);
    }

    pub fn take_for_store(&mut self) -> BTreeSet<ProductionId> {
        self.for_store
            .as_mut()
            .map(std::mem::take)
            .unwrap_or_default()
    }

    pub fn begin_move(&mut self) {
        self.for_move.get_or_insert_default();
    }

    pub fn end_move(&mut self) -> BTreeSet<ProductionId> {
        self.for_move.take().unwrap_or_default()
    }

    /// A production's fired matches may be about to change.
    #[inline(always)]
    pub fn before_change(&mut self, id: ProductionId, fired: &mut Fired) {
        // One that has changed chunks is on the list already.
        if let Some(listed) = &mut self.for_store
            && fired.changed.as_ref().is_none_or(Vec::is_empty)
        {
            listed.insert(id);
        }
        if let Some(listed) = &mut self.for_move {
            listed.insert(id);
            fired.lapsed.get_or_insert_default();
        }
    }

    pub fn forget(&mut self, id: ProductionId) {
        for listed in self.for_store.iter_mut().chain(&mut self.for_move) {
            listed.remove(&id);
        }
    }
}
