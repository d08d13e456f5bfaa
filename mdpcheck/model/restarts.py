"""A user's MDP under a discount or a horizon, in the average-cost form of solvers/restart.py."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mdpcheck.mdp.matrix import MDP
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import Floats, Ints
from mdpcheck.model.labels import Labels
from mdpcheck.model.stages import Stages
from mdpcheck.solvers.criteria import Criterion
from mdpcheck.solvers.restart import RestartModel, require_room


class RestartedMDP(MDP):
    """The labels of a restarting MDP. Its matrix is made when it is first read, and `solve` never reads it."""

    core: RestartModel
    final_states: Labels
    """Under a horizon, those to which the last period leads."""

    def __init__(
        self,
        core: RestartModel,
        objective: str,
        states: Sequence[Any],
        codes: Ints,
        names: Sequence[Any],
        notes: tuple[str, ...],
        final_states: Labels | None = None,
    ) -> None:
        rewards = {"cost": core.cost if objective == "minimize" else -core.cost}
        super().__init__(states, core.initial, notes, core.first, sparse.csr_array((0, 0)), rewards, codes, names)
        del vars(self)["_matrix"]
        vars(self).update(core=core, final_states=final_states)

    @cached_property
    def _matrix(self) -> sparse.csr_array:  # type: ignore[override]
        return self.core.matrix

    @property
    def transitions(self) -> int:
        return self.core.transitions


def restarted(
    mdp: MDP,
    criterion: Criterion,
    objective: str,
    reward: str | None = None,
    *,
    rate: float = 1.0,
    terminal: Floats | None = None,
) -> RestartedMDP:
    """The MDP, the same in every period. `rate` is its steps in a unit of time, and `terminal` is by state."""
    sign = 1.0 if objective == "minimize" else -1.0
    period = SparseModel(mdp._first, mdp._matrix, sign * mdp._reward(reward), mdp.initial)
    horizon = criterion.horizon
    if horizon is None:
        core = RestartModel([period], None, criterion, mdp.initial, rate)
        result = RestartedMDP(core, objective, mdp.states, mdp._codes, mdp._names, mdp.notes)
    else:
        require_room(horizon, period.n_states, len(period.cost))
        ends = np.zeros(period.n_states) if terminal is None else sign * terminal
        core = RestartModel([period] * horizon, ends, criterion, mdp.initial)
        base = Labels.of(mdp.states)
        stages = Stages(base, np.tile(np.arange(len(base)), horizon), np.repeat(np.arange(horizon, 0, -1), len(base)))
        result = RestartedMDP(core, objective, stages, np.tile(mdp._codes, horizon), mdp._names, mdp.notes, base)
    vars(result)["_dead_ends"] = mdp._dead_ends
    return result
