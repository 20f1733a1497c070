//! Planning an atom that has a memory: by which index it finds its rows, and what it does with their columns.

use super::selections::Selector;
use super::{NARROW, Planner, Turn, WIDE, key_columns};
use crate::program::{Atom, Expr, Item, Slot};
use crate::rete::constraints::{Constants, Constraints};
use crate::rete::known::Known;
use crate::rete::plan::{Op, Scan, Standing, Step};
use crate::rete::recursion::Dependence;
use crate::rete::select::Selection;
use crate::rete::wiring::Wire;

impl Planner<'_> {
    /// What the later items require of a pattern's rows. Constants count if nothing else does, since only
    /// then can they not spoil a better index.
    fn constraints(&self, columns: &[(Slot, bool)], known: &Known, later: &[&Item]) -> Constraints {
        let related = Constraints::of(columns, known, later, Constants::Filter);
        if related.is_empty() && !related.filters.is_empty() && !self.supposes_growth {
            Constraints::of(columns, known, later, Constants::Constrain)
        } else {
            related
        }
    }

    fn selection(
        &mut self,
        wire: &Wire,
        key: &[usize],
        known: &Known,
        turn: Turn<'_>,
    ) -> Option<Selection> {
        let extreme = self.extreme.take();
        if (turn.later.is_empty() && extreme.is_none()) || known.has(wire.columns[0].0) {
            return None;
        }
        // The memories of a lookup may be empty until it first runs.
        let is_narrow = self.access.lookup.is_none()
            && !self.must_sort
            && !self.supposes_growth
            && self.alpha.memories[wire.memory as usize].estimate(key, self.heap) <= NARROW;
        if is_narrow {
            return None;
        }
        let selector = Selector {
            columns: &wire.columns,
            key,
            known,
            extreme,
        };
        let mut selection = selector.select(
            self.constraints(&wire.columns, known, turn.later),
            turn.later,
        )?;
        if let (None, [range]) = (&selection.keyed, &mut selection.ranged[..]) {
            let has_one_limit = matches!(&range.limits[..], [limit] if limit.is_direct());
            range.must_sort = self.must_sort && has_one_limit && range.spec.far.is_none();
        }
        let memory_of = |atom: &Atom| Some(self.wire(atom)?.memory as usize);
        let mut unranked = turn
            .later
            .iter()
            .filter(|item| self.dependence(item) == Dependence::None);
        if let Some(range) = selection.range()
            && !range.must_sort
            && range.stops_at_block.is_none()
            && let Some(sieve) = unranked.find_map(|item| selector.sieve(item, memory_of))
        {
            let sifted = range.sifted(sieve, self.alpha.new_number());
            selection.ranged.push(sifted);
        }
        Some(selection)
    }

    pub(super) fn scan(
        &mut self,
        item: &Item,
        atom: &Atom,
        wire: &Wire,
        known: &mut Known,
        turn: Turn<'_>,
    ) -> Step {
        let has_container = self.alpha.memories[wire.memory as usize]
            .spec
            .has_container();
        let key = key_columns(&wire.columns, known, has_container);
        let is_seed = turn.top && self.seed == Some(atom.index);
        let selection = (!is_seed)
            .then(|| self.selection(wire, &key, known, turn))
            .flatten();
        let sorted_by = self
            .sorted_by
            .filter(|&slot| turn.top && turn.rows > WIDE && !known.has(slot));
        let sorted_column = wire
            .columns
            .iter()
            .position(|column| Some(column.0) == sorted_by);
        // A sorted scan would pass over all rows that a selection by another value leaves out.
        let sorted_column = sorted_column.filter(|&column| {
            selection
                .as_ref()
                .is_none_or(|selection| match (&selection.keyed, selection.range()) {
                    (None, Some(range)) => {
                        range.spec.by == Expr::Slot(column as Slot) && range.spec.far.is_none()
                    }
                    _ => false,
                })
        });
        let standing = match self.seed {
            _ if !turn.top => Standing::Inner,
            Some(seed) if atom.index < seed => Standing::Early,
            _ => Standing::Top,
        };
        let (sets, checks) = known
            .outputs(&wire.columns)
            .into_iter()
            .partition(|output| output.op == Op::Set);
        let mut scan = Scan {
            atom: atom.index,
            memory: wire.memory as usize,
            index: 0,
            key: key.iter().map(|&column| wire.columns[column].0).collect(),
            sets,
            checks,
            standing,
            is_ranked: self.dependence(item) != Dependence::None,
            scouted: 0,
            frame: known.frame(),
            selection: selection.map(Box::new),
        };
        if is_seed {
            return Step::Seed(scan);
        }
        let table = self.table(scan.memory);
        if let Some(by) = sorted_column {
            scan.index = table.order(&key, by);
            return Step::Sorted(scan);
        }
        scan.index = table.index(&key);
        if scan.selection.is_some() {
            if !key.is_empty() {
                table.count_buckets(scan.index);
            }
            return Step::Select(scan);
        }
        // The probe has checked the key already.
        let probed = scan
            .checks
            .extract_if(.., |output| key.contains(&(output.column as usize)));
        scan.sets
            .extend(probed.filter(|output| output.op == Op::Adopt));
        Step::Scan(scan)
    }
}
