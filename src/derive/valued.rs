//! The facts that can have several values: attributes, and edges with a `Key`. Memberships are kept
//! with them.

use super::claim::Subject;
use super::record::{Candidate, State};
use crate::value::{Marks, Paged, mix_near, prefetch, push, spread};
use hashbrown::HashTable;
use smallvec::SmallVec;

/// A fact that no match claims is kept for the rank that it earned, until there are this many and
/// they outnumber the others.
const KEPT_UNCLAIMED: usize = 4096;

#[derive(Clone)]
pub(super) struct Valued {
    pub subject: Subject,
    pub state: State,
    /// Least first.
    pub candidates: SmallVec<[Candidate; 1]>,
}

#[derive(Clone, Default)]
pub(super) struct ValuedFacts {
    pub all: Vec<Valued>,
    by_subject: HashTable<(u32, u32)>,
    /// By element: the place of the fact about it that was last asked for. Most elements have only
    /// one, and this small column stays in the cache where `by_subject` does not.
    latest: Paged<u32>,
    /// How many of them have no match.
    pub unclaimed: usize,
}

#[inline]
fn hash(subject: Subject) -> u32 {
    match subject {
        Subject::Element(id) => mix_near(0, id.0.into()),
        Subject::Attribute(id, key) => mix_near(u64::from(key.0 + 1) << 32, id.0.into()),
        Subject::Membership(container, member) => {
            mix_near(u64::from(!container.0) << 32, member.0.into())
        }
    }
}

impl ValuedFacts {
    #[inline(always)]
    fn find_latest(&self, subject: Subject) -> Option<u32> {
        let place = self.latest.get(subject.element().0);
        let fact = self.all.get(place as usize)?;
        (fact.subject == subject).then_some(place)
    }

    #[inline]
    pub fn find(&self, subject: Subject) -> Option<u32> {
        self.find_latest(subject).or_else(|| self.search(subject))
    }

    #[inline(never)]
    fn search(&self, subject: Subject) -> Option<u32> {
        let hash = hash(subject);
        let is_it =
            |&(own, place): &(u32, u32)| own == hash && self.all[place as usize].subject == subject;
        self.by_subject
            .find(spread(hash), is_it)
            .map(|entry| entry.1)
    }

    #[inline]
    pub fn find_or_insert(&mut self, subject: Subject) -> u32 {
        if let Some(place) = self.find_latest(subject) {
            return place;
        }
        let place = self.search(subject).unwrap_or_else(|| self.insert(subject));
        *self.latest.get_mut(subject.element().0) = place;
        place
    }

    fn insert(&mut self, subject: Subject) -> u32 {
        let place = self.all.len() as u32;
        let fact = Valued {
            subject,
            state: State::default(),
            candidates: SmallVec::new(),
        };
        push(&mut self.all, fact);
        let hash = hash(subject);
        self.by_subject
            .insert_unique(spread(hash), (hash, place), |entry| spread(entry.0));
        self.unclaimed += 1;
        place
    }

    #[inline(always)]
    pub fn prefetch_place(&self, subject: Subject) {
        self.latest.prefetch(subject.element().0);
    }

    #[inline(always)]
    pub fn prefetch_fact(&self, subject: Subject) {
        let place = self.latest.get(subject.element().0);
        if let Some(fact) = self.all.get(place as usize) {
            prefetch(fact);
        }
    }

    /// Only between transactions, since it frees places.
    #[inline]
    pub fn drop_unclaimed_if_many(&mut self) {
        let is_mostly_unclaimed = 4 * self.unclaimed > 3 * self.all.len();
        if self.unclaimed > KEPT_UNCLAIMED && is_mostly_unclaimed {
            self.drop_unclaimed();
        }
    }

    #[cold]
    fn drop_unclaimed(&mut self) {
        self.all.retain(|fact| !fact.candidates.is_empty());
        self.by_subject = HashTable::with_capacity(self.all.len());
        for (place, fact) in (0..).zip(&self.all) {
            let hash = hash(fact.subject);
            self.by_subject
                .insert_unique(spread(hash), (hash, place), |entry| spread(entry.0));
        }
        self.unclaimed = 0;
    }

    pub fn mark(&self, marks: &mut Marks) {
        for fact in &self.all {
            marks.all(fact.candidates.iter().map(|candidate| candidate.value));
            if let Subject::Attribute(_, key) = fact.subject
                && !fact.candidates.is_empty()
            {
                marks.mark(key.word());
            }
        }
    }
}
