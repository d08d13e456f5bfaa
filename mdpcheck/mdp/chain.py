"""Markov chains with any number of recurrent classes: stationary laws, gain and bias.

One state of each class is pinned. The chain is sure to leave the others for it, so one linear system
serves every class at once, and a second one serves the transient states.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mdpcheck.mdp.linear import Escape
from mdpcheck.mdp.types import Floats, Ints


def recurrent_classes(matrix: sparse.csr_array) -> Ints:
    """Each state's recurrent class, counted from 0, or −1 for a transient state."""
    count, component = csgraph.connected_components(matrix, connection="strong")
    source = np.repeat(component, np.diff(matrix.indptr))
    closed = np.ones(count, dtype=bool)
    closed[source[source != component[matrix.indices]]] = False
    return np.where(closed, np.cumsum(closed) - 1, -1)[component]


def smallest_by(keys: Floats, groups: Ints) -> Ints:
    """The index of the smallest key of each group, in the order of the groups."""
    order = np.lexsort((keys, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]


class MarkovChain:
    """A transition matrix, factorised."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self.classes = recurrent_classes(matrix)
        self._recurrent, self._transient = np.flatnonzero(self.classes >= 0), np.flatnonzero(self.classes < 0)
        self._class = self.classes[self._recurrent]
        # A pin that is seldom visited would make the system nearly singular, so look for a popular one.
        weight = (self.classes >= 0).astype(float)
        backwards = matrix.T
        for _ in range(8):
            weight += backwards @ weight
        for _ in range(3):
            weight = self._pin(weight)
            if weight.max() < 1e3:
                break
        weight[self._recurrent] /= np.bincount(self._class, weight[self._recurrent])[self._class]
        self.stationary: Floats = weight
        """Sums to one on each recurrent class."""

    def _pin(self, popularity: Floats) -> Floats:
        """Pin the most popular state of each class. Return the visits to each state between two to the pin."""
        visits: Floats = np.zeros(len(popularity))
        visits[self._recurrent[smallest_by(-popularity[self._recurrent], self._class)]] = 1
        self._free = np.flatnonzero((self.classes >= 0) & (visits == 0))
        self._inside = Escape(self.matrix, self._free)
        visits[self._free] = self._inside.solve((self.matrix.T @ visits)[self._free], transposed=True)
        return np.nan_to_num(np.abs(visits), nan=0.0, posinf=1e300)

    @cached_property
    def _outside(self) -> Escape:
        return Escape(self.matrix, self._transient)

    def _class_mean(self, vector: Floats) -> Floats:
        """The stationary mean of each recurrent state's class."""
        sums = np.bincount(self._class, (self.stationary * vector)[self._recurrent])
        return np.asarray(sums[self._class], dtype=float)

    def evaluate(self, cost: Floats, passes: int = 2) -> tuple[Floats, Floats]:
        """The gain and the bias of every state. Each further pass corrects the rounding of the one before."""
        recurrent, transient = self._recurrent, self._transient
        gain, bias = np.zeros(len(cost)), np.zeros(len(cost))
        for _ in range(passes):
            error = cost - gain + (self.matrix @ bias - bias)
            mean = self._class_mean(error)
            gain[recurrent] += mean
            error[recurrent] -= mean
            bias[self._free] += self._inside.solve(error[self._free])
        bias[recurrent] -= self._class_mean(bias)
        if len(transient):
            gain[transient] = base = gain[recurrent[np.abs(gain[recurrent]).argmin()]]
            for _ in range(passes):
                excess = gain - base  # exactly zero where there is one class
                gain[transient] += self._outside.solve((self.matrix @ excess - excess)[transient])
                bias[transient] += self._outside.solve((cost - gain + (self.matrix @ bias - bias))[transient])
        return gain, bias

    def occupation(self, start: int) -> tuple[Floats, Floats]:
        """From `start`: the long-run share of time in each state, and the visits to each transient one."""
        entry, visits = np.zeros(len(self.classes)), np.zeros(len(self.classes))
        entry[start] = 1
        visits[self._transient] = self._outside.solve(entry[self._transient], transposed=True).clip(0)
        reached = np.bincount(self._class, (entry + self.matrix.T @ visits)[self._recurrent])
        share = self.stationary.copy()
        share[self._recurrent] *= (reached / reached.sum())[self._class] if len(reached) > 1 else 1
        return share, visits

    def slow_mode(self, residual: Floats) -> Floats:
        """What to add to Th, by state of this chain, when the chain drives a larger model that cannot steer it.

        A function z of this chain alone passes through the model's Bellman operator: T(h + z) = Th + Pz.
        The z with (I − P)z = d − πd flattens the residual d = Th − h, however slowly the chain mixes.
        """
        return self.matrix @ self.evaluate(residual, passes=1)[1]
