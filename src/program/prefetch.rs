//! Prefetching what a rule's actions will write to, for a batch of its matches.
//! [`crate::value::prefetch`] has the idea.
//!
//! Only what stands in the frames is looked at. Nothing is computed, so nothing can fail.

use super::{Action, EdgeTemplate, Effect, Expr, Identity, Part, Target};
use crate::graph::{EdgeIdentity, Graph};
use crate::value::{BATCH, Heap, Word};
use smallvec::SmallVec;

/// The value of a constant, or of a variable that the condition has bound.
#[inline(always)]
fn known(value: &Expr, frame: &[Word]) -> Option<Word> {
    match value {
        Expr::Const(word) => Some(*word),
        Expr::Slot(slot) => frame.get(*slot as usize).copied(),
        _ => None,
    }
}

/// Prefetches what finding the elements reads, and the elements with their attributes.
pub(crate) fn prefetch_targets<'f>(
    actions: &[Action],
    frames: impl Iterator<Item = &'f [Word]> + Clone,
    graph: &Graph,
    heap: &Heap,
) {
    let prefetch = |value: &Expr| {
        graph.prefetch_values(frames.clone().filter_map(|frame| known(value, frame)))
    };
    each_target(actions, prefetch, |name, edge| {
        prefetch_edges(name, edge, frames.clone(), graph, heap)
    });
}

/// Prefetches only what finding their ids reads.
pub(crate) fn prefetch_identities<'f>(
    actions: &[Action],
    frames: impl Iterator<Item = &'f [Word]> + Clone,
    graph: &Graph,
    heap: &Heap,
) {
    let prefetch = |value: &Expr| {
        for name in frames.clone().filter_map(|frame| known(value, frame)) {
            graph.prefetch_name(name);
        }
    };
    each_target(actions, prefetch, |name, edge| {
        prefetch_edges(name, edge, frames.clone(), graph, heap)
    });
}

/// Visits each value that names an element to write to, and each edge with its name.
#[inline(always)]
fn each_target(
    actions: &[Action],
    visit: impl Fn(&Expr),
    visit_edge: impl Fn(Option<&Expr>, &EdgeTemplate),
) {
    for action in actions {
        match &action.effect {
            Effect::Set(Target::Value(target), _) | Effect::Unset(Target::Value(target), _) => {
                visit(target)
            }
            Effect::Remove { targets, .. } => {
                for target in targets {
                    if let Target::Value(target) = target {
                        visit(target);
                    }
                }
            }
            Effect::Add(_, parts) => {
                for part in parts {
                    let Part::New(template) = part else { continue };
                    match &template.identity {
                        Identity::Named(name) => visit(name),
                        Identity::Existing(slot) => visit(&Expr::Slot(*slot)),
                        Identity::Edge(name, edge) => {
                            edge.ends.iter().for_each(&visit);
                            visit_edge(name.as_ref(), edge);
                        }
                        Identity::Unnamed(_) => {}
                    }
                }
            }
            _ => {}
        }
    }
}

fn prefetch_edges<'f>(
    name: Option<&Expr>,
    edge: &EdgeTemplate,
    frames: impl Iterator<Item = &'f [Word]>,
    graph: &Graph,
    heap: &Heap,
) {
    let hash = |frame: &[Word]| {
        let optional =
            |value: Option<&Expr>| value.map_or(Some(Word::NONE), |value| known(value, frame));
        let end = |side: usize| graph.guess(known(&edge.ends[side], frame)?);
        let identity = EdgeIdentity {
            name: optional(name)?,
            ends: [end(0)?, end(1)?],
            directed: known(&edge.directed, frame)?.as_bool()?,
            key: optional(edge.key.as_ref())?,
        };
        Some(identity.hash(heap))
    };
    let hashes: SmallVec<[u64; BATCH]> = frames.filter_map(hash).collect();
    graph.prefetch_identities(&hashes);
}
