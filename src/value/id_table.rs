//! A hash set of ids that clones in constant time. The caller owns the keys and compares them.

use super::CowVec;

/// Open addressing. A slot holds the hash in its high half and `id + 1` in its low half; zero is
/// empty.
///
/// A write checks a count at the start of its leaf. With large leaves those counts stay in the cache,
/// but the first write after a clone copies more.
#[derive(Clone, Default)]
pub(crate) struct IdTable<const LEAF: usize = 255> {
    slots: CowVec<u64, LEAF>,
    mask: u32,
    len: u32,
}

/// An empty slot. It is of no use once the table has changed.
pub(crate) struct Vacancy(u32);

impl<const LEAF: usize> IdTable<LEAF> {
    #[inline(always)]
    pub fn find(&self, hash: u64, is_it: impl FnMut(u32) -> bool) -> Option<u32> {
        self.search(hash, is_it).ok()
    }

    /// The id, or else the place at which it would be [inserted](Self::insert_at).
    #[inline(always)]
    pub fn search(&self, hash: u64, mut is_it: impl FnMut(u32) -> bool) -> Result<u32, Vacancy> {
        let hash = hash as u32;
        let mut at = hash & self.mask;
        loop {
            for &slot in self.slots.get_run(at) {
                if slot == 0 {
                    if at <= self.mask {
                        return Err(Vacancy(at));
                    }
                    // The last leaf reaches beyond the table.
                    at = 0;
                    break;
                }
                if (slot >> 32) as u32 == hash && is_it(slot as u32 - 1) {
                    return Ok(slot as u32 - 1);
                }
                at += 1;
            }
        }
    }

    /// Prefetches the first slot that a search for the hash reads.
    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        self.slots.prefetch_for_writing(hash as u32 & self.mask);
    }

    /// The first id with this hash, which is nearly always the one that a search would find.
    #[inline(always)]
    pub fn guess(&self, hash: u64) -> Option<u32> {
        self.find(hash, |_| true)
    }

    #[inline]
    pub fn insert(&mut self, hash: u64, id: u32) {
        self.insert_at(self.vacancy(hash), hash, id);
    }

    #[inline(always)]
    fn vacancy(&self, hash: u64) -> Vacancy {
        self.search(hash, |_| false).expect_err("no id is wanted")
    }

    #[inline(always)]
    pub fn insert_at(&mut self, mut vacancy: Vacancy, hash: u64, id: u32) {
        if self.len >= self.mask / 8 * 5 {
            self.resize((self.mask * 2 + 1).max(127));
            vacancy = self.vacancy(hash);
        }
        *self.slots.get_mut(vacancy.0) = hash << 32 | u64::from(id + 1);
        self.len += 1;
    }

    /// Makes room for `more` ids at once, which saves moving them as the table grows.
    pub fn reserve(&mut self, more: usize) {
        let slots = ((self.len as usize + more) / 5 * 8 + 16).next_power_of_two();
        if let Ok(mask) = u32::try_from(slots - 1)
            && mask > self.mask
        {
            self.resize(mask);
        }
    }

    pub fn remove(&mut self, hash: u64, id: u32) {
        let wanted = hash << 32 | u64::from(id + 1);
        let mut hole = hash as u32 & self.mask;
        while *self.slots.get(hole) != wanted {
            if *self.slots.get(hole) == 0 {
                return;
            }
            hole = (hole + 1) & self.mask;
        }
        // Later entries of the run move back, so that there are no tombstones to pile up.
        let mut at = hole;
        loop {
            at = (at + 1) & self.mask;
            let slot = *self.slots.get(at);
            if slot == 0 {
                break;
            }
            let home = (slot >> 32) as u32;
            if at.wrapping_sub(home) & self.mask >= at.wrapping_sub(hole) & self.mask {
                *self.slots.get_mut(hole) = slot;
                hole = at;
            }
        }
        *self.slots.get_mut(hole) = 0;
        self.len -= 1;
    }

    #[cold]
    fn resize(&mut self, mask: u32) {
        let old = std::mem::take(&mut self.slots);
        let old_mask = std::mem::replace(&mut self.mask, mask);
        let mut at = 0;
        while at <= old_mask {
            let run = old.get_run(at);
            let run = &run[..run.len().min((old_mask - at) as usize + 1)];
            for &slot in run.iter().filter(|&&slot| slot != 0) {
                let vacancy = self.vacancy(slot >> 32);
                *self.slots.get_mut(vacancy.0) = slot;
            }
            at += run.len() as u32;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn colliding_ids_survive_each_others_removal() {
        let hash = |id: u32| u64::from(id % 7) + 250;
        let mut table = IdTable::<255>::default();
        for id in 0..600 {
            table.insert(hash(id), id);
        }
        for id in (0..600).step_by(3) {
            table.remove(hash(id), id);
        }
        for id in 0..600 {
            assert_eq!(
                table.find(hash(id), |found| found == id).is_some(),
                id % 3 != 0
            );
        }
    }
}
