//! `metarete check` and `metarete network`: what loading alone shows.

use super::input::Input;
use super::output::{FAILED, Failure, Outcome, counted, emit, emit_lines, note, note_all};
use metarete::{Receipt, State, Workspace};
use std::path::PathBuf;
use std::process::ExitCode;

fn load(files: &[PathBuf], input: &Input) -> Result<(Workspace, Receipt), Failure> {
    let mut workspace = input.workspace();
    let receipt = input.load(files, |sources| workspace.load_sources(sources))?;
    Ok((workspace, receipt))
}

pub fn check(files: &[PathBuf], input: &Input, shows_plans: bool) -> Outcome {
    let (mut workspace, receipt) = load(files, input)?;
    let plans = workspace.plans();
    let warnings: Vec<_> = plans
        .iter()
        .flat_map(|plan| plan.warnings.clone())
        .chain(workspace.likely_slips())
        .collect();
    note_all(&warnings);
    let mut plans = plans.iter().filter(|_| shows_plans);
    let mut add_plan = |lines: &mut Vec<String>, indent: &str| {
        let steps = plans.next().into_iter().flat_map(|plan| plan.text.lines());
        lines.extend(steps.map(|step| format!("{indent}{step}")));
    };
    let agents = workspace.agents();
    let mut lines = Vec::new();
    for agent in &agents {
        let mode = match agent.rules.iter().filter(|rule| rule.is_open).count() {
            _ if agent.is_function => "function",
            open if open == agent.rules.len() => "open",
            0 => "closed",
            _ => "mixed",
        };
        lines.push(format!("agent {}: {mode}", agent.name));
        if agent.is_function {
            add_plan(&mut lines, "  ");
        }
        for rule in &agent.rules {
            let mode = match (rule.is_constraint, rule.is_open) {
                (true, _) => "constraint",
                (false, true) => "open",
                (false, false) => "closed",
            };
            lines.push(format!("  rule {}: {mode}", rule.name));
            add_plan(&mut lines, "    ");
        }
    }
    emit_lines(&lines)?;
    note(format_args!(
        "{}, no errors, {}",
        counted(agents.len(), "agent"),
        counted(receipt.warnings.len() + warnings.len(), "warning")
    ));
    Ok(if receipt.faults.is_empty() {
        ExitCode::SUCCESS
    } else {
        FAILED.into()
    })
}

pub fn network(files: &[PathBuf], input: &Input) -> Outcome {
    let (mut workspace, _) = load(files, input)?;
    // Only active agents have a network. No rule fires here, so starting the others does no harm.
    for agent in workspace.agents() {
        if agent.state != State::Active && agent.fault.is_none() {
            workspace.start(agent.name)?;
        }
    }
    emit(|out| out.write_all(workspace.network_to_text().as_bytes()))?;
    Ok(ExitCode::SUCCESS)
}
