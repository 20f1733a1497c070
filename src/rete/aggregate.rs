//! Aggregates. A group is computed when a join first asks for it; if it is large, it is then kept and follows each
//! change at constant or logarithmic cost. An aggregate that nobody has asked for costs nothing.

use super::join::Join;
use super::memory::{BEFORE, NOW};
use super::plan::{Standing, Step};
use crate::program::{Aggregate, Env, Fold};
use crate::value::{ExactSum, Fallible, Map, Value, View, Word, fail};
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// Smaller groups are cheaper to count again than to keep.
const KEPT_FROM: i64 = 6;

#[derive(Clone, Copy, Default)]
pub(super) struct Rounds {
    pub current: u64,
    pub first_of_transaction: u64,
}

#[derive(Clone, Default)]
struct Accumulator {
    matches: i64,
    /// Those that gave a usable value.
    items: i64,
    integers: i128,
    floats: i64,
    float_sum: Option<Box<ExactSum>>,
    /// For `Min`, `Max` and `Collect`: loose while the group is computed, sorted once it is kept.
    loose: Vec<Word>,
    sorted: Option<BTreeMap<(Value, std::cmp::Reverse<Word>), i64>>,
}

impl Accumulator {
    #[inline]
    fn add(&mut self, fold: Fold, value: Option<Word>, sign: i64, env: &Env<'_>) -> Fallible<()> {
        self.matches += sign;
        let Some(value) = value else { return Ok(()) };
        match (fold, &mut self.sorted) {
            (Fold::Count, _) => {}
            (Fold::Sum | Fold::Avg, _) => match env.heap.view(value) {
                View::Int(int) => self.integers += i128::from(sign) * i128::from(int),
                View::Float(float) => {
                    self.floats += sign;
                    self.float_sum.get_or_insert_default().add(float, sign);
                }
                _ => fail!("{} is not a number, so it is left out of the sum", env.show(value)),
            },
            (_, None) => self.loose.push(value),
            (_, Some(sorted)) => {
                let key = (env.graph.export(env.heap, value), std::cmp::Reverse(value));
                let count = sorted.remove(&key).unwrap_or(0) + sign;
                if count > 0 {
                    sorted.insert(key, count);
                }
            }
        }
        self.items += sign;
        Ok(())
    }

    fn keep(&mut self, env: &Env<'_>) {
        let sorted = self.sorted.insert(BTreeMap::new());
        for value in std::mem::take(&mut self.loose) {
            *sorted.entry((env.graph.export(env.heap, value), std::cmp::Reverse(value))).or_default() += 1;
        }
    }

    fn float_total(&self) -> f64 {
        match &self.float_sum {
            Some(sum) if self.integers == 0 => sum.rounded(),
            Some(sum) => {
                let mut sum = ExactSum::clone(sum);
                sum.add_int(self.integers);
                sum.rounded()
            }
            None => self.integers as f64,
        }
    }

    /// [`Word::NONE`] if there is no result.
    #[inline]
    fn result(&mut self, fold: Fold, env: &mut Env<'_>) -> Fallible<Word> {
        let order = |a: &Word, b: &Word| env.graph.compare(env.heap, *a, *b).then(b.cmp(a));
        let number = match (fold, &self.sorted) {
            (Fold::Count, _) => Some(env.heap.int(self.items)),
            (Fold::Sum, _) if self.floats == 0 => self.integers.try_into().ok().map(|int| env.heap.int(int)),
            (Fold::Sum, _) => Word::float(self.float_total()),
            (Fold::Avg | Fold::Min | Fold::Max, _) if self.items == 0 => Some(Word::NONE),
            (Fold::Avg, _) => Word::float(self.float_total() / self.items as f64),
            (Fold::Min, None) => self.loose.iter().copied().min_by(order),
            (Fold::Max, None) => self.loose.iter().copied().max_by(order),
            (Fold::Min, Some(sorted)) => sorted.first_key_value().map(|entry| entry.0.1.0),
            (Fold::Max, Some(sorted)) => sorted.last_key_value().map(|entry| entry.0.1.0),
            (Fold::Collect, None) => {
                self.loose.sort_by(order);
                return env.heap.list(&self.loose);
            }
            (Fold::Collect, Some(sorted)) => {
                let items = sorted.iter().flat_map(|(key, &count)| std::iter::repeat_n(key.1.0, count as usize));
                return env.heap.list(&items.collect::<Vec<_>>());
            }
        };
        match number {
            Some(number) => Ok(number),
            None => fail!("the sum is out of range"),
        }
    }
}

#[derive(Clone)]
struct Group {
    accumulator: Accumulator,
    created: u64,
    changed: u64,
    /// The result now, before the round of the last change, and before its transaction; each if it was computed.
    now: Option<Word>,
    before: Option<Word>,
    begin: Option<Word>,
}

/// The kept groups of one aggregate, by the canonical values of its inputs.
#[derive(Clone, Default)]
pub(super) struct Groups(Map<SmallVec<[Word; 2]>, Group>);

impl Groups {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Group {
    #[inline]
    fn result(&mut self, view: u64, rounds: Rounds, fold: Fold, env: &mut Env<'_>) -> Option<Word> {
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

impl Join<'_> {
    #[inline]
    fn group_key(&self, aggregate: &Aggregate) -> SmallVec<[Word; 2]> {
        let mut key = SmallVec::new();
        aggregate.inputs.iter().for_each(|&slot| key.push(self.env.heap.canonical(self.search.frame[slot as usize])));
        key
    }

    #[inline]
    fn kept(&mut self, aggregate: &Aggregate) -> Option<Word> {
        let mut groups = Some(self.groups.get(aggregate.index)?.borrow_mut()).filter(|groups| !groups.is_empty())?;
        let view = self.flags[Standing::Inner as usize];
        groups.0.get_mut(&self.group_key(aggregate))?.result(view, self.rounds, aggregate.fold, &mut self.env)
    }

    /// Whether the steps have a match. If that took long to find out, their count is kept from now on.
    #[inline(never)]
    pub(super) fn exists(&mut self, count: &Aggregate, steps: &[Step]) -> bool {
        const LONG: u64 = 64;
        if let Some(kept) = self.kept(count) {
            return kept != Word::count(0);
        }
        let (before, found) = (self.search.work, self.witness(steps, false).is_some());
        if self.search.work - before > LONG && !self.groups.is_empty() && self.flags[Standing::Inner as usize] == NOW {
            self.compute(count, steps, i64::from(!count.inputs.is_empty()));
        }
        found
    }

    #[inline(never)]
    pub(super) fn aggregate(&mut self, aggregate: &Aggregate, steps: &[Step]) -> Option<Word> {
        self.kept(aggregate).map_or_else(|| self.compute(aggregate, steps, KEPT_FROM), Word::some)
    }

    /// Keeps the group if it has at least `kept_from` matches.
    fn compute(&mut self, aggregate: &Aggregate, steps: &[Step], kept_from: i64) -> Option<Word> {
        let (fold, view) = (aggregate.fold, self.flags[Standing::Inner as usize]);
        let groups = self.groups.get(aggregate.index).filter(|_| aggregate.groups_itself);
        let mut accumulator = Accumulator::default();
        let finished = self.run(steps, &mut |join, _| {
            let value = join.value(&aggregate.value);
            let added = accumulator.add(fold, value, 1, &join.env);
            join.tolerate(added);
            join.may_hold(accumulator.loose.len())
        });
        let result = accumulator.result(fold, &mut self.env);
        let result = self.tolerate(result);
        if let Some(groups) = groups.filter(|_| finished && view == NOW && accumulator.matches >= kept_from) {
            accumulator.keep(&self.env);
            let round = self.rounds.current;
            let group = Group { accumulator, created: round, changed: round, now: result, before: None, begin: None };
            groups.borrow_mut().0.insert(self.group_key(aggregate), group);
        }
        result?.some()
    }

    /// Adds the match in the frame to its group, or takes it out, if that group is kept.
    #[inline]
    pub(super) fn update_group(&mut self, aggregate: &Aggregate, gained: bool) {
        let (key, rounds) = (self.group_key(aggregate), self.rounds);
        let groups = &mut self.groups[aggregate.index].borrow_mut().0;
        let Some(group) = groups.get_mut(&key) else { return };
        if group.changed < rounds.current {
            let is_cheap = aggregate.fold != Fold::Collect;
            group.before = group
                .now
                .take()
                .or_else(|| is_cheap.then(|| group.accumulator.result(aggregate.fold, &mut self.env).ok())?);
            if group.changed < rounds.first_of_transaction {
                group.begin = group.before;
            }
            group.changed = rounds.current;
        }
        let value = self.value(&aggregate.value);
        let added = group.accumulator.add(aggregate.fold, value, if gained { 1 } else { -1 }, &self.env);
        // An empty group's key may never be asked for again, unless it is the only one.
        if group.accumulator.matches == 0 && !key.is_empty() {
            groups.remove(&key);
        }
        self.tolerate(added);
    }
}
