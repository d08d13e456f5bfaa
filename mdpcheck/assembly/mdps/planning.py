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
from mdpcheck.assembly.mdps.sizing import ROOM, Box, likely_box, require_room
from mdpcheck.assembly.system.production import Production
from mdpcheck.assembly.system.tables import Table
from mdpcheck.mdp.evaluation import LongRun, long_run
from mdpcheck.mdp.regret import tolerance_of
from mdpcheck.mdp.types import Floats, Ints, Mask


class Reduced:
    """A reduced MDP with its optimum."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.solution = grid, grid.solution
        self.tolerance = tolerance_of(self.solution, grid.scale)
        self.regrets = grid.regrets(self.solution)
        self.best: Ints = np.argmax(self.regrets <= self.tolerance, axis=2)
        """By (line state, position): the least optimal order."""

    @cached_property
    def use(self) -> "Use":
        return Use.on(self.grid, self.best[:, :, None])

    def within(self, table: np.ndarray, grid: Grid) -> np.ndarray:
        """The part of a table by (line state, position) that belongs to a smaller grid."""
        skip = grid.positions[0] - self.grid.positions[0]
        return table[: grid.shape[0], skip : skip + grid.shape[1]]


@dataclass(frozen=True)
class Use:
    """What a policy asks for in each of its recurrent states."""

    line: Ints
    position: Ints
    order: Ints
    probability: Floats

    @classmethod
    def of(cls, grid: Grid, run: LongRun, wishes: Ints) -> "Use":
        states = run.orbit.states[run.recurrent]
        line, position, _ = grid.split(states)
        order = grid.pick(wishes, states)
        return cls(line, position, order, run.probability[run.recurrent])

    @classmethod
    def on(cls, grid: Grid, wishes: Ints) -> "Use":
        return cls.of(grid, long_run(grid.follow(grid.clip(wishes))), wishes)

    def top(self, values: Ints, tail: float) -> int:
        """The least number that `values` passes with probability `tail` at most; with 0, never."""
        if not tail:
            return int(values.max())
        mass = np.bincount(values - values.min(), self.probability)
        return int(values.min() + np.count_nonzero(np.cumsum(mass[::-1]) > tail) - 1)

    def at(self, grid: Grid, beyond: bool = False) -> dict[str, Mask]:
        """For each bound, the states that stand on it or would pass it; with `beyond`, only the latter."""
        box, cap, after = grid.box, grid.instance.order_cap or math.inf, self.position + self.order
        return {
            "queue": self.line // grid.kernel.phases >= box.queue + (beyond or not grid.production.can_queue),
            "order": (self.order >= box.order + beyond) & (box.order < cap),
            "low": (after < box.low) | ((after == box.low) & (self.order > 0) & (not beyond)),
            "high": (after >= box.high + beyond) & ((self.order < cap) | beyond),
        }


def plan(production: Production, first: Box, tables: Sequence[Table]) -> tuple[Box, Reduced]:
    """Bounds that hold `first`, the tables and the optimum with room to spare, and the wide MDP that showed it."""
    instance, tail = production.instance, production.tail
    guess = likely_box(production, first)
    wide = (guess | guess.overruled(instance.bounds)).widened({"queue", "low", "high"})
    while True:
        wide = replace(wide, order=wide.high - wide.low + production.shape(wide.queue)[0])
        require_room(production, wide, full=False)
        wide_solution = Reduced(Grid(production, wide, full=False))
        box = first | _needs(wide_solution, wide_solution.use, tail, tail)
        for table in tables:
            box |= _needs(wide_solution, Use.on(wide_solution.grid, wide_solution.grid.wishes(table)), 0, tail)
        margin = max(ROOM, (box.high - box.low) // 5)
        cramped = {"low"} if box.low - margin < wide.low else {"high"} if box.high + margin > wide.high else set()
        if not cramped:
            return box, wide_solution
        wide = wide.widened(cramped)


def _needs(wide_solution: Reduced, use: Use, tail: float, floor_tail: float) -> Box:
    """Under an order cap no floor is out of reach, so the floor is set by probability."""
    after = use.position + use.order
    low = -use.top(-after, floor_tail if wide_solution.grid.instance.order_cap else tail) - ROOM
    order = min(use.top(use.order, tail) + 1, wide_solution.grid.instance.order_cap or math.inf)
    return Box(0, int(order), low, use.top(after, tail) + ROOM)
