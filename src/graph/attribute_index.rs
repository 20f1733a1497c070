//! The elements that have an attribute, in the order of its values.

use super::Id;
use crate::value::{Class, Date, Duration, Heap, Interval, Key, Scalar, Time, Value, View, Word};
use smol_str::SmolStr;
use std::cmp::Ordering;
use std::ops::Bound;

/// A value as an index holds it. Values sort as in the language, except that lists and handles come
/// last and in no order that means anything.
#[derive(Clone, Debug)]
enum Filed {
    Scalar(Scalar),
    Text(SmolStr),
    /// In canonical representation.
    Other(Word),
}

impl Filed {
    fn of(word: Word, heap: &Heap) -> Self {
        match heap.view(word) {
            View::Scalar(scalar) => Self::Scalar(scalar),
            View::Text(text) => Self::Text(text.into()),
            View::None | View::List(_) | View::Handle(_) => Self::Other(heap.canonical(word)),
        }
    }

    fn of_end(value: &Value) -> Self {
        match value.shape() {
            crate::value::Shape::Scalar(scalar) => Self::Scalar(scalar),
            _ => Self::Text(value.as_text().expect("see `Sought::can_order`").into()),
        }
    }

    /// The first value of a class, or one that sorts just before that.
    fn start_of(class: Class) -> Self {
        match class {
            Class::Nothing | Class::Boolean => Self::Scalar(Scalar::Bool(false)),
            Class::Number => Self::Scalar(Scalar::Float(f64::NEG_INFINITY)),
            Class::Duration => Self::Scalar(Scalar::Duration(Duration::from_micros(i64::MIN))),
            Class::Date => Self::Scalar(Scalar::Date(Date::FIRST)),
            Class::Time => Self::Scalar(Scalar::Time(Time::FIRST)),
            Class::Text => Self::Text(SmolStr::default()),
            Class::List | Class::Handle => Self::Other(Word(0)),
        }
    }

    fn class(&self) -> Class {
        match self {
            Self::Scalar(scalar) => scalar.class(),
            Self::Text(_) => Class::Text,
            Self::Other(_) => Class::List,
        }
    }
}

impl Ord for Filed {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Scalar(a), Self::Scalar(b)) => a.compare(*b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::Other(a), Self::Other(b)) => a.cmp(b),
            _ => self.class().cmp(&other.class()),
        }
    }
}

impl PartialOrd for Filed {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Filed {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Filed {}

type Entry = (Filed, Id);

/// The values of one attribute that a search is after.
pub(crate) struct Sought {
    pub(super) key: Key,
    /// In order, and with no entry in two of them.
    stretches: Vec<(Bound<Entry>, Bound<Entry>)>,
}

impl Sought {
    pub fn any_of(key: Key, values: &[Word], heap: &Heap) -> Self {
        let mut values: Vec<Filed> = values.iter().map(|&word| Filed::of(word, heap)).collect();
        values.sort_unstable();
        values.dedup();
        let stretch = |value: Filed| {
            let first = Bound::Included((value.clone(), Id(0)));
            (first, Bound::Included((value, Id::NONE)))
        };
        let stretches = values.into_iter().map(stretch).collect();
        Self { key, stretches }
    }

    /// Whether an index has the values of this class in order.
    pub fn can_order(class: Class) -> bool {
        (Class::Number..=Class::Text).contains(&class)
    }

    /// The values in the interval, and all values of other classes.
    pub fn within_or_unlike(key: Key, interval: &Interval) -> Self {
        debug_assert!(Self::can_order(interval.class));
        let next_class = match interval.class {
            Class::Number => Class::Duration,
            Class::Duration => Class::Date,
            Class::Date => Class::Time,
            Class::Time => Class::Text,
            _ => Class::List,
        };
        let class_start = (Filed::start_of(interval.class), Id(0));
        let class_end = (Filed::start_of(next_class), Id(0));
        let start = match &interval.low {
            Bound::Included(low) => (Filed::of_end(low), Id(0)),
            Bound::Excluded(low) => (Filed::of_end(low), Id::NONE),
            Bound::Unbounded => class_start.clone(),
        };
        let end = match &interval.high {
            Bound::Included(high) => (Filed::of_end(high), Id::NONE),
            Bound::Excluded(high) => (Filed::of_end(high), Id(0)),
            Bound::Unbounded => class_end.clone(),
        };
        let mut stretches = vec![(Bound::Unbounded, Bound::Excluded(class_start))];
        if start < end {
            stretches.push((Bound::Included(start), Bound::Excluded(end)));
        }
        stretches.push((Bound::Included(class_end), Bound::Unbounded));
        Self { key, stretches }
    }

    /// Whether an element with this value of the attribute is among those sought.
    pub(super) fn includes(&self, value: Word, id: Id, heap: &Heap) -> bool {
        let entry = (Filed::of(value, heap), id);
        let is_passed = |(_, end): &(Bound<Entry>, Bound<Entry>)| match end {
            Bound::Included(end) => *end < entry,
            Bound::Excluded(end) => *end <= entry,
            Bound::Unbounded => false,
        };
        let next = self
            .stretches
            .get(self.stretches.partition_point(is_passed));
        next.is_some_and(|stretch| std::ops::RangeBounds::contains(stretch, &entry))
    }
}

/// Cloning is constant time.
#[derive(Clone)]
pub(super) struct AttributeIndex(im::OrdSet<Entry>);

impl AttributeIndex {
    /// Roughly what an entry takes, at most, while the index is built.
    pub const BYTES_PER_ENTRY: usize = 4 * size_of::<Entry>();

    pub fn build(values: impl Iterator<Item = (Id, Word)>, heap: &Heap) -> Self {
        let mut entries: Vec<Entry> = values
            .map(|(id, value)| (Filed::of(value, heap), id))
            .collect();
        entries.sort_unstable();
        Self(entries.into_iter().collect())
    }

    /// Either value may be [`Word::NONE`].
    pub fn change(&mut self, id: Id, old: Word, new: Word, heap: &Heap) {
        if let Some(old) = old.some() {
            let removed = self.0.remove(&(Filed::of(old, heap), id));
            debug_assert!(removed.is_some(), "the index has heard of every change");
        }
        if let Some(new) = new.some() {
            self.0.insert((Filed::of(new, heap), id));
        }
    }

    pub fn find<'a>(&'a self, sought: &'a Sought) -> impl Iterator<Item = Id> + 'a {
        let entries = |(start, end): &'a (Bound<Entry>, Bound<Entry>)| {
            self.0.range::<_, Entry>((start.as_ref(), end.as_ref()))
        };
        sought
            .stretches
            .iter()
            .flat_map(entries)
            .map(|entry| entry.1)
    }
}
