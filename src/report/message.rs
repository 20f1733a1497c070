//! What `Emit` sends.

use crate::value::{Record, Time, Value};
use serde::Serialize;
use std::fmt;

/// What one `Emit` has sent. It is displayed as one line of JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Message {
    /// Ids rise from 1 without gaps. The messages of an evaluation have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u64>,
    /// The workspace's clock.
    pub time: Time,
    /// The first argument of `Emit`.
    pub topic: String,
    /// The agent whose rule fired, unless it came from a `Do`.
    pub agent: Option<Value>,
    /// That rule.
    pub rule: Option<String>,
    /// The other arguments, with the record of its element in the place of each handle.
    pub data: Record,
}

impl fmt::Display for Message {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

/// A [`Message`] as a store keeps it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeptMessage<'a> {
    /// Its id.
    pub id: u64,
    /// Its topic.
    pub topic: String,
    /// All of it, as one line of JSON.
    pub json: &'a str,
}
