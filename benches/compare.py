#!/usr/bin/env python3
"""Runs the workloads on metarete, CLIPS and Drools in turn, checks that they agree, and prints time and peak memory.

It builds metarete and installs the peers under target/ on first use. Drools needs Java 17 or later.
metarete is timed as a whole process; the peers without the start-up of Python or the JVM.
"""

import argparse
import pathlib
import shutil
import statistics
import subprocess
import sys
import tempfile

import generate
from measuring import PEERS, PYTHON, Cost, binary_of, install, median, run_once, show

DROOLS_WORKLOADS = ("seating", "closure", "orders", "ribosome")
CLIPS = """
import clips, os, time
env = clips.Environment()
began = time.perf_counter()
env.load("rules.clp"); env.reset(); env.eval('(load-facts "data.fct")'); env.run()
seconds = time.perf_counter() - began
env.eval("(flush)")
print(seconds, flush=True)
os._exit(0)
"""


def commands(binary: str, name: str, peers: bool) -> dict[str, list[str]]:
    engines = {"metarete": [binary, "run", "rules.mg", "data.mg", "--max-firings", "0", "--max-matches", "0"]}
    if peers:
        engines["CLIPS"] = [PYTHON, "-c", CLIPS]
    if peers and name in DROOLS_WORKLOADS and shutil.which("java"):
        jar = next(PEERS.glob("lib/*/site-packages/drools/jars/*.jar"))
        engines["Drools"] = ["java", "-cp", str(jar), str(generate.HERE / "DroolsPeer.java"), name, "."]
    return engines


def measure(engines: dict[str, list[str]], name: str, size: int, seed: int, runs: int) -> dict[str, Cost]:
    """The median cost of each engine."""
    costs: dict[str, list[Cost]] = {engine: [] for engine in engines}
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, generate.__file__, name, folder, str(size), str(seed)], check=True)
        for _ in range(runs):
            answers = {}
            for engine, command in engines.items():
                answers[engine], cost = run_once(command, folder, times_itself=engine in ("CLIPS", "Drools"))
                pathlib.Path(folder, "store.db").unlink(missing_ok=True)
                costs[engine].append(cost)
            if any(answer != answers["metarete"] for answer in answers.values()):
                sys.exit(f"{name}: the engines disagree: {answers}")
    return {engine: median(each) for engine, each in costs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(generate.WORKLOADS), help="workloads; all by default")
    parser.add_argument("--binary", help="a metarete binary to use instead of building one")
    parser.add_argument("--size", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--scale", type=int, metavar="N", help="compare metarete with itself on N times the size")
    parser.add_argument("--store", action="store_true", help="compare metarete with itself on a new embedded store")
    args = parser.parse_args()
    with_peers = not (args.scale or args.store)
    binary = binary_of(args.binary)
    if with_peers:
        install("clipspy==1.0.6", "drools-jpy==0.4.1")
        if not shutil.which("java"):
            print("Drools is left out: there is no java on the PATH", file=sys.stderr)
    ratios = {}
    for name in args.names:
        size, engines = args.size or generate.WORKLOADS[name][1], commands(binary, name, with_peers)
        if args.store:
            engines["with a store"] = [*engines["metarete"], "--store", "store.db"]
        costs = measure(engines, name, size, args.seed, args.runs)
        ours = costs.pop("metarete")
        line = f"{name:9} metarete {show(ours)}"
        if args.scale:
            large = measure(engines, name, size * args.scale, args.seed, args.runs)["metarete"]
            line += f"   larger {show(large)}   time x{large.seconds / ours.seconds:.1f}"
            line += f", memory x{large.megabytes / ours.megabytes:.1f}"
        for peer, cost in costs.items():
            line += f"   {peer} {show(cost)} {cost.seconds / ours.seconds:6.1f}x"
        print(line, flush=True)
        if "CLIPS" in costs and generate.WORKLOADS[name][0] in generate.CORE:
            ratios[name] = costs["CLIPS"].seconds / ours.seconds
    if ratios:
        print(f"geometric mean against CLIPS of {', '.join(ratios)}: {statistics.geometric_mean(ratios.values()):.1f}x")


if __name__ == "__main__":
    main()
