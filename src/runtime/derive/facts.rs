//! The table of derived facts, with the count of matches behind each value.

use super::undercut::{Undercut, Undercuts, Verdict};
use crate::graph::{Id, Rank, STATED};
use crate::program::Env;
use crate::value::{Key, Marks, Word, mix_near, spread};
use hashbrown::HashTable;
use slab::Slab;
use smallvec::SmallVec;
use std::collections::VecDeque;

pub(super) type FactId = u32;

const KEPT_UNCLAIMED: usize = 4096;

/// What a fact is about. Its elements are at least reserved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::runtime) enum Subject {
    Element(Id),
    Attribute(Id, Key),
    Membership(Id, Id),
}

impl Subject {
    #[inline]
    fn hash(self) -> u32 {
        match self {
            Self::Element(id) => mix_near(0, id.0.into()),
            Self::Attribute(id, key) => mix_near(u64::from(key.0 + 1) << 32, id.0.into()),
            Self::Membership(container, member) => mix_near(u64::from(!container.0) << 32, member.0.into()),
        }
    }
}

/// What one match says. The value is `true` for all but attributes.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub subject: Subject,
    pub value: Word,
}

#[derive(Clone, Copy)]
struct Candidate {
    value: Word,
    matches: u32,
    /// Those of them that rest only on facts of lower rank than this one.
    founding: u32,
}

#[derive(Clone)]
struct Fact {
    subject: Subject,
    rank: Rank,
    /// The rank that it had when it last stood, and no less than the highest that any of its matches rests on.
    former_rank: Rank,
    highest: Rank,
    touched: bool,
    rising: bool,
    /// Its least value rests on the fact itself, and is let stand while a greater value is founded.
    self_lowering: bool,
    /// It keeps a greater, founded value until its trial.
    suspect: bool,
    /// Least first.
    candidates: SmallVec<[Candidate; 1]>,
}

#[derive(Clone, Default)]
pub(super) struct Facts {
    all: Slab<Fact>,
    by_subject: HashTable<(u32, FactId)>,
    /// How many of them have no match, and are kept only for their rank.
    unclaimed: usize,
    touched: VecDeque<FactId>,
    undercuts: Undercuts,
}

impl Facts {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.all.len()
    }

    #[inline]
    fn find(&self, subject: Subject) -> Option<FactId> {
        let hash = subject.hash();
        self.by_subject
            .find(spread(hash), |entry| entry.0 == hash && self.all[entry.1 as usize].subject == subject)
            .map(|entry| entry.1)
    }

    #[inline]
    pub fn subject(&self, id: FactId) -> Subject {
        self.all[id as usize].subject
    }

    pub fn subjects(&self) -> impl Iterator<Item = Subject> + '_ {
        self.all.iter().map(|(_, fact)| fact.subject)
    }

    /// The value to write, if there is one and it is not to wait.
    #[inline]
    pub fn least(&self, id: FactId) -> Option<Word> {
        let fact = &self.all[id as usize];
        fact.candidates.first().filter(|_| !fact.suspect).map(|candidate| candidate.value)
    }

    /// Counts one match for or against a claim.
    #[inline]
    pub fn count(&mut self, claim: &Claim, gained: bool, rank: Rank, env: &Env<'_>) {
        let id = self.find(claim.subject).unwrap_or_else(|| {
            let (subject, hash) = (claim.subject, claim.subject.hash());
            let fact = Fact {
                subject,
                rank: STATED,
                former_rank: STATED,
                highest: STATED,
                touched: false,
                rising: false,
                self_lowering: false,
                suspect: false,
                candidates: SmallVec::new(),
            };
            let id = self.all.insert(fact) as FactId;
            self.unclaimed += 1;
            self.by_subject.insert_unique(spread(hash), (hash, id), |entry| spread(entry.0));
            id
        });
        let fact = &mut self.all[id as usize];
        let founding = u32::from(rank < fact.rank);
        if gained && fact.candidates.is_empty() {
            (fact.highest, self.unclaimed) = (STATED, self.unclaimed - 1);
        }
        fact.highest = fact.highest.max(rank);
        let order = |other: &Candidate| match other.value == claim.value {
            true => std::cmp::Ordering::Equal,
            false => env.graph.compare(env.heap, other.value, claim.value).then(claim.value.cmp(&other.value)),
        };
        match (fact.candidates.binary_search_by(order), gained) {
            (Ok(at), true) => {
                fact.candidates[at].matches += 1;
                fact.candidates[at].founding += founding;
                // More support for a fact that stands changes nothing.
                if fact.rank != STATED && !fact.self_lowering {
                    return;
                }
            }
            (Ok(at), false) if fact.candidates[at].matches == 1 => {
                fact.candidates.remove(at);
                self.unclaimed += usize::from(fact.candidates.is_empty());
            }
            (Ok(at), false) => {
                fact.candidates[at].matches -= 1;
                fact.candidates[at].founding = fact.candidates[at].founding.saturating_sub(founding);
            }
            (Err(at), true) => fact.candidates.insert(at, Candidate { value: claim.value, matches: 1, founding }),
            (Err(_), false) => {}
        }
        if !std::mem::replace(&mut fact.touched, true) {
            self.touched.push_back(id);
        }
    }

    #[inline]
    pub fn touch(&mut self, subject: Subject) {
        if let Some(id) = self.find(subject).filter(|&id| !std::mem::replace(&mut self.all[id as usize].touched, true))
        {
            self.touched.push_back(id);
        }
    }

    #[inline]
    pub fn next_touched(&mut self) -> Option<(FactId, Subject)> {
        let id = self.touched.pop_front()?;
        let fact = &mut self.all[id as usize];
        fact.touched = false;
        Some((id, fact.subject))
    }

    /// Whether a fact that the graph shows with the value `shown` may stay there.
    #[inline]
    pub fn stands(&mut self, id: FactId, shown: Word, env: &Env<'_>) -> bool {
        let fact = &mut self.all[id as usize];
        fact.suspect = false;
        let Some(least) = fact.candidates.first() else { return false };
        if least.founding > 0 {
            return true;
        }
        let was_lowering = std::mem::take(&mut fact.self_lowering);
        let mut founded = fact.candidates.iter().filter(|candidate| candidate.founding > 0).peekable();
        if env.graph.compare(env.heap, least.value, shown).is_gt() || founded.peek().is_none() {
            return false;
        }
        if was_lowering {
            fact.self_lowering = self.undercuts.lowers_itself(id);
        } else if least.value != shown {
            let can_wait = founded.any(|candidate| candidate.value == shown);
            let verdict = self.undercuts.judge(Undercut { fact: id, shown, lesser: least.value }, can_wait);
            (fact.self_lowering, fact.suspect) = (verdict == Verdict::LowersItself, verdict == Verdict::Waits);
        }
        fact.self_lowering || fact.suspect
    }

    /// The next fact to take away for its trial.
    pub fn next_trial(&mut self) -> Option<Subject> {
        let id = self.undercuts.begin_trial(|id| std::mem::take(&mut self.all[id as usize].suspect))?;
        Some(self.subject(id))
    }

    /// Takes in how the graph shows a touched fact. Tells whether it has to join the rising ones.
    #[inline]
    pub fn review(&mut self, id: FactId, shown: Option<(Rank, Word)>) -> bool {
        let fact = &mut self.all[id as usize];
        fact.rank = shown.map_or(STATED, |shown| shown.0);
        fact.suspect &= fact.rank != STATED;
        match fact.candidates.first() {
            Some(least) if shown.is_none_or(|shown| shown.0 != STATED && shown.1 != least.value) => {
                !std::mem::replace(&mut fact.rising, true)
            }
            _ => false,
        }
    }

    /// The rank for a fact that is about to be established. One that has stood before takes its old place if it can,
    /// so that it founds again what it founded then; over time the ranks come to follow the dependencies.
    #[inline]
    pub fn next_rank(&self, id: FactId, youngest: Rank) -> Rank {
        let fact = &self.all[id as usize];
        (if fact.former_rank == STATED { youngest } else { fact.former_rank }).max(fact.highest + 1)
    }

    /// A rising fact has been dealt with: established with this rank, or else replaced or no longer needed.
    #[inline]
    pub fn risen(&mut self, id: FactId, rank: Option<Rank>) {
        let fact = &mut self.all[id as usize];
        fact.rising = false;
        if let Some(rank) = rank {
            (fact.rank, fact.former_rank) = (rank, rank);
            fact.candidates.iter_mut().for_each(|candidate| candidate.founding = candidate.matches);
            self.undercuts.end_trial(id, fact.candidates.first().map(|least| least.value));
        }
    }

    /// Drops the facts that no match claims.
    #[cold]
    fn sweep(&mut self) {
        self.all.retain(|_, fact| !fact.candidates.is_empty());
        self.by_subject.retain(|entry| self.all.contains(entry.1 as usize));
        self.unclaimed = 0;
    }

    #[inline]
    pub fn end_transaction(&mut self) {
        if !self.undercuts.is_empty() {
            self.undercuts = Undercuts::default();
        }
        if self.unclaimed > KEPT_UNCLAIMED
            && 4 * self.unclaimed > 3 * self.all.len()
            && 16 * self.unclaimed > self.all.capacity()
        {
            self.sweep();
        }
    }

    pub fn mark(&self, marks: &mut Marks) {
        for (_, fact) in &self.all {
            marks.all(fact.candidates.iter().map(|candidate| candidate.value));
            if let (Subject::Attribute(_, key), false) = (fact.subject, fact.candidates.is_empty()) {
                marks.mark(key.word());
            }
        }
    }
}
