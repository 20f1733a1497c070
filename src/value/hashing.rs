//! Hashes of words, with fixed seeds so that runs are deterministic.

/// Folds one more word into a running hash.
#[inline]
pub(crate) fn mix(hash: u64, word: u64) -> u64 {
    let wide = u128::from(hash ^ word ^ 0x243F_6A88_85A3_08D3) * 0x9E37_79B9_7F4A_7C15;
    (wide as u64) ^ (wide >> 64) as u64
}

/// Like [`mix`] for the last word of a key, but eight consecutive ids get neighbouring places in a
/// table. Ids and counters are mostly visited in order, so this saves most of their cache misses.
#[inline]
pub(crate) fn mix_near(hash: u64, word: u64) -> u32 {
    (mix(hash, word >> 3) as u32).wrapping_add((word & 7) as u32 * 0x2000_0001)
}

/// A 32-bit hash as `hashbrown` needs it, which takes its tag from the top bits.
#[inline]
pub(crate) fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}
