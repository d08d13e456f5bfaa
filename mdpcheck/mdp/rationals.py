"""An MDP in exact fractions, for certificates and for what floating point cannot decide."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

Row = list[tuple[int, Fraction]]
"""Distinct successors, each with a positive probability. They sum to 1."""


class RationalMDP(NamedTuple):
    """The pairs of state s are those from first[s] to first[s + 1]. A policy gives each state's pair."""

    first: list[int]
    rows: list[Row]
    cost: list[Fraction]
    rounded: bool = False
    """Whether some number came in as a long float, or some row had to be scaled to sum to 1."""


def as_printed(number: float) -> Fraction:
    """The decimal that a float prints as, so that 0.1 is one tenth."""
    return Fraction(repr(float(number)))


def looks_rounded(number: float) -> bool:
    """Whether a float prints with so many digits that it is a computed number and not a typed one."""
    return float(f"{number:.12g}") != number


def scaled(entries: Iterable[tuple[int, Fraction]]) -> tuple[Row, Fraction]:
    """Weights made into a row, with equal successors merged, and the sum that they were divided by."""
    weights: dict[int, Fraction] = {}
    for successor, weight in entries:
        if weight:
            weights[successor] = weights.get(successor, 0) + weight
    total = sum(weights.values(), Fraction(0))
    return [(successor, weight / total) for successor, weight in weights.items()], total
