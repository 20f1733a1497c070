//! A value in 64 bits. A float is itself; everything else hides in the bit patterns of NaN, which
//! no value uses.

const INT: u64 = 0xFFF9;
const TEXT: u64 = 0xFFFA;
const HANDLE: u64 = 0xFFFB;
const FLAG: u64 = 0xFFFC;
const BOXED: u64 = 0xFFFD;
const PAYLOAD: u64 = (1 << 48) - 1;
/// A narrow word has the tags from `INT` to `FLAG` in the two bits above this.
const NARROW_PAYLOAD: u32 = (1 << 30) - 1;

/// `==` on words compares representation: `1` and `1.0` differ. [`Heap::same`](super::Heap::same)
/// compares values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Word(pub u64);

impl Default for Word {
    fn default() -> Self {
        Self::NONE
    }
}

impl Word {
    pub const FALSE: Self = Self(FLAG << 48);
    pub const TRUE: Self = Self(FLAG << 48 | 1);
    /// No value: an absent name or attribute, or an unbound slot.
    pub const NONE: Self = Self(FLAG << 48 | 2);

    #[inline]
    pub const fn bool(flag: bool) -> Self {
        Self(FLAG << 48 | flag as u64)
    }

    #[inline]
    pub const fn count(count: u32) -> Self {
        Self(INT << 48 | count as u64)
    }

    /// The integer, if it fits in 48 bits. Larger ones live on the heap.
    #[inline]
    pub fn small(int: i64) -> Option<Self> {
        ((int << 16) >> 16 == int).then_some(Self(INT << 48 | (int as u64 & PAYLOAD)))
    }

    #[inline]
    pub fn float(float: f64) -> Option<Self> {
        float.is_finite().then_some(Self(float.to_bits()))
    }

    #[inline]
    pub const fn text(id: u32) -> Self {
        Self(TEXT << 48 | id as u64)
    }

    #[inline]
    pub const fn handle(id: u32) -> Self {
        Self(HANDLE << 48 | id as u64)
    }

    pub(super) const fn boxed(id: u32) -> Self {
        Self(BOXED << 48 | id as u64)
    }

    #[inline]
    fn id_if(self, tag: u64) -> Option<u32> {
        (self.0 >> 48 == tag).then_some(self.0 as u32)
    }

    #[inline]
    pub fn as_small(self) -> Option<i64> {
        (self.0 >> 48 == INT).then_some((self.0 << 16) as i64 >> 16)
    }

    #[inline]
    pub fn as_float(self) -> Option<f64> {
        (self.0 >> 48 < INT).then_some(f64::from_bits(self.0))
    }

    #[inline]
    pub fn as_bool(self) -> Option<bool> {
        (self.0 | 1 == Self::TRUE.0).then_some(self == Self::TRUE)
    }

    #[inline]
    pub fn as_text(self) -> Option<u32> {
        self.id_if(TEXT)
    }

    #[inline]
    pub fn as_handle(self) -> Option<u32> {
        self.id_if(HANDLE)
    }

    #[inline]
    pub(super) fn as_boxed(self) -> Option<u32> {
        self.id_if(BOXED)
    }

    /// The word in 32 bits, if it is a text, a handle, a flag or a natural number, below 2^30. Such a
    /// word is canonical.
    #[inline(always)]
    pub fn narrow(self) -> Option<u32> {
        let offset = self.0.wrapping_sub(INT << 48);
        let fits = offset & !(3 << 48 | u64::from(NARROW_PAYLOAD)) == 0;
        fits.then_some((offset >> 18) as u32 & !NARROW_PAYLOAD | offset as u32)
    }

    #[inline(always)]
    pub fn from_narrow(cell: u32) -> Self {
        Self((INT + u64::from(cell >> 30)) << 48 | u64::from(cell & NARROW_PAYLOAD))
    }

    /// Whether it refers to an entry of a heap, and so means nothing without that heap.
    pub fn is_interned(self) -> bool {
        self.as_text().or(self.as_boxed()).is_some()
    }

    #[inline]
    pub fn some(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }

    /// The integer that a float equals.
    pub fn as_whole_float(self) -> Option<i64> {
        self.as_float().and_then(super::whole)
    }

    /// Whether this word is known to be the canonical representation of its value.
    #[inline]
    pub(super) fn is_plain(self) -> bool {
        (INT..=FLAG).contains(&(self.0 >> 48))
    }
}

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
