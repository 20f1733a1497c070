//! Who has caused how much of the next write to the store.
//!
//! If a write is too large for the limit on memory, all transactions since the last write are
//! undone. If a rule caused it, that rule would fire again and spoil every later write as well. So
//! the rule with the largest share is faulted, unless more came from outside.

use crate::value::Map;

/// In bytes, and only roughly: a thing counts for whoever changed it first, at the size that it had
/// then.
#[derive(Default)]
pub(super) struct Shares {
    total: u64,
    /// By the rule's serial number.
    by_rule: Map<u32, u64>,
}

impl Shares {
    pub fn total(&self) -> u64 {
        self.total
    }

    /// Counts a record, a membership or a fired match that holds this much text.
    #[inline]
    pub fn add(&mut self, text_bytes: u64) {
        self.add_many(1, text_bytes);
    }

    /// The same for `count` of them, with this much text in all.
    #[inline]
    pub fn add_many(&mut self, count: u64, text_bytes: u64) {
        const BYTES_WITHOUT_TEXT: u64 = 16;
        self.total += count * BYTES_WITHOUT_TEXT + text_bytes;
    }

    /// Puts down to a rule all that has been added since the total was `before`.
    #[inline]
    pub fn charge(&mut self, rule: u32, before: u64) {
        debug_assert!(before <= self.total);
        *self.by_rule.entry(rule).or_default() += self.total - before;
    }

    /// The rule with the largest share, if that is more than what no rule wrote.
    pub fn culprit(&self) -> Option<u32> {
        let from_outside = self.total - self.by_rule.values().sum::<u64>();
        let (share, rule) = self
            .by_rule
            .iter()
            .map(|(&rule, &share)| (share, rule))
            .max()?;
        (share > from_outside).then_some(rule)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_is_to_blame_only_if_no_one_wrote_more() {
        let mut shares = Shares::default();
        for (rule, bytes) in [(1, 100), (2, 600), (1, 100)] {
            let before = shares.total();
            shares.add(bytes);
            shares.charge(rule, before);
        }
        shares.add(500);
        assert_eq!(shares.culprit(), Some(2));
        shares.add(500);
        assert_eq!(shares.culprit(), None);
    }
}
