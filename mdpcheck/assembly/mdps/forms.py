"""Describing an optimal policy in the field's terms: a base-stock table, or a state-dependent (s, S).

A form is fitted on the reduced MDP and confirmed in every state of the full one. Only the rows that are optimal on
wider bounds too are kept, so a bound is never taken for a target.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from mdpcheck.assembly.mdps.bounds import Reduced, solve_reduced
from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.mdps.long_queues import saturated_line_contradicts
from mdpcheck.assembly.mdps.table_costs import SHOWN_ROWS
from mdpcheck.assembly.system.tables import AnyTable, ReorderTable, Table, levels_of
from mdpcheck.errors import TooLargeError
from mdpcheck.mdp.types import Ints, Mask
from mdpcheck.solvers.policy_evaluation import long_run

_MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class PolicyForm:
    """An optimal policy. Orders go as far as order_cap allows."""

    form: Literal["base-stock", "s-S", "other", "unknown"]
    """unknown when the solver did not converge, or the bounds decide even the first row."""
    targets: Table | None = None
    reorder_points: Table | None = None
    """For s-S: order up to the target at this position or below, and otherwise not at all."""
    up_to_queue: int | None = field(default=None, repr=False)
    """The rows are optimal only this far, and go on changing. None if the last row holds for every longer queue."""
    excess: float = field(default=0.0, repr=False, compare=False)
    """With `up_to_queue`: what it costs above the optimum to keep to the last row all the same."""

    @property
    def table(self) -> AnyTable | None:
        """As a policy to save or to verify."""
        if self.targets and self.reorder_points:
            return ReorderTable(self.targets, self.reorder_points)
        return self.targets

    def to_dict(self) -> dict[str, Any]:
        tables = {"targets": self.targets, "reorder_points": self.reorder_points}
        rows = max(SHOWN_ROWS, len(self.table or ())) if self.up_to_queue is None else self.up_to_queue + 1
        return vars(self) | {key: table.to_list(rows) if table else None for key, table in tables.items()}


def _fit(solved: Reduced) -> AnyTable | None:
    """A table that is optimal on these bounds, wherever the order bound does not cut its order."""
    grid = solved.grid
    optimal = solved.regrets_on(grid, np.arange(grid.most.max() + 1)) <= solved.tolerance / 2
    levels = np.arange(grid.box.low, grid.box.high + 1)
    places = np.arange(len(grid.positions))
    requested = grid.up_to(levels)
    fits = optimal[:, places, np.clip(requested, grid.least, grid.most)]  # by (line state, level, position)

    def table(values: Ints) -> Table:
        return Table(values.reshape(-1, grid.kernel.phases))

    base: Any = fits.all(axis=2)
    if base.any(axis=1).all():
        return table(levels[base.argmax(axis=1)])

    # Order from below the first position of the run, at the top, in which waiting is optimal.
    waits: Mask = np.logical_and.accumulate(optimal[:, places, grid.least][:, ::-1], axis=1)[:, ::-1]
    cut_short = requested > grid.most  # then the best order is whatever the order bound leaves
    shown = (~waits[:, None] & ~cut_short).any(axis=2) | waits.all(axis=1, keepdims=True)
    batched: Any = (fits | waits[:, None] | cut_short).all(axis=2) & shown
    if not batched.any(axis=1).all():
        return None
    points = np.maximum(grid.positions[0] + np.count_nonzero(~waits, axis=1), grid.box.low) - 1
    return ReorderTable(table(levels[batched.argmax(axis=1)]), table(points))


def _confirmed_rows(table: AnyTable, grid: Grid, wider: Reduced) -> int:
    """How many of the grid's first queue lengths have no regret on the wider bounds."""
    lines = np.arange(grid.shape[0])[:, None]
    refuted = wider.is_refuted(lines, grid.positions, grid.requested(table)[:, :, 0])
    wrong: Any = refuted.reshape(grid.box.queue + 1, -1).any(axis=1)
    return int(wrong.argmax()) if wrong.any() else len(wrong)


def _confirmed(fitted: AnyTable, grid: Grid, wider: Reduced) -> PolicyForm:
    """The form of a fitted table, with only the rows that the wider MDP confirms."""
    rows = _confirmed_rows(fitted, grid, wider)
    if not rows:
        return PolicyForm("unknown")
    levels = [Table(level.to_list()[:rows])._trimmed() for level in levels_of(fitted)]
    form = PolicyForm("base-stock", levels[0]) if isinstance(fitted, Table) else PolicyForm("s-S", levels[0], levels[1])
    table = form.table
    assert table is not None
    holds_to_the_bound = not grid.production.can_queue or _confirmed_rows(table, grid, wider) > grid.box.queue
    if holds_to_the_bound and not saturated_line_contradicts(table, wider):
        return form
    cost = long_run(wider.grid.follow(wider.grid.clip(wider.grid.requested(table)))).gain.gain
    return replace(form, up_to_queue=rows - 1, excess=max(0.0, cost - wider.solution.gain.gain))


def describe(reduced: Reduced, wide_solution: Reduced, holds: Callable[[AnyTable], bool]) -> PolicyForm:
    """The optimal policy's form. `holds` confirms a table on the MDP that decides."""
    fitted = _fit(reduced)
    if fitted is None or not holds(fitted):
        return PolicyForm("other")
    form = _confirmed(fitted, reduced.grid, wide_solution)
    known = -1 if form.form == "unknown" else form.up_to_queue
    if known is None or 2 * known >= reduced.grid.box.queue:
        return form
    # The bounds hide most of the rows, so take them from the wide MDP, and confirm them on a wider one still.
    wide = wide_solution.grid
    if wide.n_states * len(wide.positions) > _MOST_CELLS:
        return form
    fitted = _fit(wide_solution)
    if fitted is None:
        return form
    try:
        return _confirmed(fitted, wide, solve_reduced(wide.production, wide.box.widened({"queue", "low", "high"})))
    except TooLargeError:
        return form
