//! What makes an unnamed derived node the same node from one match to the next, and from one
//! process to the next.
//!
//! Such a node is derived once per match, and is known by a *key*: 132 bits of a SHA-256 of its
//! rule and its match. Once the node is stated it is stored with its key, so the way in which a key
//! is made is part of the stores' format. Nothing goes into it that a restart, a SAVE or deriving
//! something again would change.

use super::{Graph, Id};
use crate::value::{Heap, Key, Scalar, View, Word, deep};
use sha2::{Digest, Sha256};

const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
/// Short enough for the heap to keep the text without an allocation of its own.
const LENGTH: usize = 22;

/// The key for these values: the rule's serial number, the node's number in the rule, and the
/// match's identity.
pub(crate) fn node_key(
    values: impl IntoIterator<Item = Word>,
    graph: &Graph,
    heap: &mut Heap,
) -> Word {
    let mut hasher = Sha256::new();
    for value in values {
        add_value(&mut hasher, value, graph, heap);
    }
    let digest = hasher.finalize();
    let text: [u8; LENGTH] = std::array::from_fn(|at| DIGITS[usize::from(digest[at] % 64)]);
    heap.text(str::from_utf8(&text).expect("the digits are ASCII"))
}

fn add_tagged(hasher: &mut Sha256, tag: u8, number: u64) {
    hasher.update([tag]);
    hasher.update(number.to_le_bytes());
}

fn add_value(hasher: &mut Sha256, value: Word, graph: &Graph, heap: &Heap) {
    match heap.view(heap.canonical(value)) {
        View::None => add_tagged(hasher, b'-', 0),
        View::Scalar(scalar) => {
            let (tag, bits) = scalar.bits();
            add_tagged(hasher, tag, bits as u64);
            if let Scalar::Decimal(_) = scalar {
                hasher.update(((bits >> 64) as u64).to_le_bytes());
            }
        }
        View::Text(text) => {
            add_tagged(hasher, b't', text.len() as u64);
            hasher.update(text);
        }
        View::List(items) => {
            add_tagged(hasher, b'l', items.len() as u64);
            deep(|| {
                items
                    .iter()
                    .for_each(|&item| add_value(hasher, item, graph, heap))
            });
        }
        View::Handle(id) => deep(|| add_element(hasher, Id(id), graph, heap)),
    }
}

/// An element that can be derived again gets a new serial number each time, so it counts by its
/// identity.
fn add_element(hasher: &mut Sha256, id: Id, graph: &Graph, heap: &Heap) {
    let element = &graph[id];
    let key = element.get(Key::IDENTITY);
    if !element.is_edge() {
        return match key.some() {
            Some(key) => {
                add_tagged(hasher, b'd', 0);
                add_value(hasher, key, graph, heap);
            }
            None => add_tagged(hasher, b'n', element.serial),
        };
    }
    add_tagged(hasher, b'e', element.directed.into());
    add_value(hasher, element.name, graph, heap);
    add_value(hasher, key, graph, heap);
    let mut ends = element.ends.map(|end| {
        let mut own = Sha256::new();
        add_value(&mut own, graph.value(end), graph, heap);
        own.finalize()
    });
    if !element.directed {
        ends.sort_unstable();
    }
    for end in ends {
        hasher.update(end);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_those_that_stores_hold() {
        let (graph, mut heap) = (Graph::default(), Heap::default());
        let values = [
            Word::count(1),
            Word::count(1),
            heap.text("pump"),
            Word::float(2.0).unwrap(),
        ];
        let key = node_key(values, &graph, &mut heap);
        assert_eq!(heap.as_str(key), Some("D_sEj7Tc7ELxIfurGl0wBx"));
    }
}
