"""A seeded random search for an instance on which a policy is refuted, and the shrinking of what it finds."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from random import Random
from typing import Any

from mdpcheck.assembly.system.candidates import Candidate, Policy, as_candidate
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.loading import to_toml
from mdpcheck.assembly.verdicts.results import Verification
from mdpcheck.assembly.verdicts.verification import gather_evidence
from mdpcheck.errors import InputError, suggest
from mdpcheck.progress import Progress, silent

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


@dataclass(frozen=True)
class Search:
    family: str
    seed: int
    tried: int
    inconclusive: int
    """Instances that got no verdict, which are no evidence either way."""
    counterexample: Verification | None
    """Of the shrunk instance."""
    first_found: Instance | None

    def to_dict(self) -> dict[str, Any]:
        found = {"counterexample": self.counterexample, "first_found": self.first_found}
        return vars(self) | {key: value.to_dict() if value else None for key, value in found.items()}


def _made(keys: Keys) -> Instance | None:
    """None for an instance that is invalid, or so nearly unstable that it would be slow."""
    try:
        instance = Instance(**keys)
    except InputError:
        return None
    return (
        instance if max(instance.load, instance.rates[0] / (instance.order_cap or math.inf)) <= _HIGHEST_LOAD else None
    )


def _verified(instance: Instance | None, candidate: Candidate) -> Verification | None:
    try:
        return gather_evidence(instance, candidate).result if instance else None
    except InputError:
        return None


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
        yield from (0, 1, value // 2, math.ceil(value) - 1)


def _neighbours(keys: Keys) -> Iterator[Keys]:
    return (keys | {key: smaller} for key, value in keys.items() if key != "bounds" for smaller in _simpler(key, value))


def _size(instance: Instance) -> tuple[int, int]:
    text = to_toml(instance.to_dict())
    return len(text), sum(map(int, re.findall(r"\d+", text)))


def _shrunk(found: Verification, candidate: Candidate, progress: Progress) -> Verification:
    """Take any one change that makes the file smaller and leaves it a counterexample, until there is none."""
    while True:
        progress(f"shrinking a counterexample of {_size(found.instance)[0]} characters")
        options = (
            i for i in map(_made, _neighbours(found.instance.to_dict())) if i and _size(i) < _size(found.instance)
        )
        refuted = (v for i in options if (v := _verified(i, candidate)) and v.outcome == "refuted")
        if (smaller := next(refuted, None)) is None:
            return found
        found = smaller


def search(
    family: str | Callable[[Random], Keys] = "paper",
    policy: Policy = "myopic",
    *,
    seed: int = 0,
    trials: int = 100,
    progress: Progress | None = None,
) -> Search:
    """Verify random instances until one refutes the policy or a claim, then shrink that one.

    `family` is a name, or a function that draws an instance's keys from a random.Random.
    """
    if isinstance(family, str) and family not in FAMILIES:
        raise InputError(f"there is no family {family}. {suggest(family, FAMILIES)}")
    name, draw = (family, FAMILIES[family]) if isinstance(family, str) else ("custom", family)
    random, candidate, progress = Random(seed), as_candidate(policy), progress or silent
    inconclusive = 0
    for trial in range(1, trials + 1):
        instance = next(filter(None, (_made(draw(random)) for _ in range(1000))), None)
        if instance is None:
            raise InputError(f"the family drew no valid instance with a load up to {_HIGHEST_LOAD}. Mend its keys.")
        progress(f"instance {trial} of {trials}")
        found = _verified(instance, candidate)
        if found and found.outcome == "refuted":
            return Search(name, seed, trial, inconclusive, _shrunk(found, candidate, progress), instance)
        inconclusive += not found or found.outcome != "optimal"
    return Search(name, seed, trials, inconclusive, None, None)
