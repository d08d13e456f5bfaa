"""An MDP held as a sparse matrix with one row for each pair of a state and an action. It minimises.

A policy is an array that gives each state's pair.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mdpcheck.linalg.components import strong_components
from mdpcheck.linalg.csr import Rows, csr_of, rows_of
from mdpcheck.linalg.jit import in_parallel
from mdpcheck.mdp import loops
from mdpcheck.mdp.reachability import InducedChain
from mdpcheck.mdp.solution import Solution
from mdpcheck.mdp.types import EPSILON, GAIN_TIE, Floats, Ints, Mask

_POLICY_SWEEPS = 24
_NOISE = 16 * EPSILON  # of a Q-value, relative to the cost and the values in it


def smallest_cost(cost: Floats) -> float:
    """The least size of a cost that is not 0. It scales tolerances, because any other cost may be a huge penalty."""
    return float(np.abs(cost).min(where=cost != 0, initial=np.inf)) if cost.any() else 1.0


class Schedule(NamedTuple):
    """The states by component, each component after those that it leads to."""

    states: Ints
    cuts: Ints
    """Where each component begins, and where the last one ends."""


class SparseModel:
    """The pairs of state s are the rows from first[s] to first[s + 1]."""

    patience = 100

    def __init__(self, first: Ints, matrix: sparse.csr_array, cost: Floats, initial: int = 0) -> None:
        self.first = first
        self.matrix = matrix
        self.cost = cost
        self.initial = initial
        self.n_states = len(first) - 1
        self.greedy: Ints = first[:-1].astype(np.int64)
        """The best pairs of the latest sweep."""
        self.scale = smallest_cost(cost)

    @classmethod
    def of_chain(cls, matrix: sparse.csr_array, cost: Floats) -> "SparseModel":
        """A Markov chain with costs, as a model with one action in each state."""
        return cls(np.arange(len(cost) + 1), matrix, cost)

    def with_cost(self, cost: Floats) -> "SparseModel":
        """A model with other costs. It shares the matrix, and what has been computed from that alone."""
        other = SparseModel(self.first, self.matrix, cost, self.initial)
        vars(other).update({name: known for name, known in vars(self).items() if name not in vars(other)})
        return other

    @cached_property
    def rows(self) -> Rows:
        return rows_of(self.first, self.matrix)

    @cached_property
    def terms(self) -> int:
        """The most terms in one expectation."""
        return int(np.diff(self.matrix.indptr).max())

    @cached_property
    def components(self) -> Ints:
        """Each state's strongly connected component, numbered so that no pair leads to a higher one."""
        return strong_components(self.rows, np.ones(len(self.cost), dtype=bool))

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(
            np.argsort(self.components, kind="stable"), np.append(0, np.cumsum(np.bincount(self.components)))
        )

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
        """By state, the least of the numbers of its pairs."""
        return np.minimum.reduceat(by_pair, self.first[:-1])

    def graph(self, pairs: Mask) -> sparse.csr_array:
        """Which state can follow which, using only the given pairs."""
        chosen = np.flatnonzero(pairs)
        shape = (self.n_states, len(pairs))
        return sparse.csr_array((np.ones(len(chosen)), (self.owner[chosen], chosen)), shape=shape) @ self.matrix

    def drift(self, values: Floats) -> tuple[Floats, Floats]:
        """The expected change of `values` under each pair, and a bound on its rounding."""
        change = np.empty(len(self.cost))
        size = np.empty(len(self.cost))
        in_parallel(loops.drift, self.n_states, self.matrix.nnz, self.rows, values, change, size)
        size *= (self.terms + 8) * EPSILON
        return change, size

    def sweep(self, values: Floats, out: Floats) -> tuple[float, float, float]:
        """Write Th to `out` and its pairs to `greedy`. Return min(Th − h), max(Th − h) and the largest magnitude."""
        in_parallel(loops.sweep, self.n_states, self.matrix.nnz, self.rows, self.cost, values, out, self.greedy)
        residual = out - values
        return residual.min(), residual.max(), max(np.abs(values).max(), np.abs(out).max())

    def improve(self, values: Floats, out: Floats) -> None:
        """Sweeps of the greedy policy alone, which read a fraction of the matrix."""
        matrix = self.matrix[self.greedy] if len(self.cost) > self.n_states else self.matrix
        cost = self.cost[self.greedy]
        links = csr_of(matrix)
        spare = np.empty_like(out)
        for _ in range(_POLICY_SWEEPS // 2):
            in_parallel(loops.step, self.n_states, matrix.nnz, links, cost, out, spare)
            in_parallel(loops.step, self.n_states, matrix.nnz, links, cost, spare, out)
        out += spare  # the average of two successive sweeps damps a periodic chain
        out *= 0.5
        out -= out[self.initial]

    def restart(self, values: Floats) -> None:
        """Give up: the caller goes on by policy iteration, which also copes with several gains."""

    def losses(self, solution: Solution) -> Floats:
        """The optimal gain that each pair forfeits for good. All zero where the gain is constant."""
        if solution.exact is not None:
            return solution.exact.losses
        if solution.gains is None:
            return np.zeros(len(self.cost))
        loss = self.drift(solution.gains)[0]
        size = np.maximum(np.abs(solution.gains), self.scale)[self.owner]
        return np.where(loss > GAIN_TIE * size * self.moving, loss, 0)

    def assess(self, solution: Solution) -> tuple[Floats, Floats, Floats]:
        """The `q_values`, their noise, and the hidden regret.

        The noise is, by pair, the regret that rounding could account for. A smaller regret has been made 0, and the
        hidden regret is, by state, the largest that may have been.
        """
        q = np.zeros(len(self.cost))
        noise = np.zeros(len(self.cost))
        hidden_regret = np.zeros(self.n_states)
        if solution.exact is not None:
            return solution.exact.q_values.copy(), noise, hidden_regret
        if solution.gains is not None:
            q[self.losses(solution) > 0] = np.inf
        arguments = (self.rows, self.cost, solution.values, _NOISE, q, noise, hidden_regret)
        in_parallel(loops.q_values, self.n_states, self.matrix.nnz, *arguments)
        return q, noise, hidden_regret

    def q_values(self, solution: Solution) -> Floats:
        """Q(s, a) − h(s) for every pair; infinite for one that forfeits gain. Rounding breaks no tie."""
        return self.assess(solution)[0]

    def margins(self, solution: Solution, policy: Ints) -> tuple[Floats, Floats | None]:
        """By state: the best Q of the other actions less the policy's, and the gain that the policy forfeits."""
        return self.margins_from(self.q_values(solution), solution, policy)

    def margins_from(self, q_values: Floats, solution: Solution, policy: Ints) -> tuple[Floats, Floats]:
        """`margins`, from Q-values that are at hand. It overwrites them."""
        loss = self.losses(solution)[policy]
        taken = np.where(loss > 0, 0, q_values[policy])
        q_values[policy] = np.inf
        return np.where(loss > 0, -loss, self.least(q_values) - taken), loss

    def follow(self, policy: Ints) -> InducedChain:
        """The chain that the policy induces on the states that it reaches, in breadth-first order."""
        matrix = self.matrix[policy]
        states = csgraph.breadth_first_order(matrix, self.initial, return_predecessors=False)
        matrix = matrix[states]
        place = np.empty(self.n_states, dtype=matrix.indices.dtype)
        place[states] = np.arange(len(states))
        matrix = sparse.csr_array((matrix.data, place[matrix.indices], matrix.indptr), shape=(len(states),) * 2)
        return InducedChain(states, np.arange(len(states)), matrix, self.cost[policy[states]])
