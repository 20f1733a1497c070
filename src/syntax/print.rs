//! Terms to text that reads back as the same terms.

use super::parser::boolean;
use super::scanner::is_word_letter;
use super::{Context, Form, Head, Keyword, Label, Literal, Operator, Term};
use crate::value::{Class, deep};
use std::fmt::{self, Write};

const LINE_WIDTH: usize = 110;
/// Deeper levels are indented no further, so that the text stays linear in the size of the term.
const MAX_INDENT: usize = 40;

/// Whether the text reads back as itself without quotes.
pub(crate) fn is_bare_word(text: &str) -> bool {
    text.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && text.ends_with(is_word_letter)
        && text
            .chars()
            .all(|letter| is_word_letter(letter) || matches!(letter, '-' | '.'))
        && text != "_"
        && boolean(text).is_none()
}

/// Writes text bare where that is allowed, and otherwise in quotes.
pub(crate) fn write_text(out: &mut String, text: &str) {
    if is_bare_word(text) {
        out.push_str(text)
    } else {
        write_quoted(out, text)
    }
}

pub(crate) fn write_quoted(out: &mut String, text: &str) {
    out.push('"');
    for letter in text.chars() {
        match letter {
            '"' | '\\' | '\n' | '\r' | '\t' => out.extend(letter.escape_default()),
            _ if letter.is_control() => out.extend(letter.escape_unicode()),
            _ => out.push(letter),
        }
    }
    out.push('"');
}

pub(crate) fn write_literal(out: &mut String, literal: &Literal) {
    // Writing to a string cannot fail.
    let _ = match literal {
        Literal::Text(text) if text.contains('\n') && !text.contains(['`', '\r']) => {
            write!(out, "`{text}`")
        }
        Literal::Text(text) => return write_text(out, text),
        Literal::Scalar(scalar) => write!(out, "{}", scalar.literal()),
        Literal::Handle(_) => write!(out, "{}", literal.to_value()),
    };
}

fn write_label(out: &mut String, label: &Label) {
    match label {
        Label::None => {}
        Label::Key(key) => {
            write_text(out, key);
            out.push('=');
        }
        Label::Bind(name) => out.extend(["$", name, " = "]),
    }
}

fn write_all(out: &mut String, brackets: [&str; 2], terms: &[Term], context: Context) {
    out.push_str(brackets[0]);
    for (index, term) in terms.iter().enumerate() {
        out.push_str(if index == 0 { "" } else { ", " });
        write_flat(out, term, context);
    }
    out.push_str(brackets[1]);
}

fn write_flat(out: &mut String, term: &Term, context: Context) {
    write_label(out, &term.label);
    deep(|| match &term.form {
        Form::Literal(Literal::Text(text)) if context == Context::Expression => {
            write_quoted(out, text)
        }
        Form::Literal(literal) => write_literal(out, literal),
        Form::Variable(name) => out.extend(["$", name]),
        Form::Wildcard => out.push('_'),
        Form::Call(Head::Operator(operator), operands) if operator.accepts(operands.len()) => {
            write_operation(out, *operator, operands, context);
        }
        Form::Call(head, arguments) => {
            out.push_str(head.spelling());
            let inside = match term.keyword() {
                Some(keyword) if !keyword.takes_expression() => Context::Term,
                _ => Context::Expression,
            };
            write_all(out, ["(", ")"], arguments, inside);
        }
    });
}

/// Writes an operand in brackets, unless it binds at least as tightly as `floor`.
fn write_operand(out: &mut String, term: &Term, floor: u8) {
    const PREFIX: u8 = 9;
    let binds = match &term.form {
        Form::Call(Head::Operator(Operator::If), _) => 0,
        Form::Call(Head::Operator(Operator::Not | Operator::Negate), _) => PREFIX,
        Form::Call(Head::Operator(operator), _) => operator.precedence().unwrap_or(u8::MAX),
        // It may begin with a minus.
        Form::Literal(Literal::Scalar(scalar)) if scalar.class() != Class::Boolean => PREFIX,
        _ => u8::MAX,
    };
    let brackets = if binds < floor { ["(", ")"] } else { ["", ""] };
    write_all(
        out,
        brackets,
        std::slice::from_ref(term),
        Context::Expression,
    );
}

fn write_operation(out: &mut String, operator: Operator, operands: &[Term], context: Context) {
    match operator {
        Operator::List => write_all(out, ["[", "]"], operands, context),
        Operator::Not | Operator::Negate => {
            out.push(if operator == Operator::Not { '!' } else { '-' });
            write_operand(out, &operands[0], u8::MAX);
        }
        Operator::Index => {
            write_operand(out, &operands[0], u8::MAX);
            write_all(out, ["[", "]"], &operands[1..], Context::Expression);
        }
        Operator::If => {
            let brackets = [["if ", ""], [" { ", " }"], [" else { ", " }"]];
            for (part, brackets) in operands.chunks(1).zip(brackets) {
                write_all(out, brackets, part, Context::Expression);
            }
        }
        _ => {
            let precedence = operator.precedence().unwrap_or(0);
            let to_right = operator == Operator::Power;
            write_operand(out, &operands[0], precedence + u8::from(to_right));
            out.extend([" ", operator.spelling(), " "]);
            write_operand(out, &operands[1], precedence + u8::from(!to_right));
        }
    }
}

/// Writes a term on one line if it fits. Otherwise the leading `key=literal` arguments stay by the
/// head, and each other argument has a line.
fn write_wrapped(out: &mut String, term: &Term, indent: usize) {
    let start = out.len();
    let breakable = term.keyword().filter(|keyword| !keyword.takes_expression());
    if breakable.is_none() || term.walk().nth(LINE_WIDTH / 2).is_none() {
        write_flat(out, term, Context::Term);
        if breakable.is_none() || indent + out[start..].chars().count() <= LINE_WIDTH {
            return;
        }
        out.truncate(start);
    }
    write_label(out, &term.label);
    out.extend([breakable.map_or("", Keyword::spelling), "("]);
    let leading = term
        .arguments()
        .iter()
        .take_while(|argument| argument.as_attribute().is_some())
        .count();
    let indent = (indent + 2).min(MAX_INDENT);
    for (index, argument) in term.arguments().iter().enumerate() {
        out.push_str(if index == 0 { "" } else { "," });
        if index >= leading {
            out.push('\n');
            out.extend(std::iter::repeat_n(' ', indent));
        } else if index > 0 {
            out.push(' ');
        }
        deep(|| write_wrapped(out, argument, indent));
    }
    out.push(')');
}

/// One line, or wrapped with `{:#}`.
impl fmt::Display for Term {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        if out.alternate() {
            write_wrapped(&mut text, self, 0);
        } else {
            write_flat(&mut text, self, Context::Term);
        }
        out.write_str(&text)
    }
}
