//! What a fact is about, and what one match says of it.

use crate::graph::{Graph, Id};
use crate::value::{Key, Word};

/// What a fact is about. Its elements are at least reserved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    Element(Id),
    Attribute(Id, Key),
    Membership(Id, Id),
}

impl Subject {
    /// The element that the fact belongs to. For a membership, that is the container.
    #[inline]
    pub fn element(self) -> Id {
        let (Self::Element(id) | Self::Attribute(id, _) | Self::Membership(id, _)) = self;
        id
    }
}

/// What one match says. The value is an attribute's, or an edge's `Key` as the match represents it,
/// or else `true`.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub subject: Subject,
    pub value: Word,
}

impl Claim {
    /// The nodes that the claim needs, also as the ends of its edges.
    pub(super) fn nodes<'g>(&self, graph: &'g Graph) -> impl Iterator<Item = Id> + 'g {
        let mut open = match self.subject {
            Subject::Element(id) | Subject::Attribute(id, _) => vec![id],
            Subject::Membership(container, member) => vec![container, member],
        };
        open.extend(self.value.as_handle().map(Id));
        std::iter::from_fn(move || {
            loop {
                let id = open.pop()?;
                if !graph[id].is_edge() {
                    return Some(id);
                }
                open.extend(graph[id].ends);
            }
        })
    }
}
