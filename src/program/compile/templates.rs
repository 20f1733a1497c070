//! Compiles the elements, attributes and quoted terms that actions write.

use super::{Compiler, describe};
use crate::graph::Kind;
use crate::program::{
    Assignment, EdgeTemplate, Expr, Identity, LongAttribute, Part, Quoted, Slot, Target, Template,
    Written, expand_record,
};
use crate::syntax::{Form, Keyword, Label, Problem, Term};
use crate::value::{Word, deep, is_record_key};

/// Where a part stands, which decides what an `Attribute(…)` there means.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Nesting {
    /// Directly in `Add` or `Derive`, where an `Attribute` is a vertex with a `value`.
    Outermost,
    /// In a container, where an `Attribute` is no element.
    Member,
}

impl Compiler<'_> {
    pub(super) fn target(&mut self, term: &Term) -> Target {
        match self.operand(term) {
            Expr::Const(name) if term.literal().is_some() && name.as_handle().is_none() => {
                Target::Name(self.name(name))
            }
            value => Target::Value(value),
        }
    }

    /// The slot for a new `$x = …` in an action.
    pub(super) fn bind(&mut self, term: &Term) -> Option<Slot> {
        let name = term.bind()?;
        if self.unit.visible.contains_key(name) {
            self.error(
                term.span,
                format!("`${name}` is bound already"),
                "give the new value another name",
            );
        }
        self.declare(name);
        Some(self.slot(name, term.span))
    }

    /// Compiles `key=value` or `Attribute(…)`.
    pub(super) fn assignment(&mut self, term: &Term) -> Option<Assignment> {
        if let Some(key) = term.key() {
            let maybe_reserved = Keyword::ALL.iter().any(|head| head.reserved(key).is_some())
                || key.starts_with('_');
            let key = Expr::Const(self.text(key));
            return Some(Assignment {
                key,
                value: self.operand(term),
                conversion: None,
                maybe_reserved,
            });
        }
        if !term.is(Keyword::Attribute) {
            self.error(
                term.span,
                format!("{} is not an attribute", describe(term)),
                "write `key=value`",
            );
            return None;
        }
        let LongAttribute {
            key,
            value,
            conversion,
        } = self.or_report(LongAttribute::of(term))?;
        Some(Assignment {
            key: self.operand(key),
            value: self.operand(value),
            conversion,
            maybe_reserved: false,
        })
    }

    /// Compiles something to add or include: a new element, an existing one, or a definition.
    pub(super) fn part(&mut self, term: &Term, nesting: Nesting) -> Option<Part> {
        if term.key().is_some() {
            self.refuse_label(term);
        }
        match term.keyword() {
            Some(head) if head.is_data() => {
                deep(|| self.template(term, Kind::of(head)?)).map(Part::New)
            }
            Some(Keyword::Attribute) if nesting == Nesting::Outermost => {
                let Assignment {
                    key: name,
                    value,
                    conversion,
                    ..
                } = self.assignment(term)?;
                let value = Assignment {
                    key: Expr::Const(self.text("value")),
                    value,
                    conversion,
                    maybe_reserved: false,
                };
                let identity = Identity::Named(name);
                let bind = self.bind(term);
                Some(Part::New(Template {
                    kind: Kind::Vertex,
                    identity,
                    bind,
                    attributes: vec![value],
                    members: vec![],
                }))
            }
            Some(Keyword::Record) => {
                let vertex = self.or_report(expand_record(term))?;
                self.template(&vertex, Kind::Vertex).map(Part::New)
            }
            Some(Keyword::Quote) => self.quoted(term).map(Part::Quoted),
            Some(head) if head.is_agent() => {
                let definition = Term {
                    label: Label::None,
                    ..term.clone()
                };
                self.check_agent(&definition);
                Some(Part::Quoted(Quoted {
                    term: definition,
                    splices: Vec::new(),
                    verbatim: true,
                    bind: self.bind(term),
                }))
            }
            None | Some(Keyword::Eval) if !term.is_list() => {
                self.refuse_label(term);
                Some(Part::Existing(self.target(term)))
            }
            head => {
                let hint = match head {
                    Some(Keyword::Rule) => "a part of an agent is written inside `Quote(…)`",
                    _ => {
                        "an element is a `Vertex`, `Metavertex`, `Metagraph`, `Edge` or `Metaedge`"
                    }
                };
                self.error(
                    term.span,
                    format!("{} is not an element", describe(term)),
                    hint,
                );
                None
            }
        }
    }

    fn template(&mut self, term: &Term, kind: Kind) -> Option<Template> {
        let written = self.or_report(Written::of(term))?;
        let name = written.name.map(|name| self.operand(name));
        let is_bare = name.is_none() && written.ends.iter().all(Option::is_none);
        let existing = term
            .bind()
            .filter(|&label| is_bare && self.unit.visible.contains_key(label));
        let identity = match (existing, name) {
            (Some(label), _) => Identity::Existing(self.slot(label, term.span)),
            (None, name) if kind.is_edge() => Identity::Edge(name, Box::new(self.edge(&written)?)),
            (None, Some(name)) => Identity::Named(name),
            (None, None) => {
                self.unit.unnamed += 1;
                Identity::Unnamed(self.unit.unnamed)
            }
        };
        let bind = if existing.is_some() {
            None
        } else {
            self.bind(term)
        };
        self.unit.existing.extend(bind);
        let mut template = Template {
            kind,
            identity,
            bind,
            attributes: Vec::new(),
            members: Vec::new(),
        };
        for argument in written.contents() {
            if let Some(key) = argument
                .key()
                .filter(|key| key.starts_with('_') && !is_record_key(key))
            {
                self.problems
                    .push(Problem::reserved_key(argument.span, key));
            } else if argument.key().is_some() || argument.is(Keyword::Attribute) {
                // The parser has told this head's reserved keys from its attributes.
                if let Some(mut assignment) = self.assignment(argument) {
                    assignment.maybe_reserved = false;
                    template.attributes.push(assignment);
                }
            } else {
                template
                    .members
                    .extend(self.part(argument, Nesting::Member));
            }
        }
        Some(template)
    }

    fn edge(&mut self, written: &Written<'_>) -> Option<EdgeTemplate> {
        let [Some(from), Some(to)] = written.ends else {
            self.problems.push(written.missing_end());
            return None;
        };
        let ends = [self.operand(from), self.operand(to)];
        let is_known = |end: &Expr| {
            end.as_slot()
                .is_some_and(|slot| self.unit.existing.contains(&slot))
        };
        let known_ends = ends.each_ref().map(is_known);
        let directed = match written.directed {
            Some(directed) => self.operand(directed),
            None => Expr::Const(Word::bool(!written.positional_ends)),
        };
        Some(EdgeTemplate {
            ends,
            known_ends,
            directed,
            key: written.key.map(|key| self.operand(key)),
        })
    }

    /// Compiles a `Quote` that builds a term. A `$x` in it is spliced in, and a `$$x` is the quoted
    /// text's own variable.
    pub(super) fn quoted(&mut self, quote: &Term) -> Option<Quoted> {
        let term = match quote.arguments() {
            [term] if quote.is(Keyword::Quote) => term,
            _ => {
                self.error(
                    quote.span,
                    "a `Quote` of one term is expected here",
                    "write `Quote(Test($$x > 0))`, for example",
                );
                return None;
            }
        };
        let mut splices = Vec::new();
        for inner in term.walk() {
            let quote_it = |name| format!("a variable of the quoted text is written `$${name}`");
            if let Some(name) = inner.bind().filter(|name| !name.starts_with('$')) {
                self.error(
                    inner.span,
                    format!("`${name}` cannot be bound inside `Quote`"),
                    quote_it(name),
                );
            }
            match &inner.form {
                Form::Variable(name) if name.starts_with('$') => {}
                Form::Variable(name) if self.unit.visible.contains_key(name) => {
                    splices.push((name.clone(), self.slot(name, inner.span)));
                }
                Form::Variable(name) => self.error(
                    inner.span,
                    format!("`${name}` is not bound"),
                    quote_it(name),
                ),
                _ => {}
            }
        }
        Some(Quoted {
            term: term.clone(),
            splices,
            verbatim: false,
            bind: self.bind(quote),
        })
    }
}
