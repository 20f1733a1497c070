//! What the other RDF files of a load need to know of one, in a small form.
//!
//! Blank nodes are each file's own, so only what is said of IRIs counts.

use super::terms::{DEFAULT_BASE, OWN};
use crate::formats::agreement::Digest;
use crate::formats::document::RdfFindings;
use crate::value::Set;
use oxrdf::{GraphName, NamedOrBlankNode, Quad, Term};
use siphasher::sip128::{Hasher128, SipHasher13};
use std::hash::Hash;

fn digest(terms: impl Hash) -> Digest {
    let mut hasher = SipHasher13::new();
    terms.hash(&mut hasher);
    hasher.finish128().as_u128()
}

/// For a quad that gives an IRI a literal: its subject with its predicate, and the whole of it. metarete's own
/// predicates stand for attributes, which have one value.
pub(super) fn of_literal(quad: &Quad) -> Option<[Digest; 2]> {
    let is_plain = quad.subject.is_named_node() && !quad.predicate.as_str().starts_with(OWN);
    (is_plain && quad.object.is_literal())
        .then(|| [digest((&quad.subject, &quad.predicate)), digest(quad)])
}

/// For a quad that joins two IRIs: its triple.
pub(super) fn of_link(quad: &Quad) -> Option<Digest> {
    let is_link = quad.subject.is_named_node() && quad.object.is_named_node();
    is_link.then(|| digest((&quad.subject, &quad.predicate, &quad.object)))
}

fn has_relative_iri(quad: &Quad) -> bool {
    let is_relative = |iri: &oxrdf::NamedNode| iri.as_str().starts_with(DEFAULT_BASE);
    matches!(&quad.subject, NamedOrBlankNode::NamedNode(iri) if is_relative(iri))
        || is_relative(&quad.predicate)
        || matches!(&quad.object, Term::NamedNode(iri) if is_relative(iri))
        || matches!(&quad.graph_name, GraphName::NamedNode(iri) if is_relative(iri))
}

pub(super) fn findings(quads: &[Quad]) -> RdfFindings {
    let literals: Set<[Digest; 2]> = quads.iter().filter_map(of_literal).collect();
    let in_named_graphs = quads
        .iter()
        .filter(|quad| !quad.graph_name.is_default_graph());
    let in_named_graphs: Set<Digest> = in_named_graphs.filter_map(of_link).collect();
    RdfFindings {
        triples: quads.len(),
        has_relative_iris: quads.iter().any(has_relative_iri),
        literals: literals.into_iter().collect(),
        in_named_graphs: in_named_graphs.into_iter().collect(),
    }
}
