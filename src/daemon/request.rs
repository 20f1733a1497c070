//! The parts of a request, with a [`Failure`] for each way in which they can be wrong.

use super::failure::Failure;
use super::shared::Shared;
use super::wire::{Datum, JSON, Text};
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::request::Parts;
use futures_util::StreamExt;
use metarete::{Error, Source, State, Value};
use serde::de::DeserializeOwned;
use std::sync::Arc;

/// The `{name}` of a path.
#[derive(Clone)]
pub(super) struct Name(String);

impl Name {
    /// The name that the text means. `state` looks an element up by its name.
    pub fn resolve(self, state: impl FnOnce(&str) -> Option<State>) -> Value {
        crate::words::name(&self.0, |name| state(name).is_none())
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Name {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Failure> {
        let found = Path::from_request_parts(parts, state).await;
        found
            .map(|Path(name)| Self(name))
            .map_err(|refusal| Failure::new(400, refusal.body_text()))
    }
}

/// A request whose body has been read in full, within the limits on its size and time.
pub(super) struct Received {
    pub head: Parts,
    pub body: Vec<u8>,
}

/// Reads the query string of a request.
pub(super) fn options<T: DeserializeOwned>(head: &Parts) -> Result<T, Failure> {
    Query::try_from_uri(&head.uri)
        .map(|Query(found)| found)
        .map_err(|refusal| Failure::new(400, refusal.body_text()))
}

impl FromRequest<Arc<Shared>> for Received {
    type Rejection = Failure;

    async fn from_request(request: Request, shared: &Arc<Shared>) -> Result<Self, Failure> {
        let (head, body) = request.into_parts();
        let most = shared.bounds.max_body;
        let too_large = || Failure::new(413, format!("a body takes at most {most} bytes"));
        let declared = head
            .headers
            .get(CONTENT_LENGTH)
            .and_then(|length| length.to_str().ok()?.parse::<usize>().ok());
        // A client that is still sending would miss the answer, so a moderate excess is read and
        // thrown away.
        let drained = most.saturating_mul(4).max(64 << 20);
        // A client that sends `Expect` waits to be asked for the body, so it can be refused now.
        let tolerated = if head.headers.contains_key("expect") {
            most
        } else {
            drained
        };
        if declared.is_some_and(|length| length > tolerated) {
            return Err(too_large());
        }
        let mut chunks = body.into_data_stream();
        let mut body = Vec::new();
        let mut length = 0;
        let read = async {
            while length <= drained
                && let Some(chunk) = chunks.next().await
            {
                let chunk = chunk.map_err(|_| Failure::new(400, "the body is cut short"))?;
                length += chunk.len();
                if length <= most {
                    body.extend_from_slice(&chunk);
                }
            }
            Ok(())
        };
        let late = |_| Err(Failure::new(408, "the body came too slowly"));
        let result = tokio::time::timeout(shared.bounds.client_timeout, read)
            .await
            .unwrap_or_else(late);
        if length.max(declared.unwrap_or(0)) > most {
            Err(too_large())
        } else {
            result.map(|()| Self { head, body })
        }
    }
}

impl Received {
    /// Reads the body as JSON. An empty body gives the default.
    pub fn json<T: DeserializeOwned + Default>(&self) -> Result<T, Failure> {
        if self.body.is_empty() {
            Ok(T::default())
        } else {
            parse_object(&self.body)
        }
    }

    pub fn query(self) -> Result<metarete::Query, Failure> {
        let (source, parameters) = self.source("query")?;
        let mut query = metarete::Query::from(source);
        for (name, value) in parameters {
            query = query.parameter(&name, value);
        }
        Ok(query)
    }

    /// Reads the body as `.mg` text, or as JSON with that text and its parameters.
    pub fn source(self, name: &str) -> Result<(Source, Vec<(String, Value)>), Failure> {
        let kind = self
            .head
            .headers
            .get(CONTENT_TYPE)
            .and_then(|kind| kind.to_str().ok()?.split(';').next());
        if kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case(JSON)) {
            let Text { text, parameters } = parse_object(&self.body)?;
            let parameters = parameters
                .into_iter()
                .map(|(name, Datum(value))| (name, value));
            Ok((Source::new(name, text), parameters.collect()))
        } else {
            let source = Source::decode(name, self.body).map_err(Error::from)?;
            Ok((source, Vec::new()))
        }
    }
}

/// Parses JSON but refuses a list, which serde would take for a struct as well.
fn parse_object<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    let is_list = body.trim_ascii_start().starts_with(b"[");
    if is_list {
        Err(Failure::new(400, "the body is not a JSON object"))
    } else {
        Ok(serde_json::from_slice(body)?)
    }
}
