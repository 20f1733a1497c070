//! `metarete repl`: reads entries one by one, and applies each to a workspace.
//!
//! An entry is a command, a query, or `.mg` text, which goes on until its brackets are closed. The
//! workspace is forked before each change, and `:undo` goes back to the last fork.

use super::completion::Words;
use super::explain::{RECORDED, binding, with_bindings};
use super::input::{Input, tell_of_load};
use super::limits::LimitFlags;
use super::output::{Failure, Outcome, counted, emit, emit_lines, note, note_all};
use super::progress::{Progress, interrupt_flag};
use super::results::name_in;
use super::rows::{RowFormat, write_rows};
use metarete::{Budget, Change, Error, Lapse, Receipt, Report, Source, StopReason, Workspace};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use std::collections::VecDeque;
use std::io::IsTerminal;
use std::path::PathBuf;

type Editor = rustyline::Editor<Words, DefaultHistory>;

const UNDO_STEPS: usize = 32;
/// Each command's name, what it takes, and what it does.
const COMMANDS: [(&str, &str, &str); 14] = [
    ("?", "CONDITIONS", "ask a query"),
    (
        ":run",
        "",
        "fire rules until the agents settle; Ctrl-C stops",
    ),
    (":step", "[N]", "fire one rule, or N"),
    (
        ":advance",
        "TIME|DURATION",
        "move the clock, and fire rules on the way",
    ),
    (
        ":clock",
        "",
        "show the clock, and when something is next due",
    ),
    (":pending", "", "list the matches that have yet to fire"),
    (":why", "CONDITIONS", "explain a fact"),
    (":why-not", "AGENT/RULE [NAME=VALUE…]", "explain a rule"),
    (
        ":show",
        "[NAME]",
        "print the data, one element, or an agent",
    ),
    (":agents", "", "list the agents"),
    (":load", "FILE", "load a file"),
    (":undo", "", "take back the last change, run or step"),
    (":help", "", "show this"),
    (":quit", "", "leave; so does Ctrl-D"),
];
/// Whether a bracket or a raw text is still open at the end.
fn is_unfinished(text: &str) -> bool {
    let problems = Source::new("", text.trim_start_matches('?'))
        .formatted()
        .err()
        .unwrap_or_default();
    let is_open = |problem: &metarete::Diagnostic| {
        problem.message().contains("not closed")
            && (problem.message().contains("bracket") || text.contains('`'))
    };
    !text.starts_with(':') && problems.iter().any(is_open)
}

fn show_report(report: Report) -> Result<(), Failure> {
    interrupt_flag().store(false, std::sync::atomic::Ordering::Relaxed);
    emit_lines(&report.printed)?;
    emit_lines(&report.messages)?;
    note_all(&report.warnings);
    note_all(&report.faults);
    let ending = match report.stop {
        StopReason::Refused(error) => return Err(error.into()),
        StopReason::Settled => "settled",
        _ => "paused",
    };
    let firings = counted(report.firings, "firing");
    note(format_args!("{ending} after {firings}"));
    Ok(())
}

struct Session<'a> {
    workspace: Workspace,
    /// The workspace as it was before each of the last changes, newest first.
    earlier: VecDeque<Workspace>,
    input: &'a Input,
}

impl Session<'_> {
    /// Does some work that `:undo` can take back.
    fn change<T>(
        &mut self,
        work: impl FnOnce(&mut Workspace) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let before = self.workspace.fork();
        let result = work(&mut self.workspace)?;
        self.earlier.push_front(before);
        self.earlier.truncate(UNDO_STEPS);
        Ok(result)
    }

    fn write(
        &mut self,
        work: impl FnOnce(&mut Workspace) -> Result<Receipt, Error>,
    ) -> Result<(), Failure> {
        let receipt = self.change(work)?;
        tell_of_load(&receipt);
        emit_lines(&receipt.printed)?;
        emit_lines(&receipt.messages)
    }

    /// Fires rules until the agents settle. With a number of `firings` it stops after those, and
    /// names each.
    fn run(&mut self, firings: Option<u64>) -> Result<(), Failure> {
        let budget = Budget::unlimited().interrupt(interrupt_flag());
        let (sender, fired) = std::sync::mpsc::channel();
        let report = self.change(|workspace| {
            let Some(firings) = firings else {
                return Ok(workspace.run(&budget));
            };
            let subscription = workspace.subscribe(move |event| {
                if let metarete::Event::Fired { agent, rule, .. } = event {
                    drop(sender.send(format!("fired {agent}/{rule}")));
                }
            });
            let report = workspace.run(&budget.firings(firings));
            workspace.unsubscribe(subscription);
            Ok(report)
        })?;
        emit_lines(&fired.try_iter().collect::<Vec<_>>())?;
        show_report(report)
    }

    fn advance(&mut self, lapse: &str) -> Result<(), Failure> {
        let lapse: Lapse = lapse.parse().map_err(Failure::bad_input)?;
        let budget = Budget::unlimited().interrupt(interrupt_flag());
        show_report(self.change(|workspace| Ok(workspace.advance_within(lapse, &budget)))?)
    }

    fn show_clock(&self) -> Result<(), Failure> {
        let due = match self.workspace.next_due() {
            Some(due) => format!("something is due at {due}"),
            None => "nothing is due".into(),
        };
        emit_lines(&[format!("{}; {due}", self.workspace.now())])
    }

    fn why_not(&mut self, arguments: &str) -> Result<(), Failure> {
        let (bindings, rule): (Vec<&str>, Vec<&str>) = arguments
            .split_whitespace()
            .partition(|word| word.contains('='));
        let bindings: Vec<_> = bindings.into_iter().flat_map(binding).collect();
        let query = with_bindings(rule.join(" ").as_str().into(), &bindings);
        emit_lines(&[self.workspace.why_not(query)?])
    }

    /// Prints one element, or all the data if `name` is empty.
    fn show(&self, name: &str) -> Result<(), Failure> {
        let snapshot = self.workspace.snapshot();
        let text = if name.is_empty() {
            snapshot.export(metarete::Format::Mg)?.text
        } else {
            snapshot.element_to_text(name_in(&snapshot, name))?
        };
        emit(|out| out.write_all(text.as_bytes()))
    }

    fn list_agents(&self) -> Result<(), Failure> {
        let mut lines = Vec::new();
        for agent in self.workspace.agents() {
            lines.push(format!("{} {:?}", agent.name, agent.state));
        }
        lines.extend(super::run::failures(&self.workspace));
        emit_lines(&lines)
    }

    fn undo(&mut self) -> Result<(), Failure> {
        let Some(before) = self.earlier.pop_front() else {
            return Err(Failure::bad_input("there is nothing to undo"));
        };
        self.workspace = before;
        Ok(())
    }

    fn perform(&mut self, entry: &str) -> Result<(), Failure> {
        let (command, rest) = match entry.strip_prefix('?') {
            Some(conditions) => ("?", conditions),
            None => entry.split_once(char::is_whitespace).unwrap_or((entry, "")),
        };
        let rest = rest.trim();
        match command {
            "?" | ":query" => {
                let rows = self.workspace.query(rest)?;
                note_all(rows.warnings());
                emit(|out| write_rows(out, &rows, RowFormat::Table))
            }
            ":run" => self.run(None),
            ":step" if rest.is_empty() => self.run(Some(1)),
            ":step" => match rest.parse() {
                Ok(firings) => self.run(Some(firings)),
                Err(_) => Err(Failure::bad_input("`:step` takes a number")),
            },
            ":advance" => self.advance(rest),
            ":clock" => self.show_clock(),
            ":pending" => emit_lines(&self.workspace.pending()?),
            ":why" => emit_lines(&[self.workspace.why(rest)?]),
            ":why-not" => self.why_not(rest),
            ":show" => self.show(rest),
            ":agents" => self.list_agents(),
            ":load" => {
                let source = self.input.read(rest.as_ref())?;
                self.write(|workspace| workspace.load_sources([source]))
            }
            ":undo" => self.undo(),
            ":help" => {
                let line = |(name, takes, does)| format!("{:36}{does}", format!("{name} {takes}"));
                emit_lines(&COMMANDS.map(line))
            }
            _ if command.starts_with(':') => Err(Failure::bad_input(format_args!(
                "there is no command `{command}`; `:help` lists them"
            ))),
            _ => self.apply(entry),
        }
    }

    /// Applies some text. If that is data, which may have been meant as a question, says what it has added.
    fn apply(&mut self, entry: &str) -> Result<(), Failure> {
        const SHOWN: usize = 5;
        let (sender, changes) = std::sync::mpsc::channel();
        let advancing_to = self.workspace.advancing_to();
        self.write(|workspace| {
            let subscription = workspace.subscribe(move |event| {
                if let metarete::Event::Changed(change) = event {
                    drop(sender.send(change.clone()));
                }
            });
            let receipt = workspace.apply(Source::new("input", entry));
            workspace.unsubscribe(subscription);
            receipt
        })?;
        if self.workspace.advancing_to() != advancing_to {
            // It is one step for `:undo` with the text that asked for it.
            let budget = Budget::unlimited().interrupt(interrupt_flag());
            return show_report(self.workspace.run(&budget));
        }
        let head = entry.split('(').next().unwrap_or_default().to_lowercase();
        if !["vertex", "edge", "graph"]
            .iter()
            .any(|kind| head.trim_end().ends_with(kind))
        {
            return Ok(());
        }
        let changes: Vec<Change> = changes.try_iter().flatten().collect();
        let snapshot = self.workspace.snapshot();
        for change in changes.iter().take(SHOWN) {
            let (verb, element) = match change {
                Change::Added(element) => ("added", element),
                Change::Updated(element) => ("changed", element),
                _ => continue,
            };
            let text = snapshot.element_to_text(element)?;
            note(format_args!(
                "{verb} {}",
                text.lines().next().unwrap_or_default()
            ));
        }
        match changes.len() {
            0 => note("all of that was there already"),
            count if count > SHOWN => note(format_args!("and {} more", count - SHOWN)),
            _ => {}
        }
        note("this was written as data; `:undo` takes it back, and `?` before it asks");
        Ok(())
    }
}

/// What the user has typed.
enum Typed {
    Entry(String),
    /// An entry that the end of the input has cut short.
    Unfinished(String),
    Quit,
}

/// Reads lines until they make a whole entry. Ctrl-C discards them, and gives an empty entry.
fn read_entry(editor: &mut Editor, is_terminal: bool) -> Result<Typed, Failure> {
    let mut entry = String::new();
    loop {
        let prompt = if !is_terminal {
            ""
        } else if entry.is_empty() {
            "mg> "
        } else {
            "... "
        };
        match editor.readline(prompt) {
            Ok(line) if entry.is_empty() && matches!(line.trim(), ":quit" | ":q") => {
                return Ok(Typed::Quit);
            }
            Ok(line) => entry.extend([line.as_str(), "\n"]),
            Err(ReadlineError::Interrupted) => entry.clear(),
            Err(ReadlineError::Eof) if entry.is_empty() => return Ok(Typed::Quit),
            Err(ReadlineError::Eof) => return Ok(Typed::Unfinished(entry)),
            Err(error) => return Err(Failure::bad_input(error)),
        }
        if !is_unfinished(entry.trim_start()) {
            return Ok(Typed::Entry(entry));
        }
    }
}

pub fn repl(files: &[PathBuf], limits: &LimitFlags, input: &Input) -> Outcome {
    let mut session = Session {
        workspace: input.workspace(),
        earlier: VecDeque::new(),
        input,
    };
    let sources = input.read_all(files, &Progress::hidden())?;
    let mut words = Words::new(COMMANDS.into_iter().map(|(name, _, _)| name));
    for source in &sources {
        words.learn(source.text());
    }
    limits.apply_to(&mut session.workspace);
    session.workspace.record_origins(RECORDED / 10);
    session.write(|workspace| workspace.load_sources(sources))?;
    session.earlier.clear();

    let mut editor = Editor::new().map_err(Failure::bad_input)?;
    let is_terminal = std::io::stdin().is_terminal();
    editor.set_helper(Some(words));
    // History is a convenience, so a home that cannot be read or written is no error.
    let mut history = None;
    if is_terminal {
        history = std::env::home_dir().map(|home| home.join(".metarete_history"));
        if let Some(file) = &history {
            drop(editor.load_history(file));
        }
        note(
            "Type data, agents and `Do`s. Rules fire on `:run` or `:step`. `:help` lists the \
             commands.",
        );
    }
    let mut status = 0;
    let mut last_result = Ok(());

    loop {
        if let Some(words) = editor.helper_mut() {
            words.learn_rules(&session.workspace);
        }
        let entry = match read_entry(&mut editor, is_terminal)? {
            Typed::Entry(entry) => entry,
            Typed::Unfinished(entry) => {
                last_result = session.perform(entry.trim());
                break;
            }
            Typed::Quit => break,
        };
        let entry = entry.trim();
        if entry.is_empty() {
            continue;
        }
        drop(editor.add_history_entry(entry));
        if let Some(words) = editor.helper_mut() {
            words.learn(entry);
        }
        if let Err(failure) = session.perform(entry) {
            note(&failure.message);
            // A slip at the terminal is put right there, but a script has to fail.
            if !is_terminal {
                status = failure.status.max(status);
            }
        }
    }
    if let Some(file) = &history {
        drop(editor.save_history(file));
    }
    last_result?;

    Ok(status.into())
}
