//! What `Sum` and `Avg` add up. Nothing is rounded until the result is read, so it does not depend on
//! the order in which values came and went.

use super::decimal::sum_divided;
use super::exact_sum::ExactSum;
use super::{Duration, Fallible, Operation, Scalar, Spelling, fail};
use std::collections::BTreeMap;

#[derive(Clone, Default)]
pub(crate) struct Sum {
    /// How many values there are, of any type.
    count: i64,
    integers: i128,
    /// Most sums are of integers alone, and are small without this.
    others: Option<Box<Others>>,
}

#[derive(Clone, Default)]
struct Others {
    floats: i64,
    float_sum: ExactSum,
    decimals: i64,
    durations: i64,
    micros: i128,
    spelled: Spelled,
    /// Beside a decimal, a float counts as its spelling. That takes long to find and is seldom needed,
    /// so floats wait here, each with how many times it was added.
    unspelled: Vec<(f64, i64)>,
}

/// The sum of decimals and of spelled floats.
#[derive(Clone, Default)]
struct Spelled {
    /// For each exponent, how many values have it and the sum of their coefficients. The counts tell
    /// how many places the result has.
    by_exponent: BTreeMap<i32, (i64, i128)>,
    /// How many floats are beyond every decimal.
    too_large: i64,
    has_overflowed: bool,
}

impl Spelled {
    /// `coefficients` is `None` if it has overflowed.
    fn add_part(&mut self, exponent: i32, count: i64, coefficients: Option<i128>) {
        let part = self.by_exponent.entry(exponent).or_default();
        part.0 += count;
        match coefficients.and_then(|more| part.1.checked_add(more)) {
            Some(sum) => part.1 = sum,
            None => self.has_overflowed = true,
        }
        if *part == (0, 0) {
            self.by_exponent.remove(&exponent);
        }
    }

    fn add(&mut self, number: Spelling, times: i64) {
        let coefficients = number.coefficient.checked_mul(times.into());
        self.add_part(number.exponent, times, coefficients);
    }

    fn add_floats(&mut self, floats: &[(f64, i64)]) {
        // Below this, a coefficient leaves room for thousands of millions of others.
        const ROOMY: f64 = 1e28;
        for &(float, times) in floats {
            match Spelling::of_float(float).filter(|_| float.abs() <= ROOMY) {
                Some(number) => self.add(number, times),
                None => self.too_large += times,
            }
        }
    }
}

impl Others {
    fn spell_floats(&mut self) {
        self.spelled
            .add_floats(&std::mem::take(&mut self.unspelled));
    }

    /// Tells whether the value is one that adds up.
    fn add(&mut self, value: Scalar, times: i64) -> bool {
        const SPARE: usize = 16;
        match value {
            Scalar::Float(float) => {
                self.floats += times;
                self.float_sum.add(float, times);
                self.unspelled.push((float, times));
                // Otherwise the list would grow for as long as values come and go.
                if self.unspelled.len() > SPARE + 2 * self.floats.max(0) as usize {
                    self.spell_floats();
                }
            }
            Scalar::Decimal(decimal) => {
                self.decimals += times;
                self.spelled.add(decimal.into(), times);
            }
            Scalar::Duration(duration) => {
                self.durations += times;
                self.micros += i128::from(duration.micros()) * i128::from(times);
            }
            Scalar::Int(_) | Scalar::Bool(_) | Scalar::Date(_) | Scalar::Time(_) => return false,
        }
        true
    }
}

impl Sum {
    /// Adds a value so many times, or with a negative count takes it away. Tells whether it is a
    /// number or a duration. Any other value is left out.
    #[inline]
    #[must_use]
    pub fn add(&mut self, value: Scalar, times: i64) -> bool {
        if let Scalar::Int(int) = value {
            let more = i128::from(int) * i128::from(times);
            self.integers = self.integers.saturating_add(more);
        } else if !self.others.get_or_insert_default().add(value, times) {
            return false;
        }
        self.count += times;
        true
    }

    /// Makes it cheap to [`merge`](Self::merge) into other sums.
    pub fn compact(&mut self) {
        if let Some(others) = &mut self.others {
            others.spell_floats();
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.integers += other.integers;
        let Some(more) = &other.others else { return };
        let own = self.others.get_or_insert_default();
        own.floats += more.floats;
        own.float_sum.add_sum(&more.float_sum);
        own.decimals += more.decimals;
        own.durations += more.durations;
        own.micros += more.micros;
        own.unspelled.extend(&more.unspelled);
        own.spelled.too_large += more.spelled.too_large;
        own.spelled.has_overflowed |= more.spelled.has_overflowed;
        for (&exponent, &(count, sum)) in &more.spelled.by_exponent {
            own.spelled.add_part(exponent, count, Some(sum));
        }
    }

    #[inline]
    pub fn total(&mut self) -> Fallible<Scalar> {
        self.divided(None)
    }

    /// `None` if there are no values.
    pub fn mean(&mut self) -> Fallible<Option<Scalar>> {
        if self.count == 0 {
            return Ok(None);
        }
        self.divided(Some(self.count)).map(Some)
    }

    #[inline]
    fn divided(&mut self, count: Option<i64>) -> Fallible<Scalar> {
        let divisor = count.unwrap_or(1);
        let of_float = |sum: f64| Some(sum / divisor as f64).filter(|own| own.is_finite());
        let result = match self.others.as_deref_mut() {
            Some(others) if others.durations > 0 => {
                if others.durations < self.count {
                    fail!("numbers and durations have no sum together");
                }
                let [micros, divisor] = [others.micros, divisor.into()].map(Spelling::of_int);
                let micros = Operation::Divide.apply_whole(micros, divisor);
                micros.map(|micros| Scalar::Duration(Duration::from_micros(micros)))
            }
            Some(others) if others.decimals > 0 => {
                others.spell_floats();
                let spelled = &others.spelled;
                let parts = spelled.by_exponent.iter();
                let terms = parts.map(|(&exponent, &(_, coefficient))| Spelling {
                    coefficient,
                    exponent,
                });
                let sum = sum_divided(terms.chain([Spelling::of_int(self.integers)]), divisor);
                let is_sound = spelled.too_large == 0 && !spelled.has_overflowed;
                sum.filter(|_| is_sound).map(Scalar::Decimal)
            }
            Some(others) if others.floats > 0 && self.integers == 0 => {
                of_float(others.float_sum.rounded()).map(Scalar::Float)
            }
            Some(others) if others.floats > 0 => {
                let mut sum = others.float_sum.clone();
                sum.add_int(self.integers);
                of_float(sum.rounded()).map(Scalar::Float)
            }
            _ if count.is_some() => of_float(self.integers as f64).map(Scalar::Float),
            _ => self.integers.try_into().ok().map(Scalar::Int),
        };
        match result {
            Some(result) => Ok(result),
            None => fail!("the sum is out of range"),
        }
    }
}
