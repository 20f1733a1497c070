//! A webhook's receiver on loopback, which answers as a test tells it to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

#[derive(Clone, Debug)]
pub struct Post {
    /// In lower case.
    pub head: String,
    pub body: String,
    pub id: u64,
    pub reply: Reply,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reply {
    Status(u16),
    HangUp,
    Silence,
}

pub struct Receiver {
    pub port: u16,
    posts: Arc<Mutex<Vec<Post>>>,
}

/// Reads one request. A daemon that is killed may have sent half of one.
fn read_post(stream: &mut impl Read) -> Option<(String, String)> {
    let mut reader = BufReader::new(stream);
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        reader
            .read_line(&mut head)
            .ok()
            .filter(|&count| count > 0)?;
    }
    let head = head.to_lowercase();
    let mut body = vec![0; header(&head, "content-length")?.parse().ok()?];
    reader.read_exact(&mut body).ok()?;
    Some((head, String::from_utf8(body).unwrap()))
}

pub fn header<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    head.lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}

impl Receiver {
    pub fn start(reply: impl FnMut(u64) -> Reply + Send + 'static) -> Self {
        Self::start_behind(|stream| stream, reply)
    }

    /// It takes one request at a time, each on a connection of its own, which `wrap` may secure.
    pub fn start_behind<S: Read + Write + 'static>(
        wrap: impl Fn(TcpStream) -> S + Send + 'static,
        mut reply: impl FnMut(u64) -> Reply + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let posts = Arc::new(Mutex::new(Vec::new()));
        let kept = posts.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten().map(wrap) {
                let Some((head, body)) = read_post(&mut stream) else {
                    continue;
                };
                let id = header(&head, "idempotency-key").unwrap().parse().unwrap();
                let reply = reply(id);
                kept.lock().unwrap().push(Post {
                    head,
                    body,
                    id,
                    reply,
                });
                match reply {
                    Reply::Status(status) => {
                        let answer = format!(
                            "HTTP/1.1 {status} So\r\nLocation: /elsewhere\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
                        );
                        drop(
                            stream
                                .write_all(answer.as_bytes())
                                .and_then(|()| stream.flush()),
                        );
                    }
                    Reply::HangUp => {}
                    Reply::Silence => drop(stream.read(&mut [0])),
                }
            }
        });
        Self { port, posts }
    }

    pub fn flag(&self, topic: &str) -> String {
        format!(
            "--deliver={topic}=http://127.0.0.1:{}/hook/secret-path",
            self.port
        )
    }

    pub fn posts(&self) -> Vec<Post> {
        self.posts.lock().unwrap().clone()
    }

    pub fn has_taken(&self, id: u64) -> bool {
        let posts = self.posts.lock().unwrap();
        posts
            .iter()
            .any(|post| post.id == id && post.reply == Reply::Status(200))
    }

    pub fn ids(&self) -> Vec<u64> {
        self.posts
            .lock()
            .unwrap()
            .iter()
            .map(|post| post.id)
            .collect()
    }
}
