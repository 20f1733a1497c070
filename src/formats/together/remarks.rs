//! What looks amiss between the files of a load, although each is read as it should be.

use super::files::{data_files, listed};
use crate::formats::data_file::DataFile;
use crate::formats::ids::{Fingerprint, Ids};
use crate::formats::{Remarks, counted};
use crate::syntax::Source;
use crate::value::Map;
use std::collections::BTreeMap;

/// The files whose ids someone else has chosen, and that may therefore clash or miss each other by accident.
fn with_local_names(sources: &[Source]) -> impl Iterator<Item = (usize, &DataFile)> + Clone {
    data_files(sources).filter(|(_, file)| !file.census.has_global_names)
}

pub(super) fn on_shared_ids(sources: &[Source], remarks: &mut Remarks) {
    let files = with_local_names(sources).filter(|(_, file)| !file.census.stated.is_empty());
    if files.clone().count() < 2 {
        return;
    }
    let mut rows: Vec<(Fingerprint, usize)> = Vec::new();
    for (at, file) in files {
        let container = file.options.container.as_ref().map(Fingerprint::of_name);
        let ids = file
            .census
            .stated
            .iter()
            .filter(|&id| Some(id) != container);
        rows.extend(ids.map(|id| (id, at)));
    }
    rows.sort_unstable();
    let mut shared: BTreeMap<Vec<usize>, usize> = BTreeMap::new();
    for run in rows
        .chunk_by(|row, next| row.0 == next.0)
        .filter(|run| run.len() > 1)
    {
        *shared
            .entry(run.iter().map(|&(_, at)| at).collect())
            .or_default() += 1;
    }
    const MOST: usize = 5;
    for (places, count) in shared.iter().take(MOST) {
        remarks.add(format!(
            "{} share {}, and what has the same id is one vertex; to keep them apart, use `--as row` for \
             tables, or `Prefix=` in `Import`",
            listed(sources, places),
            counted(*count, "id")
        ));
    }
    if shared.len() > MOST {
        remarks.add(format!(
            "ids are shared in {} more",
            counted(shared.len() - MOST, "way")
        ));
    }
}

/// Counts the ends that are no row of any file, if the load has rows that they could have meant.
pub(super) fn on_loose_ends(sources: &[Source], remarks: &mut Remarks) {
    let has_vertices = |file: &DataFile| {
        let has_unnamed = file.census.unnamed_vertices > 0 && file.options.field.is_none();
        has_unnamed || !file.census.stated.is_empty()
    };
    let mut known: Option<Ids> = None;
    for (at, file) in with_local_names(sources).filter(|(_, file)| !file.census.ends.is_empty()) {
        if !with_local_names(sources).any(|(other, file)| other != at && has_vertices(file)) {
            continue;
        }
        let known = known.get_or_insert_with(|| {
            let censuses = data_files(sources).map(|(_, file)| &file.census);
            censuses
                .flat_map(|census| census.stated.iter().chain(census.containers.iter()))
                .collect()
        });
        let (loose, verb) = match file.census.ends.without(known).count() {
            0 => continue,
            1 => (counted(1, "end"), "matches"),
            count => (counted(count, "end"), "match"),
        };
        remarks.add(format!(
            "{}: {loose} of {} {verb} no row of another file; such an end is a vertex of its own, and `--name-column` \
             says which column the ends refer to",
            sources[at].name(),
            file.census.ends.len()
        ));
    }
}

const CASE_CURE: &str = "to a rule they are two keys; `Column(…, As=…)` in `Import` renames one";

pub(in crate::formats) fn on_own_keys(file: &DataFile, remarks: &mut Remarks) {
    let mut firsts: Map<String, &String> = Map::default();
    for key in file
        .census
        .keys
        .iter()
        .filter(|_| !file.census.has_global_names)
    {
        if let Some(first) = firsts.insert(key.to_lowercase(), key) {
            return remarks.add(format!(
                "`{first}` and `{key}` differ only in case, and {CASE_CURE}"
            ));
        }
    }
}

pub(super) fn on_keys(sources: &[Source], remarks: &mut Remarks) {
    const MOST: usize = 5;
    let mut firsts: Map<String, (&String, usize)> = Map::default();
    let mut told = Vec::new();
    for (at, file) in with_local_names(sources) {
        for key in &file.census.keys {
            let (first, first_at) = *firsts.entry(key.to_lowercase()).or_insert((key, at));
            if first != key && first_at != at && told.len() < MOST && !told.contains(&key) {
                told.push(key);
                remarks.add(format!(
                    "`{first}` in {} and `{key}` in {} differ only in case, and {CASE_CURE}, and `--verbatim` \
                     keeps the case of a header",
                    sources[first_at].name(),
                    sources[at].name()
                ));
            }
        }
    }
}
