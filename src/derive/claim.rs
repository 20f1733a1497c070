//! What a fact is about, and what one match says of it.

use crate::graph::{Change, Graph, Id};
use crate::value::{Key, Word};
use smallvec::{SmallVec, smallvec};

/// What a fact is about. Its elements are at least reserved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    Element(Id),
    Attribute(Id, Key),
    Membership(Id, Id),
}

impl Subject {
    /// The fact that an edit has changed.
    pub(super) fn of_change(change: Change) -> Self {
        match change {
            Change::Attribute { id, key, .. } if key != Key::IDENTITY => Self::Attribute(id, key),
            Change::Linked { container, member }
            | Change::Unlinked {
                container, member, ..
            }
            | Change::LinkRank {
                container, member, ..
            } => Self::Membership(container, member),
            other => Self::Element(other.subject()),
        }
    }

    /// The element that the fact belongs to. For a membership, that is the container.
    #[inline]
    pub fn element(self) -> Id {
        let (Self::Element(id) | Self::Attribute(id, _) | Self::Membership(id, _)) = self;
        id
    }

    fn elements(self) -> SmallVec<[Id; 4]> {
        match self {
            Self::Element(id) | Self::Attribute(id, _) => smallvec![id],
            Self::Membership(container, member) => smallvec![container, member],
        }
    }

    /// The names of the nodes that it needs, also as the ends of its edges, and that are not in memory.
    pub(super) fn absent_names(self, graph: &Graph) -> impl Iterator<Item = Word> + '_ {
        absent_names(self.elements(), graph)
    }
}

fn absent_names(mut open: SmallVec<[Id; 4]>, graph: &Graph) -> impl Iterator<Item = Word> + '_ {
    std::iter::from_fn(move || {
        loop {
            let element = &graph[open.pop()?];
            if !element.alive && element.is_edge() {
                open.extend(element.ends);
            } else if !element.alive && element.name != Word::NONE {
                return Some(element.name);
            }
        }
    })
}

/// What one match says. The value is an attribute's, or an edge's `Key` as the match represents it,
/// or else `true`.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub subject: Subject,
    pub value: Word,
}

impl Claim {
    /// The [absent names](Subject::absent_names) of its subject, and of its value if that is a handle.
    pub fn absent_names<'g>(&self, graph: &'g Graph) -> impl Iterator<Item = Word> + 'g {
        let mut open = self.subject.elements();
        open.extend(self.value.as_handle().map(Id));
        absent_names(open, graph)
    }
}
