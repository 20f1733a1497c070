//! What has been decided for one file over the whole load. A file is first read with the default, as if it
//! were alone, and read again only if the other files change something for it.

use super::ids::Fingerprint;
use crate::value::{Map, Set, Value};
use std::collections::BTreeSet;
use std::sync::Arc;

/// What a file makes of ids that are numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Digits {
    Integers,
    /// Texts such as `"7"`.
    Texts,
    /// Texts such as `"7.0"`. They stay so only while no other file has the same ids.
    Pointed,
}

/// Where the rows of a table get their names from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Naming {
    /// The column that the options name, else `name`, else `id`.
    #[default]
    Usual,
    /// `id`, since different rows share a name.
    ById,
    /// Nowhere, since different rows share a name, and no id tells them apart.
    Unnamed,
}

/// A digest of some terms of RDF. It is wide enough to be taken for the terms themselves.
pub(super) type Digest = u128;

/// What the other RDF files of a load state.
#[derive(Clone, Debug, Default)]
pub(super) struct OtherGraphs {
    /// The subjects and predicates that have several literals over all files.
    pub many_valued: Arc<Set<Digest>>,
    /// This file's quads with a literal that an earlier file has too.
    pub stated_earlier: Arc<Set<Digest>>,
    /// The triples that some file has in a named graph.
    pub in_named_graphs: Arc<Set<Digest>>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Agreement {
    pub naming: Naming,
    /// In JSON: the paths of keys whose records get no names.
    pub unnamed_places: BTreeSet<String>,
    pub digits: Option<Digits>,
    /// For each id that this file's ends or parents use, the name of the row that has it.
    pub aliases: Arc<Map<Fingerprint, Value>>,
    /// The `Key` of each row that repeats an edge of an earlier file, by the byte at which the row starts.
    pub edge_keys: Arc<Map<usize, i64>>,
    /// What relative IRIs are resolved against.
    pub base: Option<String>,
    pub other_graphs: OtherGraphs,
}

impl Agreement {
    /// The name of the row that an end or a parent means, if that is another than its own.
    pub fn alias(&self, reference: &Value) -> Option<&Value> {
        if self.aliases.is_empty() {
            return None;
        }
        self.aliases.get(&Fingerprint::of_name(reference))
    }
}
