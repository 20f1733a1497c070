//! Asking for the edges at an element, which [builds their lists](super::neighbours) if need be.

use super::{Graph, Id};

impl Graph {
    #[inline]
    pub fn has_edges_at(&self, id: Id) -> bool {
        self.neighbours.degree(id) > 0
    }

    /// How many ends of edges are at the element.
    pub fn degree(&self, id: Id) -> u32 {
        self.neighbours.degree(id)
    }

    /// Whether an element is alive. One with an edge at it is, and need not be read.
    #[inline(always)]
    pub fn is_living_end(&self, id: Id) -> bool {
        self.has_edges_at(id) || self[id].alive
    }

    /// The same for being alive and stated.
    #[inline(always)]
    pub fn is_stated_end(&self, id: Id) -> bool {
        (!self.has_derived && self.has_edges_at(id)) || (self[id].alive && self[id].is_stated())
    }

    /// The edges that end at `id`, newest first. A loop comes once.
    pub fn edges_at(&self, id: Id) -> impl Iterator<Item = Id> + '_ {
        if self.has_edges_at(id) {
            self.build_neighbours();
        }
        let is_first_end = move |&(edge, side): &(Id, u32)| side == 0 || self[edge].ends[0] != id;
        self.neighbours
            .at(id)
            .filter(is_first_end)
            .map(|(edge, _)| edge)
    }

    /// Builds the lists if a copy has needed them, so that further copies share them.
    #[inline]
    pub(super) fn keep_neighbours_if_wanted(&self) {
        if self.neighbours.are_wanted() {
            self.build_neighbours();
        }
    }

    fn build_neighbours(&self) {
        self.neighbours.build(|| {
            let edges = self.ids().filter(|&id| self[id].is_edge());
            let mut edges: Vec<(Id, [Id; 2])> = edges.map(|id| (id, self[id].ends)).collect();
            edges.sort_by_key(|&(id, _)| self[id].serial);
            edges
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::neighbours::MANY_EDGES;
    use crate::graph::{EdgeIdentity, Kind, STATED};
    use crate::value::{Heap, Word};

    #[test]
    fn lists_that_were_dropped_come_back_the_same() {
        let heap = Heap::default();
        let [mut asked, mut unasked] = [Graph::default(), Graph::default()];
        asked.build_neighbours();
        for graph in [&mut asked, &mut unasked] {
            let mut random = fastrand::Rng::with_seed(1);
            for name in 0..300 {
                let id = graph.reserve_node(Word::count(name));
                graph.create(id, Kind::Vertex, STATED);
            }
            for step in 0..2 * MANY_EDGES as u32 {
                let identity = EdgeIdentity {
                    name: Word::NONE,
                    ends: [Id(random.u32(..300)), Id(random.u32(..300))],
                    directed: true,
                    key: Word::count(step % 3),
                };
                let id = graph.reserve(&heap, &identity);
                if graph[id].alive {
                    graph.remove(id);
                } else {
                    graph.create(id, Kind::Edge, STATED);
                }
                graph.finish(&heap);
            }
        }
        assert!(!unasked.neighbours.are_built());
        let copy = unasked.clone();
        for node in (0..300).map(Id) {
            assert!(copy.edges_at(node).eq(asked.edges_at(node)));
        }
        assert!(unasked.clone().neighbours.are_built());
    }
}
