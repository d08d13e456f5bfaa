"""What is optimal beyond the queue bound.

The myopic target stops changing at saturation. With an order cost, an order cap or phases the optimal one need not.
As the queue grows, the optimal orders tend to those of the saturated line, whose state is only the phase
and the position. If a table's last row has regret there, it has regret at some finite queue, however long.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdpcheck.assembly.mdps.bounds import Reduced, Use, solve_reduced
from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.mdps.size import Box, count_states, require_room
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.production import Production
from mdpcheck.assembly.system.tables import AnyTable
from mdpcheck.errors import TooLargeError

_MOST_STATES = 1_000_000
_DEEPEST = 5000


def may_change_further_out(instance: Instance) -> bool:
    """Whether the optimal target can change beyond the queue length at which the myopic one stops changing."""
    return bool(instance.order_cost or instance.order_cap or instance.phases > 1)


def _solve_saturated(production: Production, box: Box) -> Reduced:
    """The reduced MDP of the saturated line, on more positions than `box` and with no bound on the size of an order."""
    kernel = production.saturated_kernel()
    shortfall = min(production.shortfall(production.tail, saturated=True), _DEEPEST)
    box = replace(box, queue=0, low=box.low - shortfall).widened({"low", "high"})
    box = replace(box, order=box.high - box.low + kernel.output)
    require_room(production, box, full=False)
    return Reduced(Grid(production, box, False, kernel))


def saturated_line_contradicts(table: AnyTable, solved: Reduced) -> bool:
    """Whether the saturated line refutes an order that the table places in its recurrent states with long queues."""
    grid = solved.grid
    production = grid.production
    instance = grid.instance
    if not may_change_further_out(instance) or not production.can_queue:
        return False
    use = Use.on(grid, grid.requested(table))
    queue, phase = np.divmod(use.line, instance.phases)
    far = (4 * queue >= 3 * grid.box.queue) & (queue >= len(table) - 1)
    if not far.any():  # the queue is bounded after all, as it can be when phases take turns
        return False
    cap = instance.order_cap
    if cap and cap < production.shape(production.saturation)[0] and cap <= instance.rates[1] * (1 + 1e-12):
        # The line outruns the cap. Under any policy the backlog grows without end, so every further unit pays.
        return bool((use.order[far] < cap).any())
    limit = _solve_saturated(production, grid.box)
    return bool(limit.is_refuted(phase[far], use.position[far], use.order[far]).any())


def _first_refuted(table: AnyTable, solved: Reduced, low: int) -> int | None:
    """The shortest queue at which the table has regret in a recurrent state, away from the bounds."""
    grid = solved.grid
    use = Use.on(grid, grid.requested(table))
    queue = use.line // grid.instance.phases
    inside = (4 * queue <= 3 * grid.box.queue) & (use.position + use.order >= low)
    refuted = queue[inside & solved.is_refuted(use.line, use.position, use.order)]
    return int(refuted.min()) if len(refuted) else None


def search_longer_queues(table: AnyTable, box: Box, wide_solution: Reduced) -> tuple[Box | None, bool]:
    """Bounds on which a table is refuted, if any are found; and whether it is wrong at some longer queue.

    A row may only come into play on the way down from a longer queue, so the queue is made four times as long. It
    goes on doubling for as long as the saturated line contradicts the table.
    """
    production = wide_solution.grid.production
    solved = wide_solution
    longer = replace(solved.grid.box, queue=max(4 * box.queue, solved.grid.box.queue))
    while True:
        if count_states(production, longer, full=False) <= _MOST_STATES:
            with suppress(TooLargeError):
                solved = solve_reduced(production, longer)
        queue = _first_refuted(table, solved, box.low)
        if queue is not None:
            return replace(box, queue=queue + queue // 4 + 2, low=solved.grid.box.low), True
        if not saturated_line_contradicts(table, solved):
            return None, False
        if solved.grid.box.queue < longer.queue or not solved.solution.converged:
            return None, True
        longer = replace(longer, queue=2 * longer.queue)
        if production.instance.order_cap:  # a longer queue drags the position further down
            longer = longer.widened({"low"})
