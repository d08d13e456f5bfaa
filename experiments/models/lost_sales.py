from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

import mdpcheck


class Shelf(NamedTuple):
    stock: int
    due: tuple[int, ...]


class PlainLostSales(mdpcheck.Model):
    """Lost sales as a first draft would have it: one outcome for each of 33 demands, even where the shelf is bare."""

    lead_time: int = 2
    largest_order: int = mdpcheck.bound(8)
    highest_position: int = mdpcheck.bound(20)

    @cached_property
    def poisson(self) -> np.ndarray:
        return stats.poisson(5).pmf(range(33))

    def initial(self) -> Shelf:
        return Shelf(0, (0,) * (self.lead_time - 1))

    def actions(self, s: Shelf) -> range:
        return range(1 + min(self.largest_order, self.highest_position - s.stock - sum(s.due)))

    def step(self, s: Shelf, order: int) -> mdpcheck.Outcomes:
        pipeline = s.due + (order,)
        for demand in range(len(self.poisson)):
            sold = min(demand, s.stock)
            after = Shelf(s.stock - sold + pipeline[0], pipeline[1:])
            yield self.poisson[demand], after, s.stock - sold + 9.0 * (demand - sold)

    @mdpcheck.policy(level=range(5, 45))
    def base_stock(self, s: Shelf, level: int) -> int:
        return max(0, level - s.stock - sum(s.due))
