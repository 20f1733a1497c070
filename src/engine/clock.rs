//! Moving the clock: at once, or by an `Advance` from each due moment to the next.
//!
//! `program/compile/clock.rs` tells how notices carry a move to the rules that have `After` or `Before`.

use super::state::{Engine, Queued, Step};
use super::transaction::{Cause, Transaction};
use super::waiting;
use crate::graph::{Id, Kind, STATED};
use crate::program::Advance;
use crate::report::Error;
use crate::syntax::Diagnostic;
use crate::value::{Time, Word};

/// The next time at which a move of the clock may change anything.
pub(crate) fn next_due(engine: &Engine) -> Option<Time> {
    let times = [engine.network.next_alarm(), engine.agents.waits.next_due()];
    times.into_iter().flatten().min()
}

/// Makes a notice of each time that a move to `to` passes, in a transaction that changes no match.
fn give_notice(engine: &mut Engine, to: Time) -> Result<Vec<Id>, Error> {
    let all_due = engine.network.take_due(to, &mut engine.heap);
    if all_due.is_empty() {
        return Ok(Vec::new());
    }
    Transaction::run(engine, Cause::Internal, |transaction| {
        let Engine { graph, agents, .. } = transaction.engine();
        let mut notices = Vec::with_capacity(all_due.len());
        for due in all_due {
            agents.renew_allowance(agents.agent_of(due.production));
            let notice = graph.reserve_node(Word::NONE);
            graph.create(notice, Kind::Stub, STATED);
            for (key, value) in due.notice {
                graph.set(notice, key, value, STATED);
            }
            notices.push(notice);
        }
        Ok(notices)
    })
}

/// Sets the clock, and does `work` in the same transaction. Conditions are judged only at the new time.
pub(super) fn move_clock_and(
    engine: &mut Engine,
    to: Time,
    work: impl FnOnce(&mut Engine) -> Result<(), Error>,
) -> Result<(), Error> {
    debug_assert!(to >= engine.graph.now(), "the clock never goes back");
    let notices = give_notice(engine, to)?;
    Transaction::run(engine, Cause::Internal, |transaction| {
        let engine = transaction.engine();
        for agent in engine.agents.with_waits_due(to) {
            engine.agents.renew_allowance(agent);
        }
        waiting::ripen(engine, to);
        engine.graph.set_clock(to);
        for notice in notices {
            engine.graph.remove(notice);
        }
        work(engine)
    })
}

/// Takes the clock straight to a later time. A store is told of that only with its next write, unless something
/// has fallen due.
pub(crate) fn jump(engine: &mut Engine, to: Time) {
    engine.horizon.take_if(|end| *end <= to);
    if next_due(engine).is_none_or(|due| due > to) {
        return engine.graph.set_clock(to);
    }
    engine.must_write_clock = true;
    move_clock_and(engine, to, |_| Ok(()))
        .expect("no constraint judges it, and it does no work that could fail");
}

/// [`jump`], which in a workspace that has never held anything may also go back.
pub(crate) fn set_clock(engine: &mut Engine, to: Time) -> Result<(), Error> {
    let now = engine.graph.now();
    if to < now && !engine.is_new() {
        return Err(Error::wrong_state(format!(
            "the clock cannot go back from {now} to {to}"
        )));
    }
    engine.must_write_clock = true;
    jump(engine, to);
    Ok(())
}

/// Has the next runs take the clock to the end of an `Advance`, beginning where any earlier one ends.
pub(super) fn begin_advance(engine: &mut Engine, advance: &Advance) -> Result<(), Error> {
    check_advance(engine, advance)?;
    let from = engine.horizon.unwrap_or(engine.graph.now());
    engine.horizon = Some(advance.end(from).map_err(Error::refused)?);
    engine.must_write_clock = true;
    Ok(())
}

/// Fails if the workspace takes no `Advance`.
pub(super) fn check_advance(engine: &Engine, advance: &Advance) -> Result<(), Error> {
    if !engine.settings.refuses_advance {
        return Ok(());
    }
    let cause = Diagnostic::error("`Advance` cannot move a clock that follows the system's time");
    let hint = "start the daemon with `--clock manual`";
    Err(Error::refused(
        cause.at(advance.location.clone()).with_hint(hint),
    ))
}

/// Begins an `Advance` once the `Do`s that wait have run.
pub(crate) fn advance(engine: &mut Engine, advance: Advance) -> Result<(), Error> {
    if engine.queued.is_empty() {
        return begin_advance(engine, &advance);
    }
    check_advance(engine, &advance)?;
    engine.queued.push_back(Queued {
        step: Step::Advance(advance),
        receipt: None,
    });
    Ok(())
}

/// Takes an `Advance` that is under way on to its next due moment, or to its end. The agents have settled.
pub(super) fn step(engine: &mut Engine, horizon: Time) {
    let to = next_due(engine).map_or(horizon, |due| due.min(horizon));
    engine.must_write_clock = true;
    jump(engine, to);
}
