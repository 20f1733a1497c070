"""Everyday programs from twenty fields, written with no thought for the planner.

Each has a result that is linear in the size `n` of its data, and a count that is the same whether the records are
loaded at once or arrive one by one. `growth.py` runs them.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple


class Program(NamedTuple):
    """A program, its data, and the answer that it must give."""

    rules: str  # Agents and fixed data.
    records: list[str]  # The elements of each record, to be written as data or inside `Do(Add(...))`.
    after: list[str]  # `Do(...)` lines that follow the records.
    counted: str  # The conditions whose matches are counted at the end.
    expected: int  # Their number, computed here.


def scatter(i: int, below: int) -> int:
    """Give a number in `range(below)` that looks random and depends only on `i`."""
    mixed = (i + 1) * 2654435761 % 2**32
    return ((mixed ^ mixed >> 15) * 2246822519 % 2**32 >> 8) % below


def hotel(n: int) -> Program:
    """Mark the bookings that overlap another booking of the same room."""
    rules = """
    Agent(Name=desk, Rule(Name=double_booked,
      Condition(
        $a = Vertex(room=$room, arrive=$a_in, leave=$a_out), $b = Vertex(room=$room, arrive=$b_in, leave=$b_out),
        Test($a != $b && $a_in < $b_out && $b_in < $a_out)),
      Action(Derive(Set($a, clash=true)))))"""
    stays = [(i % 5, i // 5 * 3, i // 5 * 3 + 1 + scatter(i, 4)) for i in range(n)]
    records = [f"Vertex(Name=b{i}, room={room}, arrive={a}, leave={b})" for i, (room, a, b) in enumerate(stays)]
    clashing = {j for i in range(n - 5) if stays[i][2] > stays[i + 5][1] for j in (i, i + 5)}
    return Program(rules, records, [], "Vertex(clash=true)", len(clashing))


def fraud(n: int) -> Program:
    """Flag a card payment when the card has spent over 1,000 in the last minute, or is used in two countries in it."""
    rules = """
    Agent(Name=fraud,
      Rule(Name=velocity,
        Condition(
          $p = Vertex(card=$card, at=$t),
          $spent = Sum($amount, Vertex(card=$card, at=$u, amount=$amount), Test($u <= $t && $t - $u < 60)),
          Test($spent > 1000)),
        Action(Derive(Set($p, suspect=true)))),
      Rule(Name=travel,
        Condition(
          $p = Vertex(card=$card, at=$t, country=$here),
          Exists(Vertex(card=$card, at=$u, country=$there), Test($here != $there && abs($t - $u) < 60))),
        Action(Derive(Set($p, suspect=true)))))"""
    amounts = [scatter(i, 600) for i in range(n)]
    countries = ["fr" if i % 50 == 0 else "de" for i in range(n)]
    records = [f"Vertex(card=c{i % 4}, at={i * 5}, amount={amounts[i]}, country={countries[i]})" for i in range(n)]
    expected = sum(
        sum(amounts[j] for j in (i - 8, i - 4, i) if j >= 0) > 1000
        or any(countries[j] != countries[i] for j in range(i - 8, i + 9, 4) if 0 <= j < n)
        for i in range(n)
    )
    return Program(rules, records, [], "Vertex(suspect=true)", expected)


def web_log(n: int) -> Program:
    """Parse log lines, and mark each hit that begins a visit: the user's first in half an hour."""
    rules = """
    Agent(Name=log,
      Rule(Name=parse,
        Condition($hit = Vertex(line=$line), $parts = Eval($line.split(" ")), Test(!$parts[2].ends_with(".css"))),
        Action(Set($hit, at=Eval(parse_int($parts[0])), user=Eval($parts[1])))),
      Rule(Name=visit,
        Condition(
          $hit = Vertex(user=$user, at=$t),
          Not(Vertex(user=$user, at=$before), Test($before < $t && $t - $before <= 1800))),
        Action(Derive(Set($hit, begins=true)))))"""
    hits = [(i * 200, scatter(i, 8), "/site.css" if i % 7 == 0 else f"/page/{i}") for i in range(n)]
    last: dict[int, int] = {}
    visits = 0
    for at, user, path in hits:
        if not path.endswith(".css"):
            visits += user not in last or at - last[user] > 1800
            last[user] = at
    records = [f'Vertex(line="{at} u{user} {path}")' for at, user, path in hits]
    return Program(rules, records, [], "Vertex(begins=true)", visits)


def payroll(n: int) -> Program:
    """Work out net pay from tax bands, and find who is paid above the average of their department."""
    rules = """
    Vertex(low=0, high=2000, percent=10), Vertex(low=2000, high=4000, percent=20)
    Vertex(low=4000, high=9999, percent=40)
    Agent(Name=payroll,
      Script(`fn net(gross, percent) { gross - gross * percent / 100 }`),
      Rule(Name=tax,
        Condition(
          $e = Vertex(gross=$gross), Vertex(low=$low, high=$high, percent=$p), Test($gross >= $low && $gross < $high)),
        Action(Derive(Set($e, net=Eval(net($gross, $p)))))),
      Rule(Name=above_average,
        Condition($e = Vertex(dept=$d, gross=$gross), $mean = Avg($g, Vertex(dept=$d, gross=$g)), Test($gross > $mean)),
        Action(Derive(Set($e, above=true)))))"""
    pay = [1000 + scatter(i, 500) + 4000 * (i // 4 % 2) for i in range(n)]
    means = [sum(pay[d::4]) / len(pay[d::4]) for d in range(4)]
    records = [f"Vertex(Name=e{i}, dept=d{i % 4}, gross={pay[i]})" for i in range(n)]
    return Program(rules, records, [], "Vertex(above=true, net=_)", sum(pay[i] > means[i % 4] for i in range(n)))


def warehouse(n: int) -> Program:
    """Pick each order from the lot of its product that expires first."""
    rules = """
    Agent(Name=picker, Rule(Name=first_expired_first_out,
      OrderBy($placed),
      Condition(
        $order = Vertex(wants=$sku, placed=$placed, status=open),
        $lot = Vertex(sku=$sku, expires=$day, status=shelved),
        Not(Vertex(sku=$sku, expires=$sooner, status=shelved), Test($sooner < $day))),
      Action(Set($order, status=picked), Set($lot, status=taken), Add(Edge(Name=from, vS=$order, vE=$lot)))))"""
    lots = [f"Vertex(sku=s{i % 5}, expires={scatter(i, 1000) * n + i}, status=shelved)" for i in range(n // 2)]
    orders = [f"Vertex(wants=s{i % 5}, placed={i}, status=open)" for i in range(n // 3)]
    return Program(rules, lots + orders, [], "Vertex(status=picked)", len(orders))


def order_book(n: int) -> Program:
    """Trade the best bid against the best ask for as long as they cross."""
    rules = """
    Agent(Name=exchange, Rule(Name=cross,
      Condition(
        $best_bid = Max($p, Vertex(side=buy, price=$p)), $best_ask = Min($q, Vertex(side=sell, price=$q)),
        Test($best_bid >= $best_ask),
        $bid = Vertex(side=buy, price=$best_bid), $ask = Vertex(side=sell, price=$best_ask)),
      Action(Remove($bid, $ask), Add(Vertex(traded=$best_ask)))))"""
    bids = [2 * i for i in range(n // 2)]
    asks = [n // 2 + 2 * i + 1 for i in range(n // 2)]
    records = [f"Vertex(side=buy, price={p})" for p in bids] + [f"Vertex(side=sell, price={p})" for p in asks]
    trades = sum(bid >= ask for bid, ask in zip(reversed(bids), asks, strict=True))
    return Program(rules, records, [], "Vertex(traded=_)", trades)


def dosing(n: int) -> Program:
    """Warn of a prescription that is too high for the patient's weight, or interacts with another of theirs."""
    rules = """
    Vertex(Name=drug0, per_kg=5), Vertex(Name=drug1, per_kg=10), Vertex(Name=drug2, per_kg=15)
    Vertex(Name=drug3, per_kg=20), Edge(Name=interacts, drug0, drug1)
    Agent(Name=pharmacy, Rule(Name=warn,
      Condition(
        $rx = Vertex(patient=$who, drug=$drug, mg=$mg),
        Or(
          And($who = Vertex(kg=$kg), $drug = Vertex(per_kg=$limit), Test($mg > $kg * $limit)),
          And(Edge(Name=interacts, $drug, $other), Vertex(patient=$who, drug=$other)))),
      Action(Derive(Set($rx, warning=true)))))"""
    records = []
    expected = 0
    for i in range(n // 2):
        kg, drugs = 40 + scatter(i, 60), (scatter(2 * i, 4), scatter(2 * i + 1, 4))
        written = ", ".join(f"Vertex(patient=p{i}, drug=drug{d}, mg=600)" for d in drugs)
        records.append(f"Vertex(Name=p{i}, kg={kg}), {written}")
        expected += sum(600 > kg * 5 * (d + 1) or set(drugs) == {0, 1} for d in drugs)
    return Program(rules, records, [], "Vertex(warning=true)", expected)


def timetable(n: int) -> Program:
    """Link each arriving train to the next departure from its station that leaves five minutes to change."""
    rules = """
    Agent(Name=planner, Rule(Name=connection,
      Condition(
        $in = Vertex(station=$s, arrives=$t),
        $next = Min($d, Vertex(station=$s, departs=$d), Test($d >= $t + 5)),
        $out = Vertex(station=$s, departs=$next)),
      Action(Derive(Edge(Name=change, vS=$in, vE=$out)))))"""
    records = [f"Vertex(station=s{i % 3}, arrives={i}), Vertex(station=s{i % 3}, departs={i + 2})" for i in range(n)]
    return Program(rules, records, [], "Edge(Name=change)", n - 3)


def access(n: int) -> Program:
    """Allow a request if the user owns the file, or is in a group with a grant on a folder above it."""
    rules = """
    Metavertex(Name=staff, Metavertex(Name=team0), Metavertex(Name=team1)), Metavertex(Name=team2)
    Metavertex(Name=root, Metavertex(Name=shared, Metavertex(Name=folder0)), Metavertex(Name=folder1))
    Edge(Name=grant, vS=staff, vE=shared), Edge(Name=grant, vS=team2, vE=folder1)
    Agent(Name=gate, Rule(Name=allow,
      Condition(
        $request = Vertex(by=$user, reads=$file),
        Or(
          $file = Vertex(owner=$user),
          And(Edge(Name=grant, vS=$group, vE=$folder), In($group, $user = Vertex()), In($folder, $file = Vertex())))),
      Action(Derive(Set($request, allowed=true)))))"""
    files = [scatter(i, i + 1) for i in range(n)]
    records = [
        f"Metavertex(Name=team{i % 3}, u{i}), Metavertex(Name=folder{i % 2}, Vertex(Name=f{i}, owner=u{i})), "
        f"Vertex(by=u{i}, reads=f{file})"
        for i, file in enumerate(files)
    ]
    expected = sum(file == i or (i % 3 == 2) == (file % 2 == 1) for i, file in enumerate(files))
    return Program(rules, records, [], "Vertex(allowed=true)", expected)


def geofence(n: int) -> Program:
    """Find the vans that are within ten units of a delivery stop."""
    rules = """
    Agent(Name=tracker, Rule(Name=arrived,
      Condition(
        $van = Vertex(kind=van, x=$x, y=$y), $stop = Vertex(kind=stop, x=$sx, y=$sy),
        Test(hypot($x - $sx, $y - $sy) < 10)),
      Action(Derive(Edge(Name=at, vS=$van, vE=$stop)))))"""
    records = []
    expected = 0
    for i in range(n // 2):
        x, y, dx, dy = i // 40 * 100, i % 40 * 100, scatter(i, 15), scatter(i + n, 15)
        records.append(f"Vertex(kind=stop, x={x}, y={y}), Vertex(kind=van, x={x + dx}, y={y + dy})")
        expected += dx * dx + dy * dy < 100
    return Program(rules, records, [], "Edge(Name=at)", expected)


def materials(n: int) -> Program:
    """Roll the costs of parts up through the assemblies of each product."""
    rules = """
    Vertex(Name=screw, cost=1)
    Agent(Name=costing, Rule(Name=roll_up,
      Condition(
        $assembly = Vertex(labour=$labour),
        Forall(Edge(Name=uses, vS=$assembly, vE=$part), $part = Vertex(cost=_)),
        $parts = Sum(
          Eval($count * $cost), Edge(Name=uses, vS=$assembly, vE=$p, count=$count), $p = Vertex(cost=$cost))),
      Action(Derive(Set($assembly, cost=Eval($labour + $parts))))))"""
    records = []
    for i in range(n):
        record = f"Vertex(Name=a{i}, labour={scatter(i, 9)}), Edge(Name=uses, vS=a{i}, vE=screw, count=4)"
        records.append(record + (f", Edge(Name=uses, vS=a{(i - 1) // 8}, vE=a{i}, count=2)" if i else ""))
    costs = [scatter(i, 9) + 8 for i in range(n)]
    for i in range(n - 1, 0, -1):
        costs[(i - 1) // 8] += 2 * costs[i]
    counted = "Vertex(cost=$cost), Test($cost > 12)"
    return Program(rules, records, ["Do(Set(screw, cost=2))"], counted, sum(cost > 12 for cost in costs))


def league(n: int) -> Program:
    """Total the points of twenty teams from their results, and rank the teams."""
    rules = """
    Agent(Name=table,
      Rule(Name=points,
        Condition(
          $team = Vertex(kind=team),
          $wins = Count(
            Vertex(home=$h, away=$a, scored=$s, conceded=$c),
            Test(($h == $team && $s > $c) || ($a == $team && $c > $s))),
          $draws = Count(
            $game = Vertex(scored=$g, conceded=$g), Or($game = Vertex(home=$team), $game = Vertex(away=$team)))),
        Action(Derive(Set($team, points=Eval(3 * $wins + $draws))))),
      Rule(Name=rank,
        Condition($team = Vertex(points=$p), $ahead = Count(Vertex(points=$q), Test($q > $p))),
        Action(Derive(Set($team, rank=Eval($ahead + 1))))))
    """ + ", ".join(f"Vertex(Name=t{i}, kind=team)" for i in range(20))
    records = []
    points = [0] * 20
    for i in range(n):
        home, away, scored, conceded = i % 20, (i + 1 + scatter(i, 19)) % 20, scatter(2 * i, 4), scatter(2 * i + 1, 3)
        records.append(f"Vertex(home=t{home}, away=t{away}, scored={scored}, conceded={conceded})")
        points[home] += 3 * (scored > conceded) + (scored == conceded)
        points[away] += 3 * (scored < conceded) + (scored == conceded)
    expected = sum(p for p in points if sum(q > p for q in points) < 4)
    counted = "Vertex(points=$p, rank=$rank), Test($rank <= 4), $_point = Each(range(0, $p))"
    return Program(rules, records, [], counted, expected)


def subscriptions(n: int) -> Program:
    """As the days pass, renew each subscription that is due, with a numbered invoice, or let it lapse."""
    rules = """
    Vertex(Name=clock, today=0), Vertex(Name=invoices, next=1)
    Agent(Name=billing,
      Rule(Name=renew,
        OrderBy($due),
        Condition(
          Vertex(Name=clock, today=$today), $s = Vertex(due=$due, renewals=$left), Test($due <= $today && $left > 0),
          Vertex(Name=invoices, next=$number)),
        Action(
          Add(Vertex(invoice=$number, billed=$s)), Set(invoices, next=Eval($number + 1)),
          Set($s, due=Eval($due + 30), renewals=Eval($left - 1)))),
      Rule(Name=lapse,
        Condition(Vertex(Name=clock, today=$today), $s = Vertex(due=$due, renewals=0), Test($today - $due > 7)),
        Action(Unset($s, due), Set($s, lapsed=true))))"""
    records = [f"Vertex(Name=s{i}, due={1 + i // 4}, renewals={i % 3})" for i in range(n)]
    after = [f"Do(Set(clock, today={day}))" for day in range(1, n // 4 + 100)]
    return Program(rules, records, after, "Vertex(invoice=_)", sum(i % 3 for i in range(n)))


def life(n: int) -> Program:
    """Find the live cells that survive one generation of Conway's Life."""
    rules = """
    Agent(Name=life, Rule(Name=survive,
      Condition(
        $cell = Vertex(x=$x, y=$y),
        $around = Count($other = Vertex(x=$u, y=$v), Test($other != $cell && abs($u - $x) <= 1 && abs($v - $y) <= 1)),
        Test($around == 2 || $around == 3)),
      Action(Derive(Set($cell, survives=true)))))"""
    side = int((2 * n) ** 0.5)
    cells = [divmod(i, side) for i in range(2 * n) if scatter(i, 2)]
    live = set(cells)
    expected = sum(sum((x + a, y + b) in live for a in (-1, 0, 1) for b in (-1, 0, 1)) in (3, 4) for x, y in cells)
    return Program(rules, [f"Vertex(x={x}, y={y})" for x, y in cells], [], "Vertex(survives=true)", expected)


def contacts(n: int) -> Program:
    """Mark a contact as a duplicate if an earlier one has the same phone, or the same e-mail once tidied."""
    rules = """
    Agent(Name=cleaner,
      Script(`fn tidy(text) { text.trim(); text.to_lower() }`),
      Rule(Name=duplicate,
        Condition(
          Vertex(id=$first, email=$e1, phone=$p1), $later = Vertex(id=$second, email=$e2, phone=$p2),
          Test($first < $second && (tidy($e1) == tidy($e2) || $p1 == $p2))),
        Action(Derive(Set($later, duplicate=true)))))"""
    records = []
    for i in range(n):
        email = f" User{i - 1}@Example.org" if i % 10 == 3 else f"user{i}@example.org"
        records.append(f'Vertex(id={i}, email="{email}", phone={5550000 + i - (i % 10 == 7)})')
    return Program(rules, records, [], "Vertex(duplicate=true)", sum(i % 10 in (3, 7) for i in range(n)))


def builds(n: int) -> Program:
    """Build each target once all that it needs is built, on whichever of four workers is idle."""
    rules = """
    Vertex(Name=w1, idle=true), Vertex(Name=w2, idle=true), Vertex(Name=w3, idle=true), Vertex(Name=w4, idle=true)
    Agent(Name=make,
      Rule(Name=begin,
        OrderBy(Desc($urgency)),
        Condition(
          $target = Vertex(state=waiting, needs=$needs, urgency=$urgency), $worker = Vertex(idle=true),
          Forall($need = Each($needs), Vertex(Name=$need, state=built))),
        Action(Set($target, state=running, on=$worker), Set($worker, idle=false))),
      Rule(Name=finish,
        Condition($target = Vertex(state=running, on=$worker)),
        Action(Set($target, state=built), Set($worker, idle=true))))"""
    records = []
    for i in range(n):
        needs = f"t{i // 2}, t{scatter(i, i)}" if i else ""
        records.append(f"Vertex(Name=t{i}, state=waiting, needs=[{needs}], urgency={scatter(i, 10)})")
    return Program(rules, records, [], "Vertex(state=built)", n)


def ledger(n: int) -> Program:
    """Give each entry of a bank statement its running balance, and mark those that leave the account overdrawn."""
    rules = """
    Agent(Name=bank, Rule(Name=running_balance,
      Condition(
        $entry = Vertex(account=$account, number=$number),
        $balance = Sum($amount, Vertex(account=$account, number=$earlier, amount=$amount), Test($earlier <= $number))),
      Action(Derive(Set($entry, balance=$balance, overdrawn=Eval($balance < 0))))))"""
    records = []
    balances: Counter[int] = Counter()
    expected = 0
    for i in range(n):
        amount = scatter(i, 201) - 100
        records.append(f"Vertex(account=a{i % 10}, number={i}, amount={amount})")
        balances[i % 10] += amount
        expected += balances[i % 10] < 0
    return Program(rules, records, [], "Vertex(overdrawn=true)", expected)


def genealogy(n: int) -> Program:
    """Number the generations of a family, and find the first cousins."""
    rules = """
    Agent(Name=family,
      Rule(Name=founder,
        Condition($p = Vertex(born=_), Not(Edge(Name=parent, vE=$p))), Action(Derive(Set($p, generation=0)))),
      Rule(Name=descendant,
        Condition(Edge(Name=parent, vS=$p, vE=$child), $p = Vertex(generation=$g)),
        Action(Derive(Set($child, generation=Eval($g + 1))))),
      Rule(Name=cousins,
        Condition(
          $a = Vertex(generation=$g), $b = Vertex(generation=$g),
          Edge(Name=parent, vS=$pa, vE=$a), Edge(Name=parent, vS=$pb, vE=$b), Test($pa != $pb),
          Exists(Edge(Name=parent, vS=$elder, vE=$pa), Edge(Name=parent, vS=$elder, vE=$pb))),
        Action(Derive(Edge(Name=cousin, vS=$a, vE=$b)))))"""
    records = [
        f"Vertex(Name=p{i}, born={i})" + (f", Edge(Name=parent, vS=p{i // 2}, vE=p{i})" if i > 1 else "")
        for i in range(1, n + 1)
    ]
    expected = sum(j <= n for i in range(4, n + 1) for j in (i ^ 2, i ^ 3))
    return Program(rules, records, [], "Edge(Name=cousin)", expected)


def archive(n: int) -> Program:
    """Total each closed case with a function agent and put it in storage, then fetch the cases that are appealed."""
    rules = """
    FunctionAgent(Name=summarise,
      Condition($pages = Sum($p, Vertex(pages=$p))), Action(Add(Vertex(summary=$input, total=$pages))))
    Agent(Name=clerk,
      Rule(Name=put_away,
        Condition($case = Metavertex(status=closed), Not(Vertex(appeal=$case))),
        Action(Call(summarise, Input=$case, Output=catalogue), Save($case))),
      Rule(Name=fetch, Condition(Vertex(appeal=$case), State($case, S)), Action(Load($case))))
    Metavertex(Name=catalogue)"""
    records = [
        f"Metavertex(Name=case{i}, status={'closed' if i % 4 else 'open'}, Vertex(pages=3), Vertex(pages={i % 9}))"
        for i in range(n)
    ]
    after = [
        f"Do(Condition(In(catalogue, Vertex(summary=case{i}))), Add(Vertex(appeal=case{i})))" for i in range(0, n, 5)
    ]
    return Program(rules, records, after, "Metavertex(status=_)", sum(i % 4 == 0 or i % 5 == 0 for i in range(n)))


def alerts(n: int) -> Program:
    """Write an agent for each alert that is set up, which watches one sensor for readings over a limit."""
    rules = """
    Agent(Name=factory, Rule(Name=write_watcher,
      Condition(Vertex(watch=$sensor, limit=$limit), $name = Eval("watch_" + $sensor)),
      Action(Add(Quote(Agent(Name=$name, Rule(Name=too_high,
        Condition($$reading = Vertex(sensor=$sensor, level=$$level), Test($$level > $limit)),
        Action(Add(Vertex(alert=$sensor, about=$$reading))))))))))"""
    sensors = n // 10
    records = [f"Vertex(watch=s{i}, limit={50 + i % 40})" for i in range(sensors)]
    records += [f"Vertex(sensor=s{i % sensors}, level={scatter(i, 100)})" for i in range(n)]
    expected = sum(scatter(i, 100) > 50 + i % sensors % 40 for i in range(n))
    return Program(rules, records, [], "Vertex(alert=_)", expected)


PROGRAMS: dict[str, Callable[[int], Program]] = {
    program.__name__: program
    for program in (
        hotel,
        fraud,
        web_log,
        payroll,
        warehouse,
        order_book,
        dosing,
        timetable,
        access,
        geofence,
        materials,
        league,
        subscriptions,
        life,
        contacts,
        builds,
        ledger,
        genealogy,
        archive,
        alerts,
    )
}
