"""Check an mdpcheck certificate. Standard library only; run it alone as `python checker.py FILE`.

The MDP is rebuilt here from the instance. If a set of states holds the empty system and is closed under
every allowed order, then for ANY vector h the least long-run average cost from the empty system lies between

    min over s and max over s of   min over a of [ cost(s, a) + E h(next state) − h(s) ].

The same holds for one policy, with its own order for the minimum, over the states that it reaches. Where
the two ends meet, the gain is exact. All arithmetic is in integers. Poisson probabilities are irrational,
so they are enclosed, and the intervals are widened by what that could change.
"""

import gzip
import json
import math
import re
import sys
import zlib
from collections import Counter
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import Any

FORMAT, VERSION = "mdpcheck-certificate", 1
MOST_BYTES = 2**28
ONE = 2**128  # the denominator of an enclosed number
SHARED = {"time", "lead_time", "h1", "h2", "b", "order_cost"}
KEYS = {
    "discrete": SHARED | {"demand", "capacity", "phase", "order_cap"},
    "continuous": SHARED | {"arrival_rate", "service_rate", "servers"},
}
State = tuple[int, ...]  # queue, phase, net stock, orders due in 1, 2 ... periods
Interval = tuple[Fraction, Fraction]


class Invalid(Exception):
    """The certificate does not prove what it claims."""


class Refused(Exception):
    """The file could not be checked."""


def need(condition: object, problem: str) -> None:
    if not condition:
        raise Invalid(problem)


def number(value: Any) -> Fraction:
    need(
        re.fullmatch(r"-?[0-9]{1,4000}(/[0-9]{1,4000}|(\.[0-9]{1,400})?(e[-+]?[0-9]{1,3})?)", str(value)),
        "a number is malformed",
    )
    return Fraction(str(value))


def whole(value: Any, low: int = -(10**9), high: int = 10**9) -> int:
    need(type(value) is int and low <= value <= high, f"a whole number from {low} to {high} was expected")
    return value


def poisson(mean: Fraction, at_least: int) -> tuple[list[Fraction], Fraction]:
    """Probabilities of 0, 1 ... at_least or further, and a bound on their total variation from the true law."""
    need(0 < mean <= 500 and mean.denominator < ONE and at_least <= 5000, "a Poisson law is out of range")
    terms, total = [Fraction(1)], Fraction(1)
    while len(terms) <= at_least or len(terms) <= 2 * mean or terms[-1] * 2**80 > total:
        terms.append(terms[-1] * mean / len(terms))
        total += terms[-1]
    weights = [ONE * term // total for term in terms]
    weights[0] += ONE - sum(weights)
    # Each further term is at most half the one before, so together they are at most the last one taken.
    return [Fraction(weight, ONE) for weight in weights], Fraction(ONE * terms[-1] // total + 1 + len(terms), ONE)


class Model:
    """The bounded MDP. Probabilities are in units of 1/self.whole, and costs in units of 1/self.unit."""

    def __init__(self, instance: dict[str, Any], bounds: dict[str, Any]) -> None:
        need(len(str(instance)) < 10**5 and set(instance) <= KEYS[instance["time"]], "the instance has unknown keys")
        self.discrete = instance["time"] == "discrete"
        self.queue, self.output = whole(bounds["queue"], 0), whole(bounds["output"], 1)
        self.low, self.high = map(whole, bounds["position"])
        self.cap = whole(instance.get("order_cap", 10**9), 1)
        self.limit = min(whole(bounds["order"], 1), self.cap)
        h1, h2, b, fee = (
            number(instance.get(key, 0) if key == "order_cost" else instance[key])
            for key in ("h1", "h2", "b", "order_cost")
        )
        need(min(h1, h2, b, fee) >= 0, "a cost is negative")
        self.law_error = self.cost_error = Fraction(0)
        self.known: dict[State, list[tuple[int, ...]]] = {}
        if self.discrete:
            self.start = (0, 0, 0) + (0,) * (whole(instance["lead_time"], 1, 1000) - 1)
            need(all(set(p) <= {"demand", "capacity", "next"} for p in instance.get("phase", [])), "malformed phase")
            phases = [instance | phase for phase in instance.get("phase", [{"next": [1]}])]
            self.laws = [
                (
                    self.law(phase["demand"], self.queue + self.output),
                    self.law(phase["capacity"], self.output),
                    self.law(dict(enumerate(phase["next"])), 10**9),
                )
                for phase in phases
            ]
            need(all(len(phase["next"]) == len(phases) for phase in phases), "next does not list every phase")
            need(all(math.prod(map(len, laws)) <= 10**6 for laws in self.laws), "the laws have too many values")
            self.whole = math.prod(
                math.lcm(*(p.denominator for laws in self.laws for p in laws[i].values())) for i in range(3)
            )
        else:
            self.start, self.servers = (0, 0, 0), whole(instance.get("servers", 1), 1)
            arrival, service = number(instance["arrival_rate"]), number(instance["service_rate"])
            need(arrival > 0 and service > 0 and self.output == 1, "a rate is not positive")
            rate = arrival + self.servers * service
            self.chances, fee = (arrival / rate, service / rate), fee * rate  # a step lasts 1/rate
            self.whole = math.lcm(*(chance.denominator for chance in self.chances))
        self.unit = math.lcm((b + h1).denominator, h2.denominator, fee.denominator) * (1 if self.discrete else ONE)
        self.shortage, self.holding, self.fee = (int(cost * self.unit) for cost in (b + h1, h2, fee))
        if not self.discrete:
            self.look_ahead(rate * number(instance["lead_time"]))

    def law(self, spec: Any, top: int) -> dict[int, Fraction]:
        """The law of min(X, top)."""
        if not isinstance(spec, dict):
            entries = [(whole(spec, 0), Fraction(1))]
        elif list(spec) == ["poisson"]:
            chances, error = poisson(number(spec["poisson"]), top)
            entries, self.law_error = list(enumerate(chances)), self.law_error + error
        elif list(spec) == ["binomial"]:
            n, p = whole(spec["binomial"][0], 0, 1000), number(spec["binomial"][1])
            need(n * p.denominator.bit_length() < 10**5, "a binomial law is out of range")
            entries = [(k, math.comb(n, k) * p**k * (1 - p) ** (n - k)) for k in range(n + 1)]
        else:
            entries = [(whole(int(value), 0), number(chance)) for value, chance in spec.items()]
        need(all(p >= 0 for _, p in entries) and sum(p for _, p in entries) == 1, "probabilities do not sum to 1")
        law: dict[int, Fraction] = {}
        for value, chance in entries:
            if chance or "poisson" in spec:  # a Poisson value is possible even if its weight rounds to 0
                law[min(value, top)] = law.get(min(value, top), Fraction(0)) + chance
        return law

    def moves(self, q: int, phase: int) -> list[tuple[int, ...]]:
        """Each way the line can move: next queue, next phase, modules finished, probability."""
        if (q, phase) not in self.known:
            ways: Counter[State] = Counter()
            if self.discrete:
                demand, capacity, following = self.laws[phase]
                for d, p in demand.items():
                    for c, r in capacity.items():
                        for then, s in following.items():
                            ways[min(max(q + d - c, 0), self.queue), then, min(q + d, c)] += int(p * r * s * self.whole)
            else:
                (up, down), busy = (int(p * self.whole) for p in self.chances), min(q, self.servers)
                ways[min(q + 1, self.queue), 0, 0] += up
                ways[q - 1, 0, 1] += busy * down
                ways[q, 0, 0] += (self.servers - busy) * down
                ways = +ways
            self.known[q, phase] = [(*way, weight) for way, weight in ways.items()]
        return self.known[q, phase]

    def stock_cost(self, n: int) -> int:
        return self.holding * n if n > 0 else -self.shortage * n

    def look_ahead(self, mean_events: Fraction) -> None:
        """Continuous time: the expected cost one lead time after each (queue, position), by Horner's rule."""
        weights, error = poisson(mean_events, 0)
        lowest, events = min(0, self.low), len(weights)
        need((self.queue + 1) * (self.high - lowest + events) * events < 10**8, "the model is too large")
        rows = [[0] * (self.high - lowest + events + 1)] * (self.queue + 1)
        for left in reversed(range(events)):  # a row then runs from position lowest − left upwards
            here = [int(weights[left] * self.stock_cost(y)) for y in range(lowest - left, self.high + 1)]
            rows = [
                [
                    cost + sum(w * rows[to][i + 1 - x] for to, _, x, w in self.moves(q, 0)) // self.whole
                    for i, cost in enumerate(here)
                ]
                for q in range(self.queue + 1)
            ]
        self.ahead = {(q, lowest + i): cost for q, row in enumerate(rows) for i, cost in enumerate(row)}
        dearest = max(self.shortage, self.holding) * (self.high - lowest + events + 2)
        self.cost_error = (4 * error * dearest + 2 * events) / self.unit

    def orders(self, state: State) -> range:
        """Those that keep the position in [low, high]. Only the floor can force one past the limit."""
        position = sum(state[2:])
        least = min(max(self.low - position, 0), max(self.limit, self.output))
        return range(least, max(least, min(self.limit, self.high - position)) + 1)

    def cost(self, state: State, order: int) -> int:
        held = self.stock_cost(state[2]) if self.discrete else self.ahead[state[0], state[2] + order]
        return held + self.fee if order else held

    def after(self, state: State, order: int) -> State:
        """The order joins the pipeline, and the head of the pipeline joins the stock."""
        due = (*state[3:], order)
        return (state[0], state[1], state[2] + due[0], *due[1:])

    def successors(self, after: State) -> list[tuple[State, int]]:
        n, due = after[2], after[3:]
        return [((q, phase, n - x, *due), weight) for q, phase, x, weight in self.moves(after[0], after[1])]

    def reach(self, policy: dict[State, int] | None = None) -> list[State]:
        """The states that the empty system can lead to, under the policy or else under any."""
        states, seen, done = [self.start], {self.start}, set()
        for state in states:
            for order in self.orders(state) if policy is None else [policy[state]]:
                if (after := self.after(state, order)) not in done:
                    done.add(after)
                    states += (new := [following for following, _ in self.successors(after) if following not in seen])
                    seen.update(new)
        return states

    def interval(self, h: dict[State, int], denominator: int, policy: dict[State, int] | None = None) -> Interval:
        """The bounds above. `h` must hold the empty system and be closed under the orders considered."""
        need(self.start in h, "the empty system is not among the states")
        expected: dict[State, int] = {}
        scale, residuals = self.whole * denominator, set()
        for state, value in h.items():
            q_values = []
            for order in self.orders(state) if policy is None else [policy[state]]:
                if (after := self.after(state, order)) not in expected:
                    try:
                        expected[after] = self.unit * sum(w * h[following] for following, w in self.successors(after))
                    except KeyError as missing:
                        raise Invalid(f"state {missing} can follow {state} but is not listed") from None
                q_values.append(scale * self.cost(state, order) + expected[after])
            residuals.add(min(q_values) - self.unit * self.whole * value)
        slack = self.cost_error + self.law_error * Fraction(max(h.values()) - min(h.values()), denominator)
        return Fraction(min(residuals), scale * self.unit) - slack, Fraction(max(residuals), scale * self.unit) + slack

    def follow(self, table: list[Any], state: State) -> int:
        """The order of a base-stock table, as far as the bounds allow."""
        row, allowed = table[min(state[0], len(table) - 1)], self.orders(state)
        target = whole(row[state[1]] if isinstance(row, list) else row)
        return min(max(target - sum(state[2:]), allowed[0]), allowed[-1])


def measure(certificate: dict[str, Any]) -> tuple[Interval, Interval]:
    """What the certificate's vectors show about the optimal gain and about the candidate's."""
    model = Model(certificate["instance"], certificate["bounds"])
    states, denominator = ([tuple(state) for state in certificate["states"]], int(number(certificate["denominator"])))
    need(denominator > 0 and len(set(states)) == len(states), "a state is repeated, or the denominator is not positive")
    need(len(states) == len(certificate["h"]) == len(certificate["policy"]), "the lists differ in length")
    for state, order in zip(states, certificate["policy"], strict=True):
        need(
            len(state) == len(model.start) and set(map(type, state)) == {int} and min(state[:2]) >= 0,
            "a state is malformed",
        )
        if type(order) is not int or order != model.follow(certificate["table"], state):
            raise Invalid(f"the order in state {state} is not the table's")
    h = {state: int(str(value)) for state, value in zip(states, certificate["h"], strict=True)}
    optimum = model.interval(h, denominator)
    policy = dict(zip(states, certificate["policy"], strict=True))
    own = {states[whole(index, 0)]: int(str(value)) for index, value in certificate["candidate_h"]}
    return optimum, model.interval(own or {state: h[state] for state in model.reach(policy)}, denominator, policy)


def conclusion(optimum: Interval, candidate: Interval) -> str:
    return "optimal" if candidate[1] <= optimum[0] else "suboptimal" if candidate[0] > optimum[1] else "bounded"


def decimals(low: Fraction, high: Fraction) -> str:
    """An interval in print, rounded outwards."""
    down, up = (
        Context(14, way).divide(x.numerator, x.denominator) for x, way in ((low, ROUND_FLOOR), (high, ROUND_CEILING))
    )
    return f"between {down} and {up}"


def in_words(low: Fraction, high: Fraction) -> str:
    if low != high:
        return decimals(low, high)
    return f"exactly {low if len(str(low)) < 80 else 'the stated fraction'} (about {float(low):.12g})"


def statement(certificate: dict[str, Any], optimum: Interval, candidate: Interval) -> list[str]:
    instance, bounds = certificate["instance"], certificate["bounds"]
    model = f"the full MDP, with at most {bounds['output']} modules finished in a period"
    if instance["time"] != "discrete":
        model = "the reduced MDP that decides at every event and pays the expected cost one lead time ahead (Eq. 4)"
    least, most = max(candidate[0] - optimum[1], Fraction(0)), candidate[1] - optimum[0]
    finding = {
        "optimal": "is optimal",
        "suboptimal": f"is not optimal: it costs {decimals(least, most)} more",
        "bounded": f"costs {decimals(least, most)} more than the optimum. Equality is not proved",
    }
    return [
        f"Instance: {json.dumps(instance)}",
        f"Model: {model}; {len(certificate['states']):,} states.",
        f"Bounds: arrivals beyond queue {bounds['queue']} are turned away. Orders keep the position in "
        f"{bounds['position']} and, unless its floor needs more, are at most {bounds['order']} and any order_cap.",
        f"Candidate: order up to {json.dumps(certificate['table'])} by queue length, the last row standing for all "
        "longer queues, as far as those bounds allow.",
        f"From the empty system, the least long-run average cost of any policy is {in_words(*optimum)}.",
        f"The candidate's is {in_words(*candidate)}.",
        f"Within these bounds, the candidate {finding[conclusion(optimum, candidate)]}.",
    ]


def check(path: str) -> dict[str, Any]:
    """What the certificate proves. Raises Invalid if it does not, and Refused if it cannot be checked."""
    try:
        with open(path, "rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            text = (gzip.GzipFile(fileobj=file) if packed else file).read(MOST_BYTES + 1)
        if len(text) > MOST_BYTES:
            raise Refused(f"it holds more than {MOST_BYTES >> 20} MB, which no certificate does")
        need(b'"mdpcheck-certificate"' in text, "it is not a certificate")
        certificate = json.loads(text)
        need(certificate["format"] == "mdpcheck-certificate", "it is not a certificate")
        if whole(certificate["version"], 1) > VERSION:
            raise Refused(f"its format version is {certificate['version']}, so it needs a later checker")
        claims = []
        for key, (low, high) in zip(("gain", "candidate_gain"), measure(certificate), strict=True):
            claim = certificate[key]
            lower, upper = map(number, claim if isinstance(claim, list) else [claim, claim])
            need(lower <= low and high <= upper, f"the optimality equation does not bear out the stated {key}")
            claims.append((lower, upper))
        optimum, candidate = claims
        need(
            certificate["verdict"] == conclusion(optimum, candidate),
            "the stated verdict does not follow from the gains",
        )
        lines = statement(certificate, optimum, candidate)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise Invalid("the file is damaged or cut off") from None
    except OSError as error:
        raise Refused(f"it cannot be read ({error.strerror})") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise Invalid(f"it is malformed ({type(error).__name__}: {str(error)[:80]})") from None
    return certificate | {"gain": optimum, "candidate_gain": candidate, "statement": lines}


if __name__ == "__main__":
    try:
        print("VALID", *check(sys.argv[1])["statement"], sep="\n")
    except Invalid as problem:
        print(f"INVALID: {problem}")
        sys.exit(1)
    except (Refused, IndexError) as problem:
        print(f"Not checked: {problem if sys.argv[1:] else 'give the path of a certificate'}", file=sys.stderr)
        sys.exit(2)
