//! `metarete process`: runs a graph algorithm, or an agent of `Derive` rules, on a cluster.
//!
//! Every process of the cluster runs this same command. Only the first prints and writes the
//! result.

use super::convert::{Destination, format_for};
use super::files::FolderReplacement;
use super::input::{Input, progress_for};
use super::output::{Failure, Outcome, counted, emit, emit_lines, note, note_all};
use super::progress::{INTERRUPTED, Progress, interrupt_flag};
use super::results::{Results, destination};
use super::rows::write_rows;
use clap::ValueEnum;
use metarete::process::{Algorithm, Cluster, Job, Processed};
use metarete::{Error, Export, Format, Source};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Name {
    Pagerank,
    Components,
    ShortestPaths,
    Triangles,
    Agent,
}

#[derive(clap::Args)]
pub struct Process {
    /// In any format; - is standard input. Each process reads only its share of a table of edges,
    /// or of a folder of flat tables
    #[arg(required_unless_present = "store", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Read this store, and commit the result to it: a path, ron:PATH, postgres://… or bolt://…
    #[arg(long, value_name = "URL")]
    store: Option<String>,
    /// Take only what is in this container, at any depth
    #[arg(long = "in", value_name = "CONTAINER", conflicts_with = "select")]
    inside: Option<String>,
    /// Take only the elements that these conditions pick
    #[arg(long, value_name = "CONDITIONS")]
    select: Option<String>,
    /// Sets rank, component, distance or triangles on each node, or what an agent derives
    #[arg(long, value_enum, value_name = "NAME")]
    algorithm: Name,
    /// The node where shortest paths start
    #[arg(
        long,
        value_name = "NAME",
        required_if_eq("algorithm", "shortest-paths"),
        allow_negative_numbers = true
    )]
    source: Option<String>,
    /// The attribute that holds an edge's length; without it each edge counts 1
    #[arg(long, value_name = "KEY")]
    weight: Option<String>,
    /// The agent to run; it must have only Derive rules
    #[arg(long, value_name = "NAME", required_if_eq("algorithm", "agent"))]
    agent: Option<String>,
    /// Also link each container with its members
    #[arg(long)]
    membership: bool,
    #[command(flatten)]
    results: Results,
    /// A file with one host:port a line, for each process. Their links are not authenticated
    #[arg(
        long,
        value_name = "FILE",
        requires = "index",
        help_heading = "Cluster"
    )]
    hosts: Option<PathBuf>,
    /// This process's line of that file, from 0. Process 0 prints and writes the result
    #[arg(long, value_name = "N", requires = "hosts", help_heading = "Cluster")]
    index: Option<usize>,
    /// Threads in each process [default: the cores of the smallest machine]
    #[arg(long, value_name = "N", help_heading = "Cluster")]
    workers: Option<usize>,
    /// How long to wait for a process that is missing or silent
    #[arg(
        long,
        value_name = "SECONDS",
        default_value_t = 30,
        value_parser = clap::value_parser!(u64).range(1..),
        help_heading = "Cluster"
    )]
    timeout: u64,
    /// Rounds of the algorithm, or of one stratum of rules [default: 10,000 and 2 for each element]
    #[arg(long, value_name = "N", help_heading = "Limits (0 is none)")]
    max_rounds: Option<u64>,
    /// Rows that a process joins in one round, and facts that it derives [default: 10,000,000 and
    /// 20 for each element]
    #[arg(long, value_name = "N", help_heading = "Limits (0 is none)")]
    max_rows: Option<u64>,
    #[command(flatten)]
    input: Input,
}

/// Reads one `host:port` from each line. Empty lines and what follows a `#` do not count.
fn read_hosts(path: &Path) -> Result<Vec<String>, Failure> {
    let name = path.display();
    let bytes = std::fs::read(path)
        .map_err(|error| Failure::bad_input(format_args!("cannot read {name}: {error}")))?;
    let source = Source::decode(name.to_string(), bytes).map_err(Error::from)?;
    let mut hosts = Vec::new();
    let text = source.text().trim_start_matches('\u{FEFF}');
    for (line, number) in text.lines().zip(1..) {
        let host = line.split('#').next().unwrap_or_default().trim();
        let is_sound = |(machine, port): (&str, &str)| {
            !machine.is_empty()
                && !machine.contains(char::is_whitespace)
                && port.parse::<u16>().is_ok_and(|port| port > 0)
        };
        if host.rsplit_once(':').is_some_and(is_sound) {
            hosts.push(host.into());
        } else if !host.is_empty() {
            return Err(Failure::bad_input(format_args!(
                "{name}:{number}: expected `host:port`, but found {host:?}"
            )));
        }
    }
    if hosts.is_empty() {
        Err(Failure::bad_input(format_args!(
            "{name} has no `host:port` line"
        )))
    } else {
        Ok(hosts)
    }
}

/// Where the first process puts the resulting data: a file, a folder of tables, or neither.
#[derive(Default)]
struct Outlet<'a> {
    file: Option<Destination<'a>>,
    draft: Option<FolderReplacement>,
}

impl Process {
    fn cluster(&self) -> Result<Cluster, Failure> {
        let mut cluster = match &self.hosts {
            Some(path) => Cluster::new(read_hosts(path)?, self.index.unwrap_or(0)),
            None => Cluster::local(),
        };
        if let Some(workers) = self.workers {
            cluster = cluster.workers(workers);
        }
        Ok(cluster.timeout(Duration::from_secs(self.timeout)))
    }

    /// Refuses flags that belong to another algorithm than the chosen one.
    fn check_flags(&self) -> Result<(), Failure> {
        let is_paths = self.algorithm == Name::ShortestPaths;
        let is_agent = self.algorithm == Name::Agent;
        let complaint = if self.source.is_some() && !is_paths {
            "`--source` goes only with `--algorithm shortest-paths`"
        } else if self.weight.is_some() && !is_paths {
            "`--weight` goes only with `--algorithm shortest-paths`"
        } else if self.agent.is_some() && !is_agent {
            "`--agent` goes only with `--algorithm agent`"
        } else if self.membership && is_agent {
            "`--membership` does not go with an agent, whose rules see containment themselves"
        } else {
            return Ok(());
        };
        Err(Failure::bad_input(complaint))
    }

    /// The algorithm, and the attribute that it sets on each node.
    fn algorithm(&self) -> (Algorithm, Option<&'static str>) {
        let name = self
            .source
            .as_deref()
            .or(self.agent.as_deref())
            .unwrap_or_default();
        match self.algorithm {
            Name::Pagerank => (Algorithm::pagerank(), Some("rank")),
            Name::Components => (Algorithm::components(), Some("component")),
            Name::ShortestPaths => (Algorithm::shortest_paths(name), Some("distance")),
            Name::Triangles => (Algorithm::triangles(), Some("triangles")),
            Name::Agent => (Algorithm::agent(name), None),
        }
    }

    /// Whether the flags say what to do with the result.
    fn has_outlet(&self) -> bool {
        self.store.is_some() || self.results.path().is_some() || self.results.query.is_some()
    }

    /// Gives the job its files. It reads a lone table itself, since it may do so in shares.
    fn add_files(&self, job: Job, files: &[PathBuf]) -> Result<Job, Failure> {
        let progress = progress_for(files);
        let read = |files: &[PathBuf]| self.input.read_all(files, &progress);
        let add = |job: Job, sources: Vec<Source>| sources.into_iter().fold(job, Job::source);
        let is_table = |at: &usize| self.input.is_table_file(&files[*at]);
        let tables: Vec<usize> = (0..files.len()).filter(is_table).collect();
        let (before, table, after) = match tables[..] {
            [0] => (&files[..0], &files[0], &files[1..]),
            [at] if at + 1 == files.len() => (&files[..at], &files[at], &files[..0]),
            _ => return Ok(add(job, read(files)?)),
        };
        let job = add(job, read(before)?);
        let job = job.file(table, self.input.import(table));
        Ok(add(job, read(after)?))
    }

    /// The job that the flags describe, but for where its data is written.
    fn job(&self) -> Result<Job, Failure> {
        self.check_flags()?;
        let (algorithm, key) = self.algorithm();
        let is_folder = |path: &PathBuf| Format::of_folder(path).is_some();
        let (mut tables, files): (Vec<PathBuf>, _) =
            self.files.iter().cloned().partition(is_folder);
        tables.dedup();
        let mut job = Job::new(algorithm).membership(self.membership);
        job = self.add_files(job, &files)?;
        for folder in tables {
            job = job.tables(folder);
        }
        if let Some(url) = self.store.as_deref() {
            job = job.store(url);
        }
        if let Some(container) = &self.inside {
            job = job.inside(container);
        }
        if let Some(conditions) = self.select.as_deref() {
            job = job.select(conditions);
        }
        if let Some(weight) = self.weight.as_deref() {
            job = job.weight(weight);
        }
        if let Some(rounds) = self.max_rounds {
            job = job.max_rounds(rounds);
        }
        if let Some(rows) = self.max_rows {
            job = job.max_rows(rows);
        }
        // With nowhere else for the result to go, each node is printed with its new attribute.
        if let Some(key) = key
            && !self.has_outlet()
        {
            let conditions = format!("$node = Vertex({key}=${key})");
            job = job.query_selection(conditions.as_str());
        }
        if let Some(conditions) = self.results.query.as_deref() {
            job = job.query(conditions);
        }
        Ok(job)
    }

    fn is_first(&self) -> bool {
        self.index.unwrap_or(0) == 0
    }

    /// Makes the whole job. Tables are written as they come, so they have a draft from the start.
    fn prepare(&self) -> Result<(Job, Outlet<'_>), Failure> {
        let file = if self.is_first() {
            destination(&self.results)?
        } else {
            None
        };
        let job = self.job()?;
        let Some(path) = self.results.path() else {
            return Ok((job, Outlet::default()));
        };
        let format = format_for(path, self.results.to)?;
        let export = Export::new(format).agents(self.results.with_agents);
        if let Some(root) = self.results.show.clone().flatten() {
            return Ok((
                job.export(export.element(root)),
                Outlet { file, draft: None },
            ));
        }
        let Some(tables) = format.tables() else {
            return Ok((job.export(export), Outlet { file, draft: None }));
        };
        let mut outlet = Outlet::default();
        let mut folder = PathBuf::new();
        if self.is_first() {
            let draft = FolderReplacement::begin(path, tables)?;
            folder = draft.folder();
            outlet.draft = Some(draft);
        }
        Ok((job.write_tables(folder, export), outlet))
    }

    fn present(&self, processed: Processed, outlet: Outlet<'_>) -> Result<(), Failure> {
        emit_lines(&processed.printed)?;
        note_all(&processed.warnings);
        for remark in &processed.remarks {
            note(format_args!("note: {remark}"));
        }
        for tally in &processed.tallies {
            note(tally);
        }
        if let Some(draft) = outlet.draft {
            draft.finish()?;
        }
        if let (Some(file), Some(exported)) = (outlet.file, processed.exported) {
            file.put(exported)?;
        }
        if !self.has_outlet() && processed.rows.is_none() {
            note("note: to see or keep the result, add --show, --query, -o or --store");
        }
        if let Some(rows) = &processed.rows {
            note_all(rows.warnings());
            emit(|out| write_rows(out, rows, self.results.format))?;
        }
        Ok(())
    }
}

fn summary(processed: &Processed) -> String {
    let Processed {
        nodes,
        edges,
        changes,
        rounds,
        messages,
        bytes,
        ..
    } = *processed;
    tracing::info!(target: "metarete::process", messages, bytes, "sent");
    let nodes = counted(nodes, "node");
    let edges = counted(edges, "edge");
    let changes = counted(changes, "change");
    let rounds = counted(rounds, "round");
    format!("processed {nodes} and {edges}: {changes} after {rounds}")
}

pub fn process(arguments: &Process) -> Outcome {
    let began = Instant::now();
    let cluster = arguments.cluster()?;
    // The other processes are told why this one gives up, so that they do not wait for it.
    let withdraw = |failure: &Failure| {
        let first_line = failure.message.lines().next().unwrap_or_default();
        cluster.withdraw(first_line.trim_start_matches("error: "));
    };
    let (job, outlet) = arguments.prepare().inspect_err(withdraw)?;
    if let Some(index) = arguments.index {
        note(format_args!(
            "process {index} waits up to {} seconds for the others",
            arguments.timeout
        ));
    }
    let interrupt = interrupt_flag();
    let progress = Progress::start();
    progress.say("processing".into());
    let outcome = job.run(&cluster.interrupt(interrupt.clone()));
    drop(progress);
    let processed = outcome.map_err(|error| {
        let mut failure = Failure::from(error);
        if interrupt.load(Ordering::Relaxed) {
            failure.status = INTERRUPTED;
        }
        failure
    })?;
    let summary = summary(&processed);
    if arguments.is_first()
        && let Err(mut failure) = arguments.present(processed, outlet)
    {
        if arguments.store.is_some() {
            failure.message += "\nnote: the store has the result all the same";
        }
        return Err(failure);
    }
    note(format_args!("{summary}, in {:.2?}", began.elapsed()));
    Ok(ExitCode::SUCCESS)
}
