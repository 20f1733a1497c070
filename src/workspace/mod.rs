//! The library's public face: a workspace, the updates that go into it, and the snapshots that come
//! out.

mod agents;
mod element;
mod front;
mod insight;
mod plans;
mod scenario;
mod slips;
mod snapshot;
mod store;
#[cfg(all(test, feature = "embedded"))]
mod tests;
mod update;
mod view;

pub use element::Element;
pub use front::Workspace;
pub use scenario::ScenarioResult;
pub use snapshot::Snapshot;
pub use store::Store;
pub use update::{PreparedUpdate, Update};
pub use view::{ElementKind, ElementView};
