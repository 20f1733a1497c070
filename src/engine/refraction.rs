//! Keeping fired matches fired through STOP, SAVE and LOAD.
//!
//! A match fires once for as long as it holds. STOP and SAVE end matches too, but START and LOAD
//! must not make those fire again. So such a match waits in one of three places:
//!
//! | It ended because | It waits | Until |
//! |---|---|---|
//! | its agent stopped | *remembered* by its rule | the rule is in the network again |
//! | something that it mentions was saved | *parked* with that record in S | the record is loaded |
//! | something else that it needs was saved | [*set aside*](set_aside) in a note | a LOAD makes it hold again |
//!
//! A match that an edit has ended is simply over. A transaction may both edit and move, and then
//! the rules' texts tell which rules its edits may have reached.

use super::matching;
use super::state::Engine;
use crate::agents::{AgentId, Owner};
use crate::graph::{Change, Id};
use crate::persist::set_aside;
use crate::program::{Atom, Env, Footprint, Place, Predicate, Readings, RuleId};
use crate::store::{Datum, Remembered};
use crate::value::{Set, Value, Word};
use std::collections::BTreeMap;

/// Kinds of fact that may have changed.
#[derive(Default)]
pub(super) struct Affected(Set<Predicate>);

impl Affected {
    fn reaches(&self, footprint: &Footprint) -> bool {
        let mut read = footprint.reads.iter().flatten().chain(&footprint.presumes);
        read.any(|&read| self.0.iter().any(|&changed| changed.overlaps(read)))
    }

    /// Whether the rule's matches may have come or gone because of these changes.
    pub fn reaches_rule(&self, engine: &Engine, rule: RuleId) -> bool {
        !self.0.is_empty() && self.reaches(&footprint(engine, rule))
    }

    /// What the transaction in hand has changed by its own edits, as opposed to its moves. Before
    /// deriving.
    fn by_edits(engine: &Engine) -> Self {
        let mut affected = Self::default();
        for change in engine.passive.edits_beside_moves(&engine.graph) {
            affected.add(engine, &change);
        }
        affected
    }

    fn add(&mut self, engine: &Engine, change: &Change) {
        if !engine.graph[change.subject()].is_definition() {
            Predicate::add_changed(change, &engine.graph, &engine.heap, &mut self.0);
        } else if let Some(agent) = engine.agents.of_element(change.subject()) {
            // A rule that derives may have started, stopped or changed.
            for &rule in engine.agents[agent].rules() {
                if engine.agents[rule].compiled().derives {
                    self.0.extend(footprint(engine, rule).writes);
                }
            }
        }
    }

    /// Adds whatever may be derived from these changes, at any remove.
    fn with_consequences(mut self, engine: &Engine) -> Self {
        if self.0.is_empty() {
            return self;
        }
        let mut unreached = deriving_footprints(engine);
        while let Some(position) = unreached
            .iter()
            .position(|footprint| self.reaches(footprint))
        {
            self.0.extend(unreached.swap_remove(position).writes);
        }
        self
    }
}

fn footprint(engine: &Engine, rule: RuleId) -> Footprint {
    Footprint::of(engine.agents[rule].compiled(), &engine.heap)
}

fn deriving_footprints(engine: &Engine) -> Vec<Footprint> {
    let deriving = engine
        .agents
        .rules()
        .filter(|(_, rule)| rule.compiled().derives);
    deriving.map(|(id, _)| footprint(engine, id)).collect()
}

/// A fired match as a store holds it.
pub(super) fn to_remember(engine: &Engine, rule: RuleId, identity: &[Value]) -> Remembered {
    Remembered {
        agent: engine.graph[engine.agents.of_rule(rule).element()].serial,
        rule: engine.agents[rule].serial(),
        identity: identity.iter().map(Datum::of).collect(),
    }
}

pub(super) fn lasting(engine: &Engine, words: &[Word]) -> Vec<Value> {
    words
        .iter()
        .map(|&word| engine.graph.lasting(&engine.heap, word))
        .collect()
}

pub(super) fn identity_of(fired: &Remembered) -> Vec<Value> {
    fired.identity.iter().map(Datum::to_value).collect()
}

/// Before a transaction with moves derives: has the network keep the fired matches that end from
/// now on. Gives what the transaction's own edits may change.
#[cold]
pub(super) fn watch_moves(engine: &mut Engine) -> Affected {
    debug_assert!(engine.passive.has_moved());
    engine.network.gather_lapsed();
    Affected::by_edits(engine).with_consequences(engine)
}

/// Before deriving. If the transaction has edited anything, a match that comes back may be a new
/// one from now on.
#[inline(never)]
pub(super) fn note_edits(engine: &mut Engine) {
    if set_aside::has_unedited(&engine.notes) && !Affected::by_edits(engine).0.is_empty() {
        set_aside::note_edit(&mut engine.notes);
    }
}

/// Has a rule that is about to lose its production remember its fired matches.
/// `affected` is what [`watch_moves`] gave, if the transaction has moves.
pub(super) fn remember_fired(engine: &mut Engine, rule: RuleId, affected: Option<&Affected>) {
    let Some(production) = engine.agents[rule].production() else {
        return;
    };
    if engine.agents[rule].compiled().derives || !engine.network.has_fired(production) {
        return;
    }
    matching::sync(engine);
    for words in engine
        .network
        .fired(production, &mut Env::new(&engine.graph, &mut engine.heap))
    {
        let identity = lasting(engine, &words);
        engine.agents.remember(rule, identity);
    }
    park_lapsed(engine, rule, affected);
}

/// Tells the rules that have a production of those of their remembered matches that hold.
#[inline]
pub(super) fn restore_remembered(engine: &mut Engine) {
    while let Some((rule, remembered)) = engine.agents.take_remembered() {
        for identity in remembered {
            if !restore(engine, rule, &identity) {
                park_unheld(engine, rule, &identity);
            }
        }
    }
}

/// Counts a match as fired in the rule's production. Tells whether it holds.
pub(super) fn restore(engine: &mut Engine, rule: RuleId, identity: &[Value]) -> bool {
    let Some(production) = engine.agents[rule].production() else {
        return false;
    };
    let Some(words) = engine.graph.recall_all(&mut engine.heap, identity) else {
        return false;
    };
    engine.network.restore(
        production,
        &words,
        None,
        &mut Env::new(&engine.graph, &mut engine.heap),
    )
}

/// A remembered match does not hold. If that is because something is in S, it waits for that.
fn park_unheld(engine: &mut Engine, rule: RuleId, identity: &[Value]) {
    if engine.passive.is_empty() {
        return;
    }
    let fired = to_remember(engine, rule, identity);
    match engine
        .passive
        .holder_for(&fired, &engine.graph, &engine.heap)
    {
        Ok(Some(holder)) => engine.passive.park(holder, vec![fired]),
        Ok(None) if may_need_more_than_it_mentions(engine, rule) => {
            set_aside::add(
                &mut engine.notes,
                &engine.agents[rule].compiled().condition,
                &fired,
                false,
            );
        }
        // A failure to read the store is kept for the next write.
        Ok(None) | Err(_) => {}
    }
}

/// Whether a match of the rule can end although all that it mentions is as it was.
fn may_need_more_than_it_mentions(engine: &Engine, rule: RuleId) -> bool {
    // An attribute that only has to be present may hold the handle of something that is saved.
    let reads_unseen = |atom: &Atom| {
        atom.place != Place::Anywhere
            || !atom.pattern.present.is_empty()
            || atom.pattern.readings() == Readings::ByAttribute
    };
    let mut items = engine.agents[rule].compiled().condition.body.items.iter();
    if items
        .any(|item| !item.bodies().is_empty() || item.atom().is_some_and(|atom| reads_unseen(atom)))
    {
        return true;
    }
    let derived = deriving_footprints(engine)
        .into_iter()
        .flat_map(|footprint| footprint.writes);
    Affected(derived.collect()).reaches_rule(engine, rule)
}

/// Keeps the fired matches of every rule that the moves of the transaction in hand have ended.
#[cold]
pub(super) fn park_all_lapsed(engine: &mut Engine, affected: &Affected) {
    for production in engine.network.end_gathering() {
        if let Owner::Rule(rule) = engine.agents.owner(production) {
            park_lapsed(engine, rule, Some(affected));
        }
    }
}

fn park_lapsed(engine: &mut Engine, rule: RuleId, affected: Option<&Affected>) {
    let Some(production) = engine.agents[rule].production() else {
        return;
    };
    let mut by_holder: BTreeMap<u64, Vec<Remembered>> = BTreeMap::new();
    let mut unanchored = Vec::new();
    for words in engine.network.take_lapsed(production) {
        let fired = to_remember(engine, rule, &lasting(engine, &words));
        match saved_mention(engine, &words) {
            Some(holder) => by_holder.entry(holder).or_default().push(fired),
            None => unanchored.push(fired),
        }
    }
    if !unanchored.is_empty()
        && affected.is_some_and(|affected| !affected.reaches_rule(engine, rule))
    {
        let is_ended_by_save = !engine.passive.has_loaded();
        for fired in &unanchored {
            set_aside::add(
                &mut engine.notes,
                &engine.agents[rule].compiled().condition,
                fired,
                is_ended_by_save,
            );
        }
    }
    for (holder, fired) in by_holder {
        engine.passive.park(holder, fired);
    }
}

/// The record of something that the transaction has saved, and that a match mentions: itself, or as
/// an edge's end.
fn saved_mention(engine: &Engine, words: &[Word]) -> Option<u64> {
    let elements = words.iter().filter_map(|word| word.as_handle()).map(Id);
    let ends = elements
        .flat_map(|id| engine.graph[id].ends)
        .filter_map(Id::some);
    let mut mentioned = words
        .iter()
        .copied()
        .chain(ends.map(|end| engine.graph.value(end)));
    mentioned.find_map(|word| engine.passive.saved_as(word))
}

/// If the transaction has saved an agent, its record takes along what its rules remember.
pub(super) fn park_with_agent(engine: &mut Engine, agent: AgentId) {
    let element = engine.agents[agent].element();
    let Some(holder) = engine.passive.saved_as(engine.graph.value(element)) else {
        return;
    };
    let mut fired = Vec::new();
    for &rule in engine.agents[agent].rules() {
        fired.extend(
            engine.agents[rule]
                .remembered()
                .iter()
                .map(|identity| to_remember(engine, rule, identity)),
        );
    }
    engine.passive.park(holder, fired);
}

/// Hands the matches that came back from S to their rules. Those of an agent that is in S go on to
/// its record.
pub(super) fn return_parked(engine: &mut Engine) {
    let returned = engine.passive.take_returned_matches();
    if returned.is_empty() {
        return;
    }
    let mut by_agent: BTreeMap<u64, Vec<Remembered>> = BTreeMap::new();
    for fired in returned {
        match engine.agents.rule_with_serial(fired.rule) {
            Some(rule) => engine.agents.remember(rule, identity_of(&fired)),
            None => by_agent.entry(fired.agent).or_default().push(fired),
        }
    }
    for (agent, fired) in by_agent {
        engine.passive.park(agent, fired);
    }
}
