//! Planning an atom that has no memory, and so reads the graph from some anchor.

use super::{Access, Cost, Known, Planner, Usage};
use crate::program::{Atom, Expr, Field, Item, Place};
use crate::rete::memory::{Site, Spec};
use crate::rete::plan::{Anchor, Step};
use crate::rete::wiring::Wire;
use std::sync::Arc;

impl Planner<'_> {
    /// With no memory to measure, the kind of anchor stands in for an estimate.
    pub(super) fn direct(&self, atom: &Atom, known: &Known) -> (Option<Anchor>, Cost) {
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
        let lasting = matches!(
            self.access,
            Access::Direct {
                usage: Usage::Lasting,
                ..
            }
        );
        let (anchor, rows) = if known.has(atom.element) {
            (Some(Anchor::Element(Expr::Slot(atom.element))), 0.5)
        } else if let Some(name) = value_of(Field::Name).filter(|_| !pattern.kinds.has_edges()) {
            (Some(Anchor::Element(name)), 0.9)
        } else if let Some(end) = value_of(Field::From).or_else(|| value_of(Field::To)) {
            (Some(Anchor::EdgesAt(end)), 4.0)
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

    pub(super) fn emit_direct(
        &mut self,
        item: &Item,
        atom: &Arc<Atom>,
        known: &mut Known,
        steps: &mut Vec<Step>,
    ) {
        let columns = Wire::columns_of(item, atom, None);
        // Filling a memory goes through the whole graph too, which pays only if it is read again.
        let is_read_once = !self.is_in_loop
            && matches!(
                self.access,
                Access::Direct {
                    usage: Usage::Once,
                    ..
                }
            )
            && !matches!(atom.place, Place::InsideFixed(_));
        let anchor = self.direct(atom, known).0;
        let anchor = anchor.or(is_read_once.then_some(Anchor::Everything));
        let is_placed = match (anchor, &mut self.access) {
            (Some(anchor), _) => {
                let is_placed = matches!(anchor, Anchor::Contents);
                steps.push(Step::Walk {
                    atom: atom.clone(),
                    anchor,
                    outputs: known.outputs(&columns),
                });
                is_placed
            }
            (None, access) => {
                let site = if let Place::InsideFixed(name) = atom.place {
                    Site::InsideFixed(name)
                } else {
                    Site::Anywhere
                };
                let memory = self.alpha.acquire(Spec::plain(atom.pattern.clone(), site));
                if let Access::Direct { memories, .. } = access {
                    memories.push(memory);
                }
                steps.push(self.scan(item, atom, &Wire { memory, columns }, known, false, 0.0));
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
