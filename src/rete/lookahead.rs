//! Matches that a rule has found ahead of its firings.
//!
//! A rule that fires many times in a row finds its matches a batch at a time. Its search can then
//! prefetch, and so can its actions, and the firings may [share a transaction](super::together).
//! Each match is checked again when it is taken. How far a rule looks ahead depends only on its own
//! past, so the order of its firings is the same whether or not they share transactions.

use super::join::Search;
use super::rows::Row;
use crate::value::{BATCH, Failure, Marks, Word};

/// A rule looks ahead once it has taken this many matches in a row with no work thrown away.
const STREAK: usize = 4;

#[derive(Clone, Default)]
pub(super) struct Lookahead {
    /// The frame of each match, end to end, and the same for its rows.
    frames: Vec<Word>,
    rows: Vec<Row>,
    frame_width: usize,
    row_width: usize,
    len: usize,
    taken: usize,
    /// The stamp of the newest row when they were found.
    pub time: u64,
    /// Something other than the loss of a row may have ended a match or changed its values.
    pub is_doubtful: bool,
    streak: usize,
    /// An expression that failed before the first match, while the search goes on.
    early_failure: Option<Failure>,
    /// One that failed later, with the number of matches before it. The rule may never get that far.
    late_failure: Option<(usize, Failure)>,
}

impl Lookahead {
    /// How many matches have not been taken.
    #[inline]
    pub fn waiting(&self) -> usize {
        self.len - self.taken
    }

    /// Whether the match that was last taken is the first of a batch.
    #[inline]
    pub fn has_just_begun(&self) -> bool {
        self.taken == 1
    }

    /// How many matches to find next, if more than one.
    #[inline]
    pub fn wanted(&self) -> Option<usize> {
        (self.streak >= STREAK).then(|| BATCH.min(4 * self.streak))
    }

    /// Counts matches that have been found, of no more than were wanted.
    #[inline]
    pub fn note_found(&mut self, count: usize) {
        self.streak = BATCH.min(self.streak + count);
    }

    /// Looking ahead has not paid.
    #[inline]
    pub fn end_streak(&mut self) {
        self.streak = 0;
    }

    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
        self.taken = 0;
        self.late_failure = None;
    }

    /// Frees the buffers of a rule that has run out of matches. There may be thousands of rules.
    #[inline]
    pub fn release(&mut self) {
        if self.frames.capacity() > 0 {
            self.clear();
            self.frames = Vec::new();
            self.rows = Vec::new();
        }
    }

    pub fn begin(&mut self, search: &Search, time: u64) {
        self.clear();
        self.frames.clear();
        self.rows.clear();
        self.frame_width = search.frame.len();
        self.row_width = search.rows.len();
        self.frames.reserve(BATCH * self.frame_width);
        self.rows.reserve(BATCH * self.row_width);
        self.time = time;
        self.is_doubtful = false;
    }

    /// Adds the match that the search stands on.
    #[inline]
    pub fn push(&mut self, search: &mut Search) {
        if search.failure.is_some() {
            self.hold_failure(search);
        }
        self.frames.extend_from_slice(&search.frame);
        self.rows.extend_from_slice(&search.rows);
        self.len += 1;
    }

    #[cold]
    fn hold_failure(&mut self, search: &mut Search) {
        let failure = search.failure.take();
        if self.len == 0 {
            self.early_failure = failure;
        } else if self.late_failure.is_none() {
            self.late_failure = failure.map(|failure| (self.len, failure));
        }
    }

    /// Ends the finding of matches. The search keeps only a failure that came before the first.
    #[inline]
    pub fn end(&mut self, search: &mut Search) {
        if search.failure.is_some() {
            self.hold_failure(search);
        }
        search.failure = self.early_failure.take();
    }

    /// Gives the search a failure that was held back, once the matches before it have been taken.
    #[inline]
    pub fn tell_failure(&mut self, search: &mut Search) {
        if let Some((_, failure)) = self
            .late_failure
            .take_if(|(before, _)| *before <= self.taken)
        {
            search.failure.get_or_insert(failure);
        }
    }

    /// Has the search stand on the next match, if there is one.
    #[inline]
    pub fn take(&mut self, search: &mut Search) -> bool {
        if self.waiting() == 0 {
            return false;
        }
        self.tell_failure(search);
        self.taken += 1;
        let (frame, rows) = self.get(0);
        search.frame.copy_from_slice(frame);
        search.rows.copy_from_slice(rows);
        true
    }

    /// Passes over matches that have been dealt with where they are.
    #[inline]
    pub fn skip(&mut self, count: usize) {
        debug_assert!(count <= self.waiting());
        self.taken += count;
    }

    /// The frame and the rows of the match that was last taken, or of one so many after it.
    #[inline]
    pub fn get(&self, offset: usize) -> (&[Word], &[Row]) {
        let index = self.taken - 1 + offset;
        (
            &self.frames[index * self.frame_width..][..self.frame_width],
            &self.rows[index * self.row_width..][..self.row_width],
        )
    }

    /// The frames of the match that was last taken and those after it, up to `count` in all.
    #[inline]
    pub fn frames(&self, count: usize) -> impl Iterator<Item = &[Word]> + Clone {
        (0..count.min(self.waiting() + 1)).map(|offset| self.get(offset).0)
    }

    pub fn mark(&self, marks: &mut Marks) {
        marks.all(self.frames[..self.len * self.frame_width].iter().copied());
    }
}
