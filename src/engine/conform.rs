//! Making what is stated about some elements the same as in another graph.
//!
//! Derived facts do not depend on history, so they follow by themselves. This is how a copy keeps up with its
//! workspace, and how it forgets an evaluation.

use super::state::Engine;
use super::touched::Touched;
use super::writer::{Reach, Writer};
use crate::graph::{EdgeIdentity, Graph, Id, STATED};
use crate::value::{Fallible, Heap, Key, Value, Word, deep};

/// The graph to go by.
pub(super) struct Model<'g> {
    graph: &'g Graph,
    /// A copy of its heap, since finding an element interns its name.
    heap: Heap,
}

/// The stated element that a lasting value means.
fn stated(graph: &Graph, heap: &mut Heap, element: &Value) -> Option<Id> {
    let word = graph.recall(heap, element)?;
    graph
        .resolve(heap, word)
        .filter(|&id| graph[id].is_stated())
}

impl<'g> Model<'g> {
    pub fn new(graph: &'g Graph, heap: &Heap) -> Self {
        Self {
            graph,
            heap: heap.clone(),
        }
    }

    fn find(&mut self, element: &Value) -> Option<Id> {
        stated(self.graph, &mut self.heap, element)
    }

    fn find_link(&mut self, [container, member]: &[Value; 2]) -> Option<(u64, [Id; 2])> {
        let ids = [self.find(container)?, self.find(member)?];
        let link = self.graph.link(ids[0], ids[1])?;
        (link.rank == STATED).then_some((link.order, ids))
    }

    /// Takes away what the model lacks. An edge that has been removed and written again must go too, to get the
    /// model's age. It can get that only in a later transaction, and this tells whether there is such an edge.
    pub fn take_away(&mut self, engine: &mut Engine, touched: &Touched) -> bool {
        let mut must_commit = false;
        for link in &touched.links {
            let [container, member] = link
                .each_ref()
                .map(|own| stated(&engine.graph, &mut engine.heap, own));
            if let (Some(container), Some(member), None) = (container, member, self.find_link(link))
            {
                Writer::of(engine).exclude(container, member, Reach::Direct);
            }
        }
        for (element, &was_removed) in &touched.elements {
            let model = self.find(element);
            // One that has just been removed still has its id.
            let handle = engine
                .graph
                .recall(&mut engine.heap, element)
                .and_then(Word::as_handle);
            let is_reborn = was_removed
                && handle.zip(model).is_some_and(|(own, model)| {
                    engine.graph[Id(own)].serial != self.graph[model].serial
                });
            must_commit |= is_reborn;
            if let Some(own) = stated(&engine.graph, &mut engine.heap, element)
                && (model.is_none() || is_reborn)
            {
                Writer::of(engine).remove(own, Reach::Direct);
            }
        }
        must_commit
    }

    /// Writes what the model has.
    pub fn write(&mut self, engine: &mut Engine, touched: &Touched) -> Fallible<()> {
        let mut elements: Vec<Id> = touched
            .elements
            .keys()
            .filter_map(|own| self.find(own))
            .collect();
        elements.sort_unstable_by_key(|&id| self.graph[id].serial);
        for model in elements {
            self.copy(engine, model)?;
        }
        let mut links: Vec<_> = touched
            .links
            .iter()
            .filter_map(|link| self.find_link(link))
            .collect();
        links.sort_unstable();
        for (_, [container, member]) in links {
            let container = self.counterpart(engine, container)?;
            let member = self.counterpart(engine, member)?;
            Writer::of(engine).include(container, member)?;
        }
        Ok(())
    }

    /// The engine's word for one of the model's.
    fn word(&self, engine: &mut Engine, word: Word) -> Fallible<Word> {
        match word.as_handle() {
            _ if word == Word::NONE => Ok(word),
            Some(id) => self
                .counterpart(engine, Id(id))
                .map(|own| engine.graph.value(own)),
            None => engine
                .graph
                .import(&mut engine.heap, &self.graph.export(&self.heap, word)),
        }
    }

    /// The engine's element for a stated one of the model's. It is stated, and made if need be.
    fn counterpart(&self, engine: &mut Engine, model: Id) -> Fallible<Id> {
        let element = &self.graph[model];
        let name = self.word(engine, element.name)?;
        let name = name.some().map_or(name, |name| engine.heap.name(name));
        let mut identity = EdgeIdentity {
            name,
            key: self.word(engine, element.get(Key::IDENTITY))?,
            ..EdgeIdentity::of(element)
        };
        for end in identity.ends.iter_mut().filter(|_| element.is_edge()) {
            *end = deep(|| self.counterpart(engine, *end))?;
        }
        let Engine { graph, heap, .. } = engine;
        let identity = (element.is_edge() || identity.key != Word::NONE).then_some(&identity);
        let by_serial = graph
            .with_serial(element.serial)
            .filter(|_| identity.is_none() && name == Word::NONE);
        let own = by_serial
            .unwrap_or_else(|| graph.reserve_with_serial(heap, identity, name, element.serial));
        if graph[own].alive {
            graph.reshape(own, element.stated_kind, STATED);
        } else {
            graph.create(own, element.stated_kind, STATED);
        }
        Ok(own)
    }

    /// Gives an element the model's stated attributes, and no others.
    fn copy(&self, engine: &mut Engine, model: Id) -> Fallible<()> {
        let own = self.counterpart(engine, model)?;
        let element = &self.graph[model];
        let is_spare = |key: Key| {
            let in_model = self.heap.find_key(engine.heap.key_text(key));
            !in_model.is_some_and(|key| element.states(key))
        };
        let keys = engine.graph[own].visible().map(|attribute| attribute.key);
        for key in keys.filter(|&key| is_spare(key)).collect::<Vec<Key>>() {
            Writer::of(engine).unset(own, key);
        }
        for attribute in element
            .visible()
            .filter(|attribute| attribute.rank == STATED)
        {
            let key = engine.heap.key(self.heap.key_text(attribute.key));
            let value = self.word(engine, attribute.value)?;
            engine.graph.set(own, key, value, STATED);
        }
        if let Some(key) = element
            .get(Key::IDENTITY)
            .some()
            .filter(|_| element.is_edge())
        {
            let key = self.word(engine, key)?;
            engine.graph.set_key_representation(own, key);
        }
        Ok(())
    }
}
