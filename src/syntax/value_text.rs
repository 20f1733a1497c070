//! One value from its `.mg` text.

use super::{Form, Label, Parser, Source, Sources, Term};
use crate::value::{BadValue, Value, deep};
use std::str::FromStr;

fn value_of(term: &Term) -> Option<Value> {
    match &term.form {
        _ if term.label != Label::None => None,
        Form::Literal(literal) => Some(literal.to_value()),
        Form::Call(_, items) if term.is_list() => {
            deep(|| items.iter().map(value_of).collect::<Option<_>>()).map(Value::List)
        }
        _ => None,
    }
}

/// Reads a literal, or a list of them, as a `.mg` file has it: `7`, `"a text"`, `19.99dec`, `[5min, @2026-12-21]`.
impl FromStr for Value {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let mut parser = Parser::new(text, 1);
        let terms: Vec<Term> = parser.by_ref().take(2).collect();
        if let Some(problem) = parser.finish().into_iter().next() {
            let error = problem.resolve(&Sources::new(vec![Source::new("", text)]));
            let cause = [Some(error.message()), error.hint()].into_iter().flatten();
            return Err(BadValue::new(Vec::from_iter(cause).join("; ")));
        }
        let is_all = |term: &Term| term.span.end as usize > text.trim_end().len();
        let value = terms.first().filter(|term| is_all(term)).and_then(value_of);
        value.ok_or_else(|| {
            BadValue::of_text(text, "a value", "text with spaces or signs needs quotes")
        })
    }
}
