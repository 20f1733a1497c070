//! The files and the store that a command works on without changing them.

use super::input::Input;
use super::limits::LimitFlags;
use super::output::{Failure, note, note_all};
use metarete::{StopReason, Store, Workspace};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Program {
    /// In any format; - is standard input
    #[arg(required_unless_present = "store", value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Start from a copy of this store, which is left as it is
    #[arg(long, value_name = "URL")]
    store: Option<String>,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    pub input: Input,
}

impl Program {
    /// Loads the store and the files. The origins of the last `recorded` facts are kept. Also gives the
    /// number of faults.
    pub fn load(&self, recorded: usize) -> Result<(Workspace, usize), Failure> {
        let mut workspace = self.input.workspace();
        self.limits.apply_to(&mut workspace);
        if let Some(url) = &self.store {
            note_all(&workspace.attach(Store::open_existing(url)?)?.warnings);
            workspace = workspace.fork();
            note_all(&self.input.start.catch_up(&mut workspace, note)?.warnings);
        }
        workspace.record_origins(recorded);
        let receipt = self
            .input
            .load(&self.files, |sources| workspace.load_sources(sources))?;
        Ok((workspace, receipt.faults.len()))
    }
}

/// Runs the agents, and shows nothing but their faults. Gives the number of those.
pub fn settle_quietly(workspace: &mut Workspace) -> Result<usize, Failure> {
    let report = workspace.settle();
    note_all(&report.faults);
    match report.stop {
        StopReason::Refused(error) => Err(error.into()),
        _ => Ok(report.faults.len()),
    }
}
