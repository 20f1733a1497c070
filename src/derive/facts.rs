//! The table of derived facts, with the count of matches behind each value. It never looks at what
//! the graph shows.
//!
//! Most facts only say that an element exists. These are *plain*: they need no value and no subject,
//! and stand in a column by the element's id. The others are [*valued*](super::valued).

use super::claim::{Claim, Subject};
use super::record::{Candidate, Counted, DOUBTFUL, Flag, Standing, State, Support};
use super::valued::ValuedFacts;
use crate::graph::{Graph, Id, Rank, STATED};
use crate::value::{Heap, Map, Marks, Paged, Word, push};
use std::cmp::Ordering;

/// A fact's place in the table. It lasts at least until the end of the transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct FactId(u32);

impl FactId {
    /// Set for a plain fact. The other bits are then its element's id.
    const PLAIN: u32 = 1 << 31;

    #[inline(always)]
    fn of_plain(element: Id) -> Self {
        Self(element.0 | Self::PLAIN)
    }

    #[inline(always)]
    fn as_plain(self) -> Option<u32> {
        (self.0 & Self::PLAIN != 0).then_some(self.0 & !Self::PLAIN)
    }
}

#[derive(Clone, Copy, Default)]
struct Plain {
    state: State,
    support: Support,
}

const _: () = assert!(size_of::<Plain>() <= 20);

#[derive(Clone, Default)]
pub(super) struct Facts {
    plain: Paged<Plain>,
    valued: ValuedFacts,
    /// Whether any match has been counted.
    is_used: bool,
    /// How many facts are [`Standing::Iterated`].
    iterated: usize,
    touched: Vec<FactId>,
    /// For a fact and a value, how many of the matches rest on a doubtful fact.
    doubtful_matches: Map<(FactId, Word), u32>,
    /// The highest rank that has been earned.
    clock: Rank,
    /// Counts the runs, from 1 and round and round.
    run: u16,
    has_miscounted: bool,
}

/// Sorts by value, and equal values by representation: an integer comes before the float that it
/// equals.
#[inline]
fn in_order(a: Word, b: Word, graph: &Graph, heap: &Heap) -> Ordering {
    if a == b {
        Ordering::Equal
    } else {
        graph
            .compare(heap, a, b)
            .then_with(|| heap.compare_representations(a, b))
    }
}

/// Whether a fact must be looked at after a match was counted for one of its values. Nothing else can
/// change how a fact stands by its rank, and looking at it would cost a read of the graph.
#[inline(always)]
fn needs_review(state: &State, counted: Counted, is_least: bool) -> bool {
    (counted.is_first_or_last && is_least)
        || counted.has_lost_foundation
        || counted.is_miscounted
        || state.rank() == STATED
        || state.standing() != Standing::Ranked
}

/// Reading.
impl Facts {
    #[inline(always)]
    fn state(&self, id: FactId) -> State {
        match id.as_plain() {
            Some(element) => self.plain.get(element).state,
            None => self.valued.all[id.0 as usize].state,
        }
    }

    /// The least value that is claimed, with its matches.
    #[inline(always)]
    fn least_candidate(&self, id: FactId) -> Option<Candidate> {
        let Some(element) = id.as_plain() else {
            return self.valued.all[id.0 as usize].candidates.first().copied();
        };
        let support = self.plain.get(element).support;
        (support.matches > 0).then_some(Candidate {
            value: Word::TRUE,
            support,
        })
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.is_used
    }

    #[inline]
    pub fn find(&self, subject: Subject) -> Option<FactId> {
        if let Subject::Element(element) = subject {
            let state = self.plain.get(element.0).state;
            if !state.has(Flag::Valued) {
                return state.has(Flag::Plain).then(|| FactId::of_plain(element));
            }
        }
        self.valued.find(subject).map(FactId)
    }

    #[inline(always)]
    pub fn subject(&self, id: FactId) -> Subject {
        match id.as_plain() {
            Some(element) => Subject::Element(Id(element)),
            None => self.valued.all[id.0 as usize].subject,
        }
    }

    fn ids(&self) -> impl Iterator<Item = FactId> + '_ {
        let plain = self
            .plain
            .iter()
            .filter(|(_, fact)| fact.state.has(Flag::Plain));
        let valued = (0..self.valued.all.len() as u32).map(FactId);
        plain
            .map(|(element, _)| FactId::of_plain(Id(element)))
            .chain(valued)
    }

    pub fn subjects(&self) -> impl Iterator<Item = Subject> + '_ {
        self.ids().map(|id| self.subject(id))
    }

    /// The rank with which the graph shows the fact, provided that it has been reviewed since it
    /// last changed.
    #[inline]
    pub fn rank(&self, id: FactId) -> Rank {
        self.state(id).rank()
    }

    #[inline]
    pub fn standing(&self, id: FactId) -> Standing {
        self.state(id).standing()
    }

    #[inline]
    pub fn has_iterated(&self) -> bool {
        self.iterated > 0
    }

    pub fn has_miscounted(&self) -> bool {
        self.has_miscounted
    }

    /// The value that the fact should have.
    #[inline(always)]
    pub fn least(&self, id: FactId) -> Option<Word> {
        self.least_candidate(id).map(|least| least.value)
    }

    /// The values that have a founding match, least first.
    #[inline]
    pub fn founded_values(&self, id: FactId) -> impl Iterator<Item = Word> + '_ {
        let others = match id.as_plain() {
            Some(_) => &[][..],
            None => self.valued.all[id.0 as usize]
                .candidates
                .get(1..)
                .unwrap_or_default(),
        };
        let all = self
            .least_candidate(id)
            .into_iter()
            .chain(others.iter().copied());
        all.filter(|candidate| candidate.support.founding > 0)
            .map(|candidate| candidate.value)
    }

    #[inline]
    pub fn is_least_founded(&self, id: FactId) -> bool {
        self.least_candidate(id)
            .is_some_and(|least| least.support.founding > 0)
    }

    #[inline]
    pub fn clock(&self) -> Rank {
        self.clock
    }

    /// A rank above all of the fact's matches. A fact that has stood before takes its old place if
    /// it can, so that it founds again what it founded then. Over time the ranks thus come to
    /// follow the dependencies.
    #[inline]
    pub fn next_rank(&self, id: FactId, youngest: Rank) -> Rank {
        let state = self.state(id);
        let is_new_in_recursion = state.earned_rank == STATED && state.highest != STATED;
        let preferred = if is_new_in_recursion {
            youngest
        } else {
            state.earned_rank
        };
        preferred.max(state.highest + 1)
    }

    /// Prefetches the fact that an element exists.
    #[inline(always)]
    pub fn prefetch_element(&self, element: Id) {
        self.plain.prefetch(element.0);
    }

    /// Prefetches what finding a fact reads first.
    #[inline(always)]
    pub fn prefetch_place(&self, subject: Subject) {
        match subject {
            Subject::Element(element) => self.prefetch_element(element),
            other => self.valued.prefetch_place(other),
        }
    }

    /// Prefetches what it reads next.
    #[inline(always)]
    pub fn prefetch_fact(&self, subject: Subject) {
        if !matches!(subject, Subject::Element(_)) {
            self.valued.prefetch_fact(subject);
        }
    }

    pub fn mark(&self, marks: &mut Marks) {
        self.valued.mark(marks);
    }
}

/// Counting.
impl Facts {
    /// Counts one match for or against a claim.
    #[inline(always)]
    pub fn count(&mut self, claim: &Claim, gained: bool, rank: Rank, graph: &Graph, heap: &Heap) {
        match claim.subject {
            Subject::Element(element) if claim.value == Word::TRUE => {
                self.count_plain(element, gained, rank)
            }
            _ => self.count_valued(claim, gained, rank, graph, heap),
        }
    }

    /// Counts one match for or against the claim that an element with no `Key` exists.
    #[inline]
    pub fn count_plain(&mut self, element: Id, gained: bool, rank: Rank) {
        let id = FactId::of_plain(element);
        let Plain { state, support } = self.plain.get_mut(element.0);
        // The id may have been that of an edge with a `Key` before.
        state.set(Flag::Valued, false);
        state.set(Flag::Plain, true);
        let is_founding = state.note_match(rank, gained && support.matches == 0);
        let counted = if gained {
            support.gain(is_founding)
        } else {
            support.lose(is_founding, state.rank() != STATED)
        };
        if needs_review(state, counted, true) && !state.set(Flag::Touched, true) {
            push(&mut self.touched, id);
        }
        self.note_count(id, Word::TRUE, gained, rank, counted);
    }

    #[inline(never)]
    fn count_valued(
        &mut self,
        claim: &Claim,
        gained: bool,
        rank: Rank,
        graph: &Graph,
        heap: &Heap,
    ) {
        if let Subject::Element(element) = claim.subject {
            let state = &mut self.plain.get_mut(element.0).state;
            state.set(Flag::Valued, true);
            state.set(Flag::Plain, false);
        }
        let id = FactId(self.valued.find_or_insert(claim.subject));
        let fact = &mut self.valued.all[id.0 as usize];
        let was_unclaimed = fact.candidates.is_empty();
        let is_founding = fact.state.note_match(rank, gained && was_unclaimed);
        let place = fact
            .candidates
            .binary_search_by(|other| in_order(other.value, claim.value, graph, heap));
        let at = place.unwrap_or_else(|at| {
            let new = Candidate {
                value: claim.value,
                support: Support::default(),
            };
            fact.candidates.insert(at, new);
            at
        });
        let support = &mut fact.candidates[at].support;
        let counted = if gained {
            support.gain(is_founding)
        } else {
            support.lose(is_founding, fact.state.rank() != STATED)
        };
        if support.matches == 0 {
            fact.candidates.remove(at);
        }
        if needs_review(&fact.state, counted, at == 0) && !fact.state.set(Flag::Touched, true) {
            push(&mut self.touched, id);
        }
        self.valued.unclaimed += usize::from(fact.candidates.is_empty());
        self.valued.unclaimed -= usize::from(was_unclaimed);
        self.note_count(id, claim.value, gained, rank, counted);
    }

    #[inline(always)]
    fn note_count(&mut self, id: FactId, value: Word, gained: bool, rank: Rank, counted: Counted) {
        self.is_used = true;
        self.has_miscounted |= counted.is_miscounted;
        if rank >= DOUBTFUL {
            self.count_doubtful(id, value, gained);
        }
    }

    /// Takes away all matches of a fact that is not shown. Gives the highest of their ranks, and how many
    /// claimed each value.
    pub fn withdraw(&mut self, id: FactId) -> (Rank, Vec<(Word, u32)>) {
        let state = self.state(id);
        debug_assert!(state.rank() == STATED && self.least(id).is_some());
        let values = match id.as_plain() {
            Some(element) => {
                let support = std::mem::take(&mut self.plain.get_mut(element).support);
                vec![(Word::TRUE, support.matches)]
            }
            None => {
                self.valued.unclaimed += 1;
                let candidates = self.valued.all[id.0 as usize].candidates.drain(..);
                candidates
                    .map(|own| (own.value, own.support.matches))
                    .collect()
            }
        };
        (state.highest, values)
    }

    #[cold]
    fn count_doubtful(&mut self, id: FactId, value: Word, gained: bool) {
        let before = self.doubtful_matches.remove(&(id, value)).unwrap_or(0);
        match before.checked_add_signed(if gained { 1 } else { -1 }) {
            Some(0) => {}
            Some(count) => drop(self.doubtful_matches.insert((id, value), count)),
            None => self.has_miscounted = true,
        }
    }
}

/// Changing how a fact stands.
impl Facts {
    #[inline(always)]
    fn state_mut(&mut self, id: FactId) -> &mut State {
        match id.as_plain() {
            Some(element) => &mut self.plain.get_mut(element).state,
            None => &mut self.valued.all[id.0 as usize].state,
        }
    }

    #[inline]
    pub fn set_standing(&mut self, id: FactId, standing: Standing) {
        let state = self.state_mut(id);
        let old = state.standing();
        state.set_standing(standing);
        self.iterated += usize::from(standing == Standing::Iterated);
        self.iterated -= usize::from(old == Standing::Iterated);
    }

    /// Lists a fact to be looked at, unless it is listed.
    #[inline]
    pub fn touch(&mut self, id: FactId) {
        if !self.state_mut(id).set(Flag::Touched, true) {
            push(&mut self.touched, id);
        }
    }

    #[inline]
    pub fn touch_subject(&mut self, subject: Subject) {
        if let Some(id) = self.find(subject) {
            self.touch(id);
        }
    }

    pub fn touch_iterated(&mut self) {
        if self.has_iterated() {
            let is_iterated = |&id: &FactId| self.standing(id) == Standing::Iterated;
            for id in self.ids().filter(is_iterated).collect::<Vec<_>>() {
                self.touch(id);
            }
        }
    }

    /// The facts that have been touched. Each is listed no more until it is [taken
    /// up](Self::take_up).
    #[inline]
    pub fn take_touched(&mut self) -> Vec<FactId> {
        std::mem::take(&mut self.touched)
    }

    /// Gives back the emptied list of [`take_touched`](Self::take_touched), to save allocating
    /// another.
    #[inline]
    pub fn return_buffer(&mut self, buffer: Vec<FactId>) {
        debug_assert!(buffer.is_empty() && self.touched.is_empty());
        self.touched = buffer;
    }

    /// A touched fact is being looked at, so its next change must list it again.
    #[inline]
    pub fn take_up(&mut self, id: FactId) {
        self.state_mut(id).set(Flag::Touched, false);
    }

    /// Gives the old flag.
    #[inline]
    pub fn set_due(&mut self, id: FactId, is_due: bool) -> bool {
        self.state_mut(id).set(Flag::Due, is_due)
    }

    pub fn begin_run(&mut self) {
        self.run = self.run.checked_add(1).unwrap_or(1);
    }

    /// Notes that a fact is written, and tells whether that is the first time in this run. A write
    /// just 65,535 runs ago passes for one in this run. That can only make the run seem to churn,
    /// which is slower but gives the same facts.
    #[inline]
    pub fn note_write(&mut self, id: FactId) -> bool {
        let run = self.run;
        std::mem::replace(&mut self.state_mut(id).written_in, run) != run
    }

    #[inline]
    pub fn note_rank(&mut self, rank: Rank) {
        self.clock = self.clock.max(rank);
    }

    /// Gives a fact a rank above all of its matches that are not doubtful, or [`DOUBTFUL`].
    #[inline]
    pub fn set_rank(&mut self, id: FactId, rank: Rank) {
        debug_assert!(self.state(id).highest < rank && rank <= DOUBTFUL);
        let doubtful_matches = &self.doubtful_matches;
        let found = |value: Word, support: &mut Support| {
            support.founding = support.matches;
            if !doubtful_matches.is_empty() {
                let doubtful = doubtful_matches.get(&(id, value)).copied().unwrap_or(0);
                support.founding -= doubtful.min(support.matches);
            }
        };
        if let Some(element) = id.as_plain() {
            let fact = self.plain.get_mut(element);
            fact.state.set_rank(rank);
            found(Word::TRUE, &mut fact.support);
        } else {
            let fact = &mut self.valued.all[id.0 as usize];
            fact.state.set_rank(rank);
            for candidate in &mut fact.candidates {
                found(candidate.value, &mut candidate.support);
            }
        }
        if rank < DOUBTFUL {
            self.note_rank(rank);
        }
    }

    /// The graph does not show the fact as derived.
    #[inline]
    pub fn unrank(&mut self, id: FactId) {
        let state = self.state_mut(id);
        let was_iterated = state.standing() == Standing::Iterated;
        state.set_rank(STATED);
        state.set_standing(Standing::Ranked);
        self.iterated -= usize::from(was_iterated);
    }

    #[inline]
    pub fn end_transaction(&mut self) {
        debug_assert!(
            self.touched.is_empty() && (self.doubtful_matches.is_empty() || self.has_miscounted)
        );
        self.valued.drop_unclaimed_if_many();
    }
}
