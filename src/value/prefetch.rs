//! Reading memory ahead of its use, so that cache misses overlap.
//!
//! A read that misses the cache takes as long as some hundred instructions. The processor can have
//! a dozen such reads under way, but only if they are close together and none needs the result of
//! another. So work on a batch first goes through it in a tight loop that only reads what the work
//! will need, and then does the work from the cache. Where one read leads to the next, there is one
//! loop for each. This is known as *group prefetching*.
//!
//! A method named `prefetch…` changes nothing, and may be given anything.

/// How many items to read ahead for. All that they need must fit the cache together.
pub(crate) const BATCH: usize = 64;

/// Brings a value into the cache. Nothing waits for the read, so it needs no special instruction.
#[inline(always)]
pub(crate) fn prefetch<T: Copy>(value: T) {
    std::hint::black_box(value);
}
