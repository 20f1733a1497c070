//! An array that clones in constant time: a three-level trie whose nodes are copied on the first
//! write after a clone.
//!
//! A read is three loads, and a write adds three uniqueness checks. `im::Vector` searches its tree
//! on every access, which is too slow for the store that every join and action reads.

use triomphe::Arc;

const FAN: usize = 64;

type Leaf<T, const LEAF: usize> = Arc<[T; LEAF]>;
type Branch<T, const LEAF: usize> = Arc<[Leaf<T, LEAF>; FAN]>;

/// Endless: a place that was never written holds the default value.
///
/// A leaf has `LEAF` places and eight bytes of its own. Allocators round up to sizes such as 512,
/// 1,536 or 2,048 bytes, so for a large array a `LEAF` that just fits one of those saves a fifth.
#[derive(Clone)]
pub(crate) struct CowVec<T, const LEAF: usize> {
    branches: Arc<Vec<Branch<T, LEAF>>>,
    blank: Branch<T, LEAF>,
}

impl<T: Clone + Default, const LEAF: usize> Default for CowVec<T, LEAF> {
    fn default() -> Self {
        let leaf: Leaf<T, LEAF> = Arc::new(std::array::from_fn(|_| T::default()));
        Self {
            branches: Arc::new(Vec::new()),
            blank: Arc::new(std::array::from_fn(|_| leaf.clone())),
        }
    }
}

impl<T: Clone, const LEAF: usize> CowVec<T, LEAF> {
    /// The number of an index's leaf, and its place in that.
    #[inline(always)]
    fn split(index: u32) -> (usize, usize) {
        (
            (index / LEAF as u32) as usize,
            (index % LEAF as u32) as usize,
        )
    }

    #[inline(always)]
    fn leaf(&self, number: usize) -> &Leaf<T, LEAF> {
        &self.branches.get(number / FAN).unwrap_or(&self.blank)[number % FAN]
    }

    #[inline(always)]
    pub fn get(&self, index: u32) -> &T {
        let (leaf, place) = Self::split(index);
        &self.leaf(leaf)[place]
    }

    /// The places from `index` to the end of its leaf.
    #[inline(always)]
    pub fn get_run(&self, index: u32) -> &[T] {
        let (leaf, place) = Self::split(index);
        &self.leaf(leaf)[place..]
    }

    /// Prefetches a place, and the count that a write to it checks.
    #[inline(always)]
    pub fn prefetch_for_writing(&self, index: u32) {
        let (leaf, place) = Self::split(index);
        let leaf = self.leaf(leaf);
        super::prefetch(&leaf[place]);
        super::prefetch_address(leaf.heap_ptr());
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: u32) -> &mut T {
        let (leaf, place) = Self::split(index);
        let branches = own(&mut self.branches);
        if leaf / FAN >= branches.len() {
            extend(branches, leaf / FAN + 1, &self.blank);
        }
        let branch = own(&mut branches[leaf / FAN]);
        &mut own(&mut branch[leaf % FAN])[place]
    }
}

/// `Arc::make_mut`, with the copy out of line so that the rest can be inlined.
#[inline(always)]
fn own<T: Clone>(node: &mut Arc<T>) -> &mut T {
    #[cold]
    #[inline(never)]
    fn copy<T: Clone>(node: &mut Arc<T>) -> &mut T {
        Arc::make_mut(node)
    }
    if node.is_unique() {
        Arc::get_mut(node).expect("nothing else can share it meanwhile")
    } else {
        copy(node)
    }
}

#[cold]
fn extend<T: Clone>(branches: &mut Vec<T>, len: usize, blank: &T) {
    branches.resize(len, blank.clone());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clone_keeps_what_it_saw() {
        let mut live = CowVec::<u32, 5>::default();
        for i in 0..1000 {
            *live.get_mut(i) = i;
        }
        let frozen = live.clone();
        for i in 0..2000 {
            *live.get_mut(i) += 1;
        }
        assert_eq!((*frozen.get(999), *frozen.get(1500)), (999, 0));
        assert_eq!(
            (*live.get(999), *live.get(1500), *live.get(9_000_000)),
            (1000, 1, 0)
        );
        assert_eq!(frozen.get_run(12), [12, 13, 14]);
    }
}
