//! What a reader has made of a file, as `.mg` text with each element on the line that it had.
//!
//! Loading does not need it. It is what [`Source::text`](crate::Source::text) gives, and what a store
//! keeps of a file to tell later what has changed.

use crate::syntax::{
    ElementReader, Entry, Form, Keyword, Label, Literal, Passage, Term, write_quoted,
};
use crate::value::{Map, deep};
use std::fmt::Write;

/// Appends a term of data, always on one line and with every text in quotes.
fn write_term(out: &mut String, term: &Term) {
    match &term.label {
        Label::None => {}
        Label::Key(key) => out.extend([key, "="]),
        Label::Bind(label) => out.extend(["$", label, " = "]),
    }
    let (brackets, arguments) = match &term.form {
        Form::Literal(Literal::Text(text)) => return write_quoted(out, text),
        Form::Literal(literal) => return crate::syntax::write_literal(out, literal),
        Form::Variable(label) => return out.extend(["$", label]),
        Form::Wildcard => return out.push('_'),
        Form::Call(..) if term.keyword().is_some_and(Keyword::is_agent) => {
            return write!(out, "{term}").unwrap_or_default();
        }
        Form::Call(_, items) if term.is_list() => (["[", "]"], items),
        Form::Call(head, arguments) => {
            out.push_str(head.spelling());
            (["(", ")"], arguments)
        }
    };
    out.push_str(brackets[0]);
    for (at, argument) in arguments.iter().enumerate() {
        out.push_str(if at == 0 { "" } else { ", " });
        deep(|| write_term(out, argument));
    }
    out.push_str(brackets[1]);
}

/// A text that tells an edge with no attributes from all others.
fn identity(edge: &Term) -> String {
    let part = |key: &str| {
        let mut text = String::new();
        if let Some(Literal::Text(name)) = edge.argument(key).and_then(Term::literal) {
            write_quoted(&mut text, name);
        } else if let Some(other) = edge.argument(key).and_then(Term::literal) {
            crate::syntax::write_literal(&mut text, other);
        }
        text
    };
    let mut ends = [part("vS"), part("vE")];
    if edge.argument("eo").is_some() {
        ends.sort();
    }
    [part("Name"), part("eo"), ends.join(",")].join(",")
}

/// `text` is the file's own.
pub(super) fn to_notation(reader: &dyn ElementReader, text: &str) -> String {
    let mut out = String::new();
    let mut repeats = Map::<String, i64>::default();
    let mut key_of_parallel = |edge: &Term| {
        let count = repeats.entry(identity(edge)).or_default();
        *count += 1;
        (*count > 1).then_some(*count)
    };
    let mut counted = 0;
    for piece in 0..reader.pieces() {
        let mut passage = Passage::default();
        reader.read(text, piece, 0, &mut passage);
        let mut position = 0;
        while let Some(entry) = passage.entries().get(position) {
            let term = passage.to_term(position, &mut key_of_parallel);
            let span = match entry {
                Entry::Plain { heading, .. } => heading.span,
                _ => term.span,
            };
            let start = counted.max(span.start as usize);
            let breaks = super::count_breaks(&text[counted..start]);
            counted = start;
            match breaks {
                // Elements of no known line get one each.
                0 if !out.is_empty() => out.push(if span.end == span.start { '\n' } else { ' ' }),
                _ => out.extend(std::iter::repeat_n('\n', breaks)),
            }
            write_term(&mut out, &term);
            position += entry.extent();
        }
    }
    out
}
