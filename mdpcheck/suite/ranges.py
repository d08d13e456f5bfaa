"""The instances of a model whose parameters lie in given ranges."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from random import Random
from typing import Any

from mdpcheck.errors import InputError, naming, suggest
from mdpcheck.model.base import Model, claims_of, parameters_of, require_known
from mdpcheck.suite.counterexamples import bisection
from mdpcheck.verification.candidates import OPTIMAL, ModelPolicy, family_of
from mdpcheck.verification.results import Verification

_FIRST_CHOICES = 10  # these are tried one by one, and the rest by bisection
_MOST_REFUSED = 10  # instances in a row, before any has been solved


def _size(number: float) -> tuple[int, float]:
    """Fewer decimals are simpler, and then a smaller magnitude."""
    return max(0, -int(Decimal(repr(float(number))).normalize().as_tuple().exponent)), abs(number)


def _rounded(marks: Iterable[float], places: int) -> set[float]:
    """Each mark rounded down and up to so many decimals."""
    unit = 10.0**-places
    return {round(way(round(mark / unit, 9)) * unit, places) for mark in marks for way in (math.floor, math.ceil)}


@dataclass(frozen=True)
class _Interval:
    low: float
    high: float
    whole: bool

    def draw(self, random: Random) -> float:
        if self.whole:
            return random.randint(int(self.low), int(self.high))
        digits = 2 - math.floor(math.log10(self.high - self.low or 1))
        return min(max(round(random.uniform(self.low, self.high), digits), self.low), self.high)

    def simpler(self, value: float) -> list[float]:
        """The simplest values, then roundings to fewer decimals, and then a bisection towards 0."""
        least = min(max(0, self.low), self.high)
        end = self.high if value > least else self.low
        way = 1 if value > least else -1
        decimals = _size(value)[0]
        simplest = {least}
        roundings = {each for each in (self.low, self.high) if _size(each)[0] < decimals}
        for places in range(decimals + 1):
            unit = 10.0**-places
            simplest |= _rounded([least, least + way * unit, least + 2 * way * unit], places)
            if places < decimals:
                roundings |= _rounded([(least + value) / 2, value - unit, value, value + unit], places)
        scale = 10**decimals
        start = int(least * scale)
        steps = bisection(abs(round(value * scale) - start), abs(round(end * scale) - start))
        halves = [(start + way * step) / scale if decimals else start + way * step for step in steps]
        found = [*sorted(simplest | roundings, key=_size), *halves]
        return [each for each in found if self.low <= each <= self.high and _size(each) < _size(value)]


@dataclass(frozen=True)
class _Choices:
    """The earlier is the simpler."""

    values: Sequence[Any]

    def draw(self, random: Random) -> Any:
        return random.choice(self.values)

    def simpler(self, value: Any) -> Sequence[Any]:
        place = self.values.index(value)
        places = [*range(min(place, _FIRST_CHOICES)), *bisection(place, len(self.values))]
        return [self.values[each] for each in places]


def _range(model: Model, name: str, given: Any) -> _Interval | _Choices:
    """Two numbers are the ends of an interval. Any other list, or { among = [...] }, holds the choices."""
    parameter = parameters_of(type(model))[name]
    listed = given.get("among") if isinstance(given, Mapping) else given
    if isinstance(listed, str) or not isinstance(listed, Collection) or not len(listed):
        raise InputError(f"{given!r} is no range for {name}. Give its two ends, or a list of choices.")
    values = [parameter.read(value) for value in listed]
    numbers = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
    if not isinstance(given, list | tuple) or len(values) != 2 or not numbers:
        return _Choices(values)
    with naming(name):
        if not -math.inf < values[0] <= values[1] < math.inf:
            raise InputError(f"the range from {values[0]} to {values[1]} is empty or endless. Put the lower end first.")
    return _Interval(values[0], values[1], whole=isinstance(values[0], int))


class Ranges:
    """It is a `Space`. With claims or properties named, only those are searched, and the policy only if it is given."""

    def __init__(
        self,
        model: Model,
        ranges: Mapping[str, Any],
        policy: ModelPolicy,
        claims: Collection[str],
        properties: Collection[str],
        verify: Callable[[Model, ModelPolicy], Verification],
    ) -> None:
        self._verify = verify
        if not ranges:
            example = next(iter(parameters_of(type(model))), "name")
            raise InputError(f"a search needs a range for at least one parameter. Give one like --range {example}=1:9.")
        require_known(type(model), ranges)
        declared = claims_of(type(model))
        for name in claims:
            if name not in declared:
                raise InputError(
                    f"{type(model).__name__} has no claim {name}. {suggest(name, declared) if declared else ''}"
                )
        family_of(model, policy)
        self._model = model
        self._ranges = {name: _range(model, name, given) for name, given in ranges.items()}
        self._policy = OPTIMAL if policy is None and (claims or properties) else policy
        self._claims = claims if claims or properties else declared
        self._refused = 0
        self._has_solved = False
        self._known: dict[str, Verification | None] = {}

    def draw(self, random: Random) -> Model:
        return self._model.replace(**{name: each.draw(random) for name, each in self._ranges.items()})

    def verified(self, instance: Model) -> Verification | None:
        if (key := repr(instance)) not in self._known:
            self._known[key] = self._examined(instance)
        return self._known[key]

    def _examined(self, instance: Model) -> Verification | None:
        """A model may refuse some draws. One that refuses them all has a fault, which must be shown."""
        try:
            result = self._verify(instance, self._policy)
        except InputError as error:
            self._refused += 1
            if not self._has_solved and (self._refused >= _MOST_REFUSED or type(error) is InputError):
                raise
            return None
        self._has_solved = True
        return result

    def outcome(self, result: Verification) -> str:
        statuses = {claim.status for claim in (*map(result.claim, self._claims), *result.properties)}
        if result.verdict == "suboptimal" or "fails" in statuses:
            return "refuted"
        return "inconclusive" if "undecided" in statuses else result.verdict

    def simpler(self, instance: Model) -> Iterator[Model]:
        for name, each in self._ranges.items():
            yield from (instance.replace(**{name: value}) for value in each.simpler(getattr(instance, name)))
