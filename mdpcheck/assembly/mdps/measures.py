"""The long-run measures of a policy of the assembly system, on one grid.

The full MDP holds the net stock itself. In the reduced one, the net stock one lead time ahead is the position after
ordering less what the line finishes meanwhile, as in Eq. (4). Its long-run law is the same.
"""

from typing import NamedTuple

import numpy as np

from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.system.simulation import MEASURES
from mdpcheck.mdp.types import Floats, Gain, Ints
from mdpcheck.model.labels import Labels
from mdpcheck.model.shapes import Leaf, Node
from mdpcheck.solvers.policy_evaluation import long_run
from mdpcheck.verification.evaluation.results import Distribution


class Figures(NamedTuple):
    gain: Gain
    measures: dict[str, float]
    distribution: Distribution
    """Of the line and the position before ordering."""


def _distribution(grid: Grid, joint: Floats) -> Distribution:
    lines, places = np.nonzero(joint)
    queue, phase = np.divmod(lines, grid.kernel.phases)
    fields = {"queue": queue, "phase": phase, "position": grid.positions[places]}
    if grid.kernel.phases == 1:
        del fields["phase"]
    shape = Node(tuple, tuple(fields), (Leaf("int"),) * len(fields))
    return Distribution(Labels.from_rows(shape, np.column_stack(list(fields.values()))), joint[lines, places])


def figures_of(grid: Grid, orders: Ints) -> Figures:
    """`orders` is by state of the grid."""
    run = long_run(grid.follow(orders))
    probability = run.probability
    line, position, pipeline = grid.split(run.induced.states)
    queue = line // grid.kernel.phases
    if grid.full:
        net_stock = position - grid.pipelines(pipeline).sum(axis=1)
        chances = probability
        no_backlog = probability[(queue == 0) & (net_stock >= 0)].sum()
    else:
        after = grid.joint_law(line, position + orders[run.induced.states], probability)
        empty_queue = np.arange(grid.kernel.size) < grid.kernel.phases
        chances = after.T @ grid.lead_law  # by (position after ordering, modules finished)
        idle_chances = after.T @ grid.production.lead_law(grid.kernel, ending=empty_queue)
        net_stock = grid.positions[:, None] - np.arange(chances.shape[1])
        no_backlog = idle_chances[net_stock >= 0].sum()
    waiting = probability @ queue
    m1_stock = (chances * np.maximum(-net_stock, 0)).sum()
    m2_stock = (chances * np.maximum(net_stock, 0)).sum()
    means = map(float, (waiting, m1_stock, m2_stock, waiting + m1_stock, no_backlog))
    distribution = _distribution(grid, grid.joint_law(line, position, probability))
    return Figures(run.gain, dict(zip(MEASURES, means, strict=True)), distribution)
