//! What is known of each slot at a point in a plan.

use super::plan::{Op, Output, Outputs};
use crate::program::{Item, Slot};

#[derive(Clone)]
pub(super) struct Known {
    bound: Vec<bool>,
    /// Its owner has given it its representation.
    exact: Vec<bool>,
}

impl Known {
    pub fn new(frame: usize) -> Self {
        Self {
            bound: vec![false; frame],
            exact: vec![false; frame],
        }
    }

    pub fn bind(&mut self, slots: impl IntoIterator<Item = Slot>, exact: bool) {
        for slot in slots {
            self.bound[slot as usize] = true;
            self.exact[slot as usize] |= exact;
        }
    }

    pub fn has(&self, slot: Slot) -> bool {
        self.bound[slot as usize]
    }

    pub fn is_exact(&self, slot: Slot) -> bool {
        self.exact[slot as usize]
    }

    pub fn forget_representation(&mut self, slot: Slot) {
        self.exact[slot as usize] = false;
    }

    /// How many slots there are.
    pub fn frame(&self) -> usize {
        self.bound.len()
    }

    pub fn allows(&self, item: &Item) -> bool {
        item.needs.iter().all(|&slot| self.has(slot))
            && item.exact.iter().all(|&slot| self.exact[slot as usize])
    }

    pub fn output(&mut self, column: usize, slot: Slot, owns: bool) -> Output {
        let op = if !self.has(slot) {
            Op::Set
        } else if owns {
            Op::Adopt
        } else {
            Op::Check
        };
        self.bind([slot], owns);
        Output {
            column: column as u32,
            slot,
            op,
        }
    }

    pub fn outputs(&mut self, columns: &[(Slot, bool)]) -> Outputs {
        columns
            .iter()
            .enumerate()
            .map(|(column, &(slot, owns))| self.output(column, slot, owns))
            .collect()
    }
}
