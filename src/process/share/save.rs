//! Committing what has changed, whole or not at all. The first worker commits, once all have handed theirs in.

use super::{Origin, Share};
use crate::process::Done;
use crate::process::cluster::Peer;
use crate::runtime::Store;
use crate::store::{Batch, Op};
use std::hash::BuildHasher;

/// The changes in one staged piece.
const PIECE: usize = 10_000;

impl Share {
    fn changed(&self, origin: &Origin) -> impl Iterator<Item = Op> {
        let put = |element| {
            let mut record = self.record(element);
            record.attributes.extend(self.detail(element).dangling);
            Op::Put(record)
        };
        let links = self.members.iter().filter(|link| link.order > origin.header.last_order);
        self.elements.iter().filter(|element| element.is_changed).map(put).chain(links.copied().map(Op::Link))
    }

    pub fn save(&self, mut origin: Origin, peer: &mut Peer<'_>) -> Done<()> {
        if !origin.is_shared {
            let mut batch = Batch { header: self.header, ..Batch::default() };
            peer.exchange(|op| batch.push(&op), |post| self.changed(&origin).try_for_each(|op| post.send(0, op)))?;
            let Some(store) = origin.store.as_mut().filter(|_| batch.len > 0) else { return Ok(()) };
            return peer.begin_commit().and_then(|()| store.commit(batch));
        }
        let writer = origin.store.as_ref().filter(|_| peer.is_first());
        let set_staging =
            |store: &Store, is_wanted| store.with_shared("write to", |store| store.set_staging(is_wanted));
        writer.map(|store| set_staging(store, true)).transpose()?;
        match (self.stage(&origin, peer), writer) {
            (Ok((job, pieces @ 1..)), Some(store)) => {
                let committed = peer.begin_commit().and_then(|()| store.commit_staged(job, pieces, self.header));
                committed.inspect_err(|_| drop(set_staging(store, false)))
            }
            // If this fails too, the next job clears up.
            (staged, _) => (staged.map(drop), writer.map(|store| set_staging(store, false))).0,
        }
    }

    /// Has each process stage its own changes. Gives the job's number, and how many pieces all have staged.
    fn stage(&self, origin: &Origin, peer: &mut Peer<'_>) -> Done<(u64, u64)> {
        // A process of an earlier job may still be alive and staging, so each job has a number of its own.
        let drawn = peer.is_first().then(|| std::hash::RandomState::new().hash_one(self.header.commit));
        let job = peer.share(drawn)?.pop().unwrap_or_default();
        let (mut pieces, foreman, mut changes) = (0, peer.foreman(), self.changed(origin).peekable());
        while peer.any(changes.peek().is_some())? {
            let (mut batch, most) = (Batch::default(), PIECE.div_ceil(peer.per_process));
            peer.exchange(
                |op| batch.push(&op),
                |post| changes.by_ref().take(most).try_for_each(|op| post.send(foreman, op)),
            )?;
            if let Some(store) = origin.store.as_ref().filter(|_| batch.len > 0) {
                store.with_shared("write to", |store| store.stage(job, &batch))?;
                pieces += 1;
            }
        }
        Ok((job, peer.sum([pieces])?[0]))
    }
}
