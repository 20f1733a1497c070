//! Writing one data term: its values, its identity and its attributes.

use super::{Halt, Loader, Postponed, error, placed};
use crate::graph::{Id, Kind};
use crate::program::{LongAttribute, Written, attribute_key};
use crate::syntax::{Form, Keyword, Label, Problem, Term};
use crate::value::{Key, Word, deep, is_record_key};

impl Loader<'_> {
    #[inline]
    pub(super) fn value(&mut self, term: &Term) -> Result<Word, Halt> {
        let engine = &mut *self.engine;
        match &term.form {
            Form::Literal(literal) => {
                placed(engine.graph.literal(&mut engine.heap, literal), term.span)
            }
            Form::Variable(name) => {
                match (
                    self.labels.get(name),
                    self.parameters.iter().find(|(given, _)| given == name),
                ) {
                    (Some(&(id, _)), _) => Ok(engine.graph.value(id)),
                    (None, Some((_, value))) => {
                        placed(engine.graph.import(&mut engine.heap, value), term.span)
                    }
                    (None, None) => Err(Halt::UnknownLabel(name.clone(), term.span)),
                }
            }
            Form::Call(_, items)
                if term.is_list() && items.iter().all(|item| item.label == Label::None) =>
            {
                let items = deep(|| {
                    items
                        .iter()
                        .map(|item| self.value(item))
                        .collect::<Result<Vec<Word>, Halt>>()
                })?;
                placed(self.engine.heap.list(&items), term.span)
            }
            _ if term.is(Keyword::Eval) => Err(error(
                term.span,
                "data cannot compute a value",
                "put the element inside `Do(Add(…))`",
            )),
            _ => Err(error(
                term.span,
                "this is not a value",
                "a value is a literal, a `[list]`, or a `$label` given to an element by `$label = …`",
            )),
        }
    }

    #[inline]
    fn optional(&mut self, term: Option<&Term>) -> Result<Word, Halt> {
        term.map_or(Ok(Word::NONE), |term| self.value(term))
    }

    pub(super) fn data(&mut self, term: &Term, kind: Kind) -> Result<Id, Halt> {
        let written = Written::of(term)?;
        let name = self.optional(written.name)?;
        let id = if kind.is_edge() {
            let [Some(from), Some(to)] = written.ends else {
                return Err(Box::new(written.missing_end()).into());
            };
            let values = [self.value(from)?, self.value(to)?];
            let key = self.optional(written.key)?;
            let directed = self
                .optional(written.directed)?
                .some()
                .unwrap_or(Word::bool(!written.positional_ends));
            let ends = [
                placed(self.writer().node_or_new(values[0]), from.span)?,
                placed(self.writer().node_or_new(values[1]), to.span)?,
            ];
            placed(
                self.writer()
                    .resolver()
                    .reserve_edge(name, ends, directed, key),
                term.span,
            )?
        } else if let Some(written_name) = written.name {
            placed(
                self.writer().resolver().reserve_node(name),
                written_name.span,
            )?
        } else if let Some(&known) = term.bind().and_then(|label| self.reused.get(label)) {
            known
        } else {
            self.engine.graph.reserve_node(Word::NONE)
        };
        if !self.engine.graph[id].alive {
            self.engine
                .graph
                .expect_attributes(id, written.attribute_count);
        }
        placed(self.writer().write(id, kind), term.span)?;
        self.credit(term.span, None);
        self.label(term, id)?;
        if written.name.is_some() || (kind.is_edge() && written.attribute_count > 0) {
            self.mention(id, term.span);
        }
        for argument in written.contents() {
            match argument.key() {
                Some(key) if key.starts_with('_') && !is_record_key(key) => self
                    .unwritten
                    .problems
                    .push(Problem::reserved_key(argument.span, key)),
                Some(key) => {
                    let key = self.recent_keys.key(key, &mut self.engine.heap);
                    self.attribute(id, key, argument);
                }
                None if argument.is(Keyword::Attribute) => {
                    let key = LongAttribute::of(argument)?.key;
                    let word = self.value(key)?;
                    let key = placed(attribute_key(word, &self.env()), key.span)?;
                    self.attribute(id, key, argument);
                }
                None => {
                    let membership = Some(self.add_membership(id, argument.span));
                    if argument
                        .arguments()
                        .iter()
                        .all(|inner| inner.key().is_some())
                    {
                        self.place(argument, membership);
                    } else {
                        deep(|| self.place(argument, membership));
                    }
                }
            }
        }
        Ok(id)
    }

    /// `term` is `key=value` or `Attribute(…)`.
    #[inline]
    pub(super) fn attribute(&mut self, id: Id, key: Key, term: &Term) {
        match self.try_attribute(id, key, term) {
            Ok(()) => {}
            Err(Halt::Problem(problem)) => self.unwritten.problems.push(*problem),
            Err(Halt::UnknownLabel(..)) => {
                self.postponed
                    .push(Postponed::Attribute(id, key, term.clone()))
            }
        }
    }

    #[inline]
    pub(super) fn try_attribute(&mut self, id: Id, key: Key, term: &Term) -> Result<(), Halt> {
        let value = if term.is(Keyword::Attribute) && term.key().is_none() {
            let attribute = LongAttribute::of(term)?;
            let value = self.value(attribute.value)?;
            attribute.conversion.map_or(Ok(value), |conversion| {
                placed(conversion.apply(value, &mut self.env()), term.span)
            })?
        } else {
            self.value(term)?
        };
        self.state_attribute(id, key, value, term.span)
    }
}
