//! Which of a rule's [waiting matches](super::lookahead) can fire in one transaction.
//!
//! Rules see only the net change of a transaction. So several firings may share one if no rule could
//! have told the states between them apart, or would have fired in between:
//!
//! - No firing ends a later one's match. Elements that are made end none, unless an inner condition
//!   of the rule reads them. An attribute that is set ends only matches with a row of its element.
//! - No element is set twice, so that no row goes and comes back.
//! - No rule that derives, and no start condition, reads what is written.
//! - Any other rule that reads it would have had to wait anyway. If it reads it in an inner
//!   condition, it has not begun to search and has no fired match.
//!
//! Nor may the order of later firings show it:
//!
//! - A transaction gives rows to new elements before changed ones, so no memory hears of both, and no
//!   rule that keeps [seeds](super::seeds).
//! - A memory keeps some of its rows, since a rule searches afresh when it has lost them all.
//! - At most one rule is woken.

use super::agenda::Agenda;
use super::deltas::ProductionId;
use super::memory::{Memory, NOW, Reader};
use super::network::Network;
use super::production::Role;
use super::rows::Row;
use crate::program::Impact;
use crate::value::{Heap, Word, mix};
use smallvec::SmallVec;
use std::sync::Arc;

/// The rules that would hear of some firings.
#[derive(Default)]
struct Audience {
    /// The one that has no unfired match.
    asleep: Option<ProductionId>,
    /// Those that keep seeds, each with whether it hears of changes and not of new elements.
    seeded: SmallVec<[(ProductionId, bool); 8]>,
}

impl Audience {
    /// Adds a rule, unless it could then tell that the firings came at once.
    fn admit(&mut self, id: ProductionId, agenda: &Agenda, hears_of_changes: bool) -> bool {
        if !agenda.ready && *self.asleep.get_or_insert(id) != id {
            return false;
        }
        if !agenda.is_fresh() {
            self.seeded.push((id, hears_of_changes));
        }
        !self.seeded.contains(&(id, !hears_of_changes))
    }
}

/// The element of some row that the memory has, if a few probes find one. They are spread over the
/// table, since its first rows are likely to be the next that firings change.
fn witness(memory: &Memory, seed: u64) -> Option<Word> {
    const PROBES: u64 = 8;
    let slots = u64::from(memory.table.end());
    let mut rows = (0..PROBES).map(|probe| (((mix(seed, probe) >> 32) * slots) >> 32) as Row);
    let row = rows.find(|&row| memory.table.meta(row) & NOW != 0)?;
    Some(memory.table.row(row).get(0))
}

impl Network {
    /// The frames of a rule's last match and of those that wait behind it, up to `count` in all. There
    /// is none unless some wait.
    #[inline]
    pub fn frames_ahead(
        &self,
        id: ProductionId,
        count: usize,
    ) -> impl Iterator<Item = &[Word]> + Clone {
        let agenda = self.productions[id].agenda.as_ref();
        agenda
            .expect("only a rule that fires looks ahead")
            .ahead
            .frames(count)
    }

    /// The frame of the match `offset` places behind a rule's last one.
    #[inline]
    pub fn frame_ahead(&self, id: ProductionId, offset: usize) -> &[Word] {
        let agenda = self.productions[id].agenda.as_ref();
        agenda
            .expect("only a rule that fires looks ahead")
            .ahead
            .get(offset)
            .0
    }

    /// If matches wait behind a rule's last one: whether that was the first of its batch.
    #[inline]
    pub fn has_matches_ahead(&self, id: ProductionId) -> Option<bool> {
        let ahead = &self.productions[id].agenda.as_ref()?.ahead;
        (ahead.waiting() > 0).then(|| ahead.has_just_begun())
    }

    /// From now on, each firing of the rule has a transaction of its own.
    pub fn keep_firings_apart(&mut self, id: ProductionId) {
        self.productions[id].fires_apart = true;
    }

    /// How many matches, from the rule's last one on and at most `most`, can fire together. `must_wait`
    /// tells whether another production's rule cannot fire before this one has had its turn.
    pub fn count_independent(
        &mut self,
        id: ProductionId,
        impact: &Arc<Impact>,
        most: usize,
        must_wait: impl Fn(ProductionId) -> bool,
        heap: &Heap,
    ) -> usize {
        let production = &self.productions[id];
        let is_doubtful = production
            .agenda
            .as_ref()
            .is_none_or(|agenda| agenda.ahead.is_doubtful);
        if production.fires_apart
            || is_doubtful
            || (impact.gives_names() && self.alpha.has_scopes())
        {
            return 1;
        }
        let mut changeable_atoms = SmallVec::<[usize; 4]>::new();
        let mut spared = SmallVec::<[Word; 4]>::new();
        let mut audience = Audience::default();
        for &memory in self.memories_reached_by(impact).iter() {
            let memory = &self.alpha.memories[memory as usize];
            let pattern = &memory.spec.pattern;
            let may_change = impact.may_change(pattern);
            if !memory.feeds.is_empty() || (may_change && impact.may_add_to(pattern)) {
                return 1;
            }
            let mut has_seeded_reader = false;
            for &reader in &memory.readers {
                let production = &self.productions[reader.production];
                // A wait must see each break.
                let Some(agenda) = production.agenda.as_ref().filter(|_| !production.following)
                else {
                    return 1;
                };
                if !self.is_harmless(id, reader, agenda, &must_wait)
                    || !audience.admit(reader.production, agenda, may_change)
                {
                    return 1;
                }
                if may_change && reader.production == id {
                    // A firing that turns `1` into `1.0` would have this rule search afresh.
                    if self.productions[id].minds_representation {
                        return 1;
                    }
                    changeable_atoms.push(reader.atom);
                }
                has_seeded_reader |= !agenda.is_fresh();
            }
            if may_change && has_seeded_reader && memory.live > 0 {
                let Some(element) = witness(memory, self.alpha.clock) else {
                    return 1;
                };
                spared.push(element);
            }
        }
        self.count_until_conflict(id, impact, &changeable_atoms, &spared, most, heap)
    }

    /// The memories whose rows a firing may change.
    fn memories_reached_by(&mut self, impact: &Arc<Impact>) -> Arc<[u32]> {
        if let Some(known) = self.reached.get(impact) {
            return known.clone();
        }
        let memories = self.alpha.memories.iter();
        let reached = memories.filter(|(_, memory)| {
            impact.may_add_to(&memory.spec.pattern) || impact.may_change(&memory.spec.pattern)
        });
        let reached: Arc<[u32]> = reached.map(|(memory, _)| memory as u32).collect();
        self.reached.insert(impact.clone(), reached.clone());
        reached
    }

    /// Whether it is the same to a reader if it hears of several firings of `firing` at once.
    fn is_harmless(
        &self,
        firing: ProductionId,
        reader: Reader,
        agenda: &Agenda,
        must_wait: impl Fn(ProductionId) -> bool,
    ) -> bool {
        let production = &self.productions[reader.production];
        match (reader.production == firing, production.roles[reader.atom]) {
            (true, Role::Top(_)) => true,
            (true, Role::Traced(_)) => false,
            (false, Role::Top(_)) => must_wait(reader.production),
            (false, Role::Traced(_)) => {
                !agenda.minds_inner_changes() && must_wait(reader.production)
            }
        }
    }

    /// Counts matches up to the first that has lost a row, that needs an element which an earlier one
    /// sets, or that sets one of the `spared`.
    fn count_until_conflict(
        &mut self,
        id: ProductionId,
        impact: &Impact,
        changeable_atoms: &[usize],
        spared: &[Word],
        most: usize,
        heap: &Heap,
    ) -> usize {
        let production = &self.productions[id];
        let ahead = &production.agenda.as_ref().expect("the rule fires").ahead;
        let memory =
            |atom: usize| &self.alpha.memories[production.wiring.wires[atom].memory as usize];
        let set_so_far = &mut self.set_together;
        set_so_far.clear();
        let most = most.min(ahead.waiting() + 1);
        for offset in 0..most {
            let (frame, rows) = ahead.get(offset);
            let value = |slot: u32| heap.canonical(frame[slot as usize]);
            let holds = |&atom: &usize| memory(atom).holds_since(rows[atom], ahead.time);
            let element = |&atom: &usize| production.wiring.wires[atom].columns[0].0;
            let mut needed = changeable_atoms
                .iter()
                .map(element)
                .chain(impact.targets().iter().copied());
            if !production.watch.tops.iter().all(holds)
                || impact
                    .targets()
                    .iter()
                    .any(|&slot| spared.contains(&value(slot)))
                || needed.any(|slot| set_so_far.contains(&value(slot)))
            {
                return offset;
            }
            set_so_far.extend(impact.targets().iter().map(|&slot| value(slot)));
        }
        most
    }
}
