//! The data files among the sources of a load.

use crate::formats::data_file::DataFile;
use crate::syntax::Source;
use std::collections::BTreeMap;

/// Each source that is not `.mg`, with its place.
pub(super) fn data_files(sources: &[Source]) -> impl Iterator<Item = (usize, &DataFile)> + Clone {
    let files = sources.iter().enumerate();
    files.filter_map(|(at, source)| Some((at, DataFile::of(source)?)))
}

/// The names of some of the sources, for a remark.
pub(super) fn listed(sources: &[Source], places: &[usize]) -> String {
    const MOST: usize = 4;
    let shown = if places.len() > MOST {
        &places[..MOST - 1]
    } else {
        places
    };
    let mut names: Vec<String> = shown.iter().map(|&at| sources[at].name().into()).collect();
    if shown.len() < places.len() {
        names.push(format!("{} more", places.len() - shown.len()));
    }
    match names.split_last() {
        Some((last, others @ [_, ..])) => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}

/// The places of the files that have a `kind`, in groups of at least two of one kind.
pub(super) fn kin<'a, K: Ord>(
    sources: &'a [Source],
    kind: impl Fn(&'a DataFile) -> Option<K>,
) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<K, Vec<usize>> = BTreeMap::new();
    for (at, file) in data_files(sources) {
        if let Some(kind) = kind(file) {
            groups.entry(kind).or_default().push(at);
        }
    }
    groups
        .into_values()
        .filter(|group| group.len() > 1)
        .collect()
}

pub(super) fn file_at(sources: &[Source], at: usize) -> &DataFile {
    DataFile::of(&sources[at]).expect("a group has only data files")
}
