//! Reading and writing RDF, in both directions without loss.
//!
//! An element that has the shape which reading gives is written as the triples that it came from.
//! Any other is *described* in metarete's own vocabulary. The writer reads its result back, and if
//! a look-alike has fooled it, describes everything.

mod digests;
mod read;
mod shapes;
mod syntaxes;
mod terms;
mod write;

use super::agreement::{Agreement, OtherGraphs};
use super::document::{Document, Item};
use super::json::to_json;
use super::{Format, Reading, Remarks};
use crate::value::{Map, Value};
use oxrdf::Quad;
use std::hash::BuildHasher;

pub(super) fn read(
    text: &str,
    format: Format,
    agreed: &Agreement,
    remarks: &mut Remarks,
) -> Reading<Document> {
    let quads = syntaxes::parse(text, format, agreed.base.as_deref(), remarks)?;
    let mut document = read::document(&quads.all, &quads.lines, &agreed.other_graphs, remarks);
    document.findings.rdf = Some(digests::findings(&quads.all));
    Ok(document)
}

/// A fingerprint that is the same for documents that differ only in their ids and their order, and
/// almost surely not for others. It comes from three rounds of colour refinement
/// (Weisfeiler-Leman). With `with_serials`, the order of the edges and unnamed nodes counts too,
/// since their handles sort by it.
fn fingerprint(document: &Document, with_serials: bool) -> Vec<u64> {
    let hasher = foldhash::quality::FixedState::default();
    let mut colours: Map<u64, u64> = Map::default();
    for _ in 0..3 {
        let colour = |id: u64| colours.get(&id).copied().unwrap_or_default();
        let recoloured = |item: &Item| {
            let mut bare = Item {
                id: 0,
                from: item.from.map(colour),
                to: item.to.map(colour),
                home: item.home.map(colour),
                ..item.clone()
            };
            for member in &mut bare.members {
                *member = colour(*member);
            }
            for value in bare.attributes.values_mut() {
                if let Value::Handle(handle) = value {
                    handle.serial = colour(handle.serial);
                }
            }
            (item.id, hasher.hash_one(to_json(&bare)))
        };
        colours = document.elements.iter().map(recoloured).collect();
    }
    let mut all: Vec<u64> = colours.values().copied().collect();
    all.sort_unstable();
    if with_serials {
        all.extend(
            document
                .elements
                .iter()
                .filter(|item| item.node_name().is_none())
                .map(|item| colours[&item.id]),
        );
    }
    all
}

pub(super) fn write(document: &Document, format: Format) -> String {
    let has_graphs = matches!(format, Format::TriG | Format::NQuads);
    let mut quads = write::quads(document, &shapes::Shapes::of(document, has_graphs));
    // Plain RDF is a set, and has no order to keep.
    let is_own = |quad: &oxrdf::Quad| quad.to_string().contains(terms::OWN);
    let with_serials = quads.iter().any(is_own);
    let read_back = fingerprint(
        &read::document(
            &quads,
            &[],
            &OtherGraphs::default(),
            &mut Remarks::default(),
        ),
        with_serials,
    );
    if read_back != fingerprint(document, with_serials) {
        quads = write::quads(document, &shapes::Shapes::default());
    }
    if matches!(format, Format::NTriples | Format::NQuads) {
        return quads.iter().map(|quad| format!("{quad} .\n")).collect();
    }
    abbreviated(&quads)
}

/// Writes quads as TriG with prefixes. If none is in a named graph, that is Turtle too.
fn abbreviated(quads: &[Quad]) -> String {
    let own = [
        ("mr", ""),
        ("node", terms::NODE),
        ("int", terms::INT),
        ("key", terms::KEY),
    ]
    .map(|(prefix, part)| (prefix, terms::own(part).into_string()));
    let standard = [
        ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#".into()),
        ("xsd", "http://www.w3.org/2001/XMLSchema#".into()),
    ];
    let declared = own
        .into_iter()
        .chain(standard)
        .try_fold(oxttl::TriGSerializer::new(), |all, (prefix, iri)| {
            all.with_prefix(prefix, iri)
        });
    let mut writer = declared.unwrap_or_default().for_writer(Vec::new());
    // Writing to memory cannot fail.
    for quad in quads {
        writer.serialize_quad(quad).unwrap_or_default();
    }
    writer
        .finish()
        .ok()
        .and_then(|bytes| String::from_utf8(bytes).ok())
        .unwrap_or_default()
}
