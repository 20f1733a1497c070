//! Loading text: one transaction that writes data and agents, and compiles the `Do`s.

mod changes;
mod elements;
mod lints;

use super::commit::is_error;
use super::{Engine, Error};
use crate::program::Transaction;
use crate::syntax::{Diagnostic, MAX_ERRORS, Parser, Problem, Severity, Source, Sources, Term};
use crate::value::Value;
use elements::Loader;
use smol_str::SmolStr;
use std::sync::Arc;

/// Spans are 32 bits wide.
const MAX_LOAD_BYTES: usize = u32::MAX as usize;
/// From this size on, a second thread parses while the first builds the graph.
const PARALLEL_FROM: usize = 128 << 10;
const BATCH: usize = 256;

/// What to load, and how.
#[derive(Default)]
pub(super) struct Request<'a> {
    pub sources: Vec<Source>,
    /// `Do` terms built in Rust, to follow those of the sources.
    pub transactions: &'a [Term],
    pub parameters: &'a [(SmolStr, Value)],
    /// Whether the `Do`s are part of this transaction. If not, they are queued.
    pub at_once: bool,
    pub stops_agents: bool,
    pub omits_updates: bool,
    pub selection: Option<changes::Selection>,
}

/// What a load has read but not acted on.
pub(super) struct Loaded {
    pub sources: Sources,
    pub scenarios: Vec<Term>,
    /// For each source, if there was a selection.
    pub labels: Vec<changes::Labels>,
}

/// Calls `take` with each top-level term.
fn parse(text: &str, base: usize, mut take: impl FnMut(&mut Term)) -> Vec<Problem> {
    let mut parser = Parser::new(text, base);
    let in_parallel = std::thread::scope(|scope| {
        let (to_builder, parsed) = crossbeam_channel::bounded::<Vec<Term>>(16);
        // Spent batches go back, so that their memory is freed by the thread that will use it next.
        let (to_parser, spent) = crossbeam_channel::bounded::<Vec<Term>>(32);
        let parser = &mut parser;
        let work = move || loop {
            let mut batch = spent.try_recv().unwrap_or_default();
            batch.clear();
            batch.extend(parser.by_ref().take(BATCH));
            if batch.is_empty() || to_builder.send(batch).is_err() {
                break;
            }
        };
        let spawned = text.len() >= PARALLEL_FROM && std::thread::Builder::new().spawn_scoped(scope, work).is_ok();
        for mut batch in parsed.iter().take(if spawned { usize::MAX } else { 0 }) {
            batch.iter_mut().for_each(&mut take);
            drop(to_parser.try_send(batch));
        }
        spawned
    });
    if !in_parallel {
        parser.by_ref().for_each(|mut term| take(&mut term));
    }
    parser.finish()
}

impl Engine {
    pub(super) fn load(&mut self, request: Request<'_>) -> Result<Loaded, Error> {
        let sources = Sources::new(request.sources);
        if sources.len() > MAX_LOAD_BYTES {
            let message = format!("one load takes at most {MAX_LOAD_BYTES} bytes of text");
            return Err(Diagnostic::new(Severity::Error, message, None)
                .with_hint("load the files in several parts")
                .into());
        }
        self.agents.epoch += 1;
        let mut loader = Loader::new(self, &sources, request.parameters);
        let changes::Selection { statements, receipts } = request.selection.unwrap_or_default();
        let (mut selected, mut labels) = (statements.into_iter(), Vec::new());
        for (text, base) in sources.texts() {
            if let Some(mut terms) = selected.next() {
                terms.iter_mut().for_each(|term| loader.statement(term));
                labels.push(loader.end_file(Vec::new()).collect());
            } else {
                let problems = parse(text, base, |term| loader.statement(term));
                drop(loader.end_file(problems));
            }
        }
        let (mut problems, mut dos, scenarios) = loader.finish();
        if request.omits_updates {
            let left_out = dos.iter().chain(&scenarios).next();
            problems.extend(left_out.map(|term| Problem::warning(term.span, "every `Do` and `Scenario` is left out")));
            dos.clear();
        }
        if request.stops_agents {
            self.pending.edits.agents.clone().into_iter().for_each(|agent| drop(self.set_active(agent, false)));
        }
        problems.extend(self.missing_containers(&dos));
        let mut diagnostics: Vec<Diagnostic> = problems.into_iter().map(|problem| problem.resolve(&sources)).collect();
        let compile =
            |term| self.compile(&sources, &mut diagnostics, |compiler| compiler.transaction(term, request.parameters));
        let transactions: Vec<Transaction> = dos.iter().chain(request.transactions).map(compile).collect();

        let known = diagnostics.len();
        let mut revisions = self.revise_agents(&sources, &mut diagnostics);
        if diagnostics.iter().any(is_error) {
            self.roll_back();
            return Err(Error::Invalid(in_order(diagnostics, &sources)));
        }
        if !request.at_once && self.journal.0.is_some() {
            self.keep_states(&revisions);
        }
        if request.at_once && !transactions.is_empty() {
            let mut result = transactions.iter().try_for_each(|transaction| self.perform_transaction(transaction));
            if self.agents.has_unnamed_homes {
                self.note_lost_homes();
            }
            if result.is_ok() && !self.pending.edits.is_empty() {
                diagnostics.truncate(known);
                revisions = self.revise_agents(&sources, &mut diagnostics);
                result = diagnostics
                    .iter()
                    .find(|diagnostic| is_error(diagnostic))
                    .map_or(Ok(()), |error| Err(Box::new(error.clone())));
            }
            if let Err(diagnostic) = result {
                self.roll_back();
                return Err(Error::Refused(diagnostic));
            }
        } else {
            let mut receipts = receipts.into_iter();
            self.queued.extend(transactions.into_iter().map(|transaction| (Arc::new(transaction), receipts.next())));
        }
        self.output.warnings.extend(in_order(diagnostics, &sources));
        // Nearly all that a load adds is in use, so it earns no collection.
        if sources.len() >= PARALLEL_FROM {
            self.collect_at = self.collect_at.max(self.heap.bytes() + self.collect_at / 2).min(self.heap.max_bytes / 2);
        }
        self.commit_revisions(revisions);
        Ok(Loaded { sources, scenarios, labels })
    }
}

/// By file and line, and no more than a reader can use.
pub(super) fn in_order(mut diagnostics: Vec<Diagnostic>, sources: &Sources) -> Vec<Diagnostic> {
    diagnostics.sort_by_cached_key(|diagnostic| {
        diagnostic.location().map(|place| (sources.position(place.file()), place.line(), place.column()))
    });
    diagnostics.dedup();
    let mut counts = [0; 2];
    diagnostics.retain(|diagnostic| {
        let count = &mut counts[usize::from(is_error(diagnostic))];
        *count += 1;
        *count <= MAX_ERRORS
    });
    diagnostics
}
