//! The matches that productions have gained and lost, on their way to whoever follows them.

use crate::graph::Rank;
use crate::program::{Env, Slot};
use crate::value::Word;

pub(crate) type ProductionId = usize;

/// Matches of one production that were all gained, or all lost.
#[derive(Clone, Copy)]
pub(crate) struct Delta<'a> {
    pub production: ProductionId,
    pub gained: bool,
    /// One for each match.
    pub ranks: &'a [Rank],
    /// A frame of `width` slots for each match, end to end.
    pub frames: &'a [Word],
    pub width: usize,
}

impl<'a> Delta<'a> {
    #[inline]
    pub fn len(&self) -> usize {
        self.ranks.len()
    }

    #[inline]
    pub fn frame(&self, index: usize) -> &'a [Word] {
        &self.frames[index * self.width..][..self.width]
    }

    #[inline]
    pub fn each_frame(self) -> impl Iterator<Item = &'a [Word]> + Clone {
        (0..self.len()).map(move |index| self.frame(index))
    }

    /// The same matches, at most `size` at a time.
    #[inline]
    pub fn batches(self, size: usize) -> impl Iterator<Item = Self> {
        (0..self.len()).step_by(size).map(move |start| {
            let end = self.len().min(start + size);
            Self {
                ranks: &self.ranks[start..end],
                frames: &self.frames[start * self.width..end * self.width],
                ..self
            }
        })
    }
}

/// Which slots of a match are reported.
#[derive(Clone, Copy)]
pub(crate) enum Wanted {
    All,
    /// The reported frames have just these two.
    Only([Slot; 2]),
}

/// How the matches of one search are reported.
#[derive(Clone, Copy)]
pub(super) struct Reporting {
    pub production: ProductionId,
    pub wanted: Wanted,
    /// The slots of the condition.
    pub width: usize,
}

/// Takes the matches that the network reports, while a round is still under way. So a round of
/// millions of matches never holds more than a few thousand.
pub(crate) trait Follower {
    /// What the network's searches read.
    fn env(&mut self) -> Env<'_>;

    /// What it needs of a production's matches.
    fn wanted(&self, production: ProductionId) -> Wanted;

    /// The network has read the graph's log to its end.
    fn note_log_read(&mut self);

    /// It may intern values and reserve ids, but must leave the graph's log as it is.
    fn take(&mut self, deltas: &Deltas);
}

#[derive(Clone, Copy, PartialEq)]
struct Heading {
    production: ProductionId,
    gained: bool,
    width: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Deltas {
    /// Each run of matches with one heading, and the number of its first match.
    runs: Vec<(Heading, usize)>,
    ranks: Vec<Rank>,
    frames: Vec<Word>,
}

impl Deltas {
    #[inline(always)]
    pub(super) fn push(&mut self, reporting: Reporting, gained: bool, rank: Rank, frame: &[Word]) {
        let width = match reporting.wanted {
            Wanted::All => {
                self.frames.extend_from_slice(&frame[..reporting.width]);
                reporting.width
            }
            Wanted::Only(slots) => {
                self.frames
                    .extend_from_slice(&slots.map(|slot| frame[slot as usize]));
                slots.len()
            }
        };
        let heading = Heading {
            production: reporting.production,
            gained,
            width,
        };
        if self.runs.last().is_none_or(|last| last.0 != heading) {
            self.runs.push((heading, self.ranks.len()));
        }
        self.ranks.push(rank);
    }

    pub(super) fn append(&mut self, other: &Self) {
        let known = self.len();
        let runs = other.runs.iter();
        self.runs
            .extend(runs.map(|&(heading, start)| (heading, known + start)));
        self.ranks.extend_from_slice(&other.ranks);
        self.frames.extend_from_slice(&other.frames);
    }

    /// How many matches there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.ranks.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ranks.is_empty()
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Delta<'_>> {
        let mut frames = &self.frames[..];
        let runs = self.runs.iter().enumerate();
        runs.map(move |(number, &(heading, start))| {
            let end = self.runs.get(number + 1).map_or(self.len(), |next| next.1);
            let (own, later) = frames.split_at((end - start) * heading.width);
            frames = later;
            Delta {
                production: heading.production,
                gained: heading.gained,
                ranks: &self.ranks[start..end],
                frames: own,
                width: heading.width,
            }
        })
    }

    /// Each match's rank and frame.
    pub fn matches(&self) -> impl Iterator<Item = (Rank, &[Word])> {
        self.iter()
            .flat_map(|delta| delta.ranks.iter().copied().zip(delta.each_frame()))
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.runs.clear();
        self.ranks.clear();
        self.frames.clear();
    }
}
