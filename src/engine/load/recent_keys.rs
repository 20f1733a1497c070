//! A small cache in front of the heap, for the keys of attributes.
//!
//! Files repeat a few keys, and a glance at the last one that looked alike is cheaper than hashing.

use crate::value::{Heap, Key, is_same_text};
use smol_str::SmolStr;

const SLOTS: usize = 32;

#[derive(Default)]
pub(super) struct RecentKeys([Option<(SmolStr, Key)>; SLOTS]);

impl RecentKeys {
    /// The heap must not be collected between calls.
    #[inline]
    pub fn key(&mut self, text: &str, heap: &mut Heap) -> Key {
        let bytes = text.as_bytes();
        let look = match (bytes.first(), bytes.last()) {
            (Some(&first), Some(&last)) => {
                usize::from(first) + 5 * usize::from(last) + 3 * bytes.len()
            }
            _ => 0,
        };
        let slot = &mut self.0[look % SLOTS];
        if let Some((known, key)) = slot
            && is_same_text(known, text)
        {
            return *key;
        }
        let key = heap.key(text);
        *slot = Some((text.into(), key));
        key
    }
}
