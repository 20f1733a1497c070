#!/usr/bin/env python3
"""Loads CSV files beside DuckDB, and goes from a CSV of edges to PageRank beside DuckDB with igraph.

It builds metarete and installs the peers under target/ on first use. All are timed as whole processes, and the peers
also without the start-up of Python and their imports.
"""

import argparse
import math
import pathlib
import random
import sys
import tempfile

from measuring import PYTHON, Cost, binary_of, install, median, run_once, show

LOAD = """
import duckdb, time
began = time.perf_counter()
duckdb.sql("create table loaded as select * from 'table.csv'")
print(time.perf_counter() - began)
"""
PAGERANK = """
import duckdb, igraph, time
began = time.perf_counter()
duckdb.sql("create table edges as select * from 'table.csv'")
duckdb.sql('''create table nodes as select name, row_number() over () - 1 as number
              from (select source as name from edges union select target from edges)''')
names = [name for name, in duckdb.sql("select name from nodes order by number").fetchall()]
pairs = duckdb.sql('''select a.number, b.number from edges
                      join nodes a on a.name = source join nodes b on b.name = target''').fetchall()
ranks = igraph.Graph(n=len(names), edges=pairs, directed=True).pagerank(damping=0.85)
print(ranks[names.index("v1")])
print(time.perf_counter() - began)
"""


def write(folder: str, kind: str, rows: int, seed: int) -> None:
    pick = random.Random(seed).randrange
    with pathlib.Path(folder, "table.csv").open("w") as file:
        if kind == "vertices":
            file.write("name,temp,zone,ratio\n")
            file.writelines(f"s{at},{at % 100},z{at % 1000},0.{pick(1000)}\n" for at in range(rows))
        else:
            file.write("source,target,weight\n")
            file.writelines(f"v{pick(rows // 10)},v{pick(rows // 10)},{at % 100}\n" for at in range(rows))


def compare(title: str, command: list[str], script: str, folder: str, runs: int) -> tuple[list[str], list[str]]:
    """Prints the median costs of metarete's command and of the peer's script. Gives what each of them printed."""
    ours, whole, bare = list[Cost](), list[Cost](), list[Cost]()
    for _ in range(runs):
        our_lines, cost = run_once(command, folder)
        ours.append(cost)
        their_lines, cost = run_once([PYTHON, "-c", script], folder)
        whole.append(cost)
        bare.append(Cost(float(their_lines.pop()), cost.megabytes))
    seconds = median(ours).seconds
    line = f"{title:28} metarete {show(median(ours))}   peer {show(median(whole))}"
    line += f"   {seconds / median(whole).seconds:.2f}x its time"
    line += f", {seconds / median(bare).seconds:.2f}x without its start-up"
    print(line, flush=True)
    return our_lines, their_lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", help="a metarete binary to use instead of building one")
    parser.add_argument("--rows", type=int, default=1_000_000, help="PageRank takes twice as many")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    binary = binary_of(args.binary)
    install("duckdb==2.0.1", "igraph==1.0.0")
    with tempfile.TemporaryDirectory() as folder:
        for kind in "vertices", "edges":
            write(folder, kind, args.rows, args.seed)
            load = [binary, "run", "table.csv", "--query", "Exists(Vertex(Name=v1))"]
            compare(f"load {args.rows} {kind}", load, LOAD, folder, args.runs)
        write(folder, "edges", 2 * args.rows, args.seed)
        rank = [binary, "process", "table.csv", "--algorithm", "pagerank", "--query", "Vertex(Name=v1, rank=$rank)"]
        ours, theirs = compare(f"PageRank of {2 * args.rows} edges", rank, PAGERANK, folder, args.runs)
    if not math.isclose(float(ours[-1]), float(theirs[-1]), rel_tol=1e-6):
        sys.exit(f"the ranks disagree: {ours} and {theirs}")


if __name__ == "__main__":
    main()
