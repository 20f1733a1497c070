//! The indexes that selections have built on one memory, and what plain scans have cost the others.
//!
//! Whether an index will pay is not known beforehand. So a scan first goes without, and the rows that it
//! looks at count as *rent*. The index is built once the rent has reached its price, which costs at most
//! a few times what the right choice would have.
//!
//! An index hears of changes only when it is next read, from a log. One that is not read for long gives
//! its memory back.

use super::keyed::{KeyIndex, KeyProbe, KeySpec};
use super::limits::Extent;
use super::ranged::{RangeCursor, RangeIndex, RangeProbe, RangeSpec};
use super::rows::Stamped;
use super::total::Total;
use super::trials::Trials;
use crate::program::{Env, Expr, Values};
use crate::rete::rows::Row;
use crate::rete::table::Table;
use crate::value::{Class, Fallible, Map, Marks, Runs, Word, mix};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Indexing a row costs about as much as looking at this many.
const PRICE_PER_ROW: u64 = if cfg!(debug_assertions) { 1 } else { 3 };
const MOST_INDEXES: usize = 256;
const MOST_RENTS: usize = 4096;
/// All indexes of a memory together have at most this many entries for each row, and some to spare.
const ENTRIES_PER_ROW: usize = 64;
const SPARE_ENTRIES: usize = 1 << 20;
/// An index may be behind by twice the rows of its memory, and this many more.
const SPARE_LOG: usize = if cfg!(debug_assertions) { 16 } else { 4096 };

/// One of a selection's indexes, with the values that tell which.
#[derive(Clone, Copy)]
pub(in crate::rete) enum Source<'a> {
    Keyed {
        probe: &'a KeyProbe,
        /// The scan's own key, and the number of the table's index for it.
        key: (&'a [Word], usize),
        parameters: &'a [Word],
    },
    Ranged(&'a RangeProbe),
}

impl Source<'_> {
    /// With parameters: the bucket that the index is for, and they themselves.
    fn given(&self) -> Values {
        match *self {
            Self::Keyed {
                key, parameters, ..
            } if !parameters.is_empty() => key.0.iter().chain(parameters).copied().collect(),
            _ => Values::new(),
        }
    }

    fn name(&self) -> u64 {
        let fingerprint = match self {
            Self::Keyed { probe, .. } => probe.fingerprint,
            Self::Ranged(probe) => probe.fingerprint,
        };
        let add = |hash: u64, word: &Word| mix(hash, word.0);
        self.given().iter().fold(fingerprint, add)
    }
}

#[derive(Clone)]
enum Kind {
    Keyed(Arc<KeySpec>, KeyIndex),
    Ranged(Arc<RangeSpec>, RangeIndex),
}

#[derive(Clone)]
struct Index {
    kind: Kind,
    given: Values,
    /// How much of the log it has read. `None` if it is empty, and has to read the table.
    read: Option<usize>,
    /// It would take too much memory.
    is_refused: bool,
    last_use: u64,
}

impl Index {
    fn new(source: Source<'_>) -> Self {
        let kind = match source {
            Source::Keyed { probe, .. } => Kind::Keyed(probe.spec.clone(), KeyIndex::default()),
            Source::Ranged(probe) => Kind::Ranged(probe.spec.clone(), RangeIndex::default()),
        };
        Self {
            kind,
            given: source.given(),
            read: None,
            is_refused: false,
            last_use: 0,
        }
    }

    fn serves(&self, source: Source<'_>) -> bool {
        let has_its_spec = match (&self.kind, source) {
            (Kind::Keyed(spec, _), Source::Keyed { probe, .. }) => *spec == probe.spec,
            (Kind::Ranged(spec, _), Source::Ranged(probe)) => *spec == probe.spec,
            _ => false,
        };
        has_its_spec && self.given == source.given()
    }

    fn len(&self) -> usize {
        match &self.kind {
            Kind::Keyed(_, index) => index.len(),
            Kind::Ranged(_, index) => index.len(),
        }
    }

    fn empty(&mut self) {
        self.read = None;
        match &mut self.kind {
            Kind::Keyed(_, index) => *index = KeyIndex::default(),
            Kind::Ranged(_, index) => *index = RangeIndex::default(),
        }
    }

    /// Reads the `changed` rows, or all if it is empty. Gives how many that was.
    fn catch_up(
        &mut self,
        source: Source<'_>,
        changed: &[(Row, bool)],
        table: &Table,
        most: usize,
        env: &mut Env<'_>,
    ) -> Fallible<usize> {
        let bucket = match source {
            Source::Keyed { probe, key, .. } if !self.given.is_empty() => Some((probe, key)),
            _ => None,
        };
        let mut rows: Vec<(Row, bool)> = match (self.read, bucket) {
            (Some(_), _) => changed.to_vec(),
            (None, Some((_, (key, index)))) => {
                let rows = table.matching(index, |at| key[at], env.heap);
                rows.map(|row| (row, false)).collect()
            }
            (None, None) => table.rows().map(|row| (row, false)).collect(),
        };
        // Of a row's mentions, one with a new representation comes first and stays.
        rows.sort_unstable_by_key(|&(row, is_recast)| (row, !is_recast));
        rows.dedup_by_key(|mention| mention.0);
        let count = rows.len();
        match (&mut self.kind, source) {
            (Kind::Keyed(spec, index), Source::Keyed { parameters, .. }) => {
                let is_in_bucket = |row: Row, (key, _): (&[Word], usize)| {
                    let own = spec.columns.iter().map(|&at| table.row(row).get(at));
                    own.zip(key).all(|(own, &key)| env.heap.same(own, key))
                };
                rows.retain(|&(row, _)| {
                    table.meta(row) != 0 && bucket.is_none_or(|bucket| is_in_bucket(row, bucket.1))
                });
                let rows = rows.into_iter();
                self.is_refused = !index.take_in(spec, parameters, rows, table, most, env)?;
            }
            (Kind::Ranged(spec, index), _) => index.take_in(spec, rows.into_iter(), table, env)?,
            (Kind::Keyed(..), Source::Ranged(_)) => unreachable!("it serves its source"),
        }
        Ok(count)
    }
}

#[derive(Clone, Default)]
struct Store {
    /// Both by [`Source::name`].
    indexes: Map<u64, Index>,
    rents: Map<u64, u64>,
    trials: Trials,
    /// The rows that have changed, each with whether it may have a new representation.
    log: Vec<(Row, bool)>,
    /// Whether some index reads the log.
    is_logging: bool,
    uses: u64,
}

impl Store {
    fn find(&self, source: Source<'_>) -> Option<&Index> {
        let index = self.indexes.get(&source.name());
        index.filter(|index| index.serves(source))
    }

    fn buy(&mut self, source: Source<'_>, most_entries: usize) {
        let entries = |store: &Self| store.indexes.values().map(Index::len).sum::<usize>();
        while self.indexes.len() >= MOST_INDEXES || entries(self) > most_entries {
            let oldest = self.indexes.iter().min_by_key(|entry| entry.1.last_use);
            let name = *oldest.expect("there are too many, so there is one").0;
            self.indexes.remove(&name);
        }
        self.uses += 1;
        let index = Index {
            last_use: self.uses,
            ..Index::new(source)
        };
        self.rents.remove(&source.name());
        self.indexes.insert(source.name(), index);
    }

    /// The index, built and up to date. The rows that this takes are added to `work`.
    fn open(
        &mut self,
        source: Source<'_>,
        table: &Table,
        env: &mut Env<'_>,
        work: &mut u64,
    ) -> Fallible<&mut Index> {
        if self.find(source).is_none() {
            self.buy(source, most_entries(table));
        }
        self.uses += 1;
        let index = self.indexes.get_mut(&source.name()).expect("just bought");
        index.last_use = self.uses;
        if index.read != Some(self.log.len()) && !index.is_refused {
            let changed = &self.log[index.read.unwrap_or(self.log.len())..];
            let outcome = index.catch_up(source, changed, table, most_entries(table), env);
            index.read = Some(self.log.len());
            self.is_logging = true;
            if outcome.is_err() || index.is_refused {
                index.empty();
            }
            *work += outcome? as u64;
        }
        Ok(index)
    }

    /// Keeps the last `kept` changes, and empties the indexes that need earlier ones.
    #[cold]
    fn shorten_log(&mut self, kept: usize) {
        let dropped = self.log.len() - kept;
        self.log.drain(..dropped);
        for index in self.indexes.values_mut() {
            match index.read.and_then(|read| read.checked_sub(dropped)) {
                Some(read) => index.read = Some(read),
                None => index.empty(),
            }
        }
        self.is_logging = self.indexes.values().any(|index| index.read.is_some());
        if !self.is_logging {
            self.log = Vec::new();
        }
    }
}

fn most_entries(table: &Table) -> usize {
    ENTRIES_PER_ROW * table.len() + SPARE_ENTRIES
}

/// Searches only borrow their memories, so this has a lock. No other thread ever asks for it.
#[derive(Default)]
pub(in crate::rete) struct Selections(Mutex<Option<Box<Store>>>);

impl Clone for Selections {
    fn clone(&self) -> Self {
        Self(self.lock().clone().into())
    }
}

impl Selections {
    fn lock(&self) -> MutexGuard<'_, Option<Box<Store>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with<T>(&self, work: impl FnOnce(&mut Store) -> T) -> T {
        work(self.lock().get_or_insert_default())
    }

    /// Tells of rows that have come, gone or changed their flags.
    #[inline(always)]
    pub fn note_changes(&mut self, rows: &Runs, may_be_recast: bool, table: &Table) {
        if let Ok(Some(store)) = self.0.get_mut()
            && store.is_logging
        {
            store
                .log
                .extend(rows.iter().map(|row| (row, may_be_recast)));
            let kept = 2 * table.len() + SPARE_LOG;
            if store.log.len() > 2 * kept {
                store.shorten_log(kept);
            }
        }
    }

    /// Whether a scan is to use this index.
    pub fn is_bought(&self, source: Source<'_>) -> bool {
        self.with(|store| store.find(source).is_some_and(|index| !index.is_refused))
    }

    /// Counts the rows that a scan has looked at for want of an index, which would have so many `rows`.
    /// Tells whether that has bought it, so that the source's values must be kept.
    pub fn pay_rent(&self, source: Source<'_>, rent: u64, rows: usize, table: &Table) -> bool {
        self.with(|store| {
            if store.find(source).is_some() {
                return false;
            }
            if store.rents.len() >= MOST_RENTS {
                store.rents.clear();
            }
            let paid = store.rents.entry(source.name()).or_default();
            *paid += rent;
            let is_paid_off = *paid >= PRICE_PER_ROW * rows as u64;
            if is_paid_off {
                store.buy(source, most_entries(table));
            }
            is_paid_off
        })
    }

    /// [`KeyIndex::list`]. `None` if the index would be too large.
    pub fn list_keyed(
        &self,
        source: Source<'_>,
        (hashes, after, most): (&[u64], u64, usize),
        table: &Table,
        env: &mut Env<'_>,
        work: &mut u64,
    ) -> Fallible<Option<Vec<Stamped>>> {
        self.with(|store| {
            let index = store.open(source, table, env, work)?;
            Ok(match &mut index.kind {
                Kind::Keyed(_, keyed) if !index.is_refused => {
                    Some(keyed.list(hashes, after, most, table))
                }
                _ => None,
            })
        })
    }

    fn with_ranged<T>(
        &self,
        probe: &RangeProbe,
        table: &Table,
        env: &mut Env<'_>,
        work: &mut u64,
        read: impl FnOnce(&RangeIndex) -> T,
    ) -> Fallible<T> {
        self.with(
            |store| match &store.open(Source::Ranged(probe), table, env, work)?.kind {
                Kind::Ranged(_, index) => Ok(read(index)),
                Kind::Keyed(..) => unreachable!("it serves its source"),
            },
        )
    }

    /// [`RangeIndex::list`].
    pub fn list_ranged(
        &self,
        probe: &RangeProbe,
        (group, cursor, has_warned, most): (&[Word], &mut RangeCursor, bool, usize),
        table: &Table,
        env: &mut Env<'_>,
        work: &mut u64,
    ) -> Fallible<(Vec<Stamped>, u64)> {
        let list = |index: &RangeIndex| index.list(group, cursor, has_warned, most);
        self.with_ranged(probe, table, env, work, list)
    }

    /// [`RangeIndex::restore`].
    pub fn restore(
        &self,
        probe: &RangeProbe,
        losses: Option<u64>,
        table: &Table,
        env: &mut Env<'_>,
        work: &mut u64,
    ) -> Fallible<()> {
        self.with(|store| {
            let index = store.open(Source::Ranged(probe), table, env, work)?;
            let Kind::Ranged(spec, ranged) = &mut index.kind else {
                unreachable!("it serves its source")
            };
            let restored = ranged.restore(spec, losses, table, env);
            *work += restored.inspect_err(|_| index.empty())? as u64;
            Ok(())
        })
    }

    /// [`RangeIndex::sift`].
    pub fn sift(&self, probe: &RangeProbe, row: Row, losses: u64) {
        self.with(|store| {
            let source = Source::Ranged(probe);
            if let Some(index) = store.indexes.get_mut(&source.name())
                && index.serves(source)
                && let Kind::Ranged(_, ranged) = &mut index.kind
            {
                ranged.sift(row, losses);
            }
        });
    }

    /// [`Trials::choose`].
    pub fn choose_rival(&self, rivals: &[RangeProbe], table: &Table) -> usize {
        self.with(|store| store.trials.choose(rivals, table.len()))
    }

    /// [`Trials::note`].
    pub fn note_trial(&self, rival: &RangeProbe, visits: u64, size: usize) {
        self.with(|store| store.trials.note(rival, visits, size));
    }

    /// [`RangeIndex::sole_class`].
    pub fn sole_class(
        &self,
        probe: &RangeProbe,
        group: &[Word],
        table: &Table,
        env: &mut Env<'_>,
        work: &mut u64,
    ) -> Fallible<Option<Class>> {
        self.with_ranged(probe, table, env, work, |index| index.sole_class(group))
    }

    /// Whether two rows that the index has just listed have equal values.
    pub fn are_level(&self, probe: &RangeProbe, a: Row, b: Row) -> bool {
        self.with(
            |store| match store.find(Source::Ranged(probe)).map(|index| &index.kind) {
                Some(Kind::Ranged(_, index)) => index.are_level(a, b),
                // To go on is never wrong.
                _ => true,
            },
        )
    }

    /// [`RangeIndex::total`].
    pub fn total(
        &self,
        probe: &RangeProbe,
        (group, extent, view, has_warned): (&[Word], Extent, u64, bool),
        table: &Table,
        env: &mut Env<'_>,
        work: &mut u64,
    ) -> Fallible<Option<Total>> {
        let total = |index: &RangeIndex| index.total(group, extent, view, has_warned);
        self.with_ranged(probe, table, env, work, total)
    }

    /// Marks the words by which indexes are told apart, which may outlive the rule that had them.
    pub fn mark(&self, marks: &mut Marks) {
        for index in self.lock().iter().flat_map(|store| store.indexes.values()) {
            let expressions: Vec<&Expr> = match &index.kind {
                Kind::Keyed(spec, _) => spec.expressions().collect(),
                Kind::Ranged(spec, _) => spec.expressions().collect(),
            };
            let parts = expressions.into_iter().flat_map(Expr::walk);
            marks.all(
                parts
                    .filter_map(Expr::as_const)
                    .chain(index.given.iter().copied()),
            );
        }
    }
}
