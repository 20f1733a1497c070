//! Actions on definitions. They edit the elements and note what they touched; compiling waits for the commit.

use super::Engine;
use crate::graph::{Id, Kind, STATED};
use crate::program::{Part, Quoted, TermReader, TermWriter};
use crate::syntax::{Form, Keyword, Label, Literal, Location, Term};
use crate::value::{Fallible, Key, Map, Set, Word, fail};
use std::sync::Arc;

/// What the transaction in hand has done to agents.
#[derive(Clone, Default)]
pub(super) struct Edits {
    /// Agents whose definition may have changed, or that came or went.
    pub agents: Vec<Id>,
    /// Members of agents with a change somewhere under them.
    pub members: Set<Id>,
    /// The text that a load has just written an agent's attributes, or a member, from. It has the spans.
    pub loaded: Map<Id, Arc<Term>>,
    /// Agents that were started or stopped.
    pub moved: Vec<Id>,
    /// Agents that have come from storage, with their past.
    pub returned: Map<Id, crate::store::AgentRecord>,
    /// Of the first action that made an edit.
    pub last_place: Option<Location>,
}

impl Edits {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.agents.is_empty() && self.moved.is_empty()
    }
}

impl Engine {
    fn term_writer(&mut self) -> TermWriter<'_> {
        TermWriter { graph: &mut self.graph, heap: &mut self.heap }
    }

    pub(super) fn term_reader(&self) -> TermReader<'_> {
        TermReader { graph: &self.graph, heap: &self.heap }
    }

    /// Notes a change to an agent or to a term in one.
    fn note_edit(&mut self, id: Id) {
        let mut chain = vec![id];
        chain.extend(self.graph.ancestors(id, false).take_while(|_| self.graph[id].term));
        let edits = &mut self.pending.edits;
        edits.agents.extend(chain.pop().filter(|agent| edits.agents.last() != Some(agent)));
        let changed = chain.pop().unwrap_or(id);
        edits.members.insert(changed);
        edits.loaded.remove(&changed);
    }

    pub(super) fn set_active(&mut self, agent: Id, active: bool) -> Fallible<()> {
        if !self.graph[agent].is_agent() {
            // Data is in D already, which is all that STOP asks for.
            return if active {
                fail!("only an agent can be started, and {} is none", self.describe(agent))
            } else {
                Ok(())
            };
        }
        let flag = if active { Word::TRUE } else { Word::NONE };
        if self.graph.set(agent, Key::ACTIVE, flag, STATED) != flag {
            self.pending.edits.moved.push(agent);
        }
        Ok(())
    }

    /// Makes or replaces an agent from a normalised definition. Parts that have not changed keep their elements.
    pub(super) fn write_agent(&mut self, term: Term, home: Option<Id>, from_load: bool) -> Fallible<Id> {
        let kind = term.keyword().and_then(Kind::of).unwrap_or(Kind::Agent);
        let Some(name) = term.argument("Name").and_then(Term::literal) else {
            fail!("an agent needs a name: `Name=…`")
        };
        let id = self.graph.literal(&mut self.heap, name).and_then(|name| self.reserve_node(name))?;
        if !self.graph[id].alive {
            self.check_not_stored(self.graph[id].name)?;
            self.graph.create(id, kind, STATED);
        } else if !self.graph[id].is_agent() {
            fail!("the name {} is taken by data", self.describe(id));
        }
        self.graph.reshape(id, kind, STATED);
        let old_keys: Vec<Key> = self.graph[id].visible().map(|attribute| attribute.key).collect();
        for key in old_keys {
            self.graph.set(id, key, Word::NONE, STATED);
        }
        self.term_writer().write_attributes(id, &term)?;
        if let Some(home) = home {
            self.graph.set(id, Key::HOME, self.graph.value(home), STATED);
        }
        self.set_active(id, term.argument("Active").and_then(Term::literal) != Some(&Literal::Bool(false)))?;
        self.note_edit(id);

        let Term { span, form: Form::Call(head, arguments), .. } = term else { return Ok(id) };
        let (attributes, parts): (Vec<Term>, Vec<Term>) =
            arguments.into_iter().partition(|argument| argument.as_attribute().is_some());
        self.write_members(id, parts, from_load)?;
        if from_load {
            self.pending
                .edits
                .loaded
                .insert(id, Arc::new(Term { span, label: Label::None, form: Form::Call(head, attributes) }));
        }
        Ok(id)
    }

    fn write_members(&mut self, agent: Id, parts: Vec<Term>, from_load: bool) -> Fallible<()> {
        let name = |term: &Term| term.argument("Name").map(Term::to_string);
        let mut old: Map<Option<String>, Vec<(Id, Term)>> = Map::default();
        let mut unused: Vec<Id> = self.graph.members(agent).map(|link| link.member).collect();
        for &member in &unused {
            if let Ok(term) = self.term_reader().read(member) {
                old.entry(name(&term)).or_default().push((member, term));
            }
        }
        let mut kept = Set::default();
        for (position, part) in parts.into_iter().enumerate() {
            let twins = if old.is_empty() { None } else { old.get_mut(&name(&part)) };
            let twin =
                twins.and_then(|twins| twins.iter().position(|twin| twin.1 == part).map(|at| twins.swap_remove(at).0));
            let member = twin.map_or_else(|| self.term_writer().write(&part), Ok)?;
            kept.extend(twin);
            self.graph.set(member, Key::POS, Word::count(position as u32), STATED);
            self.graph.include(agent, member, STATED);
            if from_load {
                self.pending.edits.loaded.insert(member, Arc::new(part));
            }
        }
        unused.retain(|member| !kept.contains(member));
        unused.into_iter().for_each(|member| self.term_writer().remove(member));
        self.term_writer().renumber(agent);
        Ok(())
    }

    pub(super) fn add_quoted_agent(&mut self, home: Option<Id>, quoted: &Quoted, frame: &mut [Word]) -> Fallible<Id> {
        let term = self.term_reader().splice(quoted, frame)?;
        if !term.keyword().is_some_and(Keyword::is_agent) {
            fail!("only an agent can stand on its own; put any other term in one with `Include` or `Replace`");
        }
        let id = self.write_agent(term, home, false)?;
        quoted.bind.into_iter().for_each(|slot| frame[slot as usize] = self.graph.value(id));
        Ok(id)
    }

    /// Puts a term under `parent`: as a member, or if it is `key=literal` as an attribute.
    fn put_under(&mut self, parent: Id, term: &Term, position: Word) -> Fallible<Option<Id>> {
        if let Some((key, literal)) = term.as_attribute() {
            let (key, value) = (self.heap.key(key), self.graph.literal(&mut self.heap, literal)?);
            return self.edit_term(parent, key, value).map(|()| None);
        }
        if self.graph[parent].get(Key::HEAD) == Word::NONE {
            fail!("a literal or a variable has no arguments");
        }
        let id = self.term_writer().write(term)?;
        self.graph.set(id, Key::POS, position, STATED);
        self.graph.include(parent, id, STATED);
        self.note_edit(id);
        Ok(Some(id))
    }

    pub(super) fn include_term(&mut self, parent: Id, part: &Part, frame: &mut [Word]) -> Fallible<()> {
        let (term, bind) = match part {
            Part::Quoted(quoted) => (self.term_reader().splice(quoted, frame)?, quoted.bind),
            Part::Existing(target) => match self.existing(target, frame)? {
                id if self.graph.link(parent, id).is_some() => return Ok(()),
                id if self.graph[id].term => (self.term_reader().read(id)?, None),
                data => return self.check_membership(parent, data),
            },
            Part::New(_) => fail!(
                "{} is {}, which holds only terms; write them in `Quote(…)`",
                self.describe(parent),
                self.nature(parent)
            ),
        };
        let ungrouped = term.is(Keyword::Rules) && self.graph[parent].is_agent();
        for term in if ungrouped { term.arguments() } else { std::slice::from_ref(&term) } {
            let id = self.put_under(parent, term, Word::NONE)?;
            bind.into_iter().for_each(|slot| frame[slot as usize] = self.graph.value(id.unwrap_or(parent)));
        }
        self.term_writer().renumber(parent);
        Ok(())
    }

    pub(super) fn replace_term(&mut self, old: Id, quoted: &Quoted, frame: &mut [Word]) -> Fallible<()> {
        let mut term = self.term_reader().splice(quoted, frame)?;
        if self.graph[old].is_agent() && term.keyword().is_some_and(Keyword::is_agent) {
            if self.write_agent(term, None, false)? != old {
                self.remove_definition(old);
            }
            return Ok(());
        }
        let Some(parent) = self.graph.parent_term(old).filter(|_| self.graph[old].term) else {
            fail!(
                "{} is {}; `Replace` swaps a term for a term, or an agent for an agent",
                self.describe(old),
                self.nature(old)
            );
        };
        // The new term takes the old one's place, and so its `key=` or `$x =`, unless it brings its own.
        if term.label == Label::None {
            term.label = self.term_reader().read_attributes(old)?.label;
        }
        let place = [Key::POS, Key::ARGUMENT].map(|key| self.graph[old].get(key));
        self.note_edit(old);
        self.term_writer().remove(old);
        match self.put_under(parent, &term, place[0])? {
            Some(new) if term.key().is_none() && place[1] != Word::NONE => {
                self.graph.set(new, Key::ARGUMENT, place[1], STATED);
            }
            _ => self.term_writer().renumber(parent),
        }
        Ok(())
    }

    /// `Set` or, with [`Word::NONE`], `Unset` on a term or an agent.
    pub(super) fn edit_term(&mut self, id: Id, key: Key, value: Word) -> Fallible<()> {
        let head = self.heap.as_str(self.graph[id].get(Key::HEAD)).and_then(Keyword::parse);
        let reserved = head.and_then(|head| head.reserved(self.heap.key_text(key)));
        let key = reserved.map_or(key, |spelling| self.heap.key(spelling));
        if self.graph[id].get(key) == value {
            return Ok(());
        } else if self.graph[id].is_agent() && (reserved == Some("Name") || key <= Key::BIND) {
            fail!("`{}` is part of an agent's identity and cannot change", self.heap.key_text(key));
        } else if self.heap.has_handle(value) {
            fail!("a handle cannot be part of a definition");
        }
        self.graph.set(id, key, value, STATED);
        self.note_edit(id);
        if let Some(parent) = self.graph.parent_term(id).filter(|_| key == Key::POS || key == Key::KEY) {
            self.term_writer().renumber(parent);
        }
        Ok(())
    }

    /// Removes an agent or a term, with all under it.
    pub(super) fn remove_definition(&mut self, id: Id) {
        self.note_edit(id);
        let parent = self.graph.parent_term(id).filter(|_| self.graph[id].term);
        self.term_writer().remove(id);
        parent.into_iter().for_each(|parent| self.term_writer().renumber(parent));
    }
}
