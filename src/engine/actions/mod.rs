//! What each action does, inside the transaction in hand.
//!
//! [`run`] has the one `match` over all actions, and those that steer others: `ForEach` and `Call`.
//! The longer ones have a file each.

mod add;
mod emit;
mod moves;
mod rewrite;
mod run;

pub(super) use run::{Actor, execute};
