//! Planning an atom that has no memory, and so reads the graph from some anchor.

use super::{Cost, Planner, Turn, Usage};
use crate::program::{Atom, Expr, Field, Item, Place, Slot};
use crate::rete::constraints::{Constants, Constraints, Equality};
use crate::rete::known::Known;
use crate::rete::memory::{Site, Spec};
use crate::rete::plan::{Anchor, Requirement, Step};
use crate::rete::select::Probe;
use crate::rete::wiring::Wire;
use crate::syntax::Operator;
use crate::value::Key;
use std::sync::Arc;

impl Planner<'_> {
    /// With no memory to measure, the kind of anchor stands in for an estimate.
    fn direct(&self, atom: &Atom, known: &Known) -> (Option<Anchor>, Cost) {
        let pattern = &atom.pattern;
        let value_of = |field: Field| {
            let mut slots = pattern
                .columns
                .iter()
                .zip(&atom.columns)
                .filter(|column| *column.0 == field);
            pattern.tested(field).map(Expr::Const).or(slots
                .find(|column| known.has(*column.1))
                .map(|column| Expr::Slot(*column.1)))
        };
        let in_known = atom.place.slot().is_some_and(|slot| known.has(slot));
        let lasting = self.access.usage() == Some(Usage::Lasting);
        let ends: Vec<Expr> = [Field::From, Field::To]
            .into_iter()
            .filter_map(value_of)
            .collect();
        let (anchor, rows) = if known.has(atom.element) {
            (Some(Anchor::Element(Expr::Slot(atom.element))), 0.5)
        } else if let Some(name) = value_of(Field::Name).filter(|_| !pattern.kinds.has_edges()) {
            (Some(Anchor::Element(name)), 0.9)
        } else if !ends.is_empty() {
            (Some(Anchor::EdgesAt(ends, Vec::new())), 4.0)
        } else if in_known && matches!(atom.place, Place::Member(_)) {
            (Some(Anchor::Contents), 8.0)
        } else if atom.columns.iter().any(|&slot| known.has(slot)) {
            (None, 10.0)
        } else if in_known {
            (Some(Anchor::Contents), 50.0)
        } else {
            let fixed = matches!(atom.place, Place::InsideFixed(_));
            let named = pattern.tested(Field::Name).is_some();
            let narrowing = (1 + 4 * pattern.tests.len() + pattern.fields().count()) as f32
                * if fixed || named { 8.0 } else { 1.0 };
            return (
                (fixed && !lasting).then_some(Anchor::Contents),
                Cost {
                    rows: 1e4 / narrowing,
                    connected: false,
                },
            );
        };
        (
            anchor,
            Cost {
                rows,
                connected: true,
            },
        )
    }

    pub(super) fn direct_cost(
        &self,
        item: &Item,
        atom: &Atom,
        known: &Known,
        waiting: &[&Item],
    ) -> Cost {
        let cost = self.direct(atom, known).1;
        if cost.connected {
            return cost;
        }
        let columns = Wire::columns_of(item, atom, None);
        // A test against constants narrows a pattern down as `k=5` does.
        let is_tested = !Constraints::of(&columns, known, waiting, Constants::Constrain).is_empty();
        let rows = if is_tested {
            cost.rows / 3.0
        } else {
            cost.rows
        };
        Cost { rows, ..cost }.with_tests(&columns, known, waiting)
    }

    /// `None` if the atom is to read a memory.
    fn anchor(
        &self,
        atom: &Atom,
        columns: &[(Slot, bool)],
        known: &Known,
        later: &[&Item],
    ) -> Option<Anchor> {
        let anchor = self.direct(atom, known).0;
        let usage = self.access.usage();
        // A memory that is kept up to date serves better than an index.
        if anchor.is_none()
            && atom.place == Place::Anywhere
            && self.alpha.has_lingering(&atom.pattern)
        {
            return None;
        }
        let required = || {
            let constraints = Constraints::of(columns, known, later, Constants::Constrain);
            requirements(atom, known, constraints)
        };
        if let Some(Anchor::EdgesAt(ends, _)) = anchor {
            return Some(Anchor::EdgesAt(ends, required()));
        }
        // The memories of a lasting lookup are kept up to date too.
        if matches!(anchor, None | Some(Anchor::Contents)) && usage != Some(Usage::Lasting) {
            let requirements = required();
            if !requirements.is_empty() {
                let is_place_known = matches!(atom.place, Place::InsideFixed(_))
                    || atom.place.slot().is_some_and(|slot| known.has(slot));
                return Some(Anchor::Attributes {
                    requirements,
                    is_place_known,
                });
            }
        }
        // Filling a memory goes through the whole graph too, which pays only if it is read again.
        let is_read_once = !self.is_in_loop
            && usage == Some(Usage::Once)
            && !matches!(atom.place, Place::InsideFixed(_));
        anchor.or(is_read_once.then_some(Anchor::Everything))
    }

    pub(super) fn emit_direct(
        &mut self,
        item: &Item,
        atom: &Arc<Atom>,
        known: &mut Known,
        later: &[&Item],
        steps: &mut Vec<Step>,
    ) {
        let columns = Wire::columns_of(item, atom, None);
        let is_placed = match self.anchor(atom, &columns, known, later) {
            Some(anchor) => {
                let is_placed = matches!(anchor, Anchor::Contents);
                steps.push(Step::Walk {
                    atom: atom.clone(),
                    anchor,
                    outputs: known.outputs(&columns),
                });
                is_placed
            }
            None => {
                let site = if let Place::InsideFixed(name) = atom.place {
                    Site::InsideFixed(name)
                } else {
                    Site::Anywhere
                };
                let memory = self.alpha.acquire(Spec::plain(atom.pattern.clone(), site));
                if let Some((_, memories)) = &mut self.access.lookup {
                    memories.push(memory);
                }
                let turn = Turn {
                    top: false,
                    rows: 0.0,
                    later,
                };
                steps.push(self.scan(item, atom, &Wire { memory, columns }, known, turn));
                site != Site::Anywhere
            }
        };
        if !is_placed && atom.place != Place::Anywhere {
            let output = atom
                .place
                .slot()
                .filter(|&slot| !known.has(slot))
                .map(|slot| known.output(0, slot, true));
            steps.push(Step::Place {
                atom: atom.clone(),
                output,
            });
        }
        known.bind(item.owns.iter().copied(), true);
    }
}

/// What the pattern and its constraints require of single attributes. Those that depend on the search so
/// far come first, since they are likelier to be rare.
fn requirements(atom: &Atom, known: &Known, constraints: Constraints) -> Vec<(Key, Requirement)> {
    let columns = || {
        let all = atom.pattern.columns.iter().zip(&atom.columns);
        all.filter_map(|(field, &slot)| Some((field.visible_attribute()?, slot)))
    };
    let attribute = |value: &Expr| {
        let column = columns().find(|column| value.as_slot() == Some(column.1));
        column.map(|column| column.0)
    };
    let equal = |value: Expr| Requirement::Equal(Probe::Value(value));
    let bound = columns().filter(|column| known.has(column.1));
    let mut all: Vec<_> = bound
        .map(|(key, slot)| (key, equal(Expr::Slot(slot))))
        .collect();
    let as_one = any_of(&constraints.alternatives);
    for equality in constraints.equalities.into_iter().chain(as_one) {
        let key = attribute(&equality.key).filter(|_| !equality.is_list);
        all.extend(key.map(|key| (key, Requirement::Equal(equality.probe))));
    }
    let tested = atom.pattern.attribute_tests();
    all.extend(tested.map(|(key, value)| (key, equal(Expr::Const(value)))));
    for (value, limits) in constraints.ranges {
        all.extend(attribute(&value).map(|key| (key, Requirement::Within(limits))));
    }
    all
}

/// `$x in [a, b]` for `$x == a || $x == b`.
fn any_of(alternatives: &[Equality]) -> Option<Equality> {
    let first = alternatives.first()?;
    let value = |one: &Equality| match &one.probe {
        Probe::Value(value) if one.key == first.key && !one.is_list => Some(value.clone()),
        _ => None,
    };
    let values = alternatives.iter().map(value).collect::<Option<_>>()?;
    Some(Equality {
        probe: Probe::AnyOf(Expr::Other(Operator::List, values)),
        ..first.clone()
    })
}
