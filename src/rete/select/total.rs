//! The count and the sum of some rows, in a form that adds up exactly.

use crate::value::{ExactSum, Scalar};

#[derive(Clone, Default)]
pub(in crate::rete) struct Total {
    pub rows: i64,
    /// The rows whose value is a float, and those whose value is no number.
    pub floats: i64,
    pub others: i64,
    pub integers: i128,
    pub float_sum: Option<Box<ExactSum>>,
}

impl Total {
    pub fn add_row(&mut self, value: Option<Scalar>) {
        self.rows += 1;
        match value {
            Some(Scalar::Int(int)) => self.integers += i128::from(int),
            Some(Scalar::Float(float)) => {
                self.floats += 1;
                self.float_sum.get_or_insert_default().add(float, 1);
            }
            Some(Scalar::Bool(_)) | None => self.others += 1,
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.rows += other.rows;
        self.floats += other.floats;
        self.others += other.others;
        self.integers += other.integers;
        if let Some(sum) = &other.float_sum {
            self.float_sum.get_or_insert_default().add_sum(sum);
        }
    }
}
