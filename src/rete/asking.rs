//! The lookups of a network: planning, running and forgetting the conditions of `ForEach` and function agents.

use super::deltas::ProductionId;
use super::lookup::{Lookup, Matches};
use super::network::Network;
use super::planner::Usage;
use crate::program::{Action, Condition, Env};
use crate::report::Overflow;
use crate::value::{Heap, Word};

impl Network {
    /// Plans a lookup if it is new, or has been wasteful. Tells whether it reads memories, which need a
    /// sync first.
    #[inline]
    pub fn prepare(&mut self, condition: &Condition, lasting: bool, env: &Env<'_>) -> bool {
        let usage = if lasting {
            Usage::Lasting
        } else {
            Usage::InOneTransaction
        };
        let lookup = self.lookups.entry(condition.id).or_insert_with(|| {
            let memories = self.alpha.memories.len();
            if !lasting {
                let size = env.graph.size();
                self.habits
                    .prepare(condition, &mut self.alpha, size, env.heap);
            }
            let lookup = Lookup::new(condition, &mut self.alpha, env.heap, usage);
            if self.alpha.memories.len() > memories || !lookup.memories.is_empty() {
                self.reached.clear();
            }
            lookup
        });
        if lookup.wire_if_wasteful(condition, &mut self.alpha, env) {
            self.reached.clear();
        }
        !lookup.memories.is_empty()
    }

    /// After a lookup has overflowed: gives it another plan, if there is a better one. Tells whether
    /// there is, so that it can be tried again after a sync.
    pub fn replan(&mut self, condition: &Condition, env: &Env<'_>) -> bool {
        self.reached.clear();
        let lookup = self.lookups.get_mut(&condition.id);
        lookup.is_some_and(|lookup| lookup.wire_if_wasteful(condition, &mut self.alpha, env))
    }

    /// All matches of a prepared lookup. `frame` holds the slots that it is given. The rows that it looks
    /// at count for the production `asking`, if there is one.
    pub fn find(
        &mut self,
        condition: &Condition,
        frame: &[Word],
        asking: Option<ProductionId>,
        env: &mut Env<'_>,
    ) -> Result<Matches, Overflow> {
        let search = &mut self.scratch;
        search.fit(condition);
        search.frame[..condition.frame].copy_from_slice(&frame[..condition.frame]);
        let lookup = self.lookups.get_mut(&condition.id).expect("it is prepared");
        let found = lookup.run(
            condition,
            (&mut self.alpha, search),
            env,
            self.allowance,
            usize::MAX,
        );
        let work = std::mem::take(&mut search.work) + std::mem::take(&mut search.overhead);
        if let (Some(id), Ok(found)) = (asking, &found) {
            self.total_dropped += found.dropped.count;
            self.productions[id].dropped.add(found.dropped.clone());
        }
        match asking {
            Some(id) => self.productions[id].search.overhead += work,
            None => self.other_work += work,
        }
        found
    }

    pub fn forget(&mut self, condition: &Condition, heap: &Heap) {
        let Some(lookup) = self.lookups.remove(&condition.id) else {
            return;
        };
        self.habits
            .charge(condition, lookup.avoidable_cost(&self.alpha));
        if !lookup.memories.is_empty() {
            self.reached.clear();
        }
        lookup.release(&mut self.alpha, heap);
    }

    /// Frees the memories that the conditions inside these actions hold.
    pub fn forget_lookups(&mut self, actions: &[Action], heap: &Heap) {
        for inner in Action::walk(actions).filter_map(Action::for_each) {
            self.forget(&inner.condition, heap);
        }
    }
}
