//! A relay between the daemon and a server, which can cut their connections or lose all that is sent.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

struct Connection {
    ends: [TcpStream; 2],
    is_mute: AtomicBool,
}

#[derive(Default)]
struct State {
    connections: Mutex<Vec<Arc<Connection>>>,
    is_down: AtomicBool,
}

pub struct Relay {
    /// The server's URL, with the relay's port.
    pub url: String,
    state: Arc<State>,
}

fn pass_on(connection: Arc<Connection>, from: usize) {
    std::thread::spawn(move || {
        let (mut from, mut to) = (&connection.ends[from], &connection.ends[1 - from]);
        drop(to.set_nodelay(true));
        let mut buffer = [0; 16 << 10];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            if !connection.is_mute.load(SeqCst) {
                drop(to.write_all(&buffer[..count]));
            }
        }
        if !connection.is_mute.load(SeqCst) {
            drop(to.shutdown(Shutdown::Both));
        }
    });
}

impl Relay {
    pub fn to(url: &str) -> Self {
        let (before, after) = url.split_once('@').unwrap();
        let (address, rest) = after.split_once('/').unwrap();
        let (listener, address) = (
            TcpListener::bind("127.0.0.1:0").unwrap(),
            address.to_string(),
        );
        let url = format!("{before}@{}/{rest}", listener.local_addr().unwrap());
        let state = Arc::<State>::default();
        let shared = state.clone();
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(&address) else {
                    continue;
                };
                let mut connections = shared.connections.lock().unwrap();
                let connection = Arc::new(Connection {
                    ends: [near, far],
                    is_mute: shared.is_down.load(SeqCst).into(),
                });
                connections.retain(|old| Arc::strong_count(old) > 1);
                connections.push(connection.clone());
                pass_on(connection.clone(), 0);
                pass_on(connection, 1);
            }
        });
        Self { url, state }
    }

    pub fn cut(&self) {
        for connection in self.state.connections.lock().unwrap().drain(..) {
            connection
                .ends
                .iter()
                .for_each(|end| drop(end.shutdown(Shutdown::Both)));
        }
    }

    /// The open connections carry nothing more, and neither end hears that the other has closed.
    #[cfg(feature = "postgres")]
    pub fn leave_half_open(&self) {
        for connection in self.state.connections.lock().unwrap().iter() {
            connection.is_mute.store(true, SeqCst);
        }
    }

    /// While it is down, that goes for new connections too.
    #[cfg(feature = "postgres")]
    pub fn set_down(&self, is_down: bool) {
        self.state.is_down.store(is_down, SeqCst);
        if is_down {
            self.leave_half_open();
        }
    }
}
