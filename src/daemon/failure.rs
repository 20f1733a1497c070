//! Turns errors into HTTP answers, each with a status and a JSON body.

use super::wire::{Finding, json};
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use metarete::{Error, Severity};

/// Why a request did nothing.
#[derive(Clone, serde::Serialize, utoipa::ToSchema)]
pub(super) struct Failure {
    #[serde(skip)]
    status: u16,
    /// The first cause.
    pub error: String,
    /// Its line in the request's text.
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<usize>,
    /// All errors and warnings.
    diagnostics: Vec<Finding>,
}

impl Failure {
    pub fn new(status: u16, error: impl Into<String>) -> Self {
        Self {
            status,
            error: error.into(),
            line: None,
            column: None,
            diagnostics: Vec::new(),
        }
    }

    pub fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    pub fn busy(error: &str) -> Self {
        Self::new(429, error)
    }

    pub fn stopping() -> Self {
        Self::new(503, "the daemon is stopping")
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Invalid(_) => 400,
            Error::NotFound(_) => 404,
            Error::WrongState(_) => 409,
            Error::Store(_) => 503,
            _ => 422,
        };
        let first = error
            .diagnostics()
            .iter()
            .find(|found| found.severity() == Severity::Error);
        let place = first.and_then(|first| first.location());
        Self {
            status,
            error: first.map_or_else(|| error.to_string(), |first| first.message().into()),
            line: place.map(|place| place.line()),
            column: place.map(|place| place.column()),
            diagnostics: error.diagnostics().iter().map(Finding::from).collect(),
        }
    }
}

impl From<serde_json::Error> for Failure {
    fn from(error: serde_json::Error) -> Self {
        let line = Some(error.line());
        let column = Some(error.column());
        Self {
            line,
            column,
            ..Self::new(
                400,
                format!("the body is not the JSON of this route: {error}"),
            )
        }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let mut response = json(&self);
        *response.status_mut() =
            StatusCode::from_u16(self.status).unwrap_or(StatusCode::BAD_REQUEST);
        let (name, value) = match self.status {
            401 => (WWW_AUTHENTICATE, "Bearer"),
            429 | 503 => (RETRY_AFTER, "1"),
            _ => return response,
        };
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
        response
    }
}
