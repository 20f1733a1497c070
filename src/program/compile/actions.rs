//! Compiles actions, `Derive` and `Do`. `effect` has an arm for each action.

use super::scope::Scope;
use super::templates::Nesting;
use super::{Compiler, describe};
use crate::program::{Action, Assignment, DoBlock, Effect, Expr, ForEach, Part, Target};
use crate::syntax::{Keyword, Problem, Term};
use crate::value::{Map, Value, Word, deep};
use smol_str::SmolStr;

/// The work metagraphs that apply where an action stands.
#[derive(Clone)]
pub(super) struct Work {
    /// Where the conditions of `ForEach` look.
    pub reads: Scope<'static>,
    /// The container that `Add` puts its elements in.
    pub writes: Option<Target>,
    /// Whether there is an acting agent, which a bare `Stop()` stops.
    pub in_agent: bool,
}

impl Compiler<'_> {
    /// Compiles a `Do`. One that has a `Condition` or an `OrderBy` is a `ForEach`.
    pub fn do_block(&mut self, term: &Term, parameters: &[(SmolStr, Value)]) -> DoBlock {
        let mut frame = self.begin_with(parameters);
        self.refuse_label(term);
        let work = Work {
            reads: Scope::of(None),
            writes: None,
            in_agent: false,
        };
        let actions = if term
            .positional()
            .any(|part| part.is(Keyword::Condition) || part.is(Keyword::OrderBy))
        {
            let effect = Effect::ForEach(self.for_each(term, &work));
            vec![Action {
                effect,
                location: self.sources.locate(term.span),
            }]
        } else {
            self.actions(term, &work)
        };
        frame.resize(self.unit.variables.len(), Word::NONE);
        DoBlock {
            actions,
            frame,
            constants: std::mem::take(&mut self.unit.constants),
            #[cfg(feature = "cluster")]
            reads_clock: self.unit.asks_clock,
        }
    }

    /// The work metagraphs inside `term`, which may name its own.
    pub(super) fn work_inside(&mut self, term: &Term, outer: &Work) -> Work {
        self.check_keys(term);
        let mut work = outer.clone();
        if term.is(Keyword::Action)
            && let Some(container) = term.argument("WorkMetagraph")
        {
            work.writes = Some(self.target(container));
        }
        work
    }

    /// Compiles the actions among the arguments of `term`.
    pub(super) fn actions(&mut self, term: &Term, work: &Work) -> Vec<Action> {
        use Keyword::{Condition, Do, ForEach, FunctionAgent, OrderBy, Script};
        let work = self.work_inside(term, work);
        let is_heading = |part: &Term| match part.keyword() {
            Some(Condition | OrderBy) => {
                matches!(term.keyword(), Some(ForEach | Do | FunctionAgent))
            }
            Some(Script) => term.is(FunctionAgent),
            _ => false,
        };
        let mut actions = Vec::new();
        for part in term.positional().filter(|part| !is_heading(part)) {
            if part.is(Keyword::Action) {
                actions.extend(deep(|| self.actions(part, &work)));
            } else {
                actions.extend(self.action(part, &work));
            }
        }
        actions
    }

    pub(super) fn for_each(&mut self, term: &Term, work: &Work) -> ForEach {
        self.scoped(Keyword::ForEach, |this| {
            let condition = this.section(term, Keyword::Condition);
            let order = this.section(term, Keyword::OrderBy);
            let condition = this.condition(condition, order, work.reads);
            ForEach {
                condition,
                actions: this.actions(term, work),
            }
        })
    }

    /// Compiles the arguments of `Derive`: elements, `Set` and `Include`.
    pub(super) fn derived(&mut self, term: &Term, work: &Work) -> Vec<Action> {
        let mut actions = Vec::new();
        self.check_keys(term);
        for part in term.positional() {
            if matches!(part.keyword(), Some(Keyword::Set | Keyword::Include))
                || part.is(Keyword::Eval)
            {
                actions.extend(self.action(part, work));
            } else if let Some(element) = self.part(part, Nesting::Outermost) {
                let effect = Effect::Add(work.writes.clone(), vec![element]);
                actions.push(Action {
                    effect,
                    location: self.sources.locate(part.span),
                });
            }
        }
        if let Some(quote) = term.walk().find(|inner| {
            inner
                .keyword()
                .is_some_and(|head| head == Keyword::Quote || head.is_agent())
        }) {
            self.error(
                quote.span,
                "a definition cannot be derived",
                "write it with `Add`, `Include` or `Replace`",
            );
        }
        actions
    }

    pub(super) fn action(&mut self, term: &Term, work: &Work) -> Option<Action> {
        // A term with no head is treated as `Do`, which is no action either.
        let head = term.keyword().unwrap_or(Keyword::Do);
        if head != Keyword::Eval {
            self.refuse_label(term);
        }
        if !matches!(head, Keyword::Set | Keyword::Emit | Keyword::ForEach) && !head.is_data() {
            self.check_keys(term);
        }
        let effect = self.effect(head, term, work)?;
        Some(Action {
            effect,
            location: self.sources.locate(term.span),
        })
    }

    fn effect(&mut self, head: Keyword, term: &Term, work: &Work) -> Option<Effect> {
        let rest = || term.positional().skip(1);
        Some(match head {
            Keyword::Add => Effect::Add(
                work.writes.clone(),
                self.parts(term.positional(), Nesting::Outermost),
            ),
            Keyword::Include => Effect::Include(
                self.subject(term, "container, member")?,
                self.parts(rest(), Nesting::Member),
            ),
            Keyword::Set => self.set(term)?,
            Keyword::Unset => Effect::Unset(
                self.subject(term, "x, key")?,
                rest().map(|key| self.unset_key(key)).collect(),
            ),
            Keyword::Remove => Effect::Remove {
                targets: self.targets(term.positional()),
                deep: self.flag(term, "Deep") == Some(true),
            },
            Keyword::Exclude => Effect::Exclude {
                container: self.subject(term, "container, member")?,
                members: self.targets(rest()),
                deep: self.flag(term, "Deep") == Some(true),
            },
            Keyword::Eval if term.bind().is_some() => {
                let value = self.sole_expression(term);
                Effect::Bind(self.bind(term)?, value)
            }
            Keyword::ForEach => Effect::ForEach(self.for_each(term, work)),
            Keyword::Print => Effect::Print(
                term.positional()
                    .map(|value| self.plain_operand(value))
                    .collect(),
            ),
            Keyword::Emit => self.emit(term)?,
            Keyword::Call => Effect::Call {
                function: self.sole_subject(term)?,
                input: term.argument("Input").map(|input| self.target(input)),
                output: term.argument("Output").map(|output| self.target(output)),
            },
            Keyword::Start => Effect::Start(self.sole_subject(term)?),
            Keyword::Save => Effect::Save(self.sole_subject(term)?),
            Keyword::Load => Effect::Load(self.sole_subject(term)?),
            Keyword::Stop if term.arguments().is_empty() && work.in_agent => Effect::Stop(None),
            Keyword::Stop => Effect::Stop(Some(self.sole_subject(term)?)),
            Keyword::Replace => self.replace(term)?,
            _ => {
                self.report_not_an_action(head, term);
                return None;
            }
        })
    }

    fn set(&mut self, term: &Term) -> Option<Effect> {
        let target = self.subject(term, "x, key=value")?;
        let keyed = term.arguments().iter().filter(|part| part.key().is_some());
        let settings = keyed.chain(term.positional().skip(1));
        let assignments = settings.filter_map(|setting| self.assignment(setting));
        Some(Effect::Set(target, assignments.collect()))
    }

    fn emit(&mut self, term: &Term) -> Option<Effect> {
        let topic = term
            .positional()
            .next()
            .filter(|first| !first.is(Keyword::Attribute));
        let Some(topic) = topic.filter(|own| own.literal().is_none() || own.text().is_some())
        else {
            let hint = "write `Emit(topic, key=value)`";
            self.error(term.span, "`Emit` needs a topic, which is text", hint);
            return None;
        };
        let mut seen: Map<&str, &Term> = Map::default();
        let mut data = Vec::new();
        for part in term
            .arguments()
            .iter()
            .filter(|&part| !std::ptr::eq(part, topic))
        {
            if let Some(first) = part.key().and_then(|key| seen.insert(key, part)) {
                self.problems.push(Problem::given_twice(part, first));
            }
            data.extend(self.assignment(part));
        }
        Some(Effect::Emit(self.plain_operand(topic), data))
    }

    fn replace(&mut self, term: &Term) -> Option<Effect> {
        let target = self.subject(term, "$term, Quote(…)")?;
        let mut rest = term.positional().skip(1);
        let quote = match (rest.next(), rest.next()) {
            (Some(only), None) => only,
            // The action itself is no `Quote`, so `quoted` reports it.
            _ => term,
        };
        Some(Effect::Replace(target, self.quoted(quote)?))
    }

    fn report_not_an_action(&mut self, head: Keyword, term: &Term) {
        let hint = match head {
            Keyword::Derive => {
                "`Derive` stands only in a rule's `Action`, with no other action but \
                 `$v = Eval(…)`"
            }
            Keyword::Refuse => "`Refuse` stands only in a rule's `Action`, as its one action",
            Keyword::Advance => {
                "the clock moves between transactions: write it at top level, or as a scenario's step"
            }
            Keyword::Eval => "write `$x = Eval(…)`",
            _ if head.is_data() || head == Keyword::Record => {
                "to write an element, put it inside `Add(…)`"
            }
            _ => {
                "the actions are Add, Set, Unset, Remove, Include, Exclude, ForEach, Print, \
                 Emit, Call and the like"
            }
        };
        self.error(
            term.span,
            format!("{} is not an action here", describe(term)),
            hint,
        );
    }

    fn parts<'t>(&mut self, terms: impl Iterator<Item = &'t Term>, nesting: Nesting) -> Vec<Part> {
        terms.filter_map(|term| self.part(term, nesting)).collect()
    }

    fn targets<'t>(&mut self, terms: impl Iterator<Item = &'t Term>) -> Vec<Target> {
        let target = |term| {
            self.refuse_label(term);
            self.target(term)
        };
        terms.map(target).collect()
    }

    fn unset_key(&mut self, term: &Term) -> Assignment {
        let maybe_reserved = term.text().is_some();
        Assignment {
            key: self.plain_operand(term),
            value: Expr::Const(Word::NONE),
            conversion: None,
            maybe_reserved,
        }
    }

    /// The first argument of an action that has more after it.
    fn subject(&mut self, term: &Term, usage: &str) -> Option<Target> {
        let first = self.targets(term.positional().take(1)).pop();
        if first.is_some() && term.arguments().len() > 1 {
            return first;
        }
        let head = term.keyword()?;
        self.error(
            term.span,
            format!("`{head}` needs more arguments"),
            format!("write `{head}({usage})`"),
        );
        None
    }

    /// The argument of an action that takes exactly one.
    fn sole_subject(&mut self, term: &Term) -> Option<Target> {
        let mut targets = self.targets(term.positional());
        if targets.len() != 1 {
            let head = term.keyword()?;
            self.error(
                term.span,
                format!("`{head}` takes one name"),
                format!("write `{head}(name)`"),
            );
        }
        targets.pop()
    }
}
