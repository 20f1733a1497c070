//! Firing several matches of one rule in one transaction, where nobody can tell.
//!
//! A commit costs more than most actions do. The network says [which matches are
//! independent](crate::rete::Network::count_independent); this file sees to it that nobody outside
//! watches single firings, and that the rule would have had all these turns anyway.

use super::actions::{self, Actor};
use super::state::Engine;
use super::transaction::{Cause, Transaction};
use super::writer::Writer;
use crate::agents::Owner;
use crate::graph::Kind;
use crate::program::{PlainEdge, Rule, RuleId, prefetch_targets};
use crate::report::{Error, bound, size_bound};
use crate::rete::ProductionId;
use crate::value::{BATCH, Word};

/// A rule whose last match has others waiting behind it.
#[derive(Clone, Copy)]
pub(super) struct Batch<'a> {
    pub id: RuleId,
    pub production: ProductionId,
    pub rule: &'a Rule,
}

/// Whether anything needs to hear of each firing by itself.
fn is_watched(engine: &Engine) -> bool {
    engine.events.are_wanted()
        || engine.origins.is_recording()
        || !engine.passive.is_empty()
        || tracing::enabled!(target: "metarete::firing", tracing::Level::DEBUG)
}

impl Batch<'_> {
    /// Prefetches what the firings of the waiting matches will write to.
    pub fn prefetch(self, engine: &Engine) {
        let width = self.rule.condition.frame;
        let frames = engine.network.frames_ahead(self.production, BATCH);
        let frames = frames.map(|frame| &frame[..width]);
        prefetch_targets(&self.rule.actions, frames, &engine.graph, &engine.heap);
    }

    /// How many of the matches can fire together, if the budget allows `most`.
    pub fn count_independent(self, engine: &mut Engine, most: u64) -> usize {
        let Some(impact) = &self.rule.impact else {
            return 1;
        };
        if self.rule.guarded.is_some() || is_watched(engine) {
            return 1;
        }
        let agents = &engine.agents;
        let in_turn =
            agents.firings_left_in_turn(self.id, bound(engine.settings.limits.max_firings));
        let must_wait = |production: ProductionId| match agents.owner(production) {
            Owner::Rule(other) => agents.waits_for(other, self.id),
            Owner::StartCondition(_) => false,
        };
        let most = most.min(in_turn) as usize;
        engine
            .network
            .count_independent(self.production, impact, most, must_wait, &engine.heap)
    }

    /// Fires `count` independent matches. If one of them fails, all are undone and this gives false.
    /// The rule then fires them one by one, which finds the fault and keeps what comes before it.
    pub fn fire(self, engine: &mut Engine, count: usize, frame: &mut Vec<Word>) -> bool {
        // The firings may remove nothing, but a collection may free the texts of their matches.
        let charge = engine
            .journal
            .as_ref()
            .map(|journal| (self.text_bytes(engine, count), journal.unwritten_bytes()));
        let cause = Cause::Firings(self.id, self.production, count);
        let fired = Transaction::run(engine, cause, |transaction| {
            let is_done = crate::watchdog::on_behalf_of(self.production, || {
                self.act(transaction.engine(), count, frame)
            });
            if is_done {
                Ok(())
            } else {
                Err(Error::Invalid(Vec::new()))
            }
        });
        if fired.is_err() {
            return false;
        }
        if let (Some(journal), Some((text_bytes, before))) = (&mut engine.journal, charge)
            && let Some(rule) = engine.agents.find_rule(self.id)
        {
            journal.charge_firings(rule.serial(), count as u64, text_bytes, before);
        }
        true
    }

    fn text_bytes(self, engine: &Engine, count: usize) -> u64 {
        engine
            .network
            .frames_ahead(self.production, count)
            .map(|frame| self.rule.text_bytes_of_match(frame, &engine.heap))
            .sum()
    }

    fn act(self, engine: &mut Engine, count: usize, frame: &mut Vec<Word>) -> bool {
        if let Some(edge) = self.rule.plain_edge
            && let Some(is_done) = self.add_edges(engine, edge, count)
        {
            return is_done;
        }
        let actor = Actor::firing(engine.agents.of_rule(self.id).element(), self.id);
        for offset in 0..count {
            self.rule
                .fill_frame(frame, engine.network.frame_ahead(self.production, offset));
            if actions::execute(engine, &self.rule.actions, frame, actor).is_err() {
                return false;
            }
        }
        // What is set may turn out to be part of an agent, which must be compiled after each firing.
        engine.edits.is_empty()
    }

    /// Adds the plain edge of each match. `None`, with nothing done, if the actions must do it.
    fn add_edges(self, engine: &mut Engine, edge: PlainEdge, count: usize) -> Option<bool> {
        let frames = engine.network.frames_ahead(self.production, count);
        let ends = frames.map(|frame| edge.ends.map(|slot| frame[slot as usize]));
        let identities = edge.identify(ends, &engine.graph, &engine.heap, |_| {})?;
        for end in identities.iter().flat_map(|(identity, _)| identity.ends) {
            engine.graph.prefetch_end(end);
        }
        for (identity, hash) in &identities {
            for end in identity.ends {
                if !engine.graph.is_stated_end(end) {
                    Writer::of(engine).state(end);
                }
            }
            let id = engine.graph.reserve_hashed(&engine.heap, identity, *hash);
            if Writer::of(engine).write(id, Kind::Edge).is_err() {
                return Some(false);
            }
        }
        engine.heap.meter.note_ticks(count);
        let fits = engine.graph.size() <= size_bound(engine.settings.limits.max_elements);
        Some(fits && engine.check_memory().is_ok())
    }
}
