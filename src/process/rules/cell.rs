//! The one type of value in a dataflow. It means the same in every process, where a word means
//! nothing without its heap.

use crate::store::{Datum, encode};
use crate::value::{Scalar, Shape};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use smol_str::SmolStr;
use std::cmp::Ordering;

/// A value that needs no heap. `==` and `Ord` go by representation, so `1` and `1.0` differ.
/// [`same`](Self::same) and [`order`](Self::order) are the language's.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) enum Cell {
    #[default]
    None,
    Scalar(#[serde(with = "exact")] Scalar),
    Text(SmolStr),
    List(Box<[Cell]>),
    /// An edge or an unnamed node that no rule can derive, by its id.
    Stated {
        id: u64,
        is_edge: bool,
    },
    /// An edge or an unnamed node that a rule can derive, by a digest of its identity. So workers
    /// agree on it without asking each other.
    Derivable {
        digest: [u64; 2],
        is_edge: bool,
    },
}

pub(super) type Row = Vec<Cell>;

/// The parts of an edge's identity, which is kept as a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum EdgePart {
    Label,
    From,
    To,
    Directed,
    Key,
}

impl Cell {
    pub const TRUE: Self = Self::Scalar(Scalar::Bool(true));

    pub fn int(int: i64) -> Self {
        Self::Scalar(Scalar::Int(int))
    }

    /// Converts a stored value. `handle` gives the cell for an id.
    pub fn of(datum: &Datum, handle: &mut impl FnMut(u64) -> Self) -> Self {
        match datum {
            Datum::Scalar(scalar) => Self::Scalar(*scalar),
            Datum::Text(text) => Self::Text(text.clone()),
            Datum::List(items) => {
                Self::List(items.iter().map(|item| Self::of(item, handle)).collect())
            }
            Datum::Handle(id) => handle(*id),
        }
    }

    /// Converts a name or a key, which holds no handle.
    pub fn plain(datum: Option<&Datum>) -> Self {
        datum.map_or(Self::None, |datum| Self::of(datum, &mut |_| Self::None))
    }

    /// Converts to a stored value. Gives `None` for no value, and for a handle that has no id yet.
    pub fn to_datum(&self) -> Option<Datum> {
        match self {
            Self::None | Self::Derivable { .. } => None,
            Self::Scalar(scalar) => Some(Datum::Scalar(*scalar)),
            Self::Text(text) => Some(Datum::Text(text.clone())),
            Self::List(items) => items
                .iter()
                .map(Self::to_datum)
                .collect::<Option<_>>()
                .map(Datum::List),
            Self::Stated { id, .. } => Some(Datum::Handle(*id)),
        }
    }

    /// Writes the value for a message, cut short if it is long.
    pub fn show(&self) -> String {
        const LONGEST: usize = 60;
        let text = self
            .to_datum()
            .map_or("a derived element".into(), |datum| match datum {
                Datum::Text(text) => format!("{text:?}"),
                other => other.to_value().to_string(),
            });
        if text.len() > LONGEST {
            format!("{}…", &text[..text.floor_char_boundary(LONGEST)])
        } else {
            text
        }
    }

    pub fn some(&self) -> Option<&Self> {
        (*self != Self::None).then_some(self)
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self {
            items
        } else {
            &[]
        }
    }

    pub fn part(&self, part: EdgePart) -> &Self {
        self.items().get(part as usize).unwrap_or(&Self::None)
    }

    pub fn is_handle(&self) -> bool {
        matches!(self, Self::Stated { .. } | Self::Derivable { .. })
    }

    pub fn is_edge(&self) -> bool {
        matches!(
            self,
            Self::Stated { is_edge: true, .. } | Self::Derivable { is_edge: true, .. }
        )
    }

    pub fn has_handle(&self) -> bool {
        self.is_handle() || self.items().iter().any(Self::has_handle)
    }

    /// Whether it holds an element whose serial number is not known.
    pub fn has_derivable(&self) -> bool {
        matches!(self, Self::Derivable { .. }) || self.items().iter().any(Self::has_derivable)
    }

    /// Gives the handle of the edge with this identity.
    pub fn derivable_edge(identity: &Self) -> Self {
        Self::Derivable {
            digest: identity.digest(),
            is_edge: true,
        }
    }

    /// Gives the handle of the unnamed node with this identity.
    pub fn derivable_node(identity: &Self) -> Self {
        Self::Derivable {
            digest: identity.digest(),
            is_edge: false,
        }
    }

    fn digest(&self) -> [u64; 2] {
        let bytes = Sha256::digest(encode(&self.canonical()));
        let word = |bytes: &[u8]| {
            bytes
                .iter()
                .fold(0, |word, &byte| word << 8 | u64::from(byte))
        };
        [word(&bytes[..8]), word(&bytes[8..16])]
    }

    /// Makes the list of an edge's [parts](EdgePart). The ends of an undirected edge are put in
    /// order.
    pub fn edge_identity(label: Self, mut ends: [Self; 2], directed: bool, key: Self) -> Self {
        if !directed {
            ends.sort();
        }
        let [from, to] = ends;
        Self::List([label, from, to, Self::Scalar(Scalar::Bool(directed)), key].into())
    }

    /// The one representation that all equal values share.
    pub fn canonical(&self) -> Self {
        match self {
            Self::Scalar(scalar) => Self::Scalar(scalar.canonical()),
            Self::List(items) => Self::List(items.iter().map(Self::canonical).collect()),
            _ => self.clone(),
        }
    }

    pub fn same(&self, other: &Self) -> bool {
        self == other || self.compare(other).is_eq()
    }

    fn shape(&self) -> Shape<'_, Self, &Self> {
        match self {
            Self::None => Shape::None,
            Self::Scalar(scalar) => Shape::Scalar(*scalar),
            Self::Text(text) => Shape::Text(text),
            Self::List(items) => Shape::List(items),
            Self::Stated { .. } | Self::Derivable { .. } => Shape::Handle(self),
        }
    }

    fn compare(&self, other: &Self) -> Ordering {
        self.shape().compare(other.shape(), Self::compare)
    }

    /// The language's order, and among equal values that of their representations, as in the
    /// engine.
    pub fn order(&self, other: &Self) -> Ordering {
        self.compare(other).then_with(|| self.cmp(other))
    }
}

/// A scalar travels between processes as a store holds it, which keeps its type.
mod exact {
    use crate::store::Datum;
    use crate::value::Scalar;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    pub fn serialize<S: Serializer>(scalar: &Scalar, out: S) -> Result<S::Ok, S::Error> {
        Datum::Scalar(*scalar).serialize(out)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Scalar, D::Error> {
        match Datum::deserialize(input)? {
            Datum::Scalar(scalar) => Ok(scalar),
            _ => Err(de::Error::custom("a scalar is expected")),
        }
    }
}

/// Whether putting these different values in order would take the serial number of a derived
/// element.
pub(super) fn needs_serials<'a>(values: impl Iterator<Item = &'a Cell> + Clone) -> bool {
    values.clone().any(Cell::has_derivable)
        && values.filter(|value| value.has_handle()).nth(1).is_some()
}
