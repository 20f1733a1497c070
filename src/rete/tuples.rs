//! Lists of tuples, laid end to end in one vector of words.

use crate::value::{Heap, Word};
use hashbrown::HashTable;

/// Keeps the first of the tuples that are equal in their first `compared` words, and merges the others into it.
pub(super) fn keep_distinct(
    words: &mut Vec<Word>,
    width: usize,
    compared: usize,
    heap: &Heap,
    merge: impl Fn(&mut [Word], &[Word]),
) {
    const SEARCHED: usize = 8;
    let (count, mut kept, mut seen) = (words.len() / width, 0, HashTable::<(u64, usize)>::new());
    for index in 0..count {
        let (earlier, tuple) = words[..(index + 1) * width].split_at_mut(index * width);
        let is_equal = |at: usize| (0..compared).all(|column| heap.same(earlier[at * width + column], tuple[column]));
        let twin = if count <= SEARCHED {
            (0..kept).find(|&at| is_equal(at))
        } else {
            let hash = heap.hash(tuple[..compared].iter().copied());
            let entry = seen.entry(hash, |entry| entry.0 == hash && is_equal(entry.1), |entry| entry.0);
            Some(entry.or_insert((hash, kept)).get().1).filter(|&at| at < kept)
        };
        match twin {
            Some(at) => merge(&mut earlier[at * width..][..width], tuple),
            None => {
                words.copy_within(index * width..(index + 1) * width, kept * width);
                kept += 1;
            }
        }
    }
    words.truncate(kept * width);
}
