//! The running result of an aggregate for one group, and the groups that a production keeps.

use super::memory::{BEFORE, NOW};
use super::select::Total;
use super::tally::{RankTally, tally};
use crate::graph::{Rank, STATED};
use crate::program::{Env, Fold};
use crate::value::{Fallible, Map, Sum, Value, Word, fail};
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Default)]
pub(super) struct Rounds {
    pub current: u64,
    pub first_of_transaction: u64,
}

/// An aggregate's result, which is [`Word::NONE`] if there is none, and the rank that the result
/// rests on.
#[derive(Clone, Copy, Default)]
pub(super) struct Folded {
    pub value: Word,
    pub rank: Rank,
}

/// A value of a kept group in sorting order, and its rank as [`tie_breaker`] gives it.
type Sorted = (Exact, Word, Rank);

/// Sorts equal values by their representation, so that which of them stands depends on nothing else.
#[derive(Clone)]
struct Exact(Value);

impl Ord for Exact {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0.cmp(&other.0)).then_with(|| self.0.compare_representations(&other.0))
    }
}

impl PartialOrd for Exact {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Exact {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Exact {}

/// Among equal values, the first of a `Min` and the last of a `Max` are to have the lowest rank. It
/// is its own inverse.
fn tie_breaker(fold: Fold, rank: Rank) -> Rank {
    if fold == Fold::Max { !rank } else { rank }
}

/// The values and ranks of a kept group, counted so that any of them can be taken out again.
#[derive(Clone, Default)]
struct Tallies {
    values: BTreeMap<Sorted, i64>,
    ranks: RankTally,
}

#[derive(Clone, Default)]
pub(super) struct Accumulator {
    pub matches: i64,
    /// Those that gave a usable value.
    items: i64,
    sum: Sum,
    /// While the group is computed: for `Min`, `Max` and `Collect` its values, and its ranks other
    /// than [`STATED`].
    values: Vec<(Word, Rank)>,
    ranks: SmallVec<[Rank; 6]>,
    /// The same, once the group is kept.
    tallies: Option<Tallies>,
}

impl From<Total> for Accumulator {
    fn from(total: Total) -> Self {
        Self {
            matches: total.rows,
            items: total.rows - total.others,
            sum: total.sum,
            ..Self::default()
        }
    }
}

impl Accumulator {
    /// How many values it holds while its group is being computed.
    pub fn values_held(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn add(
        &mut self,
        fold: Fold,
        value: Option<Word>,
        rank: Rank,
        sign: i64,
        env: &Env<'_>,
    ) -> Fallible<()> {
        self.matches += sign;
        if rank != STATED && !matches!(fold, Fold::Min | Fold::Max) {
            match &mut self.tallies {
                Some(tallies) => tallies.ranks.add(rank, sign),
                None => self.ranks.push(rank),
            }
        }
        let Some(value) = value else { return Ok(()) };
        match (fold, &mut self.tallies) {
            (Fold::Count, _) => {}
            (Fold::Sum | Fold::Avg, _) => {
                let scalar = env.heap.as_scalar(value);
                if !scalar.is_some_and(|scalar| self.sum.add(scalar, sign)) {
                    let value = env.show(value);
                    fail!("{value} is not a number, so it is left out of the sum");
                }
            }
            (_, None) => self.values.push((value, tie_breaker(fold, rank))),
            (_, Some(tallies)) => {
                let key = (
                    Exact(env.graph.export(env.heap, value)),
                    value,
                    tie_breaker(fold, rank),
                );
                tally(&mut tallies.values, key, sign);
            }
        }
        self.items += sign;
        Ok(())
    }

    pub fn keep(&mut self, env: &Env<'_>) {
        let tallies = self.tallies.insert(Tallies::default());
        for (value, rank) in std::mem::take(&mut self.values) {
            tally(
                &mut tallies.values,
                (Exact(env.graph.export(env.heap, value)), value, rank),
                1,
            );
        }
        for rank in std::mem::take(&mut self.ranks) {
            tallies.ranks.add(rank, 1);
        }
    }

    #[inline]
    fn highest_rank(&self) -> Rank {
        let highest = match &self.tallies {
            Some(tallies) => tallies.ranks.highest(),
            None => self.ranks.iter().copied().max(),
        };
        highest.unwrap_or(STATED)
    }

    #[inline]
    pub fn result(&mut self, fold: Fold, env: &mut Env<'_>) -> Fallible<Folded> {
        let value = match fold {
            Fold::Count => env.heap.int(self.items),
            Fold::Sum => env.heap.scalar(self.sum.total()?)?,
            Fold::Avg => match self.sum.mean()? {
                Some(mean) => env.heap.scalar(mean)?,
                None => Word::NONE,
            },
            Fold::Min | Fold::Max => return Ok(self.extreme(fold, env)),
            Fold::Collect => self.collect(env)?,
        };
        let rank = self.highest_rank();
        Ok(Folded { value, rank })
    }

    fn extreme(&self, fold: Fold, env: &Env<'_>) -> Folded {
        let of_key = |key: &Sorted| (key.1, key.2);
        let extreme = match (fold, &self.tallies) {
            (Fold::Min, None) => self
                .values
                .iter()
                .copied()
                .min_by(|a, b| in_order(a, b, env)),
            (_, None) => self
                .values
                .iter()
                .copied()
                .max_by(|a, b| in_order(a, b, env)),
            (Fold::Min, Some(tallies)) => tallies.values.keys().next().map(of_key),
            (_, Some(tallies)) => tallies.values.keys().next_back().map(of_key),
        };
        extreme
            .map(|(value, rank)| Folded {
                value,
                rank: tie_breaker(fold, rank),
            })
            .unwrap_or_default()
    }

    fn collect(&mut self, env: &mut Env<'_>) -> Fallible<Word> {
        self.values.sort_by(|a, b| in_order(a, b, env));
        let mut items: Vec<Word> = self.values.iter().map(|value| value.0).collect();
        for (key, &count) in self.tallies.iter().flat_map(|tallies| &tallies.values) {
            items.extend(std::iter::repeat_n(key.1, count as usize));
        }
        env.heap.list(&items)
    }
}

/// The order of [`Sorted`], for values that are still words.
fn in_order(a: &(Word, Rank), b: &(Word, Rank), env: &Env<'_>) -> Ordering {
    env.graph
        .compare(env.heap, a.0, b.0)
        .then_with(|| env.heap.compare_representations(a.0, b.0))
        .then(a.1.cmp(&b.1))
}

#[derive(Clone)]
pub(super) struct Group {
    pub(super) accumulator: Accumulator,
    /// Whether it took long to compute for the matches that it had, and so is worth keeping with none.
    pub(super) is_costly: bool,
    pub(super) created: u64,
    pub(super) changed: u64,
    /// The result now, before the round of the last change, and before its transaction; each if it
    /// was computed.
    pub(super) now: Option<Folded>,
    pub(super) before: Option<Folded>,
    pub(super) begin: Option<Folded>,
}

/// The kept groups of one aggregate, by the canonical values of its inputs.
#[derive(Clone, Default)]
pub(super) struct Groups {
    pub by_key: Map<SmallVec<[Word; 2]>, Group>,
    /// How many there were when the empty ones were last dropped.
    swept: usize,
}

impl Groups {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    /// An empty group's key may never be asked for again. So those go whenever the groups have doubled, and
    /// grown by `spare` more.
    pub fn insert(&mut self, key: SmallVec<[Word; 2]>, group: Group, spare: usize) {
        if self.by_key.len() > 2 * self.swept + spare {
            self.by_key.retain(|_, group| group.accumulator.matches > 0);
            self.swept = self.by_key.len();
        }
        self.by_key.insert(key, group);
    }
}

impl Group {
    #[inline]
    pub fn result(
        &mut self,
        view: u64,
        rounds: Rounds,
        fold: Fold,
        env: &mut Env<'_>,
    ) -> Option<Folded> {
        let (since, saved) = match view {
            NOW => (u64::MAX, None),
            BEFORE => (rounds.current, self.before),
            _ => (rounds.first_of_transaction, self.begin),
        };
        if self.created >= since {
            return None;
        }
        if self.changed >= since {
            return saved;
        }
        self.now = self.now.or_else(|| self.accumulator.result(fold, env).ok());
        self.now
    }
}
