//! Asking for memory ahead of its use, so that cache misses overlap.
//!
//! A read that misses the cache takes as long as a thousand instructions, but the processor can have
//! a dozen under way. So work on a batch first goes through it only to ask for what the work will need,
//! and then does the work from the cache. Where one read leads to the next, there is a loop for each.
//! This is known as *group prefetching*.
//!
//! A method named `prefetch…` changes nothing, and may be given anything.

/// How many items to prefetch for. All that they need must fit the cache together.
pub(crate) const BATCH: usize = 64;

/// The level of cache that is nearest to the processor.
const NEAREST: i32 = 0;

/// Asks for a value of up to 64 bytes, and does not wait for it.
#[inline(always)]
pub(crate) fn prefetch<T: ?Sized>(value: &T) {
    let first = std::ptr::from_ref(value).cast::<u8>();
    branches::prefetch_read_data::<u8, NEAREST>(first);
    // It may lie across two cache lines.
    if size_of_val(value) > align_of_val(value) {
        branches::prefetch_read_data::<u8, NEAREST>(first.wrapping_add(size_of_val(value) - 1));
    }
}

/// Asks for the cache line of an address, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch_address<T>(address: *const T) {
    branches::prefetch_read_data::<T, NEAREST>(address);
}
