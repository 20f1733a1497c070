//! A stretch of the values of one class.

use super::{Class, Value};
use std::cmp::Ordering;
use std::ops::Bound;

#[derive(Clone, Debug)]
pub(crate) struct Interval {
    /// The class of its ends, and of all values in it.
    pub class: Class,
    pub low: Bound<Value>,
    pub high: Bound<Value>,
}

impl Interval {
    pub fn whole(class: Class) -> Self {
        Self {
            class,
            low: Bound::Unbounded,
            high: Bound::Unbounded,
        }
    }

    /// Whether a value sorts before the interval, is in it (`Equal`), or sorts after it. The
    /// answers never go down as the value goes up, even if the interval is empty.
    #[inline]
    pub fn locate(&self, value: &Value) -> Ordering {
        let class = value.shape().class();
        if class != self.class {
            return class.cmp(&self.class);
        }
        let is_before = match &self.low {
            Bound::Included(low) => value < low,
            Bound::Excluded(low) => value <= low,
            Bound::Unbounded => false,
        };
        let is_after = || match &self.high {
            Bound::Included(high) => value > high,
            Bound::Excluded(high) => value >= high,
            Bound::Unbounded => false,
        };
        if is_before {
            Ordering::Less
        } else if is_after() {
            Ordering::Greater
        } else {
            Ordering::Equal
        }
    }

    /// Moves one end inward to `value`, unless it is further in already.
    pub fn narrow(&mut self, value: Value, is_high: bool, is_included: bool) {
        debug_assert_eq!(value.shape().class(), self.class);
        let (end, inward) = if is_high {
            (&mut self.high, Ordering::Less)
        } else {
            (&mut self.low, Ordering::Greater)
        };
        let is_narrower = match end {
            Bound::Included(old) => value.cmp(old) != inward.reverse(),
            Bound::Excluded(old) => value.cmp(old) == inward,
            Bound::Unbounded => true,
        };
        if is_narrower && is_included {
            *end = Bound::Included(value);
        } else if is_narrower {
            *end = Bound::Excluded(value);
        }
    }
}
