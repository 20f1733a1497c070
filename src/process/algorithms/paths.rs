//! Shortest paths from one node, as a vertex program: a node that hears of a shorter way tells its
//! neighbours.

use super::network::{Network, Reading, Unit};
use super::program::{Node, Superstep, VertexProgram, run_supersteps};
use crate::process::share::Presence;
use crate::process::{Done, invalid};
use crate::value::{Decimal, Duration, Value};

/// Up to here, a float holds every integer.
const EXACT: f64 = (1u64 << 53) as f64;
/// Up to here, the digits of a decimal come back exactly from its nearest float.
const EXACT_DIGITS: f64 = 1e15;

/// Decimals are added up as integers: each is multiplied by this.
fn scale(places: u32) -> f64 {
    10f64.powi(places as i32)
}

struct ShortestPaths {
    source: Value,
    unit: Unit,
}

impl VertexProgram for ShortestPaths {
    type State = Option<f64>;
    type Message = f64;

    fn start(&self, node: &Node) -> Option<f64> {
        (node.name() == Some(&self.source)).then_some(0.0)
    }

    fn step(&self, distance: &mut Option<f64>, heard: Option<f64>, step: &mut Superstep<'_, f64>) {
        let shorter = heard.filter(|&heard| distance.is_none_or(|known| heard < known));
        let news = if step.number() == 0 {
            *distance
        } else {
            shorter
        };
        if let Some(here) = news {
            *distance = Some(here);
            for link in step.links() {
                step.send(link, here + link.weight());
            }
        }
    }

    fn combine(&self, one: f64, other: f64) -> f64 {
        one.min(other)
    }

    fn result(&self, distance: Option<f64>) -> Option<Value> {
        let far = distance?;
        Some(match self.unit {
            Unit::Integer if far < EXACT => (far as i64).into(),
            Unit::Integer | Unit::Float => far.into(),
            Unit::Decimal { places } if far < EXACT_DIGITS => Decimal::new(far as i128, places)
                .expect("it has few digits, and a weight's places")
                .into(),
            Unit::Decimal { places } => (far / scale(places)).into(),
            Unit::Duration => Duration::from_micros(far as i64).into(),
        })
    }
}

pub(in crate::process) fn shortest_paths(
    network: &mut Network<'_, '_>,
    source: &Value,
) -> Done<()> {
    let found = network.share.find(source, network.peer)?;
    if found.kind.is_edge() || found.kind.is_agent() || found.presence != Presence::Selected {
        return network.peer.together(Err(invalid(format!(
            "the source `{source}` is not one of the selected nodes"
        ))));
    }
    let mut ways = network.ways(
        Reading {
            is_length: true,
            ..Reading::default()
        },
        |weight| weight,
    )?;
    if let Unit::Decimal { places } = network.unit {
        for way in &mut ways.all {
            way.weight = (way.weight * scale(places)).round();
        }
    }
    let program = ShortestPaths {
        source: found.name.to_value(),
        unit: network.unit,
    };
    run_supersteps(&program, network, &ways, "distance")
}
