//! The table of derived facts, with the count of matches behind each value.

use crate::graph::{Id, Rank, STATED};
use crate::program::Env;
use crate::value::{Key, Map, Marks, Word, mix};
use hashbrown::HashTable;
use slab::Slab;
use smallvec::SmallVec;
use std::collections::VecDeque;

pub(super) type FactId = u32;

/// What a fact is about. Its elements are at least reserved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subject {
    Element(Id),
    Attribute(Id, Key),
    Membership(Id, Id),
}

impl Subject {
    #[inline]
    fn hash(self) -> u64 {
        let (kind, first, second) = match self {
            Self::Element(id) => (0, id.0, 0),
            Self::Attribute(id, key) => (1 << 63, id.0, key.0),
            Self::Membership(container, member) => (1 << 31, container.0, member.0),
        };
        mix(kind, u64::from(first) << 32 | u64::from(second))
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
    touched: bool,
    rising: bool,
    /// Its least value rests on the fact itself, and is let stand while a greater value is founded.
    self_lowering: bool,
    /// Least first.
    candidates: SmallVec<[Candidate; 1]>,
}

#[derive(Clone, Default)]
pub(super) struct Facts {
    all: Slab<Fact>,
    by_subject: HashTable<(u32, FactId)>,
    touched: VecDeque<FactId>,
    /// For facts that fell in this transaction because a lesser value was not founded: the two values, and how often.
    undercut: Map<FactId, (Word, Word, u8)>,
}

#[inline]
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Facts {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    #[inline]
    fn find(&self, subject: Subject) -> Option<FactId> {
        let hash = subject.hash() as u32;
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

    #[inline]
    pub fn least(&self, id: FactId) -> Option<Word> {
        self.all[id as usize].candidates.first().map(|candidate| candidate.value)
    }

    /// Counts one match for or against a claim.
    #[inline]
    pub fn count(&mut self, claim: &Claim, gained: bool, rank: Rank, env: &Env<'_>) {
        let id = self.find(claim.subject).unwrap_or_else(|| {
            let (subject, hash) = (claim.subject, claim.subject.hash() as u32);
            let fact = Fact {
                subject,
                rank: STATED,
                touched: false,
                rising: false,
                self_lowering: false,
                candidates: SmallVec::new(),
            };
            let id = self.all.insert(fact) as FactId;
            self.by_subject.insert_unique(spread(hash), (hash, id), |entry| spread(entry.0));
            id
        });
        let fact = &mut self.all[id as usize];
        let founding = u32::from(rank < fact.rank);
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
            (Ok(at), false) if fact.candidates[at].matches == 1 => drop(fact.candidates.remove(at)),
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

    /// Whether a fact that the graph shows with the value `shown` may stay there, with its least value.
    #[inline]
    pub fn stands(&mut self, id: FactId, shown: Word, env: &Env<'_>) -> bool {
        let fact = &mut self.all[id as usize];
        let Some(least) = fact.candidates.first() else { return false };
        if least.founding > 0 {
            return true;
        }
        // A rule such as "cap the price" lowers the very value that it reads. Taking the fact away to found the lower
        // value takes that value away too, so after the same thing has happened twice it is let stand on the higher.
        let order = env.graph.compare(env.heap, least.value, shown);
        let was_lowering = std::mem::take(&mut fact.self_lowering);
        if order.is_gt() || fact.candidates.iter().all(|candidate| candidate.founding == 0) {
            return false;
        }
        if was_lowering {
            fact.self_lowering = self.undercut.contains_key(&id);
        } else if order.is_lt() {
            let seen = self.undercut.entry(id).or_insert((shown, least.value, 0));
            *seen = (
                shown,
                least.value,
                if (seen.0, seen.1) == (shown, least.value) { seen.2.saturating_add(1) } else { 1 },
            );
            fact.self_lowering = seen.2 > 2;
        }
        fact.self_lowering
    }

    /// Takes in how the graph shows a touched fact. Tells whether it has to join the rising ones.
    #[inline]
    pub fn review(&mut self, id: FactId, shown: Option<(Rank, Word)>) -> bool {
        let fact = &mut self.all[id as usize];
        fact.rank = shown.map_or(STATED, |shown| shown.0);
        match fact.candidates.first() {
            Some(least) if shown.is_none_or(|shown| shown.0 != STATED && shown.1 != least.value) => {
                !std::mem::replace(&mut fact.rising, true)
            }
            None if !fact.rising => {
                self.remove(id);
                false
            }
            _ => false,
        }
    }

    /// A rising fact has been dealt with: established with this rank, or else replaced or no longer needed.
    #[inline]
    pub fn risen(&mut self, id: FactId, rank: Option<Rank>) {
        let fact = &mut self.all[id as usize];
        fact.rising = false;
        if let Some(rank) = rank {
            fact.rank = rank;
            fact.candidates.iter_mut().for_each(|candidate| candidate.founding = candidate.matches);
        } else if fact.candidates.is_empty() && !fact.touched {
            self.remove(id);
        }
    }

    #[inline]
    fn remove(&mut self, id: FactId) {
        let hash = self.all.remove(id as usize).subject.hash() as u32;
        if let Ok(entry) = self.by_subject.find_entry(spread(hash), |entry| entry.1 == id) {
            entry.remove();
        }
        if !self.undercut.is_empty() {
            self.undercut.remove(&id);
        }
    }

    #[inline]
    pub fn end_transaction(&mut self) {
        if !self.undercut.is_empty() {
            self.undercut = Map::default();
        }
    }

    pub fn mark(&self, marks: &mut Marks) {
        for (_, fact) in &self.all {
            marks.all(fact.candidates.iter().map(|candidate| candidate.value));
            if let Subject::Attribute(_, key) = fact.subject {
                marks.mark(key.word());
            }
        }
    }
}
