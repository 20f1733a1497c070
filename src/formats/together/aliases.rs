//! Ends and parents that are no row's name, but are the `id` of a row, mean that row.
//!
//! A column of parents may as well number things that have no rows, such as departments. So it is taken for ids only
//! if that makes a hierarchy of its table.

use super::files::{data_files, file_at};
use crate::formats::data_file::DataFile;
use crate::formats::ids::{Fingerprint, Ids};
use crate::formats::table::TableReader;
use crate::formats::{Remarks, counted};
use crate::syntax::{Diagnostic, Keyword, Parser, Source, Term};
use crate::value::{Map, Set, Value};
use petgraph::graph::DiGraph;
use std::sync::Arc;

/// The ends and the parents of one file that are no row's name.
struct Loose {
    at: usize,
    ends: Vec<Fingerprint>,
    parents: Vec<Fingerprint>,
}

/// What an id has been found to mean.
enum Meaning {
    Nothing,
    Row(Value),
    /// Rows with different names have it.
    Ambiguous,
}

struct Meanings(Map<Fingerprint, Meaning>);

fn loose_references(sources: &[Source]) -> Vec<Loose> {
    let has_references = |(_, file): &(usize, &DataFile)| {
        let census = &file.census;
        !census.has_global_names && census.ends.len() + census.containers.len() > 0
    };
    let mut referring = data_files(sources).filter(has_references).peekable();
    if referring.peek().is_none() || !data_files(sources).any(|(_, file)| file.has_aliases()) {
        return Vec::new();
    }
    let names: Ids = data_files(sources)
        .flat_map(|(_, file)| file.census.stated.iter())
        .collect();
    let loose = |(at, file): (usize, &DataFile)| {
        let given = file.options.container.as_ref().map(Fingerprint::of_name);
        let parents = file.census.containers.without(&names);
        Loose {
            at,
            ends: file.census.ends.without(&names).collect(),
            parents: parents.filter(|&id| Some(id) != given).collect(),
        }
    };
    referring.map(loose).collect()
}

/// The names of the nodes that the `.mg` files of the load write out.
fn written_names(sources: &[Source]) -> Set<Fingerprint> {
    let is_data = |term: &Term| term.keyword().is_some_and(Keyword::is_data);
    let mut names = Set::default();
    for source in sources.iter().filter(|source| !source.is_foreign()) {
        for statement in Parser::new(source.text(), 1).filter(is_data) {
            let mut waiting = vec![&statement];
            while let Some(term) = waiting.pop() {
                let is_node = !term.keyword().is_some_and(Keyword::is_edge);
                let name = term
                    .argument("Name")
                    .and_then(Term::literal)
                    .filter(|_| is_node);
                names.extend(name.map(|name| Fingerprint::of_name(&name.to_value())));
                waiting.extend(term.arguments().iter().filter(|own| is_data(own)));
            }
        }
    }
    names
}

impl Meanings {
    /// Looks among the rows of all files for the ids of `loose`.
    fn find(sources: &[Source], loose: &[Loose]) -> Self {
        let ids = loose
            .iter()
            .flat_map(|own| own.ends.iter().chain(&own.parents));
        let mut meanings: Map<_, _> = ids
            .map(|id| (id.without_point(), Meaning::Nothing))
            .collect();
        let is_needed = !meanings.is_empty();
        for (at, file) in data_files(sources).filter(|_| is_needed) {
            file.each_alias(sources[at].own_text(), &mut |id, name| {
                let meaning = meanings.get_mut(&Fingerprint::of_name(id).without_point());
                match meaning {
                    Some(meaning @ Meaning::Nothing) => *meaning = Meaning::Row(name.clone()),
                    Some(Meaning::Row(known)) if known == name => {}
                    Some(meaning) => *meaning = Meaning::Ambiguous,
                    None => {}
                }
            });
        }
        if meanings
            .values()
            .any(|own| !matches!(own, Meaning::Nothing))
        {
            for name in written_names(sources) {
                meanings
                    .entry(name)
                    .and_modify(|meaning| *meaning = Meaning::Nothing);
            }
        }
        Self(meanings)
    }

    fn row(&self, id: Fingerprint) -> Option<&Value> {
        match self.0.get(&id.without_point())? {
            Meaning::Row(name) => Some(name),
            Meaning::Nothing | Meaning::Ambiguous => None,
        }
    }

    fn is_ambiguous(&self, id: Fingerprint) -> bool {
        matches!(self.0.get(&id.without_point()), Some(Meaning::Ambiguous))
    }
}

/// Whether the rows would be a hierarchy if their parents were ids: nothing is inside itself, and something is
/// outermost. A row that is its own parent counts as that only under a title that says "parent".
fn makes_hierarchy(table: &TableReader, text: &str, meanings: &Meanings) -> bool {
    let mut graph = DiGraph::<(), ()>::new();
    let mut nodes = Map::default();
    let mut children = Set::default();
    table.each_membership(text, &mut |member, parent| {
        let parent = meanings.row(parent).map_or(parent, Fingerprint::of_name);
        let [from, to] =
            [member, parent].map(|id| *nodes.entry(id).or_insert_with(|| graph.add_node(())));
        if from != to {
            graph.add_edge(from, to, ());
        }
        if from != to || !table.calls_it_parent() {
            children.insert(member);
        }
    });
    let has_root = children.is_empty() || children.len() < nodes.len();
    has_root && petgraph::algo::toposort(&graph, None).is_ok()
}

/// The loose parents of a file that are to be taken for ids.
fn parents_to_join(
    source: &Source,
    file: &DataFile,
    parents: Vec<Fingerprint>,
    meanings: &Meanings,
    remarks: &mut Remarks,
) -> Vec<Fingerprint> {
    let matching = parents
        .iter()
        .filter(|&&id| meanings.row(id).is_some())
        .count();
    let Some(table) = file.table().filter(|_| matching > 0) else {
        return parents;
    };
    // 0 and -1 mark the roots. Some others may be left over from rows that have gone.
    let is_root_mark = |id: Fingerprint| {
        ["0", "-1"]
            .map(Fingerprint::of_text)
            .contains(&id.without_point())
    };
    let others = parents
        .iter()
        .filter(|&&id| meanings.row(id).is_none() && !is_root_mark(id));
    let are_mostly_ids = matching >= others.count();
    if are_mostly_ids
        && !table.has_chosen_names()
        && makes_hierarchy(table, source.own_text(), meanings)
    {
        return parents;
    }
    remarks.add(format!(
        "{}: its parents are containers of their own, although {matching} of {} could be the ids of rows; \
         `--name-column id` makes them those rows",
        source.name(),
        parents.len()
    ));
    Vec::new()
}

pub(super) fn resolve(sources: &mut [Source], remarks: &mut Remarks) -> Result<(), Diagnostic> {
    let loose = loose_references(sources);
    let meanings = Meanings::find(sources, &loose);
    for Loose { at, ends, parents } in loose {
        let name = sources[at].name();
        let parents = parents_to_join(
            &sources[at],
            file_at(sources, at),
            parents,
            &meanings,
            remarks,
        );
        let references = Ids::from_iter(ends.into_iter().chain(parents));
        let ambiguous = references
            .iter()
            .filter(|&id| meanings.is_ambiguous(id))
            .count();
        if ambiguous > 0 {
            remarks.add(format!(
                "{name}: for {} among its ends and parents, several rows could be meant, so none is; if those are \
                 in different files, `Prefix=` in `Import` keeps their ids apart",
                counted(ambiguous, "id")
            ));
        }
        let with_row = |id: Fingerprint| Some((id, meanings.row(id)?.clone()));
        let aliases: Map<Fingerprint, Value> = references.iter().filter_map(with_row).collect();
        if aliases.is_empty() {
            continue;
        }
        remarks.add(format!(
            "{name}: its ends or parents refer to {} by another column than that of the names, and are joined to \
             those; `--name-column` says which column gives the names",
            counted(aliases.len(), "row")
        ));
        DataFile::read_again(&mut sources[at], |options| {
            options.agreed.aliases = Arc::new(aliases)
        })?;
    }
    Ok(())
}
