//! What the operator of a workspace that runs for long needs to know of it.

use super::front::Workspace;
use crate::report::Error;
use crate::watchdog::Monitor;

impl Workspace {
    /// A handle by which other threads can see a long transaction, and end an agent's part in it. Forks have their own.
    pub fn monitor(&mut self) -> Monitor {
        self.engine.monitor()
    }

    /// Why its store is out of reach, if it is. Until a call reaches the store again, the workspace shows the data that was
    /// last written, and no agents.
    pub fn store_failure(&self) -> Option<&Error> {
        self.engine.store_failure()
    }
}
