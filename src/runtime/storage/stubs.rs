//! What `State` sees of S. A stub is an element with nothing but a name, which no other pattern matches.
//! There are stubs only for the names that some condition has asked about.

use super::Shelf;
use super::flatten::{name_datum, word};
use crate::graph::Graph;
use crate::program::{Condition, Field, Item};
use crate::store::Datum;
use crate::value::{Fallible, Heap, Key};

/// Makes sure that the graph has, from now on, a stub for each name in S that the condition could ask about.
pub(in crate::runtime) fn add_stubs(
    condition: &Condition,
    shelf: &mut Shelf,
    graph: &mut Graph,
    heap: &mut Heap,
) -> Fallible<()> {
    let patterns = condition.body.walk().filter_map(Item::atom).map(|atom| &atom.pattern);
    let asking = patterns.filter(|pattern| {
        pattern.kinds.has_stubs() && pattern.tested(Field::State).is_none_or(|state| state == Key::STATE_S.word())
    });
    for pattern in asking {
        let stored = match pattern.tested(Field::Name).map(|name| name_datum(graph, heap, name)) {
            _ if shelf.watches_all => return Ok(()),
            Some(name) if shelf.watched.insert(name.to_text()).is_some() => continue,
            Some(name) => shelf.named(&name)?.into_iter().collect(),
            None => {
                shelf.watches_all = true;
                shelf.everything()?.records
            }
        };
        stored
            .iter()
            .filter_map(|record| record.node_name())
            .try_for_each(|name| set_stub(name, true, shelf, graph, heap))?;
    }
    Ok(())
}

/// Follows a name into S or out of it.
pub(super) fn set_stub(name: &Datum, stored: bool, shelf: &Shelf, graph: &mut Graph, heap: &mut Heap) -> Fallible<()> {
    if shelf.watches_all || (!shelf.watched.is_empty() && shelf.watched.contains(&name.to_text())) {
        let name = word(graph, heap, name)?;
        graph.set_stub(heap, name, stored);
    }
    Ok(())
}
