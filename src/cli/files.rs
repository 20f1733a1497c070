//! Replacing output files and folders.

use crate::input::is_standard;
use crate::output::{Failure, emit};
use std::io::Write;
use std::path::{Path, PathBuf};

/// A file in the making, which takes the place of its target only when it is whole.
pub struct Replacement {
    target: PathBuf,
    /// `None` for standard output, a device or a pipe, which can only be written to.
    draft: Option<tempfile::NamedTempFile>,
}

impl Replacement {
    pub fn begin(path: &Path) -> Result<Self, Failure> {
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        let existing = std::fs::metadata(&target).ok();
        if existing.as_ref().is_some_and(std::fs::Metadata::is_dir) {
            return Err(cannot_write(path, "it is a folder"));
        }
        if is_standard(path) || existing.as_ref().is_some_and(|found| !found.is_file()) {
            return Ok(Self { target: path.into(), draft: None });
        }
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let create = |path: &Path| std::fs::File::create_new(path);
        let draft = tempfile::Builder::new()
            .prefix(".metarete")
            .make_in(folder, create)
            .map_err(|error| cannot_write(path, error.kind()))?;
        existing
            .map_or(Ok(()), |found| draft.as_file().set_permissions(found.permissions()))
            .map_err(|error| cannot_write(path, error))?;
        Ok(Self { target, draft: Some(draft) })
    }

    pub fn finish(self, contents: &[u8]) -> Result<(), Failure> {
        let result = match self.draft {
            None if is_standard(&self.target) => return emit(|out| out.write_all(contents)),
            None => std::fs::write(&self.target, contents),
            Some(mut draft) => (draft.write_all(contents))
                .and_then(|()| draft.as_file().sync_all())
                .and_then(|()| draft.persist(&self.target).map(drop).map_err(|error| error.error)),
        };
        result.map_err(|error| cannot_write(&self.target, error))
    }
}

fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> Failure {
    Failure::bad_input(format_args!("cannot write {}: {cause}", path.display()))
}

/// Writes a folder of two tables, or without `contents` checks that it can. A folder with anything else in it is refused.
pub fn replace_folder(path: &Path, tables: [&str; 2], contents: Option<[&str; 2]>) -> Result<(), Failure> {
    let target =
        path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(|error| cannot_write(path, error))?;
    let is_ours = |entry: std::io::Result<std::fs::DirEntry>| {
        entry.is_ok_and(|entry| tables.iter().any(|table| entry.file_name() == *table))
    };
    if target.exists() && !std::fs::read_dir(&target).is_ok_and(|mut entries| entries.all(is_ours)) {
        return Err(cannot_write(path, "it exists, and is not a folder of just these tables"));
    }
    let swap = || {
        let draft = tempfile::Builder::new().prefix(".metarete").tempdir_in(target.parent().unwrap_or(&target))?;
        let (new, old) = (draft.path().join("new"), draft.path().join("old"));
        let Some(contents) = contents else { return Ok(()) };
        std::fs::create_dir(&new)?;
        for (table, text) in tables.into_iter().zip(contents) {
            let mut file = std::fs::File::create(new.join(table))?;
            file.write_all(text.as_bytes()).and_then(|()| file.sync_all())?;
        }
        if target.exists() {
            std::fs::rename(&target, &old)?;
        }
        std::fs::rename(&new, &target).inspect_err(|_| drop(std::fs::rename(&old, &target)))
    };
    swap().map_err(|error: std::io::Error| cannot_write(path, error.kind()))
}
