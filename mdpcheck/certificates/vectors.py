"""The vectors of a certificate: exact where that is affordable, and otherwise those of floating point.

None of this needs to be trusted. A poor vector gives a wide interval, never a false one.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from mdpcheck.certificates.checkers.mdp_checker import MOST_BYTES
from mdpcheck.certificates.problems import Problem, signed
from mdpcheck.mdp.markov_chain import MarkovChain
from mdpcheck.mdp.rationals import RationalMDP
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import Floats, Ints
from mdpcheck.progress import Progress
from mdpcheck.solvers import discounted
from mdpcheck.solvers.exact import policy_iteration
from mdpcheck.solvers.exact.totals import stopping
from mdpcheck.solvers.gain_bounds import lower_bounds, upper_bounds
from mdpcheck.verification.solved import Solved

Part = dict[str, Any]
"""What a certificate of the long-run average holds for one policy."""
Values = tuple[list[Fraction], list[Fraction]]
"""The discounted costs of the optimum and of the candidate."""
_MOST_DIGITS = 3900  # of a number in a Part
_MOST_BITS = 12_000  # of a discounted cost


def attempts(solved: Solved, problem: Problem, pairs: Ints, progress: Progress) -> Iterator[dict[str, Any]]:
    """The keys that hold the candidate `pairs` and the vectors, from the best to those that cannot fail."""
    if solved.restart is not None:
        values: Values = ([], [])
        if solved.criterion.horizon is None:
            values = _exact_values(solved, problem, pairs, progress) or _rounded_values(solved, pairs)
        slots = np.split(pairs - solved.core.first[:-1], solved.restart.state_ends[1:-1])
        yield {
            "policy": [period.tolist() for period in slots],
            "values": list(map(str, values[0])),
            "candidate_values": list(map(str, values[1])),
        }
        return
    if exact := _exact_parts(solved, problem, pairs, progress):
        yield exact
    core = solved.core
    chain = SparseModel.of_chain(core.matrix[pairs], core.cost[pairs])
    gains, bias = MarkovChain(chain.matrix).evaluate(chain.cost)
    for several_gains in (True, False):
        yield {
            "optimum": _rounded_part(solved, solved.policy, solved.solution.values, solved.gains, core, several_gains),
            "candidate": _rounded_part(solved, pairs, np.nan_to_num(bias), gains, chain, several_gains),
        }


def _in_steps(problem: Problem, sign: float) -> tuple[RationalMDP, int]:
    """The MDP with probabilities and costs, uniformised if it has rates; and its steps in a unit of time."""
    assert problem.rationals is not None
    model = signed(problem.rationals, sign)
    if problem.keys["time"] == "discrete":
        return model, 1
    leaving = [sum((weight for _, weight in row), Fraction(0)) for row in model.rows]
    rate = math.floor(max(leaving)) + 1
    owners = np.repeat(np.arange(len(model.first) - 1), np.diff(model.first)).tolist()
    rows = [
        [(owner, 1 - total / rate), *((successor, weight / rate) for successor, weight in row)]
        for owner, total, row in zip(owners, leaving, model.rows, strict=True)
    ]
    return model._replace(rows=rows), rate


def _solutions(model: RationalMDP, start: list[int], pairs: list[int], progress: Progress) -> list[Any]:
    """The exact solutions of the optimum, from `start`, and of the candidate; or none, if either is too dear."""
    if (best := policy_iteration.optimise(model, start, progress)) is None:
        return []
    own = best if best.policy == pairs else policy_iteration.evaluate(model, pairs, progress)
    return [] if own is None else [best, own]


def _part(
    first: Sequence[int], policy: Sequence[int], bias: Sequence[Fraction], *gains: Sequence[Fraction]
) -> Part | None:
    """None if its numbers are too long to store."""
    denominator = 1
    for value in bias:
        if (denominator := math.lcm(denominator, value.denominator)).bit_length() > 4 * _MOST_DIGITS:
            return None
    numerators = [value.numerator * (denominator // value.denominator) for value in bias]
    numbers = (denominator, *numerators, *(part for each in gains for gain in each for part in gain.as_integer_ratio()))
    digits = [0.302 * number.bit_length() for number in numbers]
    if max(digits) > _MOST_DIGITS or sum(digits) > MOST_BYTES / 5:
        return None
    low, high = (list(map(str, each)) if len(set(each)) > 1 else [] for each in gains)
    slots = [pair - start for pair, start in zip(policy, first, strict=False)]
    return {
        "policy": slots,
        "denominator": str(denominator),
        "bias": list(map(str, numerators)),
        "low_gains": low,
        "high_gains": high,
    }


def _exact_parts(solved: Solved, problem: Problem, pairs: Ints, progress: Progress) -> dict[str, Part] | None:
    """The optimal policy keeps the candidate's action wherever that is optimal."""
    model, rate = _in_steps(problem, solved.sign)
    start = np.where(solved.regrets[pairs] <= solved.tolerance, pairs, solved.policy).tolist()
    if not (solutions := _solutions(model, start, pairs.tolist(), progress)):
        return None
    optimum, candidate = (
        _part(model.first, each.policy, [h / rate for h in each.bias], each.gains, each.gains) for each in solutions
    )
    return {"optimum": optimum, "candidate": candidate} if optimum and candidate else None


def _rounded_part(
    solved: Solved, policy: Ints, bias: Floats, gains: Floats, below: SparseModel, several_gains: bool
) -> Part:
    """Without `several_gains` the intervals are Odoni's, which hold but are wide if the gain differs by state."""
    core = solved.core
    grain = 2 ** max(0, 70 - math.frexp(solved.scale)[1])
    ends: list[Any] = [[], []]
    if several_gains and np.ptp(gains) > solved.tolerance:
        ends = [lower_bounds(below, bias), upper_bounds(core.matrix[policy], core.cost[policy], bias)]
    h = [Fraction(round(Fraction(value) * grain), grain) for value in (bias / solved.built.rate).tolist()]
    part = _part(core.first.tolist(), policy.tolist(), h, *([Fraction(gain) for gain in each] for each in ends))
    assert part is not None  # a float has at most some 330 digits
    return part


def _exact_values(solved: Solved, problem: Problem, pairs: Ints, progress: Progress) -> Values | None:
    """None if they are too dear, or too long to store."""
    model, rate = _in_steps(problem, solved.sign)
    discount = Fraction(problem.keys["discount"])
    if problem.keys["time"] == "continuous":  # then that is a rate
        model = model._replace(cost=[cost / (rate + discount) for cost in model.cost])
        discount = rate / (rate + discount)
    stop = len(model.cost)
    solutions = _solutions(
        stopping(model, discount), [*solved.policy.tolist(), stop], [*pairs.tolist(), stop], progress
    )
    if not solutions:
        return None
    best, own = solutions
    bits = [max(abs(value.numerator), value.denominator).bit_length() for value in (*best.bias, *own.bias)]
    if max(bits) > _MOST_BITS or sum(bits) > MOST_BYTES / 4:
        return None
    return best.bias[:-1], own.bias[:-1]


def _rounded_values(solved: Solved, pairs: Ints) -> Values:
    restart = solved.restart
    assert restart is not None
    period = restart.periods[0]
    chain = SparseModel.of_chain(period.matrix[pairs], period.cost[pairs])
    best = solved.sign * solved.values
    own = discounted.optimise(chain, restart.discount).values * restart.duration / restart.steps
    return list(map(Fraction, best.tolist())), list(map(Fraction, own.tolist()))
