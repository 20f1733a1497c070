//! Durable writes through the daemon, each firing a rule, beside single-row inserts into
//! PostgreSQL. With `lookups`: queries and updates by attribute and by range, beside those by name.
//!
//! `.ci/servers cargo bench --bench daemon -- [SECONDS OF ADDING AND REMOVING | lookups]`

use std::error::Error;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

const CLIENTS: usize = 32;
const ITEMS: usize = 1_000_000;
const LOAD_TIME: Duration = Duration::from_secs(10);
const AGENT: &str = "Agent(Name=check, Rule(Name=hot,
    Condition($r = Vertex(temp=$t)), Action(Set($r, hot=Eval($t > 90)))))";

/// One connection that is kept alive. A full HTTP client would take a good part of the cores that
/// it is to measure.
struct Client(BufReader<TcpStream>);

impl Client {
    fn connect(address: &str) -> Outcome<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(stream)))
    }

    fn post(&mut self, path: &str, text: &str) -> Outcome<String> {
        let head = format!("POST {path} HTTP/1.1\r\nhost: bench\r\nauthorization: Bearer bench");
        self.0.get_mut().write_all(
            format!("{head}\r\ncontent-length: {}\r\n\r\n{text}", text.len()).as_bytes(),
        )?;
        let mut head = String::new();
        while self.0.read_line(&mut head)? > 2 {}
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("content-length: "))
            .ok_or("no answer")?;
        let body = std::io::read_to_string(self.0.by_ref().take(length.parse()?))?;
        if head.starts_with("HTTP/1.1 200") {
            Ok(body)
        } else {
            Err(body.into())
        }
    }
}

struct Daemon {
    child: Child,
    address: String,
    _folder: tempfile::TempDir,
}

impl Daemon {
    fn start() -> Outcome<Self> {
        let (folder, mut command) = (
            tempfile::tempdir()?,
            Command::new(env!("CARGO_BIN_EXE_metarete")),
        );
        command
            .args(["serve", "--listen", "127.0.0.1:0"])
            .current_dir(&folder)
            .env("METARETE_TOKEN", "bench");
        let mut child = command
            .env("RUST_LOG", "warn")
            .stdout(Stdio::piped())
            .spawn()?;
        let line = child
            .stdout
            .take()
            .and_then(|out| BufReader::new(out).lines().next())
            .ok_or("no greeting")??;
        let daemon = Self {
            child,
            address: line.replace("listening on http://", ""),
            _folder: folder,
        };
        Client::connect(&daemon.address)?
            .post("/v1/apply", AGENT)
            .map(|_| daemon)
    }

    fn memory(&self) -> String {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))
            .unwrap_or_default();
        status
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:"))
            .unwrap_or("unknown")
            .trim()
            .into()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}

/// Each client writes, and waits for its answer, until the time is up. Gives the number of writes.
fn load<W: FnMut(usize) -> Outcome>(
    name: &str,
    time: Duration,
    connect: impl Fn() -> Outcome<W> + Sync,
) -> Outcome<usize> {
    let ready = std::sync::Barrier::new(CLIENTS);
    let client = |first: usize| -> Outcome<Vec<Duration>> {
        let (write, _, began) = (connect(), ready.wait(), Instant::now());
        let mut write = write?;
        let timed = |number| {
            Some(Instant::now())
                .filter(|now| *now < began + time)
                .map(|now| write(number).map(|()| now.elapsed()))
        };
        (first..).step_by(CLIENTS).map_while(timed).collect()
    };
    let mut times = std::thread::scope(|scope| {
        let clients: Vec<_> = (0..CLIENTS)
            .map(|first| scope.spawn(move || client(first)))
            .collect();
        clients
            .into_iter()
            .map(|client| client.join().map_err(|_| "a client panicked")?)
            .collect::<Outcome<Vec<_>>>()
    })?
    .concat();
    times.sort();
    let (rate, median, slow) = (
        times.len() as f64 / time.as_secs_f64(),
        times[times.len() / 2],
        times[times.len() * 99 / 100],
    );
    println!("{name:20} {rate:7.0} writes/s, median {median:.2?}, 99th percentile {slow:.2?}");
    Ok(times.len())
}

fn postgres(url: &str) -> Outcome<usize> {
    let connect = || postgres::Client::connect(url, postgres::NoTls);
    connect()?.batch_execute("CREATE TABLE readings (name text PRIMARY KEY, temp bigint)")?;
    load("PostgreSQL", LOAD_TIME, || {
        let mut client = connect()?;
        let insert = client.prepare("INSERT INTO readings VALUES ($1, $2)")?;
        Ok(move |at| {
            Ok(client
                .execute(&insert, &[&format!("r{at}"), &(at as i64 % 100)])
                .map(drop)?)
        })
    })
}

/// Three conditions that each find the item with this number.
fn ways_to_find(item: usize) -> [String; 3] {
    [
        format!("$v = Vertex(Name={item}, price=$_price)"),
        format!("$v = Vertex(sku=s{item}, price=$_price)"),
        format!("$v = Vertex(price=$p), Test($p >= {item} && $p < {item}.5)"),
    ]
}

/// One client takes the three ways in turn. The times include those of building the indexes.
fn time_lookups(address: &str, title: &str, is_update: bool) -> Outcome {
    const ROUNDS: usize = 2000;
    let mut client = Client::connect(address)?;
    let mut times: [Vec<Duration>; 3] = Default::default();
    for round in 0..ROUNDS {
        for (way, own) in times.iter_mut().enumerate() {
            let condition = &ways_to_find(fastrand::usize(..ITEMS))[way];
            let update =
                format!("Do(Condition({condition}), Set($v, stock={round}), Print(found))");
            let began = Instant::now();
            let answer = match is_update {
                true => client.post("/v1/apply", &update)?,
                false => client.post("/v1/query", condition)?,
            };
            own.push(began.elapsed());
            assert_eq!(
                answer
                    .matches(if is_update { "found" } else { "\"v\"" })
                    .count(),
                1,
                "{answer}"
            );
        }
    }
    times.iter_mut().for_each(|own| own.sort());
    let [name, attribute, range] = times.each_ref().map(|own| own[ROUNDS / 2]);
    let slowest = times
        .iter()
        .filter_map(|own| own.last())
        .max()
        .ok_or("no rounds")?;
    println!(
        "{title:24} by name {name:.0?}, by attribute {:.2}x, by range {:.2}x; the slowest {slowest:.0?}",
        attribute.div_duration_f64(name),
        range.div_duration_f64(name),
    );
    Ok(())
}

fn lookups() -> Outcome {
    for has_writer in [false, true] {
        let daemon = Daemon::start()?;
        let (address, mut client) = (&daemon.address, Client::connect(&daemon.address)?);
        let item = r#"Vertex(Name=$i, sku=Eval("s" + $i), price=$i)"#;
        client.post(
            "/v1/apply",
            &format!("Do(Condition($i = Each(range(0, {ITEMS}))), Add({item}))"),
        )?;
        let is_done = AtomicBool::new(!has_writer);
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| -> Outcome {
                for number in (0..).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                    let name = number % 1000;
                    client.post(
                        "/v1/apply",
                        &format!("Vertex(Name=w{name}, sku=w{number}, price=-1{number})"),
                    )?;
                }
                Ok(())
            });
            let beside = if has_writer { ", during writes" } else { "" };
            let outcome = time_lookups(address, &format!("query{beside}"), false)
                .and_then(|()| time_lookups(address, &format!("update{beside}"), true));
            is_done.store(true, Ordering::Relaxed);
            outcome.and(writer.join().map_err(|_| "the writer panicked")?)
        })?;
    }
    Ok(())
}

fn main() -> Outcome {
    // `cargo test --all-targets` runs this too, without the flag.
    if std::env::args().all(|argument| argument != "--bench") {
        return Ok(());
    }
    if std::env::args().any(|argument| argument == "lookups") {
        return lookups();
    }
    let daemon = Daemon::start()?;
    let ours = load("metarete", LOAD_TIME, || {
        let mut client = Client::connect(&daemon.address)?;
        Ok(move |at| {
            client
                .post(
                    "/v1/apply",
                    &format!("Vertex(Name=r{at}, temp={})", at % 100),
                )
                .map(drop)
        })
    })?;
    let fired = Client::connect(&daemon.address)?.post("/v1/query", "$n = Count(Vertex(hot=_))")?;
    assert_eq!(fired, format!(r#"{{"rows":[{{"n":{ours}}}]}}"#));
    drop(daemon);
    match std::env::var("METARETE_TEST_POSTGRES") {
        Ok(url) => println!(
            "metarete / PostgreSQL: {:.2}",
            ours as f64 / postgres(&url)? as f64
        ),
        Err(_) => println!("PostgreSQL is skipped, since there is no server"),
    }
    let (daemon, seconds) = (
        Daemon::start()?,
        std::env::args()
            .find_map(|word| word.parse().ok())
            .unwrap_or(300),
    );
    for part in (0..10).filter(|_| seconds > 0) {
        load(
            "adding and removing",
            Duration::from_secs(seconds) / 10,
            || {
                let mut client = Client::connect(&daemon.address)?;
                Ok(move |at: usize| {
                    let name = format!("r{part}-{}-{}", at % CLIENTS, at / CLIENTS / 2);
                    let is_new = (at / CLIENTS).is_multiple_of(2);
                    let text = if is_new {
                        format!("Vertex(Name={name}, temp=1)")
                    } else {
                        format!("Do(Remove({name}))")
                    };
                    client.post("/v1/apply", &text).map(drop)
                })
            },
        )?;
        println!("  resident memory {}", daemon.memory());
    }
    Ok(())
}
