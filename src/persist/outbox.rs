//! The messages that a store keeps, each in a note, and how far each receiver has had them.

use super::notes::Notes;
use crate::report::{Error, KeptMessage, Message};
use crate::value::{Duration, Time};

const MESSAGE: &str = "metarete/message/";
const LAST: &str = "metarete/last-message";
const DELIVERED: &str = "metarete/delivered/";

/// The start of a message's JSON.
#[derive(serde::Deserialize)]
struct Heading {
    id: u64,
    time: Time,
    topic: String,
}

/// The keys sort as the ids do.
fn key_of(id: u64) -> String {
    format!("{MESSAGE}{id:020}")
}

/// The id of the last message that there has been, or 0.
pub(crate) fn last_id(notes: &Notes) -> u64 {
    notes
        .get(LAST)
        .and_then(|text| text.parse().ok())
        .unwrap_or(0)
}

/// Gives messages the next ids. With `keeps`, they stay until they [expire].
pub(crate) fn post(notes: &mut Notes, messages: &mut [Message], keeps: bool) {
    let mut id = last_id(notes);
    for message in messages {
        id += 1;
        message.id = Some(id);
        if keeps {
            notes.set(&key_of(id), Some(message.to_string()));
        }
    }
    notes.set(LAST, Some(id.to_string()));
}

fn starting_at(notes: &Notes, id: u64) -> impl Iterator<Item = (Heading, &str)> {
    let later = notes.starting_at(&key_of(id));
    let messages = later.take_while(|(key, _)| key.starts_with(MESSAGE));
    messages.filter_map(|(_, json)| Some((serde_json::from_str(json).ok()?, json)))
}

/// The messages after an id, or with `None` all that are kept.
pub(crate) fn after(
    notes: &Notes,
    id: Option<u64>,
) -> Result<impl Iterator<Item = KeptMessage<'_>>, Error> {
    let last = last_id(notes);
    let oldest = starting_at(notes, 0)
        .next()
        .map_or(last + 1, |(heading, _)| heading.id);
    let first = id.map_or(oldest, |id| id.saturating_add(1));
    if first < oldest {
        let cause = format!("the messages {first} to {} are no longer kept", oldest - 1);
        return Err(Error::not_found(cause));
    }
    let kept = |(Heading { id, topic, .. }, json)| KeptMessage { id, topic, json };
    Ok(starting_at(notes, first).map(kept))
}

/// Each receiver, with the id of the last message that it has had.
pub(crate) fn receivers(notes: &Notes) -> impl Iterator<Item = (&str, u64)> {
    let all = notes.under(DELIVERED);
    all.map(|(key, id)| (&key[DELIVERED.len()..], id.parse().unwrap_or(0)))
}

pub(crate) fn set_delivered(notes: &mut Notes, receiver: &str, id: Option<u64>) {
    notes.set(
        &format!("{DELIVERED}{receiver}"),
        id.map(|id| id.to_string()),
    );
}

/// Drops the messages that are older than `age`, and that every receiver has had.
pub(crate) fn expire(notes: &mut Notes, now: Time, age: Duration) {
    let delivered = receivers(notes).map(|(_, id)| id).min().unwrap_or(u64::MAX);
    let has_expired = |heading: &Heading| {
        heading.id <= delivered && heading.time.checked_add(age).is_some_and(|end| end < now)
    };
    let headings = starting_at(notes, 0).map(|(heading, _)| heading);
    let expired: Vec<u64> = headings
        .take_while(has_expired)
        .map(|heading| heading.id)
        .collect();
    for id in expired {
        notes.set(&key_of(id), None);
    }
}
