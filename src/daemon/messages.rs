//! `GET /v1/messages`: the durable messages after an id, with a wait for the first if there is none.

use super::failure::Failure;
use super::request::options;
use super::shared::App;
use super::webhook::is_of_topic;
use super::wire::{Sent, json};
use axum::extract::State;
use axum::http::request::Parts;
use axum::response::Response;
use metarete::Snapshot;
use std::time::Duration;
use unicode_normalization::UnicodeNormalization;

/// The most messages in one answer.
const MAX_MESSAGES: usize = 1000;
const MAX_WAIT_SECONDS: f64 = 3600.0;

#[derive(Clone, serde::Deserialize, utoipa::IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Options {
    /// The id of the last message that you have. Without it, the answer starts at the oldest that is kept.
    #[param(format = "uint64")]
    after: Option<u64>,
    /// Only those with this topic.
    topic: Option<String>,
    /// If there is none, wait this many seconds for one.
    #[param(minimum = 0, maximum = 3600)]
    wait: Option<f64>,
}

#[derive(serde::Serialize, utoipa::ToSchema)]
struct Messages {
    /// In order, and at most 1,000. Ask again after the last for more.
    messages: Vec<Sent>,
}

/// The first messages that are asked for, and the id of the last that there has been.
fn find(
    snapshot: &Snapshot,
    options: &Options,
    max_bytes: usize,
) -> Result<(Vec<Sent>, u64), Failure> {
    let later = snapshot
        .messages(options.after)
        .map_err(|gone| Failure::from(gone).with_status(410))?;
    let wanted: String = options.topic.as_deref().unwrap_or("*").nfc().collect();
    let mut found = Vec::new();
    let mut bytes = 0;
    for message in later
        .filter(|own| is_of_topic(&own.topic, &wanted))
        .take(MAX_MESSAGES)
    {
        bytes += message.json.len() + 1;
        // One that is too large by itself still goes out, or no client could get past it.
        if bytes > max_bytes && !found.is_empty() {
            break;
        }
        found.push(Sent::of_json(message.json.into()));
    }
    Ok((found, snapshot.last_message()))
}

/// The messages that agents have emitted
#[utoipa::path(
    get,
    path = "/v1/messages",
    params(Options),
    responses(
        (status = 200, description = "The messages, or none if the wait is over", body = Messages),
        (status = 410, description = "Some of those that are asked for are no longer kept", body = Failure)
    )
)]
pub(super) async fn messages(State(shared): App, head: Parts) -> Result<Response, Failure> {
    let mut options: Options = options(&head)?;
    let seconds = options.wait.unwrap_or_default();
    if !(0.0..=MAX_WAIT_SECONDS).contains(&seconds) {
        return Err(Failure::new(
            400,
            format!("`wait` is from 0 to {MAX_WAIT_SECONDS} seconds"),
        ));
    }
    let end = tokio::time::Instant::now() + Duration::from_secs_f64(seconds);
    let mut last_message = shared.feed.follow_messages();
    let max_bytes = shared.bounds.max_answer;
    loop {
        let asked = options.clone();
        let (messages, last) = shared
            .read(move |snapshot| find(snapshot, &asked, max_bytes))
            .await?;
        let has_more = messages.is_empty()
            && tokio::select! {
                biased;
                () = shared.feed.ended() => false,
                () = tokio::time::sleep_until(end) => false,
                _ = last_message.wait_for(|&id| id > last) => true,
            };
        if !has_more {
            return Ok(json(&Messages { messages }));
        }
        options.after = options.after.max(Some(last));
    }
}
