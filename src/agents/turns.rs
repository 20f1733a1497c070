//! The queue of agents that may have something to fire.
//!
//! A higher priority always goes first. Agents of one priority take turns, so that none can starve
//! the others.

use super::id::AgentId;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// Firings that an agent gets before others of its priority have their turn.
const FIRINGS_PER_TURN: u64 = 64;

/// An agent's place in the queue. The least goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket {
    priority: Reverse<i64>,
    number: u64,
    agent: AgentId,
}

impl Ticket {
    pub(super) fn has_priority(self, priority: i64) -> bool {
        self.priority == Reverse(priority)
    }
}

#[derive(Clone, Default)]
pub(super) struct Turns {
    queue: BTreeSet<Ticket>,
    issued: u64,
    /// Firings of the first agent since it came to the front.
    firings: u64,
}

impl Turns {
    #[inline]
    pub fn first(&self) -> Option<AgentId> {
        self.queue.first().map(|ticket| ticket.agent)
    }

    /// Puts an agent that is not in the queue behind the others of its priority.
    pub fn join(&mut self, agent: AgentId, priority: i64) -> Ticket {
        self.issued += 1;
        let ticket = Ticket {
            priority: Reverse(priority),
            number: self.issued,
            agent,
        };
        self.queue.insert(ticket);
        ticket
    }

    pub fn leave(&mut self, ticket: Ticket) {
        if self.queue.first() == Some(&ticket) {
            self.firings = 0;
        }
        let was_queued = self.queue.remove(&ticket);
        debug_assert!(
            was_queued,
            "an agent holds a ticket only while it is in the queue"
        );
    }

    #[inline]
    pub fn firings_left(&self) -> u64 {
        FIRINGS_PER_TURN.saturating_sub(self.firings)
    }

    /// Counts firings of the first agent. Tells whether its turn is over.
    #[inline]
    pub fn count_firings(&mut self, count: u64) -> bool {
        self.firings += count;
        self.firings >= FIRINGS_PER_TURN
    }
}
