//! Scenarios: tests written in the language.

use super::commit::is_error;
use super::load::Request;
use super::{Budget, Engine, Error, Fault, StopReason};
use crate::syntax::{Diagnostic, Keyword, Literal, Location, Problem, Source, Sources, Term};

/// How one scenario went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScenarioResult {
    /// Its name.
    pub name: String,
    /// Where it is written.
    pub location: Option<Location>,
    /// Why it failed. Empty if it passed.
    pub failures: Vec<Diagnostic>,
}

impl ScenarioResult {
    /// Whether every step passed and every fault was claimed.
    pub fn passed(&self) -> bool {
        self.failures.is_empty()
    }
}

struct Trial<'a> {
    engine: Engine,
    sources: &'a Sources,
    printed: Vec<String>,
    unclaimed: Vec<Fault>,
}

type Verdict = Result<(), Vec<Diagnostic>>;

impl Engine {
    /// `between` is called on the settled engine before each step.
    pub(super) fn test(
        mut self,
        source: Source,
        between: &mut dyn FnMut(&mut Engine),
    ) -> Result<Vec<ScenarioResult>, Error> {
        let loaded = self.load(Request { sources: vec![source], ..Request::default() })?;
        let run = |(index, scenario): (usize, &Term)| {
            let mut trial =
                Trial { engine: self.clone(), sources: &loaded.sources, printed: Vec::new(), unclaimed: Vec::new() };
            let mut failures = trial.run(scenario, between).err().unwrap_or_default();
            let describe = |fault: &Fault| {
                let rule = fault.rule.as_ref().map(|rule| format!(" in rule `{rule}`")).unwrap_or_default();
                fault
                    .diagnostic
                    .clone()
                    .within(format_args!("agent `{}` faulted{rule}, and no `Faulted` step claims it", fault.agent))
            };
            failures.extend(trial.unclaimed.iter().map(describe));
            let name = scenario.argument("Name").and_then(Term::literal).map(|name| name.to_value().to_string());
            ScenarioResult {
                name: name.unwrap_or_else(|| format!("scenario {}", index + 1)),
                location: loaded.sources.locate(scenario.span),
                failures,
            }
        };
        Ok(loaded.scenarios.iter().enumerate().map(run).collect())
    }
}

impl Trial<'_> {
    fn fail(&self, step: &Term, message: impl Into<String>, hint: impl Into<String>) -> Verdict {
        Err(vec![Problem::error(step.span, message).hint(hint).resolve(self.sources)])
    }

    fn run(&mut self, scenario: &Term, between: &mut dyn FnMut(&mut Engine)) -> Verdict {
        for setting in scenario.arguments().iter().filter(|argument| argument.key().is_some_and(|key| key != "Name")) {
            match (setting.key(), setting.literal()) {
                (Some("MaxFirings"), Some(&Literal::Int(limit @ 0..))) => self.engine.limits.max_firings = limit as u64,
                _ => {
                    return self.fail(
                        setting,
                        "this is not a setting of a scenario",
                        "a scenario takes `Name=…` and `MaxFirings=1000`",
                    );
                }
            }
        }
        self.settle()?;
        scenario.positional().try_for_each(|step| {
            between(&mut self.engine);
            self.step(step).and_then(|()| self.settle())
        })
    }

    fn settle(&mut self) -> Verdict {
        let report = self.engine.run(&Budget::unlimited());
        self.printed.extend(report.printed);
        self.unclaimed.extend(report.faults);
        if let StopReason::Refused(error) | StopReason::StoreFailed(error) = report.stop {
            Err(error.diagnostics().to_vec())
        } else {
            Ok(())
        }
    }

    fn transact(&mut self, term: &Term) -> Verdict {
        let mut diagnostics = Vec::new();
        let transaction =
            self.engine.compile(self.sources, &mut diagnostics, |compiler| compiler.transaction(term, &[]));
        diagnostics.retain(is_error);
        if !diagnostics.is_empty() {
            return Err(diagnostics);
        }
        self.engine.with_stack(|engine| engine.transact(&transaction)).map_err(|error| error.diagnostics().to_vec())
    }

    fn step(&mut self, step: &Term) -> Verdict {
        match (step.keyword(), step.arguments()) {
            (Some(Keyword::Do), _) => self.transact(step),
            (Some(Keyword::Refused), [inner]) if inner.is(Keyword::Do) => match self.transact(inner) {
                Ok(()) => self.fail(step, "the transaction committed", "it was expected to fail"),
                Err(_) => Ok(()),
            },
            (Some(Keyword::Expect), conditions) => self.expect(step, conditions),
            (Some(Keyword::Printed), lines) => self.printed(step, lines),
            (Some(Keyword::Faulted), [Term { form: crate::syntax::Form::Literal(name), .. }]) => {
                let (name, known) = (name.to_value(), self.unclaimed.len());
                self.unclaimed.retain(|fault| fault.agent != name);
                let is_faulted =
                    self.engine.agents.all.iter().any(|(_, agent)| agent.name == name && agent.fault.is_some());
                if is_faulted || self.unclaimed.len() < known {
                    Ok(())
                } else {
                    self.fail(step, format!("`{name}` has not faulted"), "it was expected to")
                }
            }
            _ => self.fail(
                step,
                "this is not a step",
                "the steps are `Do(…)`, `Refused(Do(…))`, `Expect(…)`, `Printed(…)` and `Faulted(agent)`",
            ),
        }
    }

    fn expect(&mut self, step: &Term, conditions: &[Term]) -> Verdict {
        let mut prober = super::explain::Prober::new(self.engine.snapshot(), None);
        let found = prober.snapshot.find(conditions, self.sources, &[], None, 1);
        if found.map_err(|error| error.diagnostics().to_vec())?.1.len() > 0 {
            return Ok(());
        }
        let lines = prober.miss(conditions, None, &Vec::new(), 0).unwrap_or_default();
        let hint = lines.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n");
        let problem = Problem::error(prober.culprit.unwrap_or(step.span), "this expectation has no match");
        Err(vec![problem.hint(hint).resolve(self.sources)])
    }

    fn printed(&mut self, step: &Term, lines: &[Term]) -> Verdict {
        let show =
            |line: &Term| line.literal().map_or_else(|| line.to_string(), |literal| literal.to_value().to_string());
        let (expected, actual): (Vec<String>, _) =
            (lines.iter().map(show).collect(), std::mem::take(&mut self.printed));
        if expected == actual {
            return Ok(());
        }
        const SHOWN: usize = 20;
        let same = expected.iter().zip(&actual).take_while(|(a, b)| a == b).count();
        let describe = |line: Option<&String>| line.map_or_else(|| "nothing".into(), |line| format!("{line:?}"));
        let message = format!(
            "as line {}, {} was printed where {} was expected",
            same + 1,
            describe(actual.get(same)),
            describe(expected.get(same))
        );
        let more = if actual.len() > SHOWN { format!(" and {} more", actual.len() - SHOWN) } else { String::new() };
        self.fail(step, message, format!("printed: {:?}{more}", &actual[..actual.len().min(SHOWN)]))
    }
}
