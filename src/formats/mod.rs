//! Other tools' files.

mod document;

pub(crate) use document::Document;

/// A way to write a metagraph in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// JSON.
    Json,
}

/// What came of an export.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Exported {
    /// The file's contents.
    pub text: String,
    /// What the format could not hold.
    pub left_out: Vec<String>,
}
