//! Reading a job's data, and sending each element to its worker.
//!
//! Flat tables and a PostgreSQL store are read in parts. Everything else is read by the first worker.

use super::{Arrival, Share, references, tables};
use crate::formats::{FlatTables, Import};
use crate::process::cluster::{Peer, Post};
use crate::process::job::{Job, Method};
use crate::process::{Done, complaint};
use crate::runtime::{Definition, Error, Input, Receipt, Store};
use crate::store::{Access, Batch, Header, Membership, Op, Outcome, ops};
use serde::{Deserialize, Serialize};

/// Where the data came from.
#[derive(Default)]
pub(in crate::process) struct Origin {
    /// The first worker's, and for a shared store also each other foreman's.
    pub(super) store: Option<Store>,
    pub(super) is_shared: bool,
    /// The store's header before the job.
    pub(super) header: Header,
    /// The agents of files that are given beside a store or tables.
    pub agents: Vec<Definition>,
    pub receipt: Receipt,
    pub remarks: Vec<String>,
}

/// What the first worker tells the others once it has opened everything.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Plan {
    reads_tables: bool,
    /// The identity of a shared store.
    shared: Option<String>,
    /// Without the files' data, and with it.
    headers: [Header; 2],
    agents: Vec<Definition>,
}

/// What only the first worker has to send.
enum Whole {
    Nothing,
    Files(Box<Input>),
    /// To be written into the store.
    Changes(Batch),
}

#[derive(Serialize, Deserialize)]
enum Piece {
    Element(Arrival),
    Member(Membership),
    Agent(u64, Definition),
}

fn read_files(job: &Job, origin: &mut Origin) -> Done<(Input, bool)> {
    if job.tables.len() == 1 && job.store.is_none() {
        let input = Input::load(job.sources.clone())?;
        if !input.has_data() && !input.has_updates() {
            return Ok((input, true));
        }
    }
    let mut sources = job.sources.clone();
    for folder in &job.tables {
        sources.push(Import::new().read_path(folder)?.source);
        origin.remarks.push(format!("{} is read whole by process 0, since there is other data", folder.display()));
    }
    Ok((Input::load(sources)?, false))
}

fn open(job: &Job, origin: &mut Origin) -> Done<(Plan, Whole)> {
    let (mut input, reads_tables) = read_files(job, origin)?;
    let mut plan = Plan { reads_tables, ..Plan::default() };
    if input.has_updates() && job.store.is_some() {
        let hint = "commit it with `metarete run --store` first";
        return Err(complaint("a job on a store cannot run a `Do`").with_hint(hint).into());
    }
    input.update()?;
    origin.receipt = std::mem::take(&mut input.receipt);
    let agents = input.agents();
    if agents.len() > usize::from(matches!(job.method, Method::Agent(_))) {
        let others = if matches!(job.method, Method::Agent(_)) { "other " } else { "" };
        origin.remarks.push(format!("the {others}agents do not run, so what they would derive is not in the data"));
    }
    if job.store.is_none() && !reads_tables {
        plan.headers = [input.header(); 2];
        return Ok((plan, Whole::Files(Box::new(input))));
    }
    plan.agents = agents.into_iter().map(|agent| agent.1).collect();
    let Some(url) = &job.store else { return Ok((plan, Whole::Nothing)) };
    let store = origin.store.insert(if input.has_data() { Store::open(url)? } else { Store::open_existing(url)? });
    plan.shared = store.is_shared().then(|| store.with_shared("read", |store| store.identity())).transpose()?;
    if input.has_data() && !plan.agents.is_empty() {
        origin.remarks.push("the agents of the files, and any edges at them, are not committed".into());
    }
    let changes = input.plan_insert(store)?;
    plan.headers = [store.header, changes.header];
    Ok((plan, Whole::Changes(changes)))
}

fn join(url: &str, identity: &str) -> Done<Store> {
    let store = Store::connect(url, Access::Helper)?;
    if store.with_shared("read", |store| store.identity())? == identity {
        Ok(store)
    } else {
        Err(Error::Cluster(Box::new(complaint("it was given another job: its store is not that of process 0"))))
    }
}

fn send_op(post: &mut Post<'_, '_, Piece, impl FnMut(Piece)>, op: Op, is_changed: bool) -> Done<()> {
    match op {
        Op::Put(record) if record.term || (record.stored && record.node_name().is_none()) => Ok(()),
        Op::Put(record) => {
            let agent = record.extra.as_ref().and_then(|extra| extra.agent.as_ref()).filter(|_| !record.stored);
            if let Some((agent, name)) = agent.zip(record.name.clone()) {
                let definition = Definition { name, home: agent.home.clone(), text: String::new(), locations: vec![] };
                post.send(0, Piece::Agent(record.id, definition))?;
            }
            post.send_about(record.id, Piece::Element(Arrival::new(record, is_changed)))
        }
        Op::Link(link) => post.send_about(link.container, Piece::Member(link)),
        _ => Ok(()),
    }
}

/// Sends this worker's part of the store.
fn send_store(post: &mut Post<'_, '_, Piece, impl FnMut(Piece)>, store: &Store, origin: &Origin) -> Done<()> {
    let (process, processes) = (post.peer.index / post.peer.per_process, post.peer.count / post.peer.per_process);
    let step = origin.header.last_id / processes as u64 + 1;
    let mut interruption = None;
    let mut visit =
        |op| -> Outcome<()> { send_op(post, op, false).map_err(|error| interruption.insert(error).to_string()) };
    let ids = step * process as u64..step * (process as u64 + 1);
    let scanned = if origin.is_shared {
        store.with_shared("read", |store| store.scan_range(ids, &mut visit))
    } else {
        store.scan(&mut visit)
    };
    interruption.map_or(scanned, Err)
}

pub(in crate::process) fn load(job: &Job, peer: &mut Peer<'_>) -> Done<(Share, Origin)> {
    let mut origin = Origin::default();
    let (plan, whole) = if peer.is_first() {
        open(job, &mut origin).map(|(plan, whole)| (Some(plan), whole))?
    } else {
        (None, Whole::Nothing)
    };
    let plan = peer.share(plan)?.pop().unwrap_or_default();
    (origin.header, origin.is_shared, origin.agents) = (plan.headers[0], plan.shared.is_some(), plan.agents);
    if plan.reads_tables {
        return Ok((tables::read(&FlatTables::open(&job.tables[0])?, peer)?, origin));
    }
    if let Some((url, identity)) =
        job.store.as_ref().zip(plan.shared).filter(|_| !peer.is_first() && peer.index == peer.foreman())
    {
        origin.store = Some(join(url, &identity)?);
    }
    let (mut share, mut agents) = (Share::new(plan.headers[1]), Vec::new());
    let receive = |piece| match piece {
        Piece::Element(arrival) => share.add(arrival),
        Piece::Member(link) => crate::value::push(&mut share.members, link),
        Piece::Agent(id, definition) => agents.push((id, definition)),
    };
    peer.exchange(receive, |post| {
        origin.store.iter().try_for_each(|store| send_store(post, store, &origin))?;
        match whole {
            Whole::Nothing => Ok(()),
            Whole::Changes(batch) => ops(&batch.bytes).flatten().try_for_each(|op| send_op(post, op, true)),
            Whole::Files(input) => {
                input.agents().into_iter().try_for_each(|(id, agent)| post.send(0, Piece::Agent(id, agent)))?;
                input.ops().try_for_each(|op| send_op(post, op, false))
            }
        }
    })?;
    for (_, agent) in &mut agents {
        if let Some(store) = &mut origin.store {
            let name = agent.name.to_value();
            agent.text = store.read_hierarchy(&name)?.element_to_text(name)?.trim_end().into();
        }
    }
    share.agents = peer.share(agents)?.into_iter().collect();
    share.arrange()?;
    references::resolve(&mut share, peer, None)?;
    Ok((share, origin))
}
