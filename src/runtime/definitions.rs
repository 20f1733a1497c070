//! Recompiling the agents that a transaction has edited. Only the members that changed are read and compiled.

use super::Engine;
use super::agents::{Agent, AgentId, Costs, Definition, Member, Phase, RuleId, RuleState, with_parts};
use super::limits::size_bound;
use crate::graph::{Change, Id};
use crate::program::{Header, Rule};
use crate::syntax::{Diagnostic, Keyword, Severity, Sources, Term};
use crate::value::{Fallible, Key, Map, Set, Word};
use std::sync::Arc;

/// A member of a definition to come.
struct Draft {
    member: Member,
    /// Its text has spans in the sources of the load in hand.
    loaded: bool,
    /// For a rule that is new, or whose surroundings changed.
    compiled: Option<Rule>,
    /// The rule is the same but for its places in the text.
    has_only_moved: bool,
}

/// A checked definition, ready to take the place of the old one.
pub(super) struct Revision {
    element: Id,
    attributes: Arc<Term>,
    home: Option<Word>,
    /// `None` if it is as it was.
    header: Option<Header>,
    drafts: Vec<Draft>,
}

fn is_rule(term: &Term) -> bool {
    term.is(Keyword::Rule)
}

impl Engine {
    /// Compiles every edited agent, changing nothing. The revisions may be used if no error was added.
    pub(super) fn revise_agents(&mut self, sources: &Sources, diagnostics: &mut Vec<Diagnostic>) -> Vec<Revision> {
        let mut seen = Set::default();
        let edited: Vec<Id> = self.pending.edits.agents.iter().copied().filter(|&id| seen.insert(id)).collect();
        let mut revisions = Vec::new();
        for id in edited.into_iter().filter(|&id| self.graph[id].alive && self.graph[id].is_agent()).collect::<Vec<_>>()
        {
            let known = diagnostics.len();
            match self.revise(id, sources, diagnostics) {
                Ok(revision) => revisions.push(revision),
                Err(failure) => diagnostics.push(Diagnostic::new(Severity::Error, failure.into_message(), None)),
            }
            for diagnostic in diagnostics[known..].iter_mut().filter(|diagnostic| diagnostic.location().is_none()) {
                let outcome =
                    if diagnostic.severity() == Severity::Error { "would not compile" } else { "as rewritten" };
                let placed = diagnostic.clone().at(self.pending.edits.last_place.clone());
                *diagnostic = placed.within(format_args!("agent {} {outcome}", self.describe(id)));
            }
        }
        revisions
    }

    /// A file that is loaded again must not run an agent again that has stopped itself since, nor stop one that was
    /// started. So an agent whose text is the same stays as it is, unless it has faulted.
    pub(super) fn keep_states(&mut self, revisions: &[Revision]) {
        for revision in revisions.iter().filter(|revision| revision.header.is_none()) {
            let Some(agent) = self.agents.by_element.get(&revision.element).map(|&id| &self.agents.all[id]) else {
                continue;
            };
            let is_same = agent
                .members
                .iter()
                .map(|member| member.rule)
                .eq(revision.drafts.iter().map(|draft| draft.member.rule));
            if is_same && agent.fault.is_none() {
                let flag = if agent.phase == Phase::Stopped { Word::NONE } else { Word::TRUE };
                self.graph.set(revision.element, Key::ACTIVE, flag, crate::graph::STATED);
                self.pending.edits.moved.retain(|&moved| moved != revision.element);
            }
        }
    }

    /// An agent whose unnamed home was removed has changed without any action on it.
    pub(super) fn note_lost_homes(&mut self) {
        let home =
            |change: &Change| if let Change::Attribute { id, key: Key::HOME, .. } = change { Some(*id) } else { None };
        self.pending.edits.agents.extend(self.graph.log().iter().filter_map(home));
    }

    fn revise(&mut self, element: Id, sources: &Sources, diagnostics: &mut Vec<Diagnostic>) -> Fallible<Revision> {
        let mut drafts = self.read_members(element)?;
        let loaded = self.pending.edits.loaded.get(&element).cloned();
        let attributes =
            loaded.clone().map_or_else(|| self.term_reader().read_attributes(element).map(Arc::new), Ok)?;
        let home = self.graph[element].get(Key::HOME).some();
        let old = self.agents.by_element.get(&element).map(|&agent| &self.agents.all[agent]);
        let old_header = old.map(|old| old.header.clone());

        let parts_of = |members: &mut dyn Iterator<Item = &Member>, wanted: fn(&Term) -> bool| -> Vec<Arc<Term>> {
            members.map(|member| &member.term).filter(|term| wanted(term)).cloned().collect()
        };
        let new_parts = |wanted| parts_of(&mut drafts.iter().map(|draft| &draft.member), wanted);
        let has_same = |wanted| old.is_some_and(|old| parts_of(&mut old.members.iter(), wanted) == new_parts(wanted));
        let same_scripts = has_same(|term| term.is(Keyword::Script));
        let same_header = has_same(|term| !is_rule(term))
            && old.is_some_and(|old| {
                old.home == home && old.versions.back().is_some_and(|last| last.attributes == attributes)
            });
        let nowhere = Sources::default();
        let sources_if = |loaded: bool| if loaded { sources } else { &nowhere };
        let heading = with_parts(&attributes, new_parts(|term| !is_rule(term)).iter());
        let is_function = heading.is(Keyword::FunctionAgent);
        let header = (!same_header).then(|| {
            self.compile(sources_if(loaded.is_some()), diagnostics, |compiler| compiler.header(&heading, home))
        });

        let fallback = old_header.clone().unwrap_or_default();
        let present = header.as_ref().unwrap_or(&fallback);
        let same_surroundings = same_scripts && old_header.is_some_and(|old| old.scope == present.scope);
        let mut has_new_rules = false;
        for draft in drafts.iter_mut().filter(|draft| is_rule(&draft.member.term)) {
            if is_function {
                crate::value::fail!("a function agent has a `Condition` and an `Action`, but no rules");
            }
            has_new_rules |= draft.member.rule.is_none();
            draft.has_only_moved = draft.member.rule.is_some() && same_surroundings;
            if !draft.has_only_moved || draft.loaded {
                let mut rule = self.compile(sources_if(draft.loaded), diagnostics, |compiler| {
                    compiler.rule(&draft.member.term, present)
                });
                rule.location =
                    rule.location.or_else(|| self.agents.rules[draft.member.rule?].compiled.location.clone());
                draft.compiled = Some(rule);
            }
        }
        if has_new_rules {
            let terms = drafts.iter().map(|draft| &*draft.member.term);
            self.compile(sources_if(drafts.iter().all(|draft| draft.loaded)), diagnostics, |compiler| {
                compiler.check_rule_names(terms)
            });
        }
        Ok(Revision { element, attributes, home, header, drafts })
    }

    /// The agent's members in order, each with the state of the old rule that has the same text.
    fn read_members(&self, element: Id) -> Fallible<Vec<Draft>> {
        let old = self.agents.by_element.get(&element).map_or(&[][..], |&agent| &self.agents.all[agent].members);
        let mut unclaimed: Map<Id, &Member> = old.iter().map(|member| (member.element, member)).collect();
        let (edits, reader, mut drafts) = (&self.pending.edits, self.term_reader(), Vec::with_capacity(old.len()));
        for element in reader.members(element) {
            let loaded = edits.loaded.get(&element);
            let intact = if edits.members.contains(&element) { None } else { unclaimed.remove(&element) };
            let term = match (loaded, intact) {
                (Some(term), _) => term.clone(),
                (None, Some(old)) => old.term.clone(),
                (None, None) => Arc::new(reader.read(element)?),
            };
            let member = Member { element, term, rule: intact.and_then(|old| old.rule) };
            drafts.push(Draft { member, loaded: loaded.is_some(), compiled: None, has_only_moved: false });
        }
        // A rule that was edited, or removed and written again, may have ended up as it was.
        let mut left: Vec<&Member> = old.iter().filter(|member| unclaimed.contains_key(&member.element)).collect();
        for draft in drafts.iter_mut().filter(|draft| draft.member.rule.is_none()) {
            let twin = left.iter().position(|old| old.term == draft.member.term).map(|at| left.remove(at));
            draft.member.rule = twin.and_then(|twin| twin.rule);
        }
        Ok(drafts)
    }

    /// Swaps the revision in. The network is in step with the graph.
    pub(super) fn install(&mut self, revision: Revision) {
        let Revision { element, attributes, home, header, drafts } = revision;
        let id = self.agents.by_element.get(&element).copied().unwrap_or_else(|| {
            let id =
                self.agents.all.insert(Agent::new(element, self.graph.export(&self.heap, self.graph[element].name)));
            self.agents.by_element.insert(element, id);
            id
        });
        if let Some(header) = header {
            self.release_header(id);
            self.agents.has_scripts |= !header.scripts.is_empty();
            self.agents.has_unnamed_homes |= home.is_some_and(|home| home.as_handle().is_some());
            (self.agents.all[id].header, self.agents.all[id].home) = (Arc::new(header), home);
        }
        let mut members = Vec::with_capacity(drafts.len());
        let (mut recompiled, mut kept) = (Vec::new(), vec![false; self.agents.rules.capacity()]);
        for Draft { mut member, compiled, has_only_moved, .. } in drafts {
            member.rule.into_iter().for_each(|rule| kept[rule] = true);
            match (member.rule, compiled) {
                (Some(rule), Some(compiled)) if has_only_moved => {
                    let old = std::mem::replace(&mut self.agents.rules[rule].compiled, Arc::new(compiled));
                    self.forget_lookups(&old.actions);
                }
                (Some(rule), Some(compiled)) => recompiled.push((rule, compiled)),
                (None, Some(compiled)) => member.rule = Some(self.new_rule(id, compiled)),
                _ => {}
            }
            members.push(member);
        }
        let mut dropped = std::mem::take(&mut self.agents.all[id].rules);
        dropped.retain(|&rule| !kept[rule]);
        self.agents.all[id].members = members;
        for (rule, compiled) in recompiled {
            self.disconnect(rule, true);
            self.agents.rules[rule].compiled = Arc::new(compiled);
        }
        // Old rules let go of their memories only after the new ones have taken hold, so shared memories stay filled.
        dropped.iter().for_each(|&rule| self.withdraw(rule));
        if self.agents.all[id].phase != Phase::Stopped {
            self.connect(id);
        }
        for rule in dropped {
            self.disconnect(rule, false);
            self.agents.rules.remove(rule);
        }
        self.agents.arrange(id, &self.network);
        self.add_version(id, attributes);
    }

    fn new_rule(&mut self, agent: AgentId, compiled: Rule) -> RuleId {
        self.agents.rule_serials = self.agents.rule_serials.wrapping_add(1);
        self.agents.rules.insert(RuleState {
            agent,
            compiled: Arc::new(compiled),
            serial: self.agents.rule_serials,
            position: 0,
            circuit: None,
            remembered: Vec::new(),
            is_unwritten: false,
            costs: Costs::default(),
            last_active: (0, 0),
            holding: 0,
            failing: 0,
            has_warned: false,
        })
    }

    fn add_version(&mut self, id: AgentId, attributes: Arc<Term>) {
        let agent = &mut self.agents.all[id];
        let last = agent.versions.back();
        let mut parts = last.map(|last| last.parts.clone()).unwrap_or_default();
        let is_same = |(old, new): &(&Arc<Term>, &Member)| Arc::ptr_eq(old, &new.term) || **old == new.term;
        let prefix = parts.iter().zip(&agent.members).take_while(is_same).count();
        let room = parts.len().min(agent.members.len()) - prefix;
        let suffix = parts.iter().rev().zip(agent.members.iter().rev()).take(room).take_while(is_same).count();
        let (gone, new) = (parts.len() - prefix - suffix, &agent.members[prefix..agent.members.len() - suffix]);
        if gone == 0 && new.is_empty() && last.is_some_and(|last| last.attributes == attributes) {
            return;
        }
        if gone == new.len() {
            new.iter().enumerate().for_each(|(offset, member)| drop(parts.set(prefix + offset, member.term.clone())));
        } else {
            // Splitting and joining would fragment the vector a little more with every version.
            parts.truncate(prefix);
            parts.extend(agent.members[prefix..].iter().map(|member| member.term.clone()));
        }
        let number = last.map_or(1, |last| last.number + 1);
        agent.versions.push_back(Definition { number, attributes, parts });
        while agent.versions.len() > size_bound(self.limits.max_versions) {
            agent.versions.pop_front();
        }
    }
}
