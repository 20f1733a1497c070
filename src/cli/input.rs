//! Reading the files that a command is given, in any format.

use super::output::{BAD_INPUT, Failure, note};
use metarete::{Column, Error, Format, Import, Source, Workspace};
use std::io::Read;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Reading files")]
pub struct Input {
    /// Their format, if not that of their extension: mg, json, jsonl, ron, csv, tsv, graphml,
    /// turtle, ntriples, trig
    #[arg(long, value_name = "FORMAT")]
    from: Option<Format>,
    /// Such as utf-16 or windows-1251
    #[arg(long)]
    encoding: Option<String>,
    /// What stands between a table's cells; `tab` is a tab
    #[arg(long, value_name = "CHARACTER", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// A table's decimal mark
    #[arg(long, value_name = "MARK", value_parser = [".", ","])]
    decimal: Option<String>,
    /// The line of a table's header
    #[arg(long, value_name = "N")]
    header_line: Option<NonZeroUsize>,
    /// The column of names, if not `name` or `id`
    #[arg(long, value_name = "COLUMN")]
    name_column: Vec<String>,
    /// The column where edges start, if not `source` or `from`
    #[arg(long, value_name = "COLUMN")]
    source_column: Vec<String>,
    /// The column where edges end, if not `target` or `to`
    #[arg(long, value_name = "COLUMN")]
    target_column: Vec<String>,
    /// The column of containers, if not `parent`
    #[arg(long, value_name = "COLUMN")]
    parent_column: Vec<String>,
    /// Keep this column as text
    #[arg(long, value_name = "COLUMN")]
    text_column: Vec<String>,
    /// Take a cell with this text for empty
    #[arg(long, value_name = "TEXT")]
    missing: Vec<String>,
    /// Make a table's edges undirected
    #[arg(long)]
    undirected: bool,
    /// Keep a table's spaces, leading apostrophes and header case
    #[arg(long)]
    verbatim: bool,
    /// Threads for reading, loading and deriving; results do not depend on it [default: one for each
    /// core]
    #[arg(long, value_name = "N", help_heading = None)]
    threads: Option<NonZeroUsize>,
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character, or `tab`"),
    }
}

/// Whether a path is `-`, which stands for standard input or output.
pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

impl Input {
    /// The number of threads as the library takes it, where 0 is one for each core.
    fn threads(&self) -> usize {
        self.threads.map_or(0, NonZeroUsize::get)
    }

    /// An empty workspace that uses the threads.
    pub fn workspace(&self) -> Workspace {
        let mut workspace = Workspace::new();
        workspace.set_threads(self.threads());
        workspace
    }

    /// The format that `--from` gives a file. Agents are given beside the data, so it does not speak
    /// for a file that says it is `.mg`.
    fn given_format(&self, path: &Path) -> Option<Format> {
        self.from
            .filter(|_| Format::of_path(path) != Some(Format::Mg))
    }

    /// The settings that the flags give for reading one file.
    pub fn import(&self, path: &Path) -> Import {
        let mut import = Import::new()
            .threads(self.threads())
            .undirected(self.undirected)
            .verbatim(self.verbatim);
        if let Some(format) = self.given_format(path) {
            import = import.format(format);
        }
        if let Some(encoding) = self.encoding.as_deref() {
            import = import.encoding(encoding);
        }
        if let Some(delimiter) = self.delimiter {
            import = import.delimiter(delimiter);
        }
        if let Some(mark) = &self.decimal {
            import = import.decimal_comma(mark == ",");
        }
        if let Some(line) = self.header_line {
            import = import.header_line(line.get());
        }
        for text in &self.missing {
            import = import.missing(text.as_str());
        }
        let columns = [
            (Column::Name, &self.name_column),
            (Column::Source, &self.source_column),
            (Column::Target, &self.target_column),
            (Column::Parent, &self.parent_column),
            (Column::Text, &self.text_column),
        ];
        for (purpose, titles) in columns {
            for title in titles {
                import = import.column(purpose, title);
            }
        }
        import
    }

    /// Whether it is an ordinary file that is read as CSV or TSV.
    #[cfg(feature = "cluster")]
    pub fn is_table_file(&self, path: &Path) -> bool {
        let format = self.given_format(path).or(Format::of_path(path));
        matches!(format, Some(Format::Csv | Format::Tsv)) && !is_standard(path) && path.is_file()
    }

    /// Reads one file, and passes `tell` a remark on each guess that this took.
    fn read_telling(&self, path: &Path, tell: fn(String)) -> Result<Source, Failure> {
        let imported = if is_standard(path) {
            let mut bytes = Vec::new();
            let unreadable =
                |error| Failure::bad_input(format_args!("cannot read standard input: {error}"));
            std::io::stdin()
                .read_to_end(&mut bytes)
                .map_err(unreadable)?;
            self.import(path).read("<stdin>", bytes)
        } else {
            self.import(path).read_path(path)
        };
        let imported = imported.map_err(Error::from)?;
        for remark in &imported.remarks {
            tell(format!("note: {}: {remark}", imported.source.name()));
        }
        Ok(imported.source)
    }

    pub fn read(&self, path: &Path) -> Result<Source, Failure> {
        self.read_telling(path, note)
    }

    /// Reports every file that cannot be read, not just the first. A file named twice is read once.
    pub fn read_all_telling(
        &self,
        paths: &[PathBuf],
        tell: fn(String),
    ) -> Result<Vec<Source>, Failure> {
        let mut sources = Vec::new();
        let mut messages = Vec::new();
        let mut seen = std::collections::HashSet::new();
        for path in paths {
            let canonical = path.canonicalize().unwrap_or_else(|_| path.clone());
            if !seen.insert(canonical) {
                continue;
            }
            match self.read_telling(path, tell) {
                Ok(source) => sources.push(source),
                Err(failure) => messages.push(failure.message),
            }
        }
        if messages.is_empty() {
            Ok(sources)
        } else {
            Err(Failure {
                status: BAD_INPUT,
                message: messages.join("\n"),
            })
        }
    }

    pub fn read_all(&self, paths: &[PathBuf]) -> Result<Vec<Source>, Failure> {
        self.read_all_telling(paths, note)
    }
}
