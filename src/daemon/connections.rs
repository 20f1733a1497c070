//! Accepts connections, within their limits, until it is time to stop.

use super::shared::Shared;
use super::stopping::{Signals, stop_engine};
use axum::Router;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutStream;

/// How long answers in the making get once the daemon is stopping.
const GRACE: Duration = Duration::from_secs(3);
/// How many connections beyond the limit are told so at one time. Any more are just closed.
const REFUSALS: usize = 64;
const MAX_HEAD_BYTES: usize = 64 << 10;

/// Answers one request with 503, and closes the connection.
async fn refuse(stream: TcpStream) {
    let busy = async || super::failure::Failure::new(503, "too many connections are open");
    let service = TowerToHyperService::new(Router::new().fallback(busy));
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.keep_alive(false);
    let connection = builder.serve_connection(TokioIo::new(stream), service);
    drop(timeout(Duration::from_secs(1), connection).await);
}

pub(super) async fn serve(
    listener: std::net::TcpListener,
    routes: Router,
    shared: &Shared,
    mut signals: Signals,
) -> io::Result<()> {
    let graceful = GracefulShutdown::new();
    let listener = listener
        .set_nonblocking(true)
        .and_then(|()| TcpListener::from_std(listener));
    let listener = listener.inspect_err(|_| shared.stop())?;
    let places = Arc::new(Semaphore::new(shared.bounds.max_connections.into()));
    let refusals = Arc::new(Semaphore::new(REFUSALS));
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(shared.bounds.client_timeout)
        .max_buf_size(MAX_HEAD_BYTES);
    loop {
        let accepted = tokio::select! {
            () = signals.next() => break,
            accepted = listener.accept() => accepted,
        };
        let stream = match accepted {
            Ok((stream, _)) => stream,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                // Most likely the process is out of file descriptors, and some will soon be free.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        if let Ok(place) = places.clone().try_acquire_owned() {
            drop(stream.set_nodelay(true));
            let mut stream = TimeoutStream::new(stream);
            stream.set_write_timeout(Some(shared.bounds.client_timeout));
            let service = TowerToHyperService::new(routes.clone());
            let connection =
                graceful.watch(builder.serve_connection(TokioIo::new(Box::pin(stream)), service));
            tokio::spawn(async move {
                drop(connection.await);
                drop(place);
            });
        } else if let Ok(place) = refusals.clone().try_acquire_owned() {
            tokio::spawn(async move {
                refuse(stream).await;
                drop(place);
            });
        }
    }
    drop(listener);
    tracing::info!("stopping");
    let finish = async {
        stop_engine(shared).await;
        drop(timeout(GRACE, graceful.shutdown()).await);
    };
    tokio::select! {
        () = finish => Ok(()),
        () = signals.next() => Err(io::Error::other("stopped at once by a second signal")),
    }
}
