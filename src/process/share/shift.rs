//! Moving ids up.
//!
//! Tables may count their ids from 0, which is no element's serial number. Then a graph or a store
//! gets each id plus one. And agents that were loaded apart from a table take their ids after its.

use super::{Arrival, Share, Status};
use crate::process::Done;
use crate::process::cluster::Peer;
use crate::store::{Datum, Membership, Record};

impl Share {
    /// Takes in a share that has only agents, and gives them the ids after its own.
    pub(super) fn append_agents(&mut self, later: Self, peer: &mut Peer<'_>) -> Done<()> {
        let shift = self.header.last_id;
        self.header.last_id += later.header.last_id;
        self.header.last_order += later.header.last_order;
        if later.agents.is_empty() {
            return Ok(());
        }
        let records = later.elements.iter().map(|agent| later.record(agent));
        let mut records = records.map(|record| shifted_record(record, shift));
        peer.exchange(
            |arrival| self.add(arrival),
            |post| {
                records.try_for_each(|record| {
                    post.send_about(record.id, Arrival::new(record, Status::Unchanged))
                })
            },
        )?;
        let agents = later.agents.into_iter();
        self.agents
            .extend(agents.map(|(id, agent)| (id + shift, agent)));
        self.arrange().map(drop)
    }

    /// Gives what to add to every id: 1 if any worker has the id 0, and otherwise 0.
    pub(super) fn shift(&self, peer: &mut Peer<'_>) -> Done<u64> {
        peer.any(self.get(0).is_some()).map(u64::from)
    }
}

pub(super) fn shifted_record(mut record: Record, shift: u64) -> Record {
    record.id += shift;
    record.ends = record.ends.map(|ends| ends.map(|end| end + shift));
    for (_, value) in &mut record.attributes {
        if let Datum::Handle(id) = value {
            *id += shift;
        }
    }
    record
}

pub(super) fn shifted_link(link: &Membership, shift: u64) -> Membership {
    Membership {
        container: link.container + shift,
        member: link.member + shift,
        order: link.order,
    }
}
