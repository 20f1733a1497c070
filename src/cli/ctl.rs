//! `metarete ctl`: sends one request to a daemon, and prints its answer.

use super::files::Replacement;
use super::output::{BAD_INPUT, FAILED, Failure, Outcome, emit, emit_lines, note};
use super::route::{Request, Route, messages};
use super::serve::{ADDRESS, TOKEN_FILE};
use serde_json::Value;
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Ctl {
    /// Where the daemon listens
    #[arg(long, global = true, default_value_t = format!("http://{ADDRESS}"))]
    url: String,
    /// Where the token is kept, unless METARETE_TOKEN is set
    #[arg(long, global = true, value_name = "FILE", default_value = TOKEN_FILE)]
    token_file: PathBuf,
    /// For a write: wait until the agents have settled
    #[arg(long, global = true)]
    wait: bool,
    /// For a write: makes it safe to try again
    #[arg(long, global = true, value_name = "KEY")]
    idempotency_key: Option<String>,
    #[command(subcommand)]
    route: Route,
}

fn lost(error: impl std::fmt::Display) -> Failure {
    Failure::failed(format_args!("no answer from the daemon: {error}"))
}

fn http_request(
    arguments: &Ctl,
    Request { path, body }: Request,
) -> Result<ureq::http::Request<String>, Failure> {
    let route = &arguments.route;
    let wait = match route {
        _ if !arguments.wait || body.is_none() => "",
        Route::Query { .. } | Route::Evaluate { .. } => "",
        Route::Records { .. } => "&wait=settled",
        _ => "?wait=settled",
    };
    let scheme = if arguments.url.contains("://") {
        ""
    } else {
        "http://"
    };
    let mut request = ureq::http::Request::builder()
        .method(if body.is_some() { "POST" } else { "GET" })
        .uri(format!(
            "{scheme}{}{path}{wait}",
            arguments.url.trim_end_matches('/')
        ))
        .header("content-type", "application/json");
    if !matches!(route, Route::Health | Route::Ready | Route::Openapi) {
        let token = crate::daemon::read_token(&arguments.token_file).map_err(Failure::bad_input)?;
        request = request.header("authorization", format!("Bearer {token}"));
    }
    if let Some(key) = &arguments.idempotency_key {
        request = request.header("idempotency-key", key);
    }
    request = match route {
        Route::Element { json: false, .. } => request.header("accept", "text/plain"),
        Route::Events {
            last_event_id: Some(id),
            ..
        } => request.header("last-event-id", id),
        _ => request,
    };
    request.body(body.unwrap_or_default()).map_err(|error| {
        Failure::bad_input(format_args!("the URL or a header is malformed: {error}"))
    })
}

/// The strings of a JSON list. An item that is an object gives its `field`.
fn texts<'a>(list: &'a Value, field: &'a str) -> impl Iterator<Item = &'a str> {
    list.as_array()
        .into_iter()
        .flatten()
        .filter_map(move |item| item.get(field).unwrap_or(item).as_str())
}

/// Turns an answer with an error status into the failure of the command.
fn refusal(status: u16, body: &str) -> Failure {
    let answer: Value = serde_json::from_str(body).unwrap_or_default();
    let mut message = texts(&answer["diagnostics"], "rendered")
        .collect::<Vec<_>>()
        .join("\n\n");
    if message.is_empty() {
        message = format!(
            "error: {} (HTTP {status})",
            answer["error"]
                .as_str()
                .unwrap_or("the request was refused")
        );
    }
    Failure {
        status: if status == 400 { BAD_INPUT } else { FAILED },
        message,
    }
}

fn print_events(body: impl Read) -> Outcome {
    for line in BufReader::new(body).lines() {
        let line = line.map_err(lost)?;
        // Unlike other output this has no end, so a closed pipe has to end it.
        let written = std::io::stdout().write_all(format!("{line}\n").as_bytes());
        if written.is_err() {
            break;
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// Sends a request, and gives the body of its answer if that is a success.
fn send(arguments: &Ctl, request: Request) -> Result<impl Read + use<>, Failure> {
    let request = http_request(arguments, request)?;
    let client = crate::daemon::client(request.uri(), None);
    let (head, body) = client.run(request).map_err(lost)?.into_parts();
    if head.status.is_success() {
        return Ok(body.into_reader());
    }
    let body = std::io::read_to_string(body.into_reader()).map_err(lost)?;
    Err(refusal(head.status.as_u16(), &body))
}

#[derive(serde::Deserialize)]
struct Messages {
    messages: Vec<Box<RawValue>>,
}

/// Asks for page after page, until there is no more or, if it `follows`, for ever.
fn print_messages(
    arguments: &Ctl,
    mut after: Option<u64>,
    topic: Option<&str>,
    follows: bool,
) -> Outcome {
    const WAIT_SECONDS: u32 = 60;
    let mut waits = follows || arguments.wait;
    loop {
        let request = messages(after, topic, if waits { WAIT_SECONDS } else { 0 });
        let body = BufReader::new(send(arguments, request)?);
        let page: Messages = serde_json::from_reader(body).map_err(lost)?;
        let Some(last) = page.messages.last() else {
            if waits {
                continue;
            }
            return Ok(ExitCode::SUCCESS);
        };
        let last: BTreeMap<String, &RawValue> = serde_json::from_str(last.get()).map_err(lost)?;
        after = Some(
            last.get("id")
                .and_then(|id| id.get().parse().ok())
                .ok_or_else(|| lost("a message has no id"))?,
        );
        waits = follows;
        let lines: String = page.messages.iter().map(|own| format!("{own}\n")).collect();
        if std::io::stdout().write_all(lines.as_bytes()).is_err() {
            return Ok(ExitCode::SUCCESS);
        }
    }
}

fn back_up(arguments: &Ctl, file: &Path) -> Outcome {
    let mut log = file
        .canonicalize()
        .unwrap_or_else(|_| file.into())
        .into_os_string();
    log.push("-wal");
    if Path::new(&log).exists() {
        return Err(Failure::bad_input(format_args!(
            "cannot write {}: {} is beside it, so a store there is in use or was not closed",
            file.display(),
            log.display()
        )));
    }
    // A bad path is refused at once, but no draft lies about while the daemon works.
    drop(Replacement::begin(file)?);
    let body = send(arguments, arguments.route.request()?)?;
    // A body that ends before its length is an error.
    Replacement::begin(file)?.finish_from(body, lost)?;
    Ok(ExitCode::SUCCESS)
}

pub fn ctl(arguments: &Ctl) -> Outcome {
    let route = &arguments.route;
    if let Route::Backup { file } = route {
        return back_up(arguments, file);
    }
    if let Route::Messages {
        after,
        topic,
        follow,
    } = route
    {
        return print_messages(arguments, *after, topic.as_deref(), *follow);
    }
    let body = send(arguments, route.request()?)?;
    if let Route::Events { .. } = route {
        return print_events(body);
    }
    let body = std::io::read_to_string(body).map_err(lost)?;
    if let Route::Evaluate { .. } = route {
        emit_lines(&[body])?;
        return Ok(ExitCode::SUCCESS);
    }
    print_answer(arguments, &body)
}

/// The values stay as they are written, so that a decimal keeps its digits.
#[derive(serde::Deserialize)]
struct Rows {
    rows: Vec<BTreeMap<String, Box<RawValue>>>,
}

/// Prints a successful answer in the way that suits its shape. It fails if it reports a fault.
fn print_answer(arguments: &Ctl, body: &str) -> Outcome {
    let answer: Value = serde_json::from_str(body).unwrap_or_default();
    let warnings = texts(&answer["warnings"], "rendered");
    let faults: Vec<&str> = texts(&answer["faults"], "rendered").collect();
    for remark in warnings.chain(faults.iter().copied()) {
        note(remark);
    }
    if let Ok(Rows { rows }) = serde_json::from_str(body) {
        let lines = rows.iter().flat_map(serde_json::to_string);
        emit_lines(&lines.collect::<Vec<_>>())?;
    } else if let Some(explanation) = answer["rendered"].as_str() {
        emit_lines(&[explanation])?;
    } else if answer["printed"].is_array() {
        emit_lines(&texts(&answer["printed"], "").collect::<Vec<_>>())?;
        if let Ok(Messages { messages }) = serde_json::from_str(body) {
            emit_lines(&messages)?;
        }
        if arguments.wait && answer["settled"] == false {
            return Err(Failure {
                status: FAILED,
                message: "the write is durable, but the agents have not settled".into(),
            });
        }
    } else if answer.is_object() {
        emit(|out| writeln!(out, "{answer:#}"))?;
    } else {
        emit(|out| out.write_all(body.as_bytes()))?;
    }
    if faults.is_empty() {
        Ok(ExitCode::SUCCESS)
    } else {
        Ok(FAILED.into())
    }
}
