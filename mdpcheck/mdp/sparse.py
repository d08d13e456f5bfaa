"""An MDP held as a sparse matrix with one row for each pair of a state and an action. It minimises.

A policy is an array that gives each state's pair.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mdpcheck.mdp import loops
from mdpcheck.mdp.iteration import Solution
from mdpcheck.mdp.jit import in_parallel
from mdpcheck.mdp.orbit import Orbit
from mdpcheck.mdp.types import EPSILON, Floats, Ints, Mask

_POLICY_SWEEPS = 24


class SparseModel:
    """The pairs of state s are the rows from first[s] to first[s + 1]."""

    patience = 150

    def __init__(self, first: Ints, matrix: sparse.csr_array, cost: Floats, initial: int = 0) -> None:
        self.first, self.matrix, self.cost, self.initial = first, matrix, cost, initial
        self.n_states = len(first) - 1
        self.terms = int(np.diff(matrix.indptr).max())
        self.rows = loops.rows_of(first, matrix)
        self.greedy: Ints = first[:-1].astype(np.int64)
        """The best pairs of the latest sweep."""
        # The smallest cost sets the scale, because any number of the others may be prohibitive penalties.
        self.scale = float(np.abs(cost[cost != 0]).min()) if cost.any() else 1.0

    @classmethod
    def of_chain(cls, matrix: sparse.csr_array, cost: Floats) -> "SparseModel":
        return cls(np.arange(len(cost) + 1), matrix, cost)

    @cached_property
    def owner(self) -> Ints:
        """The state of each pair."""
        return np.repeat(np.arange(self.n_states), np.diff(self.first))

    @cached_property
    def moving(self) -> Floats:
        """The probability that each pair leaves its state."""
        out = np.empty(len(self.cost))
        loops.moving(self.rows, out)
        return out

    def least(self, by_pair: Floats) -> Floats:
        return np.minimum.reduceat(by_pair, self.first[:-1])

    def graph(self, pairs: Mask) -> sparse.csr_array:
        """Which state can follow which, using only the given pairs."""
        chosen = np.flatnonzero(pairs)
        shape = (self.n_states, len(pairs))
        return sparse.csr_array((np.ones(len(chosen)), (self.owner[chosen], chosen)), shape=shape) @ self.matrix

    def drift(self, values: Floats) -> tuple[Floats, Floats]:
        """The expected change of `values` under each pair, and a bound on its rounding."""
        change, size = np.empty(len(self.cost)), np.empty(len(self.cost))
        in_parallel(loops.drift, self.n_states, self.matrix.nnz, self.rows, values, change, size)
        return change, (self.terms + 8) * EPSILON * size

    def sweep(self, values: Floats, out: Floats) -> tuple[float, float, float]:
        in_parallel(loops.sweep, self.n_states, self.matrix.nnz, self.rows, self.cost, values, out, self.greedy)
        residual = out - values
        return residual.min(), residual.max(), max(np.abs(values).max(), np.abs(out).max())

    def improve(self, values: Floats, out: Floats) -> None:
        """Sweeps of the greedy policy alone, which read a fraction of the matrix."""
        matrix, cost = self.matrix[self.greedy], self.cost[self.greedy]
        rows = loops.rows_of(np.arange(self.n_states + 1), matrix)
        spare, unused = np.empty_like(out), np.empty_like(self.greedy)
        for _ in range(_POLICY_SWEEPS // 2):
            in_parallel(loops.sweep, self.n_states, matrix.nnz, rows, cost, out, spare, unused)
            in_parallel(loops.sweep, self.n_states, matrix.nnz, rows, cost, spare, out, unused)
        out += spare  # the average of two successive sweeps damps a periodic chain
        out *= 0.5
        out -= out[self.initial]

    def restart(self, values: Floats) -> None:
        """Give up: the caller goes on by policy iteration, which also copes with several gains."""

    def losses(self, solution: Solution) -> Floats:
        """The optimal gain that each pair forfeits for good. All zero where the gain is constant."""
        if solution.gains is None:
            return np.zeros(len(self.cost))
        loss = self.drift(solution.gains)[0]
        size = np.maximum(np.abs(solution.gains), self.scale)[self.owner]
        return np.where(loss > 1e-11 * size * self.moving, loss, 0)

    def q_values(self, solution: Solution) -> Floats:
        """Q(s, a) − h(s) for every pair; infinite for one that forfeits gain."""
        return np.where(self.losses(solution) > 0, np.inf, self.cost + self.drift(solution.values)[0])

    def margins(self, solution: Solution, policy: Ints) -> tuple[Floats, Floats | None]:
        values, loss = self.q_values(solution), self.losses(solution)[policy]
        taken = np.where(loss > 0, 0, values[policy])
        values[policy] = np.inf
        return np.where(loss > 0, -loss, self.least(values) - taken), loss

    def follow(self, policy: Ints) -> Orbit:
        matrix = self.matrix[policy]
        states = csgraph.breadth_first_order(matrix, self.initial, return_predecessors=False)
        return Orbit(states, np.arange(len(states)), matrix[states][:, states], self.cost[policy[states]])
