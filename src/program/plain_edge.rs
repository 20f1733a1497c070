//! The commonest thing that a rule writes: one edge between two variables, and nothing else.
//!
//! Such an edge needs no expression and cannot fail once its ends are found. So the edges of a whole
//! batch of matches are identified together, and the cache misses of finding them overlap.

use super::{Action, Effect, Expr, Identity, Part, Slot, Template};
use crate::graph::{EdgeIdentity, Graph, Id, Kind};
use crate::value::{BATCH, Heap, Word};
use smallvec::SmallVec;

/// An edge with a fixed name and direction, and no key, attribute or member.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PlainEdge {
    /// [`Word::NONE`] if it has none.
    name: Word,
    ends: [Slot; 2],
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

    /// Identifies the edge of each frame, and prefetches what finding it reads. `prefetch_too` is
    /// given those that are likely to exist. `None` if some end is not a handle, nor a name just as
    /// the graph has it.
    #[inline]
    pub fn identify<'f>(
        &self,
        frames: impl Iterator<Item = &'f [Word]> + Clone,
        graph: &Graph,
        heap: &Heap,
        prefetch_too: impl Fn(Id),
    ) -> Option<Identities> {
        let [from, to] = self.ends.map(|slot| slot as usize);
        for frame in frames.clone() {
            graph.prefetch_name(frame[from]);
            graph.prefetch_name(frame[to]);
        }
        let mut identities = Identities::new();
        for frame in frames {
            let identity = EdgeIdentity {
                name: self.name,
                ends: [graph.id_of(frame[from])?, graph.id_of(frame[to])?],
                directed: self.directed,
                key: Word::NONE,
            };
            identities.push((identity, identity.hash(heap)));
        }
        for &(_, hash) in &identities {
            graph.prefetch_identity(hash);
        }
        // Whether an edge is there cannot be foreseen, so no read may wait behind that branch.
        let likely: SmallVec<[Id; BATCH]> = identities
            .iter()
            .filter_map(|&(_, hash)| graph.guess_identity(hash))
            .collect();
        for id in likely {
            graph.prefetch_element(id);
            prefetch_too(id);
        }
        Some(identities)
    }
}
