//! Which kinds of fact a `Derive` rule reads and writes, as far as its text shows.
//!
//! Datalog sorts facts into *predicates*, and finds recursion by following the rules from one
//! predicate to the next. Here a predicate is an attribute's key, an edge's label, or one of a few
//! kinds of fact that have neither. A footprint may name a predicate that the rule never touches,
//! but it never leaves one out.

use super::{
    Assignment, Atom, DerivedEffect, Expr, Field, Identity, Item, Kinds, Part, Place, Rule, Target,
    Template,
};
use crate::graph::{Change, Graph, Kind};
use crate::value::{Heap, Key, Word, deep};

/// A kind of fact. `None` stands for every label or key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Predicate {
    /// That a node exists.
    Node,
    /// That an edge with this label exists. An edge with no label has [`Word::NONE`].
    Edge(Option<Word>),
    Attribute(Option<Key>),
    /// That an element is of a later kind than is stated.
    Promotion,
    Membership,
}

impl Predicate {
    /// The predicate that stands for every label or every key, if this one is of such a family.
    pub fn family(self) -> Option<Self> {
        match self {
            Self::Edge(_) => Some(Self::Edge(None)),
            Self::Attribute(_) => Some(Self::Attribute(None)),
            _ => None,
        }
    }

    /// Adds the kinds of fact that an entry of the graph's log may have changed.
    pub fn add_changed(
        change: &Change,
        graph: &Graph,
        heap: &Heap,
        changed: &mut impl Extend<Self>,
    ) {
        match *change {
            Change::Created(id) | Change::Removed { id, .. } | Change::Reshaped { id, .. } => {
                let element = &graph[id];
                let own = if element.is_edge() {
                    Self::Edge(Some(heap.canonical(element.name)))
                } else {
                    Self::Node
                };
                changed.extend([own, Self::Promotion]);
                // The attributes of a new element are not in the log.
                changed.extend(
                    element
                        .visible()
                        .map(|attribute| Self::Attribute(Some(attribute.key))),
                );
            }
            Change::Attribute {
                key: Key::PROMOTED, ..
            } => changed.extend([Self::Promotion]),
            Change::Attribute {
                id,
                key: Key::IDENTITY,
                ..
            } => {
                changed.extend([Self::Edge(Some(heap.canonical(graph[id].name)))]);
            }
            Change::Attribute { key, .. } => changed.extend([Self::Attribute(Some(key))]),
            Change::Linked { .. } | Change::Unlinked { .. } | Change::LinkRank { .. } => {
                changed.extend([Self::Membership])
            }
        }
    }

    /// Whether some fact belongs to both predicates.
    pub fn overlaps(self, other: Self) -> bool {
        self == other || self.family() == Some(other) || other.family() == Some(self)
    }
}

/// All that the order of derivation needs to know of a rule. Rules that differ only in their values
/// share one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Footprint {
    /// The predicates that each atom of the condition reads, by the atom's index.
    pub reads: Vec<Vec<Predicate>>,
    /// The predicates that the actions write, sorted and without repeats.
    pub writes: Vec<Predicate>,
    /// The elements that must exist before its other facts can be written, unless its condition has
    /// shown them.
    pub presumes: Vec<Predicate>,
}

impl Footprint {
    pub fn of(rule: &Rule, heap: &Heap) -> Self {
        let mut reads = vec![Vec::new(); rule.condition.atoms];
        for atom in rule.condition.body.walk().filter_map(Item::atom) {
            reads[atom.index] = read_by(atom);
        }
        let mut head = Head {
            rule,
            heap,
            footprint: Self {
                reads,
                ..Self::default()
            },
        };
        for effect in rule.derived_effects() {
            head.effect(effect);
        }
        let mut footprint = head.footprint;
        for predicates in [&mut footprint.writes, &mut footprint.presumes] {
            predicates.sort_unstable();
            predicates.dedup();
        }
        footprint
    }
}

/// Lists the predicates whose facts can change what the atom matches.
fn read_by(atom: &Atom) -> Vec<Predicate> {
    let pattern = &atom.pattern;
    let mut read = Vec::new();
    // No rule derives the notices of the clock.
    if pattern.kinds == Kinds::STUBS {
        return read;
    }
    for field in pattern.fields() {
        match field {
            Field::Attribute(key) if !key.is_hidden() => read.push(Predicate::Attribute(Some(key))),
            Field::AnyKey | Field::AnyValue => read.push(Predicate::Attribute(None)),
            _ => {}
        }
    }
    if !pattern.kinds.contains(Kind::Vertex) && !pattern.kinds.contains(Kind::Edge) {
        read.push(Predicate::Promotion);
    }
    // An attribute or a promotion comes after its element, so a pattern that needs one need not
    // wait for both.
    if read.is_empty()
        || pattern
            .fields()
            .any(|field| field == Field::Attribute(Key::IDENTITY))
    {
        if pattern.kinds.contains(Kind::Vertex) {
            read.push(Predicate::Node);
        }
        if pattern.kinds.has_edges() {
            read.push(Predicate::Edge(pattern.tested(Field::Name)));
        }
    }
    read.extend(
        pattern
            .defaults()
            .map(|(key, _)| Predicate::Attribute(Some(key))),
    );
    if atom.place != Place::Anywhere {
        read.push(Predicate::Membership);
    }
    read
}

/// A walk over a rule's actions that lists what they write.
struct Head<'a> {
    rule: &'a Rule,
    heap: &'a Heap,
    footprint: Footprint,
}

impl Head<'_> {
    fn effect(&mut self, effect: DerivedEffect<'_>) {
        match effect {
            DerivedEffect::Bind(..) => {}
            DerivedEffect::Set(target, assignments) => {
                self.presume(target);
                self.attributes(assignments);
            }
            DerivedEffect::Include(container, parts) => {
                self.presume(container);
                self.members(parts);
            }
            DerivedEffect::Add(Some(container), parts) => {
                self.mention(container);
                self.members(parts);
            }
            DerivedEffect::Add(None, parts) => self.parts(parts),
        }
    }

    /// Notes a target that must exist already.
    fn presume(&mut self, target: &Target) {
        if !self.rule.shows_to_exist(target) {
            self.footprint.presumes.push(Predicate::Node);
        }
    }

    /// Notes a target that is made a vertex if it does not exist.
    fn mention(&mut self, target: &Target) {
        if !self.rule.shows_to_exist(target) {
            self.element(Predicate::Node);
        }
    }

    /// Notes an element that the rule makes, and that its other facts therefore wait for.
    fn element(&mut self, predicate: Predicate) {
        self.footprint.writes.push(predicate);
        self.footprint.presumes.push(predicate);
    }

    fn attributes(&mut self, assignments: &[Assignment]) {
        for assignment in assignments {
            let key = assignment.key.as_const().and_then(Word::as_text).map(Key);
            self.footprint.writes.push(Predicate::Attribute(key));
        }
    }

    /// Notes parts that are put into a container, which may promote it.
    fn members(&mut self, parts: &[Part]) {
        if !parts.is_empty() {
            self.footprint
                .writes
                .extend([Predicate::Membership, Predicate::Promotion]);
        }
        self.parts(parts);
    }

    fn parts(&mut self, parts: &[Part]) {
        for part in parts {
            match part {
                Part::New(template) => deep(|| self.template(template)),
                Part::Existing(target) => self.mention(target),
                Part::Quoted(_) => {}
            }
        }
    }

    fn template(&mut self, template: &Template) {
        match &template.identity {
            Identity::Unnamed(_) | Identity::Named(_) => self.element(Predicate::Node),
            Identity::Existing(slot) => self.mention(&Target::Value(Expr::Slot(*slot))),
            Identity::Edge(label, edge) => {
                let label = label.as_ref().map_or(Some(Word::NONE), Expr::as_const);
                self.element(Predicate::Edge(
                    label.map(|label| self.heap.canonical(label)),
                ));
                if edge.known_ends.contains(&false) {
                    self.element(Predicate::Node);
                }
            }
        }
        if !matches!(template.kind, Kind::Vertex | Kind::Edge) {
            self.footprint.writes.push(Predicate::Promotion);
        }
        self.attributes(&template.attributes);
        self.members(&template.members);
    }
}
