//! A [`Document`] as statements, checked so that no two of its elements become one.

use super::document::{Document, Item, VERSION};
use super::{Flaw, Reading};
use crate::syntax::{ElementReader, Form, Head, Label, Operator, Parser, Passage, Span, Term};
use crate::value::{Map, Set, Shape, Value, deep, nfc};
use smol_str::{SmolStr, format_smolstr};

/// The statements in a piece.
const PIECE: usize = 512;

/// A document's elements, each with the bytes of the line that it was read from.
pub(super) struct Statements {
    terms: Vec<Term>,
    has_agents: bool,
}

impl ElementReader for Statements {
    fn pieces(&self) -> usize {
        self.terms.len().div_ceil(PIECE)
    }

    fn has_agents(&self) -> bool {
        self.has_agents
    }

    fn read(&self, _: &str, piece: usize, base: usize, passage: &mut Passage) {
        for statement in self.terms[piece * PIECE..].iter().take(PIECE) {
            let Span { start, end } = statement.span;
            let mut term = statement.clone();
            term.set_spans(Span::new(base + start as usize, base + end as usize));
            passage.add_term(term);
        }
    }
}

struct Writer<'a> {
    items: &'a [Item],
    places: Map<u64, usize>,
    /// The ids that something refers to. Those that are not named nodes get a label.
    labelled: Set<u64>,
}

fn label(id: u64) -> SmolStr {
    format_smolstr!("e{id}")
}

/// A value as a term, in which a handle is a label.
fn literal(value: &Value) -> Term {
    match value.shape() {
        Shape::Handle(handle) => Term::new(Form::Variable(label(handle.serial))),
        Shape::List(items) => {
            let items = deep(|| items.iter().map(literal).collect());
            Term::new(Form::Call(Head::Operator(Operator::List), items))
        }
        _ => Term::value(value),
    }
}

fn flaw(item: &Item, what: impl std::fmt::Display) -> Flaw {
    let subject = match &item.name {
        Some(name) => format!("`{name}`"),
        None if item.line == 0 => format!("the element with id {}", item.id),
        None => "this element".into(),
    };
    Flaw::on_line(item.line, 1, format!("{subject} {what}"))
}

/// A text that tells a value from all others, as the engine compares them.
fn identity(value: &Value) -> String {
    match value.shape() {
        Shape::Scalar(scalar) => scalar.canonical().literal().to_string(),
        Shape::List(items) => {
            let items: Vec<String> = deep(|| items.iter().map(identity).collect());
            format!("[{}]", items.join(","))
        }
        Shape::Text(text) => format!("{:?}", nfc(text)),
        Shape::Handle(handle) => format!("${}", handle.serial),
        Shape::None => String::new(),
    }
}

/// All that the engine tells edges apart by. The name and the key are their [`identity`].
#[derive(PartialEq, Eq, Hash)]
struct EdgeIdentity {
    name: Option<String>,
    ends: [u64; 2],
    directed: bool,
    key: Option<String>,
}

/// The key to write an item with. Edges that nothing tells apart would be one, so each repeat gets
/// a number for its key. `edges` has the last number that was given to a repeat of each edge.
fn distinct_key(item: &Item, edges: &mut Map<EdgeIdentity, i64>) -> Option<Value> {
    let mut key = item.key.clone();
    let Some(mut ends) = item.ends() else {
        return key;
    };
    let directed = item.directed != Some(false);
    if !directed {
        ends.sort_unstable();
    }
    let with = |key: &Option<Value>| EdgeIdentity {
        name: item.name.as_ref().map(identity),
        ends,
        directed,
        key: key.as_ref().map(identity),
    };
    while edges.contains_key(&with(&key)) {
        key = edges.get_mut(&with(&item.key)).map(|repeats: &mut i64| {
            *repeats += 1;
            Value::Int(*repeats)
        });
    }
    edges.insert(with(&key), 1);
    key
}

impl<'a> Writer<'a> {
    fn item(&self, id: u64, holder: &Item) -> Reading<&'a Item> {
        let missing = || {
            flaw(
                holder,
                format_args!("refers to the id {id}, which no element has"),
            )
        };
        self.places
            .get(&id)
            .map(|&at| &self.items[at])
            .ok_or_else(missing)
    }

    /// A value as a term. A reference is the name of its node, or else a label.
    fn value(&self, value: &Value, holder: &Item) -> Reading<Term> {
        let Value::Handle(handle) = value else {
            return Ok(literal(value));
        };
        let name = self.item(handle.serial, holder)?.node_name();
        Ok(literal(name.unwrap_or(value)))
    }

    /// An agent's definition, which must be nothing but that one agent.
    fn agent(&self, item: &Item) -> Reading<Term> {
        let mut parser = Parser::new(item.definition.as_deref().unwrap_or_default(), 1);
        let terms: Vec<Term> = parser.by_ref().collect();
        let name = |term: &Term| Some(term.argument("Name")?.literal()?.to_value());
        let is_it = |term: &Term| {
            term.is(item.kind.keyword()) && name(term) == item.name && term.bind().is_none()
        };
        match &terms[..] {
            [term]
                if is_it(term)
                    && parser.finish().is_empty()
                    && item.members.len() + item.attributes.len() == 0 =>
            {
                Ok(term.clone())
            }
            _ => Err(flaw(
                item,
                "needs a `definition` that is one agent of that name and kind, and nothing else",
            )),
        }
    }

    fn element(&self, item: &Item, key: Option<&Value>) -> Reading<Term> {
        let head = item.kind.keyword();
        let mut arguments = Vec::new();
        let [from, to] = [item.from, item.to].map(|end| end.map(super::document::reference));
        let undirected = (item.directed == Some(false)).then_some(&Value::Bool(false));
        for (role, value) in [
            ("Name", item.name.as_ref()),
            ("vS", from.as_ref()),
            ("vE", to.as_ref()),
            ("eo", undirected),
            ("Key", key),
        ] {
            if let Some(value) = value {
                arguments.push(self.value(value, item)?.keyed(role));
            }
        }
        for (key, value) in &item.attributes {
            arguments.push(Term::attribute(head, &nfc(key), self.value(value, item)?));
        }
        let mut seen = Set::default();
        for &id in item.members.iter().filter(|&&id| seen.insert(id)) {
            let member = self.item(id, item)?;
            if member.kind.is_agent() && member.home == Some(item.id) {
                arguments.push(self.agent(member)?);
            } else {
                arguments.push(self.value(&super::document::reference(id), item)?);
            }
        }
        arguments.shrink_to_fit();
        let mut term = Term::call(head, arguments);
        if self.labelled.contains(&item.id) && item.node_name().is_none() {
            term.label = Label::Bind(label(item.id));
        }
        Ok(term)
    }

    /// Fails unless the item, which is at the place `at`, has its own id and fields that fit its
    /// kind.
    fn check(&self, at: usize, item: &Item) -> Reading<()> {
        let has_ends = [item.from, item.to].map(|end| end.is_some());
        if self.places[&item.id] != at {
            Err(flaw(
                item,
                format_args!("has the id {}, which another has too", item.id),
            ))
        } else if has_ends != [item.kind.is_edge(); 2]
            || (!item.kind.is_edge() && (item.key.is_some() || item.directed.is_some()))
        {
            Err(flaw(
                item,
                "does not fit its kind: an edge has `from` and `to`, and nothing else has \
                 them, a key or a direction",
            ))
        } else if item.kind == crate::graph::Kind::Stub
            || (!item.kind.is_agent() && item.definition.is_some())
        {
            Err(flaw(item, "has the wrong kind"))
        } else if item
            .home
            .map(|home| self.item(home, item))
            .transpose()?
            .is_some_and(|home| !home.members.contains(&item.id) || !item.kind.is_agent())
        {
            Err(flaw(item, "has a `home`, but is not an agent in it"))
        } else {
            Ok(())
        }
    }
}

impl Document {
    /// `text` is what the document was read from.
    pub(super) fn to_statements(&self, text: &str) -> Reading<Statements> {
        if self.metarete > VERSION {
            return Err(Flaw::at(
                0,
                format!(
                    "this document has version {}, from a newer release",
                    self.metarete
                ),
            ));
        }
        let targets = |item: &'_ Item| {
            item.members
                .iter()
                .copied()
                .chain(item.from)
                .chain(item.to)
                .chain(item.held())
                .collect::<Vec<_>>()
        };
        let labelled = self.elements.iter().flat_map(targets).collect();
        let writer = Writer {
            items: &self.elements,
            places: self.places(),
            labelled,
        };
        let mut names = Set::default();
        let mut edges = Map::default();
        let mut statements = Vec::new();
        let breaks = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1);
        let line_starts: Vec<usize> = std::iter::once(0)
            .chain(breaks)
            .chain([text.len()])
            .collect();
        for (at, item) in self.elements.iter().enumerate() {
            writer.check(at, item)?;
            if item
                .node_name()
                .is_some_and(|name| !names.insert(identity(name)))
            {
                return Err(flaw(item, "is the name of two elements"));
            }
            let key = distinct_key(item, &mut edges);
            let mut term = match (item.kind.is_agent(), item.home) {
                (false, _) => writer.element(item, key.as_ref())?,
                (true, None) => writer.agent(item)?,
                // An agent that has a home is written inside that.
                (true, Some(_)) => continue,
            };
            term.span = match line_starts.get(item.line.wrapping_sub(1)..) {
                Some(&[start, end, ..]) => Span::new(start, end),
                _ => Span::default(),
            };
            statements.push(term);
        }
        Ok(Statements {
            terms: statements,
            has_agents: self.elements.iter().any(|item| item.kind.is_agent()),
        })
    }
}
