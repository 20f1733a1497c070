//! The nearest miss of some conditions. It asks ordinary queries, made of more and more of the
//! author's own terms.

use super::explanation::Explanation;
use crate::graph::Id;
use crate::program::Written;
use crate::provenance::{Facts, shortened, show_bindings, with};
use crate::query::Reader;
use crate::report::{Error, State};
use crate::syntax::{Form, Keyword, Label, Sources, Span, Term};
use crate::value::{Value, deep};
use smol_str::SmolStr;
use std::time::Instant;

/// Variables, with the values that they are held to.
pub(super) type Bindings = [(SmolStr, Value)];

/// No author can write this name.
const SUBJECT: &str = "#it";
/// Conditions inside one another that are looked into.
const MAX_DEPTH: usize = 4;
const MAX_DETAILED: usize = 3;

pub(crate) struct Prober {
    reader: Reader,
    deadline: Option<Instant>,
    /// The first condition that was found to fail.
    culprit: Option<Span>,
    /// The expression that failed in the last query, if one did.
    failure: Option<String>,
}

/// One condition, and the work metagraph that it is under.
#[derive(Clone)]
struct Part {
    term: Term,
    scope: Option<Term>,
}

/// One match.
struct Found {
    /// The values of all variables, also of those that were given.
    bindings: Vec<(SmolStr, Value)>,
    elements: Vec<Id>,
}

impl Found {
    fn value(&self, name: &str) -> Option<&Value> {
        self.bindings
            .iter()
            .find(|(own, _)| own == name)
            .map(|(_, value)| value)
    }

    /// The bindings that a term uses.
    fn used_by(&self, term: &Term) -> String {
        show_bindings(
            self.bindings
                .iter()
                .filter(|(bound, _)| variables(term).any(|name| name == bound)),
        )
    }
}

fn variables(term: &Term) -> impl Iterator<Item = &SmolStr> {
    term.walk()
        .flat_map(|inner| inner.variable().into_iter().chain(inner.bind()))
}

fn unlabelled(term: &Term) -> Term {
    Term {
        label: Label::None,
        ..term.clone()
    }
}

impl Part {
    fn all(terms: &[Term], scope: Option<&Term>, out: &mut Vec<Self>) {
        for term in terms.iter().filter(|term| term.key().is_none()) {
            match (term.keyword(), term.arguments()) {
                (Some(Keyword::And), inner) => deep(|| Self::all(inner, scope, out)),
                (Some(Keyword::In), [container, inner @ ..]) => {
                    deep(|| Self::all(inner, Some(container), out))
                }
                _ => out.push(Self {
                    term: term.clone(),
                    scope: scope.map(unlabelled),
                }),
            }
        }
    }

    fn place(&self, term: Term) -> Term {
        match &self.scope {
            Some(scope) => Term::call(Keyword::In, vec![scope.clone(), term]),
            None => term,
        }
    }
}

fn and(held: &[Term], more: Term) -> Vec<Term> {
    held.iter().cloned().chain([more]).collect()
}

impl Prober {
    pub fn new(reader: Reader, deadline: Option<Instant>) -> Self {
        Self {
            reader,
            deadline,
            culprit: None,
            failure: None,
        }
    }

    /// Where the first condition that was found to fail is written.
    pub fn culprit(&self) -> Option<Span> {
        self.culprit
    }

    /// The variables that some conditions bind, unless they do not check.
    fn variables_of(&mut self, terms: &[Term], given: &Bindings) -> Option<Vec<SmolStr>> {
        let compiled = self
            .reader
            .compile(terms, &Sources::default(), given)
            .ok()?;
        Some(
            compiled
                .condition
                .variables
                .iter()
                .map(|(name, _)| name.clone())
                .collect(),
        )
    }

    /// One match. Terms that do not check by themselves have none.
    fn ask(&mut self, terms: &[Term], given: &Bindings) -> Result<Option<Found>, Error> {
        let asker = &mut self.reader;
        let (condition, mut matches) =
            match asker.find(terms, &Sources::default(), given, self.deadline, 1) {
                Err(Error::Invalid(_)) => return Ok(None),
                other => other?,
            };
        self.failure = matches.failure.take().map(|failure| failure.into_message());
        Ok(matches.frames().next().map(|frame| {
            let own = condition.variables.iter().map(|(name, slot)| {
                (
                    name.clone(),
                    asker.graph().export(asker.heap(), frame[*slot as usize]),
                )
            });
            let elements = condition.body.atoms().filter_map(|atom| {
                asker
                    .graph()
                    .resolve(asker.heap(), frame[atom.element as usize])
            });
            Found {
                bindings: given.iter().cloned().chain(own).collect(),
                elements: elements.collect(),
            }
        }))
    }

    /// Which of the conditions hold together and which do not, in the author's order.
    pub fn miss(
        &mut self,
        terms: &[Term],
        scope: Option<&Term>,
        given: &Bindings,
        depth: usize,
    ) -> Result<Vec<Explanation>, Error> {
        let mut parts = Vec::new();
        Part::all(terms, scope, &mut parts);
        let placed: Vec<Term> = parts
            .iter()
            .map(|part| part.place(part.term.clone()))
            .collect();
        let shared = self.variables_of(&placed, given).unwrap_or_default();
        let mut held: Vec<Term> = Vec::new();
        let mut verdicts = vec![None; parts.len()];
        // A part waits for those that bind its variables, since `Not` would otherwise take them for
        // its own.
        let is_ready = |prober: &mut Self, held: &[Term], at: usize| {
            let bound = prober.variables_of(&and(held, placed[at].clone()), given);
            bound.is_some_and(|bound| {
                variables(&placed[at]).all(|name| bound.contains(name) || !shared.contains(name))
            })
        };
        while let Some(at) =
            (0..parts.len()).find(|&at| verdicts[at].is_none() && is_ready(self, &held, at))
        {
            let holds = self.ask(&and(&held, placed[at].clone()), given)?.is_some();
            if holds {
                held.push(placed[at].clone());
            } else {
                self.culprit.get_or_insert(parts[at].term.span);
            }
            verdicts[at] = Some(holds);
        }
        let mut lines = Vec::new();
        let mut detailed = 0;
        for (part, verdict) in parts.iter().zip(verdicts) {
            let word = verdict.map_or("not reached", |holds| if holds { "holds" } else { "fails" });
            let mut line = Explanation::new(format!("{word}: {}", shortened(&part.term)));
            if verdict == Some(false) && detailed < MAX_DETAILED && depth < MAX_DEPTH {
                line.because = self.detail(part, &held, given, depth)?;
                detailed += 1;
            }
            lines.push(line);
        }
        Ok(lines)
    }

    fn describe(&self, found: &Found) -> String {
        let facts = Facts::of(self.reader.graph(), self.reader.heap());
        let each = found.elements.iter().map(|&id| facts.describe_fully(id));
        let all = each.collect::<Vec<_>>().join(" and ");
        if all.is_empty() {
            "what is inside it".into()
        } else {
            all
        }
    }

    fn detail(
        &mut self,
        part: &Part,
        held: &[Term],
        given: &Bindings,
        depth: usize,
    ) -> Result<Vec<Explanation>, Error> {
        let Some(example) = self.ask(held, given)? else {
            return Ok(Vec::new());
        };
        let term = &part.term;
        let scope = part.scope.as_ref();
        let pinned = &example.bindings;
        let all = |terms: &[Term]| [part.place(Term::call(Keyword::And, terms.to_vec()))];
        let values = with(example.used_by(term));
        let mut inner = Vec::new();
        let text = match (term.keyword(), term.arguments()) {
            (Some(Keyword::Not), terms) => self
                .ask(&all(terms), pinned)?
                .map(|found| format!("it is blocked by {}{values}", self.describe(&found))),
            (Some(Keyword::Forall), [first, rest @ ..]) => {
                let found = self.ask(
                    &all(&[first.clone(), Term::call(Keyword::Not, rest.to_vec())]),
                    pinned,
                )?;
                inner = found
                    .as_ref()
                    .map(|found| self.miss(rest, scope, &found.bindings, depth + 1))
                    .transpose()?
                    .unwrap_or_default();
                found.map(|found| format!("it is not so for {}", self.describe(&found)))
            }
            (Some(Keyword::Exists), terms) => {
                inner = self.miss(terms, scope, pinned, depth + 1)?;
                Some(format!("nothing matches{values}"))
            }
            (Some(Keyword::Or), branches) => {
                for branch in branches {
                    inner.extend(self.miss(
                        std::slice::from_ref(branch),
                        scope,
                        pinned,
                        depth + 1,
                    )?);
                }
                Some(format!("no branch holds{values}"))
            }
            (Some(head), _) if crate::program::Kinds::of(head).is_some() => {
                return self.pattern(part, held, &example, given);
            }
            (Some(head @ (Keyword::After | Keyword::Before)), [time]) => {
                let mut computed = Term::call(Keyword::Eval, vec![time.clone()]);
                computed.label = Label::Bind(SUBJECT.into());
                let found = self.ask(&[computed], pinned)?;
                let time = found.as_ref().and_then(|found| found.value(SUBJECT));
                Some(self.against_clock(head, time, &values))
            }
            (Some(Keyword::State), [name, _]) => {
                let state = Term::call(
                    Keyword::State,
                    vec![name.clone(), Term::new(Form::Variable(SUBJECT.into()))],
                );
                let found = self
                    .ask(&[state], pinned)?
                    .and_then(|found| found.value(SUBJECT).cloned());
                Some(found.map_or_else(
                    || format!("there is no such node{values}"),
                    |state| format!("its state is {state}{values}"),
                ))
            }
            _ => {
                let operand = term
                    .arguments()
                    .iter()
                    .filter(|_| term.is(Keyword::Test))
                    .cloned()
                    .collect::<Vec<_>>();
                let computed = if operand.is_empty() {
                    term.clone()
                } else {
                    Term::call(Keyword::Eval, operand)
                };
                let found = self.ask(
                    &[part.place(Term {
                        label: Label::Bind(SUBJECT.into()),
                        ..computed
                    })],
                    pinned,
                )?;
                Some(
                    match (
                        found.as_ref().and_then(|found| found.value(SUBJECT)),
                        &self.failure,
                    ) {
                        (_, Some(failure)) => format!("the expression fails{values}: {failure}"),
                        (Some(value), _) => {
                            format!("it is {}{values}", shortened(Term::value(value)))
                        }
                        _ => format!("it has no value{values}"),
                    },
                )
            }
        };
        Ok(text
            .map(|text| Explanation::new(text).because(inner))
            .into_iter()
            .collect())
    }

    /// Why an `After` or a `Before` of this time fails. `values` are those that it comes from.
    fn against_clock(&self, head: Keyword, time: Option<&Value>, values: &str) -> String {
        let now = self.reader.graph().now();
        match (time, &self.failure) {
            (_, Some(failure)) => format!("the expression fails{values}: {failure}"),
            (Some(time @ (Value::Time(_) | Value::Date(_))), _) if head == Keyword::After => {
                format!("it waits until {time}{values}; the clock is at {now}")
            }
            (Some(time @ (Value::Time(_) | Value::Date(_))), _) => {
                format!("it held only until {time}{values}; the clock is at {now}")
            }
            (Some(other), _) => format!("{} is no time{values}", shortened(Term::value(other))),
            (None, _) => format!("it has no value{values}"),
        }
    }

    /// What is in S and might have matched.
    fn stored(&mut self, part: &Part, example: &Found) -> Result<Option<String>, Error> {
        if !self.reader.has_stored() {
            return Ok(None);
        }
        let terms = || part.term.walk().chain(&part.scope);
        let bound =
            terms().filter_map(|term| example.value(term.variable().or(term.bind())?).cloned());
        let names = bound.chain(terms().filter_map(|term| Some(term.literal()?.to_value())));
        for name in names {
            if self.reader.state(&name)? == Some(State::Stored) {
                return Ok(Some(format!(
                    "`{name}` is stored, and rules do not see it until it is loaded"
                )));
            }
        }
        let any = Term::call(
            Keyword::State,
            vec![
                Term::new(Form::Variable(SUBJECT.into())),
                Term::value(&"S".into()),
            ],
        );
        let name = self
            .ask(&[any], &[])?
            .and_then(|found| found.value(SUBJECT).cloned());
        Ok(name.map(|name| format!("rules do not see what is stored, such as `{name}`")))
    }

    fn pattern(
        &mut self,
        part: &Part,
        held: &[Term],
        example: &Found,
        given: &Bindings,
    ) -> Result<Vec<Explanation>, Error> {
        let subject = part.term.bind().cloned().unwrap_or(SUBJECT.into());
        let whole = Term {
            label: Label::Bind(subject.clone()),
            ..part.term.clone()
        };
        let outside = part
            .scope
            .as_ref()
            .map(|_| self.ask(&and(held, whole.clone()), given))
            .transpose()?
            .flatten();
        let text = match (
            outside.as_ref().and_then(|found| found.value(&subject)),
            &part.scope,
        ) {
            (Some(element), Some(scope)) => {
                let is_absent = scope
                    .literal()
                    .is_some_and(|name| self.reader.state(&name.to_value()) == Ok(None));
                format!(
                    "`{element}` matches, but is outside the work metagraph `{scope}`{}",
                    if is_absent {
                        ", which does not exist"
                    } else {
                        ""
                    }
                )
            }
            _ => self.first_misfit(part, &whole, held, example, given)?,
        };
        Ok([Some(text), self.stored(part, example)?]
            .into_iter()
            .flatten()
            .map(Explanation::new)
            .collect())
    }

    /// Adds the pattern's arguments one by one, until nothing matches.
    fn first_misfit(
        &mut self,
        part: &Part,
        whole: &Term,
        held: &[Term],
        example: &Found,
        given: &Bindings,
    ) -> Result<String, Error> {
        let subject = whole.bind().map_or(SUBJECT, SmolStr::as_str);
        let arguments = whole.arguments();
        let head = whole.keyword().unwrap_or(Keyword::Element);
        let ends = Written::of(whole).map_or([None; 2], |written| written.ends);
        let is_end = |argument: &Term| {
            ends.iter()
                .flatten()
                .any(|&end| std::ptr::eq(end, argument))
        };
        let any_end = |argument: &Term| {
            is_end(argument).then(|| Term {
                form: Form::Wildcard,
                ..argument.clone()
            })
        };
        let mut chosen: Vec<Option<Term>> = arguments.iter().map(any_end).collect();
        let relaxed = |chosen: &[Option<Term>]| {
            and(
                held,
                part.place(Term {
                    label: whole.label.clone(),
                    ..Term::call(head, chosen.iter().flatten().cloned().collect())
                }),
            )
        };
        let Some(mut nearest) = self.ask(&relaxed(&chosen), given)? else {
            let place = part
                .scope
                .as_ref()
                .map(|scope| format!(" in `{scope}`"))
                .unwrap_or_default();
            let named = example
                .value(subject)
                .map(|value| format!("`{value}` is no"));
            return Ok(format!(
                "{} {}{place}",
                named.as_deref().unwrap_or("there is no"),
                head.spelling()
            ));
        };
        let mut order: Vec<usize> = (0..arguments.len()).collect();
        order.sort_by_key(|&at| {
            (
                arguments[at].key() != Some("Name"),
                !is_end(&arguments[at]),
                arguments[at].is(Keyword::Eval),
            )
        });
        for at in order {
            let argument = &arguments[at];
            let before = chosen.clone();
            chosen[at] = Some(argument.clone());
            if let Some(found) = self.ask(&relaxed(&chosen), given)? {
                nearest = found;
                continue;
            }
            let values = with(nearest.used_by(argument));
            let written = shortened(argument);
            if argument.key() == Some("Name") || is_end(argument) {
                let role = if is_end(argument) { "the end " } else { "" };
                return Ok(format!(
                    "no {} that fits so far has {role}{written}{values}",
                    head.spelling()
                ));
            }
            // An element that has the key at all is nearer than one that has not.
            chosen = before;
            chosen[at] = argument.key().map(|_| Term {
                form: Form::Wildcard,
                ..argument.clone()
            });
            let nearer = self.ask(&relaxed(&chosen), given)?.unwrap_or(nearest);
            let element = nearer.value(subject).cloned().unwrap_or(false.into());
            let values = with(nearer.used_by(argument));
            return Ok(
                match argument
                    .key()
                    .map(|key| (key, self.reader.attribute(&element, key)))
                {
                    Some((key, Some(value))) => {
                        format!(
                            "`{element}` has {key}={}, not {written}{values}",
                            shortened(Term::value(&value))
                        )
                    }
                    Some((key, None)) => format!("`{element}` has no `{key}`"),
                    None if argument.is(Keyword::Attribute) => {
                        format!("`{element}` has no {written}{values}")
                    }
                    None => format!("no direct member of `{element}` matches {written}{values}"),
                },
            );
        }
        Ok("it has no match".into())
    }
}
