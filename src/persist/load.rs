//! LOAD: bringing a node back from S, with all in it and whatever waited for it.

use super::flatten::{Builder, Unresolved};
use super::passive::PassiveStore;
use super::returning::Returning;
use crate::graph::{Graph, Id, STATED};
use crate::report::State;
use crate::store::{AgentRecord, Datum, Membership, Record};
use crate::value::{Fallible, Heap, Map, fail};
use smol_str::SmolStr;

/// An element that is back in D.
pub(crate) struct Arrival {
    pub element: Id,
    /// Its past, if it is an agent. It is yet to be compiled.
    pub agent: Option<AgentRecord>,
}

impl PassiveStore {
    /// Moves the node of this record to D. The caller then [notes](Self::note_move) the part of the
    /// log that this took. `reserve` is the memory that the transaction will need to commit, beside
    /// that for the graph's log.
    pub fn load(
        &mut self,
        root: Record,
        graph: &mut Graph,
        heap: &mut Heap,
        reserve: usize,
    ) -> Fallible<Vec<Arrival>> {
        self.touch();
        graph.index_serials();
        self.moves.has_loaded = true;
        if let Some(name) = &root.name {
            self.moves
                .requested
                .push((name.to_value(), State::Deserialised));
        }
        let is_in_memory = |serial: u64| graph.has_stated(serial);
        let Returning {
            records,
            memberships,
        } = Returning::find(root, &self.records, &is_in_memory, heap)?;

        let mut builder = Builder::metered(graph, heap);
        for record in &records {
            builder.add(record.clone())?;
        }
        for &link in &memberships {
            builder.link(link);
        }
        if let Some(edge) = builder.finish()?.first() {
            fail!("an end of the stored edge {} is missing", edge.id);
        }
        let ids: Vec<Id> = records
            .iter()
            .filter_map(|record| builder.element(record.id))
            .collect();
        debug_assert_eq!(ids.len(), records.len(), "every record has been placed");
        let (unresolved, merged) = builder.into_loose_ends();

        for link in memberships {
            heap.tick(|| graph.log().bytes() + reserve)?;
            self.records.unlink(link);
            // A record that was merged into its twin hands on its memberships.
            let [container, member] =
                [link.container, link.member].map(|id| merged.get(&id).copied().unwrap_or(id));
            if !graph.has_stated(container) || !graph.has_stated(member) {
                self.records.link(Membership {
                    container,
                    member,
                    ..link
                });
            }
        }
        for (record, &id) in records.iter().zip(&ids) {
            heap.tick(|| graph.log().bytes() + reserve)?;
            self.records.take(record);
            self.moves.left.push(record.id);
            self.moves.saved.remove(&graph.value(id));
            if let Some(name) = record.node_name() {
                self.stubs.follow(name, false, graph, heap)?;
            }
        }
        if !merged.is_empty() {
            self.records.redirect(&merged)?;
        }
        // An attribute whose target stays in S waits there for it.
        for Unresolved {
            holder,
            key,
            target,
        } in unresolved
        {
            let held = (graph[holder].serial, heap.key_text(key).into());
            self.records
                .amend(target, |record| record.extra().held_by.push(held))?;
        }
        let mut arrivals = Vec::with_capacity(ids.len());
        for (record, element) in records.into_iter().zip(ids) {
            let extra = *record.extra.unwrap_or_default();
            self.give_handles_back(element, extra.held_by, &merged, graph, heap)?;
            self.moves.returned_matches.extend(extra.remembered);
            arrivals.push(Arrival {
                element,
                agent: extra.agent,
            });
        }
        Ok(arrivals)
    }

    /// Gives the handle of a returned element to the attributes that held it, unless they have
    /// another value by now.
    fn give_handles_back(
        &mut self,
        target: Id,
        held_by: Vec<(u64, SmolStr)>,
        merged: &Map<u64, u64>,
        graph: &mut Graph,
        heap: &mut Heap,
    ) -> Fallible<()> {
        debug_assert!(graph[target].is_stated());
        for (holder, key) in held_by {
            let holder = merged.get(&holder).copied().unwrap_or(holder);
            if let Some(holder) = graph.stated_with_serial(holder) {
                let key = heap.key(&key);
                if !graph[holder].states(key) {
                    graph.set(holder, key, graph.value(target), STATED);
                }
                continue;
            }
            self.records.amend(holder, |holder| {
                if holder.attributes.iter().all(|(own, _)| *own != key) {
                    holder
                        .attributes
                        .push((key, Datum::Handle(graph[target].serial)));
                }
            })?;
        }
        Ok(())
    }
}
