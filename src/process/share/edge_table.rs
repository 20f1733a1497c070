//! Reading a table of edges in parts, with the ids and keys that a load of all of it would give.
//!
//! A load numbers the elements as it meets them: in each row the ends that are new, and then the
//! edge. So a node is *introduced* by the first worker whose part names it.

use super::repeats::number_repeats;
use super::{Arrival, Share, Status};
use crate::formats::{Cell, EdgePart, Findings, Import, Obstacle, SurveyedPart};
use crate::graph::Kind;
use crate::process::Done;
use crate::process::cluster::Peer;
use crate::store::{Datum, Record};
use crate::value::{hash_text, nfc};
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use std::convert::Infallible;
use std::path::Path;

/// Has each worker check its part. All of them get the same obstacle, if any meets one.
pub(super) fn survey(
    path: &Path,
    import: &Import,
    peer: &mut Peer<'_>,
) -> Done<Result<EdgePart, Obstacle>> {
    let own = SurveyedPart::read(path, import, (peer.index, peer.count));
    let findings = own.as_ref().map(|(_, findings)| findings.clone());
    let all = peer.all_gather([findings.map_err(|&obstacle| obstacle)])?;
    let all: Result<Vec<Findings>, Obstacle> = all.into_iter().collect();
    Ok(all.and_then(|all| own?.0.conclude(all)))
}

/// The nodes that one part names, numbered in the order in which they come.
pub(super) struct Mentions {
    names: Vec<SmolStr>,
    /// For each row, the numbers of its ends.
    ends: Vec<[u32; 2]>,
}

impl Mentions {
    pub fn of(part: &EdgePart) -> Self {
        let mut names: Vec<SmolStr> = Vec::new();
        // Each entry has its name's hash, so that a wrong one seldom costs a visit to the name.
        let mut numbers = HashTable::<(u32, u32)>::new();
        let spread = |hash: u32| crate::value::mix(0, hash.into());
        let mut number_of = |name: &str| {
            let name = nfc(name);
            let hash = hash_text(&name);
            let is_it =
                |&(own, number): &(u32, u32)| own == hash && names[number as usize] == *name;
            if let Some(&(_, number)) = numbers.find(spread(hash), is_it) {
                return number;
            }
            let number = u32::try_from(names.len()).expect("a part has fewer than 2^32 nodes");
            names.push(name.as_ref().into());
            numbers.insert_unique(spread(hash), (hash, number), |&(own, _)| spread(own));
            number
        };
        let mut ends = Vec::with_capacity(part.rows);
        let Ok(()) = part.each_edge(|edge| -> Result<(), Infallible> {
            ends.push(edge.ends().map(&mut number_of));
            Ok(())
        });
        Self { names, ends }
    }

    /// Whether a node has this name.
    pub fn has(&self, part: &EdgePart, name: &Datum) -> bool {
        self.names.iter().any(|own| name_of(part, own) == *name)
    }
}

fn name_of(part: &EdgePart, written: &SmolStr) -> Datum {
    if part.has_integer_names() {
        Datum::int(written.parse().expect("the column has only integers"))
    } else {
        Datum::Text(written.clone())
    }
}

fn datum(cell: Cell<'_>) -> Datum {
    match cell {
        Cell::Scalar(scalar) => Datum::Scalar(scalar),
        Cell::Text(text) => Datum::Text(nfc(text).as_ref().into()),
    }
}

/// A node as one worker's [`Mentions`] has it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Mention {
    worker: u32,
    number: u32,
}

/// For each of this worker's nodes, its mention by the worker that introduces it. Equal names meet
/// at the worker of their hash.
fn find_introductions(mentions: &Mentions, peer: &mut Peer<'_>) -> Done<Vec<Mention>> {
    let worker = peer.index as u32;
    let worker_of = peer.hashing();
    let own = (0..mentions.names.len() as u32).map(|number| Mention { worker, number });
    let named = mentions.names.iter().zip(own.clone());
    let mut met = peer.deliver(
        named.map(|(name, mention)| (worker_of(name), (hash_text(name), name.clone(), mention))),
    )?;
    met.sort_unstable();
    let mut introductions: Vec<Mention> = own.collect();
    peer.exchange(
        |(number, first): (u32, Mention)| introductions[number as usize] = first,
        |post| {
            for alike in met.chunk_by(|(_, name, _), (_, next, _)| name == next) {
                let (_, _, first) = alike[0];
                for (_, _, later) in &alike[1..] {
                    post.send(later.worker as usize, (later.number, first))?;
                }
            }
            Ok(())
        },
    )?;
    Ok(introductions)
}

/// The ids of one part.
struct Ids {
    /// By the numbers of [`Mentions`].
    nodes: Vec<u64>,
    /// The numbers of the nodes that this worker introduces.
    introduced: Vec<u32>,
    /// The id before the part's first.
    before: u64,
}

impl Ids {
    /// Numbers the elements of all parts after `last_id`, which it moves on.
    fn assign(mentions: &Mentions, last_id: &mut u64, peer: &mut Peer<'_>) -> Done<Self> {
        let introductions = find_introductions(mentions, peer)?;
        let worker = peer.index as u32;
        let is_own = |number: &u32| introductions[*number as usize].worker == worker;
        let introduced: Vec<u32> = (0..introductions.len() as u32).filter(is_own).collect();
        let before = peer.take_numbers(last_id, introduced.len() + mentions.ends.len())? - 1;
        let mut nodes = vec![0; introductions.len()];
        let mut waiting = introduced.iter().peekable();
        let mut id = before;
        for ends in &mentions.ends {
            for end in ends {
                if waiting.next_if_eq(&end).is_some() {
                    id += 1;
                    nodes[*end as usize] = id;
                }
            }
            // The row's edge takes the next one.
            id += 1;
        }
        assert!(waiting.next().is_none(), "nodes are numbered as they come");
        let questions = introductions
            .iter()
            .map(|first| (first.worker as usize, (first.worker, first.number)));
        let nodes = peer.ask(questions, |(_, number)| nodes[number as usize])?;
        Ok(Self {
            nodes,
            introduced,
            before,
        })
    }
}

/// Adds the table's elements to the shares, after the last id that those have. Each worker sends those
/// of its part. Gives the numbers of vertices and edges in the whole table.
pub(super) fn read(
    part: EdgePart,
    mentions: Mentions,
    share: &mut Share,
    peer: &mut Peer<'_>,
) -> Done<[u64; 2]> {
    let ids = Ids::assign(&mentions, &mut share.header.last_id, peer)?;
    let counts = peer.sum([ids.introduced.len() as u64, mentions.ends.len() as u64])?;
    // Ids are dealt out by a hash, so a share may be a little larger than the mean.
    let mean = share.header.last_id as usize / peer.count;
    drop(share.elements.try_reserve(mean + mean / 16));
    peer.exchange(
        |arrival| share.add(arrival),
        |post| {
            let mut send = |record: Record| {
                post.send_about(record.id, Arrival::new(record, Status::Unchanged))
            };
            let mut waiting = ids.introduced.iter().peekable();
            let mut rows = mentions.ends.iter();
            let mut last_id = ids.before;
            part.each_edge(|edge| {
                let ends = rows.next().expect("each row has been read before");
                for end in ends {
                    if waiting.next_if_eq(&end).is_some() {
                        last_id += 1;
                        send(Record {
                            id: last_id,
                            kind: Kind::Vertex,
                            name: Some(name_of(&part, &mentions.names[*end as usize])),
                            ..Record::default()
                        })?;
                    }
                }
                last_id += 1;
                let attribute =
                    |(key, cell): (&str, Cell<'_>)| (nfc(key).as_ref().into(), datum(cell));
                let mut attributes: Vec<(SmolStr, Datum)> =
                    edge.attributes().map(attribute).collect();
                attributes.sort_unstable_by(|(key, _), (other, _)| key.cmp(other));
                send(Record {
                    id: last_id,
                    kind: Kind::Edge,
                    name: edge.name().map(datum),
                    ends: Some(ends.map(|end| ids.nodes[end as usize])),
                    directed: edge.is_directed(),
                    attributes,
                    ..Record::default()
                })
            })
        },
    )?;
    drop((part, mentions, ids));
    let repeated = share.arrange()?;
    assert!(repeated.is_none(), "each id is given once");
    number_repeats(share, peer)?;
    Ok(counts)
}
