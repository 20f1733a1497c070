//! Makes a write that repeats an `Idempotency-Key` get the first answer and change nothing. Each
//! key is a note of the workspace, so it is durable exactly when its request is.

use super::failure::Failure;
use super::wire::{Applied, hex, to_json};
use axum::http::request::Parts;
use metarete::Workspace;
use sha2::{Digest, Sha256};
use std::collections::VecDeque;

const PREFIX: &str = "metarete/request/";
const KEPT_SECONDS: u64 = 24 * 3600;
const KEPT_KEYS: usize = 500_000;
const MAX_KEY_BYTES: usize = 255;

/// What identifies a request that has an idempotency key.
pub(super) struct Retry {
    /// The name of the key's note.
    note: String,
    /// A digest of the path and the body, which shows whether a repeat is the same request.
    digest: String,
}

/// The text of a note, as a JSON list: when it was made, the request's digest, and its answer
/// unless that is blank.
type Entry = (u64, String, Option<Applied>);

impl Retry {
    /// `options` are those of the query string that change what the request does.
    pub fn of(head: &Parts, options: &str, body: &[u8]) -> Result<Option<Self>, Failure> {
        let Some(key) = head.headers.get("idempotency-key") else {
            return Ok(None);
        };
        let key = key
            .to_str()
            .ok()
            .filter(|key| (1..=MAX_KEY_BYTES).contains(&key.len()));
        let key = key.ok_or_else(|| {
            Failure::new(
                400,
                format!("an Idempotency-Key is 1 to {MAX_KEY_BYTES} ASCII characters"),
            )
        })?;
        let digest = Sha256::new()
            .chain_update(head.uri.path())
            .chain_update(options)
            .chain_update([0])
            .chain_update(body);
        let digest = hex(&digest.finalize()[..12]);
        Ok(Some(Self {
            note: format!("{PREFIX}{key}"),
            digest,
        }))
    }
}

fn now() -> u64 {
    std::time::UNIX_EPOCH
        .elapsed()
        .map_or(0, |time| time.as_secs())
}

/// A key that has a note. Keys sort by age.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    /// When the note was made, in seconds since 1970.
    made: u64,
    note: String,
}

/// The keys that have notes, oldest first, so that old ones can be forgotten.
pub(super) struct Retries {
    keys: VecDeque<Key>,
}

impl Retries {
    pub fn of(workspace: &Workspace) -> Self {
        let mut keys = Vec::new();
        for (note, text) in workspace.notes(PREFIX) {
            let made = serde_json::from_str::<Entry>(text).map_or(0, |(made, _, _)| made);
            let note = note.to_string();
            keys.push(Key { made, note });
        }
        keys.sort();
        Self { keys: keys.into() }
    }

    /// Does the work, unless it has been done under this key. A request that fails leaves its key
    /// free.
    pub fn once(
        &mut self,
        workspace: &mut Workspace,
        Retry { note, digest }: Retry,
        work: impl FnOnce(&mut Workspace) -> Result<Applied, Failure>,
    ) -> Result<Applied, Failure> {
        let entry = workspace
            .note(&note)
            .and_then(|text| serde_json::from_str::<Entry>(text).ok());
        if let Some((_, known, answer)) = entry {
            if known != digest {
                return Err(Failure::new(
                    422,
                    "this Idempotency-Key was used for another request",
                ));
            }
            let mut answer = answer.unwrap_or_default();
            answer.replayed = true;
            return Ok(answer);
        }
        let answer = work(workspace)?;
        let now = now();
        let kept_answer = if answer.is_blank() {
            None
        } else {
            Some(&answer)
        };
        let text = to_json(&(now, digest, kept_answer));
        workspace.set_note(&note, Some(&text))?;
        self.keys.push_back(Key { made: now, note });
        self.forget_old(workspace, now)?;
        Ok(answer)
    }

    /// Removes the keys that have expired, and the oldest of any beyond [`KEPT_KEYS`].
    fn forget_old(&mut self, workspace: &mut Workspace, now: u64) -> Result<(), Failure> {
        loop {
            let is_full = self.keys.len() > KEPT_KEYS;
            let must_go = |oldest: &mut Key| is_full || oldest.made + KEPT_SECONDS < now;
            let Some(oldest) = self.keys.pop_front_if(must_go) else {
                return Ok(());
            };
            workspace.set_note(&oldest.note, None)?;
        }
    }
}
