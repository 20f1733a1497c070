//! What both kinds of index do with a row.

use crate::program::{Env, Expr};
use crate::rete::rows::Row;
use crate::value::{Fallible, Word};

/// A row with its stamp, which tells whether it is still the same row.
pub(in crate::rete) type Stamped = (u64, Row);

/// The outcome of an expression, where a failure only means that no match is possible. Running out
/// of memory is still an error.
pub(super) fn attempt<T>(result: Fallible<T>) -> Fallible<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(failure) if failure.shortage().is_some() => Err(failure),
        Err(_) => Ok(None),
    }
}

/// Whether all the tests hold. `None` if one fails before any is false.
pub(in crate::rete) fn all_hold(
    tests: &[Expr],
    frame: &[Word],
    env: &mut Env<'_>,
) -> Fallible<Option<bool>> {
    for test in tests {
        let outcome = attempt(test.holds(frame, env))?;
        if outcome != Some(true) {
            return Ok(outcome);
        }
    }
    Ok(Some(true))
}

/// What tells an index from the others of its memory, but for a rare collision.
pub(super) fn fingerprint(spec: &impl std::hash::Hash) -> u64 {
    std::hash::BuildHasher::hash_one(&foldhash::fast::FixedState::default(), spec)
}
