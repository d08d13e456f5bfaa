"""The long run of one policy: its gain, its recurrent states and the time spent in each."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mdpcheck.mdp import precise
from mdpcheck.mdp.bracket import lower_bounds, lowered_costs
from mdpcheck.mdp.chain import MarkovChain, recurrent_classes
from mdpcheck.mdp.iteration import iterate
from mdpcheck.mdp.orbit import Orbit
from mdpcheck.mdp.sparse import SparseModel, smallest_cost
from mdpcheck.mdp.types import ACCURACY, EPSILON, Floats, Gain, Ints, Mask
from mdpcheck.progress import Progress, silent


@dataclass(frozen=True)
class LongRun:
    """The arrays follow orbit.states."""

    orbit: Orbit
    gain: Gain
    classes: int
    """How many recurrent classes it can end up in."""
    recurrent: Mask
    """Decided on the graph, so a state counts however rare it is."""
    probability: Floats
    visits: Floats | None
    """The expected visits to the transient states. Not computed for an orbit with groups."""
    converged: bool = True
    """If not, only the gain's interval is an answer."""


@np.errstate(over="ignore", invalid="ignore")  # a bias may overflow, which only widens the bounds
def long_run(orbit: Orbit, progress: Progress = silent) -> LongRun:
    """Evaluate a policy from the initial state."""
    matrix, start = orbit.lumped(), int(orbit.row[0])
    cost = orbit.cost if matrix is orbit.matrix else orbit.matrix @ orbit.cost
    driven = None if orbit.groups is None else _driven(matrix, cost, orbit.groups)
    if driven is not None:
        (classes, share, gain), visits = driven, None
    else:
        chain = MarkovChain(matrix, progress)
        classes, (share, passing) = chain.classes, chain.occupation(start)
        gain = _gain(chain, cost, start, share, progress)
        visits = orbit.matrix.T @ passing
        visits[0] += 1
    recurrent, probability = orbit.matrix.T @ (classes >= 0) > 0, orbit.matrix.T @ share
    if matrix is not orbit.matrix:  # each row's cost is a rounded mean
        rounding = (np.diff(orbit.matrix.indptr).max() + 2) * EPSILON * np.abs(orbit.cost[recurrent]).max()
        gain = Gain.within(gain.lower - rounding, gain.upper + rounding, gain.gain)
    converged = gain.width <= ACCURACY * max(abs(gain.gain), smallest_cost(orbit.cost))
    gain = gain.zero_if_possible() if converged else gain
    return LongRun(orbit, gain, int(classes.max()) + 1, recurrent, probability, visits, converged)


def _gain(chain: MarkovChain, cost: Floats, start: int, share: Floats, progress: Progress) -> Gain:
    """Bounds from the bias; then from its correction; then, if they are still wide, in more than floating point."""
    model, estimate = SparseModel(np.arange(len(cost) + 1), chain.matrix, cost, start), float((share * cost).sum())
    gains, bias = chain.evaluate(cost)
    gain = Gain.within(
        _lower(model, chain, gains, bias), -_lower(model.with_cost(-cost), chain, -gains, -bias), estimate
    )
    if gain.sharp:
        return gain
    ends = []
    for sign in (1, -1):
        shifted = model.with_cost(lowered_costs(model.with_cost(sign * cost), sign * bias))
        ends.append(sign * _lower(shifted, chain, *chain.evaluate(shifted.cost)))
    gain = Gain.within(max(gain.lower, ends[0]), min(gain.upper, ends[1]), estimate)
    if gain.sharp:
        return gain
    budget = precise.BRIEF if gain.width <= ACCURACY * max(abs(gain.gain), model.scale) else precise.FULL
    decided = precise.solve(model, model.first[:-1], budget, progress)
    return gain if decided is None else decided[0].gain


def _lower(model: SparseModel, chain: MarkovChain, gains: Floats, bias: Floats) -> float:
    """A number that the gain from the initial state is not below."""
    if chain.classes.max() > 0:
        return float(lower_bounds(model, bias, gains)[model.initial])
    recurrent = chain.classes == 0
    return float(np.fmax(lowered_costs(model, bias)[recurrent].min(), model.cost[recurrent].min()))


def _driven(matrix: sparse.csr_array, cost: Floats, groups: Ints) -> tuple[Ints, Floats, Gain] | None:
    """The classes, the stationary law and the gain by iteration, if there is one class and that converges."""
    classes = recurrent_classes(matrix)
    if classes.max() > 0:
        return None
    rows = np.flatnonzero(classes == 0)
    driven, share = _DrivenChain(matrix[rows][:, rows], cost[rows], groups[rows]), np.zeros(len(cost))
    share[rows] = driven.stationary()
    bounds = iterate(driven)
    gain = Gain.within(bounds.gain.lower, bounds.gain.upper, (share * cost).sum())
    return (classes, share, gain) if bounds.converged else None


class _DrivenChain:
    """An irreducible chain whose slow part is a small chain of groups. It is a Model with one action."""

    patience = 300

    def __init__(self, matrix: sparse.csr_array, cost: Floats, groups: Ints) -> None:
        self.matrix, self.cost, self.n_states = matrix, cost, len(cost)
        self.scale = float(np.abs(cost).min())
        self.terms = int(np.diff(matrix.indptr).max())
        _, self.samples, self.groups = np.unique(groups, return_index=True, return_inverse=True)
        members = sparse.csr_array((np.ones(len(cost)), (np.arange(len(cost)), self.groups)))
        self.driver = MarkovChain(matrix[self.samples] @ members)
        self.factored: MarkovChain | None = None

    def stationary(self) -> Floats:
        """Power iteration that starts with every group at its final weight. Rare states come out accurately."""
        share = (self.driver.stationary / np.bincount(self.groups))[self.groups]
        backwards = self.matrix.T.tocsr()
        for step in range(self.patience + 20):
            if step == self.patience:  # periodic or slow: solve, and let the last steps mend the rare states
                self.factored = MarkovChain(self.matrix)
                share = self.factored.stationary
            before, share = share, backwards @ share
            if (np.abs(share - before) <= 1e-11 * share + 1e-300).all():
                break
        return share / share.sum()

    def sweep(self, values: Floats, out: Floats) -> tuple[float, float, float]:
        np.add(self.cost, self.matrix @ values, out=out)
        residual = out - values
        return residual.min(), residual.max(), max(np.abs(values).max(), np.abs(out).max())

    def improve(self, values: Floats, out: Floats) -> None:
        if self.factored is not None:
            out += self.factored.slow_mode(out - values)
        else:
            out += self.driver.slow_mode((out - values)[self.samples])[self.groups]
        out -= out[0]

    def restart(self, values: Floats) -> Floats:
        self.factored = self.factored or MarkovChain(self.matrix)
        return self.factored.evaluate(self.cost)[1]
