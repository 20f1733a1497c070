//! The commonest thing that a rule writes: one edge between two variables, and nothing else.
//!
//! Such an edge needs no expression and cannot fail once its ends are found. So the edges of a whole
//! batch of matches are identified together, and the cache misses of finding them overlap.

use super::{Action, Effect, Expr, Identity, Part, Resolver, Slot, Template};
use crate::graph::{EdgeIdentity, Graph, Id, Kind};
use crate::value::{BATCH, Fallible, Heap, Word};
use smallvec::SmallVec;

/// An edge with a fixed name and direction, and no key, attribute or member.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PlainEdge {
    /// [`Word::NONE`] if it has none.
    name: Word,
    pub ends: [Slot; 2],
    directed: bool,
}

/// The identities of a batch of edges, each with its hash.
pub(crate) type Identities = SmallVec<[(EdgeIdentity, u64); BATCH]>;

impl PlainEdge {
    /// The edge, if the actions write nothing else and the condition shows that its ends exist.
    pub fn of(actions: &[Action]) -> Option<Self> {
        let [action] = actions else { return None };
        let Effect::Add(None, parts) = &action.effect else {
            return None;
        };
        let [Part::New(template)] = &parts[..] else {
            return None;
        };
        Self::of_template(template)
    }

    fn of_template(template: &Template) -> Option<Self> {
        let Identity::Edge(name, edge) = &template.identity else {
            return None;
        };
        let is_plain = template.kind == Kind::Edge
            && template.attributes.is_empty()
            && template.members.is_empty()
            && edge.key.is_none()
            && edge.known_ends == [true; 2];
        let name = match name.as_ref().map(Expr::as_const) {
            None => Word::NONE,
            Some(name) => {
                name.filter(|name| name.as_text().is_some() || name.as_small().is_some())?
            }
        };
        is_plain.then_some(Self {
            name,
            ends: [edge.ends[0].as_slot()?, edge.ends[1].as_slot()?],
            directed: edge.directed.as_const()?.as_bool()?,
        })
    }

    /// The id for the edge between two values, whether or not it exists.
    pub fn reserve(&self, ends: [Word; 2], resolver: &mut Resolver<'_>) -> Fallible<Id> {
        let ends = [resolver.identify(ends[0])?, resolver.identify(ends[1])?];
        resolver.reserve_edge(self.name, ends, Word::bool(self.directed), Word::NONE)
    }

    /// Identifies the edge between each pair of `ends`, and prefetches what finding it reads. `prefetch_too` is
    /// given those that are likely to exist. `None` if some end is not a handle, nor a name just as
    /// the graph has it.
    #[inline]
    pub fn identify(
        &self,
        ends: impl Iterator<Item = [Word; 2]> + Clone,
        graph: &Graph,
        heap: &Heap,
        prefetch_too: impl Fn(Id),
    ) -> Option<Identities> {
        for [from, to] in ends.clone() {
            graph.prefetch_name(from);
            graph.prefetch_name(to);
        }
        let mut identities = Identities::new();
        for [from, to] in ends {
            let identity = EdgeIdentity {
                name: self.name,
                ends: [graph.id_of(from)?, graph.id_of(to)?],
                directed: self.directed,
                key: Word::NONE,
            };
            let hash = identity.hash(heap);
            graph.prefetch_identity(hash);
            identities.push((identity, hash));
        }
        for &(_, hash) in &identities {
            if let Some(id) = graph.guess_identity(hash) {
                graph.prefetch_element(id);
                prefetch_too(id);
            }
        }
        Some(identities)
    }
}
