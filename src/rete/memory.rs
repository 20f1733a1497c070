//! An alpha memory: the ways in which elements match one pattern in one kind of place.
//!
//! A row that stops matching stays in the table, marked, until the transaction ends. So a join can
//! look at the memory as it is, as it was before the present round, or as it was when the
//! transaction began; and a row that comes back within the transaction keeps its stamp, which is
//! why rules see only the net change.

use super::dropped::Dropped;
pub(super) use super::rows::{BEFORE, BEGIN, NOW};
use super::rows::{Row, STAMP_SHIFT};
use super::select::Selections;
use super::table::{Columns, Table};
use crate::graph::{Id, Rank};
use crate::program::{Binding, Env, Expr, Field, Pattern, Readings};
use crate::value::{Failure, Heap, Key, Paged, Runs, Word};
use std::sync::Arc;

const IN_ROUND: u64 = 8;
const IN_TRANSACTION: u64 = 16;

/// What about an element has changed. Attribute keys share the low bits.
pub(super) mod touch {
    pub const KEYS: u64 = (1 << 60) - 1;
    pub const MEMBERSHIP: u64 = 1 << 60;
    pub const SCOPE: u64 = 1 << 61;
    /// Nothing, but there is a new memory to fill.
    pub const FILL: u64 = 1 << 62;
    pub const EXISTENCE: u64 = 1 << 63;
    pub const ALL: u64 = u64::MAX;

    #[inline]
    pub fn key(key: crate::value::Key) -> u64 {
        1 << (key.0 % 60)
    }
}

/// A place with its variable taken away. The last three put the container in column 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Site {
    Anywhere,
    InsideFixed(Word),
    Member,
    /// Inside each container that some memory feeds to the scopes.
    InsideRoots,
    /// Inside every container, for when nothing else narrows them down.
    InsideAny,
}

/// What a memory holds. A row is the element, the container if any, the pattern's columns and the
/// computed ones.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Spec {
    pub pattern: Pattern,
    pub site: Site,
    /// Tests and join keys that need nothing but the row. Their slots are column numbers.
    pub guards: Vec<Expr>,
    pub computed: Vec<(Expr, Binding)>,
}

impl Spec {
    pub fn plain(pattern: Pattern, site: Site) -> Self {
        Self {
            pattern,
            site,
            guards: Vec::new(),
            computed: Vec::new(),
        }
    }

    #[inline]
    pub fn has_container(&self) -> bool {
        !matches!(self.site, Site::Anywhere | Site::InsideFixed(_))
    }

    pub fn width(&self) -> usize {
        1 + usize::from(self.has_container()) + self.pattern.columns.len() + self.computed.len()
    }

    /// An attribute that every matching element has.
    pub fn required_key(&self) -> Option<Key> {
        self.pattern.fields().find_map(|field| {
            if let Field::Attribute(key) = field {
                Some(key)
            } else {
                None
            }
        })
    }

    fn interest(&self) -> u64 {
        let of_field = |field: Field| {
            if field >= Field::AnyKey {
                touch::KEYS
            } else {
                field.key().map_or(0, touch::key)
            }
        };
        let of_site = match self.site {
            Site::Anywhere => 0,
            Site::Member => touch::MEMBERSHIP,
            _ => touch::SCOPE,
        };
        self.pattern
            .fields()
            .map(of_field)
            .fold(touch::EXISTENCE | touch::FILL | of_site, |all, one| {
                all | one
            })
    }
}

/// A row of some memory.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct RowRef {
    pub memory: u32,
    pub row: Row,
}

impl RowRef {
    pub const NONE: Self = Self {
        memory: u32::MAX,
        row: 0,
    };
}

impl Default for RowRef {
    fn default() -> Self {
        Self::NONE
    }
}

/// What joins do not need of a row. All rows of one element, in whatever memory, are on one list.
/// The only row of an edge or an unnamed node has the default, which takes no memory.
#[derive(Clone, Copy, Default)]
pub(super) struct Origin {
    /// The element. It may be left out if the row has its handle.
    pub named: Id,
    pub previous: RowRef,
    pub next: RowRef,
}

/// An atom of a production that reads a memory.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Reader {
    pub production: usize,
    pub atom: usize,
}

#[derive(Clone)]
pub(super) struct Memory {
    pub spec: Arc<Spec>,
    pub interest: u64,
    pub readings: Readings,
    /// Shared by memories that differ only in their guards and computed columns.
    pub family: u64,
    /// What the spec implies: the values in a row, the place of the pattern's first column, and
    /// whether there is any guard or computed column.
    pub width: usize,
    pub first_column: usize,
    pub has_expressions: bool,
    pub table: Table,
    pub selections: Selections,
    /// Goes up whenever any view of its rows changes.
    pub version: u64,
    /// Goes up whenever a row stops matching, or may have a new representation.
    pub losses: u64,
    /// Whether it is kept for [`Do`s to come](super::habits).
    pub lingers: bool,
    pub origins: Paged<Origin>,
    /// Rows that match now.
    pub live: usize,
    /// The least size in the band that it was last found in.
    band: usize,
    /// Rows whose state was touched in the present round, and in the present transaction.
    pub round: Runs,
    pub transaction: Runs,
    pub users: usize,
    pub readers: Vec<Reader>,
    /// Columns whose values are containers that rules look inside, with a count of users.
    pub feeds: Vec<(usize, usize)>,
    /// A row has changed from `1` to `1.0` or the like in this transaction.
    pub recast: bool,
    /// The first failure of a guard or a computed column, and those that its readers have yet to hear of.
    pub failure: Option<Failure>,
    pub dropped: Dropped,
    /// A slip of one of those, which its readers have yet to hear of.
    pub slip: Option<Failure>,
    estimates: Vec<(Columns, usize, f32)>,
}

impl Memory {
    pub fn new(spec: Arc<Spec>, family: u64) -> Self {
        Self {
            family,
            width: spec.width(),
            first_column: 1 + usize::from(spec.has_container()),
            has_expressions: !spec.guards.is_empty() || !spec.computed.is_empty(),
            band: 0,
            readings: spec.pattern.readings(),
            interest: spec.interest(),
            table: Table::new(spec.width()),
            spec,
            selections: Selections::default(),
            version: 0,
            losses: 0,
            lingers: false,
            origins: Paged::default(),
            live: 0,
            round: Runs::default(),
            transaction: Runs::default(),
            users: 0,
            readers: Vec::new(),
            feeds: Vec::new(),
            recast: false,
            failure: None,
            slip: None,
            dropped: Dropped::default(),
            estimates: Vec::new(),
        }
    }

    /// Applies the guards and fills in the computed columns. The error is set on a failure worth a
    /// warning.
    #[inline]
    pub fn complete(
        &self,
        values: &mut [Word],
        env: &mut Env<'_>,
    ) -> Result<bool, crate::value::Failure> {
        for guard in &self.spec.guards {
            if !guard.holds(values, env)? {
                return Ok(false);
            }
        }
        let first_computed = self.width - self.spec.computed.len();
        for (column, (value, binding)) in (first_computed..).zip(&self.spec.computed) {
            values[column] = match (value.eval(values, env), binding) {
                (Ok(word), _) => word,
                (Err(failure), Binding::Lifted) if failure.shortage().is_none() => Word::NONE,
                (Err(failure), _) => return Err(failure),
            };
        }
        Ok(true)
    }

    /// Adds a row that matches now, and lists it as touched.
    #[inline(always)]
    pub fn insert(&mut self, stamp: u64, rank: Rank, values: &[Word], env: &Env<'_>) -> Row {
        // A retired row is on the transaction's list already.
        let is_listed = self.table.reuse_retired();
        let meta = stamp << STAMP_SHIFT | NOW | IN_ROUND | IN_TRANSACTION;
        let row = self.table.insert(meta, rank, values, env.graph, env.heap);
        self.live += 1;
        self.round.push(row);
        if !is_listed {
            self.transaction.push(row);
        }
        row
    }

    /// Tells whether the size has moved to another band since the last call. There are four bands to
    /// each doubling, and plans are checked against the sizes only after such a move.
    #[inline]
    pub fn note_size(&mut self) -> bool {
        let size = self.live + 16;
        let band = size & usize::MAX << (size.ilog2() - 2);
        std::mem::replace(&mut self.band, band) != band
    }

    /// Has the indexes hear of the rows that the round has touched so far.
    #[inline(always)]
    pub fn publish_round(&mut self) {
        self.version += 1;
        self.losses += u64::from(self.recast);
        self.selections
            .note_changes(&self.round, self.recast, &self.table);
    }

    /// Marks a row as matching or not, and lists it as touched.
    #[inline]
    pub fn set_now(&mut self, row: Row, now: bool) {
        let touched = u64::from(now) | IN_ROUND | IN_TRANSACTION;
        let old = self.table.change_flags(row, |flags| flags & !NOW | touched);
        self.live = if now { self.live + 1 } else { self.live - 1 };
        self.losses += u64::from(!now);
        if old & IN_ROUND == 0 {
            self.round.push(row);
        }
        if old & IN_TRANSACTION == 0 {
            self.transaction.push(row);
        }
    }

    /// Settles the rows of the round. Those that came and went within the transaction are added to
    /// `leaving`: they are of use to no one, and a long derivation would pile them up.
    #[inline(always)]
    pub fn end_round(&mut self, leaving: &mut Vec<Row>) {
        let settled = |flags: u64| flags & !(BEFORE | IN_ROUND) | (flags & NOW) << 1;
        for rows in self.round.ranges() {
            for row in rows {
                if self.table.change_flags(row, settled) & (NOW | BEGIN) == 0 {
                    leaving.push(row);
                }
            }
        }
        self.publish_round();
        self.round.clear();
    }

    /// Settles the rows of the transaction. Those that no longer match are added to `leaving`.
    #[inline(always)]
    pub fn end_transaction(&mut self, leaving: &mut Vec<Row>) {
        self.recast = false;
        self.table.free_retired();
        // A row that has been retired is listed too, and has no flags.
        let settled = |flags: u64| {
            if flags & IN_TRANSACTION == 0 {
                flags
            } else {
                flags & !IN_TRANSACTION | BEGIN
            }
        };
        for rows in self.transaction.ranges() {
            for row in rows {
                if self.table.change_flags(row, settled) & (NOW | IN_TRANSACTION) == IN_TRANSACTION
                {
                    leaving.push(row);
                }
            }
        }
        self.version += 1;
        self.selections
            .note_changes(&self.transaction, false, &self.table);
        self.transaction.clear();
    }

    /// Whether `row` matches now and did not in `past`, or the other way round.
    #[inline]
    pub fn change(&self, row: Row, past: u64) -> Option<bool> {
        let meta = self.table.meta(row);
        ((meta & NOW != 0) != (meta & past != 0)).then_some(meta & NOW != 0)
    }

    /// Whether `row` matches now and is still the row that it was at `time`.
    #[inline]
    pub fn holds_since(&self, row: Row, time: u64) -> bool {
        self.table.meta(row) & NOW != 0 && self.table.stamp(row) <= time
    }

    /// How many rows a probe on these columns is likely to find.
    pub fn estimate(&mut self, columns: &[usize], heap: &Heap) -> f32 {
        let size = self.live;
        if columns.is_empty() || size <= 1 {
            return size as f32 * if columns.is_empty() { 1.0 } else { 0.5 };
        }
        self.estimates
            .retain(|known| known.1 <= 2 * size && size <= 2 * known.1);
        if let Some(known) = self.estimates.iter().find(|known| *known.0 == *columns) {
            return known.2;
        }
        let estimate = self.table.bucket_size(columns, heap);
        self.estimates.push((columns.into(), size, estimate));
        estimate
    }
}
