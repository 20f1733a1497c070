//! Reading a job's data, and sending each element to its worker.
//!
//! Flat tables, a table of edges and a PostgreSQL store are read in parts. Everything else is read by
//! the first worker.

use super::edge_table::{self, Mentions};
use super::{Arrival, Share, Status, references, tables};
use crate::formats::{EdgePart, FlatTables, Import};
use crate::process::cluster::{Peer, Post};
use crate::process::input::Definition;
use crate::process::input::Input;
use crate::process::job::{Job, Method};
use crate::process::{Done, complaint};
use crate::report::{Error, Receipt, Tally};
use crate::store::{Access, Batch, Datum, Header, Membership, Op, Outcome, ops};
use crate::workspace::Store;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// Where the data came from.
#[derive(Default)]
pub(in crate::process) struct Origin {
    /// The open store. The first worker has it, and if it is shared, so has the leader of each
    /// other process.
    pub(super) store: Option<Store>,
    pub(super) is_shared: bool,
    /// The store's header before the job.
    pub(super) header: Header,
    /// The agents of files that are given beside a store or tables.
    pub agents: Vec<Definition>,
    pub receipt: Receipt,
    pub remarks: Vec<String>,
}

impl Origin {
    /// Notes what was guessed about a file.
    fn add_guesses(&mut self, path: &Path, guesses: &[String]) {
        let remark = |guess: &String| format!("{}: {guess}", path.display());
        self.remarks.extend(guesses.iter().map(remark));
    }
}

/// What the first worker tells the others once it has opened everything.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Plan {
    /// Whether the flat tables or the table of edges are left to be read in parts.
    reads_tables: bool,
    /// The identity of a shared store.
    shared: Option<String>,
    /// The header before the data of the files is added to a store.
    header_before: Header,
    /// The header of all the job's data.
    header: Header,
    /// The agents that stay outside the data.
    agents: Vec<Definition>,
    /// The names of those that are part of it.
    agent_names: Vec<Datum>,
}

/// What only the first worker has to send.
enum Whole {
    Nothing,
    Files(Box<Input>),
    /// The data of the files, as changes to the store.
    Changes(Batch),
}

/// A part of the data, on its way to its worker.
#[derive(Serialize, Deserialize)]
enum Piece {
    Element(Arrival),
    Member(Membership),
    Agent(u64, Definition),
}

const UNSTORABLE: &str =
    "it has agents, an edge whose id is less than an end's, or an id beyond 2^62";

/// What to do if the job's store does not exist.
#[derive(Clone, Copy)]
enum IfMissing {
    Create,
    Fail,
}

/// Opens the store, unless it is still open from an earlier try at the files.
fn open_store<'a>(
    store: &'a mut Option<Store>,
    url: &str,
    if_missing: IfMissing,
) -> Done<&'a Store> {
    let opened = match (store.take(), if_missing) {
        (Some(opened), _) => opened,
        (None, IfMissing::Create) => Store::open(url)?,
        (None, IfMissing::Fail) => Store::open_existing(url)?,
    };
    Ok(store.insert(opened))
}

/// Whether the job has no store, or a new one. A store that does not exist is created.
fn has_no_stored_data(job: &Job, origin: &mut Origin) -> Done<bool> {
    let Some(url) = &job.store else {
        return Ok(true);
    };
    let store = open_store(&mut origin.store, url, IfMissing::Create)?;
    Ok(store.direct().header().last_id == 0)
}

/// Whether the job's tables may be read in parts, as far as is known.
#[derive(Clone, Copy)]
enum Prospect<'a> {
    InParts,
    /// With the reason, if it is worth telling.
    Whole(Option<&'a str>),
}

/// Loads the job's files. Tells whether its tables are left to be read in parts.
fn read_files(job: &Job, origin: &mut Origin, prospect: Prospect<'_>) -> Done<(Input, bool)> {
    if job.tables.len() + job.files.len() == 1 && matches!(prospect, Prospect::InParts) {
        // A source may refer to what is in the tables, and so load only together with them.
        let alone = Input::load(job.sources.clone());
        let input = if job.files.is_empty() {
            Some(alone?)
        } else {
            alone.ok()
        };
        if let Some(input) = input
            && !input.has_data()
            && !input.has_updates()
            && has_no_stored_data(job, origin)?
        {
            return Ok((input, true));
        }
    }
    let reason = match prospect {
        Prospect::InParts => Some("there is other data"),
        Prospect::Whole(reason) => reason,
    };
    let remark = |path: &Path| {
        let path = path.display();
        reason.map(|reason| format!("{path} is read whole by process 0, since {reason}"))
    };
    let mut sources = job.sources.clone();
    for (earlier_files, file) in job.files.iter().enumerate() {
        let imported = file.import.read_path(&file.path)?;
        sources.insert(file.position + earlier_files, imported.source);
        origin.add_guesses(&file.path, &imported.remarks);
        origin.remarks.extend(remark(&file.path));
    }
    for folder in &job.tables {
        sources.push(Import::new().read_path(folder)?.source);
        origin.remarks.extend(remark(folder));
    }
    Ok((Input::load(sources)?, false))
}

/// Opens all of the job's data, on the first worker.
fn open(job: &Job, origin: &mut Origin, prospect: Prospect<'_>) -> Done<(Plan, Whole)> {
    origin.remarks.clear();
    let (mut input, reads_tables) = read_files(job, origin, prospect)?;
    let mut plan = Plan {
        reads_tables,
        ..Plan::default()
    };
    if input.has_updates() && job.store.is_some() {
        let hint = "commit it with `metarete run --store` first";
        return Err(complaint("a job on a store cannot run a `Do`")
            .with_hint(hint)
            .into());
    }
    input.update()?;
    origin.receipt = std::mem::take(&mut input.receipt);
    origin.remarks.append(&mut origin.receipt.remarks);
    let agents = input.agents();
    if agents.len() > usize::from(matches!(job.method, Method::Agent(_))) {
        let others = if matches!(job.method, Method::Agent(_)) {
            "other "
        } else {
            ""
        };
        origin.remarks.push(format!(
            "the {others}agents do not run, so what they would derive is not in the data"
        ));
    }
    let has_edge_table = !job.files.is_empty();
    if job.store.is_none() && (!reads_tables || has_edge_table) {
        plan.header_before = input.header();
        plan.header = input.header();
        plan.agent_names = agents.into_iter().map(|(_, agent)| agent.name).collect();
        return Ok((plan, Whole::Files(Box::new(input))));
    }
    plan.agents = agents.into_iter().map(|(_, agent)| agent).collect();
    let Some(url) = &job.store else {
        return Ok((plan, Whole::Nothing));
    };
    let if_missing = if input.has_data() {
        IfMissing::Create
    } else {
        IfMissing::Fail
    };
    let store = open_store(&mut origin.store, url, if_missing)?;
    if store.direct().is_shared() {
        plan.shared = Some(identity_of(store)?);
    }
    if input.has_data() && !plan.agents.is_empty() {
        origin
            .remarks
            .push("the agents of the files, and any edges at them, are not committed".into());
    }
    let changes = input.plan_insert(store)?;
    plan.header_before = store.direct().header();
    plan.header = changes.header;
    Ok((plan, Whole::Changes(changes)))
}

fn identity_of(store: &Store) -> Done<String> {
    store.direct().with_shared("read", |store| store.identity())
}

/// Connects to a shared store, which must be the one that process 0 has opened.
fn join(url: &str, identity: &str) -> Done<Store> {
    let store = Store::connect(url, Access::Helper)?;
    if identity_of(&store)? == identity {
        Ok(store)
    } else {
        Err(Error::Cluster(Box::new(complaint(
            "it was given another job: its store is not that of process 0",
        ))))
    }
}

fn send_op(post: &mut Post<'_, '_, Piece, impl FnMut(Piece)>, op: Op, status: Status) -> Done<()> {
    match op {
        Op::Put(record) if record.term || (record.stored && record.node_name().is_none()) => Ok(()),
        Op::Put(record) => {
            if !record.stored
                && let Some(extra) = &record.extra
                && let Some(agent) = &extra.agent
                && let Some(name) = record.name.clone()
            {
                let definition = Definition {
                    name,
                    home: agent.home.clone(),
                    text: String::new(),
                    locations: vec![],
                };
                post.send(0, Piece::Agent(record.id, definition))?;
            }
            post.send_about(record.id, Piece::Element(Arrival::new(record, status)))
        }
        Op::Link(link) => post.send_about(link.container, Piece::Member(link)),
        _ => Ok(()),
    }
}

/// Sends this worker's part of the store.
fn send_store(
    post: &mut Post<'_, '_, Piece, impl FnMut(Piece)>,
    store: &Store,
    origin: &Origin,
) -> Done<()> {
    let process = post.peer.index / post.peer.per_process;
    let processes = post.peer.count / post.peer.per_process;
    let step = origin.header.last_id / processes as u64 + 1;
    let mut interruption = None;
    let mut visit = |op| -> Outcome<()> {
        send_op(post, op, Status::Unchanged).map_err(|error| interruption.insert(error).to_string())
    };
    let ids = step * process as u64..step * (process as u64 + 1);
    let scanned = if origin.is_shared {
        store
            .direct()
            .with_shared("read", |store| store.scan_range(ids, &mut visit))
    } else {
        store.direct().scan(&mut visit)
    };
    interruption.map_or(scanned, Err)
}

/// Has the first worker open everything, and each other process a shared store.
fn agree(
    job: &Job,
    origin: &mut Origin,
    peer: &mut Peer<'_>,
    prospect: Prospect<'_>,
) -> Done<(Plan, Whole)> {
    let (own_plan, whole) = if peer.is_first() {
        let (plan, whole) = open(job, origin, prospect)?;
        (Some(plan), whole)
    } else {
        (None, Whole::Nothing)
    };
    let plan = peer.all_gather(own_plan)?.pop().unwrap_or_default();
    origin.header = plan.header_before;
    origin.is_shared = plan.shared.is_some();
    origin.agents = plan.agents.clone();
    if let (Some(url), Some(identity), None) = (&job.store, &plan.shared, &origin.store)
        && peer.index == peer.leader()
    {
        origin.store = Some(join(url, identity)?);
    }
    Ok((plan, whole))
}

/// Reads the job's data, and gives this worker's share of it.
pub(in crate::process) fn load(job: &Job, peer: &mut Peer<'_>) -> Done<(Share, Origin)> {
    let mut origin = Origin::default();
    let share = match (&job.files[..], &job.tables[..]) {
        ([], _) => load_with_flat_tables(job, &mut origin, peer)?,
        // Between other sources, a table's ids would have to go between theirs.
        ([file], []) if file.position == 0 || file.position == job.sources.len() => {
            match edge_table::survey(&file.path, &file.import, peer)? {
                Ok(part) => load_with_edge_table(job, part, &mut origin, peer)?,
                Err(obstacle) => load_whole(job, obstacle.reason(), &mut origin, peer)?,
            }
        }
        _ => load_whole(job, Some("there is other data"), &mut origin, peer)?,
    };
    Ok((share, origin))
}

/// Has the first worker read all files, and tell the reason if there is one.
fn load_whole(
    job: &Job,
    reason: Option<&str>,
    origin: &mut Origin,
    peer: &mut Peer<'_>,
) -> Done<Share> {
    let (plan, whole) = agree(job, origin, peer, Prospect::Whole(reason))?;
    hand_out(&plan, whole, origin, peer)
}

fn load_with_flat_tables(job: &Job, origin: &mut Origin, peer: &mut Peer<'_>) -> Done<Share> {
    let (plan, whole) = agree(job, origin, peer, Prospect::InParts)?;
    if !plan.reads_tables {
        return hand_out(&plan, whole, origin, peer);
    }
    let mut share = tables::read(&FlatTables::open(&job.tables[0])?, peer)?;
    if job.store.is_none() || share.prepare_for_store(origin.header, peer)? {
        return Ok(share);
    }
    load_whole(job, Some(UNSTORABLE), origin, peer)
}

fn load_with_edge_table(
    job: &Job,
    part: EdgePart,
    origin: &mut Origin,
    peer: &mut Peer<'_>,
) -> Done<Share> {
    let (plan, whole) = agree(job, origin, peer, Prospect::InParts)?;
    if !plan.reads_tables {
        return hand_out(&plan, whole, origin, peer);
    }
    let mentions = Mentions::of(&part);
    let outside = plan.agents.iter().map(|agent| &agent.name);
    let mut agent_names = plan.agent_names.iter().chain(outside);
    if peer.any(agent_names.any(|name| mentions.has(&part, name)))? {
        return load_whole(job, Some("an edge ends at an agent"), origin, peer);
    }
    let file = &job.files[0];
    origin.add_guesses(&file.path, &part.remarks);
    let read = |share: &mut Share, origin: &mut Origin, peer: &mut Peer<'_>| -> Done<()> {
        let [vertices, edges] =
            edge_table::read(part, mentions, share, peer)?.map(|count| count as usize);
        origin.receipt.tallies.push(Tally {
            file: file.path.display().to_string(),
            rows: Some(edges),
            vertices,
            edges,
            ..Tally::default()
        });
        Ok(())
    };
    if job.store.is_some() {
        let mut share = Share::new(Header::default());
        read(&mut share, origin, peer)?;
        let is_storable = share.prepare_for_store(origin.header, peer)?;
        assert!(is_storable, "each edge of the table comes after its ends");
        return Ok(share);
    }
    // The other sources have only agents, which take their ids before the table or after it.
    let mut agents = hand_out(&plan, whole, origin, peer)?;
    if file.position > 0 {
        read(&mut agents, origin, peer)?;
        return Ok(agents);
    }
    let mut share = Share::new(Header::default());
    read(&mut share, origin, peer)?;
    share.append_agents(agents, peer)?;
    Ok(share)
}

/// Sends the store, and what the first worker has read, to the workers.
fn hand_out(plan: &Plan, whole: Whole, origin: &mut Origin, peer: &mut Peer<'_>) -> Done<Share> {
    let mut share = Share::new(plan.header);
    let mut agents = Vec::new();
    let receive = |piece| match piece {
        Piece::Element(arrival) => share.add(arrival),
        Piece::Member(link) => crate::value::push(&mut share.members, link),
        Piece::Agent(id, definition) => agents.push((id, definition)),
    };
    peer.exchange(receive, |post| {
        if let Some(store) = &origin.store {
            send_store(post, store, origin)?;
        }
        match whole {
            Whole::Nothing => Ok(()),
            Whole::Changes(batch) => ops(&batch.bytes)
                .flatten()
                .try_for_each(|op| send_op(post, op, Status::Changed)),
            Whole::Files(input) => {
                input
                    .agents()
                    .into_iter()
                    .try_for_each(|(id, agent)| post.send(0, Piece::Agent(id, agent)))?;
                input
                    .ops()
                    .try_for_each(|op| send_op(post, op, Status::Unchanged))
            }
        }
    })?;
    for (_, agent) in &mut agents {
        if let Some(store) = &mut origin.store {
            let name = agent.name.to_value();
            agent.text = store
                .read_hierarchy(&name)?
                .element_to_text(name)?
                .trim_end()
                .into();
        }
    }
    share.agents = peer.all_gather(agents)?.into_iter().collect();
    share.arrange()?;
    references::resolve(&mut share, peer, None)?;
    Ok(share)
}
