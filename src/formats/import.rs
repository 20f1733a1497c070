//! Reading a file of any format.

use super::document::Document;
use super::notation::to_notation;
use super::options::Import;
use super::statements::Statements;
use super::{Flaw, Format, Reading, Remarks, Table, encoding, flat, graphml, json, rdf, table};
use crate::syntax::{Diagnostic, ElementReader, Identity, Severity, Source};
use std::path::Path;

/// A file, ready to load.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Imported {
    /// Its contents. Their [text](Source::text) is `.mg`, but errors quote the file itself.
    pub source: Source,
    /// What was guessed or left out.
    pub remarks: Vec<String>,
}

/// Fails if the file is a store, which is a likely mistake.
fn refuse_store(name: &str, bytes: &[u8]) -> Result<(), Diagnostic> {
    let stores = [
        ("SQLite format 3\0", "a database", ""),
        ("// metarete store,", "a store", "ron:"),
    ];
    for (start, what, scheme) in stores {
        if bytes.starts_with(start.as_bytes()) {
            let flaw = Diagnostic::new(
                Severity::Error,
                format!("{name} is {what}, not a file to load"),
                None,
            );
            return Err(flaw.with_hint(format!("a store is opened with `--store {scheme}{name}`")));
        }
    }
    Ok(())
}

fn unreadable(path: &Path, cause: std::io::Error) -> Diagnostic {
    Diagnostic::new(
        Severity::Error,
        format!("cannot read {}: {cause}", path.display()),
        None,
    )
}

fn read_document(
    text: &str,
    format: Format,
    options: &Import,
    remarks: &mut Remarks,
) -> Reading<Document> {
    let document =
        match format {
            Format::Json | Format::JsonLines => return json::read(text, options, remarks),
            Format::Ron => json::read_ron(text),
            Format::GraphMl => graphml::read(text, remarks),
            Format::Turtle | Format::NTriples | Format::TriG => rdf::read(text, remarks),
            _ => Err(Flaw::at(0, format!("the {format} format is a folder"))
                .hint("give the folder's path")),
        };
    document?.adapted(options, remarks)
}

/// Reads a document, and tries again without non-breaking spaces if that fails. Text that was
/// pasted from a page may have them where the syntax wants plain ones.
fn read_leniently(
    text: &str,
    format: Format,
    options: &Import,
    remarks: &mut Remarks,
) -> Reading<Document> {
    match read_document(text, format, options, remarks) {
        Err(flaw) if text.contains('\u{A0}') => {
            let plain = text.replace('\u{A0}', " ");
            let document = read_document(&plain, format, options, remarks).map_err(|_| flaw)?;
            remarks.add("non-breaking spaces are read as spaces");
            Ok(document)
        }
        other => other,
    }
}

impl Import {
    /// Decodes the bytes and calls `read` with the text. A flaw of either gets its place in it.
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

    /// Reads a file's bytes. They come from no folder, so they may not `Import`.
    ///
    /// # Errors
    /// The first thing that cannot be read, with its place.
    pub fn read(&self, name: &str, bytes: Vec<u8>) -> Result<Imported, Diagnostic> {
        refuse_store(name, &bytes)?;
        let format = self.format_of(name.as_ref());
        let mut remarks = Remarks::default();
        let source = self.with_text(name, bytes, &mut remarks, |text, remarks| {
            self.check_records(format)?;
            let reader: Box<dyn ElementReader> = match format {
                Format::Mg => {
                    let mut source = Source::new(name, std::mem::take(text));
                    source.setting_mut().container.clone_from(&self.container);
                    return Ok(source);
                }
                Format::Csv | Format::Tsv => {
                    Box::new(table::TableReader::new(text, format, self, remarks)?)
                }
                _ => Box::new(self.statements(read_leniently(text, format, self, remarks)?, text)?),
            };
            Ok(Source::foreign(
                name,
                std::mem::take(text),
                reader,
                to_notation,
            ))
        })?;
        Ok(Imported {
            source,
            remarks: remarks.list,
        })
    }

    pub(super) fn format_of(&self, path: &Path) -> Format {
        self.format.or(Format::of_path(path)).unwrap_or(Format::Mg)
    }

    fn statements(&self, mut document: Document, text: &str) -> Reading<Statements> {
        if let Some(container) = &self.container {
            document.put_into(container);
        }
        document.to_statements(text)
    }

    pub(super) fn identity(&self, path: &Path) -> Identity {
        let format = self.format_of(path);
        let mut options = match format {
            Format::Mg if !path.is_dir() => Self {
                container: self.container.clone(),
                ..Self::default()
            },
            _ => Self {
                format: Some(format),
                is_for_one_file: false,
                ..self.clone().threads(1)
            },
        };
        let path = path.canonicalize().unwrap_or_else(|_| path.into());
        for column in &mut options.declared {
            column.title = column.title.to_lowercase();
        }
        options.declared.sort_by(|a, b| a.title.cmp(&b.title));
        Identity {
            path: path.into(),
            options: format!("{options:?}").into(),
        }
    }

    /// Reads a file or a folder, and none that it imports.
    pub(super) fn read_alone(&self, path: &Path) -> Result<Imported, Diagnostic> {
        let mut imported = self.read_file_or_folder(path)?;
        imported.source.setting_mut().identity = Some(self.identity(path));
        Ok(imported)
    }

    fn read_file_or_folder(&self, path: &Path) -> Result<Imported, Diagnostic> {
        let mut remarks = Remarks::default();
        let bytes = |path: &Path| std::fs::read(path).map_err(|error| unreadable(path, error));
        let Some((format, tables)) =
            Format::of_folder(path).and_then(|format| Some((format, format.tables()?)))
        else {
            return self.read(&path.display().to_string(), bytes(path)?);
        };
        let [vertices, links] = tables.map(|table| path.join(table));
        let name = vertices.display().to_string();
        let read = |text: &mut String, _: &mut Remarks| {
            self.check_records(format)?;
            Ok((flat::read_vertices(text, format)?, std::mem::take(text)))
        };
        let (mut document, table) = self.with_text(&name, bytes(&vertices)?, &mut remarks, read)?;
        let link =
            |text: &mut String, _: &mut Remarks| flat::read_links(text, format, &mut document);
        self.with_text(
            &links.display().to_string(),
            bytes(&links)?,
            &mut remarks,
            link,
        )?;
        let statements = (document.adapted(self, &mut remarks))
            .and_then(|document| self.statements(document, &table))
            .map_err(|flaw| flaw.resolve(&name, &table))?;
        Ok(Imported {
            source: Source::foreign(&name, table, Box::new(statements), to_notation),
            remarks: remarks.list,
        })
    }

    /// Bytes that differ if the file does, or the way in which it is read. The file is never held whole.
    #[cfg(feature = "cluster")]
    pub(crate) fn fingerprint(&self, path: &Path) -> Result<Vec<u8>, Diagnostic> {
        use std::io::BufRead;
        if path.is_dir() {
            return Ok(self.read_alone(path)?.source.text().into());
        }
        let file = std::fs::File::open(path).map_err(|error| unreadable(path, error))?;
        let mut reader = std::io::BufReader::with_capacity(1 << 18, file);
        let mut checksum = crc32fast::Hasher::new();
        let mut size = 0;
        loop {
            let bytes = reader.fill_buf().map_err(|error| unreadable(path, error))?;
            let count = bytes.len();
            if count == 0 {
                break;
            }
            checksum.update(bytes);
            size += count;
            reader.consume(count);
        }
        let settings = Self {
            format: self.format.or(Format::of_path(path)),
            ..self.clone().threads(1)
        };
        Ok(format!("{size} {} {settings:?}", checksum.finalize()).into())
    }

    /// Reads CSV or TSV as plain rows, for a program that gives them a meaning of its own.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn read_table(&self, name: &str, bytes: Vec<u8>) -> Result<Table, Diagnostic> {
        let format = self.format.or(Format::of_path(name)).unwrap_or(Format::Csv);
        let mut remarks = Remarks::default();
        let mut table = self.with_text(name, bytes, &mut remarks, |text, remarks| {
            table::to_rows(text, format, self, remarks)
        })?;
        table.remarks = remarks.list;
        Ok(table)
    }
}
