from functools import cached_property
from itertools import count
from typing import NamedTuple

import mdpcheck


class Line(NamedTuple):
    queue: int
    net_stock: int  # bought modules in stock, less made ones that wait for them
    due: tuple[int, ...]  # in 1, 2 ... lead_time − 1 periods


class Assembly(mdpcheck.Model):
    """One module is made to order on a line, and the other bought with a lead time.

    In each period the stock is charged, an order is placed, customers arrive, the line finishes what it can, and the
    oldest order is delivered. This is the discrete system of Meijer, van Jaarsveld and de Kok (arXiv:2105.08991) with
    the numbers of case1, as a template for variants.
    """

    lead_time: int = 2
    h1: float = 4
    h2: float = 1
    b: float = 5
    demand: tuple[float, ...] = (0, 0.4, 0.4, 0.2)  # the chances of 0, 1, 2 ...
    capacity: tuple[float, ...] = (0, 0, 0.7, 0.3)
    longest: int = mdpcheck.bound(8)
    widest_position: int = mdpcheck.bound(6)  # either way from 0

    def initial(self) -> Line:
        return Line(0, 0, (0,) * (self.lead_time - 1))

    def actions(self, s: Line) -> range:
        position = s.net_stock + sum(s.due)
        return range(max(0, -self.widest_position - position), self.widest_position - position + 1)

    def line_moves(self, queue: int) -> list[tuple[float, int, int]]:
        """Each chance, with the next queue and the modules finished."""
        moves = [(p * r, queue + d, c) for d, p in enumerate(self.demand) for c, r in enumerate(self.capacity)]
        return [(chance, max(work - c, 0), min(work, c)) for chance, work, c in moves if chance > 0]

    def step(self, s: Line, order: int) -> mdpcheck.Outcomes:
        due = s.due + (order,)
        cost = max(self.h2 * s.net_stock, -(self.b + self.h1) * s.net_stock)
        for chance, queue, made in self.line_moves(s.queue):
            yield chance, Line(min(queue, self.longest), s.net_stock + due[0] - made, due[1:]), cost

    def at_most(self, modules: int, queue: int, periods: int) -> float:
        """The chance that the line finishes no more than so many."""
        if modules < 0 or periods == 0:
            return float(modules >= 0)
        return sum(p * self.at_most(modules - made, then, periods - 1) for p, then, made in self.line_moves(queue))

    @cached_property
    def targets(self) -> list[int]:
        fractile = (self.b + self.h1) / (self.b + self.h1 + self.h2)
        queues = self.lead_time * len(self.capacity)
        return [next(y for y in count() if self.at_most(y, q, self.lead_time) >= fractile) for q in range(queues)]

    @mdpcheck.policy
    def myopic(self, s: Line) -> int:
        return max(0, self.targets[min(s.queue, len(self.targets) - 1)] - s.net_stock - sum(s.due))
