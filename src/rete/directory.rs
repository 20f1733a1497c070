//! Finds the first row of a bucket by a 32-bit code of its key.
//!
//! If codes are the keys themselves and lie close together, as names, handles and counters mostly
//! do, the directory is a plain array. It then takes four bytes a key, and keys that are visited in
//! order cost no cache misses. Otherwise it is a hash table with linear probing. Either way a search
//! reads one cache line whose place is known from the code, so that it can be prefetched. That is
//! what `hashbrown` cannot offer: it reads its tags first, and then an entry somewhere else.

use super::rows::{NO_ROW, Row};
use crate::value::{prefetch, prefetch_address};
use std::ops::RangeInclusive;

/// An array is used while it needs at most this many places for each key, and a few besides.
const PLACES_PER_KEY: usize = 8;
const SPARE_PLACES: usize = 64;

/// A row plus one, so that zeroed memory is empty and [`NO_ROW`] is zero.
type Entry = u32;

#[derive(Clone, Copy, Default)]
struct Slot {
    code: u32,
    entry: Entry,
}

#[derive(Clone)]
enum Layout {
    Array { base: u32, entries: Vec<Entry> },
    Hashed(Vec<Slot>),
}

#[derive(Clone)]
pub(super) struct Directory {
    layout: Layout,
    len: usize,
    /// Whether no two keys have one code.
    is_exact: bool,
}

/// Where the search for a code starts, among a power of two of slots.
#[inline(always)]
fn home(code: u32, slots: &[Slot]) -> usize {
    crate::value::mix(0, code.into()) as usize & (slots.len() - 1)
}

#[inline(always)]
fn after(at: usize, slots: &[Slot]) -> usize {
    (at + 1) & (slots.len() - 1)
}

impl Directory {
    /// A directory with room for about `keys` codes from a range.
    pub fn new(is_exact: bool, codes: RangeInclusive<u32>, keys: usize) -> Self {
        let span = codes.end().saturating_sub(*codes.start()) as usize + 1;
        let layout = if is_exact && span <= PLACES_PER_KEY * keys + SPARE_PLACES {
            // There is room to grow at both ends. Its pages cost nothing until they are used.
            let margin = span / 2 + SPARE_PLACES / 2;
            Layout::Array {
                base: codes.start().wrapping_sub(margin as u32),
                entries: vec![0; span + 2 * margin],
            }
        } else {
            Layout::Hashed(vec![
                Slot::default();
                (keys * 7 / 4 + 4).next_power_of_two()
            ])
        };
        Self {
            layout,
            len: 0,
            is_exact,
        }
    }

    #[inline(always)]
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    #[inline(always)]
    pub fn prefetch(&self, code: u32) {
        match &self.layout {
            Layout::Array { base, entries } => prefetch_address(
                entries
                    .as_ptr()
                    .wrapping_add(code.wrapping_sub(*base) as usize),
            ),
            Layout::Hashed(slots) => prefetch(&slots[home(code, slots)].entry),
        }
    }

    /// The first row with this code for which `has_key` holds, or [`NO_ROW`]. If codes are exact,
    /// `has_key` is not asked.
    #[inline(always)]
    pub fn find(&self, code: u32, has_key: impl Fn(Row) -> bool) -> Row {
        match &self.layout {
            Layout::Array { base, entries } => {
                let entry = entries.get(code.wrapping_sub(*base) as usize);
                entry.map_or(NO_ROW, |entry| entry.wrapping_sub(1))
            }
            Layout::Hashed(slots) => {
                let mut at = home(code, slots);
                loop {
                    let slot = slots[at];
                    let row = slot.entry.wrapping_sub(1);
                    if row == NO_ROW || (slot.code == code && (self.is_exact || has_key(row))) {
                        return row;
                    }
                    at = after(at, slots);
                }
            }
        }
    }

    /// Adds the first row of a key that has none.
    #[inline]
    pub fn insert(&mut self, code: u32, row: Row) {
        let has_room = match &self.layout {
            Layout::Array { base, entries } => (code.wrapping_sub(*base) as usize) < entries.len(),
            Layout::Hashed(slots) => 8 * (self.len + 1) <= 5 * slots.len(),
        };
        if !has_room {
            self.make_room_for(code);
        }
        self.place(code, row + 1);
    }

    #[inline(always)]
    fn place(&mut self, code: u32, entry: Entry) {
        self.len += 1;
        match &mut self.layout {
            Layout::Array { base, entries } => entries[code.wrapping_sub(*base) as usize] = entry,
            Layout::Hashed(slots) => {
                let mut at = home(code, slots);
                while slots[at].entry != 0 {
                    at = after(at, slots);
                }
                slots[at] = Slot { code, entry };
            }
        }
    }

    /// Chooses the layout anew, for the present keys and one more.
    #[cold]
    fn make_room_for(&mut self, code: u32) {
        let mut low = code;
        let mut high = code;
        self.visit(|slot| {
            low = low.min(slot.code);
            high = high.max(slot.code);
        });
        let mut larger = Self::new(self.is_exact, low..=high, self.len + 1);
        self.visit(|slot| larger.place(slot.code, slot.entry));
        *self = larger;
    }

    fn visit(&self, mut visit: impl FnMut(Slot)) {
        match &self.layout {
            Layout::Array { base, entries } => {
                for (offset, &entry) in entries.iter().enumerate() {
                    if entry != 0 {
                        let code = base.wrapping_add(offset as u32);
                        visit(Slot { code, entry });
                    }
                }
            }
            Layout::Hashed(slots) => {
                for &slot in slots.iter().filter(|slot| slot.entry != 0) {
                    visit(slot);
                }
            }
        }
    }

    /// Gives the bucket that starts with `old` another first row, or with [`NO_ROW`] removes it.
    #[inline]
    pub fn replace(&mut self, code: u32, old: Row, new: Row) {
        self.len -= usize::from(new == NO_ROW);
        match &mut self.layout {
            Layout::Array { base, entries } => {
                let entry = &mut entries[code.wrapping_sub(*base) as usize];
                debug_assert_eq!(*entry, old + 1);
                *entry = new.wrapping_add(1);
            }
            Layout::Hashed(slots) => {
                let mut at = home(code, slots);
                while slots[at].entry != old + 1 {
                    assert_ne!(slots[at].entry, 0, "the bucket is in the directory");
                    at = after(at, slots);
                }
                slots[at].entry = new.wrapping_add(1);
                if new == NO_ROW {
                    close_gap(slots, at);
                }
            }
        }
    }
}

/// Moves later slots of a run back into an empty one, so that there are no tombstones to pile up.
fn close_gap(slots: &mut [Slot], mut gap: usize) {
    let mask = slots.len() - 1;
    let mut at = after(gap, slots);
    while slots[at].entry != 0 {
        let from_home = at.wrapping_sub(home(slots[at].code, slots)) & mask;
        if from_home >= at.wrapping_sub(gap) & mask {
            slots[gap] = std::mem::take(&mut slots[at]);
            gap = at;
        }
        at = after(at, slots);
    }
}
