//! What the rows of a table are, and which ids they use.

use super::roles::Roles;
use super::sheet::Row;
use crate::formats::ids::{Fingerprint, IdShape, IdShapes};
use crate::value::Set;

/// What a row is.
pub(super) enum Shape {
    /// With the columns of its ends.
    Edge([usize; 2]),
    Vertex,
    /// The last line of a spreadsheet of edges, which sums them up and is none itself.
    Total,
    LacksAnEnd,
}

/// The column, if there is one and its cell is not empty.
#[inline]
pub(super) fn filled(row: &Row<'_>, column: Option<usize>) -> Option<usize> {
    column.filter(|&column| !row.cells[column].is_empty())
}

#[inline]
pub(super) fn shape(roles: &Roles, row: &Row<'_>) -> Shape {
    let Some(ends) = roles.ends else {
        return Shape::Vertex;
    };
    match ends.map(|end| row.cells[end].is_empty()) {
        [false, false] => Shape::Edge(ends),
        [true, true] if filled(row, roles.name).is_some() => Shape::Vertex,
        _ if row.cells[0].eq_ignore_ascii_case("total") => Shape::Total,
        _ => Shape::LacksAnEnd,
    }
}

/// What the rows of one piece show beside the types of their cells.
#[derive(Default)]
pub(super) struct PieceSurvey {
    rows: usize,
    edges: usize,
    /// The byte of the first edge that lacks an end.
    incomplete: Option<usize>,
    /// The byte of the last vertex, and whether its name or its first cell is "total".
    last_vertex: Option<(usize, bool)>,
    /// The byte of a row that is skipped as a total.
    total: Option<usize>,
    /// The byte of the first row that is its own parent.
    own_parent: Option<usize>,
    names: Vec<Fingerprint>,
    ends: Vec<Fingerprint>,
    parents: Vec<Fingerprint>,
}

impl PieceSurvey {
    /// `id` gives the id in a column of the row.
    #[inline]
    pub fn add(&mut self, roles: &Roles, row: &Row<'_>, id: impl Fn(usize) -> Fingerprint) {
        let mut name = None;
        match shape(roles, row) {
            Shape::Total => {
                self.total = Some(row.bytes.start);
                return;
            }
            Shape::Edge([from, to]) => {
                self.edges += 1;
                self.ends.extend([id(from), id(to)]);
            }
            Shape::LacksAnEnd => self.incomplete = self.incomplete.or(Some(row.bytes.start)),
            Shape::Vertex => {
                let column = filled(row, roles.name);
                let says_total = |column: usize| row.cells[column].eq_ignore_ascii_case("total");
                let is_total = column.is_some_and(says_total) || says_total(0);
                self.last_vertex = Some((row.bytes.start, is_total));
                name = column.map(&id);
                self.names.extend(name);
            }
        }
        self.rows += 1;
        match filled(row, roles.parent).map(id) {
            None => {}
            parent if parent == name => self.own_parent = self.own_parent.or(Some(row.bytes.start)),
            Some(parent) => self.parents.push(parent),
        }
    }
}

/// The same for a whole table.
#[derive(Default)]
pub(super) struct Survey {
    pub rows: usize,
    /// For each piece, the number of rows before it.
    pub rows_before: Vec<usize>,
    pub edges: usize,
    pub incomplete: Option<usize>,
    pub last_vertex: Option<(usize, bool)>,
    pub total: Option<usize>,
    pub own_parent: Option<usize>,
    /// One for each named vertex, with any repeats.
    pub names: Vec<Fingerprint>,
    pub ends: Set<Fingerprint>,
    pub parents: Set<Fingerprint>,
}

impl Survey {
    /// Takes in the next piece.
    pub fn add(&mut self, piece: PieceSurvey) {
        self.rows_before.push(self.rows);
        self.rows += piece.rows;
        self.edges += piece.edges;
        self.incomplete = self.incomplete.or(piece.incomplete);
        self.last_vertex = piece.last_vertex.or(self.last_vertex);
        self.total = self.total.or(piece.total);
        self.own_parent = self.own_parent.or(piece.own_parent);
        self.names.extend(piece.names);
        for end in piece.ends {
            self.ends.insert(end);
        }
        for parent in piece.parents {
            self.parents.insert(parent);
        }
    }

    pub fn shapes(&self) -> IdShapes {
        let references = self.ends.iter().chain(&self.parents);
        let mut shapes = IdShapes::of(self.names.iter().chain(references).copied());
        if shapes.has_pointed_ints()
            && shapes.has(IdShape::Whole)
            && self.has_rows_of_both_spellings()
        {
            shapes.keep_points();
        }
        shapes
    }

    /// Whether one row is named `7` and another `7.0`, which shows that those are two things.
    fn has_rows_of_both_spellings(&self) -> bool {
        let pointed = self
            .names
            .iter()
            .filter(|id| id.shape() == IdShape::Pointed);
        let twins: Set<Fingerprint> = pointed.map(|id| id.without_point()).collect();
        self.names.iter().any(|id| twins.contains(id))
    }
}
