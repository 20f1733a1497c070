//! The net change of a transaction, for subscribers.
//!
//! The graph's log has the old state of each thing that was edited. So the first entry about a
//! thing tells how the transaction found it, and the graph tells how it leaves it. What was changed
//! and changed back is no change.

use crate::graph::{Change as Edit, Graph, Id, Kind};
use crate::report::{AttributeChange, Change};
use crate::value::{Heap, Key, Map, Set, Word};

/// The part of an element that an edit is about.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Aspect {
    Kind,
    Attribute(Key),
    Member(Id),
}

/// What has become of one element.
struct Touched {
    id: Id,
    existed: bool,
    /// Whether it existed, and some aspect of it is not as it was.
    differs: bool,
    /// If it existed: each visible attribute that differs, with its old value or [`Word::NONE`].
    old_values: Vec<(Key, Word)>,
}

pub(super) struct NetChange<'a> {
    graph: &'a Graph,
    heap: &'a Heap,
    /// In the order in which the transaction came to them.
    touched: Vec<Touched>,
}

impl<'a> NetChange<'a> {
    /// With `keeps_old_values` false, [`attributes`](Self::attributes) cannot be asked for.
    pub fn of(graph: &'a Graph, heap: &'a Heap, keeps_old_values: bool) -> Self {
        let mut touched: Vec<Touched> = Vec::new();
        let mut positions: Map<Id, usize> = Map::default();
        let mut compared: Set<(Id, Aspect)> = Set::default();
        for edit in graph.log().iter() {
            let id = edit.subject();
            if graph[id].term || graph[id].stated_kind == Kind::Stub {
                continue;
            }
            let position = *positions.entry(id).or_insert_with(|| {
                let existed = !matches!(edit, Edit::Created(_));
                touched.push(Touched {
                    id,
                    existed,
                    differs: false,
                    old_values: Vec::new(),
                });
                touched.len() - 1
            });
            let element = &mut touched[position];
            let (aspect, differs) = match edit {
                Edit::Created(_)
                | Edit::LinkRank { .. }
                | Edit::Attribute {
                    key: Key::ACTIVE, ..
                } => continue,
                Edit::Removed { kind, .. } | Edit::Reshaped { kind, .. } => {
                    (Aspect::Kind, kind != graph[id].stated_kind)
                }
                Edit::Attribute { key, old, .. } => {
                    (Aspect::Attribute(key), old != graph[id].get(key))
                }
                Edit::Linked { member, .. } => {
                    (Aspect::Member(member), graph.link(id, member).is_some())
                }
                Edit::Unlinked { member, .. } => {
                    (Aspect::Member(member), graph.link(id, member).is_none())
                }
            };
            let is_first_about_it = element.existed && compared.insert((id, aspect));
            if !is_first_about_it || !differs {
                continue;
            }
            element.differs = true;
            if let Edit::Attribute { key, old, .. } = edit
                && keeps_old_values
                && !key.is_hidden()
            {
                element.old_values.push((key, old));
            }
        }
        Self {
            graph,
            heap,
            touched,
        }
    }

    pub fn elements(&self) -> Vec<Change> {
        let change = |element: &Touched| {
            let value = || self.graph.export_element(self.heap, element.id);
            match (element.existed, self.graph[element.id].alive) {
                (false, true) => Some(Change::Added(value())),
                (true, false) => Some(Change::Removed(value())),
                (true, true) if element.differs => Some(Change::Updated(value())),
                _ => None,
            }
        };
        self.touched.iter().filter_map(change).collect()
    }

    /// In the order of [`elements`](Self::elements), and for each element by key.
    pub fn attributes(&self) -> Vec<AttributeChange> {
        let export = |word: Word| word.some().map(|word| self.graph.export(self.heap, word));
        let mut changes = Vec::new();
        for touched in &self.touched {
            let element = &self.graph[touched.id];
            // The attributes of a new element are not in the log.
            let new = element
                .visible()
                .filter(|_| !touched.existed)
                .map(|attribute| (attribute.key, Word::NONE));
            let first = changes.len();
            for (key, old) in touched.old_values.iter().copied().chain(new) {
                changes.push(AttributeChange {
                    element: self.graph.export_element(self.heap, touched.id),
                    key: self.heap.key_text(key).into(),
                    old: export(old),
                    new: export(element.get(key)),
                });
            }
            changes[first..].sort_by(|a, b| a.key.cmp(&b.key));
        }
        changes
    }
}
