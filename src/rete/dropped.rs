//! The candidates that have not matched because an expression failed.

use crate::value::Failure;

#[derive(Clone, Debug, Default)]
pub(crate) struct Dropped {
    pub count: u64,
    pub latest: Option<Failure>,
}

impl Dropped {
    pub fn note(&mut self, failure: Failure) {
        self.count += 1;
        self.latest = Some(failure);
    }

    /// Takes in those that came later.
    pub fn add(&mut self, later: Self) {
        self.count += later.count;
        self.latest = later.latest.or(self.latest.take());
    }
}
