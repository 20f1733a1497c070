//! Compiled patterns and expressions as terms again, for people to read.

use crate::graph::Graph;
use crate::program::{Expr, Field, Pattern, Reach, Slot};
use crate::syntax::{Form, Head, Keyword, Term};
use crate::value::{Heap, Key, Value, Word, deep};

#[derive(Clone, Copy)]
pub(super) struct Speller<'a> {
    pub graph: &'a Graph,
    pub heap: &'a Heap,
}

impl Speller<'_> {
    pub fn value(self, word: Word) -> Term {
        match self.graph.export(self.heap, word) {
            handle @ Value::Handle(_) => Term::value(&handle.to_string().into()),
            value => Term::value(&value),
        }
    }

    /// A test keeps its value in canonical representation, which for a wide integer may be a float.
    fn tested(self, word: Word) -> Term {
        word.as_whole_float()
            .map_or_else(|| self.value(word), |int| Term::value(&int.into()))
    }

    /// `column` gives the variable for each of the pattern's columns, by its position.
    pub fn pattern(self, pattern: &Pattern, column: impl Fn(usize) -> Term) -> Term {
        let tests = pattern
            .tests
            .iter()
            .map(|&(field, value)| (field, self.tested(value)));
        let present = pattern
            .present
            .iter()
            .map(|&field| (field, Term::new(Form::Wildcard)));
        let columns = pattern
            .columns
            .iter()
            .enumerate()
            .map(|(at, &field)| (field, column(at)));
        let label = |(field, mut term): (Field, Term)| {
            if let Field::Defaulted(_, default) = field {
                term = Term::call(Keyword::Default, vec![term, self.value(default)]);
            }
            term.keyed(match field {
                Field::Name => "Name",
                Field::From => "vS",
                Field::To => "vE",
                Field::Directed => "eo",
                Field::State => "_state",
                Field::Quoted => "_quoted",
                Field::AnyKey => "_any_key",
                Field::AnyValue => "_any_value",
                Field::Attribute(Key::IDENTITY) => "Key",
                Field::Attribute(Key::ARITY) => "_arity",
                Field::Attribute(Key::ARGUMENT) => "_argument",
                Field::Attribute(key) | Field::Defaulted(key, _) => self.heap.key_text(key),
            })
        };
        let any = if pattern.reach == Reach::Terms {
            Keyword::Quote
        } else {
            Keyword::Element
        };
        Term::call(
            pattern.kinds.keyword().unwrap_or(any),
            tests.chain(present).chain(columns).map(label).collect(),
        )
    }

    pub fn expression(self, expr: &Expr, variable: &impl Fn(Slot) -> Term) -> Term {
        let head = match expr {
            Expr::Const(word) => return self.value(*word),
            Expr::Slot(slot) => return variable(*slot),
            Expr::Binary(operator, _) | Expr::Other(operator, _) => Head::Operator(*operator),
            Expr::Call(function, _) => Head::Function(function.name().into()),
        };
        let operands = expr.operands().iter();
        let operands = deep(|| operands.map(|own| self.expression(own, variable)).collect());
        Term::new(Form::Call(head, operands))
    }
}
