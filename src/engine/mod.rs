//! One transaction from beginning to end, its actions, and the firing loop.
//!
//! An [`Engine`] owns the parts of a workspace. Each part keeps its own state and knows no other,
//! so this room is where they meet: it decides in what order they hear of a change. Every file uses
//! only those above it in this list.
//!
//! | File | Job |
//! |---|---|
//! | `events`, `effects`, `changes` | what the engine keeps for subscribers and for its caller |
//! | `state` | the parts, and what a reader may see of them |
//! | `checkpoint` | a copy of the parts, for what a constraint may refuse and no undo puts back |
//! | `writer` | stating and removing data, by the language's rules |
//! | `matching` | bringing the network up to date, and counting the matches that come of it |
//! | `refraction` | keeping fired matches fired through STOP, SAVE and LOAD |
//! | `lifecycle` | starting, stopping, rewriting and faulting agents |
//! | `guards`, `skipping` | judging a transaction by its constraints; derivations that fail and are skipped |
//! | `fixpoint` | deriving until nothing changes |
//! | `actions` | what each action does |
//! | `transaction` | begin, commit and undo |
//! | `load/`, `rollback` | the transactions that write text, or an earlier definition, into the graph |
//! | `write_out`, `durability` | writing to a store, and coming back from one |
//! | `firing` | the loop that fires one rule after another |

mod actions;
mod changes;
mod checkpoint;
mod counting;
mod durability;
mod effects;
mod events;
mod firing;
mod fixpoint;
mod guards;
mod lifecycle;
mod load;
mod matching;
mod refraction;
mod returning;
mod rollback;
mod skipping;
mod state;
mod together;
mod transaction;
mod write_out;
mod writer;

pub(crate) use durability::{attach, detach, durably, group_writes, reach_store};
pub(crate) use events::Detail;
pub(crate) use firing::run;
pub(crate) use load::{Request, Statements, Updates, load, load_changes};
pub(crate) use rollback::roll_back_agent;
pub(crate) use state::{Engine, Inspection};
pub(crate) use transaction::run_do_block;
