from functools import cached_property
from typing import NamedTuple

from scipy.special import pdtrc

import mdpcheck


class Shelf(NamedTuple):
    stock: int
    due: tuple[int, ...]  # in 1, 2 ... lead_time − 1 periods


class LostSales(mdpcheck.Model):
    """One product with Poisson demand, a lead time, and no backlog.

    In each period the order that is due arrives, a new one is placed, and demand occurs. A unit that cannot be
    served is lost at a penalty, and each unit left over costs holding. The test bed is that of Zipkin (2008).
    """

    mean: float = 5
    penalty: float = 9
    holding: float = 1
    lead_time: int = 2
    largest_order: int = mdpcheck.bound(8)
    highest_position: int = mdpcheck.bound(20)

    @cached_property
    def at_least(self) -> list[float]:
        """P(demand ≥ k), until that is negligible."""
        beyond = pdtrc(range(int(4 * self.mean) + 40), self.mean)
        return [1.0, *beyond[beyond > 1e-15].tolist(), 0.0]

    def initial(self) -> Shelf:
        if self.lead_time < 1:
            raise mdpcheck.InputError("lead_time must be 1 or more.")
        return Shelf(0, (0,) * (self.lead_time - 1))

    def actions(self, s: Shelf) -> range:
        return range(min(self.largest_order, self.highest_position - s.stock - sum(s.due)) + 1)

    def step(self, s: Shelf, order: int) -> mdpcheck.Outcomes:
        due = s.due + (order,)
        for sold in range(min(s.stock + 1, len(self.at_least) - 1)):
            chance = self.at_least[sold] - (self.at_least[sold + 1] if sold < s.stock else 0.0)
            left = s.stock - sold  # on average, mean − sold is what is lost
            yield chance, Shelf(left + due[0], due[1:]), self.holding * left + self.penalty * (self.mean - sold)

    @mdpcheck.policy(level=lambda self: range(int(self.mean * (self.lead_time + 1) * 1.2 + self.penalty**0.5) + 4))
    def base_stock(self, s: Shelf, level: int) -> int:
        return max(level - s.stock - sum(s.due), 0)
