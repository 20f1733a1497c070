//! What a file's terms state about the elements that are in the graph now. This changes nothing.

use super::conflict::Conflict;
use super::difference::data_terms;
use super::identities::hash;
use super::unwritten::Labels;
use crate::graph::{EdgeIdentity, Graph, Id, Kind};
use crate::program::{Env, LongAttribute, Written, check_name};
use crate::syntax::{Form, Keyword, Span, Term};
use crate::value::{Heap, Key, Map, Set, Word, deep};
use smol_str::SmolStr;

#[derive(Default)]
pub(super) struct Claims {
    pub elements: Set<Id>,
    /// A value that refers to an element which is not there is [`Word::NONE`].
    pub attributes: Map<(Id, Key), Word>,
    /// Each is a container and its member.
    pub memberships: Set<(Id, Id)>,
    /// The names that no node in memory has, alone and with a hash of each thing that is said of them.
    pub absent: Set<(Word, Option<u128>)>,
    /// The first attribute that is given two values.
    pub conflict: Option<Conflict>,
}

struct Reader<'a> {
    graph: &'a Graph,
    heap: &'a mut Heap,
    serials: &'a Labels,
    /// The terms of the labels that have not been looked up yet.
    labelled: Map<&'a SmolStr, &'a Term>,
    found: Map<&'a SmolStr, Option<Id>>,
    claims: &'a mut Claims,
}

impl Claims {
    /// Adds those of some terms, which have been [identified](super::identities::identify). `serials` tells
    /// which elements their unnamed vertices became.
    pub fn add(&mut self, terms: &[Term], serials: &Labels, graph: &Graph, heap: &mut Heap) {
        let labelled = data_terms(terms).filter_map(|term| Some((term.bind()?, term)));
        let mut reader = Reader {
            graph,
            heap,
            serials,
            labelled: labelled.collect(),
            found: Map::default(),
            claims: self,
        };
        for term in terms.iter().filter(|term| term.keyword().is_some()) {
            reader.element(term);
        }
    }
}

impl<'a> Reader<'a> {
    fn of_label(&mut self, label: &SmolStr) -> Option<Id> {
        if let Some((label, term)) = self.labelled.remove_entry(label) {
            let id = deep(|| self.find(term));
            self.found.insert(label, id);
        }
        *self.found.get(label)?
    }

    fn value(&mut self, term: &Term) -> Option<Word> {
        match &term.form {
            Form::Literal(literal) => self.graph.literal(self.heap, literal).ok(),
            Form::Variable(label) => self.of_label(label).map(|id| self.graph.value(id)),
            Form::Call(_, items) if term.is_list() => {
                let items: Option<Vec<Word>> =
                    deep(|| items.iter().map(|own| self.value(own)).collect());
                self.heap.list(&items?).ok()
            }
            _ => None,
        }
    }

    fn name(&mut self, term: &Term) -> Option<Word> {
        let value = self.value(term)?;
        check_name(value, &mut Env::new(self.graph, self.heap)).ok()
    }

    /// The node that a name or a label refers to. To name a node is to state it.
    fn node(&mut self, term: &Term) -> Option<Id> {
        if let Some(label) = term.variable() {
            return self.of_label(label);
        }
        let name = self.name(term)?;
        let id = self
            .graph
            .node(name)
            .filter(|&id| self.graph[id].kind() != Kind::Stub);
        match id {
            Some(id) => self.claims.elements.insert(id),
            None => self.claims.absent.insert((name, None)),
        };
        id
    }

    /// Notes that something is `said` of a name that no node in memory has.
    fn note_if_absent(&mut self, name: Option<&Term>, said: &Term) {
        if let Some(name) = name.and_then(|name| self.name(name)) {
            self.claims
                .absent
                .insert((name, Some(hash(&said.to_string()))));
        }
    }

    fn claim(&mut self, id: Id, key: Key, value: Option<Word>, span: Span) {
        let value = value.unwrap_or(Word::NONE);
        let earlier = self.claims.attributes.insert((id, key), value);
        let differs =
            |&own: &Word| own != Word::NONE && value != Word::NONE && !self.heap.same(own, value);
        if let Some(earlier) = earlier.filter(differs) {
            let values = [earlier, value];
            self.claims.conflict.get_or_insert(Conflict {
                id,
                key,
                values,
                span,
            });
        }
    }

    fn edge(&mut self, term: &Term, written: Written<'_>) -> Option<Id> {
        let [from, to] = written.ends.map(|end| self.node(end?));
        for (end, id) in written.ends.into_iter().zip([from, to]) {
            self.note_if_absent(end.filter(|_| id.is_none()), term);
        }
        let identity = EdgeIdentity {
            ends: [from?, to?],
            name: written
                .name
                .map_or(Some(Word::NONE), |own| self.name(own))?,
            key: written
                .key
                .map_or(Some(Word::NONE), |own| self.value(own))?,
            directed: match written.directed {
                Some(own) => self.value(own)?.as_bool()?,
                None => !written.positional_ends,
            },
        };
        let id = self.graph.find(self.heap, &identity)?;
        self.graph[id].alive.then_some(id)
    }

    /// The element that a term stands for.
    fn find(&mut self, term: &Term) -> Option<Id> {
        let head = term.keyword()?;
        if head == Keyword::Attribute {
            return self.node(LongAttribute::of(term).ok()?.key);
        }
        if !head.is_data() && !head.is_agent() {
            return None;
        }
        let written = Written::of(term).ok()?;
        match written.name {
            _ if head.is_edge() => self.edge(term, written),
            // Data of that name is not this agent, and may leave to make room for it.
            Some(name) if head.is_agent() => {
                let id = self.graph.node(self.name(name)?)?;
                self.graph[id].is_agent().then_some(id)
            }
            Some(name) => self.node(name),
            None => self
                .graph
                .living_with_serial(*self.serials.get(term.bind()?)?),
        }
    }

    /// The value of `Attribute(…)`.
    fn converted(&mut self, long: &LongAttribute<'_>) -> Option<Word> {
        let value = self.value(long.value)?;
        let env = &mut Env::new(self.graph, self.heap);
        long.conversion
            .map_or(Some(value), |conversion| conversion.apply(value, env).ok())
    }

    /// The key and the value of an argument that is an attribute.
    fn attribute(&mut self, argument: &Term) -> Option<(Key, Option<Word>)> {
        if let Some(key) = argument.key() {
            return Some((self.heap.key(key), self.value(argument)));
        }
        let long = LongAttribute::of(argument).ok()?;
        Some((self.heap.key(long.key.text()?), self.converted(&long)))
    }

    fn member(&mut self, term: &Term) -> Option<Id> {
        if term.keyword().is_some() {
            return deep(|| self.element(term));
        }
        // A bare name means an edge if no node has it.
        let name = term.literal().and_then(|_| self.name(term));
        let named = name.and_then(|name| self.graph.named(name).ok());
        named
            .filter(|&id| self.graph[id].is_edge())
            .or_else(|| self.node(term))
    }

    /// Adds the claims of one element's term, and gives the element.
    fn element(&mut self, term: &Term) -> Option<Id> {
        let id = self.find(term);
        self.claims.elements.extend(id);
        if term.is(Keyword::Attribute) {
            let value = self.converted(&LongAttribute::of(term).ok()?);
            let key = self.heap.key("value");
            self.claim(id?, key, value, term.span);
        }
        if !term.keyword().is_some_and(Keyword::is_data) {
            return id;
        }
        let written = Written::of(term).ok()?;
        let absent_name = written
            .name
            .filter(|_| id.is_none() && written.ends[0].is_none());
        for argument in written.contents() {
            self.note_if_absent(absent_name, argument);
            if argument.key().is_none() && !argument.is(Keyword::Attribute) {
                let member = self.member(argument);
                self.claims.memberships.extend(id.zip(member));
            } else if let Some((id, (key, value))) = id.zip(self.attribute(argument)) {
                self.claim(id, key, value, argument.span);
            }
        }
        id
    }
}
