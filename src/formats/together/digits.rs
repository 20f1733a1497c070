//! Making `1`, `1.0` and `"1"` one id.
//!
//! Only files that have such an id in common need to agree, so the others stay as they are. Among those that do, a
//! type that the user has chosen counts most, then that of files with rows, and last that of mere ends. If equals
//! differ, it is text, as it is in one file whose ids are not all integers.

use super::files::{data_files, listed};
use crate::formats::Remarks;
use crate::formats::agreement::Digits;
use crate::formats::census::Census;
use crate::formats::data_file::DataFile;
use crate::formats::ids::Fingerprint;
use crate::syntax::{Diagnostic, Source};
use crate::value::Map;
use petgraph::unionfind::UnionFind;
use std::collections::BTreeMap;

/// A file whose ids include numbers.
struct Member<'a> {
    at: usize,
    census: &'a Census,
    digits: Digits,
}

/// The files in groups, such that any two with a number in common are in one.
fn groups<'a>(members: Vec<Member<'a>>, sources: usize) -> impl Iterator<Item = Vec<Member<'a>>> {
    let mut linked = UnionFind::<usize>::new(sources);
    let mut first_users: Map<Fingerprint, usize> = Map::default();
    for member in &members {
        for id in member.census.ids().filter(|id| id.is_number()) {
            linked.union(
                *first_users.entry(id.without_point()).or_insert(member.at),
                member.at,
            );
        }
    }
    let mut groups: BTreeMap<usize, Vec<Member<'a>>> = BTreeMap::new();
    for member in members {
        groups
            .entry(linked.find(member.at))
            .or_default()
            .push(member);
    }
    groups.into_values()
}

/// The file of a group whose way the others follow.
fn leader<'g, 'a>(group: &'g [Member<'a>]) -> Option<&'g Member<'a>> {
    let weight = |member: &&Member<'_>| {
        let has_rows = member.census.stated.iter().any(Fingerprint::is_number);
        (
            member.census.has_fixed_ids,
            has_rows,
            member.digits == Digits::Texts,
        )
    };
    group
        .iter()
        .rev()
        .filter(|member| member.digits != Digits::Pointed)
        .max_by_key(weight)
}

pub(super) fn agree(sources: &mut [Source], remarks: &mut Remarks) -> Result<(), Diagnostic> {
    let members = data_files(sources).filter_map(|(at, DataFile { census, .. })| {
        Some(Member {
            at,
            census,
            digits: census.digits?,
        })
    });
    let members: Vec<Member<'_>> = members.collect();
    if members
        .iter()
        .all(|member| member.digits == members[0].digits)
    {
        return Ok(());
    }
    let mut changes = Vec::new();
    for group in groups(members, sources.len()) {
        let Some(leader) = leader(&group) else {
            continue;
        };
        let differing = group.iter().filter(|member| member.digits != leader.digits);
        let (fixed, free): (Vec<_>, Vec<_>) =
            differing.partition(|member| member.census.has_fixed_ids);
        let names = |members: &[&Member<'_>]| {
            listed(sources, &Vec::from_iter(members.iter().map(|own| own.at)))
        };
        let example = if leader.digits == Digits::Integers {
            "integers"
        } else {
            "text, such as \"1\""
        };
        let leader_name = sources[leader.at].name();
        if !free.is_empty() {
            remarks.add(format!(
                "{}: ids that are numbers are read as {example}, to meet those of {leader_name}; `Prefix=` in \
                 `Import` keeps the ids of a file apart",
                names(&free)
            ));
        }
        if !fixed.is_empty() {
            remarks.add(format!(
                "{}: ids that are numbers do not meet those of {leader_name}, which are {example}; see \
                 `--text-column` and `--type`",
                names(&fixed)
            ));
        }
        changes.extend(free.iter().map(|member| (member.at, leader.digits)));
    }
    for (at, digits) in changes {
        DataFile::read_again(&mut sources[at], |options| {
            options.agreed.digits = Some(digits)
        })?;
    }
    Ok(())
}
