//! Finding the columns that give a table its structure: names, ends, containers and direction.
//!
//! A column that the caller has named for a purpose wins over one with the usual title.

use super::sheet::Sheet;
use crate::formats::{Column, Flaw, Reading, Remarks};
use crate::value::is_record_key;

/// The columns that are not attributes.
pub(super) struct Roles {
    pub name: Option<usize>,
    pub ends: Option<[usize; 2]>,
    pub parent: Option<usize>,
    pub directed: Option<usize>,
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
        Ok(Self {
            name: None,
            ends: None,
            parent: None,
            directed: None,
        })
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
        let name = find(Column::Name, "name")
            .filter(is_free)
            .or(sheet.find("id").filter(|id| ends.is_none() && is_free(id)));
        if ends.is_none()
            && sheet.chosen(Column::Name).next().is_none()
            && sheet.find("id").is_some_and(|id| name != Some(id))
        {
            remarks.add(
                "`name` gives the names; if other columns or tables refer to `id`, use \
                 `--name-column id`",
            );
        }
        Ok(Self {
            name,
            ends,
            parent,
            directed: ends.and(sheet.find("directed")),
        })
    }
}
