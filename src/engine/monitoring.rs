//! Telling a [`Monitor`] whose each production is, so that it can name a rule while the engine is busy.

use super::state::Engine;
use crate::agents::Owner;
use crate::rete::ProductionId;
use crate::watchdog::Monitor;

impl Engine {
    /// The monitor, which is made when it is first asked for.
    pub fn monitor(&mut self) -> Monitor {
        if let Some(monitor) = &self.settings.monitor {
            return monitor.clone();
        }
        let monitor = self.settings.monitor.insert(Monitor::new()).clone();
        self.tell_monitor(self.agents.productions());
        monitor
    }

    pub(super) fn tell_monitor(&self, productions: impl IntoIterator<Item = ProductionId>) {
        let Some(monitor) = &self.settings.monitor else {
            return;
        };
        for production in productions {
            let agent = self.agents[self.agents.agent_of(production)].name().clone();
            let rule = match self.agents.owner(production) {
                Owner::Rule(rule) => Some(self.agents[rule].compiled().name.as_ref().into()),
                Owner::StartCondition(_) => None,
            };
            monitor.set_owner(production, agent, rule);
        }
    }
}
