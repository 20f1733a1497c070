//! Where `run --messages` writes the agents' messages.

use super::input::is_standard;
use super::output::{Failure, emit_lines};
use metarete::Message;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

pub enum MessageLog {
    Nowhere,
    StandardOutput,
    File {
        path: PathBuf,
        file: File,
        /// What the file had stays until the load has succeeded.
        has_begun: bool,
    },
}

fn unwritable(path: &Path, cause: &std::io::Error) -> Failure {
    Failure::failed(format_args!("cannot write {}: {cause}", path.display()))
}

impl MessageLog {
    pub fn open(path: Option<&Path>) -> Result<Self, Failure> {
        let Some(path) = path else {
            return Ok(Self::Nowhere);
        };
        if is_standard(path) {
            return Ok(Self::StandardOutput);
        }
        let opened = File::options().create(true).append(true).open(path);
        Ok(Self::File {
            path: path.into(),
            file: opened.map_err(|cause| unwritable(path, &cause))?,
            has_begun: false,
        })
    }

    /// Writes one line of JSON for each message. The first call empties a file.
    pub fn write(&mut self, messages: &[Message]) -> Result<(), Failure> {
        match self {
            Self::Nowhere => Ok(()),
            Self::StandardOutput => emit_lines(messages),
            Self::File {
                path,
                file,
                has_begun,
            } => {
                if !std::mem::replace(has_begun, true) && path.is_file() {
                    file.set_len(0).map_err(|cause| unwritable(path, &cause))?;
                }
                let lines: String = messages.iter().map(|own| format!("{own}\n")).collect();
                let written = file.write_all(lines.as_bytes());
                written.map_err(|cause| unwritable(path, &cause))
            }
        }
    }
}
