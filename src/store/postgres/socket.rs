//! The socket to a server. It counts its bytes, so that a slow exchange can be told from one that stands still.

use super::settings::{Liveness, Server};
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

#[derive(Clone)]
pub(super) enum Address {
    Tcp(SocketAddr),
    Local(String),
}

/// The addresses of a server, in the order to try them. The system's resolver has its own time limit.
pub(super) fn addresses(server: &Server) -> io::Result<Vec<Address>> {
    if server.is_local_socket() {
        return Ok(vec![Address::Local(format!(
            "{}/.s.PGSQL.{}",
            server.host, server.port
        ))]);
    }
    let host = server.address.as_deref().unwrap_or(&server.host);
    Ok((host, server.port)
        .to_socket_addrs()?
        .map(Address::Tcp)
        .collect())
}

pub(super) struct Socket {
    stream: Box<dyn Stream>,
    /// The bytes that have been sent and received.
    pub traffic: Arc<AtomicUsize>,
    pub local_port: Option<u16>,
}

fn watch_liveness(stream: &TcpStream, liveness: &Liveness) -> io::Result<()> {
    let socket = socket2::SockRef::from(stream);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(liveness.user_timeout))?;
    liveness
        .keepalive
        .iter()
        .try_for_each(|keepalive| socket.set_tcp_keepalive(keepalive))
}

impl Socket {
    pub async fn connect(address: &Address, liveness: &Liveness) -> io::Result<Self> {
        let (stream, local_port): (Box<dyn Stream>, _) = match address {
            Address::Tcp(address) => {
                let stream = TcpStream::connect(address).await?;
                stream.set_nodelay(true)?;
                watch_liveness(&stream, liveness)?;
                let port = stream.local_addr()?.port();
                (Box::new(stream), Some(port))
            }
            #[cfg(unix)]
            Address::Local(path) => (Box::new(tokio::net::UnixStream::connect(path).await?), None),
            #[cfg(not(unix))]
            Address::Local(path) => {
                return Err(io::Error::other(format!(
                    "this system has no sockets such as {path}"
                )));
            }
        };
        Ok(Self {
            stream,
            traffic: Arc::default(),
            local_port,
        })
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        self.traffic
            .fetch_add(buffer.filled().len() - before, Relaxed);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let count = ready!(Pin::new(&mut self.stream).poll_write(context, bytes))?;
        self.traffic.fetch_add(count, Relaxed);
        Poll::Ready(Ok(count))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
