//! Agents and their rules: definitions and versions, the phases between START and STOP, whose turn it
//! is, and which matches wait for the clock.
//!
//! An agent's elements in the graph are its definition, and this part keeps the compiled form
//! beside them. An action changes only the elements ([`Editor`]), and notes what it touched
//! ([`Edits`]). Before the transaction commits, the touched agents are compiled ([`Reviser`]),
//! which may still fail it. Only then does anything here change, so nothing here has to be undone.
//!
//! This part puts the rules' conditions into the network, but knows neither derived facts nor
//! stores. Others can read an [`Agent`] or a [`RuleState`], and change one only through [`Agents`].

mod agent;
mod editor;
mod edits;
mod id;
mod install;
mod productions;
mod registry;
mod revise;
mod rule;
mod turns;
mod versions;
mod waits;

pub(crate) use agent::{Agent, Phase};
pub(crate) use editor::{Editor, TextSource};
pub(crate) use edits::{Edits, Touched};
pub(crate) use id::AgentId;
pub(crate) use install::Installed;
pub(crate) use productions::Startup;
pub(crate) use registry::{Agents, Owner};
pub(crate) use revise::{Reviser, Revision};
pub(crate) use rule::{RuleState, Stamp};
pub(crate) use waits::Wait;
