//! Compiles each part of a condition to the items of a body, according to its head.

use super::bodies::{MAX_ITEMS, sorted};
use super::dependencies::{Stuck, common, first_bindings};
use super::scope::Scope;
use super::{Compiler, describe};
use crate::program::{Binding, Clause, Expr, Fold, Item, Kinds, Place, Slot};
use crate::syntax::{Keyword, Operator, Term};
use crate::value::deep;
use std::sync::Arc;

impl Compiler<'_> {
    /// Appends the items for one part of a condition. `And` and `In` have none of their own.
    pub(super) fn clause<'t>(&mut self, term: &'t Term, scope: Scope<'t>, items: &mut Vec<Item>) {
        use Keyword::{
            After, And, Avg, Before, Collect, Count, Each, Eval, Exists, Forall, In, Max, Min, Not,
            Or, Quote, State, Sum, Test,
        };
        let Some(head) = term.keyword() else {
            return self.report_not_a_condition(term);
        };
        if head == Quote || Kinds::of(head).is_some() {
            let place = match scope {
                Scope::Fixed(place) => place,
                Scope::Variable(name, span) => Place::Inside(self.slot(name, span)),
            };
            return self.pattern(term, place, items);
        }
        if matches!(
            head,
            And | In | Test | After | Before | Not | Exists | Forall | Or | State
        ) {
            self.refuse_label(term);
            self.check_keys(term);
        }
        if matches!(head, In | Not | Exists | Forall | Or)
            && term.positional().count() <= usize::from(head == In)
        {
            self.error(
                term.span,
                format!("`{head}` has no conditions"),
                "put a pattern or a test in it",
            );
        }
        match head {
            And => deep(|| {
                for inner in term.positional() {
                    self.clause(inner, scope, items);
                }
            }),
            In => {
                let scope = match term.positional().next() {
                    Some(container) => self.scope(container, items),
                    None => scope,
                };
                deep(|| {
                    for inner in term.positional().skip(1) {
                        self.clause(inner, scope, items);
                    }
                });
            }
            State => self.state(term, items),
            Test => self.test(term, items),
            After | Before => self.time_test(head, term, items),
            Not | Exists => self.exists(head, term, 0, scope, items),
            Forall => self.forall(term, scope, items),
            Or => self.alternatives(term, scope, items),
            Eval | Each | Count | Sum | Min | Max | Avg | Collect => {
                self.binder(head, term, scope, items)
            }
            _ => self.report_not_a_condition(term),
        }
    }

    fn report_not_a_condition(&mut self, term: &Term) {
        let hint = match term.bind() {
            Some(name) if term.keyword().is_none() => {
                format!("to bind a value, write `${name} = Eval(…)`")
            }
            _ if term.is(Keyword::For) || term.is(Keyword::Every) => {
                "it stands in the `Rule`, beside `Condition(…)`".into()
            }
            _ => "a condition is a pattern such as `Vertex(…)`, or `Test`, `In`, `Not`, `Or` \
                  and the like"
                .into(),
        };
        self.error(
            term.span,
            format!("{} is not a condition", describe(term)),
            hint,
        );
    }

    /// Compiles `Forall(a, b, …)` as `Not(a, Not(b, …))`.
    fn forall<'t>(&mut self, term: &'t Term, scope: Scope<'t>, items: &mut Vec<Item>) {
        let body = self.inner(Keyword::Forall, items, |this| {
            let mut first = this.conjunction(term.positional().take(1), scope);
            this.exists(Keyword::Forall, term, 1, scope, &mut first);
            this.body(first)
        });
        items.push(self.existence(term.span, Keyword::Forall, body));
    }

    /// Compiles the arguments after the first `skip` as a body that must have a match (for
    /// `Exists`) or must have none.
    fn exists<'t>(
        &mut self,
        head: Keyword,
        term: &'t Term,
        skip: usize,
        scope: Scope<'t>,
        items: &mut Vec<Item>,
    ) {
        let body = self.inner(head, items, |this| {
            let inner = this.conjunction(term.positional().skip(skip), scope);
            this.body(inner)
        });
        items.push(self.existence(term.span, head, body));
    }

    /// Compiles a `Test`. Each `$x == value` that it requires also gives an implied binding, which
    /// the planner may use as a join key.
    fn test(&mut self, term: &Term, items: &mut Vec<Item>) {
        let test = self.sole_expression(term);
        for (place, conjunct) in test.chain(Operator::And).into_iter().enumerate().rev() {
            let Expr::Binary(Operator::Equal, both) = conjunct else {
                continue;
            };
            for (side, other) in [(&both[0], &both[1]), (&both[1], &both[0])] {
                if let Some(slot) = side.as_slot()
                    && other.slots().all(|used| used != slot)
                {
                    let clause = Clause::Bind(slot, Arc::new(other.clone()), Binding::Implied);
                    let may_fail = other.as_slot().is_none() && other.as_const().is_none();
                    items.push(Item {
                        is_guarded: place > 0 && may_fail,
                        ..self.item(term.span, clause, vec![slot])
                    });
                }
            }
        }
        items.push(self.item(term.span, Clause::Test(Arc::new(test)), Vec::new()));
    }

    /// Compiles an `Or`. Its outputs are the variables that every branch binds.
    fn alternatives<'t>(&mut self, term: &'t Term, scope: Scope<'t>, items: &mut Vec<Item>) {
        let mut outputs = sorted(
            common(term, scope.variable())
                .into_iter()
                .map(|name| self.unit.visible[name]),
        );
        let mut branches = Vec::new();
        for branch in term.positional() {
            branches.push(self.inner(Keyword::Or, items, |this| {
                this.unit.open.clone_from(&outputs);
                this.conjunction(std::iter::once(branch), scope)
            }));
        }
        let bodies = self.inner(Keyword::Or, items, |this| {
            if this.unit.counters.items <= MAX_ITEMS {
                for branch in &branches {
                    this.drop_needed_outputs(branch, &mut outputs);
                }
            }
            this.unit.open.clone_from(&outputs);
            branches
                .into_iter()
                .map(|branch| this.body(branch))
                .collect()
        });
        items.push(self.item(term.span, Clause::Or(bodies), outputs));
    }

    /// Takes from an `Or`'s outputs what the branch needs in order to bind it, as in
    /// `$x = Eval($x.abs())`. Such a variable must come from outside.
    fn drop_needed_outputs(&self, branch: &[Item], outputs: &mut Vec<Slot>) {
        let is_needed = |output: &Slot| branch.iter().any(|item| item.needs.contains(output));
        loop {
            let is_known = |slot| self.is_outer(slot) && !outputs.contains(&slot);
            let Err(Stuck { slot, .. }) = first_bindings(branch, is_known) else {
                return;
            };
            let awaited = outputs.iter().position(|&output| output == slot);
            let Some(at) = awaited.or_else(|| outputs.iter().position(is_needed)) else {
                return;
            };
            outputs.remove(at);
        }
    }

    /// Compiles what has a result to bind: `$v = Eval(…)`, `Each` or an aggregate.
    fn binder<'t>(
        &mut self,
        head: Keyword,
        term: &'t Term,
        scope: Scope<'t>,
        items: &mut Vec<Item>,
    ) {
        let Some(result) = term.bind().map(|name| self.slot(name, term.span)) else {
            let or_test = if head == Keyword::Eval {
                ", or `Test(…)` to require that it is true"
            } else {
                ""
            };
            return self.error(
                term.span,
                format!("the result of `{head}` goes nowhere"),
                format!("write `$x = {head}(…)`{or_test}"),
            );
        };
        let fold = match head {
            Keyword::Eval | Keyword::Each => {
                let value = Arc::new(self.sole_expression(term));
                let clause = if head == Keyword::Each {
                    Clause::Each(result, value)
                } else {
                    Clause::Bind(result, value, Binding::Written)
                };
                return items.push(self.item(term.span, clause, vec![result]));
            }
            Keyword::Count => Fold::Count,
            Keyword::Sum => Fold::Sum,
            Keyword::Min => Fold::Min,
            Keyword::Max => Fold::Max,
            Keyword::Avg => Fold::Avg,
            Keyword::Collect => Fold::Collect,
            _ => unreachable!("`{head}` has no result"),
        };
        self.aggregate(head, fold, result, term, scope, items);
    }
}
