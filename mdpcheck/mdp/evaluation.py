"""The long run of one policy: its gain, its recurrent states and the time spent in each."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mdpcheck.mdp.bracket import lower_bounds, upper_bounds
from mdpcheck.mdp.chain import MarkovChain, recurrent_classes
from mdpcheck.mdp.iteration import iterate
from mdpcheck.mdp.orbit import Orbit
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import EPSILON, Floats, Gain, Ints, Mask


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


def long_run(orbit: Orbit) -> LongRun:
    """Evaluate a policy from the initial state."""
    matrix, cost, start = orbit.lumped(), orbit.matrix @ orbit.cost, int(orbit.row[0])
    classes = recurrent_classes(matrix)
    visits = None
    if orbit.groups is not None and classes.max() == 0:
        rows = np.flatnonzero(classes == 0)
        driven = _DrivenChain(matrix[rows][:, rows], cost[rows], orbit.groups[rows])
        share = np.zeros(len(cost))
        share[rows] = driven.stationary()
        bounds = iterate(driven).gain
        lower, upper = bounds.lower, bounds.upper
    else:
        chain = MarkovChain(matrix)
        share, passing = chain.occupation(start)
        bias = chain.evaluate(cost)[1]
        lower = lower_bounds(SparseModel.of_chain(matrix, cost), bias)[start]
        upper = upper_bounds(matrix, cost, bias)[start]
        visits = orbit.matrix.T @ passing
        visits[0] += 1
    recurrent = orbit.matrix.T @ (classes >= 0) > 0
    rounding = (np.diff(orbit.matrix.indptr).max() + 2) * EPSILON * np.abs(orbit.cost[recurrent]).max()
    gain = Gain.within(lower - rounding, upper + rounding, share @ cost)
    return LongRun(orbit, gain, int(classes.max()) + 1, recurrent, orbit.matrix.T @ share, visits)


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
