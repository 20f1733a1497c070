#!/usr/bin/env python3
"""Writes one Datalog workload for all engines: relations.py NAME DIR SCALE SEED.

DIR gets rules.mg and data.mg, rules.rls, and a CSV file for each input relation. The answer is the size of `out`.
"""

import pathlib
import random
import shutil
import sys
from collections.abc import Callable

RULES = pathlib.Path(__file__).resolve().parent / "workloads" / "datalog"
Relations = dict[str, set[tuple[int, int]]]


def pairs(count: int, left: Callable[[], int], right: Callable[[], int]) -> set[tuple[int, int]]:
    return {(left(), right()) for _ in range(count)}


def reach(size: int, rng: random.Random) -> Relations:
    return {"link": pairs(2 * size, lambda: rng.randrange(size), lambda: rng.randrange(size))}


def generation(size: int, rng: random.Random) -> Relations:
    return {"parent": {(rng.randrange(child // 4, child // 3 + 1), child) for child in range(1, size)}}


def pointers(size: int, rng: random.Random) -> Relations:
    """Modules of 200 variables, each with its own statements."""
    shares = {"address": 0.3, "copy": 0.9, "load": 0.15, "store": 0.15}
    starts = {name: [rng.randrange(size) for _ in range(int(share * size))] for name, share in shares.items()}
    return {name: {(p, p // 200 * 200 + rng.randrange(200)) for p in ps} for name, ps in starts.items()}


def rings(size: int, rng: random.Random) -> Relations:
    def account() -> int:
        return int(size / 10 * rng.random() ** 4)

    return {"pays": {(a, b) for a, b in pairs(size, account, account) if a != b}}


def access(size: int, rng: random.Random) -> Relations:
    groups, files = size // 20, size
    group, file = size, size + groups
    member = pairs(2 * size, lambda: rng.randrange(size), lambda: group + rng.randrange(groups))
    return {
        "member": member,
        "ban": {pair for pair in sorted(member) if rng.random() < 0.05},
        "subgroup": {(group + g, group + g // 8) for g in range(1, groups)},
        "holds": {(file + d // 6, file + d) for d in range(1, files)},
        "grant": {(group + g, file + rng.randrange(files // 40, files // 6)) for g in range(groups)},
    }


WORKLOADS: dict[str, tuple[Callable[[int, random.Random], Relations], int]] = {
    "reach": (reach, 1500),
    "generation": (generation, 2400),
    "pointers": (pointers, 20_000),
    "rings": (rings, 200_000),
    "access": (access, 30_000),
}


def write(name: str, folder: pathlib.Path, scale: float, seed: int) -> None:
    make, size = WORKLOADS[name]
    relations = {key: sorted(rows) for key, rows in make(int(size * scale), random.Random(seed)).items()}
    for key, rows in relations.items():
        (folder / f"{key}.csv").write_text("".join(f"{a},{b}\n" for a, b in rows))
    facts = [(key, a, b) for key, rows in relations.items() for a, b in rows]
    (folder / "data.mg").write_text("".join(f"Edge(Name={key}, vS={a}, vE={b})\n" for key, a, b in facts))
    shutil.copy(RULES / f"{name}.mg", folder / "rules.mg")
    rules = (RULES / f"{name}.rls").read_text()
    imports = "".join(f'@import {key} :- csv{{resource="{key}.csv", format=(int, int)}} .\n' for key in relations)
    (folder / "rules.rls").write_text(imports + rules + "size(#count(?a, ?b)) :- out(?a, ?b) .\n@output size .\n")


if __name__ == "__main__":
    write(sys.argv[1], pathlib.Path(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
