//! Finding and compiling the agent that a job runs, and refusing rules that cannot be distributed.

use super::cell::Cell;
use super::containment::fixed_containers;
use super::evaluator::Evaluator;
use super::outcome::Fault;
use super::question::{names_agent, obstacle};
use super::writes::Writes;
use crate::process::cluster::Peer;
use crate::process::input::Definition;
use crate::process::share::{Share, name_candidates};
use crate::process::{Done, complaint, invalid, refused};
use crate::program::{Compiler, Condition, Header, HostFunctions, Rule};
use crate::report::Error;
use crate::store::Datum;
use crate::syntax::{Diagnostic, Keyword, Source, Sources, Term, closest, has_errors};
use crate::value::Value;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

const HAS_ACTIONS: &str =
    "it has actions, which run one firing after another, and only `Derive` holds in any order";

/// An agent, compiled apart from any workspace. A rule's number is its place in `rules`.
pub(super) struct Agent {
    name: Value,
    pub header: Header,
    pub rules: Vec<Arc<Rule>>,
    /// What each rule may derive.
    pub writes: Vec<Writes>,
    pub evaluator: Rc<RefCell<Evaluator>>,
}

/// Finds an agent by name. One that is `given` in the files wins over one of the store or the
/// tables.
pub(super) fn find<'a>(
    name: &Value,
    given: &'a [Definition],
    share: &'a Share,
) -> Done<&'a Definition> {
    let all = || given.iter().chain(share.agents.values());
    let found = name_candidates(name)
        .into_iter()
        .find_map(|name| all().find(|agent| agent.name == name));
    let Some(found) = found else {
        let names: Vec<String> = all()
            .map(|agent| agent.name.to_value().to_string())
            .collect();
        let mut unknown = complaint(format!("no agent is named `{name}`"));
        if let Some(meant) = closest(&name.to_string(), names.iter().map(String::as_str)) {
            unknown = unknown.with_hint(format!("did you mean `{meant}`?"));
        }
        return Err(Error::NotFound(Box::new(unknown)));
    };
    let is_given = given.iter().any(|agent| agent.name == found.name);
    if is_given && matches!(found.home, Some(Datum::Handle(_))) {
        return Err(invalid(format!(
            "the container of `{name}` needs a name, to be found in the store"
        )));
    }
    Ok(found)
}

impl Agent {
    /// `other` gives the definition of an agent that it may use.
    pub fn compile(
        definition: &Definition,
        home: &Cell,
        other: &dyn Fn(&Value) -> Option<Term>,
    ) -> Done<Self> {
        let name = definition.name.to_value();
        let host = HostFunctions::default();
        let sources = Sources::new(vec![Source::new(format!("agent {name}"), &definition.text)]);
        let term = definition.term().filter(|term| term.is(Keyword::Agent));
        let term = term.ok_or_else(|| {
            invalid(format!(
                "`{name}` is a function agent, which has no rules to distribute"
            ))
        })?;
        let (evaluator, (header, mut rules, problems)) = Evaluator::compile(home, |env, home| {
            let mut compiler = Compiler::new(env, &host, &sources);
            compiler.absent_agent = other;
            let header = compiler.header(&term, home);
            let compile = |rule: &Term| compiler.rule(rule, &header);
            let rules: Vec<Rule> = term
                .positional()
                .filter(|part| part.is(Keyword::Rule))
                .map(compile)
                .collect();
            (header, rules, compiler.problems)
        });
        if has_errors(&problems) {
            return Err(Error::Invalid(
                problems
                    .into_iter()
                    .map(|problem| problem.resolve(&sources))
                    .collect(),
            ));
        }
        for (rule, written) in rules.iter_mut().zip(&definition.locations) {
            rule.location = written.clone().or(rule.location.take());
        }
        let writes = rules
            .iter()
            .map(|rule| Writes::of(rule, &evaluator))
            .collect();
        Ok(Self {
            name,
            header,
            rules: rules.into_iter().map(Arc::new).collect(),
            writes,
            evaluator: Rc::new(evaluator.into()),
        })
    }

    /// Makes a message about a rule. A number beyond the rules stands for the start condition, or
    /// for the agent as a whole.
    pub fn about(&self, rule: usize, cause: impl std::fmt::Display) -> Diagnostic {
        let rule = self.rules.get(rule);
        let subject = rule.map_or(format!("the agent `{}`", self.name), |rule| {
            format!("the rule `{}/{}`", self.name, rule.name)
        });
        complaint(format!("{subject} {cause}")).at(rule.and_then(|rule| rule.location.clone()))
    }

    pub fn undistributable(&self, rule: usize, reason: &str) -> Diagnostic {
        let hint = "move it to another agent, or use `metarete run`, which runs any rule on one \
                    machine";
        self.about(rule, format_args!("cannot be distributed: {reason}"))
            .with_hint(hint)
    }

    pub fn failed(&self, Fault { rule, cause }: Fault) -> Error {
        refused(self.about(rule, format_args!("fails: {cause}")))
    }

    /// Lists the conditions of the rules, and then the start condition.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.rules
            .iter()
            .map(|rule| &*rule.condition)
            .chain(self.header.start.as_deref())
    }

    fn may_derive_edge(&self, label: &Cell) -> bool {
        self.writes.iter().any(|writes| writes.has_edge(label))
    }

    /// Refuses the agent if any of its rules cannot be distributed. `home_label` is the label of
    /// the metaedge that the agent was written in.
    pub fn check(&self, share: &Share, home_label: Option<&Cell>, peer: &mut Peer<'_>) -> Done<()> {
        let evaluator = self.evaluator.borrow();
        let labels = |condition: &Condition| -> Vec<Datum> {
            let roots =
                fixed_containers(condition).map(|name| evaluator.constant(name).canonical());
            roots
                .filter(|root| !root.is_handle() && self.may_derive_edge(root))
                .filter_map(|root| root.to_datum())
                .collect()
        };
        // A bare name means a node before it means an edge.
        let names: Vec<Datum> = self.conditions().flat_map(labels).collect();
        let nodes: Vec<Datum> = share
            .find_all(&names, peer)?
            .into_iter()
            .flatten()
            .filter(|found| !found.kind.is_edge())
            .map(|found| found.name)
            .collect();
        let reason = |condition: &Condition| {
            let in_derived = labels(condition).iter().any(|label| !nodes.contains(label))
                || home_label.is_some_and(|label| self.may_derive_edge(label));
            obstacle(condition, |name| {
                names_agent(&evaluator.constant(name), share)
            })
            .or(in_derived.then_some(
                "it looks inside an edge that rules derive; bind that edge to a variable",
            ))
        };

        let mut refusals = Vec::new();
        for (number, rule) in self.rules.iter().enumerate() {
            let reason = if rule.refusal.is_some() {
                Some("it has `Refuse`, and a job has no transactions to refuse")
            } else if let Some(timing) = rule.timing {
                Some(match timing.interval {
                    Some(_) => "it has `Every`, and a job has no clock",
                    None => "it has `For`, and a job has no clock",
                })
            } else if rule.derives && rule.skips {
                Some("it has `OnError(skip)`, and a job ends at the first derivation that fails")
            } else if rule.derives {
                reason(&rule.condition)
            } else {
                Some(HAS_ACTIONS)
            };
            if let Some(reason) = reason {
                refusals.push(self.undistributable(number, reason));
            }
        }
        if let Some(start) = &self.header.start
            && let Some(reason) = reason(start)
        {
            refusals.push(self.undistributable(self.rules.len(), reason));
        }
        peer.together(if refusals.is_empty() {
            Ok(())
        } else {
            Err(Error::Invalid(refusals))
        })
    }
}
