#!/usr/bin/env python3
"""Runs bulk derivations on metarete, Nemo and compiled Ascent, checks that they agree, and prints time and memory.

It builds metarete and Ascent and installs Nemo under target/ on first use. All are timed as whole processes.
It then removes input edges from metarete's result, one at a time, where Ascent would have to start again.
"""

import argparse
import pathlib
import random
import statistics
import subprocess
import sys
import tempfile

import relations
from measuring import PEERS, PYTHON, ROOT, Cost, binary_of, install, median, run_once, show

COUNT = "$n = Count(Edge(Name=out))"
FILES = ["rules.mg", "data.mg", "--max-firings", "0", "--max-matches", "0", "--max-steps", "0"]
NEMO = """
import nmo_python
engine = nmo_python.NemoEngine(nmo_python.load_file("rules.rls"))
engine.reason()
print(next(iter(engine.result("size")))[0])
"""


def build_ascent() -> str:
    manifest = relations.RULES / "ascent-peer" / "Cargo.toml"
    target = PEERS / "ascent"
    subprocess.run(
        ["cargo", "build", "-q", "--release", "--manifest-path", manifest, "--target-dir", target], check=True
    )
    return str(target / "release" / "ascent-peer")


def write(name: str, folder: str, scale: float, seed: int) -> None:
    subprocess.run([sys.executable, relations.__file__, name, folder, str(scale), str(seed)], check=True)


def measure(engines: dict[str, list[str]], folder: str, runs: int) -> tuple[int, dict[str, Cost]]:
    """The size of `out`, and the median cost of each engine."""
    costs: dict[str, list[Cost]] = {engine: [] for engine in engines}
    answers = {}
    for _ in range(runs):
        for engine, command in engines.items():
            lines, cost = run_once(command, folder)
            answers[engine] = int(lines[-1])
            costs[engine].append(cost)
        if len(set(answers.values())) > 1:
            sys.exit(f"the engines disagree: {answers}")
    return answers["metarete"], {engine: median(each) for engine, each in costs.items()}


def draw_edges(folder: str, count: int, seed: int) -> list[str]:
    """Some of the input edges, drawn without holding them all."""
    with pathlib.Path(folder, "data.mg").open() as data:
        total = sum(1 for _ in data)
        drawn = set(random.Random(seed).sample(range(total), count))
        data.seek(0)
        return [line.strip() for at, line in enumerate(data) if at in drawn]


def drop_row(folder: str, edge: str) -> None:
    """Takes an edge out of the peers' files."""
    name, start, end = (field.split("=")[1] for field in edge.rstrip(")").split(", "))
    path = pathlib.Path(folder, f"{name}.csv")
    path.write_text(("\n" + path.read_text()).replace(f"\n{start},{end}\n", "\n")[1:])


def time_removals(ascent: list[str], folder: str, edges: list[str]) -> list[float]:
    """The seconds until the facts are right again after each edge is removed, through the library."""
    pathlib.Path(folder, "removed.mg").write_text("\n".join(edges))
    command = ["cargo", "bench", "--quiet", "--no-default-features", "--bench", "removal", "--", folder]
    *seconds, count = run_once(command, str(ROOT))[0]
    for edge in edges:
        drop_row(folder, edge)
    ours = int(count)
    theirs = int(run_once(ascent, folder)[0][-1])
    if ours != theirs:
        sys.exit(f"after the removals metarete has {ours} facts, and Ascent {theirs}")
    return [float(each) for each in seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(relations.WORKLOADS), help="workloads; all by default")
    parser.add_argument("--binary", help="a metarete binary to use instead of building one")
    parser.add_argument("--size", type=float, default=1, help="as a multiple of the usual size")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--removals", type=int, default=51, help="they always use the library as it is here")
    parser.add_argument("--scale", type=float, metavar="N", help="compare metarete with itself on N times the size")
    args = parser.parse_args()
    binary = binary_of(args.binary)
    install("nemo-python==0.10.1")
    ascent = build_ascent()
    against_ascent = []
    for name in args.names:
        engines = {"metarete": [binary, "run", *FILES, "--query", COUNT]}
        if not args.scale:
            engines |= {"Nemo": [PYTHON, "-c", NEMO], "Ascent": [ascent, name]}
        with tempfile.TemporaryDirectory() as folder:
            write(name, folder, args.size, args.seed)
            facts, costs = measure(engines, folder, args.runs)
            ours = costs.pop("metarete")
            line = f"{name:10} {facts:8} facts   metarete {show(ours)}"
            for peer, cost in costs.items():
                line += f"   {peer} {show(cost)} {ours.seconds / cost.seconds:5.2f}x its time"
            if args.scale:
                write(name, folder, args.size * args.scale, args.seed)
                more_facts, costs = measure(engines, folder, args.runs)
                large = costs["metarete"]
                line += f"   larger {show(large)}   facts x{more_facts / facts:.1f}"
                line += f", time x{large.seconds / ours.seconds:.1f}"
            else:
                restart = costs["Ascent"].seconds
                against_ascent.append(ours.seconds / restart)
                if args.removals:
                    seconds = time_removals(engines["Ascent"], folder, draw_edges(folder, args.removals, args.seed))
                    line += f"\n{'':10} one removal: median {statistics.median(seconds) / restart:.5f}x"
                    line += f", mean {statistics.mean(seconds) / restart:.5f}x"
                    line += f", at most {max(seconds) / restart:.5f}x Ascent's time"
        print(line, flush=True)
    if against_ascent:
        print(f"geometric mean: {statistics.geometric_mean(against_ascent):.2f}x Ascent's time")


if __name__ == "__main__":
    main()
