//! Stores a definition as elements, and reads it back. Reading what was written gives the
//! normalised term.
//!
//! A call is a metavertex and any other term is a vertex. A call's `key=literal` arguments are its
//! attributes, and its other arguments are its members, which carry their positions.

use super::Quoted;
use crate::graph::{Graph, Id, Kind, STATED};
use crate::syntax::{Context, Form, Head, Keyword, Label, Literal, Operator, Term};
use crate::value::{Fallible, Heap, Key, MAX_NESTING, View, Word, deep, fail};
use smol_str::SmolStr;

pub(crate) struct TermWriter<'a> {
    pub graph: &'a mut Graph,
    pub heap: &'a mut Heap,
}

impl TermWriter<'_> {
    fn set_text(&mut self, id: Id, key: Key, text: &str) {
        let text = self.heap.text(text);
        self.graph.set(id, key, text, STATED);
    }

    fn set_if_changed(&mut self, id: Id, key: Key, value: Word) {
        if self.graph[id].get(key) != value {
            self.graph.set(id, key, value, STATED);
        }
    }

    fn literal(&mut self, literal: &Literal) -> Fallible<Word> {
        if matches!(literal, Literal::Handle(_)) {
            fail!("a handle cannot be part of a definition");
        }
        self.graph.literal(self.heap, literal)
    }

    /// Writes a term that has no parent yet.
    pub fn write(&mut self, term: &Term) -> Fallible<Id> {
        let id = self.graph.reserve_term();
        let is_call = matches!(term.form, Form::Call(..));
        let kind = if is_call {
            Kind::Metavertex
        } else {
            Kind::Vertex
        };
        let usual_attributes = if is_call { 5 } else { 3 };
        self.graph.create(id, kind, STATED);
        self.graph.expect_attributes(id, usual_attributes);
        match &term.label {
            Label::None => {}
            Label::Key(key) => self.set_text(id, Key::KEY, key),
            Label::Bind(name) => self.set_text(id, Key::BIND, name),
        }
        match &term.form {
            Form::Wildcard => {}
            Form::Variable(name) => self.set_text(id, Key::VAR, name),
            Form::Literal(literal) => {
                let value = self.literal(literal)?;
                self.graph.set(id, Key::VALUE, value, STATED);
            }
            Form::Call(..) => {
                self.write_attributes(id, term)?;
                for member in term
                    .arguments()
                    .iter()
                    .filter(|argument| argument.as_attribute().is_none())
                {
                    let member = deep(|| self.write(member))?;
                    self.graph.include(id, member, STATED);
                }
                self.renumber(id);
            }
        }
        Ok(id)
    }

    /// Writes the head and the `key=literal` arguments.
    pub fn write_attributes(&mut self, id: Id, term: &Term) -> Fallible<()> {
        if let Form::Call(head, _) = &term.form {
            self.set_text(id, Key::HEAD, head.spelling());
        }
        for (key, literal) in term.arguments().iter().filter_map(Term::as_attribute) {
            let key = self.heap.key(key);
            let value = self.literal(literal)?;
            self.graph.set(id, key, value, STATED);
        }
        Ok(())
    }

    /// Closes the gaps in the positions of a term's members.
    pub fn renumber(&mut self, parent: Id) {
        let mut arity = 0;
        let members = ordered_members(self.graph, self.heap, parent);
        for (position, member) in members.into_iter().enumerate() {
            self.set_if_changed(member, Key::POS, Word::count(position as u32));
            if self.graph[member].get(Key::KEY) == Word::NONE {
                self.set_if_changed(member, Key::ARGUMENT, Word::count(arity));
                arity += 1;
            } else {
                self.set_if_changed(member, Key::ARGUMENT, Word::NONE);
            }
        }
        self.graph
            .set(parent, Key::ARITY, Word::count(arity), STATED);
    }

    /// Removes a term with all under it.
    pub fn remove(&mut self, term: Id) {
        let inside: Vec<Id> = self.graph.descendants(term, true).collect();
        for id in inside.into_iter().chain([term]) {
            self.graph.remove(id);
        }
    }
}

/// The members of a term in the order of their `_pos`. Those without one come last.
fn ordered_members(graph: &Graph, heap: &Heap, parent: Id) -> Vec<Id> {
    let mut members: Vec<(Word, Id)> = graph
        .members(parent)
        .map(|link| (graph[link.member].get(Key::POS), link.member))
        .collect();
    members.sort_by(|&(a, _), &(b, _)| {
        let by_absence = (a == Word::NONE).cmp(&(b == Word::NONE));
        by_absence.then_with(|| graph.compare(heap, a, b))
    });
    members.into_iter().map(|(_, member)| member).collect()
}

#[derive(Clone, Copy)]
pub(crate) struct TermReader<'a> {
    pub graph: &'a Graph,
    pub heap: &'a Heap,
}

impl TermReader<'_> {
    pub fn members(self, parent: Id) -> Vec<Id> {
        ordered_members(self.graph, self.heap, parent)
    }

    /// Reads those of an agent's parts that have one of these heads, and that can be read.
    pub fn parts_headed(self, agent: Id, heads: &[Keyword]) -> Vec<Term> {
        let has_head = |&part: &Id| {
            let head = self.heap.as_str(self.graph[part].get(Key::HEAD));
            head.and_then(Keyword::parse)
                .is_some_and(|head| heads.contains(&head))
        };
        let parts = self.members(agent).into_iter().filter(has_head);
        parts.filter_map(|part| self.read(part).ok()).collect()
    }

    /// Reads the term at `id`, normalised.
    pub fn read(self, id: Id) -> Fallible<Term> {
        let is_expression = |id| {
            self.graph[id]
                .get(Key::HEAD)
                .some()
                .and_then(|head| self.heap.as_str(head))
                .and_then(Keyword::parse)
                .is_some_and(Keyword::takes_expression)
        };
        let context = if self.graph.ancestors(id, false).any(is_expression) {
            Context::Expression
        } else {
            Context::Term
        };
        let mut term = self.read_at(id, context, 0)?;
        term.normalise();
        Ok(term)
    }

    /// Reads only the head and the `key=literal` arguments.
    pub fn read_attributes(self, id: Id) -> Fallible<Term> {
        let mut term = self.shallow(id, Context::Term)?;
        term.normalise();
        Ok(term)
    }

    fn text(self, id: Id, key: Key) -> Fallible<Option<SmolStr>> {
        match self.heap.view(self.graph[id].get(key)) {
            View::None => Ok(None),
            View::Text(text) => Ok(Some(text.into())),
            other => fail!(
                "a term's `{}` is text, not {}",
                self.heap.key_text(key),
                other.type_name()
            ),
        }
    }

    fn value(self, word: Word) -> Fallible<Term> {
        if self.heap.has_handle(word) {
            fail!("a handle of data cannot be part of a definition; give the element a name");
        }
        Ok(Term::value(&self.graph.export(self.heap, word)))
    }

    /// Reads a term without its members. Inside an expression, a head is never a keyword.
    fn shallow(self, id: Id, context: Context) -> Fallible<Term> {
        let element = &self.graph[id];
        let form = if let Some(head) = self.text(id, Key::HEAD)? {
            let head = match (Operator::parse(&head), Keyword::parse_quoted(&head)) {
                (Some(operator), _) => Head::Operator(operator),
                (None, Some(keyword)) if context == Context::Term => Head::Keyword(keyword),
                _ => Head::Function(head.as_str().into()),
            };
            let attributes = element
                .visible()
                .filter(|attribute| attribute.key > Key::BIND);
            let argument = |attribute: &crate::graph::Attribute| {
                Ok(self
                    .value(attribute.value)?
                    .keyed(self.heap.key_text(attribute.key)))
            };
            Form::Call(head, attributes.map(argument).collect::<Fallible<_>>()?)
        } else if let Some(value) = element.get(Key::VALUE).some() {
            self.value(value)?.form
        } else {
            self.text(id, Key::VAR)?
                .map_or(Form::Wildcard, Form::Variable)
        };
        let label = self
            .text(id, Key::KEY)?
            .map(Label::Key)
            .or(self.text(id, Key::BIND)?.map(Label::Bind));
        Ok(Term {
            label: label.unwrap_or(Label::None),
            ..Term::new(form)
        })
    }

    fn read_at(self, id: Id, context: Context, depth: usize) -> Fallible<Term> {
        if depth > MAX_NESTING {
            fail!("the definition nests more than {MAX_NESTING} deep");
        }
        let mut term = self.shallow(id, context)?;
        let context = if term.keyword().is_some_and(Keyword::takes_expression) {
            Context::Expression
        } else {
            context
        };
        let members = self.members(id);
        // An agent keeps its terms, so they get no room to spare.
        if let Form::Call(_, arguments) = &mut term.form {
            arguments.shrink_to_fit();
            arguments.reserve_exact(members.len());
        }
        for member in members {
            let member = deep(|| self.read_at(member, context, depth + 1))?;
            match &mut term.form {
                Form::Call(_, arguments) => arguments.push(member),
                _ => fail!("a literal or a variable has no arguments"),
            }
        }
        Ok(term)
    }

    /// The quoted term with the quoting rule's values spliced in, and one `$` taken off each quoted
    /// variable.
    pub fn splice(self, quoted: &Quoted, frame: &[Word]) -> Fallible<Term> {
        let mut term = if quoted.verbatim {
            quoted.term.clone()
        } else {
            self.splice_into(&quoted.term, quoted, frame)?
        };
        let mut levels = vec![(&term, 0)];
        while let Some((inner, depth)) = levels.pop() {
            if depth > MAX_NESTING {
                fail!("the definition nests more than {MAX_NESTING} deep");
            }
            levels.extend(
                inner
                    .arguments()
                    .iter()
                    .map(|argument| (argument, depth + 1)),
            );
        }
        term.normalise();
        Ok(term)
    }

    fn splice_into(self, term: &Term, quoted: &Quoted, frame: &[Word]) -> Fallible<Term> {
        let unquote = |name: &SmolStr| SmolStr::new(name.strip_prefix('$').unwrap_or(name));
        let mut label = if let Label::Bind(name) = &term.label {
            Label::Bind(unquote(name))
        } else {
            term.label.clone()
        };
        let form = match &term.form {
            Form::Variable(name) => {
                match quoted.splices.iter().find(|(spliced, _)| spliced == name) {
                    None => Form::Variable(unquote(name)),
                    Some(&(_, slot)) => {
                        let copy = self.spliced(frame[slot as usize])?;
                        // A copied `$x = pattern` keeps its binding; a key belongs to the place
                        // that it came from.
                        if label == Label::None && copy.bind().is_some() {
                            label = copy.label;
                        }
                        copy.form
                    }
                }
            }
            Form::Call(head, arguments) => {
                let arguments = arguments
                    .iter()
                    .map(|argument| self.splice_into(argument, quoted, frame));
                Form::Call(head.clone(), deep(|| arguments.collect::<Fallible<_>>())?)
            }
            other => other.clone(),
        };
        Ok(Term {
            label,
            ..Term::new(form)
        })
    }

    fn spliced(self, value: Word) -> Fallible<Term> {
        match value.as_handle().map(Id).filter(|&id| self.graph[id].term) {
            Some(id) if !self.graph[id].alive => fail!("the term to splice in has been removed"),
            Some(id) => self.read(id),
            None => self.value(value),
        }
    }
}
