//! Reading the whole store, without folding its journal.
//!
//! What the journal says last about each thing hides the tables' row, and all that the journal said
//! before. The journal is read twice, so that its records need not be held in memory: once to find
//! the last change of each, and once to visit those changes.

use super::checksum::{membership, unsealed};
use super::database::Database;
use super::error::Attempt;
use super::journal;
use crate::store::{Membership, Op, Record, Visit, decode};
use crate::value::{Map, Set};
use std::collections::BTreeMap;

/// What the journal lays over the tables.
#[derive(Default)]
struct Overlay {
    /// For each record in the journal, the number of its last change there.
    last_change: Map<u64, usize>,
    /// The records that the journal deletes. The scan of the records takes out those that it puts
    /// again.
    deleted: Set<u64>,
    /// The order of each (container, member), or `None` if that membership has ended.
    links: BTreeMap<(u64, u64), Option<u64>>,
    notes: Map<String, Option<Vec<u8>>>,
}

pub(super) fn scan(database: &Database, with_stored: bool, visit: Visit<'_>) -> Attempt<()> {
    let mut overlay = Overlay::read(database)?;
    overlay.scan_records(database, with_stored, visit)?;
    overlay.scan_memberships(database, visit)?;
    overlay.scan_notes(database, visit)
}

impl Overlay {
    fn read(database: &Database) -> Attempt<Self> {
        let mut overlay = Self::default();
        let mut number = 0;
        journal::each_change(database, usize::MAX, |op| {
            number += 1;
            match op {
                Op::Put(record) => {
                    overlay.last_change.insert(record.id, number);
                }
                Op::Delete(id) => {
                    overlay.last_change.insert(id, number);
                    overlay.deleted.insert(id);
                }
                Op::Link(link) => {
                    overlay
                        .links
                        .insert((link.container, link.member), Some(link.order));
                }
                Op::Unlink(container, member) => {
                    overlay.links.insert((container, member), None);
                }
                Op::Note(key, value) => {
                    overlay.notes.insert(key, value);
                }
            }
            Ok(())
        })?;
        Ok(overlay)
    }

    fn scan_records(
        &mut self,
        database: &Database,
        with_stored: bool,
        visit: Visit<'_>,
    ) -> Attempt<()> {
        let sql = "SELECT id, record FROM elements WHERE ? OR NOT stored";
        database.each_row(sql, [with_stored], |row| {
            let is_hidden = !self.last_change.is_empty()
                && self
                    .last_change
                    .contains_key(&(row.get::<_, i64>(0)? as u64));
            if !is_hidden {
                visit(Op::Put(decode(unsealed(row, 1)?)?))?;
            }
            Ok(())
        })?;
        let mut number = 0;
        journal::each_change(database, usize::MAX, |op| {
            number += 1;
            let Op::Put(Record { id, stored, .. }) = op else {
                return Ok(());
            };
            if self.last_change.get(&id) == Some(&number) {
                self.deleted.remove(&id);
                if with_stored || !stored {
                    visit(op)?;
                }
            }
            Ok(())
        })?;
        Ok(())
    }

    fn scan_memberships(&self, database: &Database, visit: Visit<'_>) -> Attempt<()> {
        let mut visit_link = |link: Membership| {
            if self.deleted.contains(&link.container) || self.deleted.contains(&link.member) {
                Ok(())
            } else {
                visit(Op::Link(link))
            }
        };
        database.each_row("SELECT * FROM members", [], |row| {
            let link = membership(row)?;
            if !self.links.contains_key(&(link.container, link.member)) {
                visit_link(link)?;
            }
            Ok(())
        })?;
        for (&(container, member), &order) in &self.links {
            if let Some(order) = order {
                visit_link(Membership {
                    container,
                    member,
                    order,
                })?;
            }
        }
        Ok(())
    }

    fn scan_notes(self, database: &Database, visit: Visit<'_>) -> Attempt<()> {
        database.each_row("SELECT key, value FROM notes", [], |row| {
            let key: String = row.get(0)?;
            if !self.notes.contains_key(&key) {
                visit(Op::Note(key, Some(unsealed(row, 1)?.into())))?;
            }
            Ok(())
        })?;
        for (key, value) in self.notes {
            if value.is_some() {
                visit(Op::Note(key, value))?;
            }
        }
        Ok(())
    }
}
