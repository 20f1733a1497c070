//! What the notes keep of each file that has been loaded by its changes.

use super::identities::{identify, pin_labels};
use super::unwritten::Labels;
use crate::persist::Notes;
use crate::syntax::{Parser, Source, Term};
use crate::value::Value;
use std::collections::BTreeMap;
use std::path::Path;

/// Its last text.
const TEXT: &str = "metarete/file/";
/// Each `Do` and `Advance` that has run.
const DONE: &str = "metarete/done/";
/// The elements that its labels were given to.
const LABELS: &str = "metarete/labels/";
/// Its [`Reading`], unless that is the default.
const READING: &str = "metarete/reading/";

/// Notes to set, or with `None` to drop.
pub(super) type Edits = BTreeMap<String, Option<String>>;

/// How a file came into a load.
#[derive(Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) struct Reading {
    /// The given file that imported it, itself or through others.
    pub importer: Option<String>,
    /// The `Into` of a `.mg` file.
    pub container: Option<Value>,
    /// For a file in another format.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub names: Option<NameBasis>,
}

/// How a file's nodes have got their names. If that changes, the same rows are other elements.
#[derive(Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) struct NameBasis {
    /// Which column or key gives them, if any. It is empty for a table whose names do not repeat.
    pub rule: String,
    /// Whether numbers are integers, if some names are numbers.
    pub has_integers: Option<bool>,
}

/// A file as it was last loaded. One that has never been is empty.
pub(super) struct Former {
    pub name: String,
    pub reading: Reading,
    pub labels: Labels,
}

impl Former {
    pub fn named(name: &str, notes: &Notes) -> Self {
        fn read<T: serde::de::DeserializeOwned + Default>(json: Option<&str>) -> T {
            json.and_then(|json| serde_json::from_str(json).ok())
                .unwrap_or_default()
        }
        Self {
            name: name.into(),
            reading: read(notes.get(&format!("{READING}{name}"))),
            labels: read(notes.get(&format!("{LABELS}{name}"))),
        }
    }

    /// A source was last loaded under its own name, a longer or shorter path to it, or the name of a file
    /// with the very same text. No other source of this load may have that name.
    pub fn of(name: &str, text: &str, all: &[Source], notes: &Notes) -> Self {
        if notes.get(&format!("{TEXT}{name}")).is_some() {
            return Self::named(name, notes);
        }
        let is_alias =
            |other: &str| Path::new(other).ends_with(name) || Path::new(name).ends_with(other);
        let mut known = notes
            .under(TEXT)
            .map(|(key, text)| (&key[TEXT.len()..], text));
        let found = known.find(|&(other, its_text)| {
            (its_text == text || is_alias(other)) && all.iter().all(|own| own.name() != other)
        });
        Self::named(found.map_or(name, |(other, _)| other), notes)
    }

    pub fn names(notes: &Notes) -> impl Iterator<Item = &str> {
        notes.under(TEXT).map(|(key, _)| &key[TEXT.len()..])
    }

    pub fn text<'a>(&self, notes: &'a Notes) -> &'a str {
        notes
            .get(&format!("{TEXT}{}", self.name))
            .unwrap_or_default()
    }

    /// Its terms, ready for comparison. Those of a file that `owns` them have their labels pinned.
    pub fn terms(&self, owns: bool, notes: &Notes) -> Vec<Term> {
        let parsed = Parser::new(self.text(notes), 1).collect();
        let mut terms = identify(parsed, self.reading.container.as_ref());
        if owns {
            pin_labels(&mut terms);
        }
        terms
    }

    pub fn forget(&self, notes: &Notes, edits: &mut Edits) {
        for kind in [TEXT, LABELS, READING] {
            edits.entry(format!("{kind}{}", self.name)).or_default();
        }
        for (key, _) in notes.under(&format!("{DONE}{}\0", self.name)) {
            edits.entry(key.into()).or_default();
        }
    }
}

pub(super) fn remember(
    name: &str,
    text: &str,
    reading: &Reading,
    labels: &Labels,
    edits: &mut Edits,
) {
    edits.insert(format!("{TEXT}{name}"), Some(text.into()));
    let labels = serde_json::to_string(labels)
        .ok()
        .filter(|_| !labels.is_empty());
    edits.insert(format!("{LABELS}{name}"), labels);
    let reading = serde_json::to_string(reading)
        .ok()
        .filter(|_| *reading != Reading::default());
    edits.insert(format!("{READING}{name}"), reading);
}

/// The key of the note which says that a step has run. `repeat` counts the same steps before it in its file.
pub(super) fn receipt(file: &str, repeat: usize, step: &Term) -> String {
    format!("{DONE}{file}\0{repeat}\0{step}")
}
