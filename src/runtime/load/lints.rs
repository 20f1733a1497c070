//! Slips that show only once the whole load is in the graph.

use crate::runtime::Engine;
use crate::syntax::{Keyword, Problem, Term, closest};
use crate::value::Set;

/// The container that `term` says to look inside.
fn container(term: &Term) -> Option<&Term> {
    match term.keyword()? {
        Keyword::Agent | Keyword::Condition | Keyword::StartCondition => term.argument("WorkMetagraph"),
        Keyword::FunctionAgent => term.argument("Input"),
        Keyword::In => term.positional().next(),
        _ => None,
    }
}

impl Engine {
    /// Work metagraphs that do not exist, and that no action of the load mentions.
    pub(super) fn missing_containers(&self, transactions: &[Term]) -> Vec<Problem> {
        let texts = || self.pending.edits.loaded.values().map(|term| &**term).chain(transactions).flat_map(Term::walk);
        let exists = |name: &str| self.heap.find_key(name).is_some_and(|key| self.graph.named(key.word()) != Err(0));
        let mut missing: Vec<(&Term, &str)> =
            texts().filter_map(container).filter_map(|term| Some((term, term.text()?))).collect();
        missing.retain(|(_, name)| !exists(name));
        if missing.is_empty() {
            return Vec::new();
        }
        let writes = |term: &&Term| matches!(term.keyword(), Some(Keyword::Add | Keyword::Derive | Keyword::Call));
        let outputs = texts().filter(|term| term.is(Keyword::Action) || term.is(Keyword::FunctionAgent));
        let outputs = outputs.filter_map(|term| term.argument("WorkMetagraph").or(term.argument("Output")));
        let made: Set<&str> =
            texts().filter(writes).flat_map(Term::walk).chain(outputs).filter_map(Term::text).collect();
        let containers = self.graph.ids().filter(|&id| self.graph.has_members(id));
        let names: Vec<&str> = containers.filter_map(|id| self.heap.as_str(self.graph[id].name)).take(10_000).collect();
        let warning = |(term, name): (&Term, &str)| {
            let hint = closest(name, names.iter().copied()).map(|meant| format!("did you mean `{meant}`?"));
            let problem = Problem::warning(term.span, format!("there is no container `{name}`"));
            problem.hint(hint.unwrap_or_else(|| "nothing matches inside it until it is added".into()))
        };
        missing
            .into_iter()
            .filter(|(_, name)| !made.contains(name))
            .take(crate::syntax::MAX_ERRORS)
            .map(warning)
            .collect()
    }
}
