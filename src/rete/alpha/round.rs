//! One round: reading the graph's log, and going through the elements that it names.

use super::{Alpha, RECENT, SHORT};
use crate::graph::{Change, Graph, Id, Sought};
use crate::program::{Env, Field, Reach};
use crate::rete::memory::{RowRef, Site, Spec, touch};
use crate::rete::scout::FEWEST;
use crate::syntax::Operator;
use crate::value::{BATCH, Heap, Interval, Key};

const FILLS_BEFORE_INDEXES: u64 = if cfg!(debug_assertions) { 1 } else { 8 };

impl Alpha {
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
            let memory = &mut self.memories[memory as usize];
            memory.table.update_indexes(env.heap);
            memory.publish_round();
            self.size_changes += u64::from(memory.note_size());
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

    /// Touches what the new memories might hold. A few find that by a name, an end, an attribute or a
    /// container, and the others share one pass over the graph.
    fn touch_candidates(&mut self, graph: &Graph, heap: &Heap) {
        let mut broad = Vec::new();
        // One pass serves all memories of a round, so indexes pay only if there are many such rounds.
        self.fills += 1;
        let may_index = self.fills > FILLS_BEFORE_INDEXES;
        for spec in self
            .unfilled
            .iter()
            .map(|&id| &self.memories[id as usize].spec)
        {
            let narrow = match spec.pattern.only_candidate(graph, heap) {
                Some(candidate) => Some(Vec::from_iter(candidate)),
                None if self.unfilled.len() <= SHORT => {
                    candidates(spec, graph, heap, may_index, &mut self.scanned)
                }
                None => None,
            };
            match narrow {
                Some(ids) => {
                    self.scanned += ids.len() as u64;
                    ids.into_iter()
                        .for_each(|id| self.dirty.touch(id, touch::FILL));
                }
                None => broad.push((&spec.pattern, spec.required_key())),
            }
        }
        if broad.is_empty() {
            return;
        }
        self.scanned += u64::from(graph.end());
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
        while self.dirty.take_batch(&mut self.batch) {
            // Even one element has several misses to overlap. But a new one has no rows, and one that
            // changes again and again is in the cache.
            let is_cold = |&(id, touched): &(Id, u64)| {
                let recent = &mut self.recent[id.0 as usize % RECENT];
                touched != touch::ALL && std::mem::replace(recent, id) != id
            };
            if self.batch.len() >= FEWEST || self.batch.iter().any(is_cold) {
                self.prefetch(env.graph);
            }
            for index in 0..self.batch.len() {
                let (id, touched) = self.batch[index];
                self.refresh(env, id, touched);
            }
        }
    }

    /// Prefetches the elements of the batch with their attributes, their ends and their first rows.
    #[inline(never)]
    fn prefetch(&self, graph: &Graph) {
        debug_assert!(self.batch.len() <= BATCH);
        let reads_containers = self.interest & touch::MEMBERSHIP != 0;
        for &(id, _) in &self.batch {
            self.firsts.prefetch(id.0);
            graph.prefetch_element(id);
            if reads_containers {
                graph.prefetch_containers(id);
            }
        }
        for &(id, _) in &self.batch {
            let element = &graph[id];
            element.prefetch_attributes();
            if element.is_edge() {
                graph.prefetch_element(element.ends[0]);
                graph.prefetch_element(element.ends[1]);
            }
            if reads_containers {
                graph.prefetch_first_container(id);
            }
            let first = self.firsts.get(id.0);
            if let Some(memory) = self.memories.get(first.memory as usize) {
                memory.table.prefetch_row(first.row);
                memory.origins.prefetch(first.row);
                memory.table.prefetch_links(first.row);
            }
        }
        if reads_containers {
            for &(id, _) in &self.batch {
                graph.prefetch_container(id);
            }
        }
    }
}

/// All elements that a memory may hold, if they can be found without a pass over the graph.
fn candidates(
    spec: &Spec,
    graph: &Graph,
    heap: &Heap,
    may_index: bool,
    scanned: &mut u64,
) -> Option<Vec<Id>> {
    const FEW: usize = 256;
    let inside = match spec.site {
        Site::InsideFixed(root) => Some(root.as_handle().map(Id).or(graph.named(root).ok())),
        _ => None,
    };
    let contents = |root: Option<Id>| {
        root.into_iter()
            .flat_map(|root| graph.descendants(root, true))
    };
    let is_narrow = inside.is_some_and(|root| contents(root).nth(FEW).is_none());
    if may_index && !is_narrow {
        let ends = [Field::From, Field::To].into_iter();
        let ends = ends.filter_map(|field| spec.pattern.tested(field));
        let ends = ends.map(|end| graph.resolve(heap, end));
        if let Some(end) = ends.min_by_key(|end| end.map(|end| graph.degree(end))) {
            return Some(
                end.into_iter()
                    .flat_map(|end| graph.edges_at(end))
                    .collect(),
            );
        }
        let tests = spec.pattern.attribute_tests();
        let sought: Vec<Sought> = tests
            .map(|(key, value)| Sought::any_of(key, &[value], heap))
            .chain(guarded_range(spec, graph, heap))
            .collect();
        if !sought.is_empty() {
            let found = graph.elements_with(heap, &sought, usize::MAX);
            *scanned += found.scanned;
            return found.ids;
        }
    }
    inside.map(|root| contents(root).collect())
}

/// The range to which the first comparisons of the guards confine an attribute, if they compare it with
/// constants. No other part of a guard runs for an element outside it, so no warning is lost.
fn guarded_range(spec: &Spec, graph: &Graph, heap: &Heap) -> Option<Sought> {
    let tests = spec
        .guards
        .iter()
        .flat_map(|guard| guard.chain(Operator::And));
    let mut limits = tests
        .map_while(|test| {
            let (lesser, greater, is_included) = test.as_inequality()?;
            let is_high = greater.as_const().is_some();
            let (own, limit) = if is_high {
                (lesser, greater)
            } else {
                (greater, lesser)
            };
            Some((own.as_slot()?, limit.as_const()?, is_high, is_included))
        })
        .peekable();
    let &(column, first, ..) = limits.peek()?;
    let class = heap.view(first).class();
    let mut interval = Interval::whole(class);
    for (own, limit, is_high, is_included) in limits {
        if own != column || heap.view(limit).class() != class {
            break;
        }
        interval.narrow(graph.export(heap, limit), is_high, is_included);
    }
    let place = (column as usize).checked_sub(1 + usize::from(spec.has_container()))?;
    let key = spec.pattern.columns.get(place)?.visible_attribute()?;
    Sought::can_order(class).then(|| Sought::within_or_unlike(key, &interval))
}
