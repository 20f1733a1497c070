//! The alpha network: it reads the graph's log and keeps every memory true to the graph.
//!
//! A changed element is matched afresh against the memories that mention what changed, and the
//! result is compared with the rows that it has. So any mix of edits costs one visit per element,
//! and only the net change shows.

use super::dirty::Dirty;
use super::dispatch::{Candidates, Dispatch};
use super::memory::{BEFORE, IN_TRANSACTION, Memory, NOW, Origin, RowRef, Site, Spec, touch};
use super::rows::STAMP_SHIFT;
use super::scopes::{Scopes, Within, Withins};
use super::scout::FEWEST;
use crate::graph::{Change, Graph, Id, Rank};
use crate::program::{Env, Reach};
use crate::report::Overflow;
use crate::value::{BATCH, Heap, Key, Map, Marks, Paged, Word, mix, prefetch};
use slab::Slab;
use smallvec::SmallVec;
use std::sync::Arc;

/// Lists longer than this are not searched one by one.
const SHORT: usize = 16;

/// The rows that an element had, and that no new match has claimed yet.
#[derive(Clone, Default)]
struct Unclaimed {
    few: Vec<RowRef>,
    many: Map<u64, SmallVec<[RowRef; 1]>>,
}

/// Buffers for matching one element.
#[derive(Clone, Default)]
struct Scratch {
    candidates: Candidates,
    /// The row in the making.
    values: Vec<Word>,
    /// The family whose pattern `values` was read with, and the rank if it matched.
    read: (u64, Option<Rank>),
}

#[derive(Clone, Default)]
pub(super) struct Alpha {
    pub memories: Slab<Memory>,
    by_spec: Map<Arc<Spec>, u32>,
    dispatch: Dispatch,
    scopes: Scopes,
    /// By element: the first of its rows.
    firsts: Paged<RowRef>,
    dirty: Dirty,
    /// Everything that any memory was ever interested in.
    interest: u64,
    unfilled: Vec<u32>,
    /// Elements with a row that was taken out only to come back, in the next round, with another
    /// rank or representation.
    bounced: Vec<Id>,
    /// Changed links of elements that are in very many containers.
    links: Vec<(Id, Id)>,
    unclaimed: Unclaimed,
    scratch: Scratch,
    families: u64,
    log_read: usize,
    /// The stamp of the newest row.
    pub clock: u64,
    /// The memories with touched rows, in this round and in this transaction.
    pub round: Vec<u32>,
    pub transaction: Vec<u32>,
    /// Memories that lack a row because a limit was reached.
    pub overflowed: Vec<(u32, Overflow)>,
    /// Memories whose guards have just failed for the first time.
    pub failed: Vec<u32>,
    pub max_rows: usize,
}

impl Alpha {
    /// The memory for `spec`. A new one is filled in the next round.
    pub fn acquire(&mut self, spec: Spec) -> u32 {
        let id = self.by_spec.get(&spec).copied().unwrap_or_else(|| {
            let spec = Arc::new(spec);
            let mut neighbours = self
                .dispatch
                .neighbours(&spec)
                .iter()
                .map(|&other| &self.memories[other as usize]);
            let relative = neighbours
                .find(|other| (&other.spec.pattern, other.spec.site) == (&spec.pattern, spec.site));
            self.families += 1;
            let family = relative.map_or(self.families, |relative| relative.family);
            let id = self.memories.insert(Memory::new(spec.clone(), family)) as u32;
            let interest = self.memories[id as usize].interest;
            self.interest |= interest;
            self.dispatch.add(&spec, interest, id);
            self.count_site(spec.site, true);
            self.by_spec.insert(spec, id);
            self.unfilled.push(id);
            id
        });
        self.memories[id as usize].users += 1;
        id
    }

    fn count_site(&mut self, site: Site, more: bool) {
        match site {
            Site::InsideFixed(name) => self.scopes.count_fixed(name, more),
            Site::InsideAny if more => self.scopes.unrestricted += 1,
            Site::InsideAny => self.scopes.unrestricted -= 1,
            _ => {}
        }
    }

    pub fn release(&mut self, id: u32) {
        let memory = &mut self.memories[id as usize];
        memory.users -= 1;
        if memory.users > 0 {
            return;
        }
        for row in memory.table.rows().collect::<Vec<_>>() {
            self.unlink(RowRef { memory: id, row });
        }
        let spec = self.memories.remove(id as usize).spec;
        self.by_spec.remove(&spec);
        self.dispatch.remove(&spec, id);
        self.count_site(spec.site, false);
        for list in [&mut self.unfilled, &mut self.transaction, &mut self.failed] {
            list.retain(|&other| other != id);
        }
        self.overflowed.retain(|overflowed| overflowed.0 != id);
    }

    /// Makes the values of a column roots of the scopes, or stops doing so.
    pub fn feed(&mut self, id: u32, column: usize, more: bool, heap: &Heap) {
        let memory = &mut self.memories[id as usize];
        let at = memory
            .feeds
            .iter()
            .position(|feed| feed.0 == column)
            .unwrap_or_else(|| {
                memory.feeds.push((column, 0));
                memory.feeds.len() - 1
            });
        let users = &mut memory.feeds[at].1;
        *users = if more { *users + 1 } else { *users - 1 };
        if *users == usize::from(more) {
            for row in memory
                .table
                .rows()
                .filter(|&row| memory.table.meta(row) & NOW != 0)
            {
                self.scopes
                    .count_variable(heap.canonical(memory.table.row(row).get(column)), more);
            }
        }
        memory.feeds.retain(|feed| feed.1 > 0);
    }

    #[inline]
    pub fn is_behind(&self, graph: &Graph) -> bool {
        self.log_read < graph.log().len()
            || !self.bounced.is_empty()
            || !self.unfilled.is_empty()
            || self.scopes.has_work()
    }

    /// Whether some memory looks inside containers at any depth.
    pub fn has_scopes(&self) -> bool {
        self.scopes.is_used()
    }

    pub fn has_read_log(&self) -> bool {
        self.log_read > 0
    }

    /// Has the next round read the graph's log from its start.
    pub fn rewind(&mut self) {
        self.log_read = 0;
    }

    /// Catches up with the graph. The changed rows are listed until `end_round`.
    pub fn run_round(&mut self, env: &mut Env<'_>) {
        let graph = env.graph;
        if self.memories.len() > self.unfilled.len() || self.scopes.is_used() {
            for change in graph.log().since(self.log_read) {
                self.read(graph, env.heap, &change);
            }
        }
        self.log_read = graph.log().len();
        while let Some(id) = self.bounced.pop() {
            self.dirty.touch(id, touch::ALL);
        }
        if !self.unfilled.is_empty() {
            self.touch_candidates(graph, env.heap);
        }
        loop {
            if self.scopes.has_work() {
                self.scopes
                    .update(graph, env.heap, |id| self.dirty.touch(id, touch::SCOPE));
            }
            if self.dirty.is_empty() && self.links.is_empty() {
                break;
            }
            self.refresh_dirty(env);
            while let Some((container, member)) = self.links.pop() {
                self.refresh_link(env, container, member);
            }
        }
        for &memory in &self.round {
            self.memories[memory as usize]
                .table
                .update_indexes(env.heap);
        }
        while let Some(id) = self.unfilled.pop() {
            self.memories[id as usize].interest &= !touch::FILL;
        }
    }

    #[inline]
    fn read(&mut self, graph: &Graph, heap: &Heap, change: &Change) {
        match *change {
            Change::Created(id) | Change::Removed { id, .. } => {
                if self.firsts.get(id.0) != RowRef::NONE {
                    self.dirty.touch(id, touch::ALL);
                } else if graph[id].alive {
                    self.dirty.created.push(id.0);
                }
                if self.scopes.is_used() {
                    self.scopes.name_changed(graph[id].name);
                }
            }
            // The creation of an unread element is among these changes too, and covers all others.
            Change::Reshaped { id, .. } if graph.is_unread(id) => {}
            Change::Reshaped { id, .. }
            | Change::Attribute {
                id,
                key: Key::PROMOTED,
                ..
            } => self.dirty.touch(id, touch::ALL),
            Change::Attribute { id, key, .. } if self.interest & touch::key(key) != 0 => {
                self.dirty.touch(id, touch::key(key))
            }
            Change::Attribute { .. } => {}
            Change::Linked { container, member }
            | Change::Unlinked {
                container, member, ..
            }
            | Change::LinkRank {
                container, member, ..
            } => {
                if self.scopes.is_used() {
                    self.scopes.link_changed(graph, heap, container, member);
                }
                if self.interest & touch::MEMBERSHIP == 0 || graph.is_unread(member) {
                    return;
                }
                if graph.containers(member).nth(SHORT).is_some() {
                    self.links.push((container, member));
                } else {
                    self.dirty.touch(member, touch::MEMBERSHIP);
                }
            }
        }
    }

    /// Touches what the new memories might hold, by name or by container if each of them allows
    /// that.
    fn touch_candidates(&mut self, graph: &Graph, heap: &Heap) {
        let mut broad = Vec::new();
        for spec in self
            .unfilled
            .iter()
            .map(|&id| &self.memories[id as usize].spec)
        {
            if let Some(candidate) = spec.pattern.only_candidate(graph, heap) {
                if let Some(id) = candidate {
                    self.dirty.touch(id, touch::FILL);
                }
            } else if let (Site::InsideFixed(root), true) =
                (spec.site, self.unfilled.len() <= SHORT)
            {
                let root = root.as_handle().map(Id).or(graph.named(root).ok());
                let inside = root
                    .into_iter()
                    .flat_map(|root| graph.descendants(root, true));
                inside.for_each(|id| self.dirty.touch(id, touch::FILL));
            } else {
                broad.push((&spec.pattern, spec.required_key()));
            }
        }
        if broad.is_empty() {
            return;
        }
        let sees_terms = broad
            .iter()
            .any(|(pattern, _)| pattern.reach != Reach::Data);
        for id in graph.ids().filter(|&id| sees_terms || !graph[id].term) {
            let element = &graph[id];
            let has = |key: Option<Key>| key.is_none_or(|key| element.attribute(key).is_some());
            if broad.len() > SHORT
                || broad
                    .iter()
                    .any(|&(pattern, key)| pattern.admits(element) && has(key))
            {
                self.dirty.candidates.push(id.0);
            }
        }
    }

    #[inline]
    fn refresh_dirty(&mut self, env: &mut Env<'_>) {
        let mut dirty = std::mem::take(&mut self.dirty);
        for (list, touched) in [
            (&dirty.created, touch::ALL),
            (&dirty.candidates, touch::FILL),
        ] {
            if list.len() >= FEWEST {
                self.refresh_many(env, list.iter().map(|id| (Id(id), touched)));
            } else {
                for id in list.iter() {
                    self.refresh(env, Id(id), touched);
                }
            }
        }
        if dirty.touched().len() >= FEWEST {
            self.refresh_many(env, dirty.touched().iter().copied());
        } else {
            for &(id, touched) in dirty.touched() {
                self.refresh(env, id, touched);
            }
        }
        dirty.clear();
        self.dirty = dirty;
    }

    #[inline(never)]
    fn refresh_many(&mut self, env: &mut Env<'_>, mut elements: impl Iterator<Item = (Id, u64)>) {
        loop {
            let batch: SmallVec<[(Id, u64); BATCH]> = elements.by_ref().take(BATCH).collect();
            if batch.is_empty() {
                return;
            }
            self.prefetch(env.graph, batch.iter().map(|&(id, _)| id));
            for &(id, touched) in &batch {
                self.refresh(env, id, touched);
            }
        }
    }

    /// Prefetches elements with their attributes, their ends and their first rows.
    #[inline]
    fn prefetch(&self, graph: &Graph, ids: impl Iterator<Item = Id> + Clone) {
        for id in ids.clone() {
            prefetch(self.firsts.get(id.0).row);
            prefetch(graph[id].ends);
        }
        for id in ids {
            let element = &graph[id];
            prefetch(element.attributes.len());
            if element.is_edge() {
                prefetch(graph[element.ends[0]].name.0 ^ graph[element.ends[1]].name.0);
            }
            let first = self.firsts.get(id.0);
            if let Some(memory) = self.memories.get(first.memory as usize) {
                memory.table.row(first.row).prefetch();
                prefetch(memory.origins.get(first.row).next.row);
            }
        }
    }

    fn refresh(&mut self, env: &mut Env<'_>, id: Id, touched: u64) {
        let mut at = self.firsts.get(id.0);
        while at != RowRef::NONE {
            let memory = &self.memories[at.memory as usize];
            if memory.interest & touched != 0 {
                self.unclaimed.few.push(at);
            }
            at = memory.origins.get(at.row).next;
        }
        if self.unclaimed.few.len() > SHORT {
            for at in self.unclaimed.few.drain(..) {
                let hash = env
                    .heap
                    .hash(self.memories[at.memory as usize].table.row(at.row).values());
                self.unclaimed
                    .many
                    .entry(mix(hash, at.memory.into()))
                    .or_default()
                    .push(at);
            }
        }
        if env.graph[id].alive {
            self.scratch.candidates.clear();
            self.scratch.read = (0, None);
            self.dispatch.candidates(
                id,
                &env.graph[id],
                touched,
                env.heap,
                &mut self.scratch.candidates,
            );
            for index in 0..self.scratch.candidates.len() {
                let memory = self.scratch.candidates[index];
                if self.memories[memory as usize].interest & touched != 0 {
                    self.match_element(env, id, memory, None);
                }
            }
        }
        if !self.unclaimed.few.is_empty() || !self.unclaimed.many.is_empty() {
            self.drop_unclaimed(env.heap);
        }
    }

    /// Refreshes only the rows of one membership.
    fn refresh_link(&mut self, env: &mut Env<'_>, container: Id, member: Id) {
        let (graph, mut candidates) = (env.graph, Candidates::new());
        self.dispatch.candidates(
            member,
            &graph[member],
            touch::MEMBERSHIP,
            env.heap,
            &mut candidates,
        );
        candidates.retain(|memory| self.memories[*memory as usize].spec.site == Site::Member);
        self.scratch.read = (0, None);
        for memory in candidates {
            let table = &mut self.memories[memory as usize].table;
            table.update_indexes(env.heap);
            let index = table.index(&[0, 1]);
            let rows = table.matching(index, |at| graph.value([member, container][at]), env.heap);
            self.unclaimed
                .few
                .extend(rows.map(|row| RowRef { memory, row }));
            if let Some(link) = graph.link(container, member) {
                self.match_element(env, member, memory, Some(Within::direct(graph, link)));
            }
            self.drop_unclaimed(env.heap);
        }
    }

    #[inline]
    fn drop_unclaimed(&mut self, heap: &Heap) {
        if !self.unclaimed.many.is_empty() {
            self.unclaimed.few.extend(
                std::mem::take(&mut self.unclaimed.many)
                    .into_values()
                    .flatten(),
            );
        }
        while let Some(at) = self.unclaimed.few.pop() {
            if self.memories[at.memory as usize].table.meta(at.row) & NOW != 0 {
                self.set_now(at, false, heap);
            }
        }
    }

    #[inline]
    fn match_element(&mut self, env: &mut Env<'_>, id: Id, memory: u32, only: Option<Within>) {
        let (graph, target, scratch) = (
            env.graph,
            &self.memories[memory as usize],
            &mut self.scratch,
        );
        if !target.readings.is_one(&graph[id]) {
            return self.match_each_reading(env, id, memory, only);
        }
        if scratch.read.0 != target.family {
            scratch.values.clear();
            scratch.values.push(graph.value(id));
            if target.spec.has_container() {
                scratch.values.push(Word::NONE);
            }
            scratch.read = (
                target.family,
                target.spec.pattern.read_once(
                    graph,
                    env.heap,
                    id,
                    target.readings,
                    &mut scratch.values,
                ),
            );
        }
        match (scratch.read.1, target.spec.site) {
            (Some(rank), Site::Anywhere) => self.offer(env, id, memory, rank),
            (Some(rank), _) => self.offer_in_containers(env, id, memory, rank, only),
            (None, _) => {}
        }
    }

    #[inline(never)]
    fn match_each_reading(&mut self, env: &mut Env<'_>, id: Id, memory: u32, only: Option<Within>) {
        let (spec, mut read, mut ranks) =
            (&self.memories[memory as usize].spec, Vec::new(), Vec::new());
        spec.pattern
            .read(env.graph, env.heap, id, &mut read, &mut ranks);
        let (leading, width) = (
            1 + usize::from(spec.has_container()),
            spec.pattern.columns.len(),
        );
        self.scratch.read = (0, None);
        for (index, rank) in ranks.into_iter().enumerate() {
            self.scratch.values.clear();
            self.scratch.values.resize(leading, env.graph.value(id));
            self.scratch
                .values
                .extend_from_slice(&read[index * width..][..width]);
            self.offer_in_containers(env, id, memory, rank, only);
        }
    }

    #[inline(never)]
    fn offer_in_containers(
        &mut self,
        env: &mut Env<'_>,
        id: Id,
        memory: u32,
        rank: Rank,
        only: Option<Within>,
    ) {
        let (graph, spec) = (env.graph, &*self.memories[memory as usize].spec);
        let (has_container, sees_veiled) =
            (spec.has_container(), spec.pattern.reach == Reach::Terms);
        let mut containers = Withins::new();
        match only {
            Some(container) => containers.push(container),
            None => self
                .scopes
                .around(graph, env.heap, id, spec.site, &mut containers),
        }
        for container in containers
            .iter()
            .filter(|container| sees_veiled || !container.veiled)
        {
            if has_container {
                self.scratch.values[1] = container.root;
            }
            self.offer(env, id, memory, container.rank.max(rank));
        }
    }

    /// Claims the row in the making, if it passes the guards.
    fn offer(&mut self, env: &mut Env<'_>, id: Id, memory: u32, rank: Rank) {
        let (target, width) = (
            &mut self.memories[memory as usize],
            self.scratch.values.len(),
        );
        match target.complete(&mut self.scratch.values, env) {
            Ok(true) if self.unclaimed.few.is_empty() && self.unclaimed.many.is_empty() => {
                self.insert(env, id, memory, rank)
            }
            Ok(true) => self.claim(env, id, memory, rank),
            Ok(false) => {}
            Err(failure) => match failure.shortage() {
                Some(shortage) => self.overflow(memory, shortage.into()),
                None if target.failure.is_none() => {
                    target.failure = Some(failure.into_message());
                    self.failed.push(memory);
                }
                None => {}
            },
        }
        self.scratch.values.truncate(width);
    }

    #[cold]
    fn overflow(&mut self, memory: u32, overflow: Overflow) {
        if self
            .overflowed
            .iter()
            .all(|overflowed| overflowed.0 != memory)
        {
            self.overflowed.push((memory, overflow));
        }
    }

    /// Whether a memory that has grown a lot in this round has to do without further rows. Its
    /// readers then fault. That is no way out for one that a lookup uses, which would give a wrong
    /// answer.
    #[inline]
    fn is_out_of_memory(&mut self, memory: u32, env: &mut Env<'_>) -> bool {
        const MANY: usize = 4096;
        let target = &self.memories[memory as usize];
        if target.round.len() < MANY || target.users != target.readers.len() {
            return false;
        }
        let bytes = || target.table.bytes();
        let is_out = self.overflowed.contains(&(memory, Overflow::Memory))
            || env.heap.meter.tick(bytes).is_err();
        if is_out {
            self.overflow(memory, Overflow::Memory);
        }
        is_out
    }

    /// Makes sure that the memory has this row.
    #[inline(never)]
    fn claim(&mut self, env: &mut Env<'_>, id: Id, memory: u32, rank: Rank) {
        let (target, values) = (
            &mut self.memories[memory as usize],
            &self.scratch.values[..],
        );
        let is_it = |at: &RowRef| {
            at.memory == memory
                && target
                    .table
                    .row(at.row)
                    .values()
                    .zip(values)
                    .all(|(a, &b)| env.heap.same(a, b))
        };
        let found = if self.unclaimed.many.is_empty() {
            self.unclaimed
                .few
                .iter()
                .position(is_it)
                .map(|at| self.unclaimed.few.swap_remove(at))
        } else {
            let list = self
                .unclaimed
                .many
                .get_mut(&mix(env.heap.hash(values.iter().copied()), memory.into()));
            list.and_then(|list| list.iter().position(is_it).map(|at| list.swap_remove(at)))
        };
        let Some(at) = found else {
            return self.insert(env, id, memory, rank);
        };
        let old = target.table.row(at.row);
        let (meta, old_rank) = (old.meta(), old.rank());
        let recast = !old.values().eq(values.iter().copied());
        target.recast |= recast;
        if meta & BEFORE == 0 {
            target.table.revise(at.row, rank, values);
        }
        // Whoever follows the rounds has seen the old rank and representation, and must see them go
        // first.
        let bounces = meta & BEFORE != 0 && (recast || rank != old_rank);
        if bounces {
            self.bounced.push(id);
        }
        if (meta & NOW != 0) == bounces {
            self.set_now(at, !bounces, env.heap);
        }
    }

    #[inline]
    fn insert(&mut self, env: &mut Env<'_>, element: Id, memory: u32, rank: Rank) {
        if self.is_out_of_memory(memory, env) {
            return;
        }
        let target = &mut self.memories[memory as usize];
        // Only containment at any depth can make a memory larger than the graph.
        if target.live >= self.max_rows
            && target.live > 4 * env.graph.size()
            && matches!(target.spec.site, Site::InsideRoots | Site::InsideAny)
        {
            return self.overflow(memory, Overflow::Matches);
        }
        self.clock += 1;
        // A retired row is on the transaction's list already.
        let listed = if target.table.reuse_retired() {
            IN_TRANSACTION
        } else {
            0
        };
        let row = target.table.insert(
            self.clock << STAMP_SHIFT | listed,
            rank,
            |column| self.scratch.values[column],
            env.graph,
            env.heap,
        );
        let at = RowRef { memory, row };
        let next = std::mem::replace(self.firsts.get_mut(element.0), at);
        if self.scratch.values[0].as_handle().is_none() {
            target.origins.get_mut(row).named = element;
        }
        if next != RowRef::NONE {
            target.origins.get_mut(row).next = next;
            self.origin(next).previous = at;
        }
        self.set_now(at, true, env.heap);
    }

    #[inline]
    fn set_now(&mut self, at: RowRef, now: bool, heap: &Heap) {
        let memory = &mut self.memories[at.memory as usize];
        if memory.round.is_empty() {
            self.round.push(at.memory);
            if memory.transaction.is_empty() {
                self.transaction.push(at.memory);
            }
        }
        memory.set_now(at.row, now);
        for &(column, _) in &memory.feeds {
            self.scopes
                .count_variable(heap.canonical(memory.table.row(at.row).get(column)), now);
        }
    }

    #[inline]
    fn origin(&mut self, at: RowRef) -> &mut Origin {
        self.memories[at.memory as usize].origins.get_mut(at.row)
    }

    #[inline]
    fn unlink(&mut self, at: RowRef) {
        let memory = &mut self.memories[at.memory as usize];
        let element = memory.element(at.row);
        let Origin { previous, next, .. } = memory.origins.take(at.row);
        if previous == RowRef::NONE {
            *self.firsts.get_mut(element.0) = next;
        } else {
            self.origin(previous).next = next;
        }
        if next != RowRef::NONE {
            self.origin(next).previous = previous;
        }
    }

    #[inline]
    pub fn end_round(&mut self, env: &Env<'_>) {
        while let Some(memory) = self.round.pop() {
            let mut rows = std::mem::take(&mut self.memories[memory as usize].round);
            for row in rows.iter() {
                if !self.memories[memory as usize].end_round(row) {
                    self.unlink(RowRef { memory, row });
                    self.memories[memory as usize]
                        .table
                        .retire(row, env.graph, env.heap);
                }
            }
            rows.clear();
            self.memories[memory as usize].round = rows;
        }
    }

    /// Frees the rows that stopped matching. The graph's log starts again after this.
    #[inline]
    pub fn end_transaction(&mut self, env: &Env<'_>) {
        while let Some(memory) = self.transaction.pop() {
            let target = &mut self.memories[memory as usize];
            target.recast = false;
            target.table.free_retired();
            let mut rows = std::mem::take(&mut target.transaction);
            // The last row to be freed is used first, so rows that were in order will be so again.
            for row in rows.iter().rev() {
                if !self.memories[memory as usize].settle(row) {
                    self.unlink(RowRef { memory, row });
                    self.memories[memory as usize]
                        .table
                        .remove(row, env.graph, env.heap);
                }
            }
            rows.clear();
            self.memories[memory as usize].transaction = rows;
        }
        self.log_read = 0;
    }

    pub fn mark(&self, marks: &mut Marks) {
        self.scopes.mark(marks);
        // Every other column repeats something that the graph holds.
        let computing = self
            .memories
            .iter()
            .filter(|(_, memory)| !memory.spec.computed.is_empty());
        computing.for_each(|(_, memory)| marks.all(memory.table.words()));
    }
}
