//! `metarete serve`: opens the store, loads the files and starts the daemon. Whatever can be
//! refused is refused before the daemon says that it is ready.

use super::input::Input;
use super::limits::LimitFlags;
use super::output::{Failure, Outcome, emit_lines};
use crate::daemon::{Bounds, Daemon, Tokens};
use metarete::{Receipt, Source, State, Store, Workspace};
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use tracing_subscriber::EnvFilter;

pub const ADDRESS: &str = "127.0.0.1:7462";
pub const TOKEN_FILE: &str = "metarete.token";

#[derive(clap::Args)]
pub struct Serve {
    /// Data and agents. Only what is new in them since the last start is loaded
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A path, ron:PATH, postgres://… or bolt://…
    #[arg(long, value_name = "URL", default_value = "metarete.db")]
    store: String,
    /// Port 0 takes any free port
    #[arg(long, value_name = "ADDR", default_value = ADDRESS)]
    listen: String,
    /// Load the files again whenever they are edited
    #[arg(long, requires = "files")]
    watch: bool,
    /// Where the token is kept, unless METARETE_TOKEN is set
    #[arg(long, value_name = "FILE", default_value = TOKEN_FILE)]
    token_file: PathBuf,
    /// The latest facts whose origin is kept for `why`; 0 is none
    #[arg(long, value_name = "N", default_value_t = 50_000)]
    record: usize,
    /// RUST_LOG chooses the level
    #[arg(long, value_enum, default_value_t = LogFormat::Text)]
    log_format: LogFormat,
    #[command(flatten)]
    bounds: Bounds,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    input: Input,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

/// Logs through a thread of its own, and returns a guard that flushes the log when it is dropped.
/// Lines that no one reads are dropped, since the engine must not wait for them.
fn start_logging(format: LogFormat) -> impl Sized {
    let appender =
        tracing_appender::non_blocking::NonBlockingBuilder::default().buffered_lines_limit(8192);
    let (writer, flush_on_drop) = appender.finish(std::io::stderr());
    let filter =
        EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("warn,metarete=info"));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(writer)
        .with_ansi(false)
        .with_target(false);
    match format {
        LogFormat::Text => logger.init(),
        LogFormat::Json => logger.json().flatten_event(true).init(),
    }
    flush_on_drop
}

fn listen(address: &str) -> Result<(TcpListener, SocketAddr), Failure> {
    let cannot_listen = |error: std::io::Error| {
        let cause = format!("cannot listen on {address}: {error}");
        if error.kind() == std::io::ErrorKind::InvalidInput {
            Failure::bad_input(cause)
        } else {
            Failure::failed(cause)
        }
    };
    let listener = TcpListener::bind(address).map_err(cannot_listen)?;
    let bound = listener.local_addr().map_err(cannot_listen)?;
    Ok((listener, bound))
}

fn read_files(input: &Input, files: &[PathBuf]) -> Result<Vec<Source>, Failure> {
    input.read_all_telling(files, |remark| tracing::warn!("{remark}"))
}

/// Opens the store, and loads what is new in the files since the last start.
fn open_workspace(arguments: &Serve, sources: Vec<Source>) -> Result<Workspace, Failure> {
    let mut workspace = arguments.input.workspace();
    arguments.limits.apply_to(&mut workspace);
    workspace.record_origins(arguments.record);
    let opened = workspace.attach(Store::open(&arguments.store)?)?;
    let loaded = match workspace.load_changes(sources.clone()) {
        Ok(receipt) => receipt,
        Err(error) => {
            // Sound files may still touch something in S, and it takes a running daemon to load
            // that.
            let is_blocked = workspace.count(State::Stored) > 0
                && Workspace::new().load_stopped(sources).is_ok();
            if !is_blocked {
                return Err(error.into());
            }
            tracing::error!("{error}");
            Receipt::default()
        }
    };
    for receipt in [opened, loaded] {
        for warning in &receipt.warnings {
            tracing::warn!("{warning}");
        }
        for fault in &receipt.faults {
            tracing::warn!("{fault}");
        }
    }
    Ok(workspace)
}

/// Says where the daemon listens and how to reach it. There is no `token_file` if the token came
/// from the environment.
fn announce(address: SocketAddr, token_file: Option<&Path>) {
    let place = match token_file {
        Some(file) => file.display().to_string(),
        None => "METARETE_TOKEN".into(),
    };
    let flag = if token_file.is_some() && place != TOKEN_FILE {
        format!(" --token-file {place}")
    } else {
        String::new()
    };
    tracing::info!(%address, "ready");
    drop(emit_lines(&[
        format!("listening on http://{address}"),
        format!("the token is in {place}; try: metarete ctl --url http://{address}{flag} agents"),
    ]));
}

pub fn serve(arguments: Serve) -> Outcome {
    let _log = start_logging(arguments.log_format);
    // A file is known again by its name, so `./a.mg` must be the same as `a.mg`.
    let files: Vec<PathBuf> = arguments
        .files
        .iter()
        .map(|file| file.strip_prefix(".").unwrap_or(file).into())
        .collect();
    if arguments.watch && files.iter().any(|file| file.as_os_str() == "-") {
        return Err(Failure::bad_input("standard input cannot be watched"));
    }
    let sources = read_files(&arguments.input, &files)?;
    let (listener, address) = listen(&arguments.listen)?;
    let (tokens, is_in_file) = Tokens::find(&arguments.token_file).map_err(Failure::bad_input)?;
    let workspace = open_workspace(&arguments, sources)?;
    if !address.ip().is_loopback() {
        tracing::warn!(
            "{address} is beyond loopback, and the token travels in the clear; put a TLS proxy in \
             front"
        );
    }
    let watched = if arguments.watch {
        files.clone()
    } else {
        Vec::new()
    };
    let read = move || read_files(&arguments.input, &files).map_err(|failure| failure.message);
    let daemon = Daemon {
        listener,
        tokens,
        bounds: arguments.bounds,
        watched,
        read: Box::new(read),
    };
    let token_file = is_in_file.then_some(arguments.token_file.as_path());
    daemon
        .serve(workspace, || announce(address, token_file))
        .map_err(Failure::failed)?;
    Ok(ExitCode::SUCCESS)
}
