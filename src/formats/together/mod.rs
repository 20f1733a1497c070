//! Deciding names, ids and their types over a whole load.
//!
//! Each file has been read as if it were alone, and has left a [census](super::census) of its ids. These steps
//! compare the censuses. Where one changes something for a file, it notes that in the file's
//! [agreement](super::agreement) and reads the file again. Files that agree already cost no more than the comparison.
//!
//! 1. [`graphs`]: RDF files are read as their union.
//! 2. [`naming`]: files of one kind get their names in one way.
//! 3. [`digits`]: `1`, `1.0` and `"1"` become one id.
//! 4. [`aliases`]: an end or a parent that is some row's `id` means that row.
//! 5. [`parallels`]: tables of edges that are parts of one keep each row.
//! 6. [`remarks`]: what still looks amiss is told.

mod aliases;
mod digits;
mod files;
mod graphs;
mod naming;
mod parallels;
mod remarks;

pub(super) use remarks::on_own_keys as remark_on_own_keys;

use super::Remarks;
use super::data_file::DataFile;
use super::notation::to_notation;
use crate::syntax::{Diagnostic, ElementReader, Source};
use std::any::Any;
use std::sync::Arc;

/// Brings the data files among the sources to agree, and gives the remarks on them.
pub(crate) fn reconcile(sources: &mut [Source]) -> Result<Vec<String>, Diagnostic> {
    let mut remarks = Remarks::default();
    if files::data_files(sources).next().is_none() {
        return Ok(remarks.list);
    }
    graphs::unite(sources, &mut remarks)?;
    naming::agree(sources, &mut remarks)?;
    digits::agree(sources, &mut remarks)?;
    aliases::resolve(sources, &mut remarks)?;
    parallels::number(sources, &mut remarks)?;
    remarks::on_shared_ids(sources, &mut remarks);
    remarks::on_loose_ends(sources, &mut remarks);
    remarks::on_keys(sources, &mut remarks);
    // From now on, the text of each is what it gives in this load.
    for source in sources {
        if let Some(reader) = source.reader().cloned() {
            source.set_reader(reader, to_notation);
        }
    }
    Ok(remarks.list)
}

/// The `.mg` text of a file that is in no load yet: what it would give in one of its own, where its parents may be
/// the ids of its rows.
pub(super) fn notation_alone(reader: &dyn ElementReader, text: &str) -> String {
    let loaded_alone = || {
        let file: &DataFile = (reader as &dyn Any)
            .downcast_ref()
            .filter(|own: &&DataFile| own.has_aliases())?;
        let copy = DataFile::read(
            &file.name,
            text,
            file.format,
            file.options.clone(),
            &mut Remarks::default(),
        );
        let mut sources = [Source::foreign(
            &file.name,
            text.into(),
            Arc::new(copy.ok()?),
            to_notation,
        )];
        reconcile(&mut sources).ok()?;
        Some(sources[0].text().to_string())
    };
    loaded_alone().unwrap_or_else(|| to_notation(reader, text))
}
