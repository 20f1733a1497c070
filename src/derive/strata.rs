//! The recursive components of the rules that derive, and the order in which they are settled.
//!
//! Rules and [predicates](Predicate) are the nodes of one graph. Edges lead from a predicate to the
//! rules that read it, and from a rule to the predicates that it writes. Each strongly connected
//! component of that graph is a *stratum*, and comes after all that lead to it. An atom is
//! *recursive* if it reads a predicate of its rule's own.

use super::claim::Subject;
use crate::graph::Graph;
use crate::program::{Clause, Footprint, Item, Predicate, Rule, RuleId, Trend, is_monotone};
use crate::value::{Heap, Key, Map};
use petgraph::graph::{DiGraph, NodeIndex};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A stratum's place in the order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stratum(u32);

impl Stratum {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    /// `Edge(None)` and `Attribute(None)` are the labels and keys that no rule names.
    Facts(Predicate),
    /// Every label or key leads to the first of these, and the second leads to every one.
    AnyRead(Predicate),
    AnyWrite(Predicate),
    /// The rules with one footprint, and the elements that they presume.
    Rules(usize),
    Presumed(usize),
}

impl Node {
    fn read(predicate: Predicate) -> Self {
        if predicate.family() == Some(predicate) {
            Self::AnyRead(predicate)
        } else {
            Self::Facts(predicate)
        }
    }

    fn written(predicate: Predicate) -> Self {
        if predicate.family() == Some(predicate) {
            Self::AnyWrite(predicate)
        } else {
            Self::Facts(predicate)
        }
    }
}

#[derive(Default)]
struct DependencyGraph {
    graph: DiGraph<Node, ()>,
    places: Map<Node, NodeIndex>,
}

impl DependencyGraph {
    fn place(&mut self, node: Node) -> NodeIndex {
        if let Some(&place) = self.places.get(&node) {
            return place;
        }
        let place = self.graph.add_node(node);
        self.places.insert(node, place);
        match node {
            Node::Facts(predicate) => {
                if let Some(family) = predicate.family() {
                    self.connect(Node::AnyWrite(family), node);
                    self.connect(node, Node::AnyRead(family));
                }
            }
            Node::AnyRead(family) | Node::AnyWrite(family) => drop(self.place(Node::Facts(family))),
            Node::Rules(_) | Node::Presumed(_) => {}
        }
        place
    }

    fn connect(&mut self, from: Node, to: Node) {
        let from = self.place(from);
        let to = self.place(to);
        self.graph.add_edge(from, to, ());
    }

    fn add(&mut self, number: usize, footprint: &Footprint) {
        self.place(Node::Rules(number));
        for &predicate in footprint.reads.iter().flatten() {
            self.connect(Node::read(predicate), Node::Rules(number));
        }
        for &predicate in &footprint.presumes {
            self.connect(Node::read(predicate), Node::Presumed(number));
        }
        for &predicate in &footprint.writes {
            self.connect(Node::Rules(number), Node::written(predicate));
            if predicate != Predicate::Node {
                self.connect(Node::Presumed(number), Node::written(predicate));
            }
        }
    }

    fn strata(&self) -> Map<Node, Stratum> {
        let components = petgraph::algo::kosaraju_scc(&self.graph);
        let mut strata = Map::default();
        for (number, component) in components.into_iter().rev().enumerate() {
            strata.extend(
                component
                    .into_iter()
                    .map(|place| (self.graph[place], Stratum(number as u32))),
            );
        }
        strata
    }
}

/// The rules that have one footprint.
#[derive(Clone, Default)]
struct Shape {
    rules: usize,
    stratum: Stratum,
    /// By atom.
    recursive: Vec<bool>,
}

#[derive(Clone)]
struct Member {
    rule: Arc<Rule>,
    footprint: Arc<Footprint>,
    /// The atoms that count toward the ranks of its matches. One that has ceased to be recursive
    /// may stay among them.
    ranked: Vec<bool>,
}

#[derive(Clone, Default)]
pub(super) struct Strata {
    members: BTreeMap<RuleId, Member>,
    shapes: Map<Arc<Footprint>, Shape>,
    of_predicate: Map<Predicate, Stratum>,
    /// The footprints have changed since the strata were found.
    is_stale: bool,
    /// The latest answer of [`of_subject`](Self::of_subject). Facts that change together are mostly
    /// of one predicate.
    latest: Cell<Option<(Predicate, Stratum)>>,
}

impl Strata {
    /// Gives the new rules, and the old ones that have more recursive atoms than they had, each
    /// with those atoms.
    pub fn add(
        &mut self,
        rules: Vec<(RuleId, Arc<Rule>)>,
        heap: &Heap,
    ) -> Vec<(RuleId, Vec<bool>)> {
        let mut changed = Vec::new();
        for (key, rule) in rules {
            let footprint = Arc::new(Footprint::of(&rule, heap));
            let shape = self.shapes.entry(footprint.clone()).or_default();
            shape.rules += 1;
            self.is_stale |= shape.rules == 1;
            let ranked = vec![false; rule.condition.atoms];
            let old = self.members.insert(
                key,
                Member {
                    rule,
                    footprint,
                    ranked,
                },
            );
            debug_assert!(
                old.is_none(),
                "a rule is removed before its number is used again"
            );
            changed.push(key);
        }
        if self.is_stale {
            self.refresh();
            let lacks_atoms = |member: &Member| {
                let recursive = &self.shapes[&member.footprint].recursive;
                recursive
                    .iter()
                    .zip(&member.ranked)
                    .any(|(&is_recursive, &is_ranked)| is_recursive && !is_ranked)
            };
            changed.extend(
                self.members
                    .iter()
                    .filter(|(_, member)| lacks_atoms(member))
                    .map(|(&key, _)| key),
            );
        }
        let mut seen = crate::value::Set::default();
        changed.retain(|&key| seen.insert(key));
        let update = |key: RuleId| {
            let member = self.members.get_mut(&key)?;
            member
                .ranked
                .clone_from(&self.shapes[&member.footprint].recursive);
            Some((key, member.ranked.clone()))
        };
        changed.into_iter().filter_map(update).collect()
    }

    /// Tells whether the rule was there.
    pub fn remove(&mut self, key: RuleId) -> bool {
        let Some(member) = self.members.remove(&key) else {
            return false;
        };
        let shape = self
            .shapes
            .get_mut(&member.footprint)
            .expect("each rule's footprint has a shape");
        shape.rules -= 1;
        if shape.rules == 0 {
            self.shapes.remove(&member.footprint);
            self.is_stale = true;
        }
        true
    }

    /// Finds the strata again, if the rules have changed.
    #[inline]
    pub fn refresh(&mut self) {
        if std::mem::take(&mut self.is_stale) {
            self.stratify();
        }
    }

    #[cold]
    fn stratify(&mut self) {
        let mut dependencies = DependencyGraph::default();
        for (number, footprint) in self.shapes.keys().enumerate() {
            dependencies.add(number, footprint);
        }
        let strata = dependencies.strata();
        for (number, (footprint, shape)) in self.shapes.iter_mut().enumerate() {
            let own = strata[&Node::Rules(number)];
            let is_recursive = |read: &Vec<Predicate>| {
                read.iter()
                    .any(|&predicate| strata[&Node::read(predicate)] == own)
            };
            shape.stratum = own;
            shape.recursive = footprint.reads.iter().map(is_recursive).collect();
        }
        self.of_predicate.clear();
        self.latest.set(None);
        for (node, stratum) in strata {
            if let Node::Facts(predicate) = node {
                self.of_predicate.insert(predicate, stratum);
            }
        }
    }

    /// All that the rules of a stratum read or presume.
    pub fn inputs(&self, stratum: Stratum) -> Vec<Predicate> {
        let own = self
            .shapes
            .iter()
            .filter(|(_, shape)| shape.stratum == stratum)
            .map(|(footprint, _)| footprint);
        let mut inputs: Vec<Predicate> = own
            .flat_map(|own| own.reads.iter().flatten().chain(&own.presumes))
            .copied()
            .collect();
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    /// A fact that no rule can write any longer has only to be erased, and the first stratum does
    /// that.
    #[inline]
    pub fn of_subject(&self, subject: Subject, graph: &Graph, heap: &Heap) -> Stratum {
        debug_assert!(!self.is_stale);
        let predicate = match subject {
            Subject::Element(id) if graph[id].is_edge() => {
                Predicate::Edge(Some(heap.canonical(graph[id].name)))
            }
            Subject::Element(_) => Predicate::Node,
            Subject::Attribute(_, Key::PROMOTED) => Predicate::Promotion,
            Subject::Attribute(_, key) => Predicate::Attribute(Some(key)),
            Subject::Membership(..) => Predicate::Membership,
        };
        if let Some((latest, stratum)) = self.latest.get()
            && latest == predicate
        {
            return stratum;
        }
        let named = self.of_predicate.get(&predicate);
        let stratum = named
            .or_else(|| self.of_predicate.get(&predicate.family()?))
            .copied()
            .unwrap_or_default();
        self.latest.set(Some((predicate, stratum)));
        stratum
    }

    pub fn recursion(&self, stratum: Stratum) -> Recursion {
        let is_own = |member: &&Member| self.shapes[&member.footprint].stratum == stratum;
        let rules: Vec<Member> = self.members.values().filter(is_own).cloned().collect();
        Recursion {
            has_aggregates: rules.iter().any(has_recursive_aggregate),
            rules,
        }
    }
}

fn has_recursive_aggregate(member: &Member) -> bool {
    let aggregates = member
        .rule
        .condition
        .body
        .walk()
        .filter(|item| matches!(item.clause, Clause::Aggregate(_)));
    let inside = aggregates
        .flat_map(Item::bodies)
        .flat_map(|body| body.walk());
    inside
        .filter_map(Item::atom)
        .any(|atom| member.ranked[atom.index])
}

/// The recursive rules of one stratum.
#[derive(Clone)]
pub(super) struct Recursion {
    rules: Vec<Member>,
    has_aggregates: bool,
}

impl Recursion {
    /// Whether the recursion goes through an aggregate.
    pub fn has_aggregates(&self) -> bool {
        self.has_aggregates
    }

    /// Whether no match is lost for good while facts are added and values move in this way.
    pub fn is_monotone(&self, moves: &Map<Key, Trend>) -> bool {
        self.rules
            .iter()
            .all(|member| is_monotone(&member.rule, &member.ranked, moves))
    }
}
