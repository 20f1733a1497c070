//! The definitions that an agent has had.

use crate::syntax::{Form, Parser, Term};
use std::sync::Arc;

/// One version of a definition. Versions share the parts that they have in common.
#[derive(Clone)]
pub(crate) struct Definition {
    number: u64,
    /// The head and the `key=literal` arguments.
    attributes: Arc<Term>,
    /// The other arguments: rules, scripts and the start condition.
    parts: im::Vector<Arc<Term>>,
}

/// An agent's head and attributes, with these parts as further arguments.
pub(super) fn with_parts<'t>(
    attributes: &Term,
    parts: impl Iterator<Item = &'t Arc<Term>>,
) -> Term {
    let mut term = attributes.clone();
    if let Form::Call(_, arguments) = &mut term.form {
        arguments.extend(parts.map(|part| Term::clone(part)));
    }
    term
}

impl Definition {
    /// Reads the text that a store has kept. `None` if it is damaged.
    fn parse(number: u64, text: &str) -> Option<Self> {
        let mut term = Parser::new(text, 1).next()?;
        term.forget_spans();
        let Form::Call(_, arguments) = &mut term.form else {
            return None;
        };
        let parts = arguments
            .extract_if(.., |argument| argument.as_attribute().is_none())
            .map(Arc::new)
            .collect();
        Some(Self {
            number,
            attributes: Arc::new(term),
            parts,
        })
    }

    pub fn number(&self) -> u64 {
        self.number
    }

    pub fn term(&self) -> Term {
        with_parts(&self.attributes, self.parts.iter())
    }

    pub(super) fn attributes(&self) -> &Arc<Term> {
        &self.attributes
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = &Arc<Term>> {
        self.parts.iter()
    }
}

/// Oldest first, with rising numbers. The last is the present one. A vector of a few pointers needs no
/// allocation, where one of definitions would take room for 64.
#[derive(Clone, Default)]
pub(crate) struct Versions(im::Vector<Arc<Definition>>);

impl Versions {
    /// The versions that a store has kept, each as its number and its text. Damaged ones are left
    /// out.
    pub(super) fn parse(mut texts: Vec<(u64, String)>) -> Self {
        texts.sort();
        Self(
            texts
                .iter()
                .filter_map(|(number, text)| Definition::parse(*number, text))
                .map(Arc::new)
                .collect(),
        )
    }

    pub fn iter(&self) -> impl Iterator<Item = &Definition> + Clone {
        self.0.iter().map(Arc::as_ref)
    }

    pub fn present(&self) -> Option<&Definition> {
        self.0.back().map(Arc::as_ref)
    }

    /// The number of the present version, or 0 before the first.
    pub fn number(&self) -> u64 {
        self.present().map_or(0, Definition::number)
    }

    /// Adds a version, unless it is the same as the present one, and keeps the last `most`.
    pub(super) fn add(&mut self, attributes: Arc<Term>, new: &[&Arc<Term>], most: usize) {
        let mut parts = self
            .present()
            .map(|last| last.parts.clone())
            .unwrap_or_default();
        let is_same = |(old, new): &(&Arc<Term>, &&Arc<Term>)| Arc::ptr_eq(old, new) || old == *new;
        let prefix = parts.iter().zip(new).take_while(is_same).count();
        let room = parts.len().min(new.len()) - prefix;
        let suffix = parts
            .iter()
            .rev()
            .zip(new.iter().rev())
            .take(room)
            .take_while(is_same)
            .count();
        let gone = parts.len() - prefix - suffix;
        let added = &new[prefix..new.len() - suffix];
        let has_same_attributes = self
            .present()
            .is_some_and(|last| last.attributes == attributes);
        if gone == 0 && added.is_empty() && has_same_attributes {
            return;
        }
        if gone == added.len() {
            for (offset, &part) in added.iter().enumerate() {
                parts.set(prefix + offset, part.clone());
            }
        } else {
            // Splitting and joining would fragment the vector a little more with every version.
            parts.truncate(prefix);
            parts.extend(new[prefix..].iter().map(|&part| part.clone()));
        }
        self.0.push_back(Arc::new(Definition {
            number: self.number() + 1,
            attributes,
            parts,
        }));
        while self.0.len() > most {
            self.0.pop_front();
        }
    }

    /// Puts the versions from a store before the present one, which has just been compiled from the
    /// agent's elements. That was version `stored_number`, unless the transaction that loaded the
    /// agent has also edited it.
    pub(super) fn resume(&mut self, mut past: Self, stored_number: u64) {
        if let Some(mut present) = self.0.pop_back() {
            let stored = past.present().filter(|last| last.number == stored_number);
            let is_edited = stored.is_some_and(|stored| stored.term() != present.term());
            Arc::make_mut(&mut present).number = stored_number.max(1) + u64::from(is_edited);
            past.0.retain(|version| version.number < present.number);
            past.0.push_back(present);
        }
        *self = past;
    }
}
