//! The subcommands of `metarete ctl`, and the request to the daemon that each stands for.

use super::input::{Input, is_standard};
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

#[derive(clap::Args)]
pub struct Json {
    /// - is standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Send this JSON instead
    #[arg(short = 'e', long, conflicts_with = "file")]
    text: Option<String>,
    /// The `_field` of a record
    #[arg(long = "as", value_name = "FIELD")]
    field: String,
}

impl Json {
    /// The text goes as it is, so that its numbers keep their digits.
    fn post(&self, route: &str, more_options: &str) -> Result<Request, Failure> {
        let text = match &self.text {
            Some(text) => Ok(text.clone()),
            None if is_standard(&self.file) => std::io::read_to_string(std::io::stdin()),
            None => std::fs::read_to_string(&self.file),
        };
        let unreadable = |error| {
            Failure::bad_input(format_args!("cannot read {}: {error}", self.file.display()))
        };
        Ok(Request {
            path: format!("{route}?as={}{more_options}", encoded(&self.field)),
            body: Some(text.map_err(unreadable)?),
        })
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
    /// Add a JSON object, an array of them or JSON Lines, as records
    Records {
        #[command(flatten)]
        json: Json,
        /// Make them members of this metavertex
        #[arg(long, value_name = "NAME")]
        into: Option<String>,
    },
    /// Print what the agents make of one JSON object; nothing is kept
    Evaluate {
        #[command(flatten)]
        json: Json,
        /// Add the rules that fired and derived
        #[arg(long)]
        explain: bool,
    },
    /// Print the messages that agents have emitted, as JSON lines; with --wait, wait for the first
    Messages {
        /// Only those after this one
        #[arg(long, value_name = "ID")]
        after: Option<u64>,
        /// Only those with this topic
        #[arg(long)]
        topic: Option<String>,
        /// Go on printing them as they come
        #[arg(long)]
        follow: bool,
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
    /// Succeed if the daemon is alive
    Health,
    /// Succeed if the daemon can write
    Ready,
    /// Save a copy of the store as an embedded one, while writes go on; - is standard output
    Backup { file: PathBuf },
}

/// A request to the daemon. It is a POST if it has a body, and else a GET.
pub struct Request {
    pub path: String,
    pub body: Option<String>,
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
        body: Some(body.to_string()),
    }
}

fn encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// The request for the messages after an id.
pub fn messages(after: Option<u64>, topic: Option<&str>, wait_seconds: u32) -> Request {
    let after = option("after", after.map(|id| id.to_string()).as_deref());
    get(format!(
        "/v1/messages?wait={wait_seconds}{after}{}",
        option("topic", topic)
    ))
}

/// A further part of a query string, if there is a value.
fn option(key: &str, value: Option<&str>) -> String {
    value.map_or(String::new(), |value| format!("&{key}={}", encoded(value)))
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
            Self::Records { json, into } => {
                json.post("/v1/records", &option("into", into.as_deref()))?
            }
            Self::Evaluate { json, explain } => {
                json.post("/v1/evaluate", &format!("&explain={explain}"))?
            }
            Self::Messages { after, topic, .. } => messages(*after, topic.as_deref(), 0),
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
            Self::Ready => get("/readyz"),
            Self::Backup { .. } => get("/v1/backup"),
        })
    }
}
