//! Loading only what is new in a file since it was last loaded.
//!
//! Notes keep, for each file, its last text, the elements that its labels were given to, and each
//! `Do` that has run.

use super::difference::{additions, agent_names, data_terms, has_data, restore_labels};
use super::request::{Request, Statements, Updates, load};
use super::unwritten::Labels;
use crate::engine::state::Engine;
use crate::graph::{Graph, STATED};
use crate::persist::Notes;
use crate::report::Error;
use crate::syntax::{Keyword, Label, Parser, Source, Sources, Standing, Term};
use crate::value::{Key, Map, Set, Value, Word};
use smol_str::SmolStr;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const FILE: &str = "metarete/file/";
const DONE: &str = "metarete/done/";
const LABELS: &str = "metarete/labels/";

/// One source, beside what is known of it from before.
struct File<'a> {
    source: &'a Source,
    terms: Vec<Term>,
    /// The name under which its notes are kept.
    former_name: String,
    notes: &'a Notes,
}

/// What the comparison of all sources with their last texts has found.
#[derive(Default)]
struct Plan {
    /// What to load of each source.
    statements: Vec<Vec<Term>>,
    /// For each `Do` among those, the note to make once it has run.
    receipts: Vec<String>,
    /// They stand for the labels of elements that exist already.
    parameters: Vec<(SmolStr, Value)>,
    /// To set once the load has committed.
    notes: BTreeMap<String, Option<String>>,
    /// For each source but an override, the key of its note and the labels that it still has.
    labels: Vec<Option<(String, Labels)>>,
    former_agents: Vec<Value>,
    agents: BTreeSet<Value>,
    /// Agents that have moved out of a container, to the top level.
    unnested: Vec<Value>,
}

/// The name that a source had when it was last loaded: its own, a longer or shorter path to it, or
/// that of a file with the very same text. No other source of this load may have that name.
fn former_name<'a>(notes: &'a Notes, source: &'a Source, all: &[Source]) -> &'a str {
    if notes.get(&format!("{FILE}{}", source.name())).is_some() {
        return source.name();
    }
    let is_alias = |name: &str| {
        Path::new(name).ends_with(source.name()) || Path::new(source.name()).ends_with(name)
    };
    for (key, text) in notes.under(FILE) {
        let name = &key[FILE.len()..];
        if (text == source.text() || is_alias(name)) && all.iter().all(|other| other.name() != name)
        {
            return name;
        }
    }
    source.name()
}

impl Plan {
    fn compare_agents(&mut self, old: &[Term], new: &[Term]) {
        self.former_agents.extend(agent_names(old));
        self.agents.extend(agent_names(new));
        let was_nested: Vec<Value> =
            agent_names(old.iter().filter(|term| has_data(term))).collect();
        let at_top = agent_names(new.iter().filter(|term| !has_data(term)));
        self.unnested
            .extend(at_top.filter(|name| was_nested.contains(name)));
    }

    /// The data and agents that are still to load, with a parameter for each label of an element
    /// that exists.
    fn new_data(&mut self, file: &File<'_>, graph: &Graph) -> Vec<Term> {
        let File {
            source,
            terms,
            former_name,
            notes,
        } = file;
        let before = notes
            .get(&format!("{FILE}{former_name}"))
            .unwrap_or_default();
        let is_same = before == source.text();
        let old: Vec<Term> = if is_same {
            Vec::new()
        } else {
            Parser::new(before, 1).collect()
        };
        self.compare_agents(&old, terms);
        let data: Vec<&Term> = terms
            .iter()
            .filter(|term| !term.is(Keyword::Do) && !is_same)
            .collect();
        let mut kept = additions(&data, &old.iter().collect::<Vec<_>>());

        let known = notes
            .get(&format!("{LABELS}{former_name}"))
            .and_then(|json| serde_json::from_str(json).ok());
        let mut known: Labels = known.unwrap_or_default();
        let given: Set<&SmolStr> = data_terms(terms).filter_map(Term::bind).collect();
        known.retain(|label, _| given.contains(label));
        restore_labels(&mut kept, terms, |label| {
            let id = graph.living_with_serial(*known.get(label)?)?;
            // No author can write such a name.
            let parameter = SmolStr::from(format!("#{}", self.parameters.len()));
            self.parameters
                .push((parameter.clone(), Value::Handle(graph.handle(id))));
            Some(parameter)
        });
        self.labels
            .push(Some((format!("{LABELS}{}", source.name()), known)));
        self.notes.insert(format!("{LABELS}{former_name}"), None);
        self.notes.insert(format!("{FILE}{former_name}"), None);
        self.notes.insert(
            format!("{FILE}{}", source.name()),
            Some(source.text().into()),
        );
        kept
    }

    /// The `Do`s that have not run. The receipts of the others move to the source's present name.
    fn new_updates(&mut self, file: &File<'_>) -> Vec<Term> {
        let done_by = |name: &str| format!("{DONE}{name}\0");
        for (key, _) in file.notes.under(&done_by(&file.former_name)) {
            self.notes.insert(key.to_string(), None);
        }
        // A file may have the same `Do` several times, and each is to run once.
        let mut repeats: Map<String, usize> = Map::default();
        let mut kept = Vec::new();
        for term in file.terms.iter().filter(|term| term.is(Keyword::Do)) {
            let repeat = *repeats
                .entry(term.to_string())
                .and_modify(|count| *count += 1)
                .or_default();
            let receipt = |name: &str| format!("{}{repeat}\0{term}", done_by(name));
            if file.notes.get(&receipt(&file.former_name)).is_some() {
                self.notes
                    .insert(receipt(file.source.name()), Some(String::new()));
            } else {
                kept.push(Term {
                    label: Label::None,
                    ..term.clone()
                });
                self.receipts.push(receipt(file.source.name()));
            }
        }
        kept
    }

    /// `None` if a source has an error of syntax.
    fn of(sources: &[Source], notes: &Notes, graph: &Graph) -> Option<Self> {
        let mut plan = Self::default();
        let laid_out = Sources::new(sources.to_vec());
        let mut repeats: Map<&str, usize> = Map::default();
        for (source, (text, base)) in sources.iter().zip(laid_out.texts()) {
            let mut parser = Parser::new(text, base);
            let terms: Vec<Term> = parser.by_ref().collect();
            if !parser.finish().is_empty() {
                return None;
            }
            if source.setting().standing == Standing::Override {
                plan.statements.push(terms);
                plan.labels.push(None);
                continue;
            }
            // One file may be imported with several sets of options, and each has its own notes.
            let repeats = repeats.entry(source.name()).or_default();
            *repeats += 1;
            let renamed;
            let source = match *repeats {
                2.. if source.setting().identity.is_some() => {
                    renamed = Source::new(format!("{} #{repeats}", source.name()), source.text());
                    &renamed
                }
                _ => source,
            };
            let file = File {
                source,
                terms,
                former_name: former_name(notes, source, sources).into(),
                notes,
            };
            let mut kept = plan.new_data(&file, graph);
            kept.extend(plan.new_updates(&file));
            plan.statements.push(kept);
        }
        Some(plan)
    }
}

pub(crate) fn load_changes(engine: &mut Engine, sources: Vec<Source>) -> Result<(), Error> {
    let sources = Source::in_loading_order(sources);
    engine.graph.index_serials();
    let Some(mut plan) = Plan::of(&sources, &engine.notes, &engine.graph) else {
        // An ordinary load reports every error, and changes nothing.
        return load(
            engine,
            Request {
                sources,
                ..Request::default()
            },
        )
        .map(drop);
    };
    // An agent that is written again at the top would otherwise keep its old container as its work
    // metagraph. This goes into the graph's log, so the load commits or undoes it with its own
    // changes.
    for name in &plan.unnested {
        if let Some(agent) = engine.graph.find_value(&engine.heap, name) {
            engine.graph.set(agent, Key::HOME, Word::NONE, STATED);
        }
    }
    let request = Request {
        sources,
        statements: Statements::Selected(plan.statements),
        parameters: &plan.parameters,
        updates: Updates::Queue {
            receipts: plan.receipts,
        },
        ..Request::default()
    };
    let loaded = load(engine, request)?;
    for (own, new) in plan.labels.into_iter().zip(loaded.labels) {
        let Some((key, mut known)) = own else {
            continue;
        };
        known.extend(new);
        let json = if known.is_empty() {
            None
        } else {
            serde_json::to_string(&known).ok()
        };
        plan.notes.insert(key, json);
    }
    for (key, text) in plan.notes {
        engine.notes.set(&key, text);
    }
    remove_agents(
        engine,
        plan.former_agents
            .iter()
            .filter(|&name| !plan.agents.contains(name)),
    )
}

fn remove_agents<'a>(
    engine: &mut Engine,
    names: impl Iterator<Item = &'a Value>,
) -> Result<(), Error> {
    let is_agent = |name| {
        engine
            .graph
            .find_value(&engine.heap, name)
            .is_some_and(|id| engine.graph[id].is_agent())
    };
    let removal = |name| Term::call(Keyword::Remove, vec![Term::value(name)]);
    let removals: Vec<Term> = names.filter(|&name| is_agent(name)).map(removal).collect();
    if removals.is_empty() {
        return Ok(());
    }
    let built = &[Term::call(Keyword::Do, removals)];
    load(
        engine,
        Request {
            built,
            updates: Updates::AtOnce,
            ..Request::default()
        },
    )
    .map(drop)
}
