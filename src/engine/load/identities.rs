//! Prepares a file's terms for comparison with those of its last version, so that the same element has the same
//! label in both.
//!
//! An unnamed vertex has nothing to tell it by, so it gets a label that is a hash of where it stands and what it
//! says. Such labels start with `#`, which no author can write.

use super::difference::{data_terms, has_data, skeleton};
use crate::program::{LongAttribute, expand_record};
use crate::syntax::{Form, Keyword, Label, Term};
use crate::value::{INDEX, Map, Value, deep};
use siphasher::sip128::SipHasher13;
use smol_str::SmolStr;

/// Stores keep the labels, so this must stay the same in every release.
pub(super) fn hash(text: &str) -> u128 {
    SipHasher13::new().hash(text.as_bytes()).as_u128()
}

pub(super) fn is_made_up(label: &str) -> bool {
    label.starts_with('#')
}

pub(super) fn is_unnamed_node(term: &Term) -> bool {
    let is_node = |head: Keyword| head.is_data() && !head.is_edge();
    term.keyword().is_some_and(is_node) && term.argument("Name").is_none()
}

fn is_index(argument: &Term) -> bool {
    let is_long_form =
        || LongAttribute::of(argument).is_ok_and(|own| own.key.text() == Some(INDEX));
    argument.key() == Some(INDEX) || (argument.is(Keyword::Attribute) && is_long_form())
}

#[derive(Default)]
struct Labeller {
    /// How many vertices have had each hash.
    counts: Map<u128, u32>,
}

impl Labeller {
    /// A row that only moves up or down in its table is still the same row, so its `_index` is left out.
    fn label_for(&mut self, term: &Term, container: &str) -> SmolStr {
        let mut text = format!(
            "{container}\0{:?}",
            term.keyword().map(|head| head.to_string())
        );
        for argument in term.arguments().iter().filter(|own| !is_index(own)) {
            text.push_str(&format!("\0{argument}"));
        }
        let hash = hash(&text);
        let count = self.counts.entry(hash).or_default();
        *count += 1;
        // Eighty bits are plenty, and leave the label short enough to need no memory of its own.
        format!("#{:020x}{count:x}", hash >> 48).into()
    }

    /// `container` tells the element that the term stands in from all others.
    fn visit(&mut self, term: &mut Term, container: &str) {
        // The loader reports a record that is malformed.
        if term.is(Keyword::Record)
            && let Ok(vertex) = expand_record(term)
        {
            *term = vertex;
        }
        if !term.keyword().is_some_and(Keyword::is_data) {
            return;
        }
        if term.label == Label::None && is_unnamed_node(term) {
            term.label = Label::Bind(self.label_for(term, container));
        }
        let is_element = |head: Keyword| head.is_data() || head == Keyword::Record;
        if !(term.positional()).any(|own| own.keyword().is_some_and(is_element)) {
            return;
        }
        let own = match skeleton(term) {
            Some(bare) => Term {
                label: Label::None,
                ..bare
            }
            .to_string(),
            None => format!("${}", term.bind().map_or("", SmolStr::as_str)),
        };
        if let Form::Call(_, arguments) = &mut term.form {
            deep(|| {
                arguments
                    .iter_mut()
                    .for_each(|member| self.visit(member, &own))
            });
        }
    }
}

/// The vertex that a top-level `Attribute` stands for. Inside a container it would be the container's own.
fn as_vertex(attribute: &Term) -> Option<Term> {
    let long = LongAttribute::of(attribute).ok()?;
    let key = Term::value(&"value".into());
    let parts = [key, long.value.clone()].into_iter();
    let parts = parts.chain(attribute.argument("Type").cloned());
    let value = Term::call(Keyword::Attribute, parts.collect());
    let name = long.key.clone().keyed("Name");
    Some(Term {
        span: attribute.span,
        label: attribute.label.clone(),
        ..Term::call(Keyword::Vertex, vec![name, value])
    })
}

/// The terms as they would be if each that is data or an agent stood inside `Metavertex(Name=container, …)`.
fn put_into(container: &Value, terms: Vec<Term>) -> Vec<Term> {
    let name = Term::value(container).keyed("Name");
    let holding = |member: Term| Term {
        span: member.span,
        ..Term::call(Keyword::Metavertex, vec![name.clone(), member])
    };
    let can_be_member =
        |head: Keyword| head.is_data() || head.is_agent() || head == Keyword::Record;
    let placed = terms.into_iter().map(|term| match term.keyword() {
        Some(Keyword::Attribute) => as_vertex(&term).map_or(term, holding),
        Some(head) if can_be_member(head) => holding(term),
        _ => term,
    });
    let empty = Term::call(Keyword::Metavertex, vec![name.clone()]);
    std::iter::once(empty).chain(placed).collect()
}

/// Spells out `Into` and records, and labels every unnamed vertex.
pub(super) fn identify(terms: Vec<Term>, container: Option<&Value>) -> Vec<Term> {
    let mut terms = match container {
        Some(container) => put_into(container, terms),
        None => terms,
    };
    let mut labeller = Labeller::default();
    for term in &mut terms {
        labeller.visit(term, "");
    }
    terms
}

/// The hash of what a label stands for, which for an edge depends on what the labels of its ends stand for.
fn meaning(
    label: &SmolStr,
    skeletons: &Map<SmolStr, Term>,
    known: &mut Map<SmolStr, u128>,
) -> u128 {
    let (None, Some(bare)) = (known.get(label), skeletons.get(label)) else {
        return known.get(label).copied().unwrap_or_default();
    };
    // This ends a cycle, which the loader then reports.
    known.insert(label.clone(), 0);
    let mut text = bare.to_string();
    for used in bare.walk().filter_map(Term::variable) {
        text.push_str(&deep(|| meaning(used, skeletons, known)).to_string());
    }
    known.insert(label.clone(), hash(&text));
    hash(&text)
}

/// Has each label of a named node or an edge say which element that is. Then, if a label is moved to another
/// element, all terms that use it read differently too.
pub(super) fn pin_labels(terms: &mut [Term]) {
    let labelled = |term: &Term| Some((term.bind()?.clone(), skeleton(term)?));
    let skeletons: Map<SmolStr, Term> = data_terms(&*terms).filter_map(labelled).collect();
    if skeletons.is_empty() {
        return;
    }
    let mut known = Map::default();
    let mut pin = |label: &mut SmolStr| {
        if skeletons.contains_key(label) {
            *label = format!(
                "{label}#{:08x}",
                meaning(label, &skeletons, &mut known) as u32
            )
            .into();
        }
    };
    let mut open: Vec<&mut Term> = terms.iter_mut().collect();
    while let Some(term) = open.pop() {
        let has_data = has_data(term);
        if let Label::Bind(label) = &mut term.label {
            pin(label);
        }
        match &mut term.form {
            Form::Variable(label) => pin(label),
            Form::Call(_, arguments) if has_data => open.extend(arguments),
            _ => {}
        }
    }
}
