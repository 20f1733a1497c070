"""What the comparisons share: building metarete, installing peers, and timing a process."""

import os
import pathlib
import statistics
import subprocess
import sys
import time
import venv
from typing import NamedTuple

ROOT = pathlib.Path(__file__).resolve().parent.parent
PEERS = ROOT / "target" / "peers"
PYTHON = str(PEERS / "bin" / "python")


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def binary_of(given: str | None) -> str:
    """The binary that was given, or else a fresh release build."""
    if not given:
        subprocess.run(["cargo", "build", "--release"], cwd=ROOT, check=True)
    return os.path.abspath(given or ROOT / "target" / "release" / "metarete")


def install(*packages: str) -> None:
    """Installs Python packages for `PYTHON`, on first use."""
    done = PEERS / " ".join(packages)
    if not done.exists():
        venv.create(PEERS, with_pip=True)
        subprocess.run([PEERS / "bin" / "pip", "install", "--quiet", *packages], check=True)
        done.touch()


def run_once(command: list[str], folder: str, times_itself: bool = False) -> tuple[list[str], Cost]:
    """The lines that a process prints, and its cost. One that times itself prints its seconds last.

    A child's peak memory starts from its parent's, so callers make large inputs in another process, or as a stream.
    """
    began = time.perf_counter()
    child = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    lines = child.stdout.read().splitlines() if child.stdout else []
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - began
    if status or not lines:
        sys.exit(f"this failed: {command}")
    return lines, Cost(float(lines.pop()) if times_itself else seconds, usage.ru_maxrss / 1024)


def median(costs: list[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def show(cost: Cost) -> str:
    return f"{cost.seconds:6.3f} s {cost.megabytes:5.0f} MB"
