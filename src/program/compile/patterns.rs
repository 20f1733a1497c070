//! Compiles element patterns, `State` and `Quote`.
//!
//! Each is flattened to atoms, one for each element that it speaks of: a nested pattern becomes an
//! atom whose place is "a member of" its parent's slot. A definition is stored as elements too, so
//! a `Quote` becomes one atom for each of its terms.

use super::{Compiler, describe};
use crate::program::{
    Atom, Clause, Expr, Field, Item, Kinds, LongAttribute, Pattern, Place, Reach, Slot, Written,
};
use crate::syntax::{Form, Keyword, Label, Span, Term};
use crate::value::{Key, Word, deep};
use std::sync::Arc;

/// An atom whose fields are still being gathered.
struct Draft {
    pattern: Pattern,
    columns: Vec<(Field, Slot)>,
    place: Place,
    element: Slot,
    span: Span,
}

impl Draft {
    fn new(kinds: Kinds, reach: Reach, place: Place, element: Slot, span: Span) -> Self {
        Self {
            pattern: Pattern::new(kinds, reach),
            columns: Vec::new(),
            place,
            element,
            span,
        }
    }

    /// Another atom on the same element.
    fn sibling(&self) -> Self {
        Self::new(
            self.pattern.kinds,
            Reach::Placed,
            Place::Anywhere,
            self.element,
            self.span,
        )
    }
}

/// A field that an atom reads into a slot.
struct Column {
    field: Field,
    slot: Slot,
    /// Whether no field that is written before this one has the same slot.
    is_written_first: bool,
}

impl Compiler<'_> {
    /// Appends the draft as an atom. Its fields are sorted, so that patterns that differ only in
    /// their order are equal.
    fn finish_atom(&mut self, draft: Draft, items: &mut Vec<Item>) {
        let Draft {
            mut pattern,
            columns,
            place,
            element,
            span,
        } = draft;
        let mut ordered: Vec<Column> = Vec::with_capacity(columns.len());
        for (field, slot) in columns {
            let is_written_first = ordered.iter().all(|earlier| earlier.slot != slot);
            ordered.push(Column {
                field,
                slot,
                is_written_first,
            });
        }
        ordered.sort_by_key(|column| column.field);
        pattern.columns = ordered.iter().map(|column| column.field).collect();
        pattern.tests.sort_unstable();
        pattern.present.sort_unstable();
        let columns: Vec<Slot> = ordered.iter().map(|column| column.slot).collect();
        let written_first = ordered
            .iter()
            .map(|column| column.is_written_first)
            .collect();
        let gives = columns
            .iter()
            .copied()
            .chain([element])
            .chain(place.slot())
            .collect();
        let index = self.unit.counters.atoms;
        self.unit.counters.atoms += 1;
        let atom = Atom {
            index,
            pattern,
            place,
            element,
            columns,
            written_first,
        };
        items.push(self.item(span, Clause::Atom(Arc::new(atom)), gives));
    }

    fn require(&mut self, draft: &mut Draft, field: Field, value: Word) {
        draft
            .pattern
            .tests
            .push((field, self.env.heap.canonical(value)));
    }

    /// Makes `field` test, bind or require what `term` says.
    fn field(&mut self, draft: &mut Draft, field: Field, term: &Term, items: &mut Vec<Item>) {
        if term.form == Form::Wildcard {
            if matches!(field, Field::Name | Field::Attribute(_) | Field::AnyKey) {
                // Only these can be absent from an element that otherwise matches.
                draft.pattern.present.push(field);
            }
            return;
        }
        if let (true, Some(key)) = (term.is(Keyword::Default), field.visible_attribute()) {
            return self.defaulted(draft, key, term, items);
        }
        match self.operand(term) {
            Expr::Const(value) => self.require(draft, field, value),
            Expr::Slot(slot) if term.variable().is_some() => draft.columns.push((field, slot)),
            value => {
                let slot = self.computed(value, term.span, items);
                draft.columns.push((field, slot));
            }
        }
    }

    /// Compiles the `Default(value, literal)` of an attribute.
    fn defaulted(&mut self, draft: &mut Draft, key: Key, term: &Term, items: &mut Vec<Item>) {
        const USAGE: &str = "write `key=Default($v, 0)`";
        let [value, default] = term.arguments() else {
            return self.error(term.span, "`Default` takes a variable and a literal", USAGE);
        };
        self.refuse_label(value);
        match self.plain_operand(default) {
            Expr::Const(word) if !self.env.heap.has_handle(word) => {
                self.field(draft, Field::Defaulted(key, word), value, items)
            }
            _ => self.error(
                default.span,
                "a default is a literal, or a list of them",
                USAGE,
            ),
        }
    }

    fn attribute_field(&mut self, key: &str) -> Field {
        Field::Attribute(Key(self.text(key).as_text().unwrap_or_default()))
    }

    fn element_slot(&mut self, term: &Term) -> Slot {
        match term.bind() {
            Some(name) => self.slot(name, term.span),
            None => self.new_slot(),
        }
    }

    /// Compiles an element pattern or a `Quote`, with the patterns of its members.
    pub(super) fn pattern(&mut self, term: &Term, place: Place, items: &mut Vec<Item>) {
        let element = self.element_slot(term);
        let Some(kinds) = term.keyword().and_then(Kinds::of) else {
            return self.quote(term, place, element, items);
        };
        let written = match Written::of(term) {
            Ok(written) => written,
            Err(problem) => return self.problems.push(*problem),
        };
        self.warn_of_record_name(term);
        let reach = match place {
            Place::Anywhere => Reach::Data,
            Place::Inside(scope) if self.unit.variables[scope as usize].is_any_container => {
                Reach::Data
            }
            _ => Reach::Placed,
        };
        let mut draft = Draft::new(kinds, reach, place, element, term.span);
        let [from, to] = written.ends;
        let roles = [
            (written.name, Field::Name),
            (from, Field::From),
            (to, Field::To),
            (written.directed, Field::Directed),
            (written.key, Field::Attribute(Key::IDENTITY)),
        ];
        for (role, field) in roles {
            if let Some(role) = role {
                self.field(&mut draft, field, role, items);
            }
        }
        let mut members = Vec::new();
        let mut ranges = Vec::new();
        for argument in written.contents() {
            match argument.key() {
                Some(key) => {
                    let field = self.attribute_field(key);
                    self.field(&mut draft, field, argument, items);
                }
                None if argument.is(Keyword::Attribute) => {
                    ranges.extend(self.long_attribute(&mut draft, argument, items))
                }
                None => members.push(argument),
            }
        }
        self.finish_with_ranges(draft, ranges, items);
        deep(|| {
            for member in members {
                self.member(member, Place::Member(element), items);
            }
        });
    }

    /// Finishes a draft together with its attributes whose keys are not fixed. One atom ranges over
    /// one attribute at a time, so each further range is an atom of its own.
    fn finish_with_ranges(
        &mut self,
        draft: Draft,
        ranges: Vec<LongAttribute<'_>>,
        items: &mut Vec<Item>,
    ) {
        let mut drafts = vec![draft];
        for (index, range) in ranges.into_iter().enumerate() {
            if index > 0 {
                drafts.push(drafts[0].sibling());
            }
            self.field(&mut drafts[index], Field::AnyKey, range.key, items);
            self.field(&mut drafts[index], Field::AnyValue, range.value, items);
        }
        for draft in drafts {
            self.finish_atom(draft, items);
        }
    }

    /// Adds an `Attribute(…)` to the draft, or gives it back if its key is not fixed.
    fn long_attribute<'t>(
        &mut self,
        draft: &mut Draft,
        term: &'t Term,
        items: &mut Vec<Item>,
    ) -> Option<LongAttribute<'t>> {
        self.refuse_label(term);
        let attribute = self.or_report(LongAttribute::of(term))?;
        let Some(key) = attribute.key.text() else {
            return Some(attribute);
        };
        let field = self.attribute_field(key);
        if let (Some(conversion), Some(literal)) = (attribute.conversion, attribute.value.literal())
        {
            let written = self.literal(literal, term.span);
            let converted = conversion.apply(written, &mut self.env);
            let value = self.keep(term.span, converted);
            self.require(draft, field, value);
        } else {
            self.field(draft, field, attribute.value, items);
        }
        None
    }

    fn member(&mut self, term: &Term, place: Place, items: &mut Vec<Item>) {
        if term
            .keyword()
            .is_some_and(|head| head == Keyword::Quote || Kinds::of(head).is_some())
        {
            return self.pattern(term, place, items);
        }
        let element = match &term.form {
            Form::Variable(name) => {
                self.refuse_label(term);
                self.slot(name, term.span)
            }
            Form::Literal(_) | Form::Wildcard => self.element_slot(term),
            _ if term.is(Keyword::Eval) => {
                let value = self.plain_operand(term);
                self.computed(value, term.span, items)
            }
            _ => {
                let hint = if term.is(Keyword::Rule) {
                    "a part of an agent is matched with `Quote(…)`"
                } else {
                    "inside a pattern stand attributes and members; put this beside the pattern"
                };
                return self.error(
                    term.span,
                    format!("{} cannot stand inside a pattern", describe(term)),
                    hint,
                );
            }
        };
        let mut draft = Draft::new(Kinds::ANY, Reach::Placed, place, element, term.span);
        if term.literal().is_some() {
            self.field(&mut draft, Field::Name, term, items);
        }
        self.finish_atom(draft, items);
    }

    pub(super) fn state(&mut self, term: &Term, items: &mut Vec<Item>) {
        let [name, state] = term.arguments() else {
            return self.error(
                term.span,
                "`State` takes a name and a state",
                "write `State(name, $s)`",
            );
        };
        if state.literal().is_some() && !matches!(state.text(), Some("S" | "D" | "A")) {
            self.error(
                state.span,
                "this is not a state",
                "the states are `S`, `D` and `A`",
            );
        }
        let mut draft = Draft::new(
            Kinds::NODES,
            Reach::Data,
            Place::Anywhere,
            self.new_slot(),
            term.span,
        );
        self.field(&mut draft, Field::Name, name, items);
        self.field(&mut draft, Field::State, state, items);
        self.finish_atom(draft, items);
    }

    /// Appends the pattern of the [notices](super::clock) that have this mark.
    pub(super) fn notice(
        &mut self,
        (key, mark): (Key, Word),
        columns: &[(Key, Slot)],
        span: Span,
        items: &mut Vec<Item>,
    ) {
        let mut draft = Draft::new(
            Kinds::STUBS,
            Reach::Data,
            Place::Anywhere,
            self.new_slot(),
            span,
        );
        self.require(&mut draft, Field::Attribute(key), mark);
        let fields = columns
            .iter()
            .map(|&(key, slot)| (Field::Attribute(key), slot));
        draft.columns.extend(fields);
        self.finish_atom(draft, items);
    }

    fn require_text(&mut self, draft: &mut Draft, key: Key, text: &str) {
        let text = self.text(text);
        self.require(draft, Field::Attribute(key), text);
    }

    fn quote(&mut self, term: &Term, place: Place, element: Slot, items: &mut Vec<Item>) {
        let [quoted] = term.arguments() else {
            return self.error(
                term.span,
                "`Quote` takes one term",
                "write `Quote(Rule(Name=r))`, for example",
            );
        };
        let mut quoted = quoted.clone();
        quoted.normalise();
        let draft = Draft::new(Kinds::ANY, Reach::Terms, place, element, term.span);
        self.quoted_pattern(&quoted, draft, items);
    }

    /// Makes the draft match the element that stores `term`, and adds atoms for its arguments.
    fn quoted_pattern(&mut self, term: &Term, mut draft: Draft, items: &mut Vec<Item>) {
        if let Some(name) = term.bind() {
            match name.strip_prefix('$') {
                Some(quoted) => self.require_text(&mut draft, Key::BIND, quoted),
                None if draft.place.slot().is_some() => draft.element = self.slot(name, term.span),
                None => self.error(
                    term.span,
                    "this binding belongs before `Quote`",
                    format!("write `${name} = Quote(…)`"),
                ),
            }
        }
        match &term.form {
            Form::Wildcard => {}
            Form::Literal(_) => self.field(&mut draft, Field::Attribute(Key::VALUE), term, items),
            Form::Variable(name) => match name.strip_prefix('$') {
                Some(quoted) => self.require_text(&mut draft, Key::VAR, quoted),
                None => self.field(&mut draft, Field::Quoted, term, items),
            },
            Form::Call(head, _) => self.require_text(&mut draft, Key::HEAD, head.spelling()),
        }
        let arity = term.positional().count() as u32;
        if arity > 0 || term.is_list() {
            self.require(&mut draft, Field::Attribute(Key::ARITY), Word::count(arity));
        }
        for argument in term.arguments() {
            if let Some((key, _)) = argument.as_attribute() {
                let field = self.attribute_field(key);
                self.field(&mut draft, field, argument, items);
            }
        }
        let parent = draft.element;
        self.finish_atom(draft, items);
        deep(|| {
            for (position, argument) in term.positional().enumerate() {
                self.quoted_member(
                    argument,
                    parent,
                    (Key::ARGUMENT, Word::count(position as u32)),
                    items,
                );
            }
            for argument in term
                .arguments()
                .iter()
                .filter(|argument| argument.as_attribute().is_none())
            {
                if let Label::Key(key) = &argument.label {
                    self.quoted_keyed(key, argument, parent, items);
                }
            }
        });
    }

    /// Matches an argument of `parent`. The attribute `key` with `value` says which one: its
    /// position, or its own key.
    fn quoted_member(
        &mut self,
        term: &Term,
        parent: Slot,
        (key, value): (Key, Word),
        items: &mut Vec<Item>,
    ) {
        let mut draft = Draft::new(
            Kinds::ANY,
            Reach::Terms,
            Place::Member(parent),
            self.new_slot(),
            term.span,
        );
        self.require(&mut draft, Field::Attribute(key), value);
        self.quoted_pattern(term, draft, items);
    }

    /// `key=$x` and `key=_` match a literal, which is an attribute, as well as any other term,
    /// which is a member.
    fn quoted_keyed(&mut self, key: &str, term: &Term, parent: Slot, items: &mut Vec<Item>) {
        let label = (Key::KEY, self.text(key));
        let output = term
            .variable()
            .filter(|name| !name.starts_with('$'))
            .map(|name| self.unit.visible[name]);
        if output.is_none() && term.form != Form::Wildcard {
            return self.quoted_member(term, parent, label, items);
        }
        let as_attribute = self.inner(Keyword::Or, items, |this| {
            this.unit.open.extend(output);
            let mut inner = Vec::new();
            let mut draft =
                Draft::new(Kinds::ANY, Reach::Terms, Place::Anywhere, parent, term.span);
            let field = this.attribute_field(key);
            this.field(&mut draft, field, term, &mut inner);
            this.finish_atom(draft, &mut inner);
            this.body(inner)
        });
        let as_member = self.inner(Keyword::Or, items, |this| {
            this.unit.open.extend(output);
            let mut inner = Vec::new();
            this.quoted_member(term, parent, label, &mut inner);
            this.body(inner)
        });
        items.push(self.item(
            term.span,
            Clause::Or(vec![as_attribute, as_member]),
            output.into_iter().collect(),
        ));
    }
}
