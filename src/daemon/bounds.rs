//! The flags that limit what clients may ask of the daemon.

use std::time::Duration;

#[derive(clap::Args, Clone, Copy)]
#[command(next_help_heading = "Limits on clients")]
pub struct Bounds {
    /// Bytes in a request's body
    #[arg(long, value_name = "N", default_value_t = 16 << 20)]
    pub(super) max_body: usize,
    /// Open connections
    #[arg(
        long,
        value_name = "N",
        default_value_t = 900,
        value_parser = clap::value_parser!(u16).range(1..)
    )]
    pub(super) max_connections: u16,
    /// Requests that wait for the engine
    #[arg(
        long,
        value_name = "N",
        default_value_t = 512,
        value_parser = clap::value_parser!(u16).range(1..)
    )]
    pub(super) max_queue: u16,
    /// Bytes of the answer to a query or an evaluation
    #[arg(long, value_name = "N", default_value_t = 64 << 20)]
    pub(super) max_answer: usize,
    /// Time for a query or an evaluation, and for `wait=settled`
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub(super) query_timeout: Duration,
    /// Time for a client to send its headers, to send its body, or to take more of an answer
    #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = seconds)]
    pub(super) client_timeout: Duration,
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(number) if (0.001..=86_400.0).contains(&number) => Ok(Duration::from_secs_f64(number)),
        _ => Err("expected from 0.001 to 86400 seconds"),
    }
}
