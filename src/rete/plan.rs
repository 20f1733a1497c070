//! A condition in the order in which it will be evaluated: the beta network of one rule, from one
//! point of entry.

use super::memory::Memory;
use super::recursion::Ranking;
use super::select::{Limit, Probe, Selection};
use crate::program::{Aggregate, Atom, Binding, Expr, Slot, Threshold};
use crate::value::{Heap, Key, Word};
use slab::Slab;
use std::sync::Arc;

/// What to do with a value that a step yields for a slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Op {
    Set,
    Check,
    /// Check, and then take this representation.
    Adopt,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Output {
    pub column: u32,
    pub slot: Slot,
    pub op: Op,
}

pub(super) type Outputs = Vec<Output>;

impl Output {
    /// The column and the slot.
    #[inline(always)]
    pub fn places(&self) -> (usize, usize) {
        (self.column as usize, self.slot as usize)
    }

    #[inline(always)]
    pub fn apply(self, value: Word, frame: &mut [Word], heap: &Heap) -> bool {
        let slot = &mut frame[self.slot as usize];
        if self.op != Op::Set && !heap.same(*slot, value) {
            return false;
        }
        if self.op != Op::Check {
            *slot = value;
        }
        true
    }
}

#[inline(always)]
pub(super) fn apply_all(
    outputs: &[Output],
    values: &[Word],
    frame: &mut [Word],
    heap: &Heap,
) -> bool {
    outputs
        .iter()
        .all(|output| output.apply(values[output.column as usize], frame, heap))
}

/// Where an atom stands, which decides the rows that it may use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Standing {
    /// Inside `Not`, `Or` and the like.
    Inner,
    Top,
    /// At the top, and before the atom of the seed row.
    Early,
}

#[derive(Debug)]
pub(super) struct Scan {
    pub atom: usize,
    pub memory: usize,
    pub index: usize,
    pub key: Vec<Slot>,
    /// The outputs that only set a slot, and then the others.
    pub sets: Outputs,
    pub checks: Outputs,
    pub standing: Standing,
    /// Whether the rows' ranks count toward the match's.
    pub is_ranked: bool,
    /// How many of the steps after it are worth [prefetching](super::scout) for.
    pub scouted: usize,
    /// How many slots the plan has.
    pub frame: usize,
    /// Always in a [`Step::Select`]. In a [`Step::Sorted`], it limits the value that is sorted by.
    pub selection: Option<Box<Selection>>,
}

/// What the value of an attribute must be.
#[derive(Debug)]
pub(super) enum Requirement {
    Equal(Probe),
    Within(Vec<Limit>),
}

/// How an aggregate can get its result without going through its matches.
#[derive(Clone, Copy, Debug)]
pub(super) enum Shortcut {
    None,
    /// It counts the rows of this memory.
    Size(usize),
    /// The selection at this place among its steps keeps totals.
    Total(usize),
}

/// What the result of an inner search depends on, so that it can be [remembered](super::memo).
#[derive(Debug)]
pub(super) struct Inquiry {
    pub item: usize,
    pub inputs: Vec<Slot>,
    pub memories: Vec<usize>,
}

/// Where in the graph itself the candidates for an atom come from.
#[derive(Debug)]
pub(super) enum Anchor {
    Element(Expr),
    /// The edges at whichever of these ends has the fewest, or those that meet one of the requirements
    /// if they are fewer still.
    EdgesAt(Vec<Expr>, Vec<(Key, Requirement)>),
    /// The atom's place.
    Contents,
    /// The elements that meet the rarest of the requirements, or else the contents of the atom's place
    /// if that is known and they are fewer.
    Attributes {
        requirements: Vec<(Key, Requirement)>,
        is_place_known: bool,
    },
    /// The whole graph, for a step that runs only once.
    Everything,
}

#[derive(Debug)]
pub(super) enum Step {
    /// The one row that the search starts from.
    Seed(Scan),
    Scan(Scan),
    /// A scan that may find its rows by the tests after it.
    Select(Scan),
    /// A scan in the order of the first `OrderBy` key, which the agenda drives. `index` numbers an
    /// ordered index.
    Sorted(Scan),
    /// After it come `ways` ways of joining the same atoms, each a scan for every atom and then a
    /// `Skip`. It takes the way whose first scan has the fewest rows.
    Smallest {
        ways: usize,
    },
    /// Passes over this many steps.
    Skip(usize),
    Test(Arc<Expr>),
    Bind(Arc<Expr>, Output, Binding),
    Each(Arc<Expr>, Output),
    Exists {
        /// Its index in the condition.
        item: usize,
        negated: bool,
        steps: Vec<Step>,
        count: Option<Arc<Aggregate>>,
        ranking: Ranking,
        inquiry: Option<Box<Inquiry>>,
    },
    Or {
        branches: Vec<Vec<Step>>,
        outputs: Outputs,
        ranking: Ranking,
    },
    Aggregate {
        aggregate: Arc<Aggregate>,
        steps: Vec<Step>,
        output: Output,
        ranking: Ranking,
        inquiry: Option<Box<Inquiry>>,
        shortcut: Shortcut,
    },
    /// Raises the rank of a whole match to that at which one of its aggregates passes its
    /// threshold.
    Passing {
        aggregate: Arc<Aggregate>,
        steps: Vec<Step>,
        threshold: Threshold,
    },
    /// Matches the atom on the graph, with no memory. Column 0 is the element.
    Walk {
        atom: Arc<Atom>,
        anchor: Anchor,
        outputs: Outputs,
    },
    /// Checks the atom's place on the graph, or with an output lists its containers.
    Place {
        atom: Arc<Atom>,
        output: Option<Output>,
    },
}

impl Step {
    /// Its scan, if it takes a row of a memory.
    pub fn scan(&self) -> Option<&Scan> {
        match self {
            Self::Seed(scan) | Self::Scan(scan) | Self::Select(scan) | Self::Sorted(scan) => {
                Some(scan)
            }
            _ => None,
        }
    }

    /// The probe of an index that the step begins with.
    #[inline]
    pub fn probe(&self) -> Option<&Scan> {
        let first = match self {
            Self::Exists { steps, .. } | Self::Aggregate { steps, .. } => steps.first()?,
            other => other,
        };
        match first {
            Self::Scan(scan) if !scan.key.is_empty() => Some(scan),
            _ => None,
        }
    }
}

/// The steps as they run if each choice takes its first way.
pub(super) fn first_ways(mut steps: &[Step]) -> impl Iterator<Item = &Step> {
    std::iter::from_fn(move || {
        loop {
            match steps.split_off_first()? {
                Step::Skip(count) => steps = &steps[*count..],
                Step::Smallest { .. } => {}
                step => return Some(step),
            }
        }
    })
}

#[derive(Debug)]
pub(super) struct Plan {
    pub steps: Vec<Step>,
    /// The matches expected from one run.
    pub yield_estimate: f32,
    /// For each memory that the order depended on, the sizes between which it still stands.
    pub assumptions: Vec<(usize, std::ops::RangeInclusive<usize>)>,
}

impl Plan {
    /// Wide enough that planning again always follows a good many changes.
    pub fn assumption(memory: usize, size: usize) -> (usize, std::ops::RangeInclusive<usize>) {
        (memory, (size / 8).saturating_sub(4)..=3 * size + 4)
    }

    /// Its one step, if that only takes the values of the seed.
    #[inline]
    pub fn lone_seed(&self) -> Option<&Scan> {
        match &self.steps[..] {
            [Step::Seed(scan)] if scan.checks.is_empty() => Some(scan),
            _ => None,
        }
    }

    /// If the plan can run [detached](super::bulk): the slots that its expressions compute with.
    pub fn detachable(&self) -> Option<Vec<Slot>> {
        let mut slots = Vec::new();
        let mut waiting: Vec<&Step> = self.steps.iter().collect();
        while let Some(step) = waiting.pop() {
            match step {
                Step::Seed(_) | Step::Scan(_) | Step::Smallest { .. } | Step::Skip(_) => {}
                Step::Test(test) if test.is_equality_of_slots() => {}
                Step::Test(expr) | Step::Bind(expr, ..) if expr.needs_only_its_values() => {
                    slots.extend(expr.slots());
                }
                Step::Exists {
                    steps,
                    count: None,
                    ranking: Ranking::Unranked,
                    ..
                } => waiting.extend(steps),
                _ => return None,
            }
        }
        Some(slots)
    }

    #[inline]
    pub fn is_current(&self, memories: &Slab<Memory>) -> bool {
        self.assumptions
            .iter()
            .all(|(memory, sizes)| sizes.contains(&memories[*memory].live))
    }
}
