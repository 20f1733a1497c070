//! Tells the parallel edges of one file apart. Each row of a table is an edge of its own, so one
//! that repeats the ends and the name of another gets a `Key`.

use crate::graph::{Graph, Id};
use crate::value::{Map, Set, Word};

pub(super) struct Parallels {
    /// Elements up to this serial number are from before the file.
    last_older: u64,
    /// Those of them that the file has written.
    restated: Set<Id>,
    /// For an edge with no key, how many with its ends and name the file has had, if several.
    counts: Map<Id, u32>,
}

impl Parallels {
    /// For a file that begins when the graph is as it is.
    pub fn new(graph: &Graph) -> Self {
        let (last_older, _) = graph.counters();
        Self {
            last_older,
            restated: Set::default(),
            counts: Map::default(),
        }
    }

    /// The key for an edge that is about to be written, if the file has had `keyless` before.
    #[inline]
    pub fn key_for(&mut self, keyless: Id, graph: &Graph) -> Option<Word> {
        let is_repeat = if graph[keyless].serial > self.last_older {
            graph[keyless].alive
        } else {
            !self.restated.insert(keyless)
        };
        is_repeat.then(|| {
            let count = self.counts.entry(keyless).or_insert(1);
            *count += 1;
            Word::count(*count)
        })
    }
}
