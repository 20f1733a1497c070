//! `metarete serve`: opens the store, loads the files and starts the daemon. Whatever can be
//! refused is refused before the daemon says that it is ready.

use super::input::Input;
use super::limits::LimitFlags;
use super::output::{Failure, Outcome, emit_lines};
use super::progress::Progress;
use crate::daemon::{Bounds, Clock, Daemon, Tokens, Webhook, log_load, name_slow_start, seconds};
use metarete::{Duration, Error, Receipt, Source, State, Store, Value, Workspace};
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
    /// Remove what leaves the files, as is done for those that they import
    #[arg(long, requires = "files")]
    mirror: bool,
    /// Let a rule whose actions alone are edited keep its fired matches and its waits
    #[arg(long)]
    keep_fired: bool,
    /// What moves the clock
    #[arg(long, value_enum, default_value_t = Clock::System)]
    clock: Clock,
    /// POST each message of a topic; * is every topic. METARETE_WEBHOOK_SECRET signs them
    #[arg(long, value_name = "TOPIC=URL")]
    deliver: Vec<Webhook>,
    /// Time for a receiver to take one message
    #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = seconds)]
    deliver_timeout: std::time::Duration,
    /// How long the store keeps a message, and longer until each --deliver has had it
    #[arg(long, value_name = "DURATION", default_value = "7d", value_parser = age)]
    keep_messages: Duration,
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

fn age(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(Value::Duration(age)) if age.micros() >= 0 => Ok(age),
        _ => Err("expected a duration, such as 12h or 30d"),
    }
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

fn warn(remark: String) {
    tracing::warn!("{remark}");
}

fn read_files(input: &Input, files: &[PathBuf], mirrors: bool) -> Result<Vec<Source>, Failure> {
    let sources = input
        .read_all_telling(files, &Progress::hidden(), &warn)?
        .into_iter();
    Ok(sources
        .map(|own| if mirrors { own.mirrored() } else { own })
        .collect())
}

/// Opens the store, and loads what is new in the files since the last start.
///
/// A bad edit that a watching daemon has logged must not keep it from starting again. So with `--watch`, a store
/// that has had files before goes on as it is.
fn open_workspace(
    arguments: &Serve,
    mut workspace: Workspace,
    sources: Result<Vec<Source>, Failure>,
) -> Result<Workspace, Failure> {
    let store = match &sources {
        Ok(_) => Store::open(&arguments.store)?,
        Err(failure) => Store::open_existing(&arguments.store).map_err(|_| failure.clone())?,
    };
    arguments.limits.apply_to(&mut workspace);
    workspace.record_origins(arguments.record);
    workspace.set_keep_fired(arguments.keep_fired);
    workspace.keep_messages_for(arguments.keep_messages);
    workspace.set_refuse_advance(arguments.clock == Clock::System);
    let opened = workspace.attach(store)?;
    let goes_on = arguments.watch && workspace.notes("metarete/file/").next().is_some();
    let sources = match sources {
        Err(failure) if goes_on => {
            tracing::error!("{}", failure.message);
            Vec::new()
        }
        other => other?,
    };
    let start = arguments.input.start;
    let moved = if arguments.clock == Clock::System || start.is_given() {
        start.catch_up(&mut workspace, warn)?
    } else {
        Receipt::default()
    };
    let saved = sources.iter().filter(|own| !(goes_on && own.is_blank()));
    let loaded = match workspace.load_changes(saved.cloned()) {
        Ok(receipt) => receipt,
        Err(error) => {
            // Sound files may still touch something in S, and it takes a running daemon to load
            // that.
            let is_blocked = workspace.count(State::Stored) > 0
                && Workspace::new().load_stopped(sources).is_ok();
            if !(is_blocked || goes_on) || matches!(error, Error::Store(_)) {
                return Err(error.into());
            }
            tracing::error!("{error}");
            Receipt::default()
        }
    };
    for receipt in [opened, moved, loaded] {
        log_load(&receipt);
        for fault in &receipt.faults {
            tracing::warn!("{fault}");
        }
    }
    for fault in workspace
        .agents()
        .into_iter()
        .filter_map(|agent| agent.fault)
    {
        tracing::warn!("still faulted: {fault}");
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
    let sources = match read_files(&arguments.input, &files, arguments.mirror) {
        Err(failure) if !arguments.watch => return Err(failure),
        other => other,
    };
    let failure = sources.as_ref().err().map(|own| own.message.clone());
    let (listener, address) = listen(&arguments.listen)?;
    let (tokens, is_in_file) = Tokens::find(&arguments.token_file).map_err(Failure::bad_input)?;
    let imported = sources
        .iter()
        .flatten()
        .flat_map(Source::imports)
        .map(|own| own.name().into());
    let all_files: Vec<PathBuf> = files.iter().cloned().chain(imported).collect();
    let mut workspace = arguments.input.workspace();
    let workspace = name_slow_start(workspace.monitor(), || {
        open_workspace(&arguments, workspace, sources)
    })?;
    if !address.ip().is_loopback() {
        tracing::warn!(
            "{address} is beyond loopback, and the token travels in the clear; put a TLS proxy in \
             front"
        );
    }
    let watched = if arguments.watch {
        all_files
    } else {
        Vec::new()
    };
    let read = move || {
        read_files(&arguments.input, &files, arguments.mirror).map_err(|failure| failure.message)
    };
    let daemon = Daemon {
        listener,
        tokens,
        bounds: arguments.bounds,
        clock: arguments.clock,
        webhooks: arguments.deliver,
        delivery_timeout: arguments.deliver_timeout,
        watched,
        failure,
        read: Box::new(read),
    };
    let token_file = is_in_file.then_some(arguments.token_file.as_path());
    daemon
        .serve(workspace, || announce(address, token_file))
        .map_err(Failure::failed)?;
    Ok(ExitCode::SUCCESS)
}
