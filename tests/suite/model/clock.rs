//! `For`, `Every` and the moves of the clock in the model. Times are whole seconds since 2000.

use super::world::Bindings;
use super::{Trial, matches};
use fastrand::Rng;
use metarete::{Time, Workspace};
use std::collections::BTreeMap;

#[derive(Clone)]
pub struct Timing {
    delay: Option<i64>,
    interval: Option<i64>,
    /// When each match is due.
    waits: BTreeMap<Bindings, i64>,
}

impl Timing {
    pub fn random(fires: bool, random: &mut Rng) -> Option<Self> {
        let delay = (random.u8(..3) == 0).then(|| random.i64(1..5));
        let interval = (fires && random.u8(..3) == 0).then(|| random.i64(1..4));
        delay.or(interval).map(|_| Self {
            delay,
            interval,
            waits: BTreeMap::new(),
        })
    }

    pub fn text(&self) -> String {
        let parts = [("For", self.delay), ("Every", self.interval)].into_iter();
        parts
            .filter_map(|(head, seconds)| Some(format!("{head}({}s), ", seconds?)))
            .collect()
    }

    pub fn is_ripe(&self, found: &Bindings, now: i64) -> bool {
        self.waits.get(found).is_some_and(|&due| due <= now)
    }

    /// Has a match that has fired wait for its next beat. Tells whether it has one.
    pub fn repeat(&mut self, found: &Bindings, now: i64) -> bool {
        let due = self.waits.get_mut(found).unwrap();
        while let Some(interval) = self.interval.filter(|_| *due <= now) {
            *due += interval;
        }
        self.interval.is_some()
    }
}

fn time(seconds: i64) -> Time {
    Time::from_unix_micros((946_684_800 + seconds) * 1_000_000).unwrap()
}

/// Everything that is there, derived or not.
fn facts(workspace: &Workspace) -> [Vec<String>; 3] {
    [
        "$a = Vertex(Attribute($b, $c))",
        "$a = Vertex($b = Vertex())",
        "Edge(Name=$n, $a, $b)",
    ]
    .map(|query| crate::support::rows(workspace, query))
}

impl Trial {
    /// Begins a wait for each new match, and ends that of each which has gone.
    pub(super) fn follow_waits(&mut self) {
        if !self.is_timed {
            return;
        }
        let world = self.world();
        for (rules, is_active) in self.rules.iter_mut().zip(self.active) {
            for rule in rules.iter_mut().filter(|rule| rule.timing.is_some()) {
                let present = if is_active {
                    matches(&world, rule)
                } else {
                    Default::default()
                };
                let timing = rule.timing.as_mut().unwrap();
                let ended = timing
                    .waits
                    .extract_if(.., |found, _| !present.contains(found));
                self.reach.broken_waits += ended.filter(|(_, due)| *due > world.now).count();
                let due = world.now + timing.delay.or(timing.interval).unwrap();
                for found in present {
                    timing.waits.entry(found).or_insert(due);
                }
            }
        }
    }

    /// An `Advance` must do what jumps of one second each do, with the agents settling in between.
    fn compare_advance(&self, end: i64) {
        let (mut advancing, mut stepping) = (self.workspace.fork(), self.workspace.fork());
        let mut advanced = advancing.advance(time(end)).printed;
        let mut stepped = stepping.settle().printed;
        for second in self.stated.now + 1..=end {
            stepping.set_clock(time(second)).unwrap();
            stepped.extend(stepping.settle().printed);
        }
        advanced.sort();
        stepped.sort();
        assert_eq!(advanced, stepped, "{}", self.script);
        assert_eq!(facts(&advancing), facts(&stepping), "{}", self.script);
    }

    pub(super) fn move_clock(&mut self) {
        let end = self.stated.now + self.random.choice([1, 1, 1, 2, 3, 5]).unwrap();
        self.compare_advance(end);
        let mut before = self.world();
        let of_watcher = |trial: &Self, world: &super::World| {
            Vec::from_iter(trial.rules[0].iter().map(|rule| matches(world, rule)))
        };
        let matched = of_watcher(self, &before);
        self.script += &format!("// the clock jumps to {end} s\n");
        self.stated.now = end;
        let receipt = self.workspace.set_clock(time(end)).unwrap();
        assert!(
            receipt.faults.is_empty(),
            "{}\n{}",
            receipt.faults[0],
            self.script
        );
        self.follow_waits();
        let after = self.world();
        self.reach.telling_moves[0] += usize::from(matched != of_watcher(self, &after));
        before.now = end;
        self.reach.telling_moves[1] += usize::from(before != after);
    }
}
