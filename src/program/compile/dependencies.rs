//! Which variables a condition binds, and whether its items can be put in an order that binds each
//! before its use.

use crate::program::{Binding, Clause, Item, Kinds, Slot};
use crate::syntax::{Keyword, Term};
use crate::value::{Set, deep};
use smol_str::SmolStr;

/// The variable of the nearest `In`, which each pattern under it binds.
#[derive(Clone, Copy)]
pub(super) enum ScopeVariable<'t> {
    /// The variable, if there is one, counts as bound.
    Counted(Option<&'t SmolStr>),
    /// The variable does not count, which shows what is bound in some other way.
    Ignored,
}

impl<'t> ScopeVariable<'t> {
    fn name(self) -> Option<&'t SmolStr> {
        if let Self::Counted(name) = self {
            name
        } else {
            None
        }
    }
}

/// Appends the variables that `term` binds for the conditions around it.
pub(super) fn binds<'t>(term: &'t Term, scope: ScopeVariable<'t>, out: &mut Vec<&'t SmolStr>) {
    out.extend(term.bind());
    deep(|| match term.keyword() {
        Some(Keyword::And) => {
            for inner in term.positional() {
                binds(inner, scope, out);
            }
        }
        Some(Keyword::In) => {
            let own = ScopeVariable::Counted(term.positional().next().and_then(Term::variable));
            let scope = if matches!(scope, ScopeVariable::Ignored) {
                scope
            } else {
                own
            };
            for inner in term.positional().skip(1) {
                binds(inner, scope, out);
            }
        }
        Some(Keyword::Or) => out.extend(common(term, scope)),
        Some(Keyword::State) => out.extend(term.arguments().iter().filter_map(Term::variable)),
        Some(Keyword::Quote) => {
            let names = term
                .walk()
                .skip(1)
                .flat_map(|inner| [inner.bind(), inner.variable()])
                .flatten();
            out.extend(scope.name());
            out.extend(names.filter(|name| !name.starts_with('$')));
        }
        Some(head)
            if matches!(head, Keyword::Attribute | Keyword::Default)
                || Kinds::of(head).is_some() =>
        {
            out.extend(scope.name());
            for argument in term.arguments() {
                binds(argument, ScopeVariable::Ignored, out);
                out.extend(argument.variable());
            }
        }
        _ => {}
    });
}

/// The variables that every branch of an `Or` binds.
pub(super) fn common<'t>(or: &'t Term, scope: ScopeVariable<'t>) -> Vec<&'t SmolStr> {
    let branches = or.positional().map(|branch| {
        let mut names = Vec::new();
        binds(branch, scope, &mut names);
        names
    });
    let keep_shared = |mut shared: Vec<_>, names: Vec<_>| {
        shared.retain(|name| names.contains(name));
        shared
    };
    branches.reduce(keep_shared).unwrap_or_default()
}

/// An item that can never run, because nothing binds a slot before the item needs it.
pub(super) struct Stuck {
    /// The item's position in its body.
    pub index: usize,
    pub slot: Slot,
}

/// Gives each item the slots that it is the first to bind, taking the items in written order as far
/// as their needs allow. The `known` slots are bound from the start.
pub(super) fn first_bindings(
    items: &[Item],
    known: impl Fn(Slot) -> bool,
) -> Result<Vec<Vec<Slot>>, Stuck> {
    let is_implied = |item: &Item| matches!(item.clause, Clause::Bind(.., Binding::Implied));
    let mut waiting: Vec<usize> = (0..items.len())
        .filter(|&index| !is_implied(&items[index]))
        .collect();
    let mut bound = Set::default();
    let mut owned = vec![Vec::new(); items.len()];
    while let Some(&first) = waiting.first() {
        let is_unbound = |slot: &Slot| !known(*slot) && !bound.contains(slot);
        let missing = |index: usize| items[index].needs.iter().copied().find(is_unbound);
        // Whether the item would take a slot from one that is written before it and still waits.
        let jumps_the_queue = |at: usize| {
            let is_given_earlier = |slot| {
                let mut earlier = waiting[..at].iter();
                earlier.any(|&index| items[index].gives.contains(slot))
            };
            let mut gives = items[waiting[at]].gives.iter();
            gives.any(|slot| is_unbound(slot) && is_given_earlier(slot))
        };
        let mut ready = (0..waiting.len()).filter(|&at| missing(waiting[at]).is_none());
        let in_turn = ready.clone().find(|&at| !jumps_the_queue(at));
        let Some(at) = in_turn.or_else(|| ready.next()) else {
            let slot = missing(first).expect("an item that is not ready misses a slot");
            return Err(Stuck { index: first, slot });
        };
        let index = waiting.remove(at);
        for &slot in &items[index].gives {
            if !known(slot) && bound.insert(slot) {
                owned[index].push(slot);
            }
        }
    }
    Ok(owned)
}
