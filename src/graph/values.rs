//! What takes both the heap and the graph to know about a value: a handle's serial number.

use super::{Graph, Id};
use crate::syntax::Literal;
use crate::value::{Fallible, Handle, Heap, Key, Shape, Value, View, Word, deep, fail, nfc};
use std::cmp::Ordering;

impl Graph {
    pub fn handle(&self, id: Id) -> Handle {
        Handle {
            serial: self[id].serial,
            slot: id.0,
        }
    }

    /// An element that has been in storage is in another slot.
    pub fn find_handle(&self, handle: Handle) -> Option<Id> {
        Some(Id(handle.slot))
            .filter(|&id| self[id].serial == handle.serial)
            .or_else(|| self.with_serial(handle.serial))
    }

    /// The living element that a handle or a bare name from outside the workspace means.
    pub fn find_value(&self, heap: &Heap, element: &Value) -> Option<Id> {
        match element {
            Value::Text(name) => self.named(heap.find_key(&nfc(name))?.word()).ok(),
            Value::Handle(handle) => self.find_handle(*handle).filter(|&id| self[id].alive),
            Value::Int(name) => self.named(heap.find_int(*name)).ok(),
            _ => None,
        }
    }

    /// The name or the handle that an element has outside the workspace.
    pub fn export_element(&self, heap: &Heap, id: Id) -> Value {
        self.export(heap, self.value(id))
    }

    /// The bytes of text in a copy of an element. The heap holds each text once, however many
    /// elements have it.
    #[inline]
    pub fn text_bytes(&self, heap: &Heap, id: Id) -> usize {
        let element = &self[id];
        let values = element
            .visible()
            .flat_map(|attribute| [attribute.key.word(), attribute.value]);
        let identity = [element.name, element.get(Key::IDENTITY)];
        values
            .chain(identity)
            .map(|value| heap.text_bytes(value) as usize)
            .sum()
    }

    pub fn export(&self, heap: &Heap, word: Word) -> Value {
        match heap.view(word) {
            View::None => Value::Bool(false),
            View::Scalar(scalar) => Value::of_scalar(scalar),
            View::Text(text) => Value::Text(text.into()),
            View::List(items) => Value::List(deep(|| {
                items.iter().map(|&item| self.export(heap, item)).collect()
            })),
            View::Handle(id) => Value::Handle(self.handle(Id(id))),
        }
    }

    pub fn import(&self, heap: &mut Heap, value: &Value) -> Fallible<Word> {
        match value.shape() {
            Shape::None => Ok(Word::NONE),
            Shape::Scalar(scalar) => heap.scalar(scalar),
            Shape::Text(text) => Ok(heap.normalised(text)),
            Shape::Handle(handle) => self.literal(heap, &Literal::Handle(handle)),
            Shape::List(items) => {
                let items = deep(|| {
                    items
                        .iter()
                        .map(|item| self.import(heap, item))
                        .collect::<Fallible<Vec<_>>>()
                })?;
                heap.list(&items)
            }
        }
    }

    #[inline]
    pub fn literal(&self, heap: &mut Heap, literal: &Literal) -> Fallible<Word> {
        match literal {
            Literal::Scalar(scalar) => heap.scalar(*scalar),
            Literal::Text(text) => Ok(heap.text(text)),
            Literal::Handle(handle) => match self.find_handle(*handle) {
                Some(id) => Ok(self.value(id)),
                None => fail!("the element #{} no longer exists", handle.serial),
            },
        }
    }

    /// The sorting order of the language.
    #[inline]
    pub fn compare(&self, heap: &Heap, a: Word, b: Word) -> Ordering {
        match (a.as_small(), b.as_small()) {
            (Some(a), Some(b)) => a.cmp(&b),
            _ => self.compare_any(heap, a, b),
        }
    }

    fn compare_any(&self, heap: &Heap, a: Word, b: Word) -> Ordering {
        if let (Some(a), Some(b)) = (a.as_float(), b.as_float()) {
            return a.partial_cmp(&b).expect("every float is finite");
        }
        let shape = |word: Word| heap.view(word).map_handle(|id| self[Id(id)].serial);
        shape(a).compare(shape(b), |&a, &b| self.compare(heap, a, b))
    }

    /// A value for a message: short, and with text in quotes.
    pub fn show(&self, heap: &Heap, word: Word) -> String {
        const LONGEST: usize = 60;
        let mut shown = match heap.view(word) {
            View::Text(text) => format!("{:?}", &text[..text.floor_char_boundary(LONGEST)]),
            View::Scalar(scalar) if !scalar.is_basic() => scalar.literal().to_string(),
            _ => self.export(heap, word).to_string(),
        };
        if shown.len() > LONGEST {
            shown.truncate(shown.floor_char_boundary(LONGEST));
            shown.push('…');
        }
        shown
    }

    /// What sort of thing an element is, for a message.
    pub fn nature(&self, id: Id) -> &'static str {
        match &self[id] {
            element if element.is_agent() => "an agent",
            element if element.term => "part of an agent",
            element if element.is_edge() => "an edge",
            _ => "a node",
        }
    }

    /// An element for a message.
    pub fn describe(&self, heap: &Heap, id: Id) -> String {
        let element = &self[id];
        let name = |id: Id| self.export(heap, self.value(id));
        match (element.is_edge(), element.name.some()) {
            (false, _) => format!("`{}`", name(id)),
            (true, label) => {
                let label = label
                    .map(|label| format!(" `{}`", self.export(heap, label)))
                    .unwrap_or_default();
                format!(
                    "the edge{label} from `{}` to `{}`",
                    name(element.ends[0]),
                    name(element.ends[1])
                )
            }
        }
    }
}
