"""The compiled builder gives the interpreter's matrix, or steps aside and says why."""

import enum
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdpcheck
from mdpcheck.model.building import build


def rows(mdp):
    """Whatever order the states were found in."""
    found, states = {}, list(mdp.states)
    for place, state in enumerate(states):
        for pair, action in enumerate(mdp.actions(place), mdp._first[place]):
            row = mdp._matrix[[pair]]
            successors = {states[to]: weight for to, weight in zip(row.indices, row.data, strict=True)}
            found[state, action] = successors | {"cost": mdp._reward(None)[pair]}
    return found


def assert_builds_agree(model):
    compiled, interpreted = build(model, compile=True), build(model, compile=False)
    assert compiled.compiled, compiled.mdp.notes
    ours, theirs = rows(compiled.mdp), rows(interpreted.mdp)
    assert sorted(map(repr, ours)) == sorted(map(repr, theirs))  # repr tells True from 1
    for pair, row in theirs.items():
        assert ours[pair] == pytest.approx(row, rel=1e-12)


class Inner(NamedTuple):
    level: int
    open: bool


class Outer(NamedTuple):
    far: int
    inner: Inner
    due: tuple[int, ...]


class Scramble(mdpcheck.Model):
    offset: int = 0
    stride: int = 1
    size: int = 5
    factor: int = 2
    chance: float = 0.5

    def wrapped(self, value):
        return value % self.size - self.size // 2

    def initial(self):
        return Outer(self.offset, Inner(0, False), (0, -1))

    def actions(self, s):
        return [(order, order < 0) for order in range(-1, 2 if s.inner.open else 1)]

    def step(self, s, action):
        order, negative = action
        place = (s.far - self.offset) // self.stride
        far = self.offset + self.stride * self.wrapped(place * self.factor + s.due[0] + 1)
        inner = Inner(self.wrapped(s.inner.level - place), negative != s.inner.open)
        yield self.chance, Outer(far, inner, (s.due[1], order)), place / 3
        yield 1 - self.chance, s._replace(far=far), abs(order) - s.inner.level


@settings(max_examples=25)
@given(
    offset=st.integers(-(2**61), 2**61),
    stride=st.sampled_from([1, -7, 2**32, -(2**50) + 1]),
    size=st.integers(1, 6),
    factor=st.integers(-3, 3),
    chance=st.sampled_from([0, 0.1, 0.5, 1]),
)
def test_both_builds_are_equal_with_negative_and_large_fields_nested_tuples_and_bools(**parameters):
    assert_builds_agree(Scramble(**parameters))


class Mode(enum.Enum):
    UP = 1
    DOWN = 2


class Machine(mdpcheck.Model):
    rates: tuple[float, ...] = (1, 0.5)

    @cached_property
    def wear(self):
        return np.linspace(0.1, 1, 5)

    def initial(self):
        return 0, Mode.UP, ()

    def actions(self, s):
        return ["run", "mend"] if s[1] == Mode.UP else ["mend"]

    def cost_rate(self, s, action):
        return math.sqrt(s[0] + sum(s[2]))

    def events(self, s, action):
        if action == "mend":
            yield self.rates[0], (0, Mode.UP, s[2]), 2
        else:
            yield self.rates[1], (min(s[0] + 1, 4), Mode.UP, s[2]), 0
            yield self.wear[s[0]], (s[0], Mode.DOWN, s[2]), 5


def test_rates_strings_enums_cached_arrays_and_empty_tuples_compile():
    assert_builds_agree(Machine())


class Idiomatic(mdpcheck.Model):
    def initial(self):
        return 0, 0

    def actions(self, s):
        return range(1 + any(part > 1 for part in s) + all(s))

    def moves(self, s, action):
        yield 0.5, ((s[0] + 1) % 4, s[1]), 1.0 * sum(part * action for part in s)

    def step(self, s, action):
        yield from self.moves(s, action)
        yield from ((0.25, (s[0], (s[1] + k) % 3), 1.0 * max(k - part for part in s)) for k in range(2))


def test_generators_inside_a_sum_and_yield_from_compile():
    assert_builds_agree(Idiomatic())


class Doubling(mdpcheck.Model):
    def initial(self):
        return 1

    def actions(self, s):
        return range(1)

    def step(self, s, action):
        yield 1.0, s * 2 % (2**61 - 1) if s < 2**30 else s * s * s % 1009, 1.0


class Sets(Doubling):
    def step(self, s, action):
        yield 1.0, len(frozenset(str(s))) + s % 7, 1.0


class Joining(Doubling):
    table: tuple[float, ...] = (1,) * 40

    def step(self, s, action):
        yield 1.0, min(s + 1, 999), (self.table + self.table)[3] if s == 777 else 0.0


class Inverting(Doubling):
    def step(self, s, action):
        yield 1.0, min(s + 1, 999), 1.0 * ~(s > 3) if s == 777 else 0.0


class Halving(Doubling):
    def step(self, s, action):
        yield 1.0, min(s + 1, 999), 1.0 * 2**-s


@pytest.mark.parametrize("kind", [Doubling, Sets, Joining, Inverting, Halving])
def test_a_model_that_numba_would_misread_or_refuse_still_gets_the_right_matrix(kind):
    built = build(kind(), compile=True)
    assert rows(built.mdp) == rows(build(kind(), compile=False).mdp)


def test_an_uncompiled_model_names_the_cause():
    (note,) = build(type("Again", (Sets,), {})(), compile=True).mdp.notes
    assert "runs uncompiled" in note
    assert "frozenset" in note


def test_a_fault_that_only_the_compiled_search_meets_is_named_in_the_same_way():
    class Late(mdpcheck.Model):
        def initial(self):
            return 0

        def actions(self, s):
            return range(1)

        def step(self, s, action):
            yield 0.5 if s == 5000 else 1.0, min(s + 1, 6000), 1.0

    with pytest.raises(mdpcheck.InputError, match=r"test_building.py, line \d+: in state 5000, under action 0"):
        build(Late(), compile=True)
