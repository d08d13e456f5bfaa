"""Small models whose answers are known by hand."""

from typing import NamedTuple

import mdpcheck


class Queue(NamedTuple):
    jobs: int


class Admission(mdpcheck.Model):
    """Naor's queue. With a limit of n it is M/M/1/n, whose cost has a closed form."""

    arrival: float = 0.9
    penalty: float = 10
    longest: int = mdpcheck.bound(3)

    def initial(self):
        return Queue(0)

    def actions(self, s):
        return ["refuse", "admit"] if s.jobs < self.longest else ["refuse"]

    def cost_rate(self, s, action):
        return s.jobs

    def events(self, s, action):
        if action == "admit":
            yield self.arrival, Queue(s.jobs + 1), 0
        else:
            yield self.arrival, s, self.penalty
        if s.jobs:
            yield 1, Queue(s.jobs - 1), 0

    @mdpcheck.policy(limit=range(9))
    def up_to(self, s, limit):
        return "admit" if s.jobs < limit else "refuse"

    def closed_form(self, limit):
        weights = [self.arrival**jobs for jobs in range(limit + 1)]
        return (sum(n * w for n, w in enumerate(weights)) + self.arrival * self.penalty * weights[-1]) / sum(weights)


class Shop(NamedTuple):
    jobs: int
    fast: int


class Speeds(mdpcheck.Model):
    """A server with two speeds. At the bound it pays to be slow, as arrivals are then lost for free."""

    arrival: float = 0.8
    switching: float = 5
    longest: int = mdpcheck.bound(20)

    def initial(self):
        return Shop(0, 0)

    def actions(self, s):
        return [0, 1]

    def cost_rate(self, s, fast):
        return s.jobs + 6 * fast

    def events(self, s, fast):
        fee = self.switching if fast > s.fast else 0
        yield self.arrival, Shop(min(s.jobs + 1, self.longest), fast), fee
        yield 2 if fast else 1, Shop(max(s.jobs - 1, 0), fast), fee

    @mdpcheck.policy(level=range(12))
    def threshold(self, s, level):
        return int(s.jobs >= level)


class Point(NamedTuple):
    x: int
    y: int


def drawn(value=lambda x, y, n: 0, best=lambda x, y, n: [0], actions=range(1), bounded=False):
    """Every period the state is drawn afresh, so the relative values are `value` and the optimal actions `best`.

    They are also given the size n of the square. If that is a bound, far states are too rare to move the gain.
    """

    class Drawn(mdpcheck.Model):
        n: int = mdpcheck.bound(5) if bounded else 5

        def initial(self):
            return Point(0, 0)

        def actions(self, s):
            return actions

        def step(self, s, action):
            cost = 1 + value(*s, self.n) + (action not in best(*s, self.n))
            yield 1, Point(0, 0), cost
            yield from ((1e-14, Point(x, y), cost) for x in range(self.n + 1) for y in range(6))

    return Drawn()
