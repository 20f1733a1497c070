//! Reading one of several parts of each table, as a stream.

use super::read::{Link, Row, is_for_neo4j, titles_of};
use crate::formats::Format;
use crate::formats::document::Item;
use crate::formats::parts::{Part, open_part};
use crate::syntax::{Diagnostic, Location, Severity};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

const BUFFER: usize = 256 << 10;
const REWRITE: &str = "tables that are read in parts are UTF-8 with one row a line, as \
                       `metarete convert` writes them";

/// A folder with a vertex table and a link table.
pub(crate) struct FlatTables {
    format: Format,
    pub paths: [PathBuf; 2],
}

/// The one part that is the whole table.
const WHOLE: Part = (0, 1);

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::new(
        Severity::Error,
        format!("cannot read {}: {cause}", path.display()),
        None,
    )
}

/// The place of the row at `byte`. Lines are counted only now, since no part knows how many come
/// before it.
fn locate(path: &Path, byte: u64) -> Option<Location> {
    let mut file = BufReader::with_capacity(BUFFER, File::open(path).ok()?);
    let mut line = 0;
    let mut read = 0;
    let mut text = Vec::new();
    while read <= byte || text.trim_ascii().is_empty() {
        text.clear();
        line += 1;
        read += file
            .read_until(b'\n', &mut text)
            .ok()
            .filter(|&bytes| bytes > 0)? as u64;
        // A row's position may be that of the line break before it.
        if read == byte + 1 {
            text.clear();
        }
    }
    Some(Location::of_line(
        &path.display().to_string(),
        line,
        String::from_utf8_lossy(&text).trim_end(),
    ))
}

fn flaw(path: &Path, byte: u64, cause: impl Into<String>) -> Diagnostic {
    Diagnostic::new(Severity::Error, cause, locate(path, byte))
}

/// Reads the JSON Lines in `bytes`, which start at the byte `start` of the file.
fn each_json_row<T, E: From<Diagnostic>>(
    path: &Path,
    start: u64,
    bytes: impl Read,
    parse: impl Fn(Row<'_>) -> Result<T, String>,
    mut take: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    let mut at = start;
    for line in BufReader::with_capacity(BUFFER, bytes).split(b'\n') {
        let line = line.map_err(|error| unreadable(path, error))?;
        let text = line
            .strip_prefix("\u{FEFF}".as_bytes())
            .unwrap_or(&line)
            .trim_ascii();
        if !text.is_empty() {
            let object = serde_json::from_slice(text).map_err(|error| error.to_string());
            let parsed = object.and_then(|object| parse(Row::Object(object)));
            take(parsed.map_err(|cause| flaw(path, at, cause))?)?;
        }
        at += line.len() as u64 + 1;
    }
    Ok(())
}

/// Reads the CSV rows of a part.
fn each_csv_row<T, E: From<Diagnostic>>(
    path: &Path,
    part: Part,
    parse: impl Fn(Row<'_>) -> Result<T, String>,
    mut take: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    let misread = |at: u64, error: csv::Error| match error.kind() {
        csv::ErrorKind::Utf8 { .. } => flaw(path, at, "this row is not UTF-8").with_hint(REWRITE),
        _ => unreadable(path, error),
    };
    let header =
        csv::Reader::from_path(path).and_then(|mut reader| reader.headers().map(titles_of));
    let titles = header.map_err(|error| misread(0, error))?;
    // Where a row may take several lines, only reading from the start tells where one begins.
    let has_long_rows = is_for_neo4j(&titles);
    let opened = open_part(path, 0, if has_long_rows { WHOLE } else { part });
    let (start, bytes) = opened.map_err(|error| unreadable(path, error))?;
    let size = path
        .metadata()
        .map_err(|error| unreadable(path, error))?
        .len();
    let is_own = |byte: u64| {
        u128::from(byte) * part.1 as u128 / u128::from(size.max(byte + 1)) == part.0 as u128
    };
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(start == 0)
        .flexible(true)
        .buffer_capacity(BUFFER)
        .from_reader(bytes);
    let mut cells = csv::StringRecord::new();
    loop {
        let before = start + reader.position().byte();
        if !reader
            .read_record(&mut cells)
            .map_err(|error| misread(before, error))?
        {
            return Ok(());
        }
        let here = |cause: String| {
            flaw(
                path,
                start + cells.position().map_or(0, csv::Position::byte),
                cause,
            )
        };
        if has_long_rows && !is_own(before) {
            continue;
        }
        if !has_long_rows && cells.as_slice().contains('\n') {
            return Err(
                here("a cell has a line break, or a quote is not closed".into())
                    .with_hint(REWRITE)
                    .into(),
            );
        } else if cells.len() != titles.len() {
            let cause = format!(
                "this row has {} cells, and the header has {}",
                cells.len(),
                titles.len()
            );
            return Err(here(cause).with_hint(REWRITE).into());
        }
        take(parse(Row::Cells(&titles, &cells)).map_err(here)?)?;
    }
}

impl FlatTables {
    pub fn open(folder: &Path) -> Result<Self, Diagnostic> {
        let found = Format::of_folder(folder).and_then(|format| Some((format, format.tables()?)));
        let (format, tables) =
            found.ok_or_else(|| unreadable(folder, "it is not a folder of flat tables"))?;
        Ok(Self {
            format,
            paths: tables.map(|table| folder.join(table)),
        })
    }

    /// For each table, its size and the bytes at both its ends: enough to tell it from another
    /// without reading it all.
    pub fn sample(&self) -> Result<Vec<u8>, Diagnostic> {
        const END: u64 = 64 << 10;
        let mut sample = Vec::new();
        for path in &self.paths {
            let mut read = || -> io::Result<()> {
                let mut file = File::open(path)?;
                let size = file.metadata()?.len();
                sample.extend(size.to_le_bytes());
                for start in [0, size.saturating_sub(END)] {
                    file.seek(SeekFrom::Start(start))?;
                    (&mut file).take(END).read_to_end(&mut sample)?;
                }
                Ok(())
            };
            read().map_err(|error| unreadable(path, error))?;
        }
        Ok(sample)
    }

    /// Calls `take` with what `parse` makes of each row. An error of `parse` gets the row's place.
    fn each_row<T, E: From<Diagnostic>>(
        &self,
        path: &Path,
        part: Part,
        parse: impl Fn(Row<'_>) -> Result<T, String>,
        take: impl FnMut(T) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.format == Format::ArangoDb {
            let (start, bytes) =
                open_part(path, 0, part).map_err(|error| unreadable(path, error))?;
            each_json_row(path, start, bytes, parse, take)
        } else {
            each_csv_row(path, part, parse, take)
        }
    }

    /// Reads a part of the vertex table. `convert` checks each row, and its error gets the row's
    /// place.
    pub fn vertices<T, E: From<Diagnostic>>(
        &self,
        part: Part,
        convert: impl Fn(Item) -> Result<T, String>,
        take: impl FnMut(T) -> Result<(), E>,
    ) -> Result<(), E> {
        self.each_row(
            &self.paths[0],
            part,
            |row| row.vertex().and_then(&convert),
            take,
        )
    }

    pub fn links<E: From<Diagnostic>>(
        &self,
        part: Part,
        take: impl FnMut(Link) -> Result<(), E>,
    ) -> Result<(), E> {
        self.each_row(&self.paths[1], part, |row| row.link(), take)
    }

    /// An error at the row of this vertex, for a flaw that showed only when rows from several parts
    /// came together.
    pub fn blame_vertex(&self, id: u64, cause: &str) -> Diagnostic {
        let check = |item: Item| {
            if item.id == id {
                Err(cause.to_string())
            } else {
                Ok(())
            }
        };
        self.vertices(WHOLE, check, Ok)
            .err()
            .unwrap_or_else(|| unreadable(&self.paths[0], cause))
    }

    /// An error at the row of the first link that is `guilty`.
    pub fn blame_link(&self, guilty: impl Fn(&Link) -> bool, cause: &str) -> Diagnostic {
        let check = |row: Row<'_>| {
            if guilty(&row.link()?) {
                Err(cause.to_string())
            } else {
                Ok(())
            }
        };
        self.each_row(&self.paths[1], WHOLE, check, Ok)
            .err()
            .unwrap_or_else(|| unreadable(&self.paths[1], cause))
    }
}
