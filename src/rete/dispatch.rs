//! Finds the memories that an element may belong in, by hashing the values that patterns test. The
//! cost follows the number of distinct shapes of pattern that mention the element's keys, not the
//! number of rules.

use super::memory::{Spec, touch};
use crate::graph::{Element, Id};
use crate::program::Field;
use crate::value::{Heap, Key, Map, Word, mix};

pub(super) type Candidates = Vec<u32>;

/// The memories that test the same fields.
#[derive(Clone)]
struct Shape {
    fields: Vec<Field>,
    interest: u64,
    by_values: Map<u64, Vec<u32>>,
    /// All its memories, if they are so few that trying each is cheaper than hashing.
    few: Vec<u32>,
}

impl Shape {
    fn note_change(&mut self) {
        const FEW: usize = 2;
        self.few.clear();
        self.few
            .extend(self.by_values.values().flatten().take(FEW + 1));
        if self.few.len() > FEW {
            self.few.clear();
        }
    }

    #[inline(always)]
    fn add_candidates(&self, id: Id, element: &Element, heap: &Heap, out: &mut Candidates) {
        let memories = if self.few.is_empty() {
            self.find(id, element, heap)
        } else {
            &self.few
        };
        for &memory in memories {
            out.push(memory);
        }
    }

    #[inline(never)]
    fn find(&self, id: Id, element: &Element, heap: &Heap) -> &[u32] {
        let values = self
            .fields
            .iter()
            .map(|field| field.read(id, element, &mut 0));
        self.by_values
            .get(&heap.hash(values))
            .map_or(&[], |memories| memories)
    }
}

#[derive(Clone, Default)]
pub(super) struct Dispatch {
    /// Sorted by an attribute that the patterns require.
    keyed: Vec<(Key, Vec<Shape>)>,
    /// The bits of all keys that have been among those.
    keys: u64,
    unkeyed: Vec<Shape>,
}

fn tested(spec: &Spec) -> (Vec<Field>, u64) {
    let (fields, values): (_, Vec<Word>) = spec
        .pattern
        .tests
        .iter()
        .copied()
        .filter(|test| test.0.is_single())
        .unzip();
    (
        fields,
        values.iter().fold(0, |hash, value| mix(hash, value.0)),
    )
}

impl Dispatch {
    fn shapes(&mut self, spec: &Spec) -> &mut Vec<Shape> {
        let Some(key) = spec.required_key() else {
            return &mut self.unkeyed;
        };
        let at = self
            .keyed
            .binary_search_by_key(&key, |entry| entry.0)
            .unwrap_or_else(|at| {
                self.keyed.insert(at, (key, Vec::new()));
                at
            });
        &mut self.keyed[at].1
    }

    pub fn add(&mut self, spec: &Spec, interest: u64, memory: u32) {
        let ((fields, hash), shapes) = (tested(spec), self.shapes(spec));
        let at = shapes
            .iter()
            .position(|shape| shape.fields == fields)
            .unwrap_or_else(|| {
                shapes.push(Shape {
                    fields,
                    interest: 0,
                    by_values: Map::default(),
                    few: Vec::new(),
                });
                shapes.len() - 1
            });
        shapes[at].interest |= interest;
        shapes[at].by_values.entry(hash).or_default().push(memory);
        shapes[at].note_change();
        self.keys |= spec.required_key().map_or(0, touch::key);
    }

    /// The memories that test the same fields for the same values.
    pub fn neighbours(&mut self, spec: &Spec) -> &[u32] {
        let (fields, hash) = tested(spec);
        let shape = self
            .shapes(spec)
            .iter()
            .find(|shape| shape.fields == fields);
        shape
            .and_then(|shape| shape.by_values.get(&hash))
            .map_or(&[], |memories| memories)
    }

    pub fn remove(&mut self, spec: &Spec, memory: u32) {
        let ((fields, hash), shapes) = (tested(spec), self.shapes(spec));
        for shape in shapes.iter_mut().filter(|shape| shape.fields == fields) {
            let memories = shape.by_values.entry(hash).or_default();
            memories.retain(|other| *other != memory);
            if memories.is_empty() {
                shape.by_values.remove(&hash);
            }
            shape.note_change();
        }
        shapes.retain(|shape| !shape.by_values.is_empty());
        self.keyed.retain(|entry| !entry.1.is_empty());
    }

    #[inline]
    pub fn candidates(
        &self,
        id: Id,
        element: &Element,
        touched: u64,
        heap: &Heap,
        out: &mut Candidates,
    ) {
        let mut visit = |shapes: &[Shape]| {
            for shape in shapes {
                if shape.interest & touched != 0 {
                    shape.add_candidates(id, element, heap, out);
                }
            }
        };
        visit(&self.unkeyed);
        if element.attributes.len() > 4 * self.keyed.len() {
            for (key, shapes) in &self.keyed {
                if element.attribute(*key).is_some() {
                    visit(shapes);
                }
            }
            return;
        }
        for attribute in &element.attributes {
            if self.keys & touch::key(attribute.key) != 0
                && let Ok(at) = self
                    .keyed
                    .binary_search_by_key(&attribute.key, |entry| entry.0)
            {
                visit(&self.keyed[at].1);
            }
        }
    }
}
