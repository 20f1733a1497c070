//! `metarete ctl`: sends one request to a daemon, and prints its answer.

use super::output::{BAD_INPUT, FAILED, Failure, Outcome, emit, emit_lines, note};
use super::route::{Request, Route};
use super::serve::{ADDRESS, TOKEN_FILE};
use serde_json::Value;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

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

fn http_request(arguments: &Ctl) -> Result<ureq::http::Request<String>, Failure> {
    let route = &arguments.route;
    let Request { path, body } = route.request()?;
    let wait = if arguments.wait && body.is_some() && !matches!(route, Route::Query { .. }) {
        "?wait=settled"
    } else {
        ""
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
    if !matches!(route, Route::Health | Route::Openapi) {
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
    let body = body.map(|body| body.to_string()).unwrap_or_default();
    request.body(body).map_err(|error| {
        Failure::bad_input(format_args!("the URL or a header is malformed: {error}"))
    })
}

fn client() -> ureq::Agent {
    // An error only says that a TLS provider has been installed before.
    #[allow(
        deprecated,
        reason = "the provider that rustls prefers needs a much longer C build"
    )]
    drop(rustls::crypto::ring::default_provider().install_default());
    // The token goes to the address given and nowhere else: not to a proxy, and not along a
    // redirect.
    ureq::Agent::config_builder()
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .timeout_connect(Some(Duration::from_secs(10)))
        .build()
        .new_agent()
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

fn print_events(body: impl std::io::Read) -> Outcome {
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

pub fn ctl(arguments: &Ctl) -> Outcome {
    let request = http_request(arguments)?;
    let (head, body) = client().run(request).map_err(lost)?.into_parts();
    if head.status.is_success() && matches!(arguments.route, Route::Events { .. }) {
        return print_events(body.into_reader());
    }
    let body = std::io::read_to_string(body.into_reader()).map_err(lost)?;
    if !head.status.is_success() {
        return Err(refusal(head.status.as_u16(), &body));
    }
    print_answer(arguments, &body)
}

/// The values stay as they are written, so that a decimal keeps its digits.
#[derive(serde::Deserialize)]
struct Rows {
    rows: Vec<std::collections::BTreeMap<String, Box<serde_json::value::RawValue>>>,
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
