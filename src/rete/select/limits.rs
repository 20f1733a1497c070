//! The limits that inequalities put on a value of the row, and the interval that they come to.

use super::rows::attempt;
use crate::program::{Env, Expr, ROUNDING_SLACK};
use crate::value::{Class, Fallible, Interval, Value, Word};

/// Its expressions need nothing of the row.
#[derive(Clone, Debug)]
pub(in crate::rete) enum Limit {
    /// The row's value stands alone on its side, as in `$due < $today - 30`.
    Direct {
        value: Expr,
        is_high: bool,
        is_included: bool,
    },
    /// `factor * value + terms <= 0`, as from `$today - $due > 30`. Each term and the factor come with
    /// whether they are negated. Floats round, so solving this gives a limit with some slack.
    Solved {
        factor: (bool, Option<Expr>),
        terms: Vec<(bool, Expr)>,
    },
}

/// The values that may pass some limits.
#[derive(Clone, Debug)]
pub(in crate::rete) struct Extent {
    pub interval: Interval,
    /// Whether values of other classes may pass too. If not, they make the test fail. `+` and `-` take
    /// text, so it is only a direct limit that rules them out.
    pub admits_others: bool,
}

pub(in crate::rete) enum Reach {
    /// The test fails, whatever the row.
    Failing,
    /// The limits tell nothing.
    Unlimited,
    Within(Extent),
}

impl Limit {
    pub fn is_direct(&self) -> bool {
        matches!(self, Self::Direct { .. })
    }

    /// Whether it limits from above, if the text shows that.
    pub fn is_high(&self) -> Option<bool> {
        match self {
            Self::Direct { is_high, .. } => Some(*is_high),
            Self::Solved { factor, .. } => factor.1.is_none().then_some(!factor.0),
        }
    }

    pub fn reach(limits: &[Self], frame: &[Word], env: &mut Env<'_>) -> Fallible<Reach> {
        let checkpoint = env.heap.checkpoint();
        let reach = Self::evaluate(limits, frame, env);
        env.heap.free_since(checkpoint, Word::NONE);
        reach
    }

    fn evaluate(limits: &[Self], frame: &[Word], env: &mut Env<'_>) -> Fallible<Reach> {
        let mut found: Option<Interval> = None;
        for limit in limits {
            let Self::Direct {
                value,
                is_high,
                is_included,
            } = limit
            else {
                continue;
            };
            let Some(word) = attempt(value.eval(frame, env))? else {
                return Ok(Reach::Failing);
            };
            let class = env.heap.view(word).class();
            let interval = found.get_or_insert_with(|| Interval::whole(class));
            if interval.class != class {
                return Ok(Reach::Failing);
            }
            interval.narrow(env.graph.export(env.heap, word), *is_high, *is_included);
        }
        let admits_others = found.is_none();
        for limit in limits {
            if let Self::Solved { factor, terms } = limit
                && found
                    .as_ref()
                    .is_none_or(|so_far| so_far.class == Class::Number)
                && let Some((value, is_high)) = solve(factor, terms, frame, env)?
            {
                let interval = found.get_or_insert_with(|| Interval::whole(Class::Number));
                interval.narrow(Value::Float(value), is_high, true);
            }
        }
        Ok(found.map_or(Reach::Unlimited, |interval| {
            Reach::Within(Extent {
                interval,
                admits_others,
            })
        }))
    }
}

/// A limit that no passing number is beyond, and whether it is from above. `None` unless all is
/// numbers.
fn solve(
    factor: &(bool, Option<Expr>),
    terms: &[(bool, Expr)],
    frame: &[Word],
    env: &mut Env<'_>,
) -> Fallible<Option<(f64, bool)>> {
    let mut number = |is_negated: bool, expr: Option<&Expr>| -> Fallible<Option<f64>> {
        let word = attempt(expr.map_or(Ok(Word::count(1)), |expr| expr.eval(frame, env)))?;
        let word = word.filter(|&word| env.heap.view(word).class() == Class::Number);
        let number = word.and_then(|word| env.graph.export(env.heap, word).as_float());
        Ok(number.map(|number| if is_negated { -number } else { number }))
    };
    let (mut sum, mut size) = (0.0, 0.0);
    for (is_negated, term) in terms {
        let Some(term) = number(*is_negated, Some(term))? else {
            return Ok(None);
        };
        sum += term;
        size += term.abs();
    }
    let Some(factor) = number(factor.0, factor.1.as_ref())? else {
        return Ok(None);
    };
    // A product may round to zero, which the least float covers.
    let limit = (size * ROUNDING_SLACK + f64::MIN_POSITIVE - sum) / factor;
    let is_high = factor > 0.0;
    let outward = if is_high {
        limit.next_up()
    } else {
        limit.next_down()
    };
    Ok((limit.is_finite() && outward.is_finite()).then_some((outward, is_high)))
}
