"""Decimals, calendars and draws in the debug binary, against Python's, on seeded random cases."""

import decimal
import math
import operator
import pathlib
import random
import struct
import subprocess
import unittest
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

from dateutil.relativedelta import relativedelta
from siphash24 import siphash24

ROOT = pathlib.Path(__file__).resolve().parent.parent
CASES = 1500
MICROSECOND = timedelta(microseconds=1)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Asia/Kathmandu", "Australia/Lord_Howe", "America/Sao_Paulo"]
# Python's own default, but that a result needs to fit in 28 digits before the point and 100 after it.
decimal.setcontext(decimal.Context(prec=28, Emax=27, Emin=-73))
rng = random.Random(17)


def literal(value):
    """The value as the language writes it. A decimal keeps its places."""
    match value:
        case Decimal():
            return f"{value.copy_abs() if value.is_zero() else value:f}dec"
        case datetime():
            return f"@{value.astimezone(UTC).isoformat()}"
        case date():
            return f"@{value.isoformat()}"
        case timedelta():
            return f"{value // MICROSECOND}us"
        case list():
            return f"[{', '.join(map(literal, value))}]"
        case str():
            return f'"{value}"'
    return str(value).lower()


def some_decimal():
    digits = rng.choice([1, 2, 4, 9, 15, 27, 28])
    return Decimal(f"{rng.randrange(-(10**digits) + 1, 10**digits)}e-{rng.choice([0, 1, 2, 2, 6, 20, 60])}")


def some_number():
    return rng.choice([some_decimal(), rng.randrange(-1000, 1000), round(rng.uniform(-100, 100), 3) + 0.0005])


def as_decimal(number):
    return Decimal(repr(number)) if isinstance(number, float) else Decimal(number)


def some_date(first=1, last=9999):
    day = date(rng.choice([rng.randint(first, last), 2024, 2026]), rng.randint(1, 12), 1)
    return day + relativedelta(day=rng.choice([1, 28, 29, 30, 31, rng.randint(1, 31)]))


def some_time(first=1, last=9999):
    micros = rng.randrange(86_400_000_000)
    return datetime.combine(some_date(first, last), time(), UTC) + MICROSECOND * rng.choice([0, micros, micros])


def some_duration():
    return MICROSECOND * rng.randrange(-(limit := 10 ** rng.randint(1, 15)), limit)


def whole_years(start, end):
    sign, years = (1 if end >= start else -1), end.year - start.year
    anniversary = start + relativedelta(years=years)
    return years - sign * (anniversary > end if sign > 0 else anniversary < end)


def draw(*keys):
    """The two halves of a draw, as docs/values.md defines it. The library gives only 64-bit hashes."""

    def encoded(key):
        match key:
            case int():
                return b"i" + (key % 2**64).to_bytes(16, "little")
            case float():
                return b"f" + struct.pack("<d", key) + bytes(8)
            case str():
                return b"t" + len(key.encode()).to_bytes(16, "little") + key.encode()
        return b"l" + len(key).to_bytes(16, "little") + b"".join(map(encoded, key))

    return siphash(b"".join(map(encoded, keys)), is_wide=True)


def siphash(message, is_wide):
    """SipHash-2-4 with a key of zeros."""
    state = list(struct.unpack(">4Q", b"somepseudorandomlygeneratedbytes"))

    def mix(rounds):
        for into, other, turn in [(0, 1, 13), (2, 3, 16), (0, 3, 21), (2, 1, 17)] * rounds:
            state[into] = (state[into] + state[other]) % 2**64
            state[other] = (state[other] << turn | state[other] >> 64 - turn) % 2**64 ^ state[into]
            if other == 1:
                state[into] = (state[into] << 32 | state[into] >> 32) % 2**64

    def squeeze(place, flip):
        state[place] ^= flip
        mix(4)
        return state[0] ^ state[1] ^ state[2] ^ state[3]

    state[1] ^= 0xEE * is_wide
    for (word,) in struct.iter_unpack("<Q", message + bytes(7 - len(message) % 8) + bytes([len(message) % 256])):
        state[3] ^= word
        mix(2)
        state[0] ^= word
    return (squeeze(2, 0xEE), squeeze(1, 0xDD)) if is_wide else squeeze(2, 0xFF)


class Arithmetic(unittest.TestCase):
    def agree(self, condition, expected, *makers):
        """Checks that `condition` gives `$r` the value of `expected`, and has no match where that raises."""
        data, wanted = [], {}
        for name in range(CASES):
            operands = [make() for make in makers]
            fields = [f"{key}={literal(value)}" for key, value in zip("abc", operands, strict=False)]
            try:
                fields.append(f"want={literal(expected(*operands))}")
                wanted[name] = "true"
            except (ArithmeticError, ValueError):
                pass
            data.append(f"Vertex(Name={name}, {', '.join(fields)})")
        if "$r" not in condition:
            condition = f"$r = Eval({condition})"
        pattern = ", ".join(f"{key}=${key}" for key in "abc"[: len(makers)])
        # The texts are compared, since equal decimals may differ in their places.
        program = f"""Do(Condition($v = Vertex({pattern}, want=Default($want, none)), {condition}),
            Print($v, Eval(to_string($r) == to_string($want)), $r))"""
        command = [ROOT / "target" / "debug" / "metarete", "run", "-"]
        done = subprocess.run(command, input="\n".join([*data, program]), capture_output=True, text=True, check=False)
        self.assertEqual(done.returncode, 0, done.stderr)
        got = {int(name): rest for name, *rest in (line.split(" ", 2) for line in done.stdout.splitlines())}
        for name, line in enumerate(data):
            self.assertEqual(got.get(name, [None])[0], wanted.get(name), f"{condition}: {line} gave {got.get(name)}")
        self.assertGreater(len(wanted), CASES / 3, condition)

    def test_decimal_operators(self):
        signs = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "%": operator.mod}
        for sign, apply in (signs | {"<": operator.lt}).items():
            self.agree(f"$a {sign} $b", lambda a, b, f=apply: f(a, as_decimal(b)), some_decimal, some_number)
            self.agree(f"$a {sign} $b", lambda a, b, f=apply: f(as_decimal(a), b), some_number, some_decimal)
        self.agree("$a ** $b", operator.pow, lambda: Decimal(rng.randint(1, 3000)) / 1000, lambda: rng.randint(-9, 40))

    def test_rounding(self):
        def rounded(number, places):
            return number.quantize(Decimal(1).scaleb(-places), decimal.ROUND_HALF_UP)

        self.agree("round($a, $b)", rounded, some_decimal, lambda: rng.randint(-3, 6))
        self.agree("round($a, 3)", lambda a: float(rounded(as_decimal(a), 3)), lambda: rng.randrange(10**6) / 10**4)
        self.agree("floor($a)", lambda a: Decimal(math.floor(a)), some_decimal)
        self.agree("to_float($a)", lambda a: float(a) + 0.0, some_decimal)

    def test_a_sum_is_rounded_once(self):
        def total(*terms):
            with decimal.localcontext(decimal.Context(prec=200)):
                return sum(terms)

        terms = "Eval([$a, $b, $c][$i]), $i = Each([0, 1, 2])"
        self.agree(f"$r = Sum({terms})", lambda *terms: +total(*terms), *[some_decimal] * 3)
        self.agree(f"$r = Avg({terms})", lambda *terms: total(*terms) / 3, *[some_decimal] * 3)

    def test_dates_times_and_durations(self):
        self.agree("$a - $b", operator.sub, some_date, some_date)
        self.agree("$a - $b", operator.sub, some_time, some_time)
        self.agree("$a + $b", operator.add, some_time, some_duration)
        self.agree("$a + $b", operator.add, some_date, lambda: timedelta(days=rng.randint(-(10**6), 10**6)))
        self.agree("$a / $b", operator.truediv, some_duration, some_duration)
        self.agree("$a / $b", operator.truediv, some_duration, lambda: rng.randint(-9, 9))
        self.agree("seconds($a)", timedelta.total_seconds, some_duration)
        self.agree(
            "$a * $b",
            lambda a, b: MICROSECOND * round(a // MICROSECOND * Fraction(b)),
            some_duration,
            lambda: Decimal(rng.randint(-999, 999)) / 100,
        )
        self.agree("time($a)", lambda a: EPOCH + timedelta(seconds=a), lambda: rng.randint(-(10**11), 3 * 10**11))

    def test_calendars(self):
        for some in some_date, some_time:
            self.agree(
                "add_months($a, $b)", lambda a, b: a + relativedelta(months=b), some, lambda: rng.randint(-99, 99)
            )
            self.agree("years_between($a, $b)", whole_years, some, some)
            self.agree("weekday($a)", lambda a: a.isoweekday(), some)

    def test_zones(self):
        def zone():
            return rng.choice(ZONES)

        def recent():
            return some_time(1980, 2024)

        pattern = "%Y-%m-%d %H:%M:%S %z %a %j"
        fields = "[year($a, $b), month($a, $b), day($a, $b), hour($a, $b), minute($a, $b), second($a, $b)]"
        self.agree(fields, lambda a, b: list(a.astimezone(ZoneInfo(b)).timetuple()[:6]), recent, zone)
        self.agree(f'format($a, "{pattern}", $b)', lambda a, b: f"{a.astimezone(ZoneInfo(b)):{pattern}}", recent, zone)
        self.agree("date($a, $b)", lambda a, b: a.astimezone(ZoneInfo(b)).date(), recent, zone)
        self.agree("time($a, $b)", lambda a, b: datetime.combine(a, time(), ZoneInfo(b)), lambda: recent().date(), zone)

    def test_draws_are_as_defined(self):
        self.assertEqual(
            siphash(b"the library's check", is_wide=False), siphash24(b"the library's check").intdigest() % 2**64
        )

        def key():
            return rng.choice([rng.randint(-99, 2**60), rng.random(), "é" * rng.randrange(9), [1, ["a"]]])

        self.agree("random($a, $b)", lambda a, b: (draw(a, b)[0] >> 11) / 2**53, key, key)
        self.agree("random_int(-5, 1000, $a)", lambda a: (draw(a)[0] << 64 | draw(a)[1]) % 1006 - 5, key)


if __name__ == "__main__":
    unittest.main()
