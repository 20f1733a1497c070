//! Passive storage: the flat form of a metagraph, and the places that it can be kept in.
//!
//! A back end keeps three tables (records, memberships and notes) and knows nothing of rules.

#[cfg(feature = "bolt")]
mod bolt;
mod conninfo;
mod datum;
#[cfg(any(feature = "postgres", feature = "bolt"))]
mod document;
#[cfg(feature = "embedded")]
mod embedded;
mod file_state;
#[cfg(feature = "embedded")]
mod op_pieces;
#[cfg(feature = "postgres")]
mod postgres;
mod record;
mod ron_file;
mod text_form;
mod url;

pub(crate) use datum::Datum;
pub(crate) use record::{
    AgentRecord, Batch, FaultRecord, Fragment, Header, Membership, Op, Record, Remembered, decode,
    encode, ops,
};
pub(crate) use text_form::{from_hex, to_hex};
pub(crate) use url::{connect, without_password};

/// The version of every format. A release reads all versions up to its own. Each version so far only adds to
/// the one before, so a store is migrated by its first write, which gives it this number.
pub(crate) const FORMAT: u32 = 2;

/// A result whose error is only the cause. Whoever knows which store it is about adds that.
pub(crate) type Outcome<T> = Result<T, String>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// A store that does not exist is made.
    Create,
    /// The store must exist already. A file may be read-only.
    Existing,
    /// The store is on a server, and another connection holds it as its writer.
    #[cfg_attr(not(feature = "cluster"), expect(dead_code))]
    Helper,
}

/// A question that a back end answers from an index.
#[derive(Clone, Copy)]
pub(crate) enum Lookup<'a> {
    /// The records with these ids.
    Records(&'a [u64]),
    /// The nodes with these names.
    Named(&'a [Datum]),
    /// The edges with an end at one of these.
    EdgesAt(&'a [u64]),
    /// The edges from the first to the second.
    EdgesBetween(u64, u64),
    /// The memberships in these containers.
    MembersOf(&'a [u64]),
    /// The memberships of these members.
    ContainersOf(&'a [u64]),
    /// The node of this name with all in it: the records, the memberships, and the ends of the
    /// edges among them.
    Hierarchy(&'a Datum),
}

/// One open store. A lock keeps other writers out, but a lock can be lost, so each commit also
/// checks that the store is in the state that its writer last saw.
pub(crate) trait Backend: Send {
    /// Visits every record and membership and note, records first. Those in S come only
    /// `with_stored`.
    fn scan(&mut self, with_stored: bool, visit: &mut dyn FnMut(Op) -> Outcome<()>) -> Outcome<()>;

    fn read(&mut self, lookup: Lookup<'_>) -> Outcome<Fragment>;

    /// The header as of the last write, or `None` for a store that has had none.
    fn header(&mut self) -> Outcome<Option<Header>>;

    /// Applies all of the batch, with its header, or none of it, and returns once that is durable.
    /// Deleting a record deletes its memberships. Fails with [`CHANGED`] unless the store's header
    /// is `expected`.
    fn write(&mut self, batch: &Batch, expected: Header) -> Outcome<()>;

    /// Fails unless this is still the store's writer, and the store's header is `expected`.
    fn confirm(&mut self, expected: Header) -> Outcome<()> {
        check_unchanged(self.header()?, expected)
    }

    /// Whether the failure that has just happened, for this cause, may pass if the same is tried again after
    /// [`recover`](Self::recover).
    fn may_pass(&self, _cause: &str) -> bool {
        false
    }

    /// Gets ready for use again after a failure, such as a lost connection. A store that has gone
    /// is not made anew.
    fn recover(&mut self) -> Outcome<()> {
        Ok(())
    }

    /// Checks what only this back end knows about, such as its indexes.
    fn check(&mut self) -> Outcome<()> {
        Ok(())
    }

    /// Why it must not be called sound, although it opens and all that it has hangs together.
    fn doubt(&self) -> Option<&'static str> {
        None
    }

    /// A way to read all of the store on another thread, while writes go on.
    fn scanner(&mut self) -> Outcome<Scanner>;

    /// Makes it a backup, which is about to be closed and moved elsewhere.
    fn seal(&mut self) -> Outcome<()> {
        Ok(())
    }

    #[cfg(feature = "cluster")]
    fn shared(&mut self) -> Option<&mut dyn Shared> {
        None
    }
}

pub(crate) type Visit<'a> = &'a mut dyn FnMut(Op) -> Outcome<()>;
type Scan = Box<dyn FnOnce(Visit<'_>) -> Outcome<Option<Header>> + Send>;

pub(crate) struct Scanner {
    /// Visits everything, and gives the header.
    pub scan: Scan,
    /// Whether it sees the store as one commit has left it. If not, it sees each thing as it was at some time.
    pub is_isolated: bool,
}

impl Scanner {
    fn isolated(scan: impl FnOnce(Visit<'_>) -> Outcome<Option<Header>> + Send + 'static) -> Self {
        Self {
            scan: Box::new(scan),
            is_isolated: true,
        }
    }
}

/// A store that helpers can read parts of, and prepare parts of a commit for, while its one writer
/// holds it.
#[cfg(feature = "cluster")]
pub(crate) trait Shared {
    /// A text that is the same on two connections just if they reach the same store, after the same
    /// commit.
    fn identity(&mut self) -> Outcome<String>;

    /// Visits the records with these ids, also those in S, and the memberships in them.
    fn scan_range(
        &mut self,
        ids: std::ops::Range<u64>,
        visit: &mut dyn FnMut(Op) -> Outcome<()>,
    ) -> Outcome<()>;

    /// For the writer: makes an empty staging area, or takes it away.
    fn set_staging(&mut self, is_wanted: bool) -> Outcome<()>;

    /// Puts records and memberships in the staging area, where no reader looks. Gives the number of pieces
    /// that they have become.
    fn stage(&mut self, job: u64, batch: &Batch) -> Outcome<u64>;

    /// For the writer: applies the `pieces` that were staged, all or none, as
    /// [`Backend::write`] does.
    fn commit_staged(
        &mut self,
        job: u64,
        pieces: u64,
        header: Header,
        expected: Header,
    ) -> Outcome<()>;
}

/// Fails unless this release reads the format. 0 stands for something that is no store at all.
fn check_format(found: u32) -> Outcome<()> {
    match found {
        0 => Err("it is not a metarete store".into()),
        1..=FORMAT => Ok(()),
        _ => Err(format!(
            "it has format {found}, from a newer release; this one reads up to format {FORMAT}"
        )),
    }
}

pub(crate) fn damaged(cause: impl std::fmt::Display) -> String {
    format!("it is damaged: {cause}")
}

pub(crate) const IN_USE: &str = "it is in use by another writer";
const CHANGED: &str = "another writer has changed it";
const NO_STORE: &str = "there is no store there";
const READ_ONLY: &str = "it is read-only";
const GONE: &str = "it has been removed or replaced";

fn check_unchanged(found: Option<Header>, expected: Header) -> Outcome<()> {
    if found.unwrap_or_default() == expected {
        Ok(())
    } else {
        Err(CHANGED.into())
    }
}

/// Answers [`Lookup::Hierarchy`] by a breadth-first search, for back ends where a lookup is cheap
/// or that have nothing better.
fn hierarchy_by_levels(backend: &mut dyn Backend, name: &Datum) -> Outcome<Fragment> {
    let mut found = backend.read(Lookup::Named(std::slice::from_ref(name)))?;
    let mut level: Vec<u64> = found.records.iter().map(|record| record.id).collect();
    let mut seen: crate::value::Set<u64> = level.iter().copied().collect();
    let mut inside = Vec::new();
    while !level.is_empty() {
        let memberships = backend.read(Lookup::MembersOf(&level))?.memberships;
        level = memberships
            .iter()
            .map(|link| link.member)
            .filter(|&member| seen.insert(member))
            .collect();
        inside.extend(&level);
        found.memberships.extend(memberships);
    }
    found
        .records
        .extend(backend.read(Lookup::Records(&inside))?.records);
    let ends: Vec<u64> = found
        .records
        .iter()
        .filter_map(|record| record.ends)
        .flatten()
        .filter(|&end| seen.insert(end))
        .collect();
    found
        .records
        .extend(backend.read(Lookup::Records(&ends))?.records);
    Ok(found)
}
