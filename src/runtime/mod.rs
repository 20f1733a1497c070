//! The workspace: transactions, actions, derivation, agents' states, scheduling and scenarios.
//!
//! [`Engine`] is the state, and most files here add one group of operations to it. [`Workspace`] is its public face.

mod agents;
mod builder;
mod commit;
mod definitions;
mod derive;
mod engine;
mod events;
mod execute;
mod explain;
mod inspection;
mod lifecycle;
mod limits;
mod load;
mod notes;
mod query;
mod report;
mod scenario;
mod schedule;
mod snapshot;
mod storage;
mod term_edits;
mod workspace;
mod write;

pub use builder::{Element, Update};
pub use events::{Change, Event, Subscription};
pub use explain::Explanation;
pub use limits::{Budget, Limits};
#[cfg(feature = "cluster")]
pub(crate) use query::parse_conditions;
pub use query::{Query, Row, Rows};
pub use report::{AgentInfo, Error, Fault, Receipt, Report, RuleInfo, State, StopReason, Version};
pub use scenario::ScenarioResult;
pub use snapshot::Snapshot;
#[cfg(feature = "cluster")]
pub(crate) use storage::{Builder, Definition, Input};
pub use storage::{Entry, Store, Summary};
pub use workspace::Workspace;

use engine::Engine;
