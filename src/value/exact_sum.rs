//! A sum of floats with no rounding until it is read, so it does not depend on the order of
//! additions and removals.

const DIGIT_BITS: usize = 32;
/// Covers every float from 2^-1074 up, with room for carries.
const DIGITS: usize = 70;
/// The bit that stands for 1.
const UNIT: usize = 1074;

/// A fixed-point number in base 2^32. Digits are signed and wide, so carries can wait until the sum
/// is read.
#[derive(Clone)]
pub(crate) struct ExactSum {
    digits: [i64; DIGITS],
    low: usize,
    high: usize,
}

impl Default for ExactSum {
    fn default() -> Self {
        Self {
            digits: [0; DIGITS],
            low: DIGITS,
            high: 0,
        }
    }
}

impl ExactSum {
    /// Adds the float `times` times, or with a negative count takes it away.
    pub fn add(&mut self, float: f64, times: i64) {
        let bits = float.to_bits();
        let exponent = (bits >> 52 & 0x7FF) as usize;
        let fraction = bits & ((1 << 52) - 1);
        let (mantissa, bit) = if exponent == 0 {
            (fraction, 0)
        } else {
            (fraction | 1 << 52, exponent - 1)
        };
        self.add_wide(
            u128::from(mantissa) * u128::from(times.unsigned_abs()),
            bit,
            (float < 0.0) != (times < 0),
        );
    }

    pub fn add_int(&mut self, int: i128) {
        self.add_wide(int.unsigned_abs(), UNIT, int < 0);
    }

    pub fn add_sum(&mut self, other: &Self) {
        for at in other.low..other.high {
            self.digits[at] += other.digits[at];
        }
        self.low = self.low.min(other.low);
        self.high = self.high.max(other.high);
    }

    fn add_wide(&mut self, magnitude: u128, bit: usize, negative: bool) {
        self.add_at(magnitude as u64, bit, negative);
        self.add_at((magnitude >> 64) as u64, bit + 64, negative);
    }

    fn add_at(&mut self, magnitude: u64, bit: usize, negative: bool) {
        if magnitude == 0 {
            return;
        }
        let first = bit / DIGIT_BITS;
        let shifted = u128::from(magnitude) << (bit % DIGIT_BITS);
        for offset in 0..3 {
            let part = i64::from((shifted >> (offset * DIGIT_BITS)) as u32);
            self.digits[first + offset] += if negative { -part } else { part };
        }
        self.low = self.low.min(first);
        self.high = self.high.max(first + 4);
    }

    /// The digits of `sign` times the sum, carried; `None` if that is negative.
    fn carried(&self, sign: i64) -> Option<[u32; DIGITS]> {
        let mut digits = [0; DIGITS];
        let mut carry = 0;
        for (digit, wide) in digits
            .iter_mut()
            .zip(self.digits)
            .take(self.high)
            .skip(self.low)
        {
            carry += sign * wide;
            *digit = carry as u32;
            carry >>= DIGIT_BITS;
        }
        (carry >= 0).then_some(digits)
    }

    /// The nearest float, ties to even; infinite if the sum is out of range.
    pub fn rounded(&self) -> f64 {
        let (sign, digits) = self.carried(1).map_or_else(
            || (-1.0, self.carried(-1).unwrap_or([0; DIGITS])),
            |digits| (1.0, digits),
        );
        let Some(top) = digits[..self.high].iter().rposition(|&digit| digit != 0) else {
            return 0.0;
        };
        let bottom = top.saturating_sub(2);
        let leading = digits[bottom..=top]
            .iter()
            .rev()
            .fold(0, |sum, &digit| sum << DIGIT_BITS | u128::from(digit));
        // Three digits are more than a float holds, so the lowest bit can stand for everything
        // below it.
        let sticky = digits[self.low.min(bottom)..bottom]
            .iter()
            .any(|&digit| digit != 0);
        let exponent = (bottom * DIGIT_BITS) as i32 - UNIT as i32;
        let power = |exponent: i32| f64::from_bits(((exponent + 1023) as u64) << 52);
        sign * (leading | u128::from(sticky)) as f64
            * power(exponent / 2)
            * power(exponent - exponent / 2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(floats: &[f64]) -> f64 {
        let mut sum = ExactSum::default();
        for &float in floats.iter() {
            sum.add(float, 1);
        }
        sum.rounded()
    }

    #[test]
    fn nothing_is_lost_on_the_way() {
        assert_eq!(sum(&[0.1, 1e17, -1e17]), 0.1);
        assert_eq!(sum(&[0.1; 10]), 1.0);
        assert_eq!(sum(&[f64::MAX, f64::MAX, -f64::MAX]), f64::MAX);
        assert_eq!(sum(&[f64::MAX, f64::MAX]), f64::INFINITY);
        assert_eq!(sum(&[5e-324, -1.0, 5e-324, 1.0]), 1e-323);
        assert_eq!(sum(&[2f64.powi(53), 1.0, 1e-300]), 2f64.powi(53) + 2.0);
    }

    #[test]
    fn two_floats_add_as_the_hardware_adds_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let a = f64::from_bits(random.u64(..));
            let b = a * (random.f64() - 0.5) * 2f64.powi(random.i32(-70..70));
            if a.is_finite() && b.is_finite() {
                assert_eq!(sum(&[a, b]), a + b, "{a:e} + {b:e}");
            }
        }
    }
}
