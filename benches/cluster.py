#!/usr/bin/env python3
"""Runs `metarete process` on a random graph with 1, 2 and 4 processes, and Spark GraphX on the same flat export.

It checks that both give the same components and ranks. It builds metarete, and installs pyspark and writes the graph
under target/ on first use. GraphX needs Java 17 or later, and about 12 GB of memory for ten million edges.
"""

import argparse
import csv
import math
import os
import pathlib
import random
import re
import shutil
import socket
import subprocess
import sys
import time
import venv
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

ROOT = pathlib.Path(__file__).resolve().parent.parent
WORK = ROOT / "target" / "cluster"
PYSPARK = "pyspark==4.3.0"
ROUNDS = r"after (\d+) round"
KEYS = {"components": "component", "pagerank": "rank"}
FLAGS = {"shortest-paths": ["--source", "v0"], "agent": ["--agent", "reach", "reach.mg"]}
REACH = """Agent(Name=reach, Rule(Action(Derive(Set(v0, reached=true)))),
  Rule(Condition($u = Vertex(reached=true), Edge($u, $v)), Action(Derive(Set($v, reached=true)))))"""
# What Spark's own launcher passes to the JVM.
OPENED = ("java.lang", "java.lang.invoke", "java.net", "java.nio", "java.util", "java.util.concurrent", "sun.nio.ch")


class Run(NamedTuple):
    seconds: float
    megabytes: list[float]
    log: str

    def figure(self, pattern: str) -> int:
        found = re.search(pattern, self.log)
        return int(found[1]) if found else 0


def write_tables(binary: str, edges: int) -> pathlib.Path:
    """A tenth as many nodes as edges. Edges start anywhere, and end at low numbers more often, which makes hubs."""
    tables, dice, nodes = WORK / f"tables-{edges}", random.Random(1), edges // 10
    if not tables.exists():
        with open(WORK / "edges.csv", "w") as out:
            out.write("source,target\n")
            for _ in range(edges):
                source = dice.randrange(nodes)
                # One node in fifty keeps to a small group, so there is more than one component.
                is_apart = source >= nodes * 0.98
                target = (
                    source - source % 10 + dice.randrange(10) if is_apart else int(dice.random() ** 2 * nodes * 0.98)
                )
                out.write(f"v{source},v{target}\n")
        subprocess.run([binary, "convert", "edges.csv", tables, "--to", "flat"], cwd=WORK, check=True)
        (WORK / "edges.csv").unlink()
    return tables


def run_together(commands: list[list[str]]) -> Run:
    began, environment = time.perf_counter(), {**os.environ, "RUST_LOG": "metarete::process=info"}
    with open(WORK / "log", "w+") as log:
        children = [
            subprocess.Popen(command, cwd=WORK, stdout=log, stderr=log, env=environment) for command in commands
        ]
        ends = [os.wait4(child.pid, 0) for child in children]
        seconds = time.perf_counter() - began
        log.seek(0)
        text = log.read()
    if any(status for _, status, _ in ends):
        sys.exit(f"failed: {commands[0]}\n{text[-3000:]}")
    return Run(seconds, [usage.ru_maxrss / 1024 for _, _, usage in ends], text)


def run_metarete(binary: str, tables: pathlib.Path, algorithm: str, processes: int, workers: int) -> Run:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(processes)]
    (WORK / "hosts").write_text("".join(f"127.0.0.1:{free.getsockname()[1]}\n" for free in sockets))
    for free in sockets:
        free.close()
    command = [binary, "process", str(tables), "--algorithm", algorithm, *FLAGS.get(algorithm, [])]
    command += ["-o", "ours", "--to", "flat", "--workers", str(workers), "--hosts", "hosts", "--index"]
    return run_together([[*command, str(index)] for index in range(processes)])


def median_run(runs: int, binary: str, tables: pathlib.Path, algorithm: str, processes: int, workers: int) -> Run:
    return sorted(run_metarete(binary, tables, algorithm, processes, workers) for _ in range(runs))[runs // 2]


def install_graphx() -> str:
    """Gives the class path."""
    home = WORK / PYSPARK
    if not (home / "done").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin" / "pip", "install", "--quiet", PYSPARK], check=True)
        (home / "done").touch()
    path = f"{next(home.glob('lib/*/site-packages/pyspark/jars'))}/*:{home}"
    source = ROOT / "benches" / "workloads" / "GraphxPeer.java"
    subprocess.run(["javac", "-proc:none", "-Xlint:all,-path", "-Werror", "-cp", path, "-d", home, source], check=True)
    return path


def run_graphx(path: str, tables: pathlib.Path, algorithm: str, rounds: int, cores: int) -> Run:
    shutil.rmtree(WORK / "theirs", ignore_errors=True)
    command = [
        "java",
        "-Xmx10g",
        "-XX:+UseParallelGC",
        *(f"--add-opens=java.base/{name}=ALL-UNNAMED" for name in OPENED),
    ]
    command += ["-cp", path, "GraphxPeer", str(tables), "theirs", algorithm, str(rounds), str(cores)]
    run = run_together([["env", "SPARK_LOCAL_IP=127.0.0.1", "SPARK_LOCAL_HOSTNAME=localhost", *command]])
    return run._replace(seconds=float(re.findall(r"^\d+\.\d+$", run.log, re.MULTILINE)[-1]))


def results_agree(algorithm: str) -> bool:
    with open(WORK / "ours" / "vertices.csv") as table:
        rows = csv.reader(table)
        column = next(rows).index(KEYS[algorithm])
        ours = {row[2]: row[column] for row in rows if row[1] == "Vertex"}
    lines = (line for part in (WORK / "theirs").glob("part-*") for line in part.read_text().splitlines())
    theirs = {name: value for name, value in (line.split(",") for line in lines)}
    if ours.keys() != theirs.keys():
        return False
    if algorithm == "components":
        pairs = {(ours[name], theirs[name]) for name in ours}
        return len(pairs) == len(set(ours.values())) == len(set(theirs.values()))
    # GraphX's ranks add up to the number of nodes.
    return all(math.isclose(float(ours[name]) * len(ours), float(theirs[name]), rel_tol=1e-4) for name in ours)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=list(KEYS), help="also triangles, shortest-paths and agent")
    parser.add_argument("--edges", type=int, default=10_000_000)
    parser.add_argument("--runs", type=int, default=3, help="of metarete, whose median counts; GraphX runs once")
    parser.add_argument("--binary", help="use this metarete instead of building one")
    parser.add_argument("--alone", action="store_true", help="leave GraphX out")
    options = parser.parse_args()
    if not options.binary:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    binary, cores = os.path.abspath(options.binary or ROOT / "target" / "release" / "metarete"), os.cpu_count() or 1
    WORK.mkdir(parents=True, exist_ok=True)
    (WORK / "reach.mg").write_text(REACH)
    tables = write_tables(binary, options.edges)
    for algorithm in options.algorithms:
        for processes in (1, 2, 4):
            run = median_run(options.runs, binary, tables, algorithm, processes, 1)
            messages, sent = (run.figure(f"{name}=(\\d+)") / options.edges for name in ("messages", "bytes"))
            print(
                f"{algorithm}, {processes} processes: {run.seconds:.1f} s,",
                f"{' '.join(f'{size:.0f}' for size in run.megabytes)} MB, {run.figure(ROUNDS)} rounds;",
                f"for each edge {messages:.1f} messages and {sent:.0f} bytes between processes",
                flush=True,
            )
        if algorithm in KEYS and not options.alone:
            ours = median_run(options.runs, binary, tables, algorithm, 1, cores)
            theirs = run_graphx(install_graphx(), tables, algorithm, ours.figure(ROUNDS), cores)
            # In a process of its own, since a child's peak memory starts from its parent's.
            with ProcessPoolExecutor(1) as checker:
                if not checker.submit(results_agree, algorithm).result():
                    sys.exit(f"GraphX gives another result for {algorithm}")
            print(
                f"{algorithm}, {cores} cores: {ours.seconds:.1f} s and {ours.megabytes[0]:.0f} MB;",
                f"GraphX {theirs.seconds:.1f} s and {theirs.megabytes[0]:.0f} MB;",
                f"{theirs.seconds / ours.seconds:.1f} times as fast",
                flush=True,
            )


if __name__ == "__main__":
    main()
