//! Running a [widened](super::widening) tracer.

use super::join::Join;
use super::plan::Plan;
use super::rows::{NOW, Row};
use super::wiring::Wire;
use crate::program::{Aggregate, Fold, Slot, Values};
use crate::value::Word;
use std::sync::Arc;

/// How many rows it may look at for each that it could give or starts from.
const ROWS_PER_ROW: u64 = if cfg!(debug_assertions) { 2 } else { 8 };

/// How to tell that an outer row is [saturated](super::saturation).
pub(super) enum Stop {
    /// The plan of the inner body has so many matches.
    Matches(Arc<Plan>, i64),
    /// The plan of the aggregate gives a result that the changed row does not improve on.
    Better(Arc<Plan>, Arc<Aggregate>),
}

impl Stop {
    /// Among the rows with the flag `view`. The join's frame and flags are left as they were.
    fn is_reached(&self, join: &mut Join<'_>, view: u64) -> bool {
        let frame = Values::from_slice(&join.search.frame);
        let flags = std::mem::replace(&mut join.flags, [view; 3]);
        let mut is_reached = false;
        match self {
            Self::Matches(plan, count) => {
                let mut found = 0;
                join.run_and_forget(&plan.steps, &mut |_, _| {
                    found += 1;
                    is_reached = found >= *count;
                    !is_reached
                });
            }
            Self::Better(plan, aggregate) => {
                let own = join.value(&aggregate.value);
                join.run(&plan.steps, &mut |join, _| {
                    let best = join.search.frame[aggregate.result as usize];
                    let order = own.map(|own| join.env.graph.compare(join.env.heap, best, own));
                    let is_better = order.is_some_and(|order| match aggregate.fold {
                        Fold::Min => order.is_lt(),
                        _ => order.is_gt(),
                    });
                    is_reached = is_better || own == Some(best);
                    false
                });
            }
        }
        join.flags = flags;
        join.search.frame.copy_from_slice(&frame);
        is_reached
    }
}

pub(super) struct WideTrace<'a> {
    pub plan: &'a Plan,
    pub outputs: &'a [Slot],
    /// Of the outer atom.
    pub wire: &'a Wire,
    pub stop: Option<Stop>,
}

impl WideTrace<'_> {
    /// Appends the outputs for the `changed` rows, of which there are at most `most`, each tuple with one more
    /// word. The rows have changed since `past`.
    ///
    /// It gives every outer row instead if that is cheaper. So it does after a failure, which may be of a pair
    /// that is no candidate: the rule's own search then decides whether to warn.
    pub fn run(
        &self,
        join: &mut Join<'_>,
        (mut changed, most): (impl Iterator<Item = Row>, usize),
        past: u64,
        traced: &mut Vec<Word>,
    ) {
        let table = &join.memories[self.wire.memory as usize].table;
        let most_words = table.len() * (self.outputs.len() + 1);
        let patience = ROWS_PER_ROW * (table.len() + most) as u64;
        let last_work = join.search.work + patience.min(join.allowed_steps() / 2);
        let earlier_failure = join.search.failure.take();
        let dropped = std::mem::take(&mut join.search.dropped);
        let is_narrow = changed.all(|row| {
            join.seed = row;
            join.run(&self.plan.steps, &mut |join, _| {
                let mut views = [past, NOW].into_iter();
                if self
                    .stop
                    .as_ref()
                    .is_some_and(|stop| views.all(|view| stop.is_reached(join, view)))
                {
                    return false;
                }
                traced.extend(
                    self.outputs
                        .iter()
                        .map(|&slot| join.search.frame[slot as usize]),
                );
                traced.push(Word::NONE);
                traced.len() <= most_words && join.search.work <= last_work
            });
            let has_failed = join.search.failure.take().is_some() && !join.search.has_warned;
            !has_failed && traced.len() <= most_words && join.search.work <= last_work
        });
        join.search.failure = earlier_failure;
        join.search.dropped = dropped;
        if is_narrow {
            return;
        }
        let column = |slot: &Slot| self.wire.columns.iter().position(|own| own.0 == *slot);
        let columns: Vec<usize> = self.outputs.iter().filter_map(column).collect();
        debug_assert_eq!(columns.len(), self.outputs.len());
        traced.clear();
        for row in table.rows() {
            traced.extend(columns.iter().map(|&column| table.row(row).get(column)));
            traced.push(Word::NONE);
        }
        join.search.overhead += table.len() as u64;
    }
}
