//! Rows of words with hashed and ordered indexes. Inserting and removing cost one hash operation per index in use.
//!
//! An index is built at its first probe. Within a bucket, rows stand in the order of their stamps.

use crate::graph::Graph;
use crate::value::{Heap, Value, Word};
use hashbrown::HashTable;
use smallvec::SmallVec;
use std::cell::OnceCell;
use std::collections::BTreeSet;

pub(super) type Row = u32;
pub(super) const NO_ROW: Row = Row::MAX;
pub(super) type Columns = SmallVec<[usize; 2]>;

/// The bits of a row's first word below its stamp are the owner's flags.
pub(super) const STAMP_SHIFT: u32 = 8;

#[derive(Clone, Copy)]
struct Bucket {
    hash: u32,
    first: Row,
    last: Row,
}

#[derive(Clone, Default)]
pub(super) struct Buckets {
    buckets: HashTable<Bucket>,
    /// The previous and the next row of each row's bucket.
    links: Vec<[Row; 2]>,
}

#[derive(Clone)]
struct Index {
    columns: Columns,
    built: OnceCell<Buckets>,
}

/// (hash of the key columns, value of the sorted column, row)
pub(super) type Ranked = (u64, Value, Row);

#[derive(Clone)]
struct Order {
    columns: Columns,
    by: usize,
    built: OnceCell<BTreeSet<Ranked>>,
}

#[derive(Clone)]
struct Rows {
    /// Each row is its stamp and flags, zero if the row is free, and then its values.
    words: Vec<Word>,
    stride: usize,
}

#[derive(Clone)]
pub(super) struct Table {
    rows: Rows,
    end: Row,
    free: Vec<Row>,
    indexes: Vec<Index>,
    orders: Vec<Order>,
}

#[inline]
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Rows {
    #[inline(always)]
    fn values(&self, row: Row) -> &[Word] {
        &self.words[row as usize * self.stride + 1..(row as usize + 1) * self.stride]
    }

    #[inline(always)]
    fn hash(&self, row: Row, columns: &[usize], heap: &Heap) -> u64 {
        let values = self.values(row);
        heap.hash(columns.iter().map(|&column| values[column]))
    }

    fn ranked(&self, row: Row, order: &Order, graph: &Graph, heap: &Heap) -> Ranked {
        (self.hash(row, &order.columns, heap) >> 1, graph.export(heap, self.values(row)[order.by]), row)
    }
}

impl Buckets {
    #[inline(always)]
    pub fn next(&self, row: Row) -> Row {
        self.links[row as usize][1]
    }

    #[inline]
    fn insert(&mut self, rows: &Rows, columns: &[usize], row: Row, heap: &Heap) {
        let (hash, values) = (rows.hash(row, columns, heap) as u32, rows.values(row));
        if self.links.len() <= row as usize {
            self.links.resize(row as usize + 1, [NO_ROW; 2]);
        }
        let same_key = |bucket: &Bucket| {
            bucket.hash == hash && columns.iter().all(|&at| heap.same(rows.values(bucket.last)[at], values[at]))
        };
        let previous = match self.buckets.find_mut(spread(hash), same_key) {
            Some(bucket) => {
                self.links[bucket.last as usize][1] = row;
                std::mem::replace(&mut bucket.last, row)
            }
            None => {
                self.buckets.insert_unique(spread(hash), Bucket { hash, first: row, last: row }, |b| spread(b.hash));
                NO_ROW
            }
        };
        self.links[row as usize] = [previous, NO_ROW];
    }

    #[inline]
    fn remove(&mut self, rows: &Rows, columns: &[usize], row: Row, heap: &Heap) {
        let [previous, next] = self.links[row as usize];
        if previous != NO_ROW {
            self.links[previous as usize][1] = next;
        }
        if next != NO_ROW {
            self.links[next as usize][0] = previous;
        }
        if (previous == NO_ROW || next == NO_ROW)
            && let hash = spread(rows.hash(row, columns, heap) as u32)
            && let Ok(mut entry) = self.buckets.find_entry(hash, |bucket| bucket.first == row || bucket.last == row)
        {
            match (previous, next) {
                (NO_ROW, NO_ROW) => drop(entry.remove()),
                (NO_ROW, _) => entry.get_mut().first = next,
                _ => entry.get_mut().last = previous,
            }
        }
    }
}

impl Table {
    pub fn new(width: usize) -> Self {
        let rows = Rows { words: Vec::new(), stride: width + 1 };
        Self { rows, end: 0, free: Vec::new(), indexes: Vec::new(), orders: Vec::new() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.end as usize - self.free.len()
    }

    /// One more than the highest row ever used.
    pub fn end(&self) -> Row {
        self.end
    }

    #[inline(always)]
    pub fn meta(&self, row: Row) -> u64 {
        self.rows.words[row as usize * self.rows.stride].0
    }

    #[inline(always)]
    pub fn meta_mut(&mut self, row: Row) -> &mut u64 {
        &mut self.rows.words[row as usize * self.rows.stride].0
    }

    #[inline(always)]
    pub fn stamp(&self, row: Row) -> u64 {
        self.meta(row) >> STAMP_SHIFT
    }

    #[inline(always)]
    pub fn values(&self, row: Row) -> &[Word] {
        self.rows.values(row)
    }

    /// Overwrites a row with equal values, which leaves the indexes right.
    pub fn respell(&mut self, row: Row, values: &[Word]) {
        self.rows.words[row as usize * self.rows.stride + 1..][..values.len()].copy_from_slice(values);
    }

    pub fn rows(&self) -> impl Iterator<Item = Row> + '_ {
        (0..self.end).filter(|&row| self.meta(row) != 0)
    }

    pub fn words(&self) -> impl Iterator<Item = Word> + '_ {
        self.rows().flat_map(|row| self.values(row).iter().copied())
    }

    /// `meta` is not zero, and its stamp is at least that of every other row.
    #[inline]
    pub fn insert(&mut self, meta: u64, values: &[Word], graph: &Graph, heap: &Heap) -> Row {
        let row = if let Some(row) = self.free.pop() {
            *self.meta_mut(row) = meta;
            self.respell(row, values);
            row
        } else {
            self.rows.words.push(Word(meta));
            self.rows.words.extend_from_slice(values);
            self.end += 1;
            self.end - 1
        };
        for index in &mut self.indexes {
            if let Some(buckets) = index.built.get_mut() {
                buckets.insert(&self.rows, &index.columns, row, heap);
            }
        }
        self.reorder(row, graph, heap, |sorted, entry| sorted.insert(entry));
        row
    }

    #[inline]
    pub fn remove(&mut self, row: Row, graph: &Graph, heap: &Heap) {
        for index in &mut self.indexes {
            if let Some(buckets) = index.built.get_mut() {
                buckets.remove(&self.rows, &index.columns, row, heap);
            }
        }
        self.reorder(row, graph, heap, |sorted, entry| sorted.remove(&entry));
        *self.meta_mut(row) = 0;
        self.free.push(row);
    }

    #[inline]
    fn reorder(&mut self, row: Row, graph: &Graph, heap: &Heap, edit: fn(&mut BTreeSet<Ranked>, Ranked) -> bool) {
        for order in self.orders.iter_mut().filter(|order| order.built.get().is_some()) {
            let entry = self.rows.ranked(row, order, graph, heap);
            order.built.get_mut().map(|sorted| edit(sorted, entry));
        }
    }

    /// Removes every row. Indexes keep their numbers.
    pub fn clear(&mut self) {
        self.rows.words.clear();
        self.free.clear();
        self.end = 0;
        self.indexes.iter_mut().for_each(|index| drop(index.built.take()));
    }

    /// The number of the index on these columns. With no columns it lists all rows.
    pub fn index(&mut self, columns: &[usize]) -> usize {
        self.indexes.iter().position(|index| *index.columns == *columns).unwrap_or_else(|| {
            self.indexes.push(Index { columns: columns.into(), built: OnceCell::new() });
            self.indexes.len() - 1
        })
    }

    /// The number of the index that sorts by `by` among rows that agree on `columns`.
    pub fn order(&mut self, columns: &[usize], by: usize) -> usize {
        self.orders.iter().position(|order| *order.columns == *columns && order.by == by).unwrap_or_else(|| {
            self.orders.push(Order { columns: columns.into(), by, built: OnceCell::new() });
            self.orders.len() - 1
        })
    }

    #[inline(always)]
    pub fn buckets(&self, index: usize, heap: &Heap) -> &Buckets {
        let index = &self.indexes[index];
        index.built.get_or_init(|| self.build(&index.columns, heap))
    }

    #[cold]
    fn build(&self, columns: &[usize], heap: &Heap) -> Buckets {
        let mut rows: Vec<Row> = self.rows().collect();
        rows.sort_by_key(|&row| self.stamp(row));
        let mut buckets = Buckets { buckets: HashTable::new(), links: vec![[NO_ROW; 2]; self.end as usize] };
        rows.into_iter().for_each(|row| buckets.insert(&self.rows, columns, row, heap));
        buckets
    }

    /// The first row whose key columns equal `key(0)`, `key(1)` and so on.
    #[inline(always)]
    pub fn first(&self, index: usize, key: impl Fn(usize) -> Word, heap: &Heap) -> Row {
        let columns = &self.indexes[index].columns[..];
        let hash = heap.hash((0..columns.len()).map(&key)) as u32;
        let has_key = |bucket: &Bucket| {
            bucket.hash == hash
                && columns.iter().enumerate().all(|(at, &column)| heap.same(self.values(bucket.first)[column], key(at)))
        };
        self.buckets(index, heap).buckets.find(spread(hash), has_key).map_or(NO_ROW, |bucket| bucket.first)
    }

    /// The rows with this key, oldest first.
    #[inline]
    pub fn matching<'a>(&'a self, index: usize, key: &[Word], heap: &Heap) -> impl Iterator<Item = Row> + use<'a> {
        let (buckets, some) = (self.buckets(index, heap), |row: Row| (row != NO_ROW).then_some(row));
        std::iter::successors(some(self.first(index, |at| key[at], heap)), move |&row| some(buckets.next(row)))
    }

    pub fn sorted(&self, order: usize, graph: &Graph, heap: &Heap) -> &BTreeSet<Ranked> {
        let order = &self.orders[order];
        order.built.get_or_init(|| self.rows().map(|row| self.rows.ranked(row, order, graph, heap)).collect())
    }

    /// How many rows a row expects to share its key with, judged from a sample.
    pub fn bucket_size(&self, columns: &[usize], heap: &Heap) -> f32 {
        const SAMPLE: usize = 96;
        let spaced = (0..self.end).step_by(self.end as usize / SAMPLE + 1).filter(|&row| self.meta(row) != 0);
        let mut hashes: Vec<u64> = spaced.map(|row| self.rows.hash(row, columns, heap)).collect();
        hashes.sort_unstable();
        let pairs = |count: usize| (count * count.saturating_sub(1)) as f32;
        let equal: f32 = hashes.chunk_by(|a, b| a == b).map(|run| pairs(run.len())).sum();
        1.0 + self.len().saturating_sub(1) as f32 * equal / pairs(hashes.len()).max(1.0)
    }
}
