#!/usr/bin/env python3
"""Writes one workload for both engines: generate.py NAME DIR [SIZE] [SEED].

DIR gets rules.mg and data.mg, and rules.clp and data.fct. Both engines print the same one line.
"""

import pathlib
import random
import sys

HERE = pathlib.Path(__file__).parent / "workloads"


class Files:
    def __init__(self) -> None:
        self.mg: list[str] = []
        self.facts: list[str] = []
        self.mg_rules: list[str] = []
        self.clips_rules: list[str] = []

    def fact(self, template: str, **slots: object) -> None:
        self.facts.append(f"({template} " + " ".join(f"({k} {v})" for k, v in slots.items()) + ")")

    def both(self, template: str, **slots: object) -> None:
        self.fact(template, **slots)
        self.mg.append(vertex(**slots))


def vertex(**slots: object) -> str:
    return "Vertex(" + ", ".join(f"{'Name' if k == 'name' else k}={v}" for k, v in slots.items()) + ")"


def seating(out: Files, guests: int, rng: random.Random) -> None:
    for g in range(guests):
        for hobby in rng.sample(range(3), rng.choice((2, 3))):
            out.both("guest", guest=f"g{g}", sex="mf"[g % 2], hobby=f"h{hobby}")
    out.both("table", chairs=guests)


def closure(out: Files, nodes: int, rng: random.Random) -> None:
    for a, b in sorted({(rng.randrange(nodes), rng.randrange(nodes)) for _ in range(2 * nodes)}):
        out.fact("link", a=f"n{a}", b=f"n{b}")
        out.mg.append(f"Edge(Name=link, vS=n{a}, vE=n{b})")


def orders(out: Files, count: int, rng: random.Random) -> None:
    customers, products = count // 5 + 1, count // 20 + 1
    for c in range(customers):
        out.both("customer", name=f"c{c}", tier=rng.randrange(4))
        if rng.random() < 0.1:
            out.both("hold", hold=f"c{c}")
    for p in range(products):
        out.both("product", name=f"p{p}", cost=rng.randrange(1, 500), category=rng.randrange(20))
    for tier in range(4):
        for category in range(20):
            if rng.random() < 0.95:
                out.both("discount", for_tier=tier, for_category=category, percent=rng.randrange(30))
    for o in range(count):
        customer = f"c{rng.randrange(customers)}"
        lines = [
            dict(product=f"p{rng.randrange(products)}", count=rng.randrange(1, 9), priced="false")
            for _ in range(rng.randrange(1, 6))
        ]
        out.fact("order", name=f"o{o}", customer=customer, status="open")
        for n, line in enumerate(lines):
            out.fact("line", order=f"o{o}", n=n, **line)
        out.mg.append(
            f"Metavertex(Name=o{o}, customer={customer}, status=open, " + ", ".join(vertex(**x) for x in lines) + ")"
        )


def tariffs(out: Files, parcels: int, rng: random.Random) -> None:
    """Many rules that differ in their constants; one rule per hundred parcels."""
    zones = max(1, parcels // 2000)
    out.mg_rules.append("Agent(Name=post,")
    out.clips_rules += [
        "(deftemplate parcel (slot id) (slot zone) (slot service) (slot kg) (slot sender))",
        "(deftemplate sender (slot name) (slot rebate))",
        "(deftemplate charge (slot parcel) (slot fee))",
    ]
    for zone in range(zones):
        for service in range(5):
            for low in range(0, 40, 10):
                name, rate = f"r{zone}_{service}_{low}", rng.randrange(10, 99)
                out.mg_rules.append(
                    f"Rule(Name={name}, Condition(Vertex(id=$i, zone=z{zone}, service=s{service}, kg=$kg, sender=$s), "
                    f"Test($kg >= {low} && $kg < {low + 10}), $s = Vertex(rebate=$r)), "
                    f"Action(Add(Vertex(parcel=$i, fee=Eval($kg * {rate} - $r)))))"
                )
                out.clips_rules.append(
                    f"(defrule {name} (parcel (id ?i) (zone z{zone}) (service s{service}) "
                    f"(kg ?kg&:(>= ?kg {low})&:(< ?kg {low + 10})) (sender ?s)) (sender (name ?s) (rebate ?r)) "
                    f"=> (assert (charge (parcel ?i) (fee (- (* ?kg {rate}) ?r)))))"
                )
    out.mg_rules.append("Rule(Name=report, Condition($sum = Sum($f, Vertex(fee=$f))), Action(Print(fees, $sum))))")
    out.clips_rules.append(
        "(defrule report (declare (salience -1)) => (bind ?sum 0) "
        '(do-for-all-facts ((?c charge)) TRUE (bind ?sum (+ ?sum ?c:fee))) (println "fees " ?sum))'
    )
    senders = parcels // 200 + 1
    for s in range(senders):
        out.both("sender", name=f"u{s}", rebate=rng.randrange(5))
    for i in range(parcels):
        out.both(
            "parcel",
            id=i,
            zone=f"z{rng.randrange(zones)}",
            service=f"s{rng.randrange(5)}",
            kg=rng.randrange(40),
            sender=f"u{rng.randrange(senders)}",
        )


def ribosome(out: Files, length: int, rng: random.Random) -> None:
    codons = [a + b + c for a in "UCAG" for b in "UCAG" for c in "UCAG"]
    for codon in codons:
        out.both("code", name=codon, acid=f"x{rng.randrange(20)}", weight=rng.randrange(57, 187))
    for i in range(length):
        out.both("codon", index=i, codon=rng.choice(codons))


def rollup(out: Files, parts: int, rng: random.Random) -> None:
    assemblies = parts // 8 + 1
    members: list[list[str]] = [[] for _ in range(assemblies)]
    out.fact("assembly", name="a0")
    for a in range(1, assemblies):
        members[(a - 1) // 4].append(f"a{a}")
        out.fact("assembly", **{"name": f"a{a}", "in": f"a{(a - 1) // 4}"})
    for p in range(parts):
        home, cost = rng.randrange(assemblies), rng.randrange(1, 100)
        members[home].append(vertex(name=f"p{p}", cost=cost))
        out.fact("part", **{"name": f"p{p}", "in": f"a{home}", "cost": cost})
    out.mg += [f"Metavertex({', '.join([f'Name=a{a}'] + inside)})" for a, inside in enumerate(members)]
    for step in range(parts):
        out.both("step", step=step, part=f"p{rng.randrange(parts)}", price=rng.randrange(1, 100))


def outage(out: Files, nodes: int, rng: random.Random) -> None:
    out.mg.append(vertex(name=0, source="true"))
    for b in range(1, nodes):
        for a in sorted({rng.randrange(b // 4, b // 2 + 1) for _ in range(rng.choice((1, 1, 2)))}):
            out.fact("line", a=a, b=b)
            out.mg.append(f"Edge(Name=line, vS={a}, vE={b})")
    tripped: list[int] = []
    for step in range(nodes):
        if len(tripped) > nodes // 200:
            flip = tripped.pop(rng.randrange(len(tripped)))
        else:
            flip = rng.randrange(1, nodes // 10 + 2)
            tripped.append(flip)
        out.both("step", step=step, flip=flip, probe=rng.randrange(nodes))


def careless(out: Files, sales: int, rng: random.Random) -> None:
    buyers = items = sales // 50 + 1
    for b in range(buyers):
        out.both("buyer", buyer=f"b{b}", region=rng.randrange(10))
    for i in range(items):
        out.both("item", item=f"i{i}", weight=rng.randrange(1, 50))
    for zone in range(10):
        out.both("zone", zone=zone, rate=rng.randrange(1, 9))
    for s in range(sales):
        out.both("sale", sale=s, by=f"b{rng.randrange(buyers)}", of=f"i{rng.randrange(items)}")


def queue(out: Files, jobs: int, rng: random.Random) -> None:
    for job, due in enumerate(rng.sample(range(10 * jobs), jobs)):
        out.both("job", job=job, due=due)


def moving(out: Files, items: int, rng: random.Random) -> None:
    """Boxes nest some hundred deep, and one in ten is in two others. Ten of them are watched."""
    boxes = items // 10 + 2
    members: list[list[str]] = [[] for _ in range(boxes)]
    reach = boxes // 50 + 1
    for box in range(1, boxes):
        for outer in sorted({rng.randrange(max(0, box - reach), box) for _ in range(1 + (rng.random() < 0.1))}):
            members[outer].append(f"b{box}")
            out.fact("holds", outer=f"b{outer}", inner=f"b{box}")
    homes = [rng.randrange(boxes) for _ in range(items)]
    for item, home in enumerate(homes):
        members[home].append(f"i{item}")
        out.fact("holds", outer=f"b{home}", inner=f"i{item}")
    watched = {box * boxes // 100 for box in range(10)}
    for box, inside in enumerate(members):
        flag = ["watched=true"] if box in watched else []
        out.mg.append(f"Metavertex({', '.join([f'Name=b{box}', *flag, *inside])})")
    out.facts += [f"(watched b{box})" for box in sorted(watched)]
    for step in range(items):
        item, to = rng.randrange(items), rng.randrange(boxes)
        move = {"move": f"i{item}", "from": f"b{homes[item]}", "to": f"b{to}"}
        out.both("step", step=step, probe=f"i{rng.randrange(items)}", **move)
        homes[item] = to


def derived(out: Files, nodes: int, rng: random.Random) -> None:
    closure(out, nodes, rng)
    out.clips_rules.append((HERE / "closure.clp").read_text())


CORE = {
    seating: 160,
    closure: 1000,
    orders: 50_000,
    tariffs: 100_000,
    ribosome: 300_000,
    rollup: 50_000,
    outage: 50_000,
}
FURTHER = {careless: 50_000, queue: 4000, moving: 50_000, derived: 1000}
WORKLOADS = {make.__name__: (make, size) for make, size in (CORE | FURTHER).items()}


def write(name: str, folder: pathlib.Path, size: int | None = None, seed: int = 1) -> None:
    make, usual = WORKLOADS[name]
    out = Files()
    make(out, size or usual, random.Random(seed))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "rules.mg").write_text("\n".join(out.mg_rules) or (HERE / f"{name}.mg").read_text())
    (folder / "rules.clp").write_text("\n".join(out.clips_rules) or (HERE / f"{name}.clp").read_text())
    (folder / "data.mg").write_text("\n".join(out.mg) + "\n")
    (folder / "data.fct").write_text("\n".join(out.facts) + "\n")


if __name__ == "__main__":
    write(sys.argv[1], pathlib.Path(sys.argv[2]), *map(int, sys.argv[3:]))
