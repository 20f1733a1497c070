//! The files that the server knows, and which of them are loaded together.
//!
//! A file of rules may rely on one that only its importer imports. So a file is read as part of its *root*: the
//! outermost file that imports it, itself or through others. A file with scenarios is its own root, as it is for
//! `metarete test`.

use super::document::{Document, canonical, path_of, uri_of};
use lsp_types::Uri;
use metarete::{Format, Import};
use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

/// The most entries of folders that are looked at in the search for importers.
const MAX_ENTRIES: usize = 20_000;
/// A larger file is not searched for names, unless it is open. It is still checked.
pub(super) const MAX_FILE_BYTES: u64 = 4 << 20;
/// Folders that hold no program's files, beside the hidden ones.
const PASSED_OVER: [&str; 2] = ["target", "node_modules"];

/// A file with the paths that it imports.
struct Known {
    document: Arc<Document>,
    imports: Vec<PathBuf>,
}

impl Known {
    fn new(document: Document) -> Self {
        Self {
            imports: document.imports().into_iter().map(|own| own.0).collect(),
            document: Arc::new(document),
        }
    }
}

#[derive(Default)]
pub(super) struct Project {
    folders: Vec<PathBuf>,
    /// By their URIs, each with the version that its editor has given it.
    open: BTreeMap<String, (i32, Known)>,
    /// Each as of the time at which it was modified.
    on_disk: BTreeMap<PathBuf, (SystemTime, Known)>,
}

/// When a file was modified, if it is an ordinary one and not too large.
pub(super) fn stamp(path: &Path) -> Option<SystemTime> {
    let metadata = path.metadata().ok()?;
    (metadata.is_file() && metadata.len() <= MAX_FILE_BYTES).then(|| metadata.modified().ok())?
}

pub(super) fn is_notation(path: &Path) -> bool {
    Format::of_path(path) == Some(Format::Mg)
}

/// The `.mg` files in some folders and under them, nearest first.
fn search(folders: Vec<PathBuf>) -> Vec<PathBuf> {
    let mut seen = HashSet::new();
    let mut waiting = std::collections::VecDeque::from(folders);
    let mut files = Vec::new();
    let mut entries_left = MAX_ENTRIES;
    while let Some(folder) = waiting.pop_front() {
        if !seen.insert(folder.clone()) {
            continue;
        }
        for entry in folder
            .read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .take(entries_left)
        {
            entries_left -= 1;
            let name = entry.file_name().to_string_lossy().into_owned();
            if !entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                files.extend(Some(entry.path()).filter(|path| is_notation(path)));
            } else if !name.starts_with('.') && !PASSED_OVER.contains(&&*name) {
                waiting.push_back(entry.path());
            }
        }
    }
    files
}

impl Project {
    pub fn new(folders: &[Uri]) -> Self {
        Self {
            folders: folders.iter().map(path_of).collect(),
            ..Self::default()
        }
    }

    pub fn set_open(&mut self, uri: Uri, version: i32, text: &str) {
        let known = Known::new(Document::new(uri, text.into()));
        for import in known.imports.clone() {
            self.read(&import);
        }
        self.open
            .insert(known.document.uri.to_string(), (version, known));
    }

    pub fn close(&mut self, uri: &Uri) {
        if let Some((_, known)) = self.open.remove(uri.as_str()) {
            self.read(&known.document.path);
        }
    }

    pub fn open_document(&self, uri: &Uri) -> Option<&Arc<Document>> {
        Some(&self.open.get(uri.as_str())?.1.document)
    }

    /// Each with its version.
    pub fn open_documents(&self) -> impl Iterator<Item = (i32, &Arc<Document>)> {
        self.open
            .values()
            .map(|(version, known)| (*version, &known.document))
    }

    /// Looks at the editor's folders and at those of the open files again, and reads what has changed there.
    pub fn refresh(&mut self) {
        let open = self.open_documents().map(|(_, document)| &document.path);
        let own_folders = open.filter(|path| path.is_absolute());
        let own_folders = own_folders.filter_map(|path| Some(path.parent()?.to_path_buf()));
        let found = search(own_folders.chain(self.folders.iter().cloned()).collect());
        let known: Vec<PathBuf> = self.on_disk.keys().cloned().collect();
        for path in found.iter().map(|path| canonical(path)).chain(known) {
            self.read(&path);
        }
    }

    /// Reads a `.mg` file with all that it imports, unless it is known as it is.
    fn read(&mut self, path: &Path) {
        let mut waiting = vec![path.to_path_buf()];
        while let Some(path) = waiting.pop() {
            let Some(modified) = stamp(&path).filter(|_| is_notation(&path)) else {
                self.on_disk.remove(&path);
                continue;
            };
            // An open file is read when it is closed.
            let is_open = self.known_open(&path).is_some();
            if is_open || self.on_disk.get(&path).is_some_and(|own| own.0 == modified) {
                continue;
            }
            let name = path.display().to_string();
            let read = |bytes| Import::new().read(&name, bytes).ok();
            if let Some((file, uri)) = std::fs::read(&path).ok().and_then(read).zip(uri_of(&path)) {
                let known = Known::new(Document::new(uri, file.source.text().into()));
                waiting.extend(known.imports.iter().cloned());
                self.on_disk.insert(path, (modified, known));
            }
        }
    }

    /// An open file goes before the one on disk.
    fn known(&self, path: &Path) -> Option<&Known> {
        self.known_open(path)
            .or_else(|| Some(&self.on_disk.get(path)?.1))
    }

    fn known_open(&self, path: &Path) -> Option<&Known> {
        let mut open = self.open.values().map(|(_, known)| known);
        open.find(|known| known.document.path == path)
    }

    /// The files that import this one directly, by path.
    fn importers<'a>(&'a self, path: &'a Path) -> impl Iterator<Item = &'a Known> {
        let imports_it = move |known: &&Known| known.imports.iter().any(|own| own == path);
        let on_disk = self
            .on_disk
            .values()
            .map(|(_, known)| known)
            .filter(imports_it);
        let closed = on_disk.filter(|known| self.known_open(&known.document.path).is_none());
        self.open
            .values()
            .map(|(_, known)| known)
            .filter(imports_it)
            .chain(closed)
    }

    /// The path by which the root is to be read.
    pub fn root_of(&self, document: &Document) -> PathBuf {
        let mut root = document;
        let mut chain = vec![&document.path];
        loop {
            let importers = self.importers(&root.path).map(|known| &*known.document);
            let new = importers.filter(|importer| !chain.contains(&&importer.path));
            match new.min_by_key(|importer| &importer.path) {
                Some(importer) if !root.has_scenarios() => root = importer,
                _ => return root.given_path.clone(),
            }
            chain.push(&root.path);
        }
    }

    /// Some files with all that they import, each once. Files in other formats are among them.
    pub fn with_imports(&self, mut paths: Vec<PathBuf>) -> Vec<PathBuf> {
        let mut next = 0;
        while let Some(path) = paths.get(next) {
            for import in self
                .known(path)
                .into_iter()
                .flat_map(|known| &known.imports)
            {
                if !paths.contains(import) {
                    paths.push(import.clone());
                }
            }
            next += 1;
        }
        paths
    }

    /// Every file that is ever loaded with this one, beginning with itself.
    pub fn related(&self, document: &Document) -> Vec<PathBuf> {
        let mut paths = vec![document.path.clone()];
        let mut next = 0;
        while let Some(path) = paths.get(next).cloned() {
            for importer in self.importers(&path) {
                if !paths.contains(&importer.document.path) {
                    paths.push(importer.document.path.clone());
                }
            }
            next += 1;
        }
        self.with_imports(paths)
    }

    pub fn document(&self, path: &Path) -> Option<Arc<Document>> {
        Some(self.known(path)?.document.clone())
    }
}
