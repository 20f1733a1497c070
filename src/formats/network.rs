//! Building a document from nodes that have ids, and edges that refer to those.

use super::agreement::Digits;
use super::document::Document;
use super::ids::{Fingerprint, IdShape, IdShapes};
use super::{Flaw, Reading, Remarks, counted};
use crate::graph::Kind;
use crate::value::{Map, Value, nfc};

/// An id is its node's name. All nodes are added before anything refers to one.
#[derive(Default)]
pub(super) struct Network {
    pub document: Document,
    by_name: Map<Value, usize>,
    /// The first node for each number, whether that is written `1`, `1.0` or `"1"`.
    by_number: Map<Fingerprint, usize>,
    /// Whether some id is known to be such as `1.1`, beside which `1.0` is a version, and not 1.
    has_fractions: bool,
}

fn normalised(id: Value) -> Value {
    match id {
        Value::Text(text) => nfc(&text).as_ref().into(),
        other => other,
    }
}

impl Network {
    /// For ids of these shapes, if they are known ahead.
    pub fn for_ids(shapes: IdShapes) -> Self {
        Self {
            has_fractions: shapes.has(IdShape::Fraction),
            ..Self::default()
        }
    }

    fn add(&mut self, id: Value, line: usize) -> usize {
        let at = self.document.add(Some(id.clone()), line);
        let fingerprint = Fingerprint::of_name(&id);
        if fingerprint.shape() == IdShape::Whole || (fingerprint.is_number() && !self.has_fractions)
        {
            self.by_number
                .entry(fingerprint.without_point())
                .or_insert(at);
        }
        self.by_name.insert(id, at);
        at
    }

    /// Adds a node, and gives its place in the document.
    pub fn add_node(&mut self, id: Value, line: usize) -> Reading<usize> {
        let id = normalised(id);
        if self.by_name.contains_key(&id) {
            return Err(Flaw::on_line(
                line,
                1,
                format!("two nodes have the id `{id}`"),
            ));
        }
        Ok(self.add(id, line))
    }

    pub fn find(&self, id: &Value) -> Option<usize> {
        if self.has_fractions && Fingerprint::of_name(id).shape() == IdShape::Pointed {
            return self.by_name.get(id).copied();
        }
        let number = || {
            self.by_number
                .get(&Fingerprint::of_name(id).without_point())
        };
        self.by_name.get(id).or_else(number).copied()
    }

    /// The node that an id refers to. One that the file does not list is added.
    pub fn node(&mut self, id: Value, line: usize) -> usize {
        let id = normalised(id);
        self.find(&id).unwrap_or_else(|| {
            let at = self.add(id, line);
            self.document.findings.implied.insert(at as u64);
            at
        })
    }

    /// Adds an edge between the nodes at these places, and gives its own.
    pub fn add_edge(&mut self, [from, to]: [usize; 2], directed: bool, line: usize) -> usize {
        let at = self.document.add(None, line);
        let edge = &mut self.document.elements[at];
        edge.kind = Kind::Edge;
        edge.from = Some(from as u64);
        edge.to = Some(to as u64);
        edge.directed = Some(directed);
        at
    }

    pub fn include(&mut self, container: usize, member: usize) {
        self.document.findings.implied.remove(&(container as u64));
        let container = &mut self.document.elements[container];
        container.kind = container.kind.with_members();
        container.members.push(member as u64);
    }

    /// For a format in which every id is text: makes them integers if all are.
    pub fn infer_integers(&mut self) {
        let shapes = IdShapes::of(self.by_name.keys().map(Fingerprint::of_name));
        if shapes.has(IdShape::Whole)
            && !shapes.has(IdShape::Fraction)
            && !shapes.has(IdShape::Other)
            && self.by_number.len() == self.by_name.len()
        {
            self.document.respell_numbers(Digits::Integers);
        }
    }

    pub fn finish(self, remarks: &mut Remarks) -> Document {
        let implied = self.document.findings.implied.len();
        if (1..self.by_name.len()).contains(&implied) {
            remarks.add(format!(
                "it does not list {} that its edges refer to; unless another file has the id, each is a vertex of its own",
                counted(implied, "node")
            ));
        }
        self.document
    }
}
