"""Deciding a small model that floating point cannot decide.

Its floats are read as the fractions that they stand for, and policy iteration runs in fractions. Where those grow
too long, it runs in balls of hundreds or thousands of bits, and its result is tested as any other is.

The input may itself have been rounded. Moving every probability by a relative ε moves each long-run share of time
by a relative 2nε at most (the Markov chain tree theorem), so the gain's interval is widened by that much. And the
model is solved twice more with its uncertain numbers perturbed: a regret that this could account for is a tie.
"""

from typing import NamedTuple

import numpy as np

from mdpcheck.mdp.markov_chain import MarkovChain
from mdpcheck.mdp.rationals import RationalMDP
from mdpcheck.mdp.solution import Exact, Solution
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import ACCURACY, Floats, Gain, Ints, Mask
from mdpcheck.progress import Progress
from mdpcheck.solvers.exact.elimination import Number
from mdpcheck.solvers.exact.policy_iteration import Optimum, Solver
from mdpcheck.solvers.exact.recovery import UNCERTAINTY, recovered
from mdpcheck.solvers.gain_bounds import lower_bounds, upper_bounds

FULL = 60.0
"""The work that it is worth to get an answer at all, in seconds of a typical processor."""
BRIEF = 0.5
"""The work that it is worth to confirm or sharpen an answer."""

_IN_FRACTIONS = 2.0  # at most this much of the work
_READING = 4.0  # at most this much for turning floats into fractions
_PRECISIONS = (512, 4096, 32768)
_HUGE = 1e300


class _Rounded(NamedTuple):
    """An optimum in floats again."""

    policy: Ints
    gains: Floats
    bias: Floats
    losses: Floats
    regrets: Floats
    """By pair: c + Ph − h − g."""
    in_fractions: bool


def within_reach(model: SparseModel, budget: float) -> bool:
    """Whether reading the floats as fractions leaves most of the budget."""
    return 1e-5 * model.matrix.nnz + 1e-4 * model.n_states <= min(budget / 4, _READING)


def solve(model: SparseModel, policy: Ints, budget: float, progress: Progress) -> tuple[Solution, Ints] | None:
    """A converged solution and its policy, starting from `policy`, or None if that is too dear."""
    if not within_reach(model, budget):
        return None
    fractions = recovered(model, progress)
    if (found := _optimum(fractions, policy, budget, progress)) is None:
        return None
    lower, upper = _interval(model, found, fractions.rounded)
    if not (upper - lower <= ACCURACY * np.maximum(np.abs(found.gains), model.scale)).all():
        return None
    losses = found.losses
    regrets = found.regrets
    if fractions.rounded and len(model.cost) > model.n_states:
        for perturbation in (1, -1):
            if (other := _optimum(recovered(model, progress, perturbation), found.policy, budget, progress)) is None:
                return None
            losses = np.where(is_robust(found.losses, other.losses), losses, 0)
            regrets = np.where(is_robust(found.regrets, other.regrets), regrets, 0)
    q_values = np.where(found.losses > 0, 0, regrets.clip(0)) + found.gains[model.owner]
    q_values[losses > 0] = np.inf
    gain = Gain.within(lower[model.initial], upper[model.initial], found.gains[model.initial])
    return Solution(gain, found.bias, 0, True, (), found.gains, exact=Exact(q_values, losses)), found.policy


def is_robust(difference: Floats, perturbed: Floats) -> Mask:
    """Where a positive difference is much the same in the perturbed model."""
    return np.abs(perturbed - difference) < difference / 8


def _interval(model: SparseModel, found: _Rounded, rounded: bool) -> tuple[Floats, Floats]:
    """By state. Where rounded costs of both signs cancel, their rounding is relative to them and not to the gain."""
    lower = found.gains
    upper = found.gains
    size = np.abs(found.gains)
    chain = model.matrix[found.policy]
    zero = np.zeros(model.n_states)
    if not found.in_fractions:
        shifted = model.with_cost(found.regrets + found.gains[model.owner])
        lower = lower_bounds(shifted, zero, found.gains)
        upper = upper_bounds(chain, found.gains, zero, found.gains)
    if rounded and (cost := model.cost[found.policy]).min() < 0 < cost.max():
        size = np.maximum(size, np.abs(MarkovChain(chain).evaluate(np.abs(cost), passes=1)[0]))
    allowance = (2 * model.n_states + 2) * UNCERTAINTY * size
    return lower - allowance, upper + allowance


def _optimum(model: RationalMDP, policy: Ints, budget: float, progress: Progress) -> _Rounded | None:
    from flint import ctx

    pairs = policy.tolist()
    if (found := Solver(model, min(budget, _IN_FRACTIONS), progress).optimise(pairs)) is not None:
        return _rounded(model, found, in_fractions=True)
    for precision in _PRECISIONS:
        with ctx.workprec(precision):
            solver = Solver(model, budget, progress, precision)
            if (found := solver.optimise(pairs)) is None:
                break
            smallest = min(abs(float(gain)) for gain in found.values.gains)
            if all(float(ball.rad()) <= 1e-30 * smallest for ball in (*found.q_values, *found.losses)):
                return _rounded(model, found, in_fractions=False)
        pairs = found.values.policy
        budget = solver.budget
    return None


def _rounded(model: RationalMDP, found: Optimum, in_fractions: bool) -> _Rounded:
    def nearest(number: Number) -> float:
        if abs(number) > 10**300:
            return _HUGE if number > 0 else -_HUGE
        if in_fractions:
            return int(number.p) / int(number.q)
        return 0.0 if number.contains(0) else float(number)

    def floats(numbers: list[Number]) -> Floats:
        return np.array(list(map(nearest, numbers)))

    policy, gains, bias = found.values
    owner = np.repeat(np.arange(len(policy)), np.diff(model.first)).tolist()
    regrets = [q - gains[state] for q, state in zip(found.q_values, owner, strict=True)]
    return _Rounded(np.array(policy), floats(gains), floats(bias), floats(found.losses), floats(regrets), in_fractions)
