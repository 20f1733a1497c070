//! What to do when a fact gets a lesser value that is not founded.
//!
//! The fact falls, so that the lesser value can found it anew. But a rule such as "cap the price" lowers the very value
//! that it reads, and then the lesser value falls with it. So a fact that keeps falling in vain gets a *trial*: it falls
//! alone, when nothing else moves. If the lesser value goes even then, it rests on the fact, and may stand on it.

use super::facts::FactId;
use crate::value::{Map, Set, Word};

const FALLS_BEFORE_TRIAL: u8 = 2;
/// Facts that lower each other pass every trial, each at the cost of the other.
const FALLS_BEFORE_STANDING: u8 = FALLS_BEFORE_TRIAL + 4;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Undercut {
    pub fact: FactId,
    pub shown: Word,
    pub lesser: Word,
}

#[derive(PartialEq)]
pub(super) enum Verdict {
    Falls,
    /// It keeps the value that it shows until its trial.
    Waits,
    LowersItself,
}

/// Those of one transaction.
#[derive(Clone, Default)]
pub(super) struct Undercuts {
    falls: Map<Undercut, u8>,
    lowering: Set<FactId>,
    waiting: Vec<Undercut>,
    on_trial: Option<Undercut>,
}

impl Undercuts {
    pub fn is_empty(&self) -> bool {
        self.falls.is_empty()
    }

    /// Only a fact whose shown value is founded `can_wait`.
    pub fn judge(&mut self, undercut: Undercut, can_wait: bool) -> Verdict {
        let falls = self.falls.entry(undercut).or_default();
        if *falls >= FALLS_BEFORE_STANDING {
            self.lowering.insert(undercut.fact);
            Verdict::LowersItself
        } else if *falls >= FALLS_BEFORE_TRIAL && can_wait {
            self.waiting.push(undercut);
            Verdict::Waits
        } else {
            *falls += 1;
            Verdict::Falls
        }
    }

    pub fn lowers_itself(&self, fact: FactId) -> bool {
        self.lowering.contains(&fact)
    }

    /// The latest undercut of a fact that `still_waits`.
    pub fn begin_trial(&mut self, mut still_waits: impl FnMut(FactId) -> bool) -> Option<FactId> {
        self.on_trial = std::iter::from_fn(|| self.waiting.pop()).find(|undercut| still_waits(undercut.fact));
        self.on_trial.map(|undercut| undercut.fact)
    }

    /// A fact has been established with this value.
    #[inline]
    pub fn end_trial(&mut self, fact: FactId, value: Option<Word>) {
        if let Some(undercut) = self.on_trial.take_if(|undercut| undercut.fact == fact) {
            let falls = self.falls.entry(undercut).or_default();
            *falls = if value == Some(undercut.lesser) { *falls + 1 } else { FALLS_BEFORE_STANDING };
        }
    }
}
