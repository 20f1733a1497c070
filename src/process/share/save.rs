//! Committing what has changed, whole or not at all. The first worker commits, once all have handed
//! theirs in.

use super::shift::{shifted_link, shifted_record};
use super::{Element, Origin, Share};
use crate::process::Done;
use crate::process::cluster::Peer;
use crate::store::{Batch, Header, Op};
use crate::workspace::Store;
use std::hash::BuildHasher;

/// About how many changes a process stages at once.
const PIECE: usize = 10_000;

/// The greatest id that tables may bring into a store. It leaves the store ids to give.
const MAX_ID: u64 = 1 << 62;

/// What the processes have put in the staging area of a shared store.
struct Staged {
    /// The number that marks this job's pieces.
    job: u64,
    pieces: u64,
}

fn create_staging(store: &Store) -> Done<()> {
    store
        .direct()
        .with_shared("write to", |store| store.set_staging(true))
}

/// Takes the staging area away. If that fails, the next job clears it up.
fn discard_staging(store: &Store) {
    drop(
        store
            .direct()
            .with_shared("write to", |store| store.set_staging(false)),
    );
}

impl Share {
    /// Makes all that was read from tables a change to a new store, unless a store cannot have it
    /// with these ids.
    pub(super) fn prepare_for_store(&mut self, header: Header, peer: &mut Peer<'_>) -> Done<bool> {
        let is_early =
            |edge: &Element| edge.kind.is_edge() && edge.ends.iter().any(|&end| end >= edge.id);
        if !self.agents.is_empty()
            || self.header.last_id > MAX_ID
            || peer.any(self.elements.iter().any(is_early))?
        {
            return Ok(false);
        }
        self.header = Header {
            last_id: self.header.last_id,
            ..header
        };
        let first = peer.take_numbers(&mut self.header.last_order, self.members.len())?;
        for (link, order) in self.members.iter_mut().zip(first..) {
            link.order = order;
        }
        for element in &mut self.elements {
            element.is_changed = true;
        }
        Ok(true)
    }

    fn changed(&self, origin: &Origin, shift: u64) -> impl Iterator<Item = Op> {
        let put = move |element| {
            let mut record = self.record(element);
            record.attributes.extend(self.detail(element).dangling);
            Op::Put(shifted_record(record, shift))
        };
        let links = self
            .members
            .iter()
            .filter(|link| link.order > origin.header.last_order);
        let links = links.map(move |link| Op::Link(shifted_link(link, shift)));
        self.elements
            .iter()
            .filter(|element| element.is_changed)
            .map(put)
            .chain(links)
    }

    /// Commits this job's changes to its store.
    pub fn save(&self, mut origin: Origin, peer: &mut Peer<'_>) -> Done<()> {
        let shift = self.shift(peer)?;
        let header = Header {
            last_id: self.header.last_id + shift,
            ..self.header
        };
        if origin.is_shared {
            self.save_staged(&origin, header, shift, peer)
        } else {
            self.save_in_one_batch(&mut origin, header, shift, peer)
        }
    }

    /// Sends all changes to the first worker, which alone has the store open.
    fn save_in_one_batch(
        &self,
        origin: &mut Origin,
        header: Header,
        shift: u64,
        peer: &mut Peer<'_>,
    ) -> Done<()> {
        let mut batch = Batch {
            header,
            ..Batch::default()
        };
        peer.exchange(
            |op| batch.push(&op),
            |post| {
                self.changed(origin, shift)
                    .try_for_each(|op| post.send(0, op))
            },
        )?;
        if batch.len > 0
            && let Some(store) = &mut origin.store
        {
            peer.begin_commit()?;
            store.direct_mut().commit(batch)?;
        }
        Ok(())
    }

    /// Has each process stage its changes in a shared store, and the first worker commit them all.
    fn save_staged(
        &self,
        origin: &Origin,
        header: Header,
        shift: u64,
        peer: &mut Peer<'_>,
    ) -> Done<()> {
        let writer = match &origin.store {
            Some(store) if peer.is_first() => store,
            _ => return self.stage(origin, shift, peer).map(drop),
        };
        create_staging(writer)?;
        match self.stage(origin, shift, peer) {
            Ok(Staged { job, pieces }) if pieces > 0 => {
                let committed = peer
                    .begin_commit()
                    .and_then(|()| writer.direct().commit_staged(job, pieces, header));
                if committed.is_err() {
                    discard_staging(writer);
                }
                committed
            }
            empty_or_failed => {
                discard_staging(writer);
                empty_or_failed.map(drop)
            }
        }
    }

    /// Has each process stage its own changes.
    fn stage(&self, origin: &Origin, shift: u64, peer: &mut Peer<'_>) -> Done<Staged> {
        // A process of an earlier job may still be alive and staging, so each job has a number of
        // its own.
        let drawn = peer
            .is_first()
            .then(|| std::hash::RandomState::new().hash_one(self.header.commit));
        let job = peer.all_gather(drawn)?.pop().unwrap_or_default();
        let mut pieces = 0;
        let leader = peer.leader();
        let mut changes = self.changed(origin, shift).peekable();
        while peer.any(changes.peek().is_some())? {
            let mut batch = Batch::default();
            let most = PIECE.div_ceil(peer.per_process);
            peer.exchange(
                |op| batch.push(&op),
                |post| {
                    changes
                        .by_ref()
                        .take(most)
                        .try_for_each(|op| post.send(leader, op))
                },
            )?;
            if let Some(store) = &origin.store
                && batch.len > 0
            {
                pieces += store
                    .direct()
                    .with_shared("write to", |store| store.stage(job, &batch))?;
            }
        }
        let [pieces] = peer.sum([pieces])?;
        Ok(Staged { job, pieces })
    }
}
