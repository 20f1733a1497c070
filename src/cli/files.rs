//! Replaces output files and folders. The new contents go into a draft beside the target, which is
//! renamed when it is whole, so a failure leaves the target as it was.

use super::input::is_standard;
use super::output::{Failure, emit};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// A file in the making, which takes the place of its target only when it is whole.
pub struct Replacement {
    target: PathBuf,
    /// There is no draft for standard output, a device or a pipe, which can only be written to.
    draft: Option<NamedTempFile>,
}

impl Replacement {
    pub fn begin(path: &Path) -> Result<Self, Failure> {
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        let existing = std::fs::metadata(&target).ok();
        if existing.as_ref().is_some_and(std::fs::Metadata::is_dir) {
            return Err(cannot_write(path, "it is a folder"));
        }
        if is_standard(path) || existing.as_ref().is_some_and(|found| !found.is_file()) {
            return Ok(Self {
                target: path.into(),
                draft: None,
            });
        }
        let folder = target
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let create = |path: &Path| std::fs::File::create_new(path);
        let draft = tempfile::Builder::new()
            .prefix(".metarete")
            .make_in(folder, create)
            .map_err(|error| match error.kind() {
                io::ErrorKind::NotFound => cannot_write(path, "its folder does not exist"),
                kind => cannot_write(path, kind),
            })?;
        if let Some(found) = existing {
            draft
                .as_file()
                .set_permissions(found.permissions())
                .map_err(|error| cannot_write(path, error))?;
        }
        Ok(Self {
            target,
            draft: Some(draft),
        })
    }

    pub fn finish(self, contents: &[u8]) -> Result<(), Failure> {
        let result = match self.draft {
            None if is_standard(&self.target) => return emit(|out| out.write_all(contents)),
            None => std::fs::write(&self.target, contents),
            Some(draft) => persist(draft, contents, &self.target),
        };
        result.map_err(|error| cannot_write(&self.target, error))
    }

    /// The same, but packs the contents if the target's name ends in `.gz`.
    pub fn finish_as_named(self, contents: &[u8]) -> Result<(), Failure> {
        if !self
            .target
            .extension()
            .is_some_and(|own| own.eq_ignore_ascii_case("gz"))
        {
            return self.finish(contents);
        }
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
        let packed = packer.write_all(contents).and_then(|()| packer.finish());
        let packed = packed.map_err(|error| cannot_write(&self.target, error))?;
        self.finish(&packed)
    }

    /// The same for contents that need not fit in memory. `unreadable` is for an error in reading them.
    #[cfg(feature = "daemon")]
    pub fn finish_from(
        self,
        mut contents: impl io::Read,
        unreadable: impl Fn(io::Error) -> Failure,
    ) -> Result<(), Failure> {
        let failed = |error: io::Error| cannot_write(&self.target, error);
        let mut out: Box<dyn Write> = match &self.draft {
            None if is_standard(&self.target) => Box::new(io::stdout()),
            None => Box::new(std::fs::File::create(&self.target).map_err(failed)?),
            Some(draft) => Box::new(draft.as_file()),
        };
        let mut buffer = vec![0; 64 << 10];
        while let count @ 1.. = contents.read(&mut buffer).map_err(&unreadable)? {
            out.write_all(&buffer[..count]).map_err(failed)?;
        }
        out.flush().map_err(failed)?;
        drop(out);
        self.draft.map_or(Ok(()), |draft| {
            persist(draft, &[], &self.target).map_err(failed)
        })
    }
}

/// Fills a draft, makes it durable, and renames it to `target`.
fn persist(mut draft: NamedTempFile, contents: &[u8], target: &Path) -> io::Result<()> {
    draft.write_all(contents)?;
    draft.as_file().sync_all()?;
    draft.persist(target).map_err(|failure| failure.error)?;
    // Not every system can sync a folder, and the file is whole either way.
    if let Some(folder) = std::path::absolute(target)?.parent() {
        drop(std::fs::File::open(folder).and_then(|folder| folder.sync_all()));
    }
    Ok(())
}

fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> Failure {
    Failure::bad_input(format_args!("cannot write {}: {cause}", path.display()))
}

/// A folder of two tables in the making. A target with anything else in it is refused.
pub struct FolderReplacement {
    /// The target as the user wrote it, for messages.
    path: PathBuf,
    target: PathBuf,
    draft: tempfile::TempDir,
}

impl FolderReplacement {
    pub fn begin(path: &Path, tables: [&str; 2]) -> Result<Self, Failure> {
        let target = path
            .canonicalize()
            .or_else(|_| std::path::absolute(path))
            .map_err(|error| cannot_write(path, error))?;
        let is_ours = |entry: io::Result<std::fs::DirEntry>| {
            entry.is_ok_and(|entry| tables.iter().any(|table| entry.file_name() == *table))
        };
        if target.exists()
            && !std::fs::read_dir(&target).is_ok_and(|mut entries| entries.all(is_ours))
        {
            return Err(cannot_write(
                path,
                "it exists, and is not a folder of just these tables",
            ));
        }
        let draft = tempfile::Builder::new()
            .prefix(".metarete")
            .tempdir_in(target.parent().unwrap_or(&target))
            .map_err(|error| cannot_write(path, error.kind()))?;
        std::fs::create_dir(draft.path().join("new"))
            .map_err(|error| cannot_write(path, error.kind()))?;
        Ok(Self {
            path: path.into(),
            target,
            draft,
        })
    }

    /// Where the tables are to be written.
    pub fn folder(&self) -> PathBuf {
        self.draft.path().join("new")
    }

    pub fn write(&self, table: &str, text: &str) -> Result<(), Failure> {
        let failed = |error: io::Error| cannot_write(&self.path, error.kind());
        let mut file = std::fs::File::create(self.folder().join(table)).map_err(failed)?;
        file.write_all(text.as_bytes()).map_err(failed)?;
        file.sync_all().map_err(failed)
    }

    /// Moves the old folder aside and the new one into its place. If the second step fails, the
    /// old folder is put back.
    pub fn finish(self) -> Result<(), Failure> {
        let failed = |error: io::Error| cannot_write(&self.path, error.kind());
        let old = self.draft.path().join("old");
        if self.target.exists() {
            std::fs::rename(&self.target, &old).map_err(failed)?;
        }
        if let Err(error) = std::fs::rename(self.folder(), &self.target) {
            drop(std::fs::rename(&old, &self.target));
            return Err(failed(error));
        }
        Ok(())
    }
}
