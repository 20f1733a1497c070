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

/// Those of `new` that are not in `old`, each cut down to what it adds.
pub(super) fn additions(
    new: &[&Term],
    old: &[&Term],
    status: &dyn Fn(&SmolStr) -> Unnamed,
) -> Vec<Term> {
    let status_of = |term: &Term| term.bind().map_or(Unnamed::Unknown, status);
    let skeleton = |term: &Term| {
        skeleton(term).or_else(|| {
            let head = term.keyword().filter(|head| head.is_data())?;
            (status_of(term) != Unnamed::Unknown).then(|| Term {
                span: term.span,
                label: term.label.clone(),
                ..Term::call(head, Vec::new())
            })
        })
    };
    // How often each old term stands, and all that was written in each old element.
    let mut same: Map<String, usize> = Map::default();
    let mut earlier: Map<String, Vec<&Term>> = Map::default();
    for &term in old {
        *same.entry(term.to_string()).or_default() += 1;
        if let Some(bare) = skeleton(term) {
            earlier
                .entry(bare.to_string())
                .or_default()
                .extend(contents(term));
        }
    }
    let added = |&term: &&Term| {
        if let Some(count @ 1..) = same.get_mut(&term.to_string()) {
            *count -= 1;
            return None;
        }
        let known = skeleton(term).and_then(|bare| Some((earlier.get(&bare.to_string())?, bare)));
        let Some((before, mut bare)) = known else {
            return Some(term.clone());
        };
        let more = deep(|| additions(&contents(term), before, status));
        let Form::Call(_, arguments) = &mut bare.form else {
            return None;
        };
        if more.is_empty() || status_of(term) == Unnamed::Gone {
            return None;
        }
        arguments.extend(more);
        Some(bare)
    };
    new.iter().filter_map(added).collect()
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
