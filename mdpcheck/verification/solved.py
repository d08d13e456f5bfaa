"""One finite MDP with its optimum: a file's matrix, or one truncation of a model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mdpcheck.errors import InputError
from mdpcheck.mdp.matrix import MDP
from mdpcheck.mdp.solution import Solution
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import MAX_SWEEPS, Floats, Gain, Ints, Mask
from mdpcheck.model.builder import Built
from mdpcheck.model.labels import Labels
from mdpcheck.model.restarts import RestartedMDP
from mdpcheck.progress import silent
from mdpcheck.solvers.average import optimise
from mdpcheck.solvers.criteria import AVERAGE, Criterion
from mdpcheck.solvers.policy_evaluation import LongRun, long_run
from mdpcheck.solvers.regret import Comparison, compare, tolerance_of
from mdpcheck.solvers.restart import RestartModel
from mdpcheck.verification.settings import Settings


def sign_of(objective: str) -> float:
    """What turns the user's rewards into costs, and back."""
    if objective not in ("minimize", "maximize"):
        raise InputError(f"the objective is {objective!r}. Use 'minimize' or 'maximize'.")
    return 1.0 if objective == "minimize" else -1.0


def signed(gain: Gain, sign: float) -> Gain:
    return gain if sign > 0 else -gain


def minimising(mdp: MDP, objective: str, reward: str | None = None) -> SparseModel:
    if isinstance(mdp, RestartedMDP):
        return mdp.core
    paid = mdp._reward(reward)
    return SparseModel(mdp._first, mdp._matrix, paid if sign_of(objective) > 0 else -paid, mdp.initial)


class Solved:
    """A finite MDP, which is solved when its solution is first asked for.

    A policy gives each state's pair. `core` and `solution` minimise, and all else has the user's sign.
    """

    def __init__(
        self,
        built: Built,
        objective: str,
        bounds: Mapping[str, int] | None = None,
        settings: Settings | None = None,
        *,
        reward: str | None = None,
    ) -> None:
        settings = settings or Settings()
        self.built = built
        self.mdp = built.mdp
        self.bounds = dict(bounds or {})
        self.objective = objective
        self.sign = sign_of(objective)
        self.states = Labels.of(self.mdp.states)
        self.actions = Labels.of(self.mdp._names)
        self.core = minimising(self.mdp, objective, reward)
        self.scale = self.core.scale
        self.restart = self.core if isinstance(self.core, RestartModel) else None
        """The same, under a discount or a horizon. The gain is then the value of the initial state."""
        self.criterion: Criterion = self.restart.criterion if self.restart else AVERAGE
        self.duration = self.restart.duration if self.restart else 1.0
        """What `regrets` are multiplied by."""
        self.is_own_optimum = True
        """False if the solution is an estimate for the model without bounds, and not the optimum of this MDP."""
        self.max_sweeps = settings.max_sweeps or MAX_SWEEPS
        self._progress = settings.progress

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled, without its progress function or the factors behind `run`."""
        return {name: value for name, value in vars(self).items() if name != "run"} | {"_progress": silent}

    def optimise(self, added_cost: Floats | None = None) -> tuple[Solution, Ints]:
        """The optimum and its policy, with something added to the cost of each pair."""
        if self.restart is not None:
            return self.restart.optimise(self.max_sweeps, self._progress, added_cost)
        core = self.core if added_cost is None else self.core.with_cost(self.core.cost + added_cost)
        solution, policy = optimise(core, self.max_sweeps, self._progress)
        return solution, policy.copy()

    def with_solution(self, solution: Solution, policy: Ints) -> "Solved":
        """The same MDP, with another solution in the place of its own, such as an estimate for the unbounded model."""
        other = object.__new__(Solved)
        vars(other).update({name: value for name, value in vars(self).items() if not hasattr(Solved, name)})
        other._optimum = (solution, policy)
        other.is_own_optimum = False
        return other

    def with_regrets(self, regrets: Floats) -> "Solved":
        other = object.__new__(Solved)
        vars(other).update(vars(self))
        other.regrets = regrets
        return other

    @cached_property
    def _optimum(self) -> tuple[Solution, Ints]:
        return self.optimise()

    @property
    def solution(self) -> Solution:
        return self._optimum[0]

    @property
    def policy(self) -> Ints:
        return self._optimum[1]

    @property
    def gain(self) -> Gain:
        return signed(self.solution.gain, self.sign)

    @cached_property
    def tolerance(self) -> float:
        """The largest regret that counts as a tie."""
        return tolerance_of(self.solution, self.scale)

    @cached_property
    def values(self) -> Floats:
        """Relative values, in the model's own unit of time, and 0 at the initial state. Or the expected totals."""
        if self.solution.totals is not None:
            totals = self.solution.totals
            return self.sign * np.where((totals.lower <= 0) & (totals.upper >= 0), 0.0, totals.estimate) + 0.0
        values = self.solution.values - self.solution.values[self.mdp.initial]
        if self.restart is not None:
            return self.sign * values / self.built.rate + self.gain.gain * self.restart.remaining
        values[np.abs(values) < self.tolerance / 100] = 0
        return self.sign * values / self.built.rate + 0.0

    @cached_property
    def gains(self) -> Floats:
        by_state = self.solution.gains
        return np.full(len(self.states), self.gain.gain) if by_state is None else self.sign * by_state + 0.0

    @cached_property
    def regrets(self) -> Floats:
        """By pair. Infinite for one that forfeits gain."""
        q_values = self.core.q_values(self.solution)
        return q_values - self.core.least(q_values)[self.core.owner]

    @cached_property
    def run(self) -> LongRun:
        """The long run of the optimal policy."""
        return self.evaluate(self.policy)

    def evaluate(self, policy: Ints) -> LongRun:
        return long_run(self.core.follow(policy), self._progress)

    @cached_property
    def successors(self) -> Labels:
        """The states of the matrix's columns."""
        return self.states

    @cached_property
    def visited(self) -> Mask:
        """Whether each state is recurrent under the optimal policy."""
        visited = np.zeros(len(self.states), dtype=bool)
        visited[self.run.induced.states[self.run.recurrent]] = True
        return visited

    @cached_property
    def probability(self) -> Floats:
        """The share of time that the optimal policy spends in each state."""
        return np.bincount(self.run.induced.states, self.run.probability, len(self.states)).astype(float)

    def pairs_of(self, state: int) -> range:
        return range(self.core.first[state], self.core.first[state + 1])

    def actions_of(self, pairs: Ints) -> list[Any]:
        return self.actions.take(self.mdp._codes[pairs])

    def labels(self, states: Ints) -> list[Any]:
        return self.states.take(states)

    def optimal_actions(self, solution: Solution, states: Ints, tolerance: float) -> list[tuple[Any, ...]]:
        solved = self if solution is self.solution else self.with_solution(solution, self.policy)
        optimal = np.flatnonzero(solved.regrets <= tolerance)
        begin, end = (np.searchsorted(optimal, self.core.first[each]).tolist() for each in (states, states + 1))
        names = list(self.actions)
        codes = self.mdp._codes[optimal].tolist()
        return [tuple(names[code] for code in codes[low:high]) for low, high in zip(begin, end, strict=True)]

    def compare(self, solution: Solution, policy: Ints, limited: Mask | None, run: LongRun | None = None) -> Comparison:
        found = compare(self.core, solution, policy, limited, self._progress, run, solve_again=self.is_own_optimum)
        return replace(found, duration=self.duration)
