//! Reading sources and replacing output files.

use crate::output::{BAD_INPUT, Failure, emit};
use metarete::{Error, Source};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn read_source(path: &Path) -> Result<Source, Failure> {
    let (name, bytes) = if is_standard(path) {
        let mut bytes = Vec::new();
        ("<stdin>".into(), std::io::stdin().read_to_end(&mut bytes).map(|_| bytes))
    } else {
        (path.display().to_string(), std::fs::read(path))
    };
    let bytes = bytes.map_err(|error| Failure::bad_input(format_args!("cannot read {name}: {error}")))?;
    Ok(Source::decode(name, bytes).map_err(Error::from)?)
}

/// Reports every file that cannot be read, not just the first. A file named twice is read once.
pub fn read_sources(paths: &[PathBuf]) -> Result<Vec<Source>, Failure> {
    let (mut sources, mut messages, mut seen) = (Vec::new(), Vec::new(), std::collections::HashSet::new());
    for path in paths.iter().filter(|path| seen.insert(path.canonicalize().unwrap_or_else(|_| (*path).clone()))) {
        match read_source(path) {
            Ok(source) => sources.push(source),
            Err(failure) => messages.push(failure.message),
        }
    }
    if messages.is_empty() { Ok(sources) } else { Err(Failure { status: BAD_INPUT, message: messages.join("\n") }) }
}

/// A file in the making, which takes the place of its target only when it is whole.
pub struct Replacement {
    target: PathBuf,
    /// `None` for standard output, a device or a pipe, which can only be written to.
    draft: Option<tempfile::NamedTempFile>,
}

impl Replacement {
    /// Fails now, before any long run, if the file cannot be written. Leaves nothing behind, in case the run is killed.
    pub fn check(path: &Path) -> Result<&Path, Failure> {
        Self::begin(path).map(|_| path)
    }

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
