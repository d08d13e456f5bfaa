"""Solving a sparse MDP.

Value iteration goes first. When it stalls, because the model is slow to mix or has several gains, policy
iteration finishes. Either way the answer rests on bounds that are checked afterwards.
"""

import numpy as np

from mdpcheck.mdp.bracket import lower_bounds, upper_bounds
from mdpcheck.mdp.improvement import MAX_STEPS, policy_iteration
from mdpcheck.mdp.iteration import Solution, iterate
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import ACCURACY, Floats, Gain, Ints
from mdpcheck.progress import Progress


def optimise(
    model: SparseModel, max_sweeps: int, progress: Progress, start: Floats | None = None
) -> tuple[Solution, Ints]:
    """The optimum and a policy that attains it. `start` is a guess at the values, which only affects the time."""
    swept = iterate(model, max_sweeps, progress, start)
    if swept.converged or swept.sweeps >= max_sweeps:
        return swept, model.greedy  # by Odoni's upper bound the greedy policy attains the interval
    allowed = min(MAX_STEPS, max_sweeps - swept.sweeps)
    policy, gains, bias, steps = policy_iteration(model, model.greedy, allowed, progress, swept.values)
    lower = np.maximum(lower_bounds(model, bias), swept.gain.lower)
    upper = upper_bounds(model.matrix[policy], model.cost[policy], bias)
    gains = np.clip(np.nan_to_num(gains), lower, upper)
    closed = bool((upper - lower <= ACCURACY * np.maximum(np.abs(gains), model.scale)).all())
    initial = model.initial
    gain = Gain.within(lower[initial], min(upper[initial], swept.gain.upper), gains[initial])
    solution = Solution(gain, np.nan_to_num(bias), swept.sweeps + steps, closed, swept.history, gains, steps == allowed)
    return solution, policy
