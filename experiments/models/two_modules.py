from functools import cache, cached_property
from typing import NamedTuple

import mdpcheck
from mdpcheck.catalog.assembly import Assembly


class Plant(NamedTuple):
    queue: int
    slow_net: int  # in stock, less the made modules that wait
    slow_due: tuple[int, ...]
    fast_net: int


class Orders(NamedTuple):
    slow: int
    fast: int


class TwoModules(Assembly):
    """The assembly system with a second bought module, which arrives after one period and costs h3 to hold.

    A made module waits until there is one of each. All else is as in the template.
    """

    h3: float = 1
    demand: tuple[float, ...] = (0.5, 0.5)
    capacity: tuple[float, ...] = (0.25, 0.75)
    widest_position: int = mdpcheck.bound(3)

    def initial(self) -> Plant:
        return Plant(0, 0, (0,) * (self.lead_time - 1), 0)

    def orders_from(self, position: int) -> range:
        return range(max(0, -self.widest_position - position), self.widest_position - position + 1)

    def actions(self, s: Plant) -> list[Orders]:
        slow_orders = self.orders_from(s.slow_net + sum(s.slow_due))
        return [Orders(slow, fast) for slow in slow_orders for fast in self.orders_from(s.fast_net)]

    def step(self, s: Plant, orders: Orders) -> mdpcheck.Outcomes:
        waiting, due = max(0, -s.slow_net, -s.fast_net), s.slow_due + (orders.slow,)
        cost = (self.b + self.h1) * waiting + self.h2 * (s.slow_net + waiting) + self.h3 * (s.fast_net + waiting)
        for chance, queue, made in self.line_moves(s.queue):
            slow_net, fast_net = s.slow_net + due[0] - made, s.fast_net + orders.fast - made
            yield chance, Plant(min(queue, self.longest), slow_net, due[1:], fast_net), cost

    @cached_property
    def tables(self) -> list[tuple[int, int, int]]:
        """By queue: the myopic target of the slow module alone, that of the fast one, and the slow one's in series."""
        queues, shortage = range(self.lead_time * len(self.capacity) + 1), self.b + self.h1 + self.h2 + self.h3

        @cache
        def newsvendor(holding: float, queue: int, position: int, periods: int) -> float:
            if periods == 0:
                return holding * position + shortage * max(-position, 0)
            moves = self.line_moves(queue)
            return sum(p * newsvendor(holding, then, position - made, periods - 1) for p, then, made in moves)

        def target(holding: float, queue: int, periods: int) -> int:
            return min(queues, key=lambda position: newsvendor(holding, queue, position, periods))

        def induced(queue: int, position: int, periods: int) -> float:
            """The fast module's cost, once the slow one's position limits it."""
            if periods == 1:
                return newsvendor(self.h3, queue, min(position, target(self.h3, queue, 1)), 1)
            return sum(p * induced(then, position - made, periods - 1) for p, then, made in self.line_moves(queue))

        def in_series(queue: int) -> int:
            return min(queues, key=lambda position: self.h2 * position + induced(queue, position, self.lead_time))

        return [(target(self.h2, q, self.lead_time), target(self.h3, q, 1), in_series(q)) for q in queues]

    @mdpcheck.policy
    def myopic(self, s: Plant) -> Orders:
        """Each module has its own myopic table, as though the other were always there."""
        slow, fast, _ = self.tables[min(s.queue, len(self.tables) - 1)]
        return Orders(max(0, slow - s.slow_net - sum(s.slow_due)), max(0, fast - s.fast_net))

    @mdpcheck.policy
    def synchronised(self, s: Plant) -> Orders:
        """Two myopic tables in series, as in Rosling (1989): no fast module is ordered to arrive before its mate."""
        _, fast, slow = self.tables[min(s.queue, len(self.tables) - 1)]
        order = max(0, slow - s.slow_net - sum(s.slow_due))
        mates = s.slow_net + (s.slow_due + (order,))[0]
        return Orders(order, max(0, min(fast, mates) - s.fast_net))
