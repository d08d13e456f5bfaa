"""The assembly MDP laid out for other tools."""

from typing import TYPE_CHECKING

import numpy as np

from mdpcheck.assembly.mdps.prism import to_prism
from mdpcheck.assembly.mdps.sizing import first_box, likely_box, require_plausible, require_room
from mdpcheck.assembly.system.instance import Instance
from mdpcheck.assembly.system.myopic import Myopic
from mdpcheck.assembly.system.production import exact_in_time, with_pipeline
from mdpcheck.errors import expect
from mdpcheck.files import PathLike, suffix_of, write_text
from mdpcheck.formats.storage import write_mdp
from mdpcheck.machine import require_memory
from mdpcheck.mdp.matrix import MDP, assemble

if TYPE_CHECKING:
    from mdpcheck.assembly.mdps.grid import Grid


def as_sparse(grid: "Grid") -> MDP:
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


def _grid(instance: Instance, slotted: bool) -> "Grid":
    expect(instance, Instance, "mdpcheck.load")
    production = with_pipeline(instance) if slotted else exact_in_time(instance)
    require_plausible(production)
    tables = [Myopic(instance).table]
    first = first_box(production, tables, 0)
    require_room(production, likely_box(production, first).overruled(instance.bounds))

    from mdpcheck.assembly.mdps.grid import Grid
    from mdpcheck.assembly.mdps.planning import plan

    box = plan(production, first, tables)[0].overruled(instance.bounds)
    require_room(production, box)
    return Grid(production, box, full=production.steps > 0)


def to_mdp(instance: Instance, *, slotted: bool = False) -> MDP:
    """The full MDP as a general one, on the bounds that `verify` plans. Its reward is named cost.

    In continuous time it is the event-level reduced MDP, which is small and has the true gain, unless `slotted`.
    """
    return as_sparse(_grid(instance, slotted))


def export(instance: Instance, path: PathLike, *, slotted: bool = False) -> None:
    """Write the MDP of `to_mdp` as .drn, as .npz, or as a PRISM-language .nm."""
    if suffix_of(path, (".drn", ".npz", ".nm", ".prism")) in (".nm", ".prism"):
        write_text(path, to_prism(_grid(instance, slotted)))
    else:
        write_mdp(to_mdp(instance, slotted=slotted), path)
