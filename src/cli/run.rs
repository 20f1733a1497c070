//! `metarete run`: loads the files, runs the agents until they settle, and writes the results.
//!
//! The agents run in short slices of time, and what they have printed is shown between two slices.

use super::input::{Input, progress_for, tell_of_load};
use super::limits::LimitFlags;
use super::messages::MessageLog;
use super::output::{FAILED, Failure, Outcome, counted, emit_lines, note, note_all};
use super::progress::{INTERRUPTED, Progress, interrupt_flag};
use super::results::{Results, check_query, destination, write_results};
use super::rows::table;
use metarete::{Budget, Lapse, Receipt, Source, State, StopReason, Store, Workspace};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

/// How long printed lines may wait before they are shown.
const SLICE: Duration = Duration::from_millis(50);
/// With a store, each slice ends in a write.
const SLICE_WITH_STORE: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Run {
    /// In any format; - is standard input
    #[arg(required_unless_present = "store", value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Open this store first, and commit to it: a path, ron:PATH, postgres://… or bolt://…
    #[arg(long, value_name = "URL")]
    pub store: Option<String>,
    /// End with an Advance by a duration, such as 90min, or to a time
    #[arg(long, value_name = "TIME|DURATION")]
    pub until: Option<Lapse>,
    /// Write the agents' messages as JSON Lines; - is standard output
    #[arg(long, value_name = "FILE")]
    pub messages: Option<PathBuf>,
    #[command(flatten)]
    pub results: Results,
    /// Leave the agents' Print lines out, so that the results can be piped
    #[arg(short, long)]
    pub quiet: bool,
    /// Print each rule's matches, firings and time
    #[arg(long)]
    pub stats: bool,
    /// Print each firing as it happens
    #[arg(long)]
    pub trace: bool,
    #[command(flatten)]
    pub limits: LimitFlags,
    #[command(flatten)]
    pub input: Input,
}

pub fn run(arguments: &Run) -> Outcome {
    let began = Instant::now();
    let mut workspace = arguments.input.workspace();
    let outcome = run_in(&mut workspace, arguments, began);
    // Freeing a large workspace piece by piece would only delay the exit. But a store is to be
    // closed.
    workspace.detach();
    std::mem::forget(workspace);
    outcome
}

/// Opens the store, if there is one, and loads the files. The receipt has the faults of both.
fn load(
    workspace: &mut Workspace,
    arguments: &Run,
    sources: Vec<Source>,
) -> Result<Receipt, Failure> {
    let mut faults_on_opening = Vec::new();
    if let Some(url) = &arguments.store {
        let opened = workspace.attach(Store::open(url)?)?;
        note_all(&opened.warnings);
        let moved = arguments.input.start.catch_up(workspace, note)?;
        note_all(&moved.warnings);
        faults_on_opening = [opened.faults, moved.faults].concat();
    }
    let states = [State::Stored, State::Deserialised, State::Active];
    let is_empty = states.into_iter().all(|state| workspace.count(state) == 0);
    if is_empty && sources.is_empty() {
        note("note: the store is new or empty");
    }
    let mut receipt = workspace.load_sources(sources)?;
    receipt.faults.extend(faults_on_opening);
    Ok(receipt)
}

/// What all the slices of a run add up to.
struct Totals {
    firings: u64,
    faults: usize,
    messages: usize,
    stop: StopReason,
}

/// Runs the agents until something other than the end of a slice stops them.
fn run_slices(
    workspace: &mut Workspace,
    arguments: &Run,
    progress: &Progress,
    log: &mut MessageLog,
) -> Result<Totals, Failure> {
    let slice = if arguments.store.is_some() {
        SLICE_WITH_STORE
    } else {
        SLICE
    };
    let budget = Budget::unlimited().time(slice).interrupt(interrupt_flag());

    let mut firings = 0;
    let mut faults = 0;
    let mut messages = 0;
    let mut until = arguments.until;
    loop {
        let report = match until.take() {
            Some(lapse) => workspace.advance_within(lapse, &budget),
            None => workspace.run(&budget),
        };
        messages += report.messages.len();
        firings += report.firings;
        faults += report.faults.len();
        progress.fired(firings);
        progress.aside(|| {
            let lines = if arguments.quiet {
                &[]
            } else {
                &report.printed[..]
            };
            let printed = emit_lines(lines);
            note_all(&report.warnings);
            note_all(&report.faults);
            printed.and(log.write(&report.messages))
        })?;
        if report.stop != StopReason::Time {
            return Ok(Totals {
                firings,
                faults,
                messages,
                stop: report.stop,
            });
        }
    }
}

fn run_in(workspace: &mut Workspace, arguments: &Run, began: Instant) -> Outcome {
    arguments.limits.apply_to(workspace);
    workspace.set_timing(arguments.stats);
    check_query(&arguments.results)?;
    let loading = if arguments.trace {
        Progress::hidden()
    } else {
        progress_for(&arguments.files)
    };
    let sources = arguments.input.read_all(&arguments.files, &loading)?;
    let output = destination(&arguments.results)?;
    let mut log = MessageLog::open(arguments.messages.as_deref())?;
    let receipt = load(workspace, arguments, sources)?;
    drop(loading);
    tell_of_load(&receipt);
    let progress = if arguments.trace {
        Progress::hidden()
    } else {
        Progress::start()
    };
    let Totals {
        firings,
        faults,
        messages,
        stop,
    } = run_slices(workspace, arguments, &progress, &mut log)?;
    let faults = faults + receipt.faults.len();
    drop(progress);
    note_all(&workspace.missed_for_types());
    if workspace.failures() > 0 {
        note_all(&failures(workspace));
    }
    if arguments.stats {
        note(stats(workspace));
    }
    let (ending, status) = match stop {
        StopReason::Refused(error) | StopReason::StoreFailed(error) => return Err(error.into()),
        StopReason::Interrupted => ("interrupted", INTERRUPTED),
        _ => ("settled", if faults == 0 { 0 } else { FAILED }),
    };
    if status != INTERRUPTED {
        let succeeded = status == 0;
        write_results(&workspace.snapshot(), &arguments.results, output, succeeded)?;
    }
    if let Some(due) = workspace.next_due().filter(|_| arguments.until.is_none()) {
        let now = workspace.now();
        note(format_args!(
            "note: the clock is at {now}, and something is due at {due}; `--until` moves it"
        ));
    }
    let [messages, faults] =
        [(messages, "message"), (faults, "fault")].map(|(count, noun)| match count {
            0 => String::new(),
            _ => format!(", {}", counted(count, noun)),
        });
    note(format_args!(
        "{ending} after {}{messages}{faults}, in {:.2?}",
        counted(firings, "firing"),
        began.elapsed()
    ));
    Ok(ExitCode::from(status))
}

/// A line for each rule that has skipped a match, and for each that has dropped a candidate.
pub fn failures(workspace: &Workspace) -> Vec<String> {
    let mut lines = Vec::new();
    for agent in workspace.agents() {
        for rule in agent.rules {
            let path = format!("{}/{}", agent.name, rule.name);
            let skips = rule
                .last_skip
                .map(|cause| (counted(rule.skips, "skip"), cause));
            let dropped = rule
                .last_dropped
                .map(|cause| (counted(rule.dropped, "dropped candidate"), cause));
            let both = skips.into_iter().chain(dropped);
            lines
                .extend(both.map(|(count, cause)| format!("{path}: {count}; the latest: {cause}")));
        }
    }
    lines
}

/// A table of the rules, with the costliest first.
fn stats(workspace: &Workspace) -> String {
    let agents = workspace.agents();
    let mut rules: Vec<_> = agents
        .iter()
        .flat_map(|agent| agent.rules.iter().map(move |rule| (&agent.name, rule)))
        .collect();
    rules.sort_by_key(|(_, rule)| std::cmp::Reverse((rule.time, rule.rows)));
    let mut lines = vec![
        ["rule", "matches", "firings", "rows", "time"]
            .map(String::from)
            .to_vec(),
    ];
    lines.extend(rules.into_iter().map(|(agent, rule)| {
        let firings = if rule.is_constraint {
            "refuses".into()
        } else if rule.derives {
            "derives".into()
        } else {
            rule.firings.to_string()
        };
        vec![
            format!("{agent}/{}", rule.name),
            rule.matches.to_string(),
            firings,
            rule.rows.to_string(),
            format!("{:.2?}", rule.time),
        ]
    }));
    let of_rules: u64 = agents
        .iter()
        .flat_map(|agent| &agent.rules)
        .map(|rule| rule.rows)
        .sum();
    let others = workspace.rows_searched().saturating_sub(of_rules);
    let table = table(&lines);
    format!(
        "{}\n{others} more rows for `Do` and for starting rules",
        table.trim_end()
    )
}
