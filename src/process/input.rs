//! What batch jobs need of their files: the stated data as records, and the agents as text.

use crate::agents::Agent;
use crate::engine::Request;
use crate::graph::{Graph, Id, STATED};
use crate::persist::direct::{Data, plan_insert_outside_storage};
use crate::persist::{datum, record_of};
use crate::program::RuleId;
use crate::report::{Error, Receipt};
use crate::store::{Batch, Datum, Header, Membership, Op};
use crate::syntax::{Location, Parser, Source, Term};
use crate::value::Key;
use crate::workspace::{Store, Update, Workspace};
use serde::{Deserialize, Serialize};

/// An agent, apart from any workspace.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Definition {
    pub name: Datum,
    pub text: String,
    /// The container that it was written in.
    pub home: Option<Datum>,
    /// Where its rules were written, if that was in a file that this process read.
    #[serde(skip)]
    pub locations: Vec<Option<Location>>,
}

impl Definition {
    /// Parses the text. Gives `None` unless it is one agent of this name.
    pub fn term(&self) -> Option<Term> {
        let mut parser = Parser::new(&self.text, 1);
        let mut term = parser.next()?;
        if parser.next().is_some() {
            return None;
        }
        let is_this_agent = term.keyword()?.is_agent()
            && term.argument("Name")?.literal()?.to_value() == self.name.to_value();
        term.normalise();
        (is_this_agent && term.bind().is_none() && parser.finish().is_empty()).then_some(term)
    }
}

/// A job's files, loaded with their agents stopped.
pub(super) struct Input {
    workspace: Workspace,
    pub receipt: Receipt,
}

impl Input {
    pub fn load(sources: Vec<Source>) -> Result<Self, Error> {
        let mut workspace = Workspace::new();
        let receipt = workspace.submit(Request {
            sources,
            stops_agents: true,
            ..Request::default()
        })?;
        Ok(Self { workspace, receipt })
    }

    fn graph(&self) -> &Graph {
        self.workspace.engine().graph()
    }

    pub fn has_updates(&self) -> bool {
        self.workspace.engine().has_queued()
    }

    pub fn has_data(&self) -> bool {
        self.stated().any(|id| !self.graph()[id].is_agent())
    }

    /// Runs the top-level `Do`s.
    pub fn update(&mut self) -> Result<(), Error> {
        if self.workspace.engine().has_queued_for_clock() {
            let cause = "a job has no clock, so it cannot run an `Advance`, nor a `Do` with `After`, `Before` or `now()`";
            return Err(super::complaint(cause)
                .with_hint("use `metarete run`")
                .into());
        }
        let mut report = self.workspace.settle();
        self.receipt.printed.append(&mut report.printed);
        self.receipt.warnings.append(&mut report.warnings);
        report.check()
    }

    fn stated(&self) -> impl Iterator<Item = Id> {
        let graph = self.graph();
        graph
            .ids()
            .filter(|&id| !graph[id].term && graph[id].rank == STATED)
    }

    pub fn header(&self) -> Header {
        let (last_id, last_order) = self.graph().counters();
        Header {
            last_id,
            last_order,
            ..Header::default()
        }
    }

    /// Lists the records and memberships, without terms. Those that a `Do` has saved come last.
    pub fn ops(&self) -> impl Iterator<Item = Op> {
        let graph = self.graph();
        let heap = self.workspace.engine().heap();
        let in_memory = self.stated().flat_map(move |id| {
            let links = graph
                .members(id)
                .filter(|link| link.rank == STATED && !graph[link.member].term);
            let container = graph[id].serial;
            let link = move |link: &crate::graph::Link| {
                Op::Link(Membership {
                    container,
                    member: graph[link.member].serial,
                    order: link.order,
                })
            };
            std::iter::once(Op::Put(record_of(graph, heap, id))).chain(links.map(link))
        });
        in_memory.chain(
            self.workspace
                .engine()
                .passive()
                .unwritten()
                .filter(|op| matches!(op, Op::Put(_))),
        )
    }

    /// Lists each agent's id and definition.
    pub fn agents(&self) -> Vec<(u64, Definition)> {
        let engine = self.workspace.engine();
        let define = |agent: &Agent| {
            let element = &self.graph()[agent.element()];
            let location = |rule: RuleId| engine.agents()[rule].compiled().location.clone();
            let definition = Definition {
                name: Datum::of(agent.name()),
                text: format!("{:#}", agent.versions().present()?.term()),
                home: element
                    .get(Key::HOME)
                    .some()
                    .map(|home| datum(self.graph(), engine.heap(), home)),
                locations: agent.rules_as_written().map(location).collect(),
            };
            Some((element.serial, definition))
        };
        engine
            .agents()
            .iter()
            .filter_map(|(_, agent)| define(agent))
            .collect()
    }

    /// Plans the changes that would write the data, but not the agents, into a store.
    pub fn plan_insert(mut self, store: &Store) -> Result<Batch, Error> {
        let agents = self.workspace.agents().into_iter().map(|agent| agent.name);
        self.workspace
            .apply(agents.fold(Update::new(), Update::remove))?;
        let data = Data::new(self.graph().clone(), self.workspace.engine().heap().clone())?;
        plan_insert_outside_storage(store.direct(), &data)
    }
}
