"""Describing an optimal policy in the field's terms: a base-stock table, or a state-dependent (s, S)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mdpcheck.assembly.mdps.costing import SHOWN_ROWS
from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.system.tables import Table
from mdpcheck.mdp.iteration import Solution
from mdpcheck.mdp.types import Ints, Mask


@dataclass(frozen=True)
class PolicyForm:
    """An optimal policy. Orders go as far as order_cap allows."""

    form: Literal["base-stock", "s-S", "other", "unknown"]
    """unknown when the solver did not converge."""
    targets: Table | None = None
    reorder_points: Table | None = None
    """For s-S: order up to the target at this position or below, and otherwise not at all."""

    def to_dict(self) -> dict[str, Any]:
        tables = {"targets": self.targets, "reorder_points": self.reorder_points}
        rows = max(SHOWN_ROWS, *(len(table or ()) for table in tables.values()))
        return {"form": self.form, **{key: table.to_list(rows) if table else None for key, table in tables.items()}}


def describe(grid: Grid, solution: Solution, tolerance: float) -> PolicyForm:
    """Fit a form to the optimal orders at an empty pipeline, then confirm it in every state."""
    q = grid.q_values(solution, np.arange(0, grid.n_states, grid.shape[2])).reshape(*grid.shape[:2], -1)
    optimal = q <= q.min(axis=2, keepdims=True) + tolerance / 2
    levels, places = np.arange(grid.box.low, grid.box.high + 1), np.arange(len(grid.positions))
    wishes = grid.up_to(levels)
    orders = np.clip(wishes, grid.least, grid.most)
    fits = optimal[:, places, orders]  # by (line state, level, position)

    def table(values: Ints) -> Table:
        return Table(values.reshape(-1, grid.kernel.phases))._trimmed()

    def holds(policy: Ints, exempt: Mask | bool = False) -> bool:
        margins = grid.margins(solution, grid.clip(policy[:, :, None]))[0].reshape(grid.shape)
        return bool(((margins.min(axis=2) >= -tolerance) | exempt).all())

    base = fits.all(axis=2)
    if base.any(axis=1).all() and holds(wishes[level := base.argmax(axis=1)]):
        return PolicyForm("base-stock", table(levels[level]))

    # Order from below the first position of the run, at the top, in which waiting is optimal.
    waits: Mask = np.logical_and.accumulate(optimal[:, places, grid.least][:, ::-1], axis=1)[:, ::-1]
    cut_short = wishes > grid.most  # then the best order is whatever the order bound leaves
    shown = (~waits[:, None] & ~cut_short).any(axis=2) | waits.all(axis=1, keepdims=True)
    batched = (fits | waits[:, None] | cut_short).all(axis=2) & shown
    if batched.any(axis=1).all():
        level = batched.argmax(axis=1)
        if holds(np.where(waits, 0, wishes[level]), cut_short[level] & ~waits):
            points = np.maximum(grid.positions[0] + np.count_nonzero(~waits, axis=1), grid.box.low) - 1
            return PolicyForm("s-S", table(levels[level]), table(points))
    return PolicyForm("other")
