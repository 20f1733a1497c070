//! What the graph keeps of one element.

use crate::syntax::Keyword;
use crate::value::{Key, Word, prefetch_address};
use thin_vec::ThinVec;

/// An element's place in the graph. Places are used again; [`Element::serial`] is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Id(pub u32);

impl Id {
    pub const NONE: Self = Self(u32::MAX);

    #[inline]
    pub fn some(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }
}

impl Default for Id {
    fn default() -> Self {
        Self::NONE
    }
}

/// When a derived fact was established. A fact rests only on facts of lower rank, which is what
/// rules out cycles.
pub(crate) type Rank = u32;
pub(crate) const STATED: Rank = 0;

/// Within nodes and within edges, an element only ever moves to a later kind. The order is part of
/// the stores' format.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    serde::Serialize,
    serde::Deserialize,
)]
pub(crate) enum Kind {
    #[default]
    Vertex,
    Metavertex,
    Metagraph,
    Edge,
    Metaedge,
    Agent,
    FunctionAgent,
    /// Stands for a name that is in S.
    Stub,
}

impl Kind {
    pub const ALL: [Self; 7] = [
        Self::Vertex,
        Self::Metavertex,
        Self::Metagraph,
        Self::Edge,
        Self::Metaedge,
        Self::Agent,
        Self::FunctionAgent,
    ];

    #[inline]
    pub fn of(keyword: Keyword) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.keyword() == keyword)
    }

    #[inline]
    pub fn keyword(self) -> Keyword {
        match self {
            Self::Vertex | Self::Stub => Keyword::Vertex,
            Self::Metavertex => Keyword::Metavertex,
            Self::Metagraph => Keyword::Metagraph,
            Self::Edge => Keyword::Edge,
            Self::Metaedge => Keyword::Metaedge,
            Self::Agent => Keyword::Agent,
            Self::FunctionAgent => Keyword::FunctionAgent,
        }
    }

    #[inline]
    pub fn is_edge(self) -> bool {
        matches!(self, Self::Edge | Self::Metaedge)
    }

    #[inline]
    pub fn is_agent(self) -> bool {
        matches!(self, Self::Agent | Self::FunctionAgent)
    }

    /// The kind after gaining a member.
    pub fn with_members(self) -> Self {
        match self {
            Self::Vertex => Self::Metavertex,
            Self::Edge => Self::Metaedge,
            other => other,
        }
    }

    /// The value of [`Key::PROMOTED`]. The least derived value stands, so later kinds get smaller
    /// numbers.
    pub fn as_promotion(self) -> Word {
        Word::count(Self::FunctionAgent as u32 - self as u32)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Attribute {
    pub key: Key,
    pub rank: Rank,
    pub value: Word,
}

/// What every element has. Whatever only some have, such as members or edges at them, is in columns
/// of its own.
#[derive(Clone, Default)]
pub(crate) struct Element {
    pub name: Word,
    /// Unique for all time, and larger for younger elements.
    pub serial: u64,
    /// Sorted by key.
    pub attributes: ThinVec<Attribute>,
    pub ends: [Id; 2],
    pub rank: Rank,
    /// The kind without any derived promotion.
    pub stated_kind: Kind,
    pub alive: bool,
    pub directed: bool,
    /// Part of an agent's text.
    pub term: bool,
}

const _: () = assert!(size_of::<Element>() <= 40);

/// Up to this many attributes, a scan beats a search.
const SCANNED: usize = 12;

impl Element {
    #[inline]
    pub fn is_edge(&self) -> bool {
        self.ends[0] != Id::NONE
    }

    /// What a variable that is bound to it holds, if its id is `id`.
    #[inline(always)]
    pub fn value(&self, id: Id) -> Word {
        if self.name == Word::NONE || self.is_edge() {
            Word::handle(id.0)
        } else {
            self.name
        }
    }

    /// Prefetches the list's length, which stands just before it, and its first few attributes.
    #[inline(always)]
    pub fn prefetch_attributes(&self) {
        let first = self.attributes.as_ptr();
        prefetch_address(first.wrapping_sub(1));
        prefetch_address(first.wrapping_add(2));
    }

    #[inline]
    pub fn is_agent(&self) -> bool {
        self.stated_kind.is_agent()
    }

    /// Whether it is an agent or a term of one, as opposed to data.
    #[inline]
    pub fn is_definition(&self) -> bool {
        self.term || self.is_agent()
    }

    /// Whether it is an agent that has been started. Until the transaction commits, its rules may
    /// not know yet.
    #[inline]
    pub fn is_active(&self) -> bool {
        self.get(Key::ACTIVE) != Word::NONE
    }

    #[inline]
    pub fn is_stated(&self) -> bool {
        self.rank == STATED
    }

    /// Whether it has this attribute as a stated one, as opposed to a derived one or none.
    #[inline]
    pub fn states(&self, key: Key) -> bool {
        self.attribute(key)
            .is_some_and(|attribute| attribute.rank == STATED)
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        match self.attributes.first() {
            Some(first) if first.key <= Key::PROMOTED => self.promoted_kind(),
            _ => self.stated_kind,
        }
    }

    fn promoted_kind(&self) -> Kind {
        let promotion = self.get(Key::PROMOTED);
        let promoted = Kind::ALL
            .into_iter()
            .find(|kind| kind.as_promotion() == promotion);
        self.stated_kind.max(promoted.unwrap_or_default())
    }

    #[inline]
    pub(super) fn position(&self, key: Key) -> Result<usize, usize> {
        if self.attributes.len() > SCANNED {
            return self.search(key);
        }
        for (at, attribute) in self.attributes.iter().enumerate() {
            if attribute.key >= key {
                return if attribute.key == key {
                    Ok(at)
                } else {
                    Err(at)
                };
            }
        }
        Err(self.attributes.len())
    }

    #[inline(always)]
    pub fn attribute(&self, key: Key) -> Option<&Attribute> {
        if self.attributes.len() > SCANNED {
            return self.search(key).ok().map(|at| &self.attributes[at]);
        }
        self.attributes
            .iter()
            .find(|attribute| attribute.key == key)
    }

    #[inline(never)]
    fn search(&self, key: Key) -> Result<usize, usize> {
        self.attributes
            .binary_search_by_key(&key, |attribute| attribute.key)
    }

    /// The value, or [`Word::NONE`].
    #[inline]
    pub fn get(&self, key: Key) -> Word {
        self.attribute(key)
            .map_or(Word::NONE, |attribute| attribute.value)
    }

    /// The attributes that users see.
    pub fn visible(&self) -> impl Iterator<Item = &Attribute> {
        self.attributes
            .iter()
            .filter(|attribute| !attribute.key.is_hidden())
    }
}
