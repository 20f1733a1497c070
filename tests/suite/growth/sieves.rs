//! Rows that a `Not` has turned down leave an index, and must come back when what blocked them goes.

use crate::support::{loaded, printed};
use std::collections::BTreeSet;

const ITEMS: usize = 60;

/// What a workspace of items and blockers holds, to check its rules against.
#[derive(Default)]
struct Model {
    now: usize,
    blocked: BTreeSet<usize>,
}

impl Model {
    /// Makes one random change, and gives it as text.
    fn step(&mut self, random: &mut fastrand::Rng) -> String {
        let item = random.usize(..ITEMS);
        match random.u8(..10) {
            0 => {
                self.blocked.remove(&item);
                format!("Do(Condition($b = Vertex(blocks={item})), Remove($b))")
            }
            1 => {
                self.blocked.remove(&item);
                format!("Do(Condition($b = Vertex(blocks={item})), Unset($b, blocks))")
            }
            2 | 3 => {
                self.blocked.insert(item);
                format!("Do(Add(Vertex(Name=b{item}, blocks={item})))")
            }
            _ => {
                self.now = random.usize(ITEMS / 2..2 * ITEMS);
                format!("Do(Set(clock, now={}))", self.now)
            }
        }
    }

    fn due(&self) -> BTreeSet<usize> {
        let is_due = |item: &usize| *item <= self.now && !self.blocked.contains(item);
        (0..ITEMS).filter(is_due).collect()
    }
}

#[test]
fn a_row_comes_back_when_its_blocker_goes() {
    let condition =
        "Vertex(Name=clock, now=$now), Vertex(at=$at), Test($at <= $now), Not(Vertex(blocks=$at))";
    for seed in 0..4 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut model = Model {
            blocked: (0..ITEMS).collect(),
            ..Model::default()
        };
        // Without many rows that are free and never due, the search would start from the free ones.
        let data = super::lines(ITEMS, |i| {
            let never = format!("Vertex(at={})", 1000 + i);
            format!("Vertex(at={i}) Vertex(Name=b{i}, blocks={i}) {never} {never} {never}")
        });
        let rule = super::rule(condition, "Print($at)");
        let mut workspace = loaded(&format!("Vertex(Name=clock, now=0) {data} {rule}"));
        for _ in 0..300 {
            let (then, due_before) = (model.now, model.due());
            let step = model.step(&mut random);
            // A new time makes every match new.
            let mut expected = model.due();
            expected.retain(|item| model.now != then || !due_before.contains(item));
            workspace.load_text(&step).unwrap();
            let lines = printed(&mut workspace);
            let fired: BTreeSet<usize> = lines.iter().map(|at| at.parse().unwrap()).collect();
            assert_eq!(fired, expected, "after {step}");
            assert_eq!(lines.len(), fired.len());
        }
    }
}
