"""Check that a base-stock table is optimal with no bounds. Standard library only: `python unbounded_checker.py FILE`.

Lemma. Let z be the line's state (queue, phase), J(z) the modules that it finishes within one lead time,
F(z, y) = P(J(z) ≤ y) and r = (b + h1)/(b + h1 + h2). Orders are free. If, in every z that can occur,

  1. F(z, T(z) − 1) ≤ r ≤ F(z, T(z)), and
  2. 0 ≤ T(z′) − T(z) + x ≤ order_cap for every move from z to z′ that finishes x modules,

then from the empty system, ordering up to T has the least expected cost at every moment, and so on average.

Proof. With position y now, the net stock one lead time later is y − J(z), whatever the policy. Its expected cost
is convex in y, and by 1 least at T(z). By 2 a position at its target stays at its target. It starts at 0 ≤ T, and
until it gets there the table has ordered all that is allowed, so no policy is nearer. ∎
If F(z′, y − x) ≤ F(z, y) ≤ F(z′, y − x + order_cap) for every move and y, the least T with 1 has 2 for ALL costs.

The check is finite because F(z, y) is the same for every queue ≥ y + servers: such a line cannot run dry before
it has finished more than y. Probabilities are integers, only ever rounded down. The mass lost is the error of F.
"""

import gzip
import json
import math
import re
import sys
import zlib
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple

FORMAT = "mdpcheck-unbounded-proof"
VERSION = 1
MOST_BYTES = 2**24
FIELDS = {"format", "version", "instance", "table", "bits", "fractiles", "all_costs"}
KEYS = {
    "discrete": {"demand", "capacity", "phase", "order_cap"},
    "continuous": {"arrival_rate", "service_rate", "servers"},
}
State = tuple[int, int]  # queue, phase
Move = tuple[int, State, int]  # weight, next state, modules finished


class Invalid(Exception):
    """The certificate does not prove what it claims."""


class NotMyopic(Invalid):
    """Condition 1 fails."""


class Undecided(Invalid):
    """Too few bits were kept to tell."""


class Refused(Exception):
    """The file could not be checked."""


def need(condition: object, problem: str) -> None:
    if not condition:
        raise Invalid(problem)


def whole(value: Any, low: int, high: int = 10**9) -> int:
    need(type(value) is int and low <= value <= high, f"a whole number from {low} to {high} was expected")
    return value


def number(value: Any) -> Fraction:
    form = r"[0-9]{1,4000}(/[0-9]{1,4000}|(\.[0-9]{1,400})?(e[-+]?[0-9]{1,3})?)"
    need(re.fullmatch(form, str(value)), "a number is malformed or negative")
    return Fraction(str(value))


def listed(value: Any, length: int | None = None) -> list[Any]:
    need(type(value) is list and value and length in (None, len(value)), "a list is missing, or of the wrong length")
    return value


class Law(NamedTuple):
    weights: dict[int, int]  # by value: at most its probability, times `unit`
    unit: int
    finite: bool  # if so, `weights` has just the possible values; otherwise every value is possible

    def values(self, top: int) -> Iterable[int]:
        return self.weights if self.finite else range(top + 1)


def poisson(mean: Fraction, bits: int) -> Law:
    """The terms mean^k/k!, rounded down, over their sum rounded up. The last term exceeds all that follow together."""
    need(0 < mean <= 20_000, "a Poisson mean is out of range")
    low = [1 << bits + 32]
    high = 1 << bits + 32
    total = 1 << bits + 32
    while len(low) <= 2 * mean or high << bits > total:
        divisor = mean.denominator * len(low)
        low.append(low[-1] * mean.numerator // divisor)
        high = high * mean.numerator // divisor + 1
        total += high
    return Law({k: w for k, term in enumerate(low) if (w := (term << bits) // (total + high))}, 1 << bits, False)


def finite(chances: dict[int, Fraction], bits: int) -> Law:
    need(min(chances.values()) >= 0 and sum(chances.values()) == 1, "probabilities do not sum to 1")
    unit = min(math.lcm(*(p.denominator for p in chances.values())), 1 << bits)
    return Law({value: p.numerator * unit // p.denominator for value, p in chances.items() if p}, unit, True)


def read_law(spec: Any, bits: int) -> Law:
    if type(spec) is not dict:
        return finite({whole(spec, 0): Fraction(1)}, bits)
    if list(spec) == ["poisson"]:
        return poisson(number(spec["poisson"]), bits)
    if list(spec) == ["binomial"]:
        n = whole(listed(spec["binomial"], 2)[0], 0, 1000)
        p = number(spec["binomial"][1])
        need(n * p.denominator.bit_length() < 10**5, "a binomial law is out of range")
        return finite({k: math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)}, bits)
    need(all(re.fullmatch("0|[1-9][0-9]{0,8}", value) for value in spec), "a law has a malformed value")
    return finite({int(value): number(chance) for value, chance in spec.items()}, bits)


class Line:
    """A period is `arrive` and then `produce`. In continuous time a step is `produce` alone: one uniformised event."""

    def __init__(self, instance: dict[str, Any], bits: int, seconds: float) -> None:
        need(
            instance.keys() <= {"time", "lead_time", "h1", "h2", "b"} | KEYS[instance["time"]], "a key is not modelled"
        )
        shortage = number(instance["b"]) + number(instance["h1"])
        holding = number(instance["h2"])
        need(shortage and holding and number(instance["lead_time"]), "a cost or the lead time is 0")
        self.fractile = shortage / (shortage + holding)
        self.bits = bits
        self.seconds = seconds
        self.discrete = instance["time"] == "discrete"
        self.servers = whole(instance.get("servers", 1), 1, 10_000)
        self.cap = whole(instance["order_cap"], 1, 10**100) if "order_cap" in instance else None
        phases = listed(instance.get("phase", [{"next": [1]}]))
        need(all(phase.keys() <= {"demand", "capacity", "next"} for phase in phases), "a phase has an unknown key")
        self.next = [finite(dict(enumerate(map(number, listed(p["next"], len(phases))))), bits) for p in phases]
        if self.discrete:
            self.demand = [read_law((instance | phase)["demand"], bits) for phase in phases]
            self.capacity = [read_law((instance | phase)["capacity"], bits) for phase in phases]
            self.steps = read_law(instance["lead_time"] if type(instance["lead_time"]) is int else None, bits)
            for key in instance.keys() & {"demand", "capacity"}:  # even if every phase has its own
                read_law(instance[key], 1)
        else:
            arrival = number(instance["arrival_rate"])
            service = number(instance["service_rate"])
            need(arrival and service, "a rate is 0")
            rate = arrival + self.servers * service
            self.demand = [read_law(0, 1)]
            self.capacity = [read_law(1, 1)]
            self.event = finite({0: arrival / rate, 1: 1 - arrival / rate}, bits)
            self.steps = poisson(rate * number(instance["lead_time"]), bits)

    def spend(self, microseconds: float) -> None:
        self.seconds -= microseconds / 1e6
        if self.seconds < 0:
            raise Refused("the instance is too large")

    def produce(self, q: int, phase: int, values: Iterable[int]) -> tuple[list[Move], int]:
        """The moves from a queue that has its demand, for these capacities, and the unit of their weights."""
        if self.discrete:
            law = self.capacity[phase]
            then = self.next[phase]
            ways = [(law.weights.get(c, 0) * w, p, min(q, c)) for c in values for p, w in then.weights.items()]
            return [(w, (q - x, p), x) for w, p, x in ways], law.unit * then.unit
        busy = min(q, self.servers)
        up = self.event.weights[0] * self.servers
        down = self.event.weights[1]
        moves = [(up, (q + 1, 0), 0), ((self.servers - busy) * down, (q, 0), 0), (busy * down, (q - 1, 0), 1)]
        return moves if busy else moves[:2], self.event.unit * self.servers

    def explore(self, far: int) -> tuple[dict[State, set[State]], dict[State, list[Move]]]:
        """All that can follow the empty system: each state's queues with their demand, and the moves from those.

        Queues from `far` on must be alike in T and F. If one occurs, all are taken to, up to a `top` from which no
        move gets below `far` except by finishing more than `far`. A queue is always a multiple of `grain`.
        """
        laws = self.demand + self.capacity
        grain = math.gcd(*(v - min(laws[0].values(1)) for law in laws for v in law.values(1))) or 1
        top = far + max(max(law.values(far)) for law in self.capacity)
        top += -top % grain
        self.spend(0 if all(law.finite for law in laws) else top**2 * len(self.next) / 4)
        states = [(0, 0)]
        seen = {(0, 0)}
        arrivals = {}
        moves: dict[State, list[Move]] = {}
        for q, phase in states:
            self.spend(q / 2)
            arrivals[q, phase] = {(min(q + d, top), phase) for d in self.demand[phase].values(top - q)}
            for after in arrivals[q, phase].difference(moves):
                moves[after] = self.produce(*after, self.capacity[phase].values(after[0]))[0]
                self.spend(10 + 2 * len(moves[after]))
                for _, (queue, then), _ in moves[after]:
                    if (min(queue, top), then) not in seen:
                        alike = [queue] if queue < far else range(far + -far % grain, top + 1, grain)
                        self.spend(5 * len(alike))
                        states += [(k, then) for k in alike]
                        seen.update((k, then) for k in alike)
        return arrivals, moves

    def distribution(self, most: int, report: Callable[[float], None]) -> tuple[Callable[..., tuple[int, int]], int]:
        """Bounds on F(z, y) for y ≤ most, and their denominator. The queue `cut` is a saturated line.

        A state's law of min(J, most + 1) is one integer, Σ weight(j)·2^(j·width): finishing x modules shifts it.
        """
        cut = most + self.servers
        phases = len(self.next)
        steps = max(self.steps.weights)
        terms = max(
            len(d.weights) + len(c.weights) * phases + 12 for d, c in zip(self.demand, self.capacity, strict=True)
        )
        self.spend((steps + 1) * (cut + 1) * phases * terms * (0.2 + most * (self.bits / 64) ** 1.5 / 70))
        arrive = {}
        produce = {}
        for q, phase in ((q, phase) for q in range(cut + 1) for phase in range(phases)):
            demand = self.demand[phase] if q < cut else Law({0: 1}, 1, True)
            arrive[q, phase] = [(w, (min(q + d, cut), phase), 0) for d, w in demand.weights.items()], demand.unit
            moves, unit = self.produce(q, phase, self.capacity[phase].weights)
            produce[q, phase] = [(w, (min(k, cut) if q < cut else cut, p), x) for w, (k, p), x in moves], unit
        stages = [(stage, math.lcm(*(unit for _, unit in stage.values()))) for stage in (produce, arrive)]
        width = self.bits + max(common.bit_length() for _, common in stages) + 2
        edge = width * (most + 1)
        ones = sum(1 << width * j for j in range(most + 2))
        laws = dict.fromkeys(produce, 0)
        scale = 1 << self.bits
        for done in range(steps + 1):  # Horner's rule, over the number of steps in a lead time
            report(done / (steps + 1))
            for stage, common in stages if self.discrete else stages[:1]:
                drop = max((scale * common).bit_length() - self.bits - 1, 0)
                before = laws
                laws = {}
                scale = -(-scale * common >> drop)
                kept = (ones << width - drop) - ones
                for z, (moves, unit) in stage.items():
                    law = common // unit * sum(w * before[to] << width * x for w, to, x in moves)
                    law = (law & (1 << edge) - 1) + ((law >> edge) % ((1 << width) - 1) << edge)
                    laws[z] = law >> drop & kept
            stay = self.steps.weights.get(steps - done, 0) * scale // self.steps.unit
            laws = {z: law + stay for z, law in laws.items()}
        digit = (1 << width) - 1
        sums = {z: [0, *accumulate(law >> width * j & digit for j in range(most + 2))] for z, law in laws.items()}

        def bounds(z: State, y: int) -> tuple[int, int]:
            row = sums[z if z[0] < y + self.servers else (cut, z[1])]
            return (0, 0) if y < 0 else (row[y + 1], row[y + 1] + scale - row[-1])

        return bounds, scale


class Argument:
    """The lemma's conditions for one table. Each method raises Invalid, and names the state, where its own fails."""

    def __init__(self, line: Line, table: Any, all_costs: bool) -> None:
        phases = len(line.next)
        rows = [listed(row, phases) if type(row) is list else [row] * phases for row in listed(table)]
        self.line = line
        self.rows = [[whole(target, -(10**9)) for target in row] for row in rows]
        need(
            not all_costs or (line.discrete and all(law.finite for law in line.demand + line.capacity)),
            "all_costs needs finite laws",
        )
        highest = max(line.steps.weights) * max(max(law.weights) for law in line.capacity) if all_costs else 0
        self.arrivals, self.moves = line.explore(max(len(rows), highest, *map(max, self.rows)) + line.servers)
        self.most = max(0, *map(self.target, self.arrivals))
        if all_costs:
            self.most = max(
                self.most, max(line.steps.weights) * max(x for ways in self.moves.values() for *_, x in ways)
            )

    def target(self, z: State) -> int:
        return self.rows[min(z[0], len(self.rows) - 1)][z[1]]

    def name(self, z: State) -> str:
        return f"queue {z[0]} in phase {z[1]}" if len(self.line.next) > 1 else f"queue {z[0]}"

    def orders_are_allowed(self) -> None:
        """Condition 2."""
        cap = self.line.cap
        need(
            not cap or all(self.line.capacity[p].finite for _, p in self.moves),
            f"a Poisson capacity can finish more in a period than order_cap ({cap}) can replace",
        )
        needs = {after: sorted((self.target(to) + x, to, x) for _, to, x in ways) for after, ways in self.moves.items()}
        for z, afters in self.arrivals.items():
            for level, to, x in (min(needs[after][0] for after in afters), max(needs[after][-1] for after in afters)):
                if not 0 <= (order := level - self.target(z)) <= (cap or math.inf):
                    raise Invalid(
                        f"the line can go from {self.name(z)} (target {self.target(z)}) to {self.name(to)} (target "
                        f"{self.target(to)}) while it finishes {x}. The table then needs an order of {order}, "
                        + ("and an order cannot be negative" if order < 0 else f"and order_cap is {cap}")
                    )

    def fractiles(self, report: Callable[[float], None] = lambda share: None) -> tuple[Fraction, Fraction]:
        """Condition 1, and the range of r for which it holds."""
        self.bounds, self.scale = self.line.distribution(self.most, report)
        level = self.line.fractile * self.scale
        low = 0
        high = self.scale
        for z in sorted(self.arrivals):
            below = self.bounds(z, self.target(z) - 1)
            at = self.bounds(z, self.target(z))
            low = max(low, below[1])
            high = min(high, at[0])
            if below[0] > level or at[1] < level:
                raise NotMyopic(
                    f"at {self.name(z)} the target {self.target(z)} is too {'low' if at[1] < level else 'high'} to "
                    "give the least expected cost one lead time later"
                )
            if not low <= level <= high:
                raise Undecided(f"at {self.name(z)} two targets are too close in cost to be told apart")
        return Fraction(low, self.scale), Fraction(high, self.scale)

    def holds_for_all_costs(self) -> None:
        """After `fractiles`. As J ≤ most, F is 1 from there on."""
        span = range(self.most + 1)
        cap = min(self.line.cap or math.inf, 2 * self.most + 1)
        ends = {to for ways in self.moves.values() for _, to, _ in ways}  # one from `top` need not be on the grain
        cdf = {z: [self.bounds(z, y) for y in span] for z in ends.union(self.arrivals)}
        need(all(low == high for row in cdf.values() for low, high in row), "all_costs needs more bits")
        for z, afters in self.arrivals.items():
            for to, x in {(to, x) for after in afters for _, to, x in self.moves[after]}:
                self.line.spend(1 + self.most / 3)
                then = [(0, 0)] * x + cdf[to] + [(self.scale, self.scale)] * int(cap)
                triples = zip(then, cdf[z], then[int(cap) :], strict=False)
                need(all(a <= b <= c for a, b, c in triples), f"all_costs fails at {self.name(z)}")


def statement(certificate: dict[str, Any]) -> list[str]:
    low, high = map(number, certificate["fractiles"])
    least = math.ceil(low * 10**6) / 10**6  # rounded inwards
    most = math.floor(high * 10**6) / 10**6
    lines = [
        f"Instance: {json.dumps(certificate['instance'])}",
        f"Table: order up to {json.dumps(certificate['table'])} by queue length; the last row holds for longer queues.",
        "It is myopic: in every state that can occur, its target gives the least expected cost one lead time later.",
        "No move of the line calls for an order that cannot be placed, so it is optimal over every horizon too.",
    ]
    if least < most:
        lines.append(f"The proof stands for any costs with (b + h1)/(b + h1 + h2) from {least} to {most}.")
    if certificate["all_costs"]:
        lines.append("For all other costs too, the myopic table of those costs is optimal.")
    return [
        *lines,
        "The table is optimal for every queue length: from the empty system, no policy has a lower average cost.",
    ]


def fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    need(len(dict(pairs)) == len(pairs), "a key is repeated")
    return dict(pairs)


def check(path: str, report: Callable[[float], None] = lambda share: None) -> dict[str, Any]:
    """What the certificate proves. Raises Invalid if it does not, and Refused if it cannot be checked."""
    try:
        with open(path, "rb") as file:
            text = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(MOST_BYTES + 1)
        need(len(text) <= MOST_BYTES, "it is too long to be a proof of this kind")
        certificate = json.loads(text, object_pairs_hook=fields)
        need(certificate["format"] == FORMAT, "it is not a proof of this kind")
        if whole(certificate["version"], 1) > VERSION:
            raise Refused(f"its format version is {certificate['version']}, so it needs a later checker")
        need(certificate.keys() == FIELDS and type(certificate["all_costs"]) is bool, "its fields are not the format's")
        line = Line(certificate["instance"], whole(certificate["bits"], 1, 2**14), seconds=3600)
        argument = Argument(line, certificate["table"], certificate["all_costs"])
        argument.orders_are_allowed()
        low, high = argument.fractiles(report)
        claim = [number(end) for end in listed(certificate["fractiles"], 2)]
        need(low <= claim[0] <= line.fractile <= claim[1] <= high, "the stated fractiles are not borne out")
        if certificate["all_costs"]:
            argument.holds_for_all_costs()
        return certificate | {"statement": statement(certificate)}
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise Invalid("the file is damaged or cut off") from None
    except OSError as error:
        raise Refused(f"it cannot be read ({error.strerror})") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise Invalid(f"it is malformed ({type(error).__name__}: {str(error)[:80]})") from None


if __name__ == "__main__":
    try:
        print("VALID", *check(sys.argv[1])["statement"], sep="\n")
    except Invalid as problem:
        print(f"INVALID: {problem}")
        sys.exit(1)
    except (Refused, IndexError) as problem:
        print(f"Not checked: {problem if sys.argv[1:] else 'give the path of a certificate'}", file=sys.stderr)
        sys.exit(2)
