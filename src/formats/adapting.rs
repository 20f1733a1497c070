//! Doing to a document what the options and the other files of the load ask for.

use super::agreement::{Agreement, Digits};
use super::document::{Document, Item};
use super::ids::{Fingerprint, IdShapes, pointed_int};
use super::{Import, Reading, Remarks, declared, plain_int};
use crate::value::{Map, Value};

impl Document {
    /// With the declared attributes converted, and the nodes renamed.
    pub fn adapted(mut self, options: &Import, remarks: &mut Remarks) -> Reading<Self> {
        declared::adapt(&mut self.elements, options, remarks)?;
        self.rename_nodes(options);
        Ok(self)
    }

    pub fn rename_nodes(&mut self, options: &Import) {
        if let Some(digits) = options.agreed.digits {
            self.respell_numbers(digits);
        }
        if let Some(prefix) = &options.prefix {
            for name in self.names_of_data() {
                *name = format!("{prefix}{name}").into();
            }
        }
        if !options.agreed.aliases.is_empty() {
            self.follow_aliases(&options.agreed);
        }
    }

    /// An agent's name is part of its text, and stays as it is.
    fn names_of_data(&mut self) -> impl Iterator<Item = &mut Value> {
        let is_data_node = |item: &&mut Item| !item.kind.is_edge() && !item.kind.is_agent();
        let nodes = self.elements.iter_mut().filter(is_data_node);
        nodes.filter_map(|item| item.name.as_mut())
    }

    /// Gives this type to the names that are numbers.
    pub fn respell_numbers(&mut self, digits: Digits) {
        let shapes = IdShapes::of(self.names_of_data().map(|name| Fingerprint::of_name(name)));
        let number = |text: &str| {
            plain_int(text).or(pointed_int(text).filter(|_| shapes.has_pointed_ints()))
        };
        for name in self.names_of_data() {
            match (name.as_int().or(name.as_text().and_then(number)), digits) {
                (Some(int), Digits::Integers) => *name = int.into(),
                (Some(int), Digits::Texts) => *name = int.to_string().into(),
                (None, _) | (_, Digits::Pointed) => {}
            }
        }
    }

    /// Has each edge that ends at the id of some row end at that row.
    fn follow_aliases(&mut self, agreed: &Agreement) {
        let named = |item: &Item| Some((item.node_name()?.clone(), item.id));
        let mut by_name: Map<Value, u64> = self.elements.iter().filter_map(named).collect();
        let mut merged: Map<u64, u64> = Map::default();
        for item in &mut self.elements {
            let alias = item.node_name().and_then(|name| agreed.alias(name));
            let Some(name) = alias.filter(|_| self.findings.implied.contains(&item.id)) else {
                continue;
            };
            let first = *by_name.entry(name.clone()).or_insert(item.id);
            if first != item.id {
                merged.insert(item.id, first);
            }
            item.name = Some(name.clone());
        }
        self.elements.retain(|item| !merged.contains_key(&item.id));
        for item in &mut self.elements {
            for end in [&mut item.from, &mut item.to].into_iter().flatten() {
                *end = merged.get(end).copied().unwrap_or(*end);
            }
        }
    }
}
