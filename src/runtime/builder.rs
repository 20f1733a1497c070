//! Data and transactions built in Rust, with no text in between.

use super::query::set_parameter;
use crate::syntax::{Keyword, Source, Term};
use crate::value::{Value, nfc};
use smol_str::SmolStr;

fn term(value: impl Into<Value>) -> Term {
    Term::value(&value.into())
}

/// The long form takes any key.
fn attribute(key: &str, value: impl Into<Value>) -> Term {
    Term::call(Keyword::Attribute, vec![term(nfc(key).as_ref()), term(value)])
}

/// An element to write. Writing one that exists adds to it.
///
/// ```
/// use metarete::Element;
///
/// let line = Element::metavertex().named("line1")
///     .with(Element::vertex().named("s1").set("temp", 71))
///     .with(Element::edge("s1", "s2").named("feeds"));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Element {
    head: Keyword,
    arguments: Vec<Term>,
}

impl Element {
    fn new(head: Keyword) -> Self {
        Self { head, arguments: Vec::new() }
    }

    fn push(mut self, argument: Term) -> Self {
        self.arguments.push(argument);
        self
    }

    /// A vertex. Without a name, it is new each time it is written.
    pub fn vertex() -> Self {
        Self::new(Keyword::Vertex)
    }

    /// A metavertex.
    pub fn metavertex() -> Self {
        Self::new(Keyword::Metavertex)
    }

    /// A metagraph.
    pub fn metagraph() -> Self {
        Self::new(Keyword::Metagraph)
    }

    /// A directed edge between two names or handles. Given a member, it becomes a metaedge.
    pub fn edge(from: impl Into<Value>, to: impl Into<Value>) -> Self {
        Self::new(Keyword::Edge).push(term(from).keyed("vS")).push(term(to).keyed("vE"))
    }

    /// An undirected edge.
    pub fn undirected_edge(one: impl Into<Value>, other: impl Into<Value>) -> Self {
        Self::edge(one, other).push(term(false).keyed("eo"))
    }

    /// Gives it a name: text or an integer.
    pub fn named(self, name: impl Into<Value>) -> Self {
        self.push(term(name).keyed("Name"))
    }

    /// Tells an edge from those parallel to it.
    pub fn key(self, key: impl Into<Value>) -> Self {
        self.push(term(key).keyed("Key"))
    }

    /// Gives it an attribute.
    pub fn set(self, key: &str, value: impl Into<Value>) -> Self {
        self.push(attribute(key, value))
    }

    /// Writes another element as its member.
    pub fn with(self, member: Element) -> Self {
        self.push(member.into_term())
    }

    /// Makes the element with this name or handle its member.
    pub fn with_existing(self, member: impl Into<Value>) -> Self {
        self.push(term(member))
    }

    fn into_term(self) -> Term {
        Term::call(self.head, self.arguments)
    }
}

/// One transaction: all of it happens, or none.
///
/// Text goes first, its data and agents before its `Do`s; then the other steps, in order.
/// Elements are given by name or by handle.
///
/// ```
/// use metarete::{Element, Update, Workspace};
///
/// let mut workspace = Workspace::new();
/// workspace.apply(Update::new().add(Element::vertex().named("s1")).set("s1", "temp", 96))?;
/// workspace.apply(Update::text("Do(Set($sensor, note=$note))").parameter("sensor", "s1").parameter("note", "a)\""))?;
/// assert_eq!(workspace.attribute("s1", "note"), Some("a)\"".into()));
/// # Ok::<(), metarete::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Update {
    pub(super) sources: Vec<Source>,
    pub(super) actions: Vec<Term>,
    pub(super) parameters: Vec<(SmolStr, Value)>,
}

impl Update {
    /// A transaction that does nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// `.mg` text: data, agents and `Do`s.
    pub fn text(text: impl Into<String>) -> Self {
        Source::new("update", text).into()
    }

    /// Gives `$name` a value in the text's data and `Do`s. It is always a value, so a user's text needs no quoting.
    pub fn parameter(mut self, name: &str, value: impl Into<Value>) -> Self {
        set_parameter(&mut self.parameters, name, value.into());
        self
    }

    fn then(mut self, head: Keyword, arguments: Vec<Term>) -> Self {
        self.actions.push(Term::call(head, arguments));
        self
    }

    /// Writes an element.
    #[allow(clippy::should_implement_trait)]
    pub fn add(self, element: Element) -> Self {
        self.then(Keyword::Add, vec![element.into_term()])
    }

    /// Sets an attribute of an element that exists.
    pub fn set(self, element: impl Into<Value>, key: &str, value: impl Into<Value>) -> Self {
        self.then(Keyword::Set, vec![term(element), attribute(key, value)])
    }

    /// Takes a stated attribute away.
    pub fn unset(self, element: impl Into<Value>, key: &str) -> Self {
        self.then(Keyword::Unset, vec![term(element), term(key)])
    }

    /// Removes an element and the edges at it. Its members stay.
    pub fn remove(self, element: impl Into<Value>) -> Self {
        self.then(Keyword::Remove, vec![term(element)])
    }

    /// Removes an element, and the members that are then in no container.
    pub fn remove_deep(self, element: impl Into<Value>) -> Self {
        self.then(Keyword::Remove, vec![term(element), term(true).keyed("Deep")])
    }

    /// Makes one element a member of another.
    pub fn include(self, container: impl Into<Value>, member: impl Into<Value>) -> Self {
        self.then(Keyword::Include, vec![term(container), term(member)])
    }

    /// Takes a member out of a container.
    pub fn exclude(self, container: impl Into<Value>, member: impl Into<Value>) -> Self {
        self.then(Keyword::Exclude, vec![term(container), term(member)])
    }

    /// Calls a function agent with its own input and output.
    pub fn call(self, function: impl Into<Value>) -> Self {
        self.call_with(function, None, None)
    }

    /// Calls a function agent with another input, another output, or both.
    pub fn call_with(self, function: impl Into<Value>, input: Option<Value>, output: Option<Value>) -> Self {
        let ends = [input.map(|input| term(input).keyed("Input")), output.map(|output| term(output).keyed("Output"))];
        self.then(Keyword::Call, std::iter::once(term(function)).chain(ends.into_iter().flatten()).collect())
    }

    /// Starts an agent.
    pub fn start(self, agent: impl Into<Value>) -> Self {
        self.then(Keyword::Start, vec![term(agent)])
    }

    /// Moves a named node to passive storage.
    pub fn save(self, name: impl Into<Value>) -> Self {
        self.then(Keyword::Save, vec![term(name)])
    }

    /// Brings a node back from passive storage.
    pub fn load(self, name: impl Into<Value>) -> Self {
        self.then(Keyword::Load, vec![term(name)])
    }

    /// Stops an agent.
    pub fn stop(self, agent: impl Into<Value>) -> Self {
        self.then(Keyword::Stop, vec![term(agent)])
    }
}

impl From<Source> for Update {
    fn from(source: Source) -> Self {
        Self { sources: vec![source], ..Self::default() }
    }
}

impl From<&str> for Update {
    fn from(text: &str) -> Self {
        Self::text(text)
    }
}

impl From<Element> for Update {
    fn from(element: Element) -> Self {
        Self::new().add(element)
    }
}
