//! A table as elements: one vertex or edge for each row.

#[cfg(feature = "cluster")]
mod edges;

#[cfg(feature = "cluster")]
pub(crate) use edges::{Cell, EdgeRow};

use super::roles::Roles;
use super::sheet::{Row, Sheet};
use super::types::{self, Type};
use crate::formats::{Flaw, Format, Import, Reading, Remarks, plain_int};
use crate::syntax::{
    ElementReader, Expected, Heading, Keyword, Local, Opening, Passage, Role, Span,
};
use crate::value::{FIELD, INDEX, Scalar, Set, Value};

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
    /// For each piece, the number of rows before it. Only records need it, for their `_index`.
    rows_before: Vec<usize>,
    /// Whether the options give names a prefix or a type.
    has_own_names: bool,
    /// If the options name a container: the vertices that the table puts in another.
    nested: Set<Value>,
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
        let mut reader = Self::with_types(sheet, roles, types, rows);
        reader.rows_before = (surveys.iter())
            .scan(0, |before, survey| {
                Some(std::mem::replace(before, *before + survey.rows))
            })
            .collect();
        if options.container.is_some() && reader.roles.parent.is_some() {
            reader.nested = reader.find_nested(text)?;
        }
        Ok(reader)
    }

    pub(super) fn with_types(
        sheet: Sheet,
        mut roles: Roles,
        mut types: Vec<Type>,
        rows: usize,
    ) -> Self {
        let names = roles.names_of_nodes();
        roles.directed = roles.directed.filter(|&column| types[column] == Type::Bool);
        let is_declared = |column: &usize| matches!(types[*column], Type::Declared(_));
        let has_own_names =
            sheet.options.prefix.is_some() || names.iter().chain(&roles.name).any(is_declared);
        let inferred = names.iter().find(|column| !is_declared(column));
        let node_type = inferred.map_or(Type::Text, |&column| types[column]);
        if let Some(column) = roles
            .name
            .filter(|&column| !matches!(types[column], Type::Int(_) | Type::Declared(_)))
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
            rows_before: Vec::new(),
            has_own_names,
            nested: Set::default(),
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

    /// The value of a cell, whose column has this type.
    #[inline(always)]
    fn value(&self, row: &Row<'_>, column: usize, kind: Type, passage: &mut Passage) -> Local {
        let cell = &row.cells[column];
        match (kind.scalar(cell), kind) {
            (Some(scalar), _) => passage.scalar(scalar),
            (None, Type::Declared(_)) => local(&kind.value(&self.sheet, column, cell), passage),
            (None, _) => passage.text(cell),
        }
    }

    /// The name of the node in a cell. In a table of edges, a vertex is named by the column of labels.
    #[inline(always)]
    fn node(&self, row: &Row<'_>, column: usize, passage: &mut Passage) -> Local {
        let cell = &row.cells[column];
        if self.has_own_names {
            return local(&self.own_name(column, cell), passage);
        }
        match plain_int(cell).filter(|_| self.node_type != Type::Text) {
            Some(int) => passage.scalar(Scalar::Int(int)),
            None => passage.rare_text(cell),
        }
    }

    /// The same, where the options have a say in it. A column's own prefix wins over the table's.
    fn own_name(&self, column: usize, cell: &str) -> Value {
        let kind = self.types[column];
        let has_prefix = (self.sheet.declared(column)).is_some_and(|own| own.prefix.is_some());
        let name = match (kind, plain_int(cell)) {
            (Type::Declared(_), _) => kind.value(&self.sheet, column, cell),
            (_, Some(int)) if self.node_type != Type::Text => int.into(),
            _ => cell.into(),
        };
        match self.sheet.options.prefix.as_ref().filter(|_| !has_prefix) {
            Some(prefix) => format!("{prefix}{name}").into(),
            None => name,
        }
    }

    /// The names of the vertices that some row puts in a parent.
    fn find_nested(&self, text: &str) -> Reading<Set<Value>> {
        let mut nested = Set::default();
        for piece in 0..self.sheet.pieces() {
            self.sheet
                .each_row(text, piece, &mut Remarks::default(), |row| {
                    if let (Shape::Vertex, Some(name), Some(_)) = (
                        shape(&self.roles, row),
                        filled(row, self.roles.name),
                        filled(row, self.roles.parent),
                    ) {
                        nested.insert(self.own_name(name, &row.cells[name]));
                    }
                })?;
        }
        Ok(nested)
    }

    /// The container that the options give, if what the row writes is in no other.
    #[inline]
    fn container_of(&self, row: &Row<'_>) -> Option<&Value> {
        let container = self.sheet.options.container.as_ref()?;
        let is_vertex = matches!(shape(&self.roles, row), Shape::Vertex);
        let own = filled(row, self.roles.name).filter(|_| is_vertex);
        let outermost = filled(row, self.roles.parent).or(own);
        let name = outermost.map(|column| self.own_name(column, &row.cells[column]));
        let stays_out = name.is_some_and(|name| name == *container || self.nested.contains(&name));
        Some(container).filter(|_| !stays_out)
    }

    /// `keys` has the constant for each of the columns of attributes. `extra` are attributes that no
    /// column has.
    #[inline]
    fn add_row(
        &self,
        row: &Row<'_>,
        span: Span,
        keys: &[u32],
        extra: &[(u32, Local)],
        passage: &mut Passage,
    ) {
        let add_node = |passage: &mut Passage, role: Role, column: usize| {
            let name = self.node(row, column, passage);
            passage.add_field(role, name, span);
        };
        let add = |passage: &mut Passage, role: Role, column: usize, kind: Type| {
            let value = self.value(row, column, kind, passage);
            passage.add_field(role, value, span);
        };
        let mut heading = metavertex(span);
        let outer = self
            .container_of(row)
            .map(|name| open_container(name, span, passage));
        let container = filled(row, self.roles.parent).map(|parent| {
            let opening = passage.open();
            add_node(passage, Role::Name, parent);
            opening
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
            add_node(passage, Role::From, from);
            add_node(passage, Role::To, to);
        } else {
            heading.head = Keyword::Vertex;
            if let Some(name) = name {
                add_node(passage, Role::Name, name);
            }
        }
        for &(key, value) in extra {
            passage.add_field(Role::Attribute(key), value, span);
        }
        for (&column, &key) in self.attributes.iter().zip(keys) {
            if !row.cells[column].is_empty() {
                add(passage, Role::Attribute(key), column, self.types[column]);
            }
        }
        passage.close(opening, heading);
        for opening in container.into_iter().chain(outer) {
            passage.close(opening, metavertex(span));
        }
    }
}

fn metavertex(span: Span) -> Heading {
    Heading {
        head: Keyword::Metavertex,
        directed: true,
        is_parallel: false,
        span,
    }
}

fn open_container(name: &Value, span: Span, passage: &mut Passage) -> Opening {
    let opening = passage.open();
    let name = local(name, passage);
    passage.add_field(Role::Name, name, span);
    opening
}

/// `value` is text or a scalar.
fn local(value: &Value, passage: &mut Passage) -> Local {
    match value.scalar() {
        Some(scalar) => passage.scalar(scalar),
        None => passage.text(value.as_text().expect("a cell is text or a scalar")),
    }
}

impl ElementReader for TableReader {
    fn pieces(&self) -> usize {
        self.sheet.pieces()
    }

    fn read(&self, text: &str, piece: usize, base: usize, passage: &mut Passage) {
        if let (0, Some(name)) = (piece, &self.sheet.options.container) {
            // A table with no rows makes its container too.
            let span = Span::new(base, base);
            let opening = open_container(name, span, passage);
            passage.close(opening, metavertex(span));
        }
        let key = |&column: &usize| passage.key(&self.sheet.header[column]);
        let keys: Vec<u32> = self.attributes.iter().map(key).collect();
        let as_records = self.sheet.options.field.as_ref().map(|field| {
            let field = (passage.key(FIELD), passage.text(field));
            (field, passage.key(INDEX))
        });
        let mut index = as_records.map_or(0, |_| self.rows_before[piece] as i64);
        let read = self
            .sheet
            .each_row(text, piece, &mut Remarks::default(), |row| {
                let span = Span::new(base + row.bytes.start, base + row.bytes.end);
                let Some((field, index_key)) = as_records else {
                    return self.add_row(row, span, &keys, &[], passage);
                };
                let place = (index_key, passage.scalar(Scalar::Int(index)));
                self.add_row(row, span, &keys, &[field, place], passage);
                index += 1;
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
