//! Checking a whole store, and copying one.

use super::store::DirectStore;
use crate::graph::Kind;
use crate::persist::notes::STORE_PREFIX;
use crate::report::Error;
use crate::store::{Backend, Datum, Header, Membership, Op, Outcome, Record, damaged};
use crate::value::{Map, Set};

/// What a sound store holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Vertices, metavertices and metagraphs.
    pub nodes: u64,
    /// Edges and metaedges.
    pub edges: u64,
    /// Agents, without their terms.
    pub agents: u64,
    /// Memberships of all of those.
    pub memberships: u64,
    /// How many of those elements are in S.
    pub stored: u64,
}

/// What to do about a membership that has lost its container or its member. It says nothing, since
/// no element can get that id again, but it shows that something has gone wrong.
#[derive(Clone, Copy, PartialEq)]
enum Strays {
    Report,
    LeaveOut,
}

/// What the checks need to know of a record.
struct Seen {
    kind: Kind,
    stored: bool,
    term: bool,
}

/// What has been read of a store so far. Records come first, so all are known by the first
/// membership or note.
#[derive(Default)]
struct Inventory {
    header: Header,
    records: Map<u64, Seen>,
    names: Set<String>,
    /// Each edge, with its ends.
    edges: Vec<(u64, [u64; 2])>,
    /// (container, member)
    links: Vec<(u64, u64)>,
}

impl Inventory {
    fn add_record(&mut self, record: &Record) -> Outcome<()> {
        let is_new_name = record
            .node_name()
            .map(Datum::to_text)
            .is_none_or(|name| self.names.insert(name));
        let seen = Seen {
            kind: record.kind,
            stored: record.stored,
            term: record.term,
        };
        let is_new_id = self.records.insert(record.id, seen).is_none();
        let is_well_formed =
            record.id <= self.header.last_id && record.kind.is_edge() == record.ends.is_some();
        if !is_new_name || !is_new_id || !is_well_formed {
            return Err(damaged(format_args!(
                "the record {} is malformed, or repeats another's id or name",
                record.id
            )));
        }
        if let Some(ends) = record.ends {
            self.edges.push((record.id, ends));
        }
        Ok(())
    }

    fn has_both_ends(&self, link: &Membership) -> bool {
        self.records.contains_key(&link.container) && self.records.contains_key(&link.member)
    }

    /// A note is the workspace's own, or the second part of its key is the id of an agent.
    fn check_note(&self, key: &str) -> Outcome<()> {
        let owner = key
            .split('/')
            .nth(1)
            .and_then(|agent| self.records.get(&agent.parse().ok()?));
        if key.starts_with(STORE_PREFIX) || owner.is_some_and(|owner| owner.kind.is_agent()) {
            return Ok(());
        }
        Err(damaged(format_args!(
            "the note {key:?} belongs to no agent"
        )))
    }

    /// Checks what takes the whole store to tell.
    fn check(&self) -> Outcome<()> {
        for (edge, ends) in &self.edges {
            let is_at_hand = |end: &u64| {
                self.records
                    .get(end)
                    .is_some_and(|end| !end.stored || self.records[edge].stored)
            };
            if !ends.iter().all(is_at_hand) {
                return Err(damaged(format_args!(
                    "an end of the edge {edge} is missing, or in S without it"
                )));
            }
        }
        if self.records.values().filter(|seen| seen.stored).count() as u64 != self.header.stored {
            return Err(damaged("the count of records in S is wrong"));
        }
        let is_in_memory = |(container, member): &(u64, u64)| {
            !self.records[container].stored && !self.records[member].stored
        };
        if has_cycle(self.links.iter().copied().filter(is_in_memory).collect()) {
            return Err(damaged("containment has a cycle"));
        }
        Ok(())
    }

    fn summary(&self) -> Summary {
        let memberships = self
            .links
            .iter()
            .filter(|(_, member)| !self.records[member].term)
            .count();
        let mut summary = Summary {
            memberships: memberships as u64,
            ..Summary::default()
        };
        for seen in self.records.values().filter(|seen| !seen.term) {
            if seen.kind.is_agent() {
                summary.agents += 1;
            } else if seen.kind.is_edge() {
                summary.edges += 1;
            } else {
                summary.nodes += 1;
            }
            summary.stored += u64::from(seen.stored);
        }
        summary
    }
}

/// Reads everything, and checks that it hangs together. `also` sees each record, membership and
/// note.
fn inspect(store: &mut dyn Backend, strays: Strays, mut also: impl FnMut(&Op)) -> Outcome<Summary> {
    store.check()?;
    let mut inventory = Inventory {
        header: store.header()?.unwrap_or_default(),
        ..Inventory::default()
    };
    store.scan(true, &mut |op| {
        match &op {
            Op::Put(record) => inventory.add_record(record)?,
            Op::Link(link) if inventory.has_both_ends(link) => {
                inventory.links.push((link.container, link.member))
            }
            Op::Link(_) if strays == Strays::LeaveOut => return Ok(()),
            Op::Link(Membership {
                container, member, ..
            }) => {
                let cause =
                    format!("the membership of {member} in {container} has lost one of them");
                return Err(damaged(format_args!("{cause}; `copy` leaves it out")));
            }
            Op::Note(key, _) => inventory.check_note(key)?,
            Op::Delete(_) | Op::Unlink(..) => {}
        }
        also(&op);
        Ok(())
    })?;
    inventory.check()?;
    Ok(inventory.summary())
}

/// Whether these (container, member) pairs go round in a circle. This is Kahn's algorithm: it peels
/// off containers that nothing holds, and what is left over is on a cycle.
pub(super) fn has_cycle(mut links: Vec<(u64, u64)>) -> bool {
    links.sort_unstable();
    let mut holders: Map<u64, usize> = Map::default();
    for &(_, member) in &links {
        *holders.entry(member).or_default() += 1;
    }
    let mut free: Vec<u64> = links.iter().map(|&(container, _)| container).collect();
    free.dedup();
    free.retain(|container| !holders.contains_key(container));
    let mut left = links.len();
    while let Some(peeled) = free.pop() {
        let first = links.partition_point(|&(container, _)| container < peeled);
        for &(_, member) in links[first..]
            .iter()
            .take_while(|&&(container, _)| container == peeled)
        {
            left -= 1;
            let count = holders
                .get_mut(&member)
                .expect("every member has been counted");
            *count -= 1;
            if *count == 0 {
                free.push(member);
            }
        }
    }
    left > 0
}

pub(crate) fn verify(store: &DirectStore) -> Result<Summary, Error> {
    store.connection().with("verify", |store| {
        let summary = inspect(store, Strays::Report, |_| {})?;
        store.doubt().map_or(Ok(summary), |doubt| Err(doubt.into()))
    })
}

/// Checks all that opening the store depends on.
pub(super) fn check_usable(store: &mut dyn Backend) -> Outcome<Summary> {
    inspect(store, Strays::LeaveOut, |_| {})
}

/// Verifies a store and copies all of it into an empty one, in one commit.
pub(crate) fn copy(source: &DirectStore, target: &mut DirectStore) -> Result<Summary, Error> {
    if target.connection().header()?.is_some() {
        return Err(Error::wrong_state(format!(
            "the store {} is not empty",
            target.connection().name()
        )));
    }
    let mut batch = source.batch();
    let summary = source.connection().with("read", |store| {
        inspect(store, Strays::LeaveOut, |op| batch.push(op))
    })?;
    target.commit(batch)?;
    Ok(summary)
}
