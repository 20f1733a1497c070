#!/usr/bin/env python3
"""Check that everyday programs give the right count, in a time that grows no faster than their data.

Each program of `programs.py` runs at one size and at ten times that size, with its records loaded at once and arriving
one by one. The exit status is 1 if a count is wrong, a run fails, or the processor time grows more than twentyfold.
"""

import argparse
import json
import resource
import subprocess
import sys

from measuring import binary_of
from programs import PROGRAMS, Program

SCALE = 10
MOST_GROWTH = 20
LEAST_SECONDS = 0.02  # A shorter time is mostly start-up and noise, so it counts as this.
# By name and whether the records arrive. Each new salary moves the average, which makes all matches new.
QUADRATIC = {("payroll", True)}


class RunFailed(Exception):
    """A run ended in an error or with a wrong count."""


def source(program: Program, arriving: bool) -> str:
    """Write a program as `.mg` text, with its records as data or as one transaction each."""
    records = [f"Do(Add({record}))" for record in program.records] if arriving else program.records
    return "\n".join([program.rules, *records, *program.after, ""])


def children_seconds() -> float:
    """Give the processor time of all the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(binary: str, program: Program, arriving: bool, limit: float) -> float | None:
    """Run a program and check its count. Give its processor time, or None if it ran out of time."""
    command = [binary, "run", "-", "--quiet", "--max-steps", "0", "--max-firings", "0", "--format", "jsonl"]
    command += ["--query", f"$counted = Count({program.counted})"]
    before = children_seconds()
    try:
        done = subprocess.run(command, input=source(program, arriving), capture_output=True, text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return None
    if done.returncode != 0:
        raise RunFailed(f"exit status {done.returncode}: {done.stderr.strip()[:300]}")
    counted = json.loads(done.stdout)["counted"]
    if counted != program.expected:
        raise RunFailed(f"counted {counted}, expected {program.expected}")
    return max(children_seconds() - before, LEAST_SECONDS)


def compare(binary: str, small: Program, large: Program, arriving: bool, limit: float) -> tuple[str, bool]:
    """Run both sizes. Give the rest of the table's row, and whether the program passed."""
    try:
        first = measure(binary, small, arriving, limit)
        second = None if first is None else measure(binary, large, arriving, limit)
    except RunFailed as error:
        return f"  WRONG: {error}", False
    if first is None:
        return f"{'-':>9}{'-':>9}{'-':>9}  SLOW: over {limit:g} s", False
    if second is None:
        return f"{first:8.2f}s{'-':>9}{'-':>9}  SLOW: over {limit:g} s", False
    passed = second / first <= MOST_GROWTH
    return f"{first:8.2f}s{second:8.2f}s{second / first:8.1f}x{'' if passed else '  SLOW'}", passed


def main() -> int:
    """Print a row for each program and mode, and give the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(PROGRAMS)} (default: all)")
    parser.add_argument("--binary", help="a metarete binary to use instead of building one")
    parser.add_argument("--size", type=int, default=2000, help="the smaller size (default: %(default)s)")
    parser.add_argument("--limit", type=float, default=10, help="seconds for one run (default: %(default)s)")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in PROGRAMS]:
        parser.error(f"no such program: {', '.join(unknown)}")
    if options.size < 20:
        parser.error("--size must be at least 20")

    binary = binary_of(options.binary)
    print(f"{'program':<15}{'records':<9}{options.size:>9}{options.size * SCALE:>9}{'growth':>9}")
    all_passed = True
    for name in options.names or PROGRAMS:
        small, large = PROGRAMS[name](options.size), PROGRAMS[name](options.size * SCALE)
        for arriving in (False, True):
            row, passed = compare(binary, small, large, arriving, options.limit)
            is_excused = "SLOW" in row and (name, arriving) in QUADRATIC
            note = ", as the manual says" if is_excused else ""
            print(f"{name:<15}{'arriving' if arriving else 'loaded':<9}{row}{note}", flush=True)
            all_passed &= passed or is_excused
    return 0 if all_passed else 1


if __name__ == "__main__":
    sys.exit(main())
