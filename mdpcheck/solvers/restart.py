"""A discounted or finite-horizon MDP as an average-cost MDP, so that one theory of verdicts serves all three criteria.

Let each step restart from the initial state s₀ with probability 1 − β. Under a horizon, put the periods left into the
state, and restart for sure after the last, whose cost includes the terminal one. A cycle then takes T = Σ βᵗ steps on
average and costs V(s₀). With every cost multiplied by T, the renewal–reward theorem gives, for every policy:

- the gain is V(s₀), and the bias is T·(V(s) − V(s₀)·r), where r is the share of a cycle that is still to come;
- the regrets are T times those of the original, and the stationary law is the discounted occupancy divided by T;
- the recurrent states are those that the policy can reach.

In continuous time, with the chain uniformised at rate Λ and a discount rate α, β = Λ/(Λ + α) and T = 1/α units of time.
The optimum comes from the criterion's own solver, which needs no matrix of the restarting MDP.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from mdpcheck.machine import require_memory
from mdpcheck.mdp.solution import Exact, Solution, Values
from mdpcheck.mdp.sparse import SparseModel, smallest_cost
from mdpcheck.mdp.types import ACCURACY, EPSILON, Floats, Gain, Ints
from mdpcheck.progress import Progress
from mdpcheck.solvers import discounted, finite_horizon
from mdpcheck.solvers.criteria import Criterion
from mdpcheck.solvers.totals import Discount, Totals, meant

_LEAST_FACTOR = 1e-30
"""Stands for a discount of 0 in the matrix, so that what can be reached still can."""
_BYTES_PER_STATE = 120
_BYTES_PER_PAIR = 60
_BYTES_PER_TRANSITION = 40
_BYTES_PER_PERIOD = 200


def require_room(horizon: int, states: int, pairs: int, transitions: int = 0) -> None:
    """Refuse a horizon whose periods, each of this size, do not fit in memory."""
    each = _BYTES_PER_PERIOD + _BYTES_PER_STATE * states + _BYTES_PER_PAIR * pairs + _BYTES_PER_TRANSITION * transitions
    require_memory(horizon * each, f"a horizon of {horizon:,} periods", "Shorten it, or use a discount in its place.")


class RestartModel(SparseModel):
    """Under a horizon, its states and its pairs are those of one period after another, from the first."""

    def __init__(
        self,
        periods: Sequence[SparseModel],
        terminal: Floats | None,
        criterion: Criterion,
        initial: int = 0,
        rate: float = 1.0,
    ) -> None:
        """With no horizon there is one period and no `terminal` cost. `rate` is the steps in a unit of time."""
        self.periods = periods
        self.terminal = terminal
        self.criterion = criterion
        self.initial = initial
        self.discount = _discount_of_step(criterion, rate)
        self.state_ends = np.cumsum([0, *(period.n_states for period in periods)])
        self.pair_ends = np.cumsum([0, *(len(period.cost) for period in periods)])
        self.n_states = int(self.state_ends[-1])

        steps_left = _steps_left(self.discount, criterion.horizon)
        self.steps = float(steps_left[0])
        """In a cycle, on average."""
        self.duration = self.steps if criterion.discount_rate is None else float(1 / meant(criterion.discount_rate))
        """The same in units of time. It multiplies every cost."""
        self.remaining: Floats = np.repeat(steps_left / self.steps, np.diff(self.state_ends))
        """By state, the share of a cycle that is still to come."""

        starts = [period.first[:-1] + start for period, start in zip(periods, self.pair_ends, strict=False)]
        self.first = np.concatenate([*starts, self.pair_ends[-1:]])
        costs = [period.cost for period in periods]
        if terminal is not None:
            costs[-1] = costs[-1] + self.discount.factor * (periods[-1].matrix @ terminal)
        self.cost = np.concatenate(costs) * self.duration
        self.scale = smallest_cost(self.cost) / self.duration
        self.greedy = self.first[:-1].astype(np.int64)

    @cached_property
    def matrix(self) -> sparse.csr_array:  # type: ignore[override]
        pairs = len(self.cost)
        shape = (pairs, self.n_states)
        factor = max(self.discount.factor, _LEAST_FACTOR)
        chances = np.full(pairs, self.discount.complement)
        if self.terminal is None:
            moves = self.periods[0].matrix * factor
        else:
            count = len(self.periods)
            require_room(count, self.n_states // count, pairs // count, self.transitions // count)
            moves = self._from_period_to_period(factor)
            chances[self.pair_ends[-2] :] = 1
        index = moves.indices.dtype
        restarts = (chances, np.full(pairs, self.initial, dtype=index), np.arange(pairs + 1, dtype=index))
        return moves + sparse.csr_array(restarts, shape=shape)

    def _from_period_to_period(self, factor: float) -> sparse.csr_array:
        """The pairs of the last period have empty rows."""
        index = np.int32 if self.transitions < 2**31 else np.int64
        blocks = [period.matrix for period in self.periods[:-1]]
        indptr = np.zeros(len(self.cost) + 1, dtype=index)
        indices = np.empty(sum(block.nnz for block in blocks), dtype=index)
        data = np.empty(len(indices))
        done = 0
        for place, block in enumerate(blocks):
            indptr[self.pair_ends[place] : self.pair_ends[place + 1]] = block.indptr[:-1].astype(index) + done
            indices[done : done + block.nnz] = block.indices + int(self.state_ends[place + 1])
            data[done : done + block.nnz] = block.data * factor
            done += block.nnz
        indptr[self.pair_ends[-2] :] = done
        return sparse.csr_array((data, indices, indptr), shape=(len(self.cost), self.n_states))

    @cached_property
    def transitions(self) -> int:
        """At most those of the matrix, without making it."""
        moving = self.periods if self.terminal is None else self.periods[:-1]
        return sum(period.matrix.nnz for period in moving) + len(self.cost)

    def optimise(self, max_sweeps: int, progress: Progress, added_cost: Floats | None = None) -> tuple[Solution, Ints]:
        """The optimum and its policy, with something added to the cost of each pair."""
        totals = self._totals(max_sweeps, progress, added_cost)
        unit = self.duration / self.steps
        margin = 16 * EPSILON * np.abs(totals.values)  # for the change of unit, and the rounding of the matrix
        values = Values(unit * totals.values, unit * (totals.lower - margin), unit * (totals.upper + margin))
        start = self.initial
        gain = Gain.within(values.lower[start], values.upper[start], values.estimate[start])
        converged = bool(
            (values.upper - values.lower <= ACCURACY * np.maximum(np.abs(values.estimate), self.scale)).all()
        )
        bias = totals.relative if self.terminal is None else totals.values - totals.values[start] * self.remaining
        is_own = converged and added_cost is None
        regrets = Exact(self.duration * totals.regrets, np.zeros(len(self.cost)), totals.open_pairs)
        solution = Solution(
            gain.zero_if_possible() if converged else gain,
            self.duration * bias,
            totals.sweeps,
            converged,
            (),
            out_of_sweeps=not converged and totals.sweeps >= max_sweeps,
            exact=regrets if is_own else None,
            totals=values if added_cost is None else None,
        )
        return solution, totals.policy

    def _totals(self, max_sweeps: int, progress: Progress, added_cost: Floats | None) -> Totals:
        periods = self.periods
        if added_cost is not None:
            parts = np.split(added_cost / self.duration, self.pair_ends[1:-1])
            periods = [period.with_cost(period.cost + part) for period, part in zip(periods, parts, strict=True)]
        if self.terminal is None:
            return discounted.optimise(periods[0], self.discount, max_sweeps, progress, in_fractions=added_cost is None)
        return finite_horizon.optimise(periods, self.terminal, self.discount, progress, in_fractions=added_cost is None)


def _discount_of_step(criterion: Criterion, rate: float) -> Discount:
    if criterion.discount_rate is not None:
        return Discount.of(meant(rate) / (meant(rate) + meant(criterion.discount_rate)))
    return Discount.of(Fraction(1) if criterion.discount is None else meant(criterion.discount))


def _steps_left(discount: Discount, horizon: int | None) -> Floats:
    """By period, the expected number of steps until the restart."""
    if horizon is None:
        return np.array([1 / discount.complement])
    periods_left = np.arange(horizon, 0, -1, dtype=float)
    if discount.complement == 0:
        return periods_left
    if discount.complement == 1:
        return np.ones(horizon)
    return -np.expm1(periods_left * np.log1p(-discount.complement)) / discount.complement
