//! Reading quads into a document.
//!
//! A resource is a vertex, and a triple is an edge. But a predicate's only literal is an attribute
//! if it can be written back exactly. A named graph, a triple term and a reified statement are
//! metavertices that hold their triples.

use super::digests;
use super::terms::{
    self, DEFAULT_GRAPH, EDGE, HANDLE, KEY, MEMBER, NODE, OWN, QUOTED, TRIPLE_TERM,
};
use crate::formats::Remarks;
use crate::formats::agreement::OtherGraphs;
use crate::formats::document::{Document, reference};
use crate::graph::Kind;
use crate::value::{Map, Set, Value, nfc};
use oxrdf::vocab::rdf;
use oxrdf::{GraphNameRef, NamedNodeRef, Quad, TermRef, TripleRef};

/// Whether a triple is stated, or only talked about.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Usage {
    Asserted,
    Quoted,
}

/// Where an element comes in the document's order.
struct Rank {
    /// The number of the first quad that is about it, or else of the first that mentions it.
    quad: usize,
    /// Whether some quad has been about it.
    is_subject: bool,
}

#[derive(Default)]
struct Reader<'a> {
    document: Document,
    resources: Map<TermRef<'a>, usize>,
    edges: Map<(TripleRef<'a>, Usage), usize>,
    /// The rank of each element of the document.
    ranks: Vec<Rank>,
    /// The number of the quad that is being read.
    now: usize,
    /// Each membership as (container, position, member). They are sorted at the end.
    members: Vec<(usize, usize, usize)>,
}

fn edge_name(predicate: NamedNodeRef<'_>) -> Option<Value> {
    (predicate.as_str().strip_prefix(OWN) != Some(EDGE))
        .then(|| terms::name(KEY, predicate.as_str()))
}

impl<'a> Reader<'a> {
    fn add(&mut self, name: Option<Value>) -> usize {
        debug_assert_eq!(self.ranks.len(), self.document.elements.len());
        self.ranks.push(Rank {
            quad: self.now,
            is_subject: false,
        });
        self.document.add(name, 0)
    }

    fn include(&mut self, container: usize, position: usize, member: usize) {
        self.members.push((container, position, member));
    }

    /// The place of the vertex for a term, which is added if need be.
    fn resource(&mut self, term: TermRef<'a>) -> usize {
        if let Some(&at) = self.resources.get(&term) {
            return at;
        }
        let at = self.add(if let TermRef::NamedNode(node) = term {
            Some(terms::name(NODE, node.as_str()))
        } else {
            None
        });
        match term {
            // Each use of a literal has a vertex of its own.
            TermRef::Literal(literal) => {
                self.document.elements[at].attributes = terms::attributes_of(&literal.into_owned())
            }
            TermRef::Triple(triple) => {
                let edge = self.edge(triple.as_ref(), Usage::Quoted);
                self.include(at, 0, edge);
                self.document.elements[at]
                    .attributes
                    .insert(TRIPLE_TERM.into(), true.into());
            }
            _ => {}
        }
        if !term.is_literal() {
            self.resources.insert(term, at);
        }
        at
    }

    /// The place of the edge for a triple, which is added if need be.
    fn edge(&mut self, triple: TripleRef<'a>, usage: Usage) -> usize {
        if let Some(&at) = self.edges.get(&(triple, usage)) {
            return at;
        }
        let from = self.resource(triple.subject.into());
        let to = self.resource(triple.object);
        let at = self.add(edge_name(triple.predicate));
        let item = &mut self.document.elements[at];
        item.kind = Kind::Edge;
        item.directed = Some(true);
        item.key = (usage == Usage::Quoted).then(|| QUOTED.into());
        item.from = Some(from as u64);
        item.to = Some(to as u64);
        self.edges.insert((triple, usage), at);
        at
    }

    /// Takes in a triple of metarete's own vocabulary. Gives `None` if it is not one.
    fn describe(&mut self, at: usize, triple: TripleRef<'a>) -> Option<()> {
        if let (rdf::TYPE, TermRef::NamedNode(class)) = (triple.predicate, triple.object) {
            let class = class.as_str().strip_prefix(OWN)?;
            self.document.elements[at].kind = Kind::ALL
                .into_iter()
                .find(|kind| kind.keyword().spelling() == class)?;
            return Some(());
        }
        let word = triple
            .predicate
            .as_str()
            .strip_prefix(OWN)
            .filter(|word| *word != EDGE && !word.starts_with(KEY))?;
        if let TermRef::Literal(literal) = triple.object {
            let item = &mut self.document.elements[at];
            let value = terms::meaning(&literal.into_owned());
            match word {
                "name" => item.name = Some(value),
                "parallel" => item.key = Some(value),
                "directed" => item.directed = Some(value.as_bool()?),
                "definition" => item.definition = Some(value.as_text()?.into()),
                _ => return None,
            }
            return Some(());
        }
        let target = self.resource(triple.object);
        let item = &mut self.document.elements[at];
        match word {
            "from" => item.from = Some(target as u64),
            "to" => item.to = Some(target as u64),
            "home" => item.home = Some(target as u64),
            _ => match terms::unminted(HANDLE, triple.predicate.as_str()) {
                Some(key) => {
                    item.attributes.insert(key, reference(target as u64));
                }
                None => self.include(at, word.strip_prefix(MEMBER)?.parse().ok()?, target),
            },
        }
        Some(())
    }

    /// Makes each reified statement hold its triple as a quoted edge.
    fn reify(&mut self, quads: &[&'a Quad]) {
        let mut parts: Map<TermRef<'a>, [Vec<TermRef<'a>>; 3]> = Map::default();
        for quad in quads {
            let role = [rdf::SUBJECT, rdf::PREDICATE, rdf::OBJECT]
                .iter()
                .position(|&role| quad.predicate == role);
            if let Some(role) = role {
                parts.entry(quad.subject.as_ref().into()).or_default()[role]
                    .push(quad.object.as_ref());
            }
        }
        for statement in quads
            .iter()
            .map(|quad| TermRef::from(quad.subject.as_ref()))
        {
            let Some(parts) = parts.remove(&statement) else {
                continue;
            };
            let [&[subject], &[TermRef::NamedNode(predicate)], &[object]] =
                parts.each_ref().map(Vec::as_slice)
            else {
                continue;
            };
            let triple = match subject {
                TermRef::NamedNode(node) => TripleRef::new(node, predicate, object),
                TermRef::BlankNode(node) => TripleRef::new(node, predicate, object),
                _ => continue,
            };
            let container = self.resource(statement);
            let edge = self.edge(triple, Usage::Quoted);
            self.include(container, usize::MAX, edge);
        }
    }

    fn finish(mut self) -> Document {
        let items = &mut self.document.elements;
        self.members
            .sort_by_key(|&(container, position, _)| (container, position));
        for (container, _, member) in self.members {
            items[container].members.push(member as u64);
            items[container].kind = items[container].kind.with_members();
        }
        // A described edge is written with a plain triple too, for other tools. That is dropped.
        let plain: Set<usize> = self.edges.values().copied().collect();
        let triple = |at: usize| {
            (
                items[at].from,
                items[at].to,
                crate::formats::json::to_json(&items[at].name),
            )
        };
        let described: Set<_> = (0..items.len())
            .filter(|at| items[*at].kind.is_edge() && !plain.contains(at))
            .map(triple)
            .collect();
        let echoes: Set<usize> = plain
            .into_iter()
            .filter(|&at| items[at].key.is_none() && described.contains(&triple(at)))
            .collect();
        items.retain(|item| !echoes.contains(&(item.id as usize)));
        items.sort_by_key(|item| (self.ranks[item.id as usize].quad, item.id));
        self.document
    }
}

/// `lines` has the line of each quad, or is empty. An element gets that of the first quad that is about it.
pub(super) fn document(
    quads: &[Quad],
    lines: &[usize],
    others: &OtherGraphs,
    remarks: &mut Remarks,
) -> Document {
    let mut reader = Reader::default();
    let mut seen = Set::default();
    let with_lines = quads
        .iter()
        .zip(lines.iter().copied().chain(std::iter::repeat(0)));
    let (quads, lines): (Vec<&Quad>, Vec<usize>) =
        with_lines.filter(|&(quad, _)| seen.insert(quad)).unzip();
    // This counts the literals of each subject and predicate.
    let mut literals: Map<_, usize> = Default::default();
    let mut in_named: Set<TripleRef<'_>> = Default::default();
    for &quad in &quads {
        *literals
            .entry((&quad.subject, &quad.predicate))
            .or_default() += usize::from(quad.object.is_literal());
        if !quad.graph_name.is_default_graph() {
            in_named.insert(TripleRef::from(quad.as_ref()));
        }
    }
    for (now, &quad) in quads.iter().enumerate() {
        reader.now = now;
        let triple = TripleRef::from(quad.as_ref());
        let at = reader.resource(triple.subject.into());
        if !reader.ranks[at].is_subject {
            reader.ranks[at] = Rank {
                quad: now,
                is_subject: true,
            };
        }
        let graph = match quad.graph_name.as_ref() {
            GraphNameRef::NamedNode(node) => Some(reader.resource(node.into())),
            GraphNameRef::BlankNode(node) => Some(reader.resource(node.into())),
            GraphNameRef::DefaultGraph => None,
        };
        if graph.is_none() && reader.describe(at, triple).is_some() {
            continue;
        }
        if let oxrdf::Term::Literal(literal) = &quad.object {
            if nfc(literal.value()) != literal.value() {
                remarks.add("text is normalised to NFC");
            }
            let is_alone = others.many_valued.is_empty() && others.stated_earlier.is_empty();
            let digests = if is_alone {
                None
            } else {
                digests::of_literal(quad)
            };
            if digests.is_some_and(|[_, whole]| others.stated_earlier.contains(&whole)) {
                continue;
            }
            let is_only = literals[&(&quad.subject, &quad.predicate)] == 1
                && !digests.is_some_and(|[property, _]| others.many_valued.contains(&property));
            // Another tool may have respelt a number that metarete wrote.
            let value = terms::meaning(literal);
            let is_own = triple.predicate.as_str().starts_with(OWN);
            let is_exact =
                terms::literal(&value) == *literal || (is_own && value.as_text().is_none());
            if is_exact && graph.is_none() && is_only {
                let key = terms::name(KEY, triple.predicate.as_str()).to_string();
                reader.document.elements[at].attributes.insert(key, value);
                continue;
            }
        }
        let edge = reader.edge(triple, Usage::Asserted);
        let is_named_elsewhere = || {
            let named = &others.in_named_graphs;
            !named.is_empty() && digests::of_link(quad).is_some_and(|link| named.contains(&link))
        };
        match graph {
            Some(graph) => reader.include(graph, now, edge),
            None if in_named.contains(&triple) || is_named_elsewhere() => {
                let attributes = &mut reader.document.elements[edge].attributes;
                attributes.insert(DEFAULT_GRAPH.into(), true.into());
            }
            None => {}
        }
    }
    reader.reify(&quads);
    for (item, rank) in reader.document.elements.iter_mut().zip(&reader.ranks) {
        item.line = lines[rank.quad];
    }
    reader.finish()
}
