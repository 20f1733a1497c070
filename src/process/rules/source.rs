//! The inputs of a dataflow. Like an alpha memory, each has a row for every way in which a subject
//! fits it.

use super::cell::{Cell, EdgePart, Row};
use super::evaluator::Evaluator;
use super::facts::{Held, Side, Subject};
use crate::graph::Kind;
use crate::program::{Field, Kinds, Pattern};
use crate::value::Key;
use crate::value::Scalar;
use smol_str::SmolStr;

/// A [`Field`] that needs no heap.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Feature {
    Name,
    Attribute(SmolStr),
    Defaulted(SmolStr, Cell),
    Edge(EdgePart),
    AnyKey,
    AnyValue,
}

/// A [`Pattern`] that needs no heap. Its rows are the element and then the columns.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    pub kinds: Kinds,
    pub tests: Vec<(Feature, Cell)>,
    present: Vec<Feature>,
    columns: Vec<Feature>,
}

/// One input of a dataflow.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Source {
    /// One row with nothing in it.
    Unit,
    Elements(Shape, Side),
    /// A row for each membership: the container and the member.
    Members(Side),
    /// A row for each root and each element in it, at any depth.
    Within(Side),
    /// A row for each element in this container, at any depth.
    Inside(Cell, Side),
}

/// An edge read in one direction, with one attribute in view.
struct Reading<'a> {
    held: &'a Held,
    side: Side,
    name: Option<&'a Cell>,
    identity: &'a Cell,
    is_reversed: bool,
    attribute: Option<(Cell, &'a Cell)>,
}

impl Reading<'_> {
    fn get<'f>(&'f self, feature: &'f Feature) -> Option<&'f Cell> {
        let attribute = |key: &SmolStr| {
            let mut attributes = self.held.attributes(self.side);
            attributes.find_map(|(held_key, value)| (held_key == key).then_some(value))
        };
        match feature {
            Feature::Name => self.name,
            Feature::Attribute(key) => attribute(key),
            Feature::Defaulted(key, default) => attribute(key).or(Some(default)),
            Feature::Edge(EdgePart::From) if self.is_reversed => {
                self.identity.part(EdgePart::To).some()
            }
            Feature::Edge(EdgePart::To) if self.is_reversed => {
                self.identity.part(EdgePart::From).some()
            }
            Feature::Edge(part) => self.identity.part(*part).some(),
            Feature::AnyKey => self.attribute.as_ref().map(|(key, _)| key),
            Feature::AnyValue => self.attribute.as_ref().map(|&(_, value)| value),
        }
    }
}

impl Shape {
    pub fn of(pattern: &Pattern, evaluator: &Evaluator) -> Self {
        let feature = |field: &Field| match field {
            Field::Attribute(Key::IDENTITY) => Feature::Edge(EdgePart::Key),
            Field::Attribute(key) => match evaluator.constant(key.word()) {
                Cell::Text(key) => Feature::Attribute(key),
                _ => Feature::Name,
            },
            Field::Defaulted(key, default) => match evaluator.constant(key.word()) {
                Cell::Text(key) => Feature::Defaulted(key, evaluator.constant(*default)),
                _ => Feature::Name,
            },
            Field::Directed => Feature::Edge(EdgePart::Directed),
            Field::From => Feature::Edge(EdgePart::From),
            Field::To => Feature::Edge(EdgePart::To),
            Field::AnyKey => Feature::AnyKey,
            Field::AnyValue => Feature::AnyValue,
            // Patterns with the last two are refused.
            Field::Name | Field::State | Field::Quoted => Feature::Name,
        };
        Self {
            kinds: pattern.kinds,
            tests: pattern
                .tests
                .iter()
                .map(|(field, value)| (feature(field), evaluator.constant(*value)))
                .collect(),
            present: pattern.present.iter().map(feature).collect(),
            columns: pattern.columns.iter().map(feature).collect(),
        }
    }

    pub fn features(&self) -> impl Iterator<Item = &Feature> {
        self.tests
            .iter()
            .map(|(feature, _)| feature)
            .chain(&self.present)
            .chain(&self.columns)
    }

    pub fn width(&self) -> usize {
        1 + self.columns.len()
    }

    pub fn is_end(&self, column: usize) -> bool {
        let feature = column.checked_sub(1).and_then(|at| self.columns.get(at));
        matches!(feature, Some(Feature::Edge(EdgePart::From | EdgePart::To)))
    }

    pub fn needs_attribute(&self) -> bool {
        self.features().any(|feature| {
            matches!(
                feature,
                Feature::Attribute(_) | Feature::AnyKey | Feature::AnyValue
            )
        })
    }

    pub fn ranges_over_attributes(&self) -> bool {
        self.features()
            .any(|feature| matches!(feature, Feature::AnyKey | Feature::AnyValue))
    }

    pub fn admits_nodes(&self) -> bool {
        [Kind::Vertex, Kind::Metavertex, Kind::Metagraph]
            .into_iter()
            .any(|kind| self.kinds.contains(kind))
    }

    fn row(&self, element: &Cell, reading: &Reading<'_>) -> Option<Row> {
        let passes = |(feature, wanted): &(Feature, Cell)| {
            reading.get(feature).is_some_and(|value| value.same(wanted))
        };
        if !self.tests.iter().all(passes)
            || self
                .present
                .iter()
                .any(|feature| reading.get(feature).is_none())
        {
            return None;
        }
        let mut row = Vec::with_capacity(self.width());
        row.push(element.clone());
        for feature in &self.columns {
            row.push(reading.get(feature)?.clone());
        }
        Some(row)
    }

    /// Emits a row for each distinct way in which the element fits: an undirected edge is read both
    /// ways, and a pattern for any attribute sees each in turn.
    fn read(&self, element: &Cell, held: &Held, side: Side, emit: &mut dyn FnMut(Row)) {
        let is_hidden = held.stated.as_ref().is_some_and(|stated| stated.is_hidden);
        let Some(identity) = held.identity(side) else {
            return;
        };
        if is_hidden || !self.kinds.contains(held.kind(side)) {
            return;
        }
        let name = if element.is_handle() {
            identity.part(EdgePart::Label).some()
        } else {
            Some(element)
        };
        let mut reading = Reading {
            held,
            side,
            name,
            identity,
            is_reversed: false,
            attribute: None,
        };
        let is_two_way = *identity.part(EdgePart::Directed) == Cell::Scalar(Scalar::Bool(false));
        if !is_two_way && !self.ranges_over_attributes() {
            if let Some(row) = self.row(element, &reading) {
                emit(row);
            }
            return;
        }
        let mut rows = Vec::new();
        let directions: &[bool] = if is_two_way { &[false, true] } else { &[false] };
        for &is_reversed in directions {
            reading.is_reversed = is_reversed;
            if self.ranges_over_attributes() {
                for (key, value) in held.attributes(side) {
                    reading.attribute = Some((Cell::Text(key.clone()), value));
                    rows.extend(self.row(element, &reading));
                }
            } else {
                rows.extend(self.row(element, &reading));
            }
        }
        let canonical = |row: &Row| row.iter().map(Cell::canonical).collect::<Row>();
        rows.sort_by_cached_key(|row| (canonical(row), row.clone()));
        rows.dedup_by(|a, b| a.iter().zip(b).all(|(a, b)| a.same(b)));
        rows.into_iter().for_each(emit);
    }
}

impl Source {
    pub fn side(&self) -> Side {
        match self {
            Self::Unit => Side::Assumed,
            Self::Elements(_, side)
            | Self::Members(side)
            | Self::Within(side)
            | Self::Inside(_, side) => *side,
        }
    }

    pub fn read(&self, held: &Held, emit: &mut dyn FnMut(Row)) {
        let exists = || held.identity(self.side()).is_some();
        match (self, &held.subject) {
            (Self::Elements(shape, side), Subject::Element(element)) => {
                shape.read(element, held, *side, emit)
            }
            (Self::Members(_), Subject::Member(pair))
            | (Self::Within(_), Subject::Within(pair))
                if exists() =>
            {
                emit(pair.to_vec())
            }
            (Self::Inside(root, _), Subject::Within(pair)) if pair[0] == *root && exists() => {
                emit(vec![pair[1].clone()])
            }
            _ => {}
        }
    }
}
