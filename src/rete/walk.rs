//! Join steps that read the graph itself, for conditions that are asked rather than watched.

use super::join::{Emit, Join};
use super::plan::{Anchor, Output, Step, apply_all};
use crate::graph::Id;
use crate::program::{Atom, Place, Reach, Values};
use crate::value::Word;

/// Beyond this many containers up, it is cheaper to list the scope's contents once.
const NEAR: usize = 64;
const MAX_LISTED_SCOPES: usize = 8;

impl<'a> Join<'a> {
    fn element(&self, value: Word) -> Option<Id> {
        self.env.graph.resolve(self.env.heap, value)
    }

    fn container(&self, place: Place) -> Option<Id> {
        match place {
            Place::InsideFixed(name) if name.as_handle().is_none() => {
                self.env.graph.named(name).ok()
            }
            Place::InsideFixed(handle) => self.element(handle),
            _ => self.element(self.search.frame[place.slot()? as usize]),
        }
    }

    #[inline(never)]
    pub(super) fn walk(
        &mut self,
        atom: &Atom,
        anchor: &Anchor,
        outputs: &[Output],
        rest: &[Step],
        emit: Emit<'_, 'a>,
    ) -> bool {
        let graph = self.env.graph;
        let start = match anchor {
            Anchor::Element(name) if atom.pattern.kinds.has_stubs() => {
                self.value(name).and_then(|name| {
                    self.element(name)
                        .or_else(|| graph.stub(self.env.heap, self.env.heap.find_name(name)))
                })
            }
            Anchor::Element(value) | Anchor::EdgesAt(value) => {
                self.value(value).and_then(|value| self.element(value))
            }
            Anchor::Contents => self.container(atom.place),
            Anchor::Everything => return self.walk_everything(atom, outputs, rest, emit),
        };
        let Some(start) = start else { return true };
        let (mut read, mut ranks, width) = (Vec::new(), Vec::new(), atom.columns.len());
        let mut visit = |id: Id| {
            read.clear();
            ranks.clear();
            atom.pattern
                .read(graph, self.env.heap, id, &mut read, &mut ranks);
            let mut row = Values::new();
            self.tick()
                && (0..ranks.len()).all(|index| {
                    row.clear();
                    row.push(graph.value(id));
                    row.extend_from_slice(&read[index * width..][..width]);
                    !apply_all(outputs, &row, &mut self.search.frame, self.env.heap)
                        || self.descend::<false>(rest, 0, emit)
                })
        };
        match (anchor, atom.place) {
            (Anchor::Element(_), _) => visit(start),
            (Anchor::EdgesAt(_), _) => graph.edges_at(start).all(visit),
            (_, Place::Member(_)) => graph.members(start).all(|link| visit(link.member)),
            _ => graph
                .descendants(start, atom.pattern.reach == Reach::Terms)
                .all(visit),
        }
    }

    /// Counts only the elements that match, as a scan of a memory would.
    fn walk_everything(
        &mut self,
        atom: &Atom,
        outputs: &[Output],
        rest: &[Step],
        emit: Emit<'_, 'a>,
    ) -> bool {
        let (graph, pattern) = (self.env.graph, &atom.pattern);
        let readings = pattern.readings();
        let width = atom.columns.len();
        let only = pattern.only_candidate(graph, self.env.heap);
        let (mut read, mut ranks) = (Vec::new(), Vec::new());
        let mut visit = |id: Id| {
            let (heap, element) = (&*self.env.heap, &graph[id]);
            let count = if readings.is_one(element) {
                read.resize(width, Word::NONE);
                usize::from(
                    pattern
                        .read_once(graph, heap, id, element, &mut read)
                        .is_some(),
                )
            } else {
                read.clear();
                ranks.clear();
                pattern.read(graph, heap, id, &mut read, &mut ranks);
                ranks.len()
            };
            (0..count).all(|index| {
                let fits = outputs.iter().all(|&output| match output.column as usize {
                    0 => self.output(output, element.value(id)),
                    column => self.output(output, read[index * width + column - 1]),
                });
                self.tick() && (!fits || self.descend::<false>(rest, 0, emit))
            })
        };
        match only {
            Some(candidate) => candidate.is_none_or(visit),
            None => (0..graph.end()).map(Id).all(&mut visit),
        }
    }

    #[inline(never)]
    pub(super) fn place(
        &mut self,
        atom: &Atom,
        output: Option<Output>,
        rest: &[Step],
        emit: Emit<'_, 'a>,
    ) -> bool {
        let (graph, is_direct) = (self.env.graph, matches!(atom.place, Place::Member(_)));
        let Some(id) = self.element(self.search.frame[atom.element as usize]) else {
            return true;
        };
        let past_agents = atom.pattern.reach == Reach::Terms;
        let Some(output) = output else {
            let container = self.container(atom.place);
            let is_in = |container| {
                if is_direct {
                    graph.link(container, id).is_some()
                } else {
                    self.is_inside(container, id, past_agents)
                }
            };
            return !container.is_some_and(is_in) || self.descend::<false>(rest, 0, emit);
        };
        let mut visit = |container: Id| {
            self.output(output, graph.value(container));
            self.tick() && self.descend::<false>(rest, 0, emit)
        };
        if is_direct {
            graph.containers(id).all(|link| visit(link.container))
        } else {
            graph.ancestors(id, past_agents).all(visit)
        }
    }

    fn is_inside(&mut self, container: Id, id: Id, past_agents: bool) -> bool {
        let graph = self.env.graph;
        let mut ancestors = graph.ancestors(id, past_agents);
        if ancestors
            .by_ref()
            .take(NEAR)
            .any(|ancestor| ancestor == container)
        {
            return true;
        }
        let listed = self.contents.get_or_insert_default();
        match ancestors.next() {
            None => false,
            Some(next)
                if listed.len() >= MAX_LISTED_SCOPES
                    && !listed.contains_key(&(container, past_agents)) =>
            {
                next == container || ancestors.any(|ancestor| ancestor == container)
            }
            Some(_) => listed
                .entry((container, past_agents))
                .or_insert_with(|| graph.descendants(container, past_agents).collect())
                .contains(&id),
        }
    }
}
