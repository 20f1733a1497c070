//! The plain graph that algorithms see: the selected nodes, and the links between two of them.

use crate::graph::Kind;
use crate::process::cluster::{Message, Peer};
use crate::process::share::{Element, IdIndex, Share};
use crate::process::{Done, complaint, invalid, refused};
use crate::store::Datum;
use crate::value::Scalar;
use crate::value::push;
use serde::{Deserialize, Serialize};

/// A node: its worker, and its number there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct Address {
    pub number: u32,
    worker: u32,
}

impl Address {
    pub fn worker(self) -> usize {
        self.worker as usize
    }

    /// A question about the node, for [`Peer::ask`].
    pub fn question(self) -> (usize, Self) {
        (self.worker(), self)
    }

    pub fn at(self) -> usize {
        self.number as usize
    }
}

/// A connection between two nodes, which comes from an edge or a membership.
#[derive(Clone, Copy)]
pub(super) struct Tie {
    pub ends: [Address; 2],
    directed: bool,
    weight: f64,
}

/// One way along a tie, kept by the worker of the node that it leaves.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Way<W> {
    pub from: u32,
    pub to: Address,
    pub weight: W,
}

/// A worker's ways as adjacency lists, in compressed sparse row form.
pub(super) struct Ways<W> {
    pub all: Vec<Way<W>>,
    starts: Vec<usize>,
}

impl<W> Ways<W> {
    /// Indexes ways, which must be sorted by the node that they leave.
    pub fn new(all: Vec<Way<W>>, nodes: usize) -> Self {
        debug_assert!(all.is_sorted_by_key(|way| way.from));
        let mut starts = vec![0; nodes + 1];
        for way in &all {
            starts[way.from as usize + 1] += 1;
        }
        for node in 0..nodes {
            starts[node + 1] += starts[node];
        }
        Self { all, starts }
    }

    #[inline]
    pub fn leaving(&self, node: usize) -> &[Way<W>] {
        &self.all[self.starts[node]..self.starts[node + 1]]
    }
}

/// What was seen while the ties were read.
#[derive(Default)]
struct Tally {
    weighed: u64,
    unweighed: u64,
    floats: u64,
    durations: u64,
    /// The most places of any decimal.
    places: Option<u32>,
    left_out: u64,
}

/// The type that sums of the weights have. A duration weighs its microseconds.
#[derive(Clone, Copy)]
pub(super) enum Unit {
    Integer,
    Float,
    Decimal { places: u32 },
    Duration,
}

/// One worker's part of the graph. Its nodes are numbered from 0, in the order of their ids.
pub(in crate::process) struct Network<'a, 'w> {
    pub(super) share: &'a mut Share,
    pub(super) peer: &'a mut Peer<'w>,
    /// Where this worker's nodes are in its share.
    pub(super) places: Vec<u32>,
    /// The number of nodes on all workers.
    pub(super) size: u64,
    has_membership: bool,
    weight: Option<&'a str>,
    /// It is known once the ties have been read.
    pub(super) unit: Unit,
    pub remarks: Vec<String>,
    pub rounds: u64,
    max_rounds: u64,
}

/// A tie as the share has it, before its ends have been looked up.
struct RawTie {
    ends: [u64; 2],
    /// The place of the edge, unless the tie is a membership.
    edge: Option<usize>,
}

/// Reads ties, chunk by chunk.
struct Reader<'a> {
    share: &'a Share,
    weight: Option<&'a str>,
    is_length: bool,
    tally: Tally,
    /// The ends of the first edge with a bad weight, and that weight.
    flaw: Option<([u64; 2], Datum)>,
}

impl Reader<'_> {
    /// Gives an edge's weight. A bad one is noted, to be refused once all ties have been read.
    fn weigh(&mut self, edge: &Element) -> f64 {
        let Some(key) = self.weight else {
            return 1.0;
        };
        let Some(value) = self.share.detail(edge).attribute(key).cloned() else {
            self.tally.unweighed += 1;
            return 1.0;
        };
        self.tally.weighed += 1;
        let mut weight = value.to_value().as_float();
        match value {
            Datum::Scalar(Scalar::Float(_)) => self.tally.floats += 1,
            Datum::Scalar(Scalar::Decimal(own)) => {
                self.tally.places = self.tally.places.max(Some(own.places()));
            }
            Datum::Scalar(Scalar::Duration(own)) if self.is_length => {
                self.tally.durations += 1;
                weight = Some(own.micros() as f64);
            }
            _ => {}
        }
        match weight {
            Some(weight) if weight >= 0.0 || !self.is_length => weight,
            _ => {
                self.flaw.get_or_insert((edge.ends, value));
                0.0
            }
        }
    }

    /// Lists the ties in a range of places, where the memberships are numbered after the elements.
    fn ties(&self, chunk: std::ops::Range<usize>) -> Vec<RawTie> {
        let mut ties = Vec::with_capacity(chunk.len());
        for at in chunk {
            if let Some(element) = self.share.elements.get(at) {
                if element.kind.is_edge() && element.is_selected() {
                    ties.push(RawTie {
                        ends: element.ends,
                        edge: Some(at),
                    });
                }
                continue;
            }
            let link = self.share.members[at - self.share.elements.len()];
            let to_member = |from: u64| RawTie {
                ends: [from, link.member],
                edge: None,
            };
            match self
                .share
                .get(link.container)
                .filter(|container| container.is_selected())
            {
                Some(edge) if edge.kind == Kind::Metaedge => ties.extend(edge.ends.map(to_member)),
                Some(node) => ties.push(to_member(node.id)),
                None => {}
            }
        }
        ties
    }
}

impl<'a, 'w> Network<'a, 'w> {
    /// Numbers the selected nodes. With `has_membership`, a membership is a tie too. `weight` is
    /// the key of the edges' weights.
    pub fn new(
        has_membership: bool,
        weight: Option<&'a str>,
        share: &'a mut Share,
        peer: &'a mut Peer<'w>,
        max_rounds: u64,
    ) -> Done<Self> {
        let nodes = share
            .elements
            .iter()
            .zip(0..)
            .filter(|(node, _)| node.is_data_node() && node.is_selected());
        let places: Vec<u32> = nodes.map(|(_, place)| place).collect();
        let [size] = peer.sum([places.len() as u64])?;
        Ok(Self {
            share,
            peer,
            places,
            size,
            has_membership,
            weight,
            unit: Unit::Integer,
            remarks: Vec::new(),
            rounds: 0,
            max_rounds,
        })
    }

    /// Begins another round, if any worker wants one.
    pub(super) fn next_round(&mut self, is_wanted: bool) -> Done<bool> {
        let is_wanted = self.peer.any(is_wanted)?;
        if is_wanted && self.rounds == self.max_rounds {
            let cause = complaint(format!(
                "the algorithm has not ended by round {}",
                self.rounds
            ));
            return self.peer.together(Err(refused(
                cause.with_hint("if it just needs more, raise the limit `max-rounds`"),
            )));
        }
        self.rounds += u64::from(is_wanted);
        Ok(is_wanted)
    }

    pub(super) fn address(&self, node: usize) -> Address {
        Address {
            number: node as u32,
            worker: self.peer.index as u32,
        }
    }

    pub(super) fn element(&self, node: usize) -> &Element {
        &self.share.elements[self.places[node] as usize]
    }

    /// Sets the attribute of each of this worker's nodes, or takes it away.
    pub(super) fn set(&mut self, key: &str, values: impl IntoIterator<Item = Option<Datum>>) {
        for (&place, value) in self.places.iter().zip(values) {
            self.share
                .set(place as usize, Kind::Vertex, [(key.into(), value)]);
        }
    }

    /// Calls `take` as often on every worker, with the ties that this one holds.
    pub(super) fn read_ties(
        &mut self,
        reading: Reading,
        mut take: impl FnMut(&mut Peer<'w>, Vec<Tie>) -> Done<()>,
    ) -> Done<()> {
        let numbers = IdIndex::new((0..self.places.len()).map(|node| self.element(node).id));
        let owner = self.peer.owners();
        let share = &*self.share;
        let peer = &mut *self.peer;
        let mut reader = Reader {
            share,
            weight: self.weight,
            is_length: reading.is_length,
            tally: Tally::default(),
            flaw: None,
        };
        let mut places = share.elements.len();
        if self.has_membership {
            places += share.members.len();
        }
        for chunk in peer.chunks(places)? {
            let written = reader.ties(chunk);
            let mut ties = Vec::new();
            let found = peer.ask_about(written.iter().flat_map(|tie| tie.ends), |id| {
                numbers.get(id).map(|at| at as u32)
            })?;
            for (RawTie { ends, edge }, found) in written.into_iter().zip(found.chunks(2)) {
                let &[Some(from), Some(to)] = found else {
                    reader.tally.left_out += u64::from(edge.is_some());
                    continue;
                };
                let edge = edge.map(|at| &share.elements[at]);
                let weight = match edge {
                    Some(edge) => reader.weigh(edge),
                    None => 1.0,
                };
                let ends = [(from, ends[0]), (to, ends[1])].map(|(number, id)| Address {
                    number,
                    worker: owner(id) as u32,
                });
                ties.push(Tie {
                    ends,
                    directed: edge.is_some_and(|edge| edge.directed),
                    weight,
                });
            }
            take(peer, ties)?;
        }
        let Reader { tally, flaw, .. } = reader;
        self.refuse_weight(flaw)?;
        self.report_tally(&tally)
    }

    fn refuse_weight(&mut self, flaw: Option<([u64; 2], Datum)>) -> Done<()> {
        let Some((ends, value)) = self.peer.all_gather(flaw)?.into_iter().next() else {
            return Ok(());
        };
        let name = |id| {
            self.share
                .get(id)
                .map(|end| self.share.value(end).to_text())
        };
        let names: Vec<String> = self
            .peer
            .ask_about(ends.into_iter(), name)?
            .into_iter()
            .flatten()
            .collect();
        let cause = match value.to_value() {
            own if own.as_float().is_some() => "negative",
            own if own.as_duration().is_some_and(|own| own.micros() < 0) => "negative",
            _ => "not a number",
        };
        let key = self.weight.unwrap_or_default();
        let value = value.to_text();
        let ends = names.join("` to `");
        self.peer.together(Err(invalid(format!(
            "the weight {key}={value} of the edge from `{ends}` is {cause}"
        ))))
    }

    /// Adds up the tallies of all workers, and remarks on what was assumed or left out.
    fn report_tally(&mut self, tally: &Tally) -> Done<()> {
        let counts = [
            tally.weighed,
            tally.unweighed,
            tally.floats,
            tally.durations,
            tally.left_out,
        ];
        let [weighed, unweighed, floats, durations, left_out] = self.peer.sum(counts)?;
        let places = self.peer.all_gather(tally.places)?.into_iter().max();
        let key = self.weight.unwrap_or_default();
        if weighed == 0 && unweighed > 0 {
            return self.peer.together(Err(invalid(format!(
                "no edge has the attribute `{key}` to take a weight from"
            ))));
        }
        if durations > 0 && (durations < weighed + unweighed || self.has_membership) {
            return self.peer.together(Err(invalid(format!(
                "some weights under `{key}` are durations, so all must be; a membership or an edge without one weighs 1"
            ))));
        }
        self.unit = match places {
            _ if durations > 0 => Unit::Duration,
            _ if floats > 0 => Unit::Float,
            Some(places) => Unit::Decimal { places },
            None => Unit::Integer,
        };
        if unweighed > 0 {
            self.remarks.push(format!(
                "edges without `{key}` weigh 1; there are {unweighed}"
            ));
        }
        if left_out > 0 {
            self.remarks.push(format!(
                "edges that end at an edge or an agent are left out; there are {left_out}"
            ));
        }
        Ok(())
    }

    /// Gives the ways that leave this worker's nodes, sorted.
    pub(super) fn ways<W: Message + Copy>(
        &mut self,
        reading: Reading,
        keep: impl Fn(f64) -> W,
    ) -> Done<Ways<W>> {
        let mut all = self.unsorted_ways(reading, keep)?;
        all.sort_unstable_by_key(|way| (way.from, way.to));
        Ok(Ways::new(all, self.places.len()))
    }

    /// Sends each way to the worker of the node that it leaves. `keep` makes what the way needs of
    /// its weight.
    pub(super) fn unsorted_ways<W: Message + Copy>(
        &mut self,
        reading: Reading,
        keep: impl Fn(f64) -> W,
    ) -> Done<Vec<Way<W>>> {
        let mut all = Vec::new();
        drop(all.try_reserve(2 * self.share.elements.len()));
        let way = |from: Address, to: Address, weight: f64| Way {
            from: from.number,
            to,
            weight: keep(weight),
        };
        self.read_ties(reading, |peer, ties| {
            peer.exchange(
                |way| push(&mut all, way),
                |post| {
                    for tie in ties {
                        let [from, to] = tie.ends;
                        post.send(from.worker(), way(from, to, tie.weight))?;
                        if from != to && (reading.ignores_direction || !tie.directed) {
                            post.send(to.worker(), way(to, from, tie.weight))?;
                        }
                    }
                    Ok(())
                },
            )
        })?;
        Ok(all)
    }
}

/// How an algorithm wants the ties read.
#[derive(Clone, Copy, Default)]
pub(super) struct Reading {
    pub ignores_direction: bool,
    /// Whether a weight is a length, which may be a duration and may not be negative.
    pub is_length: bool,
}
