#!/usr/bin/env python3
"""Loads CSV files of vertices and of random edges, at one size and ten times that, beside Python's csv.DictReader."""

import argparse
import pathlib
import random
import statistics
import sys
import tempfile

from compare import ROOT, Cost, run_once, show

PEER = "import csv; print(len(list(csv.DictReader(open('table.csv')))))"


def write(path: pathlib.Path, kind: str, rows: int) -> None:
    pick = random.Random(1).randrange
    with path.open("w") as file:
        if kind == "vertices":
            file.write("name,temp,zone,ratio\n")
            file.writelines(f"s{at},{at % 100},z{at % 1000},0.{pick(1000)}\n" for at in range(rows))
        else:
            file.write("source,target,weight\n")
            file.writelines(f"v{pick(rows // 10)},v{pick(rows // 10)},{at % 100}\n" for at in range(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=pathlib.Path, default=ROOT / "target" / "release" / "metarete")
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    commands = {
        "metarete": [str(args.binary.resolve()), "run", "table.csv", "--query", "Exists(Vertex(Name=v1))"],
        "Python": [sys.executable, "-c", PEER],
    }
    for kind in "vertices", "edges":
        for rows in args.rows, 10 * args.rows:
            with tempfile.TemporaryDirectory() as folder:
                write(pathlib.Path(folder, "table.csv"), kind, rows)
                line = f"{kind:9}{rows:9}"
                for name, command in commands.items():
                    costs = [run_once(name, command, folder)[1] for _ in range(args.runs)]
                    line += f"   {name} {show(Cost(*map(statistics.median, zip(*costs, strict=True))))}"
                print(line, flush=True)


if __name__ == "__main__":
    main()
