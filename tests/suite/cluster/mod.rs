//! Batch jobs. `tests/algorithms.py` holds the algorithms to networkx.

mod agents;
mod algorithms;
mod edge_tables;
mod failures;
mod refusals;
mod stores;
mod tables;

use crate::support::command::{Finished, metarete};
use metarete::process::{Algorithm, Cluster, Job, Processed};
use metarete::{Error, Rows, Source, Value};
use std::io::Read;
use std::net::TcpListener;
use std::path::Path;
use std::process::Child;
use std::sync::atomic::{AtomicU16, Ordering};

/// Ports below those that the system gives out, so that no other test's connection takes one in the
/// meantime.
fn hosts(count: usize) -> Vec<String> {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let address = || {
        format!(
            "127.0.0.1:{}",
            10_000
                + (std::process::id() % 40) as u16 * 500
                + NEXT.fetch_add(1, Ordering::Relaxed) % 500
        )
    };
    std::iter::repeat_with(address)
        .filter(|address| TcpListener::bind(address).is_ok())
        .take(count)
        .collect()
}

fn job(algorithm: Algorithm, text: &str) -> Job {
    Job::new(algorithm).source(Source::new("data.mg", text))
}

/// Runs the job as several processes would, over loopback, and gives what the first of them gets.
fn on(processes: usize, workers: usize, job: Job) -> Result<Processed, Error> {
    let hosts = hosts(processes);
    std::thread::scope(|scope| {
        let start = |index| {
            let (job, cluster) = (job.clone(), Cluster::new(&hosts, index).workers(workers));
            scope.spawn(move || job.run(&cluster))
        };
        let running: Vec<_> = (0..processes).map(start).collect();
        let mut outcomes: Vec<_> = running
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect();
        assert!(
            outcomes
                .iter()
                .all(|outcome| outcome.is_ok() == outcomes[0].is_ok()),
            "{outcomes:?}"
        );
        outcomes.swap_remove(0)
    })
}

fn lines(rows: &Rows) -> Vec<String> {
    rows.iter()
        .map(|row| {
            row.values()
                .iter()
                .map(Value::to_string)
                .collect::<Vec<_>>()
                .join(" ")
        })
        .collect()
}

#[track_caller]
fn answer(job: Job, query: &str) -> Vec<String> {
    lines(
        &on(1, 3, job.query(query))
            .unwrap_or_else(|error| panic!("{error}"))
            .rows
            .unwrap(),
    )
}

/// Writes `hosts.txt`.
fn list_hosts(folder: &Path, count: usize) -> Vec<String> {
    let hosts = hosts(count);
    std::fs::write(
        folder.join("hosts.txt"),
        format!("# the test's own\r\n{}\n\n", hosts.join("\r\n")),
    )
    .unwrap();
    hosts
}

fn start(folder: &Path, index: usize, arguments: &[&str]) -> Child {
    let mut command = metarete(
        folder,
        &[
            "process",
            "--hosts",
            "hosts.txt",
            "--index",
            &index.to_string(),
        ],
    );
    command
        .args(arguments)
        .env("RUST_LOG", "metarete::process=info")
        .spawn()
        .unwrap()
}

fn finish(child: Child) -> Finished {
    let output = child.wait_with_output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(!err.contains("panicked"), "{err}");
    Finished {
        status: output.status.code().unwrap(),
        out,
        err,
    }
}

/// Waits until the process logs that it has come this far.
fn await_stage(child: &mut Child, stage: &str) {
    let (mut log, mut byte) = (Vec::new(), [0]);
    while !log.ends_with(format!(": {stage}").as_bytes()) {
        child
            .stderr
            .as_mut()
            .unwrap()
            .read_exact(&mut byte)
            .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&log)));
        log.push(byte[0]);
    }
}
