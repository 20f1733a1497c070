//! What is kept of one derived fact, and how one match changes that.

use crate::graph::{Rank, STATED};
use crate::value::Word;

/// The rank of a fact that is in doubt, and of every match that needs one. All ranks that are
/// earned lie below it.
pub(super) const DOUBTFUL: Rank = 1 << 31;

/// On what grounds a fact that is shown stands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Standing {
    /// It stays for as long as it is founded.
    Ranked,
    /// It has given up its rank, to find out whether it can earn one.
    Doubtful,
    /// It came of iterating a cycle, and stays for as long as none of its matches changes.
    Iterated,
}

/// One bit of a [`State`].
#[derive(Clone, Copy)]
pub(super) enum Flag {
    /// It is on a list to be looked at.
    Touched,
    /// It is on a list to be written.
    Due,
    /// The graph shows it with the rank that it has earned.
    ShownAsEarned,
    /// The graph shows it with the rank [`DOUBTFUL`].
    ShownInDoubt,
    /// Its standing is [`Standing::Doubtful`].
    Doubtful,
    /// Its standing is [`Standing::Iterated`].
    Iterated,
    /// In the column of elements: this is the element's fact.
    Plain,
    /// In the column of elements: the element's fact has values, and is kept elsewhere.
    Valued,
}

/// All of a fact but its matches. It is packed, because there may be one for every edge.
#[derive(Clone, Copy, Default)]
pub(super) struct State {
    /// The rank that it last earned.
    pub earned_rank: Rank,
    /// No less than the rank of any of its matches, the doubtful ones aside.
    pub highest: Rank,
    /// The run in which it was last written, or 0.
    pub written_in: u16,
    flags: u8,
}

impl State {
    #[inline(always)]
    pub fn has(&self, flag: Flag) -> bool {
        self.flags & 1 << flag as u8 != 0
    }

    /// Gives the old value.
    #[inline(always)]
    pub fn set(&mut self, flag: Flag, is_on: bool) -> bool {
        let old = self.has(flag);
        self.flags = self.flags & !(1 << flag as u8) | u8::from(is_on) << flag as u8;
        old
    }

    /// [`STATED`] while the graph does not show it as derived. No match is founding then.
    #[inline(always)]
    pub fn rank(&self) -> Rank {
        if self.has(Flag::ShownAsEarned) {
            self.earned_rank
        } else if self.has(Flag::ShownInDoubt) {
            DOUBTFUL
        } else {
            STATED
        }
    }

    #[inline(always)]
    pub fn set_rank(&mut self, rank: Rank) {
        let is_earned = rank != STATED && rank != DOUBTFUL;
        self.set(Flag::ShownAsEarned, is_earned);
        self.set(Flag::ShownInDoubt, rank == DOUBTFUL);
        if is_earned {
            self.earned_rank = rank;
        }
    }

    #[inline(always)]
    pub fn standing(&self) -> Standing {
        if self.has(Flag::Iterated) {
            Standing::Iterated
        } else if self.has(Flag::Doubtful) {
            Standing::Doubtful
        } else {
            Standing::Ranked
        }
    }

    #[inline(always)]
    pub fn set_standing(&mut self, standing: Standing) {
        self.set(Flag::Iterated, standing == Standing::Iterated);
        self.set(Flag::Doubtful, standing == Standing::Doubtful);
    }

    /// Takes note of the rank of a match that is about to be counted, and tells whether it is a
    /// founding one. `is_first` says that it is gained by a fact that has no other.
    #[inline(always)]
    pub fn note_match(&mut self, rank: Rank, is_first: bool) -> bool {
        if is_first {
            self.highest = STATED;
        }
        if rank < DOUBTFUL {
            self.highest = self.highest.max(rank);
        }
        rank < self.rank()
    }
}

/// The matches that claim one value for a fact.
#[derive(Clone, Copy, Default)]
pub(super) struct Support {
    pub matches: u32,
    /// Those of them that have a lower rank than the fact.
    pub founding: u32,
}

/// What counting one match has come to.
#[derive(Clone, Copy, Default)]
pub(super) struct Counted {
    /// The value has gained its first match, or lost its last.
    pub is_first_or_last: bool,
    pub has_lost_foundation: bool,
    /// The match that was taken back had never been counted.
    pub is_miscounted: bool,
}

impl Support {
    #[inline(always)]
    pub fn gain(&mut self, is_founding: bool) -> Counted {
        self.matches += 1;
        self.founding += u32::from(is_founding);
        Counted {
            is_first_or_last: self.matches == 1,
            ..Counted::default()
        }
    }

    #[inline(always)]
    pub fn lose(&mut self, is_founding: bool, is_shown: bool) -> Counted {
        let mut is_miscounted = self.matches == 0 || (is_founding && self.founding == 0);
        self.matches -= u32::from(self.matches > 0);
        self.founding -= u32::from(is_founding && self.founding > 0);
        let has_lost_foundation = is_founding && self.founding == 0;
        if self.matches == 0 {
            is_miscounted |= self.founding > 0 && is_shown;
            self.founding = 0;
        }
        Counted {
            is_first_or_last: self.matches == 0,
            has_lost_foundation,
            is_miscounted,
        }
    }
}

/// One value that is claimed for a fact.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub value: Word,
    pub support: Support,
}
