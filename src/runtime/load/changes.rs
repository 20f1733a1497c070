//! Loading only what is new in a file since it was last loaded. The last text, its labels and each `Do` that ran are notes.

use super::Request;
use crate::program::Written;
use crate::runtime::{Engine, Error, snapshot};
use crate::syntax::{Form, Keyword, Label, Parser, Source, Sources, Term};
use crate::value::{Key, Map, Set, Value, Word, deep};
use smol_str::SmolStr;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const FILE: &str = "metarete/file/";
const DONE: &str = "metarete/done/";
const LABELS: &str = "metarete/labels/";

/// The age of the element that each label of a file was given to.
pub(in crate::runtime) type Labels = BTreeMap<SmolStr, u64>;

/// What to load in place of the sources' text.
#[derive(Default)]
pub(in crate::runtime) struct Selection {
    /// For each source.
    pub statements: Vec<Vec<Term>>,
    /// For each `Do` among them, the note to make once it has run.
    pub receipts: Vec<String>,
}

/// A term with only what tells which element it is, if anything does.
fn skeleton(term: &Term) -> Option<Term> {
    let head = term.keyword().filter(|head| head.is_data())?;
    let written = Written::of(term).ok().filter(|written| head.is_edge() || written.name.is_some())?;
    let contents: Set<*const Term> = written.contents().map(std::ptr::from_ref).collect();
    let identity = term.arguments().iter().filter(|&argument| !contents.contains(&std::ptr::from_ref(argument)));
    Some(Term { span: term.span, label: term.label.clone(), ..Term::call(head, identity.cloned().collect()) })
}

fn contents(term: &Term) -> Vec<&Term> {
    Written::of(term).map(|written| written.contents().collect()).unwrap_or_default()
}

/// Those of `new` that are not in `old`, each cut down to what it adds.
fn additions(new: &[&Term], old: &[&Term]) -> Vec<Term> {
    let (mut same, mut earlier): (Map<String, usize>, Map<String, Vec<&Term>>) = Default::default();
    for &term in old {
        *same.entry(term.to_string()).or_default() += 1;
        skeleton(term).into_iter().for_each(|bare| earlier.entry(bare.to_string()).or_default().extend(contents(term)));
    }
    let added = |&term: &&Term| {
        if let Some(count @ 1..) = same.get_mut(&term.to_string()) {
            *count -= 1;
            return None;
        }
        let known = skeleton(term).and_then(|bare| Some((earlier.get(&bare.to_string())?, bare)));
        let Some((before, mut bare)) = known else { return Some(term.clone()) };
        let more = deep(|| additions(&contents(term), before));
        let Form::Call(_, arguments) = &mut bare.form else { return None };
        (!more.is_empty()).then(|| arguments.extend(more))?;
        Some(bare)
    };
    new.iter().filter_map(added).collect()
}

fn has_data(term: &Term) -> bool {
    term.keyword().is_none_or(|head| head.is_data() || head == Keyword::Attribute)
}

/// The data and agents of some statements, without what is inside the agents.
fn data_terms<'a>(statements: impl IntoIterator<Item = &'a Term>) -> impl Iterator<Item = &'a Term> {
    let mut stack: Vec<&Term> = statements.into_iter().collect();
    std::iter::from_fn(move || {
        let term = stack.pop()?;
        stack.extend(term.arguments().iter().filter(|_| has_data(term)));
        Some(term)
    })
}

/// What is kept may use labels that were given in what is not. `existing` gives a parameter for the element that has
/// such a label; if that is gone, it is written again.
fn restore_labels(kept: &mut Vec<Term>, all: &[Term], mut existing: impl FnMut(&SmolStr) -> Option<SmolStr>) {
    let mut missing: Map<_, &Term> = data_terms(all).filter_map(|term| Some((term.bind()?.clone(), term))).collect();
    let (mut checked, mut renamed) = (0, Map::default());
    while checked < kept.len() && !missing.is_empty() {
        for label in data_terms(&kept[checked..]).filter_map(Term::bind) {
            missing.remove(label);
        }
        let wanted: Vec<_> =
            data_terms(&kept[checked..]).filter_map(|term| missing.remove_entry(term.variable()?)).collect();
        checked = kept.len();
        for (label, term) in wanted {
            match existing(&label) {
                Some(parameter) => _ = renamed.insert(label, parameter),
                None => kept.push(skeleton(term).unwrap_or_else(|| term.clone())),
            }
        }
    }
    let mut open: Vec<&mut Term> = kept.iter_mut().collect();
    while let Some(term) = open.pop() {
        let has_data = has_data(term);
        match &mut term.form {
            Form::Variable(label) => *label = renamed.get(label).unwrap_or(label).clone(),
            Form::Call(_, arguments) if has_data => open.extend(arguments),
            _ => {}
        }
    }
}

fn agent_names<'a>(statements: impl IntoIterator<Item = &'a Term>) -> impl Iterator<Item = Value> {
    let agents = data_terms(statements).filter(|term| term.keyword().is_some_and(Keyword::is_agent));
    agents.filter_map(|agent| Some(agent.argument("Name")?.literal()?.to_value()))
}

/// What the comparison of all sources with their last texts has found.
#[derive(Default)]
struct Plan {
    selection: Selection,
    parameters: Vec<(SmolStr, Value)>,
    /// To set once the load has committed. Of two with one key, the later counts.
    notes: Vec<(String, Option<String>)>,
    /// For each source, the key of its note and the labels that it still has.
    labels: Vec<(String, Labels)>,
    former_agents: Vec<Value>,
    agents: BTreeSet<Value>,
    /// Agents that have moved out of a container, to the top level.
    unnested: Vec<Value>,
}

impl Plan {
    fn compare_agents(&mut self, old: &[Term], new: &[Term]) {
        self.former_agents.extend(agent_names(old));
        self.agents.extend(agent_names(new));
        let was_nested: Vec<Value> = agent_names(old.iter().filter(|term| has_data(term))).collect();
        let at_top = agent_names(new.iter().filter(|term| !has_data(term)));
        self.unnested.extend(at_top.filter(|name| was_nested.contains(name)));
    }
}

impl Engine {
    /// The name that a source had when it was last loaded: its own, a longer or shorter path to it, or that of a file
    /// with the very same text.
    fn former_name(&self, source: &Source, all: &[Source]) -> Option<String> {
        if self.notes.get(&format!("{FILE}{}", source.name())).is_some() {
            return Some(source.name().into());
        }
        let is_alias =
            |name: &str| Path::new(name).ends_with(source.name()) || Path::new(source.name()).ends_with(name);
        let is_it = |(key, text): &(&str, &str)| *text == source.text() || is_alias(&key[FILE.len()..]);
        let known = self.notes.under(FILE).filter(is_it).map(|note| &note.0[FILE.len()..]);
        known.into_iter().find(|name| all.iter().all(|other| other.name() != *name)).map(String::from)
    }

    /// The statements of `new` that are still to load, with a parameter for each label of an element that exists.
    fn new_data(&self, source: &Source, former: &str, new: &[Term], plan: &mut Plan) -> Vec<Term> {
        let before = self.notes.get(&format!("{FILE}{former}")).unwrap_or_default();
        let is_same = before == source.text();
        let old: Vec<Term> = Parser::new(if is_same { "" } else { before }, 1).collect();
        plan.compare_agents(&old, new);
        let data: Vec<&Term> = new.iter().filter(|term| !term.is(Keyword::Do) && !is_same).collect();
        let mut kept = additions(&data, &old.iter().collect::<Vec<_>>());
        let known = self.notes.get(&format!("{LABELS}{former}")).and_then(|json| serde_json::from_str(json).ok());
        let mut known: Labels = known.unwrap_or_default();
        let given: Set<&SmolStr> = data_terms(new).filter_map(Term::bind).collect();
        known.retain(|label, _| given.contains(label));
        restore_labels(&mut kept, new, |label| {
            let (id, parameter) =
                (self.graph.living_with_age(*known.get(label)?)?, format!("#{}", plan.parameters.len()));
            plan.parameters.push((parameter.as_str().into(), Value::Handle(self.graph.handle(id))));
            Some(parameter.into())
        });
        plan.labels.push((format!("{LABELS}{}", source.name()), known));
        plan.notes.extend([LABELS, FILE].map(|kind| (format!("{kind}{former}"), None)));
        plan.notes.push((format!("{FILE}{}", source.name()), Some(source.text().into())));
        kept
    }

    /// The `Do`s of `new` that have not run. The receipts of the others move to the source's present name.
    fn new_updates(&self, source: &Source, former: &str, new: &[Term], plan: &mut Plan) -> Vec<Term> {
        let done_by = |name: &str| format!("{DONE}{name}\0");
        plan.notes.extend(self.notes.under(&done_by(former)).map(|note| (note.0.to_string(), None)));
        let (mut seen, mut kept): (Map<String, usize>, _) = (Map::default(), Vec::new());
        for term in new.iter().filter(|term| term.is(Keyword::Do)) {
            let count = seen.entry(term.to_string()).and_modify(|count| *count += 1).or_default();
            let [old_key, key] = [former, source.name()].map(|name| format!("{}{count}\0{term}", done_by(name)));
            if self.notes.get(&old_key).is_some() {
                plan.notes.push((key, Some(String::new())));
            } else {
                kept.push(Term { label: Label::None, ..term.clone() });
                plan.selection.receipts.push(key);
            }
        }
        kept
    }

    fn remove_agents<'a>(&mut self, names: impl Iterator<Item = &'a Value>) -> Result<(), Error> {
        let is_agent = |name| snapshot::find(&self.graph, &self.heap, name).is_some_and(|id| self.graph[id].is_agent());
        let removal = |name| Term::call(Keyword::Remove, vec![Term::value(name)]);
        let removals: Vec<Term> = names.filter(|&name| is_agent(name)).map(removal).collect();
        if removals.is_empty() {
            return Ok(());
        }
        let transactions = &[Term::call(Keyword::Do, removals)];
        self.load(Request { transactions, at_once: true, ..Request::default() }).map(drop)
    }

    pub(in crate::runtime) fn load_changes(&mut self, sources: Vec<Source>) -> Result<(), Error> {
        let (mut plan, laid_out) = (Plan::default(), Sources::new(sources.clone()));
        self.graph.index_ages();
        for (source, (text, base)) in sources.iter().zip(laid_out.texts()) {
            let mut parser = Parser::new(text, base);
            let new: Vec<Term> = parser.by_ref().collect();
            if !parser.finish().is_empty() {
                return self.load(Request { sources, ..Request::default() }).map(drop);
            }
            let former = self.former_name(source, &sources).unwrap_or_else(|| source.name().into());
            let mut kept = self.new_data(source, &former, &new, &mut plan);
            kept.extend(self.new_updates(source, &former, &new, &mut plan));
            plan.selection.statements.push(kept);
        }
        // An agent that is written again at the top would otherwise keep its old container as its work metagraph.
        for name in &plan.unnested {
            let agent = snapshot::find(&self.graph, &self.heap, name);
            agent.into_iter().for_each(|id| _ = self.graph.set(id, Key::HOME, Word::NONE, crate::graph::STATED));
        }
        let (parameters, selection) = (&plan.parameters, Some(plan.selection));
        let loaded = self.load(Request { sources, parameters, selection, ..Request::default() })?;
        for ((key, mut known), new) in plan.labels.into_iter().zip(loaded.labels) {
            known.extend(new);
            plan.notes.push((key, serde_json::to_string(&known).ok().filter(|_| !known.is_empty())));
        }
        for (key, text) in plan.notes.into_iter().collect::<BTreeMap<_, _>>() {
            self.set_note(&key, text);
        }
        self.remove_agents(plan.former_agents.iter().filter(|&name| !plan.agents.contains(name)))
    }
}
