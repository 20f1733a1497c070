//! `metarete convert`, and writing in any format.

use super::files::{FolderReplacement, Replacement};
use super::input::{Input, is_standard};
use super::output::{Failure, Outcome, note};
use metarete::{Export, Exported, Format, Snapshot};
use std::path::Path;

const WRITTEN: &str = "mg, csv, tsv, json, jsonl, ron, node-link, graphml, turtle, ntriples, nquads, trig, flat, neo4j and arangodb";

/// Where to write, and in what format. Making one checks both, and leaves nothing behind.
pub struct Destination<'a> {
    path: &'a Path,
    format: Format,
}

/// The format that is named, or else that of the path's extension.
pub fn format_for(path: &Path, to: Option<Format>) -> Result<Format, Failure> {
    let is_plain = path.extension().is_none_or(|extension| extension == "txt");
    match to.or(Format::of_path(path)) {
        Some(format) if format.is_writable() => Ok(format),
        Some(format) if to.is_some() => Err(Failure::bad_input(format_args!(
            "the {format} format is read, but not written; `--to` takes {WRITTEN}"
        ))),
        None if is_plain => Ok(Format::Mg),
        _ => Err(Failure::bad_input(format_args!(
            "the extension of {} is not that of a format that is written; `--to` takes {WRITTEN}",
            path.display()
        ))),
    }
}

impl<'a> Destination<'a> {
    pub fn new(path: &'a Path, to: Option<Format>) -> Result<Self, Failure> {
        let format = format_for(path, to)?;
        match format.tables() {
            Some(_) if is_standard(path) => {
                return Err(Failure::bad_input(format_args!(
                    "the {format} format is a folder; give its path"
                )));
            }
            Some(tables) => drop(FolderReplacement::begin(path, tables)?),
            None => drop(Replacement::begin(path)?),
        }
        Ok(Self { path, format })
    }

    /// Exports a snapshot and writes it. `choose` narrows or widens what is exported.
    pub fn write(
        &self,
        snapshot: &Snapshot,
        choose: impl FnOnce(Export) -> Export,
    ) -> Result<(), Failure> {
        self.put(snapshot.export(choose(Export::new(self.format)))?)
    }

    /// Writes what has been exported already, and says what the format left out.
    pub fn put(&self, exported: Exported) -> Result<(), Failure> {
        for what in &exported.left_out {
            note(format_args!("note: left out: {what}"));
        }
        match self.format.tables().zip(exported.links) {
            Some((tables @ [element_table, link_table], links)) => {
                let draft = FolderReplacement::begin(self.path, tables)?;
                draft.write(element_table, &exported.text)?;
                draft.write(link_table, &links)?;
                draft.finish()
            }
            None => Replacement::begin(self.path)?.finish_as_named(exported.text.as_bytes()),
        }
    }
}

pub fn convert(file: &Path, output: &Path, to: Option<Format>, input: &Input) -> Outcome {
    let destination = Destination::new(output, to)?;
    let mut workspace = input.workspace();
    input.load(&[file.into()], |sources| workspace.load_stopped(sources))?;
    destination.write(&workspace.snapshot(), |export| export.agents(true))?;
    // Freeing a large workspace piece by piece would only delay the exit.
    std::mem::forget(workspace);
    Ok(std::process::ExitCode::SUCCESS)
}
