//! `ron:PATH`: a document of flat tables, one row a line. It is held in memory, and each commit
//! replaces the file.

use super::file_state::{FileState, is_read_only};
use super::text_form::{from_hex, kind_name, kind_of, to_hex};
use super::{Access, NO_STORE, READ_ONLY, Scanner, Visit};
use super::{
    Backend, Batch, Datum, FORMAT, Fragment, Header, IN_USE, Lookup, Membership, Op, Outcome,
    Record,
};
use super::{GONE, check_format, check_unchanged, damaged, decode, encode};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{Read, Write};
use std::ops::Deref;
use std::path::{Path, PathBuf};

/// The first line names the format, so that it can be told before anything else is trusted.
const FIRST_LINE: &str = "// metarete store, format ";

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A record as the file has it. A value is `.mg` text, since RON does not read back lists that nest
/// deeply.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ElementRow {
    id: u64,
    kind: String,
    #[serde(skip_serializing_if = "is_default")]
    stored: bool,
    #[serde(skip_serializing_if = "is_default")]
    term: bool,
    #[serde(skip_serializing_if = "is_default")]
    name: String,
    #[serde(skip_serializing_if = "is_default")]
    ends: Vec<u64>,
    #[serde(skip_serializing_if = "is_default")]
    directed: bool,
    #[serde(skip_serializing_if = "is_default")]
    key: String,
    #[serde(skip_serializing_if = "is_default")]
    attributes: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "is_default")]
    extra: String,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    header: Header,
    elements: Vec<ElementRow>,
    members: Vec<Membership>,
    notes: Vec<(String, String)>,
}

impl ElementRow {
    fn of(record: &Record) -> Self {
        let text = |datum: &Option<Datum>| datum.as_ref().map(Datum::to_text).unwrap_or_default();
        Self {
            id: record.id,
            kind: kind_name(record.kind),
            stored: record.stored,
            term: record.term,
            name: text(&record.name),
            ends: record.ends.map(Vec::from).unwrap_or_default(),
            directed: record.directed,
            key: text(&record.key),
            attributes: record
                .attributes
                .iter()
                .map(|(key, value)| (key.to_string(), value.to_text()))
                .collect(),
            extra: record
                .extra
                .as_ref()
                .map(|extra| to_hex(&encode(extra)))
                .unwrap_or_default(),
        }
    }

    fn record(self) -> Outcome<Record> {
        let datum = |text: &str| {
            (!text.is_empty())
                .then(|| Datum::from_text(text))
                .transpose()
        };
        Ok(Record {
            id: self.id,
            kind: kind_of(&self.kind)?,
            stored: self.stored,
            term: self.term,
            name: datum(&self.name)?,
            ends: self.ends.try_into().ok(),
            directed: self.directed,
            key: datum(&self.key)?,
            attributes: self
                .attributes
                .iter()
                .map(|(key, value)| Ok((key.into(), Datum::from_text(value)?)))
                .collect::<Outcome<_>>()?,
            extra: (!self.extra.is_empty())
                .then(|| decode(&from_hex(&self.extra)?))
                .transpose()?,
        })
    }
}

/// The store's contents, with the indexes that lookups need.
#[derive(Clone, Default)]
struct Tables {
    header: Option<Header>,
    records: BTreeMap<u64, Record>,
    memberships: BTreeMap<(u64, u64), u64>,
    notes: BTreeMap<String, Vec<u8>>,
    names: BTreeMap<String, u64>,
    /// Each membership as (member, container), to find the containers of a member.
    upward: BTreeSet<(u64, u64)>,
    /// Each end of an edge as (end, edge), to find the edges at an element.
    incident: BTreeSet<(u64, u64)>,
}

/// The second halves of the pairs that start with `first`.
fn with_first(pairs: &BTreeSet<(u64, u64)>, first: u64) -> impl Iterator<Item = u64> + '_ {
    pairs
        .range((first, 0)..=(first, u64::MAX))
        .map(|&(_, second)| second)
}

impl Tables {
    fn parse(text: &str) -> Outcome<Self> {
        let mut tables = Self::default();
        if text.is_empty() {
            return Ok(tables);
        }
        let format = text
            .lines()
            .next()
            .and_then(|line| line.strip_prefix(FIRST_LINE)?.trim().parse().ok());
        check_format(format.unwrap_or(0))?;
        let document: Document = ron::from_str(text).map_err(damaged)?;
        tables.header = Some(document.header).filter(|header| *header != Header::default());
        for row in document.elements {
            if tables.records.contains_key(&row.id) {
                return Err(damaged(format_args!("two elements have the id {}", row.id)));
            }
            tables.put(row.id, Some(row.record()?));
        }
        for link in document.members {
            tables.link((link.container, link.member), Some(link.order));
        }
        tables.notes = document
            .notes
            .into_iter()
            .map(|(key, value)| Ok((key, from_hex(&value)?)))
            .collect::<Outcome<_>>()?;
        Ok(tables)
    }

    fn text(&self) -> Outcome<String> {
        let document = Document {
            header: self.header.unwrap_or_default(),
            elements: self.records.values().map(ElementRow::of).collect(),
            members: self.links(self.memberships.keys().copied()),
            notes: self
                .notes
                .iter()
                .map(|(key, value)| (key.clone(), to_hex(value)))
                .collect(),
        };
        let layout = ron::ser::PrettyConfig::new()
            .depth_limit(2)
            .indentor("  ")
            .new_line("\n");
        Ok(format!(
            "{FIRST_LINE}{FORMAT}\n{}\n",
            ron::ser::to_string_pretty(&document, layout).map_err(|error| error.to_string())?
        ))
    }

    fn scan(&self, with_stored: bool, visit: Visit<'_>) -> Outcome<()> {
        let records = self
            .records
            .values()
            .filter(|record| with_stored || !record.stored)
            .cloned()
            .map(Op::Put);
        let links = self
            .links(self.memberships.keys().copied())
            .into_iter()
            .map(Op::Link);
        records
            .chain(links)
            .chain(
                self.notes
                    .iter()
                    .map(|(key, value)| Op::Note(key.clone(), Some(value.clone()))),
            )
            .try_for_each(visit)
    }

    fn links(&self, pairs: impl Iterator<Item = (u64, u64)>) -> Vec<Membership> {
        pairs
            .map(|(container, member)| Membership {
                container,
                member,
                order: self.memberships[&(container, member)],
            })
            .collect()
    }

    fn members_of(&self, id: u64) -> impl Iterator<Item = (u64, u64)> + '_ {
        self.memberships
            .range((id, 0)..=(id, u64::MAX))
            .map(|(&pair, _)| pair)
    }

    fn containers_of(&self, id: u64) -> impl Iterator<Item = (u64, u64)> + '_ {
        with_first(&self.upward, id).map(move |container| (container, id))
    }

    /// Sets a record, or with `None` deletes it and its memberships.
    fn put(&mut self, id: u64, record: Option<Record>) {
        if let Some(old) = self.records.remove(&id) {
            let name = old
                .node_name()
                .map(Datum::to_text)
                .filter(|name| self.names.get(name) == Some(&id));
            if let Some(name) = name {
                self.names.remove(&name);
            }
            for end in old.ends.into_iter().flatten() {
                self.incident.remove(&(end, id));
            }
        }
        let Some(record) = record else {
            let pairs: Vec<_> = self.members_of(id).chain(self.containers_of(id)).collect();
            for pair in pairs {
                self.link(pair, None);
            }
            return;
        };
        if let Some(name) = record.node_name() {
            self.names.insert(name.to_text(), id);
        }
        self.incident
            .extend(record.ends.into_iter().flatten().map(|end| (end, id)));
        self.records.insert(id, record);
    }

    /// Sets the order of a membership, or with `None` ends it.
    fn link(&mut self, (container, member): (u64, u64), order: Option<u64>) {
        if let Some(order) = order {
            self.memberships.insert((container, member), order);
            self.upward.insert((member, container));
        } else {
            self.memberships.remove(&(container, member));
            self.upward.remove(&(member, container));
        }
    }
}

/// A file that no other writer can lock while this value lives.
struct LockedFile(File);

impl LockedFile {
    fn new(file: File) -> std::io::Result<Self> {
        file.try_lock()?;
        Ok(Self(file))
    }
}

impl Deref for LockedFile {
    type Target = File;

    fn deref(&self) -> &File {
        &self.0
    }
}

impl Drop for LockedFile {
    /// Closing is not enough. A child that another thread is starting shares the lock until it runs
    /// its program.
    fn drop(&mut self) {
        drop(self.0.unlock());
    }
}

pub(super) struct RonFile {
    path: PathBuf,
    file: LockedFile,
    /// The file as it was last read or written.
    state: FileState,
    tables: Tables,
}

fn read_tables(mut file: &File) -> Outcome<Tables> {
    let mut bytes = Vec::new();
    std::io::Seek::rewind(&mut file)
        .and_then(|()| file.read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    match String::from_utf8(bytes) {
        Ok(text) => Tables::parse(&text),
        Err(error) if error.as_bytes().starts_with(FIRST_LINE.as_bytes()) => Err(damaged(error)),
        Err(_) => check_format(0).map(|()| Tables::default()),
    }
}

impl RonFile {
    pub fn open(path: &Path, access: Access) -> Outcome<Self> {
        let mut options = File::options();
        options.read(true);
        if !is_read_only(path) {
            let mut store = Self::lock(path, options.write(true).create(true).truncate(false))?;
            // A new store gets its first lines at once, so that it can be told from a file that was emptied.
            if access == Access::Create && store.state.is_empty() {
                store
                    .replace(&store.tables.text()?)
                    .map_err(|error| error.to_string())?;
            }
            return Ok(store);
        }
        if access == Access::Create {
            return Err(READ_ONLY.into());
        }
        Self::lock(path, &options)
    }

    fn lock(path: &Path, options: &std::fs::OpenOptions) -> Outcome<Self> {
        let file = options.open(path).map_err(|error| error.to_string())?;
        let file = LockedFile::new(file).map_err(|_| IN_USE)?;
        // The writer may have replaced the file, and let go of this one, in between. If so, the
        // path is not locked by us.
        let state = FileState::of(&file.metadata().map_err(|error| error.to_string())?);
        state
            .check_untouched(FileState::at(path))
            .map_err(|_| IN_USE)?;
        let path = path.canonicalize().map_err(|error| error.to_string())?;
        Ok(Self {
            path,
            tables: read_tables(&file)?,
            file,
            state,
        })
    }

    /// Writes the text to the draft and gives it the store's name. It is locked first, so that the
    /// name is never free.
    fn publish(&self, file: File, draft: &Path, text: &str) -> std::io::Result<LockedFile> {
        let file = LockedFile::new(file)?;
        file.set_permissions(self.file.metadata()?.permissions())?;
        (&*file).write_all(text.as_bytes())?;
        file.sync_all()?;
        self.state
            .check_untouched(FileState::at(&self.path))
            .map_err(std::io::Error::other)?;
        std::fs::rename(draft, &self.path)?;
        Ok(file)
    }

    /// Replaces the file atomically: it writes a draft, renames it, and syncs the folder.
    fn replace(&mut self, text: &str) -> std::io::Result<()> {
        let folder = self.path.parent().unwrap_or(Path::new("."));
        // The draft has a fixed name, so that a killed writer leaves at most one behind.
        let draft = folder.join(format!(
            ".{}.draft",
            self.path.file_name().unwrap_or_default().display()
        ));
        drop(std::fs::remove_file(&draft));
        let file = File::create_new(&draft)?;
        let file = self
            .publish(file, &draft, text)
            .inspect_err(|_| drop(std::fs::remove_file(&draft)))?;
        self.state = FileState::of(&file.metadata()?);
        self.file = file;
        if cfg!(unix) {
            File::open(folder)?.sync_all()
        } else {
            Ok(())
        }
    }
}

impl Backend for RonFile {
    fn scan(&mut self, with_stored: bool, visit: &mut dyn FnMut(Op) -> Outcome<()>) -> Outcome<()> {
        self.tables.scan(with_stored, visit)
    }

    fn doubt(&self) -> Option<&'static str> {
        self.state.is_empty().then_some(NO_STORE)
    }

    fn scanner(&mut self) -> Outcome<Scanner> {
        let tables = self.tables.clone();
        Ok(Scanner::isolated(move |visit| {
            tables.scan(true, visit).map(|()| tables.header)
        }))
    }

    fn read(&mut self, lookup: Lookup<'_>) -> Outcome<Fragment> {
        let tables = &self.tables;
        let records = |ids: Vec<u64>| Fragment {
            records: ids
                .iter()
                .filter_map(|id| tables.records.get(id))
                .cloned()
                .collect(),
            ..Fragment::default()
        };
        let links = |memberships| Fragment {
            memberships,
            ..Fragment::default()
        };
        Ok(match lookup {
            Lookup::Records(ids) => records(ids.into()),
            Lookup::Named(names) => records(
                names
                    .iter()
                    .filter_map(|name| tables.names.get(&name.to_text()))
                    .copied()
                    .collect(),
            ),
            Lookup::EdgesAt(ids) => records(
                ids.iter()
                    .flat_map(|&id| with_first(&tables.incident, id))
                    .collect(),
            ),
            Lookup::EdgesBetween(from, to) => records(
                with_first(&tables.incident, from)
                    .filter(|id| tables.records[id].ends == Some([from, to]))
                    .collect(),
            ),
            Lookup::MembersOf(ids) => {
                links(tables.links(ids.iter().flat_map(|&id| tables.members_of(id))))
            }
            Lookup::ContainersOf(ids) => {
                links(tables.links(ids.iter().flat_map(|&id| tables.containers_of(id))))
            }
            Lookup::Hierarchy(name) => return super::hierarchy_by_levels(self, name),
        })
    }

    fn header(&mut self) -> Outcome<Option<Header>> {
        Ok(self.tables.header)
    }

    fn confirm(&mut self, expected: Header) -> Outcome<()> {
        self.state.check_untouched(FileState::at(&self.path))?;
        check_unchanged(self.tables.header, expected)
    }

    fn write(&mut self, batch: &Batch, expected: Header) -> Outcome<()> {
        self.confirm(expected)?;
        // The file is replaced and not written, so the system would not object.
        if is_read_only(&self.path) {
            return Err(READ_ONLY.into());
        }
        let changes = batch.changes()?;
        let tables = &mut self.tables;
        tables.header = Some(batch.header);
        for (pair, order) in changes.memberships {
            tables.link(pair, order);
        }
        for (id, record) in changes.records {
            tables.put(id, record);
        }
        for (key, value) in changes.notes {
            match value {
                Some(value) => tables.notes.insert(key, value),
                None => tables.notes.remove(&key),
            };
        }
        let text = tables.text()?;
        self.replace(&text).map_err(|error| error.to_string())
    }

    fn recover(&mut self) -> Outcome<()> {
        let now = FileState::at(&self.path);
        // An empty file would be taken for a new store.
        if now == FileState::default() || (now.is_empty() && !self.state.is_empty()) {
            return Err(GONE.into());
        }
        if self.state.check_same_file(now).is_ok() {
            self.tables = read_tables(&self.file)?;
            self.state = now;
        } else {
            *self = Self::lock(&self.path, File::options().read(true).write(true))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_closed_store_is_free_although_a_child_has_inherited_its_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store");
        let store = RonFile::open(&path, Access::Create).unwrap();
        let inherited = store.file.try_clone().unwrap();
        assert_eq!(
            RonFile::open(&path, Access::Create).err().as_deref(),
            Some(IN_USE)
        );
        drop(store);
        assert_eq!(RonFile::open(&path, Access::Create).err(), None);
        drop(inherited);
    }
}
