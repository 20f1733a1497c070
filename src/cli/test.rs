//! `metarete test`: runs the scenarios of each file, and counts those that pass and fail.

use super::input::Input;
use super::limits::LimitFlags;
use super::output::{FAILED, Outcome, emit_lines, note};
use super::search::files_under;
use std::path::PathBuf;
use std::process::ExitCode;

pub fn test(paths: &[PathBuf], limits: &LimitFlags, input: &Input) -> Outcome {
    let files = files_under(paths)?;
    let mut workspace = input.workspace_for_scenarios();
    limits.apply_to(&mut workspace);
    let mut passed = 0;
    let mut failed = 0;
    let mut status = 0;
    for file in &files {
        let tested = input
            .read(file)
            .and_then(|source| Ok(workspace.test(source)?));
        let results = match tested {
            Ok(results) => results,
            Err(failure) => {
                note(format_args!("{}\n", failure.message));
                failed += 1;
                status = status.max(failure.status);
                continue;
            }
        };
        for result in results {
            let verdict = if result.passed() { "ok  " } else { "FAIL" };
            let mut lines = vec![format!("{verdict} {}: {}", file.display(), result.name)];
            lines.extend(result.failures.iter().map(|failure| format!("{failure}\n")));
            emit_lines(&lines)?;
            if result.passed() {
                passed += 1;
            } else {
                failed += 1;
                status = status.max(FAILED);
            }
        }
    }
    if passed + failed == 0 {
        note("warning: the files have no scenarios");
    }
    emit_lines(&[format!("{passed} passed, {failed} failed")])?;
    Ok(ExitCode::from(status))
}
