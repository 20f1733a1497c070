"""How late the daemon's timers fire, and what it does while it waits. It reads /proc, so it needs Linux.

    python3 benches/timers.py [--waiting 1000000] [--binary PATH]

A timer's lateness is from its time until a client that is polling has its durable message.
"""

import argparse
import datetime
import json
import os
import pathlib
import statistics
import subprocess
import tempfile
import time
import urllib.request

from measuring import binary_of

AGENT = """Agent(Name=timers,
  Rule(Name=held, For(30d), Condition(Vertex(job=$n)), Action(Emit(held))),
  Rule(Name=due, Condition(Vertex(due=$due), After($due)), Action(Emit(due, at=$due))))"""
TIMERS, IDLE_SECONDS = 300, 20


def ask(url: str, body: str | None = None) -> bytes:
    request = urllib.request.Request(url, body.encode() if body else None, {"Authorization": "Bearer bench"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
        return bytes(answer.read())


def usage(pid: int) -> tuple[float, int]:
    """The processor's seconds and the bytes written to storage, so far."""
    threads = pathlib.Path(f"/proc/{pid}/task").iterdir()
    nanoseconds = sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads)
    counts = dict(line.split(": ") for line in pathlib.Path(f"/proc/{pid}/io").read_text().splitlines())
    return nanoseconds / 1e9, int(counts["write_bytes"])


def lateness(url: str) -> list[float]:
    """In milliseconds, sorted."""
    ask(
        f"{url}/v1/apply",
        f"Do(Condition($n = Each(range(0, {TIMERS}))), Add(Vertex(due=Eval(now() + 3s + $n * 37ms))))",
    )
    late: list[float] = []
    while len(late) < TIMERS:
        messages = json.loads(ask(f"{url}/v1/messages?after={len(late)}&wait=60"))["messages"]
        now = time.time()
        late += [1000 * (now - datetime.datetime.fromisoformat(own["data"]["at"]).timestamp()) for own in messages]
    return sorted(late)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--waiting", type=int, default=1_000_000, help="other timers, half For and half After")
    parser.add_argument("--binary")
    options = parser.parse_args()
    command = [binary_of(options.binary), "serve", "--listen", "127.0.0.1:0"]
    environment = {**os.environ, "METARETE_TOKEN": "bench", "RUST_LOG": "warn"}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as daemon,
    ):
        try:
            url = daemon.stdout.readline().split()[-1] if daemon.stdout else ""
            each = f"Condition($n = Each(range(0, {options.waiting // 2})))"
            ask(f"{url}/v1/apply", AGENT + f"Do({each}, Add(Vertex(job=$n, due=Eval(now() + 30d + $n * 1s))))")
            late = lateness(url)
            print(f"late by {statistics.median(late):.1f} ms in the median, {late[-TIMERS // 100]:.1f} ms at the 99th")
            print(f"percentile, and {late[-1]:.1f} ms at most")
            # The threads that have answered requests end after ten seconds.
            time.sleep(12)
            before = usage(daemon.pid)
            time.sleep(IDLE_SECONDS)
            seconds, written = (after - earlier for after, earlier in zip(usage(daemon.pid), before, strict=True))
            print(f"idle, it uses {100 * seconds / IDLE_SECONDS:.4f}% of a core, and writes {written} bytes")
        finally:
            daemon.terminate()


if __name__ == "__main__":
    main()
