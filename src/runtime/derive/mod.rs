//! Derived facts.
//!
//! Each fact counts the matches that give it. A match *founds* the fact if all that it rests on was established
//! earlier, so founding support can never be circular. A fact with no founding match is retracted at once. Only when
//! nothing more falls are the facts that still have some match established again, above those matches. Thus an update
//! visits what it changes, and at worst what depended on a support that it took away.

mod blame;
mod facts;
mod heads;
mod sweep;
mod undercut;

use super::Engine;
use super::agents::{Owner, Phase, RuleId};
use super::engine::env_of;
use super::limits::{bound, size_bound};
use crate::graph::{Change, Id, Kind, Rank, STATED};
use crate::rete::Deltas;
use crate::value::{Fallible, Marks, Set, Word, fail};
pub(super) use facts::Subject;
use facts::{Claim, FactId, Facts};
use sweep::Sweep;

#[derive(Clone, Default)]
pub(super) struct Derivation {
    facts: Facts,
    /// The rank of the youngest fact.
    clock: Rank,
    /// Facts to establish, or whose value to replace, once nothing more falls.
    rising: Vec<FactId>,
    /// Those of them that are not shown, and wait for the others.
    absent: Vec<FactId>,
    /// Those that could not be, for now: their element is missing, or they would close a cycle.
    blocked: Vec<FactId>,
    log_read: usize,
    transaction: u64,
    round: u64,
    /// A rule whose agent has gained too many matches in this transaction.
    runaway: Option<RuleId>,
    /// Rules with a match whose facts could not be computed.
    failing: Vec<RuleId>,
    /// The counts cannot be trusted, so everything must be derived again.
    pub is_corrupt: bool,
    /// Names in S that matches would derive something about. Such claims are not counted.
    dormant: Set<Word>,
    /// For the values to replace, and for the facts to establish.
    sweeps: [Sweep; 2],
    spare: Deltas,
    claims: Vec<Claim>,
    frame: Vec<Word>,
}

impl Derivation {
    #[inline]
    pub fn end_transaction(&mut self) {
        (self.log_read, self.round) = (0, 0);
        self.transaction += 1;
        self.facts.end_transaction();
        self.sweeps.iter_mut().for_each(|sweep| sweep.writes = 0);
    }

    pub fn mark(&self, marks: &mut Marks) {
        self.facts.mark(marks);
        marks.all(self.dormant.iter().copied());
    }

    /// A node has come back from S.
    pub fn wake(&mut self, name: Word) {
        self.is_corrupt |= self.dormant.remove(&name);
    }
}

/// The nodes that a claim needs, also as the ends of its edges.
fn nodes_of<'g>(claim: &Claim, graph: &'g crate::graph::Graph) -> impl Iterator<Item = Id> + 'g {
    let mut open = match claim.subject {
        Subject::Element(id) | Subject::Attribute(id, _) => vec![id],
        Subject::Membership(container, member) => vec![container, member],
    };
    open.extend(claim.value.as_handle().map(Id));
    std::iter::from_fn(move || open.pop().inspect(|&id| open.extend(graph[id].ends.into_iter().filter_map(Id::some))))
        .filter(|&id| !graph[id].is_edge())
}

impl Engine {
    /// Tells whether a claim is about something in S. If so, derivation starts again without such claims.
    #[cold]
    fn is_about_stored(&mut self, claim: &Claim) -> bool {
        let absent = nodes_of(claim, &self.graph).filter(|&id| !self.graph[id].alive).map(|id| self.graph[id].name);
        let stored: Vec<Word> = absent.filter(|&name| self.stored(name).is_ok_and(|record| record.is_some())).collect();
        self.derivation.is_corrupt |= !stored.is_empty();
        self.derivation.dormant.extend(&stored);
        !stored.is_empty()
    }

    /// The facts that are as they are on account of this match, and whether it has others that do not stand.
    pub(super) fn facts_derived(
        &mut self,
        id: RuleId,
        rule: &crate::program::Rule,
        frame: &[Word],
    ) -> (Vec<Subject>, bool) {
        let is_sound = self.compute_claims(id, rule, frame).is_ok();
        let stands = |claim: &&Claim| is_sound && self.shown(claim.subject).is_some_and(|shown| shown.1 == claim.value);
        let standing: Vec<Subject> = self.derivation.claims.iter().filter(stands).map(|claim| claim.subject).collect();
        let has_others = standing.len() < self.derivation.claims.len();
        (standing, has_others)
    }

    /// Counts the matches that the network has found to be gained and lost.
    #[inline]
    pub(super) fn take_deltas(&mut self) {
        if !self.network.deltas.is_empty() {
            self.count_deltas();
        }
    }

    #[inline(never)]
    fn count_deltas(&mut self) {
        let mut deltas = std::mem::replace(&mut self.network.deltas, std::mem::take(&mut self.derivation.spare));
        let mut last = None;
        for (delta, frame) in deltas.iter() {
            let step = if delta.gained { 1 } else { -1 };
            let id = match self.agents.owner(delta.circuit) {
                Owner::Rule(id) => id,
                Owner::Gate(agent) => {
                    self.agents.all[agent].gate.iter_mut().for_each(|gate| gate.1 += step);
                    self.stir(agent);
                    continue;
                }
            };
            if last.as_ref().is_none_or(|(last, _)| *last != id) {
                last = Some((id, self.agents.rules[id].compiled.clone()));
            }
            let Some((_, rule)) = &last else { continue };
            self.count_match(id, step);
            if self.compute_claims(id, rule, frame).is_ok() {
                let (derivation, env) =
                    (&mut self.derivation, &crate::program::Env { graph: &self.graph, heap: &mut self.heap });
                if !derivation.dormant.is_empty() {
                    derivation.claims.retain(|claim| {
                        !nodes_of(claim, env.graph).any(|id| derivation.dormant.contains(&env.graph[id].name))
                    });
                }
                derivation.claims.iter().for_each(|claim| derivation.facts.count(claim, delta.gained, delta.rank, env));
            } else {
                self.agents.rules[id].failing += step;
                self.derivation.failing.extend((self.derivation.failing.last() != Some(&id)).then_some(id));
            }
        }
        deltas.clear();
        self.derivation.spare = deltas;
    }

    fn stir(&mut self, agent: usize) {
        self.agents.stirred.extend((self.agents.stirred.last() != Some(&agent)).then_some(agent));
    }

    #[inline]
    fn count_match(&mut self, id: RuleId, step: i64) {
        let (rule, now) = (&mut self.agents.rules[id], self.derivation.transaction);
        rule.holding += step;
        if step > 0 {
            rule.costs.matches += 1;
            rule.last_active = (now, self.derivation.round);
            let (agent_id, agent) = (rule.agent, &mut self.agents.all[rule.agent]);
            agent.derived = (now, if agent.derived.0 == now { agent.derived.1 + 1 } else { 1 });
            if agent.derived.1 > bound(self.limits.max_firings) {
                self.derivation.runaway = Some(id);
            }
            if agent.phase == Phase::Starting {
                self.stir(agent_id);
            }
        }
    }

    /// Runs derivation to its end, faulting the agents that stand in the way of one.
    #[inline]
    pub(super) fn derive(&mut self) {
        loop {
            self.sync();
            if !self.network.notices.is_empty() {
                self.heed_notices();
            } else if self.derivation.is_corrupt {
                self.derive_afresh();
            } else if let Some(rule) = self.derivation.runaway.take() {
                self.fault_runaway(rule);
            } else if !self.derivation.facts.is_empty() && (self.retract() || self.establish() || self.begin_trial()) {
                self.derivation.round += 1;
            } else if !self.derivation.blocked.is_empty() || !self.derivation.failing.is_empty() {
                self.fault_failures();
            } else if !self.agents.stirred.is_empty() {
                self.open_gates();
            } else {
                return;
            }
        }
    }

    /// The rank and value with which the graph shows a fact, stated or derived.
    #[inline]
    fn shown(&self, subject: Subject) -> Option<(Rank, Word)> {
        match subject {
            Subject::Element(id) => self.graph[id].alive.then(|| (self.graph[id].rank, Word::TRUE)),
            Subject::Attribute(id, key) => {
                self.graph[id].attribute(key).map(|attribute| (attribute.rank, attribute.value))
            }
            Subject::Membership(container, member) => {
                self.graph.link(container, member).map(|link| (link.rank, Word::TRUE))
            }
        }
    }

    fn erase(&mut self, subject: Subject) {
        match subject {
            Subject::Element(id) => self.graph.remove(id),
            Subject::Attribute(id, key) => drop(self.graph.set(id, key, Word::NONE, STATED)),
            Subject::Membership(container, member) => self.graph.exclude(container, member),
        }
    }

    fn begin_trial(&mut self) -> bool {
        self.derivation.facts.next_trial().map(|subject| self.erase(subject)).is_some()
    }

    /// Retracts the facts that have lost their foundation, and lists those to establish. Tells whether any fell.
    #[inline(never)]
    fn retract(&mut self) -> bool {
        // Whatever went from the graph may uncover a derived fact, or have taken one along.
        for change in &self.graph.log()[self.derivation.log_read..] {
            match *change {
                Change::Removed { id, .. } => self.derivation.facts.touch(Subject::Element(id)),
                Change::Unlinked { container, member, .. } => {
                    self.derivation.facts.touch(Subject::Membership(container, member))
                }
                Change::Attribute { id, key, old, .. }
                    if old != Word::NONE && self.graph[id].attribute(key).is_none() =>
                {
                    self.derivation.facts.touch(Subject::Attribute(id, key));
                }
                _ => {}
            }
        }
        self.derivation.log_read = self.graph.log().len();
        let mut fell = false;
        while let Some((id, subject)) = self.derivation.facts.next_touched() {
            let mut shown = self.shown(subject);
            if let Some((_, value)) = shown.filter(|shown| shown.0 != STATED)
                && !self.derivation.facts.stands(id, value, env_of!(self))
            {
                self.erase(subject);
                // Only the removal of an element takes other facts along.
                if self.derivation.log_read + 1 == self.graph.log().len() {
                    self.derivation.log_read += 1;
                }
                (fell, shown) = (true, None);
            }
            if self.derivation.facts.review(id, shown) {
                self.derivation.rising.push(id);
            }
        }
        fell
    }

    /// Leaves in `rising` the facts to write in this round. Values are replaced before any fact is established, because
    /// until then a value that has lost its matches is still shown, and a cycle could hand it round for ever.
    fn choose(&mut self, rising: &mut Vec<FactId>) {
        let Derivation { facts, absent, sweeps: [replacing, establishing], .. } = &mut self.derivation;
        let is_absent = |id: &mut FactId| match facts.subject(*id) {
            Subject::Attribute(element, key) => self.graph[element].attribute(key).is_none(),
            _ => true,
        };
        absent.extend(rising.extract_if(.., is_absent));
        while !rising.is_empty() || replacing.is_waiting() {
            replacing.choose(rising, facts, &self.graph);
            absent.extend(rising.extract_if(.., is_absent));
            if !rising.is_empty() {
                return;
            }
        }
        std::mem::swap(rising, absent);
        establishing.choose(rising, facts, &self.graph);
    }

    /// Writes the least value of each rising fact. Tells whether it is worth another round.
    #[inline(never)]
    fn establish(&mut self) -> bool {
        let mut rising = std::mem::take(&mut self.derivation.rising);
        self.choose(&mut rising);
        let is_last_try = rising.is_empty();
        if is_last_try {
            rising.append(&mut self.derivation.blocked);
        }
        if rising.is_empty() {
            self.derivation.rising = rising;
            return false;
        }
        if rising.len() > 1 {
            let facts = &self.derivation.facts;
            rising.sort_by_key(|&id| match facts.subject(id) {
                Subject::Element(element) => u8::from(self.graph[element].is_edge()),
                _ => 2,
            });
        }
        let (youngest, mut wrote) = (self.derivation.clock + 1, false);
        for id in rising.drain(..) {
            let subject = self.derivation.facts.subject(id);
            let (shown, least) = (self.shown(subject), self.derivation.facts.least(id));
            let rank = self.derivation.facts.next_rank(id, youngest);
            if let Some(value) = least.filter(|&value| shown.is_none_or(|shown| shown.0 != STATED && shown.1 != value))
            {
                if (!self.shelf.is_empty() && self.is_about_stored(&Claim { subject, value }))
                    || self.check_fact(subject, value).is_err()
                {
                    self.derivation.blocked.push(id);
                    continue;
                }
                self.write_fact(subject, value, shown.map_or(rank, |shown| shown.0));
                self.derivation.clock = self.derivation.clock.max(if shown.is_none() { rank } else { STATED });
                wrote = true;
            }
            self.derivation.facts.risen(id, (shown.is_none() && least.is_some()).then_some(rank));
        }
        self.derivation.rising = rising;
        self.derivation.is_corrupt |= self.derivation.clock >= Rank::MAX - 1;
        if wrote && self.graph.size() > size_bound(self.limits.max_elements) {
            self.fault_growth();
        }
        wrote || !is_last_try
    }

    #[inline]
    fn check_fact(&self, subject: Subject, value: Word) -> Fallible<()> {
        let (needed, changed) = match subject {
            Subject::Element(id) => (self.graph[id].ends, Id::NONE),
            Subject::Attribute(id, _) => ([id, value.as_handle().map_or(Id::NONE, Id)], id),
            Subject::Membership(container, member) => ([container, member], container),
        };
        if let Some(missing) = needed.into_iter().filter_map(Id::some).find(|&id| !self.graph[id].alive) {
            fail!("there is no node {} to derive something about", self.describe(missing));
        }
        if let Some(id) = changed.some().filter(|&id| self.graph[id].term || self.graph[id].is_agent()) {
            fail!("{} is {}, and a definition cannot be derived", self.describe(id), self.nature(id));
        }
        if let Subject::Membership(container, member) = subject {
            self.check_membership(container, member)
        } else {
            Ok(())
        }
    }

    #[inline]
    fn write_fact(&mut self, subject: Subject, value: Word, rank: Rank) {
        match subject {
            Subject::Element(id) => {
                self.graph.create(id, if self.graph[id].is_edge() { Kind::Edge } else { Kind::Vertex }, rank)
            }
            Subject::Attribute(id, key) => drop(self.graph.set(id, key, value, rank)),
            Subject::Membership(container, member) => self.graph.include(container, member, rank),
        }
    }

    /// Throws every derived fact away and starts again. Rules see only the net change, as always.
    #[cold]
    fn derive_afresh(&mut self) {
        for (_, rule) in self.agents.rules.iter_mut().filter(|(_, rule)| rule.compiled.derives) {
            rule.circuit.into_iter().for_each(|circuit| self.network.abandon(circuit));
            (rule.holding, rule.failing) = (0, 0);
            self.agents.all[rule.agent].derived = (0, 0);
            self.agents.stirred.push(rule.agent);
        }
        let (transaction, dormant) = (self.derivation.transaction, std::mem::take(&mut self.derivation.dormant));
        let old = std::mem::replace(&mut self.derivation, Derivation { transaction, dormant, ..Derivation::default() });
        for subject in old.facts.subjects() {
            if self.shown(subject).is_some_and(|shown| shown.0 != STATED) {
                self.erase(subject);
            }
        }
        self.sync();
        self.network.forget_ranks();
    }
}

#[cfg(test)]
mod tests {
    use crate::Workspace;

    #[test]
    fn ranks_start_again_before_they_run_out() {
        let mut workspace = Workspace::new();
        let text = "Edge(a, b) Edge(b, c) Edge(c, d) Vertex(Name=a, up=true) Agent(Name=net,
            Rule(Condition($u = Vertex(up=true), Edge($u, $v)), Action(Derive(Set($v, up=true)))),
            Rule(Condition($v = Vertex(up=true)), OrderBy($v), Action(Print($v))))";
        workspace.load_text(text).unwrap();
        assert_eq!(workspace.settle().printed.len(), 4);
        workspace.engine.derivation.clock = super::Rank::MAX - 3;
        workspace.apply("Edge(d, e) Edge(e, f) Edge(f, g)").unwrap();
        assert!(workspace.engine.derivation.clock < 10);
        assert_eq!(workspace.settle().printed, ["e", "f", "g"]);
        workspace.apply("Do(Unset(a, up))").unwrap();
        assert!(workspace.query("Vertex(up=_)").unwrap().is_empty());
    }
}
