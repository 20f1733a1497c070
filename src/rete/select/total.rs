//! The count and the sum of some rows, in a form that adds up exactly.

use crate::value::{Scalar, Sum};

#[derive(Clone, Default)]
pub(in crate::rete) struct Total {
    pub rows: i64,
    /// The rows whose value is left out of the sum.
    pub others: i64,
    pub sum: Sum,
}

impl Total {
    pub fn add_row(&mut self, value: Option<Scalar>) {
        self.rows += 1;
        let is_added = value.is_some_and(|value| self.sum.add(value, 1));
        self.others += i64::from(!is_added);
    }

    pub fn add(&mut self, other: &Self) {
        self.rows += other.rows;
        self.others += other.others;
        self.sum.merge(&other.sum);
    }
}
