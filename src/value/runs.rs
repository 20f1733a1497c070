//! A list of numbers that holds each run of consecutive ones as a range.
//!
//! What is made in bulk is numbered in order, so a list of a million new rows is one entry.

use std::ops::Range;

#[derive(Clone, Default)]
pub(crate) struct Runs {
    runs: Vec<Range<u32>>,
    /// The runs before this one have been taken, and are empty.
    first: usize,
    len: usize,
}

impl Runs {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    pub fn push(&mut self, number: u32) {
        self.len += 1;
        match self.runs.last_mut() {
            Some(last) if last.end == number => last.end += 1,
            _ => self.runs.push(number..number + 1),
        }
    }

    /// The numbers in the order in which they were pushed.
    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = u32> + Clone + '_ {
        self.runs.iter().flat_map(Range::clone)
    }

    /// The same numbers as ranges, over which a loop is simpler.
    #[inline(always)]
    pub fn ranges(&self) -> impl Iterator<Item = Range<u32>> + '_ {
        self.runs.iter().cloned()
    }

    /// Removes up to `most` numbers from the front.
    #[inline]
    pub fn take_first(&mut self, most: usize, mut visit: impl FnMut(u32)) {
        for _ in 0..most.min(self.len) {
            let run = &mut self.runs[self.first];
            visit(run.start);
            run.start += 1;
            self.first += usize::from(run.start == run.end);
            self.len -= 1;
        }
        if self.len == 0 {
            self.clear();
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        const KEPT_CAPACITY: usize = 4096;
        self.first = 0;
        self.len = 0;
        self.runs.clear();
        self.runs.shrink_to(KEPT_CAPACITY);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn order_and_repeats_are_kept() {
        let numbers = [3, 4, 5, 5, 2, 3, 9];
        let mut list = Runs::default();
        for number in numbers {
            list.push(number);
        }
        assert_eq!(list.iter().collect::<Vec<_>>(), numbers);
        assert_eq!((list.len(), list.runs.len()), (7, 4));
        let mut taken = Vec::new();
        for most in [2, 3, 9] {
            list.take_first(most, |number| taken.push(number));
        }
        assert!(taken == numbers && list.is_empty());
    }
}
