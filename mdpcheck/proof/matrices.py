"""Solving a user's MDP, and judging their policy on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from mdpcheck.errors import InputError, expect
from mdpcheck.files import PathLike, write_csv
from mdpcheck.mdp import regret
from mdpcheck.mdp.iteration import Solution
from mdpcheck.mdp.matrix import MDP
from mdpcheck.mdp.solving import optimise
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import MAX_SWEEPS, Floats, Gain, Ints, Kind, Verdict
from mdpcheck.progress import Progress, silent

Objective = Literal["minimize", "maximize"]
Policy = Mapping[Any, Any] | Sequence[Any] | Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best long-run average. `gains`, `bias` and `policy` are keyed by the model's own states."""

    gain: float
    """From the initial state, as are `lower` and `upper`."""
    lower: float
    upper: float
    converged: bool
    """Whether every state's interval closed. If not, only `lower` and `upper` are guaranteed."""
    sweeps: int
    gains: dict[Any, float] = field(repr=False)
    bias: dict[Any, float] = field(repr=False)
    """Relative values, zero at the initial state."""
    policy: dict[Any, Any] = field(repr=False)
    notes: tuple[str, ...]

    def save(self, path: PathLike) -> None:
        """Write the policy as the CSV file that `read_policy` reads."""
        write_csv(path, ("state", "action"), self.policy.items())

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, with lists in the order of the model's states."""
        plain = {name: getattr(self, name) for name in ("gain", "lower", "upper", "converged", "sweeps", "notes")}
        lists = {"gains": list(self.gains.values()), "bias": list(self.bias.values())}
        return plain | lists | {"policy": [str(action) for action in self.policy.values()]}


@dataclass(frozen=True)
class StateDifference:
    """A state in which the candidate's action is not optimal."""

    state: Any
    kind: str
    """recurrent and gain-losing refute the candidate; transient does not."""
    candidate_action: Any
    optimal_actions: tuple[Any, ...]
    regret: float
    probability: float
    share: float


@dataclass(frozen=True, eq=False)
class PolicyComparison:
    """A candidate policy held against the optimum, from the initial state."""

    verdict: Verdict
    reason: str
    optimal: Optimum
    candidate: Gain
    excess: float
    """How much worse the candidate's gain is. The shares add up to it."""
    differing_states: int
    tied_states: int
    differences: tuple[StateDifference, ...] = field(repr=False)
    witness: tuple[tuple[Any, Any], ...]
    """States with the candidate's actions, from the initial state to the first of the differences."""

    def to_dict(self) -> dict[str, Any]:
        plain = ("verdict", "reason", "excess", "differing_states", "tied_states")
        return self.optimal.to_dict() | {
            **{name: getattr(self, name) for name in plain},
            "optimal": asdict(Gain(self.optimal.gain, self.optimal.lower, self.optimal.upper)),
            "candidate": asdict(self.candidate),
            "differences": [dict(vars(difference)) for difference in self.differences],
            "witness": [{"state": state, "action": action} for state, action in self.witness],
        }


def _solved(
    model: MDP, objective: Objective, reward: str | None, max_sweeps: int | None, progress: Progress | None
) -> tuple[SparseModel, Solution, Optimum]:
    expect(model, MDP, "explore, from_arrays, read_mdp or to_mdp")
    if objective not in ("minimize", "maximize"):
        raise InputError(f"the objective is {objective!r}. Use 'minimize' or 'maximize'.")
    model = model._allowed(reward, objective)
    sign = 1.0 if objective == "minimize" else -1.0
    core = SparseModel(model._first, model._matrix, sign * model._reward(reward), model.initial)
    solution, policy = optimise(core, max_sweeps or MAX_SWEEPS, progress or silent)

    def by_state(values: Floats) -> dict[Any, float]:
        return dict(zip(model.states, (sign * values + 0.0).tolist(), strict=True))

    gain = solution.gain if sign > 0 else -solution.gain
    optimum = Optimum(
        gain.gain,
        gain.lower,
        gain.upper,
        solution.converged,
        solution.sweeps,
        by_state(np.full(core.n_states, solution.gain.gain) if solution.gains is None else solution.gains),
        by_state(solution.values - solution.values[model.initial]),
        dict(zip(model.states, (model._names[code] for code in model._codes[policy].tolist()), strict=True)),
        model.notes,
    )
    return core, solution, optimum


def solve(
    model: MDP,
    objective: Objective,
    *,
    reward: str | None = None,
    max_sweeps: int | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """The best long-run average of `reward`, with guaranteed bounds and a policy that attains it.

    >>> from mdpcheck import from_arrays
    >>> round(solve(from_arrays([[[0, 1], [1, 0]]], [0, 2]), "minimize").gain, 9)
    1.0
    """
    return _solved(model, objective, reward, max_sweeps, progress)[2]


def _pairs(model: MDP, policy: Policy) -> tuple[Ints, Any]:
    """The policy's pair in each state, and a mask of the states with a choice for which it names none."""
    if not callable(policy) and not isinstance(policy, Mapping):
        if len(policy) != len(model.states):
            raise InputError(f"the policy has {len(policy)} actions for {len(model.states)} states. Give one each.")
        policy = dict(zip(model.states, policy, strict=True))
    pairs, unnamed = model._first[:-1].copy(), np.zeros(len(model.states), dtype=bool)
    for place, state in enumerate(model.states):
        actions = model.actions(place)
        if not callable(policy) and state not in policy:
            unnamed[place] = len(actions) > 1
            continue
        action = policy(state) if callable(policy) else policy[state]
        if action not in actions:
            raise InputError(f"the policy takes action {action!r} in state {state}, whose actions are {actions}.")
        pairs[place] += actions.index(action)
    return pairs, unnamed


def compare(
    model: MDP,
    policy: Policy,
    objective: Objective,
    *,
    reward: str | None = None,
    max_sweeps: int | None = None,
    progress: Progress | None = None,
) -> PolicyComparison:
    """Judge a policy: a function or a mapping from state to action, or a list in the order of the states.

    A mapping may leave out the states that have one action, and those that it never reaches.
    """
    expect(model, MDP, "explore, from_arrays, read_mdp or to_mdp")
    pairs, unnamed = _pairs(model, policy)
    core, solution, optimum = _solved(model, objective, reward, max_sweeps, progress)
    forbidden = np.zeros(len(pairs), dtype=bool)
    if (allowed := model._allowed(reward, objective)) is not model and allowed._kept is not None:
        forbidden = ~np.isin(pairs, allowed._kept)
        pairs = np.where(forbidden, allowed._first[:-1], np.searchsorted(allowed._kept, pairs))
        unnamed, forbidden = (unnamed & (np.diff(allowed._first) > 1)) | (forbidden & ~unnamed), forbidden & ~unnamed
        model = allowed
    found = regret.compare(core, solution, pairs, unnamed if unnamed.any() else None)
    orbit = found.run.orbit
    for place in orbit.states[unnamed[orbit.states]][:1]:
        if forbidden[place]:
            raise InputError(f"the policy reaches state {model.states[place]} and takes a forbidden action there.")
        raise InputError(f"the policy reaches state {model.states[place]} and names no action for it. Add one.")

    def action(pair: int) -> Any:
        return model._names[model._codes[pair]]

    q_values = core.q_values(solution)
    best = q_values <= core.least(q_values)[core.owner] + found.tolerance
    ranked = found.ranked(np.flatnonzero(np.isin(found.kinds, [Kind.RECURRENT, Kind.GAIN_LOSING, Kind.TRANSIENT])))
    differences = tuple(
        StateDifference(
            model.states[place],
            Kind(found.kinds[place]).label,
            action(pairs[place]),
            tuple(action(pair) for pair in range(core.first[place], core.first[place + 1]) if best[pair]),
            *numbers,
        )
        for place, *numbers in zip(*(column.tolist() for column in ranked), strict=True)
    )
    path = orbit.path(int(ranked[0][0])) if differences else []
    return PolicyComparison(
        found.verdict,
        found.reason,
        optimum,
        found.run.gain if objective == "minimize" else -found.run.gain,
        found.run.gain.gain - solution.gain.gain,
        found.count(Kind.RECURRENT, Kind.GAIN_LOSING),
        found.count(Kind.TIED),
        differences,
        tuple((model.states[place], action(pairs[place])) for place, _ in path),
    )
