"""A user's policy for a matrix, as the pair that it takes in each state."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mdpcheck.errors import InputError
from mdpcheck.mdp.matrix import MDP
from mdpcheck.mdp.types import Ints
from mdpcheck.model.base import in_period, takes_periods_left

Policy = Mapping[Any, Any] | Sequence[Any] | Callable[..., Any]


def _pairs_of(model: MDP, allowed: MDP, policy: Policy) -> tuple[Ints, dict[int, Exception]]:
    """The policy's pairs in the `allowed` part of a model, and what to raise for each state in which it has none."""
    if not callable(policy) and not isinstance(policy, Mapping):
        if len(policy) != len(model.states):
            raise InputError(f"the policy has {len(policy)} actions for {len(model.states)} states. Give one each.")
        policy = dict(zip(model.states, policy, strict=True))
    pairs = allowed._first[:-1].copy()
    faults: dict[int, Exception] = {}
    for place, state in enumerate(model.states):
        actions = allowed.actions(place)
        if not callable(policy) and state not in policy:
            if len(actions) > 1:
                faults[place] = InputError(f"the policy reaches state {state} and names no action for it. Add one.")
            continue
        try:
            action = policy(state) if callable(policy) else policy[state]
        except Exception as error:
            faults[place] = error
            continue
        if action in actions:
            pairs[place] += actions.index(action)
        elif action in model.actions(place):
            faults[place] = InputError(f"the policy reaches state {state} and takes a forbidden action there.")
        else:
            problem = f"the policy takes action {action!r} in state {state}, whose actions are {actions}."
            faults[place] = InputError(problem)
    return pairs, faults


def pairs_of(model: MDP, allowed: MDP, horizon: int | None, policy: Policy) -> tuple[Ints, dict[int, Exception]]:
    """The same for every period, one after another from the first, if there is a horizon."""
    policies = _by_period(policy, horizon)
    distinct = {id(each): each for each in policies}
    found = {key: _pairs_of(model, allowed, each) for key, each in distinct.items()}
    pairs = [found[id(each)][0] + place * len(allowed._codes) for place, each in enumerate(policies)]
    faults = {
        place * len(model.states) + state: fault
        for place, each in enumerate(policies)
        for state, fault in found[id(each)][1].items()
    }
    return np.concatenate(pairs), faults


def _by_period(policy: Any, horizon: int | None) -> list[Policy]:
    """One policy for each period, from the first. With no horizon there is one."""
    if callable(policy):
        if horizon is None or not takes_periods_left(policy, 1):
            return [in_period(policy, None, 1)] * (horizon or 1)
        return [in_period(policy, periods_left, 1) for periods_left in range(horizon, 0, -1)]
    entries = policy.values() if isinstance(policy, Mapping) else policy
    if not any(isinstance(entry, Mapping | list | np.ndarray) for entry in entries):
        return [policy] * (horizon or 1)
    if horizon is None:
        raise InputError("the policy has actions by period, and there is no horizon. Give one, with --horizon.")
    if isinstance(policy, Mapping):
        return [
            {
                state: entry[periods_left] if isinstance(entry, Mapping) else entry
                for state, entry in policy.items()
                if not isinstance(entry, Mapping) or periods_left in entry
            }
            for periods_left in range(horizon, 0, -1)
        ]
    if len(policy) != horizon:
        raise InputError(f"the policy has {len(policy)} periods, and the horizon is {horizon}. Give one list for each.")
    return list(policy)
