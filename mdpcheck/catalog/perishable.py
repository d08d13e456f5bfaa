from functools import cached_property
from typing import NamedTuple

from scipy.special import pdtrc

import mdpcheck


class Shelf(NamedTuple):
    stock: tuple[int, ...]  # by age, the oldest first


class Perishable(mdpcheck.Model):
    """One product that can be sold for a few periods, with Poisson demand.

    In each period an order is placed and paid for, and demand is served from the oldest stock, or lost. Then the
    oldest stock is thrown away, and the order arrives fresh. The reward is the profit. The instances are those of
    Hendrix et al. (2019), "On computing optimal policies in perishable inventory control using value iteration".
    """

    objective = "maximize"

    mean: float = 5
    price: float = 1
    cost: float = 0.5
    life: int = 2
    largest_order: int = mdpcheck.bound(10)

    @cached_property
    def at_least(self) -> list[float]:
        """P(demand ≥ k), for as much as the shelf can hold."""
        return [1.0, *pdtrc(range(self.life * self.largest_order + 1), self.mean).tolist()]

    def initial(self) -> Shelf:
        return Shelf((0,) * self.life)

    def actions(self, s: Shelf) -> range:
        return range(self.largest_order + 1)

    def step(self, s: Shelf, order: int) -> mdpcheck.Outcomes:
        held = sum(s.stock)
        for sold in range(held + 1):
            left = s.stock
            wanted = sold
            for _ in range(self.life):  # each age in turn gives what it has, and goes to the back
                taken = min(left[0], wanted)
                left = left[1:] + (left[0] - taken,)
                wanted = wanted - taken
            chance = self.at_least[sold] - (self.at_least[sold + 1] if sold < held else 0.0)
            yield chance, Shelf(left[1:] + (order,)), self.price * sold - self.cost * order

    @mdpcheck.policy(level=lambda self: range(int(3 * self.mean) + 5))
    def base_stock(self, s: Shelf, level: int) -> int:
        return max(level - sum(s.stock), 0)
