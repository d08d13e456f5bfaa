"""The assembly MDP laid out for other tools."""

import numpy as np

from mdpcheck.assembly.mdps.bounds import plan
from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.mdps.size import first_box, likely_box, require_plausible, require_room
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.system.production import exact_in_time, with_pipeline
from mdpcheck.machine import require_memory
from mdpcheck.mdp.matrix import MDP, assemble


def as_sparse(grid: Grid) -> MDP:
    """The states that the empty system can reach, as a sparse MDP whose actions are the order sizes."""
    states, posts, place, row = grid.reach()
    first, owner, orders = grid.pairs(states)
    rows = grid.rows(posts, place, len(states))
    chosen = row[grid.post(owner, orders)] - 1
    total = int(np.diff(rows.indptr)[chosen].sum())
    what = f"the sparse MDP, with {len(states):,} states and {total:,} transitions,"
    require_memory(28.0 * total + 400 * len(states), what, "Tighten [bounds], or export a PRISM model (.nm).")
    matrix = rows[chosen]
    cost = {"cost": grid.cost(owner, orders)}
    actions = (orders, range(orders.max() + 1))
    return assemble(grid.labels(states), first, (matrix.data, matrix.indices, matrix.indptr), cost, actions)


def grid_to_export(instance: Instance, slotted: bool) -> Grid:
    """The full MDP on the bounds that `verify` plans; in continuous time the event-level one, unless `slotted`."""
    production = with_pipeline(instance) if slotted else exact_in_time(instance)
    require_plausible(production)
    tables = [Myopic(instance).table]
    first = first_box(production, tables, 0)
    require_room(production, likely_box(production, first).overruled(instance.bounds))

    box = plan(production, first, tables)[0].overruled(instance.bounds)
    require_room(production, box)
    return Grid(production, box, full=production.steps > 0)
