//! What a match of a `Derive` rule claims. It depends on the match's values alone, never on the
//! state of the graph, so a lost match takes back exactly what it gave.

use super::claim::{Claim, Subject};
use crate::graph::{EdgeIdentity, Id, Kind, Rank, node_key};
use crate::program::{
    Action, Assignment, DerivedEffect, EdgeTemplate, Expr, Identity, Part, Resolver, Rule, Target,
    Template, check_storable,
};
use crate::value::{Failure, Fallible, Key, Word, deep};

/// Computes the claims of one match after another, in buffers that it uses again.
#[derive(Clone, Default)]
pub(crate) struct Claims {
    claims: Vec<Claim>,
    /// For each claim that was [added](Self::add), the rank of its match.
    ranks: Vec<Rank>,
    frame: Vec<Word>,
}

/// The action of a rule whose facts could not be computed, and the cause.
pub(crate) struct FailedAction<'r> {
    pub action: &'r Action,
    pub failure: Failure,
}

impl Claims {
    /// Computes what a match claims. `rule_serial` is part of the identity of the unnamed nodes
    /// among that.
    #[inline]
    pub fn compute<'r>(
        &mut self,
        rule: &'r Rule,
        rule_serial: u32,
        matched: &[Word],
        resolver: Resolver<'_>,
    ) -> Result<(), FailedAction<'r>> {
        self.clear();
        self.append(rule, rule_serial, matched, resolver)
    }

    #[inline]
    pub fn clear(&mut self) {
        self.claims.clear();
        self.ranks.clear();
    }

    /// Like [`compute`](Self::compute), but keeps the claims of earlier matches. A match that fails
    /// adds none.
    #[inline]
    pub fn add(
        &mut self,
        rule: &Rule,
        rule_serial: u32,
        matched: &[Word],
        rank: Rank,
        resolver: Resolver<'_>,
    ) -> Fallible<()> {
        let result = self.append(rule, rule_serial, matched, resolver);
        match result {
            Ok(()) => self.ranks.resize(self.claims.len(), rank),
            Err(_) => self.claims.truncate(self.ranks.len()),
        }
        result.map_err(|failed| failed.failure)
    }

    /// The claims that have been added, and the rank of the match of each.
    #[inline]
    pub fn with_ranks(&self) -> (&[Claim], &[Rank]) {
        (&self.claims, &self.ranks)
    }

    #[inline]
    fn append<'r>(
        &mut self,
        rule: &'r Rule,
        rule_serial: u32,
        matched: &[Word],
        resolver: Resolver<'_>,
    ) -> Result<(), FailedAction<'r>> {
        rule.fill_frame(&mut self.frame, matched);
        let mut head = Head {
            resolver,
            rule,
            rule_serial,
            frame: &mut self.frame,
            claims: &mut self.claims,
        };
        for action in &rule.actions {
            let effect = action
                .derived_effect()
                .expect("the compiler admits no other action to `Derive`");
            head.effect(effect)
                .map_err(|failure| FailedAction { action, failure })?;
        }
        Ok(())
    }

    /// The claims of the match that was computed last. After a failure, those that came before it.
    #[inline]
    pub fn last(&self) -> &[Claim] {
        &self.claims
    }
}

/// One match's claims in the making.
struct Head<'a, 'g> {
    resolver: Resolver<'g>,
    rule: &'a Rule,
    rule_serial: u32,
    frame: &'a mut [Word],
    claims: &'a mut Vec<Claim>,
}

impl Head<'_, '_> {
    #[inline]
    fn claim(&mut self, subject: Subject, value: Word) {
        self.claims.push(Claim { subject, value });
    }

    #[inline]
    fn identify(&mut self, target: &Target) -> Fallible<Option<Id>> {
        let value = match target {
            Target::Name(name) => *name,
            Target::Value(value) => self.resolver.eval(value, self.frame)?,
        };
        value
            .some()
            .map(|value| self.resolver.identify(value))
            .transpose()
    }

    /// Identifies a member or a work metagraph, and claims it unless the match shows that it
    /// exists.
    #[inline]
    fn mention(&mut self, target: &Target) -> Fallible<Option<Id>> {
        let found = self.identify(target)?;
        if let Some(id) = found.filter(|_| !self.rule.shows_to_exist(target)) {
            self.claim_node(id);
        }
        Ok(found)
    }

    /// An unknown name as a member or an end makes a vertex.
    #[inline]
    fn claim_node(&mut self, id: Id) {
        if self.resolver.graph.value(id).as_handle().is_none() {
            self.claim(Subject::Element(id), Word::TRUE);
        }
    }

    #[inline]
    fn effect(&mut self, effect: DerivedEffect<'_>) -> Fallible<()> {
        match effect {
            DerivedEffect::Bind(slot, value) => {
                self.frame[slot as usize] = self.resolver.eval(value, self.frame)?
            }
            DerivedEffect::Set(target, assignments) => {
                if let Some(id) = self.identify(target)? {
                    self.attributes(id, assignments)?;
                }
            }
            DerivedEffect::Include(container, parts) => {
                let container = self.identify(container)?;
                self.parts(container, parts, false)?;
            }
            DerivedEffect::Add(container, parts) => {
                let container = container.map_or(Ok(None), |container| self.mention(container))?;
                self.parts(container, parts, true)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn attributes(&mut self, id: Id, assignments: &[Assignment]) -> Fallible<()> {
        for assignment in assignments {
            let (key, value) = self.resolver.assignment(id, assignment, self.frame)?;
            check_storable(value, &self.resolver.env())?;
            self.claim(Subject::Attribute(id, key), value);
        }
        Ok(())
    }

    fn parts(&mut self, container: Option<Id>, parts: &[Part], is_work: bool) -> Fallible<()> {
        for part in parts {
            let member = match part {
                Part::New(template) => Some(self.template(template)?),
                Part::Existing(target) => self.mention(target)?,
                Part::Quoted(_) => None,
            };
            if let Some((container, member)) = container
                .zip(member)
                .filter(|(container, member)| !is_work || container != member)
            {
                let kind = if self.resolver.graph[container].is_edge() {
                    Kind::Metaedge
                } else {
                    Kind::Metavertex
                };
                self.claim(
                    Subject::Attribute(container, Key::PROMOTED),
                    kind.as_promotion(),
                );
                self.claim(Subject::Membership(container, member), Word::TRUE);
            }
        }
        Ok(())
    }

    fn template(&mut self, template: &Template) -> Fallible<Id> {
        let id = match &template.identity {
            Identity::Named(name) => {
                let id = self
                    .resolver
                    .eval(name, self.frame)
                    .and_then(|name| self.resolver.reserve_node(name))?;
                self.claim(Subject::Element(id), Word::TRUE);
                id
            }
            Identity::Existing(slot) => {
                let id = self.resolver.identify(self.frame[*slot as usize])?;
                if !self.rule.existing.contains(slot) {
                    self.claim_node(id);
                }
                id
            }
            Identity::Unnamed(number) => self.unnamed_node(*number),
            Identity::Edge(name, edge) => self.edge(name.as_ref(), edge)?,
        };
        if !matches!(template.kind, Kind::Vertex | Kind::Edge)
            && template.kind.is_edge() == self.resolver.graph[id].is_edge()
        {
            self.claim(
                Subject::Attribute(id, Key::PROMOTED),
                template.kind.as_promotion(),
            );
        }
        if let Some(slot) = template.bind {
            self.frame[slot as usize] = self.resolver.graph.value(id);
        }
        self.attributes(id, &template.attributes)?;
        if !template.members.is_empty() {
            deep(|| self.parts(Some(id), &template.members, false))?;
        }
        Ok(id)
    }

    fn unnamed_node(&mut self, number: u32) -> Id {
        let Resolver { graph, heap } = &mut self.resolver;
        let origin = [Word::count(self.rule_serial), Word::count(number)];
        let matched = self
            .rule
            .condition
            .identity()
            .map(|slot| self.frame[slot as usize]);
        let key = node_key(origin.into_iter().chain(matched), graph, heap);
        let id = graph.reserve(heap, &EdgeIdentity::of_derived_node(key));
        self.claim(Subject::Element(id), Word::TRUE);
        id
    }

    #[inline]
    fn edge(&mut self, name: Option<&Expr>, edge: &EdgeTemplate) -> Fallible<Id> {
        let mut ends = [Id::NONE; 2];
        for (side, end) in ends.iter_mut().enumerate() {
            *end = self
                .resolver
                .eval(&edge.ends[side], self.frame)
                .and_then(|end| self.resolver.identify(end))?;
            if !edge.known_ends[side] {
                self.claim_node(*end);
            }
        }
        let (id, key) = self.resolver.template_edge(name, edge, ends, self.frame)?;
        self.claim(Subject::Element(id), key.some().unwrap_or(Word::TRUE));
        Ok(id)
    }
}
