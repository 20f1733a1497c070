//! The one tree that data, agents, updates and tests are all written in.

use super::{Keyword, Operator, Span};
use crate::value::{Handle, Scalar, Shape, Value, deep, nfc};
use smol_str::SmolStr;

/// A form with an optional label, such as `key=1` or `$v = Vertex(…)`. `==` ignores spans.
#[derive(Clone, Debug)]
pub(crate) struct Term {
    /// Where the term is written, including its label.
    pub span: Span,
    pub label: Label,
    pub form: Form,
}

/// What stands before a term's `=`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Label {
    None,
    /// `key=…`; a reserved key has its canonical spelling.
    Key(SmolStr),
    /// `$name = …`
    Bind(SmolStr),
}

/// A term without its label.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Form {
    Literal(Literal),
    /// The name after the first `$`, so a quoted variable's name starts with `$`.
    Variable(SmolStr),
    Wildcard,
    Call(Head, Vec<Term>),
}

/// What a call applies to its arguments.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Head {
    Keyword(Keyword),
    Operator(Operator),
    Function(Box<str>),
}

/// A value that is written out. `==` compares representation, so `1` and `1.0` differ.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Literal {
    Scalar(Scalar),
    Text(SmolStr),
    /// A handle, which occurs only in terms that are built from Rust.
    Handle(Handle),
}

/// Which of the two grammars applies at a place. Inside `Test`, `Eval` and `Each` it is Rhai's,
/// in which `%` is an operator, text needs quotes, and numbers have more forms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Context {
    Term,
    Expression,
}

impl PartialEq for Term {
    fn eq(&self, other: &Self) -> bool {
        self.label == other.label && deep(|| self.form == other.form)
    }
}

impl Head {
    pub fn spelling(&self) -> &str {
        match self {
            Self::Keyword(keyword) => keyword.spelling(),
            Self::Operator(operator) => operator.spelling(),
            Self::Function(name) => name,
        }
    }
}

impl Literal {
    pub fn to_value(&self) -> Value {
        match self {
            Self::Scalar(scalar) => Value::of_scalar(*scalar),
            Self::Text(text) => Value::Text(text.to_string()),
            Self::Handle(handle) => Value::Handle(*handle),
        }
    }
}

impl Term {
    pub fn new(form: Form) -> Self {
        Self {
            span: Span::default(),
            label: Label::None,
            form,
        }
    }

    pub fn call(keyword: Keyword, arguments: Vec<Term>) -> Self {
        Self::new(Form::Call(Head::Keyword(keyword), arguments))
    }

    pub fn keyed(self, key: &str) -> Self {
        Self {
            label: Label::Key(key.into()),
            ..self
        }
    }

    /// A literal, or a list of them.
    pub fn value(value: &Value) -> Self {
        Self::new(Form::Literal(match value.shape() {
            Shape::None => return Self::new(Form::Wildcard),
            Shape::Scalar(scalar) => Literal::Scalar(scalar),
            Shape::Text(text) => Literal::Text(nfc(text).as_ref().into()),
            Shape::Handle(handle) => Literal::Handle(handle),
            Shape::List(items) => {
                let items = deep(|| items.iter().map(Self::value).collect());
                return Self::new(Form::Call(Head::Operator(Operator::List), items));
            }
        }))
    }

    #[inline]
    pub fn keyword(&self) -> Option<Keyword> {
        if let Form::Call(Head::Keyword(keyword), _) = self.form {
            Some(keyword)
        } else {
            None
        }
    }

    pub fn is(&self, keyword: Keyword) -> bool {
        self.keyword() == Some(keyword)
    }

    pub fn is_list(&self) -> bool {
        matches!(self.form, Form::Call(Head::Operator(Operator::List), _))
    }

    #[inline]
    pub fn arguments(&self) -> &[Term] {
        if let Form::Call(_, arguments) = &self.form {
            arguments
        } else {
            &[]
        }
    }

    /// The arguments that have no key.
    pub fn positional(&self) -> impl Iterator<Item = &Term> + Clone {
        self.arguments()
            .iter()
            .filter(|argument| argument.key().is_none())
    }

    #[inline]
    pub fn argument(&self, key: &str) -> Option<&Term> {
        self.arguments()
            .iter()
            .find(|argument| argument.key() == Some(key))
    }

    #[inline]
    pub fn key(&self) -> Option<&str> {
        if let Label::Key(key) = &self.label {
            Some(key)
        } else {
            None
        }
    }

    pub fn bind(&self) -> Option<&SmolStr> {
        if let Label::Bind(name) = &self.label {
            Some(name)
        } else {
            None
        }
    }

    #[inline]
    pub fn literal(&self) -> Option<&Literal> {
        if let Form::Literal(literal) = &self.form {
            Some(literal)
        } else {
            None
        }
    }

    pub fn text(&self) -> Option<&str> {
        if let Some(Literal::Text(text)) = self.literal() {
            Some(text)
        } else {
            None
        }
    }

    pub fn variable(&self) -> Option<&SmolStr> {
        if let Form::Variable(name) = &self.form {
            Some(name)
        } else {
            None
        }
    }

    /// The key and the value, if this is `key=literal` and so an attribute of its parent's element.
    pub fn as_attribute(&self) -> Option<(&str, &Literal)> {
        Some((
            self.key().filter(|key| !key.starts_with('_'))?,
            self.literal()?,
        ))
    }

    /// This term and all under it, parents first.
    pub fn walk(&self) -> impl Iterator<Item = &Term> {
        let mut stack = vec![self];
        std::iter::from_fn(move || {
            let term = stack.pop()?;
            stack.extend(term.arguments().iter().rev());
            Some(term)
        })
    }

    pub fn forget_spans(&mut self) {
        self.set_spans(Span::default());
    }

    /// Gives the term and all under it one span.
    pub fn set_spans(&mut self, span: Span) {
        self.span = span;
        if let Form::Call(_, arguments) = &mut self.form {
            deep(|| {
                arguments
                    .iter_mut()
                    .for_each(|argument| argument.set_spans(span))
            });
        }
    }

    /// Puts a definition in the form that its elements read back as: no `Rules` grouping, and
    /// `key=literal` arguments, whose order means nothing, in a fixed place.
    pub fn normalise(&mut self) {
        let keyword = self.keyword();
        let Form::Call(_, arguments) = &mut self.form else {
            return;
        };
        while keyword == Some(Keyword::Agent)
            && arguments.iter().any(|argument| argument.is(Keyword::Rules))
        {
            let ungroup = |argument: Term| match argument.form {
                Form::Call(Head::Keyword(Keyword::Rules), rules) => rules,
                _ => vec![argument],
            };
            *arguments = std::mem::take(arguments)
                .into_iter()
                .flat_map(ungroup)
                .collect();
        }
        deep(|| arguments.iter_mut().for_each(Self::normalise));
        arguments.sort_by(|a, b| sort_key(a, keyword).cmp(&sort_key(b, keyword)));
    }
}

/// The groups of a normalised term's arguments, in their order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    Name,
    Start,
    End,
    LeadingAttribute,
    Member,
    TrailingAttribute,
}

/// Where an argument of `head` belongs. Members all have one key, so that they keep their order.
fn sort_key(argument: &Term, head: Option<Keyword>) -> (Group, &str) {
    use Keyword::{Attribute, Call, Edge, Emit, Exclude, Remove, Set, Vertex};
    let attributes_trail = matches!(
        head,
        Some(Attribute | Call | Edge | Emit | Exclude | Remove | Set | Vertex)
    );
    match argument.as_attribute() {
        Some(("Name", _)) => (Group::Name, ""),
        Some(("vS", _)) => (Group::Start, ""),
        Some(("vE", _)) => (Group::End, ""),
        Some((key, _)) if attributes_trail => (Group::TrailingAttribute, key),
        Some((key, _)) => (Group::LeadingAttribute, key),
        None => (Group::Member, ""),
    }
}
