"""Policies of a matrix side by side. Its measures are its other rewards, its labels and the fields of its states."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from mdpcheck.mdp.markov_chain import recurrent_classes
from mdpcheck.mdp.matrix import MDP
from mdpcheck.mdp.types import Floats, Ints
from mdpcheck.model.base import Outcomes
from mdpcheck.verification.candidates import OPTIMAL
from mdpcheck.verification.evaluation.chains import measured, tie_notes
from mdpcheck.verification.evaluation.measures import field_measures
from mdpcheck.verification.evaluation.results import Distribution, Evaluation, Performance, Simulation, with_gaps
from mdpcheck.verification.evaluation.simulated import simulated
from mdpcheck.verification.matrices import plain_matrix
from mdpcheck.verification.matrix_policies import Policy, pairs_of
from mdpcheck.verification.settings import Settings
from mdpcheck.verification.solved import Solved, signed
from mdpcheck.verification.truncation.alterations import Alterations


def _pairs(mdp: MDP, solved: Solved, policy: Policy | None) -> Ints:
    """Raises if the policy reaches a state in which it has no action."""
    if policy is None:
        return solved.policy
    pairs, faults = pairs_of(mdp, plain_matrix(solved), solved.criterion.horizon, policy)
    for state in solved.core.follow(pairs).states.tolist():
        if state in faults:
            raise faults[state]
    return pairs


def _rates(mdp: MDP, solved: Solved, pairs: Ints, reward: str | None) -> dict[str, Floats]:
    """By state. A reward that is infinite under the policy is left out."""
    allowed = plain_matrix(solved)
    given = pairs % len(allowed._codes)
    if allowed is not mdp and allowed._kept is not None:
        given = allowed._kept[given]
    names = [name for name in (*mdp._rewards, *mdp._labels) if name != mdp._reward_name(reward)]
    rates = {name: mdp._reward(name)[given] for name in names}
    return {name: rate for name, rate in rates.items() if np.isfinite(rate).all()} | field_measures(solved.states)


def _exactly(name: str, solved: Solved, pairs: Ints, rates: dict[str, Floats]) -> Performance:
    run = solved.evaluate(pairs)
    found = measured(Alterations.none(solved, lacks_actions=False), pairs, rates)
    answers = found.answers()
    reason = "" if run.converged and all(answers.values()) else "floating point cannot resolve all its figures"
    gain = signed(run.gain, solved.sign) if run.converged else None
    return Performance(name, {}, gain, answers, reason=reason, _distribution=found.distribution)


def _by_simulation(
    name: str, solved: Solved, pairs: Ints, rates: dict[str, Floats], simulation: Simulation, settings: Settings
) -> Performance:
    core = solved.core

    def moves(state: int) -> tuple[Outcomes, float]:
        entries = slice(*core.matrix.indptr[pairs[state] : pairs[state] + 2])
        outcomes = zip(core.matrix.data[entries].tolist(), core.matrix.indices[entries].tolist(), repeat(0))
        return outcomes, solved.sign * core.cost[pairs[state]] / solved.duration

    def rates_in(states: list[int]) -> dict[str, Floats]:
        return {measure: rate[states] for measure, rate in rates.items()}

    found, time_in = simulated(
        name, moves, core.initial, False, rates_in, simulation, solved.duration, settings.progress
    )
    times = np.bincount(list(time_in), list(time_in.values()), len(pairs))
    if recurrent_classes(core.follow(pairs).lumped()).max() > 0:
        found = replace(found, reason="it can end in several recurrent classes, and one run sees only one")
    return replace(found, _distribution=Distribution(solved.states, times / times.sum()))


def _name_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.path.basename(policy)
    return getattr(policy, "__name__", "table").strip("<>")


def evaluate_matrix(
    mdp: MDP,
    name: str,
    solved: Solved,
    policies: Sequence[tuple[Any, Policy | None]],
    reward: str | None,
    simulation: Simulation | None,
    settings: Settings,
) -> Evaluation:
    """Each of the `policies` is as the user gave it and as it was read, where None is the optimal one."""
    has_optimum = any(policy is None for _, policy in policies)
    optimal = solved.gain if (has_optimum or simulation is None) and solved.solution.converged else None
    found = []
    for given, policy in policies:
        if policy is None and optimal is None:
            found.append(Performance(OPTIMAL, {}, None, {}, reason="the solver did not converge"))
            continue
        pairs = _pairs(mdp, solved, policy)
        rates = _rates(mdp, solved, pairs, reward)
        if simulation is None:
            found.append(_exactly(_name_of(given), solved, pairs, rates))
        else:
            found.append(_by_simulation(_name_of(given), solved, pairs, rates, simulation, settings))
    notes = [*solved.mdp.notes, *(tie_notes(solved) if has_optimum and optimal else ())]
    if len(mdp.initials) > 1:
        notes.append(
            f"Of the {len(mdp.initials):,} initial states, the figures are for state {mdp.states[mdp.initial]}."
        )
    with_gap = with_gaps(found, optimal, solved.sign)
    return Evaluation(name, solved.objective, with_gap, tuple(notes), simulation, solved.criterion)
