//! The command line's grammar.

use clap::{Args, Parser, Subcommand, ValueEnum};
use metarete::{Limits, Workspace};
use std::path::PathBuf;

/// Rule agents on metagraphs.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 done; 1 an agent faulted, a scenario failed or a request was refused; 2 bad input or usage."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Load the files as one, and run the agents until they settle
    Run(Box<Run>),
    /// Run the scenarios of each .mg file, each file alone
    Test {
        /// Files, or folders to search for .mg files
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
        #[command(flatten)]
        limits: LimitFlags,
    },
    /// Report all errors and warnings, and each rule as open or closed
    Check {
        /// .mg text; - is standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Print the compiled alpha and beta network as a metagraph
    Network {
        /// .mg text; - is standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
}

#[derive(Args)]
pub struct Run {
    /// .mg text; - is standard input
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub results: Results,
    /// Print each rule's matches, firings and time
    #[arg(long)]
    pub stats: bool,
    /// Print each firing as it happens
    #[arg(long)]
    pub trace: bool,
    #[command(flatten)]
    pub limits: LimitFlags,
}

#[derive(Args)]
pub struct Results {
    /// Write the resulting data, or one container, as .mg text
    #[arg(long, value_name = "NAME")]
    pub show: Option<Option<String>>,
    /// Write the resulting data to a file, which is replaced only on success
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Print one row per distinct binding of the conditions' variables
    #[arg(long, value_name = "CONDITIONS")]
    pub query: Option<String>,
    /// How to print the rows of --query
    #[arg(long, value_enum, default_value_t = RowFormat::Table, requires = "query")]
    pub format: RowFormat,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum RowFormat {
    Table,
    Jsonl,
    Csv,
}

#[derive(Args)]
#[command(next_help_heading = "Limits (0 is none)")]
pub struct LimitFlags {
    /// Firings of one agent with no outside change
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_firings)]
    max_firings: u64,
    /// Matches held at once by one condition
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_matches)]
    max_matches: u64,
    /// Rows that one search may look at
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_steps)]
    max_steps: u64,
    /// Elements that agents may grow the graph to
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_elements)]
    max_elements: u64,
    /// Bytes of text and lists that expressions may fill
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_text_bytes)]
    max_text_bytes: u64,
}

impl LimitFlags {
    pub fn apply_to(&self, workspace: &mut Workspace) {
        let mut limits = workspace.limits();
        limits.max_firings = self.max_firings;
        limits.max_matches = self.max_matches;
        limits.max_steps = self.max_steps;
        limits.max_elements = self.max_elements;
        limits.max_text_bytes = self.max_text_bytes;
        workspace.set_limits(limits);
    }
}
