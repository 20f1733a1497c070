//! Which match to show for a derived fact, and which facts to show for that match.
//!
//! Facts on a cycle all have matches that use each other, and showing one of those would prove a
//! fact by itself. So the choice follows the ranks that truth maintenance keeps: a fact is
//! explained only by facts of lower rank or stratum.

use super::examiner::{Claimed, Examiner};
use crate::graph::Rank;
use crate::program::{Body, Clause, Condition, Env, Fold, Item, RuleId};
use crate::provenance::{Fact, FactKey};
use crate::report::{Error, size_bound};
use crate::value::{Map, Word, deep};
use std::sync::Arc;

/// Matches that are shown of an aggregate.
const MAX_WITNESSES: usize = 5;

/// One match of a `Derive` rule.
#[derive(Clone)]
pub(super) struct Support {
    pub rank: Rank,
    pub rule: RuleId,
    pub frame: Arc<[Word]>,
}

/// For each derived fact, its matches of lowest rank.
#[derive(Default)]
pub(super) struct Supports {
    /// Among those that give the value that stands.
    pub standing: Map<FactKey, Support>,
    /// Among those that give another value.
    pub overruled: Map<FactKey, Support>,
}

impl Supports {
    pub fn find(examiner: &mut Examiner<'_>) -> Result<Self, Error> {
        let mut supports = Self::default();
        examiner.parts.derivation.refresh_strata();
        let mut network = examiner.parts.network.for_questions(examiner.deadline);
        for (id, rule) in examiner.parts.agents.rules() {
            let Some(production) = rule.production().filter(|_| rule.matches() > 0) else {
                continue;
            };
            let env = &mut Env::new(examiner.parts.graph, examiner.parts.heap);
            let matches = network.ranked_matches(production, env);
            for (rank, frame) in matches
                .map_err(|overflow| examiner.parts.limits.refusal(overflow))?
                .matches()
            {
                if examiner
                    .parts
                    .agents
                    .is_waiting(id, frame, examiner.parts.heap)
                {
                    continue;
                }
                for Claimed { fact, stands } in examiner.claimed(id, frame) {
                    let table = if stands {
                        &mut supports.standing
                    } else {
                        &mut supports.overruled
                    };
                    let key = examiner.facts().key(fact);
                    if table.get(&key).is_none_or(|best| rank < best.rank) {
                        table.insert(
                            key,
                            Support {
                                rank,
                                rule: id,
                                frame: frame.into(),
                            },
                        );
                    }
                }
            }
        }
        Ok(supports)
    }
}

/// Collects what a match rests on, with some matches of the conditions inside it.
pub(super) struct Grounds<'a, 'e> {
    pub examiner: &'a mut Examiner<'e>,
    pub condition: &'a Condition,
    /// The derived fact that the match is shown for. What came after that fact is no ground for it.
    pub founded: Option<Fact>,
    /// Whether that fact was iterated, so that there may be no other ground than a later one.
    pub is_iterated: bool,
}

impl Grounds<'_, '_> {
    fn admits(&self, fact: Fact) -> bool {
        let parts = &self.examiner.parts;
        self.founded.is_none_or(|founded| {
            parts
                .derivation
                .comes_before(fact, founded, parts.graph, parts.heap)
        })
    }

    pub fn of(&mut self, body: &Body, frame: &[Word]) -> Result<Vec<Fact>, Error> {
        let mut facts = self
            .examiner
            .facts()
            .read_by(self.condition, body, frame, &|fact| self.admits(fact));
        for item in body
            .items
            .iter()
            .filter(|item| !matches!(item.clause, Clause::Exists { negated: true, .. }))
        {
            let mut found = deep(|| self.witnesses(item, frame))?;
            if found.is_empty() && self.is_iterated && self.founded.is_some() {
                let founded = self.founded.take();
                found = deep(|| self.witnesses(item, frame))?;
                self.founded = founded;
            }
            facts.extend(found);
        }
        Ok(facts)
    }

    /// The facts of a few matches inside an item. An `Or` shows the first alternative that has one.
    fn witnesses(&mut self, item: &Item, frame: &[Word]) -> Result<Vec<Fact>, Error> {
        let wanted = if let Clause::Aggregate(_) = item.clause {
            MAX_WITNESSES
        } else {
            1
        };
        let mut shown: Vec<Vec<Fact>> = Vec::new();
        for inner in item.bodies() {
            if shown.len() < wanted {
                shown.extend(self.witnesses_in(item, inner, frame, wanted - shown.len())?);
            }
        }
        Ok(shown.concat())
    }

    /// The facts of up to `wanted` matches of one body. The first few matches mostly do, and all of
    /// them may be more than a search can hold. So it asks for ever more, until it has enough.
    fn witnesses_in(
        &mut self,
        item: &Item,
        inner: &Arc<Body>,
        frame: &[Word],
        wanted: usize,
    ) -> Result<Vec<Vec<Fact>>, Error> {
        let is_or = matches!(item.clause, Clause::Or(_));
        let given = item
            .needs
            .iter()
            .chain(item.gives.iter().filter(|_| is_or))
            .copied()
            .collect();
        let part = Condition {
            body: inner.clone(),
            order: Vec::new(),
            given,
            variables: Vec::new(),
            alarms: Vec::new(),
            names: self.condition.names.clone(),
            ..*self.condition
        };
        let is_extreme = matches!(&item.clause, Clause::Aggregate(all) if matches!(all.fold, Fold::Min | Fold::Max));
        let most = size_bound(self.examiner.parts.limits.max_matches);
        // Any one of the matches may be what gives a `Min` or `Max` its result.
        let mut asked = if is_extreme { most } else { wanted };
        loop {
            let matches = self.examiner.matches(&part, frame, asked)?;
            let mut frames: Vec<&[Word]> = matches.frames().collect();
            frames.sort_by_cached_key(|inside| !self.gives_result(item, frame, inside));
            let mut shown = Vec::new();
            for inside in frames {
                let facts = self.of(inner, inside)?;
                if facts.iter().all(|&fact| self.admits(fact)) {
                    shown.push(facts);
                }
                if shown.len() == wanted {
                    return Ok(shown);
                }
            }
            if matches.len() < asked || asked >= most {
                return Ok(shown);
            }
            asked = asked.saturating_mul(8).min(most);
        }
    }

    /// Whether a match inside a `Min` or `Max` is one that gives its result.
    fn gives_result(&mut self, item: &Item, frame: &[Word], inside: &[Word]) -> bool {
        let Clause::Aggregate(aggregate) = &item.clause else {
            return false;
        };
        let env = &mut Env::new(self.examiner.parts.graph, self.examiner.parts.heap);
        matches!(aggregate.fold, Fold::Min | Fold::Max)
            && aggregate
                .value
                .eval(inside, env)
                .is_ok_and(|value| env.heap.same(value, frame[aggregate.result as usize]))
    }
}
