//! Why a fact is so. A derived fact is explained from the matches that hold now, and a stated one from its origin.

use super::origins::{Fact, FactKey, Premise};
use super::{Explanation, Prober, shortened, with};
use crate::graph::{Rank, STATED};
use crate::program::{Body, Clause, Condition, Env};
use crate::rete::{Matches, find_once};
use crate::runtime::agents::RuleId;
use crate::runtime::query::parse_conditions;
use crate::runtime::{Engine, Error, Query};
use crate::syntax::{Keyword, Sources, Term};
use crate::value::{Map, Set, Word};
use std::sync::Arc;
use std::time::Instant;

const MAX_MATCHES: usize = 10;
/// Matches that are shown of an aggregate.
const MAX_WITNESSES: usize = 5;
const MAX_DEPTH: usize = 60;
const MAX_FACTS: usize = 1000;

/// The match that a derived fact rests on: the highest rank that it reads, its rule, and its place among the rule's.
type Support = (Rank, RuleId, usize);

struct Inquiry<'a> {
    engine: &'a mut Engine,
    deadline: Option<Instant>,
    /// Found at the first derived fact.
    supports: Option<Map<FactKey, Support>>,
    frames: Map<RuleId, Arc<Matches>>,
    explained: Set<(FactKey, Option<u64>)>,
}

impl Engine {
    /// With the frame of an outer match, if the condition is part of another.
    pub(super) fn matches_now(
        &mut self,
        condition: &Condition,
        outer: &[Word],
        deadline: Option<Instant>,
        wanted: usize,
    ) -> Result<Matches, Error> {
        let env = &mut Env { graph: &self.graph, heap: &mut self.heap };
        find_once(condition, outer, env, self.limits.allowance(), deadline, wanted)
            .map_err(|overflow| self.limits.refusal(overflow))
    }

    pub(in crate::runtime) fn why(&mut self, query: Query) -> Result<Explanation, Error> {
        let (deadline, sources) = (query.deadline(), Sources::new(vec![query.source.clone()]));
        let (terms, mut asker) = (parse_conditions(&sources)?, self.snapshot());
        let (condition, matches) = asker.find(&terms, &sources, &query.parameters, deadline, MAX_MATCHES + 1)?;
        if matches.len() == 0 {
            let lines = Prober::new(asker, deadline).miss(&terms, None, &query.parameters, 0)?;
            return Ok(Explanation::new("that is not so").because(lines));
        }
        // The snapshot may have made text that the engine has not, so the question is put with its heap.
        let heap = std::mem::replace(&mut self.heap, asker.heap);
        let (supports, frames, explained) = Default::default();
        let mut inquiry = Inquiry { engine: self, deadline, supports, frames, explained };
        let mut one = |frame: &[Word]| {
            let text = format!("it is so{}", with(inquiry.engine.show_match(&condition, frame)));
            Ok(Explanation::new(text).because(inquiry.premises(&condition, &condition.body, frame, 0)?))
        };
        let all: Result<Vec<Explanation>, Error> = matches.frames().take(MAX_MATCHES).map(&mut one).collect();
        self.heap = heap;
        Ok(match (all?, matches.len()) {
            (mut only, 1) => only.remove(0),
            (all, ..=MAX_MATCHES) => Explanation::new(format!("there are {} matches", all.len())).because(all),
            (all, _) => Explanation::new(format!("these are {MAX_MATCHES} of the matches")).because(all),
        })
    }
}

impl Inquiry<'_> {
    /// What a match of a conjunction rests on, with some matches of the conditions inside it.
    fn facts(&mut self, condition: &Condition, body: &Body, frame: &[Word], out: &mut Vec<Fact>) -> Result<(), Error> {
        out.extend(self.engine.facts_read(condition, body, frame));
        for item in body.items.iter().filter(|item| !matches!(item.clause, Clause::Exists { negated: true, .. })) {
            let (is_or, wanted) = (
                matches!(item.clause, Clause::Or(_)),
                if let Clause::Aggregate(_) = item.clause { MAX_WITNESSES } else { 1 },
            );
            for inner in item.bodies() {
                let given = item.needs.iter().chain(item.gives.iter().filter(|_| is_or)).copied().collect();
                let part =
                    Condition { body: inner.clone(), order: Vec::new(), given, variables: Vec::new(), ..*condition };
                let matches = self.engine.matches_now(&part, frame, self.deadline, wanted)?;
                matches
                    .frames()
                    .try_for_each(|frame| crate::value::deep(|| self.facts(condition, inner, frame, out)))?;
                if matches.len() > 0 {
                    break;
                }
            }
        }
        Ok(())
    }

    fn premises(
        &mut self,
        condition: &Condition,
        body: &Body,
        frame: &[Word],
        depth: usize,
    ) -> Result<Vec<Explanation>, Error> {
        let (mut facts, mut seen) = (Vec::new(), Set::default());
        self.facts(condition, body, frame, &mut facts)?;
        facts
            .into_iter()
            .filter(|&fact| seen.insert(fact))
            .map(|fact| self.explain(self.engine.premise(fact), depth))
            .collect()
    }

    /// For each derived fact, the match that rests on the oldest facts. So no fact is explained by itself.
    fn find_supports(&mut self) -> Result<Map<FactKey, Support>, Error> {
        let (engine, mut supports) = (&mut *self.engine, Map::<FactKey, Support>::default());
        let rules = engine.agents.rules.iter().filter(|(_, rule)| rule.compiled.derives && rule.holding > 0);
        for (id, rule) in rules.map(|(id, rule)| (id, rule.compiled.clone())).collect::<Vec<_>>() {
            let matches = engine.matches_now(&rule.condition, &[], self.deadline, usize::MAX)?;
            for (at, frame) in matches.frames().enumerate() {
                let read = engine
                    .facts_read(&rule.condition, &rule.condition.body, frame)
                    .into_iter()
                    .filter_map(|fact| engine.rank_of(fact));
                let support = (read.max().unwrap_or(STATED), id, at);
                for fact in engine.facts_derived(id, &rule, frame).0 {
                    supports
                        .entry(engine.fact_key(fact))
                        .and_modify(|best| *best = support.min(*best))
                        .or_insert(support);
                }
            }
            self.frames.insert(id, Arc::new(matches));
        }
        Ok(supports)
    }

    fn explain(&mut self, premise: Premise, depth: usize) -> Result<Explanation, Error> {
        let Premise { key, text, is_derived, origin: number } = premise;
        let origin = number.and_then(|number| self.engine.origins.get(number)).cloned().filter(|_| !is_derived);
        let say = |how: &str| Explanation::new(format!("{text}: {how}"));
        if is_derived || origin.as_ref().is_some_and(|origin| origin.firing.is_some()) {
            if depth == MAX_DEPTH || self.explained.len() >= MAX_FACTS {
                return Ok(say("ask about this one to go further"));
            } else if !self.explained.insert((key.clone(), number)) {
                return Ok(say("see above"));
            }
        }
        if let Some(origin) = origin {
            let how = origin.firing.as_ref().map_or_else(|| "stated".into(), |firing| format!("written by {firing}"));
            let reasons = origin.premises.iter().map(|premise| self.explain_past(premise, depth + 1));
            return Ok(say(&how).at(origin.location.clone()).because(reasons.collect::<Result<Vec<_>, _>>()?));
        } else if !is_derived {
            return Ok(say("its origin is not on record"));
        }
        if self.supports.is_none() {
            self.supports = Some(self.find_supports()?);
        }
        let Some(&(_, id, at)) = self.supports.as_ref().and_then(|supports| supports.get(&key)) else {
            return Ok(say("derived"));
        };
        let (matches, state) = (self.frames[&id].clone(), &self.engine.agents.rules[id]);
        let (rule, agent, frame) =
            (state.compiled.clone(), &self.engine.agents.all[state.agent].name, matches.frame(at));
        // What is absent is no fact, so it is shown as the author wrote it.
        let text = self.engine.agents.all[state.agent].members.iter().filter(|member| member.rule == Some(id));
        let conditions = text.flat_map(|member| member.term.positional()).filter(|part| part.is(Keyword::Condition));
        let negations =
            conditions.flat_map(Term::arguments).filter(|term| term.is(Keyword::Not) || term.is(Keyword::Forall));
        let negations: Vec<_> = negations.map(|term| Explanation::new(format!("holds: {}", shortened(term)))).collect();
        let how = format!("derived by `{agent}/{}`{}", rule.name, with(self.engine.show_match(&rule.condition, frame)));
        Ok(say(&how)
            .at(rule.location.clone())
            .because(self.premises(&rule.condition, &rule.condition.body, frame, depth + 1)?)
            .because(negations))
    }

    /// A derived fact can be explained only for as long as it is what the firing saw.
    fn explain_past(&mut self, premise: &Premise, depth: usize) -> Result<Explanation, Error> {
        let (engine, (first, second, key)) = (&*self.engine, &premise.key);
        let now = engine.graph.living_with_age(*first).and_then(|id| match (key, second) {
            (Some(key), _) => Some(Fact::Attribute(id, engine.heap.find_key(key)?)),
            (None, 0) => Some(Fact::Element(id)),
            (None, &member) => Some(Fact::Membership(id, engine.graph.living_with_age(member)?)),
        });
        if premise.is_derived
            && !now.is_some_and(|fact| engine.rank_of(fact).is_some() && engine.premise(fact).text == premise.text)
        {
            return Ok(Explanation::new(format!("{}: derived then, and no longer so", premise.text)));
        }
        self.explain(premise.clone(), depth)
    }
}
