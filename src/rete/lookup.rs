//! Conditions that are asked, not watched: queries, `Expect`, `ForEach` and function agents.

use super::alpha::Alpha;
use super::join::{Join, Search};
use super::ordered::SortKey;
use super::plan::Plan;
use super::planner::{Access, Known, Planner, Usage};
use crate::program::{Condition, Env};
use crate::report::{Allowance, Overflow};
use crate::value::{Failure, Heap, Word};
use std::sync::Arc;

/// The answer to a lookup.
#[derive(Default)]
pub(crate) struct Matches {
    /// The frames, end to end, in order.
    words: Vec<Word>,
    count: usize,
    width: usize,
    /// The first expression that failed.
    pub failure: Option<Failure>,
}

impl Matches {
    pub fn len(&self) -> usize {
        self.count
    }

    pub fn frames(&self) -> impl Iterator<Item = &[Word]> {
        (0..self.count).map(|index| self.frame(index))
    }

    pub fn frame(&self, index: usize) -> &[Word] {
        &self.words[index * self.width..][..self.width]
    }
}

#[derive(Clone)]
pub(super) struct Lookup {
    plan: Arc<Plan>,
    /// Those that the plan could not do without.
    pub memories: Vec<u32>,
}

impl Lookup {
    pub fn new(condition: &Condition, alpha: &mut Alpha, heap: &Heap, usage: Usage) -> Self {
        let (mut memories, mut known) = (Vec::new(), Known::new(condition.frame));
        known.bind(condition.given.iter().copied(), true);
        let planner = Planner::new(
            alpha,
            heap,
            Access::Direct {
                memories: &mut memories,
                usage,
            },
        );
        let plan = Arc::new(planner.plan(&condition.body.items.iter().collect::<Vec<_>>(), known));
        Self { plan, memories }
    }

    /// Up to `wanted` matches. The search's frame holds the given slots.
    pub fn run(
        &self,
        condition: &Condition,
        join: &mut Join<'_>,
        wanted: usize,
    ) -> Result<Matches, Overflow> {
        let (mut found, mut keys) = (
            Matches {
                width: condition.frame,
                ..Matches::default()
            },
            Vec::new(),
        );
        join.run(&self.plan.steps, &mut |join, _| {
            if !condition.order.is_empty() {
                let Some(own) = SortKey::of_match(join, &condition.order) else {
                    return true;
                };
                keys.push((own, found.count));
            }
            found
                .words
                .extend_from_slice(&join.search.frame[..condition.frame]);
            found.count += 1;
            found.count < wanted && join.may_hold(found.count)
        });
        found.failure = join.search.failure.take();
        if let Some(overflow) = join.search.overflow.take() {
            return Err(overflow);
        }
        if !keys.is_empty() {
            keys.sort_unstable();
            found.words = keys
                .iter()
                .flat_map(|key| &found.words[key.1 * found.width..][..found.width])
                .copied()
                .collect();
        }
        Ok(found)
    }
}

/// Asks a graph that has no network. Any memory that the plan needs is built for this one question.
pub(crate) fn find_once(
    condition: &Condition,
    given: &[Word],
    env: &mut Env<'_>,
    mut allowance: Allowance,
    deadline: Option<std::time::Instant>,
    wanted: usize,
) -> Result<Matches, Overflow> {
    let (mut alpha, mut search) = (Alpha::default(), Search::default());
    let lookup = Lookup::new(condition, &mut alpha, env.heap, Usage::Once);
    if !lookup.memories.is_empty() {
        alpha.run_round(env);
    }
    search.fit(condition);
    search.deadline = deadline.map(|end| (end, std::mem::take(&mut allowance.steps)));
    search.frame[..given.len()].copy_from_slice(given);
    let mut join = Join::new(
        Env {
            graph: env.graph,
            heap: env.heap,
        },
        &alpha.memories,
        &mut search,
        allowance,
    );
    super::with_stack_for(condition, || lookup.run(condition, &mut join, wanted))
}
