"""Discounted and finite-horizon optima in fractions, for the close calls that floating point cannot decide.

A discounted total is the bias of the MDP that stops for good with probability 1 − β, so exact policy iteration finds
it. A finite horizon takes backward induction. If some of the model's floats were computed, and so are uncertain in
their last places, it is solved twice more with those perturbed, and a regret that this could account for is a tie.

Each solver takes the `totals` of floating point with the `noise` of their regrets, and returns them with what fractions
have shown, or as they were if that takes more work than the budget.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mdpcheck.mdp.rationals import RationalMDP
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import Floats, Ints
from mdpcheck.progress import Progress
from mdpcheck.solvers.exact.elimination import Number, rational_step
from mdpcheck.solvers.exact.policy_iteration import Solver
from mdpcheck.solvers.exact.precise import is_robust, within_reach
from mdpcheck.solvers.exact.recovery import recovered, simple
from mdpcheck.solvers.totals import Totals


class _Optimum(NamedTuple):
    """An exact optimum, rounded to floats."""

    values: Floats
    policy: Ints
    regrets: Floats
    rounded: bool
    """Whether some number of the model is uncertain."""


def stopping(model: RationalMDP, discount: Fraction) -> RationalMDP:
    """The model with one more state, which costs nothing, and to which every pair leads with probability 1 − β."""
    stopped = len(model.first) - 1
    rows = [[(to, discount * chance) for to, chance in row if discount] for row in model.rows]
    rows = [[*row, (stopped, 1 - discount)] for row in rows]
    first = [*model.first, model.first[-1] + 1]
    return RationalMDP(first, [*rows, [(stopped, Fraction(1))]], [*model.cost, Fraction(0)], model.rounded)


def discounted(
    totals: Totals, noise: Floats, model: SparseModel, discount: Fraction, budget: float, progress: Progress
) -> Totals:
    """Policy iteration, from the policy of `totals`. The model must be `within_reach`."""

    def solve(perturbation: int) -> _Optimum | None:
        fractions = stopping(recovered(model, progress, perturbation), discount)
        found = Solver(fractions, budget, progress).optimise([*totals.policy.tolist(), len(model.cost)])
        if found is None:
            return None
        policy, _, bias = found.values
        return _Optimum(_floats(bias[:-1]), np.array(policy[:-1]), _floats(found.q_values[:-1]), fractions.rounded)

    return _decided(totals, noise, solve)


def finite_horizon(
    totals: Totals,
    noise: Floats,
    periods: Sequence[SparseModel],
    terminal: Floats,
    discount: Fraction,
    budget: float,
    progress: Progress,
) -> Totals:
    """Backward induction."""
    if 3e-6 * sum(period.matrix.nnz for period in periods) > budget or not within_reach(periods[0], budget):
        return totals

    def solve(perturbation: int) -> _Optimum | None:
        read = {period: recovered(period, progress, perturbation) for period in dict.fromkeys(periods)}
        ends = [simple(value) for value in terminal.tolist()]
        is_rounded = None in ends or any(period.rounded for period in read.values())
        values = [Fraction(value) if end is None else end for value, end in zip(terminal.tolist(), ends, strict=True)]
        found = _induction([read[period] for period in periods], values, discount, budget)
        return found and found._replace(rounded=is_rounded)

    return _decided(totals, noise, solve)


def _induction(
    periods: Sequence[RationalMDP], terminal: list[Fraction], discount: Fraction, budget: float
) -> _Optimum | None:
    from flint import fmpq

    def number(value: Fraction) -> Number:
        return fmpq(value.numerator, value.denominator)

    values = list(map(number, terminal))
    found = []
    later = None
    for period in reversed(periods):
        if period is not later:
            rows = [[(to, number(discount * chance)) for to, chance in row] for row in period.rows]
            costs = list(map(number, period.cost))
        later = period
        bits = max(value.height_bits() for value in values)
        budget -= sum(map(len, rows)) * rational_step(bits)
        if budget < 0:
            return None
        q_values = [
            sum((chance * values[to] for to, chance in row), cost) for row, cost in zip(rows, costs, strict=True)
        ]
        choices = [range(*ends) for ends in pairwise(period.first)]
        policy = [min(pairs, key=q_values.__getitem__) for pairs in choices]
        values = [q_values[pair] for pair in policy]
        regrets = [q_values[pair] - value for pairs, value in zip(choices, values, strict=True) for pair in pairs]
        found.append((_floats(values), np.array(policy), _floats(regrets)))
    by_state, policies, by_pair = zip(*reversed(found), strict=True)
    starts = np.cumsum([0, *map(len, by_pair[:-1])])
    pairs = np.concatenate([policy + start for policy, start in zip(policies, starts, strict=True)])
    return _Optimum(np.concatenate(by_state), pairs, np.concatenate(by_pair), False)


def _decided(totals: Totals, noise: Floats, solve: Callable[[int], _Optimum | None]) -> Totals:
    """The intervals of floating point stay if the model's own numbers are uncertain."""
    if (found := solve(0)) is None:
        return totals
    decided = totals._replace(policy=found.policy, regrets=found.regrets, open_pairs=totals.open_pairs[:0])
    if not found.rounded:
        lower = np.nextafter(found.values, -np.inf)
        upper = np.nextafter(found.values, np.inf)
        return decided._replace(values=found.values, lower=lower, upper=upper)
    is_regret = found.regrets > noise
    for perturbation in (1, -1):
        if (other := solve(perturbation)) is None:
            return totals
        is_regret &= is_robust(found.regrets, other.regrets)
    return decided._replace(regrets=np.where(is_regret, found.regrets, 0.0))


def _floats(numbers: Sequence[Number]) -> Floats:
    """The nearest floats, except that only 0 becomes 0."""

    def nearest(number: Number) -> float:
        rounded = int(number.p) / int(number.q)
        return math.copysign(5e-324, rounded) if number and not rounded else rounded

    return np.array(list(map(nearest, numbers)))
