//! A store that is open without a workspace.

use super::snapshot::Snapshot;
use super::update::Update;
use crate::engine::Engine;
use crate::graph::Graph;
use crate::persist::direct::{self, Data};
use crate::persist::{Builder, DirectStore, Entry, Summary};
use crate::report::Error;
use crate::store::{Access, Fragment};
use crate::syntax::Diagnostic;
use crate::value::{Heap, Value};

/// A store, open for direct work. While it is open, no one else can write to it.
///
/// Edits are durable when they return. No rule sees them until a workspace opens the store, and
/// agents can be changed only there.
///
/// ```
/// use metarete::{Element, Store};
///
/// # let folder = tempfile::tempdir()?;
/// # let url = format!("ron:{}", folder.path().join("plant.ron").display());
/// let mut store = Store::open(&url)?;
/// store.insert(Element::metavertex().named("line1").with(Element::vertex().named("s1").set("temp", 71)))?;
/// store.update(Element::vertex().named("s1").set("temp", 96), &[])?;
/// assert_eq!(store.read_hierarchy("line1")?.attribute("s1", "temp"), Some(96.into()));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Store {
    direct: DirectStore,
    /// An empty engine, to be forked for building data: that is cheaper than making a new one.
    scratch: Engine,
}

impl std::fmt::Debug for Store {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Store")
            .field(&self.direct.connection().name())
            .finish()
    }
}

impl Store {
    /// Opens the store at a URL: a path, `ron:PATH`, `postgres://…` or `bolt://…`. One that does
    /// not exist is made.
    ///
    /// # Errors
    /// [`Error::Store`] if it cannot be reached, is in use, is not a store, or is from a newer
    /// release.
    pub fn open(url: &str) -> Result<Self, Error> {
        Self::connect(url, Access::Create)
    }

    /// Like [`open`](Self::open), but a store that does not exist is an error, and a read-only file can be read.
    ///
    /// # Errors
    /// [`Error::Store`].
    pub fn open_existing(url: &str) -> Result<Self, Error> {
        Self::connect(url, Access::Existing)
    }

    pub(crate) fn connect(url: &str, access: Access) -> Result<Self, Error> {
        Ok(Self {
            direct: DirectStore::open(url, access)?,
            scratch: Engine::default(),
        })
    }

    pub(crate) fn direct(&self) -> &DirectStore {
        &self.direct
    }

    #[cfg(feature = "cluster")]
    pub(crate) fn direct_mut(&mut self) -> &mut DirectStore {
        &mut self.direct
    }

    /// Why [`verify`](Self::verify) would fail although the store can be used, as a file can that was copied while in use.
    pub fn warning(&self) -> Option<Diagnostic> {
        self.direct.connection().warning()
    }

    /// The named nodes, by name. This reads the whole store.
    ///
    /// # Errors
    /// [`Error::Store`].
    pub fn list(&mut self) -> Result<Vec<Entry>, Error> {
        self.direct.list()
    }

    fn snapshot(&self, mut fragment: Fragment) -> Result<Snapshot, Error> {
        let mut graph = Graph::default();
        let mut heap = Heap::default();
        fragment.records.sort_by_key(|record| record.id);
        let built = Builder::new(&mut graph, &mut heap).build(fragment);
        built.map_err(|failure| {
            self.direct
                .connection()
                .error("read", &failure.into_message())
        })?;
        Ok(Snapshot::of_graph(graph, heap))
    }

    /// One node with its attributes, in whatever state. An agent comes with its definition.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::Store`].
    pub fn read_element(&mut self, name: impl Into<Value>) -> Result<Snapshot, Error> {
        let name = name.into();
        let record = self.direct.node(&name)?;
        if record.kind.is_agent() {
            self.read_hierarchy(name)
        } else {
            self.snapshot(Fragment {
                records: vec![record],
                ..Fragment::default()
            })
        }
    }

    /// A node with everything in it, and the ends of the edges in it.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::Store`].
    pub fn read_hierarchy(&mut self, name: impl Into<Value>) -> Result<Snapshot, Error> {
        self.snapshot(self.direct.hierarchy(&name.into())?)
    }

    /// The graph that an update builds from nothing.
    fn build(&self, data: Update) -> Result<Data, Error> {
        let mut scratch = self.scratch.fork();
        data.apply_to(&mut scratch)?;
        Data::new(scratch.graph().clone(), scratch.heap().clone())
    }

    /// Writes data, as a load would: an [`Element`](crate::Element), or `.mg` text.
    /// What is new inside a container in S, or ends in S, is in S itself.
    ///
    /// # Errors
    /// [`Error::Invalid`], [`Error::WrongState`] for agents and cycles, [`Error::Store`].
    pub fn insert(&mut self, data: impl Into<Update>) -> Result<(), Error> {
        let data = self.build(data.into())?;
        direct::insert(&mut self.direct, &data)
    }

    /// Like [`insert`](Self::insert), and the outermost elements become members of a node that
    /// exists. An edge's ends do not, unless something more is written about them.
    ///
    /// # Errors
    /// [`Error::NotFound`], and as for `insert`.
    pub fn insert_into(
        &mut self,
        container: impl Into<Value>,
        data: impl Into<Update>,
    ) -> Result<(), Error> {
        let data = self.build(data.into())?;
        direct::insert_into(&mut self.direct, &container.into(), data)
    }

    /// Gives one existing node or edge the attributes that it is written with, and takes those in
    /// `unset` away.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::Invalid`], [`Error::WrongState`] for an agent,
    /// [`Error::Store`].
    pub fn update(&mut self, element: impl Into<Update>, unset: &[&str]) -> Result<(), Error> {
        let element = self.build(element.into())?;
        direct::update(&mut self.direct, &element, unset)
    }

    /// Deletes one node or edge, with the edges at it. Its members stay.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::Invalid`], [`Error::WrongState`] for an agent,
    /// [`Error::Store`].
    pub fn delete(&mut self, element: impl Into<Update>) -> Result<(), Error> {
        let element = self.build(element.into())?;
        direct::delete(&mut self.direct, &element)
    }

    /// Takes one node or edge out of a container, and leaves it in the store.
    ///
    /// # Errors
    /// [`Error::NotFound`], [`Error::Invalid`], [`Error::Store`].
    pub fn exclude(
        &mut self,
        container: impl Into<Value>,
        element: impl Into<Update>,
    ) -> Result<(), Error> {
        let element = self.build(element.into())?;
        direct::exclude(&mut self.direct, &container.into(), &element)
    }

    /// Reads the whole store and checks its checksums, its indexes and every link between its
    /// records.
    ///
    /// # Errors
    /// [`Error::Store`], with the first thing that is wrong.
    pub fn verify(&mut self) -> Result<Summary, Error> {
        direct::verify(&self.direct)
    }

    /// Verifies this store and copies all of it, agents' states and fired matches included, in one
    /// commit. A membership that has lost its container or its member is left out.
    ///
    /// # Errors
    /// [`Error::WrongState`] if the target has ever been written to, [`Error::Store`] if either
    /// fails.
    pub fn copy_to(&mut self, target: &mut Store) -> Result<Summary, Error> {
        direct::copy(&self.direct, &mut target.direct)
    }
}
