//! A column of values by number, which takes memory only where it has been written.

/// Small enough that a thousand small columns cost little, and large enough that the list of pages
/// stays in the cache.
const PAGE: usize = 128;
/// Many columns never get further than this, as when each of many rules matches one element.
const FEW: usize = 2;

/// Endless: a place that was never written holds the default value. Growing moves nothing.
#[derive(Clone)]
pub(crate) struct Paged<T> {
    pages: Vec<Option<Box<[T; PAGE]>>>,
    /// The first places, for as long as there is no page.
    few: [T; FEW],
}

impl<T: Default> Default for Paged<T> {
    fn default() -> Self {
        Self {
            pages: Vec::new(),
            few: Default::default(),
        }
    }
}

impl<T: Copy + Default> Paged<T> {
    #[inline(always)]
    pub fn get(&self, index: u32) -> T {
        let index = index as usize;
        match self.pages.get(index / PAGE) {
            Some(Some(page)) => page[index % PAGE],
            None if index < FEW => self.few[index],
            _ => T::default(),
        }
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: u32) -> &mut T {
        let index = index as usize;
        if index / PAGE >= self.pages.len() {
            if index < FEW {
                return &mut self.few[index];
            }
            self.extend_to(index / PAGE);
        }
        &mut self.pages[index / PAGE].get_or_insert_with(blank_page)[index % PAGE]
    }

    #[inline(always)]
    pub fn prefetch(&self, index: u32) {
        let index = index as usize;
        if let Some(Some(page)) = self.pages.get(index / PAGE) {
            super::prefetch(&page[index % PAGE]);
        }
    }

    /// Gives a place's value and leaves the default there. It makes no page for that.
    #[inline(always)]
    pub fn take(&mut self, index: u32) -> T {
        let index = index as usize;
        match self.pages.get_mut(index / PAGE) {
            Some(Some(page)) => std::mem::take(&mut page[index % PAGE]),
            None if index < FEW => std::mem::take(&mut self.few[index]),
            _ => T::default(),
        }
    }

    #[cold]
    fn extend_to(&mut self, page: usize) {
        if self.pages.is_empty() {
            let mut first = blank_page();
            first[..FEW].copy_from_slice(&self.few);
            self.pages.push(Some(first));
        }
        self.pages.resize_with(page + 1, || None);
    }

    /// The first places and those of every page that has been written, in order.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        let written = self.pages.iter().enumerate();
        let written = written.filter_map(|(number, page)| Some((number, page.as_ref()?)));
        let few = (0..).zip(&self.few).filter(|_| self.pages.is_empty());
        few.chain(written.flat_map(|(number, page)| ((number * PAGE) as u32..).zip(page.iter())))
    }
}

#[cold]
fn blank_page<T: Copy + Default>() -> Box<[T; PAGE]> {
    Box::new([T::default(); PAGE])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_written_pages_exist() {
        let mut column = Paged::<u32>::default();
        *column.get_mut(1) = 3;
        assert_eq!((column.get(1), column.iter().count()), (3, FEW));
        *column.get_mut(1_000_000) = 7;
        assert_eq!(column.get(1), 3);
        assert_eq!((column.get(1_000_000), column.get(5)), (7, 0));
        assert_eq!(column.take(5), 0);
        assert_eq!(column.iter().count(), 2 * PAGE);
        assert!(column.iter().any(|place| place == (1_000_000, &7)));
        assert_eq!((column.take(1_000_000), column.get(1_000_000)), (7, 0));
    }
}
