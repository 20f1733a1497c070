//! What a file states, in brief: enough to count it, and to see how it fits the other files of a load.

use super::agreement::Digits;
use super::document::{Document, Item, RdfFindings};
use super::ids::{Fingerprint, IdShape, IdShapes, Ids};
use crate::report::Tally;
use crate::value::{Set, Value};
use std::collections::BTreeSet;

#[derive(Default)]
pub(super) struct Census {
    /// For a table.
    pub rows: Option<usize>,
    /// The named nodes that have a row, or its like, of their own.
    pub stated: Ids,
    /// The nodes that edges end at. It may leave out those that are `stated`.
    pub ends: Ids,
    /// The named nodes that hold others.
    pub containers: Ids,
    pub unnamed_vertices: usize,
    /// How many vertices and containers there are, with names or without.
    pub vertex_count: usize,
    pub container_count: usize,
    pub edges: usize,
    /// `None` if no id is a number, or if numbers and texts of digits are both there.
    pub digits: Option<Digits>,
    /// Whether the types of its ids are the user's choice or metarete's own, and so not to be changed.
    pub has_fixed_ids: bool,
    /// Whether metarete or RDF has given the names, so that they mean the same in every file.
    pub has_global_names: bool,
    /// The keys of its attributes.
    pub keys: BTreeSet<String>,
    /// In JSON: the paths of keys whose records have got no names, since they share some.
    pub unnamed_places: BTreeSet<String>,
    pub rdf: Option<RdfFindings>,
}

/// What these names make of numbers, unless they differ in that.
fn digits_of<'a>(names: impl Iterator<Item = &'a Value> + Clone) -> Option<Digits> {
    let has_integers = names.clone().any(|name| name.as_int().is_some());
    let texts = IdShapes::of(names.filter_map(Value::as_text).map(Fingerprint::of_text));
    match (
        has_integers,
        texts.has(IdShape::Whole),
        texts.has_pointed_ints(),
    ) {
        (true, false, false) => Some(Digits::Integers),
        (false, true, false) => Some(Digits::Texts),
        (false, false, true) => Some(Digits::Pointed),
        _ => None,
    }
}

impl Census {
    /// Takes the findings out of the document.
    pub fn of(document: &mut Document) -> Self {
        let findings = std::mem::take(&mut document.findings);
        let nodes = document.elements.iter().filter(|item| !item.kind.is_edge());
        let holds =
            |item: &Item| item.kind != crate::graph::Kind::Vertex || !item.members.is_empty();
        let ids = |is_chosen: &dyn Fn(&Item) -> bool| -> Ids {
            let chosen = nodes.clone().filter(|item| is_chosen(item));
            chosen
                .filter_map(Item::node_name)
                .map(Fingerprint::of_name)
                .collect()
        };
        let unnamed = nodes.clone().filter(|item| item.name.is_none());
        let keys = document
            .elements
            .iter()
            .flat_map(|item| item.attributes.keys());
        let has_global_names = document.metarete > 0 || findings.rdf.is_some();
        Self {
            rows: None,
            stated: ids(&|item| !findings.implied.contains(&item.id)),
            ends: ids(&|item| findings.implied.contains(&item.id)),
            containers: ids(&holds),
            unnamed_vertices: unnamed.filter(|item| !holds(item)).count(),
            vertex_count: nodes.clone().filter(|item| !holds(item)).count(),
            container_count: nodes.clone().filter(|item| holds(item)).count(),
            edges: document.elements.len() - nodes.clone().count(),
            digits: digits_of(nodes.clone().filter_map(Item::node_name)),
            has_fixed_ids: has_global_names,
            has_global_names,
            keys: Set::from_iter(keys).into_iter().cloned().collect(),
            unnamed_places: findings.unnamed_places,
            rdf: findings.rdf,
        }
    }

    /// Every id that the file uses. One may come more than once.
    pub fn ids(&self) -> impl Iterator<Item = Fingerprint> + Clone {
        let references = self.ends.iter().chain(self.containers.iter());
        self.stated.iter().chain(references)
    }

    /// Works the counts out from the ids, for a table.
    pub fn count_nodes(&mut self) {
        let named = self.stated.iter().chain(self.ends.without(&self.stated));
        let vertices = named.filter(|&id| !self.containers.contains(id)).count();
        self.vertex_count = vertices + self.unnamed_vertices;
        self.container_count = self.containers.len();
    }

    pub fn tally(&self, file: &str) -> Tally {
        Tally {
            file: file.into(),
            rows: self.rows.or(self.rdf.as_ref().map(|rdf| rdf.triples)),
            has_triples: self.rdf.is_some(),
            vertices: self.vertex_count,
            edges: self.edges,
            containers: self.container_count,
        }
    }
}
