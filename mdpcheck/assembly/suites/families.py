"""Random families of small instances, and the simpler instances next to one."""

import math
import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from random import Random
from typing import Any

from mdpcheck.assembly.system.candidates import Policy, as_candidate
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.instance_files import to_toml
from mdpcheck.assembly.verdicts.evidence import gather_evidence
from mdpcheck.errors import InputError
from mdpcheck.suite.counterexamples import bisection
from mdpcheck.verification.results import Verification

Keys = dict[str, Any]
_HIGHEST_LOAD = 0.92


def _tenths(random: Random, count: int) -> list[Fraction]:
    cuts = [0, *sorted(random.sample(range(1, 10), count - 1)), 10]
    return [Fraction(cuts[i + 1] - cuts[i], 10) for i in range(count)]


def _law(random: Random, top: int) -> dict[int, Fraction]:
    values = random.sample(range(top + 1), random.randint(1, 3))
    return dict(zip(values, _tenths(random, len(values)), strict=True))


def _costs(random: Random) -> Keys:
    return {"h1": random.randint(0, 5), "h2": random.randint(1, 3), "b": random.randint(1, 10)}


def _discrete(random: Random) -> Keys:
    laws = {"demand": _law(random, 4), "capacity": _law(random, 5)}
    return {"time": "discrete", "lead_time": random.randint(1, 3), **_costs(random), **laws}


def _continuous(random: Random, servers: int = 1) -> Keys:
    rates = {"arrival_rate": Fraction(random.randint(1, 9) * servers, 10), "service_rate": 1, "servers": servers}
    return {"time": "continuous", "lead_time": Fraction(random.randint(1, 12), 4), **_costs(random), **rates}


def _paper(random: Random) -> Keys:
    return _discrete(random) if random.random() < 0.7 else _continuous(random)


FAMILIES: dict[str, Callable[[Random], Keys]] = {
    "paper": _paper,
    "discrete": _discrete,
    "continuous": _continuous,
    "phases": lambda r: (
        _discrete(r) | {"phase": [{"next": _tenths(r, 2)}, {"demand": _law(r, 4), "next": _tenths(r, 2)}]}
    ),
    "order-cap": lambda r: _discrete(r) | {"order_cap": r.randint(1, 4)},
    "order-cost": lambda r: _paper(r) | {"order_cost": r.randint(1, 8)},
    "servers": lambda r: _continuous(r, r.randint(2, 4)),
}


def _valid_instance(keys: Keys) -> Instance | None:
    """None for an instance that is invalid, or so nearly unstable that it would be slow."""
    try:
        instance = Instance(**keys)
    except InputError:
        return None
    load_on_cap = instance.rates[0] / (instance.order_cap or math.inf)
    return instance if max(instance.load, load_on_cap) <= _HIGHEST_LOAD else None


def _simpler(key: str, value: Any) -> Iterator[Any]:
    """Values to try in the place of one key's; None drops the key."""
    yield None
    if key == "phase":
        for number, phase in enumerate(value):
            yield from ([*value[:number], smaller, *value[number + 1 :]] for smaller in _neighbours(phase))
    elif key == "next":
        yield from ([int(i == j) for j in range(len(value))] for i in range(len(value)))
        yield [Fraction(1, len(value))] * len(value)
    elif isinstance(value, dict) and all(name.isdigit() for name in value):
        values = [int(name) for name in value]
        yield from values
        for kept in ([v for v in values if v != gone] for gone in (*values, None)):
            yield dict.fromkeys(kept, Fraction(1, len(kept)))
        yield from ({v - (v == lower): p for v, p in zip(values, value.values(), strict=True)} for lower in values)
    elif isinstance(value, int | float):
        yield from (0, 1)
        yield from bisection(math.ceil(value), 2 ** math.ceil(value).bit_length())


def _neighbours(keys: Keys) -> Iterator[Keys]:
    return (keys | {key: smaller} for key, value in keys.items() if key != "bounds" for smaller in _simpler(key, value))


def _size(instance: Instance) -> tuple[int, int]:
    text = to_toml(instance.to_dict())
    return len(text), sum(map(int, re.findall(r"\d+", text)))


class Family:
    """The `Space` of the instances that `draw` gives. Of two instances, that with the shorter file is simpler."""

    def __init__(self, draw: Callable[[Random], Keys], policy: Policy) -> None:
        self._draw = draw
        self._candidate = as_candidate(policy)
        self._known: dict[str, Verification | None] = {}

    def draw(self, random: Random) -> Instance:
        instance = next(filter(None, (_valid_instance(self._draw(random)) for _ in range(1000))), None)
        if instance is None:
            raise InputError(f"the family drew no valid instance with a load up to {_HIGHEST_LOAD}. Mend its keys.")
        return instance

    def verified(self, instance: Instance) -> Verification | None:
        key = to_toml(instance.to_dict())
        if key not in self._known:
            try:
                self._known[key] = gather_evidence(instance, self._candidate).result
            except InputError:
                self._known[key] = None
        return self._known[key]

    def outcome(self, result: Verification) -> str:
        return result.outcome

    def simpler(self, instance: Instance) -> Iterator[Instance]:
        valid = filter(None, map(_valid_instance, _neighbours(instance.to_dict())))
        return (each for each in valid if _size(each) < _size(instance))
