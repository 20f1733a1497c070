//! The rows of a table, end to end in one vector of 32-bit cells.
//!
//! Nearly all values are names, handles and small integers, which fit one cell. A table starts
//! *narrow*, with a cell for each value, and becomes *wide*, with two, when it is first given a
//! value that does not fit.

use crate::graph::Rank;
use crate::value::{Word, make_room, prefetch_address};

pub(super) type Row = u32;
pub(super) const NO_ROW: Row = Row::MAX;

/// The bits of a row's *meta* below its stamp are the owner's flags. A free row's meta is zero.
pub(super) const STAMP_SHIFT: u32 = 8;

/// A row starts with the two halves of its meta, and its rank.
const HEADER: usize = 3;
const RANK: usize = 2;

#[derive(Clone)]
pub(super) struct Rows {
    cells: Vec<u32>,
    width: usize,
    /// The cells in a row.
    stride: usize,
    is_wide: bool,
    end: Row,
}

/// One row, for reading.
#[derive(Clone, Copy)]
pub(super) struct RowView<'a> {
    header: &'a [u32; HEADER],
    values: &'a [u32],
    is_wide: bool,
}

#[inline(always)]
fn joined(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

#[inline(always)]
fn halves(bits: u64) -> [u32; 2] {
    [bits as u32, (bits >> 32) as u32]
}

impl<'a> RowView<'a> {
    #[inline(always)]
    pub fn meta(self) -> u64 {
        joined(self.header[0], self.header[1])
    }

    #[inline(always)]
    pub fn stamp(self) -> u64 {
        self.meta() >> STAMP_SHIFT
    }

    #[inline(always)]
    pub fn rank(self) -> Rank {
        self.header[RANK]
    }

    #[inline(always)]
    pub fn get(self, column: usize) -> Word {
        if self.is_wide {
            Word(joined(self.values[2 * column], self.values[2 * column + 1]))
        } else {
            Word::from_narrow(self.values[column])
        }
    }

    /// Puts values in the slots of a frame: for each pair, that of a column in a slot.
    #[inline(always)]
    pub fn copy_to(self, frame: &mut [Word], pairs: impl Iterator<Item = (usize, usize)>) {
        if self.is_wide {
            for (column, slot) in pairs {
                frame[slot] = self.get(column);
            }
        } else {
            for (column, slot) in pairs {
                frame[slot] = Word::from_narrow(self.values[column]);
            }
        }
    }

    #[inline]
    pub fn values(self) -> impl Iterator<Item = Word> + 'a {
        let width = self.values.len() >> usize::from(self.is_wide);
        (0..width).map(move |column| self.get(column))
    }
}

impl Rows {
    pub fn new(width: usize) -> Self {
        Self {
            cells: Vec::new(),
            width,
            stride: HEADER + width,
            is_wide: false,
            end: 0,
        }
    }

    /// One more than the highest row.
    #[inline]
    pub fn end(&self) -> Row {
        self.end
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.cells[..])
    }

    #[inline(always)]
    pub fn get(&self, row: Row) -> RowView<'_> {
        let start = row as usize * self.stride;
        let (header, values) = self.cells[start..start + self.stride]
            .split_first_chunk()
            .expect("a row has a header");
        RowView {
            header,
            values,
            is_wide: self.is_wide,
        }
    }

    /// The cell whose low bits are the row's flags.
    #[inline(always)]
    pub fn flags_mut(&mut self, row: Row) -> &mut u32 {
        &mut self.cells[row as usize * self.stride]
    }

    #[inline(always)]
    pub fn prefetch(&self, row: Row) {
        let first = self.cells.as_ptr().wrapping_add(row as usize * self.stride);
        prefetch_address(first);
        prefetch_address(first.wrapping_add(self.stride - 1));
    }

    /// Makes a row free.
    #[inline(always)]
    pub fn erase(&mut self, row: Row) {
        let start = row as usize * self.stride;
        self.cells[start..start + 2].fill(0);
    }

    #[inline(always)]
    pub fn write(&mut self, row: Row, meta: u64, rank: Rank, values: &[Word]) {
        debug_assert_eq!(values.len(), self.width);
        let [low, high] = halves(meta);
        let start = row as usize * self.stride;
        let (header, cells) = self.cells[start..start + self.stride].split_at_mut(HEADER);
        header.copy_from_slice(&[low, high, rank]);
        let fits = !self.is_wide
            && cells
                .iter_mut()
                .zip(values)
                .all(|(cell, value)| value.narrow().map(|narrow| *cell = narrow).is_some());
        if !fits {
            self.write_wide(row, values);
        }
    }

    #[inline(never)]
    fn write_wide(&mut self, row: Row, values: &[Word]) {
        if !self.is_wide {
            self.widen();
        }
        let start = row as usize * self.stride;
        let cells = &mut self.cells[start + HEADER..start + self.stride];
        for (pair, value) in cells.chunks_exact_mut(2).zip(values) {
            pair.copy_from_slice(&halves(value.0));
        }
    }

    #[cold]
    fn widen(&mut self) {
        let stride = HEADER + 2 * self.width;
        let mut cells = Vec::with_capacity(self.end as usize * stride);
        for row in (0..self.end).map(|row| self.get(row)) {
            cells.extend(row.header);
            cells.extend(row.values().flat_map(|value| halves(value.0)));
        }
        self.cells = cells;
        self.stride = stride;
        self.is_wide = true;
    }

    /// Appends a free row.
    #[inline(always)]
    pub fn push(&mut self) -> Row {
        self.end += 1;
        if self.end as usize * self.stride > self.cells.len() {
            self.extend();
        }
        self.end - 1
    }

    /// Zeroes cells for some rows ahead, which is cheaper than row by row.
    #[inline(never)]
    fn extend(&mut self) {
        const STEP: usize = 1024;
        let more = self.stride + (self.cells.len() / 8).min(STEP);
        make_room(&mut self.cells, more);
        self.cells.resize(self.cells.len() + more, 0);
    }

    pub fn clear(&mut self) {
        self.cells.clear();
        self.end = 0;
    }
}
