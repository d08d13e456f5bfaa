"""Choosing bounds.

The reduced MDP is cheap, so it is solved on a much wider box first. That wide MDP shows how far the optimum
and the candidates really go. The full MDP gets those ranges with room to spare on every side, and the
wide MDP then stands for the untruncated system when the effect of the bounds is measured.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdpcheck.assembly.mdps.grid import Grid
from mdpcheck.assembly.mdps.size import ROOM, Box, likely_box, require_room
from mdpcheck.assembly.system.production import Production
from mdpcheck.assembly.system.tables import AnyTable
from mdpcheck.mdp.types import Floats, Ints, Mask
from mdpcheck.solvers.policy_evaluation import LongRun, occupation
from mdpcheck.solvers.regret import DECISIVE, tolerance_of


class Reduced:
    """A reduced MDP with its optimum. Its Q is a cost after ordering, by (line state, position), plus order_cost."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.solution = grid.solution
        self.tolerance = tolerance_of(self.solution, grid.scale)
        self._after = grid.layout.post_cost + grid.kernel.expect(self.solution.values.reshape(grid.shape[:2]))
        self._least_q = np.empty(grid.shape[:2])
        self.best: Ints = np.empty(grid.shape[:2], dtype=np.int64)
        """By (line state, position): the least optimal order."""
        for place, (least, most) in enumerate(zip(grid.least.tolist(), grid.most.tolist(), strict=True)):
            y = place - grid.kernel.output
            q = self._after[:, y + least : y + most + 1] + grid.order_cost * (np.arange(least, most + 1) > 0)
            self._least_q[:, place] = q.min(axis=1)
            self.best[:, place] = least + np.argmax(q <= self._least_q[:, place, None] + self.tolerance, axis=1)

    def regret(self, line: Ints, position: Ints, order: Ints) -> Floats:
        """Q − min Q, for arrays that broadcast. Infinite where the bounds forbid the order."""
        grid = self.grid
        place = position - self.grid.positions[0]
        allowed = np.clip(order, grid.least[place], grid.most[place])
        q = self._after[line, place + allowed - grid.kernel.output] + grid.order_cost * (allowed > 0)
        return np.where(allowed == order, q - self._least_q[line, place], np.inf)

    def regrets_on(self, grid: Grid, orders: Ints) -> Floats:
        """The regrets of orders by (line state, position, anything), on this grid or a smaller one."""
        return self.regret(np.arange(grid.shape[0])[:, None, None], grid.positions[:, None], orders)

    def is_refuted(self, line: Ints, position: Ints, order: Ints) -> Mask:
        """Where the allowed order nearest to the given one is decisively worse than the best."""
        place = position - self.grid.positions[0]
        nearest = np.clip(order, self.grid.least[place], self.grid.most[place])
        return self.regret(line, position, nearest) > DECISIVE * self.tolerance

    @cached_property
    def use(self) -> "Use":
        return Use.on(self.grid, self.best[:, :, None])

    def within(self, table: np.ndarray, grid: Grid) -> np.ndarray:
        """The part of a table by (line state, position) that belongs to a smaller grid."""
        skip = grid.positions[0] - self.grid.positions[0]
        return table[: grid.shape[0], skip : skip + grid.shape[1]]


@dataclass(frozen=True)
class Use:
    """The part of the box that a policy uses: its recurrent states, with the order requested in each."""

    line: Ints
    position: Ints
    order: Ints
    probability: Floats

    @classmethod
    def of(cls, grid: Grid, run: LongRun, requested: Ints) -> "Use":
        return cls._at(grid, run.induced.states[run.recurrent], run.probability[run.recurrent], requested)

    @classmethod
    def on(cls, grid: Grid, requested: Ints) -> "Use":
        induced = grid.follow(grid.clip(requested))
        recurrent, probability = occupation(induced)
        return cls._at(grid, induced.states[recurrent], probability[recurrent], requested)

    @classmethod
    def _at(cls, grid: Grid, states: Ints, probability: Floats, requested: Ints) -> "Use":
        line, position, _ = grid.split(states)
        return cls(line, position, grid.pick(requested, states), probability)

    def top(self, values: Ints, tail: float) -> int:
        """The upper `tail` quantile of `values`. With a tail of 0, their maximum."""
        if not tail:
            return int(values.max())
        mass = np.bincount(values - values.min(), self.probability)
        return int(values.min() + np.count_nonzero(np.cumsum(mass[::-1]) > tail) - 1)

    def at(self, grid: Grid, beyond: bool = False) -> dict[str, Mask]:
        """For each bound, the states whose order attains or exceeds it; with `beyond`, only the latter."""
        box = grid.box
        cap = grid.instance.order_cap or math.inf
        after = self.position + self.order
        return {
            "queue": self.line // grid.kernel.phases >= box.queue + (beyond or not grid.production.can_queue),
            "order": (self.order >= box.order + beyond) & (box.order < cap),
            "low": (after < box.low) | ((after == box.low) & (self.order > 0) & (not beyond)),
            "high": (after >= box.high + beyond) & ((self.order < cap) | beyond),
        }


def solve_reduced(production: Production, box: Box) -> Reduced:
    """The reduced MDP on this box, solved with no bound on the size of an order."""
    box = replace(box, order=box.high - box.low + production.shape(box.queue)[0])
    require_room(production, box, full=False)
    return Reduced(Grid(production, box, full=False))


def plan(production: Production, first: Box, tables: Sequence[AnyTable]) -> tuple[Box, Reduced]:
    """Bounds that hold `first`, the tables and the optimum with room to spare, and the wide MDP that showed it."""
    tail = production.tail
    guess = likely_box(production, first)
    wide = (guess | guess.overruled(production.instance.bounds)).widened({"queue", "low", "high"})
    while True:
        wide_solution = solve_reduced(production, wide)
        box = first | _needs(wide_solution, wide_solution.use, tail, tail)
        for table in tables:
            box |= _needs(wide_solution, Use.on(wide_solution.grid, wide_solution.grid.requested(table)), 0, tail)
        margin = max(ROOM, (box.high - box.low) // 5)
        if box.low - margin < wide.low:
            wide = wide.widened({"low"})
        elif box.high + margin > wide.high:
            wide = wide.widened({"high"})
        else:
            return box, wide_solution


def _needs(wide_solution: Reduced, use: Use, tail: float, floor_tail: float) -> Box:
    """The box that holds a policy's orders. Under an order cap every floor is reached, so `floor_tail` sets it."""
    after = use.position + use.order
    low = -use.top(-after, floor_tail if wide_solution.grid.instance.order_cap else tail) - ROOM
    order = min(use.top(use.order, tail) + 1, wide_solution.grid.instance.order_cap or math.inf)
    return Box(0, int(order), low, use.top(after, tail) + ROOM)
