//! `metarete fmt`: lays out `.mg` files in the canonical way, or lists those that are not.

use super::files::Replacement;
use super::input::{Input, is_standard};
use super::output::{FAILED, Failure, Outcome, emit_lines, note};
use super::search::files_under;
use metarete::{Error, Format};
use std::path::{Path, PathBuf};

/// Rewrites a file unless `check` is set, and tells whether its layout was not the canonical one.
fn format(file: &Path, check: bool) -> Result<bool, Failure> {
    if Format::of_file(file).is_some_and(|format| format != Format::Mg) {
        return Err(Failure::bad_input(format_args!(
            "{} is not .mg text",
            file.display()
        )));
    }
    let source = Input::default().read_alone(file)?;
    let text = source.formatted().map_err(Error::Invalid)?;
    let differs = text != source.text();
    if !check && (differs || is_standard(file)) {
        Replacement::begin(file)?.finish_as_named(text.as_bytes())?;
    }
    Ok(differs)
}

pub fn fmt(paths: &[PathBuf], check: bool) -> Outcome {
    let mut status = 0;
    for file in files_under(paths)? {
        match format(&file, check) {
            Ok(true) if check => {
                emit_lines(&[file.display()])?;
                status = status.max(FAILED);
            }
            Ok(_) => {}
            Err(failure) => {
                note(&failure.message);
                status = status.max(failure.status);
            }
        }
    }
    Ok(status.into())
}
