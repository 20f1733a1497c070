//! The rows of a table, end to end in chunks of 32-bit cells.
//!
//! Nearly all values are names, handles and small integers, which fit one cell. A table starts
//! *narrow*, with a cell for each value, and becomes *wide*, with two, when it is first given a
//! value that does not fit.

use crate::graph::Rank;
use crate::value::{Word, prefetch_address};
use smallvec::{SmallVec, smallvec};

pub(super) type Row = u32;
pub(super) const NO_ROW: Row = Row::MAX;

/// The bits of a row's *meta* below its stamp are the owner's flags. A free row's meta is zero.
pub(super) const STAMP_SHIFT: u32 = 8;

/// The row matches now.
pub(super) const NOW: u64 = 1;
/// It matched at the end of the previous round.
pub(super) const BEFORE: u64 = 2;
/// It matched when the transaction began.
pub(super) const BEGIN: u64 = 4;

/// A row starts with the two halves of its meta, and its rank.
const HEADER: usize = 3;
const RANK: usize = 2;

/// The rows in a chunk. A large table grows by a chunk at a time, so it is never copied, nor held twice.
const CHUNK: usize = if cfg!(debug_assertions) { 16 } else { 1 << 15 };

#[derive(Clone)]
pub(super) struct Rows {
    /// There is at least one.
    chunks: SmallVec<[Vec<u32>; 1]>,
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
            chunks: smallvec![Vec::new()],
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
        self.end as usize * self.stride * size_of::<u32>()
    }

    /// A row's chunk, and its first cell there.
    #[inline(always)]
    fn place(&self, row: Row) -> (usize, usize) {
        (row as usize / CHUNK, row as usize % CHUNK * self.stride)
    }

    #[inline(always)]
    fn cells_mut(&mut self, row: Row) -> &mut [u32] {
        let (chunk, start) = self.place(row);
        &mut self.chunks[chunk][start..start + self.stride]
    }

    #[inline(always)]
    pub fn get(&self, row: Row) -> RowView<'_> {
        let (chunk, start) = self.place(row);
        let (header, values) = self.chunks[chunk][start..start + self.stride]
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
        let (chunk, start) = self.place(row);
        &mut self.chunks[chunk][start]
    }

    #[inline(always)]
    pub fn prefetch(&self, row: Row) {
        let (chunk, start) = self.place(row);
        if let Some(cells) = self.chunks.get(chunk) {
            let first = cells.as_ptr().wrapping_add(start);
            prefetch_address(first);
            prefetch_address(first.wrapping_add(self.stride - 1));
        }
    }

    /// Makes a row free.
    #[inline(always)]
    pub fn erase(&mut self, row: Row) {
        self.cells_mut(row)[..2].fill(0);
    }

    #[inline(always)]
    pub fn write(&mut self, row: Row, meta: u64, rank: Rank, values: &[Word]) {
        debug_assert_eq!(values.len(), self.width);
        let [low, high] = halves(meta);
        let is_wide = self.is_wide;
        let (header, cells) = self.cells_mut(row).split_at_mut(HEADER);
        header.copy_from_slice(&[low, high, rank]);
        let fits = !is_wide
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
        let cells = &mut self.cells_mut(row)[HEADER..];
        for (pair, value) in cells.chunks_exact_mut(2).zip(values) {
            pair.copy_from_slice(&halves(value.0));
        }
    }

    #[cold]
    fn widen(&mut self) {
        let stride = HEADER + 2 * self.width;
        for chunk in &mut self.chunks {
            let mut wide = Vec::with_capacity(chunk.len() / self.stride * stride);
            for row in chunk.chunks_exact(self.stride) {
                let (header, values) = row.split_at(HEADER);
                wide.extend(header);
                wide.extend(
                    values
                        .iter()
                        .flat_map(|&cell| halves(Word::from_narrow(cell).0)),
                );
            }
            *chunk = wide;
        }
        self.stride = stride;
        self.is_wide = true;
    }

    /// Appends a free row.
    #[inline(always)]
    pub fn push(&mut self) -> Row {
        let (chunk, start) = self.place(self.end);
        if self
            .chunks
            .get(chunk)
            .is_none_or(|cells| cells.len() <= start)
        {
            self.extend(chunk);
        }
        self.end += 1;
        self.end - 1
    }

    /// Zeroes cells for some rows ahead, which is cheaper than row by row.
    #[inline(never)]
    fn extend(&mut self, chunk: usize) {
        const STEP: usize = 128;
        if chunk == self.chunks.len() {
            self.chunks.push(Vec::with_capacity(CHUNK * self.stride));
        }
        let cells = &mut self.chunks[chunk];
        let rows = cells.len() / self.stride;
        let more = 1 + (self.end as usize / 8).min(STEP);
        cells.resize(CHUNK.min(rows + more) * self.stride, 0);
    }

    pub fn clear(&mut self) {
        self.chunks.truncate(1);
        self.chunks[0].clear();
        self.end = 0;
    }
}
