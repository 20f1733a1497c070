//! The matches of constraints. Between transactions there are none, unless one that could not be refused
//! has made them.

use crate::program::Rule;
use crate::value::{Heap, Map, Word, mix};

/// A rule's serial number, and a hash of the values that identify one of its matches.
pub(crate) type MatchKey = (u32, u64);

pub(crate) fn key_of(rule: &Rule, serial: u32, frame: &[Word], heap: &Heap) -> MatchKey {
    let values = rule.condition.identity().map(|slot| frame[slot as usize]);
    let hash = values.fold(0, |hash, value| mix(hash, heap.hash_contents(value)));
    (serial, hash)
}

#[derive(Clone)]
struct Breach {
    /// A round may report a loss before the gain that offsets it.
    count: i64,
    /// Its values, if it is new in this transaction.
    frame: Option<Box<[Word]>>,
}

#[derive(Clone, Default)]
pub(crate) struct Guards {
    breaches: Map<MatchKey, Breach>,
    /// Those whose count this transaction has changed, in order.
    touched: Vec<MatchKey>,
    /// The serial numbers of the constraints in which an expression has failed in this transaction.
    suspects: Vec<u32>,
}

impl Guards {
    pub fn count(&mut self, key: MatchKey, frame: &[Word], step: i64) {
        let breach = self.breaches.entry(key).or_insert_with(|| Breach {
            count: 0,
            frame: Some(frame.into()),
        });
        breach.count += step;
        self.touched.push(key);
    }

    pub fn suspect(&mut self, serial: u32) {
        if !self.suspects.contains(&serial) {
            self.suspects.push(serial);
        }
    }

    /// Every constraint is about to report all its matches anew.
    pub fn start_afresh(&mut self) {
        for (&key, breach) in &mut self.breaches {
            breach.count = 0;
            self.touched.push(key);
        }
    }

    pub fn new_breaches(&self) -> impl Iterator<Item = (u32, &[Word])> {
        self.touched.iter().filter_map(|key| {
            let breach = self.breaches.get(key).filter(|breach| breach.count > 0)?;
            Some((key.0, breach.frame.as_deref()?))
        })
    }

    /// Whether this transaction has given a constraint nothing to say.
    #[inline]
    pub fn is_quiet(&self) -> bool {
        self.touched.is_empty() && self.suspects.is_empty()
    }

    pub fn take_suspects(&mut self) -> Vec<u32> {
        std::mem::take(&mut self.suspects)
    }

    /// Ends the transaction. Gives the matches that are new and still hold, each with its rule's serial
    /// number. They stand from now on.
    pub fn tolerate(&mut self) -> Vec<(u32, Box<[Word]>)> {
        let mut new = Vec::new();
        for key in std::mem::take(&mut self.touched) {
            match self.breaches.get_mut(&key) {
                Some(breach) if breach.count > 0 => {
                    new.extend(breach.frame.take().map(|own| (key.0, own)))
                }
                _ => drop(self.breaches.remove(&key)),
            }
        }
        new
    }
}
