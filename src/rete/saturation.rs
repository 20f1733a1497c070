//! Inner conditions that only gain matches as one outer value moves one way.
//!
//! In `Not(Vertex(score=$t), Test($t > $s))`, a lower `$s` has all the inner matches of a higher one. Once
//! there are enough of them to decide, the value is *saturated*, and so are all beyond it. A scan that goes
//! through the values in order can stop there.

use crate::program::{Clause, Expr, Fold, Item, Slot};
use crate::syntax::Operator;

/// What is enough.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Enough {
    /// So many matches.
    Matches(i64),
    /// For a `Min` or a `Max`, as far as one inner row is concerned: a match that is at least as good.
    Better,
}

pub(super) struct Saturation<'a> {
    pub enough: Enough,
    /// The outer value, and whether the inner matches grow as it falls.
    pub by: &'a Expr,
    pub descending: bool,
}

impl<'a> Saturation<'a> {
    /// If the item reads the `is_free` slots only on one side of one inequality.
    pub fn of(item: &'a Item, is_free: impl Fn(Slot) -> bool) -> Option<Self> {
        let enough = match &item.clause {
            Clause::Exists { .. } => Enough::Matches(1),
            Clause::Aggregate(aggregate) if aggregate.value.slots().any(&is_free) => return None,
            Clause::Aggregate(aggregate) if matches!(aggregate.fold, Fold::Min | Fold::Max) => {
                Enough::Better
            }
            Clause::Aggregate(aggregate) => Enough::Matches(aggregate.too_many?),
            _ => return None,
        };
        let reads = |inner: &&Item| {
            inner
                .needs
                .iter()
                .chain(&inner.gives)
                .any(|&slot| is_free(slot))
        };
        let mut reading = item.bodies()[0].items.iter().filter(reads);
        let (Clause::Test(test), None) = (&reading.next()?.clause, reading.next()) else {
            return None;
        };
        let mut conjuncts = test.chain(Operator::And);
        conjuncts.retain(|conjunct| conjunct.slots().any(&is_free));
        let [conjunct] = conjuncts[..] else {
            return None;
        };
        let (lesser, greater, _) = conjunct.as_inequality()?;
        let (by, descending) = match (lesser.slots().any(&is_free), greater.slots().any(&is_free)) {
            (true, false) => (lesser, true),
            (false, true) => (greater, false),
            _ => return None,
        };
        (item.is_pure() && by.slots().all(&is_free)).then_some(Self {
            enough,
            by,
            descending,
        })
    }
}
