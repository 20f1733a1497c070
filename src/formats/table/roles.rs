//! Finding the columns that give a table its structure: names, ends, containers and direction.
//!
//! A column that the caller has named for a purpose wins over one with the usual title.

use super::conventions::{Convention, Purpose};
use super::sheet::Sheet;
use crate::formats::agreement::Naming;
use crate::formats::{Column, Flaw, Reading, Remarks};
use crate::value::is_record_key;

/// The columns that are not attributes.
#[derive(Default)]
pub(super) struct Roles {
    /// The names of the vertices.
    pub name: Option<usize>,
    /// The names of the edges.
    pub label: Option<usize>,
    pub ends: Option<[usize; 2]>,
    pub parent: Option<usize>,
    pub directed: Option<usize>,
    /// Where the names come from if they do not repeat, unless the caller or a convention has said where.
    pub usual_name: Option<usize>,
    /// An attribute by which ends and parents may refer to a row too: `id` beside `name`, or the other way round.
    pub alias: Option<usize>,
}

impl Roles {
    /// The columns that name nodes. In a table of edges, a name is a label, or else that of a vertex
    /// on a row with no ends.
    pub fn names_of_nodes(&self) -> Vec<usize> {
        let mut names = match self.ends {
            Some(ends) => Vec::from(ends),
            None => Vec::from_iter(self.name),
        };
        names.extend(self.parent);
        names
    }

    /// Every column of a record is an attribute.
    fn of_records(sheet: &Sheet) -> Reading<Self> {
        if let Some(key) = sheet.header.iter().find(|title| is_record_key(title)) {
            let cause = format!("a record cannot have the key {key:?}");
            return Err(Flaw::on_line(sheet.line, 1, cause).hint(format!(
                "rename the column, as in `Column({key}, As=own{key})`"
            )));
        }
        Ok(Self::default())
    }

    fn of_convention(sheet: &Sheet, convention: &Convention) -> Self {
        Self {
            name: convention.id(),
            label: convention.column(Purpose::Label),
            ends: convention.ends(),
            alias: sheet
                .find("name")
                .filter(|&name| convention.id().is_some_and(|id| id != name)),
            ..Self::default()
        }
    }

    /// The columns that are attributes.
    pub fn attributes(&self, sheet: &Sheet) -> Vec<usize> {
        let structure = [self.name, self.label, self.parent, self.directed];
        let purpose = |column: usize| Some(sheet.convention.as_ref()?.fields[column].purpose);
        let is_attribute = |&column: &usize| match purpose(column) {
            Some(Purpose::Ignored) => false,
            Some(Purpose::KeptId) => true,
            _ => !structure.contains(&Some(column)) && !self.is_end(column),
        };
        (0..sheet.header.len()).filter(is_attribute).collect()
    }

    fn is_end(&self, column: usize) -> bool {
        self.ends.is_some_and(|ends| ends.contains(&column))
    }

    pub fn of(sheet: &Sheet, remarks: &mut Remarks) -> Reading<Self> {
        for (_, title) in &sheet.options.columns {
            if sheet.find(sheet.options.key_of(title)).is_none() {
                sheet.lacks(title, remarks)?;
            }
        }
        if sheet.options.field.is_some() {
            return Self::of_records(sheet);
        }
        if let Some(convention) = &sheet.convention {
            return Ok(Self::of_convention(sheet, convention));
        }
        let find = |purpose, usual: &str| {
            sheet
                .chosen(purpose)
                .find_map(|title| sheet.find(title))
                .or_else(|| sheet.find(usual))
        };
        let ends = [("source", "target"), ("from", "to"), ("src", "dst")]
            .into_iter()
            .find_map(|(from, to)| Some([find(Column::Source, from)?, find(Column::Target, to)?]));
        if ends.is_none()
            && [Column::Source, Column::Target]
                .into_iter()
                .any(|purpose| find(purpose, "").is_some())
        {
            return Err(Flaw::on_line(sheet.line, 1, "an edge has two ends")
                .hint("give both `--source-column` and `--target-column`"));
        }
        let parent = find(Column::Parent, "parent");
        let is_free = |column: &usize| {
            Some(*column) != parent && !ends.is_some_and(|ends| ends.contains(column))
        };
        let id = sheet.find("id").filter(|id| ends.is_none() && is_free(id));
        let row_names =
            Some(0).filter(|first| sheet.has_row_names && ends.is_none() && is_free(first));
        let first_choice = find(Column::Name, "name")
            .filter(is_free)
            .or(id)
            .or(row_names);
        let is_chosen = sheet.has_chosen_names();
        let usual_name = first_choice.filter(|_| ends.is_none() && !is_chosen);
        let (name, alias) = match (usual_name, sheet.options.agreed.naming) {
            (Some(_), Naming::ById) => (id, usual_name),
            (Some(_), Naming::Unnamed) => (None, None),
            (None, _) | (_, Naming::Usual) => (first_choice, id.filter(|_| id != first_choice)),
        };
        if name == usual_name && name.is_some() && alias.is_some() {
            remarks.add(
                "`name` gives the names, and `id` is an attribute; if other columns refer to `id`, use \
                 `--name-column id`",
            );
        }
        Ok(Self {
            name,
            label: ends.and(name),
            ends,
            parent,
            directed: ends.and(sheet.find("directed")),
            usual_name,
            alias,
        })
    }
}
