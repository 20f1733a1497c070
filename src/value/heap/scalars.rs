//! Scalars as words. Those that do not fit in one have an entry.

use super::{Entry, Heap, View};
use crate::value::{Fallible, Scalar, Word, fail};

impl Heap {
    #[inline]
    pub fn int(&mut self, int: i64) -> Word {
        Word::small(int).unwrap_or_else(|| self.boxed(Scalar::Int(int)))
    }

    /// Fails for a float that is not finite.
    #[inline]
    pub fn scalar(&mut self, scalar: Scalar) -> Fallible<Word> {
        match (Word::inline(scalar), scalar) {
            (Some(word), _) => Ok(word),
            (None, Scalar::Float(_)) => fail!("the result is not a finite number"),
            (None, _) => Ok(self.boxed(scalar)),
        }
    }

    #[inline]
    pub fn as_scalar(&self, word: Word) -> Option<Scalar> {
        match self.view(word) {
            View::Scalar(scalar) => Some(scalar),
            View::None | View::Text(_) | View::List(_) | View::Handle(_) => None,
        }
    }

    fn find_boxed(&self, scalar: Scalar) -> Option<Word> {
        let is_it = |id| self.as_scalar(Word::boxed(id)) == Some(scalar);
        self.boxes.find(scalar.hash_bits(), is_it).map(Word::boxed)
    }

    fn boxed(&mut self, scalar: Scalar) -> Word {
        if let Some(word) = self.find_boxed(scalar) {
            return word;
        }
        let entry = match scalar {
            Scalar::Decimal(decimal) => {
                let canonical = self.canonical_of_decimal(scalar);
                Entry::Decimal(decimal, canonical.0.to_ne_bytes())
            }
            _ => Entry::Wide(scalar),
        };
        Word::boxed(self.add(entry))
    }

    fn canonical_of_decimal(&mut self, decimal: Scalar) -> Word {
        let equal = decimal.canonical();
        if equal == decimal {
            return Word::NONE;
        }
        let word = self.scalar(equal).expect("a decimal is finite");
        self.canonical(word)
    }

    /// The canonical word of a decimal that is not canonical itself.
    #[inline]
    pub(super) fn equal_to_decimal(&self, word: Word) -> Option<Word> {
        match self.entries.get(word.as_boxed()?) {
            Entry::Decimal(_, canonical) => Word(u64::from_ne_bytes(*canonical)).some(),
            _ => None,
        }
    }

    /// The entry that must live for as long as this decimal does.
    pub(super) fn needed_by(&self, word: Word) -> Option<Word> {
        self.equal_to_decimal(word)
            .filter(|canonical| canonical.is_interned())
    }

    /// The word of an integer, without interning it. [`Word::NONE`] if nothing holds it yet.
    pub fn find_int(&self, int: i64) -> Word {
        Word::small(int)
            .or_else(|| self.find_boxed(Scalar::Int(int)))
            .unwrap_or(Word::NONE)
    }

    /// The integer that a float or a decimal equals.
    #[inline]
    fn whole(&self, word: Word) -> Option<i64> {
        if word.is_plain() {
            None
        } else {
            self.as_scalar(word)?.whole()
        }
    }

    /// A value as the graph represents names: a whole number as an integer, however wide.
    #[inline]
    pub fn name(&mut self, word: Word) -> Word {
        self.whole(word).map_or(word, |int| self.int(int))
    }

    /// [`name`](Self::name) without interning. What it gives in place of a missing integer is the
    /// name of nothing.
    #[inline]
    pub fn find_name(&self, word: Word) -> Word {
        self.whole(word)
            .and_then(|int| self.find_int(int).some())
            .unwrap_or(word)
    }
}
