//! What only Neo4j does: routing, home databases, transient errors and a limit on indexed values.
//!
//! No Neo4j is at hand, so a proxy in front of the tests' Bolt server plays those parts. Its messages follow
//! <https://neo4j.com/docs/bolt/current/bolt/message/>, where an empty `db` means the user's home database, and its routing
//! table <https://neo4j.com/docs/bolt/current/driver-api/>. The errors are from
//! <https://neo4j.com/docs/status-codes/current/errors/all-errors/>, and the limit is under "Index limitations" in the
//! Operations Manual.

use super::servers::bolt::{empty, run};
use super::servers::server;
use metarete::{Store, Update, Workspace};
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

const BEGIN: u8 = 0x11;
const RUN: u8 = 0x10;
const PULL: u8 = 0x3F;
const COMMIT: u8 = 0x12;

fn text(text: &str) -> Vec<u8> {
    [&[0xD0, text.len() as u8], text.as_bytes()].concat()
}

fn list(items: &[Vec<u8>]) -> Vec<u8> {
    [vec![0x90 + items.len() as u8], items.concat()].concat()
}

fn map(fields: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let pairs = fields
        .iter()
        .flat_map(|(key, value)| [text(key), value.clone()])
        .flatten();
    [0xA0 + fields.len() as u8]
        .into_iter()
        .chain(pairs)
        .collect()
}

fn framed(message: &[u8]) -> Vec<u8> {
    let chunks = message
        .chunks(60_000)
        .flat_map(|chunk| [&(chunk.len() as u16).to_be_bytes(), chunk].concat());
    chunks.chain([0, 0]).collect()
}

fn reply(tag: u8, field: Vec<u8>) -> Vec<u8> {
    framed(&[vec![0xB1, tag], field].concat())
}

fn success(fields: &[(&str, Vec<u8>)]) -> Vec<u8> {
    reply(0x70, map(fields))
}

fn failure(code: &str) -> Vec<u8> {
    reply(
        0x7F,
        map(&[("code", text(code)), ("message", text("not now"))]),
    )
}

fn has(message: &[u8], part: &[u8]) -> bool {
    message.windows(part.len()).any(|window| window == part)
}

fn read_message(stream: &mut TcpStream) -> Option<Vec<u8>> {
    let mut message = Vec::new();
    loop {
        let mut size = [0; 2];
        stream.read_exact(&mut size).ok()?;
        let mut chunk = vec![0; u16::from_be_bytes(size).into()];
        stream.read_exact(&mut chunk).ok()?;
        if chunk.is_empty() {
            return Some(message);
        }
        message.extend(chunk);
    }
}

/// Passes messages on to the server at `url`, but for those that `answer` answers. That gets the messages of the
/// transaction so far. Gives the proxy's address.
fn proxy(
    url: &str,
    answer: impl Fn(&[Vec<u8>]) -> Option<Vec<u8>> + Send + Sync + 'static,
) -> String {
    let (listener, upstream, answer) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        address_of(url),
        Arc::new(answer),
    );
    let address = listener.local_addr().unwrap().to_string();
    let serve = move |mut near: TcpStream| {
        let mut far = TcpStream::connect(&upstream).unwrap();
        near.set_nodelay(true).and(far.set_nodelay(true)).unwrap();
        let (mut from, mut to, answer) = (
            far.try_clone().unwrap(),
            near.try_clone().unwrap(),
            answer.clone(),
        );
        std::thread::spawn(move || std::io::copy(&mut from, &mut to));
        std::thread::spawn(move || {
            drop(std::io::copy(&mut (&near).take(20), &mut far));
            let mut messages = Vec::new();
            while let Some(message) = read_message(&mut near) {
                if message[1] == BEGIN {
                    messages.clear();
                }
                messages.push(message.clone());
                drop(match answer(&messages) {
                    Some(own) => near.write_all(&own),
                    None => far.write_all(&framed(&message)),
                });
            }
            far.shutdown(Shutdown::Both)
        });
    };
    std::thread::spawn(move || listener.incoming().flatten().for_each(serve));
    address
}

fn address_of(url: &str) -> String {
    url.split(['@', '/']).nth(3).unwrap().into()
}

fn is_commit_of_a_write(messages: &[Vec<u8>]) -> bool {
    messages.last().unwrap()[1] == COMMIT
        && messages.iter().any(|message| has(message, b"SET s.stamp"))
}

#[test]
#[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
fn writes_go_to_the_leader_and_follow_it() {
    let server = server("METARETE_TEST_BOLT");
    let url = empty(&server);
    let (leader, commits) = (
        Arc::new(AtomicU32::new(0)),
        Arc::new(Mutex::new(Vec::new())),
    );
    let members = [0, 1].map(|number| {
        let (leader, commits) = (leader.clone(), commits.clone());
        proxy(&url, move |messages| match is_commit_of_a_write(messages) {
            true if leader.load(SeqCst) != number => {
                Some(failure("Neo.ClientError.Cluster.NotALeader"))
            }
            true => {
                commits.lock().unwrap().push(number);
                None
            }
            false => None,
        })
    });
    let known = leader.clone();
    let router = proxy(&url, move |messages| {
        let writer = map(&[
            (
                "addresses",
                list(&[text(&members[known.load(SeqCst) as usize])]),
            ),
            ("role", text("WRITE")),
        ]);
        let last = messages.last().unwrap();
        match last[1] {
            BEGIN | COMMIT => Some(success(&[])),
            RUN if has(last, b"dbms.routing.getRoutingTable") => Some(success(&[(
                "fields",
                list(&[text("ttl"), text("servers")]),
            )])),
            RUN => Some(failure("Neo.ClientError.Database.DatabaseNotFound")),
            PULL => Some(
                [
                    reply(0x71, list(&[vec![100], list(&[writer])])),
                    success(&[]),
                ]
                .concat(),
            ),
            _ => None,
        }
    });
    let mut workspace = Workspace::open(
        &url.replace("bolt:", "neo4j:")
            .replace(&address_of(&url), &router),
    )
    .unwrap();
    commits.lock().unwrap().clear();
    workspace.apply("Vertex(Name=a)").unwrap();
    leader.store(1, SeqCst);
    workspace.apply("Vertex(Name=b)").unwrap();
    assert_eq!(*commits.lock().unwrap(), [0, 1]);
    drop(workspace);
    // This server is no cluster.
    assert_eq!(
        Store::open(&url.replace("bolt:", "neo4j:"))
            .unwrap()
            .verify()
            .unwrap()
            .nodes,
        2
    );
}

#[test]
#[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
fn a_transient_error_is_tried_again_and_another_is_not() {
    let server = server("METARETE_TEST_BOLT");
    let url = empty(&server);
    let errors = Arc::new(Mutex::new(Vec::new()));
    let waiting = errors.clone();
    let address = proxy(&url, move |messages| {
        let last = messages.last().unwrap();
        let is_target = is_commit_of_a_write(messages) || has(last, b"UNWIND $names");
        is_target.then(|| waiting.lock().unwrap().pop().map(failure))?
    });
    let url = url.replace(&address_of(&url), &address);
    let mut workspace = Workspace::open(&url).unwrap();
    let deadlocks = ["Neo.TransientError.Transaction.DeadlockDetected"; 3];
    errors.lock().unwrap().extend(deadlocks);
    workspace.apply("Vertex(Name=a) Vertex(k=1)").unwrap();
    errors
        .lock()
        .unwrap()
        .push("Neo.ClientError.Security.Forbidden");
    assert!(
        workspace
            .apply("Vertex(k=2)")
            .unwrap_err()
            .to_string()
            .contains("Forbidden")
    );
    drop(workspace);
    let mut store = Store::open(&url).unwrap();
    errors.lock().unwrap().extend(deadlocks);
    store.read_element("a").unwrap();
    assert_eq!(
        (errors.lock().unwrap().len(), store.verify().unwrap().nodes),
        (0, 2)
    );
}

#[test]
#[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
fn a_url_with_no_database_means_the_home_database_unless_the_store_is_in_the_default_one() {
    let server = server("METARETE_TEST_BOLT");
    let url = empty(&server);
    let through = |address: String| url.replace(&format!("{}/g", address_of(&url)), &address);
    let names = |messages: &[Vec<u8>], database: &[u8]| {
        messages.last().unwrap()[1] == BEGIN && messages[0].ends_with(database)
    };
    let not_found = || failure("Neo.ClientError.Database.DatabaseNotFound");
    let only_home = proxy(&url, move |messages| {
        names(messages, b"neo4j").then(not_found)
    });
    Workspace::open(&through(only_home))
        .unwrap()
        .apply("Vertex(Name=a)")
        .unwrap();
    let only_default = proxy(&url, move |messages| {
        names(messages, b"db\x80").then(not_found)
    });
    assert_eq!(
        Store::open(&through(only_default))
            .unwrap()
            .verify()
            .unwrap()
            .nodes,
        1
    );
}

#[test]
#[ignore = "needs a Bolt server: .ci/servers cargo test --all-features -- --ignored"]
fn long_names_and_keys_stay_out_of_the_indexes() {
    let server = server("METARETE_TEST_BOLT");
    let url = empty(&server);
    let [one, other] = ["1", "2"].map(|end| "é".repeat(10_000) + end);
    let mut workspace = Workspace::open(&url).unwrap();
    for (name, number) in [(&one, 1), (&other, 2)] {
        workspace
            .apply(
                Update::text("Vertex(Name=$name, k=$k)")
                    .parameter("name", name.as_str())
                    .parameter("k", number),
            )
            .unwrap();
        workspace.set_note(name, Some("kept")).unwrap();
    }
    workspace.set_note(&other, None).unwrap();
    drop(workspace);
    let sizes = run(
        &url,
        "MATCH (e:Element) RETURN size(e.name) AS n\nMATCH (e:MetareteNote) RETURN size(e.key) AS n",
    );
    assert!(
        sizes.len() >= 3 && sizes.iter().all(|&size| size < 100),
        "{sizes:?}"
    );
    let found = Store::open(&url)
        .unwrap()
        .read_element(other.as_str())
        .unwrap();
    assert_eq!(found.attribute(other.as_str(), "k"), Some(2.into()));
    let workspace = Workspace::open(&url).unwrap();
    assert_eq!(
        (workspace.note(&one), workspace.note(&other)),
        (Some("kept"), None)
    );
}
