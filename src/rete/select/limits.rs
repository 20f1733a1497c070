//! The limits that inequalities put on a value of the row, and the interval that they come to.

use super::rows::attempt;
use crate::program::{Env, Expr, ROUNDING_SLACK};
use crate::value::{Class, Date, Duration, Fallible, Interval, Scalar, Time, Value, Word};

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
        /// Whether the row's value is a [measure](Scalar::measure), and so always a number.
        is_measure: bool,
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
            if let Some((value, is_high)) = limit.solve(frame, env)? {
                let class = value.shape().class();
                let interval = found.get_or_insert_with(|| Interval::whole(class));
                if interval.class == class {
                    interval.narrow(value, is_high, true);
                }
            }
        }
        Ok(found.map_or(Reach::Unlimited, |interval| {
            Reach::Within(Extent {
                interval,
                admits_others,
            })
        }))
    }

    /// A value that no passing value of its class is beyond, and whether it limits from above. `None`
    /// unless the terms are all numbers, or all durations, dates and times.
    fn solve(&self, frame: &[Word], env: &mut Env<'_>) -> Fallible<Option<(Value, bool)>> {
        let Self::Solved {
            factor,
            terms,
            is_measure,
        } = self
        else {
            return Ok(None);
        };
        let mut measure = |is_negated: bool, expr: &Expr| -> Fallible<Option<(Class, f64)>> {
            let word = attempt(expr.eval(frame, env))?;
            let sign = if is_negated { -1.0 } else { 1.0 };
            let scalar = word.and_then(|word| env.heap.as_scalar(word));
            Ok(scalar.and_then(|own| Some((own.class(), sign * own.measure()?))))
        };
        let mut known = Terms::default();
        for (is_negated, term) in terms {
            match measure(*is_negated, term)? {
                Some((class, term)) => known.add(class, term, *is_negated),
                None => return Ok(None),
            }
        }
        let one = Expr::Const(Word::count(1));
        let Some((unit, factor)) = measure(factor.0, factor.1.as_ref().unwrap_or(&one))? else {
            return Ok(None);
        };
        let Some((class, least_step)) = known.class_of_rest() else {
            return Ok(None);
        };
        let limit = (known.size * ROUNDING_SLACK + least_step - known.sum) / factor;
        let is_number = *is_measure || unit != Class::Number;
        let class = if is_number { Class::Number } else { class };
        let is_high = factor > 0.0;
        Ok(outward(limit, class, is_high).map(|value| (Value::of_scalar(value), is_high)))
    }
}

/// The terms of a sum that are known, by their measures.
#[derive(Default)]
struct Terms {
    sum: f64,
    size: f64,
    has_numbers: bool,
    has_others: bool,
    /// How many more dates or times are added than are taken away, and their class.
    moments: (i32, Option<Class>),
}

impl Terms {
    fn add(&mut self, class: Class, measure: f64, is_negated: bool) {
        self.sum += measure;
        self.size += measure.abs();
        self.has_numbers |= class == Class::Number;
        self.has_others |= class != Class::Number;
        if matches!(class, Class::Date | Class::Time) {
            let count = self.moments.0 + if is_negated { -1 } else { 1 };
            self.moments = (count, Some(class));
        }
    }

    /// The class of the term that is missing, and how far rounding to the least step of that class can
    /// have moved the sum. Dates and times must cancel out, or the sum would not compare.
    fn class_of_rest(&self) -> Option<(Class, f64)> {
        const LEAST_DECIMAL: f64 = 1e-99;
        const MICROSECONDS: f64 = 16.0;
        match (self.has_numbers, self.has_others, self.moments) {
            (_, false, _) => Some((Class::Number, LEAST_DECIMAL)),
            (true, true, _) => None,
            (false, true, (0, _)) => Some((Class::Duration, MICROSECONDS)),
            (false, true, (_, class)) => Some((class?, MICROSECONDS)),
        }
    }
}

/// The value of a class at a measure, or the next one beyond it.
fn outward(measure: f64, class: Class, is_high: bool) -> Option<Scalar> {
    let (beyond, whole): (f64, fn(f64) -> f64) = match is_high {
        true => (measure.next_up(), f64::ceil),
        false => (measure.next_down(), f64::floor),
    };
    if !(measure.is_finite() && beyond.is_finite()) {
        return None;
    }
    let micros = whole(beyond) as i64;
    let days = || whole(beyond / Duration::DAY.micros() as f64) as i64;
    match class {
        Class::Duration => Some(Scalar::Duration(Duration::from_micros(micros))),
        Class::Date => Date::from_unix_days(days()).ok().map(Scalar::Date),
        Class::Time => Time::from_unix_micros(micros).ok().map(Scalar::Time),
        _ => Some(Scalar::Float(beyond)),
    }
}
