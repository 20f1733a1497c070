//! The subcommands of `metarete ctl`, and the request to the daemon that each stands for.

use super::input::Input;
use super::output::Failure;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Parameters {
    /// Give $NAME this text
    #[arg(long = "param", value_name = "NAME=TEXT", value_parser = assignment)]
    texts: Vec<(String, String)>,
    /// Give $NAME this JSON value
    #[arg(long = "param-json", value_name = "NAME=JSON", value_parser = json_assignment)]
    values: Vec<(String, Value)>,
    /// Give $NAME this number, boolean or literal such as 9.99dec, or else this text
    #[arg(long, value_name = "NAME=VALUE", value_parser = super::explain::binding)]
    bind: Vec<(String, metarete::Value)>,
}

fn assignment(text: &str) -> Result<(String, String), String> {
    text.split_once('=')
        .map(|(name, value)| (name.into(), value.into()))
        .ok_or_else(|| "there is no `=`".into())
}

fn json_assignment(text: &str) -> Result<(String, Value), String> {
    let (name, value) = assignment(text)?;
    let value = serde_json::from_str(&value).map_err(|error| error.to_string())?;
    Ok((name, value))
}

/// A value as a request has it, so that it keeps its type.
fn typed_json(value: &metarete::Value) -> Value {
    use metarete::Value::{Date, Decimal, Duration, List, Time};
    match value {
        Decimal(own) => json!({"mg": format!("{own}dec")}),
        Duration(own) => json!({"mg": own.to_string()}),
        Date(_) | Time(_) => json!({"mg": format!("@{value}")}),
        List(items) => items.iter().map(typed_json).collect(),
        _ => json!(value),
    }
}

impl Parameters {
    /// The body of a request that sends this text with the parameters.
    fn body(&self, text: &str) -> Value {
        let texts = self
            .texts
            .iter()
            .map(|(name, text)| (name.clone(), text.as_str().into()));
        let bound = self
            .bind
            .iter()
            .map(|(name, value)| (name.clone(), typed_json(value)));
        let parameters: Value = texts
            .chain(self.values.iter().cloned())
            .chain(bound)
            .collect();
        json!({"text": text, "parameters": parameters})
    }
}

#[derive(clap::Subcommand)]
pub enum Route {
    /// Apply a file, or with -e some text, all or nothing; - is standard input
    Apply {
        #[arg(required_unless_present = "text")]
        file: Option<PathBuf>,
        /// Apply this .mg text instead
        #[arg(short = 'e', long, conflicts_with = "file")]
        text: Option<String>,
        #[command(flatten)]
        parameters: Parameters,
        #[command(flatten)]
        input: Box<Input>,
    },
    /// Print the rows of some conditions, as JSON lines
    Query {
        conditions: String,
        #[command(flatten)]
        parameters: Parameters,
    },
    /// Explain why some conditions hold
    Why {
        conditions: String,
        #[command(flatten)]
        parameters: Parameters,
    },
    /// Explain why AGENT/RULE does not fire; parameters fix its variables
    WhyNot {
        #[arg(value_name = "AGENT/RULE", required_unless_present = "named")]
        rule: Option<String>,
        /// The same, as `metarete why-not` takes it
        #[arg(long = "rule", value_name = "AGENT/RULE", conflicts_with = "rule")]
        named: Option<String>,
        #[command(flatten)]
        parameters: Parameters,
    },
    /// Print a picture, as SVG
    Picture {
        /// Only this element with its neighbours, or this agent with its rules
        focus: Option<String>,
        /// The RETE network instead
        #[arg(long)]
        network: bool,
    },
    /// Print an element and all in it, as .mg text
    #[command(visible_alias = "get")]
    Element {
        name: String,
        /// As a JSON document
        #[arg(long)]
        json: bool,
    },
    /// Move a node to passive storage
    Save { name: String },
    /// Bring a node back from passive storage
    Load { name: String },
    /// List the agents
    Agents,
    /// Show one agent, with its definition and versions
    Agent { name: String },
    /// Start an agent
    Start { name: String },
    /// Stop an agent
    Stop { name: String },
    /// Call a function agent
    Call {
        name: String,
        #[arg(long, value_name = "NAME")]
        input: Option<String>,
        #[arg(long, value_name = "NAME")]
        output: Option<String>,
    },
    /// Go back to an earlier version of an agent; by default, the last but one
    Rollback { name: String, version: Option<u64> },
    /// Print the events as they happen
    Events {
        /// Instead, the rows of these conditions as they come and go
        #[arg(long, value_name = "CONDITIONS")]
        query: Option<String>,
        /// Resume after this event
        #[arg(long, value_name = "ID")]
        last_event_id: Option<String>,
    },
    /// Print the Prometheus metrics
    Metrics,
    /// Print the OpenAPI document
    Openapi,
    /// Succeed if the daemon is ready
    Health,
}

/// A request to the daemon. It is a POST if it has a body, and else a GET.
pub struct Request {
    pub path: String,
    pub body: Option<Value>,
}

fn get(path: impl Into<String>) -> Request {
    Request {
        path: path.into(),
        body: None,
    }
}

fn post(path: impl Into<String>, body: Value) -> Request {
    Request {
        path: path.into(),
        body: Some(body),
    }
}

fn encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

impl Route {
    pub fn request(&self) -> Result<Request, Failure> {
        let element = |name: &str| format!("/v1/elements/{}", encoded(name));
        let agent = |name: &str| format!("/v1/agents/{}", encoded(name));
        Ok(match self {
            Self::Apply {
                file,
                text,
                parameters,
                input,
            } => {
                let body = match file {
                    _ if input.has_settings() => {
                        let cause = "`--set` goes with a load; here, write `Do(Set(…))`";
                        return Err(Failure::bad_input(cause));
                    }
                    Some(file) => parameters.body(input.read_alone(file)?.text()),
                    None => parameters.body(text.as_deref().unwrap_or_default()),
                };
                post("/v1/apply", body)
            }
            Self::Query {
                conditions,
                parameters,
            } => post("/v1/query", parameters.body(conditions)),
            Self::Why {
                conditions,
                parameters,
            } => post("/v1/why", parameters.body(conditions)),
            Self::WhyNot {
                rule,
                named,
                parameters,
            } => {
                let rule = rule.as_deref().or(named.as_deref()).unwrap_or_default();
                post("/v1/why-not", parameters.body(rule))
            }
            Self::Picture { focus, network } => {
                post("/v1/picture", json!({"focus": focus, "network": network}))
            }
            Self::Element { name, .. } => get(element(name)),
            Self::Save { name } => post(element(name) + "/save", json!({})),
            Self::Load { name } => post(element(name) + "/load", json!({})),
            Self::Agents => get("/v1/agents"),
            Self::Agent { name } => get(agent(name)),
            Self::Start { name } => post(agent(name) + "/start", json!({})),
            Self::Stop { name } => post(agent(name) + "/stop", json!({})),
            Self::Call {
                name,
                input,
                output,
            } => {
                let body = json!({"input": input, "output": output});
                post(agent(name) + "/call", body)
            }
            Self::Rollback { name, version } => {
                post(agent(name) + "/rollback", json!({"version": version}))
            }
            Self::Events { query, .. } => match query {
                Some(query) => get(format!("/v1/events?query={}", encoded(query))),
                None => get("/v1/events"),
            },
            Self::Metrics => get("/metrics"),
            Self::Openapi => get("/openapi.json"),
            Self::Health => get("/healthz"),
        })
    }
}
