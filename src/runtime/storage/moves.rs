//! SAVE and LOAD, and the fired matches that wait in S.

use super::flatten::{Builder, name_datum, record_of};
use super::stubs::set_stub;
use crate::graph::{Change, Id, STATED};
use crate::runtime::agents::RuleId;
use crate::runtime::{Engine, State};
use crate::store::{Datum, Membership, Record, Remembered};
use crate::value::{Fallible, Key, Map, Set, Value, Word, fail};

impl Engine {
    /// The record in S of the node with this name.
    pub(in crate::runtime) fn stored(&self, name: Word) -> Fallible<Option<Record>> {
        if self.shelf.is_empty() || name.as_handle().is_some() || name == Word::NONE {
            return Ok(None);
        }
        self.shelf.named(&name_datum(&self.graph, &self.heap, name))
    }

    /// Fails if the name is taken by something in S.
    #[inline]
    pub(in crate::runtime) fn check_not_stored(&self, name: Word) -> Fallible<()> {
        if !self.shelf.is_empty() && self.stored(name)?.is_some() {
            fail!("{} is in passive storage; load it first", self.show(name));
        }
        Ok(())
    }

    /// Keeps the shelf as it was, for an undo.
    pub(in crate::runtime) fn touch_shelf(&mut self) {
        self.pending.shelf.get_or_insert_with(|| Box::new(self.shelf.clone()));
    }

    /// What goes along with `root`: edges at what goes, and members whose every container goes.
    fn departing(&self, root: Id) -> Vec<Id> {
        let graph = &self.graph;
        let (mut all, mut seen, mut held_by) = (vec![root], Set::from_iter([root]), Map::<Id, usize>::default());
        let mut next = 0;
        while let Some(&id) = all.get(next) {
            next += 1;
            all.extend(graph.edges_at(id).filter(|&edge| graph[edge].rank == STATED && seen.insert(edge)));
            for member in graph.members(id).filter(|link| link.rank == STATED).map(|link| link.member) {
                let left = held_by
                    .entry(member)
                    .or_insert_with(|| graph.containers(member).filter(|link| link.rank == STATED).count());
                *left -= 1;
                all.extend((*left == 0 && seen.insert(member)).then_some(member));
            }
        }
        all
    }

    pub(in crate::runtime) fn save(&mut self, root: Id) -> Fallible<()> {
        if self.graph.value(root).as_handle().is_some() {
            fail!("only a named node can be saved, and {} is none", self.describe(root));
        }
        self.state(root);
        let departing = self.departing(root);
        for &agent in departing.iter().filter(|&&id| self.graph[id].is_agent()) {
            if self.graph[agent].get(Key::ACTIVE) != Word::NONE {
                fail!("the agent {} is active; stop it first", self.describe(agent));
            } else if self.pending.edits.agents.contains(&agent) && !self.pending.edits.returned.contains_key(&agent) {
                fail!(
                    "the agent {} can be saved once the transaction that changes it has committed",
                    self.describe(agent)
                );
            }
        }
        self.touch_shelf();
        self.graph.index_ages();
        self.pending.moves.push((self.graph.export(&self.heap, self.graph[root].name), State::Stored));
        let is_departing: Set<Id> = departing.iter().copied().collect();
        for &id in &departing {
            let (graph, mut record) = (&self.graph, record_of(&self.graph, &self.heap, id));
            record.stored = true;
            for (holder, key) in graph.references_to(id).into_iter().filter(|held| !is_departing.contains(&held.0)) {
                if !key.is_hidden() && graph[holder].attribute(key).is_some_and(|attribute| attribute.rank == STATED) {
                    record.extra().held_by.push((graph[holder].age, self.heap.key_text(key).into()));
                }
            }
            for link in graph.members(id).chain(graph.containers(id)).filter(|link| link.rank == STATED) {
                self.shelf.link(Membership {
                    container: graph[link.container].age,
                    member: graph[link.member].age,
                    order: link.order,
                });
            }
            if graph[id].is_agent() {
                // What it remembers is added at the commit, once it has stopped.
                let returned = self.pending.edits.returned.remove(&id);
                record.extra().agent =
                    returned.or_else(|| Some(self.agent_record(*self.agents.by_element.get(&id)?, true)));
                self.pending.edits.agents.push(id);
            }
            self.shelf.put(&record);
            self.pending.saved.insert(self.graph.value(id), record.id);
            record
                .node_name()
                .map_or(Ok(()), |name| set_stub(name, true, &self.shelf, &mut self.graph, &mut self.heap))?;
        }
        departing.into_iter().for_each(|id| self.graph.remove(id));
        Ok(())
    }

    /// The records that come back with `root`, and the memberships that they have.
    fn returning(&self, root: Record) -> Fallible<(Vec<Record>, Vec<Membership>)> {
        let in_memory = |age: u64| self.graph.living_with_age(age).is_some();
        let (mut seen, mut level) = (Set::from_iter([root.id]), vec![root]);
        let (mut all, mut memberships) = (Vec::<Record>::new(), Vec::new());
        // Edges that wait for an end, or for a container.
        let mut edges: std::collections::BTreeMap<u64, (Record, Vec<u64>)> = Default::default();
        while !level.is_empty() {
            let ids: Vec<u64> = level.iter().map(|record| record.id).collect();
            all.append(&mut level);
            let below = self.shelf.memberships(&ids, false, in_memory)?;
            let members: Vec<u64> =
                below.iter().map(|link| link.member).filter(|&id| !seen.contains(&id) && !in_memory(id)).collect();
            memberships.extend(below.into_iter().chain(self.shelf.memberships(&ids, true, in_memory)?));
            let (found_edges, nodes): (Vec<Record>, _) =
                self.shelf.get(&members)?.into_iter().partition(|record| record.ends.is_some());
            level = nodes;
            seen.extend(level.iter().map(|record: &Record| record.id));
            let mut found: Vec<Record> = found_edges.into_iter().chain(self.shelf.edges_at(&ids)?).collect();
            found.retain(|edge| !seen.contains(&edge.id));
            let ids: Vec<u64> = found.iter().map(|edge| edge.id).collect();
            edges.extend(found.into_iter().map(|edge| (edge.id, (edge, Vec::new()))));
            for link in self.shelf.memberships(&ids, true, in_memory)? {
                edges.entry(link.member).and_modify(|edge| edge.1.push(link.container));
            }
            for id in ids {
                let is_here = |id: &u64| seen.contains(id) || in_memory(*id);
                let is_ready = |(edge, containers): &(Record, Vec<u64>)| {
                    edge.ends.iter().flatten().all(is_here) && (containers.is_empty() || containers.iter().any(is_here))
                };
                if edges.get(&id).is_some_and(is_ready) {
                    level.extend(edges.remove(&id).map(|edge| edge.0));
                    seen.insert(id);
                }
            }
        }
        Ok((all, memberships))
    }

    pub(in crate::runtime) fn load_stored(&mut self, root: Record) -> Fallible<()> {
        self.touch_shelf();
        self.graph.index_ages();
        self.pending.moves.extend(root.name.as_ref().map(|name| (name.to_value(), State::Deserialised)));
        let (mut records, memberships) = self.returning(root)?;
        records.sort_by_key(|record| (record.ends.is_some(), record.id));
        let (mut builder, mut ids) = (Builder::new(&mut self.graph, &mut self.heap), Map::default());
        for record in &records {
            ids.extend(builder.place(record)?.map(|id| (record.id, id)));
        }
        // An edge that was written anew while its twin was in S has the twin's memberships from now on.
        let age = |builder: &Builder<'_>, id: u64| ids.get(&id).map_or(id, |&id| builder.graph[id].age);
        for &link in &memberships {
            let merged =
                Membership { container: age(&builder, link.container), member: age(&builder, link.member), ..link };
            self.shelf.unlink(link);
            if [merged.container, merged.member].iter().all(|&end| builder.graph.living_with_age(end).is_some()) {
                builder.link(merged);
            } else {
                self.shelf.link(merged);
            }
        }
        builder.finish()?;
        let unresolved = std::mem::take(&mut builder.handles);
        for record in &records {
            self.shelf.take(record);
            self.pending.left_storage.push(record.id);
            if let Some(&id) = ids.get(&record.id) {
                self.pending.saved.remove(&self.graph.value(id));
            }
            record
                .node_name()
                .map_or(Ok(()), |name| set_stub(name, false, &self.shelf, &mut self.graph, &mut self.heap))?;
        }
        for (holder, key, target) in unresolved {
            let held = (self.graph[holder].age, self.heap.key_text(key).into());
            self.amend(target, |record| record.extra().held_by.push(held))?;
        }
        records
            .into_iter()
            .filter_map(|record| Some((*ids.get(&record.id)?, record)))
            .try_for_each(|(id, record)| self.welcome(id, record))
    }

    /// Changes a record in S, if there is one.
    fn amend(&mut self, id: u64, change: impl FnOnce(&mut Record)) -> Fallible<()> {
        if let Some(mut record) = self.shelf.get(&[id])?.pop() {
            change(&mut record);
            self.shelf.update(&record);
        }
        Ok(())
    }

    /// Gives a returned element back what waited for it.
    fn welcome(&mut self, id: Id, record: Record) -> Fallible<()> {
        self.state(id);
        self.derivation.wake(self.graph[id].name);
        let extra = *record.extra.unwrap_or_default();
        for (holder, key) in extra.held_by {
            let Some(holder) = self.graph.living_with_age(holder) else {
                let is_free = |holder: &Record| holder.attributes.iter().all(|attribute| attribute.0 != key);
                self.amend(holder, |holder| {
                    holder.attributes.extend(is_free(holder).then(|| (key.clone(), Datum::Handle(record.id))))
                })?;
                continue;
            };
            let key = self.heap.key(&key);
            if self.graph[holder].attribute(key).is_none_or(|attribute| attribute.rank != STATED) {
                self.set(holder, key, self.graph.value(id))?;
            }
        }
        self.pending.remembered.extend(extra.remembered);
        extra.agent.into_iter().for_each(|agent| self.return_agent(id, agent));
        Ok(())
    }

    /// Keeps a fired match with something in S that it mentions, if there is such a thing. Tells whether there was.
    fn park(&mut self, fired: &[Remembered], known: Option<u64>) -> Fallible<bool> {
        let (mut holder, mut mentioned): (_, Vec<&Datum>) =
            (known, fired.iter().take(1).flat_map(|first| &first.identity).collect());
        while let Some(datum) = mentioned.pop().filter(|_| holder.is_none()) {
            holder = match datum {
                Datum::List(parts) => {
                    mentioned.extend(parts.iter().skip(1));
                    None
                }
                Datum::Handle(age) if self.graph.living_with_age(*age).is_none() => {
                    self.shelf.get(&[*age])?.pop().map(|record| record.id)
                }
                Datum::Text(_) | Datum::Int(_)
                    if crate::runtime::snapshot::find(&self.graph, &self.heap, &datum.to_value()).is_none() =>
                {
                    self.shelf.named(datum)?.map(|record| record.id)
                }
                _ => None,
            };
        }
        holder
            .map_or(Ok(()), |holder| self.amend(holder, |record| record.extra().remembered.extend_from_slice(fired)))?;
        Ok(holder.is_some())
    }

    fn to_remember(&self, rule: RuleId, identity: &[Value]) -> Remembered {
        let rule = &self.agents.rules[rule];
        let agent = self.graph[self.agents.all[rule.agent].element].age;
        Remembered { agent, rule: rule.serial, identity: identity.iter().map(Datum::of).collect() }
    }

    /// A remembered match does not hold. If that is because something is in S, it waits there.
    /// A failure to read the store is noted by the shelf, and undoes everything since the last write.
    pub(in crate::runtime) fn park_unheld(&mut self, rule: RuleId, identity: &[Value]) {
        if !self.shelf.is_empty() {
            drop(self.park(&[self.to_remember(rule, identity)], None));
        }
    }

    /// Parks the fired matches that have just ended because this transaction saved one of their elements.
    pub(in crate::runtime) fn park_lapsed(&mut self, rule: RuleId, lapsed: Vec<Vec<Word>>) {
        let mut by_holder: std::collections::BTreeMap<u64, Vec<Remembered>> = Default::default();
        for words in lapsed {
            let ends = words
                .iter()
                .filter_map(|word| word.as_handle())
                .flat_map(|id| self.graph[Id(id)].ends)
                .filter_map(Id::some);
            let mut mentioned = words.iter().copied().chain(ends.map(|end| self.graph.value(end)));
            if let Some(&holder) = mentioned.find_map(|word| self.pending.saved.get(&word)) {
                let identity: Vec<Value> = words.iter().map(|&word| self.lasting(word)).collect();
                by_holder.entry(holder).or_default().push(self.to_remember(rule, &identity));
            }
        }
        by_holder.into_iter().for_each(|(holder, fired)| drop(self.park(&fired, Some(holder))));
    }

    /// An agent that has just been saved takes what its rules remember along.
    pub(in crate::runtime) fn park_with_agent(&mut self, element: Id, rules: &[RuleId]) {
        let of_rule = |&rule: &RuleId| self.agents.rules[rule].remembered.iter().map(move |identity| (rule, identity));
        let fired: Vec<Remembered> =
            rules.iter().flat_map(of_rule).map(|(rule, identity)| self.to_remember(rule, identity)).collect();
        drop(self.park(&fired, Some(self.graph[element].age)));
    }

    /// Hands the matches that came back from S to their rules.
    pub(in crate::runtime) fn return_remembered(&mut self) {
        let mut away: std::collections::BTreeMap<u64, Vec<Remembered>> = Default::default();
        let rules: Map<u32, RuleId> = self.agents.rules.iter().map(|(id, rule)| (rule.serial, id)).collect();
        for fired in std::mem::take(&mut self.pending.remembered) {
            let Some(&id) = rules.get(&fired.rule) else {
                away.entry(fired.agent).or_default().push(fired);
                continue;
            };
            let rule = &mut self.agents.rules[id];
            rule.remembered.push(fired.identity.iter().map(Datum::to_value).collect());
            rule.is_unwritten |= rule.circuit.is_none();
            self.agents
                .restoring
                .extend((rule.circuit.is_some() && self.agents.restoring.last() != Some(&id)).then_some(id));
        }
        away.into_iter().for_each(|(agent, fired)| drop(self.park(&fired, Some(agent))));
    }

    /// Deletes from S the edges and memberships of what this transaction has removed for good.
    pub(in crate::runtime) fn clear_up_storage(&mut self) -> Fallible<()> {
        let removed = |change: &Change| match *change {
            Change::Removed { id, rank: STATED, .. } if !self.graph[id].alive || self.graph[id].rank != STATED => {
                Some(id)
            }
            _ => None,
        };
        let gone = self
            .graph
            .log()
            .iter()
            .filter_map(removed)
            .filter(|&id| self.graph[id].stated_kind != crate::graph::Kind::Stub);
        let mut gone: Vec<u64> = gone
            .filter(|&id| !self.pending.saved.contains_key(&self.graph.value(id)))
            .map(|id| self.graph[id].age)
            .collect();
        while !gone.is_empty() {
            for upward in [false, true] {
                self.shelf.memberships(&gone, upward, |_| true)?.into_iter().for_each(|link| self.shelf.unlink(link));
            }
            let edges = self.shelf.edges_at(&gone)?;
            edges.iter().for_each(|edge| self.shelf.take(edge));
            gone = edges.iter().map(|edge| edge.id).collect();
            self.pending.left_storage.extend(&gone);
        }
        Ok(())
    }
}
