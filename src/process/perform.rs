//! A job from start to end, as each worker goes through it: load, select, compute, answer and save.
//!
//! Every worker takes the same steps in the same order, because each step exchanges messages with
//! all the others.

use super::algorithms::{self, Network};
use super::cluster::Peer;
use super::job::{Job, Method, Processed, Selection};
use super::share::{self, Origin, Share};
use super::{Bounds, Done, rules};
use crate::syntax::Diagnostic;
use std::time::Instant;

const BASE_ROUNDS: u64 = 10_000;
const BASE_ROWS: u64 = 10_000_000;

/// Gives the job's limits, or else defaults that grow with the size of the data.
fn bounds(job: &Job, share: &Share, peer: &mut Peer<'_>) -> Done<Bounds> {
    let [size] = peer.sum([(share.elements.len() + share.members.len()) as u64])?;
    let workers = peer.per_process as u64;
    let processes = (peer.count / peer.per_process) as u64;
    let or_unlimited = |limit: u64| if limit == 0 { u64::MAX } else { limit };
    let rounds = job.max_rounds.unwrap_or(BASE_ROUNDS + 2 * size);
    let rows_per_process = job.max_rows.unwrap_or(BASE_ROWS + 20 * size / processes);
    Ok(Bounds {
        rounds: or_unlimited(rounds),
        rows: or_unlimited(rows_per_process.div_ceil(workers)),
    })
}

/// Narrows the share to the job's selection. Gives the warnings of its conditions.
fn select(
    job: &Job,
    share: &mut Share,
    peer: &mut Peer<'_>,
    bounds: Bounds,
) -> Done<Vec<Diagnostic>> {
    match &job.selection {
        Selection::All => Ok(Vec::new()),
        Selection::Inside(container) => {
            share.select_inside(container, peer)?;
            Ok(Vec::new())
        }
        Selection::Matching(conditions) => rules::select(conditions, share, peer, bounds),
    }
}

/// Runs the job's algorithm, which leaves its result in the share.
fn compute(
    job: &Job,
    share: &mut Share,
    origin: &Origin,
    peer: &mut Peer<'_>,
    bounds: Bounds,
) -> Done<Processed> {
    if let Method::Agent(name) = &job.method {
        return rules::derive(name, &origin.agents, share, peer, bounds);
    }
    let mut network = Network::new(
        job.has_membership,
        job.weight.as_deref(),
        share,
        peer,
        bounds.rounds,
    )?;
    match &job.method {
        Method::PageRank => algorithms::pagerank(&mut network)?,
        Method::Components => algorithms::components(&mut network)?,
        Method::ShortestPaths(source) => algorithms::shortest_paths(&mut network, source)?,
        Method::Program(key, program) => program.run(&mut network, key)?,
        _ => algorithms::triangles(&mut network)?,
    }
    Ok(Processed {
        rounds: network.rounds,
        remarks: network.remarks,
        ..Processed::default()
    })
}

/// Answers the job's query, and makes the snapshot and the exports that it asks for.
fn add_outputs(
    job: &Job,
    share: &Share,
    peer: &mut Peer<'_>,
    bounds: Bounds,
    processed: &mut Processed,
) -> Done<()> {
    if let Some(conditions) = &job.query {
        processed.rows = rules::answer(conditions, share, peer, bounds)?;
    }
    if job.wants_snapshot || job.export.is_some() {
        processed.snapshot = share.gather(peer)?;
    }
    if let Some(mut export) = job.export.clone() {
        if let Some(element) = &export.element {
            let root = share.find(element, peer)?;
            export = export.element(root.name.to_value());
        }
        if let Some(snapshot) = &processed.snapshot {
            processed.exported = Some(snapshot.export(export)?);
        }
        if !job.wants_snapshot {
            processed.snapshot = None;
        }
    }
    if let Some((folder, export)) = &job.table_export {
        let left_out = share.write_tables(folder, export, peer)?;
        processed.remarks.extend(left_out);
    }
    Ok(())
}

/// Does one worker's part of the job.
pub(super) fn perform(job: &Job, peer: &mut Peer<'_>) -> Done<Processed> {
    let began = Instant::now();
    let log = |peer: &Peer<'_>, stage: &str| {
        if peer.index == peer.leader() {
            tracing::info!(target: "metarete::process", elapsed = ?began.elapsed(), "{stage}");
        }
    };
    log(peer, "started");
    let (mut share, mut origin) = share::load(job, peer)?;
    let bounds = bounds(job, &share, peer)?;
    log(peer, "loaded");
    let mut warnings = std::mem::take(&mut origin.receipt.warnings);
    warnings.extend(select(job, &mut share, peer, bounds)?);
    let [nodes, edges] = peer.sum(share.count_selected())?;
    let before = share.changes;
    let mut processed = compute(job, &mut share, &origin, peer, bounds)?;
    log(peer, "computed");
    warnings.append(&mut processed.warnings);
    processed.remarks.append(&mut origin.remarks);
    if peer.is_first() {
        processed.tallies.append(&mut origin.receipt.tallies);
    }
    if !job.queries_selection {
        share.select_all();
    }
    add_outputs(job, &share, peer, bounds, &mut processed)?;
    let [changes, messages, bytes] =
        peer.sum([share.changes - before, peer.messages, peer.bytes])?;
    let printed = std::mem::take(&mut origin.receipt.printed);
    log(peer, "answered");
    // Saving comes last, so that any other failure leaves the store as it was.
    if job.store.is_some() {
        share.save(origin, peer)?;
    }
    log(peer, "finished");
    let remarks = if peer.is_first() {
        processed.remarks
    } else {
        Vec::new()
    };
    Ok(Processed {
        nodes,
        edges,
        changes,
        messages,
        bytes,
        warnings,
        printed,
        remarks,
        ..processed
    })
}
