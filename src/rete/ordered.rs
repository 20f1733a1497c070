//! The unfired matches of a rule with `OrderBy`: a heap of matches, and of sorted scans that stand
//! for all their matches to come. So taking the first of many costs a logarithm, even when a
//! control vertex makes them all new.

use super::buckets::hash_key;
use super::fired::{Fired, still_holds};
use super::join::Join;
use super::memory::NOW;
use super::opened::Opened;
use super::plan::{Scan, Step};
use super::rows::Row;
use super::table::Ranked;
use super::watch::{Context, Watch};
use crate::program::{Condition, OrderKey};
use crate::value::{Marks, Value, Word};
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Bound;

/// One `OrderBy` value. In one position all are of the same variant.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SortKey {
    Ascending(Value),
    Descending(Reverse<Value>),
}

impl SortKey {
    fn new(value: Value, key: &OrderKey) -> Self {
        if key.descending {
            Self::Descending(Reverse(value))
        } else {
            Self::Ascending(value)
        }
    }

    /// The keys of the match that the join stands on. If one fails, there is no match.
    pub fn of_match(join: &mut Join<'_>, order: &[OrderKey]) -> Option<SmallVec<[Self; 1]>> {
        let of_key = |key: &OrderKey| {
            let word = join.value(&key.value)?;
            join.env
                .heap
                .meter
                .note_bytes(join.env.heap.text_bytes(word) as usize);
            Some(Self::new(join.env.graph.export(join.env.heap, word), key))
        };
        order.iter().map(of_key).collect()
    }
}

/// A sorted scan, stopped before the row at `next`.
#[derive(Clone)]
struct Stream {
    opened: Opened,
    step: usize,
    next: Ranked,
}

#[derive(Clone)]
struct Pending {
    /// A stream has only the first key, so it comes before the matches that may tie with it on
    /// that.
    keys: SmallVec<[SortKey; 1]>,
    /// Decides among equal keys: matches before streams, then the earlier.
    tie: (bool, u64),
    time: u64,
    /// The frame, then the rows.
    state: Box<[Word]>,
    stream: Option<Box<Stream>>,
}

impl Ord for Pending {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        (&other.keys[..], other.tie).cmp(&(&self.keys[..], self.tie))
    }
}

impl PartialOrd for Pending {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Pending {
    fn eq(&self, other: &Self) -> bool {
        self.tie == other.tie
    }
}

impl Eq for Pending {}

#[derive(Clone, Default)]
pub(super) struct Queue {
    heap: BinaryHeap<Pending>,
    pushed: u64,
    /// The size after the first search since it was cleared.
    first_size: Option<usize>,
}

fn scan_of(step: &Step) -> Option<&Scan> {
    if let Step::Seed(scan) | Step::Scan(scan) | Step::Sorted(scan) = step {
        Some(scan)
    } else {
        None
    }
}

impl Queue {
    pub fn clear(&mut self) {
        self.heap.clear();
        self.first_size = None;
    }

    /// Whether so much has been added that it is time to search again, which drops what no longer
    /// holds.
    pub fn is_cluttered(&mut self) -> bool {
        self.heap.len() > 2 * *self.first_size.get_or_insert(self.heap.len()) + 4096
    }

    fn push(
        &mut self,
        keys: SmallVec<[SortKey; 1]>,
        stream: Option<Box<Stream>>,
        time: u64,
        join: &mut Join<'_>,
    ) -> bool {
        self.pushed += 1;
        let state = join
            .search
            .frame
            .iter()
            .copied()
            .chain(join.search.rows.iter().map(|&row| Word::count(row)))
            .collect();
        self.heap.push(Pending {
            keys,
            tie: (stream.is_some(), self.pushed),
            time,
            state,
            stream,
        });
        join.may_hold(self.heap.len())
    }

    fn push_matches(
        &mut self,
        steps: &[Step],
        opened: &Opened,
        fired: &Fired,
        time: u64,
        condition: &Condition,
        join: &mut Join<'_>,
    ) {
        join.run(steps, &mut |join, _| {
            (opened.filtered && fired.contains(join))
                || SortKey::of_match(join, &condition.order)
                    .is_none_or(|keys| self.push(keys, None, time, join))
        });
    }

    /// Queues a stream at its first row beyond `from`, if it has one.
    fn push_stream(
        &mut self,
        opened: &Opened,
        step: usize,
        from: Option<&Ranked>,
        time: u64,
        key: &OrderKey,
        join: &mut Join<'_>,
    ) -> bool {
        let Some(scan) = scan_of(&opened.plan.steps[step]) else {
            return true;
        };
        let table = &join.memories[scan.memory].table;
        let hash = u64::from(hash_key(
            scan.key.len(),
            |at| join.search.frame[scan.key[at] as usize],
            join.env.heap,
        ));
        // No value sorts before `false`, so these two enclose all rows with this hash.
        let (low, high) = (
            (hash, Value::Bool(false), 0, 0),
            (hash + 1, Value::Bool(false), 0, 0),
        );
        let range = match from {
            None => (Bound::Included(&low), Bound::Excluded(&high)),
            Some(from) if key.descending => (Bound::Included(&low), Bound::Excluded(from)),
            Some(from) => (Bound::Excluded(from), Bound::Excluded(&high)),
        };
        let horizon = opened.horizons[scan.standing as usize];
        let sorted = table.sorted(scan.index, join.env.graph, join.env.heap);
        let mut rows = sorted
            .range::<Ranked, _>(range)
            .filter(|entry| entry.2 <= horizon);
        let Some(next) = (if key.descending {
            rows.next_back()
        } else {
            rows.next()
        }) else {
            return true;
        };
        let stream = Stream {
            opened: opened.clone(),
            step,
            next: next.clone(),
        };
        self.push(
            [SortKey::new(next.1.clone(), key)].into(),
            Some(Box::new(stream)),
            time,
            join,
        )
    }

    /// Joins a seed up to its sorted scan, or to the end if it has none.
    pub fn add(&mut self, opened: &Opened, fired: &Fired, context: &mut Context<'_, '_>) {
        let (condition, time, steps) = (context.condition, context.alpha.clock, &opened.plan.steps);
        let mut join = context.join(NOW);
        (join.seed, join.horizons) = (opened.row, opened.horizons);
        match steps
            .iter()
            .position(|step| matches!(step, Step::Sorted(_)))
        {
            None => self.push_matches(steps, opened, fired, time, condition, &mut join),
            Some(step) => drop(join.run(&steps[..step], &mut |join, _| {
                self.push_stream(opened, step, None, time, &condition.order[0], join)
            })),
        }
    }

    /// Puts the first match that still holds in the search's frame and rows.
    pub fn pop(&mut self, fired: &Fired, watch: &mut Watch, context: &mut Context<'_, '_>) -> bool {
        while let Some(pending) = self
            .heap
            .pop()
            .filter(|_| context.search.overflow.is_none())
        {
            let (frame, rows) = pending.state.split_at(context.search.frame.len());
            context.search.frame.copy_from_slice(frame);
            context
                .search
                .rows
                .iter_mut()
                .zip(rows)
                .for_each(|(row, word)| *row = word.0 as Row);
            let holds = |atom: usize| {
                context.alpha.memories[context.memory(atom)]
                    .holds_since(context.search.rows[atom], pending.time)
            };
            let Some(stream) = &pending.stream else {
                if watch.tops.iter().all(|&atom| holds(atom))
                    && (watch.tracers.is_empty() || !fired.contains(&context.join(NOW)))
                    && still_holds(watch, context)
                {
                    return true;
                }
                continue;
            };
            let (before, from_sorted) = stream.opened.plan.steps.split_at(stream.step);
            let Some(scan) = scan_of(&from_sorted[0]).filter(|_| {
                before
                    .iter()
                    .filter_map(scan_of)
                    .all(|scan| holds(scan.atom))
            }) else {
                continue;
            };
            let (condition, time, row) = (context.condition, context.alpha.clock, stream.next.3);
            let mut join = context.join(NOW);
            (join.seed, join.horizons) = (row, stream.opened.horizons);
            self.push_stream(
                &stream.opened,
                stream.step,
                Some(&stream.next),
                time,
                &condition.order[0],
                &mut join,
            );
            if join.memories[scan.memory].holds_since(row, pending.time) {
                self.push_matches(
                    from_sorted,
                    &stream.opened,
                    fired,
                    time,
                    condition,
                    &mut join,
                );
            }
        }
        false
    }

    pub fn mark(&self, marks: &mut Marks) {
        self.heap
            .iter()
            .for_each(|pending| marks.all(pending.state.iter().copied()));
    }
}
