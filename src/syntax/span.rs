//! A stretch of the texts of one load.

/// Byte positions in a [`Sources`](super::Sources). The default span is nowhere: it belongs to a term that was
/// built, not read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self {
            start: start as u32,
            end: end as u32,
        }
    }
}
