//! A copy of a settled engine, on which records are tried.
//!
//! Making one costs all the network's memories, so it is kept. After each record, and whenever its workspace has
//! changed, it [conforms](super::conform) to the workspace's graph, which costs only what was touched. In a
//! settled workspace every match has fired, so the matches that come of conforming count as fired without firing.
//!
//! That cannot put back a change to an agent, a move to or from S, or a `For` that has been broken. A replica to
//! which any of those has happened is *spoilt*, and its owner makes another.

use super::clock::move_clock_and;
use super::conform::Model;
use super::firing;
use super::state::Engine;
use super::touched::Touched;
use super::transaction::{self, Cause, Transaction};
use super::trial::{self, warn_afresh};
use super::writer::{Reach, Writer};
use crate::graph::{Graph, Kind};
use crate::program::Env;
use crate::report::{Budget, Error, Evaluation, EvaluationOptions};
use crate::threads::Threads;
use crate::value::{Failure, Heap, Record};

/// A replica's own elements are numbered from here, so that those of its workspace can keep their numbers.
const FIRST_SERIAL: u64 = 1_000_000_000_000;

/// The graph of a settled workspace at one moment.
pub(crate) struct Edition {
    graph: Graph,
    heap: Heap,
}

impl Edition {
    fn of(engine: &Engine) -> Self {
        Self {
            graph: engine.graph.clone(),
            heap: engine.heap.clone(),
        }
    }

    /// How many changes are worth following.
    pub fn most_changes(&self) -> usize {
        Touched::most(&self.graph)
    }
}

pub(crate) struct Replica {
    engine: Engine,
    /// That of the workspace's agents, when it was copied.
    source_generation: u64,
    is_spoilt: bool,
}

/// False also if a rule has only yet to find out that it has nothing to fire.
fn is_settled(engine: &mut Engine) -> bool {
    engine.horizon.is_none() && engine.queued.is_empty() && engine.agents.next_rule().is_none()
}

impl Replica {
    /// A copy of an engine as it is, or would be once it had settled. A settled one notes its changes from now
    /// on.
    pub fn of(source: &mut Engine) -> Result<(Self, Edition), Error> {
        source.graph.index_serials();
        source.touched = is_settled(source).then(Box::default);
        let mut engine = source.fork();
        engine.record_origins(0);
        engine.set_timing(false);
        firing::run(&mut engine, &Budget::unlimited()).check()?;
        let edition = Edition::of(&engine);
        engine.is_replica = true;
        engine.plan_collection();
        engine.set_threads(Threads::new(1));
        engine.agents.waits.freeze();
        let (_, last_order) = engine.graph.counters();
        engine.graph.resume_counters(FIRST_SERIAL, last_order);
        engine.graph.mark_read();
        warn_afresh(&mut engine);
        let source_generation = source.agents.generation();
        Ok((
            Self {
                engine,
                source_generation,
                is_spoilt: false,
            },
            edition,
        ))
    }

    pub fn fork(&self) -> Self {
        Self {
            engine: self.engine.fork(),
            ..*self
        }
    }

    pub fn is_spoilt(&self) -> bool {
        self.is_spoilt
    }

    /// Whether an engine is just as it was when this replica was made of it, or last followed it.
    pub fn is_current(&self, source: &mut Engine) -> bool {
        self.can_follow(source)
            && source
                .touched
                .as_ref()
                .is_some_and(|touched| touched.len() == 0)
            && source.graph.now() == self.engine.graph.now()
    }

    fn can_follow(&self, source: &mut Engine) -> bool {
        source
            .touched
            .as_ref()
            .is_some_and(|touched| !touched.is_lost)
            && source.agents.generation() == self.source_generation
            && source.graph.now() >= self.engine.graph.now()
            && !self.is_spoilt
            && is_settled(source)
    }

    /// Takes in what the engine that it was made of has done since, and gives that for other replicas to
    /// follow. `None` if it takes a new copy.
    pub fn follow(&mut self, source: &mut Engine) -> Option<(Edition, Touched)> {
        self.can_follow(source).then_some(())?;
        let touched = *source.touched.replace(Box::default())?;
        let edition = Edition::of(source);
        self.catch_up(&edition, &touched);
        (!self.is_spoilt).then_some((edition, touched))
    }

    /// Becomes a copy of a later edition, which differs only in what was `touched` and in its clock.
    pub fn catch_up(&mut self, edition: &Edition, touched: &Touched) {
        let generation = self.engine.agents.generation();
        let is_done = self
            .engine
            .with_stack(|engine| conform(engine, edition, touched));
        self.is_spoilt |= !is_done || self.engine.agents.generation() != generation;
    }

    /// Whether its clock is behind that of an edition.
    pub fn is_before(&self, edition: &Edition) -> bool {
        self.engine.graph.now() < edition.graph.now()
    }

    /// Tries a record, and becomes a copy of its edition again.
    pub fn evaluate(
        &mut self,
        edition: &Edition,
        field: &str,
        record: &Record,
        options: &EvaluationOptions,
    ) -> Result<Evaluation, Error> {
        let engine = &mut self.engine;
        debug_assert!(!self.is_spoilt && engine.graph.now() == edition.graph.now());
        let generation = engine.agents.generation();
        let (last_serial, _) = engine.graph.counters();
        engine.touched = Some(Box::new(Touched::after(last_serial)));
        let evaluation = engine.with_stack(|engine| trial::run(engine, field, record, options));
        let touched = engine
            .touched
            .replace(Box::new(Touched::after(last_serial)))
            .expect("it was set above");
        // Removing an element also takes it out of the containers in S.
        let has_reached_storage =
            !engine.passive.is_empty() && touched.elements.values().any(|&gone| gone);
        self.is_spoilt =
            touched.is_lost || has_reached_storage || engine.agents.generation() != generation;
        if !self.is_spoilt {
            self.catch_up(edition, &touched);
            self.rewind(edition, last_serial, &touched);
        }
        evaluation
    }

    /// Puts back the clock, and the serial numbers if they are all free again, so that the same record gets the
    /// same answer.
    fn rewind(&mut self, edition: &Edition, last_serial: u64, touched: &Touched) {
        let later = self
            .engine
            .touched
            .take()
            .expect("conforming has been watched");
        let graph = &mut self.engine.graph;
        graph.set_clock(edition.graph.now());
        let mut young = touched.young.iter().chain(&later.young);
        if !later.is_lost && young.all(|&id| !touched.is_young(graph, id)) {
            let (_, last_order) = graph.counters();
            graph.resume_counters(last_serial, last_order);
            graph.mark_read();
        }
    }
}

/// Makes what was touched the same as in the edition, and removes what is young. Tells whether that has worked.
fn conform(engine: &mut Engine, edition: &Edition, touched: &Touched) -> bool {
    let refused = |failure: Failure| Error::invalid(failure.into_message());
    let mut model = (touched.len() > 0).then(|| Model::new(&edition.graph, &edition.heap));
    let mut must_go_on = false;
    let now = edition.graph.now().max(engine.graph.now());
    let mut result = move_clock_and(engine, now, |engine| {
        for &id in touched.young.iter().rev() {
            if touched.is_young(&engine.graph, id) && engine.graph[id].stated_kind != Kind::Stub {
                Writer::of(engine).remove(id, Reach::Direct);
            }
        }
        let Some(model) = &mut model else {
            return Ok(());
        };
        must_go_on = model.take_away(engine, touched);
        if must_go_on {
            Ok(())
        } else {
            model.write(engine, touched).map_err(refused)
        }
    });
    if let Some(model) = model.as_mut().filter(|_| must_go_on && result.is_ok()) {
        // A derivation may have failed for want of the edges that come now.
        engine.output.faults.clear();
        result = Transaction::run(engine, Cause::Internal, |transaction| {
            model.write(transaction.engine(), touched).map_err(refused)
        });
    }
    count_all_as_fired(engine);
    let output = engine.take_output();
    if !output.warnings.is_empty() {
        warn_afresh(engine);
    }
    result.is_ok() && output.faults.is_empty()
}

fn count_all_as_fired(engine: &mut Engine) {
    while let Some(id) = engine.agents.next_rule() {
        let rule = &engine.agents[id];
        let production = rule
            .production()
            .filter(|_| rule.compiled().timing.is_none());
        let env = &mut Env::new(&engine.graph, &mut engine.heap);
        match production.filter(|&own| engine.network.next_match(own, env).is_some()) {
            Some(production) => {
                engine.network.fire(production, 1);
                transaction::catch_up(engine);
            }
            None => firing::rest(engine, id),
        }
    }
}
