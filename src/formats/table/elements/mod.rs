//! A table as elements: one vertex or edge for each row.

#[cfg(feature = "cluster")]
mod edges;

#[cfg(feature = "cluster")]
pub(crate) use edges::{Cell, EdgeRow};

use super::roles::Roles;
use super::sheet::{Row, Sheet};
use super::types::{self, Type};
use crate::formats::{Flaw, Format, Import, Reading, Remarks, plain_int};
use crate::syntax::{ElementReader, Expected, Heading, Keyword, Passage, Role, Span};

/// A table that has been checked, and whose columns have their roles and types.
pub(in crate::formats) struct TableReader {
    sheet: Sheet,
    roles: Roles,
    types: Vec<Type>,
    /// The type that all names of nodes share.
    node_type: Type,
    /// The columns that are attributes.
    attributes: Vec<usize>,
    /// The column `type`, in which Gephi says whether an edge is directed.
    kind_of_edge: Option<usize>,
    rows: usize,
}

/// What a row is.
enum Shape {
    /// With the columns of its ends.
    Edge([usize; 2]),
    Vertex,
    LacksAnEnd,
}

/// The column, if there is one and its cell is not empty.
#[inline]
fn filled(row: &Row<'_>, column: Option<usize>) -> Option<usize> {
    column.filter(|&column| !row.cells[column].is_empty())
}

#[inline]
fn shape(roles: &Roles, row: &Row<'_>) -> Shape {
    let Some(ends) = roles.ends else {
        return Shape::Vertex;
    };
    match ends.map(|end| row.cells[end].is_empty()) {
        [false, false] => Shape::Edge(ends),
        [true, true] if filled(row, roles.name).is_some() => Shape::Vertex,
        _ => Shape::LacksAnEnd,
    }
}

/// What the rows of a piece show beside the types of their cells.
#[derive(Default)]
pub(super) struct Survey {
    rows: usize,
    /// The byte of the first edge that lacks an end.
    incomplete: Option<usize>,
    /// The byte of the last vertex, and whether its name is "total".
    last_vertex: Option<(usize, bool)>,
}

impl Survey {
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[cfg(feature = "cluster")]
    pub fn has_only_edges(&self) -> bool {
        self.incomplete.is_none() && self.last_vertex.is_none()
    }

    #[inline]
    pub fn add(&mut self, roles: &Roles, row: &Row<'_>) {
        self.rows += 1;
        match shape(roles, row) {
            Shape::Edge(_) => {}
            Shape::LacksAnEnd => self.incomplete = self.incomplete.or(Some(row.bytes.start)),
            Shape::Vertex => {
                let is_total = roles
                    .name
                    .is_some_and(|name| row.cells[name].eq_ignore_ascii_case("total"));
                self.last_vertex = Some((row.bytes.start, is_total));
            }
        }
    }
}

impl TableReader {
    /// Finds the role and the type of each column, which takes one pass over the rows.
    pub fn new(
        text: &str,
        format: Format,
        options: &Import,
        remarks: &mut Remarks,
    ) -> Reading<Self> {
        let sheet = Sheet::open(text, format, options, remarks)?;
        let roles = Roles::of(&sheet, remarks)?;
        let names = roles.names_of_nodes();
        let survey = |survey: &mut Survey, row: &Row<'_>| survey.add(&roles, row);
        let (types, surveys) = types::infer(&sheet, text, &names, survey, remarks)?;
        if let Some(byte) = surveys.iter().find_map(|survey| survey.incomplete) {
            return Err(
                Flaw::at(byte, "this edge lacks an end").hint("fill in both ends, or drop the row")
            );
        }
        if let Some((byte, true)) = surveys.iter().rev().find_map(|survey| survey.last_vertex) {
            let line = sheet.line_of(text, byte);
            remarks.add(format!(
                "line {line} looks like a total, but is read as a vertex"
            ));
        }
        let rows = surveys.iter().map(Survey::rows).sum();
        Ok(Self::with_types(sheet, roles, types, rows))
    }

    pub(super) fn with_types(
        sheet: Sheet,
        mut roles: Roles,
        mut types: Vec<Type>,
        rows: usize,
    ) -> Self {
        let names = roles.names_of_nodes();
        roles.directed = roles.directed.filter(|&column| types[column] == Type::Bool);
        let node_type = names.first().map_or(Type::Text, |&column| types[column]);
        if let Some(column) = roles
            .name
            .filter(|&column| !matches!(types[column], Type::Int(_)))
        {
            types[column] = Type::Text;
        }
        let is_attribute = |column: &usize| {
            !names.contains(column) && ![roles.name, roles.directed].contains(&Some(*column))
        };
        let has_no_direction = roles.ends.is_some() && roles.directed.is_none();
        Self {
            attributes: (0..sheet.header.len()).filter(is_attribute).collect(),
            kind_of_edge: sheet.find("type").filter(|_| has_no_direction),
            rows,
            sheet,
            roles,
            types,
            node_type,
        }
    }

    #[inline]
    fn is_directed(&self, row: &Row<'_>) -> bool {
        let says = |column: Option<usize>, word: &str| {
            column.is_some_and(|column| row.cells[column].eq_ignore_ascii_case(word))
        };
        !(self.sheet.options.undirected
            || says(self.roles.directed, "false")
            || says(self.kind_of_edge, "undirected"))
    }

    /// `keys` has the constant for each of the columns of attributes.
    #[inline]
    fn add_row(&self, row: &Row<'_>, span: Span, keys: &[u32], passage: &mut Passage) {
        let add = |passage: &mut Passage, role: Role, column: usize, kind: Type| {
            let cell = &row.cells[column];
            let is_node = matches!(role, Role::From | Role::To)
                || (role == Role::Name && self.roles.ends.is_none());
            let value = match kind.scalar(cell) {
                Some(scalar) => passage.scalar(scalar),
                None if is_node => passage.rare_text(cell),
                None => passage.text(cell),
            };
            passage.add_field(role, value, span);
        };
        let mut heading = Heading {
            head: Keyword::Metavertex,
            directed: true,
            is_parallel: false,
            span,
        };
        let container = filled(row, self.roles.parent).map(|parent| {
            let opening = passage.open();
            add(passage, Role::Name, parent, self.node_type);
            (opening, heading)
        });
        let opening = passage.open();
        let name = filled(row, self.roles.name);
        if let Shape::Edge([from, to]) = shape(&self.roles, row) {
            heading.head = Keyword::Edge;
            heading.directed = self.is_directed(row);
            heading.is_parallel = true;
            if let Some(name) = name {
                add(passage, Role::Name, name, self.types[name]);
            }
            add(passage, Role::From, from, self.node_type);
            add(passage, Role::To, to, self.node_type);
        } else {
            heading.head = Keyword::Vertex;
            if let Some(name) = name {
                let is_number =
                    self.node_type != Type::Text && plain_int(&row.cells[name]).is_some();
                add(
                    passage,
                    Role::Name,
                    name,
                    if is_number {
                        self.node_type
                    } else {
                        Type::Text
                    },
                );
            }
        }
        for (&column, &key) in self.attributes.iter().zip(keys) {
            if !row.cells[column].is_empty() {
                add(passage, Role::Attribute(key), column, self.types[column]);
            }
        }
        passage.close(opening, heading);
        if let Some((opening, heading)) = container {
            passage.close(opening, heading);
        }
    }
}

impl ElementReader for TableReader {
    fn pieces(&self) -> usize {
        self.sheet.pieces()
    }

    fn read(&self, text: &str, piece: usize, base: usize, passage: &mut Passage) {
        let key = |&column: &usize| passage.key(&self.sheet.header[column]);
        let keys: Vec<u32> = self.attributes.iter().map(key).collect();
        let read = self
            .sheet
            .each_row(text, piece, &mut Remarks::default(), |row| {
                let span = Span::new(base + row.bytes.start, base + row.bytes.end);
                self.add_row(row, span, &keys, passage);
            });
        assert!(read.is_ok(), "every row has been read once already");
    }

    fn expected(&self) -> Expected {
        let is_named_by_text = self.roles.name.is_some() && self.node_type == Type::Text;
        match self.roles.ends {
            Some(_) => Expected {
                edges: self.rows,
                texts: 0,
            },
            None => Expected {
                edges: 0,
                texts: if is_named_by_text { self.rows } else { 0 },
            },
        }
    }
}
