"""Under a horizon, a decision is taken in a *stage*: a state with the number of periods that are left."""

from functools import cached_property
from typing import Any

import numpy as np

from mdpcheck.mdp.types import Ints
from mdpcheck.model.labels import Column, Labels
from mdpcheck.model.shapes import Leaf, Node, Shape, Stage


class Stages(Labels):
    """Stages by their states' places in `base`. As a table it has the states' columns, and then periods_left."""

    def __init__(self, base: Labels, in_base: Ints, periods_left: Ints) -> None:
        self.base = base
        self.in_base = in_base
        self.periods_left = periods_left

    @cached_property
    def shape(self) -> Shape:
        return Node(Stage, ("state", "periods_left"), (self.base.shape, Leaf("int")))

    @cached_property
    def rows(self) -> Ints:
        return np.column_stack([self.base.rows[self.in_base], self.periods_left])

    def columns(self, name: str = "state") -> list[Column]:
        columns = self.base.columns(name)
        return [*columns, Column("periods_left", Leaf("int"), len(columns))]

    def __len__(self) -> int:
        return len(self.in_base)

    def take(self, places: Ints) -> list[Any]:
        return list(map(Stage, self.base.take(self.in_base[places]), self.periods_left[places].tolist()))

    def part(self, places: Ints) -> "Stages":
        return Stages(self.base, self.in_base[places], self.periods_left[places])

    def place(self, value: Any) -> int:
        if not isinstance(value, Stage):
            return -1
        return int(self._find(np.array([self.base.place(value.state)]), np.array([value.periods_left]))[0])

    def find(self, others: Labels) -> Ints:
        assert isinstance(others, Stages)
        return self._find(self.base.find(others.base)[others.in_base], others.periods_left)

    @cached_property
    def _keys(self) -> tuple[Ints, Ints]:
        """A number for each stage, in rising order, with its place."""
        keys = self.periods_left.astype(np.int64) * len(self.base) + self.in_base
        order = np.argsort(keys)
        return keys[order], order

    def _find(self, in_base: Ints, periods_left: Ints) -> Ints:
        keys, order = self._keys
        wanted = periods_left.astype(np.int64) * len(self.base) + in_base
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where((in_base >= 0) & (keys[found] == wanted), order[found], -1)
