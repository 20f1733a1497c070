//! The values that are no text, no list and no element: what each is called, and how it compares,
//! hashes and prints.
//!
//! Every form that a value can take holds these as one [`Scalar`]. So a new type of value is a new
//! variant here, and the compiler then points to each place that must decide something about it.

use super::{Date, Decimal, Duration, Spelling, Time, mix};
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

/// `==`, `Ord` and `Hash` go by *representation*, so `1` and `1.0` differ.
/// [`compare`](Self::compare) and [`canonical`](Self::canonical) are the language's, in which they
/// are equal.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Scalar {
    Bool(bool),
    Int(i64),
    Float(f64),
    Decimal(Decimal),
    Duration(Duration),
    Date(Date),
    Time(Time),
}

// Terms, records and cells hold a scalar within the size of a text.
const _: () = assert!(size_of::<Scalar>() == 16);

/// Values of one class can be compared with `<`. The classes are in the order in which values sort.
/// `Boolean` must stay the first class of real values: ordered scans begin at `false`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Class {
    /// No value at all.
    Nothing,
    Boolean,
    Number,
    Duration,
    Date,
    Time,
    Text,
    List,
    Handle,
}

impl Scalar {
    #[inline]
    pub fn class(self) -> Class {
        match self {
            Self::Bool(_) => Class::Boolean,
            Self::Int(_) | Self::Float(_) | Self::Decimal(_) => Class::Number,
            Self::Duration(_) => Class::Duration,
            Self::Date(_) => Class::Date,
            Self::Time(_) => Class::Time,
        }
    }

    /// What a message calls a value of this type.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Bool(_) => "a boolean",
            Self::Int(_) => "an integer",
            Self::Float(_) => "a float",
            Self::Decimal(_) => "a decimal",
            Self::Duration(_) => "a duration",
            Self::Date(_) => "a date",
            Self::Time(_) => "a time",
        }
    }

    /// Such as "the number 7", for a message.
    pub fn described(self) -> String {
        let noun = match self.class() {
            Class::Number => "number",
            _ => self.type_name().trim_start_matches("a "),
        };
        format!("the {noun} {}", self.literal())
    }

    /// Whether JSON, Rhai and most other tools have its type: a boolean, an integer or a float.
    #[inline]
    pub fn is_basic(self) -> bool {
        match self {
            Self::Bool(_) | Self::Int(_) | Self::Float(_) => true,
            Self::Decimal(_) | Self::Duration(_) | Self::Date(_) | Self::Time(_) => false,
        }
    }

    /// Any number as the nearest float.
    pub fn to_float(self) -> Option<f64> {
        match self {
            Self::Int(int) => Some(int as f64),
            Self::Float(float) => Some(float),
            Self::Decimal(decimal) => Some(decimal.to_float()),
            Self::Bool(_) | Self::Duration(_) | Self::Date(_) | Self::Time(_) => None,
        }
    }

    /// Any number as it counts beside a decimal.
    pub fn spelling(self) -> Option<Spelling> {
        match self {
            Self::Int(int) => Some(Spelling::of_int(int)),
            Self::Float(float) => Spelling::of_float(float),
            Self::Decimal(decimal) => Some(decimal.into()),
            Self::Bool(_) | Self::Duration(_) | Self::Date(_) | Self::Time(_) => None,
        }
    }

    /// The integer that a number equals.
    pub fn whole(self) -> Option<i64> {
        match self {
            Self::Int(int) => Some(int),
            Self::Float(float) => whole(float),
            Self::Decimal(decimal) => decimal.whole(),
            Self::Bool(_) | Self::Duration(_) | Self::Date(_) | Self::Time(_) => None,
        }
    }

    /// A duration in microseconds, or a date or a time in those since 1970.
    pub fn micros(self) -> Option<i64> {
        match self {
            Self::Duration(duration) => Some(duration.micros()),
            Self::Date(date) => Some(date.unix_days() * Duration::DAY.micros()),
            Self::Time(time) => Some(time.unix_micros()),
            Self::Bool(_) | Self::Int(_) | Self::Float(_) | Self::Decimal(_) => None,
        }
    }

    /// Its place on the number line of its class: a number itself, and else its [`micros`](Self::micros).
    pub fn measure(self) -> Option<f64> {
        self.to_float()
            .or(self.micros().map(|micros| micros as f64))
    }

    /// The sorting order of the language.
    #[inline]
    pub fn compare(self, other: Self) -> Ordering {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => a.cmp(&b),
            (Self::Int(a), Self::Int(b)) => a.cmp(&b),
            // A workspace has no NaN, but an embedder's own values may.
            (Self::Float(a), Self::Float(b)) => {
                a.partial_cmp(&b).unwrap_or_else(|| a.total_cmp(&b))
            }
            (Self::Int(a), Self::Float(b)) => compare_int_float(a, b),
            (Self::Float(a), Self::Int(b)) => compare_int_float(b, a).reverse(),
            _ => self.compare_others(other),
        }
    }

    fn compare_others(self, other: Self) -> Ordering {
        match (self, other) {
            (Self::Decimal(a), Self::Decimal(b)) => a.cmp(&b),
            (Self::Decimal(a), Self::Int(b)) => a.cmp(&b.into()),
            (Self::Decimal(a), Self::Float(b)) => Spelling::from(a).compare_float(b),
            (Self::Int(_) | Self::Float(_), Self::Decimal(_)) => other.compare(self).reverse(),
            _ => (self.class(), self.micros()).cmp(&(other.class(), other.micros())),
        }
    }

    /// The one representation that all equal values share: `1` for `1.0`.
    pub fn canonical(self) -> Self {
        match self {
            Self::Float(float) => whole(float).map_or(self, Self::Int),
            Self::Decimal(decimal) => {
                let reduced = decimal.reduced();
                let float = || Spelling::from(reduced).to_equal_float().map(Self::Float);
                let equal = reduced.whole().map(Self::Int).or_else(float);
                equal.unwrap_or(Self::Decimal(reduced))
            }
            Self::Bool(_) | Self::Int(_) | Self::Duration(_) | Self::Date(_) | Self::Time(_) => {
                self
            }
        }
    }

    /// A letter for the type, and the bits of the value. Together they tell it from every other
    /// representation. The keys of unnamed derived nodes are made from these, so they are part of
    /// the stores' format.
    #[inline]
    pub fn bits(self) -> (u8, u128) {
        match self {
            Self::Bool(flag) => (b'b', flag.into()),
            Self::Int(int) => (b'i', (int as u64).into()),
            Self::Float(float) => (b'f', float.to_bits().into()),
            Self::Decimal(decimal) => (b'c', decimal.bits()),
            Self::Duration(duration) => (b'P', (duration.micros() as u64).into()),
            Self::Date(date) => (b'D', (date.unix_days() as u64).into()),
            Self::Time(time) => (b'T', (time.unix_micros() as u64).into()),
        }
    }

    /// A hash of its representation.
    #[inline]
    pub fn hash_bits(self) -> u64 {
        let (letter, bits) = self.bits();
        mix(mix(letter.into(), (bits >> 64) as u64), bits as u64)
    }

    /// As a `.mg` file has it, so that it reads back as the same representation.
    pub fn literal(self) -> impl fmt::Display {
        fmt::from_fn(move |out| match self {
            Self::Float(float) => write!(out, "{float:?}"),
            Self::Decimal(decimal) => write!(out, "{decimal}dec"),
            Self::Date(_) | Self::Time(_) => write!(out, "@{self}"),
            Self::Bool(_) | Self::Int(_) | Self::Duration(_) => write!(out, "{self}"),
        })
    }
}

/// As `Print` writes it.
impl fmt::Display for Scalar {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(flag) => flag.fmt(out),
            Self::Int(int) => int.fmt(out),
            // A script that turns a float into text must give what `Print` does.
            Self::Float(float) => out.pad(&rhai::FloatWrapper::new(*float).to_string()),
            Self::Decimal(decimal) => decimal.fmt(out),
            Self::Duration(duration) => duration.fmt(out),
            Self::Date(date) => date.fmt(out),
            Self::Time(time) => time.fmt(out),
        }
    }
}

impl PartialEq for Scalar {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.bits() == other.bits()
    }
}

impl Eq for Scalar {}

impl Hash for Scalar {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.bits().hash(state);
    }
}

/// Equal values are put in an order too, so that which of them stands never depends on which came
/// first. An integer comes before the float that it equals, and that before a decimal.
impl Ord for Scalar {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.compare(*other)
            .then_with(|| other.bits().cmp(&self.bits()))
    }
}

impl PartialOrd for Scalar {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Compares without rounding the integer.
pub(crate) fn compare_int_float(int: i64, float: f64) -> Ordering {
    if float.is_nan() {
        return if float.is_sign_negative() {
            Ordering::Greater
        } else {
            Ordering::Less
        };
    }
    let whole = float.trunc();
    let by_whole_part = i128::from(int).cmp(&(whole as i128));
    by_whole_part.then(whole.partial_cmp(&float).expect("neither is NaN"))
}

/// The integer that a float equals.
pub(crate) fn whole(float: f64) -> Option<i64> {
    compare_int_float(float as i64, float)
        .is_eq()
        .then_some(float as i64)
}

/// The number, date, time or duration that a text spells, if it is nothing else.
#[inline]
pub(crate) fn spelled(text: &str) -> Option<Scalar> {
    if !matches!(text.as_bytes(), [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..]) {
        return None;
    }
    match text.as_bytes() {
        [_, _, _, _, b'-', _, _, b'-', _, _] => return text.parse().ok().map(Scalar::Date),
        [_, _, _, _, b'-', _, _, b'-', _, _, ..] => return text.parse().ok().map(Scalar::Time),
        [.., b'd' | b'h' | b'n' | b's'] => return text.parse().ok().map(Scalar::Duration),
        _ => {}
    }
    let float = || text.parse().ok().filter(|own: &f64| own.is_finite());
    (text.parse().ok().map(Scalar::Int)).or_else(|| float().map(Scalar::Float))
}
