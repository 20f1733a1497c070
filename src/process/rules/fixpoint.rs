//! Running one stratum's rules until their facts are just those that their matches give.
//!
//! An *attempt* starts with none of the stratum's facts, and lets them grow round by round, while `Not` and aggregates
//! see the result of the attempt before. If nothing that a rule had seen was taken back, and the assumptions held, every
//! fact rests on stated ones and that is the result. A lesser value that replaces another spoils an attempt, because
//! what the greater one gave may now only support itself. The next attempt holds back values above those just found.
//!
//! So plain recursion takes one attempt, least values take two, and totals up a hierarchy take one for each level.

use super::cell::Cell;
use super::facts::{Fact, Side};
use super::flow::{Flow, Task};
use super::scene::Scene;
use crate::process::Done;
use crate::process::cluster::Peer;
use crate::value::Set;
use differential_dataflow::Hashable;
use differential_dataflow::consolidation::consolidate;

/// Why a stratum has no result. A number is a rule's.
pub(super) enum Setback {
    Rows(usize),
    Facts,
    Rounds,
    /// The attempts have come round to an earlier result.
    Circular,
}

#[derive(Clone, Copy, Default)]
struct Moved {
    added: u64,
    removed: u64,
}

struct Stratum<'a> {
    scene: &'a mut Scene,
    flow: Flow,
    /// The subjects that it has claims about, and those whose claims have changed since they were looked at.
    touched: Set<usize>,
    stale: Vec<usize>,
}

fn least(fact: &Fact) -> Cell {
    fact.least().map(|least| least.0.clone()).unwrap_or_default()
}

/// A value only falls in an attempt, so the attempt ends even if what gave the value has gone.
fn grown(fact: &Fact) -> Cell {
    let (shown, least) = (&fact.shown[Side::Growing as usize], least(fact));
    let is_lower = |bound: &Cell| bound.some().is_none_or(|bound| least.order(bound).is_le());
    if least != Cell::None && is_lower(shown) && is_lower(&fact.ceiling) { least } else { shown.clone() }
}

impl Stratum<'_> {
    /// Gives the facts of these subjects new values on one side, and the dataflow the rows that this changes.
    fn show(&mut self, subjects: &[usize], side: Side, value: impl Fn(&Fact) -> Cell) -> Moved {
        let mut moved = Moved::default();
        for &at in subjects {
            let held = &mut self.scene.facts.all[at];
            if held.facts.iter().all(|fact| fact.shown[side as usize] == value(fact)) {
                continue;
            }
            let before = self.flow.rows(held, side);
            held.facts.iter_mut().for_each(|fact| fact.shown[side as usize] = value(fact));
            let after = self.flow.rows(held, side);
            let mut changes =
                before.into_iter().map(|row| (row, -1)).chain(after.into_iter().map(|row| (row, 1))).collect();
            consolidate(&mut changes);
            for (row, count) in changes {
                *(if count > 0 { &mut moved.added } else { &mut moved.removed }) += 1;
                self.flow.update(row, count);
            }
        }
        moved
    }

    /// Tells whether any row was taken back.
    fn grow(&mut self, peer: &mut Peer<'_>) -> Done<Result<bool, Setback>> {
        let (bounds, mut is_spoiled) = (self.scene.bounds, false);
        loop {
            if self.scene.rounds == bounds.rounds {
                return Ok(Err(Setback::Rounds));
            }
            self.scene.rounds += 1;
            let (facts, stale) = (&mut self.scene.facts, &mut self.stale);
            if let Err(rule) =
                self.flow.advance(peer, bounds.rows, |claim, count| stale.extend(facts.count(claim, count)))?
            {
                return Ok(Err(Setback::Rows(rule)));
            } else if facts.derived > bounds.rows {
                return Ok(Err(Setback::Facts));
            }
            let mut stale = std::mem::take(stale);
            stale.sort_unstable();
            stale.dedup();
            stale.iter().for_each(|&at| facts.all[at].facts.iter_mut().for_each(|fact| consolidate(&mut fact.claims)));
            let moved = self.show(&stale, Side::Growing, grown);
            self.touched.extend(stale);
            let [added, removed] = peer.sum([moved.added, moved.removed])?;
            is_spoiled |= removed > 0;
            if added + removed == 0 {
                return Ok(Ok(is_spoiled));
            }
        }
    }

    fn attempts(&mut self, peer: &mut Peer<'_>) -> Done<Result<(), Setback>> {
        let mut results = Set::default();
        loop {
            let is_spoiled = match self.grow(peer)? {
                Ok(is_spoiled) => is_spoiled,
                Err(setback) => return Ok(Err(setback)),
            };
            let touched: Vec<usize> = self.touched.iter().copied().collect();
            let moves = [Side::Growing, Side::Assumed].map(|side| self.show(&touched, side, least));
            let mut digest = 0u64;
            for held in touched.iter().map(|&at| &self.scene.facts.all[at]) {
                let standing =
                    held.facts.iter().filter_map(|fact| Some((&held.subject, &fact.aspect, fact.shown[0].some()?)));
                digest = standing.fold(digest, |digest, fact| digest.wrapping_add(fact.hashed()));
            }
            let [moved, digest] = peer.sum([moves.iter().map(|moved| moved.added + moved.removed).sum(), digest])?;
            let is_done = moved == 0 && !is_spoiled;
            for &at in &touched {
                let ceiling = |fact: &mut Fact| fact.ceiling = if is_done { Cell::None } else { least(fact) };
                self.scene.facts.all[at].facts.iter_mut().for_each(ceiling);
            }
            if is_done {
                return Ok(Ok(()));
            } else if !results.insert(digest) {
                return Ok(Err(Setback::Circular));
            }
            self.show(&touched, Side::Growing, |_| Cell::None);
            self.stale = touched;
        }
    }
}

impl Scene {
    /// [`Setback::Rows`] and [`Setback::Facts`] come to one worker only, and the others to all.
    pub fn settle(&mut self, tasks: &[Task], peer: &mut Peer<'_>) -> Done<Result<(), Setback>> {
        let flow = Flow::new(tasks, self, peer)?;
        let mut stratum = Stratum { scene: self, flow, touched: Set::default(), stale: Vec::new() };
        let settled = stratum.attempts(peer)?;
        if settled.is_ok() {
            stratum.flow.close(peer)?;
        }
        Ok(settled)
    }
}
