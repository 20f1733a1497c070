//! What one element must be like, and the values that it then yields. Equal patterns share an alpha
//! memory.

use crate::graph::{Element, Graph, Id, Kind, Rank};
use crate::syntax::Keyword;
use crate::value::{Heap, Key, Word};
use smallvec::SmallVec;

pub(crate) type Values = SmallVec<[Word; 8]>;

/// Something that a pattern can read from an element. The order of the variants matters: the fields
/// with one value come first, and sorted lists end with those that have several.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Field {
    Name,
    Attribute(Key),
    /// An attribute, or this value if the element has none.
    Defaulted(Key, Word),
    Directed,
    State,
    /// A literal term's value, or any other term's handle.
    Quoted,
    /// An edge's start. It and `To` are read both ways round on an undirected edge.
    From,
    To,
    /// An attribute's key. It and `AnyValue` range together over the element's attributes.
    AnyKey,
    AnyValue,
}

impl Field {
    /// Whether the field has one value on an element, whichever way the element is read.
    pub fn is_single(self) -> bool {
        self < Self::From
    }

    /// Its key, if it is an attribute that users see.
    pub fn visible_attribute(self) -> Option<Key> {
        match self {
            Self::Attribute(key) if !key.is_hidden() => Some(key),
            _ => None,
        }
    }

    /// The attribute whose change can change the field.
    pub fn key(self) -> Option<Key> {
        match self {
            Self::Attribute(key) | Self::Defaulted(key, _) => Some(key),
            Self::State => Some(Key::ACTIVE),
            Self::Quoted => Some(Key::VALUE),
            _ => None,
        }
    }

    /// [`read`](Self::read), or an end of an edge that is read from its start to its end.
    #[inline(always)]
    fn read_forwards(self, graph: &Graph, id: Id, element: &Element, rank: &mut Rank) -> Word {
        match self {
            Self::From | Self::To if element.is_edge() => {
                graph.value(element.ends[usize::from(self == Self::To)])
            }
            single => single.read(id, element, rank),
        }
    }

    /// The value of a single field, or [`Word::NONE`]. Raises `rank` to that of what it read.
    #[inline(always)]
    pub fn read(self, id: Id, element: &Element, rank: &mut Rank) -> Word {
        match self {
            Self::Attribute(key) => match element.attribute(key) {
                Some(attribute) => {
                    *rank = (*rank).max(attribute.rank);
                    attribute.value
                }
                None => Word::NONE,
            },
            Self::Defaulted(key, default) => element.attribute(key).map_or(default, |attribute| {
                *rank = (*rank).max(attribute.rank);
                attribute.value
            }),
            Self::Name => element.name,
            Self::Directed => Word::bool(element.directed),
            Self::State if element.stated_kind == Kind::Stub => Key::STATE_S.word(),
            Self::State if element.get(Key::ACTIVE) == Word::NONE => Key::STATE_D.word(),
            Self::State => Key::STATE_A.word(),
            Self::Quoted => element.get(Key::VALUE).some().unwrap_or(Word::handle(id.0)),
            Self::From | Self::To | Self::AnyKey | Self::AnyValue => Word::NONE,
        }
    }
}

/// A set of kinds, with one bit for each [`Kind`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Kinds(u8);

impl Kinds {
    pub const ANY: Self = Self(0x7F);
    /// What has a state: nodes, and the stubs of those in S.
    pub const NODES: Self = Self(!Self::EDGES.0);
    /// What no pattern of an author's matches, unless it is a `State` and has a name.
    pub const STUBS: Self = Self(1 << Kind::Stub as u8);
    const VERTICES: Self = Self(0b111);
    const EDGES: Self = Self(0b11000);

    pub fn of(keyword: Keyword) -> Option<Self> {
        match keyword {
            Keyword::Vertex => Some(Self::VERTICES),
            Keyword::Edge => Some(Self::EDGES),
            Keyword::Element => Some(Self(Self::VERTICES.0 | Self::EDGES.0)),
            other => Kind::of(other).map(|kind| Self(1 << kind as u8)),
        }
    }

    #[inline]
    pub fn contains(self, kind: Kind) -> bool {
        self.0 >> kind as u8 & 1 == 1
    }

    pub fn has_stubs(self) -> bool {
        self.contains(Kind::Stub)
    }

    pub fn has_edges(self) -> bool {
        self.0 & Self::EDGES.0 != 0
    }

    /// The head that matches just these kinds, if there is one.
    pub fn keyword(self) -> Option<Keyword> {
        Keyword::ALL
            .iter()
            .copied()
            .find(|&keyword| Self::of(keyword) == Some(self))
    }
}

/// Whether a pattern sees the terms of agents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Reach {
    Data,
    /// Terms too, where the pattern's place leads into an agent.
    Placed,
    /// A `Quote`: terms and agents only, wherever they are.
    Terms,
}

/// In how many ways a pattern can match one element.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Readings {
    One,
    ByDirection,
    ByAttribute,
}

impl Readings {
    #[inline]
    pub fn is_one(self, element: &Element) -> bool {
        self == Self::One || (self == Self::ByDirection && element.directed)
    }
}

/// The tests on one element, and the fields to read from it. The lists are sorted, so the order in
/// which an author wrote the fields does not matter.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Pattern {
    pub kinds: Kinds,
    pub reach: Reach,
    /// The fields that must have a given value, which is in its canonical representation.
    pub tests: Vec<(Field, Word)>,
    /// The fields that must have some value.
    pub present: Vec<Field>,
    /// The fields whose values a match yields.
    pub columns: Vec<Field>,
}

impl Pattern {
    pub fn new(kinds: Kinds, reach: Reach) -> Self {
        Self {
            kinds,
            reach,
            tests: Vec::new(),
            present: Vec::new(),
            columns: Vec::new(),
        }
    }

    pub fn fields(&self) -> impl Iterator<Item = Field> + '_ {
        self.tests
            .iter()
            .map(|&(field, _)| field)
            .chain(self.present.iter().chain(&self.columns).copied())
    }

    /// The keys that it reads with a default, and those defaults.
    pub fn defaults(&self) -> impl Iterator<Item = (Key, Word)> + '_ {
        self.fields().filter_map(|field| match field {
            Field::Defaulted(key, default) => Some((key, default)),
            _ => None,
        })
    }

    pub fn tested(&self, field: Field) -> Option<Word> {
        self.tests
            .iter()
            .find(|&&(tested, _)| tested == field)
            .map(|&(_, value)| value)
    }

    /// The attributes that it tests and that users see, with the values that they must have.
    pub fn attribute_tests(&self) -> impl Iterator<Item = (Key, Word)> + '_ {
        let tests = self.tests.iter();
        tests.filter_map(|&(field, value)| Some((field.visible_attribute()?, value)))
    }

    /// If the pattern's name shows that it can match at most one element: that one, if it exists.
    pub fn only_candidate(&self, graph: &Graph, heap: &Heap) -> Option<Option<Id>> {
        let name = heap.find_name(self.tested(Field::Name)?);
        let may_be_edge = self.kinds.has_edges() && graph.edges_named(name) > 0;
        (!may_be_edge).then(|| graph.node(name).or_else(|| graph.stub(heap, name)))
    }

    /// Whether the element is alive, within the pattern's reach, and of one of its kinds.
    #[inline]
    pub fn admits(&self, element: &Element) -> bool {
        let visible = match self.reach {
            Reach::Data => !element.term,
            Reach::Placed => true,
            Reach::Terms => element.term || element.is_agent(),
        };
        element.alive && visible && self.kinds.contains(element.kind())
    }

    /// Whether the pattern ranges over attributes, and whether it tells an edge's ends apart.
    pub fn readings(&self) -> Readings {
        let last = [
            self.tests.last().map(|&(field, _)| field),
            self.present.last().copied(),
            self.columns.last().copied(),
        ];
        match last.into_iter().flatten().max() {
            Some(Field::AnyKey | Field::AnyValue) => Readings::ByAttribute,
            Some(Field::From | Field::To) => Readings::ByDirection,
            _ => Readings::One,
        }
    }

    /// If the pattern admits the element: the rank of its being so.
    #[inline(always)]
    fn rank_of(&self, id: Id, element: &Element) -> Option<Rank> {
        if !self.admits(element) {
            return None;
        }
        let mut rank = element.rank;
        if !self.kinds.contains(element.stated_kind) {
            // It matches only as promoted, so the match takes on the promotion's rank.
            Field::Attribute(Key::PROMOTED).read(id, element, &mut rank);
        }
        Some(rank)
    }

    #[inline(always)]
    fn reading<'a>(&self, graph: &'a Graph, id: Id, readings: Readings) -> Option<Reading<'a>> {
        let element = &graph[id];
        let rank = self.rank_of(id, element)?;
        let has_ends = readings != Readings::One && element.is_edge();
        let ends = if has_ends {
            [graph.value(element.ends[0]), graph.value(element.ends[1])]
        } else {
            [Word::NONE; 2]
        };
        Some(Reading {
            id,
            element,
            ends,
            attribute: [Word::NONE; 2],
            rank,
        })
    }

    /// `read` for an element that can be read in only one way. If it matches, this puts its columns at
    /// the start of `values` and gives the rank.
    #[inline(always)]
    pub fn read_once(
        &self,
        graph: &Graph,
        heap: &Heap,
        id: Id,
        element: &Element,
        values: &mut [Word],
    ) -> Option<Rank> {
        let mut rank = self.rank_of(id, element)?;

        for &(field, wanted) in &self.tests {
            let value = field.read_forwards(graph, id, element, &mut rank);
            if value != wanted && heap.canonical(value) != wanted {
                return None;
            }
        }
        for &field in &self.present {
            field.read_forwards(graph, id, element, &mut rank).some()?;
        }
        for (value, &field) in values.iter_mut().zip(&self.columns) {
            *value = field.read_forwards(graph, id, element, &mut rank).some()?;
        }
        Some(rank)
    }

    /// Appends the columns of each distinct way in which the element matches to `values`, and its
    /// rank to `ranks`.
    #[inline]
    pub fn read(
        &self,
        graph: &Graph,
        heap: &Heap,
        id: Id,
        values: &mut Vec<Word>,
        ranks: &mut Vec<Rank>,
    ) {
        let readings = self.readings();
        let Some(mut reading) = self.reading(graph, id, readings) else {
            return;
        };
        let first_value = values.len();
        let first_rank = ranks.len();
        let rank = reading.rank;
        let [from, to] = reading.ends;
        let is_one_way = reading.element.directed || from == to;
        let directions = if is_one_way { 1 } else { 2 };
        for ends in [[from, to], [to, from]].into_iter().take(directions) {
            reading.ends = ends;
            if readings != Readings::ByAttribute {
                ranks.extend(reading.append(self, heap, values));
                continue;
            }
            for attribute in reading.element.visible() {
                reading.attribute = [attribute.key.word(), attribute.value];
                reading.rank = rank.max(attribute.rank);
                ranks.extend(reading.append(self, heap, values));
            }
        }
        if ranks.len() > first_rank + 1 {
            self.keep_distinct(heap, values, first_value, ranks, first_rank);
        }
    }

    /// Keeps one of each set of equal rows, the one of lowest rank. It looks only at the rows from
    /// `first_value` and `first_rank` on.
    fn keep_distinct(
        &self,
        heap: &Heap,
        values: &mut Vec<Word>,
        first_value: usize,
        ranks: &mut Vec<Rank>,
        first_rank: usize,
    ) {
        let width = self.columns.len();
        debug_assert_eq!(
            values.len() - first_value,
            (ranks.len() - first_rank) * width,
            "each rank has one row of values"
        );
        let read: Values = values.drain(first_value..).collect();
        let row = |index: usize| &read[index * width..][..width];
        let canonical = |index: usize| row(index).iter().map(|&word| heap.canonical(word));
        let mut rows: SmallVec<[(usize, Rank); 4]> =
            ranks.drain(first_rank..).enumerate().collect();
        rows.sort_by(|&(a, rank_a), &(b, rank_b)| {
            canonical(a).cmp(canonical(b)).then(rank_a.cmp(&rank_b))
        });
        rows.dedup_by(|(a, _), (b, _)| canonical(*a).eq(canonical(*b)));
        for (index, rank) in rows {
            values.extend_from_slice(row(index));
            ranks.push(rank);
        }
    }
}

/// One way of reading an element: an edge in one direction, with one attribute in view.
struct Reading<'a> {
    id: Id,
    element: &'a Element,
    ends: [Word; 2],
    attribute: [Word; 2],
    rank: Rank,
}

impl Reading<'_> {
    #[inline(always)]
    fn get(&self, field: Field, rank: &mut Rank) -> Word {
        match field {
            Field::From => self.ends[0],
            Field::To => self.ends[1],
            Field::AnyKey => self.attribute[0],
            Field::AnyValue => self.attribute[1],
            single => single.read(self.id, self.element, rank),
        }
    }

    /// If the pattern matches this reading, appends its columns to `values` and gives the rank.
    #[inline(always)]
    fn append(&self, pattern: &Pattern, heap: &Heap, values: &mut Vec<Word>) -> Option<Rank> {
        let mut rank = self.rank;
        let start = values.len();
        for &(field, wanted) in &pattern.tests {
            if heap.canonical(self.get(field, &mut rank)) != wanted {
                return None;
            }
        }
        for &field in &pattern.present {
            self.get(field, &mut rank).some()?;
        }
        for &field in &pattern.columns {
            let Some(value) = self.get(field, &mut rank).some() else {
                values.truncate(start);
                return None;
            };
            values.push(value);
        }
        Some(rank)
    }
}
