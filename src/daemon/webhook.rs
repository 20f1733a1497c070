//! One `--deliver`: where its messages go, and one attempt to post one of them.

use super::client::client;
use super::wire::{JSON, hex};
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use std::time::Duration;
use unicode_normalization::UnicodeNormalization;
use ureq::http::Uri;

const SECRET: &str = "METARETE_WEBHOOK_SECRET";
/// An answer is read only so that its connection can be used again.
const MAX_ANSWER_BYTES: u64 = 64 << 10;

/// A topic and a URL.
#[derive(Clone, PartialEq)]
pub struct Webhook {
    topic: String,
    url: Uri,
}

impl std::str::FromStr for Webhook {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const USAGE: &str =
            "expected TOPIC=URL, such as alert=https://example.com/hook; `*` is every topic";
        let (topic, url) = text.split_once('=').ok_or(USAGE)?;
        let url: Uri = url.parse().map_err(|_| USAGE)?;
        let has_host = url.host().is_some_and(|host| !host.is_empty());
        if topic.is_empty() || !has_host || !matches!(url.scheme_str(), Some("http" | "https")) {
            return Err(USAGE);
        }
        Ok(Self {
            topic: topic.nfc().collect(),
            url,
        })
    }
}

/// Only its topic and its host, since the rest of a URL often holds a secret.
impl std::fmt::Display for Webhook {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            out,
            "{}={}",
            self.topic,
            self.url.host().unwrap_or_default()
        )?;
        self.url
            .port()
            .map_or(Ok(()), |port| write!(out, ":{port}"))
    }
}

impl Webhook {
    /// The name by which the store and the metrics know it.
    pub(super) fn key(&self) -> String {
        format!("{self}#{}", hex(&Sha256::digest(self.url.to_string())[..6]))
    }

    pub(super) fn takes(&self, topic: &str) -> bool {
        is_of_topic(topic, &self.topic)
    }
}

/// Whether a message's topic is the `wanted` one, which may be `*`.
pub(super) fn is_of_topic(topic: &str, wanted: &str) -> bool {
    wanted == "*" || wanted == topic
}

/// What has come of one attempt.
pub(super) enum Attempt {
    Delivered,
    /// The receiver will never take this message.
    Rejected(u16),
    /// It may work later.
    Failed(String),
}

pub(super) struct Sender {
    url: Uri,
    client: ureq::Agent,
    signer: Option<Hmac<Sha256>>,
}

impl Sender {
    pub fn new(webhook: &Webhook, timeout: Duration) -> Result<Self, String> {
        let signer = match std::env::var_os(SECRET) {
            Some(secret) if secret.is_empty() => return Err(format!("{SECRET} is empty")),
            Some(secret) => Hmac::new_from_slice(secret.as_encoded_bytes()).ok(),
            None => None,
        };
        Ok(Self {
            url: webhook.url.clone(),
            client: client(&webhook.url, Some(timeout)),
            signer,
        })
    }

    pub fn post(&self, id: u64, json: &str) -> Attempt {
        let mut request = (self.client.post(&self.url))
            .header("content-type", JSON)
            .header("idempotency-key", id);
        if let Some(signer) = self.signer.clone() {
            let signature = signer.chain_update(json).finalize().into_bytes();
            request = request.header("metarete-signature", format!("sha256={}", hex(&signature)));
        }
        let mut answer = match request.send(json) {
            Ok(answer) => answer,
            Err(error) => return Attempt::Failed(error.to_string()),
        };
        drop(
            answer
                .body_mut()
                .with_config()
                .limit(MAX_ANSWER_BYTES)
                .read_to_vec(),
        );
        match answer.status().as_u16() {
            200..300 => Attempt::Delivered,
            status @ 300..400 => {
                Attempt::Failed(format!("HTTP {status}, and no redirect is followed"))
            }
            status @ 400..500 if ![401, 403, 408, 429].contains(&status) => {
                Attempt::Rejected(status)
            }
            status => Attempt::Failed(format!("HTTP {status}")),
        }
    }
}
