"""Building a model under a horizon period by period, in the interpreter.

This serves where the periods differ, as `actions`, `step` or the policy takes `periods_left`, and where only the
horizon keeps the states finite. The MDP has every state in every period if that can be built, and otherwise the stages
that the initial state can reach.
"""

import math
from collections.abc import Hashable, Iterable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import Floats
from mdpcheck.model.base import Model, changes_by_period, criterion_of
from mdpcheck.model.faults import ModelError, fault, place_of, running
from mdpcheck.model.interpreter import LARGEST_COST, Interpreter, Pair, as_float
from mdpcheck.model.labels import Labels
from mdpcheck.model.policies import Follower
from mdpcheck.model.restarts import RestartedMDP
from mdpcheck.model.rows import Limits, pairs_of
from mdpcheck.model.shapes import Stage
from mdpcheck.model.stages import Stages
from mdpcheck.progress import Progress
from mdpcheck.solvers.restart import RestartModel, require_room

_MOST_ADDED = 50
"""If the states that can ever be reached are so many times those within the horizon, they are taken to have no end."""
_FEW_STATES = 2000

Period = dict[Hashable, list[Pair]]
"""The pairs of each state that the period has."""


class StageInterpreter(Interpreter):
    """Its methods take a stage, and the successors that it gives are plain states."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.moves = model.step
        self._is_changing = changes_by_period(type(model))
        self.periods: dict[int | None, Interpreter] = {}
        self._actions_in = cache(Interpreter.actions)
        self._pair_in = cache(Interpreter.pair)

    def _of(self, stage: Stage) -> Interpreter:
        key = stage.periods_left if self._is_changing else None
        if key not in self.periods:
            self.periods[key] = Interpreter(self.model, key)
        return self.periods[key]

    def actions(self, state: Any) -> list[Hashable]:
        return self._actions_in(self._of(state), state.state)

    def pair(self, state: Any, action: Hashable, keys: object = None) -> Pair:
        return self._pair_in(self._of(state), state.state, action)


def interpreter_of(model: Model) -> Interpreter:
    """One that takes the states of the model's built MDP, which under a horizon are stages."""
    return Interpreter(model) if criterion_of(model).horizon is None else StageInterpreter(model)


def terminal_costs(model: Model, states: Iterable[Hashable]) -> Floats:
    """With the user's sign. An infinite penalty forbids ending in the state."""
    method = getattr(model, "terminal_cost", None)
    if not callable(method):
        return np.zeros(sum(1 for _ in states))
    forbidding = math.inf if model.objective == "minimize" else -math.inf
    costs = []
    for state in states:
        with running(method, state):
            given = method(state)
        cost = float(given) if isinstance(given, np.bool_) else as_float(given)
        if cost is None or not (abs(cost) <= LARGEST_COST or cost == forbidding):
            raise fault(place_of(method), f"terminal_cost gave {given!r}. Return a finite number.", state)
        costs.append(cost)
    return np.array(costs)


def build_by_period(
    model: Model, horizon: int, follower: Follower | None, progress: Progress
) -> tuple[RestartedMDP, int]:
    """The model's MDP or, with a follower, the chain of that one policy, and how many outcomes the model gave."""
    require_room(horizon, 10, 10)
    interpreter = StageInterpreter(model)
    periods = _reachable(interpreter, horizon, follower, progress)
    notes: tuple[str, ...] = ()
    if follower is None:
        complete = _with_every_state(interpreter, periods)
        if complete is None:
            notes = ("Only the states that can be reached in each period were built, as the others fail or never end.",)
        periods = complete or periods
    ends = _successors(periods[-1])
    terminal = dict(zip(ends, terminal_costs(model, ends).tolist(), strict=True))
    if not all(map(math.isfinite, terminal.values())):
        terminal = {state: cost for state, cost in terminal.items() if math.isfinite(cost)}
        periods = _without_forbidden_ends(model, periods, terminal)
    outcomes = sum(each.outcomes for each in interpreter.periods.values())
    return _assembled(model, periods, terminal, notes), outcomes


def _successors(period: Period) -> list[Hashable]:
    return list(dict.fromkeys(state for pairs in period.values() for pair in pairs for state in pair.weights))


def _reachable(
    interpreter: StageInterpreter, horizon: int, follower: Follower | None, progress: Progress
) -> list[Period]:
    limits = Limits(interpreter.model, progress, compiled=False)
    periods: list[Period] = []
    states = [interpreter.initial()]
    done = 0
    transitions = 0
    for periods_left in range(horizon, 0, -1):
        period: Period = {}
        for state in states:
            period[state] = pairs_of(interpreter, follower, Stage(state, periods_left))
            done += 1
            transitions += sum(len(pair.weights) for pair in period[state])
            if done % 32 == 0:
                limits.hold(done, done + len(states) - len(period), 4 * transitions, 0, lambda: states[-1])  # noqa: B023
        periods.append(period)
        states = _successors(period)
    return periods


def _with_every_state(interpreter: StageInterpreter, reachable: list[Period]) -> list[Period] | None:
    """Each period with all the states that can ever be reached. None if the model fails in one, or they never end."""
    states = list(dict.fromkeys(state for period in reachable for state in period))
    known = set(states)
    most = max(_MOST_ADDED * len(states), _FEW_STATES)
    periods: list[Period] = [{} for _ in reachable]
    for state in states:
        for place, period in enumerate(periods):
            try:
                period[state] = interpreter.pairs(Stage(state, len(periods) - place))
            except ModelError:
                return None
            for successor in _successors({state: period[state]}):
                if successor not in known:
                    known.add(successor)
                    states.append(successor)
        if len(states) > most:
            return None
    return periods


def _without_forbidden_ends(model: Model, periods: list[Period], terminal: dict[Hashable, float]) -> list[Period]:
    """Without the pairs that risk an infinite terminal cost whatever is done later, and the states left with none."""
    allowed: list[Period] = []
    later = set(terminal)
    for period in reversed(periods):
        kept = {state: [pair for pair in pairs if later.issuperset(pair.weights)] for state, pairs in period.items()}
        allowed.append({state: pairs for state, pairs in kept.items() if pairs})
        later = set(allowed[-1])
    initial = next(iter(periods[0]))
    if initial not in later:
        raise fault(place_of(model.terminal_cost), "an infinite terminal cost cannot be avoided from here.", initial)
    return allowed[::-1]


def _assembled(
    model: Model, periods: list[Period], terminal: dict[Hashable, float], notes: tuple[str, ...]
) -> RestartedMDP:
    sign = 1.0 if model.objective == "minimize" else -1.0
    states = Labels.of(list(dict.fromkeys(state for period in periods for state in period)))
    names: dict[Hashable, int] = {}
    codes = []
    models = []
    laters: list[Iterable[Hashable]] = [*periods[1:], terminal]
    for period, later in zip(periods, laters, strict=True):
        places = {state: place for place, state in enumerate(later)}
        pairs = [pair for own in period.values() for pair in own]
        codes += [names.setdefault(pair.action, len(names)) for pair in pairs]
        data = np.array([weight for pair in pairs for weight in pair.weights.values()])
        indices = np.array([places[state] for pair in pairs for state in pair.weights], dtype=np.int32)
        indptr = np.cumsum([0, *(len(pair.weights) for pair in pairs)], dtype=np.int32)
        matrix = sparse.csr_array((data, indices, indptr), shape=(len(pairs), len(places)))
        first = np.cumsum([0, *map(len, period.values())])
        models.append(SparseModel(first, matrix, sign * np.array([pair.cost for pair in pairs])))
    in_base = np.array([states.places[state] for period in periods for state in period])
    periods_left = np.repeat(np.arange(len(periods), 0, -1), list(map(len, periods)))
    core = RestartModel(models, sign * np.array(list(terminal.values())), criterion_of(model))
    stages = Stages(states, in_base, periods_left)
    return RestartedMDP(
        core, model.objective, stages, np.array(codes, dtype=np.int32), list(names), notes, Labels.of(list(terminal))
    )
