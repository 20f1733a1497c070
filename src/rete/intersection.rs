//! Plans the joins of patterns that close a cycle.
//!
//! In `Edge($a, $b), Edge($b, $c), Edge($c, $a)`, once `$a` and `$b` are known, `$c` can come from the
//! second pattern and be checked by the third, or the other way round. On a graph with hubs, either
//! fixed order looks at far more rows than there are triangles. So the plan holds both *ways*, and each
//! time takes the one whose bucket is smaller. That is the step that makes *generic join* worst-case
//! optimal: `m` edges cost at most about `m^1.5` rows.

use super::known::Known;
use super::plan::Step;
use super::planner::{Planner, Turn};
use crate::program::{Clause, Item, Slot};

/// The most patterns that one choice is among. Each has a way with a step for all of them.
const MOST_WAYS: usize = 4;
/// A pattern that is expected to yield no more rows than this is simply taken first, unless its memory is
/// so large that a sample of it may miss a hub.
const NEARLY_UNIQUE: f32 = 1.5;
const WELL_SAMPLED: usize = 1000;

impl Planner<'_> {
    /// The positions in `waiting` of the patterns that could each go first in place of the first
    /// one, because they bind a variable that it binds too. The first is among them.
    pub(super) fn rivals(&self, waiting: &[(&Item, f32)], known: &Known) -> Vec<usize> {
        // The slots that a pattern would bind, if it can be probed by some that are known.
        let unknown = |item: &Item| {
            let atom = item.atom().filter(|atom| !known.has(atom.element))?;
            let slots = self.wire(atom)?.columns.iter().map(|column| column.0);
            let (bound, free): (Vec<Slot>, Vec<Slot>) = slots.partition(|&slot| known.has(slot));
            (!bound.is_empty()).then_some(free)
        };
        let (first, rows) = waiting[0];
        let mut rivals = vec![0];
        let wire = first.atom().and_then(|atom| self.wire(atom));
        let may_hide_a_hub = wire.is_some_and(|wire| self.size(wire) > WELL_SAMPLED);
        let is_free_to_choose =
            (rows > NEARLY_UNIQUE || may_hide_a_hub) && self.sorted_by.is_none();
        let is_seed = first
            .atom()
            .is_some_and(|atom| Some(atom.index) == self.seed);
        let Some(wanted) = unknown(first).filter(|_| is_free_to_choose && !is_seed) else {
            return rivals;
        };
        for (position, &(item, _)) in waiting.iter().enumerate().skip(1) {
            // A filter binds nothing, so it can wait until the rivals have run.
            let comes_again = waiting[position + 1..]
                .iter()
                .any(|other| other.0.index == item.index);
            if matches!(item.clause, Clause::Test(_) | Clause::Exists { .. }) && !comes_again {
                continue;
            }
            let is_rival =
                unknown(item).is_some_and(|own| own.iter().any(|slot| wanted.contains(slot)));
            if !is_rival || rivals.len() == MOST_WAYS {
                break;
            }
            rivals.push(position);
        }
        rivals
    }

    /// Emits a [`Step::Smallest`], and a way for each of the patterns.
    pub(super) fn emit_ways(
        &mut self,
        rivals: &[&Item],
        known: &mut Known,
        top: bool,
        steps: &mut Vec<Step>,
    ) {
        let ways = rivals.len();
        steps.push(Step::Smallest { ways });
        let before = known.clone();
        let turn = Turn {
            top,
            rows: 0.0,
            later: &[],
        };
        for way in 0..ways {
            known.clone_from(&before);
            let start = steps.len();
            let others = (0..ways).filter(|&other| other != way);
            for position in std::iter::once(way).chain(others) {
                self.emit(rivals[position], known, turn, steps);
            }
            let Step::Scan(scan) = &steps[start] else {
                unreachable!("a pattern that is neither the seed nor sorted is scanned");
            };
            self.table(scan.memory).count_buckets(scan.index);
            steps.push(Step::Skip((ways - 1 - way) * (ways + 1)));
        }
    }
}
