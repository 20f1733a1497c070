//! A hashed index of a table: for each key, the list of the rows that have it, oldest first.
//!
//! The lists are threaded through the rows' numbers, so inserting and removing take constant time.
//! A row that is alone with its key has no links, so an index on a unique key is only its directory.

use super::directory::Directory;
use super::rows::{NO_ROW, Row, Rows};
use crate::value::{BATCH, Heap, Paged, Word, mix};

/// An index of no more rows than this is likely to be in the cache.
const SMALL: usize = if cfg!(debug_assertions) { 4 } else { 512 };

/// A row's neighbours in its bucket. The last row has no `next`, and is the first row's `previous`.
#[derive(Clone, Copy, PartialEq)]
struct Links {
    previous: Row,
    next: Row,
}

impl Default for Links {
    fn default() -> Self {
        Self {
            previous: NO_ROW,
            next: NO_ROW,
        }
    }
}

#[derive(Clone)]
pub(super) struct Buckets {
    columns: Box<[usize]>,
    directory: Directory,
    links: Paged<Links>,
    /// If the buckets are counted, then by first row: how many rows follow it.
    followers: Option<Paged<u32>>,
}

/// The hash of the key `key(0)`, `key(1)` and so on.
#[inline(always)]
pub(super) fn hash_key(len: usize, key: impl Fn(usize) -> Word, heap: &Heap) -> u32 {
    let mut hash = 0;
    for at in 0..len {
        hash = mix(hash, heap.canonical(key(at)).0);
    }
    hash as u32
}

/// A code that no other key has, which a key of at most one narrow value can be given.
#[inline(always)]
fn exact_code(len: usize, key: impl Fn(usize) -> Word, heap: &Heap) -> Option<u32> {
    match len {
        1 => key(0).narrow().or_else(|| heap.canonical(key(0)).narrow()),
        0 => Some(0),
        _ => None,
    }
}

/// Reading.
impl Buckets {
    /// `None` if the codes are exact and the key has none, so that no row has it.
    #[inline(always)]
    pub fn code(&self, key: impl Fn(usize) -> Word, heap: &Heap) -> Option<u32> {
        if self.directory.is_exact() {
            exact_code(self.columns.len(), key, heap)
        } else {
            Some(hash_key(self.columns.len(), key, heap))
        }
    }

    #[inline(always)]
    fn code_of_row(&self, rows: &Rows, row: Row, heap: &Heap) -> Option<u32> {
        let view = rows.get(row);
        self.code(|at| view.get(self.columns[at]), heap)
    }

    /// The first row whose key is `key(0)`, `key(1)` and so on, or [`NO_ROW`].
    #[inline(always)]
    pub fn first(&self, rows: &Rows, key: impl Fn(usize) -> Word, heap: &Heap) -> Row {
        match self.code(&key, heap) {
            Some(code) => self.find(rows, code, key, heap),
            None => NO_ROW,
        }
    }

    #[inline(always)]
    fn find(&self, rows: &Rows, code: u32, key: impl Fn(usize) -> Word, heap: &Heap) -> Row {
        self.directory.find(code, |row| {
            let view = rows.get(row);
            let mut columns = self.columns.iter().enumerate();
            columns.all(|(at, &column)| heap.same(view.get(column), key(at)))
        })
    }

    #[inline(always)]
    fn first_beside(&self, rows: &Rows, row: Row, code: u32, heap: &Heap) -> Row {
        self.find(rows, code, |at| rows.get(row).get(self.columns[at]), heap)
    }

    #[inline(always)]
    pub fn next(&self, row: Row) -> Row {
        self.links.get(row).next
    }

    /// The size of the bucket that starts with `first`. The buckets must be counted.
    #[inline]
    pub fn size(&self, first: Row) -> u32 {
        let followers = self.followers.as_ref().expect("the plan asked for counts");
        if first == NO_ROW {
            0
        } else {
            1 + followers.get(first)
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, code: u32) {
        self.directory.prefetch(code);
    }

    /// Prefetches what finding the row after this one reads.
    #[inline(always)]
    pub fn prefetch_next(&self, row: Row) {
        self.links.prefetch(row);
    }

    /// The row that a bucket most likely starts with, found without reading any row.
    #[inline(always)]
    pub fn guess(&self, code: u32) -> Row {
        self.directory.find(code, |_| true)
    }
}

/// Building and changing.
impl Buckets {
    /// An index of the `listed` rows, which are oldest first and have about `keys` distinct keys.
    pub fn build(
        rows: &Rows,
        columns: &[usize],
        listed: &[Row],
        keys: usize,
        is_counted: bool,
        heap: &Heap,
    ) -> Self {
        let code = |row: Row| exact_code(columns.len(), |at| rows.get(row).get(columns[at]), heap);
        let range = listed.iter().try_fold((u32::MAX, 0), |(low, high), &row| {
            code(row).map(|code| (code.min(low), code.max(high)))
        });
        let directory = match range.filter(|_| columns.len() <= 1) {
            Some((low, high)) => Directory::new(true, low..=high, keys),
            None => Directory::new(false, 0..=u32::MAX, keys),
        };
        let mut buckets = Self {
            columns: columns.into(),
            directory,
            links: Paged::default(),
            followers: is_counted.then(Paged::default),
        };
        let fits = buckets.insert_all(rows, listed, heap);
        debug_assert!(fits, "the codes are exact only if every row has one");
        buckets
    }

    /// Appends rows to their buckets. False if the codes are exact and one of the rows has none: the
    /// index is then incomplete, and must be built again.
    #[must_use]
    pub fn insert_all(&mut self, rows: &Rows, new: &[Row], heap: &Heap) -> bool {
        let mut codes = [0; BATCH];
        for batch in new.chunks(BATCH) {
            let codes = &mut codes[..batch.len()];
            for (code, &row) in codes.iter_mut().zip(batch) {
                let Some(own) = self.code_of_row(rows, row, heap) else {
                    return false;
                };
                *code = own;
            }
            if rows.end() as usize > SMALL {
                self.prefetch_insertions(rows, codes);
            }
            for (&code, &row) in codes.iter().zip(batch) {
                self.append(rows, row, code, heap);
            }
        }
        true
    }

    fn prefetch_insertions(&self, rows: &Rows, codes: &[u32]) {
        for &code in codes {
            self.directory.prefetch(code);
        }
        let mut firsts = [NO_ROW; BATCH];
        for (first, &code) in firsts.iter_mut().zip(codes) {
            *first = self.guess(code);
            if *first != NO_ROW {
                self.links.prefetch(*first);
                if !self.directory.is_exact() {
                    rows.prefetch(*first);
                }
            }
        }
        for &first in firsts[..codes.len()]
            .iter()
            .filter(|&&first| first != NO_ROW)
        {
            self.links.prefetch(self.links.get(first).previous);
        }
    }

    /// [`insert_all`](Self::insert_all) for one row.
    #[must_use]
    #[inline(never)]
    pub fn insert(&mut self, rows: &Rows, row: Row, heap: &Heap) -> bool {
        let Some(code) = self.code_of_row(rows, row, heap) else {
            return false;
        };
        self.append(rows, row, code, heap);
        true
    }

    #[inline(always)]
    fn append(&mut self, rows: &Rows, row: Row, code: u32, heap: &Heap) {
        debug_assert!(self.links.get(row) == Links::default());
        let first = self.first_beside(rows, row, code, heap);
        if first == NO_ROW {
            return self.directory.insert(code, row);
        }
        let last = match std::mem::replace(&mut self.links.get_mut(first).previous, row) {
            NO_ROW => first,
            last => last,
        };
        self.links.get_mut(last).next = row;
        self.links.get_mut(row).previous = last;
        if let Some(followers) = &mut self.followers {
            *followers.get_mut(first) += 1;
        }
    }

    #[inline(never)]
    pub fn remove(&mut self, rows: &Rows, row: Row, heap: &Heap) {
        let Links { previous, next } = self.links.take(row);
        let is_first = previous == NO_ROW || self.links.get(previous).next != row;
        if !is_first {
            self.links.get_mut(previous).next = next;
            if next != NO_ROW {
                self.links.get_mut(next).previous = previous;
                if self.followers.is_none() {
                    return;
                }
            }
        }
        let code = self
            .code_of_row(rows, row, heap)
            .expect("a row in the index has a code");
        if is_first {
            self.directory.replace(code, row, next);
            if next != NO_ROW {
                self.set_last(next, previous);
                if let Some(followers) = &mut self.followers {
                    let count = followers.take(row);
                    *followers.get_mut(next) = count - 1;
                }
            }
            return;
        }
        let first = self.first_beside(rows, row, code, heap);
        if next == NO_ROW {
            self.set_last(first, previous);
        }
        if let Some(followers) = &mut self.followers {
            *followers.get_mut(first) -= 1;
        }
    }

    #[inline]
    fn set_last(&mut self, first: Row, last: Row) {
        self.links.get_mut(first).previous = if last == first { NO_ROW } else { last };
    }
}
