//! Decimal numbers. This file holds and prints one, [`spelling`] relates it to other numbers, and
//! [`arithmetic`] computes with it.

mod arithmetic;
mod spelling;

pub(crate) use arithmetic::{Operation, sum_divided};
pub(crate) use spelling::Spelling;

use super::BadValue;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

/// An exact number of up to 28 digits, which keeps its places: `2.50` prints so, and equals `2.5`.
///
/// ```
/// let price: metarete::Decimal = "2.50".parse()?;
/// assert_eq!((price.coefficient(), price.places()), (250, 2));
/// assert_eq!(price, metarete::Decimal::new(25, 1)?);
/// # Ok::<(), metarete::BadValue>(())
/// ```
#[derive(Clone, Copy)]
pub struct Decimal {
    /// The low bytes of an `i128`. They need no alignment, so a decimal makes no value larger.
    coefficient: [u8; COEFFICIENT_BYTES],
    places: u8,
}

const COEFFICIENT_BYTES: usize = 12;

impl Decimal {
    /// The most digits, not counting zeros at the front.
    pub(crate) const DIGITS: u32 = 28;
    pub(crate) const MOST_PLACES: u32 = 100;

    /// The number `coefficient` / 10<sup>`places`</sup>. It may have up to 28 digits, not counting zeros
    /// at the front, and up to 100 places.
    pub fn new(coefficient: i128, places: u32) -> Result<Self, BadValue> {
        if coefficient.unsigned_abs() >= 10u128.pow(Self::DIGITS) {
            return Err(BadValue::new(too_many_digits()));
        }
        if places > Self::MOST_PLACES {
            return Err(BadValue::new(too_many_places()));
        }
        let bytes = coefficient.to_le_bytes();
        Ok(Self {
            coefficient: *bytes.first_chunk().expect("an i128 has more bytes"),
            places: places as u8,
        })
    }

    /// Its digits as an integer, with its sign.
    #[inline]
    pub fn coefficient(self) -> i128 {
        const SPARE_BYTES: usize = size_of::<i128>() - COEFFICIENT_BYTES;
        let mut bytes = [0; size_of::<i128>()];
        bytes[SPARE_BYTES..].copy_from_slice(&self.coefficient);
        i128::from_le_bytes(bytes) >> (8 * SPARE_BYTES)
    }

    /// How many of its digits are after the point.
    #[inline]
    pub fn places(self) -> u32 {
        self.places.into()
    }

    /// The nearest float.
    pub fn to_float(self) -> f64 {
        Spelling::from(self).to_float()
    }

    /// The equal decimal with the fewest places.
    pub(crate) fn reduced(self) -> Self {
        let reduced = Spelling::from(self).reduced().to_decimal();
        reduced.expect("it has no more digits than before")
    }

    /// The integer that it equals.
    pub(crate) fn whole(self) -> Option<i64> {
        Spelling::from(self).to_int()
    }

    pub(crate) fn negated(self) -> Self {
        Self::new(-self.coefficient(), self.places()).expect("it has the same digits")
    }

    /// Different for every other representation.
    pub(crate) fn bits(self) -> u128 {
        (self.coefficient() as u128) << 8 | u128::from(self.places)
    }
}

fn too_many_digits() -> String {
    format!("a decimal has at most {} digits", Decimal::DIGITS)
}

fn too_many_places() -> String {
    format!("a decimal has at most {} places", Decimal::MOST_PLACES)
}

impl From<i64> for Decimal {
    fn from(int: i64) -> Self {
        Self::new(int.into(), 0).expect("an integer has at most 19 digits")
    }
}

/// Reads `19.99`, `-3` or `1.5e3`. It never rounds: too many digits are an error.
impl FromStr for Decimal {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let decimal = Spelling::parse(text).and_then(Spelling::to_decimal);
        decimal.map_err(|why| BadValue::of_text(text, "a decimal", why))
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = usize::from(self.places);
        let magnitude = self.coefficient().unsigned_abs();
        let mut digits = format!("{magnitude:0least$}", least = places + 1);
        if places > 0 {
            digits.insert(digits.len() - places, '.');
        }
        out.pad_integral(self.coefficient() >= 0, "", &digits)
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{self}dec")
    }
}

impl Ord for Decimal {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        Spelling::from(*self).compare(Spelling::from(*other))
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

impl Hash for Decimal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.reduced().bits().hash(state);
    }
}
