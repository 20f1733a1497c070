//! Reading a file of any format.

use super::document::Document;
use super::{Flaw, Format, Reading, Remarks, Table, encoding, flat, graphml, json, rdf, table};
use crate::syntax::{Diagnostic, Severity, Source};
use std::path::Path;

/// What a column of a table is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Column {
    /// The names. By default `name`, else `id`.
    Name,
    /// Where edges start. By default `source` or `from`.
    Source,
    /// Where edges end. By default `target` or `to`.
    Target,
    /// The container of each row. By default `parent`.
    Parent,
    /// Text, whatever it looks like.
    Text,
}

/// How to read a file. What is not set is found out, and each guess is told.
///
/// ```
/// use metarete::{Import, Workspace};
///
/// let imported = Import::new().read("towns.csv", "name;zip;area\nDresden;01067;328,8".into())?;
/// let mut workspace = Workspace::new();
/// workspace.load_sources([imported.source])?;
/// assert_eq!(workspace.snapshot().to_text(), "Vertex(Name=Dresden, area=328.8, zip=\"01067\")\n");
/// # Ok::<(), metarete::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Import {
    format: Option<Format>,
    encoding: Option<String>,
    pub(super) delimiter: Option<u8>,
    pub(super) decimal_comma: Option<bool>,
    pub(super) header_line: Option<usize>,
    pub(super) columns: Vec<(Column, String)>,
    pub(super) missing: Vec<String>,
    pub(super) undirected: bool,
    pub(super) verbatim: bool,
}

/// A file, ready to load.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Imported {
    /// Its contents as `.mg` text.
    pub source: Source,
    /// What was guessed or left out.
    pub remarks: Vec<String>,
}

impl Import {
    /// With nothing set.
    pub fn new() -> Self {
        Self::default()
    }

    /// By default it is that of the name's extension, or else `.mg`.
    pub fn format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// A label such as `windows-1251`. A byte-order mark wins over it.
    pub fn encoding(self, label: &str) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// What stands between the cells of a table.
    pub fn delimiter(self, delimiter: u8) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// Whether a table writes one and a half as `1,5`.
    pub fn decimal_comma(self, is_comma: bool) -> Self {
        Self { decimal_comma: Some(is_comma), ..self }
    }

    /// The line of a table's header, from 1.
    pub fn header_line(self, line: usize) -> Self {
        Self { header_line: Some(line), ..self }
    }

    /// Gives a column its purpose, in the tables that have it.
    pub fn column(mut self, purpose: Column, header: &str) -> Self {
        self.columns.push((purpose, header.into()));
        self
    }

    /// Takes cells with this text, such as `NA`, for empty.
    pub fn missing(mut self, text: &str) -> Self {
        self.missing.push(text.into());
        self
    }

    /// Makes a table's edges undirected.
    pub fn undirected(self, undirected: bool) -> Self {
        Self { undirected, ..self }
    }

    /// Leaves a table's spaces, leading apostrophes and header case as they are.
    pub fn verbatim(self, verbatim: bool) -> Self {
        Self { verbatim, ..self }
    }

    fn with_text<T>(
        &self,
        name: &str,
        bytes: Vec<u8>,
        remarks: &mut Remarks,
        read: impl FnOnce(&mut String, &mut Remarks) -> Reading<T>,
    ) -> Result<T, Diagnostic> {
        let decoded = encoding::decode(bytes, self.encoding.as_deref(), remarks);
        let mut text = decoded.map_err(|(flaw, text)| flaw.resolve(name, &text))?;
        read(&mut text, remarks).map_err(|flaw| flaw.resolve(name, &text))
    }

    /// Reads a file's bytes.
    ///
    /// # Errors
    /// The first thing that cannot be read, with its place.
    pub fn read(&self, name: &str, bytes: Vec<u8>) -> Result<Imported, Diagnostic> {
        let stores = [("SQLite format 3\0", "a database", ""), ("// metarete store,", "a store", "ron:")];
        if let Some((_, what, scheme)) = stores.into_iter().find(|store| bytes.starts_with(store.0.as_bytes())) {
            let flaw = Diagnostic::new(Severity::Error, format!("{name} is {what}, not a file to load"), None);
            return Err(flaw.with_hint(format!("a store is opened with `--store {scheme}{name}`")));
        }
        let (format, mut remarks) = (self.format.or(Format::of_path(name)).unwrap_or(Format::Mg), Remarks::default());
        let text = self.with_text(name, bytes, &mut remarks, |text, remarks| {
            let mut document = |text: &str| -> Reading<Document> {
                match format {
                    Format::Json | Format::JsonLines => json::read(text, remarks),
                    Format::Ron => json::read_ron(text),
                    Format::GraphMl => graphml::read(text, remarks),
                    Format::Turtle | Format::NTriples | Format::TriG => rdf::read(text, remarks),
                    _ => Err(Flaw::at(0, format!("the {format} format is a folder")).hint("give the folder's path")),
                }
            };
            match format {
                Format::Mg => Ok(std::mem::take(text)),
                Format::Csv | Format::Tsv => table::to_notation(text, format, self, remarks),
                _ => match document(text) {
                    // Text that was pasted from a page may have non-breaking spaces where the syntax wants plain ones.
                    Err(flaw) if text.contains('\u{A0}') => {
                        let found = document(&text.replace('\u{A0}', " ")).map_err(|_| flaw)?;
                        remarks.add("non-breaking spaces are read as spaces");
                        found.to_notation()
                    }
                    other => other?.to_notation(),
                },
            }
        })?;
        Ok(Imported { source: Source::new(name, text), remarks: remarks.0 })
    }

    /// Reads a file, or a folder of flat tables.
    ///
    /// # Errors
    /// As for [`read`](Self::read), or that it cannot be opened.
    pub fn read_path(&self, path: impl AsRef<Path>) -> Result<Imported, Diagnostic> {
        let (path, mut remarks) = (path.as_ref(), Remarks::default());
        let unreadable = |path: &Path, cause| {
            Diagnostic::new(Severity::Error, format!("cannot read {}: {cause}", path.display()), None)
        };
        let bytes = |path: &Path| std::fs::read(path).map_err(|error| unreadable(path, error));
        let Some((format, tables)) = Format::of_folder(path).and_then(|format| Some((format, format.tables()?))) else {
            return self.read(&path.display().to_string(), bytes(path)?);
        };
        let [vertices, links] = tables.map(|table| path.join(table));
        let name = vertices.display().to_string();
        let read = |text: &mut String, _: &mut Remarks| Ok((flat::read_vertices(text, format)?, std::mem::take(text)));
        let (mut document, table) = self.with_text(&name, bytes(&vertices)?, &mut remarks, read)?;
        let link = |text: &mut String, _: &mut Remarks| flat::read_links(text, format, &mut document);
        self.with_text(&links.display().to_string(), bytes(&links)?, &mut remarks, link)?;
        let text = document.to_notation().map_err(|flaw| flaw.resolve(&name, &table))?;
        Ok(Imported { source: Source::new(name, text), remarks: remarks.0 })
    }

    /// Reads CSV or TSV as plain rows, for a program that gives them a meaning of its own.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn read_table(&self, name: &str, bytes: Vec<u8>) -> Result<Table, Diagnostic> {
        let (format, mut remarks) = (self.format.or(Format::of_path(name)).unwrap_or(Format::Csv), Remarks::default());
        let mut table =
            self.with_text(name, bytes, &mut remarks, |text, remarks| table::to_rows(text, format, self, remarks))?;
        table.remarks = remarks.0;
        Ok(table)
    }
}
