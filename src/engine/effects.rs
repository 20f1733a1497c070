//! What the transaction in hand has done outside the graph, and how much of its allowance it has
//! used.

use crate::report::{Limits, Message, bound, size_bound};
use crate::value::{Failure, Fallible};

const STEPS_PER_POLL: u64 = 256;

#[derive(Default)]
pub(super) struct Effects {
    /// Its lines are held back, because an undone transaction prints nothing.
    printed: Vec<String>,
    /// The same for its messages, which have no ids yet.
    emitted: Vec<Message>,
    printed_bytes: usize,
    /// How many actions it has run.
    steps: u64,
}

impl Effects {
    /// Counts an action, and gives how many there have been.
    #[inline]
    pub fn count_step(&mut self, limits: &Limits) -> Fallible<u64> {
        self.steps += 1;
        if self.steps > bound(limits.max_steps) {
            return Err(Failure::at_limit(format!(
                "the transaction ran more than {} actions, which is the limit `max-steps`",
                limits.max_steps
            )));
        }
        if self.steps.is_multiple_of(STEPS_PER_POLL) {
            crate::watchdog::poll()?;
        }
        Ok(self.steps)
    }

    #[inline]
    pub fn printed_bytes(&self) -> usize {
        self.printed_bytes
    }

    /// Counts a part of a line that is about to be printed.
    pub fn count_printed(&mut self, bytes: usize) {
        self.printed_bytes += bytes;
    }

    pub fn print(&mut self, line: String, limits: &Limits) -> Fallible<()> {
        if self.printed.len() >= size_bound(limits.max_matches) {
            return Err(Failure::at_limit(format!(
                "the transaction printed more than {} lines, which is the limit `max-matches`",
                limits.max_matches
            )));
        }
        self.printed.push(line);
        Ok(())
    }

    pub fn emit(&mut self, message: Message, limits: &Limits) -> Fallible<()> {
        if self.emitted.len() >= size_bound(limits.max_matches) {
            return Err(Failure::at_limit(format!(
                "the transaction emitted more than {} messages, which is the limit `max-matches`",
                limits.max_matches
            )));
        }
        self.emitted.push(message);
        Ok(())
    }

    /// Its messages, for the caller to move out when it has committed.
    #[inline]
    pub fn emitted(&mut self) -> &mut Vec<Message> {
        &mut self.emitted
    }

    /// Ends the transaction. Gives its lines, for the caller to move out.
    #[inline]
    pub fn end_transaction(&mut self) -> &mut Vec<String> {
        self.steps = 0;
        self.printed_bytes = 0;
        &mut self.printed
    }
}
