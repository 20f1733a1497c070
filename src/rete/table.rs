//! Rows of words with hashed and ordered indexes. Inserting and removing cost one operation for
//! each index in use.
//!
//! An index is built at its first probe, and dropped again if much is inserted while nobody probes
//! it. Within a bucket, rows stand in the order of their stamps.

use super::buckets::{Buckets, hash_key};
use super::rows::{NO_ROW, Row, RowView, Rows};
use crate::graph::{Graph, Rank};
use crate::value::{BATCH, Heap, Value, Word, mix};
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(super) type Columns = SmallVec<[usize; 2]>;

/// A table with more rows than this does not stay in the cache beside the others.
pub(super) const LARGE: usize = if cfg!(debug_assertions) { 4 } else { 8192 };

struct Index {
    columns: Box<[usize]>,
    is_counted: bool,
    built: OnceLock<Buckets>,
    /// Whether it has been probed since rows were last added to it in a batch.
    is_probed: AtomicBool,
    /// How many rows have been added in batches since it was last probed.
    idle_insertions: usize,
}

impl Clone for Index {
    fn clone(&self) -> Self {
        Self {
            columns: self.columns.clone(),
            built: self.built.clone(),
            is_probed: self.is_probed.load(Relaxed).into(),
            ..*self
        }
    }
}

/// (hash of the key columns, value of the sorted column, stamp, row). Equal values go by age, since the
/// number of a row depends on when others were freed.
pub(super) type Ranked = (u64, Value, u64, Row);

#[derive(Clone)]
struct Order {
    columns: Columns,
    by: usize,
    built: OnceLock<BTreeSet<Ranked>>,
}

impl Order {
    fn entry(&self, rows: &Rows, row: Row, graph: &Graph, heap: &Heap) -> Ranked {
        let view = rows.get(row);
        let hash = hash_columns(view, &self.columns, heap);
        (
            hash.into(),
            graph.export(heap, view.get(self.by)),
            view.stamp(),
            row,
        )
    }
}

fn hash_columns(row: RowView<'_>, columns: &[usize], heap: &Heap) -> u32 {
    hash_key(columns.len(), |at| row.get(columns[at]), heap)
}

#[derive(Clone)]
pub(super) struct Table {
    rows: Rows,
    free: Vec<Row>,
    /// Empty rows that are not to be used again yet, except through `reuse_retired`.
    retired: Vec<Row>,
    /// No row has been removed, so the rows stand in the order of their stamps.
    is_in_order: bool,
    indexes: Vec<Index>,
    /// Rows that the hashed indexes do not have yet, oldest first.
    unindexed: Vec<Row>,
    orders: Vec<Order>,
}

/// Rows.
impl Table {
    pub fn new(width: usize) -> Self {
        Self {
            rows: Rows::new(width),
            free: Vec::new(),
            retired: Vec::new(),
            is_in_order: true,
            indexes: Vec::new(),
            unindexed: Vec::new(),
            orders: Vec::new(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.end() as usize - self.free.len() - self.retired.len()
    }

    /// One more than the highest row ever used.
    #[inline]
    pub fn end(&self) -> Row {
        self.rows.end()
    }

    #[inline]
    pub fn is_large(&self) -> bool {
        self.end() as usize > LARGE
    }

    /// Whether the rows' numbers follow their stamps.
    #[inline]
    pub fn is_in_order(&self) -> bool {
        self.is_in_order
    }

    /// The memory that the rows take.
    pub fn bytes(&self) -> usize {
        self.rows.bytes()
    }

    #[inline(always)]
    pub fn row(&self, row: Row) -> RowView<'_> {
        self.rows.get(row)
    }

    #[inline(always)]
    pub fn prefetch_row(&self, row: Row) {
        self.rows.prefetch(row);
    }

    #[inline(always)]
    pub fn meta(&self, row: Row) -> u64 {
        self.row(row).meta()
    }

    #[inline(always)]
    pub fn stamp(&self, row: Row) -> u64 {
        self.row(row).stamp()
    }

    /// Changes a row's flags, and gives the old ones.
    #[inline(always)]
    pub fn change_flags(&mut self, row: Row, change: impl FnOnce(u64) -> u64) -> u64 {
        let cell = self.rows.flags_mut(row);
        let old = u64::from(*cell);
        *cell = change(old) as u32;
        old
    }

    /// Gives a row another rank, and equal values, which leaves the indexes right.
    pub fn revise(&mut self, row: Row, rank: Rank, values: &[Word]) {
        self.rows.write(row, self.meta(row), rank, values);
    }

    pub fn rows(&self) -> impl Iterator<Item = Row> + '_ {
        (0..self.end()).filter(|&row| self.meta(row) != 0)
    }

    pub fn words(&self) -> impl Iterator<Item = Word> + '_ {
        self.rows().flat_map(|row| self.row(row).values())
    }

    /// `meta` is not zero, and its stamp is at least that of every other row. Before the table is
    /// probed or a row is removed, [`update_indexes`](Self::update_indexes) must be called.
    #[inline(always)]
    pub fn insert(
        &mut self,
        meta: u64,
        rank: Rank,
        values: &[Word],
        graph: &Graph,
        heap: &Heap,
    ) -> Row {
        let row = match self.free.pop() {
            Some(row) => row,
            None => self.rows.push(),
        };
        self.rows.write(row, meta, rank, values);
        if self
            .indexes
            .iter_mut()
            .any(|index| index.built.get_mut().is_some())
        {
            self.unindexed.push(row);
            if self.unindexed.len() >= BATCH {
                self.index_batch(heap);
            }
        }
        if !self.orders.is_empty() {
            self.reorder(row, graph, heap, |sorted, entry| sorted.insert(entry));
        }
        row
    }

    #[inline]
    pub fn remove(&mut self, row: Row, graph: &Graph, heap: &Heap) {
        debug_assert!(self.unindexed.is_empty());
        for index in &mut self.indexes {
            if let Some(buckets) = index.built.get_mut() {
                buckets.remove(&self.rows, row, heap);
            }
        }
        if !self.orders.is_empty() {
            self.reorder(row, graph, heap, |sorted, entry| sorted.remove(&entry));
        }
        self.rows.erase(row);
        self.free.push(row);
        self.is_in_order = false;
    }

    /// Removes a row that is still on some list of its owner's.
    pub fn retire(&mut self, row: Row, graph: &Graph, heap: &Heap) {
        self.remove(row, graph, heap);
        self.retired.extend(self.free.pop());
    }

    /// Has the next insertion take a retired row, and tells whether there is one.
    #[inline]
    pub fn reuse_retired(&mut self) -> bool {
        let Some(row) = self.retired.pop() else {
            return false;
        };
        self.free.push(row);
        true
    }

    #[inline]
    pub fn free_retired(&mut self) {
        if !self.retired.is_empty() {
            self.free.append(&mut self.retired);
        }
    }

    /// Has the next insertion take this row, by retiring those before it.
    pub fn skip_to(&mut self, row: Row) {
        while self.end() < row {
            self.retired.push(self.rows.push());
        }
    }

    /// Removes every row. Indexes keep their numbers.
    pub fn clear(&mut self) {
        debug_assert!(self.unindexed.is_empty() && self.orders.is_empty());
        self.rows.clear();
        self.free.clear();
        for index in &mut self.indexes {
            index.built.take();
        }
    }
}

/// Hashed indexes.
impl Table {
    /// The number of the index on these columns. With no columns it lists all rows.
    pub fn index(&mut self, columns: &[usize]) -> usize {
        let mut known = self.indexes.iter();
        known
            .position(|index| *index.columns == *columns)
            .unwrap_or_else(|| {
                self.indexes.push(Index {
                    columns: columns.into(),
                    is_counted: false,
                    built: OnceLock::new(),
                    is_probed: false.into(),
                    idle_insertions: 0,
                });
                self.indexes.len() - 1
            })
    }

    /// From now on, the index knows the [size](Buckets::size) of each bucket.
    pub fn count_buckets(&mut self, index: usize) {
        let index = &mut self.indexes[index];
        if !index.is_counted {
            index.is_counted = true;
            index.built.take();
        }
    }

    /// Adds the rows that have been inserted to the indexes.
    #[inline(always)]
    pub fn update_indexes(&mut self, heap: &Heap) {
        const FEW: usize = 3;
        if self.unindexed.len() > FEW {
            return self.index_batch(heap);
        }
        for &row in &self.unindexed {
            for index in &mut self.indexes {
                if let Some(buckets) = index.built.get_mut()
                    && !buckets.insert(&self.rows, row, heap)
                {
                    index.built.take();
                }
            }
        }
        self.unindexed.clear();
    }

    #[inline(never)]
    fn index_batch(&mut self, heap: &Heap) {
        // Building an index again then costs no more than twice what has been saved.
        let patience = LARGE.max(self.len() / 2);
        for index in &mut self.indexes {
            let Some(buckets) = index.built.get_mut() else {
                continue;
            };
            if std::mem::take(index.is_probed.get_mut()) {
                index.idle_insertions = 0;
            }
            index.idle_insertions += self.unindexed.len();
            let is_idle = index.idle_insertions > patience;
            if is_idle || !buckets.insert_all(&self.rows, &self.unindexed, heap) {
                index.built.take();
            }
        }
        self.unindexed.clear();
    }

    #[inline(always)]
    pub fn buckets(&self, index: usize, heap: &Heap) -> &Buckets {
        debug_assert!(self.unindexed.is_empty());
        let index = &self.indexes[index];
        // Threads share the flag, and must not write to it at each probe.
        if !index.is_probed.load(Relaxed) {
            index.is_probed.store(true, Relaxed);
        }
        index.built.get_or_init(|| self.build(index, heap))
    }

    /// Prefetches what taking a row out of the indexes reads first.
    #[inline(always)]
    pub fn prefetch_links(&self, row: Row) {
        for buckets in self.indexes.iter().filter_map(|index| index.built.get()) {
            buckets.prefetch_next(row);
        }
    }

    /// The index, if it has been built.
    #[inline(always)]
    pub fn built(&self, index: usize) -> Option<&Buckets> {
        self.indexes[index].built.get()
    }

    #[cold]
    fn build(&self, index: &Index, heap: &Heap) -> Buckets {
        let mut listed: Vec<Row> = self.rows().collect();
        if !self.is_in_order {
            listed.sort_by_cached_key(|&row| self.stamp(row));
        }
        let keys = (listed.len() as f32 / self.bucket_size(&index.columns, heap)) as usize;
        // A sample shows no repeats in a large table whose buckets are small, so this may be too many.
        let keys = keys / 2;
        Buckets::build(
            &self.rows,
            &index.columns,
            &listed,
            keys,
            index.is_counted,
            heap,
        )
    }

    /// The first row whose key columns equal `key(0)`, `key(1)` and so on.
    #[inline(always)]
    pub fn first(&self, buckets: &Buckets, key: impl Fn(usize) -> Word, heap: &Heap) -> Row {
        buckets.first(&self.rows, key, heap)
    }

    /// The rows with this key, oldest first.
    #[inline]
    pub fn matching<'a, K: Fn(usize) -> Word>(
        &'a self,
        index: usize,
        key: K,
        heap: &Heap,
    ) -> impl Iterator<Item = Row> + use<'a, K> {
        let buckets = self.buckets(index, heap);
        let some = |row: Row| (row != NO_ROW).then_some(row);
        let first = some(self.first(buckets, key, heap));
        std::iter::successors(first, move |&row| some(buckets.next(row)))
    }

    /// How many rows a row expects to share its key with, judged from a sample.
    pub fn bucket_size(&self, columns: &[usize], heap: &Heap) -> f32 {
        const SAMPLE: usize = 96;
        // At even steps, a sample of rows of two kinds that alternate could miss one of them.
        let step = self.end() / SAMPLE as Row + 1;
        let spaced = (0..self.end())
            .step_by(step as usize)
            .map(|start| start + mix(0, start.into()) as Row % step)
            .filter(|&row| row < self.end() && self.meta(row) != 0);
        let mut hashes: Vec<u32> = spaced
            .map(|row| hash_columns(self.row(row), columns, heap))
            .collect();
        hashes.sort_unstable();
        let pairs = |count: usize| (count * count.saturating_sub(1)) as f32;
        let equal: f32 = hashes
            .chunk_by(|a, b| a == b)
            .map(|run| pairs(run.len()))
            .sum();
        1.0 + self.len().saturating_sub(1) as f32 * equal / pairs(hashes.len()).max(1.0)
    }
}

/// Ordered indexes.
impl Table {
    /// The number of the index that sorts by `by` among rows that agree on `columns`.
    pub fn order(&mut self, columns: &[usize], by: usize) -> usize {
        self.orders
            .iter()
            .position(|order| *order.columns == *columns && order.by == by)
            .unwrap_or_else(|| {
                self.orders.push(Order {
                    columns: columns.into(),
                    by,
                    built: OnceLock::new(),
                });
                self.orders.len() - 1
            })
    }

    pub fn sorted(&self, order: usize, graph: &Graph, heap: &Heap) -> &BTreeSet<Ranked> {
        let order = &self.orders[order];
        order.built.get_or_init(|| {
            let entry = |row: Row| order.entry(&self.rows, row, graph, heap);
            self.rows().map(entry).collect()
        })
    }

    #[inline(never)]
    fn reorder(
        &mut self,
        row: Row,
        graph: &Graph,
        heap: &Heap,
        edit: fn(&mut BTreeSet<Ranked>, Ranked) -> bool,
    ) {
        for order in &mut self.orders {
            if order.built.get().is_some() {
                let entry = order.entry(&self.rows, row, graph, heap);
                order.built.get_mut().map(|sorted| edit(sorted, entry));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A key that is dense, sliding, scattered, or in the end too wide for a cell.
    fn key(style: u64, step: u32, random: &mut fastrand::Rng) -> Word {
        match style {
            0 => Word::count(random.u32(..40)),
            1 => Word::count(step / 3 + random.u32(..5)),
            2 => Word::count(random.u32(..60) * 1_000_003),
            _ if step < 900 => Word::count(random.u32(..30)),
            _ => Word::float(f64::from(random.u32(..60)) / 2.0).unwrap(),
        }
    }

    #[test]
    fn indexes_agree_with_a_scan_in_every_layout() {
        let (graph, heap) = (Graph::default(), Heap::default());
        for seed in 0..16 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut table = Table::new(2);
            let keys: [&[usize]; 3] = [&[], &[0], &[0, 1]];
            for columns in keys {
                let index = table.index(columns);
                if seed >= 8 {
                    table.count_buckets(index);
                }
            }
            let mut held: Vec<(Row, [Word; 2])> = Vec::new();
            for step in 1..1500 {
                let values = [key(seed % 4, step, &mut random), Word::bool(random.bool())];
                let row = table.insert(u64::from(step) << 8, 0, &values, &graph, &heap);
                held.push((row, values));
                if random.u8(..4) > 0 {
                    continue;
                }
                table.update_indexes(&heap);
                let probe = held[random.usize(..held.len())].1;
                for _ in 0..random.usize(..8).min(held.len()) {
                    table.remove(held.remove(random.usize(..held.len())).0, &graph, &heap);
                }
                for (index, columns) in keys.into_iter().enumerate() {
                    let fits =
                        |own: &[Word; 2]| columns.iter().all(|&at| heap.same(own[at], probe[at]));
                    let expected: Vec<Row> = held
                        .iter()
                        .filter(|one| fits(&one.1))
                        .map(|one| one.0)
                        .collect();
                    let found: Vec<Row> = table.matching(index, |at| probe[at], &heap).collect();
                    assert_eq!(found, expected, "seed {seed}, step {step}");
                    if seed >= 8 {
                        let size = table
                            .buckets(index, &heap)
                            .size(*found.first().unwrap_or(&NO_ROW));
                        assert_eq!(size as usize, found.len());
                    }
                }
            }
            assert!(
                held.iter()
                    .all(|(row, values)| table.row(*row).values().eq(*values))
            );
        }
    }
}
