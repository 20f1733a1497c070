//! What a rule may derive, as far as its text shows, and which inputs that can change.
//!
//! The engine's [`Footprint`](crate::program::Footprint) answers a like question, but more
//! coarsely: it does not keep which elements an attribute is for, nor the names that a rule
//! presumes.

use super::cell::Cell;
use super::evaluator::Evaluator;
use super::source::{Feature, Source};
use crate::graph::Kind;
use crate::program::{
    Assignment, Atom, DerivedEffect, Expr, Field, Identity, Part, Rule, Slot, Target, Template,
};

/// Whether a pattern for any node or any attribute counts as reading what a rule derives.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wildcards {
    Counted,
    Ignored,
}

/// The elements that a derived fact may be about.
#[derive(Clone, PartialEq)]
enum About {
    Node,
    /// An edge, with its label unless that is computed.
    Edge(Option<Cell>),
    Anything,
}

/// A kind of fact that a rule may derive.
#[derive(PartialEq)]
enum Write {
    Exists(About),
    Kind,
    /// An attribute, with its key unless that is computed.
    Attribute(About, Option<Cell>),
    Member,
}

/// What one rule may derive, and what its actions need in order to.
#[derive(Default)]
pub(super) struct Writes {
    all: Vec<Write>,
    /// Those of the condition's slots that the actions read.
    pub slots: Vec<Slot>,
    /// The nodes that it gives attributes or members, though nothing shows that they exist: a bare
    /// name, or `None` for a value.
    pub presumed: Vec<Option<Cell>>,
}

/// A walk over a rule's actions that fills in its [`Writes`].
struct Walk<'a> {
    rule: &'a Rule,
    evaluator: &'a Evaluator,
    writes: Writes,
    /// The slots that hold an element which exists.
    existing: Vec<Slot>,
}

/// Lists the slots that the rule's patterns bind to an element which exists.
fn existing(rule: &Rule) -> Vec<Slot> {
    let of_atom = |atom: &std::sync::Arc<Atom>| {
        let is_element = |field: Field| {
            matches!(field, Field::From | Field::To)
                || (field == Field::Name && !atom.pattern.kinds.has_edges())
        };
        let columns = atom
            .pattern
            .columns
            .iter()
            .zip(&atom.columns)
            .filter(|&(&field, _)| is_element(field));
        columns
            .map(|(_, &slot)| slot)
            .chain([atom.element])
            .chain(atom.place.slot())
            .collect::<Vec<_>>()
    };
    rule.condition.body.atoms().flat_map(of_atom).collect()
}

impl Walk<'_> {
    /// Notes what the expression reads, and gives its value if that is fixed.
    fn read(&mut self, expr: &Expr) -> Option<Cell> {
        self.writes.slots.extend(expr.slots());
        if let Expr::Const(word) = expr {
            Some(self.evaluator.constant(*word))
        } else {
            None
        }
    }

    fn target(&mut self, target: &Target) -> About {
        let Target::Value(value) = target else {
            return About::Node;
        };
        self.read(value);
        About::Anything
    }

    fn exists(&self, value: &Expr) -> bool {
        value
            .as_slot()
            .is_some_and(|slot| self.existing.contains(&slot))
    }

    /// Notes a target that the rule does not make.
    fn presumed(&mut self, target: &Target) -> About {
        match target {
            Target::Name(name) => {
                let name = self.evaluator.constant(*name).canonical();
                self.writes.presumed.push(Some(name));
            }
            Target::Value(value) if self.exists(value) => {}
            Target::Value(_) => self.writes.presumed.push(None),
        }
        self.target(target)
    }

    fn attributes(&mut self, about: &About, assignments: &[Assignment]) {
        for assignment in assignments {
            let key = self.read(&assignment.key);
            self.read(&assignment.value);
            self.writes.all.push(Write::Attribute(about.clone(), key));
        }
    }

    /// Notes parts that are put into a container, which may promote it.
    fn members(&mut self, parts: &[Part]) {
        if !parts.is_empty() {
            self.writes.all.extend([Write::Member, Write::Kind]);
        }
        self.parts(parts);
    }

    fn parts(&mut self, parts: &[Part]) {
        for part in parts {
            match part {
                Part::New(template) => crate::value::deep(|| self.template(template)),
                Part::Existing(target) => {
                    self.target(target);
                    self.writes.all.push(Write::Exists(About::Node));
                }
                Part::Quoted(_) => {}
            }
        }
    }

    fn template(&mut self, template: &Template) {
        let about = match &template.identity {
            Identity::Named(name) => {
                self.read(name);
                About::Node
            }
            Identity::Unnamed(_) => {
                self.writes.slots.extend(self.rule.condition.identity());
                About::Node
            }
            Identity::Existing(slot) => {
                self.writes.slots.push(*slot);
                About::Anything
            }
            Identity::Edge(label, edge) => {
                for expr in edge.ends.iter().chain([&edge.directed]).chain(&edge.key) {
                    self.read(expr);
                }
                if edge.known_ends.contains(&false) {
                    self.writes.all.push(Write::Exists(About::Node));
                }
                match label {
                    Some(label) => About::Edge(self.read(label)),
                    None => About::Edge(Some(Cell::None)),
                }
            }
        };
        if !matches!(&template.identity, Identity::Named(name) if self.exists(name)) {
            let made = match &about {
                About::Anything => About::Node,
                known => known.clone(),
            };
            self.writes.all.push(Write::Exists(made));
        }
        if !matches!(template.kind, Kind::Vertex | Kind::Edge) {
            self.writes.all.push(Write::Kind);
        }
        self.existing.extend(template.bind);
        self.attributes(&about, &template.attributes);
        self.members(&template.members);
    }
}

impl Writes {
    pub fn of(rule: &Rule, evaluator: &Evaluator) -> Self {
        let mut walk = Walk {
            rule,
            evaluator,
            writes: Self::default(),
            existing: existing(rule),
        };
        for effect in rule.derived_effects() {
            match effect {
                DerivedEffect::Bind(_, value) => {
                    walk.read(value);
                }
                DerivedEffect::Set(target, assignments) => {
                    let about = walk.presumed(target);
                    walk.attributes(&about, assignments);
                }
                DerivedEffect::Include(container, parts) => {
                    walk.presumed(container);
                    walk.members(parts);
                }
                DerivedEffect::Add(Some(container), parts) => {
                    walk.target(container);
                    walk.writes.all.push(Write::Exists(About::Node));
                    walk.members(parts);
                }
                DerivedEffect::Add(None, parts) => walk.parts(parts),
            }
        }
        walk.writes
            .slots
            .retain(|&slot| (slot as usize) < rule.condition.frame);
        walk.writes
    }

    /// Whether it may derive an edge with this label.
    pub fn has_edge(&self, label: &Cell) -> bool {
        let fits = |written: &Option<Cell>| {
            written
                .as_ref()
                .map_or(*label != Cell::None, |written| written.same(label))
        };
        self.all
            .iter()
            .any(|write| matches!(write, Write::Exists(About::Edge(written)) if fits(written)))
    }

    pub fn has_nodes(&self) -> bool {
        self.all.contains(&Write::Exists(About::Node))
    }

    pub fn has_members(&self) -> bool {
        self.all.contains(&Write::Member)
    }

    /// Whether the rule may change the source's rows. It errs only towards yes. Containment at any
    /// depth is fed by a task of its own, and never by a rule.
    pub fn may_feed(&self, source: &Source) -> bool {
        self.may_feed_by(source, Wildcards::Counted)
    }

    /// Like [`may_feed`](Self::may_feed), but if wildcards are ignored, a pattern for any node or
    /// any attribute is fed by nothing.
    pub fn may_feed_by(&self, source: &Source, wildcards: Wildcards) -> bool {
        let counts_wildcards = wildcards == Wildcards::Counted;
        let shape = match source {
            Source::Elements(shape, _) => shape,
            other => return matches!(other, Source::Members(_)) && self.has_members(),
        };
        let fits = |about: &About| match about {
            About::Node => shape.admits_nodes(),
            About::Edge(label) => {
                let mut wanted = shape
                    .tests
                    .iter()
                    .filter(|(feature, _)| *feature == Feature::Name);
                shape.kinds.has_edges()
                    && label
                        .as_ref()
                        .is_none_or(|label| wanted.all(|(_, name)| name.same(label)))
            }
            About::Anything => true,
        };
        let reads = |key: &Option<Cell>| {
            let is_it = |read: &smol_str::SmolStr| {
                key.as_ref()
                    .is_none_or(|key| matches!(key, Cell::Text(key) if key == read))
            };
            (counts_wildcards && shape.ranges_over_attributes())
                || shape
                    .features()
                    .any(|feature| matches!(feature, Feature::Attribute(read) | Feature::Defaulted(read, _) if is_it(read)))
        };
        self.all.iter().any(|write| match write {
            // A new node is a bare vertex. Whatever else is derived for it feeds the pattern by
            // itself.
            Write::Exists(About::Node) => {
                counts_wildcards && shape.kinds.contains(Kind::Vertex) && !shape.needs_attribute()
            }
            Write::Exists(about) => fits(about),
            Write::Kind => !shape.kinds.contains(Kind::Vertex) && !shape.kinds.contains(Kind::Edge),
            Write::Attribute(about, key) => fits(about) && reads(key),
            Write::Member => false,
        })
    }
}
