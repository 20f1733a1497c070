//! The table of facts beside the graph: how one fact stands, and the writes that keep the two in
//! step.

use super::claim::{Claim, Subject};
use super::facts::{FactId, Facts};
use super::record::{DOUBTFUL, Standing};
use crate::graph::{Graph, Id, Kind, Rank, STATED};
use crate::value::{Heap, Key, Word};

/// Tells whether a node of this name is in S.
pub(crate) type IsStored<'a> = &'a dyn Fn(&Graph, &Heap, Word) -> bool;

/// How the graph shows a fact, stated or derived.
#[derive(Clone, Copy)]
pub(crate) struct Shown {
    pub rank: Rank,
    /// As in a [`Claim`].
    pub value: Word,
}

impl Shown {
    #[inline]
    pub fn is_derived(self) -> bool {
        self.rank != STATED
    }
}

#[inline(always)]
pub(crate) fn shown(graph: &Graph, subject: Subject) -> Option<Shown> {
    match subject {
        Subject::Element(id) => {
            let element = &graph[id];
            let key = element
                .get(Key::IDENTITY)
                .some()
                .filter(|_| element.is_edge());
            element.alive.then(|| Shown {
                rank: element.rank,
                value: key.unwrap_or(Word::TRUE),
            })
        }
        Subject::Attribute(id, key) => graph[id].attribute(key).map(|attribute| Shown {
            rank: attribute.rank,
            value: attribute.value,
        }),
        Subject::Membership(container, member) => graph.link(container, member).map(|link| Shown {
            rank: link.rank,
            value: Word::TRUE,
        }),
    }
}

pub(super) fn erase(graph: &mut Graph, subject: Subject) {
    match subject {
        Subject::Element(id) => graph.remove(id),
        Subject::Attribute(id, key) => drop(graph.set(id, key, Word::NONE, STATED)),
        Subject::Membership(container, member) => graph.exclude(container, member),
    }
}

/// Why a claim cannot be met.
#[derive(Clone, Copy)]
pub(crate) enum Obstacle {
    /// This element does not exist.
    Missing(Id),
    /// This element is an agent, or part of one.
    Definition(Id),
    /// The member is part of an agent, or holds the container.
    Containment { container: Id, member: Id },
}

#[inline]
pub(crate) fn obstacle(graph: &Graph, claim: Claim) -> Option<Obstacle> {
    let (needed, changed) = match claim.subject {
        Subject::Element(id) => {
            let mut ends = graph[id].ends.into_iter().filter_map(Id::some);
            return ends
                .find(|&end| !graph.is_living_end(end))
                .map(Obstacle::Missing);
        }
        Subject::Attribute(id, _) => ([id, claim.value.as_handle().map_or(Id::NONE, Id)], id),
        Subject::Membership(container, member) => ([container, member], container),
    };
    if let Some(missing) = needed
        .into_iter()
        .filter_map(Id::some)
        .find(|&id| !graph[id].alive)
    {
        return Some(Obstacle::Missing(missing));
    }
    if let Some(definition) = changed
        .some()
        .filter(|&id| graph[id].term || graph[id].is_agent())
    {
        return Some(Obstacle::Definition(definition));
    }
    match claim.subject {
        Subject::Membership(container, member)
            if graph[member].term || graph.cycle(container, member).is_some() =>
        {
            Some(Obstacle::Containment { container, member })
        }
        _ => None,
    }
}

/// How what the graph shows of a fact compares with what its matches claim.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    /// The graph shows no derived fact, and should not: there is a stated one, or no match.
    Idle,
    /// It has the right value, and a founding match for it.
    Sound,
    /// It has the right value, but no founding match for it.
    Unfounded,
    /// It should have another value, which has a founding match.
    Outdated,
    /// It should have another value, which has no founding match.
    OutdatedUnfounded,
    /// It is claimed, but not shown.
    Missing,
    /// It is shown, but not claimed.
    Unclaimed,
}

pub(super) struct Ledger<'a> {
    pub facts: &'a mut Facts,
    graph: &'a mut Graph,
    heap: &'a Heap,
    is_stored: Option<IsStored<'a>>,
    /// How much of the graph's log has been searched for things that went.
    log_read: &'a mut usize,
    /// The rank of the facts that are new in this round.
    youngest: Rank,
    has_written: bool,
    stored_names: Vec<Word>,
}

impl<'a> Ledger<'a> {
    pub fn new(
        facts: &'a mut Facts,
        graph: &'a mut Graph,
        heap: &'a Heap,
        is_stored: Option<IsStored<'a>>,
        log_read: &'a mut usize,
    ) -> Self {
        let youngest = facts.clock() + 1;
        Self {
            facts,
            graph,
            heap,
            is_stored,
            log_read,
            youngest,
            has_written: false,
            stored_names: Vec::new(),
        }
    }

    /// Whether the graph has changed, and the names in S for which a value was refused.
    pub fn finish(self) -> (bool, Vec<Word>) {
        (self.has_written, self.stored_names)
    }

    /// Whether the graph has changed, so that the counts are out of date until the next step.
    pub fn has_written(&self) -> bool {
        self.has_written
    }

    pub fn graph(&self) -> &Graph {
        self.graph
    }

    #[inline]
    pub fn shown(&self, id: FactId) -> Option<Shown> {
        shown(self.graph, self.facts.subject(id))
    }

    /// Prefetches what writing these facts reads beside their own elements.
    #[inline]
    pub fn prefetch_ends(&self, ids: &[FactId]) {
        for &id in ids {
            if let Subject::Element(element) = self.facts.subject(id)
                && self.graph[element].is_edge()
            {
                let [from, to] = self.graph[element].ends;
                self.graph.prefetch_degree(from);
                self.graph.prefetch_degree(to);
            }
        }
    }

    pub fn compare(&self, a: Word, b: Word) -> std::cmp::Ordering {
        self.graph.compare(self.heap, a, b)
    }

    /// The rank that a fact must exceed, beside those of its matches. A pattern that reads a
    /// membership gets the ranks of the link and the member but not the container's, so the link
    /// has to stand for the container.
    #[inline]
    fn floor(&self, id: FactId) -> Rank {
        match self.facts.subject(id) {
            Subject::Membership(container, _) => self.graph[container].rank,
            _ => STATED,
        }
    }

    #[inline]
    pub fn review(&mut self, id: FactId) -> Verdict {
        let least = self.facts.least(id);
        let shown = match self.shown(id) {
            Some(shown) if shown.is_derived() => shown,
            other => {
                self.facts.unrank(id);
                return if other.is_none() && least.is_some() {
                    Verdict::Missing
                } else {
                    Verdict::Idle
                };
            }
        };
        let is_founded = self.facts.is_least_founded(id) && self.floor(id) < shown.rank;
        match (least, is_founded) {
            (None, _) => Verdict::Unclaimed,
            (Some(least), true) if least == shown.value => Verdict::Sound,
            (Some(least), false) if least == shown.value => Verdict::Unfounded,
            (Some(_), true) => Verdict::Outdated,
            (Some(_), false) => Verdict::OutdatedUnfounded,
        }
    }

    /// Whether the value that is shown, least or not, has a founding match.
    pub fn is_shown_value_founded(&self, id: FactId) -> bool {
        self.shown(id).is_some_and(|shown| {
            self.facts
                .founded_values(id)
                .any(|value| value == shown.value)
        })
    }

    /// Takes a fact out of the graph, if it is there as derived.
    pub fn erase(&mut self, id: FactId) {
        if self.shown(id).is_some_and(Shown::is_derived) {
            erase(self.graph, self.facts.subject(id));
            self.has_written = true;
            // Only the removal of an element takes other facts along. Any other entry would just
            // lead back here.
            if *self.log_read + 1 == self.graph.log().len() {
                *self.log_read += 1;
            }
        }
        self.facts.unrank(id);
    }

    /// The least claim, unless something stands in the way of writing it.
    #[inline]
    fn writable(&mut self, id: FactId) -> Option<Claim> {
        let claim = Claim {
            subject: self.facts.subject(id),
            value: self.facts.least(id)?,
        };
        if let Some(is_stored) = self.is_stored {
            let is_stored = |&name: &Word| is_stored(self.graph, self.heap, name);
            if claim
                .subject
                .absent_names(self.graph)
                .any(|name| is_stored(&name))
            {
                return None;
            }
            let known = self.stored_names.len();
            self.stored_names
                .extend(claim.absent_names(self.graph).filter(is_stored));
            if self.stored_names.len() > known {
                return None;
            }
        }
        obstacle(self.graph, claim).is_none().then_some(claim)
    }

    /// Writes the least value, with a rank above the fact's matches. False if something stands in
    /// the way.
    #[inline]
    pub fn establish(&mut self, id: FactId) -> bool {
        self.write_from(id, self.facts.next_rank(id, self.youngest))
    }

    /// The same, with a rank above that of every fact from an earlier round.
    pub fn establish_as_youngest(&mut self, id: FactId) -> bool {
        self.write_from(id, self.youngest)
    }

    #[inline]
    fn write_from(&mut self, id: FactId, rank: Rank) -> bool {
        let Some(claim) = self.writable(id) else {
            return false;
        };
        let rank = rank.max(self.floor(id) + 1);
        self.show(claim, rank);
        self.facts.set_rank(id, rank);
        self.facts.set_standing(id, Standing::Ranked);
        true
    }

    /// Writes the least value of a fact that is shown, and keeps its rank. False if something
    /// stands in the way.
    #[inline]
    pub fn replace(&mut self, id: FactId) -> bool {
        let Some(claim) = self.writable(id) else {
            return false;
        };
        let rank = self.facts.rank(id);
        debug_assert!(
            self.shown(id)
                .is_some_and(|shown| shown.is_derived() && shown.rank == rank)
        );
        self.show(claim, rank);
        true
    }

    /// Leaves a fact's value in place, but lets it found nothing.
    pub fn doubt(&mut self, id: FactId) {
        self.facts.set_rank(id, DOUBTFUL);
        self.facts.set_standing(id, Standing::Doubtful);
        self.show_rank(id, DOUBTFUL);
    }

    /// Has the network report every match that reads a doubtful fact, by giving it a rank that no
    /// row has had.
    pub fn probe(&mut self, id: FactId, number: usize) {
        self.show_rank(id, DOUBTFUL + 1 + number as Rank);
    }

    fn show_rank(&mut self, id: FactId, rank: Rank) {
        if let Some(shown) = self.shown(id) {
            self.show(
                Claim {
                    subject: self.facts.subject(id),
                    value: shown.value,
                },
                rank,
            );
        }
    }

    #[inline]
    fn show(&mut self, claim: Claim, rank: Rank) {
        self.has_written = true;
        match claim.subject {
            Subject::Attribute(id, key) => drop(self.graph.set(id, key, claim.value, rank)),
            Subject::Membership(container, member) => self.graph.include(container, member, rank),
            Subject::Element(id) => self.show_element(id, claim.value, rank),
        }
    }

    #[inline]
    fn show_element(&mut self, id: Id, key: Word, rank: Rank) {
        let element = &self.graph[id];
        let is_edge = element.is_edge();
        let is_alive = element.alive;
        let kind = element.stated_kind;
        if is_edge
            && element
                .get(Key::IDENTITY)
                .some()
                .is_some_and(|exact| exact != key)
        {
            self.graph.set_key_representation(id, key);
        }
        if !is_alive {
            return self
                .graph
                .create(id, if is_edge { Kind::Edge } else { Kind::Vertex }, rank);
        }
        self.graph.reshape(id, kind, rank);
        // The links in a container must rank above it.
        for link in self.graph.members(id) {
            self.facts
                .touch_subject(Subject::Membership(id, link.member));
        }
    }
}
