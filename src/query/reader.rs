//! A private copy of a graph, to put questions to.
//!
//! Even a question interns text, and one about `State` adds stubs. The copy takes that, and shares
//! everything else with the workspace that it was made from.

use super::prepared::parse_terms;
use super::question::Query;
use crate::graph::Graph;
use crate::persist::StorageView;
use crate::program::{CompiledQuery, Compiler, Condition, Env, HostFunctions, Script, Slot};
use crate::report::{Error, Limits, Overflow, Rows, State};
use crate::rete::{Matches, find_once};
use crate::syntax::{Diagnostic, Sources, Term};
use crate::value::{Failure, Heap, Time, Value, Word, nfc};
use smol_str::SmolStr;
use std::sync::Arc;
use std::time::Instant;

/// An answer up to this size is given even when memory is short.
const UNMETERED_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct Reader {
    graph: Graph,
    heap: Heap,
    storage: StorageView,
    host: Arc<HostFunctions>,
    limits: Limits,
    /// The scripts that conditions may call: those of the agent whose rule is being explained.
    scripts: Vec<Arc<Script>>,
}

/// One attribute of the element with this name or handle.
pub(crate) fn attribute_of(
    graph: &Graph,
    heap: &Heap,
    element: &Value,
    key: &str,
) -> Option<Value> {
    let id = graph.find_value(heap, element)?;
    let value = graph[id].get(heap.find_key(&nfc(key))?).some()?;
    Some(graph.export(heap, value))
}

/// The state of the element with this name or handle, if there is one. `is_stored` is asked only if
/// that matters.
pub(crate) fn state_of(
    graph: &Graph,
    heap: &Heap,
    name: &Value,
    is_stored: impl FnOnce() -> Result<bool, Error>,
) -> Result<Option<State>, Error> {
    let element = graph.find_value(heap, name).map(|id| &graph[id]);
    // A node in S comes before an edge of the same name. A handle is no name.
    let may_be_stored =
        element.is_none_or(|element| element.is_edge()) && !matches!(name, Value::Handle(_));
    if may_be_stored && is_stored()? {
        return Ok(Some(State::Stored));
    }
    Ok(element.map(|element| {
        if element.is_active() {
            State::Active
        } else {
            State::Deserialised
        }
    }))
}

impl Reader {
    pub fn new(
        graph: Graph,
        heap: Heap,
        storage: StorageView,
        host: Arc<HostFunctions>,
        limits: Limits,
    ) -> Self {
        Self {
            graph,
            heap,
            storage,
            host,
            limits,
            scripts: Vec::new(),
        }
    }

    /// For a graph that belongs to no workspace.
    pub fn of_graph(graph: Graph, heap: Heap) -> Self {
        let mut reader = Self::new(
            graph,
            heap,
            StorageView::default(),
            Arc::default(),
            Limits::default(),
        );
        reader.limits.apply_to(&mut reader.heap);
        reader
    }

    /// Lets conditions call these scripts.
    pub fn with_scripts(self, scripts: Vec<Arc<Script>>) -> Self {
        Self { scripts, ..self }
    }

    pub fn set_clock(&mut self, time: Time) {
        self.graph.set_clock(time);
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn heap(&self) -> &Heap {
        &self.heap
    }

    /// The heap with all that questions have added to it.
    pub fn into_heap(self) -> Heap {
        self.heap
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Whether anything is in S.
    pub fn has_stored(&self) -> bool {
        !self.storage.is_empty()
    }

    pub fn attribute(&self, element: &Value, key: &str) -> Option<Value> {
        attribute_of(&self.graph, &self.heap, element, key)
    }

    pub fn state(&self, name: &Value) -> Result<Option<State>, Error> {
        state_of(&self.graph, &self.heap, name, || {
            self.storage.contains(name)
        })
    }

    pub fn compile(
        &mut self,
        terms: &[Term],
        sources: &Sources,
        parameters: &[(SmolStr, Value)],
    ) -> Result<CompiledQuery, Error> {
        let mut compiler =
            Compiler::new(Env::new(&self.graph, &mut self.heap), &self.host, sources);
        compiler.scripts.clone_from(&self.scripts);
        let compiled = compiler.query(terms, parameters);
        let diagnostics = compiler.into_diagnostics();
        if diagnostics.iter().any(Diagnostic::is_error) {
            Err(Error::Invalid(diagnostics))
        } else {
            Ok(compiled)
        }
    }

    /// Up to `wanted` matches of some conditions, with their compiled form.
    pub fn find(
        &mut self,
        terms: &[Term],
        sources: &Sources,
        parameters: &[(SmolStr, Value)],
        deadline: Option<Instant>,
        wanted: usize,
    ) -> Result<(Arc<Condition>, Matches), Error> {
        let CompiledQuery {
            condition, given, ..
        } = self.compile(terms, sources, parameters)?;
        let matches = self.search(&condition, &given, deadline, wanted)?;
        Ok((condition, matches))
    }

    fn search(
        &mut self,
        condition: &Condition,
        given: &[Word],
        deadline: Option<Instant>,
        wanted: usize,
    ) -> Result<Matches, Error> {
        if condition.asks_state {
            self.storage
                .add_stubs(condition, &mut self.graph, &mut self.heap)?;
        }
        let env = &mut Env::new(&self.graph, &mut self.heap);
        let found = find_once(
            condition,
            given,
            env,
            self.limits.allowance(),
            deadline,
            wanted,
        );
        found.map_err(|overflow| self.limits.refusal(overflow))
    }

    /// A query's condition, and the values of its parameters.
    fn condition_of(&mut self, query: &Query) -> Result<(Arc<Condition>, Vec<Word>), Error> {
        let Some(prepared) = query.prepared() else {
            let sources = Sources::new(vec![query.source().clone()]);
            let compiled = self.compile(&parse_terms(&sources)?, &sources, query.given())?;
            return Ok((compiled.condition, compiled.given));
        };
        prepared.check_parameters(query.given())?;
        let env = &mut Env::new(&self.graph, &mut self.heap);
        let condition = prepared
            .compiled(env, &self.host)?
            .program
            .condition
            .clone();
        Ok((condition, prepared.arguments(query.given(), env)?))
    }

    pub fn answer(mut self, query: &Query) -> Result<Rows, Error> {
        let deadline = query.deadline();
        let max_bytes = query.max_bytes();
        self.heap.max_bytes = self
            .heap
            .max_bytes
            .min(self.heap.bytes().saturating_add(max_bytes));
        let (condition, given) = self.condition_of(query)?;
        // A row takes at least a value and a list, so this many cannot fit.
        let too_many = max_bytes / (2 * size_of::<Value>()) + 1;
        let mut matches = self.search(&condition, &given, deadline, too_many)?;

        let mut rows = Vec::new();
        let mut bytes = 0;
        for frame in matches.frames() {
            let value =
                |(_, slot): &(SmolStr, Slot)| self.graph.export(&self.heap, frame[*slot as usize]);
            let row: Vec<Value> = condition.variables.iter().map(value).collect();
            let size = size_of::<Value>() + row.iter().map(Value::bytes_in_memory).sum::<usize>();
            bytes += size;
            self.heap.meter.note_bytes(size);
            if bytes > UNMETERED_BYTES && self.heap.meter.tick(|| size_of_val(&rows[..])).is_err() {
                return Err(self.limits.refusal(Overflow::Memory));
            }
            if bytes > max_bytes || rows.len() + 1 == too_many {
                let cause = format!("the answer takes more than {max_bytes} bytes");
                return Err(Error::refused(
                    Diagnostic::error(cause).with_hint("narrow the query"),
                ));
            }
            rows.push(row);
        }
        let variables = condition
            .variables
            .iter()
            .map(|(name, _)| name.to_string())
            .collect();
        let failure = matches.failure.take().map(Failure::into_message);
        let slip = self.heap.slip.take().map(Failure::into_message);
        let rows = Rows::new(variables, rows, failure).after_searching(matches.work);
        Ok(rows.warning_of(slip.map(|cause| Diagnostic::slip(cause, None))))
    }
}
