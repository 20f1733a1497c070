//! Words that are equal though their representations differ, such as `1` and `1.0`.

use super::{Heap, View};
use crate::value::{Scalar, Word, mix};
use std::hash::BuildHasher;

impl Heap {
    /// The one representation that all equal values share: `1` for `1.0`, and a float for a wide
    /// integer that is one.
    #[inline]
    pub fn canonical(&self, word: Word) -> Word {
        if word.is_plain() {
            word
        } else {
            self.canonicalise(word)
        }
    }

    #[inline(never)]
    fn canonicalise(&self, word: Word) -> Word {
        match self.view(word) {
            View::Scalar(Scalar::Float(float)) if (float as i64) as f64 == float => {
                Word::small(float as i64).unwrap_or(word)
            }
            View::Scalar(Scalar::Int(int)) if (int as f64) as i128 == i128::from(int) => {
                Word::float(int as f64).unwrap_or(word)
            }
            View::Scalar(Scalar::Decimal(_)) => self.equal_to_decimal(word).unwrap_or(word),
            View::List(_) => self
                .as_list(word)
                .and_then(|list| list.canonical)
                .unwrap_or(word),
            _ => word,
        }
    }

    /// Equality as the language has it.
    #[inline]
    pub fn same(&self, a: Word, b: Word) -> bool {
        a == b || (!(a.is_plain() && b.is_plain()) && self.same_when_canonical(a, b))
    }

    #[inline(never)]
    fn same_when_canonical(&self, a: Word, b: Word) -> bool {
        self.canonical(a) == self.canonical(b)
    }

    /// The first place in `list` of an item that equals `item`. `None` too if it is no list.
    #[inline]
    pub fn place_in(&self, list: Word, item: Word) -> Option<usize> {
        let list = self.as_list(self.canonical(list))?;
        list.places.find(&list.items, self.canonical(item))
    }

    /// An order among equal values that depends only on how they are represented: an integer comes
    /// before a float.
    pub fn compare_representations(&self, a: Word, b: Word) -> std::cmp::Ordering {
        match (self.view(a), self.view(b)) {
            (View::Scalar(a), View::Scalar(b)) => a.cmp(&b),
            (View::List(a), View::List(b)) => match a.iter().zip(b).find(|(a, b)| a != b) {
                Some((&a, &b)) => crate::value::deep(|| self.compare_representations(a, b)),
                None => std::cmp::Ordering::Equal,
            },
            _ => std::cmp::Ordering::Equal,
        }
    }

    /// A hash that equal values share, and that stays right after their entries have been freed.
    pub fn hash_contents(&self, word: Word) -> u64 {
        match self.view(word) {
            View::None => 0,
            View::Scalar(scalar) => scalar.canonical().hash_bits(),
            View::Text(text) => foldhash::fast::FixedState::default().hash_one(text),
            View::List(items) => {
                let add = |hash: u64, &item: &Word| mix(hash, self.hash_contents(item));
                crate::value::deep(|| items.iter().fold(2, add))
            }
            View::Handle(id) => mix(mix(3, 0), id.into()),
        }
    }

    /// A hash that equal values share.
    #[inline]
    pub fn hash(&self, words: impl IntoIterator<Item = Word>) -> u64 {
        words
            .into_iter()
            .fold(0, |hash, word| mix(hash, self.canonical(word).0))
    }
}
