//! Finding an item in a list. A long list that is searched again and again gets a hash table.

use crate::value::{Word, mix};
use hashbrown::HashTable;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// Up to this many items, a scan beats a table.
const SCANNED: usize = if cfg!(debug_assertions) { 2 } else { 24 };
/// Making the table costs about as much as this many scans.
const SCANS_BEFORE_TABLE: u8 = 8;

#[derive(Default)]
pub(super) struct Places {
    scans: AtomicU8,
    /// The first place of each distinct item.
    table: OnceLock<Box<HashTable<u32>>>,
}

impl Places {
    /// The first place of `item`. The `items` are always the same, and in canonical representation.
    #[inline]
    pub fn find(&self, items: &[Word], item: Word) -> Option<usize> {
        let is_scanned = items.len() <= SCANNED
            || (self.table.get().is_none()
                && self.scans.fetch_add(1, Relaxed) < SCANS_BEFORE_TABLE);
        if is_scanned {
            return items.iter().position(|&other| other == item);
        }
        let table = self.table.get_or_init(|| table_of(items));
        let place = table.find(mix(0, item.0), |&place| items[place as usize] == item)?;
        Some(*place as usize)
    }
}

#[cold]
fn table_of(items: &[Word]) -> Box<HashTable<u32>> {
    let mut table = HashTable::with_capacity(items.len());
    for (place, &item) in (0..).zip(items) {
        let is_it = |&other: &u32| items[other as usize] == item;
        let rehash = |&other: &u32| mix(0, items[other as usize].0);
        table.entry(mix(0, item.0), is_it, rehash).or_insert(place);
    }
    Box::new(table)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_finds_what_the_scan_found() {
        let items: Vec<Word> = (0..100).map(|at| Word::count(at % 40)).collect();
        let places = Places::default();
        for _ in 0..SCANS_BEFORE_TABLE {
            let found = [0, 39, 40].map(|item| places.find(&items, Word::count(item)));
            assert_eq!(found, [Some(0), Some(39), None]);
        }
        assert!(places.table.get().is_some());
    }
}
