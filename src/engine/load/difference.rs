//! What one text says that an earlier one did not. This looks at terms alone.

use crate::program::Written;
use crate::syntax::{Form, Keyword, Term};
use crate::value::{Map, Set, Value, deep};
use smol_str::SmolStr;

/// A term with only what tells which element it is, if anything does.
pub(super) fn skeleton(term: &Term) -> Option<Term> {
    let head = term.keyword().filter(|head| head.is_data())?;
    let written = Written::of(term)
        .ok()
        .filter(|written| head.is_edge() || written.name.is_some())?;
    let contents: Set<*const Term> = written.contents().map(std::ptr::from_ref).collect();
    let identity = term
        .arguments()
        .iter()
        .filter(|&argument| !contents.contains(&std::ptr::from_ref(argument)));
    Some(Term {
        span: term.span,
        label: term.label.clone(),
        ..Term::call(head, identity.cloned().collect())
    })
}

fn contents(term: &Term) -> Vec<&Term> {
    Written::of(term)
        .map(|written| written.contents().collect())
        .unwrap_or_default()
}

/// What has become of the unnamed vertex that had a label.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unnamed {
    /// The label does not tell, so a term that differs is a new vertex.
    Unknown,
    Living,
    /// It has been removed since, and is not to come back in part.
    Gone,
}

type Status<'s> = &'s dyn Fn(&SmolStr) -> Unnamed;

/// Its [`skeleton`], or that of an unnamed vertex which its label tells.
fn identity(term: &Term, status: Status<'_>) -> Option<Term> {
    skeleton(term).or_else(|| {
        let head = term.keyword().filter(|head| head.is_data())?;
        (status(term.bind()?) != Unnamed::Unknown).then(|| Term {
            span: term.span,
            label: term.label.clone(),
            ..Term::call(head, Vec::new())
        })
    })
}

/// The old terms that stood in one place: at the top, or in any mention of one element.
#[derive(Default)]
struct Place<'t> {
    /// Those that have yet to be indexed. Most places are never asked about.
    terms: Vec<&'t Term>,
    /// How often each has stood here.
    same: Map<String, usize>,
    /// The place inside each element, by its identity.
    inner: Map<String, Place<'t>>,
}

impl<'t> Place<'t> {
    fn index(&mut self, status: Status<'_>) {
        for term in std::mem::take(&mut self.terms) {
            *self.same.entry(term.to_string()).or_default() += 1;
            if let Some(bare) = identity(term, status) {
                self.inner
                    .entry(bare.to_string())
                    .or_default()
                    .terms
                    .extend(contents(term));
            }
        }
    }

    /// The term cut down to what it adds, if that is anything.
    fn addition(&mut self, term: &Term, status: Status<'_>) -> Option<Term> {
        self.index(status);
        match self.same.get_mut(&term.to_string()) {
            // To say the same of an element again adds nothing, however often it was said.
            Some(_) if term.bind().is_none() && has_data(term) => return None,
            Some(count @ 1..) => {
                *count -= 1;
                return None;
            }
            _ => {}
        }
        let known = identity(term, status)
            .and_then(|bare| Some((self.inner.get_mut(&bare.to_string())?, bare)));
        let Some((before, mut bare)) = known else {
            return Some(term.clone());
        };
        if term.bind().map(status) == Some(Unnamed::Gone) {
            return None;
        }
        let more: Vec<Term> = deep(|| {
            contents(term)
                .into_iter()
                .filter_map(|own| before.addition(own, status))
                .collect()
        });
        let (Form::Call(_, arguments), false) = (&mut bare.form, more.is_empty()) else {
            return None;
        };
        arguments.extend(more);
        Some(bare)
    }
}

/// Those of `new` that are not in `old`, each cut down to what it adds.
pub(super) fn additions<'t>(
    new: impl Iterator<Item = &'t Term>,
    old: &[Term],
    status: Status<'_>,
) -> Vec<Term> {
    let mut top = Place {
        terms: old.iter().collect(),
        ..Place::default()
    };
    new.filter_map(|term| top.addition(term, status)).collect()
}

/// Whether the arguments of a term are data, as opposed to the parts of an agent or a `Do`.
pub(super) fn has_data(term: &Term) -> bool {
    term.keyword()
        .is_none_or(|head| head.is_data() || head == Keyword::Attribute)
}

/// The data and agents of some statements, without what is inside the agents.
pub(super) fn data_terms<'a>(
    statements: impl IntoIterator<Item = &'a Term>,
) -> impl Iterator<Item = &'a Term> {
    let mut stack: Vec<&Term> = statements.into_iter().collect();
    std::iter::from_fn(move || {
        let term = stack.pop()?;
        if has_data(term) {
            stack.extend(term.arguments());
        }
        Some(term)
    })
}

/// What is kept may use labels that were given in what is not. `existing` gives a parameter for the
/// element that has such a label; if that is gone, it is written again.
pub(super) fn restore_labels(
    kept: &mut Vec<Term>,
    all: &[Term],
    mut existing: impl FnMut(&SmolStr) -> Option<SmolStr>,
) {
    let mut missing: Map<_, &Term> = data_terms(all)
        .filter_map(|term| Some((term.bind()?.clone(), term)))
        .collect();
    let mut checked = 0;
    let mut renamed = Map::default();
    while checked < kept.len() && !missing.is_empty() {
        for label in data_terms(&kept[checked..]).filter_map(Term::bind) {
            missing.remove(label);
        }
        let wanted: Vec<_> = data_terms(&kept[checked..])
            .filter_map(|term| missing.remove_entry(term.variable()?))
            .collect();
        checked = kept.len();
        for (label, term) in wanted {
            match existing(&label) {
                Some(parameter) => {
                    renamed.insert(label, parameter);
                }
                None => kept.push(skeleton(term).unwrap_or_else(|| term.clone())),
            }
        }
    }
    let mut open: Vec<&mut Term> = kept.iter_mut().collect();
    while let Some(term) = open.pop() {
        let has_data = has_data(term);
        match &mut term.form {
            Form::Variable(label) => *label = renamed.get(label).unwrap_or(label).clone(),
            Form::Call(_, arguments) if has_data => open.extend(arguments),
            _ => {}
        }
    }
}

pub(super) fn agent_names<'a>(
    statements: impl IntoIterator<Item = &'a Term>,
) -> impl Iterator<Item = Value> {
    let agents =
        data_terms(statements).filter(|term| term.keyword().is_some_and(Keyword::is_agent));
    agents.filter_map(|agent| Some(agent.argument("Name")?.literal()?.to_value()))
}
