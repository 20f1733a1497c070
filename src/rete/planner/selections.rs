//! Turning the [constraints](crate::rete::constraints) on a pattern into a selection, and the shortcuts
//! that a selection gives an aggregate.

use crate::program::{Aggregate, Atom, Clause, Expr, Fold, Item, Slot};
use crate::rete::constraints::{Constraints, Equality};
use crate::rete::known::Known;
use crate::rete::plan::{Op, Scan, Shortcut, Step};
use crate::rete::saturation::{Enough, Saturation};
use crate::rete::select::{
    KeyProbe, KeySpec, Keys, Limit, Probe, RangeProbe, RangeSpec, Selection, Sieve,
};
use crate::value::Word;

/// Counting to no more than this is cheaper than keeping totals.
const COUNTED_BY_HAND: i64 = if cfg!(debug_assertions) { 2 } else { 64 };

/// Of more values with limits, the others are left to their tests.
const MOST_RANGES: usize = 4;

/// A value of the row alone, with its limits.
type Range = (Expr, Vec<Limit>);

/// The scan that a selection is for.
pub(super) struct Selector<'a> {
    pub columns: &'a [(Slot, bool)],
    /// The columns of its own key.
    pub key: &'a [usize],
    pub known: &'a Known,
    /// If the scan begins a `Min` or a `Max`: the value of that.
    pub extreme: Option<Slot>,
}

impl Selector<'_> {
    /// `later` are the items that the constraints come from.
    pub fn select(&self, mut constraints: Constraints, later: &[&Item]) -> Option<Selection> {
        let blocker = later
            .iter()
            .find_map(|item| Some((item.index, self.saturation(item)?)));
        if let Some((_, saturation)) = &blocker
            && constraints.is_empty()
        {
            constraints.ranges.push((saturation.by.clone(), Vec::new()));
        }
        if let Some(slot) = self.extreme
            && self.columns.contains(&(slot, true))
            && constraints.is_empty()
        {
            constraints.ranges.push((Expr::Slot(slot), Vec::new()));
        }
        let filters: Vec<Expr> = constraints
            .filters
            .iter()
            .map(|test| self.of_row(test))
            .collect();
        let keyed = constraints
            .has_keys()
            .then(|| self.keyed(&constraints, filters.clone()));
        // An index with parameters may never pay, and the range then serves in its place.
        let has_sure_keys = keyed.as_ref().is_some_and(|own| own.parameters.is_empty());
        let is_exact = keyed.is_none() && !constraints.is_partial && constraints.ranges.len() == 1;
        let mut ranged = match has_sure_keys {
            true => Vec::new(),
            false => self.ranged(constraints.ranges, &filters, is_exact),
        };
        if let Some((range, (item, saturation))) = ranged.first_mut().zip(blocker)
            && range.spec.by == self.of_row(saturation.by)
        {
            range.descending = saturation.descending;
            range.stops_at_block = Some(item);
            ranged.truncate(1);
        }
        (keyed.is_some() || !ranged.is_empty()).then_some(Selection {
            guards: constraints.guards,
            keyed,
            ranged,
        })
    }

    /// If the item turns down every row whose value is beyond that of one that it has turned down.
    fn saturation<'i>(&self, item: &'i Item) -> Option<Saturation<'i>> {
        let is_free = |slot: Slot| item.needs.contains(&slot) && !self.known.has(slot);
        let saturation = Saturation::of(item, is_free)?;
        let turns_down = match (&item.clause, saturation.enough) {
            (Clause::Exists { negated, .. }, _) => *negated,
            (Clause::Aggregate(aggregate), Enough::Better) => self.known.has(aggregate.result),
            _ => true,
        };
        let is_of_row = saturation
            .by
            .slots()
            .all(|slot| self.columns.contains(&(slot, true)));
        let is_settled = item
            .exact
            .iter()
            .all(|&slot| is_free(slot) || self.known.is_exact(slot));
        (turns_down && is_of_row && is_settled).then_some(saturation)
    }

    /// The item as a sieve, if it is one. `memory_of` gives the memory of a pattern that has one.
    pub fn sieve(&self, item: &Item, memory_of: impl Fn(&Atom) -> Option<usize>) -> Option<Sieve> {
        let Clause::Exists {
            negated: true,
            body,
            ..
        } = &item.clause
        else {
            return None;
        };
        let is_of_row = item.needs.iter().all(|&slot| self.column(slot).is_some());
        let is_exact = |&slot: &Slot| self.columns.contains(&(slot, true));
        // With a condition further inside, a row that comes could end a match.
        let is_flat = body.items.iter().all(|own| own.bodies().is_empty());
        let is_sieve = is_of_row && item.exact.iter().all(is_exact) && is_flat && item.is_pure();
        let memories = body.atoms().map(|atom| memory_of(atom));
        Some(Sieve {
            item: item.index,
            memories: memories.collect::<Option<_>>().filter(|_| is_sieve)?,
        })
    }

    fn column(&self, slot: Slot) -> Option<usize> {
        let owning = self
            .columns
            .iter()
            .position(|&column| column == (slot, true));
        owning.or_else(|| self.columns.iter().position(|column| column.0 == slot))
    }

    /// An expression of the row alone, over column numbers.
    fn of_row(&self, expr: &Expr) -> Expr {
        expr.with_slots(&|slot| self.column(slot).expect("it reads only the row") as Slot)
    }

    /// An index for each pair of the values that have limits, or for the only one.
    fn ranged(&self, mut ranges: Vec<Range>, filters: &[Expr], is_exact: bool) -> Vec<RangeProbe> {
        ranges.sort_by_key(|range| std::cmp::Reverse(range.1.len()));
        ranges.truncate(MOST_RANGES);
        let probe = |(by, limits): &Range, far: Option<&Range>| {
            let spec = RangeSpec {
                columns: self.key.to_vec(),
                filters: filters.to_vec(),
                by: self.of_row(by),
                far: far.map(|far| self.of_row(&far.0)),
                summed: None,
                owner: None,
            };
            let far_limits = far.map(|far| far.1.clone()).unwrap_or_default();
            RangeProbe::new(spec, limits.clone(), far_limits, is_exact)
        };
        if let [only] = &ranges[..] {
            return vec![probe(only, None)];
        }
        // Each value leads once before any leads again.
        let count = ranges.len();
        let pairs = (1..count).flat_map(|gap| (0..count).map(move |at| (at, (at + gap) % count)));
        pairs
            .map(|(by, far)| probe(&ranges[by], Some(&ranges[far])))
            .collect()
    }

    fn keyed(&self, constraints: &Constraints, filters: Vec<Expr>) -> KeyProbe {
        let lists = &constraints.lists;
        let parameters_of = |equality: &Equality| {
            let own = lists_for(&[equality], lists)
                .into_iter()
                .map(|list| &list.1);
            let slots = own.chain([&equality.key]).flat_map(Expr::slots);
            slots
                .filter(|&slot| self.known.has(slot))
                .collect::<Vec<Slot>>()
        };
        // One index serves all probes only if it has no parameters, so those are a last resort.
        let is_sure = |equality: &Equality| parameters_of(equality).is_empty();
        let mut shared: Vec<&Equality> = constraints.equalities.iter().collect();
        let mut alternatives = &constraints.alternatives[..];
        let are_sure = !alternatives.is_empty() && alternatives.iter().all(is_sure);
        if are_sure || shared.iter().copied().any(is_sure) {
            shared.retain(|equality| is_sure(equality));
            alternatives = if are_sure { alternatives } else { &[] };
        }
        let mut conjunctions: Vec<Vec<&Equality>> = match alternatives {
            [] => vec![shared],
            _ => alternatives
                .iter()
                .map(|own| [&[own], &shared[..]].concat())
                .collect(),
        };
        for conjunction in &mut conjunctions {
            let mut has_list = false;
            conjunction.retain(|equality| {
                matches!(equality.probe, Probe::Value(_)) || !std::mem::replace(&mut has_list, true)
            });
        }
        let all = conjunctions.iter().flatten();
        let mut parameters: Vec<Slot> = all.flat_map(|equality| parameters_of(equality)).collect();
        parameters.sort_unstable();
        parameters.dedup();
        let keys = |conjunction: &Vec<&Equality>| self.keys(conjunction, lists, &parameters);
        let spec = KeySpec {
            columns: self.key.to_vec(),
            filters,
            alternatives: conjunctions.iter().map(keys).collect(),
        };
        let probes = |conjunction: &Vec<&Equality>| {
            conjunction
                .iter()
                .map(|equality| equality.probe.clone())
                .collect()
        };
        KeyProbe::new(spec, parameters, conjunctions.iter().map(probes).collect())
    }

    fn keys(&self, conjunction: &[&Equality], lists: &[(Slot, Expr)], parameters: &[Slot]) -> Keys {
        let needed = lists_for(conjunction, lists);
        let first_item = self.columns.len() + parameters.len();
        let renumber = |slot: Slot| {
            let parameter = parameters.iter().position(|&other| other == slot);
            let item = needed.iter().position(|list| list.0 == slot);
            let place = parameter.map(|at| self.columns.len() + at);
            let place = place
                .or(item.map(|at| first_item + at))
                .or(self.column(slot));
            place.expect("a key reads the row, parameters and items") as Slot
        };
        let mut keys = Keys {
            lists: needed
                .iter()
                .map(|list| list.1.with_slots(&renumber))
                .collect(),
            parts: Vec::new(),
        };
        for equality in conjunction {
            let key = equality.key.with_slots(&renumber);
            if equality.is_list {
                keys.parts
                    .push(Expr::Slot((first_item + keys.lists.len()) as Slot));
                keys.lists.push(key);
            } else {
                keys.parts.push(key);
            }
        }
        keys
    }
}

/// Those of the lists whose items the equalities need, in their order.
fn lists_for<'l>(equalities: &[&Equality], lists: &'l [(Slot, Expr)]) -> Vec<&'l (Slot, Expr)> {
    let mut slots: Vec<Slot> = equalities.iter().flat_map(|own| own.key.slots()).collect();
    let mut needed = Vec::new();
    for list in lists.iter().rev() {
        if slots.contains(&list.0) {
            slots.extend(list.1.slots());
            needed.push(list);
        }
    }
    needed.reverse();
    needed
}

/// Finds out whether an aggregate can do without going through all matches of its steps, and tells their
/// first scan what that takes.
pub(super) fn shortcut(aggregate: &Aggregate, steps: &mut [Step]) -> Shortcut {
    if let (Fold::Count, [Step::Scan(scan)]) = (aggregate.fold, &*steps)
        && scan.key.is_empty()
        && scan.checks.is_empty()
    {
        return Shortcut::Size(scan.memory);
    }
    let is_single = |step: &Step| matches!(step, Step::Test(_) | Step::Bind(..));
    let at = steps.iter().take_while(|step| is_single(step)).count();
    let Some((Step::Select(scan), rest)) = steps[at..].split_first_mut() else {
        return Shortcut::None;
    };
    let value = over_columns(&aggregate.value, scan);
    let is_whole_row = scan.checks.len() == scan.key.len();
    let Some(Selection {
        keyed: None,
        ranged,
        ..
    }) = scan.selection.as_deref_mut()
    else {
        return Shortcut::None;
    };
    let range = ranged.first_mut().expect("a selection has some index");
    let is_exact =
        range.is_exact && is_whole_row && rest.iter().all(|step| matches!(step, Step::Test(_)));
    let is_short = aggregate
        .too_many
        .is_some_and(|count| count <= COUNTED_BY_HAND);
    match (aggregate.fold, value) {
        (Fold::Count, _) if is_exact && !is_short => range.sum(Expr::Const(Word::count(0))),
        (Fold::Sum | Fold::Avg, Some(value)) if is_exact => range.sum(value),
        (Fold::Min | Fold::Max, Some(value))
            if value == range.spec.by
                && (range.limits.is_empty() || range.limits.iter().any(Limit::is_direct)) =>
        {
            range.descending = aggregate.fold == Fold::Max;
            range.stops_at_first = true;
            range.stops_at_block = None;
            ranged.truncate(1);
            return Shortcut::None;
        }
        _ => return Shortcut::None,
    }
    ranged.truncate(1);
    Shortcut::Total(at)
}

/// The expression over column numbers, if the scan's row gives all that it reads.
fn over_columns(expr: &Expr, scan: &Scan) -> Option<Expr> {
    let column = |slot: Slot| {
        let outputs = scan.sets.iter().chain(&scan.checks);
        let mut giving = outputs.filter(|output| output.slot == slot && output.op != Op::Check);
        giving.next_back().map(|output| output.column)
    };
    let is_of_row = expr.is_pure() && expr.slots().all(|slot| column(slot).is_some());
    is_of_row.then(|| expr.with_slots(&|slot| column(slot).unwrap_or_default()))
}
