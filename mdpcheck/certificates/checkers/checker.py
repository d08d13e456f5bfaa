"""Check an mdpcheck certificate. Standard library only; run it alone as `python checker.py FILE`.

The MDP is rebuilt here from the instance. If a set of states holds the empty system and is closed under
every allowed order, then for ANY vector h the least long-run average cost from the empty system lies between

    min over s and max over s of   min over a of [ cost(s, a) + E h(next state) − h(s) ].

The same holds for one policy, with its own order for the minimum, over the states that it reaches. Where
the two ends meet, the gain is exact. The proof is all in integers. Poisson probabilities are irrational,
so they are enclosed, and the intervals are widened by what that could change.

A true statement about a bounded model can still mislead. `Truncation` looks for bounds that are in the way, and
adds a caveat. It alone is inexact, and it can only take a verdict away.
Exit codes: 0 valid, 1 invalid, 2 not checked, 3 valid with a caveat.
"""

import gzip
import json
import math
import re
import sys
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from functools import cached_property
from operator import mul
from typing import Any, NamedTuple

FORMAT = "mdpcheck-certificate"
VERSION = 2
MOST_BYTES = 2**28
ONE = 2**128  # the denominator of an enclosed number
OFTEN = 1e-4  # a bound that acts with more probability than this makes the model another system
MOST_WORK = 2 * 10**7  # multiplications, in trying a refutation on wider bounds
FIELDS = {"format", "version", "instance", "bounds", "table", "verdict", "gain", "candidate_gain"}
FIELDS |= {"states", "policy", "denominator", "h", "candidate_h"}
SHARED = {"time", "lead_time", "h1", "h2", "b", "order_cost"}
KEYS = {
    "discrete": SHARED | {"demand", "capacity", "phase", "order_cap"},
    "continuous": SHARED | {"arrival_rate", "service_rate", "servers"},
}
State = tuple[int, ...]  # queue, phase, net stock, orders due in 1, 2 ... periods
Table = list[list[int]]  # targets by queue and phase
Interval = tuple[Fraction, Fraction]
Report = Callable[[str, float], None]  # what is being done, and the share of it that is


class Invalid(Exception):
    """The certificate does not prove what it claims."""


class Refused(Exception):
    """The file could not be checked."""


def need(condition: object, problem: str) -> None:
    if not condition:
        raise Invalid(problem)


def quiet(what: str, share: float) -> None:
    """The Report that says nothing."""


def number(value: Any) -> Fraction:
    need(
        re.fullmatch(r"-?[0-9]{1,4000}(/[0-9]{1,4000}|(\.[0-9]{1,400})?(e[-+]?[0-9]{1,3})?)", str(value)),
        "a number is malformed",
    )
    return Fraction(str(value))


def whole(value: Any, low: int = -(10**9), high: int = 10**9) -> int:
    need(type(value) is int and low <= value <= high, f"a whole number from {low} to {high} was expected")
    return value


def integer(value: Any) -> int:
    need(re.fullmatch("-?[0-9]{1,4200}", str(value)), "a large integer is malformed")
    return int(value)


def listed(value: Any, length: int | None = None) -> list[Any]:
    need(type(value) is list and length in (None, len(value)), "a list is missing, or of the wrong length")
    return value


def fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    need(len(dict(pairs)) == len(pairs), "a key is repeated")
    return dict(pairs)


def poisson(mean: Fraction, at_least: int) -> tuple[list[Fraction], Fraction]:
    """Probabilities of 0, 1 ... at_least or further, and a bound on their total variation from the true law."""
    need(0 < mean <= 500 and mean.denominator < ONE and at_least <= 5000, "a Poisson law is out of range")
    terms = [Fraction(1)]
    total = Fraction(1)
    while len(terms) <= at_least or len(terms) <= 2 * mean or terms[-1] * 2**80 > total:
        terms.append(terms[-1] * mean / len(terms))
        total += terms[-1]
    weights = [ONE * term // total for term in terms]
    weights[0] += ONE - sum(weights)
    # Each further term is at most half the one before, so together they are at most the last one taken.
    return [Fraction(weight, ONE) for weight in weights], Fraction(ONE * terms[-1] // total + 1 + len(terms), ONE)


class Law(NamedTuple):
    chances: dict[int, Fraction]  # of each value that is possible, even if its chance rounds to 0
    error: Fraction = Fraction(0)  # in total variation; 0 unless the law is Poisson

    def folded(self, top: int) -> dict[int, Fraction]:
        """The law of min(X, top)."""
        beyond = [chance for value, chance in self.chances.items() if value >= top]
        below = {value: chance for value, chance in self.chances.items() if value < top}
        return below | {top: sum(beyond, Fraction(0))} if beyond else below

    def above(self, level: int) -> Fraction:
        return sum((chance for value, chance in self.chances.items() if value > level), self.error)


def finite(chances: dict[int, Fraction]) -> Law:
    need(sum(chances.values()) == 1 and min(chances.values()) >= 0, "probabilities do not sum to 1")
    return Law({value: chance for value, chance in chances.items() if chance})


def read_law(spec: Any, at_least: int) -> Law:
    if type(spec) is not dict:
        return finite({whole(spec, 0): Fraction(1)})
    if list(spec) == ["poisson"]:
        chances, error = poisson(number(spec["poisson"]), at_least)
        return Law(dict(enumerate(chances)), error)
    if list(spec) == ["binomial"]:
        n = whole(listed(spec["binomial"], 2)[0], 0, 1000)
        p = number(spec["binomial"][1])
        need(0 <= p <= 1 and n * p.denominator.bit_length() < 10**5, "a binomial law is out of range")
        return finite({k: math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)})
    need(all(re.fullmatch("0|[1-9][0-9]{0,8}", value) for value in spec), "a law has a malformed value")
    return finite({int(value): number(chance) for value, chance in spec.items()})


class Model:
    """The bounded MDP. Probabilities are in units of 1/self.whole, and costs in units of 1/self.unit.

    The full MDP pays for its real stock. The reduced one keeps only the position, and pays the expected cost one lead
    time later. Continuous time has only the reduced one, whose step is one event of the uniformised queue.
    """

    def __init__(
        self, instance: dict[str, Any], bounds: dict[str, Any], reduced: bool = False, report: Report = quiet
    ) -> None:
        need(len(str(instance)) < 10**5 and instance.keys() <= KEYS[instance["time"]], "the instance has unknown keys")
        need(bounds.keys() == {"queue", "order", "position", "output"}, "the bounds are not the format's")
        self.discrete = instance["time"] == "discrete"
        self.report = report
        self.instance = instance
        self.full = self.discrete and not reduced
        self.queue = whole(bounds["queue"], 0)
        self.output = whole(bounds["output"], 1)
        self.low, self.high = map(whole, listed(bounds["position"], 2))
        need(max(self.low, 0) <= self.high, "the highest position is below the lowest, or below the empty system's")
        self.cap = whole(instance.get("order_cap", 10**9), 1)
        self.limit = min(whole(bounds["order"], 1), self.cap)
        h1, h2, b = (number(instance[key]) for key in ("h1", "h2", "b"))
        fee = number(instance.get("order_cost", 0))
        need(min(h1, b, fee) >= 0 and min(h2, b + h1) > 0, "a cost is out of range")
        self.known: dict[State, list[tuple[int, ...]]] = {}
        self.law_error = self.cut_chance = Fraction(0)
        if self.discrete:
            self.read_periods(instance)
        else:
            fee *= self.read_events(instance)  # a step lasts 1/rate
        need(self.mean_demand(range(self.phases)) > 0, "there is no demand")
        self.start = (0, 0, 0) + (0,) * (self.steps - 1) if self.full else (0, 0, 0)
        self.exact_ahead = self.discrete and not self.law_error and self.whole.bit_length() * self.steps < 4000
        grain = 1 if self.full else self.whole**self.steps if self.exact_ahead else ONE
        self.unit = math.lcm((b + h1).denominator, h2.denominator, fee.denominator) * grain
        self.shortage, self.holding, self.fee = (int(cost * self.unit) for cost in (b + h1, h2, fee))

    def read_periods(self, instance: dict[str, Any]) -> None:
        self.steps = whole(instance["lead_time"], 1, 1000)
        self.step_law = Law({self.steps: Fraction(1)})
        phases = listed(instance.get("phase", [{"next": [1]}]))
        need(phases and all(phase.keys() <= {"demand", "capacity", "next"} for phase in phases), "a phase is malformed")
        for key in instance.keys() & {"demand", "capacity"}:  # even if every phase has its own
            read_law(instance[key], 0)
        self.phases = len(phases)
        self.demand = [read_law((instance | phase)["demand"], self.queue + self.output) for phase in phases]
        self.capacity = [read_law((instance | phase)["capacity"], self.output) for phase in phases]
        following = [finite(dict(enumerate(map(number, listed(phase["next"], self.phases))))) for phase in phases]
        laws = [
            (demand.folded(self.queue + self.output), capacity.folded(self.output), then.chances)
            for demand, capacity, then in zip(self.demand, self.capacity, following, strict=True)
        ]
        need(all(math.prod(map(len, three)) <= 10**6 for three in laws), "the laws have too many values")
        units = [math.lcm(*(p.denominator for three in laws for p in three[i].values())) for i in range(3)]
        self.weights = [
            [{value: int(p * unit) for value, p in law.items()} for law, unit in zip(three, units, strict=True)]
            for three in laws
        ]
        self.whole = math.prod(units)
        self.law_error = sum((law.error for law in self.demand + self.capacity), Fraction(0))
        for demand, capacity in zip(self.demand, self.capacity, strict=True):
            # `output` is there to cut off a tail that has no end, or that no floating-point number can hold.
            chance = capacity.above(self.output) * demand.above(self.output - self.queue)
            need(chance < (1e-6 if demand.error or capacity.error else 1e-300), "bounds.output changes the capacity")
            self.cut_chance = max(self.cut_chance, chance)

    def read_events(self, instance: dict[str, Any]) -> Fraction:
        self.phases = 1
        self.servers = whole(instance.get("servers", 1), 1)
        arrival = number(instance["arrival_rate"])
        service = number(instance["service_rate"])
        need(arrival > 0 and service > 0 and self.output == 1, "a rate is not positive, or bounds.output is not 1")
        rate = arrival + self.servers * service
        self.chances = (arrival / rate, service / rate)
        self.demand = [finite({0: 1 - arrival / rate, 1: arrival / rate})]
        self.whole = math.lcm(*(chance.denominator for chance in self.chances))
        weights, error = poisson(rate * number(instance["lead_time"]), 0)
        self.steps = len(weights) - 1
        self.step_law = Law(dict(enumerate(weights)), error)
        return rate

    def mean_demand(self, phases: Iterable[int]) -> float:
        return sum(value * float(p) for phase in phases for value, p in self.demand[phase].chances.items())

    def moves(self, q: int, phase: int) -> list[tuple[int, ...]]:
        """Each way the line can move: next queue, next phase, modules finished, probability."""
        if (q, phase) not in self.known:
            ways: Counter[State] = Counter()
            if self.discrete:
                demand, capacity, following = self.weights[phase]
                for d, p in demand.items():
                    for c, r in capacity.items():
                        for then, s in following.items():
                            ways[min(max(q + d - c, 0), self.queue), then, min(q + d, c)] += p * r * s
            else:
                up, down = (int(p * self.whole) for p in self.chances)
                busy = min(q, self.servers)
                ways[min(q + 1, self.queue), 0, 0] += up
                ways[q - 1, 0, 1] += busy * down
                ways[q, 0, 0] += (self.servers - busy) * down
                ways = +ways
            self.known[q, phase] = [(*way, weight) for way, weight in ways.items()]
        return self.known[q, phase]

    def stock_cost(self, n: int) -> int:
        return self.holding * n if n > 0 else -self.shortage * n

    def look_ahead(self, lowest: int, highest: int) -> dict[State, int]:
        """The expected cost one lead time after each (queue, phase, position), by Horner's rule over the steps."""
        cells = (self.queue + 1) * self.phases * (highest - lowest + self.steps * self.output + 1)
        need(cells * self.steps < 10**8, "the model is too large")
        lines = [(q, phase) for q in range(self.queue + 1) for phase in range(self.phases)]
        rows: dict[State, list[int]] = {}
        for left in reversed(range(self.steps + 1)):  # a row then runs from position lowest − left × output upwards
            weight = self.step_law.chances.get(left, Fraction(0))
            positions = range(lowest - left * self.output, highest + 1)
            here = [self.stock_cost(y) * weight.numerator // weight.denominator for y in positions]
            later = rows
            rows = dict.fromkeys(lines, here)
            for done, z in enumerate(lines if later else []):
                self.report("finding the costs one lead time ahead", 1 - (left + 1 - done / len(lines)) / self.steps)
                ways = [(w, later[to, then][self.output - x :]) for to, then, x, w in self.moves(*z) if w]
                weights = [w for w, _ in ways]
                columns = zip(*(row for _, row in ways), strict=False)
                rows[z] = [
                    cost + sum(map(mul, weights, column)) // self.whole
                    for cost, column in zip(here, columns, strict=False)
                ]
        return {(*z, lowest + i): cost for z, row in rows.items() for i, cost in enumerate(row)}

    @cached_property
    def ahead(self) -> dict[State, int]:
        return self.look_ahead(min(0, self.low), self.high)

    @property
    def cost_error(self) -> Fraction:
        """How far rounding and enclosed laws can have moved an entry of `ahead`."""
        if self.full or self.exact_ahead:
            return Fraction(0)
        dearest = max(self.shortage, self.holding) * (self.high - min(0, self.low) + self.steps * self.output + 3)
        return ((4 * self.step_law.error + self.steps * self.law_error) * dearest + 2 * self.steps + 2) / self.unit

    def orders(self, state: State) -> range:
        """Those that keep the position in [low, high]. Only the floor can force one past the limit."""
        position = sum(state[2:])
        least = min(max(self.low - position, 0), max(self.limit, self.output))
        return range(least, max(least, min(self.limit, self.high - position)) + 1)

    def cost(self, state: State, order: int) -> int:
        held = self.stock_cost(state[2]) if self.full else self.ahead[state[0], state[1], state[2] + order]
        return held + self.fee if order else held

    def after(self, state: State, order: int) -> State:
        """The order joins the pipeline, and the head of the pipeline joins the stock."""
        due = (*state[3:], order)
        return (state[0], state[1], state[2] + due[0], *due[1:])

    def successors(self, after: State) -> list[tuple[State, int]]:
        n = after[2]
        due = after[3:]
        return [((q, phase, n - x, *due), weight) for q, phase, x, weight in self.moves(after[0], after[1])]

    def reduced(self, wider: bool, table: Table) -> "Model":
        """The reduced MDP of the same instance: on these bounds, or on bounds about twice as wide."""
        queue = self.queue
        low = self.low
        high = self.high
        order = self.limit
        output = self.output
        if wider:
            high = max(high, *map(max, table)) + output
            low -= output + (self.high - self.low if self.cap < output else 0)
            queue = 2 * queue + high + output
            order = high - low + output
            while self.discrete and output < 2 * queue and any(law.above(output) > 1e-12 for law in self.capacity):
                output += 1
        bounds = {"queue": queue, "order": order, "position": [low, high], "output": output}
        return Model(self.instance, bounds, True, self.report)

    def reach(self, table: Table | None = None, about: float = math.inf) -> list[State]:
        """The states that the empty system can lead to, under the table or else under any policy."""
        states = [self.start]
        seen = {self.start}
        done = set()
        for count, state in enumerate(states):
            self.report("listing the states", count / about)
            for order in self.orders(state) if table is None else [self.follow(table, state)]:
                if (after := self.after(state, order)) not in done:
                    done.add(after)
                    states += (new := [following for following, _ in self.successors(after) if following not in seen])
                    seen.update(new)
        return states

    def interval(self, h: dict[State, int], denominator: int, table: Table | None = None) -> Interval:
        """The bounds above. `h` must hold the empty system and be closed under the orders considered."""
        need(self.start in h, "the empty system is not among the states")
        expected: dict[State, int] = {}
        scale = self.whole * denominator
        residuals = set()
        what = "bounding the least cost" if table is None else "bounding the table's cost"
        for count, (state, value) in enumerate(h.items()):
            self.report(what, count / len(h))
            q_values = []
            for order in self.orders(state) if table is None else [self.follow(table, state)]:
                if (after := self.after(state, order)) not in expected:
                    try:
                        expected[after] = self.unit * sum(w * h[following] for following, w in self.successors(after))
                    except KeyError as missing:
                        raise Invalid(f"state {missing} can follow {state} but is not listed") from None
                q_values.append(scale * self.cost(state, order) + expected[after])
            residuals.add(min(q_values) - self.unit * self.whole * value)
        slack = self.cost_error + self.law_error * Fraction(max(h.values()) - min(h.values()), denominator)
        return Fraction(min(residuals), scale * self.unit) - slack, Fraction(max(residuals), scale * self.unit) + slack

    def wish(self, table: Table, state: State) -> int:
        """The order of a base-stock table in the real system."""
        return min(max(table[min(state[0], len(table) - 1)][state[1]] - sum(state[2:]), 0), self.cap)

    def follow(self, table: Table, state: State) -> int:
        """Its order as far as the bounds allow."""
        allowed = self.orders(state)
        return min(max(self.wish(table, state), allowed[0]), allowed[-1])

    def read_table(self, table: Any) -> Table:
        need(listed(table), "the table is empty")
        rows = [listed(row, self.phases) if type(row) is list else [row] * self.phases for row in table]
        return [[whole(target) for target in row] for row in rows]

    def read_state(self, entry: Any) -> State:
        state = tuple(listed(entry, len(self.start)))
        need(set(map(type, state)) == {int}, "a state is malformed")
        inside = 0 <= state[0] <= self.queue and 0 <= state[1] < self.phases
        inside = inside and min(0, self.low - self.output) <= sum(state[2:]) <= self.high
        need(inside and all(0 <= due <= max(self.limit, self.output) for due in state[3:]), "a state is out of bounds")
        return state


def closure(start: State, edges: Mapping[State, Iterable[State]]) -> list[State]:
    found = [start]
    seen = {start}
    for node in found:
        found += (new := [other for other in edges[node] if other not in seen])
        seen.update(new)
    return found


def recurrent(edges: Mapping[State, Iterable[State]]) -> set[State]:
    """The nodes that every path from them can lead back to."""
    backward: dict[State, list[State]] = defaultdict(list)
    for node, others in edges.items():
        for other in others:
            backward[other].append(node)
    lasting: set[State] = set()
    undecided = list(edges)
    while undecided:
        ahead = closure(undecided[-1], edges)
        behind = set(closure(undecided[-1], backward))
        if behind.issuperset(ahead):
            lasting.update(ahead)
        undecided = [node for node in dict.fromkeys(ahead[::-1] + undecided[::-1]) if node not in behind][::-1]
    return lasting


class ValueIteration:
    """Value iteration on a reduced MDP, in fixed point, and damped so that a periodic chain settles too."""

    def __init__(self, model: Model) -> None:
        bits = 50 if model.law_error else 100
        self.model = model
        self.posts = range(min(0, model.low), model.high + 1)  # the positions after ordering
        self.positions = range(self.posts[0] - model.output, model.high + 1)
        self.allowed = {y: model.orders((0, 0, y)) for y in self.positions}
        lines = [(q, phase) for q in range(model.queue + 1) for phase in range(model.phases)]
        self.moves = {
            z: [(q, phase, x, p) for q, phase, x, w in model.moves(*z) if (p := (w << bits) // model.whole)]
            for z in lines
        }
        dearest = max(model.shortage, model.holding, model.fee)
        self.unit = Fraction(dearest, model.unit << bits)
        self.noise = 2**10 * (len(self.positions) + math.ceil(model.cost_error / self.unit))
        self.fee = (model.fee << bits) // dearest
        self.costs = {z: [(model.ahead[*z, y] << bits) // dearest for y in self.posts] for z in lines}
        self.values = {z: [0] * len(self.positions) for z in lines}
        self.after_ordering: dict[State, list[int]] = {}

    def least_q(self, z: State, position: int) -> int:
        row = self.after_ordering[z]
        place = position - self.posts[0]
        orders = self.allowed[position]
        ordering = self.fee + min(row[place + orders[0] : place + orders[-1] + 1])
        return ordering if orders[0] else min(row[place], ordering)

    def regret(self, state: State, order: int) -> int:
        q_value = self.after_ordering[state[:2]][state[2] + order - self.posts[0]] + (self.fee if order else 0)
        return q_value - self.least_q(state[:2], state[2])

    def sweep(self) -> None:
        for z, moves in self.moves.items():
            weights = [p for *_, p in moves]
            total = sum(weights)
            columns = zip(*(self.values[q, phase][self.model.output - x :] for q, phase, x, _ in moves), strict=False)
            self.after_ordering[z] = [
                cost + sum(map(mul, weights, column)) // total
                for cost, column in zip(self.costs[z], columns, strict=False)
            ]
        for z, row in self.values.items():
            self.values[z] = [(old + 3 * self.least_q(z, y)) // 4 for y, old in zip(self.positions, row, strict=True)]

    def regrets(self, orders: dict[State, int]) -> dict[State, Fraction]:
        """Q(s, order) − min Q(s, ·), for those of the given states where it settles above 0.

        A regret compares positions at one queue length, so it settles long before the values do.
        """
        work = len(self.posts) * sum(len(moves) + 10 for moves in self.moves.values())
        most = min(max(MOST_WORK // work, 32), 4096)
        done = 0
        now = dict.fromkeys(orders, 0)
        while True:
            for _ in range(max(done, 8)):
                self.model.report("trying the refutation on wider bounds", done / (2 * most))
                self.sweep()
                done += 1
            before = now
            now = {state: self.regret(state, order) for state, order in orders.items()}
            found = [state for state in orders if now[state] > self.noise and 100 * now[state] >= 99 * before[state]]
            settled = [state for state in found if 100 * now[state] <= 101 * before[state]]
            if settled or done >= most or (done >= 128 and max(now.values(), default=0) <= self.noise):
                return {state: now[state] * self.unit for state in settled or found}


class Truncation:
    """Whether the bounds are in the way. A table sees only (queue, phase, position), so those are the states here."""

    def __init__(self, model: Model, table: Table, reached: Iterable[State]) -> None:
        self.model = model
        self.table = table
        self.order: dict[State, int] = {
            point: model.follow(table, point) for point in {(s[0], s[1], sum(s[2:])) for s in reached}
        }
        unseen = 1e-16 * min(1, model.mean_demand(range(model.phases))) if model.law_error else 0  # a Poisson tail
        self.line: dict[State, list[tuple[int, int, int, float]]] = {
            z: [(q, phase, x, p) for q, phase, x, w in model.moves(*z) if (p := w / model.whole) > unseen]
            for z in {point[:2] for point in self.order}
        }
        posts = sorted({self.after(point) for point in self.order})
        after = {point: self.after(point) for point in self.order}
        edges: dict[State, set[State]] = {}
        for count, (q, phase, y) in enumerate(posts):
            model.report("looking for bounds that are in the way", 0.7 * count / len(posts))
            edges[q, phase, y] = {after[to, then, y - x] for to, then, x, _ in self.line[q, phase]}
        lasting = recurrent(edges)
        self.lasting = sorted({point for post in lasting for point, _ in self.next(post)})
        self.overflows = not model.discrete or any(
            model.demand[phase].above(model.queue - q + min(model.capacity[phase].chances)) for q, phase in self.line
        )

    def after(self, point: State) -> State:
        return (point[0], point[1], point[2] + self.order[point])

    def next(self, post: State) -> list[tuple[State, float]]:
        return [((q, phase, post[2] - x), p) for q, phase, x, p in self.line[post[:2]]]

    @cached_property
    def line_law(self) -> dict[State, float]:
        """The line's stationary law, by eliminating states (GTH). A very rare restart joins them in one class."""
        rows: dict[State, dict[State, float]] = {z: defaultdict(float, {(0, 0): 1e-14}) for z in self.line}
        into: dict[State, set[State]] = defaultdict(set)
        for z, ways in self.line.items():
            for q, phase, _, p in ways:
                rows[z][q, phase] += p
                into[q, phase].add(z)
        for z in sorted(rows)[:0:-1]:
            down = {to: p for to, p in rows[z].items() if to < z}
            leaving = sum(down.values())
            for source in (other for other in into[z] if other < z):
                rows[source][z] = share = rows[source][z] / leaving
                for to, p in down.items():
                    rows[source][to] += share * p
                    into[to].add(source)
        law: dict[State, float] = {(0, 0): 1}
        for z in sorted(rows)[1:]:
            law[z] = sum(law[source] * rows[source][z] for source in into[z] if source < z)
            if law[z] > 1e100:
                law = {other: p / 1e100 for other, p in law.items()}
        total = sum(law.values())
        return {z: p / total for z, p in law.items()}

    @cached_property
    def floor_lifts_the_cap(self) -> bool:
        """Under an order cap every floor is reached now and then, so only its probability matters.

        Started on the floor, the position is never higher than in the long run, so that probability can only fall.
        """
        model = self.model
        earlier = math.inf
        steps = 0
        law: dict[State, float] = {(*z, model.low): p for z, p in self.line_law.items()}
        while True:
            before = law
            law = defaultdict(float)
            lifted = 0.0
            steps = steps + 1
            for post, mass in before.items():
                for point, p in self.next(post) if mass > 1e-12 else []:
                    if point not in self.order:
                        self.order[point] = model.follow(self.table, point)
                    law[self.after(point)] += mass * p
                    lifted += mass * p * (self.order[point] > model.cap)
            if lifted <= OFTEN:
                return False
            if steps & (steps - 1) == 0:  # at each doubling
                if steps >= 32 and lifted > 0.9 * earlier:
                    return True
                earlier = lifted

    def overrides_the_table(self) -> str | None:
        model = self.model
        for point in self.lasting:
            wish = model.wish(self.table, point)
            order = self.order[point]
            if wish > order or (wish < order and (wish < model.cap or self.floor_lifts_the_cap)):
                bound = "lowest position" if wish < order else "order bound"
                if wish > order and point[2] + wish > model.high:
                    bound = "highest position"
                return f"the {bound} overrides the table, which orders {wish}, not {order}, at {self.name(point)}"
        return None

    def queue_is_too_short(self) -> str | None:
        if not self.overflows:
            return None
        law = self.line_law
        model = self.model
        means = [model.mean_demand([phase]) for phase in range(model.phases)]
        demand = sum(p * means[phase] for (_, phase), p in law.items())
        served = sum(law[z] * p * x for z, ways in self.line.items() for _, _, x, p in ways)
        if demand - served > OFTEN * demand:
            return f"the queue bound ({model.queue}) turns away {100 * (1 - served / demand):.2g}% of the demand"
        if (full := sum(p for (q, _), p in law.items() if q == model.queue)) > OFTEN:
            return f"the queue bound ({model.queue}) is reached with probability {full:.2g}"
        return None

    def leaves_out_rows(self) -> str | None:
        rows = self.table[self.model.queue :]
        if self.overflows and any(row != rows[0] for row in rows):
            return f"the queue bound ({self.model.queue}) leaves out rows of the table"
        return None

    def leaves_no_room(self) -> str | None:
        model = self.model
        for point in self.lasting:
            order = self.order[point]
            position = self.after(point)[2]
            for bound, stood_on in (
                ("highest position", position >= model.high and order < model.cap),
                ("order bound", model.limit <= order < model.cap),
                ("lowest position", position == model.low and order > 0 and model.wish(self.table, point) < model.cap),
            ):
                if stood_on:
                    return f"the {bound} leaves no room for a better order than the table's at {self.name(point)}"
        return None

    def forbids_a_better_order(self) -> str | None:
        """With an order cost, the next better order can be a whole period's production away from the table's.

        So value the table, with no bounds on its orders, a little beyond them, and try one step of policy improvement.
        """
        model = self.model
        if not model.fee:
            return None
        positions = range(min(model.low, 0) - model.output, model.high + model.output + 1)
        costs = {
            post: cost / model.unit
            for post, cost in model.look_ahead(positions[0], positions[-1]).items()
            if post[:2] in self.line
        }
        fee = model.fee / model.unit
        values = dict.fromkeys(costs, 0.0)

        def value(point: State, order: int) -> float:
            return values[point[0], point[1], max(point[2] + order, positions[0])] + (fee if order else 0)

        for _ in range(1000):  # only differences between positions matter, and they settle soon
            before = values
            values = {
                post: cost + sum(p * value(point, model.wish(self.table, point)) for point, p in self.next(post))
                for post, cost in costs.items()
            }
            change = {post: values[post] - before[post] for post in values}
            if all(abs(step - change[(*post[:2], 0)]) < 1e-7 * fee for post, step in change.items()):
                break
        for point in self.lasting:
            if self.overflows and 2 * point[0] > model.queue:  # near the queue bound, the values are its own doing
                continue
            enough = value(point, model.wish(self.table, point)) * (1 - 1e-9) - OFTEN * fee
            for order in range(min(positions[-1] - point[2], model.cap) + 1):
                if order not in model.orders(point) and value(point, order) < enough:
                    return f"the bounds forbid ordering {order} at {self.name(point)}, which beats the table"
        return None

    def makes_the_refutation(self) -> str | None:
        """A bound can also help the optimiser: the queue bound turns demand away, and the floor lifts an order cap.

        So the table must lose in one of its recurrent states, and lose about as much there on wider bounds.
        """
        model = self.model
        if not self.overflows and not model.cut_chance and model.cap >= model.output:
            return None
        try:
            narrow, wide = (model.reduced(wider, self.table) for wider in (False, True))
            reached = wide.reach(self.table)
            lasting = set(self.lasting).intersection(Truncation(wide, self.table, reached).lasting)
            orders = {
                point: self.order[point] for point in lasting if self.order[point] == model.wish(self.table, point)
            }
            there = ValueIteration(wide).regrets(orders)
            here = ValueIteration(narrow).regrets({point: orders[point] for point in there}) if there else {}
        except Invalid:
            return "the table's loss may be their doing, and wider bounds are too large to try"
        if any(2 * there[point] >= regret for point, regret in here.items()):
            return None
        bound = f"queue bound ({model.queue})" if self.overflows else f"lowest position ({model.low})"
        return f"the table's loss does not last on wider bounds, so it may be the doing of the {bound}"

    def name(self, point: State) -> str:
        phase = f", phase {point[1]}" if self.model.phases > 1 else ""
        return f"queue {point[0]}{phase} and position {point[2]}"

    def caveat(self, verdict: str) -> str | None:
        """The first rule that applies. A bound that only holds the optimiser back cannot undo a refutation."""
        rules = [self.overrides_the_table, self.queue_is_too_short]
        if verdict == "suboptimal":
            rules += [self.makes_the_refutation]
        else:
            rules += [self.leaves_out_rows, self.leaves_no_room, self.forbids_a_better_order]
        found = next(filter(None, (rule() for rule in rules)), None)
        return found and f"The proof is about these bounds only, not the real system: {found}."


def measure(certificate: dict[str, Any], model: Model) -> tuple[Interval, Interval, Truncation]:
    """What the certificate's vectors show about the optimal gain and about the candidate's."""
    states = list(map(model.read_state, listed(certificate["states"])))
    denominator = integer(certificate["denominator"])
    need(denominator > 0 and len(set(states)) == len(states), "a state is repeated, or the denominator is not positive")
    table = model.read_table(certificate["table"])
    for state, order in zip(states, listed(certificate["policy"], len(states)), strict=True):
        if type(order) is not int or order != model.follow(table, state):
            raise Invalid(f"the order in state {state} is not the table's")
    h = dict(zip(states, map(integer, listed(certificate["h"], len(states))), strict=True))
    optimum = model.interval(h, denominator)
    reached = model.reach(table)
    pairs = [listed(pair, 2) for pair in listed(certificate["candidate_h"])]
    own = {states[whole(index, 0, len(states) - 1)]: integer(value) for index, value in pairs}
    need(len(own) == len(pairs), "candidate_h repeats a state")
    candidate = model.interval(own or {state: h[state] for state in reached}, denominator, table)
    return optimum, candidate, Truncation(model, table, reached)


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
    if low.denominator == 1 and low < 10**20:
        return f"exactly {low}"
    return f"exactly {low if len(str(low)) < 25 else 'the fraction in the file'}, about {float(low):.12g}"


def findings(
    certificate: dict[str, Any], truncation: Truncation, optimum: Interval, candidate: Interval
) -> dict[str, Any]:
    """The certificate with its gains as intervals, and what it proves in words. A caveat comes first."""
    model = truncation.model
    bounds = certificate["bounds"]
    verdict = conclusion(optimum, candidate)
    kind = "the full MDP" if model.discrete else "the reduced MDP, which decides at every event"
    if model.discrete and not model.full:
        kind = "the reduced MDP"
    assumed = (
        "" if model.full else " It assumes that only the position matters, at its expected cost one lead time later."
    )
    output = f" A period finishes at most {model.output} modules." if model.cut_chance else ""
    least = max(candidate[0] - optimum[1], Fraction(0))
    most = candidate[1] - optimum[0]
    at_most = Context(3, ROUND_CEILING).divide(most.numerator, most.denominator)
    finding = {
        "optimal": "is optimal",
        "suboptimal": f"is not optimal: it costs {decimals(least, most)} more",
        "bounded": f"costs at most {at_most:g} more than the optimum. Equality is not proved",
    }
    caveat = truncation.caveat(verdict)
    lines = [
        f"Instance: {json.dumps(certificate['instance'])}",
        f"Model: {kind}; {len(certificate['states']):,} states.{assumed}",
        f"Bounds: arrivals beyond queue {model.queue} are turned away. Orders keep the position in "
        f"{bounds['position']} and, unless its floor needs more, are at most {model.limit}.{output}",
        f"Table: order up to {json.dumps(certificate['table'])} by queue length, as far as those bounds allow.",
        f"From the empty system, the least average cost of any policy is {in_words(*optimum)}.",
        f"The table's is {'the same' if verdict == 'optimal' else in_words(*candidate)}.",
        f"Within these bounds, {'what they leave of the table' if caveat else 'the table'} {finding[verdict]}.",
    ]
    found = {"gain": optimum, "candidate_gain": candidate, "mdp": "full" if model.full else "reduced", "caveat": caveat}
    return certificate | found | {"statement": [caveat, *lines] if caveat else lines}


def check(path: str, report: Report = quiet) -> dict[str, Any]:
    """What the certificate proves. Raises Invalid if it does not, and Refused if it cannot be checked."""
    try:
        with open(path, "rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            text = (gzip.GzipFile(fileobj=file) if packed else file).read(MOST_BYTES + 1)
        if len(text) > MOST_BYTES:
            raise Refused(f"it holds more than {MOST_BYTES >> 20} MB, which no certificate does")
        need(FORMAT.encode() in text, "it is not a certificate of a bounded model")
        certificate = json.loads(text, object_pairs_hook=fields)
        need(certificate["format"] == FORMAT, "it is not a certificate")
        if whole(certificate["version"], 1) > VERSION:
            raise Refused(f"its format version is {certificate['version']}, so it needs a later checker")
        reduced = certificate["version"] == 2  # which adds the reduced MDP in discrete time, and nothing else
        need(certificate.keys() == (FIELDS | {"mdp"} if reduced else FIELDS), "its fields are not the format's")
        need(not reduced or certificate["mdp"] == "reduced", "version 2 is for the reduced MDP")
        model = Model(certificate["instance"], certificate["bounds"], reduced, report)
        shown_optimum, shown_candidate, truncation = measure(certificate, model)
        claims = []
        for key, (low, high) in (("gain", shown_optimum), ("candidate_gain", shown_candidate)):
            claim = certificate[key]
            lower, upper = map(number, claim if isinstance(claim, list) else [claim, claim])
            need(lower <= low and high <= upper, f"the optimality equation does not bear out the stated {key}")
            claims.append((lower, upper))
        optimum, candidate = claims
        need(
            certificate["verdict"] == conclusion(optimum, candidate),
            "the stated verdict does not follow from the gains",
        )
        return findings(certificate, truncation, optimum, candidate)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise Invalid("the file is damaged or cut off") from None
    except OSError as error:
        raise Refused(f"it cannot be read ({error.strerror})") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise Invalid(f"it is malformed ({type(error).__name__}: {str(error)[:80]})") from None


if __name__ == "__main__":
    try:
        result = check(sys.argv[1])
        print("INCONCLUSIVE: " if result["caveat"] else "VALID\n", "\n".join(result["statement"]), sep="")
        sys.exit(3 if result["caveat"] else 0)
    except Invalid as problem:
        print(f"INVALID: {problem}")
        sys.exit(1)
    except (Refused, IndexError) as problem:
        print(f"Not checked: {problem if sys.argv[1:] else 'give the path of a certificate'}", file=sys.stderr)
        sys.exit(2)
