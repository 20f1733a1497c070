//! `metarete store`: lists, reads and edits a store directly, without loading it into a workspace.

use super::input::Input;
use super::output::{Failure, Outcome, counted, emit, emit_lines, note};
use super::rows::{one_line, table};
use crate::words;
use metarete::{Element, Error, Source, Store, Summary, Update, Value};
use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum StoreCommand {
    /// List the named nodes, with their kind and state
    List,
    /// Print a node as .mg text
    #[command(visible_alias = "get")]
    Read {
        name: String,
        /// With everything in it
        #[arg(long)]
        deep: bool,
    },
    /// Write vertices and edges, given as .mg text; - is standard input
    Insert {
        text: String,
        /// Make them members of this node
        #[arg(long, value_name = "NAME")]
        into: Option<String>,
    },
    /// Change the attributes of one node or edge, given as .mg text with the new values
    Update {
        element: String,
        /// Take this attribute away
        #[arg(long, value_name = "KEY")]
        unset: Vec<String>,
    },
    /// Delete one node, given by name, or one edge, given as .mg text
    Delete {
        element: String,
        /// Only take it out of this container
        #[arg(long, value_name = "NAME")]
        from: Option<String>,
    },
    /// Copy everything to an empty store, of any kind
    Copy {
        #[arg(value_name = "URL")]
        to: String,
    },
    /// Check the whole store
    Verify,
}

pub fn store(url: Option<&str>, command: StoreCommand) -> Outcome {
    let url = url.ok_or_else(|| Failure::bad_input("`--store URL` is required"))?;
    let mut store = match command {
        StoreCommand::Insert { .. } => Store::open(url)?,
        _ => Store::open_existing(url)?,
    };
    if let Some(warning) = store
        .warning()
        .filter(|_| !matches!(command, StoreCommand::Verify))
    {
        note(warning);
    }
    match command {
        StoreCommand::List => list(&mut store)?,
        StoreCommand::Read { name, deep } => {
            let name = name_in(&mut store, &name);
            let found = if deep {
                store.read_hierarchy(&name)?
            } else {
                store.read_element(&name)?
            };
            let text = found.element_to_text(name)?;
            emit(|out| out.write_all(text.as_bytes()))?;
        }
        StoreCommand::Insert { text, into } => {
            let source = if text == "-" {
                Input::default().read("-".as_ref())?
            } else {
                Source::new("argument", text)
            };
            match into.map(|container| name_in(&mut store, &container)) {
                Some(container) => store.insert_into(container, source)?,
                None => store.insert(source)?,
            }
        }
        StoreCommand::Update { element, unset } => {
            let element = element_in(&mut store, &element);
            let unset: Vec<&str> = unset.iter().map(String::as_str).collect();
            store.update(element, &unset)?;
        }
        StoreCommand::Delete { element, from } => {
            let element = element_in(&mut store, &element);
            match from.map(|container| name_in(&mut store, &container)) {
                Some(container) => store.exclude(container, element)?,
                None => store.delete(element)?,
            }
        }
        StoreCommand::Copy { to } => report("copied", store.copy_to(&mut Store::open(&to)?)?)?,
        StoreCommand::Verify => report("sound", store.verify()?)?,
    }
    Ok(ExitCode::SUCCESS)
}

/// The name that a word of the command line means in this store.
fn name_in(store: &mut Store, name: &str) -> Value {
    words::name(name, |name| {
        matches!(store.read_element(name), Err(Error::NotFound(_)))
    })
}

/// Reads an argument as `.mg` text if it has a bracket and names no node, and else as a name.
fn element_in(store: &mut Store, written: &str) -> Update {
    if written.contains('(') && store.read_element(written).is_err() {
        Source::new("argument", written).into()
    } else {
        Element::vertex().named(name_in(store, written)).into()
    }
}

fn list(store: &mut Store) -> Result<(), Failure> {
    let mut lines = vec![["name", "kind", "state"].map(String::from).to_vec()];
    lines.extend(store.list()?.into_iter().map(|entry| {
        vec![
            one_line(&entry.name),
            entry.kind.into(),
            words::state_name(entry.state).into(),
        ]
    }));
    emit(|out| out.write_all(table(&lines).as_bytes()))
}

fn report(verdict: &str, found: Summary) -> Result<(), Failure> {
    let counts = [
        (found.nodes, "node"),
        (found.edges, "edge"),
        (found.agents, "agent"),
        (found.memberships, "membership"),
    ];
    emit_lines(&[format!(
        "{verdict}: {}; {} in S",
        counts.map(|(count, noun)| counted(count, noun)).join(", "),
        found.stored
    )])
}
