//! Any number as digits and a power of ten, which is how it counts beside a decimal.
//!
//! A whole float counts exactly, as it does beside an integer. Any other float counts as its
//! shortest spelling. That lies nearer to the float than to any other, so no two floats change their
//! order, nor a float and an integer. Hence all three kinds of number are in one total order.

use super::{Decimal, too_many_digits, too_many_places};
use crate::value::BadValue;
use std::cmp::Ordering;

/// The number `coefficient * 10 ** exponent`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Spelling {
    pub coefficient: i128,
    pub exponent: i32,
}

/// Every integer up to this is a float.
const EXACT_IN_FLOAT: u128 = 1 << f64::MANTISSA_DIGITS;
/// The powers of ten that are floats.
const FLOAT_POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];

impl From<Decimal> for Spelling {
    #[inline]
    fn from(decimal: Decimal) -> Self {
        Self {
            coefficient: decimal.coefficient(),
            exponent: -i32::from(decimal.places),
        }
    }
}

impl Spelling {
    pub fn of_int(int: impl Into<i128>) -> Self {
        Self {
            coefficient: int.into(),
            exponent: 0,
        }
    }

    /// What a float counts as beside a decimal. `None` if it is far beyond every decimal, or NaN.
    pub fn of_float(float: f64) -> Option<Self> {
        const BEYOND: f64 = 1e37;
        (float.abs() < BEYOND).then(|| match float.fract() {
            0.0 => Self::of_int(float as i128),
            _ => Self::shortest(float),
        })
    }

    /// The fewest digits that read back as this float, which must be finite.
    pub fn shortest(float: f64) -> Self {
        Self::parse(zmij::Buffer::new().format_finite(float)).expect("it is a number")
    }

    /// Reads a sign, digits with a point, and an exponent.
    pub fn parse(text: &str) -> Result<Self, BadValue> {
        let malformed = || BadValue::new("it should look like 19.99");
        let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let exponent: i16 = exponent.parse().map_err(|_| malformed())?;
        let unsigned = digits.strip_prefix(['-', '+']).unwrap_or(digits);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let all = || whole.bytes().chain(fraction.bytes());
        if all().next().is_none() || !all().all(|byte| byte.is_ascii_digit()) {
            return Err(malformed());
        }
        let append = |sum: i128, byte: u8| sum.checked_mul(10)?.checked_add((byte - b'0').into());
        let magnitude = all().try_fold(0, append);
        let magnitude = magnitude.ok_or_else(|| BadValue::new(too_many_digits()))?;
        let places = i16::try_from(fraction.len()).map_err(|_| BadValue::new(too_many_places()))?;
        Ok(Self {
            coefficient: if digits.starts_with('-') {
                -magnitude
            } else {
                magnitude
            },
            exponent: i32::from(exponent) - i32::from(places),
        })
    }

    /// The coefficient that it has with this exponent, which is not above its own. `None` on overflow.
    fn coefficient_at(self, exponent: i32) -> Option<i128> {
        debug_assert!(exponent <= self.exponent);
        if self.coefficient == 0 {
            return Some(0);
        }
        let scale = 10i128.checked_pow(self.exponent.abs_diff(exponent))?;
        self.coefficient.checked_mul(scale)
    }

    /// The exact sum, with the places of the one that has more. `None` on overflow.
    pub fn plus(self, other: Self) -> Option<Self> {
        let exponent = self.exponent.min(other.exponent);
        let own = self.coefficient_at(exponent)?;
        let more = other.coefficient_at(exponent)?;
        Some(Self {
            coefficient: own.checked_add(more)?,
            exponent,
        })
    }

    #[inline]
    pub fn compare(self, other: Self) -> Ordering {
        if self.exponent == other.exponent {
            return self.coefficient.cmp(&other.coefficient);
        }
        let exponent = self.exponent.min(other.exponent);
        // One that overflows is further from zero than the other.
        match [self, other].map(|own| own.coefficient_at(exponent)) {
            [Some(own), Some(other)] => own.cmp(&other),
            [None, _] => self.coefficient.cmp(&0),
            [_, None] => 0.cmp(&other.coefficient),
        }
    }

    /// Without zeros at the end of its places.
    pub fn reduced(mut self) -> Self {
        while self.exponent < 0 && self.coefficient % 10 == 0 {
            self.coefficient /= 10;
            self.exponent += 1;
        }
        self
    }

    /// Rounds halves away from zero. One that has no more than so many places stays as it is.
    pub fn rounded(self, places: i32) -> Self {
        let Ok(dropped) = u32::try_from(-places - self.exponent) else {
            return self;
        };
        let coefficient = 10i128.checked_pow(dropped).map_or(0, |unit| {
            let rest = (self.coefficient % unit).abs();
            let step = i128::from(rest >= unit - rest) * self.coefficient.signum();
            self.coefficient / unit + step
        });
        Self {
            coefficient,
            exponent: -places,
        }
    }

    /// Without its fraction.
    pub fn truncated(self) -> Self {
        match u32::try_from(-self.exponent) {
            Ok(places) => {
                let unit = 10i128.checked_pow(places);
                Self::of_int(unit.map_or(0, |unit| self.coefficient / unit))
            }
            Err(_) => self,
        }
    }

    /// The same number as a decimal with at least so many places.
    pub fn to_decimal_with(self, places: u32) -> Result<Decimal, BadValue> {
        let exponent = self.exponent.min(-(places as i32));
        let coefficient = self.coefficient_at(exponent).unwrap_or(i128::MAX);
        Decimal::new(coefficient, exponent.unsigned_abs())
    }

    pub fn to_decimal(self) -> Result<Decimal, BadValue> {
        self.to_decimal_with(0)
    }

    /// The integer that it equals.
    pub fn to_int(self) -> Option<i64> {
        let whole = Some(self.reduced()).filter(|reduced| reduced.exponent >= 0)?;
        whole.coefficient_at(0)?.try_into().ok()
    }

    /// The nearest float, or an infinity.
    pub fn to_float(self) -> f64 {
        let places = usize::try_from(-self.exponent).ok();
        match places.and_then(|places| FLOAT_POWERS.get(places)) {
            // Both are exact, so this rounds only once.
            Some(power) if self.coefficient.unsigned_abs() <= EXACT_IN_FLOAT => {
                self.coefficient as i64 as f64 / power
            }
            _ => {
                let text = format!("{}e{}", self.coefficient, self.exponent);
                text.parse().expect("it is a number")
            }
        }
    }

    /// The float that counts as this number, if there is one.
    pub fn to_equal_float(self) -> Option<f64> {
        let float = self.to_float();
        // So few digits always come back from their float.
        let is_short = self.exponent <= 0 && self.coefficient.abs() < 10i128.pow(f64::DIGITS);
        (is_short || Self::of_float(float)?.compare(self).is_eq()).then_some(float)
    }

    /// Its order beside a float, for a number that a decimal can hold.
    pub fn compare_float(self, float: f64) -> Ordering {
        match Self::of_float(float) {
            Some(other) => self.compare(other),
            None if float.is_sign_negative() => Ordering::Greater,
            None => Ordering::Less,
        }
    }
}
