from typing import NamedTuple

import mdpcheck


class Stock(NamedTuple):
    net: int  # on hand less backlog, after the regular delivery
    due: tuple[int, ...]  # regular orders, in 1, 2 ... lead_time − 1 periods


class Orders(NamedTuple):
    expedited: int
    regular: int


class DualSourcing(mdpcheck.Model):
    """One product with a slow free supplier and a fast dear one.

    In each period the regular order that is due arrives, both orders are placed, the expedited one arrives at once,
    and demand occurs, uniform from 0 to most_demand. What is left costs holding, and what is short is backlogged. The
    instances are those of Böttcher, Asikis and Fragkos, "Control of dual-sourcing inventory systems using recurrent
    neural networks", INFORMS Journal on Computing, 2023.
    """

    most_demand: int = 4
    holding: float = 5
    backlog: float = 495
    expediting: float = 10
    lead_time: int = 2
    largest_order: int = mdpcheck.bound(5)
    highest_position: int = mdpcheck.bound(14)
    deepest_backlog: int = mdpcheck.bound(1)

    def initial(self) -> Stock:
        return Stock(0, (0,) * (self.lead_time - 1))

    def actions(self, s: Stock) -> list[Orders]:
        least = max(0, -self.deepest_backlog - s.net)  # a deeper backlog must be expedited
        room = max(least, self.highest_position - s.net - sum(s.due))
        return [
            Orders(expedited, regular)
            for expedited in range(least, min(least + self.largest_order, room) + 1)
            for regular in range(min(self.largest_order, room - expedited) + 1)
        ]

    def step(self, s: Stock, orders: Orders) -> mdpcheck.Outcomes:
        due = s.due + (orders.regular,)
        for demand in range(self.most_demand + 1):
            left = s.net + orders.expedited - demand
            cost = self.expediting * orders.expedited + self.holding * max(left, 0) + self.backlog * max(-left, 0)
            yield 1 / (self.most_demand + 1), Stock(left + due[0], due[1:]), cost

    @mdpcheck.policy(
        fast=lambda self: range(self.most_demand + 2),
        extra=lambda self: range(self.most_demand * self.lead_time + 2),
    )
    def dual_index(self, s: Stock, fast: int, extra: int) -> Orders:
        """Expedite the net stock up to fast, then order the position up to fast + extra."""
        expedited = max(fast - s.net, 0)
        return Orders(expedited, max(fast + extra - s.net - sum(s.due) - expedited, 0))
