//! What subscribers are told.

use super::{Bindings, Fault, Message, State};
use crate::value::Value;

/// Something that has happened. Events of one transaction come together, once it has committed and,
/// with a store, is durable.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A rule fired. The events of its transaction follow.
    #[non_exhaustive]
    Fired {
        /// The agent's name.
        agent: Value,
        /// The rule's name.
        rule: String,
        /// The values of the condition's variables in the match that fired.
        bindings: Bindings,
    },
    /// The net change of a transaction to the data, derived facts included. Never empty.
    Changed(Vec<Change>),
    /// The attributes behind the [`Changed`](Self::Changed) just before it, each with its old and
    /// its new value. Never empty, and only for those who [asked for
    /// details](crate::Workspace::subscribe_in_detail).
    AttributesChanged(Vec<AttributeChange>),
    /// A line of `Print`.
    Printed(String),
    /// An agent was started or stopped, or a node was saved or loaded.
    #[non_exhaustive]
    Moved {
        /// Its name.
        name: Value,
        /// Its new state.
        state: State,
    },
    /// An agent faulted.
    Faulted(Fault),
    /// A message of `Emit`.
    Emitted(Message),
}

/// What became of one element, given by its name or its handle.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Change {
    /// It is new.
    Added(Value),
    /// Its attributes, its members or its kind are not what they were.
    Updated(Value),
    /// It is gone.
    Removed(Value),
}

/// An attribute that a transaction has left with another value than it found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AttributeChange {
    /// The name or the handle of its element.
    pub element: Value,
    /// Its key.
    pub key: String,
    /// The value before the transaction. `None` if the attribute or its element is new.
    pub old: Option<Value>,
    /// The value after the transaction. `None` if the attribute or its element is gone.
    pub new: Option<Value>,
}

/// Names a subscriber, to [`unsubscribe`](crate::Workspace::unsubscribe) it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subscription(pub(crate) u64);
