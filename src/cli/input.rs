//! Reading the files that a command is given, in any format.

use super::clock::StartTime;
use super::output::{BAD_INPUT, Failure, note, note_all};
use super::progress::Progress;
use metarete::{
    Column, ColumnType, Error, Format, Import, Imported, Receipt, Source, Value, Workspace,
};
use std::io::{IsTerminal, Read};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Reading files")]
pub struct Input {
    /// Their format, if not that of their extension: mg, csv, tsv, xlsx, ods, edgelist, json, jsonl,
    /// yaml, node-link, graphml, gexf, turtle, ntriples, nquads, trig, rdfxml, jsonld, ron. Any may be gzipped
    #[arg(long, value_name = "FORMAT")]
    from: Option<Format>,
    /// A workbook's sheet, by its name or number, if not the first
    #[arg(long)]
    sheet: Option<String>,
    /// If letters come out wrong: the encoding, such as utf-16 or windows-1251
    #[arg(long)]
    encoding: Option<String>,
    /// If a table's cells are split wrong: what stands between them; `tab` is a tab
    #[arg(long, value_name = "CHARACTER", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// If 1,500 is refused or misread: a table's decimal mark
    #[arg(long, value_name = "MARK", value_parser = [".", ","])]
    decimal: Option<String>,
    /// If a table has captions above its header: the header's line
    #[arg(long, value_name = "N")]
    header_line: Option<NonZeroUsize>,
    /// The column or JSON field of names, if not `name` or `id`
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
    /// Keep a column of codes or versions, such as 1.10, as text
    #[arg(long, value_name = "COLUMN")]
    text_column: Vec<String>,
    /// Take a cell with this text, such as NA, for empty
    #[arg(long, value_name = "TEXT")]
    missing: Vec<String>,
    /// Make the edges of a table, an edge list or node-link JSON undirected
    #[arg(long)]
    undirected: bool,
    /// Keep a table's spaces, line breaks, leading apostrophes and header case
    #[arg(long)]
    verbatim: bool,
    /// Make the outermost elements members of this metavertex
    #[arg(long, value_name = "NAME")]
    into: Option<String>,
    /// For logs, order lines and tables whose ids clash: read each row or JSON value as a record of
    /// its own, with this `_field`
    #[arg(long = "as", value_name = "FIELD")]
    field: Option<String>,
    /// The titles of a table that has no header
    #[arg(long, value_name = "A,B,…", value_delimiter = ',')]
    columns: Vec<String>,
    /// For money, percentages and dates: convert a column or a JSON field to int, float, decimal, bool, text, date, time, duration
    #[arg(long = "type", value_name = "COLUMN=TYPE", value_parser = column_type)]
    types: Vec<(String, ColumnType)>,
    /// Override an attribute after the load, and before any rule sees it
    #[arg(long = "set", value_name = "NODE.KEY=VALUE", value_parser = setting, help_heading = None)]
    settings: Vec<Setting>,
    /// Threads for reading, loading and deriving; results do not depend on it [default: one for each
    /// core]
    #[arg(long, value_name = "N", help_heading = None)]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    pub start: StartTime,
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character, or `tab`"),
    }
}

fn column_type(text: &str) -> Result<(String, ColumnType), String> {
    let (title, kind) = text.rsplit_once('=').ok_or("expected COLUMN=TYPE")?;
    Ok((title.into(), kind.parse()?))
}

#[derive(Clone)]
struct Setting {
    node: Value,
    key: String,
    value: Value,
}

/// An integer if it is written as one, and else text.
fn name(text: &str) -> Value {
    let int = text
        .parse::<i64>()
        .ok()
        .filter(|int| int.to_string() == text);
    int.map_or_else(|| text.into(), Value::Int)
}

/// What is no literal is text, unless it begins as a number, a date or a list does.
fn setting(text: &str) -> Result<Setting, String> {
    const USAGE: &str = "expected NODE.KEY=VALUE";
    let (place, written) = text.split_once('=').ok_or(USAGE)?;
    let (node, key) = place.rsplit_once('.').ok_or(USAGE)?;
    let value = match (written.parse(), written.as_bytes()) {
        _ if node.is_empty() || key.is_empty() => return Err(USAGE.into()),
        (Ok(value), _) => value,
        (Err(why), [b'0'..=b'9' | b'[', ..] | [b'-' | b'@', b'0'..=b'9', ..]) => {
            return Err(format!("{why}"));
        }
        (Err(_), _) => written.into(),
    };
    Ok(Setting {
        node: name(node),
        key: key.into(),
        value,
    })
}

/// Whether a path is `-`, which stands for standard input or output.
pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// A spinner for loading these files, unless it would get in the way of someone who types one.
pub fn progress_for(paths: &[PathBuf]) -> Progress {
    if paths.iter().any(|path| is_standard(path)) && std::io::stdin().is_terminal() {
        Progress::hidden()
    } else {
        Progress::start()
    }
}

/// Passes `tell` each remark on a file.
fn told(imported: Imported, tell: &dyn Fn(String)) -> Source {
    for remark in &imported.remarks {
        tell(format!("note: {}: {remark}", imported.source.name()));
    }
    imported.source
}

/// Shows all that a load has to say but its printed lines and its messages.
pub fn tell_of_load(receipt: &Receipt) {
    for remark in &receipt.remarks {
        note(format_args!("note: {remark}"));
    }
    for tally in &receipt.tallies {
        note(tally);
    }
    note_all(&receipt.warnings);
    note_all(&receipt.faults);
}

impl Input {
    /// The number of threads as the library takes it, where 0 is one for each core.
    fn threads(&self) -> usize {
        self.threads.map_or(0, NonZeroUsize::get)
    }

    /// How many threads there may be.
    pub fn thread_count(&self) -> usize {
        let cores = || std::thread::available_parallelism().ok();
        self.threads.or_else(cores).map_or(1, NonZeroUsize::get)
    }

    /// An empty workspace that uses the threads, and whose clock is where scenarios start.
    pub fn workspace_for_scenarios(&self) -> Workspace {
        let mut workspace = Workspace::new();
        workspace.set_threads(self.threads());
        self.start.set_if_given(&mut workspace);
        workspace
    }

    /// An empty workspace that uses the threads, and whose clock is where commands start.
    pub fn workspace(&self) -> Workspace {
        let mut workspace = self.workspace_for_scenarios();
        self.start.set(&mut workspace);
        workspace
    }

    /// Takes `--as` away, for a command in which it speaks of something else than the files.
    pub fn take_field(&mut self) -> Option<String> {
        self.field.take()
    }

    /// The format that `--from` gives a file. Agents are given beside the data, so it does not speak
    /// for a file that says it is `.mg`. Nor does a kind of JSON speak for one that says it is no JSON.
    fn given_format(&self, path: &Path) -> Option<Format> {
        match (self.from?, Format::of_path(path)) {
            (_, Some(Format::Mg)) => None,
            (given, None | Some(Format::Json | Format::JsonLines)) => Some(given),
            (Format::NodeLink | Format::JsonLd, Some(_)) => None,
            (given, Some(_)) => Some(given),
        }
    }

    /// Whether the file is in another format than `.mg`.
    fn is_data(&self, path: &Path) -> bool {
        let format = self.given_format(path).or_else(|| Format::of_file(path));
        path.is_dir() || format.is_some_and(|format| format != Format::Mg)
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
        if let Some(sheet) = self.sheet.as_deref() {
            import = import.sheet(sheet);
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
        if let Some(container) = self.into.as_deref().filter(|_| self.is_data(path)) {
            import = import.into_container(name(container));
        }
        if let Some(field) = self.field.as_deref().filter(|_| self.is_data(path)) {
            import = import.as_records(field);
        }
        if !self.columns.is_empty() {
            import = import.titles(&self.columns);
        }
        for (title, kind) in &self.types {
            import = import.column_type(title, *kind);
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
        matches!(format, Some(Format::Csv | Format::Tsv))
            && !is_standard(path)
            && path.is_file()
            && !self.has_settings()
            && self.field.is_none()
    }

    /// Reads one file, and passes `tell` a remark on each guess that this took.
    fn read_telling(
        &self,
        path: &Path,
        progress: &Progress,
        tell: &dyn Fn(String),
    ) -> Result<Source, Failure> {
        progress.say(format!("reading {}", path.display()));
        let import = self.import(path).on_progress(progress.of_loading());
        let imported = if is_standard(path) {
            let mut bytes = Vec::new();
            let unreadable =
                |error| Failure::bad_input(format_args!("cannot read standard input: {error}"));
            std::io::stdin()
                .read_to_end(&mut bytes)
                .map_err(unreadable)?;
            import.read("<stdin>", bytes)
        } else {
            import.read_path(path)
        };
        Ok(told(imported.map_err(Error::from)?, tell))
    }

    pub fn has_settings(&self) -> bool {
        !self.settings.is_empty()
    }

    fn with_settings(&self, source: Source) -> Source {
        let set =
            |source: Source, own: &Setting| source.overriding(&own.node, &own.key, &own.value);
        self.settings.iter().fold(source, set)
    }

    pub fn read(&self, path: &Path) -> Result<Source, Failure> {
        Ok(self.with_settings(self.read_telling(path, &Progress::hidden(), &note)?))
    }

    /// Reads a file, and none that it imports.
    pub fn read_alone(&self, path: &Path) -> Result<Source, Failure> {
        if is_standard(path) || path.is_dir() {
            return self.read(path);
        }
        let name = path.display().to_string();
        let unreadable = |error| Failure::bad_input(format_args!("cannot read {name}: {error}"));
        let bytes = std::fs::read(path).map_err(unreadable)?;
        let imported = self.import(path).read(&name, bytes).map_err(Error::from)?;
        Ok(told(imported, &note))
    }

    /// Reports every file that cannot be read, not just the first. A file named twice is read once.
    pub fn read_all_telling(
        &self,
        paths: &[PathBuf],
        progress: &Progress,
        tell: &dyn Fn(String),
    ) -> Result<Vec<Source>, Failure> {
        let mut sources = Vec::new();
        let mut messages = Vec::new();
        let mut seen = std::collections::HashSet::new();
        for path in paths {
            let canonical = path.canonicalize().unwrap_or_else(|_| path.clone());
            if !seen.insert(canonical) {
                continue;
            }
            match self.read_telling(path, progress, tell) {
                Ok(source) => sources.push(source),
                Err(failure) => messages.push(failure.message),
            }
        }
        let is_for_data = self.into.is_some()
            || self.field.is_some()
            || !self.types.is_empty()
            || !self.columns.is_empty();
        if is_for_data && !paths.iter().any(|path| self.is_data(path)) {
            tell("note: `--into`, `--as`, `--type` and `--columns` apply to no `.mg` file, nor to what it imports".into());
        }
        progress.say("loading".into());
        if self.has_settings() {
            let last = sources.pop().unwrap_or_else(|| Source::new("--set", ""));
            sources.push(self.with_settings(last));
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

    /// The spinner goes on showing how far the files have been loaded, for as long as it lives.
    pub fn read_all(&self, paths: &[PathBuf], progress: &Progress) -> Result<Vec<Source>, Failure> {
        self.read_all_telling(paths, progress, &|remark| progress.aside(|| note(remark)))
    }

    /// Reads the files, gives them to `load`, and tells what has come of that.
    pub fn load(
        &self,
        paths: &[PathBuf],
        load: impl FnOnce(Vec<Source>) -> Result<Receipt, Error>,
    ) -> Result<Receipt, Failure> {
        let progress = progress_for(paths);
        let receipt = load(self.read_all(paths, &progress)?)?;
        drop(progress);
        tell_of_load(&receipt);
        Ok(receipt)
    }
}
