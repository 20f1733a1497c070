//! When derivation cannot finish: finding the rule or the fact at fault. None of this is on the
//! usual path.

use super::claim::Claim;
use super::ledger::{Obstacle, obstacle};
use crate::graph::Graph;
use crate::program::{DerivedEffect, Expr, Field, Part, Place, Rule, RuleId, check_membership};
use crate::value::{Fallible, Heap, fail};

/// Whether facts that `writer` derives could change the matches of `reader`, as far as their texts
/// show.
fn feeds(writer: &Rule, reader: &Rule) -> bool {
    let atoms = || reader.condition.body.walk().filter_map(|item| item.atom());
    let reads = |key: &Expr| {
        let is_read = |field: Field| {
            field >= Field::AnyKey
                || field
                    .key()
                    .is_some_and(|read| key.as_slot().is_some() || *key == Expr::Const(read.word()))
        };
        atoms().any(|atom| atom.pattern.fields().any(is_read))
    };
    let reads_places = atoms().any(|atom| atom.place != Place::Anywhere);
    let could_match = |part: &Part| {
        let Part::New(template) = part else {
            return true;
        };
        let has_no_keys = |atom: &&std::sync::Arc<crate::program::Atom>| {
            atom.pattern.fields().all(|field| field.key().is_none())
        };
        !template.members.is_empty()
            || template
                .attributes
                .iter()
                .any(|assignment| reads(&assignment.key))
            || atoms()
                .filter(has_no_keys)
                .any(|atom| atom.pattern.kinds.contains(template.kind))
    };
    writer.derived_effects().any(|effect| match effect {
        DerivedEffect::Bind(..) => false,
        DerivedEffect::Set(_, assignments) => {
            assignments.iter().any(|assignment| reads(&assignment.key))
        }
        DerivedEffect::Include(_, parts) => reads_places || parts.iter().any(could_match),
        DerivedEffect::Add(container, parts) => {
            (container.is_some() && reads_places) || parts.iter().any(could_match)
        }
    })
}

/// Those of the busy rules that feed themselves, directly or through others of them.
/// Rules downstream of a loop are as busy as those in it, but only these keep it going.
pub(crate) fn rules_that_feed_themselves(busy: &[(RuleId, &Rule)]) -> Vec<RuleId> {
    let feeds_itself = |start: RuleId, rule: &Rule| {
        let mut reached = vec![start];
        let mut writers = vec![rule];
        while let Some(writer) = writers.pop() {
            for &(id, reader) in busy.iter().filter(|(_, reader)| feeds(writer, reader)) {
                if id == start {
                    return true;
                }
                if !reached.contains(&id) {
                    reached.push(id);
                    writers.push(reader);
                }
            }
        }
        false
    };
    busy.iter()
        .filter(|&&(id, rule)| feeds_itself(id, rule))
        .map(|&(id, _)| id)
        .collect()
}

/// Fails with the reason why a claimed fact cannot be written, if there is one.
pub(crate) fn check_claim(graph: &Graph, heap: &Heap, claim: Claim) -> Fallible<()> {
    match obstacle(graph, claim) {
        None => Ok(()),
        Some(Obstacle::Missing(id)) => fail!(
            "there is no node {} to derive something about",
            graph.describe(heap, id)
        ),
        Some(Obstacle::Definition(id)) => {
            fail!(
                "{} is {}, and a definition cannot be derived",
                graph.describe(heap, id),
                graph.nature(id)
            )
        }
        Some(Obstacle::Containment { container, member }) => {
            check_membership(graph, heap, container, member)
        }
    }
}
