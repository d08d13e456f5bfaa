"""Solving a sparse MDP.

Value iteration goes first. When it stalls, because the model is slow to mix or has several gains, policy
iteration finishes. Either way the answer rests on bounds that are checked afterwards.
"""

import numpy as np

from mdpcheck.mdp.bracket import lower_bounds, upper_bounds
from mdpcheck.mdp.improvement import MAX_STEPS, policy_iteration
from mdpcheck.mdp.iteration import Solution, iterate
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import ACCURACY, Gain, Ints
from mdpcheck.progress import Progress


def optimise(model: SparseModel, max_sweeps: int, progress: Progress) -> tuple[Solution, Ints]:
    swept = iterate(model, max_sweeps, progress)
    if swept.converged or swept.sweeps >= max_sweeps:
        return swept, model.greedy  # by Odoni's upper bound the greedy policy attains the interval
    allowed = min(MAX_STEPS, max_sweeps - swept.sweeps)
    policy, gains, bias, steps = policy_iteration(model, model.greedy, allowed, progress)
    lower = np.maximum(lower_bounds(model, bias), swept.gain.lower)
    upper = upper_bounds(model.matrix[policy], model.cost[policy], bias)
    gains = np.clip(np.nan_to_num(gains), lower, upper)
    closed = bool((upper - lower <= ACCURACY * np.maximum(np.abs(gains), model.scale)).all())
    start = model.initial
    gain = Gain.within(lower[start], min(upper[start], swept.gain.upper), gains[start])
    solution = Solution(gain, np.nan_to_num(bias), swept.sweeps + steps, closed, swept.history, gains, steps == allowed)
    return solution, policy
