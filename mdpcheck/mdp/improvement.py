"""Howard's policy iteration for models with any number of recurrent classes.

A step evaluates the policy exactly, then improves the gain if it can. Only if it cannot does it improve
the bias, among the actions that keep the gain. Periodicity and slow mixing cost it nothing.
"""

from typing import NamedTuple

import numpy as np

from mdpcheck.mdp import loops
from mdpcheck.mdp.chain import MarkovChain
from mdpcheck.mdp.components import end_components, steer
from mdpcheck.mdp.sparse import SparseModel
from mdpcheck.mdp.types import Floats, Ints
from mdpcheck.progress import Progress, silent

MAX_STEPS = 500


class Evaluated(NamedTuple):
    policy: Ints
    gains: Floats
    bias: Floats
    steps: int


def policy_iteration(
    model: SparseModel,
    policy: Ints,
    max_steps: int = MAX_STEPS,
    progress: Progress = silent,
    start: Floats | None = None,
) -> Evaluated:
    """The last policy evaluated. Whether it is optimal is for bounds to show."""
    components = None
    seen: set[int] = set()
    chain, bias, rough = None, start, True
    while True:
        seen.add(hash(policy.tobytes()))
        chain = chain or MarkovChain(model.matrix[policy], progress)
        gains, bias = chain.evaluate(model.cost[policy], start=bias, rough=rough)
        progress(f"policy iteration, step {len(seen)}, gain {gains[model.initial]:.9g}")
        better = policy.copy()
        # Every allowance for rounding is local, so that a huge penalty in one place blurs nothing elsewhere.
        noise = 1e-14 * np.maximum(np.abs(gains), model.scale)
        cost, leeway = model.cost - gains[model.owner], noise[model.owner] * model.moving
        if np.ptp(gains) > noise.min():
            components = components or end_components(model)
            steer(model, components, gains, noise, better)
            if (better == policy).all():
                loops.relax(model.rows, 0 * cost, leeway, model.moving, gains.copy(), better)
        if (better == policy).all():
            change, rounding = model.drift(bias)
            slack = rounding + (noise + 2 * np.abs((cost + change)[policy]) + 1e-14 * np.abs(bias))[model.owner]
            slack[model.drift(gains)[0] > 100 * leeway] = np.inf
            loops.relax(model.rows, cost, slack, model.moving, bias.copy(), better)
        if hash(better.tobytes()) not in seen and len(seen) < max_steps:
            policy, chain = better, None
        elif rough and not chain.direct:
            rough = False
        else:
            return Evaluated(policy, gains, bias, len(seen))
