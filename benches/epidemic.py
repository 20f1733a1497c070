"""One tick of the epidemic guide beside a plain Python loop over the same model.

    python3 benches/epidemic.py [--scale 100] [--days 100] [--runs 5] [--binary PATH]

Both leave out the building of the city. Their draws differ, so the script checks that the outbreaks are alike in size.
"""

import argparse
import csv
import math
import random
import statistics
import sys
import time
from dataclasses import dataclass

from measuring import ROOT, binary_of, run_once

FOLDER = ROOT / "agents" / "epidemic"
HOUSEHOLD, AT_HOME, MIXING, DAYS_ILL = 4, 0.08, 0.1, 6


@dataclass
class Person:
    health: str = "susceptible"
    since: int = 0


@dataclass
class District:
    contacts: float
    homes: list[list[Person]]
    people: list[Person]


def build(scale: int) -> list[District]:
    city = []
    with open(FOLDER / "districts.csv", encoding="utf-8") as table:
        for row in csv.DictReader(table):
            homes = [[Person() for _ in range(HOUSEHOLD)] for _ in range(int(row["households"]) * scale)]
            for home in homes[: int(row["first_cases"])]:
                home[0].health = "ill"
            city.append(District(float(row["contacts"]), homes, [person for home in homes for person in home]))
    return city


def tick(city: list[District], today: int, draws: random.Random) -> None:
    ill = [sum(1 for person in district.people if person.health == "ill") for district in city]
    in_city = sum(ill) / sum(len(district.people) for district in city)
    for district, ill_here in zip(city, ill, strict=True):
        for home in district.homes:
            for case in home:
                if case.health == "ill" and case.since < today:
                    for person in home:
                        if person.health == "susceptible" and draws.random() < AT_HOME:
                            person.health, person.since = "ill", today
        pressure = (1 - MIXING) * ill_here / len(district.people) + MIXING * in_city
        risk = 1 - math.exp(-district.contacts * pressure)
        for person in district.people:
            if person.health == "susceptible":
                if draws.random() < risk:
                    person.health, person.since = "ill", today
            elif person.health == "ill" and person.since == today - DAYS_ILL:
                person.health = "recovered"


def in_python(scale: int, days: int, seed: int) -> tuple[float, int]:
    """The seconds of all ticks, and how many have fallen ill."""
    city, draws = build(scale), random.Random(seed)
    began = time.perf_counter()
    for today in range(1, days + 1):
        tick(city, today, draws)
    seconds = time.perf_counter() - began
    return seconds, sum(person.health != "susceptible" for district in city for person in district.people)


def in_metarete(binary: str, scale: int, days: int, seed: int) -> tuple[float, int]:
    """The same. It is timed as a whole process, less one that runs no tick."""
    command = [binary, "run", "epidemic.mg", "--set", f"model.scale={scale}", "--set", f"model.seed={seed}"]
    command += ["--query", "Vertex(Name=city, ill=$ill, recovered=$recovered)", "--format", "csv"]
    _, building = run_once(command, str(FOLDER))
    lines, whole = run_once([*command, "--until", f"{days}d"], str(FOLDER))
    return whole.seconds - building.seconds, sum(map(int, lines[-1].split(",")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=100, help="thousands of people")
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--binary")
    options = parser.parse_args()
    binary = binary_of(options.binary)
    pairs = [
        (in_metarete(binary, options.scale, options.days, seed), in_python(options.scale, options.days, seed))
        for seed in range(1, options.runs + 1)
    ]
    ours, theirs = (
        [statistics.median(values) for values in zip(*side, strict=True)] for side in zip(*pairs, strict=True)
    )
    for name, (seconds, cases) in (("metarete", ours), ("Python", theirs)):
        print(f"{name:9} {1000 * seconds / options.days:6.1f} ms a tick, {cases:.0f} cases")
    if not math.isclose(ours[1], theirs[1], rel_tol=0.05):
        sys.exit("the two outbreaks differ in size")
    print(f"metarete takes {ours[0] / theirs[0]:.2f} of Python's time")


if __name__ == "__main__":
    main()
