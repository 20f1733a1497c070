//! The changes of the present transaction, in order.
//!
//! Elements that are made in bulk have consecutive ids, so a run of them is held as one entry.
//! Readers see single changes, and count positions in those.

use super::{Change, Id};
use crate::value::push;

/// A log that one large transaction grew is given back down to this many entries.
const KEPT_CAPACITY: usize = 4096;

#[derive(Clone, Copy)]
enum Entry {
    Created { first: Id, count: u32 },
    Other(Change),
}

impl Entry {
    #[inline]
    fn len(&self) -> u32 {
        match *self {
            Self::Created { count, .. } => count,
            Self::Other(_) => 1,
        }
    }

    #[inline]
    fn change(&self, offset: u32) -> Change {
        match *self {
            Self::Created { first, .. } => Change::Created(Id(first.0 + offset)),
            Self::Other(change) => change,
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Log {
    entries: Vec<Entry>,
    len: usize,
}

impl Log {
    /// How many changes there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The memory that it takes.
    #[inline]
    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..])
    }

    #[inline(always)]
    pub(super) fn push(&mut self, change: Change) {
        self.len += 1;
        match (change, self.entries.last_mut()) {
            (Change::Created(id), Some(Entry::Created { first, count }))
                if first.0 + *count == id.0 =>
            {
                *count += 1;
            }
            (Change::Created(first), _) => {
                push(&mut self.entries, Entry::Created { first, count: 1 })
            }
            _ => push(&mut self.entries, Entry::Other(change)),
        }
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.len = 0;
        self.entries.clear();
        self.entries.shrink_to(KEPT_CAPACITY);
    }

    #[inline]
    pub fn iter(&self) -> Changes<'_> {
        Changes {
            entries: &self.entries,
            offset: 0,
        }
    }

    /// The changes from a position on. Finding it costs no more than reading them.
    #[inline]
    pub fn since(&self, position: usize) -> Changes<'_> {
        if position == 0 {
            return self.iter();
        }
        let mut first = self.entries.len();
        let mut start = self.len;
        while start > position {
            first -= 1;
            start -= self.entries[first].len() as usize;
        }
        Changes {
            entries: &self.entries[first..],
            offset: (position - start) as u32,
        }
    }

    pub(super) fn newest_first(&self) -> impl Iterator<Item = Change> + '_ {
        let entries = self.entries.iter().rev();
        entries.flat_map(|entry| (0..entry.len()).rev().map(|offset| entry.change(offset)))
    }
}

pub(crate) struct Changes<'a> {
    entries: &'a [Entry],
    /// How many changes of the first entry have been given.
    offset: u32,
}

impl Iterator for Changes<'_> {
    type Item = Change;

    #[inline(always)]
    fn next(&mut self) -> Option<Change> {
        let (entry, rest) = self.entries.split_first()?;
        let change = entry.change(self.offset);
        self.offset += 1;
        if self.offset == entry.len() {
            self.entries = rest;
            self.offset = 0;
        }
        Some(change)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_position_reads_back_whatever_was_merged() {
        let linked = Change::Linked {
            container: Id(8),
            member: Id(1),
        };
        let [a, b, c, d, e] = [1, 2, 3, 4, 9].map(|id| Change::Created(Id(id)));
        let changes = [a, b, c, linked, d, e];
        let mut log = Log::default();
        for change in changes {
            log.push(change);
        }
        assert_eq!(log.entries.len(), 4);
        for position in 0..=changes.len() {
            let expected = changes[position..].iter().map(Change::subject);
            assert!(log.since(position).map(|one| one.subject()).eq(expected));
        }
        let backwards = changes.iter().rev().map(Change::subject);
        assert!(log.newest_first().map(|one| one.subject()).eq(backwards));
    }
}
